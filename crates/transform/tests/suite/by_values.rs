//! Kernels that are known only by their values.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use ibf_transform::{Builder, Direction, Error, Formula, Mat, Method, Points, Transform, c64, gaussian};
use ibf_workloads::{Workload, adjoint_defect, distance, dot, grid, scattered, values};

fn build(workload: &Workload, tolerance: f64) -> Transform {
    let built = Builder::from(workload.problem.clone()).tolerance(tolerance).build();
    built.unwrap_or_else(|error| panic!("{}: {error}", workload.name))
}

fn error(workload: &Workload, op: &Transform) -> f64 {
    [Direction::Forward, Direction::Adjoint]
        .map(|direction| workload.trial(direction, 5).error(op))
        .into_iter()
        .fold(0.0, f64::max)
}

fn reloaded(op: &Transform) -> Transform {
    let mut bytes = Vec::new();
    op.write_to(&mut bytes).unwrap();
    assert_eq!(bytes[8], if op.report().method == Method::Direct { 1 } else { 2 });
    Transform::read_from(&bytes[..], bytes.len() as u64).unwrap()
}

fn inverse_distance(x: &[f64], xi: &[f64]) -> c64 {
    let squared: f64 = x.iter().zip(xi).map(|(x, xi)| (x - xi) * (x - xi)).sum();
    if squared == 0.0 { c64::ZERO } else { squared.sqrt().recip().into() }
}

#[test]
fn bessel_and_greens_functions_are_compressed_to_the_tolerance() {
    for (workload, tolerance) in values::kernels(1600).iter().zip([1e-9, 1e-4, 1e-7].into_iter().cycle()) {
        let builder = Builder::from(workload.problem.clone()).method(Method::Skeleton);
        let op = builder.tolerance(tolerance).build().unwrap();
        assert!(error(workload, &op) <= tolerance && adjoint_defect(&op) < 1e-13, "{}", workload.name);
        assert!(op.report().entries < 1600 * 1600 / 3, "{}: {}", workload.name, op.report().entries);
    }
}

#[test]
fn points_in_one_to_three_dimensions_and_of_any_number() {
    let cloud = |count, dim, seed| scattered(count, &vec![(0.0, 1.0); dim], seed);
    let repeated = Points::line((0..900).map(|index| f64::from(index / 300))).unwrap();
    for (targets, sources) in [
        (grid(&[(0.0, 1.0, 50); 2]), grid(&[(0.0, 1.0, 50); 2])),
        (cloud(2000, 3, 1), cloud(2000, 3, 1)),
        (cloud(20_000, 1, 1), cloud(70, 1, 2)),
        (cloud(3, 2, 1), cloud(20_000, 2, 2)),
        (cloud(1, 1, 1), cloud(1, 1, 2)),
        (cloud(0, 2, 1), cloud(50, 2, 2)),
        (cloud(50, 2, 1), cloud(0, 2, 2)),
        (repeated.clone(), repeated),
    ] {
        let workload = Workload::by_values("1/r", inverse_distance, targets, sources);
        let op = build(&workload, 1e-5);
        assert_eq!(op.report().method, Method::Skeleton);
        assert!(error(&workload, &op) <= 1e-5, "{:?}", workload.problem);
        assert_eq!(reloaded(&op).report().entries, op.report().entries);
    }
}

#[test]
fn real_kernels_take_half_the_memory_and_both_kinds_survive_a_file() {
    let line = grid(&[(0.0, 1.0, 3000)]);
    let with_factor = |factor: fn(f64) -> c64| {
        let kernel = move |x: &[f64], xi: &[f64]| factor(x[0] + xi[0]) * (900.0 * x[0] * xi[0]).cos();
        let workload = Workload::by_values("", kernel, line.clone(), line.clone());
        let op = build(&workload, 1e-8);
        assert!(error(&workload, &op) <= 1e-8);
        let batch = Mat::from_fn(3000, 5, |row, col| c64::cis((row * (col + 1)) as f64));
        let all = reloaded(&op).adjoint_batch(batch.as_ref()).unwrap();
        assert!(distance(all.col_as_slice(4), &op.adjoint(batch.col_as_slice(4)).unwrap()) < 1e-14);
        op.report().bytes as f64 / op.report().entries as f64
    };
    assert!(with_factor(|_| c64::ONE) < 0.6 * with_factor(c64::cis));
    // Real nearly everywhere, and of a size whose square is out of range.
    with_factor(|sum| c64::new(1.0, (-90.0 * sum).exp() * f64::from(sum < 0.5)));
    with_factor(|_| c64::new(1e-200, 0.0));
    with_factor(|_| c64::new(0.0, 1e200));
}

