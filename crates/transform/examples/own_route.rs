//! A method of your own, which `auto` weighs against ours and checks as it does them.
//!
//! Where the targets lie on a line and oversample the result, it is enough to sum directly at a few even *nodes*, and to
//! interpolate between those.

use ibf_transform::kernel::Direct;
use ibf_transform::plan::{Estimate, Failure, Job, Plan, Route, Stop};
use ibf_transform::{
    Application, Axis, Direction, Error, Mat, Operator, Points, Problem, Side, Transform, c64,
};

/// The nodes that are tried first. Twice as many are sixteen times as accurate.
const FIRST_NODES: usize = 64;
/// Interpolating at one target takes about as long as this many entries of a direct sum.
const ENTRIES_PER_TARGET: f64 = 2.0;
/// A check evaluates about this many entries for each point.
const CHECK_ENTRIES: f64 = 40.0;

/// The route, which has no options.
pub struct Coarse;

impl Route for Coarse {
    type Plan = Nodes;

    fn guess(&self, job: &Job<'_>) -> Result<Estimate, Stop> {
        Ok(self.plan(job, f64::INFINITY)?.estimate(job))
    }

    fn plan(&self, job: &Job<'_>, _to_beat: f64) -> Result<Nodes, Stop> {
        match job.problem().targets() {
            targets if targets.dim() > 1 => Err(Stop::Declined("the targets do not lie on a line".into())),
            targets if targets.len() <= FIRST_NODES => Err(Stop::Declined("the targets are too few".into())),
            _ => Ok(Nodes { count: FIRST_NODES }),
        }
    }
}

/// The plan: plain data, with neither the kernel nor the points.
#[derive(Clone)]
pub struct Nodes {
    count: usize,
}

impl Plan for Nodes {
    type Operator = Interpolated;
    type Error = Stop;

    fn estimate(&self, job: &Job<'_>) -> Estimate {
        let (targets, sources) = (job.problem().targets().len(), job.problem().sources().len());
        let apply = (self.count * sources) as f64 + ENTRIES_PER_TARGET * targets as f64;
        let check = CHECK_ENTRIES * (targets + sources) as f64;
        Estimate::new(
            check * job.seconds_per_entry(),
            apply * job.seconds_per_entry(),
            (size_of::<Stencil>() + size_of::<c64>()) * targets,
        )
    }

    fn bind(&mut self, job: &Job<'_>) -> Result<Interpolated, Stop> {
        let targets = job.problem().targets().coords().axis(0);
        let [first, last] =
            [f64::min, f64::max].map(|end| targets.iter().copied().reduce(end).unwrap_or(0.0));
        let nodes = Points::grid([Axis::linspace(first, last, self.count)]).map_err(Error::from)?;
        let step = ((last - first) / (self.count - 1) as f64).max(f64::MIN_POSITIVE);
        let stencils = targets.iter().map(|x| Stencil::at((x - first) / step, self.count)).collect();
        Ok(Interpolated { at_nodes: Direct::new(job.problem().with_points(Side::Targets, nodes))?, stencils })
    }

    /// The check has measured too large an error.
    fn refine(&mut self, job: &Job<'_>, failure: &mut Failure<'_>) -> Result<String, Stop> {
        self.count = (self.count as f64 * (4.0 * failure.error() / job.goal()).powf(0.25)) as usize;
        if self.count > job.problem().targets().len() / 4 {
            return Err(Stop::Declined("the result varies too fast".into()));
        }
        Ok(format!("{} nodes were taken", self.count))
    }
}

/// The weights of cubic interpolation, for the four nodes from `first` on.
struct Stencil {
    first: usize,
    weights: [f64; 4],
}

impl Stencil {
    /// For a `place` that is counted in steps from the first of this many `nodes`.
    fn at(place: f64, nodes: usize) -> Self {
        let first = (place as usize).clamp(1, nodes - 3) - 1;
        let lagrange = |node: usize| {
            let others = (0..4).filter(|&other| other != node);
            others.map(|other| (place - (first + other) as f64) / (node as f64 - other as f64)).product()
        };
        Self { first, weights: std::array::from_fn(lagrange) }
    }
}

/// The operator.
pub struct Interpolated {
    at_nodes: Direct,
    stencils: Vec<Stencil>,
}

impl Operator for Interpolated {
    fn nrows(&self) -> usize {
        self.stencils.len()
    }

    fn ncols(&self) -> usize {
        self.at_nodes.ncols()
    }

    /// The `output` comes filled with zeros.
    fn run(&self, Application { direction, input, mut output, .. }: Application<'_>) -> Result<(), Error> {
        let mut coarse = Mat::zeros(self.at_nodes.nrows(), input.ncols());
        if direction == Direction::Forward {
            self.at_nodes.multiply(direction, input, coarse.as_mut())?;
        }
        for vector in 0..input.ncols() {
            for (target, Stencil { first, weights }) in self.stencils.iter().enumerate() {
                for (node, weight) in (*first..).zip(weights) {
                    match direction {
                        Direction::Forward => output[(target, vector)] += weight * coarse[(node, vector)],
                        Direction::Adjoint => coarse[(node, vector)] += weight * input[(target, vector)],
                    }
                }
            }
        }
        if direction == Direction::Adjoint {
            self.at_nodes.multiply(direction, coarse.as_ref(), output)?;
        }
        Ok(())
    }
}

/// The field of a line of sources, sampled very finely along another line, at this many `wavelengths` to a unit.
pub fn field(wavelengths: f64) -> Result<Problem, Error> {
    let phase = move |x: &[f64], xi: &[f64]| wavelengths * ((x[0] - xi[0]).powi(2) + 0.04).sqrt();
    let line = |count: u32| Points::line((0..count).map(|k| (0.618 * f64::from(k)).fract().sqrt()));
    Problem::new(phase, line(50_000)?, line(500)?)
}

fn main() -> Result<(), Error> {
    let problem = field(8.0)?;
    let builder = ibf_transform::Builder::from(problem).tolerance(1e-4).expected_applies(20);
    let op: Transform = builder.route("coarse", Coarse).build()?;
    println!("{}\n\n{}", op.report(), op.report().explain());
    Ok(())
}
