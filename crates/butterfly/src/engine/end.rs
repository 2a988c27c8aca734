//! The last level: `u(x) = Σ_B exp(2πi Φ(x, c_B)) · (v_AB interpolated to x)`.

use std::ops::Range;

use ibf_kernel::simd::Aligned;
use ibf_kernel::{c64, timers};
use ibf_trees::{Coords, CoordsBuf};
use pulp::{Simd, WithSimd};

use super::Context;
use super::lanes::{Lanes, points};
use super::matrix::Matrix;
use super::octet::{LANES, Octet, Piece};
use super::scratch::{Octets, Scratch, with_scratch};
use crate::{Level, MAX_INTERPOLATED_DIM};

/// The values of one bundle, in octets: they stay in the cache between interpolation and summing.
const BUNDLE_OCTETS: usize = 512;
/// A bundle of several axes may be this many times larger, since its first passes are shared.
const SHARED_PASSES: usize = 8;
/// The targets of a bundle that is not a grid, each with a weight for every node.
const SCATTERED: usize = 32;
/// The most bundles in a run. However full a box is, its work can be shared and its sums stay short.
const RUN: usize = 64;

pub(crate) struct End {
    octets: usize,
    centres: CoordsBuf,
    /// The bundles of each box.
    boxes: Vec<Range<usize>>,
    bundles: Vec<Bundle>,
}

/// Consecutive targets of one box, which are interpolated to together.
struct Bundle {
    targets: Range<usize>,
    /// If they form a grid, its shape: then they are reached axis by axis.
    shape: Option<[usize; MAX_INTERPOLATED_DIM]>,
}

/// Consecutive bundles of box number `index`.
#[derive(Clone, Copy)]
pub(crate) struct Run<'a> {
    index: usize,
    bundles: &'a [Bundle],
}

impl Run<'_> {
    pub(crate) fn targets(self) -> Range<usize> {
        self.bundles[0].targets.start..self.bundles[self.bundles.len() - 1].targets.end
    }

    /// Its two halves, if it is too long.
    pub(crate) fn halves(self) -> Option<[Self; 2]> {
        let (first, second) = self.bundles.split_at(self.bundles.len() / 2);
        (self.bundles.len() > RUN).then(|| [first, second].map(|bundles| Self { bundles, ..self }))
    }
}

impl End {
    pub(crate) fn new(lanes: &Lanes, level: &Level, targets: Coords<'_>) -> Self {
        let (mut boxes, mut bundles) = (Vec::new(), Vec::new());
        for range in level.boxes.partition().ranges() {
            let first = bundles.len();
            if let Some(shape) = targets.slice(range.clone()).tensor_shape() {
                let shape = std::array::from_fn(|axis| *shape.get(axis).unwrap_or(&1));
                bundle_grid(range.start, shape, BUNDLE_OCTETS / lanes.octets, &mut bundles);
            } else {
                let from =
                    |start: usize| Bundle { targets: start..range.end.min(start + SCATTERED), shape: None };
                bundles.extend(range.clone().step_by(SCATTERED).map(from));
            }
            boxes.push(first..bundles.len());
        }
        let centres = points(std::iter::once((&lanes.slots[..], level.centres())), level.centres().dim());
        Self { octets: lanes.octets, centres, boxes, bundles }
    }

    /// All bundles of box `index`.
    pub(crate) fn whole_box(&self, index: usize) -> Run<'_> {
        Run { index, bundles: &self.bundles[self.boxes[index].clone()] }
    }

    pub(crate) fn lanes(&self) -> usize {
        self.centres.view().len()
    }

    /// Adds the result at the targets of `run` to `output`, an array `[vector][target]`.
    pub(crate) fn forward<O: Octet>(
        &self,
        context: Context<'_>,
        level: &Level,
        run: Run<'_>,
        coefficients: &[O],
        output: &mut [c64],
    ) {
        self.for_bundles(context, level, run, |passes, factors, [a, b], at_nodes, at_targets| {
            let (mut current, mut next, mut len) = (a, b, at_nodes.len());
            for (step, (matrix, inner)) in passes.iter().enumerate() {
                let input = if step == 0 { &coefficients[at_nodes.clone()] } else { current.take(len) };
                len = len / matrix.cols * matrix.rows;
                matrix.along(*inner, input, next.take(len));
                std::mem::swap(&mut current, &mut next);
            }
            O::dispatch(Collect {
                factors,
                octets: self.octets,
                values: current.take(len),
                output: &mut output[at_targets],
            });
        });
    }

    /// Adds the adjoint of [`End::forward`] to `coefficients`.
    pub(crate) fn adjoint<O: Octet>(
        &self,
        context: Context<'_>,
        level: &Level,
        run: Run<'_>,
        input: &[c64],
        coefficients: &mut [O],
    ) {
        self.for_bundles(context, level, run, |passes, factors, [a, b], at_nodes, at_targets| {
            let (mut current, mut next, mut len) = (a, b, at_targets.len() * self.octets);
            O::dispatch(Spread {
                factors,
                octets: self.octets,
                input: &input[at_targets],
                values: current.take(len),
            });
            for (step, (matrix, inner)) in passes.iter().enumerate().rev() {
                let input = current.take(len);
                len = len / matrix.rows * matrix.cols;
                if step == 0 {
                    matrix.add_transposed_along(*inner, input, &mut coefficients[at_nodes.clone()]);
                } else {
                    next.take(len).fill(O::default());
                    matrix.add_transposed_along(*inner, input, next.take(len));
                }
                std::mem::swap(&mut current, &mut next);
            }
        });
    }

    /// Calls `work` for each bundle, block and vector, with the matrices that lead from the nodes to the
    /// targets, the phase factors, two buffers, and the places of the coefficients and the targets.
    fn for_bundles<O: Octet>(
        &self,
        context: Context<'_>,
        level: &Level,
        run: Run<'_>,
        mut work: impl FnMut(&[(&Matrix<O>, usize)], &[O], [&mut Octets; 2], Range<usize>, Range<usize>),
    ) {
        let _timer = timers::start("apply: end");
        let (all, rows) = (run.targets(), level.grid.size() * self.octets);
        let matrices = &mut Default::default();
        with_scratch(|Scratch { phases, factors, values: [a, b], .. }| {
            for bundle in run.bundles {
                let targets = context.problem.targets().coords().slice(bundle.targets.clone());
                O::dispatch(Weights {
                    level,
                    index: run.index,
                    targets,
                    shape: bundle.shape,
                    matrices,
                    scratch: &mut phases.turns,
                });
                let bases = level.grid.axes();
                let count = if bundle.shape.is_some() { bases.len() } else { 1 };
                let inner = |axis: usize| {
                    self.octets
                        * bases[..count].iter().skip(axis + 1).map(|basis| basis.order()).product::<usize>()
                };
                let passes: [_; MAX_INTERPOLATED_DIM] =
                    std::array::from_fn(|axis| (&matrices[axis], inner(axis)));
                for (block, (_, centres)) in self.centres.view().chunks(self.octets * LANES).enumerate() {
                    let factors = factors.take(targets.len() * self.octets);
                    context.factors(targets, centres, phases, factors);
                    for vector in 0..context.vectors {
                        let (from, to) = (
                            (block * context.vectors + vector) * rows,
                            vector * all.len() + bundle.targets.start - all.start,
                        );
                        work(
                            &passes[..count],
                            factors,
                            [&mut *a, &mut *b],
                            from..from + rows,
                            to..to + targets.len(),
                        );
                    }
                }
            }
        });
    }
}

