//! The pieces of the method `fourier`, for a kernel that is no formula.

use std::io;

use ibf_fourier::{Blueprint, Core, FftLink, Fourier, Link};
use ibf_kernel::{PerSide, Placement, Side, c64};
use ibf_plan::Diagonals;

use super::FileError;
use super::fields::{Reader, Writer, invalid};

/// The kinds of core.
const GRID: usize = 0;
const SCATTERED: usize = 1;
const CONVOLUTION: usize = 2;
const MATRIX: usize = 3;
const KRONECKER: usize = 4;
/// No operator has more pieces, terms or axes than this.
const MAX_COUNT: usize = 255;

pub(crate) fn write(fourier: &Fourier, fields: &mut Writer<'_>) -> io::Result<()> {
    fields.integers(&[fourier.blueprints().count() as u64])?;
    fourier.blueprints().try_for_each(|piece| write_piece(piece, fields))
}

fn write_piece(piece: &Blueprint, fields: &mut Writer<'_>) -> io::Result<()> {
    let flags = [piece.seen_from == Side::Sources, piece.single_precision].map(u64::from);
    fields.integers(&[flags[0], flags[1], piece.diagonals.terms as u64])?;
    fields.reals(&[piece.tolerance])?;
    for side in Side::BOTH {
        let place = if let Placement::At(indices) = &piece.place[side] { Some(indices) } else { None };
        for indices in [place, piece.cells[side].as_ref()] {
            fields.optional(indices, |fields, indices| fields.indices(indices))?;
        }
        fields.optional(piece.diagonals.factors[side].as_ref(), |fields, factors| {
            factors.iter().try_for_each(|factor| write_complex(factor, fields))
        })?;
    }
    write_core(&piece.core, fields)
}

fn write_core(core: &Core, fields: &mut Writer<'_>) -> io::Result<()> {
    let write_shape = |shape: &[usize], fields: &mut Writer<'_>| {
        fields.integers(&shape.iter().map(|&len| len as u64).collect::<Vec<_>>())
    };
    match core {
        Core::Grid { modes, positions, w_term } => {
            fields.integers(&[GRID as u64, modes.len() as u64])?;
            write_shape(modes, fields)?;
            positions.iter().try_for_each(|axis| fields.array(axis))?;
            fields.optional(w_term.as_ref(), |fields, term| {
                fields.array(&term.targets).and(fields.array(&term.sources))
            })
        }
        Core::Scattered(sides) => {
            fields.integers(&[SCATTERED as u64, sides.targets.len() as u64])?;
            sides.targets.iter().chain(&sides.sources).try_for_each(|axis| fields.array(axis))
        }
        Core::Convolution { shapes, kernel } => {
            fields.integers(&[CONVOLUTION as u64, shapes.targets.len() as u64])?;
            write_shape(&[&shapes.targets[..], &shapes.sources].concat(), fields)?;
            write_complex(kernel, fields)
        }
        Core::Matrix { shape, entries } => {
            write_shape(&[MATRIX, 1, shape.targets, shape.sources], fields)?;
            write_complex(entries, fields)
        }
        Core::Kronecker(links) => {
            write_shape(&[KRONECKER, links.len()], fields)?;
            links.iter().try_for_each(|link| match link {
                Link::Fft(FftLink { size, is_negative, rows, columns }) => {
                    write_shape(&[*size, usize::from(*is_negative)], fields)?;
                    fields.indices(rows).and(fields.indices(columns))
                }
                Link::Other(piece) => write_shape(&[0], fields).and(write_piece(piece, fields)),
            })
        }
    }
}

fn write_complex(values: &[c64], fields: &mut Writer<'_>) -> io::Result<()> {
    fields.array(&values.iter().flat_map(|value| [value.re, value.im]).collect::<Vec<_>>())
}

pub(crate) fn read(fields: &mut Reader<'_>) -> Result<Vec<Blueprint>, FileError> {
    (0..fields.small("the number of pieces", MAX_COUNT)?).map(|_| read_piece(fields, KRONECKER)).collect()
}

/// One whose kind of core is at most `last_kind`.
fn read_piece(fields: &mut Reader<'_>, last_kind: usize) -> Result<Blueprint, FileError> {
    let seen_from = Side::BOTH[fields.small("the side of a piece", 1)?];
    let single_precision = fields.small("the precision of a piece", 1)? == 1;
    let terms = fields.small("the number of terms", MAX_COUNT)?;
    let [tolerance] = fields.reals()?;
    let mut place = PerSide::from_fn(|_| Placement::All);
    let (mut cells, mut factors) = (PerSide::default(), PerSide::default());
    for side in Side::BOTH {
        place[side] = fields.optional(Reader::indices)?.map_or(Placement::All, Placement::At);
        cells[side] = fields.optional(Reader::indices)?;
        factors[side] = fields.optional(|fields| (0..terms).map(|_| read_complex(fields)).collect())?;
    }
    Ok(Blueprint {
        place,
        seen_from,
        core: read_core(fields, last_kind)?,
        cells,
        diagonals: Diagonals { terms, factors },
        tolerance,
        single_precision,
    })
}

fn read_core(fields: &mut Reader<'_>, last_kind: usize) -> Result<Core, FileError> {
    let (kind, dim) =
        (fields.small("the kind of a piece", last_kind)?, fields.small("the number of axes", MAX_COUNT)?);
    let shape = |fields: &mut Reader<'_>| -> Result<Vec<usize>, FileError> {
        (0..dim).map(|_| fields.small("the length of an axis", u32::MAX as usize)).collect()
    };
    let table = |fields: &mut Reader<'_>| (0..dim).map(|_| fields.array()).collect::<Result<Vec<_>, _>>();
    Ok(match kind {
        GRID => Core::Grid {
            modes: shape(fields)?,
            positions: table(fields)?,
            w_term: fields
                .optional(|fields| Ok(PerSide { targets: fields.array()?, sources: fields.array()? }))?,
        },
        SCATTERED => Core::Scattered(PerSide { targets: table(fields)?, sources: table(fields)? }),
        KRONECKER => Core::Kronecker((0..dim).map(|_| read_link(fields)).collect::<Result<_, _>>()?),
        MATRIX => {
            let shape = PerSide { targets: shape(fields)?, sources: shape(fields)? }
                .map(|lens| lens.first().copied().unwrap_or(0));
            let entries = read_complex(fields)?;
            if dim != 1 || shape.targets.checked_mul(shape.sources) != Some(entries.len()) {
                return Err(invalid("a matrix does not have the shape that it states"));
            }
            Core::Matrix { shape, entries }
        }
        _ => Core::Convolution {
            shapes: PerSide { targets: shape(fields)?, sources: shape(fields)? },
            kernel: read_complex(fields)?,
        },
    })
}

fn read_link(fields: &mut Reader<'_>) -> Result<Link, FileError> {
    Ok(match fields.small("the length of an FFT", i32::MAX as usize)? {
        0 => Link::Other(read_piece(fields, MATRIX)?.into()),
        size => {
            let is_negative = fields.small("the sign of an FFT", 1)? == 1;
            Link::Fft(FftLink { size, is_negative, rows: fields.indices()?, columns: fields.indices()? })
        }
    })
}

fn read_complex(fields: &mut Reader<'_>) -> Result<Vec<c64>, FileError> {
    Ok(fields.array()?.as_chunks().0.iter().map(|&[re, im]| c64::new(re, im)).collect())
}
