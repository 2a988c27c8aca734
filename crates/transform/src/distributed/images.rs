//! An image from traces across ranks. Each rank has a part of the pixels, and the traces are passed round.

use ibf_kernel::{Error, Problem, Ranks, Side};

use super::blocks::Division;
use super::build::Shared;
use crate::imaging::Imaging;
use crate::route::Built;
use crate::settings::Settings;
use crate::transform::Origin;
use crate::{Builder, Candidate, Method, Transform};

/// What all blocks have found.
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

/// Each block is built as in one process, and takes the method that suits it.
pub(super) fn build(
    ranks: &Ranks<'_>,
    Origin { problem, settings }: &Origin,
    imaging: &Imaging,
) -> Result<Image, Error> {
    let traces =
        imaging.traces.for_stations(problem.sources().len(), |own| Ok(ranks.all_gather(&own)?.concat()))?;
    let division =
        Division::new(ranks, problem, Side::Sources, false, &settings.options.control)?.of_stations();
    let (stations, budget) = (ranks.total(problem.sources().len())?, settings.options.control.budget());
    let build = |block: Problem, places: std::ops::Range<usize>, used: usize| {
        let traces = traces.for_stations(stations, |all| Ok(all[places.clone()].to_vec()))?;
        let settings = Settings { imaging: Some(Imaging { traces, by: None }), ..settings.clone() };
        Builder { problem: Ok(block), settings }.memory_budget(budget.saturating_sub(used as u64)).build()
    };
    // Whatever one process would refuse of the traces is refused, also if no block shows it.
    let all_stations = division.all_passed();
    let nothing =
        build(problem.select(Side::Targets, &[]).with_points(Side::Sources, all_stations), 0..stations, 0)?;

    let (mut blocks, mut used) = (Vec::new(), 0);
    for (group, block) in division.blocks().enumerate() {
        let block = block.map(|block| build(block, division.places(group), used)).transpose()?;
        used += block.as_ref().map_or(0, |block| block.report.bytes);
        blocks.push(block);
    }
    let built = || blocks.iter().flatten();
    let is_real = ranks.all(built().chain([&nothing]).all(|block| block.is_real_image() == Some(true)))?;
    // Some blocks may well be empty, so it takes all to warn of that.
    let all_warn = ranks.all(built().all(|block| block.warning().is_some()))?;
    let warning = ranks.first_text(built().find_map(Transform::warning).filter(|_| all_warn))?;
    let method = ranks
        .first_text(built().next().map(|block| block.report.method.name()))?
        .map_or(Ok(Method::Delay), |name| name.parse())?;

    let of_block = |Transform { built, report, .. }| Built { retries: report.retries, ..built };
    let blocks = blocks.into_iter().map(|block| block.map(of_block)).collect();
    let built = division.joined(ranks, blocks, traces.times.len(), &settings.options)?;
    let reason = built.reason(if settings.method == Method::Auto {
        "the fastest for the first block"
    } else {
        "asked for"
    });
    let candidates = vec![Candidate { method, name: method.name(), chosen: true, estimate: None, reason }];
    Ok(Image {
        built: Built { method, candidates, ..built },
        floor: nothing.report.floor,
        findings: Findings { is_real, warning },
    })
}
