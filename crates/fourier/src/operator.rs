//! The operator: a sum of pieces.

use std::borrow::Cow;

use faer::{ColMut, ColRef};
use ibf_cpu::parallel;
use ibf_kernel::{Application, Control, Direction, Operator, PerSide, Placement, Side, Terms, c64, timers};
use ibf_nufft::{Factors, Plan, Precision};
use ibf_plan::Diagonals;

use crate::tuning::SMALL_PIECE_BYTES;
use crate::{Blueprint, Core, Error};

/// A kernel as NUFFTs or a convolution. It no longer needs the kernel itself.
#[derive(Debug)]
pub struct Fourier {
    pieces: Terms<Piece>,
    pub(crate) error: Option<f64>,
    /// On its relative error, if the kernel's structure gives one.
    pub(crate) bound: Option<f64>,
    /// Whether that holds for each entry, and not only for their root mean square.
    pub(crate) is_entrywise: bool,
    description: String,
}

#[derive(Debug)]
struct Piece {
    engine: Engine,
    blueprint: Blueprint,
}

/// What applies the core of a piece.
#[derive(Debug)]
enum Engine {
    Plan(Plan),
    /// The entries of an odd point. A convolution with one output needs no FFT.
    Row(Vec<c64>),
}

impl Engine {
    fn new(blueprint: &Blueprint, budget: u64) -> Result<Self, Error> {
        match &blueprint.core {
            Core::Convolution { shapes, kernel }
                if shapes.targets == [1]
                    && shapes.sources == [kernel.len()]
                    && blueprint.diagonals == Diagonals::IDENTITY =>
            {
                Ok(Self::Row(kernel.iter().rev().copied().collect()))
            }
            _ => Ok(Self::Plan(blueprint.plan(budget)?)),
        }
    }
}

impl Fourier {
    /// Its relative error, unless the check was off: a bound if the kernel knows its structure, and otherwise measured.
    pub fn error(&self) -> Option<f64> {
        self.error
    }

    /// Its memory, with that of one running apply.
    pub fn bytes(&self) -> usize {
        self.pieces.iter().map(Piece::bytes).sum()
    }

    /// The operator of this `shape` that is the sum of `blueprints`, which may come from a file.
    #[doc(hidden)]
    pub fn from_blueprints(
        shape: PerSide<usize>,
        blueprints: Vec<Blueprint>,
        control: &Control,
    ) -> Result<Self, Error> {
        let _timer = timers::start("fourier: sort the points");
        let mut fourier = Self {
            pieces: Terms::new(shape),
            error: None,
            bound: None,
            is_entrywise: false,
            description: String::new(),
        };
        for blueprint in blueprints {
            // Asking the system for its memory takes longer than a small plan, so that is tried without.
            let used = (fourier.bytes() + blueprint.bytes()) as u64;
            let within = |budget: u64| Engine::new(&blueprint, budget.saturating_sub(used));
            let engine = match within(control.least_budget()) {
                Err(Error::Build(ibf_kernel::Error::Memory { .. })) => within(control.budget())?,
                engine => engine?,
            };
            let piece = Piece { engine, blueprint };
            if !piece.is_consistent(shape) {
                return Err(ibf_kernel::Error::Unsupported(
                    "the parts of a piece do not fit together".into(),
                )
                .into());
            }
            fourier.pieces.push(piece.blueprint.place.clone(), piece);
        }
        let mut pieces = fourier.pieces.iter().filter_map(Piece::describe);
        fourier.description = match (pieces.next(), pieces.count()) {
            (None, _) => "an empty sum".into(),
            (Some(only), 0) => only,
            (Some(first), others) => format!("{} pieces, the first {first}", others + 1),
        };
        match fourier.pieces.iter().filter(|piece| matches!(piece.engine, Engine::Row(_))).count() {
            0 => {}
            1 => fourier.description += ", and one odd point summed on its own",
            count => fourier.description += &format!(", and {count} odd points summed on their own"),
        }
        Ok(fourier)
    }

