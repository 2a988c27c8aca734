//! Formulas against a plain evaluator, and their errors.

use ibf_formula::{Formula, MAX_LENGTH, MAX_NESTING};
use ibf_kernel::{Kernel, Points, Side, c64};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

#[derive(Clone, Debug)]
enum Expression {
    Number(f64),
    Coordinate(usize),
    One(usize, Box<Expression>),
    Two(usize, Box<[Expression; 2]>),
}

/// Each operation as text, and as arithmetic. All are smooth enough that rounding stays small.
type Unary = (&'static str, fn(f64) -> f64);
const ONE: [Unary; 10] = [
    ("(-A)", |a| -a),
    ("sin(A)", f64::sin),
    ("cos(A)", f64::cos),
    ("abs(A)", f64::abs),
    ("arctan(A)", f64::atan),
    ("sqrt(1 + A^2)", |a| (1.0 + a * a).sqrt()),
    ("exp(-A**2)", |a| (-a * a).exp()),
    ("(2 + tanh(A))^-1.5", |a| (2.0 + a.tanh()).powf(-1.5)),
    ("log(2 + sin(A))", |a| (2.0 + a.sin()).ln()),
    ("(sin(A)^3 / 3)", |a| a.sin().powi(3) / 3.0),
];
type Binary = (&'static str, fn(f64, f64) -> f64);
const TWO: [Binary; 8] = [
    ("(A + B)", |a, b| a + b),
    ("(A - B - A)", |_, b| -b),
    ("(A * B)", |a, b| a * b),
    ("(A / (2 + cos(B)))", |a, b| a / (2.0 + b.cos())),
    ("min(A, B)", f64::min),
    ("max(A, B, 0.1)", |a, b| a.max(b).max(0.1)),
    ("hypot(A, B)", f64::hypot),
    ("(2 + sin(A))^cos(B)", |a, b| (2.0 + a.sin()).powf(b.cos())),
];

impl Expression {
    fn text(&self) -> String {
        match self {
            Self::Number(value) => format!("({value:e})"),
            Self::Coordinate(index) => ["x0", "x1", "xi0", "xi1", "xi2"][*index].into(),
            Self::One(index, a) => format!("({})", ONE[*index].0.replace('A', &a.text())),
            Self::Two(index, both) => {
                format!("({})", TWO[*index].0.replace('A', &both[0].text()).replace('B', &both[1].text()))
            }
        }
    }

    fn value(&self, point: &[f64]) -> f64 {
        match self {
            Self::Number(value) => *value,
            Self::Coordinate(index) => point[*index],
            Self::One(index, a) => ONE[*index].1(a.value(point)),
            Self::Two(index, both) => TWO[*index].1(both[0].value(point), both[1].value(point)),
        }
    }
}

fn expressions() -> impl Strategy<Value = Expression> {
    let leaf = prop_oneof![1 => (-2.0..2.0).prop_map(Expression::Number), 4 => (0..5usize).prop_map(Expression::Coordinate)];
    leaf.prop_recursive(5, 40, 2, |inner| {
        prop_oneof![
            1 => (0..ONE.len(), inner.clone()).prop_map(|(index, a)| Expression::One(index, a.into())),
            2 => (0..TWO.len(), inner.clone(), inner).prop_map(|(index, a, b)| Expression::Two(index, [a, b].into())),
        ]
    })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(9), failure_persistence: None, cases: 400, ..Default::default() })]

    #[test]
    fn tiles_agree_with_a_plain_evaluator(expression in expressions(), few in 1..12usize, many in 1..600usize, layout in 0..4) {
        let (m, n) = if layout % 2 == 0 { (few, many) } else { (many, few) };
        let points = |count, dim| Points::new(dim, &(0..count * dim).map(|k| 2.0 * ((k * dim) as f64).sin()).collect::<Vec<_>>()).unwrap();
        let (x, xi, mut out) = (points(m, 2), points(n, 3), vec![f64::NAN; m * n]);
        let fastest = if layout < 2 { Side::Sources } else { Side::Targets };
        Formula::new(&expression.text(), None, &[]).unwrap().phases(x.coords(), xi.coords(), fastest, &mut out);
        for (i, j) in (0..m).flat_map(|i| (0..n).map(move |j| (i, j))) {
            let exact = expression.value(&[x.point(i), xi.point(j)].concat());
            let value = out[if layout < 2 { i * n + j } else { j * m + i }];
            prop_assert!((value - exact).abs() < 1e-11 * (1.0 + exact.abs()));
        }
    }

    #[test]
    fn mutated_text_never_panics(expression in expressions(), edits in prop::collection::vec((any::<prop::sample::Index>(), "[-+*/^(),.0-9eijx ξ−\\x00]{0,2}"), 1..4)) {
        let mut chars: Vec<char> = expression.text().chars().collect();
        for (place, text) in edits {
            let place = place.index(chars.len() + 1);
            chars.splice(place..chars.len().min(place + 1), text.chars());
        }
        match Formula::new("0", Some(&chars.iter().collect::<String>()), &[]) {
            Ok(formula) => _ = formula.amplitude(&[0.5; 8], &[0.25; 8]),
            Err(error) => prop_assert!((1..=chars.len() + 1).contains(&error.column()) && error.to_string().ends_with('^')),
        }
    }
}

