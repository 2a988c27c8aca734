//! Sorts the sources into stations and frequencies.

use std::collections::{HashMap, HashSet};

use ibf_kernel::even::{Even, Limits};
use ibf_kernel::{Coords, CoordsBuf, MAX_DIM, Points, stratified};

use crate::Misfit;
use crate::tuning::{MAX_SLOTS_PER_SOURCE, MIN_FREQUENCIES, SOURCES_PER_ODD_ONE};

/// Evenly spaced, rising frequencies.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Frequencies {
    pub(crate) first: f64,
    pub(crate) last: f64,
    pub(crate) count: usize,
}

impl Frequencies {
    pub(crate) fn step(&self) -> f64 {
        (self.last - self.first) / (self.count - 1) as f64
    }

    pub(crate) fn at(&self, index: usize) -> f64 {
        self.first + index as f64 * self.step()
    }

    /// The one that an FFT counts as zero.
    pub(crate) fn middle(&self) -> f64 {
        self.at(self.count / 2)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Layout {
    /// The coordinate that is the frequency.
    pub(crate) coordinate: usize,
    pub(crate) frequencies: Frequencies,
    /// For each station, its sources. Each has its index, and that of its frequency.
    pub(crate) stations: Vec<Vec<(u32, u32)>>,
    /// The sources whose frequency is none of those. No station has them.
    pub(crate) strays: Vec<u32>,
}

impl Layout {
    /// For `points` whose ends are among `ends`. `name` is that of the `coordinate`.
    pub(crate) fn new(
        points: &Points,
        ends: Coords<'_>,
        coordinate: usize,
        name: &str,
    ) -> Result<Self, Misfit> {
        let coords = points.coords();
        let most_slots = MAX_SLOTS_PER_SOURCE * points.len();
        let limits = Limits { cells: most_slots as f64, strays: points.len() / SOURCES_PER_ODD_ONE };
        let Even { axis, cells, .. } = Even::of(coords.axis(coordinate), ends.axis(coordinate), limits)
            .ok_or_else(|| Misfit::NotEven(name.into()))?;
        let frequencies =
            Frequencies { first: axis.value(0), last: axis.value(axis.len() - 1), count: axis.len() };
        if frequencies.count < MIN_FREQUENCIES {
            return Err(Misfit::NoStations(name.into()));
        }

        let mut stations: Vec<Vec<(u32, u32)>> = Vec::new();
        let mut numbers: HashMap<[u64; MAX_DIM], usize> = HashMap::new();
        let (mut previous, mut strays) = (None, Vec::new());
        for (index, frequency) in cells.into_iter().enumerate() {
            if frequency == Even::STRAY {
                strays.push(index as u32);
                continue;
            }
            let mut point = coords.point(index);
            point[coordinate] = 0.0;
            let station = match previous {
                Some((other, station)) if other == point => station,
                _ => *numbers.entry(point.map(f64::to_bits)).or_insert(stations.len()),
            };
            if station == stations.len() {
                stations.push(Vec::new());
                if stations.len() * frequencies.count > most_slots {
                    return Err(Misfit::NoStations(name.into()));
                }
            }
            stations[station].push((index as u32, frequency));
            previous = Some((point, station));
        }
        Ok(Self { coordinate, frequencies, stations, strays })
    }

    /// A point for each station, with this `frequency`.
    pub(crate) fn stations_at(&self, points: Coords<'_>, frequency: f64) -> CoordsBuf {
        let firsts: Vec<u32> = self.stations.iter().map(|sources| sources[0].0).collect();
        with_coordinate(points.select(&firsts).view(), self.coordinate, frequency)
    }
}

/// A lower bound on the number of stations among `points`, if this `coordinate` is the frequency.
pub(crate) fn least_stations(points: &Points, coordinate: usize) -> usize {
    /// So many stations make delay and sum far slower than an FFT of the same points.
    const COUNTED: usize = 1024;
    let some = points.select(&stratified(points.len(), COUNTED, 0));
    let stations = with_coordinate(some.coords(), coordinate, 0.0);
    (0..some.len()).map(|index| stations.view().point(index).map(f64::to_bits)).collect::<HashSet<_>>().len()
}

/// `points`, but all with this `value` in one `coordinate`.
pub(crate) fn with_coordinate(points: Coords<'_>, coordinate: usize, value: f64) -> CoordsBuf {
    CoordsBuf::from_axes(points.dim(), |axis, out| {
        out.extend(points.axis(axis).iter().map(|&own| if axis == coordinate { value } else { own }));
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_in_any_order_and_with_gaps_find_their_stations() {
        let layout = |rows: &[[f64; 2]]| {
            let points = Points::from_rows(rows).unwrap();
            Layout::new(&points, points.coords(), 1, "xi1").map(|layout| layout.stations)
        };
        let found = layout(&[[0.7, 9.0], [0.2, 5.0], [0.7, 3.0], [0.7, 3.0], [0.2, 9.0]]).unwrap();
        assert_eq!(found, [vec![(0, 3), (2, 0), (3, 0)], vec![(1, 1), (4, 3)]]);
        assert_eq!(layout(&[[0.0, 1.0], [0.0, 2.0], [0.0, 3.4]]), Err(Misfit::NotEven("xi1".into())));
    }
}
