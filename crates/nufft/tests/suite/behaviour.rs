//! What a plan promises besides its tolerance.

use ibf_nufft::{Direction, Estimate, Factors, FurtherTerm, Options, Plan, Precision, c64};

use crate::reference::{Case, adjoint, apply, cloud, distance, gaussian, norm, slices, uniform};

fn small_cases(options: &Options) -> impl Iterator<Item = Case> {
    [(1, 300), (2, 20), (3, 7)].into_iter().flat_map(|(dim, side)| Case::each_kind(dim, side, 400, options))
}

#[test]
fn the_adjoint_is_exact_to_rounding_at_a_loose_tolerance() {
    let inner = |a: &[c64], b: &[c64]| a.iter().zip(b).map(|(a, b)| a * b.conj()).sum::<c64>();
    for (precision, rounding) in [(Precision::Single, 1e-6), (Precision::Double, 1e-14)] {
        let options = Options::new(1e-2).precision(precision);
        for Case { plan, .. } in small_cases(&options).chain(Case::each_kind(1, 20_000, 400, &options)) {
            let g = gaussian(plan.ncols(), 1);
            let u = gaussian(plan.nrows(), 2);
            let image = apply(&plan, &g);
            let gap = (inner(&image, &u) - inner(&g, &adjoint(&plan, &u))).norm();
            assert!(gap < rounding * norm(&image) * norm(&u), "{gap:e} for {plan:?}");
        }
    }
}

#[test]
fn the_number_of_threads_changes_no_bit() {
    let results = |threads: usize| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| {
            let mut results = Vec::new();
            for (dim, side, tolerance) in [(1, 40_000, 1e-9), (2, 150, 1e-4), (3, 30, 1e-3)] {
                let options = Options::new(tolerance);
                let crowd = Case::type1(&vec![side; dim], &cloud(dim, 30_000, 0.0, 0.01, 1), &options);
                for Case { plan, .. } in
                    Case::each_kind(dim, side, 20_000, &options).into_iter().chain([crowd])
                {
                    let image = apply(&plan, &gaussian(plan.ncols(), 1));
                    results.push(adjoint(&plan, &image));
                    results.push(image);
                }
            }
            results
        })
    };
    let alone = results(1);
    assert!(alone == results(2) && alone == results(7));
}

#[test]
fn a_batch_equals_a_loop_and_callers_may_share_a_plan() {
    let options = Options::new(1e-4);
    let large = Case::type1(&[400, 400], &cloud(2, 100, 0.0, 1.0, 1), &options);
    for Case { plan, .. } in small_cases(&options).chain([large]) {
        let batch = gaussian(8 * plan.ncols(), 1);
        let one_by_one: Vec<c64> = std::thread::scope(|scope| {
            let threads: Vec<_> =
                batch.chunks(plan.ncols()).map(|g| scope.spawn(|| apply(&plan, g))).collect();
            threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
        });
        assert!(distance(&apply(&plan, &batch), &one_by_one) < 1e-6);
    }
}

/// On both sides of each limit: the dimension, the precision, the share of spreading, and a batch that is no multiple of four.
#[test]
fn vectors_that_are_spread_together_match_those_spread_alone_on_any_threads_and_instructions() {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap();
    let sizes: [&[usize]; 5] = [&[70_000], &[300], &[60, 33], &[1, 90, 40], &[9, 8, 7]];
    for (modes, (_, arch)) in sizes
        .into_iter()
        .flat_map(|modes| ibf_cpu::simd::available().into_iter().map(move |set| (modes, set)))
    {
        for (tolerance, count, spread) in
            [(1e-2, 9000, 1.0), (1e-3, 40, 1.0), (1e-4, 9000, 0.01), (2e-5, 9000, 3.0), (1e-8, 900, 1.0)]
        {
            let points = cloud(modes.len(), if modes[0] > 1000 { 12 * count } else { count }, 0.0, spread, 1);
            let plan =
                Plan::type1(modes, &slices(&points), &Options::new(tolerance).instructions(arch)).unwrap();
            for (multiply, len) in
                [(apply as fn(&Plan, &[c64]) -> Vec<c64>, plan.ncols()), (adjoint, plan.nrows())]
            {
                let scales = [1.0, 1e-100, 0.0, 1e100, 1.0];
                let batch: Vec<c64> = (0..)
                    .zip(scales)
                    .flat_map(|(seed, scale)| gaussian(len, seed).into_iter().map(move |value| value * scale))
                    .collect();
                let together = multiply(&plan, &batch);
                assert!(together == pool.install(|| multiply(&plan, &batch)));
                for (input, found) in batch.chunks(len).zip(together.chunks(together.len() / scales.len())) {
                    let alone = multiply(&plan, input);
                    assert!(found == alone || distance(found, &alone) < 2e-6, "{plan:?}");
                }
            }
        }
    }
}

