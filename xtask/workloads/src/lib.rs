//! Problems for the tests and benchmarks, each with an independent scalar reference.
//!
//! The reference shares no arithmetic with the library: it has its own formula for each built-in
//! kernel, takes sines from the system's maths library and a series of its own, and sums term by term.

pub mod edge;
pub mod erased;
pub mod exact;
pub mod paper;
pub mod ranks;
pub mod standard;
pub mod sweep;
pub mod uneven;
pub mod values;

use std::f64::consts::TAU;
use std::sync::{Arc, LazyLock};

use ibf_kernel::{Axis, Direction, Kernel, Operator, Points, Problem, c64, gaussian};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

type Pointer<T> = Arc<dyn Fn(&[f64], &[f64]) -> T + Send + Sync>;

/// A closure of a target and a source.
pub trait Function<T>: Fn(&[f64], &[f64]) -> T + Copy + Send + Sync + 'static {}

impl<T, F: Fn(&[f64], &[f64]) -> T + Copy + Send + Sync + 'static> Function<T> for F {}

/// A problem with its reference.
#[derive(Clone)]
pub struct Workload {
    /// A short name.
    pub name: String,
    /// What the library sees.
    pub problem: Problem,
    entry: Pointer<c64>,
}

impl Workload {
    /// `kernel` for the library, and the same `phase` written out for the reference.
    pub fn new(
        name: &str,
        kernel: impl Kernel,
        phase: impl Fn(&[f64], &[f64]) -> f64 + Send + Sync + 'static,
        targets: Points,
        sources: Points,
    ) -> Self {
        let problem = Problem::new(kernel, targets, sources).expect("the dimensions fit");
        Self { name: name.into(), problem, entry: Arc::new(move |x, xi| turn(phase(x, xi))) }
    }

    /// A phase given as a closure, which the library calls [through a pointer](erased).
    pub fn closure(name: &str, phase: impl Function<f64>, targets: Points, sources: Points) -> Self {
        Self::new(name, erased::phase(phase), phase, targets, sources)
    }

    /// The same with an amplitude.
    pub fn with_amplitude(
        name: &str,
        phase: impl Function<f64>,
        amplitude: impl Function<c64>,
        targets: Points,
        sources: Points,
    ) -> Self {
        let kernel = erased::with_amplitude(phase, amplitude);
        Self::of_entries(name, kernel, move |x, xi| amplitude(x, xi) * turn(phase(x, xi)), targets, sources)
    }

    /// The same for a kernel without a phase.
    pub fn by_values(name: &str, kernel: impl Function<c64>, targets: Points, sources: Points) -> Self {
        Self::of_entries(name, erased::by_values(kernel), kernel, targets, sources)
    }

    /// `kernel` for the library, and its whole `entry` for the reference.
    pub fn of_entries(
        name: &str,
        kernel: impl Kernel,
        entry: impl Function<c64>,
        targets: Points,
        sources: Points,
    ) -> Self {
        let problem = Problem::new(kernel, targets, sources).expect("the dimensions fit");
        Self { name: name.into(), problem, entry: Arc::new(entry) }
    }

    /// The exact result for `input` at every `stride`-th output.
    pub fn reference(&self, direction: Direction, input: &[c64], stride: usize) -> Vec<c64> {
        let (targets, sources) = (self.problem.targets(), self.problem.sources());
        let (x, xi) = (rows(targets), rows(sources));
        let (x, xi): (Vec<_>, Vec<_>) =
            (x.chunks(targets.dim()).collect(), xi.chunks(sources.dim()).collect());
        match direction {
            Direction::Forward => x
                .par_iter()
                .step_by(stride)
                .map(|x| xi.iter().zip(input).map(|(xi, g)| (self.entry)(x, xi) * g).sum())
                .collect(),
            Direction::Adjoint => xi
                .par_iter()
                .step_by(stride)
                .map(|xi| x.iter().zip(input).map(|(x, u)| (self.entry)(x, xi).conj() * u).sum())
                .collect(),
        }
    }

    /// A Gaussian input, and the exact result at every `stride`-th output.
    pub fn trial(&self, direction: Direction, stride: usize) -> Trial {
        let points =
            if direction == Direction::Forward { self.problem.sources() } else { self.problem.targets() };
        let input = gaussian(points.len(), INPUT_SEED);
        Trial { direction, stride, exact: self.reference(direction, &input, stride), input }
    }

