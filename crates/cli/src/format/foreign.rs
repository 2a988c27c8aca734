//! Formats that the command does not read: their names, and a line that converts each.

use std::path::Path;

use anyhow::{Result, bail};

struct Foreign {
    name: &'static str,
    /// What its files start with.
    magic: &'static [&'static [u8]],
    /// The endings of their names.
    endings: &'static [&'static str],
    advice: &'static str,
}

pub(super) const WORKBOOK: &str =
    "save the sheet as CSV, or in Python pd.read_excel(FILE).to_csv('data.csv')";

const FITS_MAGIC: &[u8] = b"SIMPLE  =";

/// Saved as it is stored, a column would lose its scale, its offset and its null value.
const FITS_TABLE: Foreign = Foreign {
    name: "a FITS table",
    magic: &[],
    endings: &[],
    advice: "convert its columns in Python with import astropy.table, numpy as np; np.savez('data.npz', **{c.name: \
             np.ma.filled(c.data * np.ones(c.shape), np.nan) for c in astropy.table.Table.read(FILE).itercols() \
             if c.dtype.kind in 'iufc'})",
};

const UVFITS: Foreign = Foreign {
    name: "a UVFITS file",
    magic: &[],
    endings: &[],
    advice: "convert it to uu, vv and ww in seconds, and vis with a column for each channel and polarization and 0 where \
             it is flagged, in Python with import astropy.io.fits, numpy as np; d = astropy.io.fits.getdata(FILE); \
             v = d.data.reshape(len(d), -1, d.data.shape[-1]); np.savez('data.npz', **{n[:2].lower(): d.par(n) \
             for n in d.parnames if n[:2] in ('UU', 'VV', 'WW')}, \
             vis=np.where((v[..., 2:] > 0).all(-1), v[..., 0] + 1j * v[..., 1], 0).squeeze())",
};

const SEG_Y: Foreign = Foreign {
    name: "a SEG-Y file",
    magic: &[],
    endings: &["sgy", "segy"],
    advice: "convert it, one trace after another, in Python with import numpy as np, segyio; \
             f = segyio.open(FILE, ignore_geometry=True); np.save('data.npy', f.trace.raw[:].ravel())",
};

const BART: Foreign = Foreign {
    name: "a .cfl file of BART, or its header",
    magic: &[],
    endings: &["cfl"],
    advice: "convert it, with its axes in reverse order, in Python with import numpy as np; base = FILE[:-4]; \
             shape = np.loadtxt(base + '.hdr', int, skiprows=1, max_rows=1, ndmin=1); \
             np.save('data.npy', np.fromfile(base + '.cfl', np.complex64).reshape(shape[::-1]).squeeze())",
};

