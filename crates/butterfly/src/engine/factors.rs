//! From the kernel's phases and amplitudes to octets.

use ibf_kernel::Side;
use ibf_kernel::simd::{Aligned, Series, ToAccuracy, WithSeries};
use ibf_trees::Coords;
use pulp::{Simd, WithSimd};

use super::expanded::Factors;
use super::octet::{LANES, Octet, Piece, TOGETHER};
use super::{Context, PAIRS};

/// Room for phases on their way to exponentials.
#[derive(Default)]
pub(crate) struct Phases {
    pub(crate) turns: Aligned,
    factors: Aligned,
}

/// Writes `exp(2πi · turns)`.
pub(crate) fn cis<O: Octet>(accuracy: f64, turns: &[[f64; LANES]], out: &mut [O]) {
    O::dispatch(ToAccuracy { accuracy, work: Exponentials { turns: Plain(turns, 0), out } });
}

impl Context<'_> {
    /// Φ as an array `[x][ξ]`, for whole octets of sources.
    #[cfg_attr(not(feature = "engine"), inline)]
    pub(crate) fn phases<'a>(
        self,
        x: Coords<'_>,
        xi: Coords<'_>,
        scratch: &'a mut Phases,
    ) -> &'a [[f64; LANES]] {
        let phases = scratch.turns.take(x.len() * xi.len());
        match Factors::new(self.problem, x, &[xi], &mut scratch.factors) {
            Some(factors) => factors.phases(phases.as_chunks_mut().0),
            None => self.problem.phases(x, xi, Side::Sources, phases),
        }
        phases.as_chunks().0
    }

    /// `exp(2πi Φ)` as an array `[x][ξ]`, without the amplitude.
    pub(crate) fn factors<O: Octet>(
        self,
        x: Coords<'_>,
        xi: Coords<'_>,
        scratch: &mut Phases,
        out: &mut [O],
    ) {
        self.exponentials(x, xi, 0, scratch, out);
    }

    /// `exp(2πi (Φ(x, c_C) − Φ(x, c_B)))` as an array `[x][C]`. The `c_B` are the last `own` octets
    /// of `centres`, and the others are their children, sibling after sibling.
    pub(crate) fn exponentials<O: Octet>(
        self,
        x: Coords<'_>,
        centres: Coords<'_>,
        own: usize,
        scratch: &mut Phases,
        out: &mut [O],
    ) {
        let (row, rows) = (centres.len() / LANES - own, (2 * PAIRS / centres.len()).max(1));
        // Equal runs, since a short last one would cost as much to set up.
        let rows = x.len().div_ceil(x.len().div_ceil(rows));
        for ((_, x), out) in x.chunks(rows).zip(out.chunks_mut(rows * row)) {
            let phases = self.phases(x, centres, scratch);
            match own {
                0 => cis(self.accuracy, phases, out),
                _ => {
                    let turns = Differences { phases, row, own, child: 0, lane: 0 };
                    O::dispatch(ToAccuracy { accuracy: self.accuracy, work: Exponentials { turns, out } });
                }
            }
        }
    }

    /// Multiplies `out`, an array `[x][ξ]`, by the amplitude times `scale`.
    pub(crate) fn apply_amplitude<O: Octet>(
        self,
        (x, xi): (Coords<'_>, Coords<'_>),
        scale: f64,
        scratch: &mut Phases,
        out: &mut [O],
    ) {
        if self.problem.has_amplitude() {
            let (re, im) = scratch.turns.take(2 * LANES * out.len()).split_at_mut(LANES * out.len());
            self.problem.amplitudes(x, xi, Side::Sources, re, im);
            O::dispatch(Amplitudes { parts: [re.as_chunks().0, im.as_chunks().0], scale, out });
        }
    }
}

/// The phases of consecutive octets.
trait Turns {
    fn next(&mut self) -> [f64; LANES];
}

struct Plain<'a>(&'a [[f64; LANES]], usize);

impl Turns for Plain<'_> {
    #[inline(always)]
    fn next(&mut self) -> [f64; LANES] {
        self.1 += 1;
        self.0[self.1 - 1]
    }
}

/// Rows of `row` octets of children, each followed by the `own` octets of their parents.
struct Differences<'a> {
    phases: &'a [[f64; LANES]],
    row: usize,
    own: usize,
    child: usize,
    lane: usize,
}

impl Turns for Differences<'_> {
    #[inline(always)]
    fn next(&mut self) -> [f64; LANES] {
        let (mut turns, parent) = (self.phases[self.child], self.phases[self.row + self.lane]);
        for lane in 0..LANES {
            turns[lane] -= parent[lane];
        }
        (self.child, self.lane) = (self.child + 1, if self.lane + 1 == self.own { 0 } else { self.lane + 1 });
        if self.child == self.row {
            (self.phases, self.child) = (&self.phases[self.row + self.own..], 0);
        }
        turns
    }
}

struct Exponentials<'a, T, O> {
    turns: T,
    out: &'a mut [O],
}

impl<T: Turns, O: Octet> WithSeries for Exponentials<'_, T, O> {
    const SINGLE: bool = O::NARROW;

    #[inline(always)]
    fn run<S: Simd, const N: usize>(self, simd: S, series: &Series<N>) {
        let Self { mut turns, out } = self;
        let (groups, rest) = out.as_chunks_mut::<TOGETHER>();
        for group in groups {
            let mut next = [[0.0; LANES]; TOGETHER];
            for k in 0..TOGETHER {
                next[k] = turns.next();
            }
            O::cis(simd, series, next, group);
            // Keeps the compiler from vectorising across groups, with gathers.
            std::hint::black_box(());
        }
        if !rest.is_empty() {
            let mut last = [[0.0; LANES]; TOGETHER];
            for k in 0..rest.len() {
                last[k] = turns.next();
            }
            let mut octets = [O::default(); TOGETHER];
            O::cis(simd, series, last, &mut octets);
            rest.copy_from_slice(&octets[..rest.len()]);
        }
    }
}

struct Amplitudes<'a, O> {
    parts: [&'a [[f64; LANES]]; 2],
    scale: f64,
    out: &'a mut [O],
}

impl<O: Octet> WithSimd for Amplitudes<'_, O> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        for ((out, &(mut re)), &(mut im)) in self.out.iter_mut().zip(self.parts[0]).zip(self.parts[1]) {
            for lane in 0..LANES {
                (re[lane], im[lane]) = (self.scale * re[lane], self.scale * im[lane]);
            }
            let amplitude = O::from_parts(re, im);
            for piece in O::pieces::<S>() {
                out.set_piece(piece, amplitude.piece(simd, piece).times(out.piece(simd, piece)));
            }
            std::hint::black_box(());
        }
    }
}
