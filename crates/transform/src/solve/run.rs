//! One solve: which iteration runs, and the judgement of when it has converged.

use ibf_kernel::{Error, c64};

use super::aids::{Aids, Convolution, can_be_refined};
use super::cg::{ConjugateGradients, Positive};
use super::lsmr::Lsmr;
use super::options::DEFAULT_TOLERANCE;
use super::spectrum::Spectrum;
use super::system::{Data, Misfit, System, add_scaled};
use super::{Iteration, Solution};

/// The default tolerance is about the rounding of an operator in single precision, yet has to work with one.
/// So from there up, a gradient that only rounding holds over the tolerance passes, up to this share of
/// `‖K‖ ‖u‖`: a thousand roundings of `f32`, which leaves room for a `g` that is large beside `u`.
const SINGLE_ROUNDING: f64 = 1e-4;
/// A true gradient this many times the iteration's estimate is mostly rounding, and will fall no further.
const STALLED: f64 = 4.0;
/// On the way to a tight tolerance, the true gradient is measured whenever the estimate has fallen by this
/// factor. Iterating far past a stall wastes time, and can ruin the solution.
const BETWEEN_MEASUREMENTS: f64 = 100.0;
/// Up to this share of the goal is left for the errors of a convolution. If they may take more, the gradient is measured with the operator.
const MISMATCH_SHARE: f64 = 0.25;
/// That slack grows a little with `g` in the last iterations, so this many times as much is left for it.
const ROOM_FOR_SLACK: f64 = 1.1;
/// A round on a convolution must leave at most this share of the gradient, or be the last.
const LEFT_BY_A_ROUND: f64 = 0.5;
/// A solution gets a warning if its uncertainty is this many tolerances, which takes a condition number over 30, or is the second number.
const UNCERTAIN_TOLERANCES: f64 = 1000.0;
const UNCERTAIN: f64 = 0.3;

/// A gradient that has stalled over this share of the first has met more than the rounding of double precision.
const OVER_DOUBLE_ROUNDING: f64 = 1e-11;
/// From this ratio of the normal operator's extreme eigenvalues, single precision costs iterations.
const HARD_IN_SINGLE: f64 = 1e4;
/// A start is far if its gradient is this many times that at zero.
const FAR: f64 = 2.0;

/// An iteration that finds a change of `g`.
pub(super) trait Iterating {
    fn step(&mut self) -> Result<(), Error>;

    /// The length that the gradient would have without errors. It falls for ever, and the true one does not.
    fn estimated_gradient(&self) -> f64;

    fn change(&self) -> &[c64];

    fn findings(&self) -> Findings;
}

/// What iterations have seen of the eigenvalues.
#[derive(Clone, Copy)]
pub(super) struct Findings {
    pub(super) of_normal: Spectrum,
    /// Of the preconditioner times the normal operator.
    pub(super) preconditioned: Option<Spectrum>,
}

/// Which problem of a batch it is.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub(super) problem: usize,
    pub(super) problems: usize,
}

/// Scales `system` for these `data`, and solves it. The first problem that iterates makes the `aids`.
pub(super) fn solve(
    system: &mut System<'_>,
    mut data: Data<'_>,
    place: Place,
    aids: &mut Option<Aids>,
) -> Result<Solution, Error> {
    system.gain = 1.0;
    let (start, size) = (system.options.start_of(place.problem, system.shape.sources), data.size);
    let mut at_zero = system.misfit(&data, None)?.gradient;
    let mut length = system.norm(&at_zero)?;
    let zero_is_a_minimum = length == 0.0;
    if zero_is_a_minimum {
        // Without damping, the closest minimum is the start less what the operator sees of it. Its gradient sets the scale.
        let start = start.filter(|_| system.options.damping == 0.0);
        let mut direction = start.map_or_else(|| system.zeros(), <[c64]>::to_vec);
        let distance = system.normalise(&mut direction)?;
        length = if distance > 0.0 { system.norm(&system.normal(&direction)?)?.sqrt() } else { 0.0 };
        if length == 0.0 {
            return Ok(Solution {
                values: start.map_or(at_zero, <[c64]>::to_vec),
                iterations: 0,
                residual: f64::from(size > 0.0),
                converged: true,
                condition: None,
                uncertainty: None,
                warning: None,
                algorithm: "none, since it starts at a minimum".into(),
            });
        }
        data.size = distance * length;
    }
    if !length.is_finite() {
        return Err(Error::Overflow);
    }
    system.gain = length.max(system.options.damping);
    at_zero.iter_mut().for_each(|value| *value /= system.gain);

    let system = &*system;
    let aids = match aids {
        Some(aids) => aids,
        None => aids.insert(Aids::new(system, length / system.gain, place.problems - place.problem)?),
    };
    let (first, unit) = (length / system.gain, data.size / system.gain);
    let mut run = Run {
        system,
        data: &data,
        aids,
        place,
        first,
        goal: system.options.tolerance * first,
        g: None,
        misfit: Misfit { residual: 1.0, gradient: at_zero },
        gradient: first,
        iterations: 0,
        findings: Findings { of_normal: Spectrum::UNKNOWN, preconditioned: None },
        algorithms: Vec::new(),
    };
    if let Some(start) = start {
        run.measure_at(start.iter().map(|value| value / unit).collect())?;
    }
    let converged = run.solve()?;
    let solution = run.solution(converged, unit)?;
    Ok(if zero_is_a_minimum {
        Solution { residual: f64::from(size > 0.0), warning: None, uncertainty: None, ..solution }
    } else {
        solution
    })
}

