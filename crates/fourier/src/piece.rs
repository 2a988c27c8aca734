//! One piece of the operator, ready to apply.

use std::sync::Arc;

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatMut, MatRef, Par};
use ibf_cpu::precision::narrow;
use ibf_kernel::{
    Application, Array, ArrayMut, Arrays, Buffer, Control, Direction, Lengths, Operator, PerSide, Placement,
    Precision, Side, c32, c64, extent,
};
use ibf_nufft::{Batch, FurtherTerm, Options, OtherLink, Plan};
use ibf_plan::Diagonals;

use crate::blueprint::nufft_options;
use crate::tabulate::Table;
use crate::tuning::{
    MATRIX_ENTRY_SECONDS, MIRRORED_RANGE_SHARE, SINGLE_FACTORS, VALUES_AT_A_TIME, VECTORS_TOGETHER,
};
use crate::{Blueprint, Core, Error, Link};

#[derive(Debug)]
pub(crate) struct Piece {
    engine: Engine,
    pub(crate) blueprint: Blueprint,
    /// The factors of the blueprint, once they are held in single precision in its place.
    single_factors: PerSide<Option<Table<c32>>>,
    /// The links of a Kronecker product that are no FFT.
    links: Vec<Arc<Self>>,
    /// Whether its plan has mirrored points, and so is right only for real values on the targets.
    is_mirrored: bool,
    description: Option<String>,
}

/// What applies the core.
#[derive(Debug)]
enum Engine {
    Plan(Plan),
    Matrix(Mat<c64>),
}

impl Piece {
    /// `is_real` is as for the whole operator, of whose memory budget so many bytes are `used`.
    pub(crate) fn new(
        mut blueprint: Blueprint,
        is_real: bool,
        control: &Control,
        used: u64,
    ) -> Result<Self, Error> {
        let (mut links, mut used) = (Vec::<Arc<Self>>::new(), used + blueprint.bytes() as u64);
        if let Core::Kronecker(all) = &blueprint.core {
            for link in all {
                let Link::Other(link) = link else { continue };
                let mut link = Self::new(Blueprint::clone(link), false, control, used)?;
                link.forget_blueprint();
                used += link.bytes() as u64;
                links.push(Arc::new(link));
            }
        }
        let are_mirrored = if is_real { points_to_mirror(&blueprint) } else { Vec::new() };
        mirror(&mut blueprint.core, &are_mirrored);
        let options = nufft_options(blueprint.tolerance, blueprint.single_precision);
        let within = |budget: u64| {
            Engine::new(
                &blueprint,
                &links,
                &are_mirrored,
                &options.memory_budget(budget.saturating_sub(used)),
            )
        };
        // Asking the system for its memory takes longer than a small plan, so that is tried without.
        let engine = match within(control.least_budget()) {
            Err(ibf_nufft::Error::Memory { .. }) => within(control.budget())?,
            engine => engine?,
        };
        mirror(&mut blueprint.core, &are_mirrored);
        let description = describe(&blueprint, &engine, &links);
        Ok(Self {
            engine,
            blueprint,
            single_factors: PerSide::default(),
            links,
            is_mirrored: !are_mirrored.is_empty(),
            description,
        })
    }

    /// The rows of the core, and its columns.
    fn core_shape(&self) -> PerSide<usize> {
        match &self.engine {
            Engine::Plan(plan) => PerSide { targets: plan.nrows(), sources: plan.ncols() },
            Engine::Matrix(matrix) => PerSide { targets: matrix.nrows(), sources: matrix.ncols() },
        }
    }

    fn own_shape(&self) -> PerSide<usize> {
        let points = |side| self.blueprint.cells[side].as_ref().map_or(self.core_shape()[side], Vec::len);
        PerSide::from_fn(points).seen_from(self.blueprint.seen_from)
    }

