//! Test problems, and their matrices entry by entry.

use std::f64::consts::TAU;

use ibf_nufft::{FurtherTerm, Options, Plan, c64};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

/// The coordinates of some points, axis by axis.
pub(crate) type Axes = Vec<Vec<f64>>;

pub(crate) fn uniform(len: usize, low: f64, high: f64, seed: u64) -> Vec<f64> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    (0..len).map(|_| low + (high - low) * rng.random::<f64>()).collect()
}

pub(crate) fn cloud(dim: usize, len: usize, low: f64, high: f64, seed: u64) -> Axes {
    (0..dim as u64).map(|axis| uniform(len, low, high, 10 * seed + axis)).collect()
}

pub(crate) fn gaussian(len: usize, seed: u64) -> Vec<c64> {
    let draws = uniform(2 * len, 0.0, 1.0, 1000 + seed);
    draws.chunks(2).map(|pair| c64::from_polar((-(1.0 - pair[0]).ln()).sqrt(), TAU * pair[1])).collect()
}

pub(crate) fn slices(axes: &Axes) -> Vec<&[f64]> {
    axes.iter().map(Vec::as_slice).collect()
}

/// The indices of an array of this shape, each less `origin(len)`.
fn indices(shape: &[usize], origin: fn(usize) -> usize) -> Axes {
    let along = |axis: usize| {
        let run: usize = shape[axis + 1..].iter().product();
        let value = |index: usize| (index / run % shape[axis]) as f64 - origin(shape[axis]) as f64;
        (0..shape.iter().product()).map(value).collect()
    };
    (0..shape.len()).map(along).collect()
}

fn mode_numbers(modes: &[usize]) -> Axes {
    indices(modes, |len| len / 2)
}

/// `exp(2πi row · column)`, with each product exact, so that large phases lose nothing.
fn waves(rows: Axes, columns: Axes) -> Box<dyn Fn(usize, usize) -> c64> {
    Box::new(move |row, column| {
        let mut turns = 0.0;
        for (rows, columns) in rows.iter().zip(&columns) {
            let product = rows[row] * columns[column];
            turns += product - product.round() + rows[row].mul_add(columns[column], -product);
        }
        c64::cis(TAU * turns)
    })
}

/// A plan, and the matrix that it stands for.
pub(crate) struct Case {
    pub(crate) plan: Plan,
    pub(crate) entry: Box<dyn Fn(usize, usize) -> c64>,
}

impl Case {
    pub(crate) fn type1(modes: &[usize], points: &Axes, options: &Options) -> Self {
        let plan = Plan::type1(modes, &slices(points), options).unwrap();
        Self { plan, entry: waves(mode_numbers(modes), points.clone()) }
    }

    pub(crate) fn type2(modes: &[usize], points: &Axes, options: &Options) -> Self {
        let plan = Plan::type2(modes, &slices(points), options).unwrap();
        Self { plan, entry: waves(points.clone(), mode_numbers(modes)) }
    }

    pub(crate) fn type3(sources: &Axes, targets: &Axes, options: &Options) -> Self {
        let plan = Plan::type3(&slices(sources), &slices(targets), options).unwrap();
        Self { plan, entry: waves(targets.clone(), sources.clone()) }
    }

    pub(crate) fn further(
        modes: &[usize],
        points: &Axes,
        at_modes: Vec<f64>,
        at_points: Vec<f64>,
        options: &Options,
    ) -> Self {
        let term = FurtherTerm { at_modes: &at_modes, at_points: &at_points };
        let plan = Plan::type1_with(modes, &slices(points), term, options).unwrap();
        let rows = [mode_numbers(modes), vec![at_modes]].concat();
        Self { plan, entry: waves(rows, [points.clone(), vec![at_points]].concat()) }
    }

    /// The kernel is a function of the shift.
    pub(crate) fn convolution(
        inputs: &[usize],
        outputs: &[usize],
        kernel: fn(&[f64]) -> c64,
        options: &Options,
    ) -> Self {
        let shape: Vec<usize> = inputs.iter().zip(outputs).map(|(a, b)| a + b - 1).collect();
        let shifts = indices(&shape, |_| 0);
        let value = |index: usize| {
            let shift = shifts.iter().zip(inputs).map(|(axis, &len)| axis[index] + 1.0 - len as f64);
            kernel(&shift.collect::<Vec<_>>())
        };
        let values: Vec<c64> = (0..shifts[0].len()).map(value).collect();
        let plan = Plan::convolution(inputs, outputs, &values, options).unwrap();
        let rows = indices(outputs, |_| 0);
        let columns = indices(inputs, |_| 0);
        let entry = move |row: usize, column: usize| {
            kernel(&rows.iter().zip(&columns).map(|(i, j)| i[row] - j[column]).collect::<Vec<_>>())
        };
        Self { plan, entry: Box::new(entry) }
    }

