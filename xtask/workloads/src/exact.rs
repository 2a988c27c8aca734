//! Formulas whose structure is exact, so that their operators have a bound in place of a check.

use std::f64::consts::TAU;

use ibf_kernel::{Kernel, Points, c64};

use crate::{Workload, dot, grid, scattered, turn};

type Entry = fn(&[f64], &[f64]) -> c64;

/// Each with about this many `points` on a side. `formula` makes a kernel from a phase, if there is one, and an amplitude.
pub fn kernels<K: Kernel>(points: usize, formula: impl Fn(Option<&str>, Option<&str>) -> K) -> Vec<Workload> {
    let side = |dim: usize| (points as f64).powf(1.0 / dim as f64).round() as usize;
    let modes = |dim: usize| {
        let (first, count) = (-((side(dim) / 2) as f64), side(dim));
        grid(&vec![(first, first + (count - 1) as f64, count); dim])
    };
    let anywhere = |dim: usize| scattered(points, &vec![(-0.5, 0.5); dim], 1);
    let unit = |dim: usize| grid(&vec![(0.0, 1.0, side(dim)); dim]);
    let cells = |dim: usize| grid(&vec![(0.0, 1.0 - 1.0 / side(dim) as f64, side(dim)); dim]);
    let planes = Points::line((0..side(3)).map(|plane| plane as f64 / side(3) as f64));
    let stack = planes
        .and_then(|planes| Points::product([scattered(points / side(3), &[(-0.5, 0.5); 2], 6), planes]))
        .expect("they are finite");
    // Equal coordinates put a point at the same place in its cell along every axis, where the windows' errors add up.
    let diagonal = Points::from_rows(&(0..points).map(|k| [(k as f64).sin() / 2.0; 3]).collect::<Vec<_>>());
    let crowded = scattered(points, &[(0.2, 0.2 + 0.1 / side(2) as f64); 2], 2);
    let far = |seed| scattered(points, &[(1e6, 1e6 + 12.0)], seed);

    let plain: Entry = |x, xi| turn(dot(x, xi));
    let [in_1d, in_2d, in_3d] = ["x*xi", "x0*xi0 + x1*xi1", "x0*xi0 + x1*xi1 + x2*xi2"].map(Some);
    let case = |name, phase, amplitude, entry: Entry, targets, sources| {
        Workload::of_entries(name, formula(phase, amplitude), entry, targets, sources)
    };
    vec![
        case("exact type 1", in_1d, None, plain, modes(1), anywhere(1)),
        case("exact type 2", in_3d, None, plain, diagonal.expect("they are finite"), modes(3)),
        case("exact type 3", in_2d, None, plain, scattered(points, &[(3.0, 20.0); 2], 3), anywhere(2)),
        case("exact, crowded", in_2d, None, plain, modes(2), crowded),
        case(
            "exact w-term",
            Some("x0*xi0 + x1*xi1 + sqrt(x0^2 + 9)*xi2/4"),
            None,
            w_term,
            modes(2),
            anywhere(3),
        ),
        case("exact chirp", Some("(x - xi)^2"), None, |x, xi| turn((x[0] - xi[0]).powi(2)), far(4), far(5)),
        case("exact pieces", Some("x*xi + (2 + sin(2*pi*x))/8*abs(xi)"), None, fio, unit(1), modes(1)),
        case("exact, edge of band", in_1d, Some("(1 + x^2)^9*exp(i*xi)"), at_the_edge, modes(1), anywhere(1)),
        case("exact amplitude", in_2d, Some("(2 + i*x0*xi1)^2/(3 + xi0)"), products, modes(2), anywhere(2)),
        case(
            "exact FFT",
            Some("x*xi - 0.3*xi"),
            None,
            |x, xi| turn((x[0] - 0.3) * xi[0]),
            cells(1),
            modes(1),
        ),
        case("exact zoom", Some("0.137*x*xi"), None, |x, xi| turn(0.137 * x[0] * xi[0]), unit(1), modes(1)),
        case("exact stack", in_3d, None, plain, modes(3), stack),
        case(
            "exact wave",
            Some("x0*xi0 + x1*xi1 + (2 + sin(6*x0*x1))*hypot(xi0, xi1)/400"),
            None,
            wave,
            cells(2),
            modes(2),
        ),
        case("exact convolution", Some("9*hypot(x0 - xi0, x1 - xi1)"), None, cone, unit(2), unit(2)),
        case("exact lens", Some("20*sqrt((x - xi)^2 + 1) + 5*xi^2"), Some("2 + x"), lens, unit(1), unit(1)),
        case(
            "exact exp(i…)",
            None,
            Some("-2*xi*exp(0.1*xi - 0.5i*pi*x*xi)"),
            exponential,
            modes(1),
            anywhere(1),
        ),
        case("exact 1/r", None, Some("where(x == xi, 0, 1/(x - xi))"), hilbert, unit(1), unit(1)),
    ]
}

fn w_term(x: &[f64], xi: &[f64]) -> c64 {
    turn(dot(x, xi) + x[0].hypot(3.0) * xi[2] / 4.0)
}

fn wave(x: &[f64], xi: &[f64]) -> c64 {
    turn(dot(x, xi) + (2.0 + (6.0 * x[0] * x[1]).sin()) * xi[0].hypot(xi[1]) / 400.0)
}

fn fio(x: &[f64], xi: &[f64]) -> c64 {
    turn(x[0] * xi[0] + (2.0 + (TAU * x[0]).sin()) / 8.0 * xi[0].abs())
}

fn at_the_edge(x: &[f64], xi: &[f64]) -> c64 {
    (1.0 + x[0] * x[0]).powi(9) * turn(x[0] * xi[0] + xi[0] / TAU)
}

fn products(x: &[f64], xi: &[f64]) -> c64 {
    c64::new(2.0, x[0] * xi[1]).powi(2) / (3.0 + xi[0]) * turn(dot(x, xi))
}

fn cone(x: &[f64], xi: &[f64]) -> c64 {
    turn(9.0 * (x[0] - xi[0]).hypot(x[1] - xi[1]))
}

fn lens(x: &[f64], xi: &[f64]) -> c64 {
    (2.0 + x[0]) * turn(20.0 * (x[0] - xi[0]).hypot(1.0) + 5.0 * xi[0] * xi[0])
}

fn exponential(x: &[f64], xi: &[f64]) -> c64 {
    -2.0 * xi[0] * (0.1 * xi[0]).exp() * turn(-0.25 * x[0] * xi[0])
}

fn hilbert(x: &[f64], xi: &[f64]) -> c64 {
    c64::from(if x[0] == xi[0] { 0.0 } else { 1.0 / (x[0] - xi[0]) })
}
