//! The normal operator `B W B*` of a NUFFT `B` from points to a grid, with a weight for each point.
//!
//! Its entry between two cells depends only on the shift `d` between them, as `Σ w exp(2πi d·x)`. That is the *point spread function*, and
//! one NUFFT of the weights gives it at all shifts.
//!
//! | module | job |
//! | --- | --- |
//! | [`spread`] | finds that function |
//! | [`toeplitz`] | applies the operator as a convolution with it |
//! | [`field`] | makes a few convolutions of an operator with a w-term, such as a field map |
//! | [`circulant`] | approximates the inverse, as a preconditioner |
//! | [`density`] | finds the weights that bring the operator closest to the identity |

mod circulant;
mod density;
mod field;
mod spread;
mod toeplitz;

use std::cell::OnceCell;
use std::sync::Arc;

use ibf_kernel::{Array, ArrayMut, Buffer, Control, PerSide, Placement, Precision, Side, c64, timers};
use ibf_nufft::{Filter, Options, Padding};
use ibf_plan::{Estimate, Job};

use crate::blueprint::nufft_options;
use crate::error::LESS_MEMORY;
use crate::sample::Aim;
use crate::tabulate::largest;
use crate::work::in_model;
use crate::{Blueprint, Core, Error, Fourier, Misfit, exact};
pub use circulant::Circulant;
use field::Field;
use spread::Spread;
pub use toeplitz::Toeplitz;

/// The share of a normal operator's tolerance that the form of its kernel may take.
const FORM_ERROR_SHARE: f64 = 0.75;
/// The share of the rest that goes to the rounding of its FFTs, and that for the terms of a field map.
const FILTER_ERROR_SHARE: f64 = 0.3;
const FIELD_ERROR_SHARE: f64 = 0.4;

/// A kernel that is one NUFFT with a grid on a given side, perhaps with a w-term, between two diagonal matrices.
pub struct Gridded {
    grid: Cells,
    /// For each axis, those of the points, in turns.
    positions: Vec<Vec<f64>>,
    /// The targets of a w-term are the cells.
    w_term: Option<PerSide<Vec<f64>>>,
    /// The diagonals, on the cells and on the points.
    factors: PerSide<Option<Vec<c64>>>,
    /// The relative error of this form.
    error: f64,
    single_precision: bool,
}

/// A grid, and where the unknowns lie on it.
#[derive(Clone)]
struct Cells {
    shape: Vec<usize>,
    /// The cell of each unknown, unless they are the same.
    of_unknowns: Option<Arc<[u32]>>,
}

impl Gridded {
    /// From the structure of the kernel of `job`, for a grid on `side`.
    pub fn read(job: &Job<'_>, side: Side) -> Result<Option<Self>, ibf_kernel::Error> {
        Ok(exact::with_grid_on(side, job.problem(), &Aim::of(job))?
            .and_then(|(blueprint, error)| Self::new(blueprint, error)))
    }

    /// From an `operator` with this `error` that has kept its blueprints.
    pub fn of(operator: &Fourier, side: Side, error: f64) -> Option<Self> {
        let [only] = operator.blueprints().collect::<Vec<_>>()[..] else { return None };
        (only.seen_from == side && matches!(only.core, Core::Grid { .. }))
            .then(|| Self::new(only.clone(), error))?
    }

    fn new(blueprint: Blueprint, error: f64) -> Option<Self> {
        let Blueprint { place, core, cells, diagonals, single_precision, .. } = blueprint;
        let Core::Grid { modes: shape, positions, w_term } = core else { return None };
        let mut is_taken = vec![false; shape.iter().product()];
        let has_own_cells = cells
            .targets
            .iter()
            .flatten()
            .all(|&cell| !std::mem::replace(&mut is_taken[cell as usize], true));
        let is_whole = matches!((place.targets, place.sources), (Placement::All, Placement::All));
        let is_empty = is_taken.is_empty() || positions[0].is_empty();
        (is_whole && has_own_cells && !is_empty && cells.sources.is_none() && diagonals.terms == 1).then(
            || Self {
                grid: Cells { shape, of_unknowns: cells.targets.map(Arc::from) },
                positions,
                w_term,
                factors: diagonals.factors.map(|table| Some(table?.swap_remove(0))),
                error,
                single_precision,
            },
        )
    }

    /// For work that promises no accuracy, and so needs neither its w-term nor its error. `None` if that term stands in for an axis or moves its cells, for
    /// then the unknowns lie on no even grid.
    pub fn without_w_term(self) -> Option<Self> {
        let is_uneven = |term: &PerSide<Vec<f64>>| {
            self.positions.iter().any(|positions| are_in_line(positions, &term.sources))
        };
        (!self.w_term.as_ref().is_some_and(is_uneven)).then_some(Self { w_term: None, error: 0.0, ..self })
    }

