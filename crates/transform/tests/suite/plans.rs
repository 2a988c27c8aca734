//! Routes from outside, plans that outlive their problem, and the retries that a report tells of.

use ibf_butterfly::MatrixFreeRoute;
use ibf_delay::DelayRoute;
use ibf_fourier::FourierRoute;
use ibf_transform::plan::{self, Job, Options, Route, Stop};
use ibf_transform::{
    Builder, Direction, Error, FileError, Formula, Method, Operator, Points, Problem, Transform,
};
use ibf_workloads::{Workload, dot, grid, scattered};

#[allow(dead_code, unreachable_pub)]
#[path = "../../examples/own_route.rs"]
mod own_route;
use own_route::{Coarse, field};

fn with_own_route(wavelengths: f64) -> (Workload, Builder) {
    let problem = field(wavelengths).unwrap();
    let phase = move |x: &[f64], xi: &[f64]| wavelengths * (x[0] - xi[0]).hypot(0.2);
    let workload = Workload::closure("", phase, problem.targets().clone(), problem.sources().clone());
    (workload, Builder::from(problem).tolerance(1e-4).expected_applies(20).route("coarse", Coarse))
}

#[test]
fn a_route_from_outside_is_weighed_checked_and_refined() {
    let (workload, builder) = with_own_route(8.0);
    let op = builder.clone().build().unwrap();
    let (report, explanation) = (op.report(), op.report().explain());
    assert!(
        report.method == Method::Custom && report.to_string().starts_with("coarse, error"),
        "{explanation}"
    );
    assert!(
        report.retries.len() == 1 && report.retries[0].starts_with("coarse: the check measured"),
        "{explanation}"
    );
    assert!(explanation.contains("nodes were taken") && report.candidates.len() == 9);
    assert!(workload.trial(Direction::Forward, 101).error(&op) <= 1e-4);
    assert!(workload.trial(Direction::Adjoint, 25).error(&op) <= 1e-4);

    let unchecked = builder.method(Method::Custom).check(false).build().unwrap();
    assert!(workload.trial(Direction::Forward, 101).error(&unchecked) > 1e-4, "only the check made it right");
    assert!(matches!(unchecked.write_to(Vec::new()), Err(FileError::NotStored)));
}

#[test]
fn a_route_from_outside_that_fails_gives_way_and_the_report_says_so() {
    let (workload, builder) = with_own_route(4000.0);
    let op = builder.clone().build().unwrap();
    assert!(op.report().retries.iter().any(|retry| retry == "coarse gave up: the result varies too fast"));
    assert!(
        op.report().method != Method::Custom && workload.trial(Direction::Forward, 101).error(&op) <= 1e-4
    );
    let refusal = builder.method(Method::Custom).build().unwrap_err().to_string();
    assert!(refusal.contains("`coarse` does not fit"), "{refusal}");
    let (_, builder) = with_own_route(1.0);
    let over = builder.clone().method(Method::Custom).memory_budget(2_500_000).build();
    assert!(matches!(over, Err(Error::Memory { way_out: "use another method", .. })), "{over:?}");
    assert!(builder.method(Method::Direct).build().unwrap_err().to_string().contains("auto or custom"));
    let without = Builder::from(workload.problem).method(Method::Custom).build().unwrap_err().to_string();
    assert!(without.contains("give the builder a route"), "{without}");
}

#[test]
fn a_formula_is_saved_and_differentiated_although_a_route_from_outside_runs_it() {
    let (workload, _) = with_own_route(1.0);
    let formula = Formula::new("k*hypot(x - xi, 0.2)", None, &[("k", 1.0)]).unwrap();
    let builder =
        Transform::builder(formula, workload.problem.targets().clone(), workload.problem.sources().clone());
    let op = builder.tolerance(1e-4).expected_applies(5).route("coarse", Coarse).build().unwrap();
    assert_eq!(op.report().method, Method::Custom, "{}", op.report().explain());
    let mut bytes = Vec::new();
    op.write_to(&mut bytes).unwrap();
    let loaded = Transform::read_from(&bytes[..], bytes.len() as u64).unwrap();
    assert!(workload.trial(Direction::Forward, 101).error(&loaded) <= 1e-4);
    assert!(op.derivative("k").unwrap().report().error.unwrap() <= 4e-4);
}

/// Plans for `first`, drops it, and builds that plan for `second`.
fn moved<R: Route>(route: R, first: Problem, second: &Problem) -> Result<impl Operator + use<R>, Stop> {
    let options = &Options::new(1e-6);
    let mut planned = route.plan(&Job::new(&first, options)?, f64::INFINITY)?;
    drop(first);
    Ok(plan::build(&Job::new(second, options)?, &mut planned).map_err(Into::into)?.operator)
}

#[test]
fn a_plan_binds_to_other_constants_and_other_points() {
    let formula = Formula::new("c*x*xi", None, &[("c", 1.0)]).unwrap();
    let frequencies = grid(&[(-300.0, 299.0, 600)]);
    let first =
        || Problem::new(formula.clone(), scattered(900, &[(0.0, 1.0)], 1), frequencies.clone()).unwrap();
    let (other, targets) = (formula.with_constants(&[("c", 0.9)]).unwrap(), scattered(900, &[(0.1, 0.9)], 2));
    let second = Workload::new("", other, |x, xi| 0.9 * dot(x, xi), targets, frequencies.clone());
    let fourier = FourierRoute { keeps_blueprints: false };
    let errors = [
        second.error(&moved(fourier, first(), &second.problem).unwrap()),
        second.error(&moved(DelayRoute, first(), &second.problem).unwrap()),
        second.error(&moved(ibf::SkeletonRoute, first(), &second.problem).unwrap()),
    ];
    assert!(errors.iter().all(|&error| error <= 1e-6), "{errors:?}");

    let formula = formula.with_constants(&[("c", 0.9)]).unwrap();
    let same_points =
        Workload::new("", formula, |x, xi| 0.9 * dot(x, xi), first().targets().clone(), frequencies.clone());
    assert!(same_points.error(&moved(MatrixFreeRoute, first(), &same_points.problem).unwrap()) <= 1e-6);
    assert!(second.error(&moved(MatrixFreeRoute, first(), &second.problem).unwrap()) <= 1e-6);

    // One frequency leaves the grid that was planned for.
    let off = Points::line((-300..300).map(|k| f64::from(k) + if k == 77 { 0.3 } else { 0.0 })).unwrap();
    let moved_point = Workload::closure("", dot, scattered(900, &[(0.0, 1.0)], 1), off);
    assert!(moved_point.error(&moved(fourier, first(), &moved_point.problem).unwrap()) <= 1e-6);
    assert!(moved_point.error(&moved(DelayRoute, first(), &moved_point.problem).unwrap()) <= 1e-6);

    let fewer = Workload::closure("", dot, scattered(899, &[(0.0, 1.0)], 1), frequencies.clone());
    assert!(matches!(moved(fourier, first(), &fewer.problem), Err(Stop::Failed(Error::Length { .. }))));
}

#[test]
fn only_constants_that_a_formula_has_can_be_changed() {
    let formula = Formula::new("c*x*xi", None, &[("c", 1.0)]).unwrap();
    for (name, value, cause) in [("d", 1.0, "no constant of this name"), ("c", f64::NAN, "must be finite")] {
        assert!(formula.with_constants(&[(name, value)]).unwrap_err().to_string().contains(cause));
    }
}
