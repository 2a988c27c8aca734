//! Inputs that break transform libraries, through every method.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering};

use ibf_transform::{
    Axis, Builder, Coronas, Error, Interpolation, Mat, Method, Operator, Points, PointsError, Transform, c64,
    gaussian,
};
use ibf_workloads::{Workload, adjoint_defect, distance, dot, edge, erased, grid, scattered, standard};

/// The methods that take any kernel, and then all.
const GENERAL: [Method; 6] =
    [Method::Auto, Method::Direct, Method::MatrixFree, Method::Ibf, Method::Mibf, Method::Skeleton];
const METHODS: [Method; 7] = [
    Method::Auto,
    Method::Direct,
    Method::Fourier,
    Method::MatrixFree,
    Method::Ibf,
    Method::Mibf,
    Method::Skeleton,
];

fn builder(workload: &Workload, method: Method) -> Builder {
    Builder::from(workload.problem.clone()).method(method)
}

#[test]
fn awkward_points_and_phases() {
    for workload in edge::workloads(800) {
        let trials = workload.trials();
        let tolerance = workload.problem.rounding_floor().unwrap().max(1e-6);
        for method in GENERAL {
            let op = builder(&workload, method)
                .tolerance(tolerance)
                .build()
                .unwrap_or_else(|error| panic!("{}, {method}: {error}", workload.name));
            assert!(trials.iter().all(|trial| trial.error(&op) <= tolerance), "{}, {method}", workload.name);
            assert!(
                adjoint_defect(&op) < 1e-13 && op.report().error.unwrap() <= tolerance,
                "{}, {method}",
                workload.name
            );
        }
    }
}

#[test]
fn units_change_neither_the_cost_nor_the_error() {
    let scaled = |unit: f64| {
        Workload::closure(
            "",
            dot,
            scattered(3000, &[(0.0, unit)], 1),
            scattered(3000, &[(0.0, 900.0 / unit)], 2),
        )
    };
    for method in [Method::Fourier, Method::MatrixFree, Method::Ibf] {
        let [plain, tiny, huge] =
            [1.0, 1e-9, 1e9].map(|unit| builder(&scaled(unit), method).build().unwrap());
        let g = gaussian(3000, 0);
        for (op, size) in [(tiny, 1e150), (huge, 1e-150)] {
            assert!(
                op.report().bytes.abs_diff(plain.report().bytes) < plain.report().bytes / 10,
                "{} against {}",
                op.report(),
                plain.report()
            );
            let u: Vec<c64> = op
                .apply(&g.iter().map(|g| g * size).collect::<Vec<_>>())
                .unwrap()
                .iter()
                .map(|u| u / size)
                .collect();
            assert!(distance(&u, &plain.apply(&g).unwrap()) < 1e-6);
        }
    }
}

#[test]
fn one_source_against_its_closed_form() {
    let (targets, sources) = (grid(&[(0.0, 1.0, 40), (2.0, 3.0, 50)]), scattered(2000, &[(-3.0, 5.0); 2], 1));
    let (mut g, xi) = (vec![c64::ZERO; 2000], sources.point(77));
    g[77] = c64::I;
    for method in METHODS {
        let u = Transform::builder(erased::phase(dot), targets.clone(), sources.clone())
            .method(method)
            .tolerance(1e-8)
            .build()
            .unwrap()
            .apply(&g)
            .unwrap();
        let turns = 13.0 / 39.0 * xi[0] + (2.0 + 7.0 / 49.0) * xi[1];
        assert!(
            (u[13 * 50 + 7] - c64::I * c64::cis(std::f64::consts::TAU * turns)).norm() < 1e-7,
            "{method}"
        );
    }
}

#[test]
fn what_is_not_finite_is_named() {
    assert!(matches!(Points::line([0.0, f64::NAN]), Err(PointsError::NotFinite { index: 1, .. })));
    let line = || Points::line((0..2000).map(f64::from)).unwrap();
    let slope = |x: &[f64], xi: &[f64]| x[0] * xi[0] / 4000.0;
    let row = move |x: &[f64], xi: &[f64]| if x[0] == 1234.0 { f64::NAN } else { slope(x, xi) };
    let column = erased::with_amplitude(slope, |_: &[f64], xi: &[f64]| 1.0 / f64::from(xi[0] != 567.0));
    for (method, order) in METHODS
        .map(|method| (method, None))
        .into_iter()
        .chain([(Method::Ibf, Some(8)), (Method::MatrixFree, Some(8))])
    {
        let attempt = |builder: Builder| {
            order.into_iter().fold(builder.method(method), Builder::order).build()?.apply(&gaussian(2000, 0))
        };
        let error = attempt(Transform::builder(erased::phase(row), line(), line())).unwrap_err();
        assert!(
            matches!(&error, Error::KernelNotFinite { part: "phase", x, .. } if x == &[1234.0]),
            "{method}: {error}"
        );
        let error = attempt(Transform::builder(column.clone(), line(), line())).unwrap_err();
        assert!(
            matches!(&error, Error::KernelNotFinite { part: "amplitude", xi, .. } if xi == &[567.0]),
            "{method}: {error}"
        );
    }
}

