//! The products of a phase as the few that a NUFFT takes, and its terms of one side as factors.
//!
//! For any sum of products with terms of one side, and any one pair `(x₀, ξ₀)`,
//! `Φ(x, ξ) = Σ p(x) (q(ξ) − q(ξ₀)) + Φ(x, ξ₀) + a term of ξ`. So those terms come from the kernel itself, along one column
//! and one row, and a large offset that both sides share costs no digits.

use std::f64::consts::TAU;

use ibf_kernel::{CoordsBuf, Error, PerSide, Problem, Ranks, Side, Structure, c64, cis_in_place};
use ibf_nufft::MAX_DIM;
use ibf_plan::Diagonals;

use super::sum::{Extent, Sum, Term, real, size};
use crate::lattice::Lattice;
use crate::sample::{Aim, Sample};
use crate::tabulate::{Table, add_multiple, range, tabulate};
use crate::tuning::{DROPPED_ERROR_SHARE, LEAST_WEIGHT, ROUNDINGS_OF_A_PRODUCT};

pub(super) struct Phase<'a> {
    problem: &'a Problem,
    sample: &'a Sample,
    sum: Sum<'a>,
    /// Whether what the kept products leave has a term of each side.
    has_terms: PerSide<bool>,
    floor: f64,
}

impl<'a> Phase<'a> {
    /// `None` unless the `structure` of `problem` shows so few products that one NUFFT takes them, with the targets on this
    /// `lattice` or on none.
    pub(super) fn new(
        problem: &'a Problem,
        structure: &'a Structure,
        lattice: Option<&'a Lattice>,
        sample: &'a Sample,
        aim: &Aim,
    ) -> Option<Self> {
        let points = PerSide::from_fn(|side| problem.points(side));
        let mut sum = Sum::new(structure.phase.as_ref()?, points, lattice, sample)?;
        let mut has_terms = structure.has_terms;
        for side in Side::BOTH {
            sum.shorten(side, true, |own, rest, other| {
                let reach = if has_terms[side] { spread(other) } else { size(other) };
                TAU * spread(rest) * reach <= DROPPED_ERROR_SHARE * aim.goal
                    || spread(rest) <= LEAST_WEIGHT * size(own)
            });
        }
        for (term, side) in sum.terms.iter().filter_map(|term| Some((term, term.dropped?))) {
            // A constant on this side makes a term of the other, unless it is no more than rounding.
            let [own, other] = [side, side.other()].map(|side| sum.sampled(side, term));
            has_terms[side.other()] |= TAU * (size(&own) - spread(&own)) * size(&other) > aim.floor;
        }
        for side in Side::BOTH.into_iter().filter(|side| has_terms[side.other()]) {
            sum.centre(side, middle(sample, side));
        }
        let most = if lattice.is_some() { sum.modes() + 1 } else { MAX_DIM };
        (sum.kept().count() <= most).then_some(Self { problem, sample, sum, has_terms, floor: aim.floor })
    }

    /// The cycles of each product but those of the modes, on the sample.
    pub(super) fn cycles(&self) -> Vec<f64> {
        let cycles = |term| Side::BOTH.map(|side| spread(&self.sum.sampled(side, term))).iter().product();
        self.sum.kept().skip(self.sum.modes()).map(cycles).collect()
    }

    /// The relative error that the products leave in an entry of the sample.
    pub(super) fn sampled_error(&self) -> Option<f64> {
        let extent = |side, term: &Term| {
            Ok(Extent::of(&self.sum.sampled(side, term).iter().map(real).collect::<Vec<_>>()))
        };
        self.error_from(extent).ok()?
    }

    /// A bound on that error in any entry. `None` if a factor is not finite somewhere.
    pub(super) fn error(&self) -> Option<f64> {
        self.error_across(&Ranks::alone()).ok()?
    }

    /// The same for the points of all ranks.
    pub(super) fn error_across(&self, ranks: &Ranks<'_>) -> Result<Option<f64>, Error> {
        self.error_from(|side, term| self.sum.extent_across(ranks, side, term, real))
    }

    /// See [`Sum::agree`].
    pub(super) fn agree(&mut self, ranks: &Ranks<'_>) -> Result<(), Error> {
        self.has_terms = PerSide::try_from_fn(|side| {
            ranks.broadcast(&[u8::from(self.has_terms[side])]).map(|has| has == [1])
        })?;
        self.sum.agree(ranks)
    }

