//! The points of the *pieces*: the parts of the matrix that may become tiles.

use ibf_kernel::{Error, PerSide, Problem, Side};

use super::cut::Cut;

/// Piece 0 is the whole matrix, and the others are numbered as they are made.
pub(crate) trait Pieces {
    /// The points on each side of piece `number`.
    fn shape(&self, number: usize) -> PerSide<usize>;
    fn view(&mut self, number: usize) -> Result<View, Error>;
    /// Adds the two parts of piece `number`. The `cut` is of its view.
    fn divide(&mut self, number: usize, cut: Cut) -> Result<(), Error>;
}

/// What the planner sees of a piece.
pub(crate) struct View {
    /// All its points, or a sample that holds its extremes.
    pub(crate) part: Problem,
    /// For a sample, the shape of the whole piece.
    pub(crate) whole: Option<PerSide<usize>>,
    /// Whether each side is a grid of several axes.
    pub(crate) grid: PerSide<bool>,
    /// The places of the points that probes should include, the most important first.
    pub(crate) witnesses: PerSide<Vec<u32>>,
}

/// Pieces whose points are all in this process.
pub(super) struct AtHand<'a> {
    problem: &'a Problem,
    /// The most important last.
    witnesses: &'a PerSide<Vec<u32>>,
    /// The points of each piece in the whole problem, ascending.
    indices: Vec<PerSide<Vec<u32>>>,
}

impl<'a> AtHand<'a> {
    pub(super) fn new(problem: &'a Problem, witnesses: &'a PerSide<Vec<u32>>) -> Self {
        Self { problem, witnesses, indices: vec![problem.shape().map(|len| (0..len as u32).collect())] }
    }

    /// Takes out the points of piece `number`.
    pub(super) fn take(&mut self, number: usize) -> PerSide<Vec<u32>> {
        std::mem::take(&mut self.indices[number])
    }
}

impl Pieces for AtHand<'_> {
    fn shape(&self, number: usize) -> PerSide<usize> {
        PerSide::from_fn(|side| self.indices[number][side].len())
    }

    fn view(&mut self, number: usize) -> Result<View, Error> {
        let indices = &self.indices[number];
        let part = self.problem.part(indices);
        let is_grid = |side: Side| part.points(side).axes().is_some_and(|axes| axes.len() > 1);
        let witnesses = PerSide::from_fn(|side| in_piece(&self.witnesses[side], &indices[side]));
        Ok(View { grid: PerSide::from_fn(is_grid), part, whole: None, witnesses })
    }

    fn divide(&mut self, number: usize, cut: Cut) -> Result<(), Error> {
        for places in cut.parts {
            let mut indices = self.indices[number].clone();
            indices[cut.side] = in_whole(&places, &indices[cut.side]);
            self.indices.push(indices);
        }
        Ok(())
    }
}

/// The indices in the whole problem of the points at `places` in a piece that has these `indices`.
pub(super) fn in_whole(places: &[u32], indices: &[u32]) -> Vec<u32> {
    places.iter().map(|&place| indices[place as usize]).collect()
}

/// The places, in a piece that has these ascending `indices`, of the `witnesses` that lie in it, from the last on.
pub(crate) fn in_piece(witnesses: &[u32], indices: &[u32]) -> Vec<u32> {
    let places = witnesses.iter().rev().filter_map(|witness| indices.binary_search(witness).ok());
    places.map(|place| place as u32).collect()
}
