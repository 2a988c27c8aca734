//! Values on branch cuts and at the ends of the range, as NumPy 2.4 gives them.

use ibf_formula::{Formula, Kernel, c64};

/// A formula, `x`, and the real and imaginary part of its value.
#[allow(clippy::approx_constant)]
const CASES: &[(&str, f64, f64, f64)] = &[
    ("sqrt(4 + (i*x)^2)", -5.0, 0.0, 4.58257569495584),
    ("sqrt(4 + (i*x)^2)", -2.0, 0.0, 0.0),
    ("sqrt(4 + (i*x)^2)", 1.0, 1.7320508075688772, 0.0),
    ("sqrt(4 + (i*x)^2)", 5.0, 0.0, 4.58257569495584),
    ("sqrt((i*x)^6)", -2.0, 0.0, 8.0),
    ("sqrt((i*x)^6)", 2.0, 0.0, 8.0),
    ("sqrt((i*x)^-2)", -2.0, 0.0, -0.5),
    ("sqrt((i*x)^-2)", 2.0, 0.0, -0.5),
    ("sqrt(conj(x + 0i)^-1)", -4.0, 0.0, 0.5),
    ("sqrt(1 / conj(x + 0i))", -4.0, 0.0, -0.5),
    ("log((x + 0i)^3)", -2.0, 2.0794415416798357, 3.141592653589793),
    ("sqrt(-(x + 0i))", 4.0, 0.0, -2.0),
    ("sqrt(conj(x + 0i))", -4.0, 0.0, -2.0),
    ("sqrt(x - 0i)", -4.0, 0.0, 2.0),
    ("arg(i*x*i)", -3.0, -0.0, 0.0),
    ("arg(i*x*i)", 3.0, 3.141592653589793, 0.0),
    ("sqrt(-(x + 0i) / -2)", -8.0, 0.0, -2.0),
    ("sqrt(x + x*i)", 0.0, 0.0, 0.0),
    ("sqrt(x + x*i)", 1e308, 1.09868411346781e154, 4.5508986056222734e153),
    ("sqrt(x + x*i)", -1e-300, 4.5508986056222734e-151, -1.09868411346781e-150),
    ("sqrt(x + 1e-20i)", -4.0, 2.5e-21, 2.0),
    ("abs(x + x*i)", 1e200, 1.414213562373095e200, 0.0),
    ("abs(x + x*i)", 1e-200, 1.414213562373095e-200, 0.0),
    ("log(x + x*i)", 1e200, 460.8635921890891, 0.7853981633974483),
    ("hypot(x, x)", 1e200, 1.414213562373095e200, 0.0),
    ("(x + i) / (x - x*i)", 1e200, 0.5, 0.5),
    ("(x + i) / (x - x*i)", 1e-200, -5e199, 5e199),
    ("1 / (1 + exp(x + 0i))", 800.0, 0.0, 0.0),
    ("tanh(x + i)", 400.0, 1.0, 0.0),
    ("tanh(x + i)", -800.0, -1.0, 0.0),
    ("tan(1 + i*x)", 400.0, 0.0, 1.0),
    ("tan(1 + i*x)", -800.0, 0.0, -1.0),
    ("tan(x + 0i)", 1.5707963267948966, 1.633123935319537e16, 0.0),
    ("(i*x)^0", 0.0, 1.0, 0.0),
    ("(i*x)^(2 + i)", 0.0, 0.0, 0.0),
    ("(i*x)^(2 + i)", -3.0, -19.69164973923366, -38.55690643454762),
    ("(x + 0i)^1.5", -4.0, -1.4695761589768234e-15, -7.999999999999998),
    ("(x + 0i)^1.5", 0.0, 0.0, 0.0),
    ("asin(sin(x))", 1.5707963, 1.5707963009853283, 0.0),
    ("asin(sin(x))", 1.57079632, 1.5707963267948966, 0.0),
    ("asin(sin(x))", -1.5707964, -1.5707962537944136, 0.0),
    ("acos(cos(x))", 3.14159265, 3.141592653589793, 0.0),
    ("sign(sin(pi*x))", 1.0, 1.0, 0.0),
    ("sign(sin(pi*x))", 2.0, -1.0, 0.0),
    ("atan2(mod(x, 2), -1)", -4.0, 3.141592653589793, 0.0),
];

#[test]
fn formulas_give_the_values_of_numpy() {
    for &(text, x, re, im) in CASES {
        // Once per point, and once per pair, where other passes run.
        for text in [text.to_owned(), text.replace("exp", "EXP").replace('x', "(x*xi)").replace("EXP", "exp")]
        {
            let value = Formula::new("0", Some(&text), &[]).unwrap().amplitude(&[x], &[1.0]);
            let exact = c64::new(re, im);
            assert!(
                (value - exact).norm() <= 1e-14 * exact.norm(),
                "{text} at {x:e} is {value}, not {exact}"
            );
        }
    }
}
