//! One rank's part of a wing that is cut at a middle level.
//!
//! The *upper* half takes the rank's own clusters to that level, for all boxes. The ranks then exchange the
//! coefficients, and the *lower* half takes all clusters on from there, for the rank's own boxes. The upper half is
//! run in *rounds*, of some clusters each, so that a rank need not hold all that it sends.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use ibf_cpu::parallel;
use ibf_kernel::simd::has_512_bits;
use ibf_kernel::{Error, MatMut, MatRef, Problem, Ranks, Side, c64, timers};

use super::Context;
use super::group::Span;
use super::lanes::Lanes;
use super::octet::{Double, Interleaved, Octet, Single};
use super::one_sided::OneSided;
use super::scratch::{Buffer, Pool, lock};
use super::vectors::Vectors;
use super::walk::{Sink, Site, Source, Walk};
use crate::Wing;
use crate::schedule::Arithmetic;

/// Who has what on the middle level. It is the same on all ranks.
pub(crate) struct Layout {
    /// The boxes of each rank.
    pub(crate) boxes: Vec<Range<usize>>,
    /// For each round, the clusters of each rank.
    pub(crate) clusters: Vec<Vec<Range<usize>>>,
    /// The clusters of all ranks, and the nodes of a box.
    pub(crate) all_clusters: usize,
    pub(crate) nodes: usize,
}

/// The levels on one side of the exchange.
#[derive(Debug)]
#[doc(hidden)]
pub struct Half {
    /// Seen from the side that is interpolated, with the points in the order of the wing.
    pub problem: Problem,
    pub wing: Wing,
    /// For each point on the rank's own side, its row in the vectors.
    pub rows: Vec<u32>,
}

/// [`Halves`] with any kind of octet.
pub(crate) trait SharedWing: Send + Sync {
    /// Adds the result at the points in the rank's boxes to `output`, from the `input` at those in its clusters.
    fn forward(
        &self,
        ranks: &Ranks<'_>,
        pool: &Pool,
        input: MatRef<'_, c64>,
        output: MatMut<'_, c64>,
    ) -> Result<(), Error>;
    /// The adjoint of that.
    fn adjoint(
        &self,
        ranks: &Ranks<'_>,
        pool: &Pool,
        input: MatRef<'_, c64>,
        output: MatMut<'_, c64>,
    ) -> Result<(), Error>;
}

impl Layout {
    /// This rank's part of the wing, in `single` precision or not. `upper` makes the half for a round, if the rank has
    /// clusters in it. Exponentials have this `accuracy`.
    pub(crate) fn wing(
        self,
        upper: impl Fn(usize) -> Result<Option<Half>, Error>,
        lower: Option<Half>,
        single: bool,
        accuracy: f64,
    ) -> Result<Box<dyn SharedWing>, Error> {
        Ok(match (single, has_512_bits()) {
            (false, _) => Box::new(Halves::<Double>::new(self, upper, lower, accuracy)?),
            (true, false) => Box::new(Halves::<Single>::new(self, upper, lower, accuracy)?),
            (true, true) => Box::new(Halves::<Interleaved>::new(self, upper, lower, accuracy)?),
        })
    }

    fn all_boxes(&self) -> Range<usize> {
        0..self.boxes.last().map_or(0, |boxes| boxes.end)
    }
}

struct Halves<O: Octet> {
    layout: Layout,
    /// For each round; `None` without clusters.
    upper: Vec<Option<(OneSided<O>, Vec<u32>)>>,
    /// `None` without boxes.
    lower: Option<(Walk<O>, Vec<u32>)>,
    /// The accuracy of each exponential.
    accuracy: f64,
    /// The memory of [`Middle`], from one apply to the next.
    spare: Mutex<Vec<Vec<Value<O>>>>,
}

/// A coefficient, as it travels.
type Value<O> = [<O as Octet>::Real; 2];

/// The coefficients of the rank's own boxes: for each an array `[cluster][vector][node]`.
struct Middle<'a, O: Octet> {
    boxes: Vec<Mutex<Vec<Value<O>>>>,
    lanes: Option<&'a Lanes>,
    /// The vectors times the nodes.
    rows: usize,
}

/// The coefficients of one round's clusters in all boxes, as the upper half has them.
struct Round<'a, O> {
    boxes: Vec<Buffer<'a, O>>,
    /// For each cluster, its first octet and its lane; and the octets from one row to the next.
    places: Vec<(usize, usize)>,
    stride: usize,
}

