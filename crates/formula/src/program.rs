//! The graph as three lists of instructions: for the targets, for the sources, and for the pairs.

use std::cell::Cell;

use ibf_kernel::simd::Aligned;
use ibf_kernel::{Coords, Side};

use crate::fuse::{Form, passes};
use crate::graph::{BOTH, Id};
use crate::parser::{Parsed, Uses};
use crate::tile::{LANES, TILE, Tile};

/// The most points of one side whose values are kept at a time.
const POINTS: usize = 256;
/// The stage of the pairs.
pub(crate) const PAIRS: usize = BOTH as usize - 1;

#[derive(Clone, Debug)]
pub(crate) struct Program {
    /// For the targets, the sources, and the pairs.
    stages: [Vec<Instruction>; 3],
    outputs: Vec<Operand>,
    registers: usize,
    pub(crate) uses: Uses,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Instruction {
    pub(crate) form: Form<Operand>,
    /// The register it fills, which is none of its operands.
    pub(crate) to: usize,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Operand {
    Constant(f64),
    /// A register, and the stage that fills it.
    Register(usize, usize),
}

impl Program {
    pub(crate) fn new(Parsed { graph, outputs, uses }: Parsed) -> Self {
        let (forms, stage) =
            (passes(&graph, &outputs), |id: Id| usize::from(graph.masks[id]).saturating_sub(1));
        // The last user of each node. What another stage or the caller reads stays.
        let mut last: Vec<Option<Id>> = vec![None; forms.len()];
        outputs.iter().for_each(|&id| last[id] = Some(Id::MAX));
        for (id, form) in forms.iter().enumerate() {
            for operand in form.iter().flat_map(|form| form.operands()) {
                let user = if graph.masks[operand] == graph.masks[id] { id } else { Id::MAX };
                last[operand] = last[operand].max(Some(user));
            }
        }
        let (mut stages, mut free): ([Vec<_>; 3], [Vec<usize>; 3]) = Default::default();
        let (mut operands, mut registers) = (Vec::with_capacity(forms.len()), 0);
        for (id, form) in forms.into_iter().enumerate() {
            let Some(form) = form else {
                operands.push(Operand::Constant(graph.value(id).unwrap_or(f64::NAN)));
                continue;
            };
            let to = free[stage(id)].pop().unwrap_or(registers);
            registers = registers.max(to + 1);
            operands.push(Operand::Register(to, stage(id)));
            stages[stage(id)].push(Instruction { form: form.map(|operand| operands[operand]), to });
            for operand in form.operands() {
                if let (Operand::Register(register, _), Some(_)) =
                    (operands[operand], last[operand].take_if(|user| *user == id))
                {
                    free[stage(id)].push(register);
                }
            }
        }
        Self { stages, outputs: outputs.iter().map(|&id| operands[id]).collect(), registers, uses }
    }

    pub(crate) fn cost(&self) -> f64 {
        1.0 + self.stages[PAIRS].iter().map(|instruction| instruction.form.cost()).sum::<f64>()
    }

    pub(crate) fn run(&self, points: [Coords<'_>; 2], fastest: Side, outputs: &mut [&mut [f64]]) {
        thread_local!(static REGISTERS: Cell<Aligned> = Cell::default());
        let (mut storage, fast) = (REGISTERS.take(), usize::from(fastest == Side::Sources));
        let (registers, stride) =
            (storage.take(self.registers * TILE).as_chunks_mut::<TILE>().0, points[fast].len());
        let per_point = |side: usize, points: Coords<'_>, registers: &mut [[f64; TILE]]| {
            let tile = Tile { fast: side, top: 0, rows: 1, width: points.len().next_multiple_of(LANES) };
            tile.execute(&self.stages[side], points, registers, None);
        };
        for (left, columns) in points[fast].chunks(POINTS) {
            let width = columns.len().next_multiple_of(LANES);
            // The last pass can then write the result in its place.
            let in_place =
                width == columns.len() && matches!(self.outputs[..], [Operand::Register(_, PAIRS)]);
            per_point(fast, columns, registers);
            for (first, rows) in points[1 - fast].chunks(POINTS) {
                per_point(1 - fast, rows, registers);
                for (top, some) in rows.chunks(TILE / width) {
                    let (tile, start) =
                        (Tile { fast, top, rows: some.len(), width }, (first + top) * stride + left);
                    if in_place {
                        tile.execute(
                            &self.stages[PAIRS],
                            some,
                            registers,
                            Some((&mut outputs[0][start..], stride)),
                        );
                        continue;
                    }
                    tile.execute(&self.stages[PAIRS], some, registers, None);
                    for (&operand, output) in self.outputs.iter().zip(outputs.iter_mut()) {
                        tile.copy(operand, registers, columns.len(), (&mut output[start..], stride));
                    }
                }
            }
        }
        REGISTERS.set(storage);
    }
}
