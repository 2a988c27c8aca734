//! The delay method against the scalar sum.

use ibf_delay::{Delay, Error, Misfit, Planner};
use ibf_kernel::{Control, Direction, Mat, Operator, Points, c64, gaussian};
use ibf_workloads::{Workload, adjoint_defect, distance, grid, scattered};

fn build(workload: &Workload, planner: &Planner) -> Result<Delay, Error> {
    planner.build(planner.structure(&workload.problem)?)
}

/// Holds `workload` to tolerances down to its floor, with its delays kept and not. At 1e-3 it says `words`.
#[track_caller]
fn assert_right(workload: &Workload, words: &str) {
    let trials = [Direction::Forward, Direction::Adjoint].map(|direction| workload.trial(direction, 3));
    let finest = 8.0 * workload.problem.rounding_floor().unwrap();
    for (tolerance, applies) in [(0.1, 1), (1e-3, 1), (1e-3, 1000), (1e-5, 1), (1e-8, 1000), (finest, 1)] {
        let op = build(workload, &Planner::new(tolerance).expected_applies(applies));
        let op = op.unwrap_or_else(|error| panic!("{tolerance:e}: {error}"));
        assert!(tolerance != 1e-3 || op.to_string().contains(words), "{op}");
        assert_eq!(op.to_string().contains("kept"), applies > 1, "{op}");
        for trial in &trials {
            assert!(trial.error(&op) <= tolerance, "{op}: {:e} at {tolerance:e}", trial.error(&op));
        }
        assert!(adjoint_defect(&op) < if tolerance < 4e-6 { 1e-13 } else { 1e-6 }, "{op}");
    }
}

fn echo(x: &[f64], xi: &[f64]) -> f64 {
    xi[1] * (x[1] + (x[0] - xi[0]).hypot(x[1]))
}

fn pixels() -> Points {
    grid(&[(-1.0, 1.0, 29), (0.2, 2.0, 41)])
}

/// More stations than one group has.
fn echoes() -> Points {
    grid(&[(-1.0, 1.0, 70), (3.0, 8.0, 25)])
}

fn noise(value: f64) -> f64 {
    (1e3 * value).sin()
}

#[test]
fn wide_and_narrow_bands_on_either_side() {
    assert_right(&Workload::closure("", echo, pixels(), echoes()), "70 traces of 25 frequencies in xi1");
    assert_right(
        &Workload::closure("", echo, pixels(), grid(&[(-1.0, 1.0, 9), (905.0, 900.0, 30)])),
        "baseband",
    );
    assert_right(&Workload::closure("", echo, pixels(), grid(&[(0.3, 0.3, 1), (-4.0, 4.0, 41)])), "1 traces");
    assert_right(&Workload::closure("", |x, xi| -echo(xi, x), echoes(), pixels()), "in x1");
}

#[test]
fn rows_in_any_order_with_gaps_and_repeats() {
    let row = |k: usize| [noise((k * 7 % 11) as f64), 2.0 + 0.25 * (k * k % 31) as f64];
    let sources = Points::from_rows(&(0..400).map(row).collect::<Vec<_>>()).unwrap();
    assert_right(&Workload::closure("", echo, scattered(900, &[(0.0, 1.0); 2], 1), sources), "11 traces");
}

#[test]
fn rough_delays_other_terms_and_delays_of_many_periods() {
    let rough = |x: &[f64], xi: &[f64]| echo(x, xi) + xi[1] * noise(x[0] * xi[0] + x[1]);
    assert_right(&Workload::closure("", rough, pixels(), echoes()), "70 traces");
    let shifted = |x: &[f64], xi: &[f64]| echo(x, xi) + noise(x[1] + xi[0]) + xi[0] * xi[1] * xi[1];
    assert_right(&Workload::closure("", shifted, pixels(), echoes()), "baseband");
    // No sample meets this pixel, so its delay lies outside the traces.
    let stray = |x: &[f64], xi: &[f64]| {
        echo(x, xi) + xi[1] * 77.7 * f64::from(x[0] == 0.0 && (x[1] - 0.65).abs() < 0.01)
    };
    assert_right(&Workload::closure("", stray, pixels(), echoes()), "70 traces");
}