const FORMATS: [Foreign; 19] = [
    SEG_Y,
    BART,
    Foreign {
        name: "a MATLAB file of version 7.3, which is HDF5",
        magic: &[b"MATLAB 7.3"],
        endings: &[],
        // HDF5 has MATLAB's axes in reverse, and its complex numbers as records.
        advice: "convert the variable NAME, or each field if it is a struct, in Python with import h5py, numpy as np; \
                 a = h5py.File(FILE)['NAME']; f = lambda d: (d['real'] + 1j * d['imag'] if d.dtype.names else d[()]).T.squeeze(); \
                 np.savez('data.npz', **{k: f(d) for k, d in a.items() if isinstance(d, h5py.Dataset)}) \
                 if isinstance(a, h5py.Group) else np.save('data.npy', f(a))",
    },
    Foreign {
        name: "a MATLAB .mat file",
        magic: &[b"MATLAB 5.0", b"Octave-1-"],
        endings: &["mat"],
        advice: "convert the variable NAME, or each field if it is a struct, in Python with import numpy as np, scipy.io; \
                 a = scipy.io.loadmat(FILE, simplify_cells=True)['NAME']; \
                 np.savez('data.npz', **a) if isinstance(a, dict) else np.save('data.npy', a)",
    },
    Foreign {
        name: "an HDF5 file",
        magic: &[b"\x89HDF"],
        endings: &["h5", "hdf5", "hdf", "jld2"],
        advice: "convert the dataset NAME in Python with import h5py, numpy as np; np.save('data.npy', h5py.File(FILE)['NAME'][()])",
    },
    Foreign {
        name: "a FITS file",
        magic: &[FITS_MAGIC],
        endings: &["fits", "fit", "fts", "uvfits"],
        advice: "convert it in Python with import astropy.io.fits, numpy as np; np.save('data.npy', astropy.io.fits.getdata(FILE))",
    },
    Foreign {
        name: "a NetCDF file",
        magic: &[b"CDF\x01", b"CDF\x02", b"CDF\x05"],
        endings: &["nc"],
        advice: "convert the variable NAME in Python with import numpy as np, xarray; np.save('data.npy', xarray.open_dataset(FILE)['NAME'])",
    },
    Foreign {
        name: "a workbook",
        magic: &[b"\xD0\xCF\x11\xE0"],
        endings: &["xls", "xlsx", "ods"],
        advice: WORKBOOK,
    },
    Foreign {
        name: "a Parquet file",
        magic: &[b"PAR1\x15"],
        endings: &["parquet"],
        advice: "convert it in Python with import pandas as pd; pd.read_parquet(FILE).to_csv('data.csv')",
    },
    Foreign {
        name: "an Arrow or Feather file",
        magic: &[b"ARROW1\0"],
        endings: &["feather", "arrow"],
        advice: "convert it in Python with import pandas as pd; pd.read_feather(FILE).to_csv('data.csv')",
    },
    Foreign {
        name: "a Python pickle",
        magic: &[b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"],
        endings: &["pkl", "pickle", "pt"],
        advice: "load it in Python, and convert it with np.save('data.npy', array)",
    },
    Foreign {
        name: "a file of R objects",
        magic: &[b"RDX2\n", b"RDX3\n", b"X\n\0\0\0"],
        endings: &["rds", "rdata", "rda"],
        advice: "load it in R, and convert it with write.csv(x, 'data.csv')",
    },
    Foreign {
        name: "an image",
        magic: &[b"\x89PNG", b"\xFF\xD8\xFF", b"II*\0", b"MM\0*", b"GIF87a", b"GIF89a"],
        endings: &["png", "jpg", "jpeg", "tif", "tiff", "gif", "bmp", "webp", "svg", "pdf", "eps"],
        advice: "convert and flatten it in Python with import numpy as np, PIL.Image; np.save('data.npy', np.ravel(PIL.Image.open(FILE).convert('F')))",
    },
    Foreign {
        name: "a WAV or another RIFF file",
        magic: &[b"RIFF"],
        endings: &["wav"],
        advice: "convert it in Python with import numpy as np, scipy.io.wavfile; np.save('data.npy', scipy.io.wavfile.read(FILE)[1])",
    },
    Foreign {
        name: "a VOTable or other XML",
        magic: &[b"<?xml", b"<VOTABLE"],
        endings: &["xml", "vot"],
        advice: "convert it in Python with import astropy.table; astropy.table.Table.read(FILE).write('data.csv')",
    },
    Foreign {
        name: "a web page",
        magic: &[b"<!DOCTYPE", b"<!doctype", b"<html"],
        endings: &["html"],
        advice: "if a download gave it, fetch the raw file instead",
    },
    Foreign {
        name: "JSON or a printed list",
        magic: &[b"{\"", b"{\n", b"[{", b"[[", b"[\n"],
        endings: &["json"],
        advice: "convert it in Python with import pandas as pd; pd.read_json(FILE).to_csv('data.csv')",
    },
    Foreign {
        name: "a Matrix Market file",
        magic: &[b"%%MatrixMarket"],
        endings: &["mtx"],
        advice: "convert it in Python with import numpy as np, scipy.io, scipy.sparse; np.save('data.npy', scipy.sparse.coo_array(scipy.io.mmread(FILE)).toarray())",
    },
    Foreign {
        name: "compressed with bzip2, xz, zstd or 7-Zip",
        magic: &[b"BZh9", b"\xFD7zXZ", b"\x28\xB5\x2F\xFD", b"7z\xBC\xAF"],
        endings: &["bz2", "xz", "zst", "7z", "tar", "tgz", "zip"],
        advice: "unpack it first, or pipe it in as `-`",
    },
];

/// Refuses `bytes` if they are of a known other format. A file is judged by what it holds; its name counts
/// only if it is binary and starts in no known way.
pub(super) fn refuse(bytes: &[u8], path: &Path) -> Result<()> {
    /// Where the first header of a tar archive says so.
    const TAR_MAGIC: std::ops::Range<usize> = 257..262;
    /// The bytes in which a binary file will have a zero.
    const HEAD: usize = 512;
    let is_binary = bytes.iter().take(HEAD).any(|&byte| byte == 0);
    if is_binary && bytes.get(TAR_MAGIC) == Some(b"ustar") {
        bail!("it is a tar archive; unpack it first");
    }
    if bytes.starts_with(b"\x89IBF") {
        bail!("it is a saved operator; give it as --operator");
    }
    // Octave's text files are tables, but the numbers of several variables would run together.
    if bytes.starts_with(b"# Created by Octave") && memchr::memmem::find_iter(bytes, "# name:").count() > 1 {
        bail!(
            "it is an Octave file with several variables; convert one with dlmwrite('data.csv', x, 'precision', 17)"
        );
    }
    let has_ending = |ending: &str| path.extension().is_some_and(|own| own.eq_ignore_ascii_case(ending));
    let by_content = match bytes {
        // Its numbers have no header, and so may start like anything.
        _ if has_ending("cfl") && path.with_extension("hdr").exists() => Some(&BART),
        _ if has_ending("hdr") && bytes.starts_with(b"# Dimensions") => Some(&BART),
        _ if is_seg_y(bytes, SEG_Y.endings.iter().any(|ending| has_ending(ending))) => Some(&SEG_Y),
        _ => kind_of_fits(bytes).or_else(|| {
            FORMATS.iter().find(|format| format.magic.iter().any(|magic| bytes.starts_with(magic)))
        }),
    };
    let Some(format) = by_content.or_else(|| by_ending(path).filter(|_| is_binary)) else { return Ok(()) };
    // Written as a string of Python, so that the line runs as it is printed.
    let name = path
        .to_str()
        .filter(|_| path.is_file())
        .map(|name| format!("'{}'", name.replace('\\', "\\\\").replace('\'', "\\'")));
    bail!("it is {}; {}", format.name, format.advice.replace("FILE", name.as_deref().unwrap_or("FILE")))
}

/// SEG-Y has 40 lines of 80 characters, which mostly start with a C in ASCII or EBCDIC, and then a binary header.
fn is_seg_y(bytes: &[u8], is_named_so: bool) -> bool {
    let Some(header) = bytes.get(3200..3600) else { return false };
    let is_text =
        [b'C', 0xC3].iter().any(|&letter| bytes.iter().step_by(80).take(40).all(|&byte| byte == letter));
    (is_named_so || is_text) && header.contains(&0) && !bytes.starts_with(b"\xFF\xFE")
}

/// What a FITS file is, if its first data are no image.
fn kind_of_fits(bytes: &[u8]) -> Option<&'static Foreign> {
    if !bytes.starts_with(FITS_MAGIC) {
        return None;
    }
    let (mut kind, mut has_data) = (None, false);
    for card in bytes.chunks_exact(80) {
        let value = card[10..].split(|&byte| byte == b'/').next().unwrap_or_default().trim_ascii();
        match card[..8].trim_ascii() {
            b"NAXIS" => has_data = value != b"0",
            b"GROUPS" if value == b"T" => kind = Some(&UVFITS),
            b"XTENSION" if value.starts_with(b"'BINTABLE") || value.starts_with(b"'TABLE") => {
                kind = Some(&FITS_TABLE)
            }
            // A compressed image is stored as a table.
            b"ZIMAGE" => kind = None,
            b"END" if has_data => break,
            _ => {}
        }
    }
    kind
}

fn by_ending(path: &Path) -> Option<&'static Foreign> {
    let ending = path.extension()?;
    FORMATS.iter().find(|format| format.endings.iter().any(|known| ending.eq_ignore_ascii_case(known)))
}

/// The format that the ending of `path` promises, if it is one that the command does not write.
pub(crate) fn promised_by(path: &Path) -> Option<&'static str> {
    by_ending(path).map(|format| format.name)
}
