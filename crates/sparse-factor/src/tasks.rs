//! Shares the blocks of a factor among threads, so that no two write the same position.
//!
//! Within a task, blocks keep their stored order. Each sum therefore runs in one order, however the
//! work is shared.

use std::ops::Range;

use crate::Direction;
use crate::place::Place;

/// A task holds at least this many entries, to outweigh the cost of handing it out.
const LEAST_ENTRIES: usize = 8192;
/// There are at most this many tasks, so that they stay long runs of memory.
const MOST_TASKS: usize = 128;

#[derive(Clone, Debug)]
pub(crate) struct Tasks(pub(crate) Vec<Task>);

#[derive(Clone, Debug)]
pub(crate) struct Task {
    /// The positions it owns. The tasks' ranges tile the output.
    pub(crate) output: Range<usize>,
    /// Runs of consecutive blocks.
    pub(crate) runs: Vec<Range<u32>>,
}

impl Tasks {
    pub(crate) fn new(places: &[Place], direction: Direction, len: usize) -> Self {
        let output = |index: u32| places[index as usize].ranges(direction).0;
        let mut sorted: Vec<u32> = (0..places.len() as u32).collect();
        sorted.sort_by_key(|&index| output(index).start);
        let share = LEAST_ENTRIES.max(places.iter().map(|place| place.entries()).sum::<usize>() / MOST_TASKS);

        let mut starts = vec![0];
        let mut owners = vec![0u8; places.len()];
        let (mut reach, mut load) = (0, 0);
        for &index in &sorted {
            let range = output(index);
            if load >= share && range.start >= reach {
                starts.push(range.start);
                load = 0;
            }
            owners[index as usize] = (starts.len() - 1) as u8;
            (reach, load) = (reach.max(range.end), load + places[index as usize].entries());
        }
        starts.push(len);
        let mut tasks: Vec<Task> =
            starts.windows(2).map(|ends| Task { output: ends[0]..ends[1], runs: Vec::new() }).collect();
        for (index, owner) in (0..).zip(owners) {
            let runs = &mut tasks[usize::from(owner)].runs;
            match runs.last_mut() {
                Some(run) if run.end == index => run.end += 1,
                _ => runs.push(index..index + 1),
            }
        }
        tasks.iter_mut().for_each(|task| task.runs.shrink_to_fit());
        Self(tasks)
    }

    pub(crate) fn bytes(&self) -> usize {
        self.0.iter().map(|task| size_of::<Task>() + size_of_val(&task.runs[..])).sum()
    }
}
