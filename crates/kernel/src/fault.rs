//! Where an operator that failed its check is wrong.

use faer::{Mat, c64};
use ibf_trees::{Bounds, Points};

use crate::detail::{Detail, is_patch};
use crate::{Direct, Direction, Error, Operator, PerSide, Problem, Side};

/// Entries with at least this share of the largest error outline a patch that the operator missed.
const OUTSTANDING: f64 = 1e-3;
/// That outline is widened by this factor, to take in the rim where the patch fades.
const WIDENING: f64 = 2.0;

/// A place with a large error.
#[derive(Debug)]
pub struct Fault {
    /// The row and the column of an entry with a large error.
    pub worst: PerSide<u32>,
    /// The place around that entry, if large errors are confined to a small one.
    pub patch: Option<Detail>,
}

impl Fault {
    /// Compares row `target` of `operator` with the truth, and then the worst column in that row.
    pub fn find(problem: &Problem, operator: &dyn Operator, target: usize) -> Result<Self, Error> {
        let row = errors_through(problem, operator, Side::Targets, target)?;
        let source = largest(&row);
        let column = errors_through(problem, operator, Side::Sources, source)?;
        let region = outline(problem.targets(), &column)
            .zip(outline(problem.sources(), &row))
            .map(|(targets, sources)| PerSide { targets, sources })
            .filter(|region| is_patch(problem, region));
        let peak = PerSide {
            targets: problem.targets().point(largest(&column)),
            sources: problem.sources().point(source),
        };
        Ok(Self {
            worst: PerSide { targets: target as u32, sources: source as u32 },
            patch: region.map(|region| Detail { region, peaks: vec![peak] }),
        })
    }

    /// The indices of the `errors` that stand out, if the `largest` of all is this.
    pub fn outstanding(errors: &[f64], largest: f64) -> Vec<u32> {
        (0..errors.len() as u32).filter(|&index| errors[index as usize] >= OUTSTANDING * largest).collect()
    }

    /// The region of a patch, from the `tight` box around those points.
    pub fn widened(tight: &Bounds) -> Option<Bounds> {
        let corner = |sign: f64| {
            (0..tight.dim())
                .map(|axis| tight.centre(axis) + sign * WIDENING * tight.half_width(axis))
                .collect()
        };
        Bounds::new(corner(-1.0), corner(1.0)).ok()
    }
}

/// The size of the error in each entry of the row, or the column, of point `index` on `side`.
fn errors_through(
    problem: &Problem,
    operator: &dyn Operator,
    side: Side,
    index: usize,
) -> Result<Vec<f64>, Error> {
    let direction = if side == Side::Sources { Direction::Forward } else { Direction::Adjoint };
    let mut exact = Mat::zeros(problem.points(side.other()).len(), 1);
    let mut found = exact.clone();
    let direct = Direct::with_term_accuracy(problem.select(side, &[index as u32]), 0.0);
    direct.multiply(direction, Mat::full(1, 1, c64::ONE).as_ref(), exact.as_mut())?;
    let mut unit = Mat::zeros(problem.points(side).len(), 1);
    unit[(index, 0)] = c64::ONE;
    match operator.multiply(direction, unit.as_ref(), found.as_mut()) {
        Ok(()) | Err(Error::Overflow) => {}
        Err(error) => return Err(error),
    }
    // `min` turns a NaN into infinity.
    Ok((found - exact).col_as_slice(0).iter().map(|error| error.l1_norm().min(f64::INFINITY)).collect())
}

fn largest(errors: &[f64]) -> usize {
    (0..errors.len()).max_by(|&a, &b| errors[a].total_cmp(&errors[b])).unwrap_or(0)
}

/// A box around the points whose `errors` stand out.
fn outline(points: &Points, errors: &[f64]) -> Option<Bounds> {
    let outstanding = Fault::outstanding(errors, errors[largest(errors)]);
    Fault::widened(&Bounds::of(points.coords().select(&outstanding).view()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_patch_is_outlined_and_a_general_error_is_not() {
        let problem = |error: fn(f64, f64) -> f64| {
            let phase = move |x: &[f64], xi: &[f64]| x[0] * xi[0] + error(x[0], xi[0]);
            let line = Points::line((0..100).map(f64::from)).unwrap();
            Problem::new(phase, line.clone(), line).unwrap()
        };
        let smooth = Direct::new(problem(|_, _| 0.0)).unwrap();
        let bump = |x: f64, xi: f64| 0.1 * (1.0 - ((x - 30.0).powi(2) + (xi - 70.0).powi(2)) / 9.0).max(0.0);
        let fault = Fault::find(&problem(bump), &smooth, 31).unwrap();
        let region = fault.patch.unwrap().region;
        assert_eq!(fault.worst, PerSide { targets: 31, sources: 70 });
        assert_eq!((region.targets.lower(), region.sources.upper()), (&[26.0][..], &[74.0][..]));
        assert!(Fault::find(&problem(|_, _| 1e-3), &smooth, 31).unwrap().patch.is_none());
    }
}
