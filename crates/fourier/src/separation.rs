//! Writes a phase as `Σ p(x) q(ξ)`, apart from terms of one side.
//!
//! Some `p` are *known* beforehand: the modes of a lattice, or the coordinates. Each *further* one is a
//! difference `Φ(x, ξ₁) − Φ(x, ξ₀)`, less its part along the earlier `p`. The `q(ξ)` are then the coefficients
//! with which the `p` and a constant interpolate `Φ(·, ξ)` at a few targets. So both are sums of a few rows
//! or columns of the phase, with weights that the sample gives.

use ibf_kernel::simd::vectorised;
use ibf_kernel::{CoordsBuf, PerSide, Problem, Side};

use crate::sample::{Sample, phases};
use crate::tabulate::{Largest, Table, add_multiple, dot, largest, tabulate};
use crate::tuning::DEPENDENT;

#[derive(Clone, Debug)]
pub(crate) struct Separation {
    /// The sources whose phases make up the further `p`.
    sources: CoordsBuf,
    /// For each further `p`, its weights on the known ones and then on those phases.
    further: Table<f64>,
    /// The targets at which the phase is interpolated.
    targets: CoordsBuf,
    /// For each `q`, its weights on the phases there.
    coefficients: Table<f64>,
}

/// A sum of some functions: their weights, and its values at the sampled targets.
#[derive(Clone)]
struct Mix {
    weights: Vec<f64>,
    values: Vec<f64>,
}

impl Mix {
    /// Function `number` of `count` alone.
    fn single(number: usize, count: usize, values: Vec<f64>) -> Self {
        Self { weights: (0..count).map(|other| f64::from(other == number)).collect(), values }
    }

    fn add(&mut self, factor: f64, other: &Self) {
        add_multiple(&mut self.weights, factor, &other.weights);
        add_multiple(&mut self.values, factor, &other.values);
    }

    fn scale(&mut self, factor: f64) {
        self.weights.iter_mut().chain(&mut self.values).for_each(|value| *value *= factor);
    }

    fn norm(&self) -> f64 {
        dot(&self.values, &self.values).sqrt()
    }

    /// Removes its part along `unit`, whose norm is 1.
    fn remove(&mut self, unit: &Self) {
        self.add(-dot(&self.values, &unit.values), unit);
    }
}

/// Adds further `p` one at a time, each time the one that explains most.
pub(crate) struct Separator<'a> {
    sample: &'a Sample,
    /// The known `p` on the sample.
    known: Table<f64>,
    /// For each sampled source but the first, its phase less that of the first, less what the `p` explain.
    /// The weights are on the known `p`, the first source, and the sources of the further `p`.
    rest: Vec<Mix>,
    /// The places in the sample of those sources, the first included.
    chosen: Vec<u32>,
    further: Table<f64>,
}

impl<'a> Separator<'a> {
    /// `columns` are those of the sample. `None` if the `known` functions are not independent on it.
    pub(crate) fn new(sample: &'a Sample, columns: &Table<f64>, known: Table<f64>) -> Option<Self> {
        let weights = known.len() + 1;
        let difference = |column: &Vec<f64>| {
            let mut mix = Mix { weights: vec![0.0; weights], values: column.clone() };
            mix.add(-1.0, &Mix::single(known.len(), weights, columns[0].clone()));
            mix
        };
        let mut rest: Vec<Mix> = columns[1..].iter().map(difference).collect();
        // The constant has no weight: it stays in a further `p`, where it does no harm.
        let constant = Mix { weights: vec![0.0; weights], values: vec![1.0; columns[0].len()] };
        let functions = known.iter().enumerate().map(|(number, p)| Mix::single(number, weights, p.clone()));
        let mut units: Vec<Mix> = Vec::new();
        for mut function in [constant].into_iter().chain(functions) {
            let size = function.norm();
            units.iter().for_each(|unit| function.remove(unit));
            if function.norm() <= DEPENDENT * size {
                return None;
            }
            function.scale(1.0 / function.norm());
            rest.iter_mut().for_each(|column| column.remove(&function));
            units.push(function);
        }
        Some(Self { sample, known, rest, chosen: vec![0], further: Vec::new() })
    }

    /// The number of `p` so far.
    pub(crate) fn products(&self) -> usize {
        self.known.len() + self.further.len()
    }

    /// The root mean square, in turns, of what they leave of the phase, apart from terms of one side.
    pub(crate) fn leftover(&self) -> f64 {
        let Some(first) = self.rest.first() else { return 0.0 };
        let mut sum = vec![0.0; first.values.len()];
        self.rest.iter().for_each(|column| add_multiple(&mut sum, 1.0, &column.values));
        let squares: f64 = self.rest.iter().map(|column| dot(&column.values, &column.values)).sum();
        // The mean column depends on the target alone.
        let count = (self.rest.len() + 1) as f64;
        ((squares - dot(&sum, &sum) / count).max(0.0) / (count * sum.len() as f64)).sqrt()
    }

    /// Adds a further `p`, unless nothing is left but `noise`, in turns. Returns whether it did.
    pub(crate) fn extend(&mut self, noise: f64) -> bool {
        let Largest { index: place, size: norm } = largest(self.rest.iter().map(Mix::norm));
        if norm <= noise * (self.sample.indices.targets.len() as f64).sqrt() {
            return false;
        }
        self.rest.iter_mut().for_each(|column| column.weights.push(0.0));
        let mut unit = self.rest[place].clone();
        unit.weights.pop();
        unit.weights.push(1.0);
        unit.scale(1.0 / norm);
        self.rest.iter_mut().for_each(|column| column.remove(&unit));
        self.chosen.push(place as u32 + 1);
        self.further.push(unit.weights);
        true
    }

