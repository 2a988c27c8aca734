//! The problem as `min ‖A g − b‖`, at a size near 1 so that no square leaves the range.
//!
//! `A` has a block of rows `√W K diag(map)` for each map, and under them `λ I`. The blocks are taken a few at a time.

use std::cell::{Cell, RefCell};
use std::ops::Range;

use ibf_kernel::{Array, Direction, Error, PerSide, Value, c64, norm, pages, with_array};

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
    roots: Vec<f64>,
    group: usize,
    /// The vectors of one group on each side of `K`.
    room: RefCell<PerSide<Vec<c64>>>,
    /// What `A` is divided by.
    pub(super) gain: f64,
    /// What each product reports as progress.
    pub(super) done: Cell<f64>,
    /// Whether a solve has failed in a way that single precision would explain.
    pub(super) blames_precision: Cell<bool>,
}

/// The data of one problem.
pub(super) struct Data<'a> {
    values: Array<'a>,
    /// The norm of the weighted values, which `b` is divided by.
    pub(super) size: f64,
}

impl<'a> Data<'a> {
    pub(super) fn new(system: &System<'_>, values: Array<'a>) -> Result<Self, Error> {
        let [of_values, of_roots] = [values, Array::F64(&system.roots)].map(Array::scale);
        let (units, mut square) = ([1.0 / of_values, 1.0 / of_roots], 0.0);
        for block in values.chunks(system.roots.len().max(1)) {
            square += with_array!(block, |block| {
                block
                    .iter()
                    .zip(&system.roots)
                    .map(|(value, root)| (value.widened() * units[0] * (root * units[1])).norm_sqr())
                    .sum::<f64>()
            });
        }
        let size = system.matrix.ranks().norm(square.sqrt() * of_values * of_roots)?;
        let has_underflowed = system.matrix.ranks().norm(square.sqrt())? > 0.0 && size == 0.0;
        if size.is_finite() && !has_underflowed { Ok(Self { values, size }) } else { Err(Error::Overflow) }
    }
}

/// Multiplies a value by the root of its weight, over a divisor.
#[derive(Clone, Copy)]
struct Weighing {
    /// The inverse of a number near the ends of the range may not exist, and that of its root does.
    unit: f64,
}

impl Weighing {
    fn over(divisor: f64) -> Self {
        Self { unit: if divisor > 0.0 { 1.0 / divisor.sqrt() } else { 0.0 } }
    }

    #[inline(always)]
    fn of(self, value: c64, root: f64) -> c64 {
        value * (root * self.unit) * self.unit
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
        let roots = match &options.weights {
            Some(weights) => weights.iter().map(|weight| weight.sqrt()).collect(),
            None => vec![1.0; shape.targets],
        };
        let room = RefCell::new(shape.map(|len| pages::zeros(group.min(options.map_count()) * len)));
        Ok(Self {
            matrix,
            options,
            shape,
            roots,
            group,
            room,
            gain: 1.0,
            done: Cell::new(0.0),
            blames_precision: Cell::new(false),
        })
    }

    pub(super) fn damping(&self) -> f64 {
        self.options.damping / self.gain
    }

    pub(super) fn zeros(&self) -> Vec<c64> {
        vec![c64::ZERO; self.shape.sources]
    }

    /// Lets the caller cancel.
    pub(super) fn report(&self) -> Result<(), Error> {
        self.options.control.report("solving", self.done.get())
    }

    /// `u ← factor · u + A g`, without the rows of the damping.
    pub(super) fn add_forward(&self, g: &[c64], factor: f64, u: &mut [c64]) -> Result<(), Error> {
        let weighing = Weighing::over(self.gain);
        self.by_blocks(Some(g), None, &mut |place, rows| {
            for ((sum, value), &root) in u[place].iter_mut().zip(&*rows).zip(&self.roots) {
                *sum = *sum * factor + weighing.of(*value, root);
            }
        })
    }

