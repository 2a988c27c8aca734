//! An image from traces across ranks. Each rank has a part of the pixels, and fetches the traces some at a time.

use ibf_delay::sampled::{Instalment, Made, Plan};
use ibf_kernel::{Error, Problem, Ranks, Side};
use ibf_plan::Evidence;

use super::blocks::{Block, Division};
use super::build::Shared;
use crate::imaging::{self, Imaging, Way};
use crate::route::Built;
use crate::settings::Settings;
use crate::transform::Origin;
use crate::{Builder, Candidate, Method, Transform};

/// What all ranks have found.
pub(super) struct Findings {
    /// Whether real arrays give real ones.
    pub(super) is_real: bool,
    pub(super) warning: Option<String>,
}

pub(super) struct Image {
    pub(super) built: Built<Shared>,
    pub(super) floor: f64,
    pub(super) findings: Findings,
}

pub(super) fn build(
    ranks: &Ranks<'_>,
    Origin { problem, settings }: &Origin,
    imaging: &Imaging,
) -> Result<Image, Error> {
    let traces =
        imaging.traces.for_stations(problem.sources().len(), |own| Ok(ranks.all_gather(&own)?.concat()))?;
    let imaging = &Imaging { traces, by: None };
    let division =
        Division::new(ranks, problem, Side::Sources, false, &settings.options.control)?.of_stations();
    let image = imaging::Image::new(division.home_and_all_passed(), settings, imaging)?;
    // A rank's pixels may well be dark, so it takes all to warn of that.
    let warning = image.warning(imaging).filter(|_| image.request.problem.pairs() > 0.0);
    let all_warn = ranks.all(warning.is_some() || image.request.problem.pairs() == 0.0)?;
    let findings = Findings {
        is_real: ranks.all(image.request.is_real())?,
        warning: ranks.first_text(warning.as_deref().filter(|_| all_warn))?,
    };

    let (plan, needs_blocks) = match image.way(settings)? {
        Way::Nothing => (None, false),
        Way::InTime { plan, .. } => (Some(plan), false),
        Way::Spectral { rival, .. } => (rival, true),
    };
    let in_blocks = || blocks(&division, settings, imaging);
    let mut blocks = if needs_blocks || settings.options.always_measure { in_blocks()? } else { Vec::new() };
    let are_in_time = blocks.iter().all(|block| block.built.method == Method::Delay);
    if let Some(plan) = plan.filter(|_| are_in_time && !settings.options.always_measure) {
        blocks.clear();
        blocks = instalments(&image, &plan, settings)?.map_or_else(in_blocks, Ok)?;
    }

    let method = ranks
        .first_text(blocks.first().map(|block| block.built.method.name()))?
        .map_or(Ok(Method::Delay), |name| name.parse())?;
    let built = division.joined(ranks, blocks, imaging.traces.times.len(), &settings.options)?;
    let reason = built.reason(if settings.method == Method::Auto {
        "the fastest on the first rank"
    } else {
        "asked for"
    });
    let candidates = vec![Candidate { method, name: method.name(), chosen: true, estimate: None, reason }];
    Ok(Image { built: Built { method, candidates, ..built }, floor: image.floor, findings })
}

/// The sum in time, whose parts share what they know of the pixels. `None` if its bound is so high that it must be measured.
fn instalments(
    image: &imaging::Image,
    plan: &Plan,
    settings: &Settings,
) -> Result<Option<Vec<Block>>, Error> {
    let Made { bound, mut bytes, description, instalments, .. } = plan.make(&settings.options)?;
    let block = |Instalment { stations, operator }| Block {
        passed: stations,
        built: Built {
            method: Method::Delay,
            error: Some(bound),
            evidence: Some(Evidence::Bound),
            form: Some(description.clone()),
            ..Built::new(imaging::of_any_arrays(&image.request, operator), std::mem::take(&mut bytes))
        },
    };
    Ok((bound <= settings.options.tolerance).then(|| instalments().into_iter().map(block).collect()))
}

/// An image of one process for each group of stations. Each takes the method that suits it.
fn blocks(division: &Division, settings: &Settings, imaging: &Imaging) -> Result<Vec<Block>, Error> {
    let (stations, mut budget) =
        (division.home_and_all_passed().sources().len(), settings.options.control.budget());
    let build = |(block, passed): (Problem, std::ops::Range<u32>)| {
        let own = passed.start as usize..passed.end as usize;
        let traces = imaging.traces.for_stations(stations, |all| Ok(all[own.clone()].to_vec()))?;
        let settings = Settings { imaging: Some(Imaging { traces, by: None }), ..settings.clone() };
        let Transform { built, report, .. } =
            Builder { problem: Ok(block), settings }.memory_budget(budget).build()?;
        budget = budget.saturating_sub(report.bytes as u64);
        Ok(Block { passed: passed.collect(), built: Built { retries: report.retries, ..built } })
    };
    division.blocks().map(build).collect()
}
