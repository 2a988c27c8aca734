//! A sum of products `F(x) · G(ξ)`, and how to shorten it on given points without changing it.
//!
//! Each `F` and `G` is a mix of the *basic* functions of its side: the modes of a lattice, and the factors that the kernel
//! knows. If `F₂` is close to `w F₁`, then `F₁ G₁ + F₂ G₂ = F₁ (G₁ + w G₂) + (F₂ − w F₁) G₂`, and the last product is small. A
//! sample chooses `w`. The identity holds for any `w`, and how small that product is, is then found on every point.

use std::ops::Range;

use ibf_cpu::parallel;
use ibf_kernel::simd::{all_finite, vectorised};
use ibf_kernel::{Axis, CoordsBuf, Error, Factor, PerSide, Points, Product, Ranks, Side, c64, extent, norm};

use crate::lattice::Lattice;
use crate::sample::Sample;
use crate::tabulate::{Table, largest, tabulate};
use crate::tuning::{CHUNK, LARGEST_FACTOR, LEAST_WEIGHT};

pub(super) struct Sum<'a> {
    points: PerSide<&'a Points>,
    /// That of the targets.
    lattice: Option<&'a Lattice>,
    basics: PerSide<Vec<Basic<'a>>>,
    /// The number of points in the sample.
    samples: PerSide<usize>,
    /// Those whose `F` is a mode come first.
    pub(super) terms: Vec<Term>,
}

struct Basic<'a> {
    /// `None` for the mode along the axis with the number of this function.
    factor: Option<&'a Factor>,
    /// Its values on the sample.
    sampled: Vec<f64>,
    /// What is subtracted from all its values.
    origin: f64,
}

/// One product.
pub(super) struct Term {
    /// Those of the basic functions in `F`, and in `G`.
    pub(super) weights: PerSide<Vec<c64>>,
    /// If it is left out, the side on which the others all but make up its function.
    pub(super) dropped: Option<Side>,
}

/// The least and the largest of some values.
#[derive(Clone, Copy)]
pub(super) struct Extent {
    low: f64,
    high: f64,
}

impl Extent {
    /// `None` if one is not finite.
    #[inline(always)]
    pub(super) fn of(values: &[f64]) -> Option<Self> {
        let (low, high) = extent(values);
        all_finite(values).then_some(Self { low, high })
    }

    pub(super) fn range(self) -> f64 {
        self.high - self.low
    }

    pub(super) fn size(self) -> f64 {
        self.high.max(-self.low)
    }
}

/// Some points of a grid along one axis, with their cells unless those count them.
struct Line {
    points: Points,
    lattice: Option<Lattice>,
}

/// A function on the sample, and its weights on those of the terms.
struct Mix {
    values: Vec<c64>,
    weights: Vec<c64>,
}

impl<'a> Sum<'a> {
    /// The `products` on these `points`, with a term of no weight for each mode of the targets' `lattice`. `None` if a factor
    /// is not finite on the `sample`, or so large that products of it may not be.
    pub(super) fn new(
        products: &'a [Product],
        points: PerSide<&'a Points>,
        lattice: Option<&'a Lattice>,
        sample: &Sample,
    ) -> Option<Self> {
        let rows = &sample.indices.targets;
        let modes = lattice.map_or_else(Vec::new, |lattice| lattice.modes(rows.len(), |k| rows[k] as usize));
        let mut basics = PerSide::<Vec<Basic<'_>>>::default();
        basics.targets.extend(modes.into_iter().map(|sampled| Basic { factor: None, sampled, origin: 0.0 }));
        let modes = basics.targets.len();
        for (side, Product { factors, .. }) in
            products.iter().flat_map(|product| Side::BOTH.map(|side| (side, product)))
        {
            let sampled = factors[side].values(sample.part.points(side).coords(), &mut Vec::new()).to_vec();
            Extent::of(&sampled).filter(|extent| extent.size() < LARGEST_FACTOR)?;
            basics[side].push(Basic { factor: Some(&factors[side]), sampled, origin: 0.0 });
        }
        let term = |number: usize| {
            let mut weights = basics.each_ref().map(|basics| vec![c64::ZERO; basics.len()]);
            weights.targets[number] = c64::ONE;
            if let Some(product) = number.checked_sub(modes) {
                weights.sources[product] = c64::ONE;
                // A factor that is 1 stays so, and need not be stored.
                let Product { scale, factors } = &products[product];
                *(if factors.sources.is_one() {
                    &mut weights.targets[number]
                } else {
                    &mut weights.sources[product]
                }) = *scale;
            }
            Term { weights, dropped: None }
        };
        let (terms, samples) = ((0..basics.targets.len()).map(term).collect(), sample.part.shape());
        Some(Self { terms, points, lattice, basics, samples })
    }

