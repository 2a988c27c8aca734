//! How the matrix of a function is cut into tiles.

use std::f64::consts::TAU;
use std::ops::Range;

use ibf_kernel::{PerSide, Precision, Side};
use ibf_plan::{Estimate, cost};
use ibf_special::FarTerms;

use crate::function::Function;
use crate::panels::{Panels, Variation};

/// The far corner starts at this share of the largest `p q`, if the expansion holds there. With a smaller share it needs more terms, and with a larger one the
/// strips are wider.
const CORNER: f64 = 1.0 / 64.0;
/// Otherwise the share grows by this factor, up to the second number.
const FURTHER: f64 = 1.4;
const SMALLEST_CORNER: f64 = 0.6;
/// The terms of an expansion may add up to this many times their sum.
const LARGEST_GAIN: f64 = 100.0;
/// A side is interpolated if that leaves at most this share of its points.
const WORTH_PANELS: f64 = 0.6;
/// A matrix with at most this many entries is stored without more thought.
const SMALL: f64 = 4096.0;
/// The accuracy of the interpolation, and that of the expansion, over that of the NUFFTs. Both hold for the worst entry, and most are far better.
const OF_PANELS: f64 = 5.0;
const OF_TERMS: f64 = 2.0;
/// No NUFFT is asked for less than this, or for less than the second number times its largest `p q`.
const FINEST: f64 = 1e-13;
const ROUNDING: f64 = 1.01 * f64::EPSILON;
/// The seconds of one weight of a node for a point, and those that any use of a NUFFT takes, and its plan.
const WEIGHT_SECONDS: f64 = 0.4e-9;
const NUFFT_SECONDS: f64 = 5e-6;
const NUFFT_PLAN_SECONDS: f64 = 1e-4;

pub(crate) enum Layout {
    Dense(PerSide<Vec<f64>>),
    Far {
        points: PerSide<Vec<f64>>,
        terms: usize,
        options: ibf_nufft::Options,
    },
    /// One side is interpolated from the nodes, which `inner` has in place of its points.
    Coarse {
        side: Side,
        panels: Panels,
        inner: Box<Layout>,
    },
    Parts(Vec<Part<Layout>>),
}

/// A tile at some of the points.
pub(crate) struct Part<T> {
    pub(crate) place: PerSide<Range<usize>>,
    pub(crate) tile: T,
}

/// What the layout of one function goes by.
pub(crate) struct Designer<'a> {
    pub(crate) function: &'a Function,
    pub(crate) accuracy: f64,
    pub(crate) allows_single: bool,
    /// The real vectors that the build is weighed against.
    pub(crate) vectors: u64,
}

impl Designer<'_> {
    /// The best layout for these `points`, with its cost for one real vector.
    pub(crate) fn lay_out(&self, points: PerSide<&[f64]>) -> (Layout, Estimate) {
        let pairs = points.map(<[f64]>::len).pairs();
        let bytes = pairs * size_of::<f64>() as f64;
        let dense = Estimate::new(
            pairs * self.function.seconds_per_entry(),
            bytes * cost::STORED_BYTE,
            bytes as usize,
        );
        let other =
            if pairs > SMALL { self.coarse(points).or_else(|| self.with_corner(points)) } else { None };
        other
            .filter(|(_, cost)| cost.seconds_for(self.vectors) < dense.seconds_for(self.vectors))
            .unwrap_or_else(|| (Layout::Dense(points.map(<[f64]>::to_vec)), dense))
    }

    fn coarse(&self, points: PerSide<&[f64]>) -> Option<(Layout, Estimate)> {
        Side::BOTH.into_iter().find_map(|side| {
            let variation =
                Variation { frequency: last(points[side.other()]), growth: self.function.growth() };
            let most = (WORTH_PANELS * points[side].len() as f64) as usize;
            let (panels, nodes) = Panels::new(points[side], variation, OF_PANELS * self.accuracy, most)?;
            let (inner, cost) =
                self.lay_out(PerSide { targets: &nodes[..], sources: points[side.other()] }.seen_from(side));
            let cost = cost.plus(Estimate::new(0.0, WEIGHT_SECONDS * panels.work(), panels.bytes()));
            Some((Layout::Coarse { side, panels, inner: Box::new(inner) }, cost))
        })
    }

    /// The far corner, and the two strips that it leaves.
    fn with_corner(&self, points: PerSide<&[f64]>) -> Option<(Layout, Estimate)> {
        let shares = std::iter::successors(Some(CORNER), |share| Some(share * FURTHER));
        let (first, terms) = shares.take_while(|&share| share <= SMALLEST_CORNER).find_map(|share| {
            // Each side gives up the same share of its range, unless the other starts later anyway.
            let starts = points.map(|points| (points[0] / last(points)).max(share.sqrt()));
            let first = PerSide::from_fn(|side| {
                points[side]
                    .partition_point(|&point| point < last(points[side]) * share / starts[side.other()])
            });
            let terms = self
                .function
                .far_terms(PerSide::from_fn(|side| &points[side][first[side]..]), OF_TERMS * self.accuracy)?;
            (terms.gain <= LARGEST_GAIN).then_some((first, terms))
        })?;
        if first == PerSide::default() {
            return self.far(points, terms);
        }
        let (rows, columns) = (first.targets..points.targets.len(), first.sources..points.sources.len());
        let places =
            [(rows.clone(), columns.clone()), (0..rows.start, 0..columns.end), (rows, 0..columns.start)];
        let (mut parts, mut total) = (Vec::new(), Estimate::new(0.0, 0.0, 0));
        for place in places.map(|(targets, sources)| PerSide { targets, sources }) {
            let own = PerSide::from_fn(|side| &points[side][place[side].clone()]);
            if !own.targets.is_empty() && !own.sources.is_empty() {
                let (tile, cost) = self.lay_out(own);
                parts.push(Part { place, tile });
                total = total.plus(cost);
            }
        }
        Some((Layout::Parts(parts), total))
    }

    fn far(&self, points: PerSide<&[f64]>, FarTerms { count, gain }: FarTerms) -> Option<(Layout, Estimate)> {
        let (ranges, lens) = (points.map(|points| last(points) - points[0]), points.map(<[f64]>::len));
        let tolerance =
            (self.accuracy / gain).max(FINEST).max(ROUNDING * last(points.targets) * last(points.sources));
        let options = ibf_nufft::Options::new(tolerance);
        let options = if self.allows_single { options } else { options.precision(Precision::Double) };
        let nufft = ibf_nufft::Estimate::type3(
            lens.sources,
            lens.targets,
            &[ranges.targets * ranges.sources / TAU],
            &options,
        )
        .ok()?;
        let (in_steps, terms) = (cost::NUFFT_STEP / 1e-9, count as f64);
        // Each term has its factors, and an input and an output of the NUFFT.
        let bytes = terms * lens.points() * 32.0;
        let build = NUFFT_PLAN_SECONDS
            + in_steps * nufft.build_seconds()
            + lens.points() * self.function.seconds_per_entry();
        let apply = terms * (NUFFT_SECONDS + in_steps * nufft.apply_seconds()) + bytes * cost::STORED_BYTE;
        Some((
            Layout::Far { points: points.map(<[f64]>::to_vec), terms: count, options },
            Estimate::new(build, apply, (nufft.bytes() as f64 + bytes) as usize),
        ))
    }
}

fn last(points: &[f64]) -> f64 {
    points[points.len() - 1]
}