    fn error_from(
        &self,
        extent: impl Fn(Side, &Term) -> Result<Option<Extent>, Error>,
    ) -> Result<Option<f64>, Error> {
        let mut turns = 0.0;
        for term in &self.sum.terms {
            turns += match term.dropped {
                Some(side) => {
                    let Some(own) = extent(side, term)? else { return Ok(None) };
                    if own.size() == 0.0 && self.sum.has_only_coordinates(side.other()) {
                        continue;
                    }
                    let Some(other) = extent(side.other(), term)? else { return Ok(None) };
                    other.size() * if self.has_terms[side.other()] { own.range() } else { own.size() }
                }
                None => {
                    let sizes = Side::BOTH.map(|side| self.sum.rounded_size(side, term));
                    ROUNDINGS_OF_A_PRODUCT * f64::EPSILON * sizes[0] * sizes[1]
                }
            };
        }
        // The kernel is rounded in each term of one side.
        let evaluations = Side::BOTH.into_iter().filter(|&side| self.has_terms[side]).count();
        Ok(Some(TAU * turns + evaluations as f64 * self.floor))
    }

    /// The `p` at all targets, without the modes, and the `q` at all sources. `None` if one is not finite.
    pub(super) fn functions(&self) -> Option<PerSide<Table<f64>>> {
        let functions = PerSide::from_fn(|side| -> Table<f64> {
            let skipped = if side == Side::Targets { self.sum.modes() } else { 0 };
            self.sum.kept().skip(skipped).map(|term| self.sum.everywhere(side, term, real)).collect()
        });
        let is_finite = |side| {
            self.sum.has_only_coordinates(side)
                || functions[side].iter().all(|values| ibf_kernel::simd::all_finite(values))
        };
        Side::BOTH.into_iter().all(is_finite).then_some(functions)
    }

    /// Multiplies `diagonals` by what the terms of one side give. `q` are the functions of the sources. `None` if a term is not finite.
    pub(super) fn put_terms_into(&self, diagonals: &mut Diagonals, q: &Table<f64>) -> Option<()> {
        let origin = PerSide::from_fn(|side| {
            self.sample.part.points(side).coords().select(&[middle(self.sample, side) as u32])
        });
        let at_origin = |term| self.sum.sampled(Side::Targets, term)[middle(self.sample, Side::Targets)].re;
        let p: Vec<f64> = self.sum.kept().map(at_origin).collect();
        // If both sides have terms, each has the phase at the origin in it.
        let mut twice = [0.0];
        if self.has_terms.targets {
            self.problem.unmasked_phases(
                origin.targets.view(),
                origin.sources.view(),
                Side::Sources,
                &mut twice,
            );
        }
        for side in Side::BOTH.into_iter().filter(|&side| self.has_terms[side]) {
            let points = self.problem.points(side);
            let mut factors: Table<c64> = tabulate(1, points.len(), &|range, factors| {
                let (mut scratch, mut turns) = (CoordsBuf::default(), vec![0.0; range.len()]);
                let own = points.coords_in(range.clone(), &mut scratch);
                let pairs = PerSide { targets: own, sources: origin[side.other()].view() }.seen_from(side);
                self.problem.unmasked_phases(pairs.targets, pairs.sources, side, &mut turns);
                if side == Side::Sources {
                    turns.iter_mut().for_each(|turns| *turns -= twice[0]);
                    p.iter().zip(q).for_each(|(p, q)| add_multiple(&mut turns, -p, &q[range.clone()]));
                }
                let mut im = vec![0.0; range.len()];
                cis_in_place(&mut turns, &mut im, 0.0);
                factors[0]
                    .iter_mut()
                    .zip(turns.into_iter().zip(im))
                    .for_each(|(factor, (re, im))| *factor = c64::new(re, im));
            });
            let factors = factors.pop().filter(|factors| factors.iter().all(|factor| factor.is_finite()))?;
            match &mut diagonals.factors[side] {
                Some(table) => {
                    for values in table {
                        values.iter_mut().zip(&factors).for_each(|(value, factor)| *value *= factor);
                    }
                }
                none => *none = Some(vec![factors; diagonals.terms]),
            }
        }
        Some(())
    }
}

/// The place in the sample of the point `x₀` or `ξ₀`.
fn middle(sample: &Sample, side: Side) -> usize {
    sample.indices[side].len() / 2
}

/// The range of some real `values`.
fn spread(values: &[c64]) -> f64 {
    range(&values.iter().map(real).collect::<Vec<_>>())
}