impl<O: Octet> Halves<O> {
    fn new(
        layout: Layout,
        upper: impl Fn(usize) -> Result<Option<Half>, Error>,
        lower: Option<Half>,
        accuracy: f64,
    ) -> Result<Self, Error> {
        let prepared = |Half { problem, wing, rows }| {
            let amplitude = if let Arithmetic::Single { typical_amplitude } = wing.arithmetic {
                typical_amplitude
            } else {
                1.0
            };
            let mut half = OneSided::new(problem, wing, Span::ToExchange, amplitude);
            // The first sums have their own copy of the sources.
            half.walk.problem = half.walk.problem.select(Side::Sources, &[]);
            (half, rows)
        };
        let upper = (0..layout.clusters.len()).map(|round| Ok(upper(round)?.map(prepared)));
        Ok(Self {
            upper: upper.collect::<Result<_, Error>>()?,
            lower: lower.map(|half| (Walk::new(half.problem, half.wing, Span::FromExchange), half.rows)),
            layout,
            accuracy,
            spare: Mutex::default(),
        })
    }

    fn context<'a>(&self, walk: &'a Walk<O>, vectors: usize, pool: &'a Pool) -> Context<'a> {
        Context { problem: &walk.problem, accuracy: self.accuracy, vectors, pool }
    }

    /// Room for this many `vectors`, holding whatever was there before.
    fn middle(&self, ranks: &Ranks<'_>, vectors: usize) -> Middle<'_, O> {
        let (rows, mut spare) = (vectors * self.layout.nodes, lock(&self.spare));
        let room = |_| {
            let mut values = spare.pop().unwrap_or_default();
            values.resize(self.layout.all_clusters * rows, Default::default());
            Mutex::new(values)
        };
        let boxes = self.layout.boxes[ranks.rank()].clone().map(room).collect();
        Middle { boxes, lanes: self.lower.as_ref().map(|lower| &lower.0.root.lanes), rows }
    }

    fn keep(&self, middle: Middle<'_, O>) {
        lock(&self.spare).extend(middle.boxes.iter().map(|values| std::mem::take(&mut *lock(values))));
    }
}

impl<O: Octet> SharedWing for Halves<O> {
    fn forward(
        &self,
        ranks: &Ranks<'_>,
        pool: &Pool,
        input: MatRef<'_, c64>,
        mut output: MatMut<'_, c64>,
    ) -> Result<(), Error> {
        let (count, nodes) = (input.ncols(), self.layout.nodes);
        let mut middle = self.middle(ranks, count);
        for (upper, clusters) in self.upper.iter().zip(&self.layout.clusters) {
            let mut round = Round::new(upper.as_ref().map(|upper| &upper.0.walk.root.lanes), count * nodes);
            if let Some((half, rows)) = upper {
                let context = self.context(&half.walk, count, pool);
                let vectors = Vectors::new((input, rows), (output.as_mut(), &[]));
                let stored: Vec<_> = self.layout.all_boxes().map(|_| Mutex::new(None)).collect();
                let store = |index: usize, values| *lock(&stored[index]) = Some(values);
                let source = half.clustered(context, &vectors);
                parallel::on_worker(|| half.walk.produce(context, &half.walk.root, &source, &store));
                round.boxes = stored.iter().filter_map(|values| lock(values).take()).collect();
            }
            let _timer = timers::start("apply: exchange");
            let per_box = count * clusters[ranks.rank()].len();
            ranks.stream(
                &self.layout.boxes.iter().map(|boxes| boxes.len() * per_box).collect::<Vec<_>>(),
                nodes,
                |rank, number, record| {
                    round.read(
                        self.layout.boxes[rank].start + number / per_box,
                        (number % per_box, count),
                        record,
                    );
                },
                |rank, number, record| {
                    middle.record(&clusters[rank], number, (count, nodes)).copy_from_slice(record)
                },
            )?;
        }
        if let Some((walk, rows)) = &self.lower {
            let vectors = Vectors::new((input, &[]), (output, rows));
            parallel::on_worker(|| walk.forward(self.context(walk, count, pool), &middle, &vectors));
        }
        self.keep(middle);
        Ok(())
    }

