//! A sum of operators, each placed on some of the rows and columns.

use ibf_cpu::array::{Array, Buffer};

use crate::{Application, Arrays, Error, Lengths, Operator, PerSide};

/// The rows, or the columns, that a term is placed on.
#[derive(Clone, Debug)]
pub enum Placement {
    /// All of them, in their order. Nothing is copied.
    All,
    /// Row or column `k` of the term is `indices[k]` of the sum.
    At(Vec<u32>),
}

/// `Σ scatter · operator · gather`: each term reads its part of the input, and adds to its part of the
/// output. Terms may overlap. They are added in the order in which they were pushed.
#[derive(Clone, Debug)]
pub struct Terms<T> {
    shape: PerSide<usize>,
    terms: Vec<(PerSide<Placement>, T)>,
}

impl<T: Operator> Terms<T> {
    /// The zero matrix with this many targets and sources.
    pub fn new(shape: PerSide<usize>) -> Self {
        Self { shape, terms: Vec::new() }
    }

    /// Adds `operator` at `place`.
    ///
    /// # Panics
    /// If the place does not have the operator's shape, or lies outside the sum.
    pub fn push(&mut self, place: PerSide<Placement>, operator: T) {
        assert!(place.targets.fits(operator.nrows(), self.shape.targets), "the rows of a term do not fit");
        assert!(place.sources.fits(operator.ncols(), self.shape.sources), "the columns of a term do not fit");
        if operator.nrows() > 0 && operator.ncols() > 0 {
            self.terms.push((place, operator));
        }
    }

    /// The operators, in their order.
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.terms.iter().map(|(_, operator)| operator)
    }

    /// The same, to be changed. They must keep their shapes.
    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.terms.iter_mut().map(|(_, operator)| operator)
    }
}

impl Placement {
    /// Whether it places a term with `term_len` rows, or columns, in a sum with `sum_len`.
    pub fn fits(&self, term_len: usize, sum_len: usize) -> bool {
        match self {
            Self::All => term_len == sum_len,
            Self::At(indices) => {
                indices.len() == term_len && indices.iter().all(|&index| (index as usize) < sum_len)
            }
        }
    }

    /// A copy of these rows of each vector of `input`, which have this `len`, unless that is all of it.
    fn gather(&self, input: Array<'_>, len: usize) -> Option<Buffer> {
        let Self::At(indices) = self else { return None };
        let mut part = Buffer::like(input, input.len() / len * indices.len());
        for (vector, mut part) in input.chunks(len).zip(part.array_mut().chunks(indices.len())) {
            indices.iter().enumerate().for_each(|(row, &index)| part.set(row, vector.get(index as usize)));
        }
        Some(part)
    }

    /// The row, or the column, of the sum at which that of a term lies.
    pub fn index(&self, in_term: usize) -> usize {
        match self {
            Self::All => in_term,
            Self::At(indices) => indices[in_term] as usize,
        }
    }
}

impl<T: Operator> Operator for Terms<T> {
    fn nrows(&self) -> usize {
        self.shape.targets
    }

    fn ncols(&self) -> usize {
        self.shape.sources
    }

    fn run(&self, application: Application<'_>) -> Result<(), Error> {
        application.as_arrays_for(self)
    }

    fn run_arrays(&self, arrays: Arrays<'_>) -> Result<(), Error> {
        let whole = arrays.lengths(self);
        let Arrays { direction, input, mut output, watch } = arrays;
        let side = direction.written();
        let first_is_whole =
            self.terms.first().is_some_and(|(place, _)| matches!(place[side], Placement::All));
        if !first_is_whole {
            output.clear();
        }
        for (number, (place, operator)) in self.terms.iter().enumerate() {
            watch.poll(number, operator.nrows() * operator.ncols())?;
            let gathered = place[side.other()].gather(input, whole.read);
            let arrays = Arrays {
                direction,
                input: gathered.as_ref().map_or(input, Buffer::array),
                output: output.all(),
                watch,
            };
            if number == 0 && first_is_whole {
                operator.run_arrays(arrays)?;
                continue;
            }
            let Lengths { written, .. } = arrays.lengths(operator);
            let mut part = Buffer::like(arrays.output.array(), input.len() / whole.read * written);
            operator.run_arrays(Arrays { output: part.array_mut(), ..arrays })?;
            for (part, mut sums) in part.array().chunks(written).zip(output.all().chunks(whole.written)) {
                (0..written).for_each(|row| sums.add(place[side].index(row), part.get(row)));
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Direct, Points, Problem, Side, c64, gaussian};

    #[test]
    fn parts_add_up_to_the_whole() {
        let line = |count: u32| Points::line((0..count).map(|k| f64::from(k).sin())).unwrap();
        let problem = Problem::new(|x: &[f64], xi: &[f64]| x[0] * xi[0], line(4), line(3)).unwrap();
        let direct = |problem: Problem| Direct::new(problem).unwrap();
        let mut terms = Terms::new(problem.shape());
        let first = PerSide { targets: Placement::All, sources: Placement::At(vec![2, 0]) };
        terms.push(first, direct(problem.select(Side::Sources, &[2, 0])));
        for rows in [vec![3, 1], vec![], vec![0, 2]] {
            let indices = PerSide { targets: rows, sources: vec![1] };
            terms.push(indices.clone().map(Placement::At), direct(problem.part(&indices)));
        }

        let whole = direct(problem);
        let close = |a: Vec<c64>, b: Vec<c64>| a.iter().zip(b).all(|(a, b)| (a - b).norm() < 1e-14);
        assert!(close(terms.apply(&gaussian(3, 0)).unwrap(), whole.apply(&gaussian(3, 0)).unwrap()));
        assert!(close(terms.adjoint(&gaussian(4, 0)).unwrap(), whole.adjoint(&gaussian(4, 0)).unwrap()));
    }
}