    /// See [`error_at_the_ends`].
    pub fn error_at_the_ends(&self, operator: &dyn Operator) -> f64 {
        let (targets, sources) = (self.problem.targets(), self.problem.sources());
        error_at_the_ends(operator, &|row, column| (self.entry)(&targets.point(row), &sources.point(column)))
    }

    /// The forward and the adjoint trial over all outputs. They share their entries.
    pub fn trials(&self) -> [Trial; 2] {
        const ROWS_AT_A_TIME: usize = 64;
        let (targets, sources) = (self.problem.targets(), self.problem.sources());
        let (x, xi) = (rows(targets), rows(sources));
        let [g, u] = [sources, targets].map(|points| gaussian(points.len(), INPUT_SEED));
        let some_rows = |(x, u): (&[f64], &[c64])| {
            let (mut forward, mut back) = (vec![c64::ZERO; u.len()], vec![c64::ZERO; g.len()]);
            for ((x, u), forward) in x.chunks(targets.dim()).zip(u).zip(&mut forward) {
                for ((xi, g), back) in xi.chunks(sources.dim()).zip(&g).zip(&mut back) {
                    let entry = (self.entry)(x, xi);
                    *forward += entry * g;
                    *back += entry.conj() * u;
                }
            }
            (forward, back)
        };
        let blocks = x.par_chunks(ROWS_AT_A_TIME * targets.dim()).zip(u.par_chunks(ROWS_AT_A_TIME));
        let (mut forward, mut back) = (Vec::new(), vec![c64::ZERO; g.len()]);
        for (rows, terms) in blocks.map(some_rows).collect::<Vec<_>>() {
            forward.extend(rows);
            back.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
        }
        [
            Trial { direction: Direction::Forward, stride: 1, input: g, exact: forward },
            Trial { direction: Direction::Adjoint, stride: 1, input: u, exact: back },
        ]
    }

    /// The larger of the forward and the adjoint error of `operator`, over all outputs.
    pub fn error(&self, operator: &dyn Operator) -> f64 {
        self.trials().iter().map(|trial| trial.error(operator)).fold(0.0, f64::max)
    }
}

const INPUT_SEED: u64 = 0x7E57;

/// The coordinates, point by point.
fn rows(points: &Points) -> Vec<f64> {
    let coords = points.coords();
    (0..points.len()).flat_map(|index| coords.point(index).into_iter().take(points.dim())).collect()
}

/// An input with its exact result, to try many operators on.
pub struct Trial {
    direction: Direction,
    stride: usize,
    input: Vec<c64>,
    exact: Vec<c64>,
}

impl Trial {
    /// The relative error of `operator`.
    pub fn error(&self, operator: &dyn Operator) -> f64 {
        let output = if self.direction == Direction::Forward {
            operator.apply(&self.input)
        } else {
            operator.adjoint(&self.input)
        };
        distance(
            &output.expect("the apply succeeds").into_iter().step_by(self.stride).collect::<Vec<_>>(),
            &self.exact,
        )
    }
}

/// `‖values − exact‖ / ‖exact‖`; zero if they are equal, and infinite in place of NaN.
pub fn distance(values: &[c64], exact: &[c64]) -> f64 {
    assert_eq!(values.len(), exact.len());
    if values == exact {
        return 0.0;
    }
    let scale = exact.iter().map(c64::l1_norm).fold(0.0, f64::max);
    let error: f64 =
        values.iter().zip(exact).map(|(value, exact)| ((value - exact) / scale).norm_sqr()).sum();
    (error / exact.iter().map(|exact| (exact / scale).norm_sqr()).sum::<f64>()).sqrt().min(f64::INFINITY)
}

