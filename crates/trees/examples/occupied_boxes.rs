//! Shows that the boxes of a tree follow a curve instead of filling the plane.

use ibf_trees::{Bounds, DyadicTree, Error, Points};

fn main() -> Result<(), Error> {
    let circle: Vec<[f64; 2]> = (0..10_000).map(|i| f64::from(i).sin_cos().into()).collect();
    let points = Points::from_rows(&circle)?;
    let tree = DyadicTree::new(points.coords(), &Bounds::of(points.coords()), &[0, 1].repeat(7))?;
    for (depth, level) in tree.levels().iter().enumerate().step_by(2) {
        println!("depth {depth:2}: {:4} of {:5} boxes hold points", level.partition().len(), 1 << depth);
    }
    Ok(())
}
