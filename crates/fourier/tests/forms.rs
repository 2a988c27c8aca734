//! Each form against the scalar sum, and kernels that only look like one.

use std::f64::consts::TAU;

use ibf_fourier::{Error, Fourier, Misfit, Planner};
use ibf_kernel::{Axis, Control, Direction, Mat, Operator, Points, c64, gaussian};
use ibf_workloads::{Workload, adjoint_defect, distance, dot, edge, grid, scattered, standard};

fn build(workload: &Workload, tolerance: f64) -> Result<Fourier, Error> {
    let planner = Planner::new(tolerance);
    planner.build(planner.structure(&workload.problem)?)
}

/// Holds `workload` to several tolerances on all rows and columns, and to a form that has `words` at 1e-6.
#[track_caller]
fn assert_form(workload: &Workload, words: &str) {
    let trials = workload.trials();
    for tolerance in [1e-2, 1e-4, 1e-6, 1e-9] {
        let op = build(workload, tolerance).unwrap_or_else(|error| panic!("{tolerance}: {error}"));
        assert!(tolerance != 1e-6 || op.to_string().contains(words), "{op}");
        for trial in &trials {
            assert!(trial.error(&op) <= tolerance, "{op}: {:e} at {tolerance:e}", trial.error(&op));
        }
        assert!(adjoint_defect(&op) < if tolerance < 4e-6 { 1e-12 } else { 1e-6 }, "{op}");
    }
}

/// A number from −1 to 1 that looks like noise.
fn noise(value: f64) -> f64 {
    (1e3 * value).sin()
}

fn rows<const DIM: usize>(points: impl Iterator<Item = [f64; DIM]>) -> Points {
    Points::from_rows(&points.collect::<Vec<_>>()).unwrap()
}

/// The cells of a square, with the first coordinate fastest.
fn square(size: i32) -> impl Iterator<Item = [f64; 2]> {
    (0..size * size).map(move |k| [k % size - size / 2, k / size - size / 2].map(f64::from))
}

#[test]
fn a_grid_on_either_side_on_both_or_on_neither() {
    for (dim, size) in [(1, 1001), (2, 33), (3, 10)] {
        let even = grid(&vec![(-0.3, 0.9, size); dim]);
        let uneven = |end: f64, seed| scattered(900, &vec![(-0.2 * end, end); dim], seed);
        let cycles = 0.6 * size as f64;
        assert_form(&Workload::closure("", dot, even.clone(), uneven(cycles, 1)), " in x");
        assert_form(&Workload::closure("", dot, uneven(cycles, 1), even.clone()), " in xi");
        assert_form(
            &Workload::closure("", dot, even, grid(&vec![(0.0, 1.07 * cycles, size - 1); dim])),
            "grid",
        );
        assert_form(&Workload::closure("", dot, uneven(1.0, 2), uneven(cycles, 3)), "a NUFFT between");
    }
}

#[test]
fn products_in_disguise() {
    let plane = || grid(&[(0.0, 1.0, 31), (-1.0, 2.0, 40)]);
    let parabolic = |x: &[f64], xi: &[f64]| xi[0] * (x[0] + x[1] * xi[1] * xi[1]);
    assert_form(
        &Workload::closure("", parabolic, plane(), grid(&[(0.0, 20.0, 35), (0.0, 1.0, 30)])),
        "31 × 40",
    );
    let fresnel = |x: &[f64], xi: &[f64]| (x[0] - xi[0]).powi(2) + (x[1] - xi[1]).powi(2) + 9.0 * noise(x[0]);
    assert_form(
        &Workload::closure("", fresnel, plane(), scattered(900, &[(-4.0, 4.0); 2], 1)),
        "a NUFFT with",
    );
    let periods = Points::line((1..1200).map(|k| 50.0 / f64::from(k))).unwrap();
    assert_form(
        &Workload::closure("", |x, xi| xi[0] / x[0], periods, scattered(900, &[(0.0, 30.0)], 1)),
        "1199",
    );
    let warped =
        |x: &[f64], xi: &[f64]| x[0].exp() * xi[0] * xi[1].cos() + (x[1] * x[0]).abs() * xi[0] * xi[1].sin();
    let polar = scattered(900, &[(0.0, 8.0), (0.0, TAU)], 2);
    assert_form(
        &Workload::closure("", warped, scattered(800, &[(-1.0, 1.0); 2], 1), polar),
        "a NUFFT between",
    );
}