#[test]
fn features_away_from_the_diagonal_are_not_missed() {
    let line = grid(&[(0.0, 1.0, 1500)]);
    let kernels: [fn(f64, f64) -> f64; 4] = [
        |x, xi| f64::from(x * xi < 0.3),
        |x, xi| 1.0 / (1e-8 + (x - 0.5 * xi - 0.3).powi(2)),
        |x, xi| (-4e5 * (x + xi - 1.0).powi(2)).exp(),
        |x, xi| x * xi + (-1e5 * ((x - 0.2).powi(2) + (xi - 0.7).powi(2))).exp(),
    ];
    for kernel in kernels {
        let workload =
            Workload::by_values("", move |x, xi| kernel(x[0], xi[0]).into(), line.clone(), line.clone());
        assert!(workload.error(&build(&workload, 1e-6)) <= 1e-6);
    }
    // A formula knows a bump of a single entry.
    let formula =
        Formula::by_values("x*xi + exp(-1e8*((x - 300/1499)^2 + (xi - 1000/1499)^2))", &[], &[]).unwrap();
    let op = Transform::builder(formula, line.clone(), line).build().unwrap();
    let unit: Vec<c64> = (0..1500).map(|index| f64::from(index == 1000).into()).collect();
    assert!((op.apply(&unit).unwrap()[300].re - 1.0 - 300e3 / (1499.0 * 1499.0)).abs() < 1e-4);
}

#[test]
fn a_matrix_of_full_rank_is_recognised_from_a_small_sample() {
    let (targets, sources) = (scattered(100_000, &[(0.0, 1.0)], 1), scattered(100_000, &[(2.0, 3.0)], 2));
    let calls = Arc::new(AtomicUsize::new(0));
    let noise = |calls: Arc<AtomicUsize>| {
        let kernel = move |x: &[f64], xi: &[f64]| {
            calls.fetch_add(1, Ordering::Relaxed);
            (1e13 * dot(x, xi)).fract() - 0.5
        };
        Transform::from_kernel(kernel, targets.clone(), sources.clone())
    };
    let op = noise(calls.clone()).build().unwrap();
    assert_eq!(op.report().method, Method::Direct);
    assert!(op.report().direct_reason.as_ref().unwrap().contains("low rank"));
    assert!(calls.load(Ordering::Relaxed) < 20_000_000, "{calls:?}");
    assert!(noise(calls).method(Method::Skeleton).build().unwrap_err().to_string().contains("low rank"));

    let formula = Formula::by_values("sin(1e9*x*xi)", &[], &[]).unwrap();
    let line = scattered(2100, &[(0.0, 1.0)], 3);
    let op = Transform::builder(formula, line.clone(), line).build().unwrap();
    assert_eq!(reloaded(&op).report().method, Method::Direct);
}

#[test]
fn refusals_name_their_cause() {
    let line = grid(&[(0.0, 1.0, 3000)]);
    let at = line.point(1234);
    let place = at[0];
    let hole = move |x: &[f64], xi: &[f64]| if x[0] == place && x == xi { f64::NAN } else { x[0] * xi[0] };
    let error = Transform::from_kernel(hole, line.clone(), line).build().unwrap_err();
    assert_eq!(error, Error::KernelNotFinite { part: "kernel", x: at.clone(), xi: at });

    let small = Builder::from(values::hankel(4000).problem).memory_budget(3_000_000);
    assert!(matches!(small.clone().method(Method::Skeleton).build(), Err(Error::Memory { .. })));
    assert!(small.build().unwrap().report().direct_reason.as_ref().unwrap().contains("budget"));
}