    /// One of each kind in `dim` dimensions, with about `side` entries along each axis.
    pub(crate) fn each_kind(dim: usize, side: usize, points: usize, options: &Options) -> [Self; 5] {
        let modes = &[side + 1, side, side + 3][..dim];
        let x = cloud(dim, points, -0.5, 0.5, 1);
        let at_modes = uniform(modes.iter().product(), -1.0, 2.0, 2);
        let reach = side.min(12) as f64 / dim as f64;
        [
            Self::type1(modes, &x, options),
            Self::type2(modes, &x, options),
            Self::type3(&x, &cloud(dim, points / 2, -0.3 * reach, 0.7 * reach, 3), options),
            Self::further(modes, &x, at_modes, uniform(points, 0.5, 1.5, 4), options),
            Self::convolution(modes, &[side, side + 2, 3][..dim], chirp, options),
        ]
    }

    /// The larger relative error of the transform and of its adjoint, for Gaussian input. A large matrix
    /// is measured on evenly spread outputs.
    pub(crate) fn error(&self) -> f64 {
        let plan = &self.plan;
        let g = gaussian(plan.ncols(), 1);
        let u = gaussian(plan.nrows(), 2);
        let forward = sampled_error(&apply(plan, &g), &g, &|row, column| (self.entry)(row, column));
        let backward = sampled_error(&adjoint(plan, &u), &u, &|column, row| (self.entry)(row, column).conj());
        assert!(forward.is_finite() && backward.is_finite());
        forward.max(backward)
    }
}

pub(crate) fn chirp(shift: &[f64]) -> c64 {
    let square: f64 =
        shift.iter().zip([0.3, 1.1, -2.0]).map(|(shift, centre)| (shift - centre).powi(2)).sum();
    c64::from_polar(1.0 / (1.0 + 0.01 * square).sqrt(), square.sqrt())
}

fn sampled_error(output: &[c64], input: &[c64], entry: &dyn Fn(usize, usize) -> c64) -> f64 {
    let count = (100_000 / input.len()).max(40).min(output.len());
    let jitter = uniform(count, 0.0, 1.0, 5);
    let sample = (0..count).map(|k| ((k as f64 + jitter[k]) * output.len() as f64 / count as f64) as usize);
    let (found, exact): (Vec<c64>, Vec<c64>) = sample
        .map(|row| (output[row], sum(0..input.len(), &|column| entry(row, column) * input[column])))
        .unzip();
    distance(&found, &exact)
}

/// Sums by halves, which keeps the rounding of a long sum under the finest tolerance.
fn sum(range: std::ops::Range<usize>, term: &dyn Fn(usize) -> c64) -> c64 {
    if range.len() <= 64 {
        return range.map(term).sum();
    }
    let middle = range.start.midpoint(range.end);
    sum(range.start..middle, term) + sum(middle..range.end, term)
}

pub(crate) fn norm(values: &[c64]) -> f64 {
    values.iter().map(c64::norm_sqr).sum::<f64>().sqrt()
}

/// The relative distance in the 2-norm.
pub(crate) fn distance(found: &[c64], exact: &[c64]) -> f64 {
    assert_eq!(found.len(), exact.len());
    norm(&found.iter().zip(exact).map(|(a, b)| a - b).collect::<Vec<_>>()) / norm(exact)
}

/// Into a dirty buffer.
pub(crate) fn apply(plan: &Plan, input: &[c64]) -> Vec<c64> {
    let mut output = vec![c64::new(f64::NAN, 7.0); input.len() / plan.ncols() * plan.nrows()];
    plan.apply(input, &mut output).unwrap();
    output
}

pub(crate) fn adjoint(plan: &Plan, input: &[c64]) -> Vec<c64> {
    let mut output = vec![c64::new(f64::NAN, 7.0); input.len() / plan.nrows() * plan.ncols()];
    plan.adjoint(input, &mut output).unwrap();
    output
}
