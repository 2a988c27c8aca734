//! Decides which rank has which points and modes, and takes them there.

use ibf_cpu::pages::release;
use ibf_kernel::shares::quota;
use ibf_kernel::{Error, Indices, PerSide, Problem, Ranks, Shuffle, Side, extent, stratified, timers};
use ibf_nufft::{FurtherTerm, Layout, SlabDesign, SlabParts, TermRanges};
use ibf_plan::Job;

use super::SlabPlan;
use super::grid::{self, Modes};
use super::operator::{Slabs, Transposition};
use crate::blueprint::nufft_options;
use crate::exact::across::{self, Read};
use crate::lattice::Lattice;
use crate::sample::Aim;
use crate::tabulate::Table;
use crate::tuning::LEAST_FORM_ERROR_SHARE;

/// The points of all ranks that stand for the others in the design.
const SAMPLED: usize = 1024;
/// The work along the axis that is cut is counted in this many bins.
const BINS: usize = 1024;
/// The golden ratio in units of 2⁻³². Its multiples, less their whole part, fill the unit interval most evenly.
const GOLDEN: u32 = 0x9E37_79B9;

fn plain(error: ibf_nufft::Error) -> Error {
    crate::Error::from(error).plain()
}

/// This rank's part of the operator, unless the form of the `plan` fails on some point.
pub(super) fn divide(job: &Job<'_>, plan: &SlabPlan) -> Result<Option<Slabs>, Error> {
    let (ranks, aim, common, timer) =
        (job.ranks(), &Aim::of(job), &plan.common, timers::start("fourier: evaluate the kernel"));
    let (own, shape) = (job.problem().shape().seen_from(plan.side), job.shape().seen_from(plan.side));
    let stand_in = |share: Problem, side: Side| {
        if own[side] > 0 { share } else { share.with_points(side, common.points(side).select(&[0])) }
    };
    let share = &Side::BOTH.into_iter().fold(job.problem().seen_from(plan.side), stand_in);
    let lattice = Lattice {
        axes: plan.axes.clone(),
        cells: Some(grid::cells(&plan.axes, &[share.targets(), common.targets()])),
    };
    let Some(Read { mut functions, weights }) =
        across::read(ranks, [share, common], [own, shape], &lattice, aim)?
    else {
        return Ok(None);
    };
    drop(timer);
    let _timer = timers::start("fourier: divide among the ranks");
    Side::BOTH
        .into_iter()
        .for_each(|side| functions[side].iter_mut().for_each(|values| values.truncate(own[side])));
    let PerSide { targets: mut at_modes, sources: mut positions } = functions;
    let term =
        at_modes.pop().and_then(|at_modes| Some(PerSide { targets: at_modes, sources: positions.pop()? }));

    let picked = stratified(
        own.sources,
        quota(SAMPLED, own.sources, shape.sources, &mut ranks.own_rng(aim.seed)),
        aim.seed,
    );
    let sample_of = |values: &Vec<f64>| {
        Ok(ranks
            .all_gather(&picked.iter().map(|&point| values[point as usize]).collect::<Vec<_>>())?
            .concat())
    };
    let mut sample: Table<f64> = positions.iter().map(sample_of).collect::<Result<_, Error>>()?;
    let sampled_term = term.as_ref().map(|term| sample_of(&term.sources)).transpose()?;
    let axis = ranks.broadcast(&[axis_to_cut(&lattice.shape(), &sample, sampled_term.as_deref()) as u64])?[0];
    let modes = Modes::new(&lattice.shape(), axis as usize);
    [&mut positions, &mut sample].into_iter().for_each(|positions| modes.arrange(positions));

    let range = |values: &[f64]| {
        let (low, high) = if values.is_empty() { (f64::INFINITY, f64::NEG_INFINITY) } else { extent(values) };
        Ok::<_, Error>([-ranks.most(-low)?, ranks.most(high)?])
    };
    let ranges = term
        .as_ref()
        .map(|term| {
            Ok::<_, Error>(TermRanges { at_modes: range(&term.targets)?, at_points: range(&term.sources)? })
        })
        .transpose()?;
    let tolerance = (aim.goal - weights.error.max(LEAST_FORM_ERROR_SHARE * aim.goal)) / weights.gain;
    let options = nufft_options(tolerance, aim.single_precision);
    let design = SlabDesign::new(
        &modes.shape,
        shape.sources,
        &slices(&sample),
        ranges.zip(sampled_term.as_deref()),
        &options,
    )
    .map_err(plain)?;
    let design = &ranks.broadcast(&[design])?[0];
    let bound = ranks.most(weights.error + weights.gain * design.error)?;
    if bound > aim.goal {
        return Ok(None);
    }

    let cells = &lattice.cells.as_deref().unwrap_or_default()[..own.targets];
    let columns: Vec<_> = (0..ranks.size())
        .map(|rank| {
            (rank * modes.columns()).div_ceil(ranks.size())
                ..((rank + 1) * modes.columns()).div_ceil(ranks.size())
        })
        .collect();
    let owner = |&cell: &u32| modes.place(cell)[1] as usize * ranks.size() / modes.columns();
    let of_modes = Shuffle::new(ranks, (0..).zip(cells.iter().map(owner)))?;
    let (own_columns, mut places) = (columns[ranks.rank()].clone(), Indices::default());
    for cell in of_modes.values(ranks, |point| cells[point])? {
        let [row, column] = modes.place(cell);
        places.push(row * own_columns.len() as u32 + column - own_columns.start as u32);
    }
    let (description, is_folded) =
        (describe(plan, &lattice, term.is_some(), weights.diagonals.terms, design), lattice.axes.len() == 1);
    drop(lattice);

    let of_points = by_work(ranks, &positions[0], design)?;
    let send = |values: Vec<f64>| {
        let owned = of_points.values(ranks, |point| values[point]);
        release(values);
        owned
    };
    let positions: Table<f64> = positions.into_iter().map(send).collect::<Result<_, _>>()?;
    let term = match term.zip(ranges) {
        None => None,
        Some((PerSide { targets, sources }, ranges)) => {
            let (arrived, mut at_modes) = (
                of_modes.values(ranks, |point| targets[point])?,
                vec![ranges.at_modes[0]; modes.shape[0] * own_columns.len()],
            );
            let pairs = places.slice(0, arrived.len(), &mut Vec::new()).to_vec().into_iter().zip(arrived);
            pairs.clone().for_each(|(place, value)| at_modes[place as usize] = value);
            // Two points in one cell may differ in a further coordinate.
            if !ranks.all(pairs.into_iter().all(|(place, value)| at_modes[place as usize] == value))? {
                return Ok(None);
            }
            Some(PerSide { targets: at_modes, sources: send(sources)? })
        }
    };

    let further = term.as_ref().map(|term| FurtherTerm { at_modes: &term.targets, at_points: &term.sources });
    let parts = SlabParts { design, positions: &slices(&positions), term: further };
    let own_sheets = parts.sheets().map_err(plain)?;
    let sheets =
        ranks.each([own_sheets.start, own_sheets.end])?.into_iter().map(|[start, end]| start..end).collect();
    let transposition = Transposition::new(sheets, columns);
    let layout = Layout { sheets: transposition.all_sheets(), columns: own_columns.len() };
    let kept = of_modes.bytes() + places.bytes() + of_points.bytes() + weights.diagonals.bytes();
    let (slab, bytes) = parts
        .build(&layout, &options.memory_budget(job.control().budget().saturating_sub(kept as u64)))
        .map_err(plain)?;
    positions.into_iter().for_each(release);

    Ok(Some(Slabs {
        side: plan.side,
        own,
        shuffles: PerSide { targets: of_modes, sources: of_points },
        places,
        transposition,
        slab,
        diagonals: weights.diagonals,
        bound,
        bytes: kept + bytes,
        description: description + if is_folded { ", folded into a plane" } else { "" },
    }))
}