    /// What [`Fourier::from_blueprints`] takes, if the planner was told to keep it.
    #[doc(hidden)]
    pub fn blueprints(&self) -> impl Iterator<Item = &Blueprint> {
        self.pieces.iter().map(|piece| &piece.blueprint)
    }

    /// For each piece, the bound on the error of its core.
    pub(crate) fn errors_of_cores(&self) -> impl Iterator<Item = f64> {
        self.pieces.iter().map(|piece| match &piece.engine {
            Engine::Plan(plan) => plan.estimate().error(),
            Engine::Row(_) => 0.0,
        })
    }

    /// A bound on the relative error of each entry, if it has one. That also holds between any diagonal matrices.
    #[doc(hidden)]
    pub fn bound_on_entries(&self) -> Option<f64> {
        self.bound.filter(|_| self.is_entrywise)
    }

    /// Frees what only a file would need.
    pub(crate) fn forget_blueprints(&mut self) {
        for piece in self.pieces.iter_mut() {
            piece.blueprint.core = Core::Scattered(PerSide::default());
            piece.blueprint.place = PerSide::from_fn(|_| Placement::All);
        }
    }
}

/// What was found, as a part of a sentence.
impl std::fmt::Display for Fourier {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.description)
    }
}

impl Operator for Fourier {
    fn nrows(&self) -> usize {
        self.pieces.nrows()
    }

    fn ncols(&self) -> usize {
        self.pieces.ncols()
    }

    fn run(&self, application: Application<'_>) -> Result<(), ibf_kernel::Error> {
        self.pieces.run(application)
    }
}

impl Piece {
    /// The rows of the core, and its columns.
    fn core_shape(&self) -> PerSide<usize> {
        match &self.engine {
            Engine::Plan(plan) => PerSide { targets: plan.nrows(), sources: plan.ncols() },
            Engine::Row(row) => PerSide { targets: 1, sources: row.len() },
        }
    }

    fn shape(&self) -> PerSide<usize> {
        let points = |side| self.blueprint.cells[side].as_ref().map_or(self.core_shape()[side], Vec::len);
        PerSide::from_fn(points).seen_from(self.blueprint.seen_from)
    }

    fn bytes(&self) -> usize {
        self.blueprint.bytes()
            + match &self.engine {
                Engine::Plan(plan) => plan.estimate().bytes() as usize,
                Engine::Row(row) => size_of_val(&row[..]),
            }
    }

    /// `None` for an odd point.
    fn describe(&self) -> Option<String> {
        let Engine::Plan(plan) = &self.engine else { return None };
        let Blueprint { core, diagonals: Diagonals { terms, .. }, seen_from, .. } = &self.blueprint;
        let nuffts = if *terms == 1 { "a NUFFT".into() } else { format!("{terms} NUFFTs") };
        let form = match core {
            Core::Grid { modes, w_term, .. } => {
                let shape = modes.iter().map(usize::to_string).collect::<Vec<_>>().join(" × ");
                let variable = if *seen_from == Side::Targets { "x" } else { "xi" };
                let w_term = if w_term.is_some() { " and a further term, or w-term" } else { "" };
                format!("{nuffts} with a grid of {shape} in {variable}{w_term}")
            }
            Core::Scattered(_) => format!("{nuffts} between scattered points"),
            Core::Convolution { .. } => "a convolution".into(),
        };
        let is_single = plan.estimate().precision() == Precision::Single;
        Some(form + if is_single { ", in single precision" } else { "" })
    }

    /// Whether all lengths and indices fit, in a matrix of the shape `whole`.
    fn is_consistent(&self, whole: PerSide<usize>) -> bool {
        let Blueprint { place, cells, diagonals, .. } = &self.blueprint;
        let side_fits = |side: Side| {
            place[side].fits(self.shape()[side], whole[side])
                && cells[side].iter().flatten().all(|&cell| (cell as usize) < self.core_shape()[side])
        };
        diagonals.fit(self.core_shape()) && Side::BOTH.into_iter().all(side_fits)
    }

