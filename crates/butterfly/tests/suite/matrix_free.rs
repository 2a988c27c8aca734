//! The matrix-free algorithm and the planner, against a scalar direct sum over all rows.

use std::sync::atomic::{AtomicUsize, Ordering};

use ibf_butterfly::{FixedOrder, Interpolation, MatrixFree, Planner};
use ibf_kernel::{Check, Control, Direction, Kernel, Mat, Operator, Points, Side, c64, gaussian};
use ibf_workloads::{Workload, adjoint_defect, distance, dot, edge, grid, scattered, standard, sweep};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

#[test]
fn every_kernel_meets_its_tolerance() {
    // The tolerances take turns. `cargo xtask sweep` runs them all.
    let tolerances = [1e-8, 1e-5, 1e-2].into_iter().cycle();
    for (workload, tolerance) in sweep::kernels(4096).into_iter().zip(tolerances) {
        let (operator, accuracy) = Planner::new(tolerance).matrix_free(&workload.problem).unwrap();
        let (name, error) = (&workload.name, workload.error(&operator));
        assert!(error <= tolerance && accuracy.unwrap().error <= tolerance, "{name} at {tolerance}: {error}");
        assert!(operator.schedule().direct_share() < 0.5, "{name} at {tolerance} ran no butterfly");
        assert!(adjoint_defect(&operator) < if tolerance > 1e-6 { 5e-8 } else { 1e-13 }, "{name}");
    }
}

#[test]
fn a_noisy_phase_is_interpolated_down_to_its_noise() {
    let workload = standard::sar2d(64);
    for (tolerance, fast) in [(1e-7, true), (1e-10, false)] {
        let (operator, _) = Planner::new(tolerance).matrix_free(&workload.problem).unwrap();
        assert!(workload.error(&operator) <= tolerance && operator.schedule().tiles().len() == 1);
        assert!(!fast || operator.schedule().direct_share() == 0.0);
    }
}

#[test]
fn edge_cases() {
    for workload in edge::workloads(2000) {
        let tolerance = workload.problem.rounding_floor().unwrap().max(1e-7);
        let (operator, _) = Planner::new(tolerance).matrix_free(&workload.problem).unwrap();
        assert!(workload.error(&operator) <= tolerance, "{}", workload.name);
        let hopeless = ["noise", "more cycles than points"].contains(&workload.name.as_str());
        if hopeless
            || (operator.nrows().min(operator.ncols()) >= 2000 && workload.problem.targets().dim() == 1)
        {
            assert_eq!(operator.schedule().direct_share() == 1.0, hopeless, "{}", workload.name);
        }
    }
}

#[test]
fn the_rough_side_is_only_clustered() {
    for (name, side) in [("kink in x", Side::Sources), ("kink in xi", Side::Targets)] {
        let workload = sweep::kernels(8192).into_iter().find(|workload| workload.name == name).unwrap();
        let schedule = Planner::new(1e-9).schedule(&workload.problem).unwrap();
        assert!(schedule.tiles().len() == 1 && schedule.tiles()[0].wing(side).is_some(), "{schedule}");
        assert!(schedule.to_string().contains("interpolating in"));
    }
}

#[test]
fn eight_coordinates_can_be_clustered() {
    let phase = |x: &[f64], xi: &[f64]| x[0] * xi.iter().sum::<f64>() + x[0] * x[0] * xi[7];
    let sources =
        ibf_workloads::curve(3000, |t| std::array::from_fn::<_, 8, _>(|axis| 20.0 * (t * axis as f64).sin()));
    for workload in [
        Workload::closure("", phase, grid(&[(0.0, 1.0, 3000)]), sources.clone()),
        Workload::closure("", move |x, xi| phase(xi, x), sources, grid(&[(0.0, 1.0, 3000)])),
    ] {
        let (operator, _) = Planner::new(1e-8).matrix_free(&workload.problem).unwrap();
        let (schedule, error) = (operator.schedule(), workload.error(&operator));
        assert!(schedule.direct_share() == 0.0 && error <= 1e-8, "{error}: {schedule}");
    }
}

