//! Results: in the format that their name says, written atomically, and never over an input.

use std::fs::File;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use flate2::Compression;
use flate2::write::GzEncoder;
use ibf_transform::{Mat, c64, follow_links, write_atomically};
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use crate::format::{foreign, npy};
use crate::layout::Layout;

#[derive(Clone, Copy, PartialEq)]
enum Format {
    Npy,
    Npz,
    Table { separator: char },
}

/// Where a result goes, and in what form.
pub(crate) struct Destination<'a> {
    path: &'a Path,
    format: Format,
    gzip: bool,
}

/// A result, with what is needed to shape and name it.
pub(crate) struct Contents<'a> {
    pub(crate) vectors: &'a Mat<c64>,
    pub(crate) layout: &'a Layout,
    /// Whether only the real parts are written.
    pub(crate) is_real: bool,
    /// Whether it has a last axis for the vectors.
    pub(crate) batch: bool,
    /// The name of its array in an archive.
    pub(crate) name: &'a str,
}

pub(crate) fn is_standard_output(path: &Path) -> bool {
    path == "-" || path == "/dev/stdout"
}

/// Refuses outputs that could not be written, or would replace an input or each other.
pub(crate) fn check_paths(outputs: &[&PathBuf], inputs: &[&Option<PathBuf>]) -> Result<()> {
    let inputs: Vec<PathBuf> =
        inputs.iter().filter_map(|input| input.as_ref()?.canonicalize().ok()).collect();
    let mut earlier = Vec::new();
    for output in outputs.iter().filter(|output| !is_standard_output(output)) {
        let name = output.display();
        let names_folder = output.to_string_lossy().ends_with(std::path::is_separator);
        ensure!(
            !names_folder && (output.is_file() || !output.exists()),
            "cannot write {name}: it is not a regular file; name one, or `-` for the standard output"
        );
        let real = follow_links(output).with_context(|| format!("cannot write {name}"))?;
        ensure!(!inputs.contains(&real), "{name} is an input too; choose another name for the output");
        ensure!(!earlier.contains(&real), "{name} is named for both the result and the picture");
        earlier.push(real);
    }
    Ok(())
}

fn ending(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// Refuses a name for an operator that promises something else.
pub(crate) fn check_operator_name(path: &Path) -> Result<()> {
    let is_data = ["npy", "npz", "csv", "tsv", "gz"].contains(&ending(path).as_str());
    ensure!(
        !is_data && foreign::promised_by(path).is_none(),
        "cannot write {}: an operator has a format of its own; end the name in .ibf",
        path.display()
    );
    Ok(())
}

/// Lets `write` fill the standard output.
pub(crate) fn to_standard_output<E: From<io::Error>>(
    write: impl FnOnce(&mut dyn Write) -> Result<(), E>,
) -> Result<(), E> {
    let mut writer = BufWriter::new(io::stdout().lock());
    write(&mut writer)?;
    Ok(writer.flush()?)
}

impl<'a> Destination<'a> {
    pub(crate) fn new(path: &'a Path, notes: &mut Vec<String>) -> Result<Self> {
        let name = path.display();
        let gzip = ending(path) == "gz";
        let inner = if gzip { path.with_extension("") } else { path.to_owned() };
        let format = match ending(&inner).as_str() {
            _ if is_standard_output(path) => Format::Table { separator: ',' },
            "csv" => Format::Table { separator: ',' },
            "tsv" | "txt" => Format::Table { separator: '\t' },
            "npy" => Format::Npy,
            "npz" if gzip => bail!("cannot write {name}: end the name in .npz or in .npy.gz"),
            "npz" => Format::Npz,
            "ibf" => bail!("cannot write {name}: the name is that of an operator, which `ibf build` writes"),
            ending => {
                ensure!(
                    foreign::promised_by(&inner).is_none(),
                    "cannot write {name}: results are not written as .{ending}; end the name in .npy, .npz, .csv or .tsv, or use --plot for a picture"
                );
                notes.push(format!("{name} is in the format of .npy; for a table, end the name in .csv"));
                Format::Npy
            }
        };
        Ok(Self { path, format, gzip })
    }

    pub(crate) fn write(&self, contents: &Contents<'_>) -> Result<()> {
        let written = if is_standard_output(self.path) {
            // A reader such as `head` may stop when it has enough.
            to_standard_output(|writer| self.write_plain(writer, contents))
                .or_else(|error| if error.kind() == ErrorKind::BrokenPipe { Ok(()) } else { Err(error) })
        } else {
            write_atomically(self.path, |writer| self.write_file(writer, contents))
        };
        written.with_context(|| format!("cannot write {}", self.path.display()))
    }

    fn write_file(&self, writer: &mut BufWriter<&File>, contents: &Contents<'_>) -> io::Result<()> {
        if self.format == Format::Npz {
            // As `np.savez` writes it.
            let options =
                SimpleFileOptions::default().compression_method(CompressionMethod::Stored).large_file(true);
            let mut archive = ZipWriter::new(writer);
            archive.start_file(format!("{}.npy", contents.name), options)?;
            self.write_buffered(&mut archive, contents)?;
            archive.finish()?;
        } else if self.gzip {
            let mut encoder = GzEncoder::new(writer, Compression::fast());
            self.write_buffered(&mut encoder, contents)?;
            encoder.finish()?;
        } else {
            self.write_plain(writer, contents)?;
        }
        Ok(())
    }

    fn write_buffered(&self, writer: impl Write, contents: &Contents<'_>) -> io::Result<()> {
        let mut writer = BufWriter::new(writer);
        self.write_plain(&mut writer, contents)?;
        writer.flush()
    }

    fn write_plain(&self, writer: impl Write, contents: &Contents<'_>) -> io::Result<()> {
        let Contents { vectors, layout, batch, is_real, .. } = contents;
        if let Format::Table { separator } = self.format {
            return table(writer, vectors, *is_real, separator);
        }
        let mut shape = layout.shape();
        shape.extend(batch.then_some(vectors.ncols()));
        let values = vectors.row_iter().flat_map(|row| row.iter().copied());
        if *is_real {
            npy::write(writer, &shape, values.map(|value| value.re))
        } else {
            npy::write(writer, &shape, values)
        }
    }
}

/// A header, and a row for each point with the real and imaginary part of each vector.
fn table(mut writer: impl Write, vectors: &Mat<c64>, is_real: bool, separator: char) -> io::Result<()> {
    let count = vectors.ncols();
    let end = |vector: usize| if vector + 1 == count { '\n' } else { separator };
    for vector in 0..count {
        let suffix = if count == 1 { String::new() } else { vector.to_string() };
        let im = if is_real { String::new() } else { format!("{separator}im{suffix}") };
        write!(writer, "re{suffix}{im}{}", end(vector))?;
    }
    for row in vectors.row_iter() {
        for (vector, value) in row.iter().enumerate() {
            match is_real {
                true => write!(writer, "{:e}{}", value.re, end(vector))?,
                false => write!(writer, "{:e}{separator}{:e}{}", value.re, value.im, end(vector))?,
            }
        }
    }
    Ok(())
}
