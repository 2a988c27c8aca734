//! Writes the remainder `R = K / exp(2πi Σ p q)` as `Σ u(x) v(ξ)`, by cross approximation: Gaussian
//! elimination on the sample picks a few rows and columns, and only those are evaluated in full.

use std::ops::Range;

use ibf_kernel::simd::{all_finite, vectorised};
use ibf_kernel::{Coords, CoordsBuf, Error, PerSide, Problem, Side, c64, cis_in_place};
use ibf_plan::Diagonals;

use crate::sample::phases;
use crate::tabulate::{Table, add_multiple, largest, tabulate};
use crate::tuning::{MAX_TERMS, POINTS_PER_TERM, SAMPLE};

#[derive(Clone, Debug)]
pub(crate) struct Remainder {
    /// How many products there are. It is zero if the sample is.
    pub(crate) terms: usize,
    /// The places in the sample of the rows and the columns that were picked.
    pub(crate) picked: PerSide<Vec<usize>>,
    /// How to make the `u`, and the `v`. Neither is needed if it is a single one that is 1 everywhere.
    sides: PerSide<Option<Factors>>,
}

/// How to make the factors of one side: number `k` is the remainder at pivot `k`, less multiples of the
/// earlier ones, times a scale.
#[derive(Clone, Debug)]
struct Factors {
    pivots: Pivots,
    /// For each factor, the multiples of the earlier ones.
    multiples: Table<c64>,
    scales: Vec<c64>,
}

/// A few points of the other side, with their `p` or `q`.
#[derive(Clone, Debug)]
struct Pivots {
    points: CoordsBuf,
    functions: Table<f64>,
}

/// One product on the sample.
struct Cross {
    /// The row and the column at which it is exact.
    pivot: PerSide<usize>,
    /// `u`, and `v`, which is 1 at the pivot.
    values: PerSide<Vec<c64>>,
}

impl Remainder {
    /// Fits the remainder of `sample` to a relative `error`, if a few products do. `functions` are the `p`
    /// at its targets and the `q` at its sources.
    pub(crate) fn fit(sample: &Problem, functions: &PerSide<Table<f64>>, error: f64) -> Option<Self> {
        Self::with_at_most(Self::most_terms(sample.shape()), sample, functions, error)
    }

    /// Those that a sample of this `shape` can show. A side that is smaller than a usual sample is all there.
    pub(crate) fn most_terms(shape: PerSide<usize>) -> usize {
        let sides = [shape.targets, shape.sources].into_iter().filter(|&len| len >= SAMPLE);
        ((sides.min().unwrap_or(SAMPLE) as f64 / POINTS_PER_TERM) as usize).min(MAX_TERMS)
    }

    /// The same with at most this many `terms`.
    pub(crate) fn with_at_most(
        terms: usize,
        sample: &Problem,
        functions: &PerSide<Table<f64>>,
        error: f64,
    ) -> Option<Self> {
        let pivots = |side: Side, places: &[u32]| Pivots {
            points: sample.points(side).coords().select(places),
            functions: (functions[side].iter())
                .map(|values| places.iter().map(|&place| values[place as usize]).collect())
                .collect(),
        };
        let all_sources = pivots(Side::Sources, &(0..sample.sources().len() as u32).collect::<Vec<_>>());
        let rows = sample.targets().len();
        let crosses = crosses(
            all_sources.remainder(sample, Side::Targets, &functions.targets, 0..rows),
            rows,
            terms,
            error,
        )?;

        let mut sides = PerSide::from_fn(|side| {
            let other = side.other();
            let places: Vec<u32> = crosses.iter().map(|cross| cross.pivot[other] as u32).collect();
            let multiples = |k: usize| {
                crosses[..k].iter().map(|earlier| earlier.values[other][places[k] as usize]).collect()
            };
            let scale = |cross: &Cross| if side == Side::Targets { c64::ONE } else { cross.size().finv() };
            Some(Factors {
                pivots: pivots(other, &places),
                multiples: (0..crosses.len()).map(multiples).collect(),
                scales: crosses.iter().map(scale).collect(),
            })
        });
        if let [only] = &crosses[..] {
            drop_constant_factors(&mut sides, only, error);
        }
        let picked = PerSide::from_fn(|side| crosses.iter().map(|cross| cross.pivot[side]).collect());
        Some(Self { terms: crosses.len(), picked, sides })
    }

    /// Whether the factors of `side` are other than a single 1.
    pub(crate) fn varies_on(&self, side: Side) -> bool {
        self.sides[side].is_some()
    }

    /// The `u` and the `v` at all points, where the `p` and the `q` are `functions`.
    pub(crate) fn diagonals(
        &self,
        problem: &Problem,
        functions: &PerSide<Table<f64>>,
    ) -> Result<Diagonals, Error> {
        let factors = PerSide::try_from_fn(|side| self.factors(problem, side, &functions[side]))?;
        Ok(Diagonals { terms: self.terms, factors })
    }

