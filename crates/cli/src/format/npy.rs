//! NumPy's `.npy` files.

use std::io::{self, Write};

use anyhow::{Context, Result, anyhow, bail, ensure};
use ibf_csv::array::{self, Array};
use ibf_kernel::Control;
use npyz::{DType, Endianness, Field, NpyHeader, Order, TypeChar, WriterBuilder};

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";
/// The longest header, as in NumPy itself.
const MAX_HEADER: usize = 10_000;
/// The deepest brackets of a header: those of a field with a shape. The parser's time doubles with each.
const MAX_DEPTH: usize = 4;
/// More elements than any memory holds, and few enough that no size overflows.
const MAX_LEN: u64 = 1 << 48;
const INVALID: &str = "its .npy header is not valid";

/// An array of booleans, integers, reals or complex numbers, in C order. `columns` choose among the
/// columns of a matrix, or the fields of records.
pub(super) fn read(bytes: &[u8], columns: &[String], memory: &Control) -> Result<Array> {
    let (header, data) = split_header(bytes)?;
    let kind = header.dtype();
    ensure!(
        !kind.uses_pickled_array(),
        "its type is `object`, which is no ordinary number; convert it with `astype(float)` or `astype(complex)`"
    );
    let stride = kind.num_bytes().context(INVALID)?;
    let needed = u128::from(header.len()) * stride as u128;
    ensure!(
        needed == data.len() as u128,
        "its shape {:?} needs {needed} bytes of data, but it has {}; save it again",
        header.shape(),
        data.len()
    );
    let elements = Elements { header: &header, data, stride, memory };
    match &kind {
        DType::Record(fields) => elements.fields(fields, columns),
        plain => elements.numbers(plain, 0)?.select(columns),
    }
}

/// The data of a file, which are as long as its header says.
struct Elements<'a> {
    header: &'a NpyHeader,
    data: &'a [u8],
    /// The bytes of one element.
    stride: usize,
    memory: &'a Control,
}

impl Elements<'_> {
    /// The fields that `columns` name, side by side.
    fn fields(&self, fields: &[Field], columns: &[String]) -> Result<Array> {
        let names: Vec<String> = fields.iter().map(|field| field.name.clone()).collect();
        ensure!(
            !columns.is_empty() || fields.len() == 1,
            "it holds records with the fields {}; choose by name, as among columns",
            array::listed(names.iter().cloned())
        );
        let mut chosen =
            columns.iter().map(|wanted| array::find(&names, wanted, "field")).collect::<Result<Vec<_>>>()?;
        chosen.extend(columns.is_empty().then_some(0));
        let mut parts = Vec::new();
        for index in chosen {
            let offset = fields[..index].iter().filter_map(|field| field.dtype.num_bytes()).sum();
            let part = self
                .numbers(&fields[index].dtype, offset)
                .with_context(|| format!("field {}", names[index]))?;
            parts.push((names[index].clone(), part));
        }
        Array::stack(parts)
    }

    /// The number of type `kind` that lies `offset` bytes into each element.
    fn numbers(&self, kind: &DType, offset: usize) -> Result<Array> {
        let DType::Plain(kind) = kind else {
            bail!("it holds arrays or records; save one plain array of numbers")
        };
        let is_complex = kind.type_char() == TypeChar::Complex;
        let parts = if is_complex { 2 } else { 1 };
        let size = kind.size_field() as usize / parts;
        let convert: fn(u64) -> f64 = match (kind.type_char(), size) {
            (TypeChar::Bool, 1) | (TypeChar::Uint, 1 | 2 | 4 | 8) => |bits| bits as f64,
            (TypeChar::Int, 1) => |bits| f64::from(bits as i8),
            (TypeChar::Int, 2) => |bits| f64::from(bits as i16),
            (TypeChar::Int, 4) => |bits| f64::from(bits as i32),
            (TypeChar::Int, 8) => |bits| bits as i64 as f64,
            (TypeChar::Float, 2) => |bits| half::f16::from_bits(bits as u16).to_f64(),
            (TypeChar::Float | TypeChar::Complex, 4) => |bits| f32::from_bits(bits as u32).into(),
            (TypeChar::Float | TypeChar::Complex, 8) => f64::from_bits,
            (TypeChar::DateTime, _) => bail!(
                "it holds dates (datetime64), but numbers are needed; convert them with (t - t.min()) / np.timedelta64(1, 's')"
            ),
            (TypeChar::TimeDelta, _) => bail!(
                "it holds spans of time (timedelta64), but numbers are needed; convert them with t / np.timedelta64(1, 's')"
            ),
            _ => bail!(
                "its type `{kind}` is no ordinary number; convert it with `astype(float)` or `astype(complex)`"
            ),
        };
        let len = self.header.len() as usize;
        self.memory.reserve((len * parts * size_of::<f64>()) as f64, "use a smaller file")?;

        let number = |start: usize| {
            let bytes = self.data[start..start + size].iter();
            let push = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
            convert(if kind.endianness() == Endianness::Big {
                bytes.fold(0, push)
            } else {
                bytes.rfold(0, push)
            })
        };
        let part =
            |offset: usize| (0..len).map(|index| number(self.place(index) * self.stride + offset)).collect();
        Ok(Array {
            shape: self.header.shape().iter().map(|&len| len as usize).collect(),
            re: part(offset),
            im: is_complex.then(|| part(offset + size)),
            ..Array::default()
        })
    }

    /// Where the file has the element with this index in C order.
    fn place(&self, index: usize) -> usize {
        if self.header.order() == Order::C {
            return index;
        }
        let mut rest = index;
        let mut place = 0;
        for &len in self.header.shape().iter().rev() {
            place = place * len as usize + rest % len as usize;
            rest /= len as usize;
        }
        place
    }
}

