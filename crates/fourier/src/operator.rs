//! The operator: a sum of pieces.

use ibf_kernel::{Application, Arrays, Control, Operator, PerSide, Terms, timers};

use crate::piece::{Piece, vectors_at_a_time};
use crate::{Blueprint, Error};

/// A kernel as NUFFTs or a convolution. It no longer needs the kernel itself.
#[derive(Debug)]
pub struct Fourier {
    pieces: Terms<Piece>,
    pub(crate) error: Option<f64>,
    /// On its relative error, if the kernel's structure gives one.
    pub(crate) bound: Option<f64>,
    /// Whether that holds for each entry, and not only for their root mean square.
    pub(crate) is_entrywise: bool,
    description: String,
}

impl Fourier {
    /// Its relative error, unless the check was off: a bound if the kernel knows its structure, and otherwise measured.
    pub fn error(&self) -> Option<f64> {
        self.error
    }

    /// Its memory, with that of one running apply.
    pub fn bytes(&self) -> usize {
        self.pieces.iter().map(Piece::bytes).sum()
    }

    /// The operator of this `shape` that is the sum of `blueprints`, which may come from a file. If it `is_real`, it is
    /// fastest for real values on the targets.
    #[doc(hidden)]
    pub fn from_blueprints(
        shape: PerSide<usize>,
        blueprints: Vec<Blueprint>,
        is_real: bool,
        control: &Control,
    ) -> Result<Self, Error> {
        let _timer = timers::start("fourier: sort the points");
        let mut fourier = Self {
            pieces: Terms::new(shape),
            error: None,
            bound: None,
            is_entrywise: false,
            description: String::new(),
        };
        for blueprint in blueprints {
            let piece = Piece::new(blueprint, is_real, control, fourier.bytes() as u64)?;
            if !piece.is_consistent(shape) {
                return Err(ibf_kernel::Error::Unsupported(
                    "the parts of a piece do not fit together".into(),
                )
                .into());
            }
            fourier.pieces.push(piece.blueprint.place.clone(), piece);
        }
        let mut pieces = fourier.pieces.iter().filter_map(Piece::describe);
        fourier.description = match (pieces.next(), pieces.count()) {
            (None, _) => "an empty sum".into(),
            (Some(only), 0) => only,
            (Some(first), others) => format!("{} pieces, the first {first}", others + 1),
        };
        match fourier.pieces.iter().filter(|piece| piece.describe().is_none()).count() {
            0 => {}
            1 => fourier.description += ", and one odd point summed on its own",
            count => fourier.description += &format!(", and {count} odd points summed on their own"),
        }
        Ok(fourier)
    }

    /// What [`Fourier::from_blueprints`] takes, if the planner was told to keep it.
    #[doc(hidden)]
    pub fn blueprints(&self) -> impl Iterator<Item = &Blueprint> {
        self.pieces.iter().map(|piece| &piece.blueprint)
    }

    /// The time of one apply, in the model by which methods are compared.
    #[doc(hidden)]
    pub fn apply_seconds(&self) -> f64 {
        crate::work::in_model(self.pieces.iter().map(Piece::seconds).sum())
    }

    /// For each piece, the bound on the error of its core.
    pub(crate) fn errors_of_cores(&self) -> impl Iterator<Item = f64> {
        self.pieces.iter().map(Piece::error_of_core)
    }

    /// A bound on the relative error of each entry, if it has one. That also holds between any diagonal matrices.
    #[doc(hidden)]
    pub fn bound_on_entries(&self) -> Option<f64> {
        self.bound.filter(|_| self.is_entrywise)
    }

    /// Frees what only a file would need.
    pub(crate) fn forget_blueprints(&mut self) {
        self.pieces.iter_mut().for_each(Piece::forget_blueprint);
    }
}

/// What was found, as a part of a sentence.
impl std::fmt::Display for Fourier {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.description)
    }
}

impl Operator for Fourier {
    fn nrows(&self) -> usize {
        self.pieces.nrows()
    }

    fn ncols(&self) -> usize {
        self.pieces.ncols()
    }

    fn run(&self, application: Application<'_>) -> Result<(), ibf_kernel::Error> {
        application.as_arrays_for(self)
    }

    fn vectors_at_a_time(&self) -> usize {
        vectors_at_a_time(PerSide { targets: self.nrows(), sources: self.ncols() })
    }

    fn run_arrays(&self, arrays: Arrays<'_>) -> Result<(), ibf_kernel::Error> {
        let _timer = timers::start("fourier: transforms");
        self.pieces.run_arrays(arrays)
    }
}
