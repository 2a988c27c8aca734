//! A kernel that is zero unless a coordinate of the target matches one of the source, as for the frames of a film.
//!
//! The matrix then falls into *slices*, which share no row and no column. Each is built as an operator of its own.

use std::collections::HashMap;
use std::sync::Arc;

use ibf_cpu::sort;
use ibf_formula::{Formula, Gate};
use ibf_kernel::{
    Application, Arrays, CoordsBuf, Error, Kernel, Operator, PerSide, Placement, Points, Problem, Side, Terms,
};
use ibf_plan::{Evidence, Job};

use super::{Built, Method};
use crate::settings::Settings;

/// The most values that the coordinate may have on a side. The condition is evaluated for every pair of them.
const MOST_VALUES: usize = 4096;
/// With fewer pairs in the average slice, its build takes longer than its share of a direct sum of the whole.
const LEAST_PAIRS_OF_A_SLICE: f64 = 1000.0;
/// The methods that a file holds as a recipe, so that loading can cut the slices again.
const METHODS: [Method; 5] =
    [Method::Auto, Method::Direct, Method::MatrixFree, Method::Fourier, Method::Delay];

pub(super) struct Slices {
    gate: Gate,
    /// For each slice, its points among those of the factor that has the coordinate.
    members: Vec<PerSide<Vec<u32>>>,
}

/// The values of one coordinate.
struct Levels {
    distinct: Vec<f64>,
    /// For each of them, the points that have it, in the factor of the coordinate.
    members: Vec<Vec<u32>>,
}

impl Levels {
    /// `None` if there are too many.
    fn of(points: &Points, coordinate: usize) -> Option<Self> {
        let (mut levels, mut numbers) = (Self { distinct: Vec::new(), members: Vec::new() }, HashMap::new());
        let values = points.values_of(coordinate);
        let mut first = 0;
        for alike in values.chunk_by(|a, b| a.to_bits() == b.to_bits()) {
            let number = *numbers.entry(alike[0].to_bits()).or_insert(levels.distinct.len());
            if number == levels.distinct.len() {
                levels.distinct.push(Some(alike[0]).filter(|_| number < MOST_VALUES)?);
                levels.members.push(Vec::new());
            }
            levels.members[number].extend(first..first + alike.len() as u32);
            first += alike.len() as u32;
        }
        Some(levels)
    }

    /// The points that have any of these `numbers`, ascending.
    fn members_of(&self, numbers: &[usize]) -> Vec<u32> {
        let mut members: Vec<u32> =
            numbers.iter().flat_map(|&number| self.members[number].iter().copied()).collect();
        sort::indices(&mut members);
        members
    }
}

impl Slices {
    pub(super) fn find(problem: &Problem, settings: &Settings) -> Option<Self> {
        let may_be_cut =
            METHODS.contains(&settings.method) && settings.routes.is_empty() && problem.pairs() > 0.0;
        problem
            .kernel_as::<Formula>()
            .filter(|_| may_be_cut)?
            .gates()
            .into_iter()
            .find_map(|gate| Self::by(gate, problem))
    }

    fn by(gate: Gate, problem: &Problem) -> Option<Self> {
        let levels =
            PerSide::try_from_fn(|side| Levels::of(problem.points(side), gate.coordinates[side]).ok_or(()))
                .ok()?;
        let points = PerSide::from_fn(|side| {
            CoordsBuf::from_axes(problem.points(side).dim(), |_, out| out.extend(&levels[side].distinct))
        });
        let (mut slices, mut slice_of) =
            (Vec::<PerSide<Vec<usize>>>::new(), vec![None; levels.sources.distinct.len()]);
        let (mut holds, mut unused) = (vec![0.0; slice_of.len()], vec![0.0; slice_of.len()]);
        for (target, x) in points.targets.view().chunks(1) {
            gate.condition.amplitudes(x, points.sources.view(), Side::Sources, &mut holds, &mut unused);
            holds.iter().all(|holds| [0.0, 1.0].contains(holds)).then_some(())?;
            let sources: Vec<usize> = (0..holds.len()).filter(|&source| holds[source] == 1.0).collect();
            match sources.first().map(|&first| slice_of[first]) {
                None => {}
                Some(Some(number)) => slices
                    .get_mut(number)
                    .filter(|slice: &&mut PerSide<Vec<usize>>| slice.sources == sources)?
                    .targets
                    .push(target),
                Some(None) => {
                    sources
                        .iter()
                        .all(|&source| slice_of[source].replace(slices.len()).is_none())
                        .then_some(())?;
                    slices.push(PerSide { targets: vec![target], sources });
                }
            }
        }
        let members = slices
            .iter()
            .map(|slice| PerSide::from_fn(|side| levels[side].members_of(&slice[side])))
            .collect();
        let found = Self { gate, members };
        let pairs: f64 = found.members.iter().map(|members| found.shape(problem, members).pairs()).sum();
        (slices.len() > 1 && pairs >= LEAST_PAIRS_OF_A_SLICE * slices.len() as f64).then_some(found)
    }

    /// The number of the factor of `side` that has the coordinate.
    fn factor(&self, problem: &Problem, side: Side) -> usize {
        problem.points(side).factors().iter().take_while(|own| own.end <= self.gate.coordinates[side]).count()
    }

