//! The innermost loops: between a run of points and the cells that each one covers.

use ibf_cpu::precision::Real;
use num_complex::Complex;

use super::footprint::{Footprint, Row};
use super::taps::{Block, Taps};
use crate::MAX_DIM;
use crate::simd::{InstructionSet, Lanes, Vectorised};
use crate::tuning::{BLOCK, MAX_WIDTH};

/// The cells that a window covers along the last axis. An even number fills whole vectors; a cell that
/// is added for that has weight zero.
pub(crate) fn padded_width(width: usize) -> usize {
    width.next_multiple_of(2)
}

/// One axis of a run of points.
#[derive(Clone, Copy)]
pub(super) struct AlongAxis<'a, T> {
    pub(super) taps: &'a Taps<T>,
    /// Each point's offset in its cell. Whole blocks can be read, even at the end of the run.
    pub(super) offsets: &'a [T],
}

impl<T> AlongAxis<'_, T> {
    #[inline(always)]
    fn block(&self, start: usize) -> &Block<T> {
        self.offsets[start..].first_chunk().expect("the offsets are padded by a block")
    }
}

/// A run of points, and where their windows lie in an array of cells.
pub(super) struct Stencils<'a, T> {
    /// The index of the first cell that each point covers.
    pub(super) corners: &'a [u32],
    /// Across planes, across rows, and along a row. With fewer dimensions the first ones are missing.
    pub(super) axes: [Option<AlongAxis<'a, T>>; MAX_DIM],
    /// The axis across layers, and the one tap of it that weighs these points.
    pub(super) layer: Option<(AlongAxis<'a, T>, usize)>,
    pub(super) plane_stride: usize,
    pub(super) row_stride: usize,
    pub(super) width: usize,
    pub(super) instructions: InstructionSet,
}

/// Calls `$function::<T, ROW>`, where the constant `ROW` is the padded width. That keeps a row in
/// registers. Nothing else is a constant, so that there are few copies to compile.
macro_rules! with_row {
    ($width:expr, $function:ident($($argument:expr),*)) => {
        match padded_width($width) {
            4 => $function::<T, 4>($($argument),*),
            6 => $function::<T, 6>($($argument),*),
            8 => $function::<T, 8>($($argument),*),
            10 => $function::<T, 10>($($argument),*),
            12 if size_of::<T>() == 8 => $function::<T, 12>($($argument),*),
            14 if size_of::<T>() == 8 => $function::<T, 14>($($argument),*),
            16 if size_of::<T>() == 8 => $function::<T, 16>($($argument),*),
            width => unreachable!("no design has a window of {width} cells in this precision"),
        }
    };
}

impl<T: Real> Stencils<'_, T> {
    /// Adds each of `values`, times its window, to `cells`.
    pub(super) fn spread(&self, values: &[Complex<T>], cells: &mut [Complex<T>]) {
        with_row!(self.width, spread(self, values, cells));
    }

    /// Adds to each of `values` the `cells` under its window. This is the transpose of `spread`.
    pub(super) fn interpolate(&self, cells: &[Complex<T>], values: &mut [Complex<T>]) {
        with_row!(self.width, interpolate(self, cells, values));
    }

    #[inline(always)]
    fn footprint<const ROW: usize>(&self) -> Footprint<ROW> {
        let dim = self.axes.iter().flatten().count();
        Footprint::new(dim, self.width, self.plane_stride, self.row_stride)
    }
}

/// The weights of a block of points, by axis, tap and point.
#[repr(align(64))]
struct Weights<T, const ROW: usize>([[Block<T>; ROW]; MAX_DIM]);

impl<T: Real, const ROW: usize> Weights<T, ROW> {
    #[inline(always)]
    fn new() -> Self {
        const { assert!(ROW <= MAX_WIDTH) };
        let mut weights = [[[T::zero(); BLOCK]; ROW]; MAX_DIM];
        // A missing axis has a single tap of weight one.
        weights[0][0] = [T::one(); BLOCK];
        weights[1][0] = [T::one(); BLOCK];
        Self(weights)
    }

    #[inline(always)]
    fn evaluate(&mut self, lanes: impl Lanes, stencils: &Stencils<'_, T>, start: usize) {
        for (axis, weights) in stencils.axes.iter().zip(&mut self.0) {
            if let Some(axis) = axis {
                axis.taps.evaluate(lanes, axis.block(start), weights);
            }
        }
        if let Some((axis, tap)) = &stencils.layer {
            let factors = axis.taps.evaluate_one(lanes, *tap, axis.block(start));
            for weights in &mut self.0[2] {
                for point in 0..BLOCK {
                    weights[point] *= factors[point];
                }
            }
        }
    }

