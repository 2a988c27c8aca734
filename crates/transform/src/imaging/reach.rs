//! Where the delays of all pairs fall.

use ibf_kernel::{Coords, Error, Problem, Side, Watch};

use super::traces::Record;

/// The pixels and the stations whose delays are looked at together.
const PIXELS: usize = 64;
const STATIONS: usize = 256;
/// An image is suspect if under this share of its delays fall in the record, or all in this share of it at its start.
/// Units differ by a factor of a thousand or more.
const NEXT_TO_NOTHING: f64 = 0.005;

/// Of the pairs whose weight is not zero.
#[derive(Clone, Copy)]
pub(super) struct Reach {
    /// The least interval that holds the record and every delay.
    pub(super) times: [f64; 2],
    /// Whether a weight has an imaginary part, if that was asked.
    pub(super) has_complex_weight: bool,
    /// A bound on the number of delays in the record, and the number of the others.
    inside: f64,
    outside: f64,
    /// Whether a delay may lie past the very start of the record.
    is_past_the_start: bool,
}

impl Reach {
    /// The phase of `problem` is the delay. Weights are looked at for all pairs only if they `may_be_complex`.
    pub(super) fn of(
        problem: &Problem,
        record: &Record,
        may_be_complex: bool,
        watch: Watch<'_>,
    ) -> Result<Self, Error> {
        let times = [record.first, record.last];
        let none =
            Self { times, has_complex_weight: false, inside: 0.0, outside: 0.0, is_past_the_start: false };
        let is_inside = |delay: &f64| (record.first..=record.last).contains(delay);
        let start = record.first + NEXT_TO_NOTHING * (record.last - record.first);
        let of_block = |pixels: Coords<'_>, stations: Coords<'_>| {
            let mut delays = vec![0.0; pixels.len() * stations.len()];
            problem.phases(pixels, stations, Side::Sources, &mut delays);
            let are_inside = delays.iter().all(is_inside);
            if are_inside && !may_be_complex {
                let is_past_the_start = delays.iter().any(|&delay| delay > start);
                return Ok(Self { inside: delays.len() as f64, is_past_the_start, ..none });
            } else if !are_inside {
                problem.require_finite(pixels, stations)?;
            }
            let (mut re, mut im, mut reach) = (delays.clone(), delays.clone(), none);
            problem.amplitudes(pixels, stations, Side::Sources, &mut re, &mut im);
            for pair in (0..delays.len()).filter(|&pair| re[pair] != 0.0 || im[pair] != 0.0) {
                let delay = delays[pair];
                reach.times = [reach.times[0].min(delay), reach.times[1].max(delay)];
                reach.has_complex_weight |= may_be_complex && im[pair] != 0.0;
                reach.is_past_the_start |= delay > start;
                *(if is_inside(&delay) { &mut reach.inside } else { &mut reach.outside }) += 1.0;
            }
            Ok(reach)
        };
        let blocks = problem.targets().coords().chunks(PIXELS).enumerate();
        let reaches = ibf_cpu::parallel::map(blocks, |(number, (_, pixels))| {
            watch.poll(number, PIXELS * problem.sources().len())?;
            let mut groups = problem.sources().coords().chunks(STATIONS);
            groups.try_fold(none, |reach, (_, stations)| {
                of_block(pixels, stations).map(|more| reach.joined(more))
            })
        });
        reaches.into_iter().try_fold(none, |all, reach| reach.map(|reach| all.joined(reach)))
    }

    fn joined(self, other: Self) -> Self {
        Self {
            times: [self.times[0].min(other.times[0]), self.times[1].max(other.times[1])],
            has_complex_weight: self.has_complex_weight || other.has_complex_weight,
            inside: self.inside + other.inside,
            outside: self.outside + other.outside,
            is_past_the_start: self.is_past_the_start || other.is_past_the_start,
        }
    }

    /// Why the image will be next to empty, if it will.
    pub(super) fn warning(&self, record: &Record) -> Option<String> {
        let finding = if self.inside < NEXT_TO_NOTHING * self.outside {
            ""
        } else if self.inside > 1.0 && !self.is_past_the_start {
            " past its very start"
        } else {
            return None;
        };
        Some(format!(
            "almost no delay falls in the record{finding}, whose times run from {} to {}; give delays and times in the same unit",
            record.first, record.last
        ))
    }
}
