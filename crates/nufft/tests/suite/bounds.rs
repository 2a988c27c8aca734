//! The bound on every entry, and what a process keeps between plans.

use std::f64::consts::TAU;

use ibf_nufft::{Options, Plan, c64};

fn turn(turns: f64) -> c64 {
    c64::cis(TAU * (turns - turns.round()))
}

/// The largest error in the columns of `plan` that are at its two ends, next to those, and in its middle.
fn worst_entry(plan: &Plan, turns: impl Fn(usize, usize) -> f64) -> f64 {
    let (last, mut column) = (plan.ncols() - 1, vec![c64::ZERO; plan.nrows()]);
    let mut of_column = |number: usize| {
        let unit: Vec<c64> = (0..=last).map(|index| f64::from(index == number).into()).collect();
        plan.apply(&unit, &mut column).unwrap();
        column
            .iter()
            .enumerate()
            .map(|(row, value)| (value - turn(turns(row, number))).norm())
            .fold(0.0, f64::max)
    };
    [0, 1, 2, 3, 5, 8, last / 2, last - 1, last].map(&mut of_column).into_iter().fold(0.0, f64::max)
}

#[test]
fn no_entry_is_off_by_more_than_the_bound_and_the_worst_comes_close() {
    // With equal coordinates, the errors of the axes add up. Multiples of 2⁻²⁰ keep the exact phases exact.
    let x: Vec<f64> =
        (0..3000).map(|k| f64::from((k * 7919 * 41) % (1 << 20) - (1 << 19)) / f64::from(1 << 20)).collect();
    let mut closest = 0f64;
    for (dim, side) in [(1, 400), (1, 3001), (1, 31), (2, 100), (3, 20)] {
        for digits in 2..=24 {
            let tolerance = 10f64.powf(-0.5 * f64::from(digits));
            let options = &Options::new(tolerance).for_every_entry();
            let mode = |index: usize| {
                (0..dim)
                    .map(|axis| (index / usize::pow(side, axis) % side) as f64 - (side / 2) as f64)
                    .sum::<f64>()
            };
            let on_grid =
                Plan::type2(&vec![side; dim as usize], &vec![&x[..]; dim as usize], options).unwrap();
            let s: Vec<f64> = (0..side).map(|k| k as f64 / 16.0).collect();
            let scattered =
                Plan::type3(&vec![&s[..]; dim as usize], &vec![&x[..]; dim as usize], options).unwrap();
            for (plan, error) in [
                (&on_grid, worst_entry(&on_grid, |row, column| x[row] * mode(column))),
                (&scattered, worst_entry(&scattered, |row, column| f64::from(dim) * x[row] * s[column])),
            ] {
                let bound = plan.estimate().error();
                assert!(
                    error <= bound && (bound <= tolerance || digits > 22),
                    "{error:e} at {tolerance:e}: {plan:?}"
                );
                closest = closest.max(error / bound);
            }
        }
    }
    assert!(closest > 0.6, "{closest}");
}

#[test]
fn memory_and_tables_that_other_plans_have_left_change_no_bit() {
    let x: Vec<f64> = (0..5000).map(|k| f64::from(k).sin()).collect();
    for modes in [&[3000][..], &[40, 50], &[40, 12, 14]] {
        let plan = || Plan::type1(modes, &vec![&x[..]; modes.len()], &Options::new(1e-4)).unwrap();
        let there_and_back = |size: f64| {
            let (plan, mut back) = (plan(), vec![c64::from(size); x.len()]);
            let mut there = vec![c64::ZERO; plan.nrows()];
            _ = plan.apply(&back, &mut there).and_then(|()| plan.adjoint(&there, &mut back));
            (there, back)
        };
        let first = there_and_back(1.0);
        _ = [f64::NAN, 1e11].map(there_and_back);
        assert!(there_and_back(1.0) == first && first.1.iter().all(|value| value.is_finite()));
    }
}
