//! From a problem to a checked operator.

use std::fmt;

use ibf_kernel::detail::Suspects;
use ibf_kernel::{
    Application, Check, Control, Coverage, Direct, Mat, Operator, PerSide, Placement, Problem, Side, Terms,
    c64, timers,
};

use crate::design::Design;
use crate::engine::Engine;
use crate::layout::Layout;
use crate::model::{Model, is_linear};
use crate::real::Real;
use crate::sources::Sources;
use crate::tuning::*;
use crate::{Error, Misfit};

/// The random streams of the seed: one for the sample, and from the next on one for each check.
const SAMPLE_STREAM: u64 = 48;

/// Finds the frequencies and the stations in a problem, and builds an operator on them.
///
/// The promise is `‖u − Kg‖₂ ≤ tolerance · ‖Kg‖₂` for a Gaussian input `g`, and the same for the adjoint.
#[derive(Clone, Debug)]
pub struct Planner {
    tolerance: f64,
    applies: f64,
    check: bool,
    single_precision: bool,
    control: Control,
}

/// What a sample of a kernel shows, before anything large is made.
#[derive(Clone, Debug)]
pub struct Structure {
    problem: Problem,
    /// `None` if there is nothing to sum.
    found: Option<Found>,
}

#[derive(Clone, Debug)]
struct Found {
    /// The side of the pixels.
    seen_from: Side,
    /// The name of the coordinate that is the frequency.
    name: String,
    model: Model,
    /// The sampled pixels.
    pixels: ibf_kernel::Points,
    /// What the model may miss the kernel by on those.
    error: f64,
    design: Design,
    keeps_delays: bool,
}

/// A kernel as traces that are read at delays. It prints as a part of a sentence.
pub struct Delay {
    engine: Box<dyn Operator>,
    /// The direct sum of the odd sources, if there are any.
    odd: Option<Terms<Direct>>,
    seen_from: Side,
    error: Option<f64>,
    bytes: usize,
    description: String,
}

impl Planner {
    /// A planner for this relative `tolerance`.
    pub fn new(tolerance: f64) -> Self {
        Self { tolerance, applies: 1.0, check: true, single_precision: true, control: Control::new() }
    }

    /// How often the operator will be applied; by default once. If enough applies pay for it, and it fits
    /// in half the memory budget, the delay of every pair of pixel and station is kept.
    #[must_use]
    pub fn expected_applies(self, applies: u64) -> Self {
        Self { applies: applies.max(1) as f64, ..self }
    }

    /// Turns the check of the finished operator on or off. Without it, every station and frequency is
    /// still tested, but a kernel that differs from its sample at a few pixels is wrong there.
    #[must_use]
    pub fn check(self, check: bool) -> Self {
        Self { check, ..self }
    }

    /// Allows or forbids `f32` where the tolerance has room for it, from 4e-6 up. The adjoint then matches
    /// only to about 1e-6. It is allowed by default.
    #[must_use]
    pub fn single_precision(self, allowed: bool) -> Self {
        Self { single_precision: allowed, ..self }
    }

    /// Sets the memory budget, the seed and the progress callback.
    #[must_use]
    pub fn control(self, control: Control) -> Self {
        Self { control, ..self }
    }

    /// The seconds of a build and of an apply at best, by the sizes alone.
    #[doc(hidden)]
    pub fn seconds_at_best(problem: &Problem) -> (f64, f64) {
        let points = problem.targets().len() as f64 + problem.sources().len() as f64;
        (SEARCH + ENTRIES_PER_POINT * points * problem.seconds_per_entry(), PIXEL * points)
    }

