/// What a method should cost. Times are those of a fixed model of one thread, and serve to compare methods.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The time of what was left of the build, with its check.
    pub build_seconds: f64,
    /// The time of one apply.
    pub apply_seconds: f64,
    /// The memory.
    pub bytes: usize,
    /// Whether this is only a guess from the sizes, which shows the method at its best.
    pub optimistic: bool,
}

impl Estimate {
    /// What a method expects to cost.
    pub fn new(build_seconds: f64, apply_seconds: f64, bytes: usize) -> Self {
        Self { build_seconds, apply_seconds, bytes, optimistic: false }
    }

    /// What it would cost at best, if the problem turns out to suit it.
    pub fn at_best(build_seconds: f64, apply_seconds: f64, bytes: usize) -> Self {
        Self { optimistic: true, ..Self::new(build_seconds, apply_seconds, bytes) }
    }

    /// That of doing the `other` as well.
    #[doc(hidden)]
    #[must_use]
    pub fn plus(self, other: Self) -> Self {
        Self::new(
            self.build_seconds + other.build_seconds,
            self.apply_seconds + other.apply_seconds,
            self.bytes.saturating_add(other.bytes),
        )
    }

    /// The time of the build and this many `applies`.
    pub fn seconds_for(&self, applies: u64) -> f64 {
        self.build_seconds + applies as f64 * self.apply_seconds
    }
}

/// Gives a type with a field `estimate` the getters that the `Structure` of a method has.
#[doc(hidden)]
#[macro_export]
macro_rules! estimate_getters {
    () => {
        /// The time of one apply on one thread, by a fixed model that serves to compare methods.
        pub fn apply_seconds(&self) -> f64 {
            self.estimate.apply_seconds
        }

        /// The time of the build with its check, by the same model.
        pub fn build_seconds(&self) -> f64 {
            self.estimate.build_seconds
        }

        /// The memory of the operator and of one running apply.
        pub fn bytes(&self) -> usize {
            self.estimate.bytes
        }
    };
}
