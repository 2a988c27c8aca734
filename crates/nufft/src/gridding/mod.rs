//! Between points and an even grid: *spreading* adds each point's value to the cells under its window,
//! and *interpolation* is the transpose.
//!
//! The grid is a plain box that holds every window, and need not hold a whole turn. Wrapping it around
//! is left to the FFT.
//!
//! There can be one more axis, along which the grid is never stored: its cells are *w-planes*, each a whole
//! grid, made one at a time. The points whose windows start at the same plane form a *layer*.
//!
//! A few vectors can be spread together, with their values side by side in each cell and for each point. They then share the
//! weights, and each cell is a whole register.

mod footprint;
mod placement;
mod sorted;
mod stencil;
mod taps;
mod tiling;

use std::ops::Range;
use std::sync::Arc;

use ibf_cpu::parallel;
use ibf_cpu::precision::Real;
use num_complex::Complex;

pub(crate) use placement::{Interval, Placement};
use sorted::{Run, Sorted};
pub(crate) use stencil::padded_width;
use stencil::{AlongAxis, Stencils};
use taps::Taps;
use tiling::{PerAxis, Tiling, strides};

use crate::fft::Span;
use crate::simd::InstructionSet;
use crate::tuning::{BLOCK, CROWD, TOGETHER, VALUES_PER_TASK};
use crate::vectors::{Input, Magnitude, Output, Vector};
use crate::{Error, MAX_DIM};

/// The shape of the grid on which windows can start at this many `corners` along each axis.
pub(crate) fn covered_lens(corners: &[usize], width: usize) -> Vec<usize> {
    let tiling = Tiling::new(corners, width);
    tiling.shape[tiling.first_axis..].to_vec()
}

/// Whether the tiles of such a grid, and the cells of one slab, can be counted in 32 bits.
pub(crate) fn is_indexable(corners: &[usize], layers: usize, width: usize) -> bool {
    let tiling = Tiling::new(corners, width);
    u32::try_from(tiling.cells_per_slab().max(tiling.tile_count().saturating_mul(layers))).is_ok()
}

