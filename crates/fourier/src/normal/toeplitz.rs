//! The normal operator as convolutions.

use std::sync::Arc;

use ibf_kernel::{Application, Array, ArrayMut, Arrays, Buffer, Operator, timers};
use ibf_nufft::{Filter, Padding};

use super::{Cells, Ends, NormalForm};
use crate::Error;

/// A [`NormalForm`] that is ready to apply.
pub struct Toeplitz {
    grid: Cells,
    terms: Vec<Term>,
    factors: Option<Arc<Buffer>>,
    maps: usize,
    size: f64,
}

/// One convolution, and the factors of its node if there is a field map.
struct Term {
    filter: Filter,
    factors: Option<Buffer>,
}

impl NormalForm {
    /// The operator.
    pub fn toeplitz(mut self) -> Result<Toeplitz, Error> {
        let _timer = timers::start("normal: make the convolution");
        let earlier_half = self.plain_half.take();
        let filter =
            |half: Buffer| Filter::new(&self.gridded.grid.shape, Padding::Full, half, &self.shares.of_filter);
        let terms = match self.shares.field.as_ref().zip(self.gridded.w_term.as_ref()) {
            Some((field, w_term)) => {
                let term = |(node, weights): (usize, Vec<f64>)| {
                    let filter = filter(self.spread.half(&weights)?)?;
                    Ok(Term {
                        factors: Some(field.factors(node, &w_term.targets, filter.precision())),
                        filter,
                    })
                };
                field
                    .weights(&w_term.sources, &self.weights)
                    .into_iter()
                    .enumerate()
                    .map(term)
                    .collect::<Result<_, Error>>()?
            }
            None => {
                let half = earlier_half.map_or_else(|| self.spread.half(&self.weights), Ok)?;
                // The grid of that NUFFT is as large as what the filter needs while it is made.
                drop(self.spread);
                vec![Term { filter: filter(half)?, factors: None }]
            }
        };
        Ok(Toeplitz {
            grid: self.gridded.grid,
            terms,
            factors: self.factors,
            maps: self.maps,
            size: self.size,
        })
    }
}

impl Toeplitz {
    /// The relative error that rounding gives one product.
    pub fn rounding(&self) -> f64 {
        self.terms.iter().map(|term| term.filter.rounding()).sum()
    }

    /// Overwrites `output` with the product of one finite vector, over the square of `gain`.
    pub fn multiply_over(
        &self,
        gain: f64,
        input: Array<'_>,
        output: ArrayMut<'_>,
    ) -> Result<(), ibf_kernel::Error> {
        let _timer = timers::start("normal: convolve");
        let (precision, cells) = (self.terms[0].filter.precision(), self.grid.len());
        self.grid.through(Ends { input, output, size: self.size / gain }, precision, |values, mut sums| {
            let mut both = None;
            for map in 0..self.maps {
                let of_map =
                    self.factors.as_ref().map(|all| all.array().slice(map * cells..(map + 1) * cells));
                for Term { filter, factors } in &self.terms {
                    let factors = match (of_map, factors.as_ref().map(Buffer::array)) {
                        (Some(of_map), Some(of_term)) => {
                            let both = both.get_or_insert_with(|| Buffer::like(of_map, cells));
                            both.array_mut().set_products(of_map, of_term);
                            Some(both.array())
                        }
                        (of_map, of_term) => of_map.or(of_term),
                    };
                    filter.add_product(factors, values, sums.all())?;
                }
            }
            Ok(())
        })
    }
}

impl Operator for Toeplitz {
    fn nrows(&self) -> usize {
        self.grid.unknowns()
    }

    fn ncols(&self) -> usize {
        self.grid.unknowns()
    }

    fn run(&self, application: Application<'_>) -> Result<(), ibf_kernel::Error> {
        application.as_arrays_for(self)
    }

    fn vectors_at_a_time(&self) -> usize {
        1
    }

    fn run_arrays(&self, arrays: Arrays<'_>) -> Result<(), ibf_kernel::Error> {
        let lengths = arrays.lengths(self);
        arrays
            .groups(lengths, 1)
            .try_for_each(|Arrays { input, output, .. }| self.multiply_over(1.0, input, output))
    }
}