    pub(crate) fn bytes(&self) -> usize {
        let factors = Side::BOTH.into_iter().flat_map(|side| self.single_factors[side].iter().flatten());
        let of_engine = match &self.engine {
            Engine::Plan(plan) => plan.estimate().bytes() as usize,
            Engine::Matrix(matrix) => size_of::<c64>() * matrix.nrows() * matrix.ncols(),
        };
        self.blueprint.bytes()
            + of_engine
            + factors.map(|factors| size_of_val(&factors[..])).sum::<usize>()
            + self.links.iter().map(|link| link.bytes()).sum::<usize>()
    }

    /// The time of one apply, as `ibf_nufft` estimates it.
    pub(crate) fn seconds(&self) -> f64 {
        let of_core = self.core_shape();
        let Engine::Plan(plan) = &self.engine else { return MATRIX_ENTRY_SECONDS * of_core.pairs() };
        // The plan of a Kronecker product leaves out its other links.
        let of_link = |link: &Arc<Self>| link.seconds() * (of_core.pairs() / link.own_shape().pairs()).sqrt();
        self.blueprint.diagonals.terms as f64
            * (plan.estimate().apply_seconds() + self.links.iter().map(of_link).sum::<f64>())
    }

    /// A bound on the error of its core.
    pub(crate) fn error_of_core(&self) -> f64 {
        let Engine::Plan(plan) = &self.engine else { return 0.0 };
        plan.estimate().error() + self.links.iter().map(|link| link.error_of_core()).sum::<f64>()
    }

    /// `None` for an odd point.
    pub(crate) fn describe(&self) -> Option<String> {
        self.description.clone()
    }

    /// Frees what only a file would need.
    pub(crate) fn forget_blueprint(&mut self) {
        if let Core::Grid { positions, w_term, .. } =
            std::mem::replace(&mut self.blueprint.core, Core::Scattered(PerSide::default()))
        {
            positions.into_iter().chain(w_term.map(|term| term.sources)).for_each(ibf_cpu::pages::release);
        }
        self.blueprint.place = PerSide::from_fn(|_| Placement::All);
        let is_single =
            matches!(&self.engine, Engine::Plan(plan) if plan.estimate().precision() == Precision::Single);
        let fits = |factor: &c64| *factor == c64::ZERO || SINGLE_FACTORS.contains(&factor.l1_norm());
        for side in Side::BOTH.into_iter().filter(|_| is_single) {
            let narrowed = |factors: Vec<c64>| factors.iter().map(|&factor| narrow(factor)).collect();
            if let Some(table) =
                self.blueprint.diagonals.factors[side].take_if(|table| table.iter().flatten().all(fits))
            {
                self.single_factors[side] = Some(table.into_iter().map(narrowed).collect());
            }
        }
    }

    /// Whether all lengths and indices fit, in a matrix of the shape `whole`.
    pub(crate) fn is_consistent(&self, whole: PerSide<usize>) -> bool {
        let Blueprint { place, cells, diagonals, .. } = &self.blueprint;
        let side_fits = |side: Side| {
            place[side].fits(self.own_shape()[side], whole[side])
                && cells[side].iter().flatten().all(|&cell| (cell as usize) < self.core_shape()[side])
                && (cells[side].is_none() || self.core_shape().pairs() > 0.0)
        };
        let single_factors_fit = |side: Side| {
            self.single_factors[side].iter().flatten().all(|factors| factors.len() == self.core_shape()[side])
        };
        (diagonals.fit(self.core_shape())
            && Side::BOTH.into_iter().all(|side| side_fits(side) && single_factors_fit(side)))
            && (matches!(self.engine, Engine::Plan(_)) || *diagonals == Diagonals::IDENTITY)
            && self.links.iter().all(|link| link.is_consistent(link.own_shape()))
    }

