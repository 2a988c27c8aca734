//! `Φ(x, ξ) − Φ(x, c)` in single precision, for sources `ξ` near their centres `c`.
//!
//! With `Δq = q(ξ) − q(c)`, and `p̄` the middle of the values that `p` takes on the rows,
//!
//! - an outer product gives `(p − p̄) Δq`, and the constant `p̄ Δq`, whose whole turns are dropped in `f64`;
//! - the root gives `(Σ p Δq) / (√(Σ p q(ξ)) + √(Σ p q(c)))`.
//!
//! Nothing cancels in these, and the butterfly keeps them at a few turns. Their sizes tell the error beforehand.

use std::cell::Cell;
use std::ops::Range;

use ibf_kernel::simd::{Aligned, Series, ToAccuracy, WithSeries, cis_of_eight, dispatch_on_vectors};
use ibf_trees::Coords;
use pulp::{Simd, WithSimd};

use super::{Factors, MOST_INNER, MOST_OUTER, for_terms, lanes, larger, smaller};
use crate::engine::Context;
use crate::engine::lanes::MAX_OCTETS;
use crate::engine::octet::{LANES, Octet};
use crate::tuning::accuracy::{ERROR_PER_TURN_OF_PRODUCT, ERROR_PER_TURN_OF_ROOT};

type Singles = [f32; LANES];

/// Added to the root of a centre, so that two roots of zero have the difference 0 and not 0/0.
const LEAST_ROOT: f32 = 1e-18;

/// An exponential is taken this many octets after its phase. In one chain, the two would be too long for the processor to overlap with the next.
const LAG: usize = 8;

/// The factors of the differences between some rows, some *children*, and the centres of those.
pub(in crate::engine) struct Rounded<'a> {
    outer: usize,
    inner: usize,
    /// An array `[eight rows][outer factor, then inner factor]`, each scaled to at most 1.
    rows: &'a [Singles],
    /// For each octet of children: the constant, the outer `Δq`, the inner `Δq`, and the inner `q`.
    children: &'a [Singles],
    /// For each of the `own` octets of centres, the inner `q`.
    centres: &'a [Singles],
    own: usize,
    accuracy: f64,
}

