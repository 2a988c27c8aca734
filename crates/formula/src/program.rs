//! The graph as three lists of instructions: for the targets, for the sources, and for the pairs.

use std::cell::Cell;

use ibf_kernel::simd::{Aligned, vectorised};
use ibf_kernel::{Coords, Side};

use crate::graph::{BOTH, Id, Node};
use crate::operation::{Operation, Visitor};
use crate::parser::{Parsed, Uses};

/// The most points of one side whose values are kept at a time.
const POINTS: usize = 256;
/// The values in a register: a few registers fit the first-level cache.
const TILE: usize = 512;
const LANES: usize = 8;

#[derive(Clone, Debug)]
pub(crate) struct Program {
    /// For the targets, the sources, and the pairs.
    stages: [Vec<Instruction>; 3],
    outputs: Vec<Operand>,
    registers: usize,
    pub(crate) uses: Uses,
}

#[derive(Clone, Copy, Debug)]
enum Instruction {
    Load { axis: usize, to: usize },
    Apply { operation: Operation, a: Operand, b: Operand, to: usize },
}

#[derive(Clone, Copy, Debug)]
enum Operand {
    Constant(f64),
    /// A register, and the stage that fills it.
    Register(usize, usize),
}

impl Program {
    pub(crate) fn new(Parsed { graph, outputs, uses }: Parsed) -> Self {
        let stage = |id: Id| usize::from(graph.masks[id]).saturating_sub(1);
        // The last user of each node that is needed. What another stage or the caller reads stays.
        let mut last: Vec<Option<Id>> = vec![None; graph.nodes.len()];
        outputs.iter().for_each(|&id| last[id] = Some(Id::MAX));
        for id in (0..graph.nodes.len()).rev() {
            if let (Node::Apply(_, a, b), Some(_)) = (graph.nodes[id], last[id]) {
                for argument in [a, b] {
                    last[argument] = last[argument].max(Some(if graph.masks[argument] == graph.masks[id] {
                        id
                    } else {
                        Id::MAX
                    }));
                }
            }
        }
        let (mut stages, mut free): ([Vec<_>; 3], [Vec<usize>; 3]) = Default::default();
        let (mut operands, mut registers) = (Vec::with_capacity(graph.nodes.len()), 0);
        for (id, &node) in graph.nodes.iter().enumerate() {
            if graph.masks[id] == 0 || last[id].is_none() {
                operands.push(Operand::Constant(graph.value(id).unwrap_or(f64::NAN)));
                continue;
            }
            let to = free[stage(id)].pop().unwrap_or(registers);
            registers = registers.max(to + 1);
            operands.push(Operand::Register(to, stage(id)));
            match node {
                Node::Coordinate { axis, .. } => stages[stage(id)].push(Instruction::Load { axis, to }),
                Node::Apply(operation, a, b) => {
                    stages[stage(id)].push(Instruction::Apply {
                        operation,
                        a: operands[a],
                        b: operands[b],
                        to,
                    });
                    for argument in [a, b] {
                        if let (Operand::Register(register, _), Some(_)) =
                            (operands[argument], last[argument].take_if(|user| *user == id))
                        {
                            free[stage(id)].push(register);
                        }
                    }
                }
                Node::Constant(_) => {}
            }
        }
        Self { stages, outputs: outputs.iter().map(|&id| operands[id]).collect(), registers, uses }
    }

    pub(crate) fn cost(&self) -> f64 {
        let cost = |instruction: &Instruction| {
            if let Instruction::Apply { operation, .. } = instruction { operation.cost() } else { 0.0 }
        };
        2.0 + self.stages[PAIRS].iter().map(cost).sum::<f64>()
    }

