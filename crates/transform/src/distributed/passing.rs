//! The apply of a matrix in [blocks](super::blocks). At each step a rank fetches the values that one of its blocks reads, or hands back those that it wrote.

use std::ops::Range;

use ibf_kernel::{
    Application, Array, ArrayMut, Arrays, Buffer, Error, Precision, Ranks, ResultValue, Shuffle, Side, Value,
    with_array, with_array_mut,
};
use ibf_plan::AcrossRanks;

use crate::route::Whole;

pub(super) struct Passing {
    pub(super) passed: Side,
    /// Those at each point of that side.
    pub(super) values: usize,
    /// All ranks have as many.
    pub(super) steps: Vec<Step>,
    /// If the points of the home have moved.
    pub(super) home: Option<Shuffle>,
}

pub(super) struct Step {
    pub(super) shuffle: Shuffle,
    /// None if this rank only serves the others.
    pub(super) operator: Option<Whole>,
}

/// Room for so many values in the type in which they travel, which holds the `given` values of every rank.
fn carriage(ranks: &Ranks<'_>, given: Array<'_>, len: usize) -> Result<Buffer, Error> {
    let is_single = ranks.all(given.is_empty() || given.precision() == Precision::Single)?;
    let is_real = ranks.all(given.is_empty() || given.is_real())?;
    Ok(Buffer::zeros(len, if is_single { Precision::Single } else { Precision::Double }, is_real))
}

fn add(mut sums: ArrayMut<'_>, terms: Array<'_>) {
    fn add_all<T: Copy + std::ops::AddAssign>(sums: &mut [T], terms: &[T]) {
        sums.iter_mut().zip(terms).for_each(|(sum, &term)| *sum += term);
    }
    match (&mut sums, terms) {
        (ArrayMut::F32(sums), Array::F32(terms)) => add_all(sums, terms),
        (ArrayMut::F64(sums), Array::F64(terms)) => add_all(sums, terms),
        (ArrayMut::C32(sums), Array::C32(terms)) => add_all(sums, terms),
        (ArrayMut::C64(sums), Array::C64(terms)) => add_all(sums, terms),
        _ => (0..terms.len()).for_each(|index| sums.add(index, terms.get(index))),
    }
}

/// How a shuffle moves some vectors, in which each point has so many values.
#[derive(Clone, Copy)]
struct Move<'a> {
    ranks: &'a Ranks<'a>,
    shuffle: &'a Shuffle,
    vectors: usize,
    values: usize,
}

impl Move<'_> {
    /// The values that come to this rank.
    fn len(self) -> usize {
        self.vectors * self.values * self.shuffle.owned()
    }

    /// For each stretch of consecutive `points`: where its values lie among theirs, and in one `vector` of a share with so many in `all`.
    fn stretches(self, points: &[u32], vector: usize, all: usize) -> impl Iterator<Item = [Range<usize>; 2]> {
        let (values, start, mut done) = (self.values, vector * (all / self.vectors), 0);
        points.chunk_by(|a, b| a + 1 == *b).map(move |stretch| {
            let (place, len) = (start + stretch[0] as usize * values, stretch.len() * values);
            done += len;
            [done - len..done, place..place + len]
        })
    }

    /// Where the values of one `vector` at the `first` owned point lie.
    fn place(self, vector: usize, first: usize) -> usize {
        (vector * self.shuffle.owned() + first) * self.values
    }

    fn fetch(self, share: Array<'_>, owned: ArrayMut<'_>) -> Result<(), Error> {
        with_array_mut!(owned, |owned| (0..self.vectors).try_for_each(|vector| self.shuffle.deliver(
            self.ranks,
            self.values,
            &mut |points, run| {
                for [part, place] in self.stretches(points, vector, share.len()) {
                    ResultValue::array_mut(&mut run[part]).copy_from(share.slice(place));
                }
            },
            &mut |first, run| owned[self.place(vector, first)..][..run.len()].copy_from_slice(run),
        )))
    }

    fn add_back(self, owned: Array<'_>, mut share: ArrayMut<'_>) -> Result<(), Error> {
        with_array!(owned, |owned| (0..self.vectors).try_for_each(|vector| self.shuffle.bring_back(
            self.ranks,
            self.values,
            &mut |first, run| run.copy_from_slice(&owned[self.place(vector, first)..][..run.len()]),
            &mut |points, run| {
                for [part, place] in self.stretches(points, vector, share.len()) {
                    add(share.slice(place), Value::array(&run[part]));
                }
            },
        )))
    }
}

impl Passing {
    /// The product, with the home as the blocks have it.
    fn run_blocks(&self, ranks: &Ranks<'_>, arrays: Arrays<'_>, vectors: usize) -> Result<(), Error> {
        let Arrays { direction, input, mut output, watch } = arrays;
        let moves = || {
            self.steps.iter().map(|step| Move { ranks, shuffle: &step.shuffle, vectors, values: self.values })
        };
        let (longest, operators) =
            (moves().map(Move::len).max().unwrap_or(0), self.steps.iter().map(|step| &step.operator));
        output.clear();
        if direction.written() == self.passed {
            let mut values = carriage(ranks, output.array(), longest)?;
            for (step, operator) in moves().zip(operators) {
                if let Some(operator) = operator {
                    Arrays { direction, input, output: values.array_mut().slice(0..step.len()), watch }
                        .by(&**operator)?;
                }
                step.add_back(values.array(), output.all())?;
            }
            return Ok(());
        }
        let (mut values, is_alone) = (carriage(ranks, input, longest)?, self.steps.len() == 1);
        let len_of_sums = if is_alone { 0 } else { output.len() };
        let [mut sums, mut terms] =
            [(); 2].map(|()| Buffer::zeros(len_of_sums, Precision::Double, output.array().is_real()));
        for (step, operator) in moves().zip(operators) {
            step.fetch(input, values.array_mut())?;
            let (Some(operator), input) = (operator, values.array().slice(0..step.len())) else { continue };
            if is_alone {
                return Arrays { direction, input, output, watch }.by(&**operator);
            }
            Arrays { direction, input, output: terms.array_mut(), watch }.by(&**operator)?;
            add(sums.array_mut(), terms.array());
        }
        output.slice(0..len_of_sums).copy_from(sums.array());
        Ok(())
    }
}

impl AcrossRanks for Passing {
    fn multiply_across(&self, ranks: &Ranks<'_>, application: Application<'_>) -> Result<(), Error> {
        let vectors = application.input.ncols();
        application.as_arrays(|arrays| self.run_across(ranks, arrays, vectors))
    }

    fn run_across(&self, ranks: &Ranks<'_>, mut arrays: Arrays<'_>, vectors: usize) -> Result<(), Error> {
        let Some(shuffle) = &self.home else { return self.run_blocks(ranks, arrays, vectors) };
        let to_home = Move { ranks, shuffle, vectors, values: 1 };
        if arrays.direction.written() == self.passed {
            let mut home = carriage(ranks, arrays.input, to_home.len())?;
            to_home.fetch(arrays.input, home.array_mut())?;
            return self.run_blocks(ranks, Arrays { input: home.array(), ..arrays }, vectors);
        }
        let mut home = carriage(ranks, arrays.output.array(), to_home.len())?;
        self.run_blocks(ranks, Arrays { output: home.array_mut(), ..arrays }, vectors)?;
        arrays.output.clear();
        to_home.add_back(home.array(), arrays.output)
    }
}
