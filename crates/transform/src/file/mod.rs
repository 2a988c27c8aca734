//! Operators in files: the frame around the contents, and saving atomically. `docs/format.md` has the layout.

mod atomic;
pub(crate) mod blueprints;
mod contents;
mod description;
mod fields;
mod recipe;
mod traces;

use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::path::Path;
use std::time::Instant;

use ibf_kernel::Control;

use crate::{Builder, Error, Evidence, Transform};
pub use atomic::{follow_links, write_atomically};
pub(crate) use {
    description::Description,
    fields::{Reader, Writer, invalid},
};

/// A byte past ASCII, and both line endings, show if the file was ever treated as text.
const MAGIC: [u8; 8] = *b"\x89IBF\r\n\x1a\n";
/// The newest format.
const VERSION: u32 = 3;
/// The magic, the version and the length of the contents; and the checksum.
const HEADER: u64 = 20;
const TRAILER: u64 = 4;

/// Why an operator cannot be saved or loaded.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FileError {
    /// Reading or writing failed.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The operator evaluates a kernel that is code, which a file cannot hold.
    #[error(
        "this operator calls its kernel in every apply; to save it, give the kernel as a formula, or use the method `ibf`; \
         for a derivative, save the operator that it is of"
    )]
    NotStored,
    /// The data do not start as an operator file does.
    #[error("this is not an ibf operator file")]
    NotAnOperator,
    /// A later release wrote the file.
    #[error("the file has format version {0}, and this release reads up to {VERSION}; use a newer release")]
    Newer(u32),
    /// The file is shorter or longer than it says.
    #[error(
        "the file has {found} bytes but should have {expected}; it was cut short or added to, so copy or build it again"
    )]
    Length {
        /// The bytes it has.
        found: u64,
        /// The bytes that its header asks for.
        expected: u64,
    },
    /// The checksum does not match.
    #[error("the file is damaged: its checksum does not match; copy or build it again")]
    Checksum,
    /// The checksum matches, but the contents make no sense.
    #[error("the file holds no valid operator: {0}; build it again")]
    Invalid(String),
    /// The matrix-free operator that the file describes cannot be built here.
    #[error(transparent)]
    Build(#[from] Error),
}

impl Transform {
    /// Writes the operator to `path`. If that fails, a file that was there stays whole.
    ///
    /// Stored factors and the method `fourier` can always be saved. Any other operator can be
    /// if its kernel is a [`Formula`](crate::Formula): the file then holds the formula, the points and the
    /// options, and loading plans and checks it again.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), FileError> {
        write_atomically(path.as_ref(), |writer| self.write_to(writer))
    }

    /// Reads an operator that this release or an earlier one saved. `path` may be a pipe.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, FileError> {
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        if metadata.is_file() {
            return Self::read_from(BufReader::new(file), metadata.len());
        }
        let bytes = read_pipe(file)?;
        Self::read_from(&bytes[..], bytes.len() as u64)
    }

    /// Writes what [`Transform::save`] would.
    pub fn write_to(&self, mut writer: impl Write) -> Result<(), FileError> {
        self.write(&mut writer)
    }

    fn write(&self, writer: &mut dyn Write) -> Result<(), FileError> {
        if let Some(origin) = self.origin.as_ref().filter(|origin| self.is_saved_by_stand_in(origin)) {
            let mut settings = origin.settings.clone();
            settings.barred.push(self.report.method);
            return Builder { problem: Ok(origin.problem.clone()), settings }.build()?.write(writer);
        }
        // A recipe finds its error again when it is loaded. Any other file states one that was measured.
        let must_measure = self.built.is_written_whole && self.report.evidence == Some(Evidence::Bound);
        let error = if must_measure { Some(self.check()?) } else { self.report.error };
        let mut counter = Counter(0);
        contents::write(self, error, &mut Writer(&mut counter))?;
        let mut writer = Hashed(writer, crc32fast::Hasher::new());
        writer.write_all(
            &[&MAGIC[..], &contents::version(self)?.to_le_bytes(), &counter.0.to_le_bytes()].concat(),
        )?;
        contents::write(self, error, &mut Writer(&mut writer))?;
        Ok(writer.0.write_all(&writer.1.finalize().to_le_bytes())?)
    }

    /// Reads what [`Transform::write_to`] wrote, from a `reader` that holds `len` bytes. No length in
    /// the data is trusted beyond that.
    pub fn read_from(mut reader: impl Read, len: u64) -> Result<Self, FileError> {
        Self::read(&mut reader, len)
    }

    fn read(reader: &mut dyn Read, len: u64) -> Result<Self, FileError> {
        let (start, mut reader, mut header) =
            (Instant::now(), Hashed(reader, crc32fast::Hasher::new()), Vec::new());
        reader.by_ref().take(HEADER.min(len)).read_to_end(&mut header)?;
        let rest = header.strip_prefix(&MAGIC).ok_or(FileError::NotAnOperator)?;
        let cut_short = || FileError::Length { found: len, expected: HEADER + TRAILER };
        let (version, rest) = rest.split_first_chunk().ok_or_else(cut_short)?;
        let version = u32::from_le_bytes(*version);
        match version {
            0 => return Err(FileError::Invalid("its format version is 0".into())),
            1..=VERSION => {}
            newer => return Err(FileError::Newer(newer)),
        }
        let size = u64::from_le_bytes(*rest.first_chunk().ok_or_else(cut_short)?);
        if size.saturating_add(HEADER + TRAILER) != len {
            return Err(FileError::Length { found: len, expected: size.saturating_add(HEADER + TRAILER) });
        }
        // Damage usually makes the contents invalid too, but the checksum says better what happened.
        let mut body = Reader((&mut reader as &mut dyn Read).take(size));
        let contents = contents::read(&mut body, version);
        let (unread, mut checksum) = (io::copy(&mut body.0, &mut io::sink())?, [0; TRAILER as usize]);
        reader.0.read_exact(&mut checksum)?;
        if reader.1.finalize() != u32::from_le_bytes(checksum) {
            return Err(FileError::Checksum);
        }
        let contents = contents?;
        if unread > 0 {
            return Err(FileError::Invalid(format!("{unread} bytes are left over")));
        }
        let mut transform = contents.into_transform()?;
        transform.report.build_seconds = start.elapsed().as_secs_f64();
        Ok(transform)
    }
}

/// The bytes of a pipe, whose length shows only at its end. What does not start as an operator does is
/// read no further, and neither is one that says it is larger than the memory.
fn read_pipe(mut pipe: impl Read) -> Result<Vec<u8>, FileError> {
    let mut bytes = Vec::new();
    pipe.by_ref().take(HEADER).read_to_end(&mut bytes)?;
    if bytes.len() as u64 == HEADER
        && bytes.starts_with(&MAGIC)
        && let Some(&size) = bytes.last_chunk()
    {
        let size = u64::from_le_bytes(size);
        // The bytes are held while the operator is made from them.
        Control::new().reserve(2.0 * size as f64, "load it from a file instead of a pipe")?;
        // One byte more shows if something follows the operator.
        pipe.take(size.saturating_add(TRAILER + 1)).read_to_end(&mut bytes)?;
    }
    Ok(bytes)
}

struct Counter(u64);

impl Write for Counter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A reader or a writer, with the checksum of what has passed through it.
struct Hashed<T>(T, crc32fast::Hasher);

impl<T: Write> Write for Hashed<T> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes).inspect(|&count| self.1.update(&bytes[..count]))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

impl<T: Read> Read for Hashed<T> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        self.0.read(bytes).inspect(|&count| self.1.update(&bytes[..count]))
    }
}
