//! NUFFTs or a convolution, where the kernel hides one.

use std::sync::Arc;

use ibf_formula::Formula;
use ibf_fourier::{Blueprint, Core, Fourier, FourierRoute};
use ibf_kernel::{Control, Error, PerSide, Placement, Problem};

use super::erased::described;
use super::method::Entry;
use super::{Built, Unbuilt};
use crate::FileError;
use crate::file::{Description, Reader, blueprints, invalid};

pub(super) const ENTRY: Entry = Entry {
    route: |problem, _| {
        described(FourierRoute { keeps_blueprints: !is_formula(problem) }, |job, _, fourier| {
            let problem = job.problem();
            let mut built = describe(fourier, !is_formula(problem));
            built.bytes += problem.targets().bytes() + problem.sources().bytes();
            built
        })
    },
    needs_phase: false,
    first_format: 2,
    read,
};

/// A formula is saved as it is, with its points. Of any other kernel, the pieces are saved.
fn is_formula(problem: &Problem) -> bool {
    problem.kernel_as::<Formula>().is_some()
}

fn describe(fourier: Fourier, is_written_whole: bool) -> Built {
    let (form, fourier) = (Some(fourier.to_string()), Arc::new(fourier));
    let built = Built::new(fourier.clone(), fourier.bytes());
    let bound_on_entries = fourier.bound_on_entries();
    let first_format =
        fourier.blueprints().any(|piece| matches!(piece.core, Core::Kronecker(_))).then_some(3);
    Built {
        summary: form.clone(),
        form,
        calls_kernel: false,
        first_format,
        bound_on_entries,
        fourier: Some(fourier.clone()),
        write: Box::new(move |fields| {
            fields.integers(&[is_written_whole.into()])?;
            if is_written_whole { blueprints::write(&fourier, fields) } else { Ok(()) }
        }),
        is_written_whole,
        ..built
    }
}

fn read(description: &Description, fields: &mut Reader<'_>) -> Result<Option<Unbuilt>, FileError> {
    if fields.small("the form", 1)? == 0 {
        return Ok(None);
    }
    let (pieces, shape, is_real) = (blueprints::read(fields)?, description.shape, description.is_real);
    let size = |piece: &Blueprint| {
        PerSide::from_fn(|side| match &piece.place[side] {
            Placement::All => shape[side],
            Placement::At(indices) => indices.len(),
        })
    };
    description.require_cover(pieces.iter().map(size))?;
    Ok(Some(Box::new(move || match Fourier::from_blueprints(shape, pieces, is_real, &Control::new()) {
        Ok(fourier) => Ok(describe(fourier, true)),
        Err(ibf_fourier::Error::Build(error @ Error::Memory { .. })) => Err(error.into()),
        Err(error) => Err(invalid(error)),
    })))
}
