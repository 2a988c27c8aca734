//! The method `delay` as a [`Route`].

use std::sync::Arc;

use ibf_cpu::precision::Real;
use ibf_kernel::{Direct, PerSide, Placement, Problem, Side, Terms, c64, extent, stratified, timers};
use ibf_plan::{Estimate, Failure, Job, Plan, Precision, Proof, Route, Scope, Stop, cost};

use super::design::Design;
use super::engine::Engine;
use super::layout::{Layout, least_stations};
use super::model::{Model, is_linear};
use super::placer::Geometry;
use super::sources::Sources;
use crate::tuning::*;
use crate::{Delay, Error, Misfit};

/// The random stream of the seed for the sample.
const SAMPLE_STREAM: u64 = 48;

/// Runs a kernel as traces that are read at delays.
#[derive(Clone, Copy, Debug)]
pub struct DelayRoute;

/// Which coordinate is the frequency, and how the points fall into stations.
#[derive(Clone, Debug)]
pub struct DelayPlan {
    shape: PerSide<usize>,
    /// `None` if there is nothing to sum.
    traces: Option<Traces>,
    /// How many times finer than the goal it interpolates.
    tightening: f64,
    estimate: Estimate,
}

#[derive(Clone, Debug)]
struct Traces {
    /// The side of the pixels.
    seen_from: Side,
    layout: Arc<Layout>,
}

/// [`Traces`] on the kernel and the points of one job.
struct Fitted {
    traces: Traces,
    model: Model,
    design: Design,
    keeps_delays: bool,
}

impl Route for DelayRoute {
    type Plan = DelayPlan;

    fn guess(&self, job: &Job<'_>) -> Result<Estimate, Stop> {
        let problem = job.problem();
        let apply = MIN_PER_POINT * job.shape().points();
        Ok(Estimate::at_best(cost::of_sampled_build(problem), apply, problem.bytes_of_points() as usize))
    }

    fn plan(&self, job: &Job<'_>, to_beat: f64) -> Result<DelayPlan, Stop> {
        // Sorting the points into stations takes longer than a whole FFT.
        let frequencies =
            |side| (0..job.problem().points(side).dim()).map(move |coordinate| (side, coordinate));
        let mut ways = Side::BOTH.into_iter().flat_map(frequencies);
        if to_beat.is_finite()
            && ways.all(|(side, coordinate)| least_seconds(job, side, coordinate) >= to_beat)
        {
            return Err(Stop::Declined("slower".into()));
        }
        let plan = DelayPlan::new(job)?;
        job.require_room(plan.estimate).map(|()| plan)
    }
}

impl DelayPlan {
    /// The fastest of all ways to find a frequency among the coordinates.
    pub(crate) fn new(job: &Job<'_>) -> Result<Self, Error> {
        let _timer = timers::start("delay: find the structure");
        let empty =
            Self { shape: job.shape(), traces: None, tightening: 1.0, estimate: Estimate::new(0.0, 0.0, 0) };
        if job.shape().pairs() == 0.0 {
            return Ok(empty);
        }
        let (sample, mut best) = (&sample(job), Err(Misfit::NotLinear));
        for seen_from in Side::BOTH {
            let (points, view) = (job.problem().points(seen_from.other()), sample.seen_from(seen_from));
            let may_be_frequency = |&coordinate: &usize| {
                let (low, high) = extent(view.sources().coords().axis(coordinate));
                let is_known = job.structure().is_linear[seen_from.other()][coordinate];
                low < high && (is_known || is_linear(&view, coordinate, fit_error(job)))
            };
            for coordinate in (0..points.dim()).filter(may_be_frequency) {
                let found =
                    Layout::new(points, view.sources().coords(), coordinate, &name(seen_from, coordinate))
                        .and_then(|layout| Traces { seen_from, layout: layout.into() }.fit(job, sample, 1.0))
                        .map(|fitted| Self {
                            estimate: fitted.estimate(job),
                            traces: Some(fitted.traces),
                            ..empty
                        });
                best = match (best, found) {
                    (Ok(a), Ok(b)) => Ok(std::cmp::min_by(a, b, |a: &Self, b| {
                        a.estimate.apply_seconds.total_cmp(&b.estimate.apply_seconds)
                    })),
                    (Err(Misfit::NotLinear), found) | (Err(_), found @ Ok(_)) => found,
                    (best, Err(_)) => best,
                };
            }
        }
        Ok(best?)
    }
}

impl Plan for DelayPlan {
    type Operator = Delay;
    type Error = Error;

    fn estimate(&self, _: &Job<'_>) -> Estimate {
        self.estimate
    }

    fn bind(&mut self, job: &Job<'_>) -> Result<Delay, Error> {
        job.require_shape(self.shape)?;
        let Some(traces) = self.traces.clone() else {
            let (engine, description) =
                (Box::new(Direct::new(job.problem().clone())?), "an empty sum".into());
            return Ok(Delay {
                engine,
                odd: None,
                seen_from: Side::Targets,
                error: None,
                bytes: 0,
                description,
            });
        };
        let sample = &sample(job);
        let fitted = traces.fit(job, sample, self.tightening)?;
        self.estimate = fitted.estimate(job);
        // With the check on, that has the last word: a few sources that misfit may yet be summed directly.
        if !job.options().check && !fitted.fits_patches(job) {
            return Err(Misfit::Patch.into());
        }
        job.control().reserve(self.estimate.bytes as f64, "use fewer points, or the method `matrix-free`")?;
        job.control().report("building", 0.0)?;
        if fitted.design.is_single {
            fitted.make::<f32>(job, sample)
        } else {
            fitted.make::<f64>(job, sample)
        }
    }

