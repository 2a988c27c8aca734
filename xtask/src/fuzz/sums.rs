//! Random sums, built by `auto` and by each method, and held to dense sums on all rows, forward and adjoint.

use std::collections::HashMap;
use std::f64::consts::TAU;
use std::fmt;

use ibf_kernel::PerSide;
use ibf_transform::{
    Axis, Builder, Coords, Error, Evidence, Formula, Kernel, Method, Points, Side, Transform, c32, c64,
    gaussian,
};
use ibf_workloads::{distance, error_at_the_ends};

use super::dice::Dice;
use super::kernels::{FAMILIES, Written};
use super::{Case, Failure, Tally};

/// The promise is for a typical input, so the errors of this many are pooled.
const VECTORS: usize = 4;
/// At a low rank the error varies so much that those few can be over by chance. Then this many decide.
const VECTORS_IN_DOUBT: usize = 64;
/// The points on a side. Small sums are checked whole by the library, so a few must be large.
const USUAL_SIZES: [f64; 2] = [60.0, 900.0];
const LARGE_SIZES: [f64; 2] = [1500.0, 4000.0];
const LARGE_SHARE: f64 = 0.02;
/// Each method with the share of the sums that it gets. Stored factors take long to build.
const METHODS: [(Method, f64); 9] = [
    (Method::Auto, 1.0),
    (Method::Fourier, 1.0),
    (Method::Delay, 1.0),
    (Method::MatrixFree, 0.7),
    (Method::Asymptotic, 1.0),
    (Method::Skeleton, 0.25),
    (Method::Direct, 0.2),
    (Method::Ibf, 0.05),
    (Method::Mibf, 0.03),
];
/// What a result in single precision may add to the error.
const SINGLE_ROUNDING: f64 = 2e-7;
const MEMORY_BUDGET: u64 = 300_000_000;

#[derive(Clone)]
pub(super) struct RandomSum {
    written: Written,
    tolerance: f64,
    applies: u64,
    /// Whether the real part of the sum is asked for.
    is_real: bool,
    seed: u64,
    builds: Vec<Build>,
}

#[derive(Clone, Copy, Debug)]
struct Build {
    method: Method,
    given: Given,
}

/// How the library gets a sum.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Given {
    Formula,
    Closure,
    /// As one formula, with the phase in an exponential.
    ByValues,
    /// As a formula on other points and with another constant, which are then replaced. The points have moved by this share.
    Replaced(f64),
}

/// Gaussian inputs on each side, and the dense sums that arrive there from those of the other side.
struct Dense {
    inputs: PerSide<Vec<Vec<c64>>>,
    sums: PerSide<Vec<Vec<c64>>>,
    /// The entries in the first and the last row and column.
    ends: HashMap<(usize, usize), c64>,
}

impl Case for RandomSum {
    const KIND: &str = "sum";

    fn draw(seed: u64) -> Self {
        let dice = &mut Dice::new(seed);
        let [least, most] = if dice.chance(LARGE_SHARE) { LARGE_SIZES } else { USUAL_SIZES };
        let size = dice.scale(least, most) as usize;
        let written = dice.one_of(FAMILIES)(dice, size);
        let mut builds = Vec::new();
        for (method, share) in METHODS {
            if dice.chance(share) {
                let given = match dice.count(0, 9) {
                    0..=2 if !written.has_patch => Given::Closure,
                    3 if written.phase.is_some() && method == Method::Auto => Given::ByValues,
                    4 => Given::Replaced(dice.scale(1e-6, 0.1)),
                    _ => Given::Formula,
                };
                builds.push(Build { method, given });
            }
        }
        Self {
            written,
            tolerance: dice.scale(1e-13, 0.1),
            applies: dice.one_of(&[1, 1, 10, 10, 1000]),
            is_real: dice.chance(0.15),
            seed,
            builds,
        }
    }

