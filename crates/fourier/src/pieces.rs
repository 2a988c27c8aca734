//! Cuts the sources into pieces on each of which the phase has fewer products.
//!
//! If the phase is a sum of `r` products, each source is a point in a space of `r` dimensions: its *signature*,
//! the phases at `r` targets less that at one more. The sources of a piece with fewer products lie in a *flat*,
//! a line or a plane in that space. Flats are found on a sample, and each source joins the nearest. So a piece
//! can have any shape, and no border need be found.

use std::f64::consts::TAU;

use ibf_cpu::sort;
use ibf_kernel::{Bounds, Coords, CoordsBuf, Problem, Side};
use ibf_nufft::MAX_DIM;

use crate::sample::{Aim, Sample, phases};
use crate::tabulate::{Largest, Table, add_multiple, dot, largest, tabulate};
use crate::tuning::{MAX_PIECES, MAX_PRODUCTS, NEIGHBOURS, PIECE_FLOORS, PIECE_SAMPLE, SEEDS};

struct Flat {
    origin: Vec<f64>,
    /// Orthonormal directions.
    directions: Table<f64>,
    /// The places of the points that gave them.
    pivots: Vec<usize>,
}

impl Flat {
    /// The flat of at most `most` dimensions from which no point lies further than `noise`.
    fn through(points: &[&[f64]], noise: f64, most: usize) -> Option<Self> {
        let mut flat = Self { origin: points[0].to_vec(), directions: Vec::new(), pivots: Vec::new() };
        let mut offsets: Table<f64> = points.iter().map(|point| flat.offset(point)).collect();
        loop {
            let Largest { index: place, size: square } =
                largest(offsets.iter().map(|offset| dot(offset, offset)));
            if square.sqrt() <= noise {
                return Some(flat);
            }
            if flat.directions.len() == most {
                return None;
            }
            // Taken twice, an offset is square to the flat even if it is tiny.
            let mut direction = offsets[place].clone();
            flat.directions.iter().for_each(|earlier| remove(&mut direction, earlier));
            let length = dot(&direction, &direction).sqrt();
            direction.iter_mut().for_each(|value| *value /= length);
            offsets.iter_mut().for_each(|offset| remove(offset, &direction));
            flat.directions.push(direction);
            flat.pivots.push(place);
        }
    }

    /// From the nearest place on the flat to `point`.
    fn offset(&self, point: &[f64]) -> Vec<f64> {
        let mut offset = point.to_vec();
        self.make_offset(&mut offset);
        offset
    }

    fn make_offset(&self, point: &mut [f64]) {
        add_multiple(point, -1.0, &self.origin);
        self.directions.iter().for_each(|direction| remove(point, direction));
    }

    /// The squared distance of `point`, which has at most [`MAX_PRODUCTS`] coordinates.
    fn squared_distance(&self, point: &[f64]) -> f64 {
        let offset = &mut [0.0; MAX_PRODUCTS][..point.len()];
        offset.copy_from_slice(point);
        self.make_offset(offset);
        dot(offset, offset)
    }
}

/// Removes from `vector` its part along `unit`.
fn remove(vector: &mut [f64], unit: &[f64]) {
    add_multiple(vector, -dot(vector, unit), unit);
}

/// The sources of each piece of `problem`, ascending, if it has several and they are few.
pub(crate) fn cut(problem: &Problem, sample: &Sample, aim: &Aim) -> Option<Vec<Vec<u32>>> {
    let noise = PIECE_FLOORS * aim.floor / TAU;
    let (targets, products) = telling_targets(sample, noise)?;
    let indices =
        [problem.representatives(Side::Sources, PIECE_SAMPLE, aim.seed), sample.indices.sources.clone()];
    let sources = problem.sources().select(&indices.concat());
    let signatures = signatures(problem, sources.coords(), targets.view());
    let flats = flats(sources.coords(), &signatures.chunks(products).collect::<Vec<_>>(), noise)?;
    (flats.len() > 1).then(|| members(problem, targets.view(), &flats))
}

/// The targets whose phases give the signatures, and the number of products, if that is small but not one.
fn telling_targets(sample: &Sample, noise: f64) -> Option<(CoordsBuf, usize)> {
    let (targets, sources) = (sample.part.targets().coords(), sample.part.sources().coords());
    let mut rows = phases(&sample.part, Side::Sources, sources, targets);
    for row in rows.chunks_mut(sources.len()) {
        let first = row[0];
        row.iter_mut().for_each(|phase| *phase -= first);
    }
    let flat = Flat::through(&rows.chunks(sources.len()).collect::<Vec<_>>(), noise, MAX_PRODUCTS)?;
    let places: Vec<u32> = [0].iter().chain(&flat.pivots).map(|&place| place as u32).collect();
    (flat.pivots.len() > 1).then(|| (targets.select(&places), flat.pivots.len()))
}

/// The signatures of `sources`, one after another.
fn signatures(problem: &Problem, sources: Coords<'_>, targets: Coords<'_>) -> Vec<f64> {
    let phases = &phases(problem, Side::Sources, sources, targets);
    let signature =
        |source| (1..targets.len()).map(move |row| phases[row * sources.len() + source] - phases[source]);
    (0..sources.len()).flat_map(signature).collect()
}

