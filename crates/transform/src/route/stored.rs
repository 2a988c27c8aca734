//! Stored sparse factors: from a phase, for each ring around a singular point, or from sampled entries.

use std::sync::Arc;

use ibf::{Ibf, IbfRoute, SkeletonRoute};
use ibf_kernel::{Error, Operator, PerSide, Side};
use ibf_plan::{Estimate, Job, Plan, Proof, Route, Stop};
use ibf_sparse_factor::Sum;
use mibf::{Coronas, Mibf};

use super::erased::{AnyRoute, described};
use super::method::Entry;
use super::{Built, Unbuilt};
use crate::file::{Description, Reader, invalid};
use crate::{FileError, Method};

pub(super) const IBF: Entry = Entry {
    route: |problem, settings| {
        // Whoever asks for these factors gets them, phase or no phase.
        if !problem.has_phase() && settings.method == Method::Ibf {
            return skeletons();
        }
        described(IbfRoute, |_, _, ibf| of_ibf(ibf))
    },
    needs_phase: true,
    first_format: 1,
    read,
};

pub(super) const MIBF: Entry = Entry {
    route: |_, settings| described(Rings(settings.coronas.clone()), |_, _, mibf| of_mibf(mibf)),
    needs_phase: true,
    first_format: 1,
    read,
};

pub(super) const SKELETON: Entry =
    Entry { route: |_, _| skeletons(), needs_phase: false, first_format: 2, read };

fn skeletons() -> Arc<dyn AnyRoute> {
    described(SkeletonRoute, |_, survey, ibf| {
        let summary = format!("{} entries, in blocks of a rank near {}", ibf.entries(), survey.rank());
        Built { summary: Some(summary), ..of_ibf(ibf) }
    })
}

/// The route of [`Mibf`], and its plan. Each ring is planned and checked when it is factored.
#[derive(Clone)]
struct Rings(Coronas);

impl Route for Rings {
    type Plan = Self;

    fn guess(&self, _: &Job<'_>) -> Result<Estimate, Stop> {
        Err(Stop::Declined("it runs only if asked for, since `ibf` is smaller".into()))
    }

    fn plan(&self, _: &Job<'_>, _: f64) -> Result<Self, Stop> {
        Ok(self.clone())
    }
}

impl Plan for Rings {
    type Operator = Mibf;
    type Error = Error;

    /// It enters no race.
    fn estimate(&self, _: &Job<'_>) -> Estimate {
        Estimate::new(f64::INFINITY, f64::INFINITY, 0)
    }

    fn bind(&mut self, job: &Job<'_>) -> Result<Mibf, Error> {
        let mibf = Mibf::build(job.problem(), &self.0, &job.options().clone().into())?;
        mibf.retries().iter().for_each(|retry| job.note_retry(format!("in one ring, {retry}")));
        Ok(mibf)
    }

    fn proof(&self, _: &Job<'_>, mibf: &Mibf) -> Result<Proof, Error> {
        Ok(Proof::Measured(mibf.accuracy().map_or(f64::NAN, |accuracy| accuracy.error)))
    }
}

pub(super) fn of_ibf(ibf: Ibf) -> Built {
    let (preliminary_entries, reason) = (ibf.preliminary_entries(), ibf.direct_reason());
    Built {
        preliminary_entries,
        direct_reason: reason.map(|reason| reason.to_string()),
        ..describe(ibf.into())
    }
}

pub(super) fn of_mibf(mibf: Mibf) -> Built {
    let (preliminary_entries, reason) = (mibf.preliminary_entries(), mibf.direct_reason());
    Built {
        preliminary_entries,
        direct_reason: reason.map(|reason| reason.to_string()),
        ..describe(mibf.into())
    }
}

fn describe(sum: Sum) -> Built {
    let ibf = Arc::new(Ibf::from(sum));
    // A term of one factor holds its entries as they are.
    let factored = ibf.factors().terms().iter().filter(|term| term.product().factors().len() > 1);
    let pairs: f64 = factored.map(|term| term.rows().len() as f64 * term.cols().len() as f64).sum();
    let built = Built::new(ibf.clone(), ibf.bytes());
    Built {
        direct_share: 1.0 - pairs / (ibf.nrows() as f64 * ibf.ncols() as f64).max(1.0),
        entries: ibf.entries(),
        calls_kernel: false,
        write: Box::new(move |fields| ibf.factors().encode(&mut fields.0)),
        is_written_whole: true,
        // A build takes hundreds of applies.
        max_terms: 16,
        ..built
    }
}

fn read(description: &Description, fields: &mut Reader<'_>) -> Result<Option<Unbuilt>, FileError> {
    let sum = Sum::decode(&mut fields.0).map_err(invalid)?;
    description.require_len(Side::Targets, sum.nrows())?;
    description.require_len(Side::Sources, sum.ncols())?;
    let sizes =
        sum.terms().iter().map(|term| PerSide { targets: term.rows().len(), sources: term.cols().len() });
    description.require_cover(sizes)?;
    Ok(Some(Box::new(|| Ok(describe(sum)))))
}
