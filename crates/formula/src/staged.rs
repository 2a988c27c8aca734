//! A formula on a fixed set of sources, with each part evaluated once for each distinct value of the coordinates that it reads.
//!
//! Sources that agree in the coordinates of a part form a *class*. In `T(x, shot) + T(x, receiver)`, a block of targets
//! then takes one look-up for each shot and each receiver, and a pair takes the addition.

use std::collections::HashMap;
use std::sync::Arc;

use ibf_kernel::pages::Lined;
use ibf_kernel::rows::{ByRows, MAX_ROWS, Rows, TARGETS};
use ibf_kernel::simd::vectorised;
use ibf_kernel::{Bounds, Coords, CoordsBuf, MAX_DIM, PerSide, Side};

use crate::block::LANES;
use crate::detail::Ranges;
use crate::fuse::LOOKUP_COST;
use crate::graph::{self, BOTH, Expression, Graph, Id, Node, needed_by};
use crate::operation::Operation::{Add, Multiply};
use crate::program::{POINTS, Program};
use crate::table::Table;

/// A part that reads the sources is set apart if it costs this much, since it is then copied; one of both sides only if its classes have
/// this many sources on average.
const LEAST_COST: f64 = 8.0;
const LEAST_SOURCES_PER_CLASS: usize = 2;
/// A part of the targets must cost this much, since a column shares it already, and so must one whose targets are sorted out.
const LEAST_COST_OF_OTHERS: f64 = 30.0;
/// A longer formula is not taken apart, since the search is quadratic.
const MAX_NODES: usize = 4096;

const _: () = assert!(MAX_ROWS <= POINTS && TARGETS <= POINTS && TARGETS.is_multiple_of(LANES));

pub(crate) struct Staged {
    expression: Expression,
    sources: CoordsBuf,
    whole: Stage,
}

/// A program, and the parts that are given to it.
struct Stage {
    program: Program,
    parts: Vec<Part>,
    /// If it is the sum of its two parts times this, the program need not run.
    factor_of_sum: Option<f64>,
}

enum Part {
    /// Its value at each source.
    OfSources(Vec<f64>),
    /// `reads` has a bit for each coordinate by which it tells targets apart, unless it needs them all.
    Shared { classes: Arc<Classes>, reads: Option<u32>, stage: Stage },
}

struct Classes {
    of_source: Vec<u32>,
    count: usize,
}

/// Takes a graph apart.
struct Staging<'a> {
    graph: Graph,
    tables: &'a [Table],
    sources: Coords<'a>,
    /// For each node, a bit for each coordinate that it reads.
    reads: Vec<PerSide<u32>>,
    classes: HashMap<u32, Arc<Classes>>,
}

impl Staged {
    pub(crate) fn new(
        expression: &Expression,
        tables: &[Table],
        target_dim: usize,
        sources: Coords<'_>,
    ) -> Self {
        let mut staging =
            Staging { graph: Graph::default(), tables, sources, reads: Vec::new(), classes: HashMap::new() };
        for &node in &expression.nodes {
            staging.graph.node(node);
            staging.reads.push(PerSide::from_fn(|own| match node {
                Node::Coordinate { side, axis } if side == own => 1 << axis,
                _ => node.arguments().into_iter().fold(0, |bits, id| bits | staging.reads[id][own]),
            }));
        }
        // A real amplitude is spared its imaginary part.
        let is_zero = |number: usize, id: Id| number > 0 && expression.nodes[id] == Node::Constant(0);
        let outputs: Vec<Id> = (0..)
            .zip(&expression.outputs)
            .filter(|&(number, &id)| !is_zero(number, id))
            .map(|(_, &id)| id)
            .collect();
        let whole = staging.stage(&outputs, sources.len(), (1 << target_dim) - 1);
        let sources = CoordsBuf::from_axes(sources.dim(), |axis, out| out.extend(sources.axis(axis)));
        Self { expression: expression.clone(), sources, whole }
    }
}