/// Divides a grid of targets into grids of about `most`, along its slowest axes.
fn bundle_grid(start: usize, shape: [usize; MAX_INTERPOLATED_DIM], most: usize, bundles: &mut Vec<Bundle>) {
    let len: usize = shape.iter().product();
    let Some(axis) = shape
        .iter()
        .position(|&count| count > 1)
        .filter(|_| len > SHARED_PASSES * most || (len > most && shape[1] * shape[2] == 1))
    else {
        return bundles.push(Bundle { targets: start..start + len, shape: Some(shape) });
    };
    // Whole panels of eight rows keep the first pass at full speed.
    let lower = if shape[axis] > LANES { (shape[axis] / 2).next_multiple_of(LANES) } else { shape[axis] / 2 };
    for (offset, count) in [(0, lower), (lower, shape[axis] - lower)] {
        let mut part = shape;
        part[axis] = count;
        bundle_grid(start + offset * (len / shape[axis]), part, most, bundles);
    }
}

/// The Lagrange matrices of a bundle: one per axis for a grid, and otherwise one for all nodes.
struct Weights<'a, O: Octet> {
    level: &'a Level,
    index: usize,
    targets: Coords<'a>,
    shape: Option<[usize; MAX_INTERPOLATED_DIM]>,
    matrices: &'a mut [Matrix<O>; MAX_INTERPOLATED_DIM],
    scratch: &'a mut Aligned,
}

impl<O: Octet> WithSimd for Weights<'_, O> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        for (axis, basis) in self.level.grid.axes().iter().enumerate() {
            let (values, (centre, half)) =
                (self.targets.axis(axis), self.level.boxes.interval(self.index, axis));
            let scale = if half >= f64::MIN_POSITIVE { 1.0 / half } else { 0.0 };
            let (count, stride) = self
                .shape
                .map_or((values.len(), 1), |shape| (shape[axis], shape[axis + 1..].iter().product()));
            let into = if self.shape.is_some() { axis } else { axis.min(1) };
            self.matrices[into].lagrange(
                basis,
                count,
                self.scratch.take(LANES * basis.order()).as_chunks_mut().0,
                #[inline(always)]
                |k| (values[k * stride] - centre) * scale,
            );
            if self.shape.is_none() && axis > 0 {
                let [so_far, last, product] = &mut *self.matrices;
                product.row_products(so_far, last);
                std::mem::swap(so_far, product);
            }
        }
    }
}

struct Collect<'a, O: Octet> {
    factors: &'a [O],
    octets: usize,
    values: &'a [O],
    output: &'a mut [c64],
}

impl<O: Octet> WithSimd for Collect<'_, O> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        for (target, out) in self.output.iter_mut().enumerate() {
            let mut sum = O::Piece::<S>::zero(simd);
            for octet in target * self.octets..(target + 1) * self.octets {
                for piece in O::pieces::<S>() {
                    sum = sum.plus_product(
                        self.factors[octet].piece(simd, piece),
                        false,
                        self.values[octet].piece(simd, piece),
                    );
                }
            }
            *out += sum.total();
        }
    }
}

struct Spread<'a, O: Octet> {
    factors: &'a [O],
    octets: usize,
    input: &'a [c64],
    values: &'a mut [O],
}

impl<O: Octet> WithSimd for Spread<'_, O> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        for (target, &value) in self.input.iter().enumerate() {
            for octet in target * self.octets..(target + 1) * self.octets {
                for piece in O::pieces::<S>() {
                    self.values[octet].set_piece(
                        piece,
                        self.factors[octet].piece(simd, piece).conj_times(O::Piece::<S>::splat(simd, value)),
                    );
                }
            }
        }
    }
}