    pub(crate) fn run(&self, points: [Coords<'_>; 2], fastest: Side, outputs: &mut [&mut [f64]]) {
        thread_local!(static REGISTERS: Cell<Aligned> = Cell::default());
        let mut storage = REGISTERS.take();
        let (registers, fast) = (
            storage.take(self.registers * TILE).as_chunks_mut::<TILE>().0,
            usize::from(fastest == Side::Sources),
        );
        for (left, columns) in points[fast].chunks(POINTS) {
            let width = columns.len().next_multiple_of(LANES);
            Tile { fast, top: 0, rows: 1, width }.execute(&self.stages[fast], columns, registers);
            for (first, rows) in points[1 - fast].chunks(POINTS) {
                Tile { fast: 1 - fast, top: 0, rows: 1, width: rows.len().next_multiple_of(LANES) }.execute(
                    &self.stages[1 - fast],
                    rows,
                    registers,
                );
                for (top, some) in rows.chunks(TILE / width) {
                    let tile = Tile { fast, top, rows: some.len(), width };
                    tile.execute(&self.stages[PAIRS], some, registers);
                    for (&operand, output) in self.outputs.iter().zip(outputs.iter_mut()) {
                        for row in 0..some.len() {
                            let out = &mut output[(first + top + row) * points[fast].len() + left..]
                                [..columns.len()];
                            match tile.row(operand, |register| &registers[register], row) {
                                Row::Same(value) => out.fill(value),
                                Row::Values(values) => {
                                    out.copy_from_slice(&values.as_flattened()[..columns.len()])
                                }
                            }
                        }
                    }
                }
            }
        }
        REGISTERS.set(storage);
    }
}

/// The stage of the pairs.
const PAIRS: usize = BOTH as usize - 1;

/// Rows of pairs: each row has one point of the slow side, from `top` on, and `width` of side `fast`.
#[derive(Clone, Copy)]
struct Tile {
    fast: usize,
    top: usize,
    rows: usize,
    width: usize,
}

enum Row<'a> {
    Same(f64),
    Values(&'a [[f64; LANES]]),
}

impl Tile {
    #[inline(always)]
    fn row<'a>(self, operand: Operand, register: impl Fn(usize) -> &'a [f64; TILE], row: usize) -> Row<'a> {
        match operand {
            Operand::Constant(value) => Row::Same(value),
            Operand::Register(index, PAIRS) => {
                Row::Values(register(index)[row * self.width..][..self.width].as_chunks().0)
            }
            Operand::Register(index, side) if side == self.fast => {
                Row::Values(register(index)[..self.width].as_chunks().0)
            }
            Operand::Register(index, _) => Row::Same(register(index)[self.top + row]),
        }
    }

    fn execute(self, instructions: &[Instruction], points: Coords<'_>, registers: &mut [[f64; TILE]]) {
        vectorised(
            #[inline(always)]
            || {
                for &instruction in instructions {
                    match instruction {
                        Instruction::Load { axis, to } => {
                            let values = points.axis(axis);
                            registers[to][..values.len()].copy_from_slice(values);
                            registers[to][values.len()..self.width].fill(values[0]);
                        }
                        Instruction::Apply { operation, a, b, to } => {
                            let (below, rest) = registers.split_at_mut(to);
                            let (out, above) = rest.split_at_mut(1);
                            operation.visit(Pass {
                                tile: self,
                                operands: [a, b],
                                below,
                                above,
                                out: &mut out[0],
                            });
                        }
                    }
                }
            },
        );
    }
}

/// One instruction over one tile.
struct Pass<'a> {
    tile: Tile,
    operands: [Operand; 2],
    /// The registers before and after `out`.
    below: &'a [[f64; TILE]],
    above: &'a [[f64; TILE]],
    out: &'a mut [f64; TILE],
}

impl Visitor for Pass<'_> {
    type Output = ();

    #[inline(always)]
    fn visit(self, function: impl Fn(f64, f64) -> f64) {
        let Self { tile, operands: [a, b], below, above, out } = self;
        let register = |index: usize| below.get(index).unwrap_or_else(|| &above[index - below.len() - 1]);
        for row in 0..tile.rows {
            let out = out[row * tile.width..][..tile.width].as_chunks_mut::<LANES>().0;
            match (tile.row(a, register, row), tile.row(b, register, row)) {
                (Row::Values(a), Row::Values(b)) => {
                    for ((out, a), b) in out.iter_mut().zip(a).zip(b) {
                        lanes(out, *a, *b, &function);
                    }
                }
                (Row::Values(a), Row::Same(b)) => {
                    for (out, a) in out.iter_mut().zip(a) {
                        lanes(out, *a, [b; LANES], &function);
                    }
                }
                (Row::Same(a), Row::Values(b)) => {
                    for (out, b) in out.iter_mut().zip(b) {
                        lanes(out, [a; LANES], *b, &function);
                    }
                }
                (Row::Same(_), Row::Same(_)) => unreachable!("such an operation belongs to an earlier stage"),
            }
        }
    }
}

#[inline(always)]
fn lanes(out: &mut [f64; LANES], mut a: [f64; LANES], b: [f64; LANES], function: &impl Fn(f64, f64) -> f64) {
    for lane in 0..LANES {
        a[lane] = function(a[lane], b[lane]);
    }
    *out = a;
    // Keeps the compiler from vectorising across calls, with gathers.
    std::hint::black_box(());
}
