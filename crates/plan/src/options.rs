use ibf_kernel::Control;

/// What the caller asks of a build, whatever the method.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The relative error allowed, `‖u − Kg‖₂ / ‖Kg‖₂` for a Gaussian `g`, and the same for the adjoint.
    pub tolerance: f64,
    /// How often the operator will be applied, if that is known.
    pub expected_applies: Option<u64>,
    /// Whether the error of the finished operator is found. Without that the tolerance is only an aim.
    pub check: bool,
    /// Whether it is measured against direct sums even if the method has a bound.
    pub always_measure: bool,
    /// Whether `f32` may be used where the tolerance has room for it.
    pub single_precision: bool,
    /// Whether results are mostly real on the targets. A method may gain from that, but must still take complex ones.
    #[doc(hidden)]
    pub is_real: bool,
    /// The memory budget, the seed and the progress callback.
    pub control: Control,
}

impl Options {
    /// This `tolerance`, with the check on and single precision allowed.
    pub fn new(tolerance: f64) -> Self {
        Self {
            tolerance,
            expected_applies: None,
            check: true,
            always_measure: false,
            single_precision: true,
            is_real: false,
            control: Control::new(),
        }
    }

    /// Those of a plan that was made with these options, and is built with the check and the control of `others`.
    #[doc(hidden)]
    #[must_use]
    pub fn built_by(self, others: &Self) -> Self {
        Self {
            check: others.check,
            always_measure: others.always_measure,
            control: others.control.clone(),
            ..self
        }
    }
}

/// Gives a type with a field `options` the setters that every method's own builder has.
#[doc(hidden)]
#[macro_export]
macro_rules! option_setters {
    () => {
        /// With `true`, the error is measured against direct sums, even where the method has a bound on it. With `false`,
        /// it is not found at all, and the tolerance is only an aim.
        #[must_use]
        pub fn check(mut self, check: bool) -> Self {
            (self.options.check, self.options.always_measure) = (check, check);
            self
        }

        /// Allows or forbids `f32` where the tolerance has room for it; it is allowed by default. Sums use it from 4e-6
        /// up, and the adjoint then matches only to about 1e-6. Stored entries use it from about 5e-7 up.
        #[must_use]
        pub fn single_precision(mut self, allowed: bool) -> Self {
            self.options.single_precision = allowed;
            self
        }

        /// Sets the memory budget, the seed and the progress callback.
        #[must_use]
        pub fn control(mut self, control: $crate::kernel::Control) -> Self {
            self.options.control = control;
            self
        }
    };
}
