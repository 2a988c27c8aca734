//! How plans travel between ranks.

use ibf_kernel::detail::{Detail, Details};
use ibf_kernel::{Error, PerSide, Ranks};
use ibf_trees::Bounds;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::DirectReason;

pub(super) trait FromRoot {
    /// The `value` of rank 0, on every rank. The others give `None`.
    fn broadcast_from_root<T: Serialize + DeserializeOwned>(&self, value: Option<T>) -> Result<T, Error>;
}

impl FromRoot for Ranks<'_> {
    fn broadcast_from_root<T: Serialize + DeserializeOwned>(&self, value: Option<T>) -> Result<T, Error> {
        let unreadable = |error| {
            Error::Unsupported(format!("a plan cannot be passed on ({error}); run one version on all ranks"))
        };
        let bytes =
            value.map_or(Ok(Vec::new()), |value| postcard::to_allocvec(&value)).map_err(unreadable)?;
        postcard::from_bytes(&self.broadcast(&bytes)?).map_err(unreadable)
    }
}

/// The `details` that rank 0 has found, on every rank.
pub(super) fn details(ranks: &Ranks<'_>, details: Option<Details>) -> Result<Details, Error> {
    /// A detail as it travels: its region and its peaks, with the targets first.
    type Sent = ([Region; 2], Vec<[Vec<f64>; 2]>);
    let sent = |Detail { region, peaks }| -> Sent {
        let peaks = peaks.into_iter().map(|peak: PerSide<_>| [peak.targets, peak.sources]);
        ([region.targets, region.sources].map(Region), peaks.collect())
    };
    let received = |([Region(targets), Region(sources)], peaks): Sent| Detail {
        region: PerSide { targets, sources },
        peaks: peaks.into_iter().map(|[targets, sources]| PerSide { targets, sources }).collect(),
    };
    let details =
        details.map(|details| (details.found.into_iter().map(sent).collect::<Vec<_>>(), details.complete));
    let (found, complete) = ranks.broadcast_from_root(details)?;
    Ok(Details { found: found.into_iter().map(received).collect(), complete })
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
struct Region(#[serde(with = "bounds")] Bounds);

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