    /// `input` on the rows or the columns of the core that `side` has.
    fn on_core<'a>(&self, side: Side, input: ColRef<'a, c64>) -> Cow<'a, [c64]> {
        let Some(cells) = &self.blueprint.cells[side] else {
            let contiguous = input.try_as_col_major().map(|input| Cow::Borrowed(input.as_slice()));
            return contiguous.unwrap_or_else(|| input.iter().copied().collect());
        };
        let mut values = vec![c64::ZERO; self.core_shape()[side]];
        cells.iter().zip(input.iter()).for_each(|(&cell, value)| values[cell as usize] += value);
        Cow::Owned(values)
    }

    /// Applies it to one vector. `direction` is that of the core.
    fn run_one(
        &self,
        direction: Direction,
        input: ColRef<'_, c64>,
        mut output: ColMut<'_, c64>,
    ) -> Result<(), ibf_kernel::Error> {
        let written = direction.written();
        let (input, cells) = (self.on_core(written.other(), input), &self.blueprint.cells[written]);
        if cells.is_none()
            && let Some(output) = output.as_mut().try_as_col_major_mut()
        {
            return self.accumulate(direction, &input, output.as_slice_mut());
        }
        let mut results = vec![c64::ZERO; self.core_shape()[written]];
        self.accumulate(direction, &input, &mut results)?;
        for (point, value) in output.iter_mut().enumerate() {
            *value = results[cells.as_ref().map_or(point, |cells| cells[point] as usize)];
        }
        Ok(())
    }

    /// Adds all terms to `output`.
    fn accumulate(
        &self,
        direction: Direction,
        input: &[c64],
        output: &mut [c64],
    ) -> Result<(), ibf_kernel::Error> {
        let plan = match (&self.engine, direction) {
            (Engine::Plan(plan), _) => plan,
            (Engine::Row(row), Direction::Forward) => {
                output[0] += row.iter().zip(input).map(|(entry, value)| entry * value).sum::<c64>();
                return Ok(());
            }
            (Engine::Row(row), Direction::Adjoint) => {
                output.iter_mut().zip(row).for_each(|(value, entry)| *value += entry.conj() * input[0]);
                return Ok(());
            }
        };
        let direction = match direction {
            Direction::Forward => ibf_nufft::Direction::Forward,
            Direction::Adjoint => ibf_nufft::Direction::Adjoint,
        };
        for term in 0..self.blueprint.diagonals.terms {
            let factor = |side| self.blueprint.diagonals.get(side, term);
            let factors = Factors { rows: factor(Side::Targets), columns: factor(Side::Sources) };
            plan.accumulate(direction, factors, input, output).map_err(|error| match error.into() {
                Error::Build(error) => error,
                Error::Misfit(misfit) => ibf_kernel::Error::Unsupported(misfit.to_string()),
            })?;
        }
        Ok(())
    }
}

impl Operator for Piece {
    fn nrows(&self) -> usize {
        self.shape().targets
    }

    fn ncols(&self) -> usize {
        self.shape().sources
    }

    fn run(
        &self,
        Application { direction, input, output, .. }: Application<'_>,
    ) -> Result<(), ibf_kernel::Error> {
        let _timer = timers::start("fourier: transforms");
        let direction = if self.blueprint.seen_from == Side::Targets { direction } else { direction.other() };
        let mut vectors = input.col_iter().zip(output.col_iter_mut());
        let run_one = |(input, output)| self.run_one(direction, input, output);
        if self.bytes() < SMALL_PIECE_BYTES {
            parallel::map(vectors, run_one).into_iter().collect()
        } else {
            vectors.try_for_each(run_one)
        }
    }
}
