//! A preconditioner for the damped normal operator.
//!
//! The operator is first scaled to a diagonal of ones. The circulant matrix that is closest to that (T. Chan, *An optimal circulant preconditioner
//! for Toeplitz systems*, SIAM J. Sci. Stat. Comput. 9(4), 1988) has the kernel of the convolution times the autocorrelation of the maps, and an FFT inverts it.

use ibf_cpu::sort;
use ibf_kernel::{Array, ArrayMut, Buffer, Precision, c64, timers};
use ibf_nufft::{Filter, Options, Padding, autocorrelation};

use super::spread::overlaps;
use super::{Cells, Ends, NormalForm};
use crate::Error;
use crate::tabulate::largest;

/// Eigenvalues are raised to this share of the median. The smaller ones belong to frequencies that no sample measures. The circulant is far from
/// the operator there, and inverting them took up to twice the iterations of no preconditioner on radial and spiral samples.
const LEAST_EIGENVALUE: f64 = 0.3;
/// That median is among the eigenvalues over this share of the mean, in case most frequencies are such.
const MEASURED: f64 = 0.05;
/// Of more eigenvalues than this, a part gives the median.
const SAMPLED_EIGENVALUES: usize = 10_000;
/// In the same way, a cell counts as if the maps heard it at least this well, beside the average cell.
const LEAST_SENSITIVITY: f64 = 0.01;

/// An approximate inverse of a [`NormalForm`] with damping. It is Hermitian and positive.
pub struct Circulant {
    grid: Cells,
    filter: Filter,
    /// Those that scale the diagonal to 1. They are 0 in the cells that no map hears.
    factors: Buffer,
    /// Those cells, where the operator is just its damping.
    unheard: Vec<u32>,
    damping: f64,
    size: f64,
    damping_share: f64,
}

impl NormalForm {
    /// For the operator plus `damping²`, unless it is zero.
    pub fn circulant(&self, damping: f64) -> Result<Option<Circulant>, Error> {
        let _timer = timers::start("normal: make the circulant");
        let (grid, cells) = (&self.gridded.grid, self.gridded.grid.len());
        let maps = || self.factors.iter().flat_map(|factors| factors.array().chunks(cells));
        let mut sensitivities = vec![if self.factors.is_some() { 0.0 } else { 1.0 }; cells];
        for map in maps() {
            ibf_cpu::with_array!(map, |values| add_squares(values, &mut sensitivities));
        }
        let heard = || {
            (0..grid.unknowns()).map(|unknown| grid.cell(unknown)).filter(|&cell| sensitivities[cell] > 0.0)
        };
        let (count, damping) = (heard().count() as f64, damping / self.size);
        if count == 0.0 || !damping.powi(2).is_finite() {
            return Ok(None);
        }
        let least = LEAST_SENSITIVITY * heard().map(|cell| sensitivities[cell]).sum::<f64>() / count;
        let of_own = self.gridded.factors.targets.as_ref().map_or(1.0, |own| Array::C64(own).scale());
        // What all maps have in common is taken out, since it may be a chirp that no circulant follows.
        let common = |cell: usize| match (&self.factors, &self.gridded.factors.targets) {
            (Some(only), _) if self.maps == 1 => only.array().get(cell).conj(),
            (_, own) => own.as_ref().map_or(c64::ONE, |own| own[cell] / of_own),
        };
        let mut scales = vec![c64::ZERO; cells];
        heard().for_each(|cell| {
            let common = common(cell);
            scales[cell] = common
                * (common.norm_sqr() * (sensitivities[cell].max(least) + damping * damping)).sqrt().recip()
        });
        let unit = Array::C64(&scales).scale();
        let mut factors = Buffer::zeros(cells, Precision::Single, false);
        factors.array_mut().copy_scaled(Array::C64(&scales), 1.0 / unit);

        // Its rounding would hold a solve in double precision back, so it has the precision of the convolution.
        let options = &self.shares.of_filter;
        let mut half = Buffer::like(self.plain_half()?, self.plain_half()?.len());
        half.array_mut()
            .set_products(self.plain_half()?, self.window(factors.array(), count, options)?.array());
        let mut filter = Filter::new(&grid.shape, Padding::Least, half, options)?;
        let of_damping = scales.iter().map(|scale| (scale * damping / unit).norm_sqr()).sum::<f64>() / count;
        let eigenvalues = filter.eigenvalues();
        let least = LEAST_EIGENVALUE * median_of_measured(&eigenvalues);
        filter.set_eigenvalues(eigenvalues.iter().map(|value| 1.0 / (value + of_damping).max(least)));

        let mut factors = Buffer::zeros(cells, filter.precision(), false);
        scales.iter_mut().for_each(|scale| *scale = scale.conj());
        factors.array_mut().copy_scaled(Array::C64(&scales), 1.0 / unit);
        let unheard = (0..grid.unknowns()).filter(|&unknown| sensitivities[grid.cell(unknown)] == 0.0);
        Ok(Some(Circulant {
            grid: grid.clone(),
            filter,
            factors,
            unheard: unheard.map(|unknown| unknown as u32).collect(),
            damping,
            size: self.size,
            damping_share: of_damping / (of_damping + largest(eigenvalues).size),
        }))
    }

