//! Finds the route that should finish the expected applies first, and builds only that one.
//!
//! 1. Each method declines with a reason, or gives an estimate. Except for `direct`, the first is a guess from the
//!    sizes alone, and shows the method at its best.
//! 2. If a guess is in the lead, that method is *planned*: it reads the formula or samples the kernel, to find whether
//!    it fits and how much work it needs. That gives a fair estimate, and the plan is kept for the build. A butterfly
//!    stops planning as soon as it cannot win, and if it would sum every pair directly, it leaves the field to
//!    `direct`.
//! 3. Only the method with the best fair estimate is built, and its error is bounded or measured.
//! 4. If that fails, the next one is built. After a failure for memory or accuracy, `direct` steps in for at most
//!    2·10¹⁰ pairs; past that, you get the failure.
//!
//! `ibf` is considered from 8 expected applies up, if they would take a second or more. It must save 30% of the time,
//! and fit in half the memory budget. The last two also hold for `skeleton` if the kernel has a phase. Without one,
//! `direct` is weighed only for a formula whose expected applies were given, and is otherwise the last resort.

use ibf_kernel::{Cause, Error};
use ibf_plan::{Estimate, Job, Stop, cost};

use super::{AnyPlan, Built, Entrant};
use crate::{Candidate, Method};

/// A guess must be this many times better to take the lead. Planning costs time, and seldom confirms it.
const LEAD_OF_A_GUESS: f64 = 1.3;
/// That for the butterfly, once a Fourier form has been found. It then wins only if the points fill little of that form's grid,
/// and its planning alone takes as long as many FFTs.
const LEAD_OVER_A_FOURIER_FORM: f64 = 4.0;

/// A long search for a Fourier form takes about this many times the least that its route could.
const LONG_SEARCH: f64 = 10.0;

struct Contender<'a, O> {
    entrant: &'a Entrant<O>,
    plan: Option<Box<dyn AnyPlan<O>>>,
    /// Its latest estimate, if it gave one.
    estimate: Option<Estimate>,
    /// Why it is out of the race, if it is.
    dropped: Option<String>,
    /// Whether it declined while it had a rival to beat, and so may only have given way.
    gave_way: bool,
}

/// Takes the route in the lead one step further, until one is built. If `direct_is_last`, the direct sum runs only when no other route is left.
pub(super) fn build<O>(
    job: &Job<'_>,
    entrants: &[Entrant<O>],
    direct_is_last: bool,
) -> Result<Built<O>, Error> {
    let (mut race, mut retries) =
        (Race { contenders: Vec::new(), failure: None, delay_seconds: None, direct_is_last }, Vec::new());
    for (number, entrant) in entrants.iter().enumerate() {
        race.contenders.push(Contender {
            entrant,
            plan: None,
            estimate: None,
            dropped: None,
            gave_way: false,
        });
        race.note(number, entrant.route.guess(job))?;
    }
    while let Some(leader) = race.leader(job) {
        let to_beat = race.best_fair_seconds(job, leader);
        job.to_beat().set(race.delay_seconds.map(|seconds| seconds.min(to_beat)));
        let contender = &mut race.contenders[leader];
        let Entrant { name, route, .. } = contender.entrant;
        let Some(plan) = contender.plan.take() else {
            let planned = route.plan(job, to_beat).map(|plan| contender.plan.insert(plan).estimate(job));
            if matches!(&planned, Err(Stop::Declined(reason)) if reason == Job::WANTS_A_RIVAL) {
                race.delay_seconds = Some(race.seconds_of_delay(job, leader));
                continue;
            }
            contender.gave_way = to_beat.is_finite() && matches!(planned, Err(Stop::Declined(_)));
            race.note(
                leader,
                planned.map(|fair| Estimate::new(fair.build_seconds, fair.apply_seconds, fair.bytes)),
            )?;
            continue;
        };
        let outcome = plan.build(job);
        retries.extend(job.take_retries().iter().map(|retry| format!("{name}: {retry}")));
        match outcome {
            Ok(built) => return Ok(race.finish(job, leader, Built { retries, ..built })),
            Err(stop) => race.note(leader, Err(stop))?,
        }
        retries
            .extend(race.contenders[leader].dropped.iter().map(|reason| format!("{name} gave up: {reason}")));
        for contender in race.contenders.iter_mut().filter(|contender| contender.gave_way) {
            (contender.dropped, contender.gave_way) = (None, false);
        }
    }
    let reasons = race
        .contenders
        .iter()
        .filter_map(|it| Some(format!("{}: {}", it.entrant.name, it.dropped.as_ref()?)));
    let none = format!("no method takes this sum; {}", reasons.collect::<Vec<_>>().join("; "));
    Err(race.failure.unwrap_or(Error::Unsupported(none)))
}

