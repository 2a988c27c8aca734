//! From the shares of all ranks to each one's part of the operator.

use std::sync::Arc;
use std::time::Instant;

use ibf_kernel::{Arrays, Control, Error, Lengths, PerSide, Ranks};
use ibf_plan::{AcrossRanks, Job};

use super::{admit, images, routes};
use crate::arrays::{Types, run_real_part};
use crate::builder::with_phase_taken_out;
use crate::route::{self, Built};
use crate::transform::Origin;
use crate::{Estimate, Method, Report};

/// The points of each side, besides the extreme ones, in the sample that all ranks have.
const COMMON_SAMPLE: usize = 40;

/// What applies one rank's part.
pub(super) type Shared = Arc<dyn AcrossRanks + Send + Sync>;

/// One rank's part of a transform, without the communicator.
pub(super) struct Part {
    operator: Shared,
    pub(super) origin: Origin,
    /// The lengths of this rank's vectors, and of those of all.
    pub(super) own: PerSide<usize>,
    pub(super) shape: PerSide<usize>,
    pub(super) report: Report,
    /// What it runs.
    pub(super) form: String,
    /// For an image from traces.
    pub(super) findings: Option<images::Findings>,
}

impl Part {
    /// Each of its steps ends in the same way on all ranks.
    pub(super) fn build(ranks: &Ranks<'_>, origin: Result<Origin, Error>) -> Result<Self, Error> {
        let start = Instant::now();
        let (mut origin, mut common, mut shape) = ranks.attempt(|| {
            let origin = origin?;
            let Origin { problem, settings } = &origin;
            admit::require_same_settings(ranks, problem, settings)?;
            settings.options.control.reserve(problem.bytes_of_points(), "use more ranks, or fewer points")?;
            settings.options.control.report("planning", 0.0)?;
            let common = ranks.common_sample(problem, COMMON_SAMPLE, settings.options.control.seed_for(0))?;
            let shape = PerSide::try_from_fn(|side| ranks.total(problem.points(side).len()))?;
            Ok((origin, common, shape))
        })?;
        let (mut own, tolerance, mut findings) =
            (origin.problem.shape(), origin.settings.options.tolerance, None);

        let (mut built, floor) = if let Some(imaging) = &origin.settings.imaging {
            [&mut own, &mut shape].into_iter().for_each(|lens| lens.sources *= imaging.traces.times.len());
            let image = ranks.attempt(|| {
                admit::require_same_delays(ranks, &common)
                    .and_then(|()| images::build(ranks, &origin, imaging))
            })?;
            findings = Some(image.findings);
            (image.built, image.floor)
        } else {
            let (floor, floor_of_phase) = ranks.attempt(|| {
                let with_phase = with_phase_taken_out(&common);
                let floor_of_phase = ranks.most(with_phase.as_ref().map_or(0.0, |found| found.1))?;
                let with_phase = with_phase.filter(|_| origin.settings.takes_phase_out(floor_of_phase));
                if let (true, Some((with_phase, _))) = (ranks.all(with_phase.is_some())?, with_phase) {
                    (origin.problem, common) =
                        (origin.problem.with_kernel(with_phase.shared_kernel()), with_phase);
                }
                let floor = ranks.most(common.check_tolerance(tolerance)?)?;
                admit::require_same_kernel(ranks, &common, tolerance, floor).map(|()| (floor, floor_of_phase))
            })?;
            let Origin { problem, settings } = &origin;
            let job = Job::analysed(problem, &settings.options, floor).across(ranks, shape);
            let mut built: Built<Shared> =
                route::choose(job, &routes::entrants(&common, settings), settings)?;
            if built.method == Method::MatrixFree && built.direct_share == 1.0 {
                built.method = Method::Direct;
            }
            (built, floor.max(floor_of_phase))
        };

        let mut report =
            Report { build_seconds: start.elapsed().as_secs_f64(), ..built.report(Some(tolerance), floor) };
        // The routes have counted the work of all ranks.
        for Estimate { build_seconds, apply_seconds, bytes, .. } in
            report.candidates.iter_mut().flat_map(|candidate| &mut candidate.estimate)
        {
            let count = ranks.size();
            (*build_seconds, *apply_seconds, *bytes) =
                (*build_seconds / count as f64, *apply_seconds / count as f64, *bytes / count);
        }
        origin.settings.change_control(Control::without_progress);
        Ok(Self {
            operator: built.operator,
            origin,
            own,
            shape,
            report,
            form: built.form.unwrap_or_default(),
            findings,
        })
    }

    pub(super) fn types(&self) -> Types {
        let is_real_image = self.findings.as_ref().is_some_and(|findings| findings.is_real);
        Types {
            is_real: self.origin.settings.options.is_real,
            is_real_image,
            tolerance: self.report.tolerance,
        }
    }

    /// The product with so many `vectors`, or its real part if the operator is that.
    pub(super) fn run(&self, ranks: &Ranks<'_>, arrays: Arrays<'_>, vectors: usize) -> Result<(), Error> {
        match self.types().is_real {
            true => run_real_part(arrays, |arrays| self.run_complex(ranks, arrays, vectors)),
            false => self.run_complex(ranks, arrays, vectors),
        }
    }

    /// The product in any case.
    pub(super) fn run_complex(
        &self,
        ranks: &Ranks<'_>,
        arrays: Arrays<'_>,
        vectors: usize,
    ) -> Result<(), Error> {
        let written = arrays.direction.written();
        let lengths = Lengths { read: self.own[written.other()], written: self.own[written] };
        arrays.guarded(lengths, vectors, |arrays| {
            if vectors == 0 { Ok(()) } else { self.operator.run_across(ranks, arrays, vectors) }
        })
    }
}