/// The largest error of the first and the last row and column of `operator`, against each `entry`. On a grid those are the modes
/// at the edge of the band. An error is relative to the size of its line, or to that of a typical one if that is larger.
pub fn error_at_the_ends(operator: &dyn Operator, entry: &dyn Fn(usize, usize) -> c64) -> f64 {
    let norm = |values: &[c64]| values.iter().fold(0.0, |norm: f64, value| norm.hypot(value.norm()));
    let mut worst = 0f64;
    for (is_forward, reads) in [(true, operator.ncols()), (false, operator.nrows())] {
        let apply = |input: &[c64]| if is_forward { operator.apply(input) } else { operator.adjoint(input) };
        let typical = norm(&apply(&gaussian(reads, INPUT_SEED)).expect("it applies")) / (reads as f64).sqrt();
        for end in [0, reads - 1] {
            let unit: Vec<c64> = (0..reads).map(|index| f64::from(index == end).into()).collect();
            let found = apply(&unit).expect("it applies");
            let exact = |index| if is_forward { entry(index, end) } else { entry(end, index).conj() };
            let exact: Vec<c64> = (0..found.len()).map(exact).collect();
            let misses: Vec<c64> = found.iter().zip(&exact).map(|(found, exact)| found - exact).collect();
            worst = worst.max(norm(&misses) / norm(&exact).max(typical));
        }
    }
    worst
}

/// `|⟨Kg, u⟩ − ⟨g, K*u⟩| / (‖Kg‖ ‖u‖)`.
pub fn adjoint_defect(operator: &dyn Operator) -> f64 {
    let (g, u) = (gaussian(operator.ncols(), 1), gaussian(operator.nrows(), 2));
    let (forward, back) = (operator.apply(&g).expect("forward"), operator.adjoint(&u).expect("adjoint"));
    let inner = |a: &[c64], b: &[c64]| a.iter().zip(b).map(|(a, b)| a * b.conj()).sum::<c64>();
    (inner(&forward, &u) - inner(&g, &back)).norm()
        / (inner(&forward, &forward) * inner(&u, &u)).norm().sqrt().max(1e-300)
}

/// `count` uniformly random points in the box with these `(lower, upper)` sides.
pub fn scattered(count: usize, sides: &[(f64, f64)], seed: u64) -> Points {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let values = sides
        .iter()
        .cycle()
        .take(count * sides.len())
        .map(|(lower, upper)| lower + (upper - lower) * rng.random::<f64>());
    Points::new(sides.len(), &values.collect::<Vec<_>>()).expect("finite points")
}

/// The grid with these `(first, last, count)` axes.
pub fn grid(axes: &[(f64, f64, usize)]) -> Points {
    Points::grid(axes.iter().map(|&(first, last, count)| Axis::linspace(first, last, count)))
        .expect("a valid grid")
}

/// The points `place(t)` for `count` values of `t` evenly spaced in `[0, 1)`.
pub fn curve<const DIM: usize>(count: usize, place: impl Fn(f64) -> [f64; DIM]) -> Points {
    Points::from_rows(&(0..count).map(|k| place(k as f64 / count as f64)).collect::<Vec<_>>())
        .expect("finite points")
}

/// The phase `x·ξ`.
pub fn dot(x: &[f64], xi: &[f64]) -> f64 {
    x.iter().zip(xi).map(|(x, xi)| x * xi).sum()
}

/// `exp(2πi · turns)`: the nearest of some values from the system's library, turned by a short series. The tests spend much
/// of their time here.
fn turn(turns: f64) -> c64 {
    const STEPS: usize = 256;
    static TABLE: LazyLock<[c64; STEPS]> = LazyLock::new(|| {
        std::array::from_fn(|step| c64::cis(TAU * (step as f64 / STEPS as f64 - f64::from(2 * step > STEPS))))
    });
    // Past 2⁵² there is no fraction, and NaN stays NaN.
    let place = STEPS as f64 * if turns.abs() < (1u64 << 52) as f64 { turns } else { turns.fract() };
    let nearest = (place + 0.5f64.copysign(place)) as i64;
    let angle = TAU / STEPS as f64 * (place - nearest as f64);
    let square = angle * angle;
    let cosine = 1.0 - square * (1.0 / 2.0 - square * (1.0 / 24.0 - square * (1.0 / 720.0)));
    let sine = angle * (1.0 - square * (1.0 / 6.0 - square * (1.0 / 120.0 - square * (1.0 / 5040.0))));
    TABLE[nearest as usize % STEPS] * c64::new(cosine, sine)
}
