//! A matrix in blocks, each of which is an operator of one process.
//!
//! Each rank has a part of one side, its *home*. The other side is *passed*: it is cut into groups, and at each step of an apply a rank has the
//! values of one group. The errors of the blocks add as squares, so the whole is as accurate as its worst block.

use std::ops::Range;
use std::sync::Arc;

use ibf_kernel::{
    Application, Array, ArrayMut, Arrays, Buffer, Control, Error, Points, Precision, Problem, Ranks, Shuffle,
    Side, c64, timers, with_array_mut,
};
use ibf_plan::{AcrossRanks, Evidence, Options};

use super::build::Shared;
use super::joined::{as_list, as_product, even_part, part_of, places};
use crate::route::{Built, Whole};

/// The points of the home stay where they were given, unless a rank has this many times its part.
const UNEVEN: f64 = 1.2;
/// A product keeps its form as it moves, if its first factor has this many points for each rank.
const ROWS_PER_RANK: usize = 4;

/// Which rank has which blocks.
pub(super) struct Division {
    /// The kernel with this rank's home, and all of the other side.
    problem: Problem,
    passed: Side,
    groups: usize,
    /// The places in the passed side of each rank's share.
    shares: Vec<Range<usize>>,
    /// If the points of the home have moved.
    home: Option<Shuffle>,
}

impl Division {
    /// For the `share` of each rank. The side that is `passed` is one group, unless it `is_traces` whose stations are known.
    pub(super) fn new(
        ranks: &Ranks<'_>,
        share: &Problem,
        passed: Side,
        is_traces: bool,
        control: &Control,
    ) -> Result<Self, Error> {
        let (points, home) = evened(ranks, share.points(passed.other()))?;
        let (shares, own) = (places(ranks, share.points(passed).len())?, share.points(passed));
        let all = match as_product(ranks, own)? {
            Some(product) => product,
            None => {
                let bytes = 2 * size_of::<f64>() * own.dim() * shares[ranks.size() - 1].end;
                control.reserve(
                    bytes as f64,
                    "choose a method that needs no whole side on a rank, such as matrix-free",
                )?;
                as_list(ranks, own)?
            }
        };
        let groups = if is_traces && all.shape().len() > 1 { ranks.size() } else { 1 };
        Ok(Self {
            problem: share.with_points(passed.other(), points).with_points(passed, all),
            passed,
            groups,
            shares,
            home,
        })
    }

    /// The same with as many groups as ranks, where each point of the passed side is a whole station.
    pub(super) fn of_stations(self) -> Self {
        let (groups, stations) = (self.shares.len(), self.problem.points(self.passed));
        if stations.shape()[0] >= groups {
            return Self { groups, ..self };
        }
        let listed = self.problem.select(self.passed, &(0..stations.len() as u32).collect::<Vec<_>>());
        Self { groups, problem: listed, ..self }
    }

    /// For each group, this rank's block unless that is empty.
    pub(super) fn blocks(&self) -> impl Iterator<Item = Option<Problem>> {
        let block = |group: usize| {
            self.problem
                .with_points(self.passed, part_of(self.problem.points(self.passed), group, self.groups).0)
        };
        (0..self.groups).map(move |group| Some(block(group)).filter(|block| block.pairs() > 0.0))
    }

    pub(super) fn all_passed(&self) -> Points {
        self.problem.points(self.passed).clone()
    }

    /// The places of the points of one `group` in the passed side.
    pub(super) fn places(&self, group: usize) -> Range<usize> {
        part_of(self.problem.points(self.passed), group, self.groups).1
    }

