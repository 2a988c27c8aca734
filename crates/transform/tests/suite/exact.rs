//! Structure that is read from a formula or declared, and the bounds that it gives.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use ibf_transform::{
    Builder, Error, Evidence, Factor, Formula, Kernel, Method, Points, Side, Structure, Transform, c64, cis,
    gaussian,
};
use ibf_workloads::{Workload, distance, exact, grid, scattered};

fn formula(phase: Option<&str>, amplitude: Option<&str>) -> Formula {
    match phase {
        Some(phase) => Formula::new(phase, amplitude, &[]).unwrap(),
        None => Formula::by_values(amplitude.unwrap(), &[], &[]).unwrap(),
    }
}

fn line() -> (Points, Points) {
    (grid(&[(-300.0, 299.0, 600)]), scattered(700, &[(0.5, 1.5)], 1))
}

#[test]
fn every_exact_kernel_has_a_bound_that_holds_also_at_the_edge_of_the_band() {
    for workload in exact::kernels(1500, formula) {
        let trials = workload.trials();
        for tolerance in [1e-2, 1e-4, 1e-6, 1e-9] {
            let builder = Builder::from(workload.problem.clone()).tolerance(tolerance).expected_applies(3);
            let operator = builder.method(Method::Fourier).build().unwrap();
            let (report, name) = (operator.report(), &workload.name);
            assert_eq!(
                (report.method, report.evidence),
                (Method::Fourier, Some(Evidence::Bound)),
                "{name}: {}",
                report.explain()
            );
            let bound = report.error.unwrap();
            let errors = [
                trials[0].error(&operator),
                trials[1].error(&operator),
                workload.error_at_the_ends(&operator),
            ];
            assert!(
                bound <= tolerance && errors.iter().all(|&error| error <= bound + report.floor),
                "{name}: {errors:?}, {report}"
            );
        }
    }
}

#[test]
fn the_error_is_measured_on_request_and_the_operator_stays_the_same() {
    let (x, xi) = line();
    let builder = Transform::builder(formula(Some("x*xi"), None), x, xi);
    let [bound, measured, unchecked] = [builder.clone(), builder.clone().check(true), builder.check(false)]
        .map(|builder| builder.build().unwrap());
    let evidence = [&bound, &measured, &unchecked].map(|operator| operator.report().evidence);
    assert_eq!(evidence, [Some(Evidence::Bound), Some(Evidence::Measured), None]);
    assert!(bound.report().to_string().contains("error under") && unchecked.report().error.is_none());
    let (g, then) = (gaussian(700, 0), measured.report().error.unwrap());
    for operator in [&bound, &unchecked] {
        assert_eq!(operator.apply(&g), measured.apply(&g));
        let now = operator.check().unwrap();
        assert!(now < bound.report().error.unwrap() && (0.5..2.0).contains(&(now / then)), "{now} {then}");
    }
}

#[test]
fn what_a_bound_assumes_is_tested_on_every_point() {
    let (_, xi) = line();
    for (moved_by, tolerance) in [(1e-9, 1e-5), (1e-9, 1e-10), (1e-3, 1e-5), (0.4, 1e-5)] {
        for place in [0, 77, 411] {
            let mut axis: Vec<f64> = (-300..300).map(f64::from).collect();
            axis[place] += moved_by;
            let x = Points::grid([axis]).unwrap();
            let workload =
                Workload::new("", formula(Some("x*xi"), None), |x, xi| x[0] * xi[0], x, xi.clone());
            let builder =
                Builder::from(workload.problem.clone()).tolerance(tolerance).method(Method::Fourier);
            let (operator, mut unit) = (builder.build().unwrap(), vec![c64::ZERO; 600]);
            unit[place] = c64::ONE;
            let row = workload.reference(ibf_transform::Direction::Adjoint, &unit, 1);
            let error = distance(&operator.adjoint(&unit).unwrap(), &row);
            assert!(error <= tolerance, "{moved_by} at {place}: {error:e}, {}", operator.report());
        }
    }
}

#[test]
fn a_convolution_has_no_bound_where_rounding_decides_a_mask_or_weights_vanish() {
    let axis = grid(&[(0.0, 99.9, 1000)]);
    let mask: fn(&[f64], &[f64]) -> c64 = |x, xi| f64::from((x[0] - xi[0]).abs() < 0.5).into();
    let aperture: fn(&[f64], &[f64]) -> c64 =
        |x, xi| (f64::from(x[0] < 40.0) / (1.0 + (x[0] - xi[0]).powi(2))).into();
    for (text, entry) in [("abs(x - xi) < 0.5", mask), ("(x < 40)/(1 + (x - xi)^2)", aperture)] {
        let workload =
            Workload::of_entries(text, formula(None, Some(text)), entry, axis.clone(), axis.clone());
        let operator = Builder::from(workload.problem.clone()).build().unwrap();
        assert_eq!(operator.report().evidence, Some(Evidence::Measured), "{text}");
        assert!(workload.error(&operator) < 1e-6, "{text}");
    }
}

#[test]
fn a_formula_that_rounds_badly_is_no_fault_and_has_no_bound() {
    let (x, xi) = line();
    let noisy = Transform::builder(formula(Some("(x*xi + 1e9) - 1e9"), None), x, xi)
        .tolerance(1e-4)
        .method(Method::Fourier);
    assert_eq!(noisy.build().unwrap().report().evidence, Some(Evidence::Measured));
}

/// `3 x ln ξ + x² / 7`, times `2 + x ξ`. It declares the phase with this `scale`, and counts its phases.
struct Declared {
    scale: f64,
    phases: Arc<AtomicUsize>,
}

