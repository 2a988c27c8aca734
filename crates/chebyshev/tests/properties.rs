//! Interpolation against closed forms.

use ibf_chebyshev::{Basis, Error, Part, TensorGrid, coefficients, order_for};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn dot(a: &[f64], b: impl IntoIterator<Item = f64>) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn at(basis: &Basis, f: impl Fn(f64) -> f64, t: f64) -> f64 {
    dot(&basis.matrix(&[t]), basis.nodes().iter().map(|&node| f(node)))
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn polynomials_are_reproduced(terms in prop::collection::vec(-1.0..1.0f64, 1..30), t in -1.0..=1.0f64) {
        let f = |t: f64| terms.iter().fold(0.0, |sum, term| sum * t + term);
        for basis in [Basis::extrema(terms.len())?, Basis::roots(terms.len())?] {
            prop_assert!((at(&basis, f, t) - f(t)).abs() < 1e-12);
        }
    }

    #[test]
    fn band_limited_meets_its_accuracy(order in 1usize..100, digits in 1.0..13.0f64) {
        let accuracy = 10f64.powf(-digits);
        let basis = Basis::band_limited(order, accuracy)?;
        prop_assert_eq!(basis.order(), order);
        let mut sum = 0.0;
        for i in 0..40 {
            let omega = Basis::bandwidth(order, accuracy) * (f64::from(i) + 0.5) / 40.0;
            for t in (0..25).map(|j| (f64::from(j) + 0.37) / 12.5 - 1.0) {
                sum += (at(&basis, |t| (omega * t).cos(), t) - (omega * t).cos()).powi(2);
                sum += (at(&basis, |t| (omega * t).sin(), t) - (omega * t).sin()).powi(2);
            }
        }
        prop_assert!((sum / 1000.0).sqrt() < accuracy, "{}", (sum / 1000.0).sqrt());
    }

    #[test]
    fn nodes_and_their_neighbours_give_unit_rows(order in 1usize..40) {
        for basis in [Basis::extrema(order)?, Basis::roots(order)?, Basis::band_limited(order, 1e-6)?] {
            for (j, &node) in basis.nodes().iter().enumerate() {
                prop_assert_eq!(node, -basis.nodes()[order - 1 - j]);
                for t in [node, node.next_up(), node.next_down()] {
                    for (i, value) in basis.matrix(&[t]).into_iter().enumerate() {
                        prop_assert!((value - f64::from(i == j)).abs() < 1e-12);
                    }
                }
            }
        }
    }

    #[test]
    fn tensor_rows_and_transfers_are_exact(p in 3usize..7, q in 2usize..7, x in -1.0..1.0f64, y in -1.0..1.0f64) {
        let f = |x: f64, y: f64| x * x * y - 2.0 * y + x;
        let values = |grid: &TensorGrid, centre, half| {
            let (mut xs, mut ys) = (vec![], vec![]);
            grid.coordinates(0, centre, half, &mut xs);
            grid.coordinates(1, 0.0, 1.0, &mut ys);
            xs.into_iter().zip(ys).map(|(x, y)| f(x, y)).collect::<Vec<_>>()
        };
        let parent = TensorGrid::new(vec![Basis::extrema(p)?, Basis::roots(q)?]);
        let child = TensorGrid::new(vec![Basis::roots(q)?, Basis::extrema(p)?]);
        let mut row = vec![7.0];
        parent.lagrange(|axis| [x, y][axis], &mut row);
        prop_assert!((dot(&row[1..], values(&parent, 0.0, 1.0)) - f(x, y)).abs() < 1e-13);
        for (part, centre) in [(Part::Lower, -0.5), (Part::Upper, 0.5)] {
            let matrix = parent.transfer(&child, |axis| [part, Part::Whole][axis]);
            for (row, expected) in matrix.chunks(p * q).zip(values(&child, centre, 0.5)) {
                prop_assert!((dot(row, values(&parent, 0.0, 1.0)) - expected).abs() < 1e-13);
            }
        }
    }
}

#[test]
fn decay_tells_smooth_from_kinked() {
    let sample = |f: fn(f64) -> f64| {
        coefficients(&Basis::roots(40).unwrap().nodes().iter().map(|&t| f(t)).collect::<Vec<_>>())
    };
    let cubic = sample(|t| 4.0 * t * t * t - 3.0 * t + 0.5);
    assert!((cubic[0] - 0.5).abs() < 1e-14 && (cubic[3] - 1.0).abs() < 1e-14);
    assert_eq!(order_for(&cubic, 1e-12), Some(4));
    assert_eq!(order_for(&sample(|t| (t - 0.3).abs()), 1e-8), None);
}

#[test]
fn bad_arguments_are_refused() {
    assert_eq!(Basis::extrema(0), Err(Error::Order(0)));
    assert_eq!(Basis::roots(usize::MAX), Err(Error::Order(usize::MAX)));
    assert_eq!(Basis::band_limited(4, 0.0), Err(Error::Accuracy(0.0)));
    assert!(Basis::band_limited(4, f64::NAN).is_err());
    assert_eq!(
        Basis::band_limited(ibf_chebyshev::MAX_ORDER, 0.99).unwrap().order(),
        ibf_chebyshev::MAX_ORDER
    );
}

#[test]
fn lanes_give_the_same_values_on_and_off_the_nodes() {
    for order in [1, 2, 9, 40, ibf_chebyshev::MAX_ORDER] {
        let basis = Basis::extrema(order).unwrap();
        let points = [-1.0, basis.nodes()[order / 3], 0.123, 0.999];
        let mut lanes = vec![[0.0; 4]; order];
        basis.lagrange_lanes(points, &mut lanes);
        let matrix = basis.matrix(&points);
        assert!((0..4 * order).all(|k| (matrix[k] - lanes[k % order][k / order]).abs() < 1e-12));
    }
}
