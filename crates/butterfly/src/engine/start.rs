//! The first level: `v_AB(g) = exp(−2πi Φ(g, c_B)) Σ_{ξ ∈ B} K(g, ξ) · input(ξ)` at the nodes `g` of A.

use std::ops::Range;

use ibf_cpu::parallel;
use ibf_kernel::{Direction, Problem, c64, timers};
use ibf_trees::{Coords, CoordsBuf};

use super::centring::demodulate;
use super::expanded::{Rounded, with_rounded};
use super::lanes::{Lanes, points, without_holes};
use super::linear::LinearAxis;
use super::members::{Rows, arrange};
use super::octet::{LANES, Octet};
use super::row_sums::Sums;
use super::scratch::{Scratch, with_scratch};
use super::surplus::SurplusSums;
use super::walk::Site;
use super::{Context, PAIRS, split_blocks};
use crate::Level;

/// The sources that meet a run of nodes at a time.
pub(super) const SOURCES: usize = 256;

/// Rounded phases cost nothing to call, so only as many are taken at a time as stay in the first-level cache.
const ROUNDED_PAIRS: usize = 2048;

/// The sources of some clusters, in [rows](super::members). Their values form an array `[row][vector][octet]`.
pub(crate) struct Start {
    pub(crate) lanes: Lanes,
    blocks: Vec<Rows>,
    sources: CoordsBuf,
    /// The factor on the amplitude.
    scale: f64,
    linear: Option<LinearAxis>,
}

/// The kernel between some rows of one block and some nodes.
struct Entries<'a, O> {
    /// An array `[node][row][octet]`.
    values: &'a [O],
    /// Counted within the block.
    rows: Range<usize>,
    nodes: Range<usize>,
}

impl Start {
    pub(crate) fn new(clusters: &Lanes, level: &Level, problem: &Problem, scale: f64) -> Self {
        let sources = problem.sources().coords();
        let (lanes, blocks) = arrange(clusters, &level.clusters);
        let width = lanes.width();
        let of_block =
            |rows: &Rows| without_holes(&lanes.slots[rows.all.start * width..rows.all.end * width], width);
        let filled: Vec<u32> = blocks.iter().flat_map(of_block).collect();
        let sources = points(std::iter::once((&filled[..], sources)), sources.dim());
        let linear = LinearAxis::straightest(problem, level, sources.view());
        Self { lanes, blocks, sources, scale, linear }
    }

    /// Overwrites `coefficients` with those of `site`.
    pub(crate) fn forward<O: Octet>(
        &self,
        context: Context<'_>,
        site: Site<'_>,
        values: &[O],
        coefficients: &mut [O],
    ) {
        let _timer = timers::start("apply: start");
        let row = context.vectors * self.lanes.octets;
        parallel::for_each(
            coefficients.chunks_mut(row * site.nodes.len()).enumerate(),
            |(number, output)| {
                let block = self.block(context, Direction::Forward, site, number);
                let input = &values[block.rows.all.start * row..];
                output.fill(O::default());
                block.prepared::<O>(|rounded| {
                    if rounded.is_none() {
                        block.common_rows(None, input, output);
                    }
                    if rounded.is_none() || !block.rows.surpluses.is_empty() {
                        block.surpluses(input, output);
                        demodulate(context, Direction::Forward, block.site, self.lanes.octets, output);
                    }
                    if rounded.is_some() {
                        block.common_rows(rounded, input, output);
                    }
                });
            },
        );
    }

    /// Adds the adjoint of [`Start::forward`] to `values`, and spoils `coefficients`.
    pub(crate) fn adjoint<O: Octet>(
        &self,
        context: Context<'_>,
        site: Site<'_>,
        coefficients: &mut [O],
        values: &mut [O],
    ) {
        let _timer = timers::start("apply: start");
        let row = context.vectors * self.lanes.octets;
        let outputs = split_blocks(values, self.blocks.iter().map(|rows| &rows.all), row);
        let inputs = coefficients.chunks_mut(row * site.nodes.len());
        parallel::for_each(outputs.into_iter().zip(inputs).enumerate(), |(number, (output, input))| {
            let block = self.block(context, Direction::Adjoint, site, number);
            block.prepared::<O>(|rounded| {
                if rounded.is_some() {
                    block.common_rows(rounded, input, output);
                }
                if rounded.is_none() || !block.rows.surpluses.is_empty() {
                    demodulate(context, Direction::Adjoint, block.site, self.lanes.octets, input);
                    block.surpluses(input, output);
                }
                if rounded.is_none() {
                    block.common_rows(None, input, output);
                }
            });
        });
    }

    fn block<'a>(
        &'a self,
        context: Context<'a>,
        direction: Direction,
        site: Site<'a>,
        number: usize,
    ) -> Block<'a> {
        let (rows, width) = (&self.blocks[number], self.lanes.width());
        Block {
            context,
            direction,
            site: Site { centres: site.centres.slice(number * width..(number + 1) * width), ..site },
            rows,
            sources: self.sources.view().slice(rows.all.start * width..rows.all.end * width),
            octets: self.lanes.octets,
            scale: self.scale,
            linear: self.linear.as_ref().filter(|axis| axis.is_straight(context.accuracy)),
        }
    }
}