    /// The product with all terms. The direction is that of the core, and the vectors lie on its rows and columns.
    fn run_core(
        &self,
        Arrays { direction, input, mut output, .. }: Arrays<'_>,
    ) -> Result<(), ibf_nufft::Error> {
        let plan = match &self.engine {
            Engine::Plan(plan) => plan,
            Engine::Matrix(matrix) => {
                multiply(matrix.as_ref(), direction, input, output);
                return Ok(());
            }
        };
        let direction = if direction == Direction::Forward {
            ibf_nufft::Direction::Forward
        } else {
            ibf_nufft::Direction::Adjoint
        };
        if self.blueprint.diagonals.terms == 0 {
            output.clear();
        }
        (0..self.blueprint.diagonals.terms).try_for_each(|term| {
            let [row_factors, column_factors] = Side::BOTH.map(|side| {
                let single = self.single_factors[side].as_ref().map(|table| Array::C32(&table[term]));
                single.or(self.blueprint.diagonals.get(side, term).map(Array::C64))
            });
            plan.run(Batch {
                direction,
                row_factors,
                column_factors,
                input,
                output: output.all(),
                adds: term > 0,
            })
        })
    }

    /// The same for vectors on the points.
    fn run_on_points(&self, arrays: Arrays<'_>) -> Result<(), ibf_nufft::Error> {
        let (lengths @ Lengths { read, written }, shape) = (arrays.lengths(self), self.core_shape());
        let direction = if self.blueprint.seen_from == Side::Targets {
            arrays.direction
        } else {
            arrays.direction.other()
        };
        let [reads, writes] = [direction.written().other(), direction.written()];
        let cells = &self.blueprint.cells;
        if *cells == PerSide::default() {
            return self.run_core(Arrays { direction, ..arrays });
        }
        for Arrays { input, mut output, .. } in arrays.groups(lengths, vectors_at_a_time(shape)) {
            let vectors = input.len() / read;
            let on_cells = cells[reads].as_ref().map(|cells| {
                let mut on_cells = Buffer::like(input, vectors * shape[reads]);
                for (input, mut sums) in input.chunks(read).zip(on_cells.array_mut().chunks(shape[reads])) {
                    cells
                        .iter()
                        .enumerate()
                        .for_each(|(point, &cell)| sums.add(cell as usize, input.get(point)));
                }
                on_cells
            });
            let input = on_cells.as_ref().map_or(input, Buffer::array);
            let Some(cells) = &cells[writes] else {
                self.run_core(Arrays::new(direction, input, output))?;
                continue;
            };
            let mut results = Buffer::like(output.array(), vectors * shape[writes]);
            self.run_core(Arrays::new(direction, input, results.array_mut()))?;
            for (results, mut output) in
                results.array().chunks(shape[writes]).zip(output.all().chunks(written))
            {
                cells
                    .iter()
                    .enumerate()
                    .for_each(|(point, &cell)| output.set(point, results.get(cell as usize)));
            }
        }
        Ok(())
    }

    /// A complex product as two real ones: `Im(K g) = Re(K (−i g))`, and `K* (a + i b) = K* a + i K* b`.
    fn run_twice(
        &self,
        Arrays { direction, input, mut output, .. }: Arrays<'_>,
    ) -> Result<(), ibf_nufft::Error> {
        let is_forward = direction == Direction::Forward;
        let mut turned = Buffer::zeros(input.len(), Precision::Double, !is_forward);
        let mut part = Buffer::zeros(output.len(), Precision::Double, is_forward);
        output.clear();
        for unit in [c64::ONE, c64::I] {
            (0..input.len()).for_each(|index| turned.array_mut().set(index, input.get(index) * unit.conj()));
            self.run_on_points(Arrays::new(direction, turned.array(), part.array_mut()))?;
            (0..output.len()).for_each(|index| output.add(index, part.array().get(index) * unit));
        }
        Ok(())
    }
}

