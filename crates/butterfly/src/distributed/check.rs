//! The two tests of a [`Check`], and the search for a [`Fault`], as sums over ranks. Each rank draws its part of
//! the samples, and the exact results are direct tiles.

use ibf_kernel::detail::{Detail, Suspects};
use ibf_kernel::{
    Application, Breadth, Check, Direction, Error, Fault, Mat, MatRef, PerSide, Points, Problem, Ranks,
    Sample, Side, c64, cis, spread, stratified,
};
use ibf_trees::Bounds;
use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus;

use super::Portion;
use super::direct::DirectTile;
use super::pieces::{own_rng, quota};
use super::suspects::is_small;
use super::wire::{pick_among_all, rows};

pub(super) struct Checker<'a> {
    pub(super) ranks: &'a Ranks<'a>,
    pub(super) share: &'a Problem,
    pub(super) operator: &'a Portion,
}

/// What the samples must reach.
pub(super) struct Coverage<'a> {
    pub(super) suspects: &'a Suspects,
    /// This rank's points at which checks have failed.
    pub(super) faults: &'a PerSide<Vec<u32>>,
    /// For each tile that is approximated on its own: this rank's points in it, and its shape.
    pub(super) blocks: &'a [(PerSide<Vec<u32>>, PerSide<usize>)],
    pub(super) apply_seconds: f64,
}

/// One point among those of all ranks. It is `Some` index on the rank that has it.
pub(super) type Place = Option<u32>;