/// Hands `work` the differences between the nodes `x` and some `sources`: children, sibling after sibling, and then their `own`
/// octets of centres. It gets `None` if the precision or the phase does not allow that.
pub(in crate::engine) fn with_rounded<O: Octet>(
    context: Context<'_>,
    x: Coords<'_>,
    sources: &[Coords<'_>],
    own: usize,
    work: impl FnOnce(Option<&Rounded<'_>>),
) {
    thread_local!(static BUFFERS: Cell<[Aligned; 2]> = Cell::default());
    if !O::NARROW {
        return work(None);
    }
    let [mut exact, mut rounded] = BUFFERS.take();
    let factors = Factors::new(context.problem, x, sources, &mut exact);
    work(factors.and_then(|factors| Rounded::new(&factors, own, context.accuracy, &mut rounded)).as_ref());
    BUFFERS.set([exact, rounded]);
}

impl<'a> Rounded<'a> {
    /// `None` if an exponential would miss by more than `accuracy`.
    pub(super) fn new(
        factors: &Factors<'_>,
        own: usize,
        accuracy: f64,
        scratch: &'a mut Aligned,
    ) -> Option<Self> {
        let &Factors { outer, inner, count, .. } = factors;
        let (rows, children) = (factors.rows.len() / count, factors.columns.len() / count - own);
        let lens = [rows * (outer + inner), children * (1 + outer + 2 * inner), own * inner];
        let all: &mut [Singles] =
            bytemuck::cast_slice_mut(scratch.take(lens.iter().sum::<usize>() * LANES / 2));
        let (rows, rest) = all.split_at_mut(lens[0]);
        let (children, centres) = rest.split_at_mut(lens[1]);
        let error = dispatch_on_vectors(Rounding { factors, own, rows, children, centres });
        (error <= accuracy).then_some(Self { outer, inner, rows, children, centres, own, accuracy })
    }

    /// The exponentials for these `rows` and these `siblings`, as an array `[row][sibling][octet]`.
    pub(in crate::engine) fn exponentials<O: Octet>(
        &self,
        (rows, siblings): (Range<usize>, Range<usize>),
        out: &mut [O],
    ) {
        if O::NARROW {
            for_terms!(self, |OUTER, INNER| {
                let work = Exponentials::<O, OUTER, INNER> { rounded: self, rows, siblings, out };
                O::dispatch_on_vectors(ToAccuracy { accuracy: self.accuracy, work })
            });
        }
    }
}

/// Fills the arrays of a [`Rounded`], and returns the error that an exponential will have.
struct Rounding<'a> {
    factors: &'a Factors<'a>,
    own: usize,
    rows: &'a mut [Singles],
    children: &'a mut [Singles],
    centres: &'a mut [Singles],
}

impl WithSimd for Rounding<'_> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, _: S) -> f64 {
        let &Factors { outer, inner, count, root_sign, columns, .. } = self.factors;
        let (mut of_outer, mut of_inner) = ([(0.0, 0.0); MOST_OUTER], [0.0; MOST_INNER]);
        for k in 0..outer {
            of_outer[k] = self.round_rows(k, k, true);
        }
        for k in 0..inner {
            of_inner[k] = self.round_rows(count - inner + k, outer + k, false).1;
        }

        let (children, centres) = columns.split_at(columns.len() - self.own * count);
        for (index, centre) in centres.chunks_exact(count).enumerate() {
            for k in 0..inner {
                self.centres[index * inner + k] =
                    lanes(|lane| (of_inner[k] * centre[count - inner + k][lane]) as f32);
            }
            std::hint::black_box(());
        }
        let mut largest_square = [0.0; LANES];
        let pairs = children.chunks_exact(count).zip(centres.chunks_exact(count).cycle());
        for ((child, centre), out) in pairs.zip(self.children.chunks_exact_mut(1 + outer + 2 * inner)) {
            let (mut constant, mut square) = ([0.0; LANES], [0.0f32; LANES]);
            for (k, (middle, size)) in of_outer[..outer].iter().copied().enumerate() {
                let change = lanes(|lane| child[k][lane] - centre[k][lane]);
                constant = lanes(|lane| constant[lane] + middle * change[lane]);
                let change = lanes(|lane| (size * change[lane]) as f32);
                square = lanes(|lane| {
                    square[lane] + ERROR_PER_TURN_OF_PRODUCT.powi(2) * change[lane] * change[lane]
                });
                out[1 + k] = change;
            }
            for (k, size) in of_inner[..inner].iter().copied().enumerate() {
                let (child, centre) = (&child[count - inner + k], &centre[count - inner + k]);
                let change = lanes(|lane| (root_sign * size * (child[lane] - centre[lane])) as f32);
                let value = lanes(|lane| (size * child[lane]) as f32);
                // The root is a norm, so it changes by at most the norm of the changes in the `√q`.
                let roots =
                    lanes(|lane| value[lane].sqrt() + ((size * centre[lane]) as f32).sqrt() + LEAST_ROOT);
                square = lanes(|lane| {
                    square[lane] + (ERROR_PER_TURN_OF_ROOT * change[lane] / roots[lane]).powi(2)
                });
                (out[1 + outer + k], out[1 + outer + inner + k]) = (change, value);
            }
            out[0] = lanes(|lane| (constant[lane] - constant[lane].round_ties_even()) as f32);
            largest_square = lanes(|lane| larger(largest_square[lane], smaller(square[lane], f32::INFINITY)));
            std::hint::black_box(());
        }
        f64::from(largest_square.into_iter().fold(0.0, f32::max)).sqrt()
    }
}