    fn refine(&mut self, job: &Job<'_>, failure: &mut Failure<'_>) -> Result<String, Error> {
        if failure.count() > 1 || failure.error() > TIGHTENING * job.goal() {
            return Err(Misfit::Nearly { error: failure.error() }.into());
        }
        self.tightening = TIGHTENING;
        Ok("the traces were read more finely, in double precision".into())
    }

    fn proof(&self, job: &Job<'_>, _: &Delay) -> Result<Proof, ibf_kernel::Error> {
        let measured = || Proof::ToMeasure(Scope::usual(job, self.estimate.apply_seconds));
        Ok(if self.traces.is_some() { measured() } else { Proof::Measured(0.0) })
    }
}

/// The least time of the build and all applies, if this `coordinate` of `side` is the frequency.
fn least_seconds(job: &Job<'_>, side: Side, coordinate: usize) -> f64 {
    let stations = least_stations(job.problem().points(side), coordinate);
    // With an amplitude, most pairs may never be read.
    let reading = if job.problem().has_amplitude() { 0.0 } else { job.applies() as f64 * READING };
    stations as f64 * job.shape()[side.other()] as f64 * (PLACING + reading)
}

fn sample(job: &Job<'_>) -> Problem {
    let (problem, seed) = (job.problem(), job.control().seed_for(SAMPLE_STREAM));
    problem.part(&PerSide::from_fn(|side| problem.representatives(side, SAMPLE, seed)))
}

/// What the model may miss the kernel by on the sample.
fn fit_error(job: &Job<'_>) -> f64 {
    (FIT_ERROR_SHARE * job.goal()).max(NOISE_FLOORS * job.floor())
}

fn bytes_to_keep(job: &Job<'_>) -> f64 {
    SHARE_OF_BUDGET * job.control().budget() as f64
}

/// That of a `coordinate` of the side that does not have the `pixels`.
fn name(pixels: Side, coordinate: usize) -> String {
    format!("{}{coordinate}", if pixels == Side::Targets { "xi" } else { "x" })
}

impl Traces {
    /// The name of the frequency.
    fn name(&self) -> String {
        name(self.seen_from, self.layout.coordinate)
    }

    /// What the model may miss the kernel by on the sample, with these frequencies.
    fn fit_error(&self, job: &Job<'_>) -> f64 {
        fit_error(job).max(if self.layout.is_rounded { FIT_SHARE_IF_ROUNDED * job.goal() } else { 0.0 })
    }

    fn fit(self, job: &Job<'_>, sample: &Problem, tightening: f64) -> Result<Fitted, Misfit> {
        let (view, sample) = (job.problem().seen_from(self.seen_from), sample.seen_from(self.seen_from));
        let model = Model::new(view, self.layout.clone(), &sample, self.fit_error(job), &self.name())?;
        let is_single = job.precision() == Precision::Single && tightening == 1.0;
        let share =
            if self.layout.is_rounded { INTERPOLATION_SHARE_IF_ROUNDED } else { INTERPOLATION_ERROR_SHARE };
        let (error, applies) = (share * job.goal() / tightening, job.applies() as f64);
        let design = Design::fastest(&model, error, is_single, applies).ok_or(Misfit::TooLong)?;
        let keeps_delays = design.keeping_pays(applies) && design.bytes_if_kept <= bytes_to_keep(job);
        Ok(Fitted { traces: self, model, design, keeps_delays })
    }
}

impl Fitted {
    fn fits_patches(&self, job: &Job<'_>) -> bool {
        let others = stratified(self.model.problem.targets().len(), SAMPLE, 0);
        let mut patches = job.suspects().points_of_patches(job.problem()).into_iter();
        patches.all(|patch| {
            self.model.fits_patch(
                &patch.seen_from(self.traces.seen_from),
                &others,
                self.traces.fit_error(job),
            )
        })
    }

    fn estimate(&self, job: &Job<'_>) -> Estimate {
        let Design { to_place, to_sum, bytes_if_kept, .. } = self.design;
        let strays = self.model.layout.strays.len() * self.model.problem.targets().len();
        let (placing, kept) = if self.keeps_delays { (0.0, bytes_if_kept) } else { (to_place, 0.0) };
        Estimate::new(
            cost::of_sampled_build(job.problem())
                + to_place
                + FRESH_BYTE * kept
                + cost::CHECK_VECTORS * to_sum,
            strays as f64 * job.seconds_per_entry() + to_sum + placing,
            (self.working_bytes() + kept) as usize,
        )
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

    fn make<T: Real>(&self, job: &Job<'_>, sample: &Problem) -> Result<Delay, Error> {
        let Self { traces: traces @ Traces { seen_from, .. }, model, design, keeps_delays } = self;
        let (name, accuracy) = (&traces.name(), FIT_ERROR_SHARE * job.goal());
        let Sources { factors, odd } =
            Sources::of(model, sample.points(*seen_from).coords(), traces.fit_error(job), job.control())?;
        if odd.len() > factors.len() / SOURCES_PER_ODD_ONE {
            return Err(model.misfit(name).into());
        }
        let mut engine =
            Engine::<T>::new(Geometry { model: model.clone(), design: *design, accuracy }, factors);
        let kept = match keeps_delays {
            true => engine.sums.keep(
                model.layout.stations.len(),
                design.packing,
                bytes_to_keep(job),
                job.control(),
            )?,
            false => 0,
        };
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
            let direct = Direct::with_term_accuracy(model.problem.select(Side::Sources, &odd), accuracy);
            let mut terms = Terms::new(model.problem.shape());
            terms.push(PerSide { targets: Placement::All, sources: Placement::At(odd) }, direct);
            terms
        });
        let bytes = self.working_bytes() as usize + kept;
        Ok(Delay { engine: Box::new(engine), odd, seen_from: *seen_from, error: None, bytes, description })
    }
}