/// A few flats that hold all `signatures`, those of `sources`.
fn flats(sources: Coords<'_>, signatures: &[&[f64]], noise: f64) -> Option<Vec<Flat>> {
    let most = (signatures[0].len() - 1).min(MAX_DIM + 1);
    let through = |places: &[usize]| {
        Flat::through(&places.iter().map(|&place| signatures[place]).collect::<Vec<_>>(), noise, most)
    };
    let mut left: Vec<usize> = (0..signatures.len()).collect();
    let mut flats = Vec::new();
    while !left.is_empty() {
        let grown = left.iter().step_by(left.len().div_ceil(SEEDS)).filter_map(|&seed| {
            let flat = through(&nearest(sources, seed, &left))?;
            let is_on = |place: &usize| flat.squared_distance(signatures[*place]).sqrt() <= noise;
            Some((flat.directions.len(), left.iter().copied().filter(is_on).collect::<Vec<_>>()))
        });
        // Neighbours across a border also lie in a flat, but in one of more dimensions.
        let (_, members) = grown.min_by_key(|(dim, members)| (*dim, usize::MAX - members.len()))?;
        if flats.len() == MAX_PIECES || members.is_empty() {
            return None;
        }
        flats.push(through(&members)?);
        left.retain(|place| !members.contains(place));
    }
    Some(flats)
}

/// The few of `places` that are nearest to `seed`, with each axis measured against the extent of all `points`.
fn nearest(points: Coords<'_>, seed: usize, places: &[usize]) -> Vec<usize> {
    let bounds = Bounds::of(points);
    let along = |axis: usize, place: usize| {
        (points.axis(axis)[place] - points.axis(axis)[seed]) / bounds.half_width(axis).max(f64::MIN_POSITIVE)
    };
    let distance = |place: usize| (0..points.dim()).map(|axis| along(axis, place).powi(2)).sum::<f64>();
    let mut by_distance: Vec<(f64, usize)> = places.iter().map(|&place| (distance(place), place)).collect();
    sort::by_key(&mut by_distance, |&(distance, _)| distance);
    // A point that was drawn twice tells nothing new.
    by_distance.dedup_by(|a, b| points.point(a.1) == points.point(b.1));
    by_distance.into_iter().take(NEIGHBOURS).map(|(_, place)| place).collect()
}

/// For each of `flats`, the sources that are nearest to it.
fn members(problem: &Problem, targets: Coords<'_>, flats: &[Flat]) -> Vec<Vec<u32>> {
    let labels = tabulate::<u8>(1, problem.sources().len(), &|points, labels| {
        let signatures =
            signatures(problem, problem.sources().coords_in(points, &mut CoordsBuf::default()), targets);
        for (label, signature) in labels[0].iter_mut().zip(signatures.chunks(targets.len() - 1)) {
            let distances = flats.iter().map(|flat| flat.squared_distance(signature)).enumerate();
            *label = distances.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(flat, _)| flat as u8);
        }
    });
    let mut members = vec![Vec::new(); flats.len()];
    labels[0].iter().zip(0..).for_each(|(&label, source)| members[usize::from(label)].push(source));
    members.retain(|members| !members.is_empty());
    members
}

#[cfg(test)]
mod tests {
    use ibf_kernel::PerSide;
    use ibf_workloads::{dot, grid, scattered};

    use super::*;

    fn sizes(phase: fn(&[f64], &[f64]) -> f64, dim: usize, per_axis: usize) -> Option<Vec<usize>> {
        let sources = grid(&vec![(-9.0, 9.0, per_axis); dim]);
        let problem = Problem::new(phase, scattered(500, &vec![(0.0, 1.0); dim], 0), sources).unwrap();
        let floor = problem.rounding_floor().unwrap();
        let aim = Aim::new(1e-6, floor, 0);
        let pieces = cut(&problem, &Sample::draw(&problem, &PerSide::default(), &aim).unwrap(), &aim)?;
        let mut sizes: Vec<usize> = pieces.iter().map(Vec::len).collect();
        sizes.sort_unstable();
        Some(sizes)
    }

    #[test]
    fn kinks_are_cut_and_smooth_phases_are_not() {
        assert_eq!(sizes(|x, xi| dot(x, xi) + x[0].sin() * xi[0].abs(), 1, 1000), Some(vec![500; 2]));
        assert_eq!(
            sizes(|x, xi| dot(x, xi) + x[0].sin() * xi[0].clamp(-4.5, 4.5), 1, 1000),
            Some(vec![250, 250, 500])
        );
        assert_eq!(
            sizes(|x, xi| dot(x, xi) + x[0].exp() * (xi[0] + xi[1] - 0.1).abs(), 2, 40),
            Some(vec![780, 820])
        );
        assert_eq!(sizes(|x, xi| dot(x, xi) + x[0].sin() * xi[0].powi(2), 1, 1000), None);
        assert_eq!(sizes(|x, xi| x[0].hypot(xi[0]), 1, 1000), None);
    }
}