    /// Samples the kernel, and sorts the points into stations. Of several ways to do that, it takes the fastest.
    pub fn structure(&self, problem: &Problem) -> Result<Structure, Error> {
        let _timer = timers::start("delay: find the structure");
        self.control.reserve(problem.bytes_of_points(), "use fewer points")?;
        let floor = problem.check_tolerance(self.tolerance)?;
        if problem.pairs() == 0.0 {
            return Ok(Structure { problem: problem.clone(), found: None });
        }
        let error = (OF_FIT * Check::goal(problem, self.tolerance)).max(NOISE_FLOORS * floor);
        let seed = self.control.seed_for(SAMPLE_STREAM);
        let sample = problem.part(&PerSide::from_fn(|side| problem.representatives(side, SAMPLE, seed)));
        let mut best = Err(Misfit::NotLinear);
        for seen_from in Side::BOTH {
            let (view, sample) = (problem.seen_from(seen_from), sample.seen_from(seen_from));
            for coordinate in
                (0..view.sources().dim()).filter(|&coordinate| is_linear(&sample, coordinate, error))
            {
                let name = format!("{}{coordinate}", if seen_from == Side::Targets { "xi" } else { "x" });
                let found = Layout::new(view.sources(), sample.sources().coords(), coordinate, &name)
                    .and_then(|layout| Model::new(view.clone(), layout, &sample, error, &name))
                    .and_then(|model| {
                        let (design, keeps_delays) = self.design(&model, 1.0)?;
                        Ok(Found {
                            seen_from,
                            name,
                            model,
                            pixels: sample.targets().clone(),
                            error,
                            design,
                            keeps_delays,
                        })
                    });
                best = match (best, found) {
                    (Ok(a), Ok(b)) => {
                        Ok(std::cmp::min_by(a, b, |a, b| a.apply_seconds().total_cmp(&b.apply_seconds())))
                    }
                    (Err(Misfit::NotLinear), found) | (Err(_), found @ Ok(_)) => found,
                    (best, Err(_)) => best,
                };
            }
        }
        Ok(Structure { problem: problem.clone(), found: Some(best?) })
    }

    /// The design for a goal that is `tightening` times finer, and whether it keeps its delays.
    fn design(&self, model: &Model, tightening: f64) -> Result<(Design, bool), Misfit> {
        let goal = Check::goal(&model.problem, self.tolerance);
        let single = self.single_precision && goal >= Check::LEAST_IN_SINGLE && tightening == 1.0;
        let design = Design::fastest(model, OF_INTERPOLATION * goal / tightening, single, self.applies)
            .ok_or(Misfit::TooLong)?;
        Ok((design, design.keeping_pays(self.applies) && design.bytes_if_kept <= self.bytes_to_keep()))
    }

    fn bytes_to_keep(&self) -> f64 {
        SHARE_OF_BUDGET * self.control.budget() as f64
    }

    /// The operator, checked. If it just fails, it is made once more, finer and in double precision.
    pub fn build(&self, Structure { problem, found }: Structure) -> Result<Delay, Error> {
        let Some(mut found) = found else {
            let engine = Box::new(Direct::new(problem)?);
            let error = self.check.then_some(0.0);
            return Ok(Delay {
                engine,
                odd: None,
                seen_from: Side::Targets,
                error,
                bytes: 0,
                description: "an empty sum".into(),
            });
        };
        let goal = Check::goal(&problem, self.tolerance);
        let suspects = if self.check { Suspects::of(&problem, goal) } else { Suspects::default() };
        let mut attempt = 1;
        loop {
            self.control.reserve(found.bytes(), "use fewer points, or the method `matrix-free`")?;
            self.control.report("building", 0.0)?;
            let operator = if found.design.is_single {
                self.make::<f32>(&found, goal)
            } else {
                self.make::<f64>(&found, goal)
            }?;
            if !self.check {
                return Ok(operator);
            }
            let affordable_pairs = Check::affordable_pairs(&problem, found.apply_seconds());
            let coverage = Coverage {
                blocks: suspects.points_of_patches(&problem),
                affordable_pairs,
                ..Coverage::of(&suspects)
            };
            let seed = self.control.seed_for(SAMPLE_STREAM + attempt);
            let error = Check::run(&problem, &operator, goal, seed, &coverage, &self.control)?.error;
            if error <= Check::PASS * goal {
                return Ok(Delay { error: Some(error), ..operator });
            } else if attempt > 1 || error > TIGHTENING * goal {
                return Err(Misfit::Nearly { error }.into());
            }
            attempt += 1;
            (found.design, found.keeps_delays) = self.design(&found.model, TIGHTENING)?;
        }
    }