    /// The finest tolerance that its normal operator can have.
    pub fn finest_tolerance(&self) -> f64 {
        2.0 * self.error / FORM_ERROR_SHARE
    }

    /// What [`NormalForm::toeplitz`] would cost for this `tolerance`, with the time of one map. `None` if it cannot be met.
    pub fn estimate(&self, tolerance: f64) -> Option<Estimate> {
        let Shares { field, of_filter, of_spread } = self.shares(tolerance).ok()?;
        let terms = field.map_or(1, |field| field.terms()) as f64;
        let filter = Filter::estimate(&self.grid.shape, Padding::Full, &of_filter).ok()?;
        let spread = Spread::estimate(self, &of_spread).ok()?;
        let build = spread.build_seconds() + terms * (spread.apply_seconds() + filter.build_seconds());
        // A real spectrum is a sixth of what a complex one takes while it is made, and a term's factors are no larger.
        let bytes = spread.bytes() as f64 + filter.bytes() as f64 * (1.0 + (terms - 1.0) / 2.0);
        Some(Estimate::new(in_model(build), in_model(terms * filter.apply_seconds()), bytes as usize))
    }

    fn shares(&self, tolerance: f64) -> Result<Shares, Error> {
        // The form is in both factors of the product.
        let mut left = Some(tolerance - 2.0 * self.error)
            .filter(|_| tolerance >= self.finest_tolerance())
            .ok_or(Misfit::Rounding)?;
        let field = self
            .w_term
            .as_ref()
            .map(|term| Field::new(term, &self.grid, FIELD_ERROR_SHARE * left).ok_or(Misfit::Cycles));
        let field = field.transpose()?;
        if let Some(field) = &field {
            left = (left - field.error) / field.gain;
        }
        let options = |share: f64| nufft_options(share * left, self.single_precision);
        Ok(Shares {
            field,
            of_filter: options(FILTER_ERROR_SHARE),
            of_spread: options(1.0 - FILTER_ERROR_SHARE),
        })
    }

    /// The square of the factor of each point, over that of the largest factor; and the size of that.
    fn strengths(&self) -> (Vec<f64>, f64) {
        let Some(factors) = &self.factors.sources else { return (vec![1.0; self.positions[0].len()], 1.0) };
        let size = Array::C64(factors).scale();
        (factors.iter().map(|factor| (factor / size).norm_sqr()).collect(), size)
    }
}

/// Whether `b` is a multiple of `a` plus a constant, as far as their correlation can tell, or either is constant.
fn are_in_line(a: &[f64], b: &[f64]) -> bool {
    const ROUNDING: f64 = 1e-9;
    let [a, b] = [a, b].map(|values| {
        let scale = Array::F64(values).scale();
        values.iter().map(|value| (value - values[0]) / scale).collect::<Vec<_>>()
    });
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    dot(&a, &b).powi(2) >= (1.0 - ROUNDING) * dot(&a, &a) * dot(&b, &b)
}

/// How a tolerance is divided.
struct Shares {
    field: Option<Field>,
    of_filter: Options,
    of_spread: Options,
}

impl Cells {
    fn len(&self) -> usize {
        self.shape.iter().product()
    }

    fn unknowns(&self) -> usize {
        self.of_unknowns.as_ref().map_or(self.len(), |cells| cells.len())
    }

    fn cell(&self, unknown: usize) -> usize {
        self.of_unknowns.as_ref().map_or(unknown, |cells| cells[unknown] as usize)
    }

    /// Puts `values` times a `factor` on their `cells`. The others stay as they are.
    fn place(&self, values: Array<'_>, factor: f64, mut cells: ArrayMut<'_>) {
        match &self.of_unknowns {
            None => cells.copy_scaled(values, factor),
            Some(own) => own
                .iter()
                .enumerate()
                .for_each(|(unknown, &cell)| cells.set(cell as usize, values.get(unknown) * factor)),
        }
    }