impl Checker<'_> {
    /// The relative error, measured to a small part of `goal`, and the target where it is largest.
    pub(super) fn measure(
        &self,
        coverage: &Coverage<'_>,
        goal: f64,
        seed: u64,
    ) -> Result<(f64, Place), Error> {
        let (own, rng) = (self.operator.own, &mut own_rng(self.ranks, seed));
        let PerSide { targets: rows, sources: columns } =
            PerSide::try_from_fn(|side| self.draw(side, coverage, rng))?;
        let accuracy = Check::REFERENCE_ACCURACY * goal;
        // One vector at a time, since memory is what ranks are short of.
        let both_ways = |side: Side, sample: &Sample, input: Mat<c64>| {
            let found = self.found(Direction::Forward, input.as_ref())?;
            Ok::<_, Error>([
                found,
                self.exact(side, &sample.indices, Direction::Forward, input.as_ref(), accuracy)?,
            ])
        };

        let on_rows = |values: Mat<c64>| {
            Mat::from_fn(rows.indices.len(), 1, |row, _| {
                rows.weights[row] * values[(rows.indices[row] as usize, 0)]
            })
        };
        let dense = self.compare(
            both_ways(Side::Targets, &rows, Mat::from_fn(own.sources, 1, |_, _| cis(rng.random())))?
                .map(on_rows),
        )?;

        let mut nonzeros = Mat::zeros(own.sources, 1);
        for (&column, weight) in columns.indices.iter().zip(&columns.weights) {
            nonzeros[(column as usize, 0)] = weight * cis(rng.random());
        }
        let sparse = self.compare(both_ways(Side::Sources, &columns, nonzeros)?)?;
        Ok(if dense.0 > sparse.0 { (dense.0, dense.1.map(|row| rows.indices[row as usize])) } else { sparse })
    }

    /// [`Fault::find`]: the worst source in the row of `target`, and the place around that entry if large errors are
    /// confined to a small one.
    pub(super) fn fault(&self, target: Place) -> Result<(Place, Option<Detail>), Error> {
        let in_row = self.errors_through(Side::Targets, target)?;
        let (_, source) = self.largest(&in_row)?;
        let errors = PerSide { targets: self.errors_through(Side::Sources, source)?, sources: in_row };
        let (mut region, mut peak) = (PerSide::default(), PerSide::default());
        for side in Side::BOTH {
            let ((largest, place), points) = (self.largest(&errors[side])?, self.share.points(side));
            peak[side] = self
                .ranks
                .all_gather(&place.map_or(Vec::new(), |index| points.point(index as usize)))?
                .concat();
            let own = points.coords().select(&Fault::outstanding(&errors[side], largest));
            let own = (!own.view().is_empty()).then(|| Bounds::of(own.view()));
            let corners =
                self.ranks.all_gather(&own.map_or(Vec::new(), |own| [own.lower(), own.upper()].concat()))?;
            region[side] =
                Fault::widened(&Bounds::of(Points::new(points.dim(), &corners.concat())?.coords()));
        }
        let PerSide { targets: Some(targets), sources: Some(sources) } = region else {
            return Ok((source, None));
        };
        let region = PerSide { targets, sources };
        let small = is_small(self.ranks, self.share, &region)?;
        Ok((source, (small.targets && small.sources).then(|| Detail { region, peaks: vec![peak] })))
    }

    /// This rank's part of the sample on `side`.
    fn draw(
        &self,
        side: Side,
        coverage: &Coverage<'_>,
        rng: &mut Xoshiro256PlusPlus,
    ) -> Result<Sample, Error> {
        let (points, shape, may_hide) =
            (self.share.points(side), self.operator.shape, coverage.suspects.more_may_hide);
        let affordable =
            Check::affordable_among(shape.pairs(), self.share.seconds_per_entry(), coverage.apply_seconds);
        let mut size = Sample::size(side, shape, may_hide, affordable);
        if may_hide && self.share.has_amplitude() {
            let most = Breadth::affordable_pairs(self.share, affordable) / shape[side.other()] as f64;
            size = size.max(self.breadth(side)?.columns_needed().min(most as usize));
        }
        let mut indices = match quota(size, points.len(), shape[side], rng) {
            count @ 1.. if may_hide => spread(points.coords(), count, rng.random()),
            count => stratified(points.len(), count, rng.random()),
        };
        let extremes = |points: &Points| self.share.with_points(side, points.clone()).extremes(side).to_vec();
        indices.extend(pick_among_all(self.ranks, points, extremes)?);
        indices.extend(coverage.suspects.witnesses[side].iter().chain(&coverage.faults[side]));
        let blocks = coverage.blocks.iter().map(|(members, shape)| (&members[side][..], shape[side]));
        for (members, len) in blocks.clone() {
            let places =
                stratified(members.len(), quota(Sample::IN_BLOCK, members.len(), len, rng), rng.random());
            indices.extend(places.iter().map(|&place| members[place as usize]));
        }
        Ok(Sample::weighted(indices, size as f64 / shape[side] as f64, blocks))
    }

    /// How much of `side` is alive for a point of the other side.
    fn breadth(&self, side: Side) -> Result<Breadth, Error> {
        let view = self.share.seen_from(side.other());
        let some = |points: &Points| stratified(points.len(), Breadth::ROWS, 0);
        let offered = self.ranks.all_gather(&rows(view.targets().coords(), &some(view.targets())))?;
        let offered = Points::new(view.targets().dim(), &offered.concat())?;
        let lines = view.with_points(Side::Targets, offered.select(&some(&offered)));
        Breadth::of(&lines, self.operator.shape[side], |own| self.ranks.norm(own))
    }

    /// The operator's product.
    fn found(&self, direction: Direction, input: MatRef<'_, c64>) -> Result<Mat<c64>, Error> {
        let mut output = Mat::zeros(self.operator.own[direction.written()], input.ncols());
        self.operator.run(self.ranks, Application::new(direction, input, output.as_mut()))?;
        Ok(output)
    }

    /// The true product of the rows, or the columns, at `indices` on `side`.
    fn exact(
        &self,
        side: Side,
        indices: &[u32],
        direction: Direction,
        input: MatRef<'_, c64>,
        accuracy: f64,
    ) -> Result<Mat<c64>, Error> {
        let all = (0..self.operator.own[side.other()] as u32).collect();
        let indices = PerSide { targets: indices.to_vec(), sources: all }.seen_from(side);
        let mut output = Mat::zeros(self.operator.own[direction.written()], 1);
        let tile = DirectTile::new(self.ranks, self.share, indices, accuracy)?;
        tile.run(self.ranks, Application::new(direction, input, output.as_mut()))?;
        Ok(output)
    }

    /// The size of the error in this rank's entries of the row, or the column, of the point at `place` on `side`.
    fn errors_through(&self, side: Side, place: Place) -> Result<Vec<f64>, Error> {
        let direction = if side == Side::Sources { Direction::Forward } else { Direction::Adjoint };
        let unit =
            Mat::from_fn(self.operator.own[side], 1, |row, _| f64::from(place == Some(row as u32)).into());
        let exact = self.exact(side, place.as_slice(), direction, unit.as_ref(), 0.0)?;
        Ok(sizes(&(self.found(direction, unit.as_ref())? - exact)))
    }

    /// The relative error in the 2-norm, and the place of the largest difference.
    fn compare(&self, [found, mut exact]: [Mat<c64>; 2]) -> Result<(f64, Place), Error> {
        let norm = self.ranks.norm(exact.norm_l2())?;
        exact -= found;
        let difference =
            self.ranks.norm(if exact.is_all_finite() { exact.norm_l2() } else { f64::INFINITY })?;
        // `min` turns a NaN into infinity.
        let error = if difference == 0.0 { 0.0 } else { (difference / norm).min(f64::INFINITY) };
        Ok((error, self.largest(&sizes(&exact))?.1))
    }

    /// The largest of the `errors` of all ranks, and its place.
    fn largest(&self, errors: &[f64]) -> Result<(f64, Place), Error> {
        let own = (0..errors.len()).max_by(|&a, &b| errors[a].total_cmp(&errors[b]));
        let all = self.ranks.each(own.map_or(-1.0, |index| errors[index]))?;
        let rank = (0..all.len()).max_by(|&a, &b| all[a].total_cmp(&all[b])).unwrap_or(0);
        Ok((all[rank], own.filter(|_| rank == self.ranks.rank()).map(|index| index as u32)))
    }
}

/// The size of each entry of a vector, and infinity in place of NaN.
fn sizes(vector: &Mat<c64>) -> Vec<f64> {
    vector.col(0).iter().map(|value| value.l1_norm().min(f64::INFINITY)).collect()
}
