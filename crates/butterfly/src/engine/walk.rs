//! The walk through the levels of one wing, depth first within each [`Group`].

use std::sync::{Mutex, PoisonError};

use ibf_chebyshev::Part;
use ibf_cpu::parallel;
use ibf_kernel::{Problem, c64};
use ibf_trees::{Coords, Partition};

use super::Context;
use super::end::{End, Run};
use super::group::{Below, Group, Span};
use super::lanes::Lanes;
use super::octet::{LANES, Octet};
use super::scratch::{Buffer, lock};
use super::step::Step;
use super::transfer::Transfer;
use super::vectors::Vectors;
use crate::Wing;

/// With fewer octets than this in a box, its children are not worth another thread.
const LEAST_SHARED: usize = 256;
/// In the adjoint, the first level's boxes are shared among at most this many tasks per leaf.
pub(super) const SHARES: usize = 8;

/// A wing made ready to run, seen from its own side: its boxes hold the targets of `problem`.
pub(crate) struct Walk<O: Octet> {
    pub(crate) problem: Problem,
    pub(crate) wing: Wing,
    /// For each level but the last, the children of its boxes and the transfer to them.
    links: Vec<(Partition, Transfer<O>)>,
    pub(crate) root: Group,
    end: End,
}

/// One box of the first level, with the clusters of one leaf.
#[derive(Clone, Copy)]
pub(crate) struct Site<'a> {
    pub(crate) leaf: usize,
    /// The number of the box, and its nodes.
    pub(crate) index: usize,
    pub(crate) nodes: Coords<'a>,
    /// The centre of the cluster in each lane.
    pub(crate) centres: Coords<'a>,
}

/// Gives the first level its coefficients: each cluster's own sum at the nodes of each box, less the phase of its centre.
pub(crate) trait Source<O>: Sync {
    /// What all boxes of one leaf share.
    type Leaf: Sync;

    fn prepare(&self, leaf: usize) -> Self::Leaf;
    fn fill(&self, prepared: &Self::Leaf, site: Site<'_>, out: &mut [O]);
}

/// The adjoint of a [`Source`]. The boxes are taken in a few shares.
pub(crate) trait Sink<O>: Sync {
    /// The total of one share.
    type Total: Send;

    fn begin(&self, leaf: usize) -> Self::Total;
    /// It may overwrite `values`.
    fn drain(&self, total: &mut Self::Total, site: Site<'_>, values: &mut [O]);
    /// Takes the totals in order.
    fn finish(&self, leaf: usize, totals: Vec<Self::Total>);
}

impl<O: Octet> Walk<O> {
    pub(crate) fn new(problem: Problem, wing: Wing, span: Span) -> Self {
        let (levels, last) = (&wing.levels, wing.levels.len() - 1);
        let link = |index: usize| {
            (
                levels[index].boxes.partition().children(levels[index + 1].boxes.partition()),
                Transfer::new(&wing, index + 1),
            )
        };
        let (root, lanes) = Group::root(&wing, span);
        let end = End::new(&lanes, &levels[last], problem.targets().coords());
        Self { links: (0..last).map(link).collect(), root, end, problem, wing }
    }

    /// From `source` to the output at the targets.
    pub(crate) fn forward(&self, context: Context<'_>, source: &impl Source<O>, vectors: &Vectors<'_, '_>) {
        self.produce(context, &self.root, source, &|index, coefficients| {
            self.write_targets(context, self.end.whole_box(index), &coefficients, vectors);
        });
    }

    /// From the input at the targets to `sink`.
    pub(crate) fn adjoint(&self, context: Context<'_>, vectors: &Vectors<'_, '_>, sink: &impl Sink<O>) {
        self.consume(context, &self.root, sink, &|index| {
            self.read_targets(context, self.end.whole_box(index), vectors)
        });
    }

    fn write_targets(
        &self,
        context: Context<'_>,
        run: Run<'_>,
        coefficients: &[O],
        vectors: &Vectors<'_, '_>,
    ) {
        if let Some([first, second]) = run.halves() {
            let write = |half| self.write_targets(context, half, coefficients, vectors);
            parallel::join(|| write(first), || write(second));
            return;
        }
        let mut values = vec![c64::ZERO; context.vectors * run.targets().len()];
        self.end.forward(context, &self.wing.levels[self.root.levels.end], run, coefficients, &mut values);
        vectors.add(run.targets(), &values);
    }

    /// The adjoint of [`Walk::write_targets`]. Adding halves keeps the rounding of a full box small.
    fn read_targets<'a>(
        &self,
        context: Context<'a>,
        run: Run<'_>,
        vectors: &Vectors<'_, '_>,
    ) -> Buffer<'a, O> {
        if let Some([first, second]) = run.halves() {
            let read = |half| self.read_targets(context, half, vectors);
            let (mut sum, more) = parallel::join(|| read(first), || read(second));
            sum.iter_mut().zip(more.iter()).for_each(|(sum, more)| sum.add(more));
            return sum;
        }
        let last = &self.wing.levels[self.root.levels.end];
        let mut values = Vec::with_capacity(context.vectors * run.targets().len());
        for vector in 0..context.vectors {
            values.extend(run.targets().map(vectors.reader(vector)));
        }
        let mut coefficients =
            context.pool.zeros(context.vectors * last.grid.size() * self.end.lanes() / LANES);
        self.end.adjoint(context, last, run, &values, &mut coefficients);
        coefficients
    }

