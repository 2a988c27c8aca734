//! The numbers, arrays and texts of a file.

use std::io::{self, Read, Take, Write};

use super::FileError;
use crate::Method;

pub(crate) fn invalid(cause: impl ToString) -> FileError {
    FileError::Invalid(cause.to_string())
}

pub(crate) struct Writer<'a>(pub(crate) &'a mut dyn Write);

impl Writer<'_> {
    pub(crate) fn integers(&mut self, values: &[u64]) -> io::Result<()> {
        values.iter().try_for_each(|value| self.0.write_all(&value.to_le_bytes()))
    }

    pub(super) fn reals(&mut self, values: &[f64]) -> io::Result<()> {
        values.chunks(1024).try_for_each(|chunk| {
            self.0.write_all(&chunk.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<_>>())
        })
    }

    pub(super) fn array(&mut self, values: &[f64]) -> io::Result<()> {
        self.integers(&[values.len() as u64]).and_then(|()| self.reals(values))
    }

    pub(super) fn indices(&mut self, indices: &[u32]) -> io::Result<()> {
        self.integers(&[indices.len() as u64])?;
        self.0.write_all(&indices.iter().flat_map(|index| index.to_le_bytes()).collect::<Vec<_>>())
    }

    /// Whether there is a `value`, and then what `write` makes of it.
    pub(super) fn optional<T>(
        &mut self,
        value: Option<T>,
        write: impl FnOnce(&mut Self, T) -> io::Result<()>,
    ) -> io::Result<()> {
        self.integers(&[value.is_some().into()])?;
        value.map_or(Ok(()), |value| write(self, value))
    }

    pub(super) fn text(&mut self, text: &str) -> io::Result<()> {
        self.integers(&[text.len() as u64]).and_then(|()| self.0.write_all(text.as_bytes()))
    }
}

pub(crate) struct Reader<'a>(pub(crate) Take<&'a mut dyn Read>);

impl Reader<'_> {
    fn bytes(&mut self, count: u64) -> Result<Vec<u8>, FileError> {
        if count > self.0.limit() {
            return Err(invalid(format!(
                "a field needs {count} bytes, but only {} are left",
                self.0.limit()
            )));
        }
        let mut bytes = vec![0; count as usize];
        self.0.read_exact(&mut bytes)?;
        Ok(bytes)
    }

    pub(super) fn integers<const N: usize>(&mut self) -> Result<[u64; N], FileError> {
        let bytes = self.bytes(8 * N as u64)?;
        Ok(std::array::from_fn(|index| u64::from_le_bytes(bytes.as_chunks().0[index])))
    }

    /// An integer that must be at most `most`.
    pub(crate) fn small(&mut self, what: &str, most: usize) -> Result<usize, FileError> {
        let [value] = self.integers()?;
        if value <= most as u64 {
            Ok(value as usize)
        } else {
            Err(invalid(format!("{what} is {value}, but may be at most {most}")))
        }
    }

    pub(super) fn reals<const N: usize>(&mut self) -> Result<[f64; N], FileError> {
        Ok(self.integers()?.map(f64::from_bits))
    }

    pub(super) fn array(&mut self) -> Result<Vec<f64>, FileError> {
        let [count] = self.integers()?;
        Ok(self
            .bytes(count.saturating_mul(8))?
            .as_chunks()
            .0
            .iter()
            .map(|bytes| f64::from_le_bytes(*bytes))
            .collect())
    }

    pub(super) fn indices(&mut self) -> Result<Vec<u32>, FileError> {
        let [count] = self.integers()?;
        Ok(self
            .bytes(count.saturating_mul(4))?
            .as_chunks()
            .0
            .iter()
            .copied()
            .map(u32::from_le_bytes)
            .collect())
    }

    pub(super) fn optional<T>(
        &mut self,
        read: impl FnOnce(&mut Self) -> Result<T, FileError>,
    ) -> Result<Option<T>, FileError> {
        (self.small("a flag", 1)? == 1).then(|| read(self)).transpose()
    }

    pub(super) fn method(&mut self, what: &str) -> Result<Method, FileError> {
        Ok(Method::ALL[self.small(what, Method::ALL.len() - 1)?])
    }

    pub(super) fn text(&mut self) -> Result<String, FileError> {
        let [count] = self.integers()?;
        String::from_utf8(self.bytes(count)?).map_err(invalid)
    }
}
