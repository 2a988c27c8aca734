//! Evaluates a few functions at many points, in parallel.

use std::ops::Range;

use ibf_cpu::{pages, parallel};

use crate::tuning::CHUNK;

/// For each function, its value at each point.
pub(crate) type Table<T> = Vec<Vec<T>>;

/// Writes each function's values at a range of the points. It is given zeros.
type Fill<'a, T> = dyn Fn(Range<usize>, &mut [&mut [T]]) + Sync + 'a;

/// The table that `fill` writes.
pub(crate) fn tabulate<T: bytemuck::Pod + Send>(
    functions: usize,
    points: usize,
    fill: &Fill<'_, T>,
) -> Table<T> {
    let mut table: Table<T> = (0..functions).map(|_| pages::zeros(points)).collect();
    let mut tasks: Vec<Vec<&mut [T]>> = (0..points.div_ceil(CHUNK)).map(|_| Vec::new()).collect();
    for values in &mut table {
        tasks.iter_mut().zip(values.chunks_mut(CHUNK)).for_each(|(task, chunk)| task.push(chunk));
    }
    if functions > 0 {
        let range = |task: usize| task * CHUNK..points.min((task + 1) * CHUNK);
        parallel::for_each(tasks.into_iter().enumerate(), |(task, mut chunks)| {
            fill(range(task), &mut chunks)
        });
    }
    table
}

/// `sums += weight · terms`.
#[inline(always)]
pub(crate) fn add_multiple(sums: &mut [f64], weight: f64, terms: &[f64]) {
    sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += weight * term);
}

pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// The largest of some sizes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Largest {
    /// Of equal ones it is the first.
    pub(crate) index: usize,
    pub(crate) size: f64,
}

pub(crate) fn largest(sizes: impl IntoIterator<Item = f64>) -> Largest {
    let larger = |best: Largest, (index, size)| if size > best.size { Largest { index, size } } else { best };
    sizes.into_iter().enumerate().fold(Largest::default(), larger)
}

/// The largest of `values` less the least.
pub(crate) fn range(values: &[f64]) -> f64 {
    let bounds = |(low, high): (f64, f64), &value: &f64| (low.min(value), high.max(value));
    let (low, high) = values.iter().fold((f64::INFINITY, f64::NEG_INFINITY), bounds);
    (high - low).max(0.0)
}
