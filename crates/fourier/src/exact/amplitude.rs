//! An amplitude that is a sum of products, as diagonal matrices.

use ibf_kernel::{Error, PerSide, Problem, Ranks, Side, Structure, c64, norm};
use ibf_plan::Diagonals;

use super::sum::{Sum, Term, real, size};
use crate::sample::Sample;
use crate::tabulate::{Table, largest};
use crate::tuning::{DEPENDENT_TO_ROUNDING, MAX_CANCELLATION, MAX_TERMS, ROUNDINGS_OF_A_PRODUCT};

/// `None` inside if the amplitude is 1.
pub(super) struct Amplitude<'a>(Option<Sum<'a>>);

/// An amplitude at all points.
#[doc(hidden)]
#[derive(Debug)]
pub struct Weights {
    pub diagonals: Diagonals,
    /// A bound on their relative error, as a root mean square.
    pub error: f64,
    /// The sum of the sizes of the terms over the size of their sum. It magnifies the error of what they multiply.
    pub gain: f64,
    /// The root mean square of the amplitude.
    pub(super) typical: f64,
}

impl<'a> Amplitude<'a> {
    /// `None` unless the `structure` of `problem` shows a few products.
    pub(super) fn new(problem: &'a Problem, structure: &'a Structure, sample: &Sample) -> Option<Self> {
        if !problem.has_amplitude() {
            return Some(Self(None));
        }
        let points = PerSide::from_fn(|side| problem.points(side));
        let mut sum = Sum::new(structure.amplitude.as_ref()?, points, None, sample)?;
        for side in [Side::Sources, Side::Targets] {
            // A function that is zero on the sample is kept. It may be a mask of a few points.
            sum.shorten(side, false, |own, rest, _| size(rest) < DEPENDENT_TO_ROUNDING * size(own));
        }
        (1..=MAX_TERMS).contains(&sum.kept().count()).then_some(Self(Some(sum)))
    }

    pub(super) fn terms(&self) -> usize {
        self.0.as_ref().map_or(1, |sum| sum.kept().count())
    }

    /// `None` if a factor is not finite somewhere, or if the terms cancel too much. `shape` is that of the problem.
    pub(super) fn everywhere(&self, shape: PerSide<usize>) -> Option<Weights> {
        self.across(&Ranks::alone(), shape, shape).ok()?
    }

    /// See [`Sum::agree`].
    pub(super) fn agree(&mut self, ranks: &Ranks<'_>) -> Result<(), Error> {
        self.0.as_mut().map_or(Ok(()), |sum| sum.agree(ranks))
    }

    /// The same at so many of this rank's `own` points, the first ones, with the sizes and the error of all ranks.
    pub(super) fn across(
        &self,
        ranks: &Ranks<'_>,
        own: PerSide<usize>,
        shape: PerSide<usize>,
    ) -> Result<Option<Weights>, Error> {
        let Some(sum) = &self.0 else {
            return Ok(Some(Weights { diagonals: Diagonals::IDENTITY, error: 0.0, gain: 1.0, typical: 1.0 }));
        };
        let parts: [fn(&c64) -> f64; 2] = [real, |value| value.im];
        let values = |side: Side, term: &Term| -> Vec<c64> {
            let [re, im] = parts.map(|part| sum.everywhere(side, term, part));
            re.into_iter().zip(im).map(|(re, im)| c64::new(re, im)).collect()
        };
        let factors = PerSide::from_fn(|side| {
            let is_plain = sum.kept().all(|term| sum.is_one(side, term)) && self.terms() == 1;
            (!is_plain).then(|| sum.kept().map(|term| values(side, term)).collect::<Table<c64>>())
        });
        let diagonals = Diagonals { terms: self.terms(), factors };
        let Sizes { of_sum: typical, of_terms } = Sizes::of(ranks, &diagonals, own, shape)?;

        let mut error = 0.0;
        for term in &sum.terms {
            let largest = |side| {
                let size = |&part| {
                    Ok(sum.extent_across(ranks, side, term, part)?.map_or(f64::NAN, |extent| extent.size()))
                };
                parts.iter().map(size).sum::<Result<f64, Error>>()
            };
            error += match term.dropped {
                Some(_) => largest(Side::Targets)? * largest(Side::Sources)?,
                None => {
                    let sizes = Side::BOTH.map(|side| sum.rounded_size(side, term));
                    ROUNDINGS_OF_A_PRODUCT * f64::EPSILON * sizes[0] * sizes[1]
                }
            };
        }
        let gain = of_terms / typical;
        let holds = typical.is_normal() && gain <= MAX_CANCELLATION && !error.is_nan();
        Ok(holds.then_some(Weights { diagonals, error: error / typical, gain, typical }))
    }
}

/// Root mean squares over all pairs.
struct Sizes {
    of_sum: f64,
    /// The sum of those of the terms.
    of_terms: f64,
}

impl Sizes {
    fn of(
        ranks: &Ranks<'_>,
        diagonals: &Diagonals,
        own: PerSide<usize>,
        shape: PerSide<usize>,
    ) -> Result<Self, Error> {
        let get = |side: Side, term: usize| diagonals.get(side, term).map(|values| &values[..own[side]]);
        let norm =
            |side: Side, term: usize| ranks.norm(get(side, term).map_or((own[side] as f64).sqrt(), norm::l2));
        let norms = PerSide::try_from_fn(|side| {
            (0..diagonals.terms).map(|term| norm(side, term)).collect::<Result<Vec<_>, _>>()
        })?;
        let sizes: Vec<f64> =
            norms.targets.iter().zip(&norms.sources).map(|(u, v)| u * v / shape.pairs().sqrt()).collect();
        // Each value is scaled first, so that no square leaves the range.
        let cosine = |side: Side, a: usize, b: usize| -> Result<c64, Error> {
            let (Some(first), Some(second)) = (get(side, a), get(side, b)) else { return Ok(c64::ONE) };
            let scales = [a, b].map(|term| norms[side][term].max(f64::MIN_POSITIVE).recip());
            let own = first
                .iter()
                .zip(second)
                .map(|(first, second)| (first * scales[0]).conj() * (second * scales[1]));
            Ok(ranks.each(own.sum::<c64>())?.into_iter().sum())
        };
        let unit = largest(sizes.iter().copied()).size;
        let mut square: f64 = sizes.iter().map(|size| (size / unit).powi(2)).sum();
        for (a, b) in (0..sizes.len()).flat_map(|a| (0..a).map(move |b| (a, b))) {
            let alike = cosine(Side::Targets, a, b)? * cosine(Side::Sources, a, b)?;
            square += 2.0 * alike.re * (sizes[a] / unit) * (sizes[b] / unit);
        }
        Ok(Self { of_sum: unit * square.sqrt(), of_terms: sizes.iter().sum() })
    }
}