/// The cells of the grid for points on `axes`.
pub(crate) fn covered_cells(axes: &[Placement<'_>]) -> Vec<Span> {
    let tiling = tiling_for(axes);
    let lens = &tiling.shape[tiling.first_axis..];
    axes.iter().zip(lens).map(|(axis, &len)| Span { start: axis.corners.start, len }).collect()
}

fn tiling_for(axes: &[Placement<'_>]) -> Tiling {
    let corners: Vec<usize> = axes.iter().map(|axis| axis.corners.len).collect();
    Tiling::new(&corners, axes[0].window.width)
}

/// A set of points, ready to be spread and interpolated.
#[derive(Clone)]
pub(crate) struct Gridding<T> {
    tiling: Tiling,
    sorted: Arc<Sorted<T>>,
    /// How many are spread together.
    vectors: usize,
    taps: Vec<Arc<Taps<T>>>,
    layer_taps: Option<Arc<Taps<T>>>,
    instructions: InstructionSet,
}

/// The interpolation of one run on one w-plane.
struct Work<'a, T> {
    run: &'a Run,
    layer_tap: usize,
    values: &'a mut [Complex<T>],
}

impl<T: Real> Gridding<T> {
    /// The windows of all `axes` have one width.
    pub(crate) fn new(
        axes: &[Placement<'_>],
        layers: Option<&Placement<'_>>,
        instructions: InstructionSet,
    ) -> Self {
        let tiling = tiling_for(axes);
        Self {
            tiling,
            sorted: Arc::new(Sorted::new(&tiling, axes, layers, instructions)),
            vectors: 1,
            taps: axes.iter().map(|axis| Taps::new(&axis.window)).collect(),
            layer_taps: layers.map(|layers| Taps::new(&layers.window)),
            instructions,
        }
    }

    /// The same for [`TOGETHER`] vectors.
    pub(crate) fn for_shared_cells(&self) -> Self {
        Self { vectors: TOGETHER, ..self.clone() }
    }

    /// The caller's index of each sorted point.
    pub(crate) fn order(&self) -> &[u32] {
        &self.sorted.order
    }

    /// The sorted points of each layer.
    pub(crate) fn layers(&self) -> impl Iterator<Item = Range<usize>> {
        self.sorted.runs.iter().scan(0, |end, slabs| {
            let start = *end;
            *end = slabs.iter().flatten().last().map_or(start, |run| run.points.end);
            Some(start..*end)
        })
    }

    /// The offset of each sorted point across the layers, if there are any.
    pub(crate) fn offsets_in_layers(&self) -> &[T] {
        &self.sorted.offsets[self.taps.len()]
    }

    pub(crate) fn planes(&self) -> usize {
        self.sorted.runs.len() + self.layer_width() - 1
    }

    fn layer_width(&self) -> usize {
        self.layer_taps.as_ref().map_or(1, |taps| taps.width)
    }

    /// The layers that reach `plane`.
    fn layers_on(&self, plane: usize) -> Range<usize> {
        (plane + 1).saturating_sub(self.layer_width())..self.sorted.runs.len().min(plane + 1)
    }

    /// The number of values on the whole grid.
    pub(crate) fn len_of_cells(&self) -> usize {
        self.vectors * self.tiling.shape.iter().product::<usize>()
    }

    fn len_of_slab(&self) -> usize {
        self.vectors * self.tiling.cells_per_slab()
    }

    /// The places of the values of some sorted `points`.
    fn places(&self, points: &Range<usize>) -> Range<usize> {
        self.vectors * points.start..self.vectors * points.end
    }

    /// Puts the inputs of `vectors` into `values` in sorted order, with the effect of [`Input::normalise`].
    pub(crate) fn gather(&self, vectors: &mut [Vector<'_>], values: &mut [Complex<T>]) -> Result<(), Error> {
        let mut gather = |vectors: &[Vector<'_>]| {
            let tasks = values
                .chunks_mut(self.vectors * VALUES_PER_TASK)
                .zip(self.sorted.order.chunks(VALUES_PER_TASK));
            parallel::map(tasks, |(values, order)| {
                match vectors {
                    [only] => {
                        Input::gather([&only.input], order, values.as_chunks_mut().0, self.instructions)
                    }
                    _ if const { size_of::<T>() == 4 } => {
                        let inputs: [_; TOGETHER] = std::array::from_fn(|number| &vectors[number].input);
                        Input::gather(inputs, order, values.as_chunks_mut().0, self.instructions);
                    }
                    _ => unreachable!("cells are shared only in single precision"),
                }
                Magnitude::of(values, self.vectors)
            })
        };
        // Few inputs need scaling, so it is cheaper to try without than to look first.
        let sizes = gather(vectors);
        let is_plain =
            |number: usize| sizes.iter().map(|task| task[number]).max().is_some_and(Magnitude::is_plain);
        if !(0..self.vectors).all(is_plain) {
            vectors.iter_mut().try_for_each(|Vector { input, output }| input.normalise(output))?;
            gather(vectors);
        }
        Ok(())
    }

    /// Puts sorted `values` into `outputs` in the caller's order.
    pub(crate) fn scatter<const VECTORS: usize>(
        &self,
        values: &[Complex<T>],
        mut outputs: [Output<'_>; VECTORS],
    ) {
        let (values, ranks) = (values.as_chunks::<VECTORS>().0, self.sorted.ranks.chunks(VALUES_PER_TASK));
        let tasks =
            ranks.map(|ranks| (outputs.each_mut().map(|output| output.take_front(VALUES_PER_TASK)), ranks));
        parallel::for_each(tasks, |(outputs, ranks)| {
            let unsorted: Vec<[Complex<T>; VECTORS]> =
                ranks.iter().map(|&rank| values[rank as usize]).collect();
            for (number, mut output) in outputs.into_iter().enumerate() {
                let own: Vec<_> = unsorted[..if VECTORS > 1 { ranks.len() } else { 0 }]
                    .iter()
                    .map(|values| values[number])
                    .collect();
                self.instructions.vectorise(
                    #[inline(always)]
                    || output.write(0, if VECTORS > 1 { &own } else { unsorted.as_flattened() }),
                );
            }
        });
    }

    /// Overwrites the start of `grid` with one `plane` of the sorted `values`.
    pub(crate) fn spread(&self, plane: usize, values: &[Complex<T>], grid: &mut [Complex<T>]) {
        self.spread_in_parts(plane, values, grid, usize::MAX, &mut |_, _| ());
    }

    /// The same in parts of so many pairs of slabs, for which the start of `room` is used again and again. Each part is given to
    /// `take` with the index of its first cell. Their size changes no bit.
    pub(crate) fn spread_in_parts(
        &self,
        plane: usize,
        values: &[Complex<T>],
        room: &mut [Complex<T>],
        pairs_at_once: usize,
        take: &mut dyn FnMut(usize, &[Complex<T>]),
    ) {
        let (slab_len, count) = (self.len_of_slab(), self.len_of_cells());
        let (pair_len, pairs) = (2 * slab_len, count.div_ceil(2 * slab_len));
        let spread_slab = |slab: usize, cells: &mut [Complex<T>]| {
            for layer in self.layers_on(plane) {
                for run in self.sorted.runs[layer].get(slab).into_iter().flatten() {
                    self.spread_run(run, plane - layer, values, cells);
                }
            }
        };
        // The even slabs do not touch each other's cells, nor do the odd ones. So each kind runs in parallel, and every
        // cell gets its terms from the even one first. The last odd slab of a part reaches into the next pair.
        for first in (0..pairs).step_by(pairs_at_once) {
            let (start, own) = (first * pair_len, pairs_at_once.min(pairs - first));
            let cells = &mut room[..(count - start).min((own + 1) * pair_len)];
            parallel::for_each(
                (first..).zip(cells.chunks_mut(pair_len)).skip(first.min(1)),
                |(pair, cells)| {
                    bytemuck::fill_zeroes(cells);
                    spread_slab(2 * pair, cells);
                },
            );
            let odd = cells.get_mut(slab_len..).unwrap_or_default().chunks_mut(pair_len).take(own);
            parallel::for_each((first..).zip(odd), |(pair, cells)| spread_slab(2 * pair + 1, cells));
            let finished = cells.len().min(own * pair_len);
            take(start, &cells[..finished]);
            cells.copy_within(finished.., 0);
        }
    }

    fn spread_run(&self, run: &Run, layer_tap: usize, values: &[Complex<T>], cells: &mut [Complex<T>]) {
        let points = run.points.clone();
        let Some(origin) = run.crowded else {
            return self
                .stencils(points.clone(), layer_tap, self.tiling.shape)
                .spread(&values[self.places(&points)], cells);
        };
        let patch = self.spread_on_patch(points, layer_tap, values);
        self.for_rows_of_patch(origin, cells.len(), |in_patch, in_slab, len| {
            add_to(&mut cells[in_slab..][..len], &patch[in_patch..]);
        });
    }

    /// Sums a crowd by halves. That bounds the rounding error of a long sum, and shares it among threads.
    fn spread_on_patch(
        &self,
        points: Range<usize>,
        layer_tap: usize,
        values: &[Complex<T>],
    ) -> Vec<Complex<T>> {
        if points.len() <= CROWD {
            let mut patch = self.empty_patch();
            self.stencils(points.clone(), layer_tap, self.tiling.patch)
                .spread(&values[self.places(&points)], &mut patch);
            return patch;
        }
        let middle = points.start + (points.len() / 2).next_multiple_of(BLOCK);
        let (mut patch, other) = parallel::join(
            || self.spread_on_patch(points.start..middle, layer_tap, values),
            || self.spread_on_patch(middle..points.end, layer_tap, values),
        );
        add_to(&mut patch, &other);
        patch
    }

    /// Adds to the sorted `values` what they read from `grid`, which holds one `plane`.
    pub(crate) fn interpolate(&self, plane: usize, grid: &[Complex<T>], values: &mut [Complex<T>]) {
        self.interpolate_slabs(self.work_by_slab(plane, values), &grid[..self.len_of_cells()]);
    }

    /// The same in parts of so many pairs of slabs, for which the start of `room` is used again and again. `fill` is given
    /// the index of a cell, and writes those from there on.
    pub(crate) fn interpolate_in_parts(
        &self,
        plane: usize,
        room: &mut [Complex<T>],
        values: &mut [Complex<T>],
        pairs_at_once: usize,
        fill: &mut dyn FnMut(usize, &mut [Complex<T>]),
    ) {
        let (slab_len, at_once) = (self.len_of_slab(), 2 * pairs_at_once);
        let (mut slabs, mut start, mut held) = (self.work_by_slab(plane, values), 0, 0);
        while !slabs.is_empty() {
            // The last slab reaches into the next.
            let cells = &mut room[..(self.len_of_cells() - start).min((at_once + 1) * slab_len)];
            fill(start + held, &mut cells[held..]);
            self.interpolate_slabs(slabs.drain(..at_once.min(slabs.len())).collect(), cells);
            let finished = cells.len().min(at_once * slab_len);
            cells.copy_within(finished.., 0);
            (start, held) = (start + finished, cells.len() - finished);
        }
    }

    fn work_by_slab<'a>(&'a self, plane: usize, values: &'a mut [Complex<T>]) -> Vec<Vec<Work<'a, T>>> {
        let mut slabs: Vec<Vec<_>> = self.sorted.runs[0].iter().map(|_| Vec::new()).collect();
        let mut rest = values;
        let mut rest_start = 0;
        for layer in self.layers_on(plane) {
            for (runs, work) in self.sorted.runs[layer].iter().zip(&mut slabs) {
                for run in runs {
                    let places = self.places(&run.points);
                    let (values, after) = rest[places.start - rest_start..].split_at_mut(places.len());
                    work.push(Work { run, layer_tap: plane - layer, values });
                    rest = after;
                    rest_start = places.end;
                }
            }
        }
        slabs
    }

    /// `grid` starts with the first of `slabs`.
    fn interpolate_slabs(&self, slabs: Vec<Vec<Work<'_, T>>>, grid: &[Complex<T>]) {
        parallel::for_each(slabs.into_iter().enumerate(), |(slab, work)| {
            for Work { run, layer_tap, values } in work {
                self.interpolate_run(run, layer_tap, &grid[slab * self.len_of_slab()..], values);
            }
        });
    }

    fn interpolate_run(&self, run: &Run, layer_tap: usize, cells: &[Complex<T>], values: &mut [Complex<T>]) {
        let mut patch;
        let (cells, shape) = if let Some(origin) = run.crowded {
            patch = self.empty_patch();
            self.for_rows_of_patch(origin, cells.len(), |in_patch, in_slab, len| {
                patch[in_patch..][..len].copy_from_slice(&cells[in_slab..][..len]);
            });
            (&patch[..], self.tiling.patch)
        } else {
            (cells, self.tiling.shape)
        };
        parallel::for_each(
            values.chunks_mut(self.vectors * VALUES_PER_TASK).enumerate(),
            |(task, values)| {
                let start = run.points.start + task * VALUES_PER_TASK;
                self.stencils(start..start + values.len() / self.vectors, layer_tap, shape)
                    .interpolate(cells, values);
            },
        );
    }

    fn empty_patch(&self) -> Vec<Complex<T>> {
        bytemuck::zeroed_vec(self.vectors * self.tiling.patch.iter().product::<usize>())
    }

    /// [`Tiling::for_rows_of_patch`], counted in values and not in cells.
    fn for_rows_of_patch(&self, origin: PerAxis, left: usize, mut visit: impl FnMut(usize, usize, usize)) {
        let vectors = self.vectors;
        self.tiling.for_rows_of_patch(origin, left / vectors, |in_patch, in_slab, len| {
            visit(vectors * in_patch, vectors * in_slab, vectors * len);
        });
    }

    /// The windows of sorted `points` on an array of this `shape`.
    fn stencils(&self, points: Range<usize>, layer_tap: usize, shape: PerAxis) -> Stencils<'_, T> {
        let offsets = |axis: usize| &self.sorted.offsets[axis][points.start..];
        let mut axes = [None; MAX_DIM];
        for (axis, taps) in self.taps.iter().enumerate() {
            axes[self.tiling.first_axis + axis] = Some(AlongAxis { taps, offsets: offsets(axis) });
        }
        let across_layers = |taps| (AlongAxis { taps, offsets: offsets(self.taps.len()) }, layer_tap);
        Stencils {
            axes,
            layer: self.layer_taps.as_deref().map(across_layers),
            corners: &self.sorted.corners[points.clone()],
            plane_stride: strides(shape)[0],
            row_stride: strides(shape)[1],
            width: self.taps[0].width,
            is_shared: self.vectors > 1,
            instructions: self.instructions,
        }
    }
}

fn add_to<T: Real>(sums: &mut [Complex<T>], terms: &[Complex<T>]) {
    for (sum, term) in sums.iter_mut().zip(terms) {
        *sum += term;
    }
}