    fn adjoint(
        &self,
        ranks: &Ranks<'_>,
        pool: &Pool,
        input: MatRef<'_, c64>,
        mut output: MatMut<'_, c64>,
    ) -> Result<(), Error> {
        let (count, nodes) = (input.ncols(), self.layout.nodes);
        let mut middle = self.middle(ranks, count);
        if let Some((walk, rows)) = &self.lower {
            let vectors = Vectors::new((input, rows), (output.as_mut(), &[]));
            parallel::on_worker(|| walk.adjoint(self.context(walk, count, pool), &vectors, &middle));
        }
        for (upper, clusters) in self.upper.iter().zip(&self.layout.clusters) {
            let mut round = Round::new(upper.as_ref().map(|upper| &upper.0.walk.root.lanes), count * nodes);
            if let Some((OneSided { walk, .. }, _)) = upper {
                let len = walk.len(self.context(walk, count, pool), walk.root.levels.end, &walk.root.lanes);
                round.boxes = self.layout.all_boxes().map(|_| pool.zeros(len)).collect();
            }
            let timer = timers::start("apply: exchange");
            let (per_box, own_boxes) = (count * clusters[ranks.rank()].len(), middle.boxes.len());
            ranks.stream(
                &clusters.iter().map(|clusters| own_boxes * count * clusters.len()).collect::<Vec<_>>(),
                nodes,
                |rank, number, record| {
                    record.copy_from_slice(middle.record(&clusters[rank], number, (count, nodes)))
                },
                |rank, number, record| {
                    round.write(
                        self.layout.boxes[rank].start + number / per_box,
                        (number % per_box, count),
                        record,
                    );
                },
            )?;
            drop(timer);
            if let Some((half, rows)) = upper {
                let context = self.context(&half.walk, count, pool);
                let vectors = Vectors::new((input, &[]), (output.as_mut(), rows));
                let stored: Vec<_> = round.boxes.into_iter().map(|values| Mutex::new(Some(values))).collect();
                let load = |index: usize| lock(&stored[index]).take().expect("each box is asked for once");
                let sink = half.clustered(context, &vectors);
                parallel::on_worker(|| half.walk.consume(context, &half.walk.root, &sink, &load));
            }
        }
        self.keep(middle);
        Ok(())
    }
}

impl<O: Octet> Round<'_, O> {
    fn new(lanes: Option<&Lanes>, rows: usize) -> Self {
        let mut places: Vec<_> = lanes.iter().flat_map(|lanes| lanes.places(rows)).collect();
        places.sort_unstable();
        let places = places.into_iter().map(|(_, first, lane)| (first, lane)).collect();
        Self { boxes: Vec::new(), places, stride: lanes.map_or(0, |lanes| lanes.octets) }
    }

    /// Where record `number` of a box starts, and its lane. Records are in the order `[cluster][vector]`.
    fn place(&self, (number, vectors): (usize, usize), nodes: usize) -> (usize, usize) {
        let (first, lane) = self.places[number / vectors];
        (first + number % vectors * nodes * self.stride, lane)
    }

    fn read(&self, index: usize, number_among: (usize, usize), record: &mut [Value<O>]) {
        let (first, lane) = self.place(number_among, record.len());
        read_lane(self.boxes[index][first..].iter().step_by(self.stride), lane, record);
    }

    fn write(&mut self, index: usize, number_among: (usize, usize), record: &[Value<O>]) {
        let (first, lane) = self.place(number_among, record.len());
        write_lane(self.boxes[index][first..].iter_mut().step_by(self.stride), lane, record);
    }
}

impl<O: Octet> Middle<'_, O> {
    /// Record `number` among those of some `clusters`, in the order `[box][cluster][vector]`.
    fn record(
        &mut self,
        clusters: &Range<usize>,
        number: usize,
        (vectors, nodes): (usize, usize),
    ) -> &mut [Value<O>] {
        let per_box = clusters.len() * vectors;
        let values = self.boxes[number / per_box].get_mut().unwrap_or_else(PoisonError::into_inner);
        &mut values[(clusters.start * vectors + number % per_box) * nodes..][..nodes]
    }

    /// Each cluster, with its first octet, its lane, and the octets from one row to the next.
    fn places(&self) -> impl Iterator<Item = ((usize, usize, usize), usize)> {
        self.lanes.iter().flat_map(|lanes| lanes.places(self.rows).map(|place| (place, lanes.octets)))
    }
}

impl<O: Octet> Source<O> for Middle<'_, O> {
    type Leaf = ();

    fn prepare(&self, _: usize) {}

    fn fill(&self, (): &(), Site { index, .. }: Site<'_>, out: &mut [O]) {
        let values = lock(&self.boxes[index]);
        out.fill(O::default());
        for ((cluster, first, lane), stride) in self.places() {
            write_lane(
                out[first..].iter_mut().step_by(stride),
                lane,
                &values[cluster * self.rows..][..self.rows],
            );
        }
    }
}

impl<O: Octet> Sink<O> for Middle<'_, O> {
    type Total = ();

    fn begin(&self, _: usize) {}

    fn drain(&self, (): &mut (), Site { index, .. }: Site<'_>, octets: &mut [O]) {
        let mut values = lock(&self.boxes[index]);
        for ((cluster, first, lane), stride) in self.places() {
            read_lane(
                octets[first..].iter().step_by(stride),
                lane,
                &mut values[cluster * self.rows..][..self.rows],
            );
        }
    }

    fn finish(&self, _: usize, _: Vec<()>) {}
}

fn read_lane<'a, O: Octet>(octets: impl Iterator<Item = &'a O>, lane: usize, values: &mut [Value<O>]) {
    for (value, octet) in values.iter_mut().zip(octets) {
        let c64 { re, im } = octet.lane(lane);
        *value = [O::real(re), O::real(im)];
    }
}

fn write_lane<'a, O: Octet>(octets: impl Iterator<Item = &'a mut O>, lane: usize, values: &[Value<O>]) {
    for (&[re, im], octet) in values.iter().zip(octets) {
        octet.set_lane(lane, c64::new(re.into(), im.into()));
    }
}
