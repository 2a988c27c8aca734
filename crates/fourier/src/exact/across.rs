//! A NUFFT with a grid of targets, whose points lie on many ranks. They choose its form on a sample that all have, and each evaluates it on its own points.

use ibf_kernel::{Error, PerSide, Problem, Ranks, Side, c64, cis};

use super::amplitude::Amplitude;
use super::phase::Phase;
use super::{Weights, agrees};
use crate::lattice::Lattice;
use crate::sample::{Aim, Sample};
use crate::tabulate::Table;
use crate::tuning::MAX_FORM_ERROR_SHARE;

/// What the sample shows of the form.
#[derive(Clone, Debug)]
pub(crate) struct Outline {
    /// Those of a w-term, if there is one.
    pub(crate) cycles: Option<f64>,
    pub(crate) terms: usize,
}

/// The form at a rank's own points.
pub(crate) struct Read {
    /// The `p` of a w-term at the targets, and the positions and its `q` at the sources.
    pub(crate) functions: PerSide<Table<f64>>,
    /// Their error includes that of the phase.
    pub(crate) weights: Weights,
}

/// `common` as a sample, whose targets have the cells of a lattice from the `first` on.
fn as_sample(common: &Problem, first: usize) -> Sample {
    let indices = |side: Side| (first as u32..).take(common.points(side).len()).collect();
    Sample { indices: PerSide::from_fn(indices), part: common.clone() }
}

/// The form of the `common` sample, whose targets have the cells of the `lattice`, if it has one.
pub(crate) fn outline(common: &Problem, lattice: &Lattice, aim: &Aim) -> Option<Outline> {
    let (structure, sample) = (&common.structure(), &as_sample(common, 0));
    let phase = Phase::new(common, structure, Some(lattice), sample, aim)?;
    phase.sampled_error().filter(|&error| error <= MAX_FORM_ERROR_SHARE * aim.goal)?;
    Some(Outline {
        cycles: phase.cycles().first().copied(),
        terms: Amplitude::new(common, structure, sample)?.terms(),
    })
}

/// The form on the points of all ranks, which have this `shape`, unless it fails on one. Of those in `share`, so many are the rank's `own`: a side
/// that has none has one of the sample in their place. The `lattice` has the cells of its targets, and then those of the `common` sample.
pub(crate) fn read(
    ranks: &Ranks<'_>,
    [share, common]: [&Problem; 2],
    [own, shape]: [PerSide<usize>; 2],
    lattice: &Lattice,
    aim: &Aim,
) -> Result<Option<Read>, Error> {
    let (structure, sample) = (&share.structure(), &as_sample(common, share.targets().len()));
    let found = Phase::new(share, structure, Some(lattice), sample, aim)
        .zip(Amplitude::new(share, structure, sample));
    let (true, Some((mut phase, mut amplitude))) = (ranks.all(found.is_some())?, found) else {
        return Ok(None);
    };
    phase.agree(ranks)?;
    amplitude.agree(ranks)?;
    let (Some(error), Some(mut weights)) = (phase.error_across(ranks)?, amplitude.across(ranks, own, shape)?)
    else {
        return Ok(None);
    };
    weights.error = ranks.most(weights.error + error)?;
    let functions = phase
        .functions()
        .filter(|functions| phase.put_terms_into(&mut weights.diagonals, &functions.sources).is_some());
    let holds = functions.is_some() && weights.error <= MAX_FORM_ERROR_SHARE * aim.goal;
    let (true, Some(functions)) = (ranks.all(holds)?, functions) else { return Ok(None) };

    let entry = |PerSide { targets: row, sources: column }: PerSide<usize>| -> c64 {
        let p = lattice
            .modes(1, |_| row)
            .into_iter()
            .map(|mode| mode[0])
            .chain(functions.targets.iter().map(|p| p[row]));
        cis(p.zip(&functions.sources).map(|(p, q)| p * q[column]).sum())
            * weights.diagonals.entry(row, column)
    };
    let is_bounded =
        ranks.all(agrees(share, &entry, weights.error + aim.floor, weights.typical, aim.goal)?)?;
    Ok(is_bounded.then_some(Read { functions, weights }))
}
