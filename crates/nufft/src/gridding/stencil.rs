//! The innermost loops: between a run of points and the cells that each one covers.

use ibf_cpu::precision::Real;
use num_complex::Complex;

use super::footprint::{Footprint, Row};
use super::taps::{Block, Taps};
use crate::MAX_DIM;
use crate::simd::{InstructionSet, Lanes, Vectorised};
use crate::tuning::{BLOCK, MAX_WIDTH, TOGETHER};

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
    /// Whether each cell and each point has the values of several vectors.
    pub(super) is_shared: bool,
    pub(super) instructions: InstructionSet,
}

/// Calls `$function::<T, ROW, PARTS>`, where `ROW` is the padded width, and `PARTS` the number of real values in a cell. That
/// keeps a row in registers. Nothing else is a constant, so that there are few copies to compile.
macro_rules! with_row {
    ($stencils:expr, $function:ident($($argument:expr),*)) => {
        if !$stencils.is_shared {
            with_row!($stencils, $function($($argument),*), 2, size_of::<T>() == 8)
        } else if const { size_of::<T>() == 4 } {
            with_row!($stencils, $function($($argument),*), 2 * TOGETHER, false)
        } else {
            unreachable!("cells are shared only in single precision")
        }
    };
    ($stencils:expr, $function:ident($($argument:expr),*), $parts:expr, $may_be_wide:expr) => {
        match padded_width($stencils.width) {
            4 => $function::<T, 4, { $parts }>($($argument),*),
            6 => $function::<T, 6, { $parts }>($($argument),*),
            8 => $function::<T, 8, { $parts }>($($argument),*),
            10 => $function::<T, 10, { $parts }>($($argument),*),
            12 if const { $may_be_wide } => $function::<T, 12, { $parts }>($($argument),*),
            14 if const { $may_be_wide } => $function::<T, 14, { $parts }>($($argument),*),
            16 if const { $may_be_wide } => $function::<T, 16, { $parts }>($($argument),*),
            width => unreachable!("no design has a window of {width} cells here"),
        }
    };
}

impl<T: Real> Stencils<'_, T> {
    /// Adds each of `values`, times its window, to `cells`.
    pub(super) fn spread(&self, values: &[Complex<T>], cells: &mut [Complex<T>]) {
        with_row!(self, spread(self, values, cells));
    }

    /// Adds to each of `values` the `cells` under its window. This is the transpose of `spread`.
    pub(super) fn interpolate(&self, cells: &[Complex<T>], values: &mut [Complex<T>]) {
        with_row!(self, interpolate(self, cells, values));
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

    /// The weights along a row, once for each real value of a cell.
    #[inline(always)]
    fn along_row<const PARTS: usize>(&self, point: usize) -> Row<[T; PARTS], ROW> {
        let mut row = [[T::zero(); PARTS]; ROW];
        for tap in 0..ROW {
            row[tap] = [self.0[2][tap][point]; PARTS];
        }
        row
    }
}

/// `sum + a · b`, element by element.
#[inline(always)]
fn add_products<T: Real, const ROW: usize, const PARTS: usize>(
    lanes: impl Lanes,
    mut sum: Row<[T; PARTS], ROW>,
    a: Row<[T; PARTS], ROW>,
    b: Row<[T; PARTS], ROW>,
) -> Row<[T; PARTS], ROW> {
    lanes.add_products(a.as_flattened(), b.as_flattened(), sum.as_flattened_mut());
    sum
}

#[inline(never)]
fn spread<T: Real, const ROW: usize, const PARTS: usize>(
    stencils: &Stencils<'_, T>,
    values: &[Complex<T>],
    cells: &mut [Complex<T>],
) {
    stencils.instructions.run(Spread::<T, ROW, PARTS> {
        stencils,
        values: bytemuck::cast_slice(values),
        cells: bytemuck::cast_slice_mut(cells),
    });
}

struct Spread<'a, T, const ROW: usize, const PARTS: usize> {
    stencils: &'a Stencils<'a, T>,
    values: &'a [[T; PARTS]],
    cells: &'a mut [[T; PARTS]],
}

impl<T: Real, const ROW: usize, const PARTS: usize> Vectorised for Spread<'_, T, ROW, PARTS> {
    #[inline(always)]
    fn run(self, lanes: impl Lanes) {
        let Self { stencils, values, cells } = self;
        let footprint = stencils.footprint::<ROW>();
        // Adding −0 changes nothing, so the compiler leaves it out.
        let zero = [[-T::zero(); PARTS]; ROW];
        let mut weights = Weights::<T, ROW>::new();
        for (block, (corners, values)) in stencils.corners.chunks(BLOCK).zip(values.chunks(BLOCK)).enumerate()
        {
            weights.evaluate(lanes, stencils, block * BLOCK);
            for (point, (&corner, value)) in (0..BLOCK).zip(corners.iter().zip(values)) {
                let in_row = add_products(lanes, zero, weights.along_row(point), [*value; ROW]);
                for plane in 0..footprint.planes() {
                    let in_plane =
                        add_products(lanes, zero, in_row, [[weights.0[0][plane][point]; PARTS]; ROW]);
                    footprint.update_rows(
                        cells,
                        corner,
                        plane,
                        #[inline(always)]
                        |row, cells| {
                            add_products(lanes, cells, in_plane, [[weights.0[1][row][point]; PARTS]; ROW])
                        },
                    );
                }
            }
        }
    }
}

#[inline(never)]
fn interpolate<T: Real, const ROW: usize, const PARTS: usize>(
    stencils: &Stencils<'_, T>,
    cells: &[Complex<T>],
    values: &mut [Complex<T>],
) {
    stencils.instructions.run(Interpolate::<T, ROW, PARTS> {
        stencils,
        cells: bytemuck::cast_slice(cells),
        values: bytemuck::cast_slice_mut(values),
    });
}

struct Interpolate<'a, T, const ROW: usize, const PARTS: usize> {
    stencils: &'a Stencils<'a, T>,
    cells: &'a [[T; PARTS]],
    values: &'a mut [[T; PARTS]],
}

impl<T: Real, const ROW: usize, const PARTS: usize> Vectorised for Interpolate<'_, T, ROW, PARTS> {
    #[inline(always)]
    fn run(self, lanes: impl Lanes) {
        let Self { stencils, cells, values } = self;
        let footprint = stencils.footprint::<ROW>();
        // Adding −0 changes nothing, so the compiler leaves it out.
        let zero = [[-T::zero(); PARTS]; ROW];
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
                                add_products(lanes, in_plane, cells, [[weights.0[1][row][point]; PARTS]; ROW])
                        },
                    );
                    in_row =
                        add_products(lanes, in_row, in_plane, [[weights.0[0][plane][point]; PARTS]; ROW]);
                }
                let terms = add_products(lanes, zero, in_row, weights.along_row(point));
                // Summing the even and the odd cells apart keeps the work in vectors until the last step.
                let mut pair = [[T::zero(); PARTS]; 2];
                for cells in terms.as_chunks::<2>().0 {
                    pair = add_products(lanes, pair, *cells, [[T::one(); PARTS]; 2]);
                }
                for part in 0..PARTS {
                    value[part] += pair[0][part] + pair[1][part];
                }
            }
        }
    }
}