    /// The number of terms whose `F` is a mode.
    pub(super) fn modes(&self) -> usize {
        self.lattice.map_or(0, |lattice| lattice.axes.len())
    }

    /// The terms that are not left out.
    pub(super) fn kept(&self) -> impl Iterator<Item = &Term> {
        self.terms.iter().filter(|term| term.dropped.is_none())
    }

    /// Drops each term whose function on `side` is made up by those of earlier terms, and by a constant if one `is_free`.
    /// `is_small` is given, on the sample, that function, what is left of it, and the function on the other side.
    pub(super) fn shorten(
        &mut self,
        side: Side,
        is_free: bool,
        is_small: impl Fn(&[c64], &[c64], &[c64]) -> bool,
    ) {
        let (count, modes) = (self.terms.len(), self.modes());
        let mut units: Vec<Mix> = Vec::new();
        if is_free {
            let values = vec![c64::ONE; self.samples[side]];
            units.extend(Mix { values, weights: vec![c64::ZERO; count] }.normalised());
        }
        // A mode can take in other terms only on its own side.
        for number in if side == Side::Targets { 0 } else { modes }..count {
            if self.terms[number].dropped.is_some() {
                continue;
            }
            let [own, other] = [side, side.other()].map(|side| self.sampled(side, &self.terms[number]));
            let mut rest = Mix { values: own.clone(), weights: vec![c64::ZERO; count] };
            rest.weights[number] = c64::ONE;
            // Once is not enough to make what is left square to the others, if little is.
            units.iter().chain(&units).for_each(|unit| rest.remove(unit));
            if number < modes || !is_small(&own, &rest.values, &other) {
                units.extend(rest.normalised());
                continue;
            }
            for (earlier, &weight) in
                rest.weights[..number].iter().enumerate().filter(|(_, weight)| **weight != c64::ZERO)
            {
                if size(&self.sampled(side, &self.terms[earlier])) * weight.l1_norm()
                    > LEAST_WEIGHT * size(&own)
                {
                    let ((before, after), weight) = (self.terms.split_at_mut(number), simplest(weight));
                    add(&mut after[0].weights[side], weight, &before[earlier].weights[side]);
                    add(&mut before[earlier].weights[side.other()], -weight, &after[0].weights[side.other()]);
                }
            }
            self.terms[number].dropped = Some(side);
        }
    }

    /// Takes the choices of rank 0, since another processor may have rounded them differently. All ranks have the same sample.
    pub(super) fn agree(&mut self, ranks: &Ranks<'_>) -> Result<(), Error> {
        for term in &mut self.terms {
            let own = [&term.weights.targets[..], &term.weights.sources].concat();
            let first = ranks.broadcast(&own)?;
            let (targets, sources) = first.split_at(term.weights.targets.len());
            term.weights = PerSide { targets: targets.to_vec(), sources: sources.to_vec() };
            let dropped = ranks.broadcast(&[term.dropped.map_or(2, |side| side as u8)])?[0];
            term.dropped = Side::BOTH.into_iter().find(|&side| side as u8 == dropped);
        }
        for side in Side::BOTH {
            let origins =
                ranks.broadcast(&self.basics[side].iter().map(|basic| basic.origin).collect::<Vec<_>>())?;
            self.basics[side].iter_mut().zip(origins).for_each(|(basic, origin)| basic.origin = origin);
        }
        Ok(())
    }

    /// [`Sum::extent`] over the points of all ranks.
    pub(super) fn extent_across(
        &self,
        ranks: &Ranks<'_>,
        side: Side,
        term: &Term,
        part: fn(&c64) -> f64,
    ) -> Result<Option<Extent>, Error> {
        let own = self.extent(side, term, part).map_or([f64::NAN; 2], |Extent { low, high }| [low, high]);
        Ok(Extent::of(ranks.each(own)?.as_flattened()))
    }

    /// Subtracts from each factor of `side` its value at one `place` of the sample.
    pub(super) fn centre(&mut self, side: Side, place: usize) {
        for basic in self.basics[side].iter_mut().filter(|basic| basic.factor.is_some()) {
            basic.origin = basic.sampled[place];
        }
    }