#[test]
fn fused_passes_round_like_single_operations() {
    type Plain = fn(&[f64], &[f64]) -> f64;
    let terms: [(&str, Plain); 8] = [
        ("x0", |x, _| x[0]),
        ("xi1", |_, xi| xi[1]),
        ("3", |_, _| 3.0),
        ("(x0*xi0)", |x, xi| x[0] * xi[0]),
        ("(x1-xi0)^2", |x, xi| (x[1] - xi[0]).powi(2)),
        ("(x1*xi1)^2", |x, xi| (x[1] * xi[1]).powi(2)),
        ("(abs(x0-xi1)*max(x1,xi0))", |x, xi| (x[0] - xi[1]).abs() * x[1].max(xi[0])),
        ("((xi1-x0)*xi0)", |x, xi| (xi[1] - x[0]) * xi[0]),
    ];
    type Join = fn(f64, f64) -> f64;
    let joins: [(&str, Join); 4] = [
        ("A+B", |a, b| a + b),
        ("A-B", |a, b| a - b),
        ("sqrt(A+B)", |a, b| (a + b).sqrt()),
        ("(A+B)*A", |a, b| (a + b) * a),
    ];
    let points = |count: u32| {
        Points::new(2, &(0..2 * count).map(|k| f64::from(k + count).sin()).collect::<Vec<_>>()).unwrap()
    };
    // One side fills whole registers, and the other does not.
    let (x, xi, mut out) = (points(24), points(45), [0.0; 24 * 45]);
    for ((a, b), join) in terms
        .iter()
        .flat_map(|a| terms.iter().map(move |b| (a, b)))
        .flat_map(|pair| joins.map(|join| (pair, join)))
    {
        let text = join.0.replace('A', a.0).replace('B', b.0);
        for (fastest, steps) in [(Side::Sources, (45, 1)), (Side::Targets, (1, 24))] {
            Formula::new(&text, None, &[]).unwrap().phases(x.coords(), xi.coords(), fastest, &mut out);
            for (i, j) in (0..24).flat_map(|i| (0..45).map(move |j| (i, j))) {
                let (exact, value) = (
                    join.1(a.1(&x.point(i), &xi.point(j)), b.1(&x.point(i), &xi.point(j))),
                    out[i * steps.0 + j * steps.1],
                );
                assert!(value == exact || (value.is_nan() && exact.is_nan()), "{text}");
            }
        }
    }
}

