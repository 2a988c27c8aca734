//! The contents of a file: a description, the method's own part, and a recipe unless that part is the whole operator.

use super::description::Description;
use super::fields::{Reader, Writer};
use super::{FileError, recipe};
use crate::route::Unbuilt;
use crate::settings::Settings;
use crate::{Builder, Coronas, Error, Method, Side, Transform};

/// What a file holds. Nothing is built from it until the checksum has passed.
pub(super) enum Contents {
    Whole(Description, Unbuilt),
    Recipe(Box<Builder>),
}

/// The oldest format that can hold `transform`, so that older releases read what they can.
pub(super) fn version(transform: &Transform) -> Result<u32, FileError> {
    let tables = transform.formula().map_or(&[][..], |formula| formula.tables());
    let entry = Description::method_of(transform).entry().ok_or(FileError::NotStored)?;
    let is_product = |side| transform.grid(side).is_some_and(|grid| grid.axes().is_none());
    let needs = [
        (!tables.is_empty(), 2),
        (
            !transform.built.is_written_whole
                && transform.formula().is_some_and(|formula| formula.is_newer_than_release_2()),
            3,
        ),
        (tables.iter().any(|(_, table)| recipe::needs_format_3(table)), 3),
        (transform.is_real || transform.findings.is_some() || Side::BOTH.into_iter().any(is_product), 3),
    ];
    let least = needs.into_iter().filter_map(|(is_needed, version)| is_needed.then_some(version));
    Ok(least.chain(transform.built.first_format).fold(entry.first_format, u32::max))
}

/// `error` is the one that the file states.
pub(super) fn write(
    transform: &Transform,
    error: Option<f64>,
    fields: &mut Writer<'_>,
) -> Result<(), FileError> {
    let version = version(transform)?;
    Description::write(transform, error, version, fields)?;
    (transform.built.write)(fields)?;
    if transform.built.is_written_whole {
        return Ok(());
    }
    let (origin, formula) = transform.origin.as_ref().zip(transform.formula()).ok_or(FileError::NotStored)?;
    let Settings { imaging, order, coronas, method, .. } = &origin.settings;
    if imaging.as_ref().is_some_and(|imaging| imaging.by.is_some() || *method == Method::Custom) {
        return Err(FileError::NotStored);
    } else if imaging.is_some() && (order.is_some() || *coronas != Coronas::new()) {
        let cause = "a file holds an image from traces only if it was built from a tolerance, and without a singular point";
        return Err(Error::Unsupported(cause.into()).into());
    }
    // A file does not say that there is no phase, so loading must not choose again.
    let method = if origin.problem.has_phase() { origin.settings.method } else { transform.report.method };
    Ok(recipe::write(origin, formula, method, version, fields)?)
}

pub(super) fn read(fields: &mut Reader<'_>, version: u32) -> Result<Contents, FileError> {
    let description = Description::read(fields, version)?;
    let entry = description.method.entry().ok_or_else(|| super::invalid("it names no method"))?;
    Ok(match (entry.read)(&description, fields)? {
        Some(unbuilt) => Contents::Whole(description, unbuilt),
        None => Contents::Recipe(Box::new(recipe::read(&description, version, fields)?)),
    })
}

impl Contents {
    pub(super) fn into_transform(self) -> Result<Transform, FileError> {
        match self {
            Self::Whole(description, unbuilt) => Ok(description.with(unbuilt()?)),
            Self::Recipe(builder) => match builder.clone().build() {
                // A kernel that only just fitted its method may not on another processor. It must still open.
                Err(Error::Unsupported(_))
                    if builder.settings.method != Method::Auto && builder.settings.order.is_none() =>
                {
                    Ok(builder.method(Method::Auto).build()?)
                }
                built => Ok(built?),
            },
        }
    }
}