#[test]
fn factors_scale_rows_and_columns_and_the_output_is_added_to() {
    let times = |a: &[c64], b: &[c64]| a.iter().zip(b).map(|(a, b)| a * b).collect::<Vec<_>>();
    let conjugated = |a: &[c64]| a.iter().map(c64::conj).collect::<Vec<_>>();
    let options = Options::new(1e-10);
    for Case { plan, .. } in small_cases(&options).chain(Case::each_kind(1, 20_000, 400, &options)) {
        let rows = gaussian(plan.nrows(), 1);
        let columns = gaussian(plan.ncols(), 2);
        let factors = Factors { rows: Some(&rows), columns: Some(&columns) };
        let g = gaussian(plan.ncols(), 3);
        let u = gaussian(plan.nrows(), 4);
        let forward = times(&rows, &apply(&plan, &times(&columns, &g)));
        let backward = times(&conjugated(&columns), &adjoint(&plan, &times(&conjugated(&rows), &u)));
        let cases = [
            (Direction::Forward, factors, &g, forward),
            (Direction::Adjoint, factors, &u, backward),
            (Direction::Forward, Factors::default(), &g, apply(&plan, &g)),
        ];
        for (direction, factors, input, expected) in cases {
            let mut output = vec![c64::I; expected.len()];
            plan.accumulate(direction, factors, input, &mut output).unwrap();
            output.iter_mut().for_each(|value| *value -= c64::I);
            assert!(distance(&output, &expected) < 1e-11, "{plan:?}");
        }
    }
}

#[test]
fn single_precision_takes_inputs_of_any_size() {
    let scaled = |values: &[c64], scale: f64| values.iter().map(|value| value * scale).collect::<Vec<_>>();
    for Case { plan, .. } in small_cases(&Options::new(1e-3).precision(Precision::Single)) {
        let g = gaussian(plan.ncols(), 1);
        let u = gaussian(plan.nrows(), 2);
        for scale in [1e-300, 1e-150, 1e-11, 1e11, 1e150, 1e300] {
            assert!(
                distance(&scaled(&apply(&plan, &scaled(&g, scale)), 1.0 / scale), &apply(&plan, &g)) < 1e-4
            );
            assert!(
                distance(&scaled(&adjoint(&plan, &scaled(&u, scale)), 1.0 / scale), &adjoint(&plan, &u))
                    < 1e-4
            );
        }
        assert_eq!(norm(&apply(&plan, &scaled(&g, 0.0))), 0.0);
    }
}

#[test]
fn an_empty_side_gives_zeros_or_nothing() {
    let options = Options::new(1e-6);
    let three = [0.1, 0.2, 0.3];
    let without_columns = [
        Plan::type1(&[3], &[&[]], &options),
        Plan::type2(&[5, 0], &[&three, &three], &options),
        Plan::type3(&[&[]], &[&three], &options),
        Plan::type1_with(&[3], &[&[]], FurtherTerm { at_modes: &three, at_points: &[] }, &options),
        Plan::convolution(&[0], &[3], &[], &options),
    ];
    for plan in without_columns.map(Result::unwrap) {
        let mut output = [c64::ONE; 3];
        plan.adjoint(&output, &mut []).unwrap();
        plan.accumulate(Direction::Forward, Factors::default(), &[], &mut output).unwrap();
        assert_eq!(output, [c64::ONE; 3]);
        plan.apply(&[], &mut output).unwrap();
        assert_eq!(output, [c64::ZERO; 3]);
    }
}

#[test]
fn an_estimate_is_that_of_the_plan_and_grows_with_the_problem() {
    let options = Options::new(1e-4);
    let plan = Plan::type1(&[64, 50], &slices(&cloud(2, 900, 0.0, 1.0, 1)), &options).unwrap();
    let small = Estimate::type1(&[64, 50], 900, &options).unwrap();
    assert_eq!(plan.estimate(), small);
    let line = [uniform(98, 0.0, 32.0, 1), vec![0.0, 32.0]].concat();
    let plan = Plan::type3(&[&line], &[&line], &options).unwrap();
    assert_eq!(Ok(plan.estimate()), Estimate::type3(100, 100, &[1024.0], &options));

    let large = Estimate::type1(&[4000, 4000, 4000], 1 << 30, &options).unwrap();
    assert!(
        large.apply_seconds() > 1e5 * small.apply_seconds() && large.build_seconds() > small.build_seconds()
    );
    // It holds the modes in some form, and at most twice a grid oversampled twice, and 100 bytes a point.
    let modes = 4000u64.pow(3);
    assert!((8 * modes..2 * 8 * 8 * modes + (100 << 30)).contains(&large.bytes()));
}