impl Engine {
    fn new(
        blueprint: &Blueprint,
        links: &[Arc<Piece>],
        are_mirrored: &[bool],
        options: &Options,
    ) -> Result<Self, ibf_nufft::Error> {
        fn slices(table: &[Vec<f64>]) -> Vec<&[f64]> {
            table.iter().map(Vec::as_slice).collect()
        }
        let plan = match &blueprint.core {
            Core::Grid { modes, positions, w_term: None } => Plan::type1(modes, &slices(positions), options),
            Core::Grid { modes, positions, w_term: Some(w_term) } => {
                let term = FurtherTerm { at_modes: &w_term.targets, at_points: &w_term.sources };
                Plan::type1_mirrored(modes, &slices(positions), term, are_mirrored, options)
            }
            Core::Scattered(sides) => Plan::type3(&slices(&sides.sources), &slices(&sides.targets), options),
            // This is the row of an odd point. With one output it needs no FFT.
            Core::Convolution { shapes, kernel }
                if shapes.targets == [1]
                    && shapes.sources == [kernel.len()]
                    && blueprint.diagonals == Diagonals::IDENTITY =>
            {
                return Ok(Self::Matrix(Mat::from_fn(1, kernel.len(), |_, column| {
                    kernel[kernel.len() - 1 - column]
                })));
            }
            Core::Convolution { shapes, kernel } => {
                Plan::convolution(&shapes.sources, &shapes.targets, kernel, options)
            }
            Core::Matrix { shape, entries } => {
                return Ok(Self::Matrix(
                    MatRef::from_row_major_slice(entries, shape.targets, shape.sources).to_owned(),
                ));
            }
            Core::Kronecker(all) => {
                let mut others = links.iter().cloned();
                let links = all.iter().filter_map(|link| match link {
                    Link::Fft(link) => Some(ibf_nufft::Link::Fft(link)),
                    Link::Other(_) => Some(ibf_nufft::Link::Other(others.next()?)),
                });
                Plan::kronecker(&links.collect::<Vec<_>>(), options)
            }
        };
        plan.map(Self::Plan)
    }
}

/// For a matrix of this `shape`, so that they stay in the cache.
pub(crate) fn vectors_at_a_time(shape: PerSide<usize>) -> usize {
    (VALUES_AT_A_TIME / shape.targets.max(shape.sources).max(1)).max(1).next_multiple_of(VECTORS_TOGETHER)
}

/// The points of a w-term that have a negative `t`, if only real parts on the modes matter and mirroring those points pays.
fn points_to_mirror(blueprint: &Blueprint) -> Vec<bool> {
    let Core::Grid { w_term: Some(w_term), positions, .. } = &blueprint.core else { return Vec::new() };
    let (low, high) = extent(&w_term.sources);
    let pays = low < 0.0 && high.max(-low) <= MIRRORED_RANGE_SHARE * (high - low);
    let is_real =
        blueprint.diagonals.factors.targets.iter().flatten().flatten().all(|factor| factor.im == 0.0);
    let fits = blueprint.seen_from == Side::Targets
        && positions.iter().all(|axis| axis.len() == w_term.sources.len());
    if pays && is_real && fits { w_term.sources.iter().map(|&t| t < 0.0).collect() } else { Vec::new() }
}

/// Negates the points that `are_mirrored`.
fn mirror(core: &mut Core, are_mirrored: &[bool]) {
    let Core::Grid { positions, w_term: Some(w_term), .. } = core else { return };
    for values in positions.iter_mut().chain([&mut w_term.sources]) {
        values
            .iter_mut()
            .zip(are_mirrored)
            .for_each(|(value, &is_mirrored)| *value = if is_mirrored { -*value } else { *value });
    }
}

fn multiply(matrix: MatRef<'_, c64>, direction: Direction, input: Array<'_>, mut output: ArrayMut<'_>) {
    let shape = PerSide { targets: matrix.nrows(), sources: matrix.ncols() }.seen_from(direction.written());
    let (mut values, mut results) = (vec![c64::ZERO; input.len()], vec![c64::ZERO; output.len()]);
    ArrayMut::C64(&mut values).copy_from(input);
    let is_adjoint = direction == Direction::Adjoint;
    // With the vectors conjugated, both directions are one product to compile.
    let conjugate =
        |values: &mut [c64]| values.iter_mut().filter(|_| is_adjoint).for_each(|value| *value = value.conj());
    conjugate(&mut values);
    let vectors = input.len() / shape.sources;
    let sums = MatMut::from_column_major_slice_mut(&mut results, shape.targets, vectors);
    let (matrix, values) = (
        if is_adjoint { matrix.transpose() } else { matrix },
        MatRef::from_column_major_slice(&values, shape.sources, vectors),
    );
    matmul(sums, Accum::Replace, matrix, values, c64::ONE, Par::Seq);
    conjugate(&mut results);
    output.copy_from(Array::C64(&results));
}