    /// The operator of these `blocks`, in which each passed point has so many `values`.
    pub(super) fn joined(
        self,
        ranks: &Ranks<'_>,
        blocks: Vec<Option<Built>>,
        values: usize,
        options: &Options,
    ) -> Result<Built<Shared>, Error> {
        let built = || blocks.iter().flatten();
        let (bytes, entries) =
            (built().map(|built| built.bytes).sum(), built().map(|built| built.entries).sum());
        options.control.reserve(bytes as f64, "use more ranks")?;
        let error = ranks.most(built().filter_map(|built| built.error).fold(0.0, f64::max))?;
        let is_bound = ranks.all(built().all(|built| built.evidence != Some(Evidence::Measured)))?;
        let (home, count) =
            (if self.passed == Side::Sources { "targets" } else { "sources" }, ranks.size() * self.groups);
        let form = ranks
            .first_text(built().find_map(|built| built.form.as_deref()))?
            .unwrap_or("an empty sum".into());
        let form =
            Some(format!("{count} blocks, with a part of the {home} on each rank; the first is {form}"));
        let retries = built()
            .flat_map(|built| &built.retries)
            .map(|retry| format!("in one block, {retry}"))
            .collect::<Vec<_>>()
            .join("\n");
        let retries = ranks.first_text(Some(&retries[..]).filter(|text| !text.is_empty()))?;

        let scaled = |places: &Range<usize>| places.start * values..places.end * values;
        let operator = Blocks {
            groups: (0..self.groups).map(|group| scaled(&self.places(group))).collect(),
            shares: self.shares.iter().map(scaled).collect(),
            operators: blocks.into_iter().map(|built| built.map(|built| built.operator)).collect(),
            passed: self.passed,
            home: self.home,
        };
        Ok(Built {
            error: options.check.then_some(error),
            evidence: options.check.then_some(if is_bound { Evidence::Bound } else { Evidence::Measured }),
            entries,
            summary: form.clone(),
            form,
            retries: retries.iter().flat_map(|text| text.lines()).map(String::from).collect(),
            ..Built::around(Arc::new(operator) as Shared, bytes)
        })
    }
}

/// This rank's even part of the points of all, and what takes values there if it is not its `share`.
fn evened(ranks: &Ranks<'_>, share: &Points) -> Result<(Points, Option<Shuffle>), Error> {
    let (shares, size) = (places(ranks, share.len())?, ranks.size());
    let all = shares[size - 1].end;
    if shares.iter().all(|share| share.len() as f64 <= UNEVEN * all.div_ceil(size) as f64) {
        return Ok((share.clone(), None));
    }
    let product = as_product(ranks, share)?.filter(|product| product.shape()[0] >= ROWS_PER_RANK * size);
    let end = |rank: usize| {
        product
            .as_ref()
            .map_or_else(|| even_part(all, rank, size), |product| part_of(product, rank, size).1)
            .end
    };
    let ends: Vec<usize> = (0..size).map(end).collect();
    let shuffle = Shuffle::new(
        ranks,
        (0..).zip(shares[ranks.rank()].clone().map(|place| ends.partition_point(|&end| end <= place))),
    )?;
    let points = product.map_or_else(
        || shuffle.points(ranks, share.coords()),
        |product| Ok(part_of(&product, ranks.rank(), size).0),
    )?;
    Ok((points, Some(shuffle)))
}

struct Blocks {
    passed: Side,
    /// The places, among the values of that side, of each group and of each rank's share.
    groups: Vec<Range<usize>>,
    shares: Vec<Range<usize>>,
    /// One for each group.
    operators: Vec<Option<Whole>>,
    home: Option<Shuffle>,
}

/// The type in which values travel. It holds those of every rank.
#[derive(Clone, Copy)]
struct Carriage {
    precision: Precision,
    is_real: bool,
}

impl Carriage {
    fn of(ranks: &Ranks<'_>, values: Array<'_>) -> Result<Self, Error> {
        let is_single = ranks.all(values.is_empty() || values.precision() == Precision::Single)?;
        Ok(Self {
            precision: if is_single { Precision::Single } else { Precision::Double },
            is_real: ranks.all(values.is_empty() || values.is_real())?,
        })
    }

    fn zeros(self, len: usize) -> Buffer {
        Buffer::zeros(len, self.precision, self.is_real)
    }
}

