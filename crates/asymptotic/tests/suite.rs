//! The operator against plain sums of xsf's functions.

use ibf_asymptotic::{Asymptotic, AsymptoticRoute};
use ibf_formula::Formula;
use ibf_kernel::{Error, Operator, Points, Problem, c64, gaussian};
use ibf_plan::{Job, Options, Plan, Route, Stop};

/// The rows and the columns that are compared.
const COMPARED: usize = 12;

/// So many numbers from `low` to `high`, in no order. They crowd towards `low` with a `power` over 1.
fn scattered(count: usize, low: f64, high: f64, power: i32) -> Vec<f64> {
    (1..=count).map(|k| low + (high - low) * (k as f64 * 0.618_033_988_749_895).fract().powi(power)).collect()
}

/// It is not checked, so that nothing refines it.
fn bind(formula: Formula, x: &[f64], xi: &[f64], tolerance: f64) -> Result<Asymptotic, Stop> {
    let [x, xi] = [x, xi].map(|values| Points::line(values.iter().copied()).unwrap());
    let (problem, options) = (Problem::new(formula, x, xi)?, Options::new(tolerance));
    let job = Job::analysed(&problem, &options, 0.0);
    AsymptoticRoute.plan(&job, f64::INFINITY)?.bind(&job)
}

fn by_values(text: &str) -> Formula {
    Formula::by_values(text, &[], &[]).unwrap()
}

/// Compares both directions on some rows and columns, among them those of the first and the last point. It returns the number of NUFFTs.
fn compare(
    formula: Formula,
    kernel: &dyn Fn(f64, f64) -> c64,
    [x, xi]: [&[f64]; 2],
    tolerance: f64,
) -> usize {
    let name = format!("{:?} on {} × {} at {tolerance:e}", formula.amplitude_text(), x.len(), xi.len());
    let op = bind(formula, x, xi, tolerance).unwrap_or_else(|stop| panic!("{name}: {stop:?}"));
    for is_adjoint in [false, true] {
        let [written, read] = if is_adjoint { [xi, x] } else { [x, xi] };
        let input = gaussian(read.len(), 1);
        let found = if is_adjoint { op.adjoint(&input) } else { op.apply(&input) }.unwrap();
        let square = |place: usize| {
            let entry = |other: f64| {
                if is_adjoint { kernel(other, written[place]).conj() } else { kernel(written[place], other) }
            };
            (found[place] - read.iter().zip(&input).map(|(&other, value)| entry(other) * value).sum::<c64>())
                .norm_sqr()
        };
        let error =
            (0..COMPARED).map(|part| square(part * (written.len() - 1) / (COMPARED - 1))).sum::<f64>()
                / COMPARED as f64;
        let size = found.iter().map(c64::norm_sqr).sum::<f64>() / found.len() as f64;
        assert!(error.sqrt() <= tolerance * size.sqrt(), "{name}: {:e}", (error / size).sqrt());
    }
    op.to_string().split(' ').next().unwrap().parse().unwrap()
}

#[test]
fn bessel_sums_of_any_size_order_and_density() {
    let draws = gaussian(120, 7);
    let mut nuffts = Vec::new();
    for (case, draws) in draws.chunks(3).enumerate() {
        let share = |value: f64| (value.abs() * 10.0).fract();
        let lens = [draws[0].re, draws[0].im].map(|value| 3000f64.powf(share(value).sqrt()) as usize);
        let (largest, tolerance) =
            (2e4f64.powf(share(draws[1].re).sqrt()), 0.1f64.powf(3.0 + 7.0 * share(draws[1].im)));
        let order = [0.0, 1.0, 2.0, 0.5, 3.7, 12.0][case % 6];
        let (x, xi) = (
            scattered(lens[0], 0.0, largest, 1 + case as i32 % 3),
            scattered(lens[1], [0.0, 0.3][case / 6 % 2], 1.0, 1),
        );
        nuffts.push(match case % 5 {
            0 => compare(
                by_values(&format!("hankel2({order}, x*xi)")),
                &|x, xi| xsf::hankel_2(order, x * xi),
                [&x, &xi],
                tolerance,
            ),
            _ => compare(
                by_values(&format!("jn({order}, x*xi)")),
                &|x, xi| xsf::bessel_j(order, x * xi).into(),
                [&x, &xi],
                tolerance,
            ),
        });
    }
    assert!(
        nuffts.iter().filter(|&&count| count == 0).count() > 5
            && nuffts.iter().filter(|&&count| count > 10).count() > 5,
        "{nuffts:?}"
    );
}