#[test]
fn bad_options_say_what_is_allowed() {
    let workload = standard::fio1d(1000);
    for method in METHODS {
        let message = |builder: Builder| builder.build().unwrap_err().to_string();
        for tolerance in [0.0, -1.0, f64::NAN, 1.0] {
            assert!(message(builder(&workload, method).tolerance(tolerance)).contains("above 0 and below 1"));
        }
        assert!(matches!(builder(&workload, method).tolerance(1e-14).build(), Err(Error::BelowFloor { .. })));
        assert!(message(builder(&workload, method).order(0)).starts_with("the order is 0"));
        assert!(message(builder(&workload, method).order(8).tolerance(1e-3)).contains("not both"));
        assert!(message(builder(&workload, method).compress(1e-3)).contains("goes with an order"));
        assert!(
            message(builder(&workload, method).interpolation(Interpolation::Targets))
                .contains("goes with an order")
        );
        assert_eq!(
            builder(&workload, method).coronas(Coronas::new().singular_point(&[3.0])).build().is_ok(),
            method == Method::Mibf
        );
        let op = builder(&workload, method).build().unwrap();
        assert!(matches!(op.apply(&[c64::ONE]), Err(Error::Length { found: 1, expected: 1000, .. })));
    }
    assert!(
        "fast".parse::<Method>().is_err()
            && METHODS.iter().all(|method| method.to_string().parse() == Ok(*method))
    );
}

#[test]
fn too_big_is_refused_before_anything_is_allocated() {
    assert!(matches!(Points::grid(vec![Axis::linspace(0.0, 1.0, 1 << 40); 3]), Err(PointsError::TooMany(_))));
    let huge = grid(&[(0.0, 1.0, 60_000); 2]);
    for method in METHODS {
        let error = Transform::builder(erased::phase(dot), huge.clone(), huge.clone())
            .method(method)
            .memory_budget(1 << 34)
            .build()
            .unwrap_err();
        assert!(matches!(error, Error::Memory { needed: 100_000_000_000.., .. }), "{error}");
    }
    let no_structure =
        Workload::closure("", dot, scattered(60_000, &[(0.0, 1.0)], 1), scattered(60_000, &[(0.0, 1e9)], 2));
    let error =
        builder(&no_structure, Method::Ibf).tolerance(1e-3).memory_budget(1 << 32).build().unwrap_err();
    assert!(error.to_string().contains("use the matrix-free method"), "{error}");
}

#[test]
fn reuse_gives_the_same_answer() {
    for method in METHODS {
        let op = builder(&standard::nufft(2000, 1), method).build().unwrap();
        let (g, mut dirty) = (gaussian(2000, 1), vec![c64::new(f64::NAN, 1.0); 2000]);
        let first = op.apply(&g).unwrap();
        op.adjoint(&gaussian(2000, 2)).unwrap();
        op.apply_into(&g, &mut dirty).unwrap();
        assert_eq!(dirty, first);
        std::thread::scope(|scope| {
            (0..8).for_each(|_| _ = scope.spawn(|| assert_eq!(op.apply(&g).unwrap(), first)))
        });
        let pool = rayon::ThreadPoolBuilder::new().num_threads(9).build().unwrap();
        assert_eq!(
            pool.install(|| builder(&standard::nufft(2000, 1), method).build().unwrap().apply(&g).unwrap()),
            first
        );

        let reversed = Mat::from_fn(37, 2000, |vector, row| g[1999 - row] * (vector + 1) as f64);
        let batch = op.apply_batch(reversed.transpose().reverse_rows()).unwrap();
        for vector in [0, 36] {
            assert!(
                distance(
                    batch.col_as_slice(vector),
                    &first.iter().map(|u| u * (vector + 1) as f64).collect::<Vec<_>>()
                ) < 1e-14
            );
        }
    }
}

#[test]
fn a_build_can_be_cancelled_at_any_report() {
    for method in [Method::Fourier, Method::MatrixFree, Method::Ibf, Method::Mibf, Method::Skeleton] {
        for allowed in [0, 1, 3] {
            let calls = AtomicUsize::new(0);
            let stop = move |_| {
                if calls.fetch_add(1, Ordering::Relaxed) < allowed {
                    ControlFlow::Continue(())
                } else {
                    ControlFlow::Break(())
                }
            };
            assert_eq!(
                builder(&standard::fio1d(3000), method).progress(stop).build().unwrap_err(),
                Error::Cancelled
            );
        }
    }
}