impl Staging<'_> {
    /// The stage of `outputs`, which is evaluated for this many `classes`, and at targets that differ in the coordinates of `reads`.
    fn stage(&mut self, outputs: &[Id], classes: usize, reads: u32) -> Stage {
        if let Some(sum) = self.sum(outputs, classes, reads) {
            return sum;
        }
        let (mut given, mut parts) = (Vec::new(), Vec::new());
        let mut is_needed = vec![false; self.reads.len()];
        outputs.iter().for_each(|&id| is_needed[id] = self.reads.len() <= MAX_NODES);
        for id in (0..is_needed.len()).rev() {
            if !is_needed[id] {
                continue;
            } else if let Some(part) = self.part(id, classes, reads) {
                given.push(id);
                parts.push(part);
            } else {
                self.graph.nodes[id].arguments().into_iter().for_each(|argument| is_needed[argument] = true);
            }
        }
        Stage {
            program: Program::with_given(&self.graph, outputs, &given, self.tables.to_vec()),
            parts,
            factor_of_sum: None,
        }
    }

    /// Such a stage if it is a multiple of the sum of two shared parts, as the way down and the way back are.
    fn sum(&mut self, outputs: &[Id], classes: usize, reads: u32) -> Option<Stage> {
        let &[whole] = outputs else { return None };
        let (sum, factor) = match self.graph.nodes[whole] {
            Node::Apply(Multiply, a, b) => self
                .graph
                .value(a)
                .map(|factor| (b, factor))
                .or(self.graph.value(b).map(|factor| (a, factor)))?,
            _ => (whole, 1.0),
        };
        let Node::Apply(Add, a, b) = self.graph.nodes[sum] else { return None };
        let is_shared = |id: Id| {
            self.graph.masks[id] == BOTH && LEAST_SOURCES_PER_CLASS * self.classes(id).count.max(1) <= classes
        };
        [a, b].into_iter().all(is_shared).then_some(())?;
        let parts = vec![self.shared(a, classes, reads)?, self.shared(b, classes, reads)?];
        Some(Stage { program: Program::default(), parts, factor_of_sum: Some(factor) })
    }

    /// Those of the sources, for node `id`.
    fn classes(&mut self, id: Id) -> Arc<Classes> {
        let (sources, reads) = (self.sources, self.reads[id].sources);
        self.classes.entry(reads).or_insert_with(|| Classes::new(sources, reads).into()).clone()
    }

    /// Node `id` as a part of such a stage, if that saves work.
    fn part(&mut self, id: Id, classes: usize, reads: u32) -> Option<Part> {
        let (mask, cost) = (self.graph.masks[id], self.cost(id));
        if cost < if mask & graph::SOURCES != 0 { LEAST_COST } else { LEAST_COST_OF_OTHERS } {
            return None;
        } else if mask == graph::SOURCES {
            let (mut values, anywhere) = (vec![0.0; self.sources.len()], Coords::single(&[0.0]));
            let points = PerSide { targets: anywhere, sources: self.sources };
            Program::new(&self.graph, &[id], self.tables.to_vec()).run(
                points,
                Side::Sources,
                &mut [&mut values],
            );
            return Some(Part::OfSources(values));
        }
        self.shared(id, classes, reads)
    }

    /// The same for a part that enough sources or targets share.
    fn shared(&mut self, id: Id, classes: usize, reads: u32) -> Option<Part> {
        let (shared, own) = (self.classes(id), self.reads[id]);
        let shares_targets =
            self.graph.masks[id] == BOTH && own.targets != reads && self.cost(id) >= LEAST_COST_OF_OTHERS;
        (shares_targets || LEAST_SOURCES_PER_CLASS * shared.count.max(1) <= classes).then(|| Part::Shared {
            stage: self.stage(&[id], shared.count, if shares_targets { own.targets } else { reads }),
            classes: shared,
            reads: shares_targets.then_some(own.targets),
        })
    }

    /// That of node `id`, and of all that it is computed from in the same stage of a program.
    fn cost(&self, id: Id) -> f64 {
        let alike = needed_by(&self.graph.nodes, &[id])
            .into_iter()
            .filter(|&other| self.graph.masks[other] == self.graph.masks[id]);
        let of_node = |id: Id| match self.graph.nodes[id] {
            Node::Apply(operation, ..) => operation.cost(),
            Node::Lookup(..) => LOOKUP_COST,
            _ => 0.0,
        };
        alike.map(of_node).sum()
    }
}