fn add(mut sums: ArrayMut<'_>, terms: Array<'_>) {
    match (&mut sums, terms) {
        (ArrayMut::F64(sums), Array::F64(terms)) => {
            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term)
        }
        (ArrayMut::C64(sums), Array::C64(terms)) => {
            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term)
        }
        _ => (0..terms.len()).for_each(|index| sums.add(index, terms.get(index))),
    }
}

/// The values that a share and a group have in common, in a batch of vectors.
struct Overlap {
    len: usize,
    /// For the share and for the group: where they start in one vector, and its length.
    in_share: [usize; 2],
    in_group: [usize; 2],
}

impl Overlap {
    fn new(share: &Range<usize>, group: &Range<usize>) -> Self {
        let common = share.start.max(group.start)..share.end.min(group.end);
        Self {
            len: common.len(),
            in_share: [common.start - share.start, share.len()],
            in_group: [common.start - group.start, group.len()],
        }
    }

    /// For `len` of them from the `first` on: each stretch among those, and where it lies in the share or in the group.
    fn stretches(
        &self,
        [start, stride]: [usize; 2],
        first: usize,
        len: usize,
    ) -> impl Iterator<Item = (Range<usize>, Range<usize>)> + use<> {
        let (each, mut done) = (self.len, 0);
        std::iter::from_fn(move || {
            let (vector, offset) = ((first + done) / each, (first + done) % each);
            let (place, taken) = (vector * stride + start + offset, (each - offset).min(len - done));
            done += taken;
            (taken > 0).then(|| (done - taken..done, place..place + taken))
        })
    }
}

impl Blocks {
    /// The group that a `rank` has at one `step`. Each starts with its own, so that no rank sends to all at once.
    fn group(&self, rank: usize, step: usize) -> usize {
        (rank + step) % self.groups.len()
    }

    fn overlap(&self, holder: usize, worker: usize, step: usize) -> Overlap {
        Overlap::new(&self.shares[holder], &self.groups[self.group(worker, step)])
    }

    /// From the `input` on the passed side to the `output` on the home.
    fn to_home(
        &self,
        ranks: &Ranks<'_>,
        Arrays { direction, input, mut output, watch }: Arrays<'_>,
        vectors: usize,
    ) -> Result<(), Error> {
        let (own, carriage) = (ranks.rank(), Carriage::of(ranks, input)?);
        let in_double = Carriage { precision: Precision::Double, is_real: output.array().is_real() };
        let len_of_sums = if self.groups.len() > 1 { output.len() } else { 0 };
        let (mut sums, mut terms) = (in_double.zeros(len_of_sums), in_double.zeros(len_of_sums));
        let mut values = carriage.zeros(vectors * self.groups.iter().map(Range::len).max().unwrap_or(0));
        output.clear();
        for step in 0..self.groups.len() {
            let (group, timer) = (self.group(own, step), timers::start("ranks: pass the values round"));
            let counts: Vec<usize> =
                (0..ranks.size()).map(|rank| vectors * self.overlap(own, rank, step).len).collect();
            with_array_mut!(values.array_mut(), |values| ranks.stream_runs(
                &counts,
                1,
                &mut |rank, first, run| {
                    let overlap = self.overlap(own, rank, step);
                    for (part, place) in overlap.stretches(overlap.in_share, first, run.len()) {
                        ibf_kernel::ResultValue::array_mut(&mut run[part]).copy_from(input.slice(place));
                    }
                },
                &mut |rank, first, run| {
                    let overlap = self.overlap(rank, own, step);
                    overlap
                        .stretches(overlap.in_group, first, run.len())
                        .for_each(|(part, place)| values[place].copy_from_slice(&run[part]));
                },
            ))?;
            drop(timer);
            let (Some(operator), input) =
                (&self.operators[group], values.array().slice(0..vectors * self.groups[group].len()))
            else {
                continue;
            };
            if self.groups.len() == 1 {
                return Arrays { direction, input, output, watch }.by(&**operator);
            }
            Arrays { direction, input, output: terms.array_mut(), watch }.by(&**operator)?;
            add(sums.array_mut(), terms.array());
        }
        output.slice(0..len_of_sums).copy_from(sums.array());
        Ok(())
    }