    /// The function of `term` on one `side` of the sample.
    pub(super) fn sampled(&self, side: Side, term: &Term) -> Vec<c64> {
        let mut values = vec![c64::ZERO; self.samples[side]];
        for (basic, weight) in
            self.basics[side].iter().zip(&term.weights[side]).filter(|(_, weight)| **weight != c64::ZERO)
        {
            values
                .iter_mut()
                .zip(&basic.sampled)
                .for_each(|(sum, value)| *sum += weight * (value - basic.origin));
        }
        values
    }

    /// The size of the numbers that are rounded on the way to that function. A coordinate is exact, also far from its origin.
    pub(super) fn rounded_size(&self, side: Side, term: &Term) -> f64 {
        let size = |Basic { factor, sampled, origin }: &Basic<'_>| {
            let is_exact = factor.is_none_or(|factor| factor.as_coordinate().is_some());
            largest(sampled.iter().map(|value| (value - if is_exact { *origin } else { 0.0 }).abs())).size
        };
        self.basics[side]
            .iter()
            .zip(&term.weights[side])
            .map(|(basic, weight)| weight.l1_norm() * size(basic))
            .sum()
    }

    /// Whether all factors of `side` are coordinates, so that no mix of them can fail to be finite.
    pub(super) fn has_only_coordinates(&self, side: Side) -> bool {
        self.basics[side]
            .iter()
            .filter_map(|basic| basic.factor)
            .all(|factor| factor.as_coordinate().is_some())
    }

    /// Whether that function is the constant 1.
    pub(super) fn is_one(&self, side: Side, term: &Term) -> bool {
        let mut used =
            self.basics[side].iter().zip(&term.weights[side]).filter(|(_, weight)| **weight != c64::ZERO);
        used.clone().map(|(_, weight)| weight).sum::<c64>() == c64::ONE
            && used.all(|(basic, _)| basic.factor.is_some_and(Factor::is_one))
    }

    /// One `part` of that function, such as the real one, at all points of `side`.
    pub(super) fn everywhere(&self, side: Side, term: &Term, part: fn(&c64) -> f64) -> Vec<f64> {
        let weights: Vec<f64> = term.weights[side].iter().map(part).collect();
        let points = self.points[side];
        let mut table: Table<f64> = tabulate(1, points.len(), &|range, values| {
            self.add_values(side, &weights, points, self.lattice, range, values[0]);
        });
        table.swap_remove(0)
    }

    /// The extent of those values, if they are finite. On a grid, a function of one coordinate is evaluated along that axis alone.
    pub(super) fn extent(&self, side: Side, term: &Term, part: fn(&c64) -> f64) -> Option<Extent> {
        let weights: Vec<f64> = term.weights[side].iter().map(part).collect();
        if let Some(extent) = self.extent_along_an_axis(side, &weights) {
            return Extent::of(&extent);
        }
        let line = self.line(side, &weights);
        let (points, lattice) = line
            .as_ref()
            .map_or((self.points[side], self.lattice), |line| (&line.points, line.lattice.as_ref()));
        let extents = parallel::map_with((0..points.len()).step_by(CHUNK), Vec::new, |values, start| {
            let range = start..points.len().min(start + CHUNK);
            values.clear();
            values.resize(range.len(), 0.0);
            self.add_values(side, &weights, points, lattice, range, values);
            vectorised(
                #[inline(always)]
                || Extent::of(values),
            )
        });
        extents
            .into_iter()
            .reduce(|a, b| Some(Extent { low: a?.low.min(b?.low), high: a?.high.max(b?.high) }))?
    }

    /// Bounds on a multiple of one coordinate, perhaps less one of the mode along it. Most sums need no others, and a grid has them
    /// without a pass over its points.
    fn extent_along_an_axis(&self, side: Side, weights: &[f64]) -> Option<[f64; 2]> {
        let (points, mut used) =
            (self.points[side], (0..weights.len()).rev().filter(|&number| weights[number] != 0.0));
        let (own, mode, None) = (used.next()?, used.next(), used.next()) else { return None };
        let coordinate = self.basics[side][own].factor?.as_coordinate()?;
        let of_coordinate = |value: f64| weights[own] * (value - self.basics[side][own].origin);
        let Some(mode) = mode else {
            let (low, high) = extent(&points.values_of(coordinate));
            return Some([low, high].map(of_coordinate));
        };
        let (axes, lattice) =
            (points.axes()?, self.lattice.filter(|_| self.basics[side][mode].factor.is_none())?);
        if !lattice.follows(axes) || lattice.axes[mode].coordinate != coordinate {
            return None;
        }
        let (axis, last) = (&axes[coordinate], axes[coordinate].len() - 1);
        let ends = [0, last].map(|index| {
            of_coordinate(axis.value(index)) + weights[mode] * (index as f64 - last.div_ceil(2) as f64)
        });
        let between = (weights[own] * axis.offset() * (axis.value(last) - axis.value(0)) / last as f64).abs();
        between.is_finite().then(|| [ends[0].min(ends[1]) - between, ends[0].max(ends[1]) + between])
    }

    /// If `side` is a grid and the mix with these `weights` reads at most one coordinate, one line of points along that.
    fn line(&self, side: Side, weights: &[f64]) -> Option<Line> {
        let (lattice, axes) = (self.lattice.filter(|_| side == Side::Targets), self.points[side].axes()?);
        let reads = |axis: usize, number: usize| match self.basics[side][number].factor {
            Some(factor) => factor.reads(axis),
            None => lattice.is_some_and(|lattice| lattice.axes[number].coordinate == axis),
        };
        let is_read =
            |axis: usize| (0..weights.len()).any(|number| weights[number] != 0.0 && reads(axis, number));
        let cut = |axis: usize| {
            if is_read(axis) { axes[axis].clone() } else { Axis::from(vec![axes[axis].value(0)]) }
        };
        let mut read = (0..axes.len()).filter(|&axis| axes[axis].len() > 1 && is_read(axis));
        let (along, None) = (read.next(), read.next()) else { return None };
        let stride: usize = along.map_or(0, |along| axes[along + 1..].iter().map(Axis::len).product());
        let points = Points::grid((0..axes.len()).map(cut)).ok()?;
        // A mode follows one coordinate, so it is the same on all such lines.
        let on_line = |lattice: &Lattice| Lattice {
            axes: lattice.axes.clone(),
            cells: Some((0..points.len()).map(|point| lattice.cell(point * stride) as u32).collect()),
        };
        Some(Line { lattice: lattice.filter(|lattice| !lattice.follows(axes)).map(on_line), points })
    }

    /// Adds the mix with these `weights` at a `range` of the `points` to `sums`. Without a `lattice`, they lie along a line of one.
    fn add_values(
        &self,
        side: Side,
        weights: &[f64],
        points: &Points,
        lattice: Option<&Lattice>,
        range: Range<usize>,
        sums: &mut [f64],
    ) {
        let (mut coords, mut scratch) = (CoordsBuf::default(), Vec::new());
        let coords = points.coords_in(range.clone(), &mut coords);
        let mut modes = None;
        // The factors come first, since an origin takes the most digits off them.
        for (number, (basic, &weight)) in
            self.basics[side].iter().zip(weights).enumerate().rev().filter(|it| *it.1.1 != 0.0)
        {
            let (values, origin) = match (basic.factor, lattice) {
                (Some(factor), _) => (factor.values(coords, &mut scratch), basic.origin),
                (None, Some(lattice)) => (
                    &modes.get_or_insert_with(|| lattice.modes(range.len(), |k| range.start + k))[number][..],
                    0.0,
                ),
                (None, None) => {
                    scratch.clear();
                    scratch.extend((0..range.len() as i32).map(f64::from));
                    (&scratch[..], (points.len() / 2) as f64 - range.start as f64)
                }
            };
            vectorised(
                #[inline(always)]
                || sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += weight * (value - origin)),
            );
        }
    }
}

