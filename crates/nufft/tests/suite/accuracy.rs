//! The tolerance holds.

use ibf_nufft::{Options, Precision, c64};

use crate::reference::{Axes, Case, chirp, cloud, uniform};

#[track_caller]
fn assert_within(case: &Case, tolerance: f64, label: impl std::fmt::Debug) {
    let error = case.error();
    println!("{:.2} of {tolerance:e} in {}: {label:?}", error / tolerance, case.plan.estimate().precision());
    assert!(error <= tolerance, "{label:?}: {error:e} is over {tolerance:e} for {:?}", case.plan);
}

#[test]
fn every_kind_meets_every_tolerance() {
    for (dim, side) in [(1, 700), (2, 30), (3, 9)] {
        for digits in 2..=13 {
            let tolerance = format!("1e-{digits}").parse().unwrap();
            for (kind, case) in Case::each_kind(dim, side, 600, &Options::new(tolerance)).iter().enumerate() {
                assert_within(case, tolerance, (dim, kind));
            }
        }
    }
}

#[test]
fn a_fixed_precision_is_used() {
    for precision in [Precision::Single, Precision::Double] {
        for (dim, side) in [(1, 700), (2, 30), (3, 9)] {
            for tolerance in [0.5, 1e-3, 1e-5] {
                for case in Case::each_kind(dim, side, 600, &Options::new(tolerance).precision(precision)) {
                    assert_eq!(case.plan.estimate().precision(), precision);
                    assert_within(&case, tolerance, dim);
                }
            }
        }
    }
}

#[test]
fn any_number_of_modes_will_do() {
    let shapes: [&[usize]; 12] = [
        &[1],
        &[2],
        &[3],
        &[7],
        &[127],
        &[1, 1],
        &[33, 65],
        &[2, 500],
        &[500, 1],
        &[1, 1, 1],
        &[2, 2, 2],
        &[5, 1, 8],
    ];
    for modes in shapes {
        for points in [1, 2, 300] {
            for tolerance in [1e-3, 1e-10] {
                let x = cloud(modes.len(), points, -3.0, 3.0, 1);
                assert_within(&Case::type1(modes, &x, &Options::new(tolerance)), tolerance, (modes, points));
            }
        }
    }
}

#[test]
fn a_long_axis_keeps_the_finest_tolerance() {
    for (modes, low, high) in [(15_001, -0.5, 0.5), (200_000, 0.3, 0.55)] {
        for tolerance in [1e-2, 1e-4, 1e-8, 1e-13] {
            let case = Case::type1(&[modes], &cloud(1, 500, low, high, 1), &Options::new(tolerance));
            assert_within(&case, tolerance, modes);
        }
    }
    assert_within(&Case::convolution(&[20_001], &[9000], chirp, &Options::new(1e-12)), 1e-12, "convolution");
}

#[test]
fn awkward_points_are_as_accurate() {
    let edges =
        [-1.0, -0.5, -0.25, 0.0, 0.125, 0.5, 1.0].map(|edge: f64| [edge.next_down(), edge, edge.next_up()]);
    let sets = [
        ("on edges", edges.as_flattened().repeat(10)),
        ("on the edges of one turn", edges[1..6].as_flattened()[1..14].repeat(10)),
        ("far away", uniform(200, 1e9, 1e9 + 0.7, 1)),
        ("tiny", uniform(200, -1e-9, 1e-2, 2)),
        ("a cluster and outliers", [uniform(2000, 0.2, 0.2001, 3), vec![-0.49, 0.47]].concat()),
    ];
    for (name, values) in sets {
        let mut reversed = values.clone();
        reversed.reverse();
        let axes = [values.clone(), reversed, vec![0.3; values.len()]];
        for modes in [&[400][..], &[24, 30], &[12, 10, 9]] {
            for tolerance in [1e-4, 1e-12] {
                let case = Case::type1(modes, &axes[..modes.len()].to_vec(), &Options::new(tolerance));
                assert_within(&case, tolerance, (name, modes));
            }
        }
    }
}