#[test]
fn a_feature_that_the_probes_miss_is_caught_by_the_check() {
    // A few targets, in the middle of a plane, where the phase wiggles. The sources have too many coordinates to be interpolated instead.
    let phase = |x: &[f64], xi: &[f64]| {
        dot(x, &xi[..2]) + 0.02 * xi[0] * (-((x[0] - 0.3).powi(2) + (x[1] - 0.62).powi(2)) / 2e-5).exp()
    };
    let sources = scattered(4096, &[(-4.0, 4.0); 4], 1);
    let workload = Workload::closure("", phase, standard::space(64, 2), sources);
    let (trial, mut missed) = (workload.trial(Direction::Forward, 1), 0);
    for seed in 0..6 {
        let planner = Planner::new(1e-6).control(Control::new().seed(seed));
        if trial.error(&MatrixFree::new(planner.schedule(&workload.problem).unwrap())) <= 1e-5 {
            continue;
        }
        missed += 1;
        let (checked, _) = planner.matrix_free(&workload.problem).unwrap();
        assert!(
            trial.error(&checked) <= 1e-6 && checked.schedule().direct_share() < 0.5,
            "{}",
            checked.schedule()
        );
    }
    assert!(missed > 0, "the probes alone always found it");
}

#[test]
fn a_tile_is_interpolated_on_the_side_that_is_still_a_grid() {
    let schedule = Planner::new(1e-6).schedule(&standard::radon2d(256).problem).unwrap();
    let largest = schedule.tiles().iter().max_by_key(|tile| tile.indices(Side::Targets).len()).unwrap();
    assert!(largest.indices(Side::Sources).len() == 256 * 256 && largest.wing(Side::Sources).is_some());
}

#[test]
fn the_first_plan_holds_for_the_row_beside_a_kink() {
    let problem = standard::radon2d(128).problem;
    for seed in 0..3 {
        let planner = Planner::new(1e-8).control(Control::new().seed(seed));
        let operator = MatrixFree::new(planner.schedule(&problem).unwrap());
        let error = Check::new(&problem, 1e-8, seed).unwrap().measure(&operator).unwrap().error;
        assert!(error < 1e-8 && operator.schedule().direct_share() < 0.1, "{seed}: {error}");
    }
}

#[test]
fn a_ridge_across_many_tiles_is_seen_in_each() {
    let ridge = |x: &[f64], xi: &[f64]| c64::from((1e-6 + (x[0] - xi[0] / 300.0).powi(2)).sqrt().recip());
    let workload = Workload::of_entries(
        "",
        (|x: &[f64], xi: &[f64]| x[0] * xi[0]).with_amplitude(ridge),
        move |x, xi| ridge(x, xi) * c64::cis(std::f64::consts::TAU * (x[0] * xi[0]).fract()),
        scattered(3000, &[(0.0, 1.0)], 1),
        scattered(3000, &[(-300.0, 300.0)], 2),
    );
    let trials = workload.trials();
    let mut tiled = 0;
    for seed in 0..2 {
        let (operator, _) =
            Planner::new(1e-9).control(Control::new().seed(seed)).matrix_free(&workload.problem).unwrap();
        assert!(trials.iter().all(|trial| trial.error(&operator) <= 1e-9), "{seed}");
        tiled += usize::from(operator.schedule().direct_share() < 0.7);
    }
    assert!(tiled > 0);
}

/// The phases that an apply of `phase` asks for, once it has met `tolerance` unchecked.
fn evaluations(phase: fn(&[f64], &[f64]) -> f64, tolerance: f64) -> usize {
    static CALLS: AtomicUsize = AtomicUsize::new(0);
    let counted = move |x: &[f64], xi: &[f64]| {
        CALLS.fetch_add(1, Ordering::Relaxed);
        phase(x, xi)
    };
    let (targets, sources) = (grid(&[(0.0, 1.0, 50); 2]), scattered(4000, &[(1.0, 4.0); 2], 1));
    let workload = Workload::new("", counted, phase, targets, sources);
    let operator = MatrixFree::new(Planner::new(tolerance).schedule(&workload.problem).unwrap());
    let errors = [Direction::Forward, Direction::Adjoint]
        .map(|direction| workload.trial(direction, 13).error(&operator));
    assert!(errors.iter().all(|&error| error <= tolerance) && operator.schedule().direct_share() == 0.0);
    assert!(adjoint_defect(&operator) < if is_single(&operator) { 5e-8 } else { 1e-13 });
    CALLS.store(0, Ordering::Relaxed);
    operator.apply(&gaussian(4000, 1)).unwrap();
    CALLS.load(Ordering::Relaxed)
}

