//! The options of a build, and which of them go together.

use ibf_butterfly::Interpolation;
use ibf_kernel::Error;
use mibf::Coronas;

use crate::Method;

const DEFAULT_TOLERANCE: f64 = 1e-6;

/// What the setters of a [`Builder`](crate::Builder) set, as the caller gave it.
#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub(crate) method: Method,
    pub(crate) tolerance: Option<f64>,
    pub(crate) order: Option<usize>,
    pub(crate) compress: Option<f64>,
    pub(crate) interpolation: Interpolation,
    pub(crate) coronas: Coronas,
    pub(crate) applies: u64,
    pub(crate) check: bool,
    pub(crate) single_precision: bool,
    pub(crate) seed: u64,
    /// The methods that `auto` leaves out, so that a file loads as the kind of operator that was saved.
    pub(crate) barred: &'static [Method],
}

/// What decides the accuracy.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Goal {
    Tolerance(f64),
    /// The paper's scheme, with this many nodes per axis.
    Order(usize),
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            method: Method::Auto,
            tolerance: None,
            order: None,
            compress: None,
            interpolation: Interpolation::Both,
            coronas: Coronas::new(),
            applies: 1,
            check: true,
            single_precision: true,
            seed: 0,
            barred: &[],
        }
    }
}

impl Settings {
    /// The goal, if the options go together. One that would have no effect is a mistake, and is refused.
    pub(crate) fn goal(&self) -> Result<Goal, Error> {
        if let (Some(order), Some(_)) = (self.order, self.tolerance) {
            return Err(Error::option("order", order, "give an order or a tolerance, not both"));
        }
        if let Some(compress) = self.compress
            && (self.order.is_none() || self.method == Method::MatrixFree)
        {
            let allowed = "it goes with an order and a stored method";
            return Err(Error::option("compression tolerance", compress, allowed));
        }
        if self.order.is_none() && self.interpolation != Interpolation::Both {
            return Err(Error::option("interpolation", self.interpolation, "it goes with an order"));
        }
        if self.method != Method::Mibf && self.coronas != Coronas::new() {
            let allowed = "a singular point or a centre goes with mibf";
            return Err(Error::option("method", format_args!("{}", self.method), allowed));
        }
        Ok(self.order.map_or(Goal::Tolerance(self.tolerance.unwrap_or(DEFAULT_TOLERANCE)), Goal::Order))
    }
}
