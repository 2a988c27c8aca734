//! Invariants of point sets and trees.

use ibf_trees::{Axis, Bounds, ClusterTree, DyadicTree, Error, Permutation, Points};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// Random values mixed with box edges, their neighbours and duplicates.
fn points() -> impl Strategy<Value = Points> {
    let edge = (-4i32..=4).prop_map(|k| f64::from(k) / 4.0);
    let value = prop_oneof![
        -1.0..1.0f64,
        edge.clone(),
        edge.clone().prop_map(f64::next_up),
        edge.prop_map(f64::next_down)
    ];
    (1usize..=3, prop::collection::vec(value, 0..300))
        .prop_map(|(dim, values)| Points::new(dim, &values[..values.len() / dim * dim]).unwrap())
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..Default::default() })]

    #[test]
    fn dyadic_boxes_hold_their_points(points in points(), splits in prop::collection::vec(0usize..6, 0..30)) {
        let splits: Vec<usize> = splits.iter().map(|axis| axis % points.dim()).collect();
        let root = Bounds::of(points.coords());
        let tree = DyadicTree::new(points.coords(), &root, &splits)?;
        let order = Permutation::new(tree.permutation().indices().to_vec())?;
        let sorted = points.select(order.indices());
        let counts: Vec<usize> = tree.levels().iter().map(|level| level.partition().len()).collect();
        prop_assert_eq!(counts, DyadicTree::occupancy(points.coords(), &root, &splits)?);
        for level in tree.levels() {
            prop_assert_eq!(level.partition().ranges().map(|range| range.len()).sum::<usize>(), points.len());
            for (index, range) in level.partition().ranges().enumerate() {
                for position in range {
                    prop_assert_eq!(level.partition().find(position), index);
                    for (axis, value) in sorted.point(position).into_iter().enumerate() {
                        let (centre, half) = level.interval(index, axis);
                        prop_assert!((value - centre).abs() <= half + 1e-15);
                    }
                }
            }
        }
        for pair in tree.levels().windows(2) {
            let (coarse, fine) = (pair[0].partition(), pair[1].partition());
            for (range, children) in coarse.ranges().zip(coarse.children(fine).ranges()) {
                prop_assert!(children.len() <= 2);
                prop_assert_eq!(range, fine.range(children.start).start..fine.range(children.end - 1).end);
            }
        }
    }

    #[test]
    fn clusters_shrink_to_single_points(points in points()) {
        let mut tree = ClusterTree::new(points.coords(), &[1.0, 3.0, 0.5][..points.dim()])?;
        while tree.deepen() {}
        let order = Permutation::new(tree.permutation().indices().to_vec())?;
        prop_assert!(tree.levels().len() < 60);
        prop_assert_eq!(tree.levels().last().unwrap().partition().len(), points.len());
        prop_assert!(tree.levels().is_sorted_by(|a, b| a.size() >= b.size()));
        for level in tree.levels() {
            for (cluster, range) in level.partition().ranges().enumerate() {
                let members = points.select(&order.indices()[range]);
                prop_assert_eq!(level.centres().axis(0)[cluster], Bounds::of(members.coords()).centre(0));
                prop_assert!(2.0 * Bounds::of(members.coords()).half_width(0) <= level.size() + 1e-15);
            }
        }
        prop_assert!(order.inverse().gather(order.indices()).into_iter().eq(0..points.len() as u32));
    }

    #[test]
    fn the_anchor_becomes_an_edge(below in 1e-3..1e3f64, above in 1e-3..1e3f64, depth in 1u32..12) {
        let bounds = Bounds::new(vec![-below], vec![above])?.anchored(0, 0.0, depth);
        prop_assert!(bounds.lower()[0] <= -below && bounds.upper()[0] >= above);
        prop_assert!(bounds.half_width(0) <= below + above);
        let edge = -bounds.lower()[0] / (2.0 * bounds.interval(0, depth, 0).1);
        prop_assert!((edge - edge.round()).abs() < 1e-9);
    }

    #[test]
    fn grids_are_recognised(shape in prop::collection::vec(1usize..6, 1..4)) {
        let grid = Points::grid(shape.iter().map(|&count| Axis::linspace(-1.0, 2.0, count)))?;
        prop_assert_eq!(grid.coords().tensor_shape(), Some(shape.clone()));
        if shape.len() > 1 && shape.iter().all(|&count| count > 1) {
            prop_assert_eq!(grid.coords().slice(1..grid.len()).tensor_shape(), None);
        }
    }
}

#[test]
fn grids_run_with_the_last_axis_fastest() {
    let grid = Points::grid([Axis::linspace(0.0, 1.0, 2), vec![5.0, 7.0, 6.0].into()]).unwrap();
    assert_eq!(grid.coords().axis(0), [0.0, 0.0, 0.0, 1.0, 1.0, 1.0]);
    assert_eq!(grid.point(4), [1.0, 7.0]);
}

#[test]
fn bad_points_are_refused() {
    assert!(matches!(
        Points::new(2, &[0.0, 1.0, 2.0, f64::NAN]),
        Err(Error::NotFinite { index: 1, axis: 1, .. })
    ));
    assert!(matches!(Points::new(2, &[0.0]), Err(Error::Ragged { .. })));
    assert!(matches!(Points::new(0, &[]), Err(Error::Dimension(0))));
    assert!(matches!(
        Points::grid([Axis::linspace(0.0, f64::INFINITY, 9)]),
        Err(Error::NotFinite { index: 8, .. })
    ));
    assert!(matches!(Points::grid(vec![Axis::linspace(0.0, 1.0, usize::MAX); 3]), Err(Error::TooMany(_))));
    assert_eq!(Permutation::new(vec![0, 0]), Err(Error::Permutation(0)));
    let line = Points::line([0.0, 1.0]).unwrap();
    assert!(matches!(DyadicTree::new(line.coords(), &Bounds::of(line.coords()), &[1]), Err(Error::Splits)));
    assert!(matches!(ClusterTree::new(line.coords(), &[-1.0]), Err(Error::Weights)));
}
