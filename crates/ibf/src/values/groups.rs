//! Which sources are compressed together.

use std::ops::Range;

/// Adjacent leaves of the tree of sources, and what is left of their points.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Group {
    pub(super) first_leaf: u32,
    /// The number of points in the leaves.
    pub(super) sources: u32,
    /// The number of those that stand for all.
    pub(super) len: u32,
    /// The rank that it should have on the next box.
    pub(super) rank: u32,
    /// Whether it is a single leaf that has been in the near field of every box so far.
    pub(super) is_near: bool,
    /// If so, the number of the box around it.
    pub(super) around: u32,
}

/// Cuts `groups` into runs that merge. Near ones stay alone. The others have at most `most` candidates together,
/// and are cut where the tree is, so that a run holds neighbours.
pub(super) fn runs(groups: &[Group], most: usize) -> Vec<Range<usize>> {
    let (mut runs, mut start) = (Vec::new(), 0);
    for stretch in groups.chunk_by(|a, b| !a.is_near && !b.is_near) {
        cut(groups, start..start + stretch.len(), most, &mut runs);
        start += stretch.len();
    }
    runs
}

fn cut(groups: &[Group], run: Range<usize>, most: usize, runs: &mut Vec<Range<usize>>) {
    let candidates: usize = groups[run.clone()].iter().map(|group| group.len as usize).sum();
    // The more zeros end the number of a leaf, the larger the node that it starts.
    let border = (run.start + 1..run.end).max_by_key(|&group| groups[group].first_leaf.trailing_zeros());
    match border {
        Some(border) if candidates > most => {
            cut(groups, run.start..border, most, runs);
            cut(groups, border..run.end, most, runs);
        }
        _ => runs.push(run),
    }
}

/// The group that a run of `members` makes.
pub(super) fn merged(members: &[Group]) -> Group {
    members[1..].iter().fold(members[0], |sum, member| Group {
        sources: sum.sources + member.sources,
        len: sum.len + member.len,
        rank: sum.rank.max(member.rank),
        ..sum
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_follow_the_tree_and_leave_the_near_field_alone() {
        let leaf = |first_leaf| Group {
            first_leaf,
            sources: 16,
            len: 10,
            rank: 10,
            is_near: first_leaf == 2,
            around: 0,
        };
        let groups: Vec<Group> = (0..12).map(leaf).collect();
        assert_eq!(runs(&groups, 45), [0..2, 2..3, 3..4, 4..8, 8..12]);
        assert_eq!(merged(&groups[4..8]), Group { sources: 64, len: 40, ..leaf(4) });
    }
}