#[test]
fn long_sums_of_products_keep_every_term() {
    let (x, xi) = ([0.3, -1.1, 0.7, 1.9, -0.2, 1.3], [0.5, 0.9, -1.7, 0.1, 2.3, 0.25]);
    let diagonal = (1..=6).map(|count| (0..count).map(|axis| (axis, axis)).collect());
    let mixed =
        (1..=20).map(|count| (0..count).map(|term| (term * term % 5, (term + term / 6) % 6)).collect());
    for pairs in diagonal.chain(mixed).chain([vec![(1, 0), (2, 2), (0, 2), (1, 2), (0, 2)]]) {
        let text = pairs.iter().map(|(a, b)| format!("x{a}*xi{b}")).collect::<Vec<_>>().join(" + ");
        let exact: f64 = pairs.iter().map(|&(a, b)| x[a] * xi[b]).sum();
        assert_eq!(Formula::new(&text, None, &[]).unwrap().phase(&x, &xi), exact, "{text}");
    }
}

#[test]
fn sums_of_products_are_expanded() {
    let (x, xi) = ([0.3, 1.7], [-2.5, 0.9]);
    let expanded = |text: &str| {
        let formula = Formula::new(text, None, &[]).unwrap();
        let terms = formula.phase_expansion(2)?;
        let [p, q] = [(Side::Targets, x), (Side::Sources, xi)].map(|(side, point)| {
            let mut factors = vec![[f64::NAN; 8]; terms.factors()];
            formula.phase_factors(side, Points::from_rows(&[point]).unwrap().coords(), &mut factors);
            assert!(factors.iter().all(|copies| *copies == [copies[0]; 8]), "{text}");
            factors
        });
        let products: Vec<f64> = p.iter().zip(q).map(|(p, q)| p[0] * q[0]).collect();
        let (outer, rest) = products.split_at(terms.outer);
        let (scale, inner) = rest.split_at(terms.scaled.into());
        let phase =
            outer.iter().sum::<f64>() + scale.iter().product::<f64>() * inner.iter().sum::<f64>().sqrt();
        assert!((phase - formula.phase(&x, &xi)).abs() < 1e-13, "{text}");
        Some((terms.outer, terms.scaled, terms.inner))
    };
    assert_eq!(expanded("-(x0*xi0 - sin(x1)*abs(xi1))/3 + x0"), Some((3, false, 0)));
    assert_eq!(expanded("x0*xi0 + sqrt((x0*xi0)^2 + (cos(x1)*xi1)^2)"), Some((1, false, 2)));
    assert_eq!(expanded("x1*xi1 - 2*xi0*sqrt(x0^2 + (x1*xi1)^2)"), Some((1, true, 2)));
    // Two roots, a function of both sides, and differences whose digits would be lost.
    for text in ["sqrt(x0*xi1) + sqrt(x1*xi1)", "sin(x0*xi0)", "xi1*(x0 - xi0)", "sqrt((x0 - xi0)^2 + x1)"] {
        assert_eq!(expanded(text), None, "{text}");
    }
}

#[test]
fn precedence_and_functions() {
    let cases = [
        ("-x^2", -9.0),
        ("2^x^2", 512.0),
        ("2**-1", 0.5),
        ("12/x/2", 2.0),
        ("1-x-xi", 0.0),
        ("--x", 3.0),
        ("x^0", 1.0),
        ("floor(x*(xi+51)/147)", 1.0),
        ("sign((x+46)/(xi+51) - 1)", 0.0),
        ("ln(exp(x)) + arctan(0)", 3.0),
        ("mod(xi, x)", 1.0),
        ("sign(xi)*floor(2.5)*ceil(x/2)", -4.0),
        ("round(x/2)", 2.0),
        ("c*.5e1", 35.0),
        ("atan2(0*x, xi)/pi", 1.0),
        ("log10(1e3^x)", 9.0),
        ("cbrt(x^3) − 1", 2.0),
    ];
    for (text, value) in cases {
        assert!(
            (Formula::new(text, None, &[("c", 7.0)]).unwrap().phase(&[3.0], &[-2.0]) - value).abs() < 1e-14,
            "{text}"
        );
    }
    assert!(Formula::new("min(sqrt(xi), 1)", None, &[]).unwrap().phase(&[0.0], &[-1.0]).is_nan());
}