    /// The `u` or the `v` at all points of `side`, where the `p` or the `q` are `functions`.
    pub(crate) fn factors(
        &self,
        problem: &Problem,
        side: Side,
        functions: &Table<f64>,
    ) -> Result<Option<Table<c64>>, Error> {
        let Some(Factors { pivots, multiples, scales }) = &self.sides[side] else { return Ok(None) };
        let table =
            tabulate(self.terms, problem.points(side).len(), &|points, factors: &mut [&mut [c64]]| {
                let remainder = pivots.remainder(problem, side, functions, points.clone());
                vectorised(
                    #[inline(always)]
                    || {
                        for (k, values) in remainder.chunks(points.len()).enumerate() {
                            let (earlier, [factor, ..]) = factors.split_at_mut(k) else { return };
                            factor.copy_from_slice(values);
                            for (earlier, multiple) in earlier.iter().zip(&multiples[k]) {
                                factor
                                    .iter_mut()
                                    .zip(earlier.iter())
                                    .for_each(|(value, earlier)| *value -= multiple * earlier);
                            }
                            factor.iter_mut().for_each(|value| *value *= scales[k]);
                        }
                    },
                );
            });
        if table.iter().all(|values| all_finite(bytemuck::cast_slice(values))) {
            return Ok(Some(table));
        }
        let PerSide { targets, sources } = pivots.with(side, problem.points(side).coords());
        problem.require_finite(targets, sources).and(Err(Error::Overflow))
    }
}

/// Saves the work of multiplying by a factor that is the same everywhere, to a relative `error`.
fn drop_constant_factors(sides: &mut PerSide<Option<Factors>>, cross: &Cross, error: f64) {
    let are_near =
        |values: &[c64], to: c64| values.iter().all(|value| (value - to).norm() <= error * to.norm());
    let sources_are_flat = are_near(&cross.values.sources, c64::ONE);
    if are_near(&cross.values.targets, cross.size()) {
        // The sources take over the constant, if it is not 1.
        sides.targets = None;
        sides.sources.take_if(|_| sources_are_flat && are_near(&[cross.size()], c64::ONE));
        sides.sources.iter_mut().for_each(|factors| factors.scales[0] = c64::ONE);
    } else if sources_are_flat {
        sides.sources = None;
    }
}

impl Pivots {
    /// `points` on `side`, and these on the other.
    fn with<'a>(&'a self, side: Side, points: Coords<'a>) -> PerSide<Coords<'a>> {
        PerSide { targets: points, sources: self.points.view() }.seen_from(side)
    }

    /// For each pivot in turn, the remainder at a range of the `points` of `side`, which has these `functions`.
    fn remainder(
        &self,
        problem: &Problem,
        side: Side,
        functions: &Table<f64>,
        points: Range<usize>,
    ) -> Vec<c64> {
        let mut scratch = CoordsBuf::default();
        let coords = problem.points(side).coords_in(points.clone(), &mut scratch);
        let mut re = phases(problem, side, coords, self.points.view());
        vectorised(
            #[inline(always)]
            || {
                for (pivot, turns) in re.chunks_mut(points.len()).enumerate() {
                    for (here, there) in functions.iter().zip(&self.functions) {
                        add_multiple(turns, -there[pivot], &here[points.clone()]);
                    }
                }
            },
        );
        let mut im = vec![0.0; re.len()];
        cis_in_place(&mut re, &mut im, 0.0);
        let PerSide { targets, sources } = self.with(side, coords);
        problem.scale_by_amplitudes(targets, sources, side, (&mut re, &mut im), &mut Vec::new());
        re.into_iter().zip(im).map(|(re, im)| c64::new(re, im)).collect()
    }
}

impl Cross {
    /// The entry at the pivot.
    fn size(&self) -> c64 {
        self.values.targets[self.pivot.targets]
    }
}

/// The products, if there are at `most` so many, that give `matrix`, column by column with this many `rows`, to a relative `error`.
fn crosses(matrix: Vec<c64>, rows: usize, most: usize, error: f64) -> Option<Vec<Cross>> {
    // Squares of very large or very small amplitudes would leave the range of `f64`.
    let unit = largest(matrix.iter().map(|value| value.l1_norm())).size.max(f64::MIN_POSITIVE);
    let mut columns: Vec<Column> =
        matrix.chunks(rows.max(1)).map(|column| Column::new(column, unit)).collect();
    let energy = |columns: &[Column]| columns.iter().map(|column| column.energy).sum::<f64>();
    let allowed = error * error * energy(&columns);
    let mut crosses = Vec::new();
    loop {
        let left = energy(&columns);
        if left <= allowed {
            return Some(crosses);
        }
        if crosses.len() == most || left.is_nan() {
            return None;
        }
        let column = largest(columns.iter().map(|column| column.peak)).index;
        let u = columns[column].clone();
        let row = largest((0..rows).map(|row| u.at(row).norm_sqr())).index;
        let inverse = u.at(row).finv();
        let v: Vec<c64> = columns.iter().map(|column| column.at(row) * inverse).collect();
        vectorised(
            #[inline(always)]
            || {
                for (column, &v) in columns.iter_mut().zip(&v) {
                    column.subtract(&u, v);
                }
            },
        );
        crosses.push(Cross {
            pivot: PerSide { targets: row, sources: column },
            values: PerSide { targets: (0..rows).map(|row| u.at(row) * unit).collect(), sources: v },
        });
    }
}

