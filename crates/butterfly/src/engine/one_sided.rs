//! A tile that interpolates on one side only: sums at the first level, then the walk.

use ibf_cpu::parallel;
use ibf_cpu::precision::power_of_two_near;
use ibf_kernel::{Problem, c64, timers};

use super::Context;
use super::group::Span;
use super::lanes::HOLE;
use super::octet::{LANES, Octet};
use super::scratch::Buffer;
use super::start::Start;
use super::vectors::Vectors;
use super::walk::{Sink, Site, Source, Walk};
use crate::Wing;

pub(crate) struct OneSided<O: Octet> {
    pub(super) walk: Walk<O>,
    /// One for each leaf of the walk.
    starts: Vec<Start>,
    /// The factor that brings the amplitude near 1.
    scale: f64,
}

/// A [`OneSided`] with any kind of octet.
pub(crate) trait InAnyPrecision: Send + Sync {
    /// The tile, seen from the side that is interpolated.
    fn problem(&self) -> &Problem;
    /// From the clustered side to the interpolated side if `forward`, and otherwise back.
    fn run(&self, forward: bool, context: Context<'_>, vectors: Vectors<'_, '_>);
}

/// The caller's values at the clustered points, in one apply.
pub(super) struct Clustered<'a, 'b> {
    context: Context<'a>,
    starts: &'a [Start],
    vectors: &'a Vectors<'a, 'b>,
}

impl<O: Octet> OneSided<O> {
    pub(crate) fn new(problem: Problem, wing: Wing, span: Span, typical_amplitude: f64) -> Self {
        let (walk, scale) = (Walk::new(problem, wing, span), power_of_two_near(typical_amplitude).recip());
        let (level, problem) = (&walk.wing.levels[0], &walk.problem);
        let starts = parallel::map(walk.root.leaves(), |lanes| Start::new(lanes, level, problem, scale));
        Self { starts, walk, scale }
    }

    pub(super) fn clustered<'a, 'b>(
        &'a self,
        context: Context<'a>,
        vectors: &'a Vectors<'a, 'b>,
    ) -> Clustered<'a, 'b> {
        Clustered { context, starts: &self.starts, vectors }
    }
}

impl<O: Octet> InAnyPrecision for OneSided<O> {
    fn problem(&self) -> &Problem {
        &self.walk.problem
    }

    fn run(&self, forward: bool, context: Context<'_>, mut vectors: Vectors<'_, '_>) {
        if O::NARROW {
            vectors.normalise(self.scale);
        }
        let clustered = self.clustered(context, &vectors);
        if forward {
            self.walk.forward(context, &clustered, &vectors);
        } else {
            self.walk.adjoint(context, &vectors, &clustered);
        }
    }
}

impl Clustered<'_, '_> {
    fn len(&self, leaf: usize) -> usize {
        self.context.vectors * self.starts[leaf].lanes.slots.len() / LANES
    }
}

impl<'a, O: Octet> Source<O> for Clustered<'a, '_> {
    type Leaf = Buffer<'a, O>;

    fn prepare(&self, leaf: usize) -> Buffer<'a, O> {
        let _timer = timers::start("apply: start");
        let (lanes, count) = (&self.starts[leaf].lanes, self.context.vectors);
        let mut values = self.context.pool.take(self.len(leaf));
        for vector in 0..count {
            let read = self.vectors.reader(vector);
            for (slots, block) in lanes.blocks().zip(values.chunks_exact_mut(count * lanes.octets)) {
                for (slots, octet) in
                    slots.as_chunks::<LANES>().0.iter().zip(&mut block[vector * lanes.octets..])
                {
                    let (mut re, mut im) = ([0.0; LANES], [0.0; LANES]);
                    // With no branch on holes, many reads that miss the cache are under way at once.
                    for lane in 0..LANES {
                        let filled = u32::from(slots[lane] != HOLE);
                        c64 { re: re[lane], im: im[lane] } =
                            read((slots[lane] * filled) as usize) * f64::from(filled);
                    }
                    *octet = O::from_parts(re, im);
                }
            }
        }
        values
    }

    fn fill(&self, values: &Buffer<'a, O>, site: Site<'_>, out: &mut [O]) {
        self.starts[site.leaf].forward(self.context, site, values, out);
    }
}

impl<'a, O: Octet> Sink<O> for Clustered<'a, '_> {
    type Total = Buffer<'a, O>;

    fn begin(&self, leaf: usize) -> Buffer<'a, O> {
        self.context.pool.zeros(self.len(leaf))
    }

    fn drain(&self, total: &mut Buffer<'a, O>, site: Site<'_>, values: &mut [O]) {
        self.starts[site.leaf].adjoint(self.context, site, values, total);
    }

    fn finish(&self, leaf: usize, totals: Vec<Buffer<'a, O>>) {
        let (lanes, count, totals) = (&self.starts[leaf].lanes, self.context.vectors, &totals);
        for vector in 0..count {
            let values = lanes.blocks().enumerate().flat_map(|(block, slots)| {
                let first = (block * count + vector) * lanes.octets;
                slots.iter().enumerate().filter(|(_, source)| **source != HOLE).map(move |(lane, &source)| {
                    (
                        source as usize,
                        totals.iter().map(|total| total[first + lane / LANES].lane(lane % LANES)).sum(),
                    )
                })
            });
            self.vectors.add_at(vector, values);
        }
    }
}
