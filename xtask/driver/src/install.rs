//! `cargo xtask install-c`.

use std::env::consts::DLL_SUFFIX;
use std::fs;
use std::io::{Error, Result};
use std::path::{Path, PathBuf};

use crate::{artifacts, cargo, execute, root};

/// Installs the header, both libraries, the pkg-config file and the licences under `prefix`. The libraries are those
/// of a build for release, unless the folder of others that are `built` is given.
pub fn c_library(prefix: &Path, built: Option<PathBuf>) -> Result<()> {
    if cfg!(windows) {
        return Err(Error::other(
            "on Windows, run `cargo build --release -p ibf-capi`, and link ibf_capi from target/release",
        ));
    }
    let system_libraries = build()?;
    let built = built.unwrap_or(artifacts()?.join("../release"));
    let (sources, libraries) = (root().join("crates/capi"), prefix.join("lib"));
    let description = fs::read_to_string(sources.join("ibf.pc.in"))?
        .replace("@VERSION@", env!("CARGO_PKG_VERSION"))
        .replace("@SYSTEM_LIBRARIES@", &system_libraries);
    for licence in ["LICENSE-MIT", "LICENSE-APACHE", "docs/third-party-notices.txt"] {
        let name = licence.trim_start_matches("docs/");
        put(&prefix.join("share/doc/ibf").join(name), &fs::read(root().join(licence))?)?;
    }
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

/// Builds for release, and returns the linker's flags for what the static library needs of the system.
fn build() -> Result<String> {
    let command = || {
        let mut cargo = cargo();
        cargo.args(["rustc", "--release", "--package", "ibf-capi", "--color=never"]);
        cargo.args(["--", "--print=native-static-libs"]).current_dir(root());
        cargo
    };
    execute(&mut command())?;
    // With nothing left to compile, cargo repeats the compiler's notes.
    let notes = String::from_utf8_lossy(&command().output()?.stderr).into_owned();
    let flags = notes.lines().find_map(|line| line.strip_prefix("note: native-static-libs: "));
    flags.map(str::to_owned).ok_or_else(|| Error::other(format!("rustc names no system libraries: {notes}")))
}

/// Replaces the file at `path`, and leaves the old one to programs that are running with it.
fn put(path: &Path, contents: &[u8]) -> Result<()> {
    let fresh = path.with_extension("new");
    let written = path.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| fs::write(&fresh, contents));
    written
        .and_then(|()| fs::rename(&fresh, path))
        .map_err(|error| Error::other(format!("{}: {error}", path.display())))
}