    /// The half of the autocorrelation of the maps times these `scales`, over the `count` of cells that are heard.
    fn window(&self, scales: Array<'_>, count: f64, options: &Options) -> Result<Buffer, Error> {
        let grid = &self.gridded.grid;
        let (mut window, mut overlaps) =
            (Buffer::like(self.plain_half()?, self.plain_half()?.len()), overlaps(&grid.shape));
        if self.factors.is_none() && count == grid.len() as f64 {
            window.array_mut().copy_scaled(Array::F32(&overlaps), scales.get(0).norm_sqr());
            return Ok(window);
        }
        let fill = |map: usize, mut scaled: ArrayMut<'_>| match &self.factors {
            Some(all) => {
                scaled.set_products(all.array().slice(map * grid.len()..(map + 1) * grid.len()), scales)
            }
            None => scaled.copy_from(scales),
        };
        // The overlaps take out most of what has wrapped round, and keep the result positive.
        let mut half = autocorrelation(&grid.shape, self.maps, &fill, options)?;
        overlaps.iter_mut().for_each(|share| *share /= count as f32);
        half.iter_mut().zip(overlaps).for_each(|(value, share)| *value *= share);
        window.array_mut().copy_from(Array::C32(&half));
        Ok(window)
    }
}

fn add_squares<V: ibf_kernel::Value>(values: &[V], sums: &mut [f64]) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += value.widened().norm_sqr());
}

fn median_of_measured(eigenvalues: &[f64]) -> f64 {
    let least = MEASURED * eigenvalues.iter().sum::<f64>() / eigenvalues.len() as f64;
    // A prime step does not follow the rows of a grid.
    let step = if eigenvalues.len() > SAMPLED_EIGENVALUES { 17 } else { 1 };
    let mut measured: Vec<f64> =
        eigenvalues.iter().step_by(step).copied().filter(|&value| value >= least).collect();
    let middle = measured.len() / 2;
    if measured.is_empty() { 0.0 } else { sort::select(&mut measured, middle) }
}

impl Circulant {
    /// The share of the operator's largest eigenvalue that is damping, roughly.
    pub fn damping_share(&self) -> f64 {
        self.damping_share
    }

    /// Its product with `input`, times the square of `gain`.
    pub fn multiply_by(&self, gain: f64, input: &[c64], output: &mut [c64]) -> Result<(), ibf_kernel::Error> {
        let size = gain / self.size;
        let ends = Ends { input: Array::C64(input), output: ArrayMut::C64(output), size };
        self.grid.through(ends, self.filter.precision(), |values, sums| {
            self.filter.add_product(Some(self.factors.array()), values, sums)
        })?;
        let inverse =
            Some((size / self.damping).powi(2)).filter(|inverse| inverse.is_finite()).unwrap_or(0.0);
        self.unheard.iter().for_each(|&unknown| output[unknown as usize] = input[unknown as usize] * inverse);
        Ok(())
    }
}
