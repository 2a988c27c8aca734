//! The factors `1 / φ̂` that undo the window along one axis of modes.

use std::sync::Arc;

use ibf_cpu::Memo;
use ibf_cpu::precision::Real;
use num_complex::Complex;

use super::Span;
use crate::polynomial::Fitter;
use crate::tuning::{CORRECTION_NODES, FIT_NOISE, KEPT_CORRECTIONS, LINES, SINGLE_FIT_NOISE};
use crate::window::Window;

/// The correction of the matrix that a pass reads or writes.
pub(super) enum Correction<T> {
    Line(LineCorrection<T>),
    Matrix(MatrixCorrection<T>),
}

impl<T: Real> Correction<T> {
    /// For `modes` of an FFT of this `size`. If their axis is split, it has rows of this length.
    pub(super) fn new(window: Window, modes: Span, size: usize, row_len: Option<usize>) -> Arc<Self> {
        static KEPT: Memo<(Window, Span, usize, Option<usize>)> = Memo::new(KEPT_CORRECTIONS);
        let make = || match row_len {
            None => Self::Line(LineCorrection::new(&window, modes, size)),
            Some(row_len) => Self::Matrix(MatrixCorrection::new(&window, modes, size, row_len)),
        };
        let numbers = row_len.map_or(modes.len, |row_len| row_len + modes.len / row_len * CORRECTION_NODES);
        KEPT.get((window, modes, size, row_len), numbers * size_of::<T>(), make)
    }

    /// Corrects the `values` of one `row`, from `first_column` on.
    #[inline(always)]
    pub(super) fn apply_to_row(&self, row: usize, first_column: usize, values: &mut [Complex<T>; LINES]) {
        let factors = match self {
            Self::Line(correction) => [correction.factors[row]; LINES],
            Self::Matrix(correction) => correction.factors(row, first_column),
        };
        for column in 0..LINES {
            values[column] *= factors[column];
        }
    }
}

/// For an axis that runs along the lines of a pass: a table.
pub(super) struct LineCorrection<T> {
    factors: Vec<T>,
}

impl<T: Real> LineCorrection<T> {
    fn new(window: &Window, modes: Span, size: usize) -> Self {
        let factor = |mode: i64| T::narrow(1.0 / window.transform(mode as f64 / size as f64));
        Self { factors: (modes.start..).take(modes.len).map(factor).collect() }
    }

    /// Corrects `values`, whose indices count from `first`.
    #[inline(always)]
    pub(super) fn apply(&self, first: usize, values: &mut [Complex<T>]) {
        for (value, &factor) in values.iter_mut().zip(&self.factors[first..]) {
            *value *= factor;
        }
    }
}

/// For a split axis, which runs through the whole matrix: a polynomial for each row. A table would be
/// slower to read than these are to evaluate.
pub(super) struct MatrixCorrection<T> {
    /// The polynomials' variable at each column, from −1 to 1, and a padding of zeros.
    places: Vec<T>,
    /// The coefficients for each row, highest first.
    polynomials: Vec<Vec<T>>,
}

impl<T: Real> MatrixCorrection<T> {
    fn new(window: &Window, modes: Span, size: usize, row_len: usize) -> Self {
        let half = 0.5 * (row_len - 1) as f64;
        let mut places: Vec<T> = (0..row_len).map(|column| T::narrow(column as f64 / half - 1.0)).collect();
        places.resize(row_len + LINES, T::zero());
        let fitter = Fitter::new(CORRECTION_NODES);
        // The adjoint cuts the modes into other rows. It matches only if both fits are exact to rounding.
        let accuracy = if size_of::<T>() == size_of::<f32>() { SINGLE_FIT_NOISE } else { FIT_NOISE };
        let fit_row = |first: usize| {
            let middle = (modes.start + first as i64) as f64 + half;
            let factor = |place: f64| 1.0 / window.transform((middle + half * place) / size as f64);
            fitter.fit(factor, accuracy * factor(0.0)).into_iter().rev().map(T::narrow).collect()
        };
        Self { places, polynomials: (0..modes.len).step_by(row_len).map(fit_row).collect() }
    }

    #[inline(always)]
    fn factors(&self, row: usize, first_column: usize) -> [T; LINES] {
        let places = &self.places[first_column..][..LINES];
        let mut sums = [self.polynomials[row][0]; LINES];
        for &coefficient in &self.polynomials[row][1..] {
            for column in 0..LINES {
                sums[column] = sums[column] * places[column] + coefficient;
            }
        }
        sums
    }
}
