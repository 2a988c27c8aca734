//! Finds where a formula has fine detail, without sampling it.
//!
//! A formula is smooth and slow except where one of its operations is not: `max` where its arguments
//! cross, `exp` where a huge negative argument comes near zero, a quotient where its divisor nearly
//! vanishes. Each such operation is a [`Hazard`]. Bounds on every node over a *cell*, a box of targets
//! with a box of sources, tell whether a hazard can act there and whether that could reach the result.
//! Cells where it cannot are dropped, the others are narrowed and halved, and what is left is the detail.

mod cell;
mod enclosure;
mod hazard;
mod interval;
mod ranges;
mod search;

use ibf_kernel::detail::{Detail, Details};
use ibf_kernel::{Bounds, PerSide};

use crate::graph::{Expression, Node};
use cell::Cell;
use enclosure::Enclosure;
use hazard::Hazard;
pub(crate) use ranges::Ranges;
use search::Search;

/// After this many bounds on nodes, about two seconds' work, the remaining hazards are left to sampling.
/// It is enough for a sum of fifty bumps.
const MOST_BOUNDS: usize = 100_000_000;

/// The details of `expression` in `region` that can change it by more than `negligible`.
pub(crate) fn find(expression: &Expression, region: &PerSide<Bounds>, negligible: f64) -> Details {
    let whole = Cell::new(region.each_ref());
    let mut search = Search::new(expression, &whole, axes_used(expression, region), negligible);
    let mut found = Vec::new();
    for hazard in Hazard::all(expression, &whole) {
        if search.bounds_computed() > MOST_BOUNDS {
            return Details { found, complete: false };
        }
        for (hull, peaks) in search.places_of(&hazard) {
            let peaks = peaks.iter().map(|peak| peak.centre(region)).collect();
            found.extend(hull.bounds(region).map(|region| Detail { region, peaks }));
        }
    }
    // A table may have a spike anywhere.
    Details { found, complete: !expression.nodes.iter().any(|node| matches!(node, Node::Lookup(..))) }
}

/// A bound on the modulus of `expression` in `region`, wherever that is a number.
pub(crate) fn largest(expression: &Expression, region: PerSide<&Bounds>) -> f64 {
    let bounds = Enclosure::of_all(expression, &Cell::new(region));
    expression.outputs.iter().map(|&id| bounds[id].range.magnitude()).sum()
}

/// The axes of a cell that the expression reads, and along which the points are not all equal.
fn axes_used(expression: &Expression, region: &PerSide<Bounds>) -> Vec<usize> {
    let used = |node: &Node| match *node {
        Node::Coordinate { side, axis } if region[side].half_width(axis) > 0.0 => {
            Some(Cell::axis(side, axis))
        }
        _ => None,
    };
    expression.nodes.iter().filter_map(used).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The boxes `[x_low, x_high, xi_low, xi_high]` of the details of `text`, on [0, 1] × [−2000, 2000].
    fn boxes(text: &str) -> Vec<[f64; 4]> {
        let bounds = |low: f64, high: f64| Bounds::new(vec![low], vec![high]).unwrap();
        let region = PerSide { targets: bounds(0.0, 1.0), sources: bounds(-2000.0, 2000.0) };
        let details = find(&crate::Formula::new(text, None, &[]).unwrap().phase.expression, &region, 1e-9);
        assert!(details.complete);
        let corners = |Detail { region: PerSide { targets, sources }, .. }: &Detail| {
            [targets.lower()[0], targets.upper()[0], sources.lower()[0], sources.upper()[0]]
        };
        details.found.iter().map(corners).collect()
    }

    #[test]
    fn smooth_formulas_have_no_detail() {
        for text in
            ["x*xi + sin(40*x)*xi", "sqrt(1 + x^2 + (xi/2000)^2)", "exp(-x*x)*xi", "max(-1, x)/(2 + x)"]
        {
            assert_eq!(boxes(text), Vec::<[f64; 4]>::new(), "{text}");
        }
    }

    #[test]
    fn a_patch_is_boxed_closely_however_it_is_written() {
        let patches = [
            "max(0, 1 - X^2 - Y^2)^2",
            "max(0, 1 - X^2)^3 * max(0, 1 - Y^2)^3",
            "max(0, 1 - abs(X) - abs(Y))",
            "(sign(X + 1) - sign(X - 1)) * (sign(Y + 1) - sign(Y - 1))",
            "exp(-20*(X^2 + Y^2))",
            "exp(-20*(X^2 + 1.2*X*Y + Y^2))",
            "1/cosh(20*X)/cosh(20*Y)",
            "1 - tanh(10*(X^2 + Y^2))",
            "1/(1 + exp(20*(X^2 + Y^2)))",
            "10^(-9*(X^2 + Y^2))",
            "1/(1 + 1000*(X^2 + Y^2))",
            "X^2 + Y^2 < 1",
            "where(abs(X) <= 1 and not abs(Y) > 1, x, 0)",
            "where(X^2 > 1 | Y^2 >= 1, 0, xi)",
            "floor(min(1.5, X^2 + Y^2))",
        ];
        // The second place lies where cells are halved.
        for (a, b) in [(0.37, 123.0), (0.5, 0.0)] {
            for patch in patches {
                let text = patch
                    .replace('X', &format!("((x - {a})/1e-5)"))
                    .replace('Y', &format!("((xi - {b})/0.1)"));
                let found = boxes(&format!("x*xi + ({text})"));
                assert!(!found.is_empty(), "{text}");
                for [x_low, x_high, xi_low, xi_high] in found {
                    assert!(
                        a - x_low < 3e-5 && x_high - a < 3e-5 && b - xi_low < 0.3 && xi_high - b < 0.3,
                        "{text}"
                    );
                }
            }
        }
    }

    /// Its tails ring far out, so its boxes need not be close.
    #[test]
    fn the_peak_of_a_sinc_is_in_a_box() {
        let found = boxes("x*xi + sinc(100*(((x - 0.37)/1e-5)^2 + ((xi - 123)/0.1)^2))");
        let holds_peak = |&[a, b, c, d]: &[f64; 4]| (a..=b).contains(&0.37) && (c..=d).contains(&123.0);
        assert!(found.iter().any(holds_peak), "{found:?}");
    }

    #[test]
    fn a_kink_of_one_side_is_long_and_hides_no_patch() {
        let found = boxes("x*abs(xi) + max(0, 1 - ((x - 0.2)/0.001)^2 - xi^2)");
        assert!(found.len() == 2 && found[0][1] - found[0][0] > 0.99 && found[1][1] - found[1][0] < 0.003);
    }

    #[test]
    fn one_operation_can_make_several_patches() {
        let found = boxes("max(0, 1 - min(((x - 0.2)/0.001)^2 + xi^2, ((x - 0.9)/0.001)^2 + (xi - 700)^2))");
        assert_eq!(found.iter().filter(|corners| corners[1] - corners[0] < 0.003).count(), 2, "{found:?}");
    }

    #[test]
    fn what_cannot_reach_the_result_is_ignored() {
        assert!(boxes("x*xi + 1e-12*max(0, 1 - ((x - 0.2)/0.001)^2 - xi^2)").is_empty());
    }
}
