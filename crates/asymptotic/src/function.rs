//! A real function `F(p, q)` of two numbers that are not negative, which is like `cos(p q)` where their product is large.
//!
//! In its matrix, `p` is on the targets and `q` on the sources, and both rise.

use ibf_kernel::PerSide;
use ibf_special::{Bessel, FarFactors, FarTerms, Jacobi};

/// The seconds of an entry where `p q` is moderate: for the orders 0 and 1, and for anything else.
const QUICK_ENTRY: f64 = 8e-9;
const SLOW_ENTRY: f64 = 2e-7;

#[derive(Clone, Debug)]
pub(crate) enum Function {
    /// Of `p q`.
    Bessel(Bessel),
    /// Of the angle `p` and the degree `q`.
    Jacobi(Box<Jacobi>),
    /// For a term that has only weights. All its points are 0.
    One,
}

impl Function {
    /// Near 0, it changes along either side like a power of this size.
    pub(crate) fn growth(&self) -> f64 {
        match self {
            Self::Bessel(bessel) => bessel.growth(),
            Self::Jacobi(jacobi) => jacobi.growth(),
            Self::One => 0.0,
        }
    }

    pub(crate) fn seconds_per_entry(&self) -> f64 {
        if matches!(self, Self::Bessel(bessel) if [0.0, 1.0].contains(&bessel.growth())) {
            QUICK_ENTRY
        } else {
            SLOW_ENTRY
        }
    }

    /// Writes its matrix, row by row.
    pub(crate) fn fill(&self, PerSide { targets: p, sources: q }: PerSide<&[f64]>, entries: &mut [f64]) {
        match self {
            Self::Bessel(bessel) => {
                bessel.fill(&p.iter().flat_map(|p| q.iter().map(move |q| p * q)).collect::<Vec<_>>(), entries)
            }
            Self::Jacobi(jacobi) => jacobi.fill_by_angles(p, q, entries),
            Self::One => entries.fill(1.0),
        }
    }

    /// What its expansion needs for this `accuracy` at all those points, if it has one there.
    pub(crate) fn far_terms(
        &self,
        PerSide { targets: p, sources: q }: PerSide<&[f64]>,
        accuracy: f64,
    ) -> Option<FarTerms> {
        match self {
            Self::Bessel(bessel) => bessel.far_terms(p[0] * q[0], accuracy),
            Self::Jacobi(jacobi) => jacobi.far_terms([p[0], p[p.len() - 1]], q[0], accuracy),
            Self::One => None,
        }
    }

    pub(crate) fn far_factors(
        &self,
        PerSide { targets: p, sources: q }: PerSide<&[f64]>,
        count: usize,
    ) -> FarFactors {
        match self {
            Self::Bessel(bessel) => bessel.far_factors(p, q, count),
            Self::Jacobi(jacobi) => jacobi.far_factors(p, q, count),
            Self::One => FarFactors::default(),
        }
    }
}