/// The coordinates of a point that have a bit in `reads`.
fn key(points: Coords<'_>, index: usize, reads: u32) -> [u64; MAX_DIM] {
    let point = points.point(index);
    std::array::from_fn(|axis| if reads >> axis & 1 == 1 { point[axis].to_bits() } else { 0 })
}

impl Classes {
    fn new(sources: Coords<'_>, reads: u32) -> Self {
        let mut numbers = HashMap::new();
        let class = |source| {
            let next = numbers.len() as u32;
            *numbers.entry(key(sources, source, reads)).or_insert(next)
        };
        Self { of_source: (0..sources.len()).map(class).collect(), count: numbers.len() }
    }
}

/// What a stage keeps for one block of targets.
#[derive(Default)]
struct Memory {
    sources: CoordsBuf,
    parts: Vec<Kept>,
}

/// The rows of a part that have been evaluated.
#[derive(Default)]
struct Kept {
    /// For each class, the number of its row plus one, or 0; and the classes that have a row.
    rows: Vec<u32>,
    classes: Vec<u32>,
    values: Lined<f64>,
    /// If some targets are alike for it: the distinct ones, and which of them each is.
    distinct: Option<(CoordsBuf, Vec<usize>)>,
    missing: Vec<u32>,
    spare: Vec<f64>,
    memory: Memory,
}

impl Stage {
    /// For each pair, if each class has all its sources in one block's rows.
    fn cost(&self, sources: usize) -> f64 {
        let of_part = |part: &Part| match part {
            Part::OfSources(_) => 0.0,
            Part::Shared { classes, stage, .. } => {
                stage.cost(classes.count) * classes.count as f64 / sources.max(1) as f64
            }
        };
        self.program.cost() + self.parts.iter().map(of_part).sum::<f64>()
    }

    fn begin(&self, targets: Coords<'_>, memory: &mut Memory) {
        memory.parts.resize_with(self.parts.len(), Kept::default);
        for (part, kept) in self.parts.iter().zip(&mut memory.parts) {
            let Part::Shared { classes, reads, stage } = part else { continue };
            kept.rows.resize(classes.count, 0);
            kept.classes.drain(..).for_each(|class| kept.rows[class as usize] = 0);
            kept.distinct = reads.and_then(|reads| distinct(targets, reads));
            stage.begin(
                kept.distinct.as_ref().map_or(targets, |distinct| distinct.0.view()),
                &mut kept.memory,
            );
        }
    }

    fn evaluate(
        &self,
        all: PerSide<Coords<'_>>,
        sources: &[u32],
        memory: &mut Memory,
        outputs: &mut [&mut [f64]],
    ) {
        let width = all.targets.len();
        for (part, kept) in self.parts.iter().zip(&mut memory.parts) {
            if let Part::Shared { classes, stage, .. } = part {
                kept.complete(stage, classes, all, sources);
            }
        }
        if let (Some(factor), [Part::Shared { classes: first, .. }, Part::Shared { classes: second, .. }]) =
            (self.factor_of_sum, &self.parts[..])
        {
            return vectorised(
                #[inline(always)]
                || {
                    for (out, &source) in outputs[0].chunks_mut(width).zip(sources) {
                        let terms = memory.parts[0]
                            .row(first, source, width)
                            .iter()
                            .zip(memory.parts[1].row(second, source, width));
                        out.iter_mut().zip(terms).for_each(|(sum, (a, b))| *sum = (a + b) * factor);
                    }
                },
            );
        }
        let given = |number: usize, rows: std::ops::Range<usize>, out: &mut [f64], stride: usize| match &self
            .parts[number]
        {
            Part::OfSources(values) => {
                out[..stride].fill(values[sources[0] as usize]);
                out.iter_mut().zip(sources).for_each(|(slot, &source)| *slot = values[source as usize]);
            }
            Part::Shared { classes, .. } => {
                for (out, &source) in out.chunks_mut(stride).zip(&sources[rows]) {
                    out[..width].copy_from_slice(memory.parts[number].row(classes, source, width));
                }
            }
        };
        memory.sources.refill(all.sources.dim(), |axis, out| {
            let values = all.sources.axis(axis);
            out.extend(sources.iter().map(|&source| values[source as usize]));
        });
        self.program.run_with_given(
            PerSide { sources: memory.sources.view(), ..all },
            Side::Targets,
            &given,
            outputs,
        );
    }
}