#[test]
fn a_grid_given_as_rows_masked_reordered_or_rounded() {
    let waves = || scattered(900, &[(-0.5, 0.5); 2], 1);
    assert_form(&Workload::closure("", dot, rows(square(35)), waves()), "35 × 35");
    assert_form(
        &Workload::closure("", dot, waves(), rows(square(41).filter(|p| p[0].hypot(p[1]) <= 20.0))),
        "41 × 41",
    );
    let rounded = rows(square(35).map(|p| p.map(|value| f64::from(0.7 * value as f32))));
    assert_form(&Workload::closure("", dot, rounded, waves()), "NUFFT");
    let as_fft: Vec<f64> = (0..32).map(|k| f64::from((k + 16) % 32 - 16)).collect();
    let swapped = Points::grid([as_fft.clone(), as_fft]).unwrap();
    assert_form(&Workload::closure("", dot, swapped, waves()), "a NUFFT with a grid of 32 × 32");
}

#[test]
fn a_further_term() {
    let field = |[x, y]: [f64; 2]| if x.hypot(y) < 15.0 { x * y + 20.0 * noise(x + 0.1 * y) } else { 0.0 };
    let pixels = rows(square(36).map(|p| [p[0], p[1], field(p)]));
    let samples = scattered(1000, &[(-0.5, 0.5), (-0.5, 0.5), (0.0, 0.03)], 1);
    assert_form(&Workload::closure("", dot, pixels.clone(), samples.clone()), "36 × 36 in x");
    assert_form(&Workload::closure("", dot, samples, pixels), "36 × 36 in xi");

    let sky = |x: &[f64], xi: &[f64]| x[0] * xi[0] + x[1] * xi[1] - xi[2] * ((1.0 - dot(x, x)).sqrt() - 1.0);
    let baselines = scattered(1000, &[(-25.0, 25.0), (-25.0, 25.0), (-90.0, 150.0)], 2);
    assert_form(&Workload::closure("", sky, grid(&[(-0.4, 0.4, 40); 2]), baselines), "and a further term");
}

#[test]
fn amplitudes_of_low_rank() {
    let with = |amplitude: fn(&[f64], &[f64]) -> c64| {
        Workload::with_amplitude(
            "",
            dot,
            amplitude,
            grid(&[(0.0, 1.0, 1200)]),
            scattered(1000, &[(0.0, 700.0)], 1),
        )
    };
    assert_form(&with(|_, _| c64::new(0.0, 1e-150)), "a NUFFT with");
    assert_form(&with(|x, xi| c64::new(noise(x[0]), 1.0) * f64::from(xi[0] > 99.0) * 1e150), "a NUFFT with");
    assert_form(&with(|x, xi| (-x[0] * xi[0] / 300.0).exp().into()), "NUFFTs");
    assert_form(&with(|_, _| c64::ZERO), "0 NUFFTs");
    assert_eq!(
        build(&with(|x, xi| f64::from(700.0 * x[0] > xi[0]).into()), 1e-3).unwrap_err(),
        Misfit::Amplitude.into()
    );
}

#[test]
fn the_rare_values_of_a_map_are_sampled_before_the_first_build() {
    let rate = |x: f64| 0.1 + 9.0 * (-((x - 0.3) / 0.01).powi(2)).exp();
    let decay = move |x: &[f64], xi: &[f64]| c64::from((-rate(x[0]) * xi[0] / 900.0).exp());
    let workload = Workload::with_amplitude(
        "",
        dot,
        decay,
        grid(&[(0.0, 1.0, 3000)]),
        scattered(900, &[(0.0, 900.0)], 1),
    );
    let builds = std::sync::atomic::AtomicUsize::new(0);
    let only_once = move |progress: ibf_kernel::Progress| {
        let is_second =
            progress.stage == "building" && builds.fetch_add(1, std::sync::atomic::Ordering::Relaxed) > 0;
        if is_second { std::ops::ControlFlow::Break(()) } else { std::ops::ControlFlow::Continue(()) }
    };
    let planner = Planner::new(1e-6).control(Control::new().progress(only_once));
    assert!(workload.error(&planner.build(planner.structure(&workload.problem).unwrap()).unwrap()) <= 1e-6);
}

#[test]
fn pieces() {
    assert_form(&standard::fio1d(1500), "2 pieces");
    let mirrored = |x: &[f64], xi: &[f64]| x[0] * xi[0] + 0.3 * (x[0] - 77.7).abs() * (5.0 * xi[0]).sin();
    assert_form(
        &Workload::closure("", mirrored, grid(&[(-400.0, 400.0, 1300)]), scattered(900, &[(0.0, 1.0)], 1)),
        "2 pieces",
    );
}

