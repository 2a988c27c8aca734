//! `cargo xtask install-c`.

use std::env::consts::DLL_SUFFIX;
use std::fs;
use std::io::{Error, Result};
use std::path::{Path, PathBuf};

use crate::{artifacts, cargo, execute, root};

/// Installs the header, both libraries and the pkg-config file under `prefix`. The libraries are built for release,
/// unless the folder of some that are `built` is given.
pub fn c_library(prefix: &Path, built: Option<PathBuf>) -> Result<()> {
    if cfg!(windows) {
        return Err(Error::other(
            "on Windows, run `cargo build --release -p ibf-capi`, and link ibf_capi from target/release",
        ));
    }
    let built = match built {
        Some(folder) => folder,
        None => {
            execute(cargo().args(["build", "--release", "--package", "ibf-capi"]))?;
            artifacts()?.join("../release")
        }
    };
    let (sources, libraries) = (root().join("crates/capi"), prefix.join("lib"));
    let description =
        fs::read_to_string(sources.join("ibf.pc.in"))?.replace("@VERSION@", env!("CARGO_PKG_VERSION"));
    put(&libraries.join("pkgconfig/ibf.pc"), description.as_bytes())?;
    put(&prefix.join("include/ibf.h"), &fs::read(sources.join("include/ibf.h"))?)?;
    put(&libraries.join("libibf.a"), &fs::read(built.join("libibf_capi.a"))?)?;
    // Programs are linked by the plain name, and then look for the one that `build.rs` has given.
    let numbered = if cfg!(target_os = "macos") { "libibf.0.dylib" } else { "libibf.so.0" };
    put(&libraries.join(numbered), &fs::read(built.join(format!("libibf_capi{DLL_SUFFIX}")))?)?;
    let plain = libraries.join(format!("libibf{DLL_SUFFIX}"));
    _ = fs::remove_file(&plain);
    #[cfg(unix)]
    std::os::unix::fs::symlink(numbered, plain)?;
    println!(
        "Installed. To compile against it: export PKG_CONFIG_PATH={}",
        libraries.join("pkgconfig").display()
    );
    Ok(())
}

/// Replaces the file at `path`, and leaves the old one to programs that are running with it.
fn put(path: &Path, contents: &[u8]) -> Result<()> {
    let fresh = path.with_extension("new");
    let written = path.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| fs::write(&fresh, contents));
    written
        .and_then(|()| fs::rename(&fresh, path))
        .map_err(|error| Error::other(format!("{}: {error}", path.display())))
}
