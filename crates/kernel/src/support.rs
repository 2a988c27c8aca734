//! The blocks of a matrix outside which its kernel is sure to be negligible.

use ibf_trees::Bounds;
use ibf_trees::balanced::{Node, Tree};

use crate::{PerSide, Problem, Side};

/// The most points in a leaf. A bound costs about as much as the entries between two leaves.
const LEAF: PerSide<usize> = PerSide { targets: 32, sources: 16 };

/// Blocks, by the indices of their points, that hold every entry of `problem` whose modulus is over `negligible`.
/// No two share a target. `None` if the kernel has no bounds, or they leave more than `most_pairs`.
pub fn support(problem: &Problem, negligible: f64, most_pairs: f64) -> Option<Vec<PerSide<Vec<u32>>>> {
    if problem.pairs() == 0.0 {
        return Some(Vec::new());
    }
    let whole = PerSide::from_fn(|side| Bounds::of(problem.points(side).coords()));
    if problem.amplitude_bound(whole.each_ref())? <= negligible {
        return Some(Vec::new());
    }
    let trees = PerSide::from_fn(|side| BoxTree::new(problem, side));
    let root = Node { depth: 0, number: 0 };
    let (mut open, mut blocks, mut pairs) = (vec![(root, vec![root])], Vec::new(), 0.0);
    while let Some((targets, mut sources)) = open.pop() {
        let matters = |sources: &Node| {
            let region =
                PerSide { targets: trees.targets.around(targets), sources: trees.sources.around(*sources) };
            !problem.amplitude_bound(region).is_some_and(|bound| bound <= negligible)
        };
        sources.retain(matters);
        // Both trees go down together, so that they reach their leaves together.
        let levels_left = trees.targets.tree.depth - targets.depth;
        while sources.first().is_some_and(|node| node.depth + levels_left < trees.sources.tree.depth) {
            sources = sources.into_iter().flat_map(Node::children).filter(matters).collect();
        }
        if sources.is_empty() {
            continue;
        } else if levels_left > 0 {
            open.extend(targets.children().map(|half| (half, sources.clone())));
            continue;
        }
        let block = PerSide {
            targets: trees.targets.points(targets).to_vec(),
            sources: sources.iter().flat_map(|&node| trees.sources.points(node)).copied().collect::<Vec<_>>(),
        };
        pairs += PerSide::from_fn(|side| block[side].len()).pairs();
        if pairs > most_pairs {
            return None;
        }
        blocks.push(block);
    }
    Some(blocks)
}

/// A tree with the box around each node.
struct BoxTree {
    tree: Tree,
    /// Level by level, from the root.
    boxes: Vec<Bounds>,
}

impl BoxTree {
    fn new(problem: &Problem, side: Side) -> Self {
        let points = problem.points(side).coords();
        let tree = Tree::new(points, LEAF[side]);
        let sorted = points.select(&tree.order);
        let around = |node| Bounds::of(sorted.view().slice(tree.range(node)));
        Self { boxes: (0..=tree.depth).flat_map(Node::all_at).map(around).collect(), tree }
    }

    fn around(&self, node: Node) -> &Bounds {
        &self.boxes[(1 << node.depth) - 1 + node.number]
    }

    fn points(&self, node: Node) -> &[u32] {
        &self.tree.order[self.tree.range(node)]
    }
}