    fn run(&self, tally: &mut Tally) -> Result<(), Failure> {
        let points = self.written.points.each_ref().map(|set| set.points());
        let Some(dense) = self.dense(&points, VECTORS) else {
            tally.add("not finite", "skipped");
            return Ok(());
        };
        for (number, &Build { method, given }) in self.builds.iter().enumerate() {
            let failure = |what: String| Failure { what: format!("`{method}` {what}"), part: number };
            let name = format!("{method}, {}", given.name());
            match self.build(method, given, &points)? {
                Ok(operator) => {
                    let (report, few) = (operator.report(), dense.error(&operator)?);
                    let more =
                        (few > self.tolerance).then(|| self.dense(&points, VECTORS_IN_DOUBT)).flatten();
                    let dense = more.as_ref().unwrap_or(&dense);
                    let error = more.as_ref().map_or(Ok(few), |more| more.error(&operator))?;
                    let in_single = dense
                        .error_in_single(&operator)
                        .map_err(|error| failure(format!("fails: {error}")))?;
                    if in_single > self.tolerance + report.floor + SINGLE_ROUNDING {
                        return Err(failure(format!(
                            "is off by {in_single:.1e} for a batch in single precision: {report}"
                        )));
                    }
                    // The dense sums round their phases too.
                    if error > self.tolerance + report.floor {
                        return Err(failure(format!("is off by {error:.1e}, and reports: {report}")));
                    }
                    let bound =
                        report.error.filter(|_| report.evidence == Some(Evidence::Bound) && !self.is_real);
                    if let Some(bound) = bound {
                        let at_ends = error_at_the_ends(&operator, &|row, column| {
                            dense.ends.get(&(row, column)).copied().unwrap_or_default()
                        });
                        // A bound is for the whole matrix. At a low rank, a few inputs can overrate that error.
                        let error = match error > bound + report.floor {
                            true => self.error_of_all_entries(&operator, &points)?,
                            false => error,
                        };
                        if error.max(at_ends) > bound + report.floor || bound > self.tolerance {
                            return Err(failure(format!(
                                "breaks its bound: {error:.1e}, at its ends {at_ends:.1e}: {report}"
                            )));
                        }
                    }
                    let outcome = match () {
                        () if bound.is_some() => "within its bound".into(),
                        () if method == Method::Auto => format!("right by {}", report.method),
                        () if report.direct_share > 0.5 => "right, mostly direct".into(),
                        () => "right".into(),
                    };
                    tally.add(&name, &outcome);
                }
                Err(Error::BelowFloor { .. }) => tally.add(&name, "under the floor"),
                Err(Error::Unsupported(_) | Error::Memory { .. } | Error::Accuracy { .. })
                    if method != Method::Auto && method != Method::Direct =>
                {
                    tally.add(&name, "refused");
                }
                Err(error) => return Err(failure(format!("fails: {error}"))),
            }
        }
        Ok(())
    }

    fn simpler(&self, failure: &Failure) -> Vec<Self> {
        if self.builds.len() > 1 {
            let alone = |build: &Build| Self { builds: vec![*build], ..self.clone() };
            return self.builds[failure.part..].iter().map(alone).collect();
        }
        let (written, mut simpler) = (&self.written, Vec::new());
        for side in Side::BOTH {
            for set in written.points[side].simpler() {
                simpler.push(written.clone());
                simpler.last_mut().expect("just pushed").points[side] = set;
            }
        }
        if written.phase.is_some() && written.amplitude.is_some() {
            simpler.push(Written { amplitude: None, ..written.clone() });
        }
        let phases = written.phase.iter().flat_map(|phase| phase.simpler());
        simpler.extend(phases.map(|phase| Written { phase: Some(phase), ..written.clone() }));
        let amplitudes = written.amplitude.iter().flat_map(|amplitude| amplitude.simpler());
        simpler.extend(amplitudes.map(|amplitude| Written { amplitude: Some(amplitude), ..written.clone() }));
        simpler.into_iter().map(|written| Self { written, ..self.clone() }).collect()
    }
}

impl Given {
    fn name(self) -> &'static str {
        match self {
            Self::Formula => "formula",
            Self::Closure => "closure",
            Self::ByValues => "by values",
            Self::Replaced(_) => "replaced",
        }
    }
}

