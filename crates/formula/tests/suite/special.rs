//! The functions that run on whole rows, complex constants, and travelling waves.

use ibf_formula::{Formula, Kernel, Points, Side, Table, c64};

fn by_values(text: &str) -> Formula {
    Formula::by_values(text, &[("k", 3.0), ("k.imag", 0.25)], &[]).unwrap()
}

/// The amplitude at all pairs, with either side running fastest.
fn visit(formula: &Formula, x: &[f64], xi: &[f64], mut check: impl FnMut(f64, f64, c64)) {
    let [targets, sources] = [x, xi].map(|values| Points::line(values.iter().copied()).unwrap());
    for fastest in Side::BOTH {
        let (mut re, mut im) = (vec![0.0; x.len() * xi.len()], vec![0.0; x.len() * xi.len()]);
        formula.amplitudes(targets.coords(), sources.coords(), fastest, &mut re, &mut im);
        for (place, (re, im)) in re.into_iter().zip(im).enumerate() {
            let (row, column) = if fastest == Side::Sources {
                (place / xi.len(), place % xi.len())
            } else {
                (place % x.len(), place / x.len())
            };
            check(x[row], xi[column], c64::new(re, im));
        }
    }
}

#[test]
fn rows_have_the_values_of_the_library_on_both_sides_of_each_limit() {
    let x: Vec<f64> = (0..300)
        .map(|k| 10f64.powf(f64::from(k) / 60.0 - 2.0) * if k % 7 == 3 { -1.0 } else { 1.0 })
        .chain([0.0, 1e-310, 1e305])
        .collect();
    let xi: Vec<f64> = (0..11).map(|k| 0.7 + 0.06 * f64::from(k)).collect();
    type Exact = fn(f64, f64) -> c64;
    let cases: [(&str, Exact); 13] = [
        ("exp(-x*xi)", |x, xi| (-x * xi).exp().into()),
        ("log(x*xi)", |x, xi| (x * xi).ln().into()),
        ("atan2(x, xi - 1)", |x, xi| x.atan2(xi - 1.0).into()),
        ("atan2(x*xi, 2) + atan2(0.5, x)", |x, xi| ((x * xi).atan2(2.0) + 0.5f64.atan2(x)).into()),
        ("j0(x*xi)", |x, xi| xsf::bessel_j0(x * xi).into()),
        ("j1(x) * xi", |x, xi| (xsf::bessel_j1(x) * xi).into()),
        ("y0(x*xi)", |x, xi| xsf::bessel_y0(x * xi).into()),
        ("y1(x*xi)", |x, xi| xsf::bessel_y1(x * xi).into()),
        ("jn(7, x*xi)", |x, xi| xsf::bessel_j(7.0, x * xi).into()),
        ("hankel2(2.3, x*xi)", |x, xi| xsf::hankel_2(2.3, x * xi)),
        ("hankel1(1, k/30*x*xi)", |x, xi| xsf::hankel_1(1.0, c64::new(3.0, 0.25) / 30.0 * x * xi)),
        ("spherical_jn(3, x*xi)", |x, xi| (xsf::sph_bessel_j(3, (x * xi).abs()) * x.signum()).into()),
        ("eval_jacobi(round(min(abs(x), 900)), 1, 0.5, 3*(xi - 1))", |x, xi| {
            xsf::eval_jacobi(x.abs().min(900.0).round_ties_even() as i32, 1.0, 0.5, 3.0 * (xi - 1.0)).into()
        }),
    ];
    for (text, exact) in cases {
        visit(&by_values(text), &x, &xi, |x, xi, found| {
            let exact = exact(x, xi);
            // The library's own waves have no digits left at the largest argument.
            let agrees = if exact.is_finite() {
                (found - exact).norm() <= 2e-12 * (exact.norm() + 0.01)
            } else {
                !found.is_finite()
            };
            assert!(
                agrees || x == 1e305 && text.contains("hankel"),
                "{text} at {x}, {xi}: {found} for {exact}"
            );
        });
    }
}

