//! An operator between diagonal matrices.

use std::sync::Arc;

use ibf_kernel::{Application, Error, Mat, Operator, PerSide, Side, c64};

/// The `u` and the `v` of `Σ diag(u) · K · diag(v)`.
#[derive(Clone, Debug, PartialEq)]
#[doc(hidden)]
pub struct Diagonals {
    pub terms: usize,
    /// For each side and each term, the factor of each row or column; `None` if they are all 1.
    pub factors: PerSide<Option<Vec<Vec<c64>>>>,
}

impl Diagonals {
    /// Those that leave `K` as it is.
    pub const IDENTITY: Self = Self { terms: 1, factors: PerSide { targets: None, sources: None } };

    /// The `u` or the `v` of one `term`, unless it is all ones.
    pub fn get(&self, side: Side, term: usize) -> Option<&[c64]> {
        self.factors[side].as_ref().map(|table| &table[term][..])
    }

    /// Its value at `index`.
    pub fn at(&self, side: Side, term: usize, index: usize) -> c64 {
        self.get(side, term).map_or(c64::ONE, |factors| factors[index])
    }

    /// What they multiply one entry of `K` by.
    pub fn entry(&self, row: usize, column: usize) -> c64 {
        (0..self.terms)
            .map(|term| self.at(Side::Targets, term, row) * self.at(Side::Sources, term, column))
            .sum()
    }

    /// Those that multiply an entry by these and by the `other`.
    #[must_use]
    pub fn times(self, other: Self) -> Self {
        if self == Self::IDENTITY || other == Self::IDENTITY {
            return if self == Self::IDENTITY { other } else { self };
        }
        let of_side = |side: Side| {
            let len = self.get(side, 0).or(other.get(side, 0))?.len();
            let product = |term: usize| {
                (0..len)
                    .map(|index| {
                        self.at(side, term / other.terms, index) * other.at(side, term % other.terms, index)
                    })
                    .collect()
            };
            Some((0..self.terms * other.terms).map(product).collect())
        };
        Self { terms: self.terms * other.terms, factors: PerSide::from_fn(of_side) }
    }

    /// Whether they suit a `K` of this `shape`.
    pub fn fit(&self, shape: PerSide<usize>) -> bool {
        let fits = |side: Side| {
            let has_shape = |table: &Vec<Vec<c64>>| {
                table.len() == self.terms && table.iter().all(|factors| factors.len() == shape[side])
            };
            self.factors[side].as_ref().is_none_or(has_shape)
        };
        (self.terms == 1 || self.factors != Self::IDENTITY.factors) && Side::BOTH.into_iter().all(fits)
    }

    /// Their memory.
    pub fn bytes(&self) -> usize {
        let tables = self.factors.targets.iter().chain(&self.factors.sources);
        tables.flatten().map(|factors| size_of_val(&factors[..])).sum()
    }
}

/// `Σ diag(u) · operator · diag(v)`. All terms go through the operator as one batch.
#[derive(Clone)]
#[doc(hidden)]
pub struct Weighted {
    pub operator: Arc<dyn Operator>,
    pub diagonals: Diagonals,
}

impl Operator for Weighted {
    fn nrows(&self) -> usize {
        self.operator.nrows()
    }

    fn ncols(&self) -> usize {
        self.operator.ncols()
    }

    fn run(
        &self,
        Application { direction, input, mut output, watch, .. }: Application<'_>,
    ) -> Result<(), Error> {
        let (written, terms, vectors) = (direction.written(), self.diagonals.terms, input.ncols());
        let factor = |side: Side, column: usize, row: usize| {
            let factor = self.diagonals.at(side, column / vectors, row);
            if written == Side::Targets { factor } else { factor.conj() }
        };
        let is_plain = |side: Side| terms == 1 && self.diagonals.factors[side].is_none();
        let scaled = (!is_plain(written.other())).then(|| {
            Mat::from_fn(input.nrows(), terms * vectors, |row, column| {
                factor(written.other(), column, row) * input[(row, column % vectors)]
            })
        });
        let mut products = (!is_plain(written)).then(|| Mat::zeros(output.nrows(), terms * vectors));
        let inner = Application::new(
            direction,
            scaled.as_ref().map_or(input, Mat::as_ref),
            products.as_mut().map_or(output.as_mut(), Mat::as_mut),
        );
        inner.watched(watch).by(&*self.operator).map_err(Error::of_own_input)?;
        for (column, product) in products.iter().flat_map(|products| products.col_iter().enumerate()) {
            for (row, (sum, value)) in
                output.as_mut().col_mut(column % vectors).iter_mut().zip(product.iter()).enumerate()
            {
                *sum += factor(written, column, row) * value;
            }
        }
        Ok(())
    }
}