#[test]
fn a_linear_axis_saves_phases_only_where_it_is_linear() {
    for tolerance in [1e-4, 1e-10] {
        let first = evaluations(|x, xi| x[0] * (x[1] + xi[0]).hypot(xi[1]), tolerance);
        let last = evaluations(|x, xi| x[1] * (x[0] + xi[0]).hypot(xi[1]), tolerance);
        // Too few sources bend for a sample to see them.
        let mostly = evaluations(
            |x, xi| x[0] * (x[1] + xi[0]).hypot(xi[1]) + if xi[0] > 3.97 { 0.003 * x[0] * x[0] } else { 0.0 },
            tolerance,
        );
        let bent = evaluations(|x, xi| (x[0] + 0.01 * x[0] * x[0]) * (x[1] + xi[0]).hypot(xi[1]), tolerance);
        assert!(first.max(last) * 5 < bent * 4 && first < mostly, "{first} {last} {mostly} {bent}");
    }
}

#[test]
fn threads_batches_and_reuse_give_the_same_answer() {
    let workload = standard::radon2d(90);
    let run = |threads| {
        rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| {
            let (operator, _) = Planner::new(1e-5).matrix_free(&workload.problem).unwrap();
            let inputs = Mat::from_fn(8100, 11, |row, col| c64::cis((row * row + 7 * row * col) as f64));
            let outputs = [
                operator.apply_batch(inputs.as_ref()).unwrap(),
                operator.adjoint_batch(inputs.as_ref()).unwrap(),
            ];
            for col in [10, 0, 3] {
                assert_eq!(outputs[0].col_as_slice(col), operator.apply(inputs.col_as_slice(col)).unwrap());
                assert_eq!(outputs[1].col_as_slice(col), operator.adjoint(inputs.col_as_slice(col)).unwrap());
            }
            outputs
        })
    };
    assert!(run(1) == run(7));
}

/// Runs the tests of both precisions again in a process that is held to each narrower instruction set.
#[test]
fn every_instruction_set() {
    for (name, _) in ibf_kernel::simd::available().into_iter().rev().skip(1) {
        let run = std::process::Command::new(std::env::current_exe().unwrap())
            .args(["fixed_orders", "single_precision_keeps", "a_linear_axis"])
            .env("IBF_SIMD", name)
            .output()
            .unwrap();
        assert!(run.status.success() && String::from_utf8_lossy(&run.stdout).contains("3 passed"), "{name}");
    }
}

fn is_single(operator: &MatrixFree) -> bool {
    let wings = operator
        .schedule()
        .tiles()
        .iter()
        .flat_map(|tile| [Side::Targets, Side::Sources].map(|side| tile.wing(side)));
    wings.flatten().any(|wing| wing.is_single_precision())
}

#[test]
fn single_precision_keeps_the_range_of_double() {
    for size in [1.0, 1e-100, 1e100] {
        let amplitude = move |x: &[f64], xi: &[f64]| c64::new(size * (1.0 + x[0]), size * 1e-3 * xi[0]);
        let workload = Workload::with_amplitude(
            "",
            dot,
            amplitude,
            grid(&[(0.0, 1.0, 2000)]),
            scattered(2000, &[(-300.0, 300.0)], 1),
        );
        let (operator, _) = Planner::new(8e-6).matrix_free(&workload.problem).unwrap();
        assert!(is_single(&operator) && workload.error(&operator) <= 8e-6, "{size}");
        // Each vector of a batch has its own scale, and a zero one stays zero.
        let (g, scales) = (gaussian(2000, 3), [1e150, 0.0, 1e-150, 1.0]);
        for direction in [Direction::Forward, Direction::Adjoint] {
            let (exact, mut u) = (workload.reference(direction, &g, 1), Mat::zeros(2000, 4));
            operator
                .multiply(
                    direction,
                    Mat::from_fn(2000, 4, |row, col| g[row] * scales[col]).as_ref(),
                    u.as_mut(),
                )
                .unwrap();
            for (col, scale) in scales.iter().enumerate() {
                assert!(
                    distance(u.col_as_slice(col), &exact.iter().map(|u| u * scale).collect::<Vec<_>>())
                        <= 8e-6,
                    "{size} {scale}"
                );
            }
        }
    }
}