/// As many points, each moved along each axis by up to this `share` of 1. A grid stays one.
fn moved(points: &Points, share: f64) -> Points {
    let moved =
        |values: &[f64]| values.iter().map(|value| value + share * (1e3 * value).sin()).collect::<Vec<_>>();
    match points.axes() {
        Some(axes) => Points::grid(axes.iter().map(|axis| Axis::from(moved(&axis.values())))),
        None => Points::new(
            points.dim(),
            &(0..points.len()).flat_map(|index| moved(&points.point(index))).collect::<Vec<_>>(),
        ),
    }
    .expect("they are finite")
}

impl RandomSum {
    fn build(
        &self,
        method: Method,
        given: Given,
        points: &PerSide<Points>,
    ) -> Result<Result<Transform, Error>, Failure> {
        let Written { phase, amplitude, .. } = self.written.clone();
        let mut tables = Vec::new();
        phase.iter().chain(&amplitude).for_each(|part| part.add_tables(&mut tables));
        let amplitude = amplitude.map(|amplitude| amplitude.to_string());
        let size = amplitude.as_deref().unwrap_or("1");
        let formula = match (phase, given) {
            (Some(phase), Given::ByValues) => {
                Formula::by_values(&format!("({size})*exp(2i*pi*({phase}))"), &[], &tables)?
            }
            (Some(phase), _) => {
                Formula::with_tables(&format!("c*({phase})"), amplitude.as_deref(), &[("c", 1.0)], &tables)?
            }
            (None, _) => Formula::by_values(&format!("c*({size})"), &[("c", 1.0)], &tables)?,
        };
        let build = |builder: Builder| {
            let builder =
                builder.real(self.is_real).method(method).seed(self.seed).memory_budget(MEMORY_BUDGET);
            builder.tolerance(self.tolerance).expected_applies(self.applies).build()
        };
        let PerSide { targets, sources } = points.clone();
        if let Given::Replaced(share) = given {
            let other = formula.with_constants(&[("c", 1.0 + share)])?;
            if let Ok(old) = build(Transform::builder(other, targets.clone(), moved(&sources, share))) {
                return Ok(old.replace().sources(sources).constant("c", 1.0).build());
            }
        }
        Ok(build(match given {
            Given::Closure => Transform::builder(Opaque(formula), targets, sources),
            _ => Transform::builder(formula, targets, sources),
        }))
    }

    /// One row of the exact matrix.
    fn entries(&self, points: &PerSide<Points>, row: usize) -> Vec<c64> {
        let Written { phase, amplitude, .. } = &self.written;
        let (x, sources) = (points.targets.point(row), points.sources.coords());
        let [sizes, phases] = [(amplitude, 1.0), (phase, 0.0)]
            .map(|(part, missing)| part.as_ref().map_or(vec![missing], |part| part.row(&x, sources)));
        let entry = |column: usize| {
            let [size, turns] = [&sizes, &phases].map(|row| row[column.min(row.len() - 1)]);
            if size == 0.0 { c64::ZERO } else { size * c64::cis(TAU * (turns - turns.round())) }
        };
        (0..sources.len()).map(entry).collect()
    }

    /// The relative error of a complex `operator` in the Frobenius norm.
    fn error_of_all_entries(&self, operator: &Transform, points: &PerSide<Points>) -> Result<f64, Error> {
        let (mut found, mut exact) = (Vec::new(), Vec::new());
        for row in 0..points.targets.len() {
            let mut unit = vec![c64::ZERO; points.targets.len()];
            unit[row] = c64::ONE;
            found.extend(operator.adjoint(&unit)?.iter().map(c64::conj));
            exact.extend(self.entries(points, row));
        }
        Ok(distance(&found, &exact))
    }

