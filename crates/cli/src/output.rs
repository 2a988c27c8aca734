//! Results on the disk: atomically, and never over an input.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use ibf_transform::{Mat, c64, write_atomically};

use crate::input::Layout;
use crate::npy;

/// Refuses outputs that could not be written, or would replace an input or each other.
pub(crate) fn check_paths(outputs: &[&PathBuf], inputs: &[&Option<PathBuf>]) -> Result<()> {
    let inputs: Vec<PathBuf> =
        inputs.iter().filter_map(|input| input.as_ref()?.canonicalize().ok()).collect();
    let mut earlier = Vec::new();
    for output in outputs {
        let (name, folder) = (
            output.display(),
            output.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new(".")),
        );
        let folder = folder
            .canonicalize()
            .ok()
            .filter(|folder| folder.is_dir())
            .with_context(|| format!("cannot write {name}: its folder does not exist"))?;
        ensure!(output.is_file() || !output.exists(), "cannot write {name}: it is not a regular file");
        let real =
            output.canonicalize().unwrap_or_else(|_| folder.join(output.file_name().unwrap_or_default()));
        ensure!(!inputs.contains(&real), "{name} is an input too; choose another name for the output");
        ensure!(!earlier.contains(&real), "{name} is named for both the result and the picture");
        earlier.push(real);
    }
    Ok(())
}

/// Writes `result` in the shape of `layout`, with a last axis for the vectors of a `batch`.
pub(crate) fn write(path: &Path, result: &Mat<c64>, layout: &Layout, batch: bool) -> Result<()> {
    let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
    write_atomically(path, |writer| match extension.to_str() {
        Some("csv") => table(writer, result, ","),
        Some("tsv" | "txt") => table(writer, result, "\t"),
        _ => {
            let shape: Vec<usize> =
                layout.shape().into_iter().chain(batch.then_some(result.ncols())).collect();
            npy::write(writer, &shape, result.row_iter().flat_map(|row| row.iter().copied()))
        }
    })
    .with_context(|| format!("cannot write {}", path.display()))
}

fn table(writer: &mut impl Write, result: &Mat<c64>, separator: &str) -> io::Result<()> {
    let suffix = |vector: usize| if result.ncols() == 1 { String::new() } else { vector.to_string() };
    let names: Vec<String> =
        (0..result.ncols()).map(|vector| format!("re{0}{separator}im{0}", suffix(vector))).collect();
    writeln!(writer, "{}", names.join(separator))?;
    result.row_iter().try_for_each(|row| {
        let fields: Vec<String> =
            row.iter().map(|value| format!("{:e}{separator}{:e}", value.re, value.im)).collect();
        writeln!(writer, "{}", fields.join(separator))
    })
}
