//! From files to arrays of numbers. A file is known by what it holds, whatever its name says.

pub(crate) mod foreign;
pub(crate) mod npy;
mod packed;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use ibf_csv::array::{Array, Hints};
use ibf_csv::{Decimal, Table};
use ibf_kernel::Control;

use packed::Archive;

/// What one flag wants of a file.
pub(crate) struct Request<'a> {
    pub(crate) path: &'a Path,
    /// Names, or numbers from 1. If there are none, all columns of numbers are read.
    pub(crate) columns: &'a [String],
    /// Whether one column would be too few.
    pub(crate) several_columns: bool,
}

pub(crate) struct Reader {
    pub(crate) decimal: Option<Decimal>,
    /// Bounds what a pipe or a compressed file may hold.
    pub(crate) memory: Control,
}

impl Reader {
    /// An array for each request. A file that several of them name is opened once: a pipe allows no more,
    /// and a table must have the same rows for all.
    pub(crate) fn read(&self, requests: &[Request<'_>], notes: &mut Vec<String>) -> Result<Vec<Array>> {
        let mut arrays: Vec<Option<Array>> = requests.iter().map(|_| None).collect();
        for (first, request) in requests.iter().enumerate() {
            if arrays[first].is_some() {
                continue;
            }
            let indices =
                (first..requests.len()).filter(|&index| is_same(requests[index].path, request.path));
            let sharing: Vec<&Request<'_>> = indices.clone().map(|index| &requests[index]).collect();
            let name = request.path.display();
            let mut file_notes = Vec::new();
            let read =
                self.read_file(request.path, &sharing, &mut file_notes).with_context(|| name.to_string())?;
            indices.zip(read).for_each(|(index, array)| arrays[index] = Some(array));
            for note in file_notes.into_iter().map(|note| format!("{name}: {note}")) {
                if !notes.contains(&note) {
                    notes.push(note);
                }
            }
        }
        Ok(arrays.into_iter().flatten().collect())
    }

    fn read_file(
        &self,
        path: &Path,
        requests: &[&Request<'_>],
        notes: &mut Vec<String>,
    ) -> Result<Vec<Array>> {
        let mut bytes = self.bytes(path)?;
        // A plain file is as large as the user can see, so only the machine limits it.
        let mut memory = &Control::new();
        if bytes.starts_with(packed::GZIP_MAGIC) {
            bytes = packed::gunzip(&bytes, &self.memory)?;
            memory = &self.memory;
        }
        if packed::ZIP_MAGIC.iter().any(|magic| bytes.starts_with(magic)) {
            let mut archive = Archive::open(&bytes, &self.memory)?;
            if archive.holds_arrays() {
                return requests.iter().map(|request| archive.arrays(request.columns)).collect();
            }
            bytes = archive.only_file()?;
            memory = &self.memory;
        }
        if bytes.starts_with(npy::MAGIC) {
            return requests.iter().map(|request| npy::read(&bytes, request.columns, memory)).collect();
        }
        ensure!(!bytes.starts_with(packed::GZIP_MAGIC), "it is compressed twice; unpack it first");
        foreign::refuse(&bytes, path)?;

        let asked: Vec<String> = requests.iter().flat_map(|request| request.columns).cloned().collect();
        let several_columns = requests.iter().any(|request| request.several_columns)
            || asked.iter().any(|name| *name != asked[0]);
        let text = ibf_csv::decode(bytes)?;
        let table = Table::open(&text, &Hints { asked, several_columns, decimal: self.decimal }, notes)?;
        table.read(&requests.iter().map(|request| request.columns).collect::<Vec<_>>(), notes)
    }

    /// All of a file, a pipe, or the standard input.
    pub(crate) fn bytes(&self, path: &Path) -> Result<Vec<u8>> {
        if is_standard_input(path) {
            return packed::read_within(io::stdin().lock(), &self.memory);
        }
        ensure!(!path.is_dir(), "it is a folder; name a file in it");
        let mut file = File::open(path)?;
        let metadata = file.metadata()?;
        if !metadata.is_file() {
            return packed::read_within(file, &self.memory);
        }
        Control::new().reserve(packed::WORKING_SIZE * metadata.len() as f64, "use a smaller file")?;
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes)?;
        Ok(bytes)
    }
}

pub(crate) fn is_standard_input(path: &Path) -> bool {
    path == "-" || path == "/dev/stdin"
}

fn is_same(first: &Path, second: &Path) -> bool {
    first == second
        || (is_standard_input(first) && is_standard_input(second))
        || first.canonicalize().is_ok_and(|first| second.canonicalize().is_ok_and(|second| first == second))
}