    fn make<T: Real>(&self, found: &Found, goal: f64) -> Result<Delay, Error> {
        let Found { seen_from, name, model, pixels, error, design, keeps_delays } = found;
        let Sources { factors, odd } = Sources::of(model, pixels.coords(), *error, &self.control)?;
        if odd.len() > factors.len() / RAREST_ODD {
            return Err(model.misfit(name).into());
        }
        let mut engine = Engine::<T>::new(model.clone(), *design, factors, OF_FIT * goal);
        let kept =
            if *keeps_delays { engine.keep_readings(self.bytes_to_keep(), &self.control)? } else { 0 };
        let mut description = format!(
            "{} traces of {} frequencies in {name}, read with {} samples{}{}{}",
            model.layout.stations.len(),
            model.layout.frequencies.count,
            design.order,
            if design.is_baseband { " at baseband" } else { "" },
            if design.is_single { ", in single precision" } else { "" },
            if kept > 0 { ", with the delays kept" } else { "" },
        );
        let odd = (!odd.is_empty()).then(|| {
            description += &format!(", and {} of the points summed directly", odd.len());
            let direct = Direct::with_term_accuracy(model.problem.select(Side::Sources, &odd), OF_FIT * goal);
            let mut terms = Terms::new(model.problem.shape());
            terms.push(PerSide { targets: Placement::All, sources: Placement::At(odd) }, direct);
            terms
        });
        let bytes = found.working_bytes() as usize + kept;
        Ok(Delay { engine: Box::new(engine), odd, seen_from: *seen_from, error: None, bytes, description })
    }
}

impl Found {
    fn apply_seconds(&self) -> f64 {
        let Model { problem, layout, .. } = &self.model;
        let strays = (layout.strays.len() * problem.targets().len()) as f64 * problem.seconds_per_entry();
        strays / DELAY_SECOND
            + self.design.to_sum
            + if self.keeps_delays { 0.0 } else { self.design.to_place }
    }

    /// The memory of the points, and of the traces of two groups for two vectors.
    fn working_bytes(&self) -> f64 {
        let traces = 4 * GROUP.min(self.model.layout.stations.len()) * self.design.samples();
        let per_source = size_of::<c64>() + size_of::<(u32, u32)>();
        let of_traces = traces * size_of::<c64>() / if self.design.is_single { 2 } else { 1 };
        let pixels = self.model.problem.targets();
        let of_pixels = pixels.len() * (size_of::<u32>() + size_of::<f64>() * pixels.dim());
        self.model.problem.bytes_of_points()
            + (of_pixels + of_traces + per_source * self.model.problem.sources().len()) as f64
    }

    fn bytes(&self) -> f64 {
        self.working_bytes() + if self.keeps_delays { self.design.bytes_if_kept } else { 0.0 }
    }
}

impl Structure {
    /// The time of one apply on one thread, by a fixed model that serves to compare methods.
    pub fn apply_seconds(&self) -> f64 {
        DELAY_SECOND * self.found.as_ref().map_or(0.0, Found::apply_seconds)
    }

    /// The time of the build with its check, by the same model.
    pub fn build_seconds(&self) -> f64 {
        let Some(Found { design, keeps_delays, .. }) = &self.found else { return 0.0 };
        let keeping = if *keeps_delays { FRESH_BYTE * design.bytes_if_kept } else { 0.0 };
        let work = design.to_place + keeping + Check::VECTORS * design.to_sum;
        Planner::seconds_at_best(&self.problem).0 + DELAY_SECOND * work
    }

    /// The memory of the operator and of one running apply.
    pub fn bytes(&self) -> usize {
        self.found.as_ref().map_or(0.0, Found::bytes) as usize
    }
}

impl Delay {
    /// The relative error that its check measured, unless that was off.
    pub fn error(&self) -> Option<f64> {
        self.error
    }

    /// Its memory, with that of one running apply.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    fn shape(&self) -> PerSide<usize> {
        PerSide { targets: self.engine.nrows(), sources: self.engine.ncols() }.seen_from(self.seen_from)
    }
}

impl Operator for Delay {
    fn nrows(&self) -> usize {
        self.shape().targets
    }

    fn ncols(&self) -> usize {
        self.shape().sources
    }

    fn run(
        &self,
        Application { direction, input, mut output, watch, .. }: Application<'_>,
    ) -> Result<(), ibf_kernel::Error> {
        let direction = if self.seen_from == Side::Targets { direction } else { direction.other() };
        self.engine.run(Application::new(direction, input, output.as_mut()).watched(watch))?;
        if let Some(odd) = &self.odd {
            let mut more = Mat::zeros(output.nrows(), output.ncols());
            odd.run(Application::new(direction, input, more.as_mut()).watched(watch))?;
            output += more;
        }
        Ok(())
    }
}

impl fmt::Display for Delay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.description)
    }
}

impl fmt::Debug for Delay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Delay").field(&self.description).finish()
    }
}