/// The sums of one block of clusters. They are added to an output: at the nodes, or for the adjoint at the sources.
struct Block<'a> {
    context: Context<'a>,
    direction: Direction,
    /// With the centres of this block alone.
    site: Site<'a>,
    rows: &'a Rows,
    sources: Coords<'a>,
    octets: usize,
    scale: f64,
    linear: Option<&'a LinearAxis>,
}

impl Block<'_> {
    /// Hands `work` the rounded phases of the common rows, if there are such. The centres' phases are already out of those.
    fn prepared<O: Octet>(&self, work: impl FnOnce(Option<&Rounded<'_>>)) {
        let sources = [self.sources.slice(0..self.rows.common * self.octets * LANES), self.site.centres];
        with_rounded::<O>(self.context, self.site.nodes, &sources, self.octets, work);
    }

    /// Where the input and the output of one vector begin, for some entries.
    fn starts<O>(&self, entries: &Entries<'_, O>, vector: usize) -> (usize, usize) {
        let at_nodes = (vector * self.site.nodes.len() + entries.nodes.start) * self.octets;
        let at_sources = (entries.rows.start * self.context.vectors + vector) * self.octets;
        if self.direction == Direction::Forward { (at_sources, at_nodes) } else { (at_nodes, at_sources) }
    }

    fn common_rows<O: Octet>(&self, rounded: Option<&Rounded<'_>>, input: &[O], output: &mut [O]) {
        let Some(axis) = self.linear.filter(|_| rounded.is_none()) else {
            return self.entry_by_entry(0..self.rows.common, rounded, input, output);
        };
        let (lines, width) = (axis.lines(self.context, self.site.nodes, self.octets), self.octets * LANES);
        for (first, sources) in
            self.sources.slice(0..self.rows.common * width).chunks(SOURCES / width * width)
        {
            let rows = first / width..(first + sources.len()) / width;
            let at_sources = rows.start * self.context.vectors * self.octets;
            let is_done = match self.direction {
                Direction::Forward => lines.sum(self.direction, sources, &input[at_sources..], output),
                Direction::Adjoint => lines.sum(self.direction, sources, input, &mut output[at_sources..]),
            };
            if !is_done {
                self.entry_by_entry(rows, None, input, output);
            }
        }
    }

    fn entry_by_entry<O: Octet>(
        &self,
        rows: Range<usize>,
        rounded: Option<&Rounded<'_>>,
        input: &[O],
        output: &mut [O],
    ) {
        let (&Self { direction, octets, .. }, vectors) = (self, self.context.vectors);
        self.for_entries(rows, rounded, |entries, _| {
            for vector in 0..vectors {
                let (from, to) = self.starts(&entries, vector);
                let shape = (entries.nodes.len(), entries.rows.len());
                let (input, output) = (&input[from..], &mut output[to..]);
                O::dispatch(Sums {
                    direction,
                    entries: entries.values,
                    shape,
                    octets,
                    vectors,
                    input,
                    output,
                });
            }
        });
    }

    fn surpluses<O: Octet>(&self, input: &[O], output: &mut [O]) {
        let (&Self { direction, octets, rows, .. }, vectors, nodes) =
            (self, self.context.vectors, self.site.nodes.len());
        if rows.surpluses.is_empty() {
            return;
        }
        let mut carried = vec![c64::ZERO; vectors * nodes];
        let places: [usize; SOURCES / LANES] =
            std::array::from_fn(|k| k / octets * vectors * octets + k % octets);
        self.for_entries(rows.common..rows.all.len(), None, |entries, spare| {
            for vector in 0..vectors {
                let (from, to) = self.starts(&entries, vector);
                O::dispatch(SurplusSums {
                    direction,
                    entries: entries.values,
                    octets: (entries.rows.start - rows.common) * octets
                        ..(entries.rows.end - rows.common) * octets,
                    surpluses: &rows.surpluses,
                    places: &places,
                    row: octets,
                    carried: &mut carried[vector * nodes..][entries.nodes.clone()],
                    spare,
                    input: &input[from..],
                    output: &mut output[to..],
                });
            }
        });
    }

    /// Evaluates the kernel between the nodes and `some` rows, a cacheful at a time. `work` also gets a spare octet for each
    /// node.
    fn for_entries<O: Octet>(
        &self,
        some: Range<usize>,
        rounded: Option<&Rounded<'_>>,
        mut work: impl FnMut(Entries<'_, O>, &mut [O]),
    ) {
        let (context, width) = (self.context, self.octets * LANES);
        let sources = self.sources.slice(some.start * width..some.end * width);
        with_scratch(|Scratch { phases, factors, values: [spare, _], .. }| {
            for (first, sources) in sources.chunks(SOURCES / width * width) {
                let rows = some.start + first / width..some.start + (first + sources.len()) / width;
                for (top, run) in self.site.nodes.chunks(
                    if rounded.is_some() && self.direction == Direction::Forward {
                        ROUNDED_PAIRS
                    } else {
                        PAIRS
                    } / sources.len(),
                ) {
                    let (nodes, values) =
                        (top..top + run.len(), factors.take(run.len() * sources.len() / LANES));
                    match rounded {
                        Some(rounded) => rounded.exponentials((nodes.clone(), rows.clone()), values),
                        None => context.factors(run, sources, phases, values),
                    }
                    context.apply_amplitude((run, sources), self.scale, phases, values);
                    work(Entries { values, rows: rows.clone(), nodes }, spare.take(run.len()));
                }
            }
        });
    }
}