    /// The reverse.
    fn to_passed(
        &self,
        ranks: &Ranks<'_>,
        Arrays { direction, input, mut output, watch }: Arrays<'_>,
        vectors: usize,
    ) -> Result<(), Error> {
        let (own, carriage) = (ranks.rank(), Carriage::of(ranks, output.array())?);
        let mut sums = Carriage { precision: Precision::Double, ..carriage }.zeros(output.len());
        let mut values = carriage.zeros(vectors * self.groups.iter().map(Range::len).max().unwrap_or(0));
        for step in 0..self.groups.len() {
            let (group, mut values) = (self.group(own, step), values.array_mut());
            let mut values = values.slice(0..vectors * self.groups[group].len());
            match &self.operators[group] {
                Some(operator) => Arrays { direction, input, output: values.all(), watch }.by(&**operator)?,
                None => values.clear(),
            }
            let _timer = timers::start("ranks: pass the values round");
            let counts: Vec<usize> =
                (0..ranks.size()).map(|rank| vectors * self.overlap(rank, own, step).len).collect();
            with_array_mut!(values, |values| ranks.stream_runs(
                &counts,
                1,
                &mut |rank, first, run| {
                    let overlap = self.overlap(rank, own, step);
                    overlap
                        .stretches(overlap.in_group, first, run.len())
                        .for_each(|(part, place)| run[part].copy_from_slice(&values[place]));
                },
                &mut |rank, first, run| {
                    let overlap = self.overlap(own, rank, step);
                    for (part, place) in overlap.stretches(overlap.in_share, first, run.len()) {
                        add(sums.array_mut().slice(place), ibf_kernel::Value::array(&run[part]));
                    }
                },
            ))?;
        }
        output.copy_from(sums.array());
        Ok(())
    }
}

impl AcrossRanks for Blocks {
    fn multiply_across(&self, ranks: &Ranks<'_>, application: Application<'_>) -> Result<(), Error> {
        let vectors = application.input.ncols();
        application.as_arrays(|arrays| self.run_across(ranks, arrays, vectors))
    }

    fn run_across(&self, ranks: &Ranks<'_>, mut arrays: Arrays<'_>, vectors: usize) -> Result<(), Error> {
        let is_to_home = arrays.direction.written() != self.passed;
        let Some(shuffle) = &self.home else {
            return if is_to_home {
                self.to_home(ranks, arrays, vectors)
            } else {
                self.to_passed(ranks, arrays, vectors)
            };
        };
        let given = if is_to_home { arrays.output.array() } else { arrays.input };
        let (given_len, len) = (given.len() / vectors, shuffle.owned());
        let mut home = Carriage::of(ranks, given)?.zeros(vectors * len);
        if is_to_home {
            self.to_home(ranks, Arrays { output: home.array_mut(), ..arrays }, vectors)?;
            return (0..vectors).try_for_each(|vector| {
                shuffle.bring_back(
                    ranks,
                    1,
                    &mut |first, run: &mut [c64]| {
                        let start = vector * len + first;
                        let values = home.array().slice(start..start + run.len());
                        ArrayMut::C64(run).copy_from(values);
                    },
                    &mut |points, run| {
                        points.iter().zip(run).for_each(|(&point, &value)| {
                            arrays.output.set(vector * given_len + point as usize, value)
                        })
                    },
                )
            });
        }
        for vector in 0..vectors {
            shuffle.deliver(
                ranks,
                1,
                &mut |points, run: &mut [c64]| {
                    run.iter_mut().zip(points).for_each(|(slot, &point)| {
                        *slot = arrays.input.get(vector * given_len + point as usize)
                    })
                },
                &mut |first, run| {
                    home.array_mut()
                        .slice(vector * len + first..vector * len + first + run.len())
                        .copy_from(Array::C64(run))
                },
            )?;
        }
        self.to_passed(ranks, Arrays { input: home.array(), ..arrays }, vectors)
    }
}
