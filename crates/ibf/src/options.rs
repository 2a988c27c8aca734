use ibf_butterfly::{FixedOrder, Interpolation, Planner};
use ibf_kernel::{Control, Error};
use ibf_lowrank::{Compression, Truncation};
use ibf_trees::Bounds;

/// How to build a factorization: to a tolerance, or with the paper's parameters.
#[derive(Clone, Debug)]
pub struct Options {
    pub(crate) goal: Goal,
    pub(crate) compression: Compression,
    pub(crate) check: bool,
    pub(crate) single_precision: bool,
    pub(crate) applies: Option<u64>,
    pub(crate) control: Control,
}

#[derive(Clone, Debug)]
pub(crate) enum Goal {
    Tolerance(f64),
    Order(FixedOrder, f64),
}

impl Options {
    /// The smallest form whose relative error, for a Gaussian input, is at most `tolerance`.
    pub fn tolerance(tolerance: f64) -> Self {
        Self::new(Goal::Tolerance(tolerance))
    }

    /// The paper's form, with `order` Chebyshev points per axis. The sweeps keep the singular values
    /// above `compress · σ₁ · max(rows, cols)` of each block. The accuracy is not checked.
    pub fn order(order: usize, compress: f64) -> Self {
        Self::layout(FixedOrder::new(order), compress)
    }

    /// [`Options::order`], with full control of the trees.
    pub fn layout(layout: FixedOrder, compress: f64) -> Self {
        Self::new(Goal::Order(layout, compress))
    }

    fn new(goal: Goal) -> Self {
        Self {
            goal,
            compression: Compression::default(),
            check: true,
            single_precision: true,
            applies: None,
            control: Control::new(),
        }
    }

    /// Chooses how the sweeps of the paper's form compress a block.
    #[must_use]
    pub fn compression(self, compression: Compression) -> Self {
        Self { compression, ..self }
    }

    /// Turns the check against the tolerance on or off. Without it the tolerance is only an aim.
    #[must_use]
    pub fn check(self, check: bool) -> Self {
        Self { check, ..self }
    }

    /// Allows or forbids `f32` entries where a tolerance has room for them: from about 5e-7 up. They are
    /// allowed by default. Sums are always `f64`.
    #[must_use]
    pub fn single_precision(self, allowed: bool) -> Self {
        Self { single_precision: allowed, ..self }
    }

    /// How often the factors will be applied. Planning that does not converge gives up when it has cost
    /// about as much as that many direct sums. By default it is patient.
    #[must_use]
    pub fn expected_applies(self, applies: u64) -> Self {
        Self { applies: Some(applies), ..self }
    }

    /// Sets the memory budget, the seed and the progress callback.
    #[must_use]
    pub fn control(self, control: Control) -> Self {
        Self { control, ..self }
    }

    /// For the paper's form, see [`FixedOrder::source_box`]. A planned form finds its own boxes.
    #[must_use]
    #[doc(hidden)]
    pub fn source_box(self, root: Bounds, depth: u32) -> Self {
        self.change_layout(|layout| layout.source_box(root, depth))
    }

    /// For the paper's form, stores every entry. A planned form does so where that is smallest.
    #[must_use]
    #[doc(hidden)]
    pub fn without_interpolation(self) -> Self {
        self.change_layout(|layout| layout.interpolation(Interpolation::Neither))
    }

    fn change_layout(self, change: impl FnOnce(FixedOrder) -> FixedOrder) -> Self {
        match self.goal {
            Goal::Order(layout, compress) => Self { goal: Goal::Order(change(layout), compress), ..self },
            Goal::Tolerance(_) => self,
        }
    }

    /// What [`Options::control`] set.
    #[doc(hidden)]
    pub fn current_control(&self) -> &Control {
        &self.control
    }

    pub(crate) fn planner(&self, tolerance: f64) -> Planner {
        let planner = Planner::new(tolerance);
        self.applies
            .into_iter()
            .fold(planner, Planner::planning_pays_over)
            .check(self.check)
            .single_precision(self.single_precision)
            .control(self.control.clone())
    }
}

pub(crate) fn truncation(compress: f64) -> Result<Truncation, Error> {
    let allowed = Truncation::by_size(compress).ok().filter(|_| compress < 1.0);
    allowed.ok_or_else(|| {
        Error::option("compression tolerance", compress, "choose a value from 0 to below 1, such as 1e-6")
    })
}
