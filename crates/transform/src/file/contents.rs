//! The contents of a file: a description, and then factors, a recipe or the pieces of a Fourier transform.

use std::io::{Read, Take, Write};

use ibf_fourier::{Blueprint, Fourier};
use ibf_kernel::{Control, Error, PerSide, Placement, Side};
use ibf_sparse_factor::Sum;

use super::description::Description;
use super::fields::{Reader, Writer, invalid};
use super::{FileError, blueprints, recipe};
use crate::route::Built;
use crate::{Builder, Method, Transform};

/// What a file holds. Nothing is built from it until the checksum has passed.
pub(super) enum Contents {
    Factors(Description, Sum),
    Pieces(Description, Vec<Blueprint>),
    Recipe(Box<Builder>),
}

/// The oldest format that can hold `transform`, so that older releases read what they can.
pub(super) fn version(transform: &Transform) -> u32 {
    let has_tables = transform.formula().is_some_and(|formula| !formula.tables().is_empty());
    if transform.report().method.number() > Method::Mibf.number() || has_tables { 2 } else { 1 }
}

pub(super) fn write(transform: &Transform, writer: &mut impl Write) -> Result<(), FileError> {
    let fields = &mut Writer(writer);
    Description::write(transform, fields)?;
    if let Some(factors) = transform.factors() {
        return Ok(factors.encode(fields.0)?);
    }
    if let Some(fourier) = transform.fourier() {
        fields.integers(&[transform.recipe.is_none().into()])?;
        if transform.recipe.is_none() {
            return Ok(blueprints::write(fourier, fields)?);
        }
    }
    Ok(recipe::write(transform.recipe.as_ref().ok_or(FileError::NotStored)?, version(transform), fields)?)
}

pub(super) fn read(reader: &mut Take<impl Read>, version: u32) -> Result<Contents, FileError> {
    let fields = &mut Reader(reader);
    let description = Description::read(fields)?;
    if description.method.stores_factors() {
        let sum = Sum::decode(fields.0).map_err(invalid)?;
        description.require_len(Side::Targets, sum.nrows())?;
        description.require_len(Side::Sources, sum.ncols())?;
        let sizes =
            sum.terms().iter().map(|term| PerSide { targets: term.rows().len(), sources: term.cols().len() });
        description.require_cover(sizes)?;
        return Ok(Contents::Factors(description, sum));
    }
    if description.method == Method::Fourier && fields.small("the form", 1)? == 1 {
        let pieces = blueprints::read(fields)?;
        let size = |piece: &Blueprint| {
            PerSide::from_fn(|side| match &piece.place[side] {
                Placement::All => description.shape[side],
                Placement::At(indices) => indices.len(),
            })
        };
        description.require_cover(pieces.iter().map(size))?;
        return Ok(Contents::Pieces(description, pieces));
    }
    Ok(Contents::Recipe(Box::new(recipe::read(&description, version, fields)?)))
}

impl Contents {
    pub(super) fn into_transform(self) -> Result<Transform, FileError> {
        match self {
            Self::Factors(description, sum) => {
                let built = Built::stored(sum, description.method, None);
                Ok(description.with(built))
            }
            Self::Pieces(description, pieces) => {
                match Fourier::from_blueprints(description.shape, pieces, &Control::new()) {
                    Ok(fourier) => Ok(description.with(Built::fourier(fourier, None))),
                    Err(ibf_fourier::Error::Build(error @ Error::Memory { .. })) => Err(error.into()),
                    Err(error) => Err(invalid(error)),
                }
            }
            Self::Recipe(builder) => match builder.clone().build() {
                // A kernel that only just fitted its method may not on another processor. It must still open.
                Err(Error::Unsupported(_))
                    if matches!(builder.settings.method, Method::Fourier | Method::Delay) =>
                {
                    Ok(builder.method(Method::Auto).build()?)
                }
                built => Ok(built?),
            },
        }
    }
}