    /// Hands `store` the coefficients of each box on the last level of `group`.
    pub(super) fn produce<'a, S: Source<O>>(
        &self,
        context: Context<'a>,
        group: &Group,
        source: &S,
        store: &(dyn Fn(usize, Buffer<'a, O>) + Sync),
    ) {
        let (first, level) = (group.levels.start, &self.wing.levels[group.levels.start]);
        let (boxes, len) = (0..level.boxes.partition().len(), self.len(context, first, &group.lanes));
        match &group.below {
            Below::Leaf(leaf, centres) => {
                let prepared = source.prepare(*leaf);
                parallel::for_each(boxes, |index| {
                    let (nodes, mut values) = (level.nodes(index..index + 1), context.pool.take(len));
                    let site = Site { leaf: *leaf, index, nodes: nodes.view(), centres: centres.view() };
                    source.fill(&prepared, site, &mut values);
                    self.descend(context, group, (first, index), values, store);
                });
            }
            Below::Groups(groups) => {
                let whole: Vec<_> = boxes.map(|_| Mutex::new(context.pool.take(len))).collect();
                parallel::for_each(groups.iter().enumerate(), |(number, group)| {
                    self.produce(context, group, source, &|index, block| {
                        lock(&whole[index])[number * block.len()..][..block.len()].copy_from_slice(&block);
                    });
                });
                parallel::for_each(whole.into_iter().enumerate(), |(index, values)| {
                    let values = values.into_inner().unwrap_or_else(PoisonError::into_inner);
                    self.descend(context, group, (first, index), values, store);
                });
            }
        }
    }

    /// The adjoint of [`Walk::produce`].
    pub(super) fn consume<'a, S: Sink<O>>(
        &self,
        context: Context<'a>,
        group: &Group,
        sink: &S,
        load: &(dyn Fn(usize) -> Buffer<'a, O> + Sync),
    ) {
        let (first, level) = (group.levels.start, &self.wing.levels[group.levels.start]);
        let (count, values) =
            (level.boxes.partition().len(), |index| self.ascend(context, group, (first, index), load));
        match &group.below {
            Below::Leaf(leaf, centres) => {
                let per_share = count.div_ceil(SHARES);
                let share = |first: usize| {
                    let mut total = sink.begin(*leaf);
                    for index in first..count.min(first + per_share) {
                        let (nodes, mut values) = (level.nodes(index..index + 1), values(index));
                        let site = Site { leaf: *leaf, index, nodes: nodes.view(), centres: centres.view() };
                        sink.drain(&mut total, site, &mut values);
                    }
                    total
                };
                sink.finish(*leaf, parallel::map((0..count).step_by(per_share), share));
            }
            Below::Groups(groups) => {
                let whole = parallel::map(0..count, values);
                let len = whole[0].len() / groups.len();
                parallel::for_each(groups.iter().enumerate(), |(number, group)| {
                    self.consume(context, group, sink, &|index| {
                        let mut block = context.pool.take(len);
                        block.copy_from_slice(&whole[index][number * len..][..len]);
                        block
                    });
                });
            }
        }
    }

    pub(super) fn len(&self, context: Context<'_>, level: usize, lanes: &Lanes) -> usize {
        context.vectors * self.wing.levels[level].grid.size() * lanes.slots.len() / LANES
    }

    /// The step out of box `index` of `level`, and the index of its lower and its upper child.
    fn step<'a, 'b>(
        &'b self,
        context: Context<'a>,
        group: &'b Group,
        (level, index): (usize, usize),
    ) -> (Step<'a, 'b, O>, [usize; 2]) {
        let (children, transfer) = (self.links[level].0.range(index), &self.links[level].1);
        let upper_only = self
            .wing
            .split(level + 1)
            .is_some_and(|axis| self.wing.part(level + 1, children.start, axis) == Part::Upper);
        let first = usize::from(upper_only) * transfer.orders.1;
        let places = first..first + children.len() * transfer.orders.1;
        let (merge, nodes) = (
            &group.merges[level - group.levels.start],
            transfer.nodes(&self.wing.levels[level + 1], children.clone()),
        );
        (Step { context, transfer, merge, nodes, places }, [children.start, children.end - 1])
    }

    fn descend<'a>(
        &self,
        context: Context<'a>,
        group: &Group,
        (level, index): (usize, usize),
        coefficients: Buffer<'a, O>,
        leaf: &(dyn Fn(usize, Buffer<'a, O>) + Sync),
    ) {
        if level == group.levels.end {
            return leaf(index, coefficients);
        }
        let (step, children) = self.step(context, group, (level, index));
        let [lower, upper] = step.forward(self.wing.levels[level].grid.size(), coefficients);
        drop(step);
        let visit = |half: usize, child: Option<Buffer<'a, O>>| {
            child.map(|child| self.descend(context, group, (level + 1, children[half]), child, leaf))
        };
        self.both(level, || visit(0, lower), || visit(1, upper));
    }

    fn ascend<'a>(
        &self,
        context: Context<'a>,
        group: &Group,
        (level, index): (usize, usize),
        leaf: &(dyn Fn(usize) -> Buffer<'a, O> + Sync),
    ) -> Buffer<'a, O> {
        if level == group.levels.end {
            return leaf(index);
        }
        let (step, children) = self.step(context, group, (level, index));
        let visit = |half: usize| {
            step.has(half).then(|| self.ascend(context, group, (level + 1, children[half]), leaf))
        };
        step.adjoint(self.wing.levels[level].grid.size(), self.both(level, || visit(0), || visit(1)))
    }

    /// Visits the two children of a box on `level`.
    fn both<T: Send>(
        &self,
        level: usize,
        lower: impl FnOnce() -> T + Send,
        upper: impl FnOnce() -> T + Send,
    ) -> [T; 2] {
        let level = &self.wing.levels[level];
        let octets = level.grid.size() * level.clusters.len() / LANES
            + self.problem.targets().len() / level.boxes.partition().len();
        if octets < LEAST_SHARED { [lower(), upper()] } else { parallel::join(lower, upper).into() }
    }
}