#[test]
fn a_jump_sees_the_last_bit_of_the_library() {
    let powers: Vec<f64> = (1..900).map(|k| 1.5f64.powi(k)).collect();
    visit(&by_values("floor(log(x*xi)/log(1.5))"), &powers, &[1.0; 8], |x, _, found| {
        assert_eq!(found.re, (x.ln() / 1.5f64.ln()).floor())
    });
}

#[test]
fn complex_constants() {
    let at = |formula: &Formula| formula.amplitude(&[2.0], &[1.0]);
    let formula = by_values("k*x + k.imag");
    assert_eq!(at(&formula), c64::new(6.25, 0.5));
    assert_eq!(at(&formula.with_constants(&[("k", 1.0)]).unwrap()), c64::new(2.0, 0.0));
    assert_eq!(formula.derivative("k.imag").unwrap().amplitude(&[2.0], &[1.0]), c64::new(1.0, 2.0));
    let real = Formula::new("k.real*x*xi", Some("k*x"), &[("k", 3.0)]).unwrap();
    assert_eq!(at(&real.with_constants(&[("k.imag", -1.0), ("k", 4.0)]).unwrap()), c64::new(8.0, -2.0));
    let with_phase = by_values("exp(i*k*x*xi)").with_phase_taken_out().unwrap();
    assert!(
        (at(&with_phase) - (-0.5f64).exp()).norm() < 1e-15
            && (with_phase.phase(&[2.0], &[1.0]) * std::f64::consts::TAU - 6.0).abs() < 1e-14
    );

    let refusal = |phase: &str, constants: &[(&str, f64)]| {
        Formula::new(phase, None, constants).unwrap_err().to_string()
    };
    assert!(refusal("k*x", &[("k", 1.0), ("k.imag", 1.0)]).contains("write `k.real`"));
    assert!(refusal("x", &[("k.imag", 1.0)]).contains("a name is a letter"));
    assert!(refusal("eval_jacobi(3, -1, 0, x)", &[]).contains("constants greater than −1"));
    assert!(refusal("eval_jacobi(3, xi, 0, x)", &[]).contains("constants greater than −1"));
    let table = Table::linear(vec![vec![0.0, 4.0]], vec![0.0, 8.0]).unwrap();
    assert_eq!(
        at(&Formula::by_values("eval_legendre(x)", &[], &[("eval_legendre", table)]).unwrap()),
        c64::from(4.0)
    );
}

#[test]
fn travelling_waves_add_up_to_the_kernel_and_their_amplitudes_do_not_oscillate() {
    for (text, count) in [
        ("hankel1(0, k*hypot(x, xi))", 1),
        ("where(x > 0, x*hankel2(1, x + xi) - 2i*hankel2(0, x + xi), 3)", 1),
        ("j0(x + xi)/(1 + x) - y1(x + xi)", 2),
        ("jn(2.5, x + xi) + hankel1(1, x + xi)", 2),
        ("-spherical_jn(2, x + xi)", 2),
    ] {
        let (formula, waves) = (by_values(text), by_values(text).as_travelling_waves().unwrap());
        assert_eq!(waves.len(), count, "{text}");
        for x in [-0.05, 0.3, 2.0, 40.0] {
            let sum: c64 = waves
                .iter()
                .map(|wave| wave.amplitude(&[x], &[0.1]) * ibf_kernel::cis(wave.phase(&[x], &[0.1])))
                .sum();
            assert!((sum / formula.amplitude(&[x], &[0.1]) - 1.0).norm() < 1e-12, "{text} at {x}");
        }
        assert!(
            waves.iter().all(|wave| (wave.amplitude(&[301.0], &[1.0]) / wave.amplitude(&[300.0], &[1.0]))
                .arg()
                .abs()
                < 0.01),
            "{text}"
        );
    }
    for text in [
        "j0(x + xi)^2",
        "j0(x + xi)*j1(x + xi)",
        "j0(x + xi) + j0(x - xi)",
        "real(hankel1(0, x + xi))",
        "1/j0(x + xi)",
        "jn(x, xi)",
        "x*xi",
    ] {
        assert!(by_values(text).as_travelling_waves().is_none(), "{text}");
    }
}
