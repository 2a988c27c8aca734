//! Sums the finely sampled traces of a group of stations into all blocks of pixels, and the transpose of that.
//!
//! A *sheet* is the traces of the group for the vectors that share a sample. Sheets share their readings. The values of
//! the pixels lie block by block, and in a block sheet by sheet.

use std::ops::{Deref, DerefMut, Range};
use std::sync::Arc;

use ibf_cpu::parallel;
use ibf_cpu::precision::Real;
use ibf_kernel::{Control, Coords, Error, Watch, timers};

use crate::blocks::Blocks;
use crate::kept::{Kept, Packing};
use crate::readings::{BLOCK, Queues, Sink};
use crate::spline::{Shape, Spline};
use crate::tuning::{MIN_SEGMENT, MIN_STATIONS_PER_TASK, PIXELS_PER_SAMPLE, TASKS_PER_GROUP};

/// Knows where pixels read.
pub(crate) trait Places<T>: Send + Sync {
    /// What one thread works that out with.
    fn placer(&self) -> Box<dyn Placer<T> + '_>;
}

pub(crate) trait Placer<T> {
    /// Pushes the rows of one block of `pixels` and these `stations` to the `queues`, with the stations ascending.
    fn place(
        &mut self,
        pixels: Coords<'_>,
        stations: Range<usize>,
        queues: &mut Queues<T>,
        sink: Sink<'_, T>,
    ) -> Result<(), Error>;
}

pub(crate) struct Sums<T> {
    pub(crate) blocks: Arc<Blocks>,
    places: Arc<dyn Places<T>>,
    spline: Spline<T>,
    /// Of a factor.
    parts: usize,
    /// The readings of each block. It is empty if they are worked out in each apply.
    kept: Vec<Kept<T>>,
}

/// Part `number` of those of `size` into which a `whole` is cut.
pub(crate) fn part(number: usize, size: usize, whole: &Range<usize>) -> Range<usize> {
    whole.start + number * size..whole.end.min(whole.start + (number + 1) * size)
}

/// The pixels that the adjoint sums into one set of traces of so many `samples`.
pub(crate) fn segment(samples: usize) -> usize {
    MIN_SEGMENT.max(PIXELS_PER_SAMPLE * samples).next_multiple_of(BLOCK)
}

type Worker<'a, T> = (Box<dyn Placer<T> + 'a>, Queues<T>);

impl<T: Real> Sums<T> {
    pub(crate) fn new(blocks: Arc<Blocks>, places: Arc<dyn Places<T>>, order: usize, parts: usize) -> Self {
        Self { blocks, places, spline: Spline::new(order), parts, kept: Vec::new() }
    }

    /// Works out the readings of so many `stations` once, unless they turn out to take more than `most_bytes`. Returns their bytes.
    pub(crate) fn keep(
        &mut self,
        stations: usize,
        packing: Packing,
        most_bytes: f64,
        control: &Control,
    ) -> Result<usize, Error> {
        let _timer = timers::start("delay: keep the delays");
        let (mut kept, mut bytes, all) = (Vec::new(), 0, 0..self.blocks.len());
        let at_once = parallel::threads() * Watch::PAIRS.div_ceil(BLOCK * stations.max(1));
        for turn in 0..all.len().div_ceil(at_once) {
            control.report("building", kept.len() as f64 / all.len() as f64)?;
            let of_block = |(worker, own): &mut (Worker<'_, T>, Kept<T>), block| {
                self.readings(worker, block, 0..stations, &mut |readings| own.add(readings))
                    .map(|()| own.take())
            };
            for block in parallel::map_with(
                part(turn, at_once, &all),
                || (self.worker(), Kept::new(packing)),
                of_block,
            ) {
                bytes += kept.push_mut(block?).bytes();
            }
            if bytes as f64 > most_bytes {
                return Ok(0);
            }
        }
        self.kept = kept;
        Ok(bytes)
    }

    pub(crate) fn are_kept(&self) -> bool {
        !self.kept.is_empty()
    }