#[test]
fn auto_factors_a_wave_on_a_curve_if_that_pays() {
    let workload = values::spherical_wave(8000);
    let for_applies = |applies| {
        Builder::from(workload.problem.clone()).tolerance(1e-4).expected_applies(applies).build().unwrap()
    };
    let op = for_applies(100);
    assert_eq!(op.report().method, Method::Skeleton, "{}", op.report().explain());
    assert!(workload.trial(Direction::Forward, 20).error(&op) <= 1e-4);
    assert_ne!(for_applies(1).report().method, Method::Skeleton);
}

#[test]
fn the_bits_do_not_depend_on_the_threads() {
    let (workload, g) = (values::helmholtz(2000), gaussian(2000, 1));
    let on = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| build(&workload, 1e-6).apply(&g).unwrap())
    };
    assert_eq!(on(1), on(3));
}

#[test]
fn a_fault_in_a_few_rows_is_mended_there() {
    let line = grid(&[(0.0, 1.0, 2000)]);
    let bump = |x: &[f64], xi: &[f64]| {
        ((40.0 * x[0] * xi[0]).cos() + (-3e5 * ((x[0] - 0.2).powi(2) + (xi[0] - 0.7).powi(2))).exp()).into()
    };
    let workload = Workload::by_values("", bump, line.clone(), line);
    let op = build(&workload, 1e-7);
    assert!(
        op.report().retries.iter().all(|retry| retry.contains("rows were factored again"))
            && !op.report().retries.is_empty(),
        "{}",
        op.report().explain()
    );
    for op in [&op, &reloaded(&op)] {
        let unit: Vec<c64> = (0..2000).map(|index| f64::from(index == 1400).into()).collect();
        let column: Vec<c64> =
            (0..2000).map(|row| bump(&[f64::from(row) / 1999.0], &[1400.0 / 1999.0])).collect();
        assert!(
            distance(&op.apply(&unit).unwrap(), &column) < 1e-6
                && error(&workload, op) <= 1e-7
                && adjoint_defect(op) < 1e-13
        );
    }
}

/// Points on a circle, each followed by its normal if that is wanted.
fn rim(count: usize, has_normals: bool) -> Points {
    let point = |index: usize| {
        let (sin, cos) = (std::f64::consts::TAU * index as f64 / count as f64).sin_cos();
        [2.0 * cos, 2.0 * sin, cos, sin][..if has_normals { 4 } else { 2 }].to_vec()
    };
    Points::new(if has_normals { 4 } else { 2 }, &(0..count).flat_map(point).collect::<Vec<_>>()).unwrap()
}

#[test]
fn normals_cost_no_more_than_the_single_layer() {
    let wave = |x: &[f64], xi: &[f64]| {
        inverse_distance(&x[..2], &xi[..2]) * (30.0 * (x[0] - xi[0]).hypot(x[1] - xi[1])).cos()
    };
    let single =
        build(&Workload::by_values("", wave, rim(3000, false), rim(3000, false)), 1e-6).report().entries;
    let double = Workload::by_values(
        "",
        move |x, xi| wave(x, xi) * (x[0] * xi[2] + x[1] * xi[3]),
        rim(3000, false),
        rim(3000, true),
    );
    let text = "where(hypot(x0 - xi0, x1 - xi1) > 0, cos(30*hypot(x0 - xi0, x1 - xi1))/hypot(x0 - xi0, x1 - xi1), 0) * (x0*xi2 + x1*xi3)";
    let of_formula =
        Transform::builder(Formula::by_values(text, &[], &[]).unwrap(), rim(3000, false), rim(3000, true))
            .build()
            .unwrap();
    for op in [build(&double, 1e-6), of_formula] {
        assert!(
            error(&double, &op) <= 1e-6
                && op.report().retries.is_empty()
                && op.report().entries < single * 5 / 4,
            "{}",
            op.report().explain()
        );
    }
}
