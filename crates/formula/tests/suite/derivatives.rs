//! Derivatives against differences of the kernel itself.

use ibf_formula::{Formula, Kernel, Table, c64};

const STEP: f64 = 1e-4;

fn tables() -> Vec<(&'static str, Table)> {
    let axes =
        vec![vec![-1.0, 0.0, 0.5, 0.9, 2.0, 3.0], vec![-1.0, 1.0, 3.0], vec![-1.0, 0.2, 1.1, 2.0, 3.0]];
    let values: Vec<f64> = (0..90).map(|k| f64::from(k * k).sin()).collect();
    vec![
        ("T", Table::cubic(axes.clone(), values.clone()).unwrap()),
        ("L", Table::linear(axes, values).unwrap()),
    ]
}

fn value(kernel: &impl Kernel, x: f64, xi: f64) -> c64 {
    kernel.amplitude(&[x], &[xi]) * c64::cis(std::f64::consts::TAU * kernel.phase(&[x], &[xi]))
}

/// Compares the derivatives by `x`, `xi` and `c` at one place.
fn compare(phase: &str, amplitude: Option<&str>, place: [f64; 3]) {
    let formula = |c| Formula::with_tables(phase, amplitude, &[("c", c)], &tables()).unwrap();
    for (number, name) in ["x0", "xi", "c"].into_iter().enumerate() {
        let moved = |steps: f64| {
            let mut place = place;
            place[number] += steps * STEP;
            value(&formula(place[2]), place[0], place[1])
        };
        let expected = (8.0 * (moved(1.0) - moved(-1.0)) - (moved(2.0) - moved(-2.0))) / (12.0 * STEP);
        let found = value(&formula(place[2]).derivative(name).unwrap(), place[0], place[1]);
        assert!(
            (found - expected).norm() < 1e-8 * (1.0 + expected.norm()),
            "{phase}, {amplitude:?} by {name}: {found}, not {expected}"
        );
    }
}

#[test]
fn every_real_function() {
    let functions = "sinc sqrt cbrt abs sign floor ceil round exp expm1 log log2 log10 log1p sin cos tan asin acos atan \
                     sinh cosh tanh asinh atanh erf j0 j1 y0 y1";
    let of_two = "min max atan2 hypot pow mod copysign";
    let others = [
        "acosh(1 + x*xi*c)",
        "x/xi - c/x + (x - xi)^3 + (c*x)^-2.5 + c*0.9",
        "sinc(c*(x - 0.69)*xi)",
        "jn(0, x*xi*c) + jn(1, x*xi*c) + jn(3.5, 9*x*xi*c)",
        "spherical_jn(0, x*xi*c) + spherical_jn(4, -19*x*xi*c)",
        "eval_legendre(0, x*c) + eval_legendre(9, x*xi*c) + eval_jacobi(3, -0.5, 1.5, xi - x*c)",
        "where(x > xi, c*x*xi, sqrt(-1)) + clip(x, c, 2) + (x < c)*xi",
        "T(x, c, xi) + T(xi*x, x, c) + T(c, c, 1)",
        "L(x, c, xi) * (L(x, x, xi) > -9)",
    ];
    let of_one = functions.split(' ').map(|name| format!("{name}(x*xi*c)"));
    let of_two = of_two.split(' ').flat_map(|name| [format!("{name}(x*c, -xi)"), format!("{name}(xi, x*c)")]);
    for text in of_one.chain(of_two).chain(others.map(String::from)) {
        compare(&text, None, [0.7, 0.4, 0.9]);
        compare("x*xi", Some(&text), [0.7, 0.4, 0.9]);
    }
}

#[test]
fn every_complex_function_also_on_the_axes() {
    for name in "sqrt abs exp log sin cos tan sinh cosh tanh real imag conj arg 1/ 2^ (1+2i)^".split(' ') {
        for (argument, c) in
            [("x*xi + c*i", 0.9), ("x*xi + c*i", 0.0), ("x*xi*i + c", 0.0), ("x*xi*i + c", 0.28)]
        {
            compare("c*x", Some(&format!("{name}({argument})")), [0.7, 0.4, c]);
        }
    }
    for order in ["0", "1", "2.5"] {
        compare("0", Some(&format!("hankel1({order}, c*x) * hankel2({order}, xi)")), [0.7, 0.4, 0.9]);
        compare(
            "0",
            Some(&format!("hankel1({order}, (c + 0.2i)*x) * hankel2({order}, 30 + xi + c*i)")),
            [0.7, 0.4, 0.9],
        );
    }
}

#[test]
fn tips_and_masks_have_the_slope_zero() {
    let by = |phase, amplitude, name| {
        Formula::new(phase, amplitude, &[("c", 2.0)])
            .unwrap()
            .derivative(name)
            .unwrap()
            .amplitude(&[1.0], &[0.0, 0.0])
    };
    for name in ["x", "xi0", "c"] {
        assert_eq!(
            by("c*x*hypot(xi0, xi1) + sqrt((c*x*xi0)^2) + abs(xi0) + (c*x*xi0)^1.5", None, name),
            c64::ZERO
        );
        assert_eq!(by("c*sqrt(xi0 - x)", Some("xi0 > x"), name), c64::ZERO);
    }
    assert_eq!(by("0", Some("j1(xi0) + max(xi0, 0)"), "xi0"), c64::ONE);
}

#[test]
fn refusals() {
    let formula = Formula::new("jn(c, x)", None, &[("c", 2.0)]).unwrap();
    for (name, words) in [("c", "order of a Bessel"), ("k", "the variable is"), ("x9", "the variable is")] {
        assert!(formula.derivative(name).unwrap_err().to_string().contains(words));
    }
    assert!(formula.derivative("xi2").unwrap().check_dims(1, 2).is_err());
}

#[test]
fn slopes_are_finite_where_a_part_overflows_or_is_masked() {
    let slope = |text: &str, x: f64| {
        Formula::by_values(text, &[], &[]).unwrap().derivative("x").unwrap().amplitude(&[x], &[0.0])
    };
    let steps = [
        "1/(1+E)",
        "exp(i*x)/(1+2*E)",
        "1/sqrt(1+E)",
        "(1+E)^-0.3",
        "exp(-E)",
        "tanh(E)",
        "atan(E)",
        "1/cosh(800*x)^2",
    ];
    for text in steps.map(|text| text.replace('E', "exp(800*(x-xi))")) {
        // The exponential overflows from 0.887 on, and its slope from 0.879.
        for x in [0.5, 0.87, 0.88, 0.885, 0.89, 3.0] {
            assert!(slope(&text, x).norm() < 1e-40, "{text} at {x}: {}", slope(&text, x));
        }
    }
    assert_eq!(slope("1/(1+exp(800*(x-xi)))", 0.0).re, -200.0);
    for text in [
        "(x>xi)*sqrt(max(x-xi,0))",
        "cbrt(x-xi)*(x>xi)*3/2",
        "(x-xi)*sqrt(abs(x-xi))/3",
        "(x>xi)*max(x,xi)^0.5",
    ] {
        assert_eq!((slope(text, 0.0), slope(text, 1.0).re), (c64::ZERO, 0.5), "{text}");
    }
    // These have a slope that no rule can see, and must not be given 0.
    for (text, x) in [("sqrt(x)*sqrt(2*x)", 0.0), ("cos(sqrt(x))", 0.0), ("log(1+exp(800*x))", 0.885)] {
        assert!(!slope(text, x).is_finite(), "{text}");
    }
}