    fn shape(&self, problem: &Problem, members: &PerSide<Vec<u32>>) -> PerSide<usize> {
        PerSide::from_fn(|side| {
            problem.points(side).len() / problem.points(side).shape()[self.factor(problem, side)]
                * members[side].len()
        })
    }

    /// The points of a slice among all of their side.
    fn place(&self, problem: &Problem, side: Side, members: &[u32]) -> Placement {
        let (shape, factor) = (problem.points(side).shape(), self.factor(problem, side));
        let [before, after] =
            [&shape[..factor], &shape[factor + 1..]].map(|lens| lens.iter().product::<usize>() as u32);
        let len = shape[factor] as u32;
        let starts =
            (0..before).flat_map(|outer| members.iter().map(move |member| (outer * len + member) * after));
        Placement::At(starts.flat_map(|start| start..start + after).collect())
    }

    /// Whether the kernel cannot tell the points of two slices apart.
    fn are_alike(&self, problem: &Problem, [a, b]: [&PerSide<Vec<u32>>; 2]) -> bool {
        let on_side = |side: Side| {
            let points = problem.points(side);
            let mut others = points.factors()[self.factor(problem, side)]
                .clone()
                .filter(|&axis| axis != self.gate.coordinates[side]);
            a[side].len() == b[side].len()
                && others.all(|axis| {
                    let values = points.values_of(axis);
                    a[side].iter().zip(&b[side]).all(|(&a, &b)| values[a as usize] == values[b as usize])
                })
        };
        !self.gate.rest_reads_them && Side::BOTH.into_iter().all(on_side)
    }

    pub(super) fn build(&self, job: &Job<'_>, settings: &Settings) -> Result<Built, Error> {
        let problem = job.problem();
        let rest = problem.with_kernel(Arc::new(self.gate.rest.clone()));
        let others = Method::ALL.iter().filter(|method| !METHODS.contains(method));
        let settings =
            &Settings { barred: others.chain(&settings.barred).copied().collect(), ..settings.clone() };
        let (mut terms, mut all) = (Terms::new(problem.shape()), Vec::<(f64, Built)>::new());
        let (mut bytes, mut direct_pairs) = (0, 0.0);
        for (number, members) in self.members.iter().enumerate() {
            let shape = self.shape(problem, members);
            if number == 0 || !self.are_alike(problem, [&self.members[number - 1], members]) {
                let slice = Side::BOTH.into_iter().fold(rest.clone(), |slice, side| {
                    let kept =
                        |factor: usize| (factor == self.factor(problem, side)).then(|| members[side].clone());
                    slice.with_points(side, problem.points(side).within_factors(kept))
                });
                let built = super::build(Job::new(&slice, job.options())?, settings)?;
                bytes += built.bytes;
                job.control().reserve(bytes as f64, "use fewer points")?;
                all.push((shape.pairs(), built));
            }
            let (_, built) = &all[all.len() - 1];
            bytes += size_of::<u32>() * shape.points() as usize;
            direct_pairs += built.direct_share * shape.pairs();
            terms.push(
                PerSide::from_fn(|side| self.place(problem, side, &members[side])),
                Shared(built.operator.clone()),
            );
        }
        let worst = |of: fn(&Built) -> Option<f64>| {
            all.iter().try_fold(0f64, |worst, (_, built)| Some(worst.max(of(built)?)))
        };
        let (error, bound_on_entries) = (worst(|built| built.error), worst(|built| built.bound_on_entries));
        let are_bounded = all.iter().all(|(_, built)| built.evidence == Some(Evidence::Bound));
        let calls_kernel = all.iter().any(|(_, built)| built.calls_kernel);
        let retries = all.iter_mut().flat_map(|(_, built)| std::mem::take(&mut built.retries)).collect();
        let (_, mut largest) =
            all.into_iter().rev().max_by(|a, b| a.0.total_cmp(&b.0)).expect("there are two slices or more");
        let of_loop = format!("a loop over {} slices", self.members.len());
        largest
            .candidates
            .iter_mut()
            .filter(|it| it.chosen)
            .for_each(|it| it.reason = format!("{}; in {of_loop}, of which this is the largest", it.reason));
        Ok(Built {
            operator: Arc::new(terms),
            error,
            evidence: error.map(|_| if are_bounded { Evidence::Bound } else { Evidence::Measured }),
            bytes,
            direct_share: direct_pairs / problem.pairs(),
            retries,
            form: Some(format!(
                "{of_loop}{}",
                largest.form.as_ref().map_or(String::new(), |form| format!(", the largest {form}"))
            )),
            calls_kernel,
            bound_on_entries,
            replan: None,
            fourier: None,
            ..largest
        })
    }
}

/// An operator that several slices may have in common.
struct Shared(Arc<dyn Operator>);

impl Operator for Shared {
    fn nrows(&self) -> usize {
        self.0.nrows()
    }

    fn ncols(&self) -> usize {
        self.0.ncols()
    }

    fn run(&self, application: Application<'_>) -> Result<(), Error> {
        self.0.run(application)
    }

    fn run_arrays(&self, arrays: Arrays<'_>) -> Result<(), Error> {
        self.0.run_arrays(arrays)
    }
}
