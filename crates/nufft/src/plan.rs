use ibf_cpu::array::{Array, ArrayMut};
use ibf_cpu::parallel;

use crate::design::{
    ConvolutionDesign, FurtherDesign, GridDesign, LinkSize, Padding, Type3Design, kronecker_estimate,
};
use crate::engine::{
    Convolution, Engine, Kronecker, Link, Positions, ScatteredAxis, Type1, Type3, WithFurtherTerm,
    in_precision, require_above_floor, rounding_gain,
};
use crate::error::{require_dimensions, require_length};
use crate::tuning::{SMALL_PLAN_BYTES, TOGETHER};
use crate::vectors::{Diagonal, Input, Output, Vector};
use crate::{Error, Estimate, Options, c64};

/// Whether a transform or its conjugate transpose is applied.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// The sum that the plan was made for, from its columns to its rows.
    Forward,
    /// The conjugate transpose, which has the other sign in the exponent. This is not the inverse.
    Adjoint,
}

impl Direction {
    fn other(self) -> Self {
        if self == Self::Forward { Self::Adjoint } else { Self::Forward }
    }
}

/// Factors that turn the matrix `A` of a plan into `diag(rows) · A · diag(columns)`. They are applied as
/// the vectors are read and written, at next to no cost. A missing one is all ones.
#[derive(Clone, Copy, Debug, Default)]
pub struct Factors<'a> {
    /// One for each output of the forward transform.
    pub rows: Option<&'a [c64]>,
    /// One for each of its inputs.
    pub columns: Option<&'a [c64]>,
}

/// The arguments of [`Plan::run`]: those of [`Plan::accumulate`], with arrays of any type.
#[doc(hidden)]
#[derive(Debug)]
pub struct Batch<'a> {
    pub direction: Direction,
    pub row_factors: Option<Array<'a>>,
    pub column_factors: Option<Array<'a>>,
    pub input: Array<'a>,
    pub output: ArrayMut<'a>,
    /// Whether the output is added to, and not overwritten.
    pub adds: bool,
}

impl<'a> Batch<'a> {
    fn new(
        direction: Direction,
        factors: Factors<'a>,
        input: &'a [c64],
        output: &'a mut [c64],
        adds: bool,
    ) -> Self {
        let [row_factors, column_factors] =
            [factors.rows, factors.columns].map(|factors| factors.map(Array::C64));
        Self {
            direction,
            row_factors,
            column_factors,
            input: Array::C64(input),
            output: ArrayMut::C64(output),
            adds,
        }
    }
}

/// The term `s t` of [`Plan::type1_with`], in turns.
#[derive(Clone, Copy, Debug)]
pub struct FurtherTerm<'a> {
    /// `s` for each mode, in their order. Any numbers will do: they need not be smooth.
    pub at_modes: &'a [f64],
    /// `t` for each point.
    pub at_points: &'a [f64],
}

/// A transform with its points sorted and its FFTs planned: a matrix that can be applied again and again.
///
/// Points are given as one slice of coordinates for each axis. An axis of `n` *modes* has the whole
/// numbers from `−⌊n/2⌋` to `⌈n/2⌉ − 1`, rising, and in an array of modes the last axis runs fastest.
///
/// Work runs on the current rayon pool, and the result has the same bits for any number of threads.
/// Many threads may use one plan at once.
pub struct Plan {
    /// Missing if there are no rows or no columns.
    engine: Option<Box<dyn Engine>>,
    /// Whether this plan is the adjoint of its engine.
    reversed: bool,
    nrows: usize,
    ncols: usize,
    estimate: Estimate,
}

impl Plan {
    /// From points to modes: `f[k] = Σⱼ c[j] exp(2πi k · x[j])`.
    ///
    /// The `positions` `x` are in turns. Any finite number will do, since whole turns have no effect.
    pub fn type1(modes: &[usize], positions: &[&[f64]], options: &Options) -> Result<Self, Error> {
        let points = point_count(positions, modes.len())?;
        Self::on_grid(modes, points, &Positions::new(positions)?, options)
    }

