//! The fine detail of a kernel, in terms of the points of all ranks.
//!
//! In the [`Suspects`] of a rank, the patches are the same as on every other, and the witnesses are those that lie
//! in its own share.

use ibf_kernel::detail::{Detail, Details, Suspects, are_few};
use ibf_kernel::{Error, PerSide, Problem, Ranks, Side};
use ibf_trees::Bounds;

use super::wire::{Region, pick_among_all, told};

/// A detail as it travels: its region and its peaks, with the targets first.
type Sent = ([Region; 2], Vec<[Vec<f64>; 2]>);

/// The suspects of this rank's `share`, from the `details` that rank 0 has found.
pub(super) fn of(ranks: &Ranks<'_>, share: &Problem, details: Option<Details>) -> Result<Suspects, Error> {
    let sent = |Detail { region, peaks }| -> Sent {
        let peaks = peaks.into_iter().map(|peak: PerSide<_>| [peak.targets, peak.sources]);
        ([region.targets, region.sources].map(Region), peaks.collect())
    };
    let (found, complete): (Vec<Sent>, bool) = told(
        ranks,
        details.map(|details| (details.found.into_iter().map(sent).collect(), details.complete)),
    )?;
    let mut suspects = Suspects { more_may_hide: !complete, ..Suspects::default() };
    for ([Region(targets), Region(sources)], peaks) in found {
        let peaks = peaks.into_iter().map(|[targets, sources]| PerSide { targets, sources }).collect();
        add(ranks, share, &mut suspects, Detail { region: PerSide { targets, sources }, peaks })?;
    }
    Ok(suspects)
}

/// [`Suspects::add`], for a `detail` that all ranks have.
pub(super) fn add(
    ranks: &Ranks<'_>,
    share: &Problem,
    suspects: &mut Suspects,
    detail: Detail,
) -> Result<(), Error> {
    let small = is_small(ranks, share, &detail.region)?;
    for side in Side::BOTH {
        suspects.witnesses[side].extend(pick_among_all(ranks, share.points(side), |points| {
            detail.witnesses(side, points.coords(), small.targets && small.sources)
        })?);
    }
    suspects.add_region(detail.region, small);
    Ok(())
}

/// Whether `region` holds few of the points of each side.
pub(super) fn is_small(
    ranks: &Ranks<'_>,
    share: &Problem,
    region: &PerSide<Bounds>,
) -> Result<PerSide<bool>, Error> {
    PerSide::try_from_fn(|side| {
        let points = share.points(side).coords();
        let inside = (0..points.len()).filter(|&index| region[side].contains(points, index)).count();
        Ok(are_few(ranks.total(inside)?, ranks.total(points.len())?))
    })
}