    fn worker(&self) -> Worker<'_, T> {
        (self.places.placer(), Queues::new(self.parts))
    }

    fn readings(
        &self,
        (placer, queues): &mut Worker<'_, T>,
        block: usize,
        stations: Range<usize>,
        sink: Sink<'_, T>,
    ) -> Result<(), Error> {
        match self.kept.get(block) {
            Some(kept) => kept.unpack(stations, queues, sink),
            None => placer.place(self.blocks.pixels(block), stations, queues, sink)?,
        }
        queues.flush(sink);
        Ok(())
    }

    /// Adds to `pixels` what they read of the `sheets` of these `stations`.
    pub(crate) fn read(
        &self,
        stations: Range<usize>,
        shape: Shape,
        sheets: &[impl Deref<Target = [T]> + Sync],
        pixels: &mut [T],
        watch: Watch<'_>,
    ) -> Result<(), Error> {
        let per_sheet = BLOCK * shape.lanes.reals();
        let of_block = |worker: &mut Worker<'_, T>, (block, pixels): (usize, &mut [T])| {
            watch.poll(block, BLOCK * stations.len())?;
            self.readings(worker, block, stations.clone(), &mut |readings| {
                for (traces, pixels) in sheets.iter().zip(pixels.chunks_mut(per_sheet)) {
                    self.spline.read(readings, shape, traces, pixels);
                }
            })
        };
        let blocks = pixels.chunks_mut(sheets.len() * per_sheet).enumerate();
        parallel::map_with(blocks, || self.worker(), of_block).into_iter().collect()
    }

    /// Overwrites the `sheets` with the conjugate transpose of that.
    pub(crate) fn write(
        &self,
        stations: Range<usize>,
        shape: Shape,
        pixels: &[T],
        sheets: &mut [impl DerefMut<Target = [T]>],
        watch: Watch<'_>,
    ) -> Result<(), Error> {
        let size = stations.len().div_ceil(TASKS_PER_GROUP).next_power_of_two().max(MIN_STATIONS_PER_TASK);
        let mut of_sheets: Vec<_> = sheets
            .iter_mut()
            .map(|sheet| sheet.chunks_mut(size * shape.samples * shape.lanes.reals()))
            .collect();
        let tasks = (0..stations.len().div_ceil(size)).map(|task| {
            (part(task, size, &stations), of_sheets.iter_mut().filter_map(Iterator::next).collect::<Vec<_>>())
        });
        parallel::map(tasks, |(stations, mut totals)| {
            let (shape, all) = (Shape { first_station: stations.start, ..shape }, 0..self.blocks.len());
            let per_segment = segment(shape.samples) / BLOCK;
            let of_segment = |number, sheets: &mut [&mut [T]]| {
                self.write_blocks(
                    part(number, per_segment, &all),
                    stations.clone(),
                    shape,
                    pixels,
                    sheets,
                    watch,
                )
            };
            of_segment(0, &mut totals)?;
            let others: Vec<usize> = (1..all.len().div_ceil(per_segment)).collect();
            let mut spares = vec![
                vec![vec![T::zero(); totals[0].len()]; totals.len()];
                others.len().min(parallel::threads())
            ];
            for numbers in others.chunks(spares.len().max(1)) {
                let fill = |(&number, spare): (&usize, &mut Vec<Vec<T>>)| {
                    of_segment(number, &mut spare.iter_mut().map(Vec::as_mut_slice).collect::<Vec<_>>())
                };
                parallel::map(numbers.iter().zip(&mut spares), fill)
                    .into_iter()
                    .collect::<Result<(), Error>>()?;
                for spare in &spares[..numbers.len()] {
                    for (total, more) in totals.iter_mut().zip(spare) {
                        total.iter_mut().zip(more).for_each(|(sum, &term)| *sum += term);
                    }
                }
            }
            Ok(())
        })
        .into_iter()
        .collect()
    }

    fn write_blocks(
        &self,
        blocks: Range<usize>,
        stations: Range<usize>,
        shape: Shape,
        pixels: &[T],
        sheets: &mut [&mut [T]],
        watch: Watch<'_>,
    ) -> Result<(), Error> {
        let (mut worker, per_sheet) = (self.worker(), BLOCK * shape.lanes.reals());
        sheets.iter_mut().for_each(|sheet| bytemuck::fill_zeroes(sheet));
        for block in blocks {
            watch.poll(block, BLOCK * stations.len())?;
            let pixels = &pixels[block * sheets.len() * per_sheet..];
            self.readings(&mut worker, block, stations.clone(), &mut |readings| {
                for (traces, pixels) in sheets.iter_mut().zip(pixels.chunks(per_sheet)) {
                    self.spline.write(readings, shape, pixels, traces);
                }
            })?;
        }
        Ok(())
    }
}