#[test]
fn single_precision_gives_way() {
    let build = |planner: Planner, workload: &Workload| planner.matrix_free(&workload.problem).unwrap().0;
    let plain = standard::fio1d(3000);
    assert!(is_single(&build(Planner::new(1e-4), &plain)) && !is_single(&build(Planner::new(1e-6), &plain)));
    assert!(adjoint_defect(&build(Planner::new(1e-2).single_precision(false), &plain)) < 1e-13);

    // Long sums of like terms would round the same way every time.
    for count in [2_000, 20_000, 400_000] {
        let long = Workload::closure("", dot, grid(&[(0.0, 1e-3, 300)]), scattered(count, &[(0.0, 1e-3)], 1));
        let mirrored = Workload::closure("", dot, long.problem.sources().clone(), grid(&[(0.0, 1e-3, 300)]));
        let g = vec![c64::new(0.7, 0.3); count];
        for (workload, direction) in [(long, Direction::Forward), (mirrored, Direction::Adjoint)] {
            let operator = build(Planner::new(4e-6), &workload);
            let u = if direction == Direction::Forward { operator.apply(&g) } else { operator.adjoint(&g) }
                .unwrap();
            let some: Vec<c64> = u.into_iter().step_by(30).collect();
            assert!(
                distance(&some, &workload.reference(direction, &g, 30)) <= 4e-6,
                "{}",
                operator.schedule()
            );
        }
    }

    // One column that no sample of the amplitude sees, and that no `f32` holds.
    let spike = |_: &[f64], xi: &[f64]| c64::from(if xi[0] == 123.0 { 1e60 } else { 1.0 });
    let workload =
        Workload::with_amplitude("", dot, spike, standard::space(2000, 1), standard::frequencies(2000, 1));
    assert!(workload.error(&build(Planner::new(1e-4).check(false), &workload)) <= 1e-4);

    // A fill value under a weight of zero, and one value where the weight is tiny.
    let weight =
        |_: &[f64], xi: &[f64]| c64::from(if xi[0] < -990.0 { 0.0 } else { (-0.1 * xi[0].max(0.0)).exp() });
    let workload =
        Workload::with_amplitude("", dot, weight, standard::space(2000, 1), standard::frequencies(2000, 1));
    let (operator, mut filled, mut single) =
        (build(Planner::new(1e-4), &workload), gaussian(2000, 1), vec![c64::ZERO; 2000]);
    (filled[3], single[1900]) = (9.97e36.into(), c64::ONE);
    for g in [filled, single] {
        assert!(
            is_single(&operator)
                && distance(&operator.apply(&g).unwrap(), &workload.reference(Direction::Forward, &g, 1))
                    <= 1e-3
        );
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(6), failure_persistence: None, cases: 24, ..Default::default() })]

    #[test]
    fn fixed_orders_on_any_side(dim in 1..=3usize, m in 1..1200usize, n in 1..1200usize, side in 0..3usize, on_grid: bool, odd in 0..2usize) {
        let (band, order, allowed) = [(150.0, 12, 1e-7), (5.0, 9, 1e-4), (1.0, 6, 1e-2)][dim - 1];
        let count = (m as f64).powf(1.0 / dim as f64) as usize;
        let targets = if on_grid { grid(&vec![(0.0, 1.0, count); dim]) } else { scattered(m, &vec![(0.0, 1.0); dim], 1) };
        let amplitude = |x: &[f64], xi: &[f64]| c64::new(x[0] - 0.5, 0.01 * xi[0]);
        let workload = Workload::with_amplitude("", dot, amplitude, targets, scattered(n, &vec![(-0.5 * band, band); dim], 2));
        let layout = FixedOrder::new(order + odd).interpolation([Interpolation::Both, Interpolation::Targets, Interpolation::Sources][side]);
        let operator = MatrixFree::new(layout.schedule(&workload.problem).unwrap());
        prop_assert!(workload.error(&operator) < allowed && adjoint_defect(&operator) < 1e-13);
        let g = gaussian(n, 1);
        let batch = operator.apply_batch(Mat::from_fn(n, 2, |row, col| g[row] * (1.0 + col as f64)).as_ref()).unwrap();
        prop_assert!(distance(batch.col_as_slice(0), &operator.apply(&g).unwrap()) < 1e-14);
    }

    #[test]
    fn uneven_points_meet_the_tolerance(count in 1500..3000usize, power in 1.0..6.0, band in 1.0..400.0, digits in 2..10) {
        let uneven = |scale: f64| Points::line((0..count).map(|k| scale * (k as f64 * 0.618034).fract().powf(power))).unwrap();
        let workload = Workload::closure("", |x, xi| x[0] * xi[0] + 0.2 * (3.0 * x[0]).sin() * xi[0], uneven(1.0), uneven(band));
        let tolerance = 0.1f64.powi(digits);
        prop_assert!(workload.error(&Planner::new(tolerance).matrix_free(&workload.problem).unwrap().0) <= tolerance);
    }
}
