//! The options of a build, and which of them go together.

use ibf_butterfly::Interpolation;
use ibf_kernel::{Control, Error};
use ibf_plan::Options;
use mibf::Coronas;

use crate::Method;
use crate::imaging::Imaging;
use crate::route::Entrant;

const DEFAULT_TOLERANCE: f64 = 1e-6;

/// What the setters of a [`Builder`](crate::Builder) set, as the caller gave it.
#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub(crate) method: Method,
    /// What every route is given, and whether its tolerance is the caller's own.
    pub(crate) options: Options,
    pub(crate) has_tolerance: bool,
    /// Whether the expected applies were given.
    pub(crate) has_applies: bool,
    pub(crate) order: Option<usize>,
    pub(crate) compress: Option<f64>,
    pub(crate) interpolation: Interpolation,
    pub(crate) coronas: Coronas,
    /// The caller's own routes.
    pub(crate) routes: Vec<Entrant>,
    /// The methods that `auto` leaves out, so that a file loads as the kind of operator that was saved.
    pub(crate) barred: Vec<Method>,
    /// If the kernel is a delay and a weight, and the input is traces.
    pub(crate) imaging: Option<Imaging>,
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
        let mut options = Options::new(DEFAULT_TOLERANCE);
        options.expected_applies = Some(1);
        Self {
            method: Method::Auto,
            options,
            has_tolerance: false,
            has_applies: false,
            order: None,
            compress: None,
            interpolation: Interpolation::Both,
            coronas: Coronas::new(),
            routes: Vec::new(),
            barred: Vec::new(),
            imaging: None,
        }
    }
}

impl Settings {
    /// The expected applies, as they were given.
    pub(crate) fn applies(&self) -> u64 {
        self.options.expected_applies.unwrap_or(1)
    }

    /// Whether a kernel that is given by its values runs with its factor `exp(i·…)` as a phase, which has this rounding `floor`.
    pub(crate) fn takes_phase_out(&self, floor: f64) -> bool {
        // Whoever asks for factors from values, or has a route of their own, gets the kernel as it was given.
        let wants_values =
            [Method::Skeleton, Method::Ibf, Method::Direct].contains(&self.method) || !self.routes.is_empty();
        // A tolerance under the floor is refused for a phase. For values it holds against them as they round.
        !wants_values && floor <= self.options.tolerance
    }

    pub(crate) fn change_control(&mut self, change: impl FnOnce(Control) -> Control) {
        self.options.control = change(self.options.control.clone());
    }

    /// The goal, if the options go together. One that would have no effect is a mistake, and is refused.
    pub(crate) fn goal(&self) -> Result<Goal, Error> {
        if let (Some(order), true) = (self.order, self.has_tolerance) {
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
        if !self.routes.is_empty() && (self.order.is_some() || self.method.entry().is_some()) {
            return Err(Error::option(
                "route",
                &self.routes[0],
                "it goes with a tolerance, and the method auto or custom",
            ));
        }
        Ok(self.order.map_or(Goal::Tolerance(self.options.tolerance), Goal::Order))
    }
}
