//! Weights that compensate for the density of the points.
//!
//! The weights that bring `B W B*` closest to the identity, in the Frobenius norm, solve `|B* B|² w = diag(B* B)`, with the square taken of each entry. That
//! matrix is a Fejér kernel between the points, which two NUFFTs apply. The iteration of J. Pipe and P. Menon, *Sampling density compensation in MRI*, Magn. Reson.
//! Med. 41(1), 1999, solves such a system with weights that stay positive.

use ibf_kernel::{Array, Buffer, Control, norm};

use super::Gridded;
use super::spread::{Spread, overlaps};
use crate::Error;
use crate::blueprint::nufft_options;
use crate::error::LESS_MEMORY;

/// With more, the image of radial or spiral samples gets less than a tenth better.
const ITERATIONS: usize = 20;
/// That of the NUFFTs. The centre of radial samples is thousands of times denser than their edge, which must not drown in the errors.
const TOLERANCE: f64 = 1e-5;
/// A point whose own factor is weaker than this, as a square and beside the strongest, is not made to count like the others.
const LEAST_STRENGTH: f64 = 1e-12;

impl Gridded {
    /// Those for its points. A w-term is left out.
    pub fn density_weights(&self, control: &Control) -> Result<Vec<f64>, Error> {
        let (options, shape) = (nufft_options(TOLERANCE, true), &self.grid.shape);
        let estimate = Spread::estimate(self, &options)?;
        control.reserve(2.0 * estimate.bytes() as f64, LESS_MEMORY)?;
        let spread = Spread::new(self, &options)?;
        // The other half of the shifts gives the conjugate.
        let mut overlaps = overlaps(shape);
        overlaps
            .chunks_mut(shape[shape.len() - 1])
            .for_each(|row| row[1..].iter_mut().for_each(|share| *share *= 2.0));
        let mut window = Buffer::zeros(overlaps.len(), estimate.precision(), false);
        window.array_mut().copy_from(Array::F32(&overlaps));

        let (strengths, size) = self.strengths();
        let mut weights: Vec<f64> =
            strengths.iter().map(|&strength| f64::from(strength > LEAST_STRENGTH)).collect();
        let (mut densities, mut windowed) =
            (vec![0.0; weights.len()], Buffer::like(window.array(), overlaps.len()));
        for iteration in 0..ITERATIONS {
            control.report("weighing", iteration as f64 / ITERATIONS as f64)?;
            windowed.array_mut().set_products(spread.half(&weights)?.array(), window.array());
            spread.at_points(windowed.array(), &mut densities)?;
            for (weight, density) in weights.iter_mut().zip(&densities).filter(|(weight, _)| **weight > 0.0) {
                // The kernel is positive, so a density is at least the point's own part of it.
                *weight /= density.max(*weight * self.grid.len() as f64);
            }
        }

        let on_cells = self.factors.targets.as_ref().map(|factors| norm::l2(factors));
        let size = size * on_cells.map_or(1.0, |norm| norm / (self.grid.unknowns() as f64).sqrt());
        for (weight, strength) in weights.iter_mut().zip(strengths).filter(|(weight, _)| **weight > 0.0) {
            *weight = *weight / strength / size / size;
        }
        if weights.iter().all(|weight| weight.is_finite()) {
            Ok(weights)
        } else {
            Err(ibf_kernel::Error::Overflow.into())
        }
    }
}
