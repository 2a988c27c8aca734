//! Formats that the command does not read: their names, and a line that converts each.

use std::path::Path;

use anyhow::{Result, bail};

/// What to say after a date that stands where a number should.
pub(super) const DATES: &str = "is a date or a time, but a number is needed; convert it, as with pandas: t = pd.to_datetime(df['date']); df['days'] = (t - t.min()) / pd.Timedelta(days=1)";

struct Foreign {
    name: &'static str,
    /// What its files start with.
    magic: &'static [&'static [u8]],
    /// The endings of their names.
    endings: &'static [&'static str],
    advice: &'static str,
}

const HDF5: &str = "convert it in Python with np.save('data.npy', h5py.File(FILE)['NAME'][()])";
pub(super) const WORKBOOK: &str =
    "save the sheet as CSV, or in Python pd.read_excel(FILE).to_csv('data.csv')";

const FORMATS: [Foreign; 17] = [
    Foreign {
        name: "a MATLAB file of version 7.3, which is HDF5",
        magic: &[b"MATLAB 7.3"],
        endings: &[],
        advice: HDF5,
    },
    Foreign {
        name: "a MATLAB .mat file",
        magic: &[b"MATLAB 5.0", b"Octave-1-"],
        endings: &["mat"],
        advice: "convert it in Python with np.save('data.npy', scipy.io.loadmat(FILE)['NAME'])",
    },
    Foreign {
        name: "an HDF5 file",
        magic: &[b"\x89HDF"],
        endings: &["h5", "hdf5", "hdf", "jld2"],
        advice: HDF5,
    },
    Foreign {
        name: "a FITS file",
        magic: &[b"SIMPLE  ="],
        endings: &["fits", "fit", "fts", "uvfits"],
        advice: "convert it in Python with np.save('data.npy', astropy.io.fits.getdata(FILE))",
    },
    Foreign {
        name: "a NetCDF file",
        magic: &[b"CDF\x01", b"CDF\x02", b"CDF\x05"],
        endings: &["nc"],
        advice: "convert it in Python with np.save('data.npy', xarray.open_dataset(FILE)['NAME'])",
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
        advice: "convert it in Python with pd.read_parquet(FILE).to_csv('data.csv')",
    },
    Foreign {
        name: "an Arrow or Feather file",
        magic: &[b"ARROW1\0"],
        endings: &["feather", "arrow"],
        advice: "convert it in Python with pd.read_feather(FILE).to_csv('data.csv')",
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
        advice: "convert and flatten it in Python with np.save('data.npy', np.ravel(PIL.Image.open(FILE).convert('F')))",
    },
    Foreign {
        name: "a WAV or another RIFF file",
        magic: &[b"RIFF"],
        endings: &["wav"],
        advice: "convert it in Python with np.save('data.npy', scipy.io.wavfile.read(FILE)[1])",
    },
    Foreign {
        name: "a VOTable or other XML",
        magic: &[b"<?xml", b"<VOTABLE"],
        endings: &["xml", "vot"],
        advice: "convert it in Python with astropy.table.Table.read(FILE).write('data.csv')",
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
        advice: "convert it in Python with pd.read_json(FILE).to_csv('data.csv')",
    },
    Foreign {
        name: "a Matrix Market file",
        magic: &[b"%%MatrixMarket"],
        endings: &["mtx"],
        advice: "convert it in Python with np.save('data.npy', scipy.io.mmread(FILE))",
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
    let by_content = FORMATS.iter().find(|format| format.magic.iter().any(|magic| bytes.starts_with(magic)));
    match by_content.or_else(|| by_ending(path).filter(|_| is_binary)) {
        Some(format) => bail!("it is {}; {}", format.name, format.advice),
        None => Ok(()),
    }
}

fn by_ending(path: &Path) -> Option<&'static Foreign> {
    let ending = path.extension()?;
    FORMATS.iter().find(|format| format.endings.iter().any(|known| ending.eq_ignore_ascii_case(known)))
}

/// The format that the ending of `path` promises, if it is one that the command does not write.
pub(crate) fn promised_by(path: &Path) -> Option<&'static str> {
    by_ending(path).map(|format| format.name)
}
