//! Phases from their [terms](Expansion), in loops of the engine's own.
//!
//! A formula then costs no more than a kernel that was compiled ahead. And where the engine needs only the difference
//! between the phases of two sources, it can subtract term by term, which often leaves so few turns that `f32` will do.

mod rounded;
#[cfg(test)]
mod tests;

use ibf_kernel::simd::{Aligned, Roots, all_finite, dispatch_on_vectors, has_vectors, vectorised};
use ibf_kernel::{Expansion, Problem, Side};
use ibf_trees::Coords;
use pulp::{Simd, WithSimd};

use super::octet::LANES;
pub(super) use rounded::{Rounded, with_rounded};

/// One factor at eight points.
type Reals = [f64; LANES];

/// The most products outside the root, and under it, for which there are loops.
const MOST_OUTER: usize = 6;
const MOST_INNER: usize = 3;

/// The phase `Σ p q + root_sign · √(Σ p q)` between some rows and some columns. All factors are finite, and those under
/// the root are not negative.
pub(super) struct Factors<'a> {
    outer: usize,
    inner: usize,
    root_sign: f64,
    /// The factors of one point. The outer ones come first, and the inner ones last.
    count: usize,
    /// Arrays `[eight points][factor]`.
    rows: &'a [Reals],
    columns: &'a [Reals],
}

impl<'a> Factors<'a> {
    /// For the targets `x`, and for several lists of sources, each of whole octets. `None` if the phase has no such form there,
    /// or the processor has no vector registers.
    pub(super) fn new(
        problem: &Problem,
        x: Coords<'_>,
        sources: &[Coords<'_>],
        scratch: &'a mut Aligned,
    ) -> Option<Self> {
        let (terms, sign) = problem.expansion()?;
        if terms.outer > MOST_OUTER || terms.inner > MOST_INNER || !has_vectors() {
            return None;
        }
        let (count, width) = (terms.factors(), sources.iter().map(|points| points.len()).sum::<usize>());
        let all = scratch.take(count * (width + x.len().next_multiple_of(LANES)));
        let (columns, rows) = all.as_chunks_mut::<LANES>().0.split_at_mut(count * width / LANES);
        problem.factors(Side::Targets, x, rows);
        let mut first = 0;
        for &points in sources {
            problem.factors(Side::Sources, points, &mut columns[first..][..count * points.len() / LANES]);
            first += count * points.len() / LANES;
        }

        let mut root_sign = sign;
        for (side, outer_sign) in [(&mut *rows, 1.0), (&mut *columns, sign)] {
            root_sign *= vectorised(
                #[inline(always)]
                || normalise(side, terms, outer_sign),
            )?;
        }
        let is_finite = all_finite(rows.as_flattened()) && all_finite(columns.as_flattened());
        is_finite.then_some(Self { outer: terms.outer, inner: terms.inner, root_sign, count, rows, columns })
    }

    /// Writes Φ as an array `[x][ξ]`.
    #[cfg_attr(not(feature = "engine"), inline)]
    pub(super) fn phases(&self, out: &mut [Reals]) {
        for_terms!(self, |OUTER, INNER| dispatch_on_vectors(Phases::<OUTER, INNER> { factors: self, out }));
    }
}

/// Multiplies the outer factors of one side by `outer_sign`, and takes the factor of the root under it. Returns the sign of that
/// factor, unless it changes or an inner factor is negative.
#[inline(always)]
fn normalise(side: &mut [Reals], terms: Expansion, outer_sign: f64) -> Option<f64> {
    let (mut least_inner, mut least_scale, mut largest_scale) = ([0.0; LANES], [0.0; LANES], [0.0; LANES]);
    for point in side.chunks_exact_mut(terms.factors()) {
        let (outer, rest) = point.split_at_mut(terms.outer);
        let (scale, inner) = rest.split_at_mut(terms.scaled.into());
        for factor in outer.iter_mut().filter(|_| outer_sign < 0.0) {
            *factor = lanes(|lane| -factor[lane]);
        }
        for factor in inner {
            least_inner = lanes(|lane| smaller(least_inner[lane], factor[lane]));
            if let [scale] = scale {
                *factor = lanes(|lane| factor[lane] * (scale[lane] * scale[lane]));
            }
        }
        if let [scale] = scale {
            least_scale = lanes(|lane| smaller(least_scale[lane], scale[lane]));
            largest_scale = lanes(|lane| larger(largest_scale[lane], scale[lane]));
        }
    }
    let is_zero = |values: Reals| values == [0.0; LANES];
    match (is_zero(least_inner), is_zero(least_scale), is_zero(largest_scale)) {
        (true, true, _) => Some(1.0),
        (true, false, true) => Some(-1.0),
        _ => None,
    }
}

/// One register of values.
#[inline(always)]
fn lanes<T: Copy + Default>(value: impl Fn(usize) -> T) -> [T; LANES] {
    let mut values = [T::default(); LANES];
    for lane in 0..LANES {
        values[lane] = value(lane);
    }
    values
}

/// Unlike `f64::min` and `f64::max`, these are one instruction each.
#[inline(always)]
fn smaller<T: PartialOrd>(a: T, b: T) -> T {
    if a < b { a } else { b }
}

#[inline(always)]
fn larger<T: PartialOrd>(a: T, b: T) -> T {
    if a > b { a } else { b }
}

/// Evaluates `$then` with the numbers of terms in `$factors` as constants.
macro_rules! for_terms {
    ($factors:expr, |$outer:ident, $inner:ident| $then:expr) => {
        for_terms!($factors.outer, $outer in 0 1 2 3 4 5 6, for_terms!($factors.inner, $inner in 0 1 2 3, $then))
    };
    ($value:expr, $name:ident in $($number:literal)*, $then:expr) => {
        match $value {
            $($number => {
                const $name: usize = $number;
                $then
            })*
            _ => unreachable!("more terms were refused"),
        }
    };
}
use for_terms;

struct Phases<'a, const OUTER: usize, const INNER: usize> {
    factors: &'a Factors<'a>,
    out: &'a mut [Reals],
}

impl<const OUTER: usize, const INNER: usize> WithSimd for Phases<'_, OUTER, INNER> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        let (&Factors { count, root_sign, rows, columns, .. }, roots) = (self.factors, Roots::new::<S>());
        for (row, out) in self.out.chunks_exact_mut(columns.len() / count).enumerate() {
            let of_row = &rows[row / LANES * count..][..count];
            let (mut outer, mut inner) = ([0.0; OUTER], [0.0; INNER]);
            (0..OUTER).for_each(|k| outer[k] = of_row[k][row % LANES]);
            (0..INNER).for_each(|k| inner[k] = of_row[count - INNER + k][row % LANES]);
            for (column, (out, q)) in out.iter_mut().zip(columns.chunks_exact(count)).enumerate() {
                // Adding to −0 changes no number, so the compiler drops that step.
                let (mut sum, mut radicand) = ([-0.0; LANES], [-0.0; LANES]);
                for k in 0..OUTER {
                    sum = lanes(|lane| f64::mul_add(outer[k], q[k][lane], sum[lane]));
                }
                for k in 0..INNER {
                    radicand =
                        lanes(|lane| f64::mul_add(inner[k], q[count - INNER + k][lane], radicand[lane]));
                }
                if INNER > 0 {
                    let root = roots.of(radicand, row + column);
                    sum = lanes(|lane| f64::mul_add(root_sign, root[lane], sum[lane]));
                }
                *out = sum;
                std::hint::black_box(());
            }
        }
    }
}