#[test]
fn long_sums_stay_accurate_in_single_precision() {
    const POINTS: usize = 100_000;
    let options = Options::new(1e-5).precision(Precision::Single);
    for modes in [&[300][..], &[20, 20], &[8, 8, 8]] {
        let radii = uniform(POINTS, 0.0, 1.0, 1);
        let shrink = |axis: Vec<f64>| axis.iter().zip(&radii).map(|(x, radius)| x * radius.powi(8)).collect();
        let radial: Axes = cloud(modes.len(), POINTS, -0.5, 0.5, 2).into_iter().map(shrink).collect();
        assert_within(&Case::type1(modes, &radial, &options), 1e-5, modes);

        // Equal terms at one place are the worst case for a plain sum, which would be off by 1e-3.
        let equal = Case::type1(modes, &vec![vec![0.123; POINTS]; modes.len()], &options);
        let found = crate::reference::apply(&equal.plan, &vec![c64::new(0.1, 0.7); POINTS]);
        let exact = (0..found.len()).map(|row| (equal.entry)(row, 0) * c64::new(0.1, 0.7) * POINTS as f64);
        assert!(crate::reference::distance(&found, &exact.collect::<Vec<_>>()) < 2e-5);
    }
}

#[test]
fn type_3_takes_any_units_and_degenerate_sets() {
    let options = Options::new(1e-6);
    let ends: Axes = vec![[-20.0, 20.0].repeat(100), [7.0, 7.0, -7.0, -7.0].repeat(50)];
    let pairs = [
        ("units", cloud(2, 300, 1e-9, 3e-9, 1), cloud(2, 200, -5e9, 4e9, 2)),
        ("offsets", cloud(1, 300, 1000.0, 1001.0, 1), cloud(1, 200, 5000.0, 5100.0, 2)),
        ("one source", cloud(3, 1, 0.0, 1.0, 1), cloud(3, 200, -9.0, 9.0, 2)),
        ("one target", cloud(2, 300, 0.0, 1.0, 1), cloud(2, 1, -9.0, 9.0, 2)),
        ("a flat axis", vec![uniform(300, 0.0, 1.0, 1), vec![0.4; 300]], cloud(2, 200, -30.0, 30.0, 2)),
        ("targets at the edge of the band", cloud(2, 300, -1.0, 1.0, 1), ends),
    ];
    for (name, sources, targets) in pairs {
        assert_within(&Case::type3(&sources, &targets, &options), 1e-6, name);
    }
}

#[test]
fn a_further_term_may_be_constant_crowded_or_have_gaps() {
    let x = cloud(2, 3000, 0.1, 0.11, 1);
    let terms = [
        ("constant at the modes", vec![2.5; 400], uniform(3000, -4.0, 4.0, 2)),
        ("constant at the points", uniform(400, -4.0, 4.0, 2), vec![0.3; 3000]),
        ("gaps", [-1.0, 0.0, 0.0, 3.0].repeat(100), [0.0, 0.001, 25.0].repeat(1000)),
    ];
    for (name, at_modes, at_points) in terms {
        for tolerance in [1e-4, 1e-9] {
            let case =
                Case::further(&[20, 20], &x, at_modes.clone(), at_points.clone(), &Options::new(tolerance));
            assert_within(&case, tolerance, name);
        }
    }
}

#[test]
fn a_kernel_that_grows_with_the_shift_gets_more_precision() {
    let options = Options::new(2e-6);
    let flat = Case::convolution(&[40, 40], &[40, 40], chirp, &options);
    let growing =
        Case::convolution(&[40, 40], &[40, 40], |shift| (shift[0] + shift[1]).exp().into(), &options);
    assert_eq!(flat.plan.estimate().precision(), Precision::Single);
    assert_eq!(growing.plan.estimate().precision(), Precision::Double);
    assert_within(&flat, 2e-6, "flat");
    assert_within(&growing, 2e-6, "growing");
}
