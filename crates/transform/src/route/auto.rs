//! Finds the route that should finish the expected applies first, and builds only that one.

use ibf_butterfly::AFFORDABLE_PAIRS;
use ibf_kernel::Error;

use super::{Built, Job, Route, Stop};
use crate::{Candidate, Estimate, Method};

/// A guess must be this many times better to take the lead. Planning costs time, and seldom confirms it.
const LEAD_OF_A_GUESS: f64 = 1.3;

/// The methods for a kernel that is given by its values. Whoever does that wants factors, so the second is a last resort.
const WITHOUT_A_PHASE: [Method; 2] = [Method::Skeleton, Method::Direct];

struct Contender {
    method: Method,
    route: Box<dyn Route>,
    /// Its latest estimate, if it gave one.
    estimate: Option<Estimate>,
    /// Why it is out of the race, if it is.
    dropped: Option<String>,
    /// Whether it declined while it had a rival to beat, and so may only have given way.
    gave_way: bool,
}

/// Takes the route in the lead one step further, until one is built.
pub(super) fn build(job: &Job<'_>, routes: Vec<(Method, Box<dyn Route>)>) -> Result<Built, Error> {
    job.problem.check_tolerance(job.tolerance)?;
    let mut race = Race { contenders: Vec::new(), failure: None };
    let may_enter = |method: Method| {
        !job.settings.barred.contains(&method)
            && (job.problem.has_phase() || WITHOUT_A_PHASE.contains(&method))
    };
    for (method, route) in routes.into_iter().filter(|route| may_enter(route.0)) {
        let estimate = route.estimate(job);
        race.contenders.push(Contender { method, route, estimate: None, dropped: None, gave_way: false });
        race.note(race.contenders.len() - 1, estimate)?;
    }
    while let Some((leader, estimate)) = race.leader(job) {
        let to_beat = race.best_fair_seconds(job);
        let route = &mut race.contenders[leader].route;
        if estimate.optimistic {
            let fair = route.plan(job, to_beat).map(|estimate| Estimate { optimistic: false, ..estimate });
            race.contenders[leader].gave_way = to_beat.is_finite() && matches!(fair, Err(Stop::Declined(_)));
            race.note(leader, fair)?;
            continue;
        }
        match route.build(job) {
            Ok(built) => return Ok(race.finish(leader, built)),
            Err(stop) => race.note(leader, Err(stop))?,
        }
        for contender in race.contenders.iter_mut().filter(|contender| contender.gave_way) {
            (contender.dropped, contender.gave_way) = (None, false);
        }
    }
    Err(race.failure.unwrap_or_else(|| Error::Unsupported("no method takes this sum".into())))
}

struct Race {
    contenders: Vec<Contender>,
    /// The latest failure of a route, for want of memory or accuracy.
    failure: Option<Error>,
}

impl Race {
    /// Takes note of how a step of one contender ended. An error that every route would meet ends the race.
    fn note(&mut self, number: usize, outcome: Result<Estimate, Stop>) -> Result<(), Error> {
        let contender = &mut self.contenders[number];
        match outcome {
            Ok(estimate) => contender.estimate = Some(estimate),
            Err(Stop::Declined(reason)) => contender.dropped = Some(reason),
            Err(Stop::Failed(error @ (Error::Memory { .. } | Error::Accuracy { .. }))) => {
                contender.dropped = Some(error.to_string());
                self.failure = Some(error);
            }
            Err(Stop::Failed(error)) => return Err(error),
        }
        Ok(())
    }