    /// From modes to points: `c[j] = Σₖ f[k] exp(2πi k · x[j])`. For the other sign, take the adjoint
    /// of [`Plan::type1`].
    pub fn type2(modes: &[usize], positions: &[&[f64]], options: &Options) -> Result<Self, Error> {
        let points = point_count(positions, modes.len())?;
        let adjoint = Self::on_grid(modes, points, &Positions::new(positions)?.negated(), options)?;
        Ok(Self { reversed: true, nrows: adjoint.ncols, ncols: adjoint.nrows, ..adjoint })
    }

    fn on_grid(
        modes: &[usize],
        points: usize,
        positions: &Positions<'_>,
        options: &Options,
    ) -> Result<Self, Error> {
        let design = GridDesign::new(modes, points, &options.for_points(&positions.spreads(modes)))?;
        let plan = Self::empty(entries(modes), points);
        let Some(design) = design else { return Ok(plan) };
        options.require_memory(&design.estimate)?;
        let engine =
            in_precision!(design.estimate.precision, Type1(&design, positions, options.instructions));
        Ok(plan.with(engine, design.estimate))
    }

    /// Type 1 with a further term, such as the w-term of radio astronomy: `f[k] = Σⱼ c[j] exp(2πi (k · x[j] + s[k] t[j]))`.
    ///
    /// This is the `w` term of radio astronomy, or a field map in MRI. It takes one FFT for each cycle of
    /// the term or a little more, and as many as the window is wide besides.
    pub fn type1_with(
        modes: &[usize],
        positions: &[&[f64]],
        term: FurtherTerm<'_>,
        options: &Options,
    ) -> Result<Self, Error> {
        Self::type1_mirrored(modes, positions, term, &[], options)
    }

    /// The same with the conjugates of the values at the points that `are_mirrored`. If those points have been negated, the real
    /// part of the result is as before, and so is the adjoint of a real input. So all `t` can be positive, which halves the FFTs.
    #[doc(hidden)]
    pub fn type1_mirrored(
        modes: &[usize],
        positions: &[&[f64]],
        term: FurtherTerm<'_>,
        are_mirrored: &[bool],
        options: &Options,
    ) -> Result<Self, Error> {
        let points = point_count(positions, modes.len())?;
        require_length("the number of the term's values at the points", term.at_points.len(), points)?;
        require_length("the number of the term's values at the modes", term.at_modes.len(), entries(modes))?;
        let positions = Positions::new(positions)?;
        let term =
            ScatteredAxis::new(term.at_points, term.at_modes, ["the term at point", "the term at mode"])?;
        let spreads = [positions.spreads(modes), vec![term.of_sources()]].concat();
        let design = FurtherDesign::new(modes, points, term.cycles(), &options.for_points(&spreads))?;
        let plan = Self::empty(entries(modes), points);
        let Some(design) = design else { return Ok(plan) };
        require_above_floor(std::slice::from_ref(&term), options.tolerance)?;
        options.require_memory(&design.estimate)?;
        let engine = in_precision!(
            design.estimate.precision,
            WithFurtherTerm(&design, &positions, &term, are_mirrored, options.instructions)
        );
        Ok(plan.with(engine, design.estimate))
    }

    /// From points to points: `f[k] = Σⱼ c[j] exp(2πi s[k] · x[j])`, for `sources` `x` and `targets` `s`.
    ///
    /// The grid has a few cells for each cycle, that is for each unit of the range of the sources times
    /// that of the targets, on each axis. With far more cycles than points, a direct sum is faster.
    pub fn type3(sources: &[&[f64]], targets: &[&[f64]], options: &Options) -> Result<Self, Error> {
        let plan = Self::empty(point_count(targets, sources.len())?, point_count(sources, sources.len())?);
        let axes = sources.iter().zip(targets).map(|(x, s)| ScatteredAxis::new(x, s, ["source", "target"]));
        let axes: Vec<ScatteredAxis<'_>> = axes.collect::<Result<_, _>>()?;
        let cycles: Vec<f64> = axes.iter().map(ScatteredAxis::cycles).collect();
        let options = &options
            .for_points(&axes.iter().map(ScatteredAxis::of_sources).collect::<Vec<_>>())
            .for_points(&axes.iter().map(ScatteredAxis::of_targets).collect::<Vec<_>>());
        let Some(design) = Type3Design::new(plan.ncols, plan.nrows, &cycles, options)? else {
            return Ok(plan);
        };
        require_above_floor(&axes, options.tolerance)?;
        options.require_memory(&design.estimate)?;
        Ok(plan.with(Box::new(Type3::new(&design, &axes, options.instructions)?), design.estimate))
    }