#[test]
fn convolutions() {
    let range =
        |x: &[f64], xi: &[f64]| (1.0 + x.iter().zip(xi).map(|(a, b)| (a - b).powi(2)).sum::<f64>()).sqrt();
    let wave = |targets, sources| {
        Workload::with_amplitude(
            "",
            move |x, xi| 3.0 * range(x, xi),
            move |x, xi| range(x, xi).recip().into(),
            targets,
            sources,
        )
    };
    let pairs = [
        (grid(&[(0.0, 99.9, 1000)]), grid(&[(20.05, 90.05, 701)])),
        (grid(&[(0.0, 19.0, 20), (0.0, 10.0, 41)]), grid(&[(36.0, -3.0, 40), (1.0, 7.0, 25)])),
        (grid(&[(0.0, 9.0, 10); 3]), grid(&[(1.0, 12.0, 12), (0.0, 2.0, 3), (0.0, 20.0, 21)])),
        (rows(square(30)), rows(square(41).filter(|p| p[0].hypot(p[1]) <= 20.0))),
    ];
    for (targets, sources) in pairs {
        assert_form(&wave(targets, sources), "a convolution");
    }
    let other_steps = wave(grid(&[(0.0, 99.9, 1000)]), grid(&[(0.0, 99.9, 999)]));
    assert!(matches!(build(&other_steps, 1e-3), Err(Error::Misfit(Misfit::Phase { .. }))));
}

#[test]
fn rare_rows_and_columns_that_the_sample_misses_are_mended() {
    let line = || grid(&[(0.0, 2999.0, 3000)]);
    let phase = |x: &[f64], xi: &[f64]| x[0] * xi[0] / 4000.0 + f64::from(x[0] == 1234.0) * 0.3;
    let dead = Workload::with_amplitude("", phase, |_, xi| f64::from(xi[0] != 567.0).into(), line(), line());
    assert!(dead.error(&build(&dead, 1e-6).unwrap()) <= 1e-6);
    let stray = |x: &[f64], xi: &[f64]| x[0] * xi[0] / 4000.0 + f64::from(x[0] == 77.0) * noise(xi[0]);
    let stray = Workload::closure("", stray, line(), line());
    assert!(stray.error(&build(&stray, 1e-6).unwrap()) <= 1e-6);
}

#[test]
fn a_kernel_that_is_nearly_of_the_form_is_right_or_refused() {
    let mut outcomes = [0, 0];
    for size in [1e-9, 1e-7, 1e-5, 1e-3, 1e-1] {
        let extras: [fn(f64, f64) -> f64; 4] = [
            |x, xi| (9.0 * x * xi).sin(),
            |x, xi| (x - xi).abs(),
            |x, xi| noise(x * xi),
            |x, xi| f64::from((x - 0.3).abs() < 0.02 && (xi - 0.6).abs() < 0.02),
        ];
        for extra in extras {
            let phase = move |x: &[f64], xi: &[f64]| 500.0 * x[0] * xi[0] + size * extra(x[0], xi[0]);
            let workload =
                Workload::closure("", phase, grid(&[(0.0, 1.0, 1000)]), scattered(900, &[(0.0, 1.0)], 1));
            match build(&workload, 1e-6) {
                Ok(op) => assert!(workload.error(&op) <= 1e-6, "{size}: {op}"),
                Err(error) => assert!(matches!(error, Error::Misfit(_)) && size > 1e-9, "{size}: {error}"),
            }
            outcomes[usize::from(build(&workload, 1e-6).is_ok())] += 1;
        }
    }
    assert!(outcomes[0] >= 6 && outcomes[1] >= 6, "{outcomes:?}");
}

#[test]
fn a_moved_value_that_crosses_the_edge_of_a_mask_is_right_or_refused() {
    // The edge is a quarter of a step from the nearest shift.
    let mask =
        |x: &[f64], xi: &[f64]| c64::from(f64::from(x.iter().zip(xi).all(|(x, xi)| (x - xi).abs() < 16.25)));
    let axis = |len: u32, moved: u32| {
        Axis::from((0..len).map(|k| f64::from(k) + if k == moved { 0.3 } else { 0.0 }).collect::<Vec<_>>())
    };
    let mut right = 0;
    for moved in [333, 1111, 1500, 2222] {
        let lines = [moved, u32::MAX].map(|moved| Points::grid([axis(3000, moved)]).unwrap());
        let planes = [moved, u32::MAX].map(|moved| Points::grid([axis(400, moved / 9), axis(5, 5)]).unwrap());
        for [uneven, even] in [lines, planes] {
            for [targets, sources] in [[&uneven, &even], [&even, &uneven]].map(|both| both.map(Points::clone))
            {
                let workload =
                    Workload::with_amplitude("", |_: &[f64], _: &[f64]| 0.0, mask, targets, sources);
                match build(&workload, 1e-9).map(|op| workload.error(&op)) {
                    Ok(error) if error <= 1e-9 => right += 1,
                    outcome => assert!(matches!(outcome, Err(Error::Misfit(_))), "{moved}: {outcome:?}"),
                }
            }
        }
    }
    assert!(right >= 8, "{right}");
}