/// The header of a file, and the data after it.
fn split_header(bytes: &[u8]) -> Result<(NpyHeader, &[u8])> {
    const CUT_SHORT: &str = "it ends inside its header; save it again";
    let after_magic = bytes.strip_prefix(MAGIC).context(INVALID)?;
    let (version, rest) = after_magic.split_first_chunk::<2>().context(CUT_SHORT)?;
    let width = if version[0] == 1 { 2 } else { 4 };
    let (len, rest) = rest.split_at_checked(width).context(CUT_SHORT)?;
    let len = len.iter().rfold(0, |len, &byte| len << 8 | usize::from(byte));
    ensure!(len <= MAX_HEADER, "its header has {len} bytes, but may have at most {MAX_HEADER}");
    let (text, data) = rest.split_at_checked(len).context(CUT_SHORT)?;

    let text = modernized(&String::from_utf8_lossy(text))?;
    let len = (text.len() as u32).to_le_bytes();
    let rewritten = [MAGIC, version, &len[..width], text.as_bytes()].concat();
    let header = NpyHeader::from_reader(&rewritten[..])
        .map_err(|error| anyhow!("{INVALID}: {}", error.to_string().lines().next().unwrap_or("")))?;
    Ok((header, data))
}

/// `header` as NumPy writes it today, which is all that the parser takes. NumPy also reads Python 2's
/// `(6L,)` and `u'name'`, and any way to name a type. Refuses what would make the parser slow, or overflow.
fn modernized(header: &str) -> Result<String> {
    let mut text = String::new();
    let mut rest = header.trim_end_matches(|c: char| c.is_whitespace() || c == '\0');
    let mut depth = 0;
    let mut len = 1u64;
    while let Some(c) = rest.chars().next() {
        let word_end = rest.find(|c: char| !c.is_ascii_alphanumeric()).unwrap_or(rest.len());
        let (word, after_word) = rest.split_at(word_end);
        rest = if word.is_empty() { &rest[c.len_utf8()..] } else { after_word };
        match c {
            '\'' | '"' => {
                let (quoted, after) =
                    rest.split_once(c).filter(|parts| !parts.0.contains('\\')).context(INVALID)?;
                // A type follows its key, or the name of its field.
                let before = text.trim_end();
                let is_type = (depth == 1 && before.ends_with(':')) || (depth == 3 && before.ends_with(','));
                let quoted = if is_type { modern_type(quoted) } else { quoted.into() };
                text += &format!("{c}{quoted}{c}");
                rest = after;
            }
            '0'..='9' => {
                let digits = word.trim_end_matches('L');
                let product = digits.parse().ok().and_then(|count: u64| len.checked_mul(count.max(1)));
                len = product.filter(|&len| len < MAX_LEN).context("the shape in its header is not valid")?;
                text += digits;
            }
            _ if word == "u" => {}
            _ if word == "True" || word == "False" => text += word,
            '(' | '[' | '{' if depth < MAX_DEPTH => {
                depth += 1;
                text.push(c);
            }
            ')' | ']' | '}' if depth > 0 => {
                depth -= 1;
                text.push(c);
            }
            ',' | ':' | ' ' => text.push(c),
            '\t' | '\n' | '\r' => text.push(' '),
            _ => bail!(INVALID),
        }
    }
    ensure!(depth == 0, INVALID);
    Ok(text + "\n")
}

