//! What `auto` chooses, and what it says of that.

use ibf_transform::{Builder, Candidate, Direction, Error, Formula, Method, Transform};
use ibf_workloads::{Workload, dot, grid, scattered, standard, sweep};

fn candidate(op: &Transform, method: Method) -> &Candidate {
    op.report().candidates.iter().find(|candidate| candidate.method == method).unwrap()
}

#[test]
fn auto_weighs_the_build_against_the_applies() {
    let method = |size, applies| {
        Builder::from(sweep::curves(size).problem).expected_applies(applies).build().unwrap().report().method
    };
    assert_eq!([method(1500, 1), method(20_000, 1)], [Method::Direct, Method::MatrixFree]);
    assert_ne!(method(1500, 100), Method::Direct);
    let costly = Formula::new(
        "1e3*hypot(x, 1 + xi/4000) + tanh(x*xi/4000) + atan(x*xi/3000) + exp(x*xi/9000)",
        None,
        &[],
    );
    let builder =
        Transform::builder(costly.unwrap(), standard::space(4000, 1), standard::frequencies(4000, 1));
    assert_eq!(builder.expected_applies(3000).build().unwrap().report().method, Method::Ibf);
}

#[test]
fn a_hidden_fourier_transform_is_taken_without_planning_a_butterfly() {
    for workload in [standard::nufft(20_000, 1), standard::nufft(150, 2), standard::fio1d(20_000)] {
        let op = Builder::from(workload.problem.clone()).expected_applies(10).build().unwrap();
        assert!(candidate(&op, Method::Fourier).chosen, "{}", op.report().explain());
        assert!(candidate(&op, Method::MatrixFree).estimate.unwrap().optimistic, "{}", op.report().explain());
        assert!(workload.trial(Direction::Forward, 97).error(&op) <= 1e-6);
    }
}

#[test]
fn every_method_says_what_it_estimated_or_why_it_declined() {
    let builder = Builder::from(standard::fio2d(400).problem).tolerance(1e-4).expected_applies(5);
    let op = builder.clone().build().unwrap();
    let (butterfly, direct) = (candidate(&op, Method::MatrixFree), candidate(&op, Method::Direct));
    assert!(butterfly.chosen && !direct.chosen);
    assert!(butterfly.estimate.unwrap().apply_seconds < direct.estimate.unwrap().apply_seconds);
    assert!(candidate(&op, Method::Ibf).reason.contains("fewer than 8 applies"));
    let reason = &candidate(&op, Method::Fourier).reason;
    assert!(reason.contains("not a sum of a few products") && op.report().explain().contains(reason));

    let refusal = builder.method(Method::Fourier).build().unwrap_err();
    assert!(matches!(&refusal, Error::Unsupported(message) if message.contains(reason)), "{refusal}");
}

#[test]
fn a_direct_sum_chosen_by_auto_has_a_reason_and_a_schedule() {
    let op = Builder::from(standard::fio1d(100).problem).build().unwrap();
    assert!(op.report().to_string().contains("done sooner") && op.schedule().unwrap().direct_share() == 1.0);
}

#[test]
fn a_fourier_transform_with_a_small_patch_goes_to_the_butterfly_even_unchecked() {
    let (targets, sources) = (grid(&[(0.0, 1.0, 4000)]), grid(&[(-2000.0, 2000.0, 4000)]));
    let bump = |x: f64, xi: f64| (1.0 - ((x - 0.37) / 0.002).powi(2) - ((xi - 123.0) / 8.0).powi(2)).max(0.0);
    let workload =
        Workload::closure("", move |x, xi| dot(x, xi) + bump(x[0], xi[0]), targets.clone(), sources.clone());
    let formula =
        Formula::new("x*xi + max(0, 1 - ((x - 0.37)/0.002)^2 - ((xi - 123)/8)^2)", None, &[]).unwrap();
    let builder = Transform::builder(formula, targets, sources).expected_applies(100);
    for check in [true, false] {
        let op = builder.clone().check(check).build().unwrap();
        assert!(
            candidate(&op, Method::Fourier).reason.contains("small feature"),
            "{}",
            op.report().explain()
        );
        assert!(workload.trial(Direction::Forward, 1).error(&op) <= 1e-6);
    }
}

#[test]
fn a_mask_on_each_side_is_no_obstacle_however_small() {
    type Amplitude = fn(f64, f64) -> f64;
    let cases: [(&str, Amplitude); 3] = [
        ("max(0, 1 - abs(x - 500)/100)*max(0, 1 - abs(xi)/0.1)", |x, xi| {
            (1.0 - (x - 500.0).abs() / 100.0).max(0.0) * (1.0 - xi.abs() / 0.1).max(0.0)
        }),
        ("exp(-((x - 500)/10)^2 - (xi/0.01)^2)", |x, xi| {
            (-((x - 500.0) / 10.0).powi(2) - (xi / 0.01).powi(2)).exp()
        }),
        ("max(0, 3 - abs(x - 77))*max(0, 0.004 - abs(xi - 0.3))", |x, xi| {
            (3.0 - (x - 77.0).abs()).max(0.0) * (0.004 - (xi - 0.3).abs()).max(0.0)
        }),
    ];
    let (targets, sources) = (grid(&[(0.0, 999.0, 1000)]), grid(&[(-0.5, 0.5, 800)]));
    for (text, amplitude) in cases {
        let amplitude = move |x: &[f64], xi: &[f64]| amplitude(x[0], xi[0]).into();
        let workload = Workload::with_amplitude("", dot, amplitude, targets.clone(), sources.clone());
        let formula = Formula::new("x*xi", Some(text), &[]).unwrap();
        let op =
            Transform::builder(formula, targets.clone(), sources.clone()).method(Method::Fourier).build();
        assert!(workload.error(&op.unwrap()) <= 1e-6, "{text}");
    }
}

#[test]
fn a_grid_over_the_budget_is_refused_or_passed_over() {
    let cycles =
        Workload::closure("", dot, scattered(30_000, &[(0.0, 1.0)], 1), scattered(30_000, &[(0.0, 1e6)], 2));
    let builder = Builder::from(cycles.problem.clone()).memory_budget(40_000_000);
    assert!(matches!(builder.clone().method(Method::Fourier).build(), Err(Error::Memory { .. })));
    let op = builder.build().unwrap();
    assert!(candidate(&op, Method::Fourier).reason.contains("memory budget"), "{}", op.report().explain());
}
