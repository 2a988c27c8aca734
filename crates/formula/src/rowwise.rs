//! Operations whose vectorised form takes whole rows. The library computes what such a form leaves as NaN.

use ibf_kernel::simd::{all_finite, vectorised};
use ibf_special::{Bessel, Kind, elementary};

use crate::operation::Operation::{self, *};
use crate::special::is_count;
use crate::table::Argument;

impl Argument<'_> {
    fn at(self, row: usize, column: usize) -> f64 {
        match self {
            Self::PerColumn(values, step) => values[row * step + column],
            Self::PerRow(values, step) => values[row * step],
        }
    }
}

/// The cost of `operation` in this form, if it has one. Its first argument may be a `constant`.
pub(crate) fn cost(operation: Operation, constant: Option<f64>) -> Option<f64> {
    Some(match (operation, constant) {
        (Exp | Log, _) => 30.0,
        (Atan2, _) => 40.0,
        (J0 | J1 | Y0 | Y1, _) => 100.0,
        (Jacobi(_), _) => operation.cost(),
        // The higher the order, the more values come from the recurrence or the library.
        (_, Some(order)) => bessel(operation, order)
            .map(|_| (100.0 + 40.0 * order.abs()).min(operation.cost().max(2000.0)))?,
        _ => return None,
    })
}

/// The function that `operation` is for positive arguments, and its sign.
fn bessel(operation: Operation, order: f64) -> Option<(Bessel, f64)> {
    let (kind, order) = kind_of(operation, Some(order))?;
    Some((Bessel::new(kind, order), if operation == Hankel2Im { -1.0 } else { 1.0 }))
}

/// The kind and the order of that function, given the `first` argument if that is a constant.
pub(crate) fn kind_of(operation: Operation, first: Option<f64>) -> Option<(Kind, f64)> {
    let order = first.filter(|order| order.is_finite());
    Some(match operation {
        J0 => (Kind::J, 0.0),
        J1 => (Kind::J, 1.0),
        Y0 => (Kind::Y, 0.0),
        Y1 => (Kind::Y, 1.0),
        Jn | Hankel1Re | Hankel2Re => (Kind::J, order?),
        Hankel1Im | Hankel2Im => (Kind::Y, order?),
        SphericalJn => (Kind::Spherical, order.filter(|&order| is_count(order))?),
        _ => return None,
    })
}

/// Writes so many `rows` of this `width` to `out`, where they start a `stride` apart.
#[expect(
    clippy::redundant_closure,
    reason = "only a closure can be marked to be inlined into the vectorised loop"
)]
pub(crate) fn run(
    operation: Operation,
    [a, b]: [Argument<'_>; 2],
    [rows, width]: [usize; 2],
    (out, stride): (&mut [f64], usize),
) {
    if let Jacobi(parameters) = operation {
        let polynomials = parameters.polynomials();
        let down = |operand: Argument<'_>| (0..rows).map(|row| operand.at(row, 0)).collect::<Vec<_>>();
        match (a, b) {
            (Argument::PerColumn(n, 0), Argument::PerRow(..)) => {
                polynomials.for_all_pairs(&n[..width], &down(b), &mut |column, row, value| {
                    out[row * stride + column] = value
                })
            }
            (Argument::PerRow(..), Argument::PerColumn(x, 0)) => {
                polynomials.for_all_pairs(&down(a), &x[..width], &mut |row, column, value| {
                    out[row * stride + column] = value
                })
            }
            _ => (0..rows * width).map(|place| (place / width, place % width)).for_each(|(row, column)| {
                polynomials.for_all_pairs(&[a.at(row, column)], &[b.at(row, column)], &mut |_, _, value| {
                    out[row * stride + column] = value
                });
            }),
        }
        return;
    }
    let (mut first, mut second) = (Vec::new(), Vec::new());
    let (a, b) = (
        together(a, [rows, width], &mut first, operation == Atan2),
        together(b, [rows, width], &mut second, true),
    );
    let mut fill = |first_row: usize, len: usize| {
        let (arguments, values) = (&b[first_row * width..][..len], &mut out[first_row * stride..][..len]);
        let firsts = &a[(first_row * width).min(a.len() - 1)..];
        match operation {
            Exp => each(
                arguments,
                arguments,
                values,
                #[inline(always)]
                |x, _| elementary::exp(x),
            ),
            Log => each(
                arguments,
                arguments,
                values,
                #[inline(always)]
                |x, _| elementary::log(x),
            ),
            Atan2 => each(
                firsts,
                arguments,
                values,
                #[inline(always)]
                |y, x| elementary::atan2(y, x),
            ),
            _ => match bessel(operation, a[0]) {
                Some((function, sign)) => {
                    function.fill_where_quick(arguments, values);
                    values.iter_mut().filter(|_| sign < 0.0).for_each(|value| *value = -*value);
                }
                None => values.fill(f64::NAN),
            },
        }
        if !all_finite(values) {
            for (place, value) in values.iter_mut().enumerate().filter(|(_, value)| !value.is_finite()) {
                *value = operation.apply(firsts[place.min(firsts.len() - 1)], arguments[place]);
            }
        }
    };
    if stride == width { fill(0, rows * width) } else { (0..rows).for_each(|row| fill(row, width)) }
}

/// The rows of `operand`, one after another. Unless they are `needed`, a constant stays one value.
fn together<'a>(
    operand: Argument<'a>,
    [rows, width]: [usize; 2],
    room: &'a mut Vec<f64>,
    needed: bool,
) -> &'a [f64] {
    match operand {
        Argument::PerColumn(values, step) if step == width || rows == 1 => &values[..rows * width],
        Argument::PerRow(values, 0) if !needed => &values[..1],
        _ => {
            (0..rows).for_each(|row| room.extend((0..width).map(|column| operand.at(row, column))));
            room
        }
    }
}

#[inline(always)]
fn each(a: &[f64], b: &[f64], values: &mut [f64], function: impl Fn(f64, f64) -> f64) {
    vectorised(
        #[inline(always)]
        || {
            for (value, (&a, &b)) in values.iter_mut().zip(a.iter().zip(b)) {
                *value = function(a, b);
            }
        },
    );
}