    /// The weights along a row, each twice: for a real and an imaginary part.
    #[inline(always)]
    fn along_row(&self, point: usize) -> Row<T, ROW> {
        let mut row = [[T::zero(); 2]; ROW];
        for tap in 0..ROW {
            row[tap] = [self.0[2][tap][point]; 2];
        }
        row
    }
}

/// `sum + a · b`, element by element.
#[inline(always)]
fn add_products<T: Real, const ROW: usize>(
    lanes: impl Lanes,
    mut sum: Row<T, ROW>,
    a: Row<T, ROW>,
    b: Row<T, ROW>,
) -> Row<T, ROW> {
    lanes.add_products(a.as_flattened(), b.as_flattened(), sum.as_flattened_mut());
    sum
}

#[inline(never)]
fn spread<T: Real, const ROW: usize>(
    stencils: &Stencils<'_, T>,
    values: &[Complex<T>],
    cells: &mut [Complex<T>],
) {
    stencils.instructions.run(Spread::<T, ROW> { stencils, values, cells: bytemuck::cast_slice_mut(cells) });
}

struct Spread<'a, T, const ROW: usize> {
    stencils: &'a Stencils<'a, T>,
    values: &'a [Complex<T>],
    cells: &'a mut [[T; 2]],
}

impl<T: Real, const ROW: usize> Vectorised for Spread<'_, T, ROW> {
    #[inline(always)]
    fn run(self, lanes: impl Lanes) {
        let Self { stencils, values, cells } = self;
        let footprint = stencils.footprint::<ROW>();
        // Adding −0 changes nothing, so the compiler leaves it out.
        let zero = [[-T::zero(); 2]; ROW];
        let mut weights = Weights::<T, ROW>::new();
        for (block, (corners, values)) in stencils.corners.chunks(BLOCK).zip(values.chunks(BLOCK)).enumerate()
        {
            weights.evaluate(lanes, stencils, block * BLOCK);
            for (point, (&corner, value)) in (0..BLOCK).zip(corners.iter().zip(values)) {
                let in_row = add_products(lanes, zero, weights.along_row(point), [[value.re, value.im]; ROW]);
                for plane in 0..footprint.planes() {
                    let in_plane = add_products(lanes, zero, in_row, [[weights.0[0][plane][point]; 2]; ROW]);
                    footprint.update_rows(
                        cells,
                        corner,
                        plane,
                        #[inline(always)]
                        |row, cells| {
                            add_products(lanes, cells, in_plane, [[weights.0[1][row][point]; 2]; ROW])
                        },
                    );
                }
            }
        }
    }
}

#[inline(never)]
fn interpolate<T: Real, const ROW: usize>(
    stencils: &Stencils<'_, T>,
    cells: &[Complex<T>],
    values: &mut [Complex<T>],
) {
    stencils.instructions.run(Interpolate::<T, ROW> { stencils, cells: bytemuck::cast_slice(cells), values });
}

struct Interpolate<'a, T, const ROW: usize> {
    stencils: &'a Stencils<'a, T>,
    cells: &'a [[T; 2]],
    values: &'a mut [Complex<T>],
}

impl<T: Real, const ROW: usize> Vectorised for Interpolate<'_, T, ROW> {
    #[inline(always)]
    fn run(self, lanes: impl Lanes) {
        let Self { stencils, cells, values } = self;
        let footprint = stencils.footprint::<ROW>();
        // Adding −0 changes nothing, so the compiler leaves it out.
        let zero = [[-T::zero(); 2]; ROW];
        let mut weights = Weights::<T, ROW>::new();
        for (block, (corners, values)) in
            stencils.corners.chunks(BLOCK).zip(values.chunks_mut(BLOCK)).enumerate()
        {
            weights.evaluate(lanes, stencils, block * BLOCK);
            for (point, (&corner, value)) in (0..BLOCK).zip(corners.iter().zip(values)) {
                let mut in_row = zero;
                for plane in 0..footprint.planes() {
                    let mut in_plane = zero;
                    footprint.read_rows(
                        cells,
                        corner,
                        plane,
                        #[inline(always)]
                        |row, cells| {
                            in_plane =
                                add_products(lanes, in_plane, cells, [[weights.0[1][row][point]; 2]; ROW])
                        },
                    );
                    in_row = add_products(lanes, in_row, in_plane, [[weights.0[0][plane][point]; 2]; ROW]);
                }
                let terms = add_products(lanes, zero, in_row, weights.along_row(point));
                // Summing the even and the odd cells apart keeps the work in vectors until the last step.
                let mut pair = [T::zero(); 4];
                for cells in terms.as_flattened().as_chunks::<4>().0 {
                    lanes.add_products(cells, &[T::one(); 4], &mut pair);
                }
                *value += Complex::new(pair[0] + pair[2], pair[1] + pair[3]);
            }
        }
    }
}