    /// Adds `A* u` to `sums`, without those rows.
    pub(super) fn add_adjoint(&self, u: &[c64], sums: &mut [c64]) -> Result<(), Error> {
        self.by_blocks(None, Some(sums), &mut |place, rows| {
            rows.iter_mut()
                .zip(u[place].iter().zip(&self.roots))
                .for_each(|(row, (value, root))| *row = value * root);
        })
    }

    /// `A* A g`.
    pub(super) fn normal(&self, g: &[c64]) -> Result<Vec<c64>, Error> {
        let (mut sums, weighing) = (self.damped(g, 1.0), Weighing::over(self.gain));
        self.by_blocks(Some(g), Some(&mut sums), &mut |_, rows| {
            rows.iter_mut()
                .zip(&self.roots)
                .for_each(|(value, &root)| *value = weighing.of(*value, root) * root);
        })?;
        Ok(sums)
    }

    /// `b − A g`, without the rows of the damping. Without a `g`, that is zero.
    pub(super) fn residual(&self, data: &Data<'_>, g: Option<&[c64]>) -> Result<Vec<c64>, Error> {
        let mut all = Vec::with_capacity(data.values.len() + self.shape.sources);
        self.by_residuals(data, g, None, &mut |rows| all.extend_from_slice(rows)).map(|_| all)
    }

    /// The norm of that.
    pub(super) fn residual_norm(&self, data: &Data<'_>, g: &[c64]) -> Result<f64, Error> {
        self.by_residuals(data, Some(g), None, &mut |_| ())
    }

    /// At `g`, or at zero.
    pub(super) fn misfit(&self, data: &Data<'_>, g: Option<&[c64]>) -> Result<Misfit, Error> {
        let mut gradient = g.map_or_else(|| self.zeros(), |g| self.damped(g, -1.0));
        let weigh =
            &mut |rows: &mut [c64]| rows.iter_mut().zip(&self.roots).for_each(|(value, root)| *value *= root);
        Ok(Misfit { residual: self.by_residuals(data, g, Some(&mut gradient), weigh)?, gradient })
    }

    /// That of a vector that is spread over the ranks.
    pub(super) fn norm(&self, vector: &[c64]) -> Result<f64, Error> {
        self.matrix.ranks().norm(norm::l2(vector))
    }

    /// The real part of the inner product of two such.
    pub(super) fn dot(&self, a: &[c64], b: &[c64]) -> Result<f64, Error> {
        let [sum] = self.sums(a.len(), |place| [[a[place], b[place]]])?;
        Ok(sum)
    }

    /// Those of several, in one pass over their `len` places. `pairs` gives the two values of each at a place.
    #[inline(always)]
    pub(super) fn sums<const N: usize>(
        &self,
        len: usize,
        pairs: impl Fn(usize) -> [[c64; 2]; N],
    ) -> Result<[f64; N], Error> {
        /// Sums that do not wait for each other.
        const LANES: usize = 4;
        let mut lanes = [[c64::ZERO; N]; LANES];
        let mut add = |lane: usize, place: usize| {
            lanes[lane]
                .iter_mut()
                .zip(pairs(place))
                .for_each(|(sum, [a, b])| *sum += c64::new(a.re * b.re, a.im * b.im));
        };
        (0..len / LANES).for_each(|group| (0..LANES).for_each(|lane| add(lane, group * LANES + lane)));
        (len - len % LANES..len).for_each(|place| add(0, place));
        let own: [f64; N] =
            std::array::from_fn(|number| lanes.iter().map(|lane| lane[number].re + lane[number].im).sum());
        let all = self.matrix.ranks().all_gather(&own)?;
        Ok(std::array::from_fn(|number| all.iter().map(|of_rank| of_rank[number]).sum()))
    }

    /// Scales such a `vector` to length 1, unless it is zero or not finite, and returns the length that it had.
    pub(super) fn normalise(&self, vector: &mut [c64]) -> Result<f64, Error> {
        let length = self.norm(vector)?;
        if length > 0.0 && length.is_finite() {
            vector.iter_mut().for_each(|value| *value /= length);
        }
        Ok(length)
    }