    /// A convolution between arrays of the shapes `inputs` and `outputs`: `u[i] = Σⱼ h[i − j] g[j]`.
    ///
    /// Along each axis, `kernel` holds `h` at the shifts from `1 − inputs` to `outputs − 1`. In all three
    /// arrays the last axis runs fastest.
    pub fn convolution(
        inputs: &[usize],
        outputs: &[usize],
        kernel: &[c64],
        options: &Options,
    ) -> Result<Self, Error> {
        let design = ConvolutionDesign::new([inputs, outputs], Padding::Full, 1.0, options)?;
        let plan = Self::empty(entries(outputs), entries(inputs));
        if design.is_none() {
            return Ok(plan);
        }
        let shifts = inputs.iter().zip(outputs).map(|(inputs, outputs)| inputs + outputs - 1).product();
        require_length("the length of the kernel", kernel.len(), shifts)?;
        if let Some(index) = kernel.iter().position(|value| !value.is_finite()) {
            return Err(Error::NotFinite { what: "kernel value", index });
        }
        let gain = rounding_gain(inputs, outputs, kernel);
        let Some(design) = ConvolutionDesign::new([inputs, outputs], Padding::Full, gain, options)? else {
            return Ok(plan);
        };
        options.require_memory(&design.estimate)?;
        let engine =
            in_precision!(design.estimate.precision, Convolution(&design, kernel, options.instructions));
        Ok(plan.with(engine, design.estimate))
    }

