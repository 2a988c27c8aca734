//! The value of each function, from the standard library, num-complex and xsf alone.

use std::f64::consts::PI;

use ibf_kernel::c64;

use crate::operation::Operation::{self, *};
use crate::syntax::Function;
use crate::table::Table;
use crate::token::Comparison;

/// `function` of `arguments`, which `are_real` or not. It is NaN where it is not defined.
pub(super) fn value(
    function: Function,
    arguments: &[c64],
    are_real: bool,
    tables: &[(String, Table)],
) -> c64 {
    let (a, b) = (arguments[0], arguments[arguments.len() - 1]);
    let truth = |holds: bool| c64::from(f64::from(holds));
    match function {
        Function::Ordinary(operation) if are_real => of_reals(operation, a.re, b.re).into(),
        Function::Ordinary(operation) => of_complex(operation, a, b),
        Function::Compare(Comparison::Less) => truth(a.re < b.re),
        Function::Compare(Comparison::AtMost) => truth(a.re <= b.re),
        Function::Compare(Comparison::Greater) => truth(a.re > b.re),
        Function::Compare(Comparison::AtLeast) => truth(a.re >= b.re),
        Function::Compare(Comparison::Equal) => truth(a == b),
        Function::Compare(Comparison::Unequal) => truth(a != b),
        Function::Not => truth(a == c64::ZERO),
        Function::And => truth(a != c64::ZERO && b != c64::ZERO),
        Function::Or => truth(a != c64::ZERO || b != c64::ZERO),
        Function::Where => unreachable!("it is evaluated lazily"),
        Function::Real => a.re.into(),
        Function::Imag => a.im.into(),
        Function::Arg => a.arg().into(),
        Function::Conj if are_real => a,
        Function::Conj => a.conj(),
        Function::Hankel { is_first: true } => xsf::hankel_1(a.re, b),
        Function::Hankel { is_first: false } => xsf::hankel_2(a.re, b),
        Function::Legendre | Function::Jacobi if !is_degree(a.re) => f64::NAN.into(),
        Function::Legendre => xsf::eval_jacobi(a.re as i32, 0.0, 0.0, b.re).into(),
        Function::Jacobi => xsf::eval_jacobi(a.re as i32, arguments[1].re, arguments[2].re, b.re).into(),
        Function::Table(number) => {
            let place: Vec<f64> = arguments.iter().map(|argument| argument.re).collect();
            let (table, of) = (&tables[number].1, |table: &Table| table.value(&place).unwrap_or(f64::NAN));
            c64::new(of(table), table.imaginary_part().as_ref().map_or(0.0, of))
        }
    }
}

/// Whether `value` is whole, and so low that the library's recurrences end soon.
fn is_degree(value: f64) -> bool {
    (0.0..=1e6).contains(&value) && value.fract() == 0.0
}

/// Whether the value of `function` is real, given whether all its arguments are.
pub(crate) fn is_real(function: Function, are_real: bool, tables: &[(String, Table)]) -> bool {
    match function {
        Function::Table(number) => tables[number].1.imaginary_part().is_none(),
        Function::Hankel { .. } => false,
        Function::Ordinary(Abs | Hypot) => true,
        Function::Ordinary(_) | Function::Conj => are_real,
        _ => true,
    }
}

fn of_reals(operation: Operation, a: f64, b: f64) -> f64 {
    match operation {
        Add => a + b,
        Subtract => a - b,
        Multiply => a * b,
        Divide => a / b,
        Negate => -a,
        Power => a.powf(b),
        Sqrt => a.sqrt(),
        Cbrt => a.cbrt(),
        Abs => a.abs(),
        Min => a.min(b),
        Max => a.max(b),
        Sign => f64::from(a > 0.0) - f64::from(a < 0.0),
        CopySign => a.copysign(b),
        Hypot => a.hypot(b),
        Floor => a.floor(),
        Ceil => a.ceil(),
        Round => a.round_ties_even(),
        Modulo => b.signum() * (a * b.signum()).rem_euclid(b).abs(),
        Sin => a.sin(),
        Cos => a.cos(),
        Tan => a.tan(),
        Sinc if a == 0.0 => 1.0,
        Sinc => (PI * a).sin() / (PI * a),
        Asin => a.asin(),
        Acos => a.acos(),
        Atan => a.atan(),
        Atan2 => a.atan2(b),
        Sinh => a.sinh(),
        Cosh => a.cosh(),
        Tanh => a.tanh(),
        Asinh => a.asinh(),
        Acosh => a.acosh(),
        Atanh => a.atanh(),
        Exp => a.exp(),
        Expm1 => a.exp_m1(),
        Log => a.ln(),
        Log2 => a.log2(),
        Log10 => a.log10(),
        Log1p => a.ln_1p(),
        IsFinite => a.is_finite().into(),
        Erf => xsf::erf(a),
        J0 => xsf::bessel_j0(a),
        J1 => xsf::bessel_j1(a),
        Y0 => xsf::bessel_y0(a),
        Y1 => xsf::bessel_y1(a),
        Jn => xsf::bessel_j(a, b),
        SphericalJn if is_degree(a) => xsf::sph_bessel_j(a as i64, b.abs()) * b.signum().powi(a as i32),
        // Only a graph has the others.
        SphericalJn | Less | AtMost | Equal | If | Unless | Hankel1Re | Hankel1Im | Hankel2Re | Hankel2Im
        | Jacobi(_) | HankelOfComplex(_) => f64::NAN,
    }
}

fn of_complex(operation: Operation, a: c64, b: c64) -> c64 {
    match operation {
        Add => a + b,
        Subtract => a - b,
        Multiply => a * b,
        Divide => a.fdiv(b),
        Negate => -a,
        Power => (b * a.ln()).exp(),
        Sqrt => a.sqrt(),
        Abs => a.norm().into(),
        Hypot => a.norm().hypot(b.norm()).into(),
        Exp => a.exp(),
        Log => a.ln(),
        Sin => a.sin(),
        Cos => a.cos(),
        Tan => a.sin().fdiv(a.cos()),
        Sinh => a.sinh(),
        Cosh => a.cosh(),
        Tanh => a.sinh().fdiv(a.cosh()),
        _ => f64::NAN.into(),
    }
}