#[test]
fn complex_amplitudes() {
    let (z, w) = (c64::new(0.7, -1.2), c64::new(-1.2, 2.0));
    let cases = [
        ("Z*W - i", z * w - c64::I),
        ("Z/W", z / w),
        ("3/W", 3.0 / w),
        ("Z^W", z.powc(w)),
        ("W^3", w.powi(3)),
        ("2^Z", z.expf(2.0)),
        ("sqrt(W)", w.sqrt()),
        ("exp(Z)", z.exp()),
        ("log(W)", w.ln()),
        ("sin(Z)", z.sin()),
        ("cos(Z)", z.cos()),
        ("tan(Z)", z.tan()),
        ("sinh(Z)", z.sinh()),
        ("tanh(Z)", z.tanh()),
        ("-conj(Z)", -z.conj()),
        ("abs(Z) + i*arg(W)", c64::new(z.norm(), w.arg())),
        ("real(Z)*imag(W)", c64::new(1.4, 0.0)),
        ("exp(i*x)", c64::cis(0.7)),
        ("sqrt(-1 + 0i)", c64::I),
    ];
    for (text, value) in cases {
        let formula =
            Formula::new("0", Some(&text.replace('Z', "(x + i*xi)").replace('W', "(xi + 2j)")), &[]).unwrap();
        assert!((formula.amplitude(&[0.7], &[-1.2]) - value).norm() < 1e-13, "{text}");
    }
}

#[test]
fn errors_point_at_their_column() {
    let cases = [
        ("x0 * y", 6, "`y` is unknown"),
        ("2x", 2, "an operator"),
        ("sin(x", 6, "to close"),
        ("x)", 2, "closes no"),
        ("", 1, "a number"),
        ("x * ", 5, "a number"),
        ("x[0]", 2, "`x0`"),
        ("2*i*x", 3, "phase is real"),
        ("hypot(x)", 1, "two arguments"),
        ("sine(x)", 1, "no function"),
        ("x9", 1, "at most 8"),
        ("np.sin(x)", 3, "without its module"),
        ("1.2.3", 1, "not a finite"),
        ("1e999", 1, "not a finite"),
    ];
    for (text, column, words) in cases {
        let error = Formula::new(text, None, &[]).unwrap_err();
        assert!(error.column() == column && error.to_string().contains(words), "{text}: {error}");
    }
    assert!(Formula::new("0", Some("floor(i*x)"), &[]).is_err());
    for constants in [&[("x1", 1.0)][..], &[("2a", 1.0)], &[("a", f64::NAN)], &[("a", 1.0), ("a", 2.0)]] {
        assert!(Formula::new("0", None, constants).is_err());
    }
    let formula = Formula::new("x * xi1", None, &[]).unwrap();
    assert!(
        formula.check_dims(1, 2).is_ok()
            && formula.check_dims(2, 2).is_err()
            && formula.check_dims(1, 1).is_err()
    );
}

#[test]
fn the_limits_are_usable_and_enforced() {
    let nested = |depth| Formula::new(&format!("{}x{}", "(".repeat(depth), ")".repeat(depth)), None, &[]);
    assert!(nested(MAX_NESTING).is_ok() && nested(MAX_NESTING + 1).is_err() && nested(30_000).is_err());
    let long = |terms| Formula::new(&vec!["x"; terms].join("+"), None, &[]);
    assert_eq!(long(MAX_LENGTH / 2).unwrap().phase(&[1.0], &[0.0]), (MAX_LENGTH / 2) as f64);
    assert!(long(MAX_LENGTH).is_err());
}
