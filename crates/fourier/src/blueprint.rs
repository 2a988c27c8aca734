//! The numbers from which a piece is applied. Files hold them, so that an operator loads without its kernel.

use ibf_kernel::{PerSide, Placement, Side, c64, cis};
use ibf_nufft::{FurtherTerm, Options, Plan, Precision};
use ibf_plan::Diagonals;

use crate::lattice::Lattice;
use crate::tabulate::Table;
use crate::tuning::MIN_NUFFT_TOLERANCE;

/// One piece: `Σ diag(u) · core · diag(v)`, on some rows and columns.
#[derive(Clone, Debug)]
pub struct Blueprint {
    /// Where it lies in the whole matrix.
    pub place: PerSide<Placement>,
    /// The side that the fields below call their targets. With the sources, they describe the adjoint.
    pub seen_from: Side,
    /// The transform at its heart.
    pub core: Core,
    /// For each point, its row or column of the core, unless they are the same.
    pub cells: PerSide<Option<Vec<u32>>>,
    /// Each `u` for the rows of the core, and each `v` for its columns.
    pub diagonals: Diagonals,
    /// The relative error that the core is asked for.
    pub tolerance: f64,
    /// Whether it may work in `f32`.
    pub single_precision: bool,
}

/// What a plan of `ibf_nufft` is made from.
#[derive(Clone, Debug)]
pub enum Core {
    /// A NUFFT of type 1, whose rows are modes.
    Grid {
        /// The number of modes along each axis.
        modes: Vec<usize>,
        /// For each axis, the position of each column, in turns.
        positions: Vec<Vec<f64>>,
        /// The two factors of a w-term, one more product in the phase.
        w_term: Option<PerSide<Vec<f64>>>,
    },
    /// A NUFFT of type 3: for each axis, the `p` of each row and the `q` of each column.
    Scattered(PerSide<Vec<Vec<f64>>>),
    /// A convolution.
    Convolution {
        /// The shape of the rows, and of the columns.
        shapes: PerSide<Vec<usize>>,
        /// Its value at each shift.
        kernel: Vec<c64>,
    },
}

pub(crate) fn nufft_options(tolerance: f64, single_precision: bool) -> Options {
    let options = Options::new(tolerance.max(MIN_NUFFT_TOLERANCE)).for_every_entry();
    if single_precision { options } else { options.precision(Precision::Double) }
}

/// The numbers of a [`Blueprint`].
pub(crate) struct Parts {
    core: Core,
    cells: PerSide<Option<Vec<u32>>>,
    diagonals: Diagonals,
}

impl Parts {
    /// From the `p` of each target and the `q` of each source, and `diagonals` with a value for each point. If the targets
    /// lie on a `lattice`, the first `q` go with its modes, which are left out of the `p`.
    pub(crate) fn of_nufft(
        lattice: Option<&Lattice>,
        shape: PerSide<usize>,
        mut functions: PerSide<Table<f64>>,
        diagonals: Diagonals,
    ) -> Self {
        let Some(lattice) = lattice else {
            // A phase with no product at all still needs an axis.
            if functions.targets.is_empty() {
                functions = shape.map(|len| vec![vec![0.0; len]]);
            }
            return Self { core: Core::Scattered(functions), cells: PerSide::default(), diagonals };
        };
        let PerSide { targets: mut p, sources: mut positions } = functions;
        let w_term =
            p.pop().and_then(|p| Some(PerSide { targets: lattice.on_cells(p), sources: positions.pop()? }));
        let core = Core::Grid { modes: lattice.shape(), positions, w_term };
        Self::on_cells(core, PerSide { targets: Some(lattice), sources: None }, diagonals)
    }

    /// From the `kernel` at each shift between two `lattices`, and `diagonals` with a value for each point.
    pub(crate) fn of_convolution(
        lattices: &PerSide<Lattice>,
        kernel: Vec<c64>,
        diagonals: Diagonals,
    ) -> Self {
        let core = Core::Convolution { shapes: lattices.each_ref().map(Lattice::shape), kernel };
        Self::on_cells(core, lattices.each_ref().map(Some), diagonals)
    }

