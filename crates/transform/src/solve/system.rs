//! The problem as `min ‖A g − b‖`, at a size near 1 so that no square leaves the range.
//!
//! `A` has a block of rows `√W K diag(map)` for each map, and under them `λ I`. The blocks are taken a few at a time.

use std::cell::Cell;
use std::ops::Range;

use faer::ColRef;
use ibf_kernel::{Array, Direction, Error, PerSide, Value, c64, with_array};

use super::{LeastSquares, Matrix};

/// A group of maps has about this many values on both sides, within these limits. A NUFFT spreads four vectors together.
const VALUES_OF_A_GROUP: usize = 1 << 19;
const FEWEST_OF_A_GROUP: usize = 4;
const MOST_OF_A_GROUP: usize = 64;

pub(super) struct System<'a> {
    pub(super) matrix: &'a dyn Matrix,
    pub(super) options: &'a LeastSquares,
    /// This rank's rows of one block, and its unknowns.
    pub(super) shape: PerSide<usize>,
    /// Those of the weights.
    roots: Option<Vec<f64>>,
    group: usize,
    /// What `A` is divided by.
    pub(super) gain: f64,
    /// What each product reports as progress.
    pub(super) done: Cell<f64>,
}

/// The data of one problem.
pub(super) struct Data<'a> {
    values: Array<'a>,
    /// The norm of the weighted values, which `b` is divided by.
    pub(super) size: f64,
}

impl<'a> Data<'a> {
    pub(super) fn new(system: &System<'_>, values: Array<'a>) -> Result<Self, Error> {
        let unscaled = Self { values, size: 1.0 };
        let norms: Vec<f64> = system.groups().map(|maps| own_norm(&unscaled.rows(system, maps))).collect();
        let size = system.joint_norm(&norms)?;
        if size.is_finite() { Ok(Self { values, size }) } else { Err(Error::Overflow) }
    }

    /// The part of `b` that belongs to these `maps`.
    pub(super) fn rows(&self, system: &System<'_>, maps: Range<usize>) -> Vec<c64> {
        let len = system.shape.targets;
        let mut rows = with_array!(self.values.slice(maps.start * len..maps.end * len), |values| values
            .iter()
            .map(|value| value.widened())
            .collect::<Vec<_>>());
        system.weigh(&mut rows, if self.size > 0.0 { self.size } else { 1.0 });
        rows
    }
}

/// The true misfit at some `g`.
pub(super) struct Misfit {
    /// The norm of the residual, without the damping.
    pub(super) residual: f64,
    pub(super) gradient: Vec<c64>,
}

impl<'a> System<'a> {
    pub(super) fn new(matrix: &'a dyn Matrix, options: &'a LeastSquares) -> Result<Self, Error> {
        let (shape, ranks) = (matrix.shape(), matrix.ranks());
        let of_a_rank = ranks.total(shape.targets + shape.sources)?.div_ceil(ranks.size());
        let group = (VALUES_OF_A_GROUP / of_a_rank.max(1))
            .clamp(1, MOST_OF_A_GROUP)
            .next_multiple_of(FEWEST_OF_A_GROUP);
        let roots =
            options.weights.as_ref().map(|weights| weights.iter().map(|weight| weight.sqrt()).collect());
        Ok(Self { matrix, options, shape, roots, group, gain: 1.0, done: Cell::new(0.0) })
    }

    pub(super) fn damping(&self) -> f64 {
        self.options.damping / self.gain
    }

    pub(super) fn groups(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        let (count, group) = (self.options.map_count(), self.group);
        (0..count).step_by(group).map(move |first| first..count.min(first + group))
    }

    pub(super) fn zeros(&self) -> Vec<c64> {
        vec![c64::ZERO; self.shape.sources]
    }

    /// Lets the caller cancel.
    pub(super) fn report(&self) -> Result<(), Error> {
        self.options.control.report("solving", self.done.get())
    }

    /// The part of `A g` that belongs to these `maps`.
    pub(super) fn forward(&self, maps: Range<usize>, g: &[c64]) -> Result<Vec<c64>, Error> {
        let mut seen = Vec::new();
        for map in self.maps(maps.clone()) {
            with_array!(map, |map| seen
                .extend(map.iter().zip(g).map(|(factor, value)| factor.widened() * value)));
        }
        let mut rows = vec![c64::ZERO; maps.len() * self.shape.targets];
        self.multiply(
            Direction::Forward,
            maps.len(),
            if self.options.maps.is_some() { &seen } else { g },
            &mut rows,
        )?;
        self.weigh(&mut rows, self.gain);
        Ok(rows)
    }

    /// Adds to `sums` what the `rows` of these `maps` give to the product with `A*`.
    pub(super) fn add_adjoint(
        &self,
        maps: Range<usize>,
        mut rows: Vec<c64>,
        sums: &mut [c64],
    ) -> Result<(), Error> {
        self.weigh(&mut rows, 1.0);
        let (mut seen, unit) = (vec![c64::ZERO; maps.len() * sums.len()], 1.0 / self.gain);
        self.multiply(Direction::Adjoint, maps.len(), &rows, &mut seen)?;
        if self.options.maps.is_none() {
            add_scaled(sums, unit, &seen);
        }
        for (map, seen) in self.maps(maps).zip(seen.chunks(sums.len().max(1))) {
            with_array!(map, |map| sums
                .iter_mut()
                .zip(map.iter().zip(seen))
                .for_each(|(sum, (factor, value))| *sum += factor.widened().conj() * value * unit));
        }
        Ok(())
    }