#[test]
fn signs_weights_zeros_and_sums_of_several() {
    let with_zero = |values: Vec<f64>| [&[0.0], &values[..], &values[..9]].concat();
    let (x, xi) = (with_zero(scattered(1500, -900.0, 1500.0, 1)), with_zero(scattered(1200, -1.0, 0.7, 1)));
    let (j0, j1) = (xsf::bessel_j0, xsf::bessel_j1);
    type Entry<'a> = &'a dyn Fn(f64, f64) -> c64;
    let cases: [(&str, Entry<'_>); 6] = [
        ("j1(-2*x*xi) * xi", &|x, xi| (j1(-2.0 * x * xi) * xi).into()),
        ("where(x*xi != 0, 2*j1(x*xi)/(x*xi), 1)", &|x, xi| {
            if x * xi == 0.0 { 1.0 } else { 2.0 * j1(x * xi) / (x * xi) }.into()
        }),
        ("where(x*xi > 0, y0(abs(x*xi)), 0)", &|x, xi| {
            if x * xi > 0.0 { xsf::bessel_y0(x * xi) } else { 0.0 }.into()
        }),
        ("spherical_jn(3, x*xi) * xi^2", &|x, xi| {
            (xsf::sph_bessel_j(3, (x * xi).abs()) * (x * xi).signum() * xi * xi).into()
        }),
        ("exp(0.01i*x) * j0(x*xi) * exp(5i*xi^2)", &|x, xi| c64::cis(0.01 * x + 5.0 * xi * xi) * j0(x * xi)),
        ("j0(x*xi) - i*j1(x*xi/3) + 0.01*xi", &|x, xi| c64::new(j0(x * xi) + 0.01 * xi, -j1(x * xi / 3.0))),
    ];
    for (text, kernel) in cases {
        assert!(compare(by_values(text), kernel, [&x, &xi], 1e-9) > 0, "{text}");
    }
    let chirps = Formula::new("1e-5*x^2 + 3*xi + 0.2", Some("j0(x*xi)"), &[]).unwrap();
    compare(chirps, &|x, xi| ibf_kernel::cis(1e-5 * x * x + 3.0 * xi + 0.2) * j0(x * xi), [&x, &xi], 1e-9);
}

#[test]
fn polynomials_with_their_degrees_on_either_side() {
    let x: Vec<f64> = [1.0, 0.0]
        .into_iter()
        .chain(scattered(900, 0.0, std::f64::consts::PI, 1).into_iter().map(f64::cos))
        .chain([-1.0])
        .collect();
    let degrees: Vec<f64> = (0..1100).chain([3, 3, 1500]).map(f64::from).collect();
    for ((alpha, beta), tolerance) in
        [((0.0, 0.0), 1e-10), ((-0.5, 0.5), 1e-4), ((2.0, -0.7), 1e-7), ((0.0, 9.0), 1e-8)]
    {
        let kernel = |x: f64, n: f64| c64::from(xsf::eval_jacobi(n as i32, alpha, beta, x));
        assert!(
            compare(
                by_values(&format!("eval_jacobi(xi, {alpha}, {beta}, x)")),
                &kernel,
                [&x, &degrees],
                tolerance
            ) > 0
        );
        compare(
            by_values(&format!("(x + 0.5) * eval_jacobi(x, {alpha}, {beta}, xi)")),
            &|n, x| (n + 0.5) * kernel(x, n),
            [&degrees, &x],
            tolerance,
        );
    }
}

#[test]
fn what_is_no_such_sum_is_declined_with_the_reason() {
    let (x, xi) = (scattered(300, -0.5, 2.0, 1), scattered(300, 0.0, 50.0, 1));
    for (text, words) in [
        ("j0(x + xi)", "no formula that has"),
        ("j0(x*xi)^2", "no formula that has"),
        ("jn(xi, x)", "no formula that has"),
        ("j0(x*xi) * exp(-x*xi)", "no formula that has"),
        ("hankel1(0, x*xi)", "negative arguments"),
        ("y0(max(x, 0)*xi)", "not finite"),
        ("j0(x*xi) * log(x)", "not finite"),
        ("eval_legendre(xi, x/2)", "not whole"),
        ("eval_legendre(floor(xi), x)", "outside"),
    ] {
        let error = Error::from(bind(by_values(text), &x, &xi, 1e-6).unwrap_err());
        assert!(error.to_string().contains(words), "{text}: {error}");
    }
    assert_eq!(bind(by_values("j0(x*xi)"), &[], &xi, 1e-6).unwrap().apply(&gaussian(300, 0)), Ok(Vec::new()));
}
