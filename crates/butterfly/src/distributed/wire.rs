//! How points and plans travel between ranks.

use ibf_kernel::{Error, Points, Ranks};
use ibf_trees::{Bounds, Coords};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::DirectReason;

/// The `value` of rank 0, on every rank. The others give `None`.
pub(super) fn told<T: Serialize + DeserializeOwned>(ranks: &Ranks<'_>, value: Option<T>) -> Result<T, Error> {
    let unreadable = |error| {
        Error::Unsupported(format!("a plan cannot be passed on ({error}); run one version on all ranks"))
    };
    let bytes = value.map_or(Ok(Vec::new()), |value| postcard::to_allocvec(&value)).map_err(unreadable)?;
    postcard::from_bytes(&ranks.broadcast(&bytes)?).map_err(unreadable)
}

/// The coordinates of the points at `indices`, one point after another.
pub(super) fn rows(points: Coords<'_>, indices: &[u32]) -> Vec<f64> {
    indices
        .iter()
        .flat_map(|&index| (0..points.dim()).map(move |axis| points.axis(axis)[index as usize]))
        .collect()
}

/// Lets `pick` choose among the `points` of each rank, and then among all that were chosen. Returns the indices of
/// this rank's points that remain. That is as if it chose among all points at once, if it takes the best by some measure.
pub(super) fn pick_among_all(
    ranks: &Ranks<'_>,
    points: &Points,
    pick: impl Fn(&Points) -> Vec<u32>,
) -> Result<Vec<u32>, Error> {
    let mut own = pick(points);
    own.sort_unstable();
    own.dedup();
    let all = ranks.all_gather(&rows(points.coords(), &own))?;
    let first = all[..ranks.rank()].iter().map(Vec::len).sum::<usize>() / points.dim();
    let remaining = pick(&Points::new(points.dim(), &all.concat())?);
    Ok(remaining.iter().filter_map(|&place| own.get((place as usize).checked_sub(first)?).copied()).collect())
}

/// For `#[serde(with)]`: a box as its two corners.
pub(crate) mod bounds {
    use super::*;

    pub(crate) fn serialize<S: Serializer>(bounds: &Bounds, serializer: S) -> Result<S::Ok, S::Error> {
        (bounds.lower(), bounds.upper()).serialize(serializer)
    }

    pub(crate) fn deserialize<'a, D: Deserializer<'a>>(deserializer: D) -> Result<Bounds, D::Error> {
        let (lower, upper) = Deserialize::deserialize(deserializer)?;
        Bounds::new(lower, upper).map_err(serde::de::Error::custom)
    }
}

/// A box that can be sent.
#[derive(Serialize, Deserialize)]
pub(super) struct Region(#[serde(with = "bounds")] pub(super) Bounds);

/// The same for a list of boxes.
pub(crate) mod all_bounds {
    use super::*;

    pub(crate) fn serialize<S: Serializer>(boxes: &[Bounds], serializer: S) -> Result<S::Ok, S::Error> {
        boxes.iter().cloned().map(Region).collect::<Vec<_>>().serialize(serializer)
    }

    pub(crate) fn deserialize<'a, D: Deserializer<'a>>(deserializer: D) -> Result<Vec<Bounds>, D::Error> {
        Ok(Vec::<Region>::deserialize(deserializer)?.into_iter().map(|region| region.0).collect())
    }
}

/// The same for a [`DirectReason`], whose interface then need not name serde.
#[derive(Serialize, Deserialize)]
#[serde(remote = "DirectReason")]
pub(crate) enum Reason {
    Small,
    Coordinates,
    Cycles,
    Rough,
    GaveUp,
    FailedCheck,
}

/// The same for a side.
#[derive(Serialize, Deserialize)]
#[serde(remote = "ibf_kernel::Side")]
pub(super) enum Side {
    Targets,
    Sources,
}
