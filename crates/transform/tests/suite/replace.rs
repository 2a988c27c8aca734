//! The same sum with other points and constants.

use ibf_transform::{Builder, Error, Formula, Method, Points, Transform, gaussian};
use ibf_workloads::{Workload, grid, scattered};

const PHASE: &str = "c * xi1 * hypot(x - xi0, 1)";

fn workload(c: f64, targets: Points, sources: Points) -> Workload {
    let phase = move |x: &[f64], xi: &[f64]| c * xi[1] * (x[0] - xi[0]).hypot(1.0);
    Workload::new("", Formula::new(PHASE, None, &[("c", c)]).unwrap(), phase, targets, sources)
}

fn stations(count: usize, last: f64) -> Points {
    grid(&[(0.0, last, count), (10.0, 40.0, 40)])
}

#[test]
fn every_method_takes_other_points_and_constants_and_the_old_operator_stays() {
    let pixels = |count, seed| scattered(count, &[(0.0, 1.0)], seed);
    for method in [
        Method::Auto,
        Method::Direct,
        Method::Delay,
        Method::MatrixFree,
        Method::Ibf,
        Method::Mibf,
        Method::Skeleton,
    ] {
        let first = workload(1.0, pixels(400, 1), stations(10, 1.0));
        let old = Builder::from(first.problem).method(method).tolerance(1e-5).build().unwrap();
        let before = old.apply(&gaussian(400, 0));
        let (x, xi) = (pixels(300, 2), stations(7, 0.6));
        let new = old.replace().targets(x.clone()).sources(xi.clone()).constant("c", 1.7).build().unwrap();
        assert!(
            workload(1.7, x.clone(), xi).error(&new) < 1e-5 && new.report().tolerance == Some(1e-5),
            "{method}"
        );
        assert!(method == Method::Auto || new.report().method == method);
        let again = new.replace().sources(stations(3, 0.2)).build().unwrap();
        assert!(workload(1.7, x, stations(3, 0.2)).error(&again) < 1e-5, "{method}");
        assert_eq!(old.apply(&gaussian(400, 0)), before);
    }
}

#[test]
fn a_closure_takes_other_points_and_a_fourier_operator_has_the_bits_of_a_new_one() {
    let (x, g) = (grid(&[(-400.0, 399.0, 800)]), gaussian(500, 0));
    let [first, second] = [900, 500].map(|count| scattered(count, &[(0.0, 1.0)], count as u64));
    let closure = |sources: &Points| {
        Builder::from(Workload::closure("", |x, xi| x[0] * xi[0], x.clone(), sources.clone()).problem)
    };
    let formula = |sources: &Points| {
        Transform::builder(Formula::new("x*xi", None, &[]).unwrap(), x.clone(), sources.clone())
    };
    for builder in [&closure as &dyn Fn(&Points) -> Builder, &formula] {
        let [old, fresh] =
            [&first, &second].map(|sources| builder(sources).method(Method::Fourier).build().unwrap());
        let new = old.replace().sources(second.clone()).build().unwrap();
        assert_eq!((new.apply(&g), new.report().evidence), (fresh.apply(&g), fresh.report().evidence));
    }
}

#[test]
fn a_schedule_is_kept_while_it_passes_the_check() {
    let line =
        |moved: &dyn Fn(f64) -> f64| Points::line((0..3000).map(|k| moved(f64::from(k) / 3000.0))).unwrap();
    let workload = |c: f64, d: f64, xi: Points| {
        let kernel =
            Formula::new("c*hypot(x - xi, 0.3) + d*sin(60*x*xi)", None, &[("c", c), ("d", d)]).unwrap();
        let phase =
            move |x: &[f64], xi: &[f64]| c * (x[0] - xi[0]).hypot(0.3) + d * (60.0 * x[0] * xi[0]).sin();
        Workload::new("", kernel, phase, line(&|x| x), xi)
    };
    let old = Builder::from(workload(300.0, 0.0, line(&|xi| xi)).problem)
        .method(Method::MatrixFree)
        .build()
        .unwrap();
    let near = line(&|xi| xi + 1e-5 * (1e4 * xi).sin());
    for (c, d, xi, words) in [
        (301.0, 0.0, near.clone(), "kept the schedule"),
        (300.0, 5.0, near, "the old schedule had an error"),
        (30.0, 0.0, line(&|xi| xi), "asked for"),
        (300.0, 0.0, line(&|xi| 1.0 - xi), "asked for"),
    ] {
        let new = old.replace().sources(xi.clone()).constant("c", c).constant("d", d).build().unwrap();
        assert!(new.report().explain().contains(words), "{words}: {}", new.report().explain());
        assert!(workload(c, d, xi).error(&new) < 1e-6, "{words}");
    }
}

#[test]
fn what_a_build_refuses_is_refused() {
    let (x, xi) = (grid(&[(0.0, 99.0, 100)]), scattered(100, &[(1.0, 2.0)], 1));
    let old = Transform::builder(
        Formula::new("c*x0*log(xi0)", None, &[("c", 1.0)]).unwrap(),
        x.clone(),
        xi.clone(),
    )
    .build()
    .unwrap();
    let refusal = |replacement: ibf_transform::Replacement<'_>| replacement.build().unwrap_err();
    assert!(matches!(
        refusal(old.replace().sources(Points::line([1.0, -1.0]).unwrap())),
        Error::KernelNotFinite { .. }
    ));
    assert!(matches!(refusal(old.replace().constant("c", 1e12)), Error::BelowFloor { .. }));
    assert!(matches!(refusal(old.replace().sources(stations(2, 1.0))), Error::Dimensions { .. }));
    assert!(refusal(old.replace().constant("k", 1.0)).to_string().contains("no constant of this name"));
    assert!(refusal(old.replace().constant("c", f64::NAN)).to_string().contains("must be finite"));
    assert_eq!(refusal(old.replace().progress(|_| std::ops::ControlFlow::Break(()))), Error::Cancelled);
    assert_eq!(
        old.replace().sources(Points::line([]).unwrap()).build().unwrap().apply(&[]).unwrap().len(),
        100
    );

    let closure = Builder::from(Workload::closure("", |x, xi| x[0] * xi[0], x, xi).problem)
        .method(Method::Ibf)
        .build()
        .unwrap();
    assert!(refusal(closure.replace().constant("c", 1.0)).to_string().contains("only a formula"));
    let mut file = Vec::new();
    closure.write_to(&mut file).unwrap();
    let loaded = Transform::read_from(&file[..], file.len() as u64).unwrap();
    assert!(refusal(loaded.replace()).to_string().contains("loaded without its kernel"));
}
