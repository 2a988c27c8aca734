//! A [`Sum`] as little-endian bytes. `docs/format.md` describes the layout. What it can hold only grows.

use std::io::{self, Read, Take, Write};

use bytemuck::{Pod, cast_slice, cast_slice_mut};

use crate::builder::check_permutation;
use crate::factor::{PADDING, Values, parts, with_values};
use crate::place::{MAX_SIDE, Place};
use crate::{Error, Factor, FactorBuilder, Precision, Product, Sum, at_most};

const FLIPPED: u64 = 1;
const SINGLE: u64 = 2;
const REAL: u64 = 4;
/// The words that describe a block: row, column, rows, columns, and whether it is interpolative.
const WORDS: usize = 5;

impl Sum {
    /// Writes the sum. It adds no header and no checksum: those belong to the file around it.
    pub fn encode(&self, writer: &mut impl Write) -> io::Result<()> {
        write_sizes(writer, &[self.nrows(), self.ncols(), self.terms().len()])?;
        for term in self.terms() {
            write_sizes(writer, &[term.rows().len(), term.cols().len(), term.product().factors().len()])?;
            write(writer, term.rows())?;
            write(writer, term.cols())?;
            term.product().factors().iter().try_for_each(|factor| encode_factor(factor, writer))?;
        }
        Ok(())
    }

    /// Reads what [`Sum::encode`] wrote. Every length is checked against the limit of `reader` before
    /// memory is taken for it, and every index against its range.
    pub fn decode(reader: &mut Take<impl Read>) -> Result<Self, Error> {
        // An apply allocates by these sizes, so none may exceed what the data could describe.
        let limit = usize::try_from(reader.limit()).unwrap_or(usize::MAX);
        let [rows, cols, terms] = read_sizes(reader)?;
        at_most("the number of rows or columns", rows.max(cols), u32::MAX as usize)?;
        let mut sum = Self::new(rows, cols);
        for _ in 0..terms {
            let [rows, cols, factors] = read_sizes(reader)?;
            let (rows, cols) = (read(reader, rows)?, read(reader, cols)?);
            let factors = (0..factors).map(|_| decode_factor(reader, limit)).collect::<Result<_, _>>()?;
            sum.push(rows, Product::new(factors)?, cols)?;
        }
        Ok(sum)
    }
}

fn encode_factor(factor: &Factor, writer: &mut impl Write) -> io::Result<()> {
    let flags = u64::from(factor.flipped) * FLIPPED
        + u64::from(factor.precision() == Precision::Single) * SINGLE
        + u64::from(factor.is_real) * REAL;
    write_sizes(writer, &[factor.shape.0, factor.shape.1, flags as usize, factor.places.len()])?;
    let words = |place: &Place| {
        [place.row, place.col, place.rows.into(), place.cols.into(), u32::from(place.order != Place::DENSE)]
    };
    write(writer, &factor.places.iter().flat_map(words).collect::<Vec<_>>())?;
    write(writer, &factor.orders)?;
    with_values!(&factor.values, values => write(writer, &values[..values.len() - PADDING]))
}

fn decode_factor(reader: &mut Take<impl Read>, limit: usize) -> Result<Factor, Error> {
    let [rows, cols, flags, blocks] = read_sizes(reader)?;
    at_most("the number of rows or columns of a factor", rows.max(cols), limit)?;
    at_most("the flags of a factor", flags, (FLIPPED | SINGLE | REAL) as usize)?;
    let is_real = flags as u64 & REAL != 0;
    let words: Vec<u32> = read(reader, blocks.saturating_mul(WORDS))?;
    let mut places = Vec::with_capacity(blocks);
    let (mut order_len, mut entries) = (0, 0usize);
    for &[row, col, height, width, kind] in words.as_chunks::<WORDS>().0 {
        at_most("the kind of a block", kind as usize, 1)?;
        at_most("the width of a block", width as usize, MAX_SIDE)?;
        at_most("the height of a block", height as usize, if kind == 1 { width as usize } else { MAX_SIDE })?;
        at_most("the number of permuted columns", order_len, Place::DENSE as usize - 1)?;
        let order = if kind == 1 { order_len as u32 } else { Place::DENSE };
        let place = Place { row, col, rows: height as u16, cols: width as u16, order, start: entries };
        order_len += (kind * width) as usize;
        entries = entries.saturating_add(place.entries());
        places.push(place);
    }
    let orders: Vec<u16> = read(reader, order_len)?;
    for place in places.iter().filter(|place| place.order != Place::DENSE) {
        check_permutation(&orders[place.order as usize..][..place.cols.into()])?;
    }
    let value_len = entries.saturating_mul(parts(is_real));
    let values = match flags as u64 & SINGLE {
        0 => Values::Double(read(reader, value_len)?),
        _ => Values::Single(read(reader, value_len)?),
    };
    if !with_values!(&values, values => values.iter().fold(true, |all, value| all & value.is_finite())) {
        return Err(Error::NotFinite);
    }
    let factor = FactorBuilder { places, orders, values, is_real }.finish(rows, cols)?;
    Ok(if flags as u64 & FLIPPED == 0 { factor } else { factor.adjoint() })
}

fn write_sizes(writer: &mut impl Write, sizes: &[usize]) -> io::Result<()> {
    sizes.iter().try_for_each(|&size| writer.write_all(&(size as u64).to_le_bytes()))
}

fn read_sizes<const N: usize>(reader: &mut Take<impl Read>) -> Result<[usize; N], Error> {
    let sizes: Vec<u64> = read(reader, N)?;
    Ok(std::array::from_fn(|index| usize::try_from(sizes[index]).unwrap_or(usize::MAX)))
}

fn write<T: Pod>(writer: &mut impl Write, items: &[T]) -> io::Result<()> {
    items.chunks(1 << 16).try_for_each(|chunk| {
        let mut chunk = chunk.to_vec();
        swap_if_big_endian(&mut chunk);
        writer.write_all(cast_slice(&chunk))
    })
}

fn read<T: Pod>(reader: &mut Take<impl Read>, len: usize) -> Result<Vec<T>, Error> {
    let left = usize::try_from(reader.limit()).unwrap_or(usize::MAX);
    at_most("the number of bytes that the next array needs", len.saturating_mul(size_of::<T>()), left)?;
    let mut items = vec![T::zeroed(); len];
    reader.read_exact(cast_slice_mut(&mut items))?;
    swap_if_big_endian(&mut items);
    Ok(items)
}

fn swap_if_big_endian<T: Pod>(items: &mut [T]) {
    if cfg!(target_endian = "big") {
        cast_slice_mut::<T, u8>(items).chunks_exact_mut(size_of::<T>()).for_each(<[u8]>::reverse);
    }
}
