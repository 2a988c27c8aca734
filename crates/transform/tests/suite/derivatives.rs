//! Derivatives of transforms, against kernels that were differentiated by hand.

use std::f64::consts::TAU;

use ibf_transform::{Direction, FileError, Formula, Method, Transform, c64};
use ibf_workloads::{Workload, dot, erased, grid, scattered};

fn verify(workload: &Workload, op: &Transform, variable: &str, tolerance: f64) -> Transform {
    let derivative = op.derivative(variable).unwrap();
    for direction in [Direction::Forward, Direction::Adjoint] {
        let error = workload.trial(direction, 11).error(&derivative);
        assert!(error <= 4.0 * tolerance, "{} by {variable}: {error:e}", op.report());
    }
    derivative
}

#[test]
fn every_method_lends_its_operator_to_a_separable_derivative() {
    let (x, xi) = (scattered(3000, &[(0.0, 1.0)], 1), grid(&[(-400.0, 400.0, 2500)]));
    let by = |amplitude: fn(&[f64], &[f64]) -> c64| {
        Workload::with_amplitude("", dot, amplitude, x.clone(), xi.clone())
    };
    let workloads = [
        ("x", by(|_, xi| c64::I * TAU * xi[0])),
        ("xi0", by(|x, _| c64::I * TAU * x[0])),
        ("k", by(|x, xi| c64::I * TAU * x[0] * xi[0])),
        ("unused", by(|_, _| c64::ZERO)),
    ];
    let formula = Formula::new("k*x*xi", None, &[("k", 1.0), ("unused", 1.0)]).unwrap();
    for method in [
        Method::Direct,
        Method::Fourier,
        Method::Delay,
        Method::MatrixFree,
        Method::Ibf,
        Method::Mibf,
        Method::Skeleton,
    ] {
        let op = Transform::builder(formula.clone(), x.clone(), xi.clone())
            .method(method)
            .tolerance(1e-7)
            .build()
            .unwrap();
        for (variable, workload) in &workloads {
            let derivative = verify(workload, &op, variable, 1e-7);
            assert_eq!(derivative.report().method, method);
            assert!(
                matches!(derivative.write_to(Vec::new()), Err(FileError::NotStored)),
                "{method} by {variable}"
            );
        }
    }
}

#[test]
fn a_butterfly_lends_its_schedule_and_other_methods_build_anew() {
    let (x, xi) = (grid(&[(0.0, 1.0, 3000)]), scattered(3000, &[(0.0, 1.0)], 2));
    let phase = |x: &[f64], xi: &[f64]| 900.0 * (0.1 + (x[0] - xi[0]).powi(2)).sqrt();
    let slope = |x: &[f64], xi: &[f64]| {
        c64::new(1.0, TAU * xi[0] * 900.0 * (xi[0] - x[0]) / (0.1 + (x[0] - xi[0]).powi(2)).sqrt())
    };
    let workload = Workload::with_amplitude("", phase, slope, x.clone(), xi.clone());
    let formula = Formula::new("900*sqrt(0.1 + (x - xi)^2)", Some("xi"), &[]).unwrap();
    for (method, tolerance) in [(Method::MatrixFree, 1e-4), (Method::MatrixFree, 1e-9), (Method::Ibf, 1e-9)] {
        let op = Transform::builder(formula.clone(), x.clone(), xi.clone())
            .method(method)
            .tolerance(tolerance)
            .build()
            .unwrap();
        let reason = verify(&workload, &op, "xi", tolerance).report().explain();
        assert_eq!(reason.contains("schedule of the operator"), method == Method::MatrixFree, "{reason}");
    }
}

#[test]
fn refusals() {
    let line = || grid(&[(0.0, 1.0, 30)]);
    let builder = || Transform::builder(Formula::new("x*xi", None, &[]).unwrap(), line(), line());
    for (op, variable, words) in [
        (Transform::builder(erased::phase(dot), line(), line()), "x", "built from a formula"),
        (builder().order(6), "x", "give a tolerance"),
        (builder(), "xi1", "`xi1`"),
        (builder(), "k", "the variable is"),
    ] {
        let error = op.build().unwrap().derivative(variable).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
}