    /// The Kronecker product of `links`. In its arrays, the axis of the last runs fastest.
    #[doc(hidden)]
    pub fn kronecker(links: &[Link<'_>], options: &Options) -> Result<Self, Error> {
        let valid = links.iter().filter(|link| link.is_valid()).count();
        require_length("the number of valid links", valid, links.len().max(1))?;
        let sizes: Vec<LinkSize> = links.iter().map(Link::size).collect();
        let estimate = kronecker_estimate(&sizes, options)?;
        options.require_memory(&estimate)?;
        let plan = Self::empty(
            sizes.iter().map(|link| link.rows).product(),
            sizes.iter().map(|link| link.columns).product(),
        );
        Ok(plan.with(in_precision!(estimate.precision, Kronecker(links, options.instructions)), estimate))
    }

    fn empty(nrows: usize, ncols: usize) -> Self {
        Self { engine: None, reversed: false, nrows, ncols, estimate: Estimate::EMPTY }
    }

    fn with(self, engine: Box<dyn Engine>, estimate: Estimate) -> Self {
        Self { engine: Some(engine), estimate, ..self }
    }

    /// The length of an output of the forward transform.
    pub fn nrows(&self) -> usize {
        self.nrows
    }

    /// The length of an input of the forward transform.
    pub fn ncols(&self) -> usize {
        self.ncols
    }

    /// The precision that was chosen, and the costs that were expected.
    pub fn estimate(&self) -> Estimate {
        self.estimate
    }

    /// Overwrites `output` with the transform of `input`. For a batch, both hold several vectors, one
    /// after another.
    pub fn apply(&self, input: &[c64], output: &mut [c64]) -> Result<(), Error> {
        self.run(Batch::new(Direction::Forward, Factors::default(), input, output, false))
    }

    /// The same for the conjugate transpose. It is that of [`Plan::apply`] to rounding, whatever the tolerance.
    pub fn adjoint(&self, input: &[c64], output: &mut [c64]) -> Result<(), Error> {
        self.run(Batch::new(Direction::Adjoint, Factors::default(), input, output, false))
    }

    /// Adds to `output` the transform with `factors`, or its adjoint, of `input`. Batches are as in
    /// [`Plan::apply`].
    pub fn accumulate(
        &self,
        direction: Direction,
        factors: Factors<'_>,
        input: &[c64],
        output: &mut [c64],
    ) -> Result<(), Error> {
        self.run(Batch::new(direction, factors, input, output, true))
    }

    /// Any of those.
    #[doc(hidden)]
    pub fn run(&self, batch: Batch<'_>) -> Result<(), Error> {
        let Batch { direction, row_factors, column_factors, input, mut output, adds } = batch;
        require_length("the number of row factors", row_factors.map_or(self.nrows, Array::len), self.nrows)?;
        require_length(
            "the number of column factors",
            column_factors.map_or(self.ncols, Array::len),
            self.ncols,
        )?;
        let forward = direction == Direction::Forward;
        let (reads, before) = if forward { (self.ncols, column_factors) } else { (self.nrows, row_factors) };
        let (writes, after) = if forward { (self.nrows, row_factors) } else { (self.ncols, column_factors) };

        let vectors = input.len().checked_div(reads).or(output.len().checked_div(writes)).unwrap_or(0);
        let vectors = if input.is_empty() && output.is_empty() { 0 } else { vectors.max(1) };
        require_length("the length of the input", input.len(), vectors.saturating_mul(reads))?;
        require_length("the length of the output", output.len(), vectors.saturating_mul(writes))?;

        let Some(engine) = &self.engine else {
            if !adds {
                output.clear();
            }
            return Ok(());
        };
        let mut all = input.chunks(reads).zip(output.chunks(writes)).map(|(input, output)| Vector {
            input: Input::new(input, Diagonal::new(before, direction)),
            output: Output::new(output, Diagonal::new(after, direction), adds),
        });
        let (together, mut left) = (if engine.together().is_some() { TOGETHER } else { 1 }, vectors);
        let mut groups = std::iter::from_fn(|| {
            let group: Vec<Vector<'_>> =
                all.by_ref().take(if left >= together { together } else { 1 }).collect();
            left -= group.len();
            (!group.is_empty()).then_some(group)
        });
        let direction = if self.reversed { direction.other() } else { direction };
        let run_group =
            |mut group: Vec<Vector<'_>>| match engine.together().filter(|_| group.len() == TOGETHER) {
                Some(together) => together.run(direction, std::array::from_fn(|_| group.remove(0))),
                None => group
                    .into_iter()
                    .try_for_each(|Vector { input, output }| engine.run(direction, input, output)),
            };
        let outcome = if vectors > together && self.estimate.bytes() < SMALL_PLAN_BYTES {
            parallel::map(groups, run_group).into_iter().collect()
        } else {
            groups.try_for_each(run_group)
        };
        outcome.map_err(|error| match error {
            Error::NotFinite { what, index } => {
                Error::NotFinite { what, index: input.first_not_finite().unwrap_or(index) }
            }
            other => other,
        })
    }
}

impl std::fmt::Debug for Plan {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Plan")
            .field("nrows", &self.nrows)
            .field("ncols", &self.ncols)
            .field("estimate", &self.estimate)
            .finish_non_exhaustive()
    }
}

/// The number of points in `coordinates`, which must have `dim` axes of one length.
fn point_count(coordinates: &[&[f64]], dim: usize) -> Result<usize, Error> {
    require_dimensions(dim)?;
    require_length("the number of slices of coordinates", coordinates.len(), dim)?;
    for axis in coordinates {
        require_length("the length of a slice of coordinates", axis.len(), coordinates[0].len())?;
    }
    Ok(coordinates[0].len())
}

fn entries(shape: &[usize]) -> usize {
    shape.iter().fold(1, |product, &len| product.saturating_mul(len))
}