fn describe(blueprint: &Blueprint, engine: &Engine, links: &[Arc<Piece>]) -> Option<String> {
    let Blueprint { core, diagonals: Diagonals { terms, .. }, seen_from, .. } = blueprint;
    let form = match (core, engine) {
        (Core::Grid { modes, w_term, .. }, _) => describe_nufft(*terms, modes, *seen_from, w_term.is_some()),
        (Core::Scattered(_), _) => format!("{} between scattered points", nuffts(*terms)),
        (Core::Convolution { .. }, Engine::Matrix(_)) => return None,
        (Core::Convolution { .. }, _) => "a convolution".into(),
        (Core::Matrix { shape, .. }, _) => format!("a matrix of {} × {}", shape.targets, shape.sources),
        (Core::Kronecker(all), _) => {
            let sizes = all.iter().filter_map(|link| {
                if let Link::Fft(link) = link { Some(link.size.to_string()) } else { None }
            });
            let ffts = Some(sizes.collect::<Vec<_>>().join(" × ")).filter(|sizes| !sizes.is_empty());
            let others = links.iter().filter_map(|link| {
                Some(link.describe()?.replace(IN_SINGLE, "").replace("a convolution", "a chirp-z transform"))
            });
            let product = ffts
                .map(|sizes| format!("a plain FFT of {sizes}"))
                .into_iter()
                .chain(others)
                .collect::<Vec<_>>()
                .join(" times ");
            if *terms == 1 { product } else { format!("{terms} terms, each {product}") }
        }
    };
    let is_single = matches!(engine, Engine::Plan(plan) if plan.estimate().precision() == Precision::Single);
    Some(form + if is_single { IN_SINGLE } else { "" })
}

fn nuffts(terms: usize) -> String {
    if terms == 1 { "a NUFFT".into() } else { format!("{terms} NUFFTs") }
}

/// For so many `terms` with a grid of these `modes` on one `side`.
pub(crate) fn describe_nufft(terms: usize, modes: &[usize], side: Side, has_w_term: bool) -> String {
    let shape = modes.iter().map(usize::to_string).collect::<Vec<_>>().join(" × ");
    let variable = if side == Side::Targets { "x" } else { "xi" };
    let w_term = if has_w_term { " and a further term, or w-term" } else { "" };
    format!("{} with a grid of {shape} in {variable}{w_term}", nuffts(terms))
}

pub(crate) const IN_SINGLE: &str = ", in single precision";

impl Operator for Piece {
    fn nrows(&self) -> usize {
        self.own_shape().targets
    }

    fn ncols(&self) -> usize {
        self.own_shape().sources
    }

    fn run(&self, application: Application<'_>) -> Result<(), ibf_kernel::Error> {
        application.as_arrays_for(self)
    }

    fn run_arrays(&self, arrays: Arrays<'_>) -> Result<(), ibf_kernel::Error> {
        let on_targets =
            if arrays.direction == Direction::Forward { arrays.output.array() } else { arrays.input };
        let outcome = if self.is_mirrored && !on_targets.is_real() {
            self.run_twice(arrays)
        } else {
            self.run_on_points(arrays)
        };
        outcome.map_err(|error| Error::from(error).plain())
    }
}

impl OtherLink for Piece {
    fn shape(&self) -> [usize; 2] {
        [self.nrows(), self.ncols()]
    }

    fn multiply(
        &self,
        direction: ibf_nufft::Direction,
        input: Array<'_>,
        output: ArrayMut<'_>,
    ) -> Result<(), ibf_nufft::Error> {
        let direction =
            if direction == ibf_nufft::Direction::Forward { Direction::Forward } else { Direction::Adjoint };
        self.run_on_points(Arrays::new(direction, input, output))
    }
}
