//! The operations on real numbers, defined once for folding constants and for running blocks.

use std::f64::consts::PI;

use ibf_special::elementary::{hypot, modulo, sine};

use crate::special::{HankelPart, Parameters, bessel_j, hankel_im, hankel_re, spherical_j};

/// The cost of a function from a library, unless it has its own.
const LIBRARY_COST: f64 = 200.0;

/// Something to do with the function that an operation stands for.
pub(crate) trait Visitor {
    type Output;

    fn visit(self, function: impl Fn(f64, f64) -> f64 + Copy) -> Self::Output;
}

/// Defines each operation by its name in formulas, its arity, its cost and its value.
macro_rules! operations {
    ($a:ident, $b:ident; fast { $($fast:ident $fast_name:literal $fast_arity:literal $cost:literal => $fast_value:expr,)* }
     library { $($slow:ident $slow_name:literal $slow_arity:literal $($slow_cost:literal)? => $slow_value:expr,)* }) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub(crate) enum Operation {
            $($fast,)*
            $($slow,)*
            /// Of a degree and an argument.
            Jacobi(Parameters),
            /// Of the real and the imaginary part of an argument.
            HankelOfComplex(HankelPart),
        }

        impl Operation {
            /// The function of this name, and how many arguments it takes.
            pub(crate) fn named(name: &str) -> Option<(Self, usize)> {
                match name {
                    $($fast_name => Some((Self::$fast, $fast_arity)),)*
                    $($slow_name => Some((Self::$slow, $slow_arity)),)*
                    _ => None,
                }
            }

            pub(crate) fn name(self) -> &'static str {
                match self {
                    $(Self::$fast => $fast_name,)*
                    $(Self::$slow => $slow_name,)*
                    Self::Jacobi(_) => "eval_jacobi",
                    Self::HankelOfComplex(_) => "part of hankel",
                }
            }

            /// In the unit of [`ibf_kernel::Kernel::cost`].
            pub(crate) fn cost(self) -> f64 {
                match self {
                    $(Self::$fast => $cost,)*
                    $(Self::$slow => [$($slow_cost,)? LIBRARY_COST][0],)*
                    Self::Jacobi(_) => 1500.0,
                    Self::HankelOfComplex(_) => 4000.0,
                }
            }

            /// A function of one argument ignores its second.
            #[inline(always)]
            #[allow(unused_variables)]
            pub(crate) fn visit<V: Visitor>(self, visitor: V) -> V::Output {
                let function: &dyn Fn(f64, f64) -> f64 = match self {
                    $(Self::$fast => return visitor.visit(#[inline(always)] |$a: f64, $b: f64| $fast_value),)*
                    $(Self::$slow => &|$a, $b| $slow_value,)*
                    Self::Jacobi(parameters) => &move |n, x| parameters.value(n, x),
                    Self::HankelOfComplex(part) => &move |re, im| part.value(re, im),
                };
                visitor.visit(function)
            }
        }
    };
}

operations! { a, b;
    fast {
        Add "+" 2 2.0 => a + b,
        Subtract "-" 2 2.0 => a - b,
        Multiply "*" 2 2.0 => a * b,
        Divide "/" 2 8.0 => a / b,
        Negate "negative " 1 2.0 => -a,
        Sqrt "sqrt" 1 14.0 => a.sqrt(),
        Abs "abs" 1 2.0 => a.abs(),
        // Unlike `f64::min`, these keep a NaN, so that it is reported.
        Min "min" 2 3.0 => if a < b || a.is_nan() { a } else { b },
        Max "max" 2 3.0 => if a > b || a.is_nan() { a } else { b },
        Sign "sign" 1 3.0 => if a.abs() > 0.0 { 1f64.copysign(a) } else { a.abs() },
        CopySign "copysign" 2 2.0 => a.copysign(b),
        Hypot "hypot" 2 28.0 => hypot(a, b),
        Floor "floor" 1 2.0 => a.floor(),
        Ceil "ceil" 1 2.0 => a.ceil(),
        Round "round" 1 2.0 => a.round_ties_even(),
        Sin "sin" 1 30.0 => sine(a, 0),
        Cos "cos" 1 30.0 => sine(a, 1),
        Sinc "sinc" 1 40.0 => if a == 0.0 { 1.0 } else { sine(PI * a, 0) / (PI * a) },
        Less "<" 2 2.0 => if a < b { 1.0 } else { 0.0 },
        AtMost "<=" 2 2.0 => if a <= b { 1.0 } else { 0.0 },
        Equal "==" 2 2.0 => if a == b { 1.0 } else { 0.0 },
        IsFinite "isfinite" 1 2.0 => if a.abs() < f64::INFINITY { 1.0 } else { 0.0 },
        // The two halves of `where`. Adding −0 changes no number, not even the sign of a zero.
        If "if " 2 2.0 => if a == 0.0 { -0.0 } else { b },
        Unless "unless " 2 2.0 => if a == 0.0 { b } else { -0.0 },
    }
    library {
        Tan "tan" 1 => a.tan(),
        Asin "asin" 1 => a.asin(),
        Acos "acos" 1 => a.acos(),
        Atan "atan" 1 => a.atan(),
        Sinh "sinh" 1 => a.sinh(),
        Cosh "cosh" 1 => a.cosh(),
        Tanh "tanh" 1 => a.tanh(),
        Asinh "asinh" 1 => a.asinh(),
        Acosh "acosh" 1 => a.acosh(),
        Atanh "atanh" 1 => a.atanh(),
        Exp "exp" 1 => a.exp(),
        Expm1 "expm1" 1 => a.exp_m1(),
        Log "log" 1 => a.ln(),
        Log2 "log2" 1 => a.log2(),
        Log10 "log10" 1 => a.log10(),
        Log1p "log1p" 1 => a.ln_1p(),
        Cbrt "cbrt" 1 => a.cbrt(),
        Power "pow" 2 => a.powf(b),
        Atan2 "atan2" 2 => a.atan2(b),
        Modulo "mod" 2 => modulo(a, b),
        Erf "erf" 1 => xsf::erf(a),
        J0 "j0" 1 600.0 => xsf::bessel_j0(a),
        J1 "j1" 1 600.0 => xsf::bessel_j1(a),
        Y0 "y0" 1 600.0 => xsf::bessel_y0(a),
        Y1 "y1" 1 600.0 => xsf::bessel_y1(a),
        Jn "jn" 2 6000.0 => bessel_j(a, b),
        SphericalJn "spherical_jn" 2 6000.0 => spherical_j(a, b),
        Hankel1Re "real hankel1" 2 600.0 => hankel_re(true, a, b),
        Hankel1Im "imag hankel1" 2 600.0 => hankel_im(true, a, b),
        Hankel2Re "real hankel2" 2 600.0 => hankel_re(false, a, b),
        Hankel2Im "imag hankel2" 2 600.0 => hankel_im(false, a, b),
    }
}

impl Operation {
    /// Whether its value jumps, so that it can show the last bit of an argument.
    pub(crate) fn jumps(self) -> bool {
        use Operation::*;
        matches!(
            self,
            Floor | Ceil | Round | IsFinite | Sign | CopySign | Modulo | Atan2 | Less | AtMost | Equal
        )
    }

    pub(crate) fn apply(self, a: f64, b: f64) -> f64 {
        struct Once(f64, f64);
        impl Visitor for Once {
            type Output = f64;

            fn visit(self, function: impl Fn(f64, f64) -> f64 + Copy) -> f64 {
                function(self.0, self.1)
            }
        }
        self.visit(Once(a, b))
    }
}
