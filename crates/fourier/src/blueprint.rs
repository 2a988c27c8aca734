//! The numbers from which a piece is applied. Files hold them, so that an operator loads without its kernel.

use ibf_kernel::{PerSide, Placement, Side, c64, cis};
use ibf_nufft::{FftLink, Options, Precision};
use ibf_plan::Diagonals;

use crate::lattice::{Lattice, on_cells};
use crate::tabulate::Table;
use crate::tuning::{KRONECKER_ERROR_SHARE, MIN_NUFFT_TOLERANCE};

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
    /// A small matrix.
    Matrix {
        /// Its rows and its columns.
        shape: PerSide<usize>,
        /// Row by row.
        entries: Vec<c64>,
    },
    /// A Kronecker product. The rows and the columns of the last link run fastest.
    Kronecker(Vec<Link>),
}

/// One factor of a Kronecker product.
#[derive(Clone, Debug)]
pub enum Link {
    /// A plain FFT.
    Fft(FftLink),
    /// A piece that is placed on all points, and is no Kronecker product itself.
    Other(Box<Blueprint>),
}

impl Link {
    fn shape(&self) -> PerSide<usize> {
        match self {
            Self::Fft(link) => PerSide { targets: link.rows.len(), sources: link.columns.len() },
            Self::Other(blueprint) => {
                let of_core = blueprint.core.shape();
                PerSide::from_fn(|side| blueprint.cells[side].as_ref().map_or(of_core[side], Vec::len))
                    .seen_from(blueprint.seen_from)
            }
        }
    }

    fn entry(&self, points: PerSide<usize>) -> c64 {
        match self {
            Self::Fft(FftLink { size, is_negative, rows, columns }) => {
                let product =
                    u64::from(rows[points.targets]) * u64::from(columns[points.sources]) % *size as u64;
                cis(product as f64 / *size as f64 * if *is_negative { -1.0 } else { 1.0 })
            }
            Self::Other(blueprint) => blueprint.entry_as_placed(points),
        }
    }
}

impl Core {
    fn shape(&self) -> PerSide<usize> {
        match self {
            Self::Grid { modes, positions, .. } => {
                PerSide { targets: modes.iter().product(), sources: positions[0].len() }
            }
            Self::Scattered(sides) => sides.each_ref().map(|functions| functions[0].len()),
            Self::Convolution { shapes, .. } => shapes.each_ref().map(|shape| shape.iter().product()),
            Self::Matrix { shape, .. } => *shape,
            Self::Kronecker(links) => {
                PerSide::from_fn(|side| links.iter().map(|link| link.shape()[side]).product())
            }
        }
    }
}

pub(crate) fn nufft_options(tolerance: f64, single_precision: bool) -> Options {
    let options = Options::new(tolerance.max(MIN_NUFFT_TOLERANCE)).for_every_entry();
    if single_precision { options } else { options.precision(Precision::Double) }
}

/// How a Kronecker product divides its error.
pub(crate) struct ErrorShares {
    /// For its FFTs and its rounding.
    pub(crate) own: f64,
    /// For each link that has a plan of its own.
    pub(crate) of_link: f64,
}

impl ErrorShares {
    pub(crate) fn new(links_with_plans: usize) -> Self {
        let own = if links_with_plans == 0 { 1.0 } else { KRONECKER_ERROR_SHARE };
        Self { own, of_link: (1.0 - KRONECKER_ERROR_SHARE) / links_with_plans.max(1) as f64 }
    }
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
        Self::on_cells(core, PerSide { targets: lattice.cells.clone(), sources: None }, diagonals)
    }

    /// From the `kernel` at each shift between two `lattices`, and `diagonals` with a value for each point.
    pub(crate) fn of_convolution(
        lattices: &PerSide<Lattice>,
        kernel: Vec<c64>,
        diagonals: Diagonals,
    ) -> Self {
        let core = Core::Convolution { shapes: lattices.each_ref().map(Lattice::shape), kernel };
        Self::on_cells(core, lattices.each_ref().map(|lattice| lattice.cells.clone()), diagonals)
    }

    /// From a `core` in which the points have these `cells`, and `diagonals` with a value for each point.
    pub(crate) fn on_cells(core: Core, cells: PerSide<Option<Vec<u32>>>, mut diagonals: Diagonals) -> Self {
        for side in Side::BOTH {
            if let (Some(cells), Some(table)) = (&cells[side], &mut diagonals.factors[side]) {
                table.iter_mut().for_each(|factors| *factors = on_cells(cells, core.shape()[side], factors));
            }
        }
        Self { core, cells, diagonals }
    }

    pub(crate) fn placed(
        self,
        place: PerSide<Placement>,
        seen_from: Side,
        tolerance: f64,
        single_precision: bool,
    ) -> Blueprint {
        let (Self { mut core, cells, diagonals }, mut tolerance) = (self, tolerance);
        if let Core::Kronecker(links) = &mut core {
            let others = links
                .iter_mut()
                .filter_map(|link| if let Link::Other(other) = link { Some(other) } else { None });
            let others: Vec<_> = others.filter(|other| !matches!(other.core, Core::Matrix { .. })).collect();
            let shares = ErrorShares::new(others.len());
            for other in others {
                (other.tolerance, other.single_precision) = (shares.of_link * tolerance, single_precision);
            }
            tolerance *= shares.own;
        }
        Blueprint { place, seen_from, core, cells, diagonals, tolerance, single_precision }
    }
}

impl Blueprint {
    /// The entry between two `points` of the piece.
    pub(crate) fn entry_as_placed(&self, points: PerSide<usize>) -> c64 {
        let entry = self.entry(points.seen_from(self.seen_from));
        if self.seen_from == Side::Targets { entry } else { entry.conj() }
    }

    /// The same with its sides as the core has them.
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
            Core::Matrix { shape, entries } => entries[row * shape.sources + column],
            Core::Kronecker(links) => {
                let mut rest = PerSide { targets: row, sources: column };
                let of_link = |link: &Link| {
                    let (shape, own) = (link.shape(), rest);
                    rest = PerSide::from_fn(|side| own[side] / shape[side]);
                    link.entry(PerSide::from_fn(|side| own[side] % shape[side]))
                };
                links.iter().rev().map(of_link).product()
            }
        };
        of_core * self.diagonals.entry(row, column)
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
            Core::Convolution { kernel: values, .. } | Core::Matrix { entries: values, .. } => {
                size_of_val(&values[..])
            }
            Core::Kronecker(links) => {
                let of_link = |link: &Link| match link {
                    Link::Fft(link) => size_of::<u32>() * (link.rows.len() + link.columns.len()),
                    Link::Other(blueprint) => blueprint.bytes(),
                };
                links.iter().map(of_link).sum()
            }
        };
        of_side(Side::Targets) + of_side(Side::Sources) + self.diagonals.bytes() + of_core
    }
}