#[test]
fn any_weight_times_any_taper() {
    let with = |amplitude: fn(&[f64], &[f64]) -> c64| {
        Workload::with_amplitude("", echo, amplitude, pixels(), echoes())
    };
    assert_right(&with(|x, xi| f64::from((x[0] - xi[0]).abs() < x[1] / 3.0).into()), "70 traces");
    assert_right(
        &with(|x, xi| (1e-150 * noise(x[0] * xi[0]).max(0.0) * (xi[1] - 3.0) * (8.0 - xi[1])).into()),
        "70 traces",
    );
    assert_right(&with(|x, xi| 1e150 * c64::new(x[0], xi[0]) * c64::cis(xi[0] * xi[1] * xi[1])), "70 traces");
    // Most stations reach no sampled pixel.
    assert_right(
        &with(|x, xi| f64::from((x[0] - xi[0]).abs() < 0.02 && (x[1] - 1.1).abs() < 0.2).into()),
        "70 traces",
    );
}

#[test]
fn where_the_weight_is_zero_the_delay_may_be_nan() {
    let inside = |x: &[f64], xi: &[f64]| x[1] * x[1] - (x[0] - xi[0]).powi(2);
    let weight = move |x: &[f64], xi: &[f64]| c64::from(f64::from(inside(x, xi) > 0.0));
    let defined = move |x: &[f64], xi: &[f64]| xi[1] * inside(x, xi).max(0.0).sqrt();
    let mut workload = Workload::with_amplitude("", defined, weight, pixels(), echoes());
    workload.problem =
        Workload::with_amplitude("", move |x, xi| xi[1] * inside(x, xi).sqrt(), weight, pixels(), echoes())
            .problem;
    assert_right(&workload, "70 traces");
}

#[test]
fn what_does_not_fit_says_why() {
    let misfit = |workload: Workload| match build(&workload, &Planner::new(1e-4)) {
        Err(Error::Misfit(misfit)) => misfit,
        other => panic!("{other:?}"),
    };
    let bent = |x: &[f64], xi: &[f64]| echo(x, xi) + 1e-2 * x[0].exp() * xi[1] * xi[1];
    assert_eq!(misfit(Workload::closure("", bent, pixels(), echoes())), Misfit::NotLinear);
    let uneven = scattered(500, &[(0.0, 1.0), (3.0, 8.0)], 1);
    assert_eq!(misfit(Workload::closure("", echo, pixels(), uneven)), Misfit::NotEven("xi1".into()));
    let damped =
        Workload::with_amplitude("", echo, |x, xi| (-0.1 * x[1] * xi[1]).exp().into(), pixels(), echoes());
    assert_eq!(misfit(damped), Misfit::Amplitude("xi1".into()));
    let one_row = |x: &[f64], xi: &[f64]| {
        echo(x, xi) + xi[1] * xi[1] * f64::from(x[0] == 0.0 && (x[1] - 0.65).abs() < 0.01)
    };
    assert!(matches!(misfit(Workload::closure("", one_row, pixels(), echoes())), Misfit::Nearly { .. }));
}

#[test]
fn delays_are_kept_only_within_the_budget() {
    let workload = Workload::closure("", echo, grid(&[(-1.0, 1.0, 100); 2]), echoes());
    let is_kept = |bytes| {
        let planner = Planner::new(1e-3).expected_applies(1000).control(Control::new().memory_budget(bytes));
        build(&workload, &planner).unwrap().to_string().contains("kept")
    };
    assert!(is_kept(100_000_000) && !is_kept(5_000_000));
}

#[test]
fn batches_and_threads_change_no_bit() {
    let workload = Workload::closure("", echo, grid(&[(-1.0, 1.0, 150), (0.2, 2.0, 141)]), echoes());
    let op = build(&workload, &Planner::new(1e-4)).unwrap();
    for direction in [Direction::Forward, Direction::Adjoint] {
        let (reads, writes) =
            if direction == Direction::Forward { (op.ncols(), op.nrows()) } else { (op.nrows(), op.ncols()) };
        let input = gaussian(reads, 0);
        let run = |threads, vectors| {
            let batch =
                Mat::from_fn(reads, vectors, |row, vector| input[row] * 1e30f64.powi(vector as i32 % 3));
            let mut output = Mat::zeros(writes, vectors);
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| op.multiply(direction, batch.as_ref(), output.as_mut())).unwrap();
            output
        };
        let (alone, batch) = (run(1, 1), run(5, 10));
        assert!(batch.col_as_slice(9) == alone.col_as_slice(0));
        let scaled: Vec<c64> = alone.col_as_slice(0).iter().map(|value| value * 1e60).collect();
        assert!(distance(batch.col_as_slice(5), &scaled) < 1e-6);
    }
}