/// A type such as `=f8`, `f8`, `<d` or `float64` in the form `<f8`.
fn modern_type(name: &str) -> String {
    let native = Endianness::of_machine().to_str();
    let (order, name) = match name.split_at_checked(1) {
        Some((order @ ("<" | ">"), name)) => (order, name),
        Some(("=" | "|", name)) => (native, name),
        _ => (native, name),
    };
    let sized = [("float", 'f'), ("complex", 'c'), ("int", 'i'), ("uint", 'u')].into_iter().find_map(
        |(word, letter)| {
            let bits: u32 = name.strip_prefix(word)?.parse().ok()?;
            Some(format!("{letter}{}", bits / 8))
        },
    );
    let name = match name {
        "d" | "float" | "double" => "f8",
        "f" => "f4",
        "D" | "complex" => "c16",
        "F" => "c8",
        "?" | "bool" => "b1",
        "M8" => "M8[s]",
        "m8" => "m8[s]",
        _ => sized.as_deref().unwrap_or(name),
    };
    format!("{order}{name}")
}

pub(crate) fn write(
    writer: impl Write,
    shape: &[usize],
    values: impl Iterator<Item = impl npyz::AutoSerialize>,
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

    fn read(bytes: &[u8]) -> Result<Array> {
        super::read(bytes, &[], &Control::new())
    }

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
    fn headers_of_python_2_and_of_other_writers() {
        let data = [1.5f64.to_ne_bytes(), 2.5f64.to_ne_bytes()].concat();
        for descr in ["'=f8'", "'f8'", "'|f8'", "\"float64\"", "'d'", "u'=f8'", "[(u'f8', '=f8')]"] {
            for shape in ["(2,)", "(2L,)", "(2L, 1L)"] {
                assert_eq!(
                    read(&file(descr, "False", shape, &data)).unwrap().re,
                    [1.5, 2.5],
                    "{descr} {shape}"
                );
            }
        }
    }

    #[test]
    fn fields_of_records_are_columns() {
        let record = |t: f32, y: i16| [&t.to_be_bytes()[..], b"abc", &[0; 8], &y.to_le_bytes()].concat();
        let descr = "[('t', '>f4'), ('name', '|S3'), ('day', '<M8[D]'), ('y', '<i2')]";
        let bytes = file(descr, "False", "(2,)", &[record(1.5, -7), record(2.5, 8)].concat());
        let array = super::read(&bytes, &["y".into(), "T".into()], &Control::new()).unwrap();
        assert_eq!((array.shape, array.re), (vec![2, 2], vec![-7.0, 1.5, 8.0, 2.5]));
    }

    #[test]
    fn refusals_name_the_cause() {
        let cases = [
            (file("'<f8'", "False", "(3,)", &[0; 16]), "needs 24 bytes"),
            (file("'<f8'", "False", "(99999999999, 99999999999)", &[]), "shape"),
            (file("'|O'", "False", "(1,)", &[0; 8]), "no ordinary number"),
            (file("[('a', '<f4'), ('b', '<f4')]", "False", "(1,)", &[0; 8]), "the fields a, b"),
            (file("'<M8[ns]'", "False", "(1,)", &[0; 8]), "datetime64"),
            (file("'<m8[D]'", "False", "(1,)", &[0; 8]), "timedelta64"),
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
