//! The graph as three lists of instructions: for the targets, for the sources, and for the pairs.

use std::cell::Cell;
use std::collections::HashMap;

use ibf_kernel::simd::Aligned;
use ibf_kernel::{Coords, PerSide, Side};

use crate::block::{Block, Given, LANES, REGISTER};
use crate::fuse::{Form, passes};
use crate::graph::{BOTH, Graph, Id, SOURCES};
use crate::instruction::{Instruction, Operand, Stage};
use crate::table::Table;

/// The most points of one side whose values are kept at a time.
pub(crate) const POINTS: usize = 256;

thread_local!(static REGISTERS: Cell<Aligned> = Cell::default());

#[derive(Clone, Debug, Default)]
pub(crate) struct Program {
    per_point: PerSide<Vec<Instruction>>,
    per_pair: Vec<Instruction>,
    outputs: Vec<Operand>,
    registers: usize,
    tables: Vec<Table>,
}

impl Program {
    pub(crate) fn new(graph: &Graph, outputs: &[Id], tables: Vec<Table>) -> Self {
        Self::with_given(graph, outputs, &[], tables)
    }

    /// One whose caller computes the nodes that are `given`.
    pub(crate) fn with_given(graph: &Graph, outputs: &[Id], given: &[Id], tables: Vec<Table>) -> Self {
        let forms = passes(graph, outputs, given);
        let mut last_users = last_users(graph, &forms, outputs);
        let mut program = Self { tables, ..Self::default() };
        let mut free_registers: HashMap<Stage, Vec<usize>> = HashMap::new();
        let mut operands = Vec::with_capacity(forms.len());
        for (id, form) in forms.into_iter().enumerate() {
            let Some(form) = form else {
                operands.push(Operand::Constant(graph.value(id).unwrap_or(f64::NAN)));
                continue;
            };
            let stage = match graph.masks[id] {
                BOTH => Stage::Pairs,
                SOURCES => Stage::Points(Side::Sources),
                _ => Stage::Points(Side::Targets),
            };
            let free = free_registers.entry(stage).or_default();
            let to = free.pop().unwrap_or(program.registers);
            program.registers = program.registers.max(to + 1);
            operands.push(Operand::Register(to, stage));
            let instruction = Instruction { form: form.map(|operand| operands[operand]), to };
            match stage {
                Stage::Points(side) => program.per_point[side].push(instruction),
                Stage::Pairs => program.per_pair.push(instruction),
            }
            for operand in form.operands() {
                let is_done_with = last_users[operand].take_if(|user| *user == id).is_some();
                if let (Operand::Register(register, _), true) = (operands[operand], is_done_with) {
                    free.push(register);
                }
            }
        }
        program.outputs = outputs.iter().map(|&id| operands[id]).collect();
        program
    }

    pub(crate) fn cost(&self) -> f64 {
        1.0 + self.per_pair.iter().map(|instruction| instruction.form.cost()).sum::<f64>()
    }

    /// Fills each of `outputs` for all pairs, with the index of the side `fast` running fastest.
    pub(crate) fn run(&self, points: PerSide<Coords<'_>>, fast: Side, outputs: &mut [&mut [f64]]) {
        self.run_with_given(points, fast, &|_, _, _, _| (), outputs);
    }

    /// The same with `given` values. There can then be at most [`POINTS`] points on each side.
    pub(crate) fn run_with_given(
        &self,
        points: PerSide<Coords<'_>>,
        fast: Side,
        given: Given<'_>,
        outputs: &mut [&mut [f64]],
    ) {
        let mut storage = REGISTERS.take();
        let registers = storage.take(self.registers * REGISTER).as_chunks_mut::<REGISTER>().0;
        let stride = points[fast].len();
        for (left, columns) in points[fast].chunks(POINTS) {
            let width = columns.len().next_multiple_of(LANES);
            // The last pass can then write the result in its place.
            let in_place =
                width == columns.len() && matches!(self.outputs[..], [Operand::Register(_, Stage::Pairs)]);
            self.on_points(fast, columns, given, registers);
            for (first, rows) in points[fast.other()].chunks(POINTS) {
                self.on_points(fast.other(), rows, given, registers);
                for (top, some) in rows.chunks(REGISTER / width) {
                    let block = Block { tables: &self.tables, given, fast, top, rows: some.len(), width };
                    let start = (first + top) * stride + left;
                    if in_place {
                        block.execute(
                            &self.per_pair,
                            some,
                            registers,
                            Some((&mut outputs[0][start..], stride)),
                        );
                        continue;
                    }
                    block.execute(&self.per_pair, some, registers, None);
                    for (&operand, output) in self.outputs.iter().zip(outputs.iter_mut()) {
                        block.copy(operand, registers, columns.len(), (&mut output[start..], stride));
                    }
                }
            }
        }
        REGISTERS.set(storage);
    }

    /// Writes outputs that depend on `side` alone, as an array `[eight points][output]`.
    pub(crate) fn run_on_one_side(&self, side: Side, points: Coords<'_>, out: &mut [[f64; LANES]]) {
        let mut storage = REGISTERS.take();
        let registers = storage.take(self.registers * REGISTER).as_chunks_mut::<REGISTER>().0;
        let count = self.outputs.len();
        for ((_, points), out) in points.chunks(POINTS).zip(out.chunks_mut(POINTS / LANES * count)) {
            self.on_points(side, points, &|_, _, _, _| (), registers);
            for (number, operand) in self.outputs.iter().enumerate() {
                let out = out[number..].iter_mut().step_by(count);
                match *operand {
                    Operand::Constant(value) => out.for_each(|out| *out = [value; LANES]),
                    Operand::Register(index, _) => {
                        out.zip(registers[index].as_chunks().0).for_each(|(out, values)| *out = *values)
                    }
                }
            }
        }
        REGISTERS.set(storage);
    }

    /// Fills the registers of one side.
    fn on_points(&self, side: Side, points: Coords<'_>, given: Given<'_>, registers: &mut [[f64; REGISTER]]) {
        let width = points.len().next_multiple_of(LANES);
        let block = Block { tables: &self.tables, given, fast: side, top: 0, rows: 1, width };
        block.execute(&self.per_point[side], points, registers, None);
    }
}

/// For each node, the last pass that reads it. What another stage or the caller reads is never done with.
fn last_users(graph: &Graph, forms: &[Option<Form<Id>>], outputs: &[Id]) -> Vec<Option<Id>> {
    const NEVER: Id = Id::MAX;
    let mut last = vec![None; forms.len()];
    outputs.iter().for_each(|&id| last[id] = Some(NEVER));
    for (id, form) in forms.iter().enumerate() {
        for operand in form.iter().flat_map(|form| form.operands()) {
            let user = if graph.masks[operand] == graph.masks[id] { id } else { NEVER };
            last[operand] = last[operand].max(Some(user));
        }
    }
    last
}