/// The rows that an elimination takes at a time, so that it compiles to SIMD.
const LANES: usize = 4;

/// What is left of a column, padded with zeros.
#[derive(Clone)]
struct Column {
    re: Vec<[f64; LANES]>,
    im: Vec<[f64; LANES]>,
    /// The sum and the largest of its squares.
    energy: f64,
    peak: f64,
}

impl Column {
    fn new(values: &[c64], unit: f64) -> Self {
        let part = |of: fn(&c64) -> f64| {
            let lanes = |some: &[c64]| std::array::from_fn(|lane| some.get(lane).map_or(0.0, of) / unit);
            values.chunks(LANES).map(lanes).collect()
        };
        let squares = || values.iter().map(|value| (value / unit).norm_sqr());
        Self {
            re: part(|z| z.re),
            im: part(|z| z.im),
            energy: squares().sum(),
            peak: largest(squares()).size,
        }
    }

    fn at(&self, row: usize) -> c64 {
        c64::new(self.re.as_flattened()[row], self.im.as_flattened()[row])
    }

    #[inline(always)]
    fn subtract(&mut self, u: &Self, times: c64) {
        let (mut energy, mut peak) = ([0.0; LANES], [0.0; LANES]);
        for ((re, im), (u_re, u_im)) in self.re.iter_mut().zip(&mut self.im).zip(u.re.iter().zip(&u.im)) {
            for lane in 0..LANES {
                re[lane] -= u_re[lane] * times.re - u_im[lane] * times.im;
                im[lane] -= u_re[lane] * times.im + u_im[lane] * times.re;
                let square = re[lane] * re[lane] + im[lane] * im[lane];
                energy[lane] += square;
                peak[lane] = if square > peak[lane] { square } else { peak[lane] };
            }
        }
        (self.energy, self.peak) = (energy.iter().sum(), largest(peak).size);
    }
}

#[cfg(test)]
mod tests {
    use ibf_kernel::Kernel;
    use ibf_workloads::scattered;

    use super::*;

    type Fitted = (Problem, usize, PerSide<Option<Table<c64>>>);

    /// The remainder of an amplitude alone, and its factors.
    fn fit(amplitude: fn(&[f64], &[f64]) -> f64) -> Option<Fitted> {
        let kernel = (|_: &[f64], _: &[f64]| 0.0).with_amplitude(amplitude);
        let problem =
            Problem::new(kernel, scattered(40, &[(0.0, 1.0)], 1), scattered(50, &[(0.0, 1.0)], 2)).unwrap();
        let remainder = Remainder::fit(&problem, &PerSide::default(), 1e-10)?;
        let factors = PerSide::from_fn(|side| remainder.factors(&problem, side, &Vec::new()).unwrap());
        Some((problem, remainder.terms, factors))
    }

    #[test]
    fn a_smooth_amplitude_of_any_size_is_a_few_products() {
        let (problem, terms, factors) = fit(|x, xi| 1e-200 / (2.0 + x[0] * xi[0])).unwrap();
        let (u, v) = (factors.targets.unwrap(), factors.sources.unwrap());
        let sum: c64 = (0..terms).map(|k| u[k][7] * v[k][31]).sum();
        let exact = 1.0 / (2.0 + problem.targets().point(7)[0] * problem.sources().point(31)[0]);
        assert!((4..10).contains(&terms) && (1e200 * sum - exact).norm() < 1e-9);
        assert!(fit(|x, xi| f64::from(x[0] > xi[0])).is_none());
    }

    #[test]
    fn constant_factors_are_left_out() {
        let kept = |amplitude| fit(amplitude).unwrap().2.map(|factors| factors.is_some());
        assert_eq!(kept(|_, _| 1.0), PerSide { targets: false, sources: false });
        assert_eq!(kept(|_, _| 3.0), PerSide { targets: false, sources: true });
        assert_eq!(kept(|x, _| x[0]), PerSide { targets: true, sources: false });
        assert_eq!(kept(|x, xi| x[0] * xi[0]), PerSide { targets: true, sources: true });
    }
}