impl Kernel for Declared {
    fn phase(&self, x: &[f64], xi: &[f64]) -> f64 {
        self.phases.fetch_add(1, Ordering::Relaxed);
        3.0 * x[0] * xi[0].ln() + x[0] * x[0] / 7.0
    }

    fn has_amplitude(&self) -> bool {
        true
    }

    fn amplitude(&self, x: &[f64], xi: &[f64]) -> c64 {
        (2.0 + x[0] * xi[0]).into()
    }

    fn structure(&self, _: usize, _: usize) -> Structure {
        Structure::new()
            .phase_product(self.scale, Factor::coordinate(0), Factor::new(|xi| xi[0].ln()))
            .phase_terms_of(Side::Targets)
            .amplitude_product(2.0, Factor::ONE, Factor::ONE)
            .amplitude_product(1.0, Factor::coordinate(0), Factor::coordinate(0))
    }
}

#[test]
fn a_declared_structure_saves_the_direct_sums_and_a_wrong_one_is_refused() {
    let ((x, xi), phases) = (line(), Arc::new(AtomicUsize::new(0)));
    let entry =
        |x: &[f64], xi: &[f64]| (2.0 + x[0] * xi[0]) * cis(3.0 * x[0] * xi[0].ln() + x[0] * x[0] / 7.0);
    let workload = |scale| {
        Workload::of_entries("", Declared { scale, phases: phases.clone() }, entry, x.clone(), xi.clone())
    };
    let operator = Builder::from(workload(3.0).problem).build().unwrap();
    assert_eq!(operator.report().evidence, Some(Evidence::Bound));
    assert!(phases.load(Ordering::Relaxed) < 10_000, "a check takes 50,000");
    assert!(workload(3.0).error(&operator) < operator.report().error.unwrap());

    let adjoint = Builder::from(workload(3.0).problem.adjoint()).build().unwrap();
    assert_eq!(adjoint.report().evidence, Some(Evidence::Bound));
    assert!(
        distance(&adjoint.apply(&gaussian(600, 0)).unwrap(), &operator.adjoint(&gaussian(600, 0)).unwrap())
            < 1e-6
    );

    let mut file = Vec::new();
    operator.write_to(&mut file).unwrap();
    let loaded = Transform::read_from(&file[..], file.len() as u64).unwrap();
    assert!(
        loaded.report().evidence == Some(Evidence::Measured)
            && loaded.report().error < operator.report().error
    );
    assert!(loaded.check().unwrap_err().to_string().contains("loaded without its kernel"));

    let wrong = Builder::from(workload(3.000_001).problem).build().unwrap_err();
    assert!(matches!(&wrong, Error::Unsupported(text) if text.contains("declares differs")), "{wrong}");
}

#[test]
fn a_declared_convolution_runs_as_one() {
    struct Poisson;
    impl Kernel for Poisson {
        fn phase(&self, x: &[f64], xi: &[f64]) -> f64 {
            50.0 * (x[0] - xi[0]).hypot(0.3)
        }

        fn structure(&self, _: usize, _: usize) -> Structure {
            Structure::new().convolution()
        }
    }
    let (x, xi) = (grid(&[(0.0, 1.0, 1001)]), grid(&[(0.25, 0.75, 501)]));
    let workload = Workload::new("", Poisson, |x, xi| 50.0 * (x[0] - xi[0]).hypot(0.3), x, xi);
    let operator = Builder::from(workload.problem.clone()).build().unwrap();
    assert!(
        operator.report().explain().contains("a convolution")
            && operator.report().evidence == Some(Evidence::Bound)
    );
    assert!(workload.error(&operator) < operator.report().error.unwrap());
}

#[test]
fn an_exponential_in_a_kernel_by_values_reaches_every_method_and_saves() {
    let text = "conj(-(3 + 0i))/(2 + x)/exp((0.0 + 1.0i)*xi1*hypot(x - xi0, 1)*k)";
    let entry =
        |x: &[f64], xi: &[f64]| -3.0 / (2.0 + x[0]) * c64::cis(-2.0 * xi[1] * (x[0] - xi[0]).hypot(1.0));
    let (x, xi) = (scattered(500, &[(0.0, 1.0)], 1), grid(&[(0.0, 1.0, 12), (10.0, 90.0, 50)]));
    let workload =
        Workload::of_entries("", Formula::by_values(text, &[("k", 2.0)], &[]).unwrap(), entry, x, xi);
    for method in [Method::Delay, Method::MatrixFree] {
        let (operator, mut file) =
            (Builder::from(workload.problem.clone()).method(method).build().unwrap(), Vec::new());
        operator.write_to(&mut file).unwrap();
        let loaded = Transform::read_from(&file[..], file.len() as u64).unwrap();
        assert!(
            loaded.report().method == method && workload.error(&loaded).max(workload.error(&operator)) < 1e-6
        );
    }
}

#[test]
fn a_derivative_of_a_bound_operator_has_a_bound() {
    let (x, xi) = line();
    let operator =
        Transform::builder(formula(Some("x*xi"), Some("1 + xi")), x.clone(), xi.clone()).build().unwrap();
    let entry = |x: &[f64], xi: &[f64]| {
        c64::new(1.0, std::f64::consts::TAU * x[0] * (1.0 + xi[0])) * cis(x[0] * xi[0])
    };
    let (workload, derivative) = (Workload::by_values("", entry, x, xi), operator.derivative("xi").unwrap());
    assert!(
        derivative.report().evidence == Some(Evidence::Bound)
            && derivative.report().explain().contains("runs on")
    );
    assert!(
        workload.error(&derivative).max(derivative.check().unwrap()) < derivative.report().error.unwrap()
    );
}