    /// Lets `work` go from `input` on the cells, at a size near 1 and in this `precision`, to sums that start as zeros. Those go to
    /// `output`, times the square of `size`.
    fn through(
        &self,
        Ends { input, mut output, size }: Ends<'_>,
        precision: Precision,
        work: impl FnOnce(Array<'_>, ArrayMut<'_>) -> Result<(), ibf_nufft::Error>,
    ) -> Result<(), ibf_kernel::Error> {
        let ([mut values, mut sums], scale) =
            ([(); 2].map(|()| Buffer::zeros(self.len(), precision, false)), input.scale());
        self.place(input, 1.0 / scale, values.array_mut());
        work(values.array(), sums.array_mut()).map_err(|error| Error::from(error).plain())?;
        let factor = size * scale * size;
        match &self.of_unknowns {
            None => output.copy_scaled(sums.array(), factor),
            Some(own) => own
                .iter()
                .enumerate()
                .for_each(|(unknown, &cell)| output.set(unknown, sums.array().get(cell as usize) * factor)),
        }
        Ok(())
    }
}

/// One vector, the place of its product, and the root of a factor on that.
struct Ends<'a> {
    input: Array<'a>,
    output: ArrayMut<'a>,
    size: f64,
}

/// `size² Σ_c conj(f_c) T f_c`, where `T` is the convolution with a point spread function whose peak is 1. Each `f_c` is a map times the
/// kernel's own factors on the grid.
pub struct NormalForm {
    gridded: Gridded,
    shares: Shares,
    spread: Spread,
    /// They add up to 1, unless all are 0.
    weights: Vec<f64>,
    /// The half of that function, without any w-term.
    plain_half: OnceCell<Buffer>,
    /// The `f_c` on the cells, one after another, unless there is one and it is 1.
    factors: Option<Arc<Buffer>>,
    maps: usize,
    size: f64,
    error: f64,
}

impl NormalForm {
    /// With `weights` of 0 or more on the points, and at least one of the `maps` on the unknowns, if it has any. All must be finite.
    pub fn new(
        gridded: Gridded,
        weights: Option<&[f64]>,
        maps: Option<Array<'_>>,
        tolerance: f64,
        control: &Control,
    ) -> Result<Self, Error> {
        let _timer = timers::start("normal: weights and maps");
        let (shares, grid) = (gridded.shares(tolerance)?, &gridded.grid);
        let filter = Filter::estimate(&grid.shape, Padding::Full, &shares.of_filter)?;
        let count = maps.map_or(1, |maps| maps.len() / grid.unknowns());
        let of_maps = (count * grid.len()) as f64 * filter.precision().complex_bytes();
        control.reserve(
            gridded.estimate(tolerance).ok_or(Misfit::Rounding)?.bytes as f64 + of_maps,
            LESS_MEMORY,
        )?;
        let spread = Spread::new(&gridded, &shares.of_spread)?;

        let (mut strengths, mut size) = gridded.strengths();
        if let Some(weights) = weights {
            let most = largest(weights.iter().copied()).size.max(f64::MIN_POSITIVE);
            strengths.iter_mut().zip(weights).for_each(|(strength, weight)| *strength *= weight / most);
            size *= most.sqrt();
        }
        let total: f64 = strengths.iter().sum();
        strengths.iter_mut().for_each(|strength| *strength /= total.max(f64::MIN_POSITIVE));
        size *= total.sqrt();

        let own = gridded.factors.targets.as_deref();
        let factors = (maps.is_some() || own.is_some()).then(|| {
            let mut factors = Buffer::zeros(count * grid.len(), filter.precision(), false);
            let [of_maps, of_own] =
                [maps, own.map(Array::C64)].map(|values| values.map_or(1.0, Array::scale));
            for (number, mut cells) in factors.array_mut().chunks(grid.len()).enumerate() {
                let map =
                    maps.map(|maps| maps.slice(number * grid.unknowns()..(number + 1) * grid.unknowns()));
                map.inspect(|&map| grid.place(map, 1.0 / of_maps, cells.all()));
                for (cell, own) in own.into_iter().flatten().enumerate() {
                    cells.set(
                        cell,
                        own.conj() / of_own * if map.is_some() { cells.array().get(cell) } else { c64::ONE },
                    );
                }
            }
            size *= of_maps * of_own;
            Arc::new(factors)
        });
        let (of_field, gain) = shares.field.as_ref().map_or((0.0, 1.0), |field| (field.error, field.gain));
        let error = 2.0 * gridded.error + of_field + gain * (spread.error() + filter.error());
        Ok(Self {
            gridded,
            shares,
            spread,
            weights: strengths,
            plain_half: OnceCell::new(),
            factors,
            maps: count,
            size,
            error,
        })
    }

    /// A bound on the relative error of its convolution. Close to rounding, it may be over the tolerance.
    pub fn error(&self) -> f64 {
        self.error
    }

    fn plain_half(&self) -> Result<Array<'_>, Error> {
        if self.plain_half.get().is_none() {
            _ = self.plain_half.set(self.spread.half(&self.weights)?);
        }
        Ok(self.plain_half.get().expect("it has been set").array())
    }
}
