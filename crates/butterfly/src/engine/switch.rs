//! A tile that switches sides, as in §2.2 of the paper: up one wing, through the kernel between the
//! two sets of nodes, and down the other. The adjoint is the same with the wings exchanged.

use std::sync::Mutex;

use ibf_kernel::{Side, c64};
use ibf_trees::CoordsBuf;

use super::lanes::HOLE;
use super::octet::{LANES, Octet};
use super::scratch::{Scratch, lock, with_scratch};
use super::wing::Walk;
use super::{Context, Vectors};

/// Applies the tile from the side of `from` to the side of `to`. `context` is that of `to`.
pub(crate) fn run(from: &Walk, to: &Walk, context: Context<'_>, vectors: &Vectors<'_, '_>) {
    let (level, count) = (&from.wing.levels[0], context.vectors);
    let (boxes, size) = (level.boxes.partition().len(), level.grid.size());
    // The paper's equivalent sources: for each box of `to`, an array `[box of from][vector][node]`.
    let equivalent: Vec<_> =
        (0..level.clusters.len()).map(|_| Mutex::new(vec![c64::ZERO; boxes * count * size])).collect();
    let store = |(): &mut (), (group, index): (usize, usize), _: &CoordsBuf, coefficients: &[Octet]| {
        for (cluster, first, lane, stride) in clusters(from, group, count) {
            let values = coefficients[first..].iter().step_by(stride).map(|octet| octet.lane(lane));
            lock(&equivalent[cluster])[index * count * size..][..count * size]
                .iter_mut()
                .zip(values)
                .for_each(|(out, value)| *out = value);
        }
    };
    from.adjoint(
        Context { problem: &from.problem, ..context },
        |point, vector| vectors.read(point, vector),
        |_| (),
        store,
        |_, _| (),
    );

    let equivalent: Vec<Vec<c64>> =
        equivalent.iter().map(|values| std::mem::take(&mut *lock(values))).collect();
    let sources = level.nodes(0..boxes);
    let fill = |(): &(), (group, index): (usize, usize), nodes: &CoordsBuf, coefficients: &mut [Octet]| {
        let nodes = nodes.view();
        coefficients.fill(Octet::default());
        with_scratch(|Scratch { factors, amplitudes, .. }| {
            for (cluster, first, lane, stride) in clusters(to, group, count) {
                let (re, im) = factors.take(2 * nodes.len() * size).split_at_mut(nodes.len() * size);
                let sources = sources.view().slice(cluster * size..(cluster + 1) * size);
                context.problem.entries(
                    nodes,
                    sources,
                    Side::Sources,
                    context.accuracy,
                    (re, im),
                    amplitudes,
                );
                let mut outputs = coefficients[first..].iter_mut().step_by(stride);
                for values in equivalent[index][cluster * count * size..][..count * size].chunks_exact(size) {
                    for ((re, im), out) in re.chunks_exact(size).zip(im.chunks_exact(size)).zip(&mut outputs)
                    {
                        out.set_lane(
                            lane,
                            re.iter()
                                .zip(im)
                                .zip(values)
                                .map(|((&re, &im), value)| c64::new(re, im) * value)
                                .sum(),
                        );
                    }
                }
            }
        });
    };
    to.forward(context, |_| (), fill, |points, values| vectors.add(points, values));
}

/// Each first-level cluster of a group, with its first octet, its lane, and the step between its rows.
fn clusters(walk: &Walk, group: usize, vectors: usize) -> impl Iterator<Item = (usize, usize, usize, usize)> {
    let (lanes, rows) = (&walk.groups[group].span.lanes, vectors * walk.wing.levels[0].grid.size());
    lanes.slots.iter().enumerate().filter(|(_, cluster)| **cluster != HOLE).map(move |(slot, &cluster)| {
        let (block, lane) = (slot / lanes.width(), slot % lanes.width());
        (cluster as usize, block * rows * lanes.octets + lane / LANES, lane % LANES, lanes.octets)
    })
}
