//! Which source sits in which SIMD lane for the first sums.
//!
//! Each cluster has a lane, and a *common row* holds one member of every cluster in a block, so no sum
//! crosses lanes. If one cluster is much fuller than the others, such rows would be nearly empty. Its
//! *surplus* members therefore fill octets of their own, which are summed across. The work then follows
//! the number of sources, however unevenly they lie.

use std::ops::Range;

use ibf_cpu::sort;
use ibf_trees::Partition;

use super::lanes::{HOLE, Lanes};
use super::octet::LANES;

/// The most common rows. They are summed in the precision of the coefficients, a surplus in `f64`.
pub(super) const MOST_COMMON_ROWS: usize = 128;
/// Summing a cluster's surplus across lanes costs about as much as this many more octets of it.
const COST_OF_A_SURPLUS: usize = 1;

/// The rows of sources for one block of clusters.
#[derive(Debug, PartialEq)]
pub(super) struct Rows {
    /// All its rows: the common ones, and then those that hold the surpluses one after another.
    pub(super) all: Range<usize>,
    pub(super) common: usize,
    pub(super) surpluses: Vec<Surplus>,
}

#[derive(Debug, PartialEq)]
pub(super) struct Surplus {
    /// The lane of its cluster.
    pub(super) lane: usize,
    /// Its octets, counted from the first after the common rows.
    pub(super) octets: Range<usize>,
}

/// The sources of `clusters` in rows as wide as their blocks, and which rows belong to each block.
pub(super) fn arrange(clusters: &Lanes, members: &Partition) -> (Lanes, Vec<Rows>) {
    let width = clusters.width();
    let (mut slots, mut blocks) = (Vec::new(), Vec::new());
    for block in clusters.blocks() {
        let of_lane = |&cluster: &u32| if cluster == HOLE { 0..0 } else { members.range(cluster as usize) };
        let ranges: Vec<Range<usize>> = block.iter().map(of_lane).collect();
        let first_row = slots.len() / width;
        let common = cheapest_common_rows(&ranges, clusters.octets);
        for row in 0..common {
            slots.extend(
                ranges.iter().map(|range| range.clone().nth(row).map_or(HOLE, |source| source as u32)),
            );
        }

        let after_common = slots.len();
        let mut surpluses = Vec::new();
        for (lane, range) in ranges.iter().enumerate().filter(|(_, range)| range.len() > common) {
            let start = (slots.len() - after_common) / LANES;
            slots.extend((range.start + common) as u32..range.end as u32);
            slots.resize(slots.len().next_multiple_of(LANES), HOLE);
            surpluses.push(Surplus { lane, octets: start..(slots.len() - after_common) / LANES });
        }
        slots.resize(slots.len().next_multiple_of(width), HOLE);
        blocks.push(Rows { all: first_row..slots.len() / width, common, surpluses });
    }
    (Lanes { slots, octets: clusters.octets }, blocks)
}

/// The number of common rows with which clusters of these members take the least work.
fn cheapest_common_rows(members: &[Range<usize>], octets: usize) -> usize {
    let work = |&common: &usize| {
        let surpluses = members.iter().filter(|range| range.len() > common);
        let surplus_octets: usize =
            surpluses.clone().map(|range| (range.len() - common).div_ceil(LANES)).sum();
        common * octets + surplus_octets.next_multiple_of(octets) + COST_OF_A_SURPLUS * surpluses.count()
    };
    // Between the sizes of two clusters, more rows only ever help or only ever hurt.
    let mut candidates: Vec<usize> = members.iter().map(|range| range.len().min(MOST_COMMON_ROWS)).collect();
    sort::counts(&mut candidates);
    candidates.dedup();
    candidates.into_iter().rev().min_by_key(work).unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use ibf_trees::{ClusterTree, Points};

    use super::*;

    /// Eight clusters with these numbers of members, arranged in one block.
    fn arranged(sizes: [usize; LANES]) -> (Lanes, Rows) {
        let places = (0..LANES).flat_map(|cluster| std::iter::repeat_n(cluster as f64, sizes[cluster]));
        let mut tree =
            ClusterTree::new(Points::line(places).unwrap().coords(), &[1.0]).unwrap().by_size_alone();
        assert!((0..3).all(|_| tree.deepen()));
        let (sources, mut blocks) =
            arrange(&Lanes { slots: (0..8).collect(), octets: 1 }, tree.levels()[3].partition());
        let mut held: Vec<u32> = sources.slots.iter().copied().filter(|&slot| slot != HOLE).collect();
        held.sort_unstable();
        assert!(held.into_iter().eq(0..sizes.iter().sum::<usize>() as u32));
        (sources, blocks.remove(0))
    }

    #[test]
    fn even_clusters_have_only_common_rows() {
        let (_, rows) = arranged([5, 6, 5, 5, 6, 6, 4, 5]);
        assert_eq!(rows, Rows { all: 0..6, common: 6, surpluses: Vec::new() });
    }

    #[test]
    fn a_full_cluster_pads_no_other() {
        let (sources, rows) = arranged([5, 5, 5, 1005, 5, 5, 5, 5]);
        assert_eq!((sources.slots.len(), rows.surpluses), (1040, vec![Surplus { lane: 3, octets: 0..125 }]));
    }
}