impl Mix {
    /// Removes its part along `unit`.
    fn remove(&mut self, unit: &Self) {
        let along: c64 = unit.values.iter().zip(&self.values).map(|(unit, value)| unit.conj() * value).sum();
        add(&mut self.values, -along, &unit.values);
        add(&mut self.weights, -along, &unit.weights);
    }

    /// With a norm of 1, unless it is zero.
    fn normalised(mut self) -> Option<Self> {
        let norm = Some(norm::l2(&self.values)).filter(|norm| norm.is_normal())?;
        self.values.iter_mut().chain(&mut self.weights).for_each(|value| *value /= norm);
        Some(self)
    }
}

/// `weight`, or a number of few digits that is the same but for rounding. The steps of most grids are such, and a fit that
/// finds them exactly leaves nothing.
fn simplest(weight: c64) -> c64 {
    let short = c64::new(f64::from(weight.re as f32), f64::from(weight.im as f32));
    if (short - weight).l1_norm() <= LEAST_WEIGHT * weight.l1_norm() { short } else { weight }
}

fn add(sums: &mut [c64], weight: c64, terms: &[c64]) {
    sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += weight * term);
}

/// About the largest modulus among `values`.
pub(super) fn size(values: &[c64]) -> f64 {
    largest(values.iter().map(c64::l1_norm)).size
}

pub(super) fn real(value: &c64) -> f64 {
    value.re
}
