//! Sorts the sources into stations and frequencies.

use std::collections::{HashMap, HashSet};

use ibf_kernel::even::{Even, Limits};
use ibf_kernel::{Coords, CoordsBuf, MAX_DIM, Points, extent, stratified};

use crate::Misfit;
use crate::tuning::{MAX_SLOTS_PER_SOURCE, MIN_FREQUENCIES, ROUNDINGS, SOURCES_PER_ODD_ONE};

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
    /// Whether the frequencies of the sources are further from those than the rounding of doubles explains.
    pub(crate) is_rounded: bool,
    /// If the frequencies start anew for each station, what is added to them there.
    pub(crate) shifts: Option<Vec<f64>>,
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
        Self::of(coords, coords.axis(coordinate), ends.axis(coordinate), coordinate, name)
            .or_else(|misfit| Self::shifted(coords, coordinate, name).ok_or(misfit))
    }

    /// The same if each station counts its frequencies from its own lowest, as the pulses of a radar may.
    fn shifted(points: Coords<'_>, coordinate: usize, name: &str) -> Option<Self> {
        // Scattered points are told at once, by the first of them.
        let is_with_first = |&index: &usize| {
            (0..points.dim())
                .all(|axis| axis == coordinate || points.axis(axis)[index] == points.axis(axis)[0])
        };
        (0..points.len()).filter(is_with_first).nth(MIN_FREQUENCIES - 1)?;
        let (own, mut numbers, mut lowest) = (points.axis(coordinate), Numbers::default(), Vec::new());
        let stations: Vec<usize> =
            (0..points.len()).map(|index| numbers.of(points, index, coordinate)).collect();
        for (&station, &frequency) in stations.iter().zip(own) {
            lowest.resize(lowest.len().max(station + 1), frequency);
            lowest[station] = frequency.min(lowest[station]);
        }
        let shifts: Vec<f64> = lowest.iter().map(|own| own - lowest[0]).collect();
        let frequencies: Vec<f64> =
            own.iter().zip(&stations).map(|(own, &station)| own - shifts[station]).collect();
        let ends: [f64; 2] = extent(&frequencies).into();
        let layout = Self::of(points, &frequencies, &ends, coordinate, name).ok()?;
        let shifts = layout.stations.iter().map(|sources| shifts[stations[sources[0].0 as usize]]).collect();
        Some(Self { shifts: Some(shifts), ..layout })
    }

    /// For `points` that have these `frequencies`.
    fn of(
        points: Coords<'_>,
        frequencies: &[f64],
        ends: &[f64],
        coordinate: usize,
        name: &str,
    ) -> Result<Self, Misfit> {
        let most_slots = MAX_SLOTS_PER_SOURCE * points.len();
        let limits = Limits { cells: most_slots as f64, strays: points.len() / SOURCES_PER_ODD_ONE };
        let Even { axis, cells, offset } =
            Even::of(frequencies, ends, limits).ok_or_else(|| Misfit::NotEven(name.into()))?;
        let frequencies =
            Frequencies { first: axis.value(0), last: axis.value(axis.len() - 1), count: axis.len() };
        if frequencies.count < MIN_FREQUENCIES {
            return Err(Misfit::NoStations(name.into()));
        }

        let is_rounded = offset * frequencies.step()
            > ROUNDINGS * f64::EPSILON * frequencies.first.abs().max(frequencies.last.abs());
        let mut stations: Vec<Vec<(u32, u32)>> = Vec::new();
        let (mut numbers, mut strays) = (Numbers::default(), Vec::new());
        for (index, frequency) in cells.into_iter().enumerate() {
            if frequency == Even::STRAY {
                strays.push(index as u32);
                continue;
            }
            let station = numbers.of(points, index, coordinate);
            if station == stations.len() {
                stations.push(Vec::new());
                if stations.len() * frequencies.count > most_slots {
                    return Err(Misfit::NoStations(name.into()));
                }
            }
            stations[station].push((index as u32, frequency));
        }
        Ok(Self { coordinate, frequencies, stations, strays, is_rounded, shifts: None })
    }

    /// A point for each station, with this `frequency` and its shift.
    pub(crate) fn stations_at(&self, points: Coords<'_>, frequency: f64) -> CoordsBuf {
        let firsts: Vec<u32> = self.stations.iter().map(|sources| sources[0].0).collect();
        let shift = |station: usize| self.shifts.as_ref().map_or(0.0, |shifts| shifts[station]);
        CoordsBuf::from_axes(points.dim(), |axis, out| match axis == self.coordinate {
            true => out.extend((0..firsts.len()).map(|station| frequency + shift(station))),
            false => out.extend(firsts.iter().map(|&first| points.axis(axis)[first as usize])),
        })
    }
}

/// Numbers the stations in the order in which they are met.
#[derive(Default)]
struct Numbers {
    known: HashMap<[u64; MAX_DIM], usize>,
    previous: Option<([f64; MAX_DIM], usize)>,
}

impl Numbers {
    /// That of one of `points`, whose frequency is this `coordinate`.
    fn of(&mut self, points: Coords<'_>, index: usize, coordinate: usize) -> usize {
        let (mut point, next) = (points.point(index), self.known.len());
        point[coordinate] = 0.0;
        match self.previous {
            Some((other, station)) if other == point => station,
            _ => self.previous.insert((point, *self.known.entry(point.map(f64::to_bits)).or_insert(next))).1,
        }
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
