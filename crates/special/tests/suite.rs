//! Each way to a value against xsf, on both sides of its limits.

use ibf_special::{Bessel, FarFactors, Jacobi, Kind, hankel_of_complex};
use num_complex::Complex64 as c64;

/// So many numbers that fill the range from `low` to `high` evenly in the logarithm.
fn spread(low: f64, high: f64, count: u32) -> Vec<f64> {
    (0..count)
        .map(|k| low * (high / low).powf((f64::from(k) + 0.37 * f64::from(k).sin().abs()) / f64::from(count)))
        .collect()
}

fn library(kind: Kind, order: f64, z: f64) -> f64 {
    match kind {
        Kind::J => xsf::bessel_j(order, z),
        Kind::Y => xsf::bessel_y(order, z),
        Kind::Spherical => xsf::bessel_j(order + 0.5, z) * (std::f64::consts::FRAC_PI_2 / z).sqrt(),
    }
}

fn sum_of(factors: &FarFactors, [p, q]: [&[f64]; 2], [row, column]: [usize; 2]) -> f64 {
    let terms = factors.of_p.chunks(p.len()).zip(factors.of_q.chunks(q.len()));
    (terms.map(|(a, b)| a[row] * b[column]).sum::<c64>() * c64::cis(p[row] * q[column])).re
}

#[test]
fn bessel_functions_of_any_order() {
    let arguments = spread(1e-3, 1e5, 700);
    let mut values = vec![0.0; arguments.len()];
    for kind in [Kind::J, Kind::Y, Kind::Spherical] {
        for order in [0.0, 1.0, 2.0, 7.0, 30.0, 299.0, 301.0, 0.5, 1.5, 0.3, 1.9, 12.25, -1.0, -2.7] {
            if kind == Kind::Spherical && (order < 0.0 || f64::fract(order) != 0.0) {
                continue;
            }
            Bessel::new(kind, order).fill(&arguments, &mut values);
            for (&z, &value) in arguments.iter().zip(&values) {
                let exact = library(kind, order, z);
                // Near a zero, only the envelope sets the scale.
                let envelope = if z > order.abs() {
                    z.powf(if kind == Kind::Spherical { -1.0 } else { -0.5 }).min(1.0)
                } else {
                    0.0
                };
                let allowed = (1e-14 + 2e-15 * order.abs()) * (exact.abs() + envelope) + 1e-290;
                assert!(
                    value == exact || (value - exact).abs() <= allowed,
                    "{kind:?} {order} at {z}: {value} for {exact}"
                );
            }
        }
    }
}

#[test]
fn hankel_functions_of_complex_arguments() {
    for (number, size) in spread(5.0, 3000.0, 300).into_iter().enumerate() {
        let z = c64::from_polar(size, (number as f64).sin() * (60.0 / size).min(3.0));
        for order in [0.0, 1.0, 2.5, 11.0, -3.2] {
            for (is_first, exact) in [(true, xsf::hankel_1(order, z)), (false, xsf::hankel_2(order, z))] {
                assert!(
                    (hankel_of_complex(is_first, order, z) / exact - 1.0).norm() < 2e-14,
                    "{order} at {z}"
                );
            }
        }
    }
}

#[test]
fn jacobi_polynomials_of_any_degree() {
    let near_an_end = spread(1e-6, 1.6, 60).into_iter().flat_map(|theta| [theta.cos(), -theta.cos()]);
    let arguments: Vec<f64> = near_an_end.chain([0.0, 1.0, -1.0, 1.0 + 1e-9, -1.000_001]).collect();
    let degrees = [0.0, 1.0, 2.0, 17.0, 64.0, 65.0, 150.0, 333.0, 2500.0, 20_001.0];
    for (alpha, beta) in
        [(0.0, 0.0), (0.5, -0.5), (-0.5, -0.5), (-0.9, 2.0), (1.0, 1.0), (3.5, 0.2), (0.0, 25.0)]
    {
        Jacobi::new(alpha, beta).for_all_pairs(&degrees, &arguments, &mut |degree, argument, value| {
            let (n, x) = (degrees[degree], arguments[argument]);
            let exact = |n: f64| xsf::eval_jacobi(n as i32, alpha, beta, x);
            // A quarter of a wave further, a zero has become a crest.
            let further = (1.5 / x.abs().min(1.0).acos()).min(n).ceil();
            let envelope = exact(n).abs().max(exact(n - further).abs().min(exact(n + further).abs()));
            assert!(
                (value - exact(n)).abs() <= (3e-13 + 3e-15 * n) * envelope,
                "({alpha}, {beta}), {n} at {x}: {value} for {}",
                exact(n)
            );
        });
    }
    Jacobi::new(0.0, 0.0).for_all_pairs(
        &[0.5, -1.0, f64::NAN, f64::INFINITY],
        &[0.3, 1.0],
        &mut |_, _, value| assert!(value.is_nan()),
    );
}

#[test]
fn degrees_between_the_whole_ones() {
    let (angles, degrees) = (spread(1e-3, 1.57, 40), spread(0.3, 30.0, 12));
    let mut values = vec![0.0; angles.len() * degrees.len()];
    Jacobi::new(0.3, 1.2).fill_by_angles(&angles, &degrees, &mut values);
    for (row, theta) in values.chunks(degrees.len()).zip(angles) {
        for (value, &n) in row.iter().zip(&degrees) {
            assert!((value - xsf::eval_jacobi(n, 0.3, 1.2, theta.cos())).abs() < 1e-10, "{n} at {theta}");
        }
    }
}

#[test]
fn expansions_are_as_accurate_as_they_say() {
    let (p, q) = (spread(0.2, 1.5, 9), [500.0, 501.0, 800.0, 3000.0]);
    let pairs = || (0..p.len()).flat_map(|row| (0..q.len()).map(move |column| [row, column]));
    for accuracy in [1e-3, 1e-7, 1e-11] {
        for (kind, order) in [(Kind::J, 0.0), (Kind::Y, 1.0), (Kind::J, 14.3), (Kind::Spherical, 3.0)] {
            let bessel = Bessel::new(kind, order);
            let factors = bessel.far_factors(&p, &q, bessel.far_terms(p[0] * q[0], accuracy).unwrap().count);
            for pair @ [row, column] in pairs() {
                let envelope = factors.of_p[row].norm() * factors.of_q[column];
                assert!(
                    (sum_of(&factors, [&p, &q], pair) - library(kind, order, p[row] * q[column])).abs()
                        < 1.5 * accuracy * envelope
                );
            }
        }
        let jacobi = Jacobi::new(2.0, -0.3);
        let factors =
            jacobi.far_factors(&p, &q, jacobi.far_terms([p[0], 1.5], q[0], accuracy).unwrap().count);
        for pair @ [row, column] in pairs() {
            let (envelope, exact) = (
                factors.of_p[row].norm() * factors.of_q[column],
                xsf::eval_jacobi(q[column] as i32, 2.0, -0.3, p[row].cos()),
            );
            assert!((sum_of(&factors, [&p, &q], pair) - exact).abs() < 1.5 * accuracy * envelope);
        }
    }
    assert!(Bessel::new(Kind::J, 0.0).far_terms(5.0, 1e-9).is_none());
}
