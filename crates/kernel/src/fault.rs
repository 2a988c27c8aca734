//! Where an operator that failed its check is wrong.

use faer::{Mat, c64};
use ibf_trees::{Bounds, Points};

use crate::check::overflow_allowed;
use crate::detail::{Detail, is_small};
use crate::shares::Place;
use crate::{Application, Direct, Direction, Error, Multiply, Operator, PerSide, Problem, Ranks, Side};

/// Entries with at least this share of the largest error outline a patch that the operator missed.
const OUTSTANDING: f64 = 1e-3;
/// That outline is widened by this factor, to take in the rim where the patch fades.
const WIDENING: f64 = 2.0;

/// A place with a large error.
#[derive(Debug)]
pub struct Fault {
    /// The row and the column of an entry with a large error.
    pub worst: PerSide<Place>,
    /// The place around that entry, if large errors are confined to a small one.
    pub patch: Option<Detail>,
}

impl Fault {
    /// Compares row `target` of an operator with the truth, and then the worst column in that row.
    pub fn find(
        ranks: &Ranks<'_>,
        share: &Problem,
        multiply: Multiply<'_>,
        target: Place,
    ) -> Result<Self, Error> {
        let in_row = errors_through(ranks, share, multiply, Side::Targets, target)?;
        let (_, source) = ranks.largest(&in_row)?;
        let errors = PerSide {
            targets: errors_through(ranks, share, multiply, Side::Sources, source)?,
            sources: in_row,
        };
        let (mut region, mut peak) = (PerSide::default(), PerSide::default());
        for side in Side::BOTH {
            let ((largest, place), points) = (ranks.largest(&errors[side])?, share.points(side));
            peak[side] = ranks.all_gather_points(points, place.as_slice())?.points.point(0);
            let stands_out = |&index: &u32| errors[side][index as usize] >= OUTSTANDING * largest;
            region[side] = outline(
                ranks,
                &points.select(&(0..points.len() as u32).filter(stands_out).collect::<Vec<_>>()),
            )?;
        }
        let mut patch = None;
        if let PerSide { targets: Some(targets), sources: Some(sources) } = region {
            let region = PerSide { targets, sources };
            let small = is_small(ranks, share, &region)?;
            patch = (small.targets && small.sources).then(|| Detail { region, peaks: vec![peak] });
        }
        Ok(Self { worst: PerSide { targets: target, sources: source }, patch })
    }
}

/// The size of the error in this rank's entries of the row, or the column, of the point at `place` on `side`.
fn errors_through(
    ranks: &Ranks<'_>,
    share: &Problem,
    multiply: Multiply<'_>,
    side: Side,
    place: Place,
) -> Result<Vec<f64>, Error> {
    let direction = if side == Side::Sources { Direction::Forward } else { Direction::Adjoint };
    let mut exact = Mat::zeros(share.points(side.other()).len(), 1);
    let mut found = exact.clone();
    let point = ranks.all_gather_points(share.points(side), place.as_slice())?.points;
    let direct = Direct::with_term_accuracy(share.with_points(side, point), 0.0);
    direct.multiply(direction, Mat::full(1, 1, c64::ONE).as_ref(), exact.as_mut())?;
    let unit =
        Mat::from_fn(share.points(side).len(), 1, |row, _| f64::from(place == Some(row as u32)).into());
    overflow_allowed(multiply(Application::new(direction, unit.as_ref(), found.as_mut())))?;
    // `min` turns a NaN into infinity.
    Ok((found - exact).col_as_slice(0).iter().map(|error| error.l1_norm().min(f64::INFINITY)).collect())
}

/// A box around the `points` of all ranks, with room for the rim of a patch.
fn outline(ranks: &Ranks<'_>, points: &Points) -> Result<Option<Bounds>, Error> {
    let own = (!points.is_empty()).then(|| Bounds::of(points.coords()));
    let corners = ranks.all_gather(&own.map_or(Vec::new(), |own| [own.lower(), own.upper()].concat()))?;
    let tight = Bounds::of(Points::new(points.dim(), &corners.concat())?.coords());
    let corner = |sign: f64| {
        (0..tight.dim()).map(|axis| tight.centre(axis) + sign * WIDENING * tight.half_width(axis)).collect()
    };
    Ok(Bounds::new(corner(-1.0), corner(1.0)).ok())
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
        let find =
            |error| Fault::find(&Ranks::alone(), &problem(error), &|it| it.by(&smooth), Some(31)).unwrap();
        let fault = find(bump);
        let region = fault.patch.unwrap().region;
        assert_eq!(fault.worst, PerSide { targets: Some(31), sources: Some(70) });
        assert_eq!((region.targets.lower(), region.sources.upper()), (&[26.0][..], &[74.0][..]));
        assert!(find(|_, _| 1e-3).patch.is_none());
    }
}
