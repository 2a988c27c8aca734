//! Writing a file so that a failure leaves the old one whole. Shared with the command line; not part of
//! the stable interface.

use std::fs::{self, File};
use std::io::{self, BufWriter, ErrorKind};
use std::path::{Path, PathBuf};

/// As many links as Linux follows before it takes them for a loop.
const MAX_LINKS: usize = 40;
const BUFFER_BYTES: usize = 1 << 16;
/// How the name of a file that is being written starts and ends.
const PREFIX: &str = ".ibf-";
const SUFFIX: &str = ".unfinished";

/// Lets `write` fill a new file beside `path`, and renames it over `path` once it is on the disk. A link
/// is followed, not replaced.
#[doc(hidden)]
pub fn write_atomically<E: From<io::Error>>(
    path: &Path,
    write: impl FnOnce(&mut BufWriter<&File>) -> Result<(), E>,
) -> Result<(), E> {
    let old = fs::metadata(path).ok();
    if old.as_ref().is_some_and(|old| !old.is_file()) {
        return Err(not_a_file().into());
    }
    let path = follow_links(path)?;
    remove_leftovers(folder(&path));
    let temporary =
        tempfile::Builder::new().prefix(PREFIX).suffix(SUFFIX).make_in(folder(&path), create_locked)?;
    let mut writer = BufWriter::with_capacity(BUFFER_BYTES, temporary.as_file());
    write(&mut writer)?;
    writer.into_inner().map_err(io::IntoInnerError::into_error)?.sync_all()?;
    if let Some(old) = old {
        temporary.as_file().set_permissions(old.permissions())?;
    }
    Ok(temporary.persist(path).map(drop).map_err(|failure| failure.error)?)
}

/// A new file with the usual permissions, and a lock that lasts as long as this process has it open.
fn create_locked(path: &Path) -> io::Result<File> {
    let file = File::create_new(path)?;
    // Where there are no locks, nothing is taken for a leftover either.
    _ = file.lock();
    // Another writer may have removed it before it was locked. This error makes the caller try another name.
    if path.exists() { Ok(file) } else { Err(ErrorKind::AlreadyExists.into()) }
}

/// Removes the files in `folder` whose writers were killed, as far as that is allowed.
fn remove_leftovers(folder: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let is_ours =
            entry.file_name().to_str().is_some_and(|name| name.starts_with(PREFIX) && name.ends_with(SUFFIX));
        if is_ours
            && entry.file_type().is_ok_and(|kind| kind.is_file())
            && let Ok(file) = File::options().write(true).open(entry.path())
            && file.try_lock().is_ok()
        {
            _ = fs::remove_file(entry.path());
        }
    }
}

/// The absolute name of the file that a write to `path` reaches. That file need not exist; its folder must.
#[doc(hidden)]
pub fn follow_links(path: &Path) -> io::Result<PathBuf> {
    let mut path = path.to_owned();
    for followed in 0..MAX_LINKS {
        if let Ok(target) = fs::read_link(&path) {
            path = folder(&path).join(target);
            continue;
        }
        let name = path.file_name().filter(|_| !path.to_string_lossy().ends_with(std::path::is_separator));
        let name = name.ok_or_else(not_a_file)?;
        if folder(&path).is_dir() {
            return Ok(folder(&path).canonicalize()?.join(name));
        }
        let cause = match followed {
            0 => "its folder does not exist".into(),
            _ => format!("it is a link to {}, whose folder does not exist", path.display()),
        };
        return Err(io::Error::new(ErrorKind::NotFound, cause));
    }
    Err(io::Error::other("it is a link that leads round in a circle"))
}

fn folder(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn not_a_file() -> io::Error {
    io::Error::other("this is not a regular file")
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn a_write_removes_what_a_killed_one_left_and_spares_one_that_runs() {
        let folder = tempfile::tempdir().unwrap();
        let path = |name: &str| folder.path().join(name);
        for name in [".ibf-killed.unfinished", ".ibfconfig"] {
            fs::write(path(name), "").unwrap();
        }
        let inner = || write_atomically(&path("inner"), |writer| writer.write_all(b"2"));
        write_atomically(&path("outer"), |writer| inner().and_then(|()| writer.write_all(b"1"))).unwrap();
        let mut names: Vec<_> =
            fs::read_dir(folder.path()).unwrap().map(|entry| entry.unwrap().file_name()).collect();
        names.sort();
        assert_eq!(names, [".ibfconfig", "inner", "outer"]);
    }
}
