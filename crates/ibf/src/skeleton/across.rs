//! The same factors across ranks. The butterfly plans the levels and moves the points.

use ibf_butterfly::{CostModel, Half, Middle, Storage, StoredWing};
use ibf_kernel::{Error, Ranks, Shuffle, Side};
use ibf_plan::{Estimate, Job};
use ibf_sparse_factor::{Precision, Product, Sum};
use ibf_trees::CoordsBuf;

use super::size::peak_bytes;
use super::{Chain, Entries, Skeletons, fits_single};
use crate::assembly::{Meter, stored};
use crate::halves::Halves;

const WAY_OUT: &str = "use more ranks, or the matrix-free method, which stores no factors";

/// Stores the two halves of each wing.
#[derive(Debug)]
pub struct SplitFactors;

fn precision(is_single: bool) -> Precision {
    if is_single { Precision::Single } else { Precision::Double }
}

impl Storage for SplitFactors {
    fn costs(&self) -> &dyn CostModel {
        &Entries
    }

    fn estimate(&self, job: &Job<'_>, entries: f64, is_single: bool) -> Estimate {
        crate::route::from_phase(job.problem(), peak_bytes(entries, precision(is_single)))
    }

    fn store(&self, ranks: &Ranks<'_>, middle: Middle<'_>) -> Result<StoredWing, Error> {
        let Middle { upper, lower, boxes, clusters, accuracy, is_single, control } = middle;
        let (mut right, mut skeletons, mut sources) =
            (Sum::new(0, 0), Skeletons::default(), CoordsBuf::default());
        if let Some(Half { problem, wing, rows }) = upper {
            let chain = Chain { has_all_targets: false, ..Chain::new(&problem, wing.levels(), accuracy) };
            let factors;
            let meter = &mut Meter::for_problem(control, &problem, 0.0, WAY_OUT)?;
            (factors, skeletons) = chain.factors(0, chain.all_sources(), precision(is_single), meter)?;
            right = Sum::new(skeletons.sources.len(), rows.len());
            right
                .push(
                    (0..skeletons.sources.len() as u32).collect(),
                    Product::new(factors).map_err(stored)?,
                    rows,
                )
                .map_err(stored)?;
            sources = problem.sources().coords().select(&skeletons.sources);
        }

        // On its last level a chain keeps its skeletons box by box, and within a box cluster by cluster.
        let own_clusters = clusters[ranks.rank()].len();
        let pairs_for =
            |rank: usize| &skeletons.pairs[boxes[rank].start * own_clusters..boxes[rank].end * own_clusters];
        let moves = (0..ranks.size())
            .flat_map(|rank| pairs_for(rank).iter().cloned().flatten().map(move |place| (place, rank)));
        let exchange = Shuffle::new(ranks, moves)?;
        let lens: Vec<Vec<u32>> = (0..ranks.size())
            .map(|rank| pairs_for(rank).iter().map(|pair| pair.end - pair.start).collect())
            .collect();
        let lens = ranks.exchange(|rank| &lens[rank])?;
        let dim = ranks.most(if own_clusters > 0 { sources.view().dim() as f64 } else { 0.0 })? as usize;
        if own_clusters == 0 {
            sources = CoordsBuf::from_axes(dim, |_, _| ());
        }
        let arrived = exchange.points(ranks, sources.view())?;

        let mut left = Sum::new(0, exchange.owned());
        if let Some(Half { problem, wing, rows }) = lower {
            let (problem, skeletons) =
                (problem.with_points(Side::Sources, arrived), by_boxes(&lens, boxes[ranks.rank()].len()));
            let columns = skeletons.sources.clone();
            let meter = &mut Meter::for_problem(control, &problem, right.bytes() as f64, WAY_OUT)?;
            let precisions = [is_single, is_single && fits_single(&problem)?].map(precision);
            let product =
                Chain::new(&problem, wing.levels(), accuracy).product(1, skeletons, precisions, meter)?;
            left = Sum::new(rows.len(), exchange.owned());
            left.push(rows, product, columns).map_err(stored)?;
        }
        let halves = Halves { upper: right.into(), exchange, lower: left.into() };
        Ok(StoredWing { entries: halves.entries(), bytes: halves.bytes(), operator: Box::new(halves) })
    }
}

/// The skeletons on so many `boxes`, as places among those that have arrived. `lens` has the sizes of those from each rank.
fn by_boxes(lens: &[Vec<u32>], boxes: usize) -> Skeletons {
    let mut next: Vec<u32> = lens
        .iter()
        .scan(0, |end, lens| Some(std::mem::replace(end, *end + lens.iter().sum::<u32>())))
        .collect();
    let mut skeletons = Skeletons::default();
    for number in 0..boxes {
        for (lens, next) in lens.iter().zip(&mut next) {
            for &len in &lens[number * lens.len() / boxes..][..lens.len() / boxes] {
                let start = skeletons.sources.len() as u32;
                skeletons.sources.extend(*next..*next + len);
                skeletons.pairs.push(start..start + len);
                *next += len;
            }
        }
    }
    skeletons
}