struct Race<'a, O> {
    contenders: Vec<Contender<'a, O>>,
    /// The latest failure of a route, for want of memory or accuracy.
    failure: Option<Error>,
    /// The time of delay and sum, once a route has asked for a rival.
    delay_seconds: Option<f64>,
    direct_is_last: bool,
}

impl<O> Race<'_, O> {
    /// Takes note of how a step of one contender ended. An error that every route would meet ends the race.
    fn note(&mut self, number: usize, outcome: Result<Estimate, Stop>) -> Result<(), Error> {
        let contender = &mut self.contenders[number];
        match outcome {
            Ok(estimate) => contender.estimate = Some(estimate),
            Err(Stop::Declined(reason)) => contender.dropped = Some(reason),
            Err(Stop::Failed(error)) if [Cause::Memory, Cause::Accuracy].contains(&error.cause()) => {
                contender.dropped = Some(error.to_string());
                self.failure = Some(error);
            }
            Err(stop) => return Err(stop.into()),
        }
        Ok(())
    }

    /// The time of delay and sum, if that is under a long search by the `leader`. A search for a Fourier form of many terms can take
    /// longer than all of it, and its plan is quick.
    fn seconds_of_delay(&self, job: &Job<'_>, leader: usize) -> f64 {
        let guess = self.contenders[leader].estimate.map_or(0.0, |guess| guess.seconds_for(job.applies()));
        let to_beat = LONG_SEARCH * (guess + cost::of_sampled_build(job.problem()));
        let delay =
            self.contenders.iter().find(|it| it.entrant.method == Method::Delay && it.dropped.is_none());
        let plan = delay.and_then(|delay| delay.entrant.route.plan(job, to_beat).ok());
        plan.map_or(f64::INFINITY, |plan| plan.estimate(job).seconds_for(job.applies()))
    }

    /// The number of the contender that should be done first.
    fn leader(&self, job: &Job<'_>) -> Option<usize> {
        // Hours of direct sums are no answer to a budget that is too small. The caller should hear of that.
        let is_affordable = self.failure.is_none() || job.affords_direct_sum();
        let is_last =
            || self.contenders.iter().all(|it| it.entrant.method == Method::Direct || it.dropped.is_some());
        let direct_may_run = is_affordable && (!self.direct_is_last || is_last());
        let planned =
            self.contenders.iter().find(|it| it.entrant.method == Method::Fourier && it.plan.is_some());
        let form =
            planned.and_then(|it| it.estimate).map_or(f64::INFINITY, |it| it.seconds_for(job.applies()));
        let seconds = |method: Method, estimate: Estimate| {
            let seconds = estimate.seconds_for(job.applies());
            let yields = method == Method::MatrixFree && form < LEAD_OVER_A_FOURIER_FORM * seconds;
            match estimate.optimistic {
                true if yields => (LEAD_OF_A_GUESS * seconds).max(form.next_up()),
                true => LEAD_OF_A_GUESS * seconds,
                false => seconds,
            }
        };
        (self.contenders.iter().enumerate())
            .filter(|(_, contender)| contender.dropped.is_none())
            .filter(|(_, contender)| direct_may_run || contender.entrant.method != Method::Direct)
            .filter_map(|(number, contender)| {
                Some((number, seconds(contender.entrant.method, contender.estimate?)))
            })
            .min_by(|(_, a), (_, b)| a.total_cmp(b))
            .map(|(number, _)| number)
    }

    /// The time of the `leader`'s best rival that is known to fit. The direct sum is left out, since planners weigh that themselves,
    /// and so is a rival that loses to it.
    fn best_fair_seconds(&self, job: &Job<'_>, leader: usize) -> f64 {
        let others = self.contenders[..leader].iter().chain(&self.contenders[leader + 1..]);
        let rivals = others.filter(|rival| rival.dropped.is_none() && rival.entrant.method != Method::Direct);
        let fair = rivals.filter_map(|rival| rival.estimate).filter(|estimate| !estimate.optimistic);
        let best = fair.map(|estimate| estimate.seconds_for(job.applies())).fold(f64::INFINITY, f64::min);
        let direct =
            self.contenders.iter().find(|it| it.entrant.method == Method::Direct).and_then(|it| it.estimate);
        let loses = !self.direct_is_last && direct.is_some_and(|it| it.seconds_for(job.applies()) < best);
        if loses { f64::INFINITY } else { best }
    }

    fn finish(self, job: &Job<'_>, winner: usize, mut built: Built<O>) -> Built<O> {
        built.method = self.contenders[winner].entrant.method;
        if built.method == Method::Direct {
            // The method that asks least of a kernel has the most telling reason.
            let general = if job.problem().has_phase() { Method::MatrixFree } else { Method::Skeleton };
            let butterfly = self.contenders.iter().find(|other| other.entrant.method == general);
            let too_small = || ibf_butterfly::DirectReason::Small.to_string();
            built.direct_reason = Some(butterfly.and_then(|it| it.dropped.clone()).unwrap_or_else(too_small));
        }
        for (number, Contender { entrant, estimate, dropped, .. }) in self.contenders.into_iter().enumerate()
        {
            let chosen = number == winner;
            let reason =
                dropped.unwrap_or_else(|| if chosen { built.reason("the fastest") } else { "slower".into() });
            built.candidates.push(Candidate {
                method: entrant.method,
                name: entrant.name,
                chosen,
                estimate,
                reason,
            });
        }
        built
    }
}

