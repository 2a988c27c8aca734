use ibf_butterfly::{FixedOrder, Interpolation};
use ibf_kernel::Error;
use ibf_lowrank::{Compression, Truncation};
use ibf_trees::Bounds;

/// How to build a factorization: to a tolerance, or with the paper's parameters.
#[derive(Clone, Debug)]
pub struct Options {
    pub(crate) goal: Goal,
    pub(crate) compression: Compression,
    pub(crate) options: ibf_plan::Options,
}

#[derive(Clone, Debug)]
pub(crate) enum Goal {
    /// That of the shared options.
    Tolerance,
    Order {
        layout: FixedOrder,
        compress: f64,
    },
}

impl Options {
    /// The smallest form whose relative error, for a Gaussian input, is at most `tolerance`.
    pub fn tolerance(tolerance: f64) -> Self {
        ibf_plan::Options::new(tolerance).into()
    }

    /// The paper's form, with `order` Chebyshev points per axis. The sweeps keep the singular values
    /// above `compress · σ₁ · max(rows, cols)` of each block. The accuracy is not checked.
    pub fn order(order: usize, compress: f64) -> Self {
        Self::layout(FixedOrder::new(order), compress)
    }

    /// [`Options::order`], with full control of the trees.
    pub fn layout(layout: FixedOrder, compress: f64) -> Self {
        Self { goal: Goal::Order { layout, compress }, ..Self::tolerance(0.0) }
    }

    /// Chooses how the sweeps of the paper's form compress a block.
    #[must_use]
    pub fn compression(self, compression: Compression) -> Self {
        Self { compression, ..self }
    }

    ibf_plan::option_setters!();

    /// How often the factors will be applied. Planning that does not converge gives up when it has cost
    /// about as much as that many direct sums. By default it is patient.
    #[must_use]
    pub fn expected_applies(mut self, applies: u64) -> Self {
        self.options.expected_applies = Some(applies);
        self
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
            Goal::Order { layout, compress } => {
                Self { goal: Goal::Order { layout: change(layout), compress }, ..self }
            }
            Goal::Tolerance => self,
        }
    }

    /// Those that all methods have.
    #[doc(hidden)]
    pub fn shared(&self) -> &ibf_plan::Options {
        &self.options
    }
}

/// The smallest form that meets their tolerance.
impl From<ibf_plan::Options> for Options {
    fn from(options: ibf_plan::Options) -> Self {
        Self { goal: Goal::Tolerance, compression: Compression::default(), options }
    }
}

pub(crate) fn truncation(compress: f64) -> Result<Truncation, Error> {
    let allowed = Truncation::by_size(compress).ok().filter(|_| compress < 1.0);
    allowed.ok_or_else(|| {
        Error::option("compression tolerance", compress, "choose a value from 0 to below 1, such as 1e-6")
    })
}