impl Rounding<'_> {
    /// Writes factor `from` of the rows to place `to`, less its middle if it is `centred`, over its size. Returns those two.
    #[inline(always)]
    fn round_rows(&mut self, from: usize, to: usize, centred: bool) -> (f64, f64) {
        let values = self.factors.rows[from..].iter().step_by(self.factors.count);
        let (mut least, mut most) = ([f64::INFINITY; LANES], [f64::NEG_INFINITY; LANES]);
        for values in values.clone() {
            least = lanes(|lane| smaller(least[lane], values[lane]));
            most = lanes(|lane| larger(most[lane], values[lane]));
            std::hint::black_box(());
        }
        let (least, most) =
            (least.into_iter().fold(least[0], smaller), most.into_iter().fold(most[0], larger));
        let middle = if centred { 0.5 * (least + most) } else { 0.0 };
        let size = most - middle;
        let scale = if size >= f64::MIN_POSITIVE { 1.0 / size } else { 0.0 };
        for (values, out) in
            values.zip(self.rows[to..].iter_mut().step_by(self.factors.outer + self.factors.inner))
        {
            *out = lanes(|lane| ((values[lane] - middle) * scale) as f32);
            std::hint::black_box(());
        }
        (middle, size)
    }
}

/// The differences, less their whole turns, and their exponentials. The first wait for the divider and the second for the multipliers, so one loop does both.
struct Exponentials<'a, O, const OUTER: usize, const INNER: usize> {
    rounded: &'a Rounded<'a>,
    rows: Range<usize>,
    siblings: Range<usize>,
    out: &'a mut [O],
}

impl<O: Octet, const OUTER: usize, const INNER: usize> WithSeries for Exponentials<'_, O, OUTER, INNER> {
    const SINGLE: bool = true;

    #[inline(always)]
    fn run<S: Simd, const N: usize>(self, _: S, series: &Series<N>) {
        let (&Rounded { rows, children, centres, own, .. }, stride) = (self.rounded, 1 + OUTER + 2 * INNER);
        let children = &children[self.siblings.start * own * stride..self.siblings.end * own * stride];
        let mut of_centres = [Singles::default(); MAX_OCTETS];
        let (mut waiting, mut count) = ([Singles::default(); LAG], 0usize);
        for row in self.rows {
            let of_row = &rows[row / LANES * (OUTER + INNER)..][..OUTER + INNER];
            let (mut outer, mut inner) = ([0.0; OUTER], [0.0; INNER]);
            (0..OUTER).for_each(|k| outer[k] = of_row[k][row % LANES]);
            (0..INNER).for_each(|k| inner[k] = of_row[OUTER + k][row % LANES]);
            for (root, q) in of_centres.iter_mut().zip(centres.chunks_exact(INNER.max(1))) {
                let radicand = products::<INNER>(inner, q, [-0.0; LANES]);
                *root = lanes(|lane| radicand[lane].sqrt() + LEAST_ROOT);
                std::hint::black_box(());
            }
            let mut centre = 0;
            for q in children.chunks_exact(stride) {
                let mut turns = products::<OUTER>(outer, &q[1..], q[0]);
                if INNER > 0 {
                    let change = products::<INNER>(inner, &q[1 + OUTER..], [-0.0; LANES]);
                    let radicand = products::<INNER>(inner, &q[1 + OUTER + INNER..], [-0.0; LANES]);
                    let of_centre = of_centres[centre % MAX_OCTETS];
                    turns =
                        lanes(|lane| turns[lane] + change[lane] / (radicand[lane].sqrt() + of_centre[lane]));
                    centre = if centre + 1 == own { 0 } else { centre + 1 };
                }
                let earlier = std::mem::replace(
                    &mut waiting[count % LAG],
                    lanes(|lane| turns[lane] - turns[lane].round_ties_even()),
                );
                if let Some(out) = self.out.get_mut(count.wrapping_sub(LAG)) {
                    *out = O::from_singles(cis_of_eight(series, earlier));
                }
                count += 1;
                std::hint::black_box(());
            }
        }
        for place in count.saturating_sub(LAG)..count {
            self.out[place] = O::from_singles(cis_of_eight(series, waiting[place % LAG]));
            std::hint::black_box(());
        }
    }
}

/// `sum + Σ p q`.
#[inline(always)]
fn products<const TERMS: usize>(p: [f32; TERMS], q: &[Singles], mut sum: Singles) -> Singles {
    for k in 0..TERMS {
        for lane in 0..LANES {
            sum[lane] = p[k].mul_add(q[k][lane], sum[lane]);
        }
    }
    sum
}
