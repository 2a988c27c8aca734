use ibf_kernel::timers;
use ibf_plan::{Estimate, Failure, Job, Plan, Proof, Route, Scope, Stop, cost};

use crate::Asymptotic;
use crate::layout::{Designer, Layout};
use crate::pieces::{Piece, pieces, waves};
use crate::tile::Tile;

/// The share of the goal that each NUFFT, interpolation and expansion may be off by.
const FIRST_SHARE: f64 = 0.4;
/// After a failed check that shrinks by this factor, so many times at most.
const FINER: f64 = 30.0;
const MAX_REFINEMENTS: u32 = 2;
/// The least seconds of a build, and of an apply, for each point.
const LEAST_PER_POINT: [f64; 2] = [2e-7, 5e-8];

/// The route for sums of Bessel functions and of Jacobi polynomials. The kernel must be a formula.
#[derive(Clone, Copy, Debug, Default)]
pub struct AsymptoticRoute;

/// Its plan. Cutting the matrix into tiles takes less time than an apply, so that is done again for each job.
#[derive(Clone, Debug)]
pub struct AsymptoticPlan {
    share: f64,
    estimate: Estimate,
}

impl Route for AsymptoticRoute {
    type Plan = AsymptoticPlan;

    fn guess(&self, job: &Job<'_>) -> Result<Estimate, Stop> {
        let [build, apply] = LEAST_PER_POINT.map(|seconds| seconds * job.shape().points());
        waves(job).map(|_| Estimate::at_best(build, apply, job.problem().bytes_of_points() as usize))
    }

    fn plan(&self, job: &Job<'_>, _: f64) -> Result<AsymptoticPlan, Stop> {
        let (_, mut estimate) = lay_out(job, FIRST_SHARE)?;
        if job.options().check {
            estimate.build_seconds += cost::of_reference(job.problem())
                .min(job.shape().pairs() * job.seconds_per_entry())
                + cost::CHECK_VECTORS * estimate.apply_seconds;
        }
        job.require_room(estimate)?;
        Ok(AsymptoticPlan { share: FIRST_SHARE, estimate })
    }
}

impl Plan for AsymptoticPlan {
    type Operator = Asymptotic;
    type Error = Stop;

    fn estimate(&self, _: &Job<'_>) -> Estimate {
        self.estimate
    }

    fn bind(&mut self, job: &Job<'_>) -> Result<Asymptotic, Stop> {
        let (pieces, estimate) = lay_out(job, self.share)?;
        job.control().reserve(
            estimate.bytes as f64,
            "use fewer points or smaller arguments, or ask for less accuracy",
        )?;
        let _timer = timers::start("asymptotic: tiles");
        let make = |(Piece { function, frame, .. }, layout)| {
            Ok::<_, Stop>((frame, Tile::new(layout, &function, job.control())?))
        };
        Ok(Asymptotic::new(job.shape(), pieces.into_iter().map(make).collect::<Result<_, _>>()?))
    }

    fn refine(&mut self, job: &Job<'_>, failure: &mut Failure<'_>) -> Result<String, Stop> {
        if failure.count() > MAX_REFINEMENTS {
            return Err(failure.as_error(job).into());
        }
        self.share /= FINER;
        Ok("all tiles were made more accurate".into())
    }

    fn proof(&self, job: &Job<'_>, _: &Asymptotic) -> Result<Proof, ibf_kernel::Error> {
        // The form is an identity, and the weights are exact, so no narrow detail can hide in them.
        Ok(Proof::ToMeasure(Scope { every_point_was_tested: true, ..Scope::usual(job, 0.0) }))
    }
}

/// Each piece with its layout, and the cost of all for a complex vector.
fn lay_out(job: &Job<'_>, share: f64) -> Result<(Vec<(Piece, Layout)>, Estimate), Stop> {
    let _timer = timers::start("asymptotic: layout");
    job.control().reserve(4.0 * job.problem().bytes_of_points(), "use fewer points")?;
    let (mut all, mut total) =
        (Vec::new(), Estimate::new(0.0, 0.0, 2 * job.problem().bytes_of_points() as usize));
    for piece in pieces(job)? {
        let halves = 2 * piece.frame.weights.len() as u64;
        let designer = Designer {
            function: &piece.function,
            accuracy: share * job.goal(),
            allows_single: job.options().single_precision,
            vectors: halves.saturating_mul(job.applies().saturating_add(cost::CHECK_VECTORS as u64)),
        };
        let (layout, cost) = designer.lay_out(piece.arguments.each_ref().map(Vec::as_slice));
        total = total.plus(Estimate::new(cost.build_seconds, halves as f64 * cost.apply_seconds, cost.bytes));
        all.push((piece, layout));
    }
    Ok((all, total))
}
