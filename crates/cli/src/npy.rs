//! NumPy's `.npy` files.

use std::io::{self, Write};

use anyhow::{Context, Result, anyhow, bail, ensure};
use ibf_transform::c64;
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar, WriterBuilder};

use crate::input::Array;

pub(crate) const MAGIC: &[u8] = b"\x93NUMPY";
/// The longest header, as in NumPy itself.
const MAX_HEADER: usize = 10_000;

/// Any array of booleans, integers, reals or complex numbers, in C order.
pub(crate) fn read(bytes: &[u8]) -> Result<Array> {
    screen(bytes)?;
    let mut data = bytes;
    let header = NpyHeader::from_reader(&mut data).map_err(|error| {
        anyhow!("its .npy header is not valid: {}", error.to_string().lines().next().unwrap_or(""))
    })?;
    let DType::Plain(kind) = header.dtype() else {
        bail!("it holds records; save one plain array of numbers")
    };
    let complex = kind.type_char() == TypeChar::Complex;
    let size = kind.size_field() as usize / (1 + usize::from(complex));
    let convert: fn(u64) -> f64 = match (kind.type_char(), size) {
        (TypeChar::Bool, 1) | (TypeChar::Uint, 1 | 2 | 4 | 8) => |bits| bits as f64,
        (TypeChar::Int, 1) => |bits| f64::from(bits as i8),
        (TypeChar::Int, 2) => |bits| f64::from(bits as i16),
        (TypeChar::Int, 4) => |bits| f64::from(bits as i32),
        (TypeChar::Int, 8) => |bits| bits as i64 as f64,
        (TypeChar::Float, 2) => |bits| half::f16::from_bits(bits as u16).to_f64(),
        (TypeChar::Float | TypeChar::Complex, 4) => |bits| f32::from_bits(bits as u32).into(),
        (TypeChar::Float | TypeChar::Complex, 8) => f64::from_bits,
        _ => bail!(
            "its type `{kind}` is no ordinary number; convert it with `astype(float)` or `astype(complex)`"
        ),
    };
    let (shape, needed): (Vec<usize>, _) =
        (header.shape().iter().map(|&len| len as usize).collect(), header.len() * kind.size_field());
    ensure!(
        needed == data.len() as u64,
        "its shape {shape:?} needs {needed} bytes of data, but it has {}; save it again",
        data.len()
    );

    let number = |index: usize| {
        let bytes = data[index * size..][..size].iter();
        let push = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        convert(if kind.endianness() == Endianness::Big { bytes.fold(0, push) } else { bytes.rfold(0, push) })
    };
    let place = |index: usize| match header.order() {
        Order::C => index,
        Order::Fortran => {
            shape.iter().rev().fold((index, 0), |(rest, place), len| (rest / len, place * len + rest % len)).1
        }
    };
    let part = |offset: usize| {
        (0..header.len() as usize)
            .map(|index| number(place(index) * (1 + usize::from(complex)) + offset))
            .collect()
    };
    Ok(Array { re: part(0), im: complex.then(|| part(1)), shape, names: Vec::new(), origin: None })
}

/// Refuses headers that would make the parser slow, or overflow it.
fn screen(bytes: &[u8]) -> Result<()> {
    let width = if bytes.get(MAGIC.len()) == Some(&1) { 2 } else { 4 };
    let (len, rest) = bytes
        .get(8..)
        .and_then(|rest| rest.split_at_checked(width))
        .context("it ends inside its header; save it again")?;
    let len = len.iter().rfold(0, |len, &byte| len << 8 | usize::from(byte));
    ensure!(len <= MAX_HEADER, "its header has {len} bytes, but may have at most {MAX_HEADER}");
    let text = rest.get(..len).context("it ends inside its header; save it again")?;
    ensure!(!text.contains(&b'['), "it holds records; save one plain array of numbers");
    let plain = text.iter().filter(|byte| b"({".contains(byte)).count() == 2 && !text.contains(&b'\\');
    let shape =
        text.split(|&byte| byte == b'(').nth(1).and_then(|rest| rest.split(|&byte| byte == b')').next());
    let lens = shape
        .filter(|_| plain)
        .context("its .npy header is not valid")?
        .split(|&byte| byte == b',')
        .map(<[u8]>::trim_ascii)
        .filter(|len| !len.is_empty());
    let count = lens
        .map(|len| std::str::from_utf8(len).ok()?.parse::<u64>().ok())
        .try_fold(1u64, |count, len| count.checked_mul(len?.max(1)));
    ensure!(count.is_some_and(|count| count < 1 << 48), "the shape in its header is not valid");
    Ok(())
}