    fn on_cells(core: Core, lattices: PerSide<Option<&Lattice>>, mut diagonals: Diagonals) -> Self {
        for side in Side::BOTH {
            if let (Some(lattice), Some(table)) = (lattices[side], &mut diagonals.factors[side]) {
                table.iter_mut().for_each(|factors| *factors = lattice.on_cells(std::mem::take(factors)));
            }
        }
        Self { core, cells: lattices.map(|lattice| lattice?.cells.clone()), diagonals }
    }

    pub(crate) fn placed(
        self,
        place: PerSide<Placement>,
        seen_from: Side,
        tolerance: f64,
        single_precision: bool,
    ) -> Blueprint {
        let Self { core, cells, diagonals } = self;
        Blueprint { place, seen_from, core, cells, diagonals, tolerance, single_precision }
    }
}

impl Blueprint {
    /// The entry between two `points` of the piece, with its sides as the core has them.
    pub(crate) fn entry(&self, points: PerSide<usize>) -> c64 {
        let cell =
            |side: Side| self.cells[side].as_ref().map_or(points[side], |cells| cells[points[side]] as usize);
        let PerSide { targets: row, sources: column } = PerSide::from_fn(cell);
        // The index along `axis` of a cell in an array of this `shape`.
        let along = |shape: &[usize], cell: usize, axis: usize| {
            cell / shape[axis + 1..].iter().product::<usize>() % shape[axis]
        };
        let of_core = match &self.core {
            Core::Grid { modes, positions, w_term } => {
                let mode = |axis: usize| along(modes, row, axis) as f64 - (modes[axis] / 2) as f64;
                let turns: f64 = (0..modes.len()).map(|axis| mode(axis) * positions[axis][column]).sum();
                cis(turns + w_term.as_ref().map_or(0.0, |term| term.targets[row] * term.sources[column]))
            }
            Core::Scattered(sides) => {
                cis(sides.targets.iter().zip(&sides.sources).map(|(p, q)| p[row] * q[column]).sum())
            }
            Core::Convolution { shapes: PerSide { targets, sources }, kernel } => {
                kernel[(0..targets.len()).fold(0, |earlier, axis| {
                    let shift = along(targets, row, axis) + sources[axis] - 1 - along(sources, column, axis);
                    earlier * (targets[axis] + sources[axis] - 1) + shift
                })]
            }
        };
        of_core * self.diagonals.entry(row, column)
    }

    /// The plan of the core, if it takes at most `budget` bytes.
    pub(crate) fn plan(&self, budget: u64) -> Result<Plan, ibf_nufft::Error> {
        let options = &nufft_options(self.tolerance, self.single_precision).memory_budget(budget);
        fn slices(table: &[Vec<f64>]) -> Vec<&[f64]> {
            table.iter().map(Vec::as_slice).collect()
        }
        match &self.core {
            Core::Grid { modes, positions, w_term: None } => Plan::type1(modes, &slices(positions), options),
            Core::Grid { modes, positions, w_term: Some(w_term) } => {
                let term = FurtherTerm { at_modes: &w_term.targets, at_points: &w_term.sources };
                Plan::type1_with(modes, &slices(positions), term, options)
            }
            Core::Scattered(sides) => Plan::type3(&slices(&sides.sources), &slices(&sides.targets), options),
            Core::Convolution { shapes, kernel } => {
                Plan::convolution(&shapes.sources, &shapes.targets, kernel, options)
            }
        }
    }

    /// The memory of all but the plan.
    pub(crate) fn bytes(&self) -> usize {
        fn of_table<T>(table: &[Vec<T>]) -> usize {
            table.iter().map(|values| size_of_val(&values[..])).sum()
        }
        let of_side = |side| {
            let placed = if let Placement::At(indices) = &self.place[side] { indices.len() } else { 0 };
            let indices = placed + self.cells[side].as_ref().map_or(0, Vec::len);
            size_of::<u32>() * indices
        };
        let of_core = match &self.core {
            Core::Grid { positions, w_term, .. } => {
                let w_term = w_term.as_ref().map_or(0, |term| term.targets.len() + term.sources.len());
                of_table(positions) + size_of::<f64>() * w_term
            }
            Core::Scattered(sides) => of_table(&sides.targets) + of_table(&sides.sources),
            Core::Convolution { kernel, .. } => size_of_val(&kernel[..]),
        };
        of_side(Side::Targets) + of_side(Side::Sources) + self.diagonals.bytes() + of_core
    }
}
