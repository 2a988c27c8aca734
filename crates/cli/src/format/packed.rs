//! Compressed files: gzip, and zip archives such as NumPy's `.npz`.

use std::io::{Cursor, Read};

use anyhow::{Context, Result, anyhow, bail, ensure};
use flate2::bufread::GzDecoder;
use ibf_csv::array::{self, Array};
use ibf_kernel::Control;
use zip::ZipArchive;

use super::{foreign, npy};

pub(super) const GZIP_MAGIC: &[u8] = b"\x1f\x8b";
/// What starts an archive with files in it, and an empty one.
pub(super) const ZIP_MAGIC: [&[u8]; 2] = [b"PK\x03\x04", b"PK\x05\x06"];
/// Reading takes about this many times the size of a file: its bytes, its numbers, and their copy as
/// points or vectors.
pub(super) const WORKING_SIZE: f64 = 3.0;

/// All of a stream whose length is not known, or not trusted, as far as `memory` has room to work on it.
pub(super) fn read_within(reader: impl Read, memory: &Control) -> Result<Vec<u8>> {
    let budget = memory.budget();
    let most = (budget as f64 / WORKING_SIZE) as u64;
    let mut bytes = Vec::new();
    reader.take(most + 1).read_to_end(&mut bytes)?;
    ensure!(
        bytes.len() as u64 <= most,
        "it holds more than {most} bytes, too many to read within the memory budget of {budget} bytes; use a smaller file, or raise --memory-budget"
    );
    Ok(bytes)
}

pub(super) fn gunzip(bytes: &[u8], memory: &Control) -> Result<Vec<u8>> {
    unpack(Members(GzDecoder::new(bytes)), memory)
}

/// The members of a gzip file in turn. Tapes and `dd` pad them with zeros, which gzip itself passes over.
struct Members<'a>(GzDecoder<&'a [u8]>);

impl Read for Members<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        loop {
            let count = self.0.read(buffer)?;
            if count > 0 || buffer.is_empty() {
                return Ok(count);
            }
            let rest = *self.0.get_ref();
            let Some(next) = rest.iter().position(|&byte| byte != 0) else { return Ok(0) };
            self.0 = GzDecoder::new(&rest[next..]);
        }
    }
}

fn unpack(reader: impl Read, memory: &Control) -> Result<Vec<u8>> {
    read_within(reader, memory).map_err(|error| match error.downcast::<std::io::Error>() {
        Ok(cause) => anyhow!("its compressed data are damaged or cut short ({cause}); copy it again"),
        Err(too_large) => too_large,
    })
}

pub(super) struct Archive<'a> {
    zip: ZipArchive<Cursor<&'a [u8]>>,
    /// The files in it, each with its index.
    files: Vec<(usize, String)>,
    memory: &'a Control,
}

impl<'a> Archive<'a> {
    pub(super) fn open(bytes: &'a [u8], memory: &'a Control) -> Result<Self> {
        let mut zip = ZipArchive::new(Cursor::new(bytes)).map_err(|cause| {
            anyhow!("it is a zip archive that is damaged or cut short ({cause}); copy it again")
        })?;
        let mut files = Vec::new();
        for index in 0..zip.len() {
            let name = String::from_utf8_lossy(zip.by_index_raw(index)?.name_raw()).into_owned();
            if ["[Content_Types].xml", "mimetype"].contains(&name.as_str()) {
                bail!("it is a workbook; {}", foreign::WORKBOOK);
            }
            // Folders hold nothing, and macOS adds one of its own with notes on each file.
            if !name.ends_with('/') && !name.starts_with("__MACOSX/") {
                files.push((index, name));
            }
        }
        ensure!(!files.is_empty(), "it is an empty archive");
        Ok(Self { zip, files, memory })
    }

    /// Whether it is a `.npz` file.
    pub(super) fn holds_arrays(&self) -> bool {
        self.files.iter().all(|(_, name)| name.ends_with(".npy"))
    }

    /// The one file of an archive that is no `.npz`, as pandas writes for `.csv.zip`.
    pub(super) fn only_file(&mut self) -> Result<Vec<u8>> {
        let names = || array::listed(self.files.iter().map(|file| file.1.clone()));
        ensure!(self.files.len() == 1, "it is an archive of several files ({}); unpack it first", names());
        self.file(0)
    }

    /// The arrays of a `.npz` file that `columns` name. If it has only one, they may choose within that.
    pub(super) fn arrays(&mut self, columns: &[String]) -> Result<Array> {
        let names: Vec<String> =
            self.files.iter().map(|file| file.1.trim_end_matches(".npy").into()).collect();
        if let [name] = &names[..]
            && !columns.iter().any(|wanted| wanted.trim().eq_ignore_ascii_case(name))
        {
            return npy::read(&self.file(0)?, columns, self.memory)
                .with_context(|| format!("its one array, {name}"));
        }
        ensure!(
            !columns.is_empty(),
            "it holds the arrays {}; choose by name with --target-columns, --source-columns or --input-columns",
            array::listed(names.iter().cloned())
        );
        let mut parts = Vec::new();
        for wanted in columns {
            let index = array::find(&names, wanted, "array")?;
            let part = self.file(index).and_then(|bytes| npy::read(&bytes, &[], self.memory));
            parts.push((names[index].clone(), part.with_context(|| format!("array {}", names[index]))?));
        }
        Array::stack(parts)
    }

    fn file(&mut self, index: usize) -> Result<Vec<u8>> {
        let file =
            self.zip.by_index(self.files[index].0).map_err(|cause| anyhow!("{cause}; unpack it first"))?;
        self.memory.reserve(WORKING_SIZE * file.size() as f64, "use a smaller file")?;
        unpack(file, self.memory)
    }
}
