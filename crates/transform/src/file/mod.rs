//! Operators in files: the frame around the contents, and saving atomically. `docs/format.md` has the layout.

mod contents;
mod fields;

use std::fs::{self, File};
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::path::Path;
use std::time::Instant;

use crate::{Error, Transform};

/// A byte past ASCII, and both line endings, show if the file was ever treated as text.
const MAGIC: [u8; 8] = *b"\x89IBF\r\n\x1a\n";
const VERSION: u32 = 1;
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
        "this operator calls its kernel in every apply; to save it, give the kernel as a formula, or use the method `ibf`"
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
    /// Stored factors need no kernel to load. A direct or matrix-free operator can be saved if its
    /// kernel is a [`Formula`](crate::Formula): the file then holds the formula, the points and the
    /// options, and loading plans and checks it again.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), FileError> {
        write_atomically(path.as_ref(), |writer| self.write_to(writer))
    }

    /// Reads an operator that this release or an earlier one saved.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, FileError> {
        let file = File::open(path)?;
        let len = file.metadata()?.len();
        Self::read_from(BufReader::new(file), len)
    }

    /// Writes what [`Transform::save`] would.
    pub fn write_to(&self, writer: impl Write) -> Result<(), FileError> {
        let mut counter = Counter(0);
        contents::write(self, &mut counter)?;
        let mut writer = Hashed(writer, crc32fast::Hasher::new());
        writer.write_all(&[&MAGIC[..], &VERSION.to_le_bytes(), &counter.0.to_le_bytes()].concat())?;
        contents::write(self, &mut writer)?;
        Ok(writer.0.write_all(&writer.1.finalize().to_le_bytes())?)
    }

    /// Reads what [`Transform::write_to`] wrote, from a `reader` that holds `len` bytes. No length in
    /// the data is trusted beyond that.
    pub fn read_from(reader: impl Read, len: u64) -> Result<Self, FileError> {
        let (start, mut reader, mut header) =
            (Instant::now(), Hashed(reader, crc32fast::Hasher::new()), Vec::new());
        reader.by_ref().take(HEADER.min(len)).read_to_end(&mut header)?;
        let rest = header.strip_prefix(&MAGIC).ok_or(FileError::NotAnOperator)?;
        let cut_short = || FileError::Length { found: len, expected: HEADER + TRAILER };
        let (version, rest) = rest.split_first_chunk().ok_or_else(cut_short)?;
        match u32::from_le_bytes(*version) {
            0 => return Err(FileError::Invalid("its format version is 0".into())),
            VERSION => {}
            newer => return Err(FileError::Newer(newer)),
        }
        let size = u64::from_le_bytes(*rest.first_chunk().ok_or_else(cut_short)?);
        if size.saturating_add(HEADER + TRAILER) != len {
            return Err(FileError::Length { found: len, expected: size.saturating_add(HEADER + TRAILER) });
        }
        // Damage usually makes the contents invalid too, but the checksum says better what happened.
        let mut body = reader.by_ref().take(size);
        let contents = contents::read(&mut body);
        let (unread, mut checksum) = (io::copy(&mut body, &mut io::sink())?, [0; TRAILER as usize]);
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

/// Lets `write` fill a new file beside `path`, and renames it over `path` once it is on the disk.
/// Shared with the command line; not part of the stable interface.
#[doc(hidden)]
pub fn write_atomically<E: From<io::Error>>(
    path: &Path,
    write: impl FnOnce(&mut BufWriter<&File>) -> Result<(), E>,
) -> Result<(), E> {
    // A link is followed, not replaced.
    let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let old = fs::metadata(&path).ok();
    if old.as_ref().is_some_and(|old| !old.is_file()) {
        return Err(io::Error::other("this is not a regular file").into());
    }
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // Made as any new file is, so that it gets the usual permissions.
    let temporary = tempfile::Builder::new().prefix(".ibf").make_in(folder, |path| File::create_new(path))?;
    let mut writer = BufWriter::with_capacity(1 << 16, temporary.as_file());
    write(&mut writer)?;
    writer.into_inner().map_err(io::IntoInnerError::into_error)?.sync_all()?;
    if let Some(old) = old {
        temporary.as_file().set_permissions(old.permissions())?;
    }
    Ok(temporary.persist(path).map(drop).map_err(|failure| failure.error)?)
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