impl Kept {
    /// That of a `source`, once it is complete.
    #[inline(always)]
    fn row(&self, classes: &Classes, source: u32, width: usize) -> &[f64] {
        &self.values[(self.rows[classes.of_source[source as usize] as usize] as usize - 1) * width..][..width]
    }

    /// Evaluates the `stage` of its part for those classes of `sources` that have no row yet.
    fn complete(&mut self, stage: &Stage, classes: &Classes, all: PerSide<Coords<'_>>, sources: &[u32]) {
        let (width, first) = (all.targets.len(), self.classes.len());
        self.missing.clear();
        for &source in sources {
            let class = classes.of_source[source as usize];
            if self.rows[class as usize] == 0 {
                self.classes.push(class);
                self.rows[class as usize] = self.classes.len() as u32;
                self.missing.push(source);
            }
        }
        if self.missing.is_empty() {
            return;
        }
        self.values.grow_to(self.classes.len() * width);
        let values = &mut self.values[first * width..self.classes.len() * width];
        let Some((targets, places)) = &self.distinct else {
            return stage.evaluate(all, &self.missing, &mut self.memory, &mut [values]);
        };
        let targets = targets.view();
        self.spare.resize(self.missing.len() * targets.len(), 0.0);
        stage.evaluate(PerSide { targets, ..all }, &self.missing, &mut self.memory, &mut [&mut self.spare]);
        for (row, distinct) in values.chunks_mut(width).zip(self.spare.chunks(targets.len())) {
            row.iter_mut().zip(places).for_each(|(value, &place)| *value = distinct[place]);
        }
    }
}

/// See [`Kept::distinct`]. They are filled up to whole registers, and must then be at most half of all.
fn distinct(targets: Coords<'_>, reads: u32) -> Option<(CoordsBuf, Vec<usize>)> {
    let axes: Vec<&[f64]> =
        (0..targets.dim()).filter(|axis| reads >> axis & 1 == 1).map(|axis| targets.axis(axis)).collect();
    let (mut firsts, mut places) = (Vec::<u32>::new(), Vec::new());
    for target in 0..targets.len() {
        let is_alike =
            |&first: &u32| axes.iter().all(|axis| axis[first as usize].to_bits() == axis[target].to_bits());
        places.push(firsts.iter().rposition(is_alike).unwrap_or(firsts.len()));
        if places[target] == firsts.len() {
            firsts.push(target as u32);
        }
        if 2 * firsts.len() > targets.len() {
            return None;
        }
    }
    firsts.resize(firsts.len().next_multiple_of(LANES), 0);
    Some((targets.select(&firsts), places))
}

impl ByRows for Staged {
    fn cost(&self) -> f64 {
        self.whole.cost(self.sources.view().len())
    }

    fn rows(&self) -> Box<dyn Rows + '_> {
        Box::new(Evaluator { staged: self, memory: Memory::default(), ranges: Ranges::new(&self.expression) })
    }
}

struct Evaluator<'a> {
    staged: &'a Staged,
    memory: Memory,
    ranges: Ranges<'a>,
}

impl Rows for Evaluator<'_> {
    fn begin(&mut self, targets: Coords<'_>) {
        self.staged.whole.begin(targets, &mut self.memory);
    }

    fn evaluate(&mut self, targets: Coords<'_>, sources: &[u32], outputs: &mut [&mut [f64]]) {
        let all = PerSide { targets, sources: self.staged.sources.view() };
        self.staged.whole.evaluate(all, sources, &mut self.memory, outputs);
    }

    fn ranges(&mut self, region: PerSide<&Bounds>) -> Option<[[f64; 2]; 2]> {
        Some(self.ranges.between(region))
    }
}