    /// The number and the estimate of the contender that should be done first.
    fn leader(&self, job: &Job<'_>) -> Option<(usize, Estimate)> {
        // Hours of direct sums are no answer to a budget that is too small. The caller should hear of that.
        let is_affordable = self.failure.is_none() || job.problem.pairs() <= AFFORDABLE_PAIRS;
        let is_last = || self.contenders.iter().all(|it| it.method == Method::Direct || it.dropped.is_some());
        let direct_may_run = is_affordable && (job.problem.has_phase() || is_last());
        let seconds = |estimate: &Estimate| {
            estimate.seconds_for(job.settings.applies.max(1))
                * if estimate.optimistic { LEAD_OF_A_GUESS } else { 1.0 }
        };
        (self.contenders.iter().enumerate())
            .filter(|(_, contender)| contender.dropped.is_none())
            .filter(|(_, contender)| direct_may_run || contender.method != Method::Direct)
            .filter_map(|(number, contender)| Some((number, contender.estimate?)))
            .min_by(|a, b| seconds(&a.1).total_cmp(&seconds(&b.1)))
    }

    /// The time of the best route that is known to fit. The direct sum is left out: planners weigh that themselves.
    fn best_fair_seconds(&self, job: &Job<'_>) -> f64 {
        let rivals =
            self.contenders.iter().filter(|rival| rival.dropped.is_none() && rival.method != Method::Direct);
        let fair = rivals.filter_map(|rival| rival.estimate).filter(|estimate| !estimate.optimistic);
        fair.map(|estimate| estimate.seconds_for(job.settings.applies.max(1))).fold(f64::INFINITY, f64::min)
    }

    fn finish(self, winner: usize, mut built: Built) -> Built {
        if built.method == Method::Direct {
            let is_butterfly =
                |other: &&Contender| matches!(other.method, Method::MatrixFree | Method::Skeleton);
            let butterfly = self.contenders.iter().find(is_butterfly);
            let too_small = || ibf_butterfly::DirectReason::Small.to_string();
            built.direct_reason = Some(butterfly.and_then(|it| it.dropped.clone()).unwrap_or_else(too_small));
        }
        for (number, Contender { method, estimate, dropped, .. }) in self.contenders.into_iter().enumerate() {
            let chosen = number == winner;
            let reason =
                dropped.unwrap_or_else(|| if chosen { built.reason("the fastest") } else { "slower".into() });
            built.candidates.push(Candidate { method, chosen, estimate, reason });
        }
        built
    }
}

#[cfg(test)]
mod tests {
    use std::sync::{Arc, Mutex};

    use ibf_kernel::{Control, Direct};
    use ibf_workloads::standard;

    use super::*;
    use crate::settings::Settings;

    type Log = Arc<Mutex<Vec<String>>>;

    /// A route that guesses, plans and ends as it is told to.
    struct Scripted {
        method: Method,
        guess: f64,
        fair: f64,
        failure: Option<Error>,
        log: Log,
    }

    impl Route for Scripted {
        fn estimate(&self, _: &Job<'_>) -> Result<Estimate, Stop> {
            Ok(Estimate::guess(0.0, self.guess, 0.0))
        }

        fn plan(&mut self, _: &Job<'_>, to_beat: f64) -> Result<Estimate, Stop> {
            self.log.lock().unwrap().push(format!("plan {}", self.method));
            if self.method == Method::MatrixFree && self.fair > to_beat {
                return Err(Stop::Declined("slower".into()));
            }
            Ok(Estimate::fair(0.0, self.fair, 0.0))
        }

        fn build(&mut self, job: &Job<'_>) -> Result<Built, Stop> {
            self.log.lock().unwrap().push(format!("build {}", self.method));
            self.failure.take().map_or(Ok(()), Err)?;
            Ok(Built::new(Direct::new(job.problem.clone())?, self.method, None, 0.0))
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
        let route = |(method, guess, fair, failure)| -> (Method, Box<dyn Route>) {
            (method, Box::new(Scripted { method, guess, fair, failure, log: log.clone() }))
        };
        let routes = scripts.map(route).into();
        let (problem, settings) = (&standard::fio1d(points).problem, &Settings::default());
        let built = build(&Job { problem, tolerance: 1e-3, settings, control: &Control::new() }, routes);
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
