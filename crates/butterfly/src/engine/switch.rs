//! A tile that switches sides, as in §2.2 of the paper: up one wing, through the kernel between the
//! two sets of nodes, and down the other. The adjoint is the same with the wings exchanged.

use std::sync::Mutex;

use ibf_kernel::{Direction, PerSide, Problem, Side, c64};
use ibf_trees::CoordsBuf;

use super::Context;
use super::centring::demodulate;
use super::lanes::Lanes;
use super::octet::Octet;
use super::scratch::{lock, with_scratch};
use super::vectors::Vectors;
use super::walk::{Sink, Site, Source, Walk};

/// The walks of both wings.
pub(crate) trait Switch: Send + Sync {
    /// The tile, seen from `side`.
    fn problem(&self, side: Side) -> &Problem;
    /// Applies the tile towards the side that is `written`, whose `context` this is.
    fn run(&self, written: Side, context: Context<'_>, vectors: &Vectors<'_, '_>);
}

impl<O: Octet> Switch for PerSide<Walk<O>> {
    fn problem(&self, side: Side) -> &Problem {
        &self[side].problem
    }

    fn run(&self, written: Side, context: Context<'_>, vectors: &Vectors<'_, '_>) {
        let (from, to) = (&self[written.other()], &self[written]);
        let level = &from.wing.levels[0];
        let (boxes, size) = (level.boxes.partition().len(), level.grid.size());
        let zeros = |_| Mutex::new(vec![c64::ZERO; boxes * context.vectors * size]);
        let up = Up {
            context: Context { problem: &from.problem, ..context },
            leaves: from.root.leaves(),
            rows: context.vectors * size,
            equivalent: (0..level.clusters.len()).map(zeros).collect(),
        };
        from.adjoint(up.context, vectors, &up);
        let equivalent = up.equivalent.iter().map(|values| std::mem::take(&mut *lock(values))).collect();
        let down =
            Down { context, leaves: to.root.leaves(), equivalent, sources: level.nodes(0..boxes), size };
        to.forward(context, &down, vectors);
    }
}

/// Collects the paper's equivalent sources.
struct Up<'a> {
    context: Context<'a>,
    leaves: Vec<&'a Lanes>,
    /// The vectors times the nodes of a box.
    rows: usize,
    /// For each box of the other wing, an array `[box of this one][vector][node]`.
    equivalent: Vec<Mutex<Vec<c64>>>,
}

impl<O: Octet> Sink<O> for Up<'_> {
    type Total = ();

    fn begin(&self, _: usize) {}

    fn drain(&self, (): &mut (), site: Site<'_>, coefficients: &mut [O]) {
        let (Site { index, .. }, lanes) = (site, self.leaves[site.leaf]);
        demodulate(self.context, Direction::Adjoint, site, lanes.octets, coefficients);
        for (cluster, first, lane) in lanes.places(self.rows) {
            let values = coefficients[first..].iter().step_by(lanes.octets).map(|octet| octet.lane(lane));
            let mut equivalent = lock(&self.equivalent[cluster]);
            equivalent[index * self.rows..][..self.rows]
                .iter_mut()
                .zip(values)
                .for_each(|(out, value)| *out = value);
        }
    }

    fn finish(&self, _: usize, _: Vec<()>) {}
}

/// Sums the equivalent sources at the nodes of the other wing.
struct Down<'a> {
    context: Context<'a>,
    leaves: Vec<&'a Lanes>,
    equivalent: Vec<Vec<c64>>,
    /// Their places, `size` for each box.
    sources: CoordsBuf,
    size: usize,
}

impl<O: Octet> Source<O> for Down<'_> {
    type Leaf = ();

    fn prepare(&self, _: usize) {}

    fn fill(&self, (): &(), site: Site<'_>, coefficients: &mut [O]) {
        let Site { leaf, index, nodes, .. } = site;
        let (Context { problem, accuracy, vectors, .. }, lanes, size) =
            (self.context, self.leaves[leaf], self.size);
        let (pairs, amplitudes) = (nodes.len() * size, &mut Vec::new());
        coefficients.fill(O::default());
        with_scratch(|scratch| {
            for (cluster, first, lane) in lanes.places(vectors * nodes.len()) {
                let (re, im) = scratch.phases.turns.take(2 * pairs).split_at_mut(pairs);
                let sources = self.sources.view().slice(cluster * size..(cluster + 1) * size);
                problem.entries(nodes, sources, Side::Sources, accuracy, (re, im), amplitudes);
                let mut outputs = coefficients[first..].iter_mut().step_by(lanes.octets);
                for values in
                    self.equivalent[index][cluster * vectors * size..][..vectors * size].chunks_exact(size)
                {
                    for ((re, im), out) in re.chunks_exact(size).zip(im.chunks_exact(size)).zip(&mut outputs)
                    {
                        let terms = re.iter().zip(im).zip(values);
                        out.set_lane(lane, terms.map(|((&re, &im), value)| c64::new(re, im) * value).sum());
                    }
                }
            }
        });
        demodulate(self.context, Direction::Forward, site, lanes.octets, coefficients);
    }
}
