//! An amplitude as a sum of special functions, each of one number from each side.

use crate::{Factor, PerSide, Product, Side};

/// The whole amplitude.
#[derive(Clone, Debug)]
pub struct Waves {
    pub waves: Vec<Wave>,
    /// The terms without a special function.
    pub rest: Vec<Product>,
}

/// `weight · function(arguments)`.
#[derive(Clone, Debug)]
pub struct Wave {
    pub function: Special,
    pub arguments: PerSide<Factor>,
    pub weight: Product,
}

/// A real function of two numbers. A Bessel function takes their product, which must not be negative unless the function is even or odd.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Special {
    BesselJ { order: f64, has_parity: bool },
    BesselY { order: f64 },
    SphericalJ { order: f64 },
    Jacobi { alpha: f64, beta: f64, degrees: Side },
}

impl Waves {
    /// Those of the conjugate transpose.
    pub(crate) fn adjoint(self) -> Self {
        let turned = |Product { scale, factors }| Product {
            scale: scale.conj(),
            factors: factors.seen_from(Side::Sources),
        };
        let wave = |Wave { mut function, arguments, weight }| {
            if let Special::Jacobi { degrees, .. } = &mut function {
                *degrees = degrees.other();
            }
            Wave { function, arguments: arguments.seen_from(Side::Sources), weight: turned(weight) }
        };
        Self {
            waves: self.waves.into_iter().map(wave).collect(),
            rest: self.rest.into_iter().map(turned).collect(),
        }
    }
}