    fn damped(&self, g: &[c64], sign: f64) -> Vec<c64> {
        g.iter().map(|value| value * (sign * self.damping().powi(2))).collect()
    }

    /// [`System::by_blocks`] with the residual as the rows. It returns the norm of that.
    fn by_residuals(
        &self,
        data: &Data<'_>,
        g: Option<&[c64]>,
        sums: Option<&mut [c64]>,
        visit: &mut dyn FnMut(&mut [c64]),
    ) -> Result<f64, Error> {
        let (of_data, of_product, mut square) = (Weighing::over(data.size), Weighing::over(self.gain), 0.0);
        self.by_blocks(g, sums, &mut |place, rows| {
            with_array!(data.values.slice(place), |values| {
                for (row, (value, &root)) in rows.iter_mut().zip(values.iter().zip(&self.roots)) {
                    *row = of_data.of(value.widened(), root)
                        - if g.is_some() { of_product.of(*row, root) } else { c64::ZERO };
                    square += row.norm_sqr();
                }
            });
            visit(rows);
        })?;
        self.matrix.ranks().norm(square.sqrt())
    }

    /// Lets `visit` see and change the rows of each block, which have a place among all rows. With a `g`, they come as `K (map · g)`. With `sums`, they
    /// then go back, and `conj(map) · K* rows` over the gain is added to those.
    fn by_blocks(
        &self,
        g: Option<&[c64]>,
        mut sums: Option<&mut [c64]>,
        visit: &mut dyn FnMut(Range<usize>, &mut [c64]),
    ) -> Result<(), Error> {
        let (PerSide { targets: len, sources: unknowns }, count, unit) =
            (self.shape, self.options.map_count(), 1.0 / self.gain);
        let (room, maps) =
            (&mut *self.room.borrow_mut(), self.options.maps.as_ref().map(|maps| maps.values.array()));
        for first in (0..count).step_by(self.group) {
            let vectors = self.group.min(count - first);
            let (rows, seen) = (&mut room.targets[..vectors * len], &mut room.sources[..vectors * unknowns]);
            let own_maps = || maps.into_iter().flat_map(|maps| maps.chunks(unknowns.max(1)).skip(first));
            if let Some(g) = g {
                for (map, seen) in own_maps().zip(seen.chunks_mut(unknowns.max(1))) {
                    with_array!(map, |map| seen
                        .iter_mut()
                        .zip(map.iter().zip(g))
                        .for_each(|(slot, (factor, value))| *slot = factor.widened() * value));
                }
                self.multiply(Direction::Forward, vectors, if maps.is_some() { seen } else { g }, rows)?;
            }
            (first..)
                .zip(rows.chunks_mut(len.max(1)))
                .for_each(|(block, rows)| visit(block * len..(block + 1) * len, rows));
            let Some(sums) = sums.as_deref_mut() else { continue };
            self.multiply(Direction::Adjoint, vectors, rows, seen)?;
            if maps.is_none() {
                add_scaled(sums, unit, seen);
            }
            for (map, seen) in own_maps().zip(seen.chunks(unknowns.max(1))) {
                with_array!(map, |map| sums
                    .iter_mut()
                    .zip(map.iter().zip(seen))
                    .for_each(|(sum, (factor, value))| *sum += factor.widened().conj() * value * unit));
            }
            self.keep_among_the_unknowns(sums);
        }
        Ok(())
    }

    /// Takes the real part of `vector`, if the unknowns are real.
    pub(super) fn keep_among_the_unknowns(&self, vector: &mut [c64]) {
        if self.matrix.real_sides().sources {
            vector.iter_mut().for_each(|value| value.im = 0.0);
        }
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
}

/// `vector ← vector + factor · other`.
pub(super) fn add_scaled(vector: &mut [c64], factor: f64, other: &[c64]) {
    vector.iter_mut().zip(other).for_each(|(value, other)| *value += other * factor);
}

/// `vector ← factor · vector + other`.
pub(super) fn scale_and_add(vector: &mut [c64], factor: f64, other: &[c64]) {
    vector.iter_mut().zip(other).for_each(|(value, other)| *value = *value * factor + other);
}
