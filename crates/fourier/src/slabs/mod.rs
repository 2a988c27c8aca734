//! A NUFFT across ranks, none of which holds its whole grid. Every function that takes a job or ranks is called by all of them.
//!
//! The points go to the ranks by their position along one axis, so that each has a *slab* of the grid. An all-to-all transposes the grid for the
//! FFT along that axis, and the modes then go to the ranks that were given them.
//!
//! | module | job |
//! | --- | --- |
//! | [`grid`] | finds the lattice that the points of all ranks make, and lays its modes out |
//! | [`division`] | decides which rank has which points and modes |
//! | [`operator`] | does the exchanges of an apply |
//! | this one | is the plan |

mod division;
mod grid;
mod operator;

use ibf_kernel::{Error, Problem, Side};
use ibf_plan::{Estimate, Job, Plan, Proof, Stop, cost};

use crate::blueprint::nufft_options;
use crate::exact::Exact;
use crate::exact::across::{self, Outline};
use crate::lattice::{Lattice, LatticeAxis};
use crate::sample::Aim;
use crate::tuning::SECONDS_TO_READ;
use crate::work::Work;
use grid::Modes;
pub use operator::Slabs;

/// The plan of a kernel that is known to be a NUFFT with a grid on one side.
#[derive(Clone, Debug)]
pub struct SlabPlan {
    /// The side with the grid, and the sample that all ranks have, seen from there.
    side: Side,
    common: Problem,
    axes: Vec<LatticeAxis>,
    work: Work,
    has_two_grids: bool,
}

impl SlabPlan {
    /// The cheapest that the structure of the kernel gives, if any. All ranks have the same `common` sample of the points.
    pub fn find(job: &Job<'_>, common: &Problem) -> Result<Option<Self>, Error> {
        let (ranks, aim) = (job.ranks(), &Aim::of(job));
        let has_products = job.structure().phase.is_some()
            && job.problem().has_phase()
            && Exact::may_fit(job.problem(), job.structure());
        if !ranks.all(has_products && job.shape().pairs() > 0.0)? {
            return Ok(None);
        }
        let (mut best, mut grids) = (None::<Self>, 0);
        for side in Side::BOTH {
            let (shape, common) = (job.shape().seen_from(side), common.seen_from(side));
            let Some(axes) = grid::find(ranks, job.problem().points(side), common.targets(), shape.targets)?
            else {
                continue;
            };
            grids += 1;
            let lattice = Lattice { cells: Some(grid::cells(&axes, &[common.targets()])), axes };
            let work = across::outline(&common, &lattice, aim).and_then(|Outline { cycles, terms }| {
                let (modes, points) =
                    (Modes::new(&lattice.shape(), 0).shape, shape.sources.min(u32::MAX as usize));
                let options = &nufft_options(aim.goal, aim.single_precision);
                let core = match cycles {
                    Some(cycles) => ibf_nufft::Estimate::type1_with(&modes, points, cycles, options),
                    None => ibf_nufft::Estimate::type1(&modes, points, options),
                };
                Some(Work::new(core.ok()?, terms, shape))
            });
            let (true, Some(work)) = (ranks.all(work.is_some())?, work) else { continue };
            if ranks.all(best.as_ref().is_none_or(|best| work.apply_seconds() < best.work.apply_seconds()))? {
                best = Some(Self { side, common, axes: lattice.axes, work, has_two_grids: false });
            }
        }
        Ok(best.map(|best| Self { has_two_grids: grids == 2, ..best }))
    }

    /// Whether the other side is a grid too, so that one process might find a plain FFT.
    pub fn has_two_grids(&self) -> bool {
        self.has_two_grids
    }
}

impl Plan for SlabPlan {
    type Operator = Slabs;
    type Error = Stop;

    /// That of all ranks together.
    fn estimate(&self, job: &Job<'_>) -> Estimate {
        let apply = self.work.apply_seconds();
        let check = if job.options().always_measure {
            cost::of_reference(job.problem()) + cost::CHECK_VECTORS * apply
        } else {
            0.0
        };
        Estimate::new(
            SECONDS_TO_READ + self.work.build_seconds(job.problem()) + check,
            apply,
            self.work.bytes() as usize,
        )
    }

    fn bind(&mut self, job: &Job<'_>) -> Result<Slabs, Stop> {
        job.control().reserve(
            job.problem().bytes_of_points() + self.work.bytes() / job.ranks().size() as f64,
            "use more ranks",
        )?;
        job.control().report("building", 0.0)?;
        let misfit = || Stop::Declined("the kernel's own structure gave no bound on all points".into());
        division::divide(job, self)?.ok_or_else(misfit).inspect(|_| ibf_cpu::pages::trim())
    }

    fn proof(&self, _: &Job<'_>, slabs: &Slabs) -> Result<Proof, Error> {
        Ok(Proof::Bound(slabs.bound))
    }
}