#[test]
fn points_out_of_place_at_the_end_of_a_list_are_right_in_a_narrow_band() {
    let line =
        |len: u32, more: &[u32]| Points::line((0..len).chain(more.iter().copied()).map(f64::from)).unwrap();
    for width in [0.5, 1.5] {
        let band = move |x: &[f64], xi: &[f64]| c64::from((1.0 - (x[0] - xi[0]).abs() / width).max(0.0));
        for odd in
            [line(3000, &[700]), line(3000, &[2618, 1111]), line(3000, &[90, 9, 900]), line(2000, &[2618])]
        {
            for [targets, sources] in [[line(3000, &[]), odd.clone()], [odd, line(3000, &[])]] {
                let workload =
                    Workload::with_amplitude("", |_: &[f64], _: &[f64]| 0.0, band, targets, sources);
                let error = workload.error(&build(&workload, 1e-6).unwrap());
                assert!(error <= 1e-6, "{width}: {error}");
            }
        }
    }
}

#[test]
fn awkward_points_and_phases_are_right_or_refused() {
    let mut refused = Vec::new();
    for workload in edge::workloads(700) {
        let tolerance = (10.0 * workload.problem.rounding_floor().unwrap()).max(1e-6);
        let planner = Planner::new(tolerance).control(Control::new().memory_budget(1 << 28));
        match planner.structure(&workload.problem).and_then(|structure| planner.build(structure)) {
            Ok(op) => assert!(workload.error(&op) <= tolerance, "{}: {op}", workload.name),
            Err(Error::Misfit(_) | Error::Build(ibf_kernel::Error::Memory { .. })) => {
                refused.push(workload.name)
            }
            Err(error) => panic!("{}: {error}", workload.name),
        }
    }
    assert_eq!(refused, ["more cycles than points", "noise"]);
}

#[test]
fn a_sum_of_few_cycles_is_right_for_nearly_every_input() {
    let narrow = Workload::closure("", dot, grid(&[(10.0, 10.001, 300)]), scattered(200, &[(-0.5, 0.5)], 1));
    let op = build(&narrow, 1e-6).unwrap();
    let is_over = |seed: &u64| {
        let u = gaussian(300, *seed);
        distance(&op.adjoint(&u).unwrap(), &narrow.reference(Direction::Adjoint, &u, 1)) > 1e-6
    };
    assert!((0..200).filter(is_over).count() <= 1);
}

#[test]
fn a_large_offset_works_close_to_the_floor() {
    let days = scattered(1000, &[(2_459_000.0, 2_459_300.0)], 1);
    let workload = Workload::closure("", dot, grid(&[(0.0, 24.0, 2000)]), days);
    let op = build(&workload, 1e-6).unwrap();
    assert!(workload.error(&op) <= 1e-6 && op.to_string().starts_with("a NUFFT with"), "{op}");
}

#[test]
fn a_batch_in_any_layout_is_the_same_as_a_loop() {
    let masked = rows(square(31).filter(|p| p[0] + p[1] < 9.0));
    for workload in
        [standard::fio1d(800), Workload::closure("", dot, masked, scattered(800, &[(0.0, 1.0); 2], 1))]
    {
        let (op, g) = (build(&workload, 1e-6).unwrap(), gaussian(800, 0));
        let reversed = Mat::from_fn(3, 800, |vector, row| g[799 - row] * (vector + 1) as f64);
        let batch = op.apply_batch(reversed.transpose().reverse_rows()).unwrap();
        let tripled: Vec<c64> = op.apply(&g).unwrap().iter().map(|u| 3.0 * u).collect();
        assert!(distance(batch.col_as_slice(2), &tripled) < 1e-14);
    }
}

#[test]
fn a_grid_past_the_budget_is_refused_from_the_sample() {
    let cycles =
        Workload::closure("", dot, scattered(500, &[(0.0, 1.0); 2], 1), scattered(500, &[(0.0, 3e4); 2], 2));
    let planner = Planner::new(1e-6).control(Control::new().memory_budget(1 << 30));
    let error = planner.build(planner.structure(&cycles.problem).unwrap()).unwrap_err();
    assert!(
        matches!(error, Error::Build(ibf_kernel::Error::Memory { needed: 10_000_000_000.., .. })),
        "{error}"
    );
}
