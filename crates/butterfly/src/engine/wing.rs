//! The walk through the levels of one wing.
//!
//! Up to a middle level, groups of clusters are independent; from there on, boxes are. Each is walked
//! depth first, so that only the middle level ever exists whole and the rest stays in the cache.

use std::ops::Range;
use std::sync::Mutex;

use ibf_chebyshev::Part;
use ibf_kernel::{Direction, Problem, c64};
use ibf_trees::{CoordsBuf, Partition};
use rayon::prelude::*;

use super::Context;
use super::end::End;
use super::lanes::{Lanes, MAX_OCTETS, points};
use super::octet::{LANES, Octet};
use super::scratch::{Buffer, lock};
use super::start::demodulate;
use super::step::{Merge, Step};
use super::transfer::Transfer;
use crate::Wing;

/// With fewer octets than this in a box, its children are not worth another thread.
const LEAST_SHARED: usize = 256;
/// The first level's boxes are shared among at most this many tasks per group.
const SHARES: usize = 8;

/// A wing made ready to run, seen from its own side: its boxes hold the targets of `problem`.
pub(crate) struct Walk {
    pub(crate) problem: Problem,
    pub(crate) wing: Wing,
    /// For each level but the last, the children of its boxes and the transfer to them.
    links: Vec<(Partition, Transfer)>,
    pub(crate) groups: Vec<Group>,
    /// From the middle level to the last, with all clusters.
    trunk: Span,
    end: End,
}

/// One block of the middle level's clusters, with all that merges into it.
pub(crate) struct Group {
    pub(crate) span: Span,
    centres: CoordsBuf,
}

/// Consecutive levels, on some of the clusters.
pub(crate) struct Span {
    levels: Range<usize>,
    /// The lanes on its first level.
    pub(crate) lanes: Lanes,
    merges: Vec<Merge>,
}

impl Span {
    /// The steps out of each of `levels` that end in `lanes`.
    fn new(wing: &Wing, members: &[Partition], levels: Range<usize>, mut lanes: Lanes) -> Self {
        let mut merges = Vec::new();
        for level in levels.clone().rev() {
            let pair = (&wing.levels[level], &wing.levels[level + 1]);
            let merge;
            (merge, lanes) =
                Merge::new(&lanes, pair, |c| members[level + 1].range(c), |c| members[level].range(c));
            merges.push(merge);
        }
        merges.reverse();
        Self { levels, lanes, merges }
    }
}

/// The level at which the work turns from groups of clusters to boxes: where both are many.
pub(crate) fn middle(wing: &Wing) -> usize {
    let tasks = |level: &crate::Level| {
        level.boxes.partition().len().min(level.clusters.len().div_ceil(MAX_OCTETS * LANES))
    };
    let size =
        |level: &crate::Level| level.boxes.partition().len() * level.clusters.len() * level.grid.size();
    (0..wing.levels.len())
        .min_by_key(|&index| (std::cmp::Reverse(tasks(&wing.levels[index])), size(&wing.levels[index])))
        .unwrap_or(0)
}

impl Walk {
    pub(crate) fn new(problem: Problem, wing: Wing) -> Self {
        let (levels, middle) = (&wing.levels, middle(&wing));
        let last = levels.len() - 1;
        let link = |index: usize| {
            (
                levels[index].boxes.partition().children(levels[index + 1].boxes.partition()),
                Transfer::new(&wing, index + 1),
            )
        };
        // What each cluster is made of: sources on the first level, and then clusters.
        let merged = levels.windows(2).map(|pair| pair[1].clusters.children(&pair[0].clusters));
        let members: Vec<Partition> = std::iter::once(levels[0].clusters.clone()).chain(merged).collect();
        let lanes =
            Lanes::packed(0..levels[last].clusters.len() as u32, |cluster| members[last].range(cluster));
        let end = End::new(&lanes, &levels[last], problem.targets().coords());
        let trunk = Span::new(&wing, &members, middle..last, lanes);
        let group = |slots: &[u32]| {
            let span = Span::new(
                &wing,
                &members,
                0..middle,
                Lanes { slots: slots.to_vec(), octets: trunk.lanes.octets },
            );
            Group {
                centres: points(
                    std::iter::once((&span.lanes.slots[..], levels[0].centres())),
                    problem.sources().dim(),
                ),
                span,
            }
        };
        let groups = trunk.lanes.slots.par_chunks(trunk.lanes.width()).map(group).collect();
        Self { links: (0..last).map(link).collect(), groups, trunk, end, problem, wing }
    }