    /// `A* A g`.
    pub(super) fn normal(&self, g: &[c64]) -> Result<Vec<c64>, Error> {
        let mut sums: Vec<c64> = g.iter().map(|value| value * self.damping().powi(2)).collect();
        self.groups()
            .try_for_each(|maps| self.add_adjoint(maps.clone(), self.forward(maps, g)?, &mut sums))?;
        Ok(sums)
    }

    /// The part of `b − A g` that belongs to these `maps`.
    pub(super) fn residual(&self, data: &Data<'_>, maps: Range<usize>, g: &[c64]) -> Result<Vec<c64>, Error> {
        let mut rows = data.rows(self, maps.clone());
        add_scaled(&mut rows, -1.0, &self.forward(maps, g)?);
        Ok(rows)
    }

    /// The norm of all those parts.
    pub(super) fn residual_norm(&self, data: &Data<'_>, g: &[c64]) -> Result<f64, Error> {
        let norms = self.groups().map(|maps| Ok(own_norm(&self.residual(data, maps, g)?)));
        self.joint_norm(&norms.collect::<Result<Vec<_>, Error>>()?)
    }

    /// That of a vector whose parts on this rank have these `norms`.
    fn joint_norm(&self, norms: &[f64]) -> Result<f64, Error> {
        self.matrix.ranks().norm(ColRef::from_slice(norms).norm_l2())
    }

    pub(super) fn misfit(&self, data: &Data<'_>, g: &[c64]) -> Result<Misfit, Error> {
        let (mut gradient, mut norms): (Vec<c64>, _) =
            (g.iter().map(|value| value * -self.damping().powi(2)).collect(), Vec::new());
        for maps in self.groups() {
            let rows = self.residual(data, maps.clone(), g)?;
            norms.push(own_norm(&rows));
            self.add_adjoint(maps, rows, &mut gradient)?;
        }
        Ok(Misfit { residual: self.joint_norm(&norms)?, gradient })
    }

    /// That of a vector that is spread over the ranks.
    pub(super) fn norm(&self, vector: &[c64]) -> Result<f64, Error> {
        self.matrix.ranks().norm(own_norm(vector))
    }

    /// The real part of the inner product of two such.
    pub(super) fn dot(&self, a: &[c64], b: &[c64]) -> Result<f64, Error> {
        let own = a.iter().zip(b).fold(c64::ZERO, |sums, (a, b)| sums + c64::new(a.re * b.re, a.im * b.im));
        Ok(self.matrix.ranks().each(own.re + own.im)?.iter().sum())
    }

    /// Scales such a `vector` to length 1, unless it is zero or not finite, and returns the length that it had.
    pub(super) fn normalise(&self, vector: &mut [c64]) -> Result<f64, Error> {
        let length = self.norm(vector)?;
        if length > 0.0 && length.is_finite() {
            vector.iter_mut().for_each(|value| *value /= length);
        }
        Ok(length)
    }

    fn multiply(
        &self,
        direction: Direction,
        vectors: usize,
        input: &[c64],
        output: &mut [c64],
    ) -> Result<(), Error> {
        self.report()?;
        self.matrix.multiply(direction, vectors, input, output).map_err(Error::of_own_input)
    }

    /// A `range` of them, if there are any.
    fn maps(&self, range: Range<usize>) -> impl Iterator<Item = Array<'_>> {
        let (all, len) = (self.options.maps.as_ref().map(|maps| maps.values.array()), self.shape.sources);
        range.filter_map(move |map| Some(all?.slice(map * len..(map + 1) * len)))
    }

    /// Multiplies each block of `rows` by `√W`, over a `divisor`.
    fn weigh(&self, rows: &mut [c64], divisor: f64) {
        // The inverse of a number near the ends of the range may not exist, and that of its root does.
        let unit = 1.0 / divisor.sqrt();
        match &self.roots {
            Some(roots) => {
                for block in rows.chunks_mut(roots.len().max(1)) {
                    block
                        .iter_mut()
                        .zip(roots)
                        .for_each(|(value, root)| *value = *value * (root * unit) * unit);
                }
            }
            None => rows.iter_mut().for_each(|value| *value = *value * unit * unit),
        }
    }
}

fn own_norm(vector: &[c64]) -> f64 {
    ColRef::from_slice(vector).norm_l2()
}

/// `vector ← vector + factor · other`.
pub(super) fn add_scaled(vector: &mut [c64], factor: f64, other: &[c64]) {
    vector.iter_mut().zip(other).for_each(|(value, other)| *value += other * factor);
}

/// `vector ← factor · vector + other`.
pub(super) fn scale_and_add(vector: &mut [c64], factor: f64, other: &[c64]) {
    vector.iter_mut().zip(other).for_each(|(value, other)| *value = *value * factor + other);
}