fn slices(table: &[Vec<f64>]) -> Vec<&[f64]> {
    table.iter().map(Vec::as_slice).collect()
}

/// A long axis of a lattice of this `shape`. The ranks meet after each plane of a w-`term`, so all should have points on each: then it is
/// the one whose `sample` of positions follows the term least.
fn axis_to_cut(shape: &[usize], sample: &Table<f64>, term: Option<&[f64]>) -> usize {
    let centred = |values: &[f64]| {
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        let norm =
            values.iter().map(|value| (value - mean).powi(2)).sum::<f64>().sqrt().max(f64::MIN_POSITIVE);
        values.iter().map(|value| (value - mean) / norm).collect::<Vec<_>>()
    };
    let likeness = |axis: usize| {
        term.map_or(0.0, |term| {
            centred(term).iter().zip(centred(&sample[axis])).map(|(a, b)| a * b).sum::<f64>().abs()
        })
    };
    let long = (0..shape.len()).filter(|&axis| shape.iter().all(|&other| other <= 2 * shape[axis]));
    long.min_by(|&a, &b| likeness(a).total_cmp(&likeness(b))).unwrap_or(0)
}

/// Gives the points with these `positions` along the axis that is cut to slabs of equal work. The points of a bin on a border are shared, so a crowd is too.
fn by_work(ranks: &Ranks<'_>, positions: &[f64], design: &SlabDesign) -> Result<Shuffle, Error> {
    let bin = |position: f64| (((position + 0.5) * BINS as f64) as u32 as usize).min(BINS - 1);
    let mut counts = [0u32; BINS];
    positions.iter().for_each(|&position| counts[bin(position)] += 1);
    let counts = ranks.sums(&counts.map(f64::from))?;
    let [first, last] =
        [counts.iter().position(|&count| count > 0.0), counts.iter().rposition(|&count| count > 0.0)]
            .map(|end| end.unwrap_or(0));
    let work = |bin: usize| {
        counts[bin] * design.per_point
            + if (first..=last).contains(&bin) { design.per_turn / BINS as f64 } else { 0.0 }
    };
    let per_rank = (0..BINS).map(work).sum::<f64>() / ranks.size() as f64;
    // Where each bin starts and how far it reaches, in units of 2⁻³² ranks.
    let units = |work: f64| (work / per_rank * 2f64.powi(32)) as u64;
    let spans: Vec<[u64; 2]> = (0..BINS)
        .scan(0.0, |end, bin| Some([std::mem::replace(end, *end + work(bin)), work(bin)].map(units)))
        .collect();
    let last_rank = ranks.size() - 1;
    let owner = |(point, &position): (u32, &f64)| {
        let [start, reach] = spans[bin(position)];
        let place = start + ((u128::from(point.wrapping_mul(GOLDEN)) * u128::from(reach)) >> 32) as u64;
        (point, ((place >> 32) as usize).min(last_rank))
    };
    Shuffle::new(ranks, (0..).zip(positions).map(owner))
}

fn describe(
    plan: &SlabPlan,
    lattice: &Lattice,
    has_w_term: bool,
    terms: usize,
    design: &SlabDesign,
) -> String {
    let form = crate::piece::describe_nufft(terms, &lattice.shape(), plan.side, has_w_term);
    format!(
        "{form}{}, on slabs",
        if design.precision() == ibf_nufft::Precision::Single { crate::piece::IN_SINGLE } else { "" }
    )
}