    /// From values at the first level's nodes to the targets.
    ///
    /// `fill(group, box, nodes, out)` writes each cluster's own sum at the nodes of a box.
    /// `emit(targets, values)` takes the result of a box, as `[vector][target]`.
    pub(crate) fn forward<T: Sync>(
        &self,
        context: Context<'_>,
        prepare: impl Fn(usize) -> T + Sync,
        fill: impl Fn(&T, (usize, usize), &CoordsBuf, &mut [Octet]) + Sync,
        emit: impl Fn(Range<usize>, &[c64]) + Sync,
    ) {
        let (levels, middle) = (&self.wing.levels, self.trunk.levels.start);
        let block_len = self.len(context, middle, &self.trunk.lanes) / self.groups.len();
        let exchange: Vec<_> = (0..levels[middle].boxes.partition().len())
            .into_par_iter()
            .map(|_| Mutex::new(context.pool.take(block_len * self.groups.len())))
            .collect();
        self.groups.par_iter().enumerate().for_each(|(number, group)| {
            let prepared = prepare(number);
            let store = |index: usize, block: Buffer<'_>| {
                lock(&exchange[index])[number * block_len..][..block_len].copy_from_slice(&block)
            };
            (0..levels[0].boxes.partition().len()).into_par_iter().for_each(|index| {
                let (nodes, mut coefficients) = (
                    levels[0].nodes(index..index + 1),
                    context.pool.take(self.len(context, 0, &group.span.lanes)),
                );
                fill(&prepared, (number, index), &nodes, &mut coefficients);
                demodulate(
                    context,
                    Direction::Forward,
                    nodes.view(),
                    group.centres.view(),
                    group.span.lanes.octets,
                    &mut coefficients,
                );
                self.descend(context, &group.span, (0, index), coefficients, &store);
            });
        });
        let last = &levels[levels.len() - 1];
        let finish = |index: usize, coefficients: Buffer<'_>| {
            let targets = last.boxes.partition().range(index);
            let mut values = vec![c64::ZERO; context.vectors * targets.len()];
            self.end.forward(context, last, index, &coefficients, &mut values);
            emit(targets, &values);
        };
        exchange.into_par_iter().enumerate().for_each(|(index, coefficients)| {
            let coefficients = coefficients.into_inner().unwrap_or_else(std::sync::PoisonError::into_inner);
            self.descend(context, &self.trunk, (middle, index), coefficients, &finish);
        });
    }

    /// The adjoint of [`Walk::forward`].
    ///
    /// `read(target, vector)` gives the input. The first level's boxes are taken in a few runs, and
    /// `drain` adds each box's values to its run's `begin(group)`; `finish` takes the runs in order.
    pub(crate) fn adjoint<'a, T: Send>(
        &self,
        context: Context<'a>,
        read: impl Fn(usize, usize) -> c64 + Sync,
        begin: impl Fn(usize) -> T + Sync,
        drain: impl Fn(&mut T, (usize, usize), &CoordsBuf, &[Octet]) + Sync,
        finish: impl Fn(usize, Vec<T>) + Sync,
    ) {
        let (levels, middle) = (&self.wing.levels, self.trunk.levels.start);
        let last = &levels[levels.len() - 1];
        let spread = |index: usize| {
            let targets = last.boxes.partition().range(index);
            let mut values = Vec::with_capacity(context.vectors * targets.len());
            (0..context.vectors)
                .for_each(|vector| values.extend(targets.clone().map(|target| read(target, vector))));
            let mut coefficients =
                context.pool.zeros(context.vectors * last.grid.size() * self.end.lanes() / LANES);
            self.end.adjoint(context, last, index, &values, &mut coefficients);
            coefficients
        };
        let boxes = (0..levels[middle].boxes.partition().len()).into_par_iter();
        let exchange: Vec<_> =
            boxes.map(|index| self.ascend(context, &self.trunk, (middle, index), &spread)).collect();
        let (block_len, first_boxes) =
            (exchange[0].len() / self.groups.len(), levels[0].boxes.partition().len());
        self.groups.par_iter().enumerate().for_each(|(number, group)| {
            let load = |index: usize| {
                let mut block = context.pool.take(block_len);
                block.copy_from_slice(&exchange[index][number * block_len..][..block_len]);
                block
            };
            let run = |boxes: Vec<usize>| {
                let mut total = begin(number);
                for index in boxes {
                    let (nodes, mut coefficients) = (
                        levels[0].nodes(index..index + 1),
                        self.ascend(context, &group.span, (0, index), &load),
                    );
                    demodulate(
                        context,
                        Direction::Adjoint,
                        nodes.view(),
                        group.centres.view(),
                        group.span.lanes.octets,
                        &mut coefficients,
                    );
                    drain(&mut total, (number, index), &nodes, &coefficients);
                }
                total
            };
            finish(
                number,
                (0..first_boxes).into_par_iter().chunks(first_boxes.div_ceil(SHARES)).map(run).collect(),
            );
        });
    }

    fn len(&self, context: Context<'_>, level: usize, lanes: &Lanes) -> usize {
        context.vectors * self.wing.levels[level].grid.size() * lanes.slots.len() / LANES
    }

    /// The step out of box `index` of `level`, and the index of its lower and its upper child.
    fn step<'a, 'b>(
        &'b self,
        context: Context<'a>,
        span: &'b Span,
        (level, index): (usize, usize),
    ) -> (Step<'a, 'b>, [usize; 2]) {
        let (children, transfer) = (self.links[level].0.range(index), &self.links[level].1);
        let upper_only = self
            .wing
            .split(level + 1)
            .is_some_and(|axis| self.wing.part(level + 1, children.start, axis) == Part::Upper);
        let first = usize::from(upper_only) * transfer.orders.1;
        let places = first..first + children.len() * transfer.orders.1;
        let (merge, nodes) = (
            &span.merges[level - span.levels.start],
            transfer.nodes(&self.wing.levels[level + 1], children.clone()),
        );
        (Step { context, transfer, merge, nodes, places }, [children.start, children.end - 1])
    }

    fn descend<'a>(
        &self,
        context: Context<'a>,
        span: &Span,
        (level, index): (usize, usize),
        coefficients: Buffer<'a>,
        leaf: &(dyn Fn(usize, Buffer<'a>) + Sync),
    ) {
        if level == span.levels.end {
            return leaf(index, coefficients);
        }
        let (step, children) = self.step(context, span, (level, index));
        let [lower, upper] = step.forward(self.wing.levels[level].grid.size(), coefficients);
        drop(step);
        let visit = |half: usize, child: Option<Buffer<'a>>| {
            child.map(|child| self.descend(context, span, (level + 1, children[half]), child, leaf))
        };
        self.both(level, || visit(0, lower), || visit(1, upper));
    }

    fn ascend<'a>(
        &self,
        context: Context<'a>,
        span: &Span,
        (level, index): (usize, usize),
        leaf: &(dyn Fn(usize) -> Buffer<'a> + Sync),
    ) -> Buffer<'a> {
        if level == span.levels.end {
            return leaf(index);
        }
        let (step, children) = self.step(context, span, (level, index));
        let visit = |half: usize| {
            step.has(half).then(|| self.ascend(context, span, (level + 1, children[half]), leaf))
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
        if octets < LEAST_SHARED { [lower(), upper()] } else { rayon::join(lower, upper).into() }
    }
}