    /// `None` if an entry is not finite.
    fn dense(&self, points: &PerSide<Points>, vectors: usize) -> Option<Dense> {
        // Single precision holds them exactly.
        let input = |side: Side, k: usize| {
            let im = if self.is_real && side == Side::Targets { 0.0 } else { 1.0 };
            let rounded = |value: c64| c64::new(f64::from(value.re as f32), im * f64::from(value.im as f32));
            gaussian(points[side].len(), 0xF022 + k as u64).into_iter().map(rounded).collect()
        };
        let inputs: PerSide<Vec<Vec<c64>>> =
            PerSide::from_fn(|side| (0..vectors).map(|k| input(side, k)).collect());
        let mut sums = PerSide::from_fn(|side| vec![vec![c64::ZERO; points[side].len()]; vectors]);
        let (sources, mut ends) = (points.sources.coords(), HashMap::new());
        for row in (0..points.targets.len()).filter(|_| !sources.is_empty()) {
            for (column, entry) in self.entries(points, row).into_iter().enumerate() {
                if !entry.is_finite() {
                    return None;
                }
                if [0, points.targets.len() - 1].contains(&row) || [0, sources.len() - 1].contains(&column) {
                    ends.insert((row, column), entry);
                }
                for k in 0..vectors {
                    sums.targets[k][row] += entry * inputs.sources[k][column];
                    sums.sources[k][column] += entry.conj() * inputs.targets[k][row];
                }
            }
        }
        sums.targets.iter_mut().flatten().filter(|_| self.is_real).for_each(|sum| sum.im = 0.0);
        Some(Dense { inputs, sums, ends })
    }
}

/// A formula that shows only its values, as a closure does, but is far faster than one that walks an expression.
struct Opaque(Formula);

impl Kernel for Opaque {
    fn phase(&self, x: &[f64], xi: &[f64]) -> f64 {
        self.0.phase(x, xi)
    }

    fn phases(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, out: &mut [f64]) {
        self.0.phases(x, xi, fastest, out);
    }

    fn has_phase(&self) -> bool {
        self.0.has_phase()
    }

    fn has_amplitude(&self) -> bool {
        self.0.has_amplitude()
    }

    fn amplitude(&self, x: &[f64], xi: &[f64]) -> c64 {
        self.0.amplitude(x, xi)
    }

    fn amplitudes(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, re: &mut [f64], im: &mut [f64]) {
        self.0.amplitudes(x, xi, fastest, re, im);
    }
}

impl Dense {
    /// The error for all vectors twice as one batch in single precision, if the tolerance and their sizes allow that.
    fn error_in_single(&self, operator: &Transform) -> Result<f64, Error> {
        let twice = |vectors: &[Vec<c64>]| vectors.concat().repeat(2);
        let size = self.sums.targets[0].iter().fold(0.0, |size: f64, sum| size.max(sum.norm()));
        if operator.report().tolerance < Some(1e-6) || !(1e-20..1e20).contains(&size) {
            return Ok(0.0);
        }
        let inputs = self.inputs.each_ref().map(|vectors| -> Vec<c32> {
            twice(vectors).iter().map(|value| c32::new(value.re as f32, value.im as f32)).collect()
        });
        let mut results = inputs.each_ref().map(|values| vec![c32::ONE; values.len()]);
        operator.apply_array(&inputs.sources, &mut results.targets)?;
        if operator.is_real() {
            operator.adjoint_array(
                &inputs.targets.iter().map(|value| value.re).collect::<Vec<_>>(),
                &mut results.sources,
            )?;
        } else {
            operator.adjoint_array(&inputs.targets, &mut results.sources)?;
        }
        let error = |side: Side| {
            let widened: Vec<c64> =
                results[side].iter().map(|value| c64::new(value.re.into(), value.im.into())).collect();
            distance(&widened, &twice(&self.sums[side]))
        };
        Ok(error(Side::Targets).max(error(Side::Sources)))
    }

    /// The larger of the forward and the adjoint error.
    fn error(&self, operator: &Transform) -> Result<f64, Error> {
        let (mut forward, mut adjoint) = (Vec::new(), Vec::new());
        for k in 0..self.inputs.sources.len() {
            forward.extend(operator.apply(&self.inputs.sources[k])?);
            adjoint.extend(operator.adjoint(&self.inputs.targets[k])?);
        }
        Ok(distance(&forward, &self.sums.targets.concat())
            .max(distance(&adjoint, &self.sums.sources.concat())))
    }
}

impl fmt::Display for RandomSum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { written, tolerance, applies, is_real, builds, .. } = self;
        for (name, part) in [("phase", &written.phase), ("amplitude", &written.amplitude)] {
            part.iter().try_for_each(|part| write!(f, "{name} {part}\n  "))?;
        }
        write!(f, "targets {:?}\n  sources {:?}\n  ", written.points.targets, written.points.sources)?;
        write!(f, "tolerance {tolerance:e}, {applies} applies, real: {is_real}, {builds:?}")
    }
}