pub(crate) fn write(
    writer: impl Write,
    shape: &[usize],
    values: impl Iterator<Item = c64>,
) -> io::Result<()> {
    let shape: Vec<u64> = shape.iter().map(|&len| len as u64).collect();
    let mut file = npyz::WriteOptions::new().default_dtype().shape(&shape).writer(writer).begin_nd()?;
    file.extend(values)?;
    file.finish()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn file(descr: &str, fortran: &str, shape: &str, data: &[u8]) -> Vec<u8> {
        let header = format!("{{'descr': {descr}, 'fortran_order': {fortran}, 'shape': {shape}, }}\n");
        [MAGIC, &[1, 0], &(header.len() as u16).to_le_bytes(), header.as_bytes(), data].concat()
    }

    #[test]
    fn every_type_and_byte_order() {
        let minus_two: [(&str, &[u8]); 8] = [
            ("i1", &[0xFE]),
            ("i2", &(-2i16).to_le_bytes()),
            ("i4", &(-2i32).to_le_bytes()),
            ("i8", &(-2i64).to_le_bytes()),
            ("f2", &[0x00, 0xC0]),
            ("f4", &(-2f32).to_le_bytes()),
            ("f8", &(-2f64).to_le_bytes()),
            ("u2", &[0xFE, 0xFF]),
        ];
        for (kind, bytes) in minus_two {
            for (mark, bytes) in [('<', bytes.to_vec()), ('>', bytes.iter().rev().copied().collect())] {
                let array = read(&file(&format!("'{mark}{kind}'"), "False", "(1,)", &bytes)).unwrap();
                assert_eq!(
                    (array.re, array.im),
                    (vec![if kind == "u2" { 65534.0 } else { -2.0 }], None),
                    "{mark}{kind}"
                );
            }
        }
        let array =
            read(&file("'>c8'", "False", "()", &[1f32.to_be_bytes(), 2f32.to_be_bytes()].concat())).unwrap();
        assert_eq!((array.re, array.im), (vec![1.0], Some(vec![2.0])));
    }

    #[test]
    fn fortran_order_becomes_c_order() {
        let array =
            read(&file("'|u1'", "True", "(2, 3, 2)", &[0, 6, 2, 8, 4, 10, 1, 7, 3, 9, 5, 11])).unwrap();
        assert_eq!(array.re, (0..12).map(f64::from).collect::<Vec<_>>());
    }

    #[test]
    fn refusals_name_the_cause() {
        let cases = [
            (file("'<f8'", "False", "(3,)", &[0; 16]), "needs 24 bytes"),
            (file("'<f8'", "False", "(99999999999, 99999999999)", &[]), "shape"),
            (file("'|O'", "False", "(1,)", &[0; 8]), "no ordinary number"),
            (file("[('a', '<f8')]", "False", "(1,)", &[0; 8]), "records"),
            (file("'<f8'", "False", &"(".repeat(5000), &[]), "not valid"),
            ([MAGIC, &[2, 0, 255, 255, 255, 255]].concat(), "at most 10000"),
        ];
        for (bytes, words) in cases {
            assert!(read(&bytes).unwrap_err().to_string().contains(words), "{words}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(11), failure_persistence: None, cases: 4000, ..Default::default() })]

        #[test]
        fn mutated_files_never_panic(edits in prop::collection::vec((6..120usize, prop::sample::select(&b"\0\x02\xff09-+.,(){}'\"<>|fciuUTjxe "[..])), 0..4), len in 0..400usize) {
            let mut bytes = file("'<c8'", "True", "(2, 3)", &[7; 48]);
            edits.into_iter().for_each(|(place, byte)| _ = bytes.get_mut(place).map(|old| *old = byte));
            bytes.truncate(len);
            if let Ok(array) = read(&bytes) {
                prop_assert_eq!(array.re.len(), array.shape.iter().product::<usize>());
            }
        }
    }
}