    /// The separation with the `p` so far; `None` if they are not independent at the sampled targets.
    pub(crate) fn separation(&self) -> Option<Separation> {
        let part = &self.sample.part;
        let mut separation = Separation {
            sources: part.sources().coords().select(&self.chosen),
            further: self.further.clone(),
            targets: CoordsBuf::default(),
            coefficients: Vec::new(),
        };
        let further = separation.further_p(part, &self.known);
        let constant = vec![1.0; part.targets().len()];
        // With the constant last, the targets that are picked are extreme ones.
        let (places, cardinals) = cardinals([self.known.clone(), further, vec![constant]].concat())?;
        separation.targets = part.targets().coords().select(&places);
        let weights_of = |p: usize| cardinals.iter().map(|cardinal| cardinal.weights[p]).collect();
        separation.coefficients = (0..self.products()).map(weights_of).collect();
        Some(separation)
    }
}

/// As many places as `functions`, and for each the mix of them that is 1 there and 0 at the others.
fn cardinals(functions: Table<f64>) -> Option<(Vec<u32>, Vec<Mix>)> {
    let count = functions.len();
    let mut mixes: Vec<Mix> = functions
        .into_iter()
        .enumerate()
        .map(|(number, values)| Mix::single(number, count, values))
        .collect();
    let mut places = Vec::new();
    for number in 0..count {
        let Largest { index: place, size } = largest(mixes[number].values.iter().map(|value| value.abs()));
        if !size.is_normal() {
            return None;
        }
        let mut cardinal = mixes[number].clone();
        cardinal.scale(1.0 / cardinal.values[place]);
        mixes.iter_mut().for_each(|mix| mix.add(-mix.values[place], &cardinal));
        mixes[number] = cardinal;
        places.push(place as u32);
    }
    Some((places, mixes))
}

impl Separation {
    pub(crate) fn has_further(&self) -> bool {
        !self.further.is_empty()
    }

    /// All `p` at the targets of `problem`, where the `known` ones have these values, and all `q` at its sources.
    pub(crate) fn functions(&self, problem: &Problem, mut known: Table<f64>) -> PerSide<Table<f64>> {
        known.extend(self.further_p(problem, &known));
        PerSide { targets: known, sources: self.q(problem) }
    }

    fn further_p(&self, problem: &Problem, known: &Table<f64>) -> Table<f64> {
        tabulate(self.further.len(), problem.targets().len(), &|points, sums| {
            let phases = phases(
                problem,
                Side::Targets,
                problem.targets().coords_in(points.clone(), &mut CoordsBuf::default()),
                self.sources.view(),
            );
            let functions = known.iter().map(|p| &p[points.clone()]).chain(phases.chunks(points.len()));
            weighted_sums(&self.further, &functions.collect::<Vec<_>>(), sums);
        })
    }

    fn q(&self, problem: &Problem) -> Table<f64> {
        tabulate(self.coefficients.len(), problem.sources().len(), &|points, sums| {
            let phases = phases(
                problem,
                Side::Sources,
                problem.sources().coords_in(points.clone(), &mut CoordsBuf::default()),
                self.targets.view(),
            );
            weighted_sums(&self.coefficients, &phases.chunks(points.len()).collect::<Vec<_>>(), sums);
        })
    }

    /// The error that names a pair at which the phases behind a `p` or a `q` are not finite, if any.
    pub(crate) fn require_finite(&self, problem: &Problem) -> Result<(), ibf_kernel::Error> {
        problem.require_finite(self.targets.view(), problem.sources().coords())?;
        problem.require_finite(problem.targets().coords(), self.sources.view())
    }
}

fn weighted_sums(weights: &Table<f64>, functions: &[&[f64]], sums: &mut [&mut [f64]]) {
    vectorised(
        #[inline(always)]
        || {
            for (weights, sums) in weights.iter().zip(sums) {
                for (&weight, values) in weights.iter().zip(functions) {
                    add_multiple(sums, weight, values);
                }
            }
        },
    );
}

#[cfg(test)]
mod tests {
    use ibf_workloads::scattered;

    use super::*;

    #[test]
    fn two_products_are_found_among_terms_of_one_side() {
        let mixed = |x: f64, xi: f64| 7.0 * x * xi + x.exp() * xi.abs();
        let phase = move |x: &[f64], xi: &[f64]| mixed(x[0], xi[0]) + 1e3 * x[0].sin() + xi[0].powi(3);
        let part =
            Problem::new(phase, scattered(20, &[(0.0, 3.0)], 1), scattered(30, &[(-9.0, 9.0)], 2)).unwrap();
        let sample = Sample { indices: PerSide { targets: vec![0; 20], sources: vec![0; 30] }, part };
        let (x, xi) = (sample.part.targets().coords().axis(0), sample.part.sources().coords().axis(0));
        let known = vec![x.to_vec()];
        let mut separator = Separator::new(&sample, &sample.columns(), known.clone()).unwrap();
        assert!(separator.leftover() > 1.0 && separator.extend(1e-10));
        assert!(separator.leftover() < 1e-11 && !separator.extend(1e-10));

        let separation = separator.separation().unwrap();
        let (s, q) = (&separation.further_p(&sample.part, &known)[0], separation.q(&sample.part));
        let missed = |i: usize, j: usize| mixed(x[i], xi[j]) - x[i] * q[0][j] - s[i] * q[1][j];
        assert!((missed(3, 5) - missed(3, 21) - missed(17, 5) + missed(17, 21)).abs() < 1e-10);
    }
}
