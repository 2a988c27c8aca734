use faer::{MatMut, MatRef, c64};

use crate::product::check_shapes;
use crate::scratch::Scratch;
use crate::{Direction, Error, FactorBuilder, Precision, Product, at_most, equal};

/// A sum of products, each placed on some of the rows and columns.
#[derive(Clone, Debug)]
pub struct Sum {
    shape: (usize, usize),
    terms: Vec<Term>,
    scratch: Scratch,
}

/// One product in a [`Sum`], with its place.
#[derive(Clone, Debug)]
pub struct Term {
    rows: Vec<u32>,
    product: Product,
    cols: Vec<u32>,
}

impl Sum {
    /// The zero matrix of this shape.
    pub fn new(rows: usize, cols: usize) -> Self {
        Self { shape: (rows, cols), terms: Vec::new(), scratch: Scratch::default() }
    }

    /// Adds `product`, whose row `i` is row `rows[i]` of the sum, and column `j` column `cols[j]`.
    pub fn push(&mut self, rows: Vec<u32>, product: Product, cols: Vec<u32>) -> Result<(), Error> {
        equal("the number of row indices", rows.len(), product.nrows())?;
        equal("the number of column indices", cols.len(), product.ncols())?;
        let reach = |indices: &[u32]| indices.iter().max().map_or(0, |&last| last as usize + 1);
        at_most("the number of rows that a term reaches", reach(&rows), self.shape.0)?;
        at_most("the number of columns that a term reaches", reach(&cols), self.shape.1)?;
        self.terms.push(Term { rows, product, cols });
        Ok(())
    }

    /// Adds the terms of `other`, whose column `j` is column `cols[j]` of this sum.
    pub fn append(&mut self, other: Sum, cols: &[u32]) -> Result<(), Error> {
        equal("the number of rows", other.shape.0, self.shape.0)?;
        equal("the number of column indices", cols.len(), other.shape.1)?;
        at_most(
            "the number of columns that a term reaches",
            cols.iter().max().map_or(0, |&last| last as usize + 1),
            self.shape.1,
        )?;
        for mut term in other.terms {
            term.cols.iter_mut().for_each(|col| *col = cols[*col as usize]);
            self.terms.push(term);
        }
        Ok(())
    }

    /// Makes these `rows` zero. Each term that has some gets one more factor, which leaves them out.
    #[doc(hidden)]
    pub fn remove_rows(&mut self, rows: &[u32]) -> Result<(), Error> {
        let removed: std::collections::HashSet<u32> = rows.iter().copied().collect();
        for Term { rows, product, cols } in std::mem::take(&mut self.terms) {
            let kept: Vec<usize> = (0..rows.len()).filter(|&place| !removed.contains(&rows[place])).collect();
            if kept.len() == rows.len() {
                self.push(rows, product, cols)?;
                continue;
            }
            let (mut selection, mut row) = (FactorBuilder::real_if_possible(Precision::Double), 0);
            for run in kept.chunk_by(|a, b| a + 1 == *b).flat_map(|run| run.chunks(usize::from(u8::MAX))) {
                selection.push_interpolative(
                    row,
                    run[0],
                    &(0..run.len() as u32).collect::<Vec<_>>(),
                    faer::Mat::zeros(run.len(), 0).as_ref(),
                )?;
                row += run.len();
            }
            let product = product.after(selection.finish(kept.len(), rows.len())?)?;
            self.push(kept.iter().map(|&place| rows[place]).collect(), product, cols)?;
        }
        Ok(())
    }

    /// The terms.
    pub fn terms(&self) -> &[Term] {
        &self.terms
    }

    /// The number of rows.
    pub fn nrows(&self) -> usize {
        self.shape.0
    }

    /// The number of columns.
    pub fn ncols(&self) -> usize {
        self.shape.1
    }

    /// The number of entries stored.
    pub fn entries(&self) -> usize {
        self.terms.iter().map(|term| term.product.entries()).sum()
    }

    /// The memory held, with all indices, but without the scratch vectors of an apply.
    pub fn bytes(&self) -> usize {
        self.terms
            .iter()
            .map(|term| term.product.bytes() + size_of_val(&term.rows[..]) + size_of_val(&term.cols[..]))
            .sum()
    }

    /// Overwrites `output` with the sum, or its adjoint, times each column of `input`.
    pub fn multiply(
        &self,
        direction: Direction,
        input: MatRef<'_, c64>,
        mut output: MatMut<'_, c64>,
    ) -> Result<(), Error> {
        check_shapes(self.shape, direction, input.shape(), output.shape())?;
        output.fill(c64::ZERO);

        for Term { rows, product, cols } in &self.terms {
            let (to, from) = if direction == Direction::Forward { (rows, cols) } else { (cols, rows) };
            product.accumulate(
                direction,
                input,
                |k| from[k] as usize,
                output.as_mut(),
                |k| to[k] as usize,
                &self.scratch,
            );
        }
        Ok(())
    }
}

impl Term {
    /// The row of the sum for each row of the product.
    pub fn rows(&self) -> &[u32] {
        &self.rows
    }

    /// The column of the sum for each column of the product.
    pub fn cols(&self) -> &[u32] {
        &self.cols
    }

    /// The product.
    pub fn product(&self) -> &Product {
        &self.product
    }
}