struct Run<'a> {
    system: &'a System<'a>,
    data: &'a Data<'a>,
    aids: &'a Aids,
    place: Place,
    /// The length of the gradient at zero, and what it must fall to.
    first: f64,
    goal: f64,
    /// The solution so far, unless it is zero; its misfit; and the length of that gradient.
    g: Option<Vec<c64>>,
    misfit: Misfit,
    gradient: f64,
    iterations: usize,
    findings: Findings,
    algorithms: Vec<String>,
}

impl Run<'_> {
    /// Whether it has converged.
    fn solve(&mut self) -> Result<bool, Error> {
        let (system, aids) = (self.system, self.aids);
        let precondition = |gradient: &[c64]| aids.precondition(system, gradient);
        let preconditioner = aids.preconditioner(system).map(|_| &precondition as Positive<'_>);
        let with = aids.preconditioner(system).map_or(String::new(), |words| format!(" with {words}"));
        if let Some(convolution) = aids.convolution.as_ref().filter(|_| self.gradient > self.goal) {
            self.algorithms.push(format!("conjugate gradients on a convolution{with}"));
            self.rounds(convolution, preconditioner)?;
        }
        if self.gradient <= self.goal {
            return Ok(true);
        } else if !self.has_iterations_left() {
            return self.unconverged(Error::NoConvergence { iterations: self.iterations });
        }
        self.algorithms.push(if preconditioner.is_some() {
            format!("conjugate gradients{with}")
        } else {
            "LSMR".into()
        });
        let normal = |g: &[c64]| system.normal(g);
        loop {
            let before = self.gradient;
            let mut iteration: Box<dyn Iterating> = match preconditioner {
                Some(_) => {
                    Box::new(ConjugateGradients::new(system, &normal, preconditioner, &self.misfit.gradient)?)
                }
                None => Box::new(Lsmr::new(system, self.data, self.g.as_deref(), &self.misfit.gradient)?),
            };
            let end = self.finish(&mut *iteration)?;
            // Rounding goes by the distance that an iteration covers, so a second one gets further than one from afar.
            if self.gradient <= self.goal {
                return Ok(true);
            } else if before <= FAR * self.first
                || self.gradient > before / FAR
                || !self.has_iterations_left()
            {
                return self.judge(end);
            }
        }
    }

    /// Goes as far as a `convolution` is accurate enough for. Each round starts from the true gradient.
    fn rounds(
        &mut self,
        convolution: &Convolution,
        preconditioner: Option<Positive<'_>>,
    ) -> Result<(), Error> {
        let (system, mismatch) = (self.system, convolution.mismatch);
        let normal = |g: &[c64]| convolution.normal(system, g);
        while self.has_iterations_left() {
            let (before, goal) = (self.gradient, self.goal);
            let mut iteration =
                ConjugateGradients::new(system, &normal, preconditioner, &self.misfit.gradient)?;
            // How far the gradient of the iteration may be from the true one: by the errors of the convolution, and by its rounding in each step.
            let slack = |run: &Self, iteration: &ConjugateGradients<'_>| {
                let largest = run.findings.of_normal.with(iteration.findings().of_normal).largest.max(1.0);
                let of_rounding = convolution.rounding() * iteration.distance_gone();
                Ok::<_, Error>(largest * (mismatch * system.norm(iteration.change())? + of_rounding))
            };
            let reach = mismatch * before / 2.0;
            self.iterate(&mut iteration, goal.max(reach))?;
            let room = (ROOM_FOR_SLACK * slack(self, &iteration)?).min(MISMATCH_SHARE * goal);
            self.iterate(&mut iteration, (goal - room).max(reach))?;

            let (g, slack) = (self.moved(&iteration), slack(self, &iteration)?);
            self.note(&iteration);
            if iteration.gradient().is_some() && iteration.estimated_gradient() + slack <= goal {
                return self.accept(g, &iteration, slack);
            }
            self.measure_at(g)?;
            let goes_on = self.gradient <= LEFT_BY_A_ROUND * before && can_be_refined(system, mismatch);
            if self.gradient <= goal || !goes_on {
                break;
            }
        }
        Ok(())
    }

    /// Takes `g` as the solution, with the gradient of an `iteration` that is within this `slack` of the true one.
    fn accept(&mut self, g: Vec<c64>, iteration: &ConjugateGradients<'_>, slack: f64) -> Result<(), Error> {
        let (system, change, gradient) =
            (self.system, iteration.change(), iteration.gradient().unwrap_or_default());
        // The square of the residual follows without a product, but the errors of the convolution are large beside a small one.
        let penalty = |g: &[c64]| Ok::<_, Error>((system.damping() * system.norm(g)?).powi(2));
        let fall = system.dot(change, &self.misfit.gradient)? + system.dot(change, gradient)?;
        let square =
            self.misfit.residual.powi(2) + self.g.as_deref().map_or(Ok(0.0), penalty)? - fall - penalty(&g)?;
        let is_accurate =
            square > 0.0 && slack * system.norm(change)? <= 2.0 * system.options.tolerance * square.sqrt();
        let residual = if is_accurate { square.sqrt() } else { system.residual_norm(self.data, &g)? };
        (self.g, self.gradient) = (Some(g), iteration.estimated_gradient());
        self.misfit = Misfit { residual, gradient: gradient.to_vec() };
        Ok(())
    }

    /// Runs an `iteration` on the operator itself to its end. It returns the last estimate of the gradient.
    fn finish(&mut self, iteration: &mut dyn Iterating) -> Result<f64, Error> {
        let (goal, origin) = (self.goal, self.g.clone());
        let mut measure_at =
            goal.max((DEFAULT_TOLERANCE * self.first).min(self.gradient / BETWEEN_MEASUREMENTS));
        loop {
            self.iterate(iteration, measure_at)?;
            let estimate = iteration.estimated_gradient();
            self.g.clone_from(&origin);
            self.measure_at(self.moved(iteration))?;
            let stalled = self.gradient > STALLED * estimate;
            if self.gradient > goal && !stalled && self.has_iterations_left() {
                measure_at = goal.clamp(estimate / BETWEEN_MEASUREMENTS, estimate / 2.0);
                continue;
            }

            self.note(iteration);
            return Ok(estimate);
        }
    }

    /// Whether it has converged, though the true gradient is over the goal where the iteration has this `estimate`.
    fn judge(&self, estimate: f64) -> Result<bool, Error> {
        let (options, spectrum, floor) =
            (self.system.options, self.findings.of_normal, self.gradient / self.first);
        if options.tolerance >= DEFAULT_TOLERANCE
            && estimate <= self.goal
            && self.gradient <= SINGLE_ROUNDING * spectrum.largest.sqrt()
        {
            return Ok(true);
        }
        let (error, is_suspect) = if self.gradient > STALLED * estimate {
            (under_floor(options.tolerance, floor), floor > OVER_DOUBLE_ROUNDING)
        } else {
            (
                Error::NoConvergence { iterations: self.iterations },
                spectrum.largest > HARD_IN_SINGLE * spectrum.smallest,
            )
        };
        self.system.blames_precision.set(is_suspect && !options.early_stopping);
        self.unconverged(error)
    }

    /// Steps until the estimated gradient is down to `length`, or the iterations have run out.
    fn iterate(&mut self, iteration: &mut dyn Iterating, length: f64) -> Result<(), Error> {
        let (system, options, Place { problem, problems }) = (self.system, self.system.options, self.place);
        while iteration.estimated_gradient() > length && self.has_iterations_left() {
            iteration.step()?;
            self.iterations += 1;
            let gradient = iteration.estimated_gradient() / self.first;
            let done = (gradient.ln() / options.tolerance.ln())
                .max(self.iterations as f64 / options.max_iterations as f64);
            system.done.set(system.done.get().max((problem as f64 + done.min(1.0)) / problems as f64));
            if options.each_iteration.as_ref().is_some_and(|callback| {
                callback(Iteration { problem, number: self.iterations, gradient }).is_break()
            }) {
                return Err(Error::Cancelled);
            }
        }
        Ok(())
    }

    fn has_iterations_left(&self) -> bool {
        self.iterations < self.system.options.max_iterations
    }

    fn unconverged(&self, error: Error) -> Result<bool, Error> {
        if self.system.options.early_stopping { Ok(false) } else { Err(error) }
    }

    /// The solution so far, with the change that an `iteration` has found.
    fn moved(&self, iteration: &dyn Iterating) -> Vec<c64> {
        let mut g = iteration.change().to_vec();
        self.g.iter().for_each(|earlier| add_scaled(&mut g, 1.0, earlier));
        g
    }

    fn measure_at(&mut self, g: Vec<c64>) -> Result<(), Error> {
        self.misfit = self.system.misfit(self.data, Some(&g))?;
        (self.gradient, self.g) = (self.system.norm(&self.misfit.gradient)?, Some(g));
        if self.gradient.is_finite() { Ok(()) } else { Err(Error::Overflow) }
    }

    fn note(&mut self, iteration: &dyn Iterating) {
        let (known, found) = (&mut self.findings, iteration.findings());
        known.of_normal = known.of_normal.with(found.of_normal);
        known.preconditioned =
            found.preconditioned.map(|found| found.with(known.preconditioned.unwrap_or(Spectrum::UNKNOWN)));
    }

    /// With its values times `unit`.
    fn solution(self, converged: bool, unit: f64) -> Result<Solution, Error> {
        let (system, Findings { of_normal, preconditioned }) = (self.system, self.findings);
        let mut values = self.g.unwrap_or_else(|| system.zeros());
        let distance = match preconditioned {
            None => self.gradient / of_normal.smallest,
            Some(spectrum) => {
                system.norm(&self.aids.precondition(system, &self.misfit.gradient)?)? / spectrum.smallest
            }
        };
        // The gain is a singular value from below too.
        let condition = of_normal
            .smallest
            .is_finite()
            .then(|| (of_normal.largest.max(1.0) / of_normal.smallest).sqrt().max(1.0));
        let size = system.norm(&values)?;
        let uncertainty = condition.map(|_| distance / size);
        let (tolerance, reached) = (system.options.tolerance, self.gradient / self.first);
        let warning = condition.zip(uncertainty).filter(|&(_, uncertainty)| {
            converged && uncertainty > UNCERTAIN.min(UNCERTAIN_TOLERANCES * tolerance)
        });
        let warning = warning.map(|(condition, uncertainty)| {
            format!(
                "the solve brought the gradient down to {reached:.0e}, but the condition number is {condition:.1e} or more, so the solution may be off by \
                 {uncertainty:.0e} of its norm or more; add damping, tighten the tolerance of the solve, or use more data"
            )
        });

        values.iter_mut().for_each(|value| *value *= unit);
        if !values.iter().all(|value| value.is_finite()) {
            return Err(Error::Overflow);
        }
        let algorithm =
            if self.algorithms.is_empty() { "none".into() } else { self.algorithms.join(", then ") };
        Ok(Solution {
            values,
            iterations: self.iterations,
            residual: self.misfit.residual,
            converged,
            condition,
            uncertainty,
            warning,
            algorithm,
        })
    }
}

fn under_floor(tolerance: f64, floor: f64) -> Error {
    Error::Option {
        name: "tolerance of the solve",
        value: format!("{tolerance:e}, under the rounding floor {floor:.1e} of this solve"),
        allowed: "ask for more than the floor, add damping, or turn the operator's single precision off",
    }
}