#[cfg(test)]
mod tests {
    use std::sync::{Arc, Mutex};

    use ibf_kernel::Direct;
    use ibf_plan::{Options, Plan, Route};
    use ibf_workloads::standard;

    use super::*;

    type Log = Arc<Mutex<Vec<String>>>;

    /// A route that guesses, plans and ends as it is told to.
    #[derive(Clone)]
    struct Scripted {
        method: Method,
        guess: f64,
        fair: f64,
        failure: Option<Error>,
        log: Log,
    }

    impl Route for Scripted {
        type Plan = Self;

        fn guess(&self, _: &Job<'_>) -> Result<Estimate, Stop> {
            Ok(Estimate::at_best(0.0, self.guess, 0))
        }

        fn plan(&self, _: &Job<'_>, to_beat: f64) -> Result<Self, Stop> {
            self.log.lock().unwrap().push(format!("plan {}", self.method));
            if self.method == Method::MatrixFree && self.fair > to_beat {
                return Err(Stop::Declined("slower".into()));
            }
            Ok(self.clone())
        }
    }

    impl Plan for Scripted {
        type Operator = Direct;
        type Error = Error;

        fn estimate(&self, _: &Job<'_>) -> Estimate {
            Estimate::new(0.0, self.fair, 0)
        }

        fn bind(&mut self, job: &Job<'_>) -> Result<Direct, Error> {
            self.log.lock().unwrap().push(format!("build {}", self.method));
            self.failure.take().map_or_else(|| Direct::new(job.problem().clone()), Err)
        }
    }

    /// Races three routes, the best of which ends with `failure`, on this many points.
    fn race(points: usize, failure: Option<Error>) -> (Result<Method, Error>, String) {
        let scripts = [
            (Method::Direct, 1.0, 4.0, None),
            (Method::MatrixFree, 2.0, 3.0, failure.clone()),
            (Method::Ibf, 5.0, 5.0, failure),
        ];
        race_of(points, scripts)
    }

    fn race_of(
        points: usize,
        scripts: [(Method, f64, f64, Option<Error>); 3],
    ) -> (Result<Method, Error>, String) {
        let log = Log::default();
        let entrants = scripts.map(|(method, guess, fair, failure)| Entrant {
            method,
            ..Entrant::custom(method.name(), Scripted { method, guess, fair, failure, log: log.clone() })
        });
        let (problem, mut options) = (&standard::fio1d(points).problem, Options::new(1e-3));
        options.check = false;
        let built = build(&Job::new(problem, &options).unwrap(), &entrants, false);
        (built.map(|built| built.method), log.lock().unwrap().join(", "))
    }

    #[test]
    fn only_leaders_are_planned_and_only_the_best_is_built() {
        let (method, log) = race(100, None);
        assert_eq!(method, Ok(Method::MatrixFree));
        assert_eq!(log, "plan direct, plan matrix-free, build matrix-free");
    }

    #[test]
    fn a_route_that_gave_way_returns_when_its_rival_fails() {
        let scripts = [
            (Method::Direct, 9.0, 9.0, None),
            (Method::MatrixFree, 1.0, 3.0, None),
            (Method::Delay, 0.1, 2.0, Some(Error::Accuracy { measured: 1.0, tolerance: 1e-3 })),
        ];
        let log = "plan delay, plan matrix-free, build delay, plan matrix-free, build matrix-free";
        assert_eq!(race_of(100, scripts), (Ok(Method::MatrixFree), log.into()));
    }

    #[test]
    fn a_failure_falls_back_but_not_to_hours_of_direct_sums() {
        let failure = Error::Accuracy { measured: 1.0, tolerance: 1e-3 };
        assert_eq!(race(100, Some(failure.clone())).0, Ok(Method::Direct));
        let (method, log) = race(200_000, Some(failure.clone()));
        assert_eq!(method, Err(failure));
        assert!(log.ends_with("build matrix-free, plan ibf, build ibf"), "{log}");
        assert_eq!(race(100, Some(Error::Cancelled)).0, Err(Error::Cancelled));
    }
}
