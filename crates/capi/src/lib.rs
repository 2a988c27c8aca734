//! The C interface. `include/ibf.h` is made from these sources, and `docs/c.md` is its manual.
//!
//! The caller's part of each safety argument is the same: a pointer that is not null is valid for the lengths
//! given with it, and an object is not used while it is changed or freed. Pointers to one value arrive as
//! `Option<&T>` or `Option<Box<T>>`, which Rust guarantees to be passed as C passes them. The others are read in
//! [`pointers`].

// Exporting a function counts as unsafe code, and the contract of all of them stands above.
#![allow(unsafe_code, unreachable_pub, clippy::missing_safety_doc)]

mod arrays;
mod builder;
mod callback;
mod operator;
mod pointers;
mod pool;
mod solver;
mod status;

#[cfg(test)]
mod tests {
    use std::path::Path;

    #[test]
    fn the_header_is_current() {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR"));
        let config = cbindgen::Config::from_file(folder.join("cbindgen.toml")).unwrap();
        let mut made = Vec::new();
        cbindgen::Builder::new()
            .with_config(config)
            .with_src(folder.join("src/lib.rs"))
            .generate()
            .unwrap()
            .write(&mut made);
        let path = folder.join("include/ibf.h");
        if std::env::var_os("UPDATE_HEADER").is_some() {
            std::fs::write(&path, &made).unwrap();
        }
        let kept = std::fs::read_to_string(path).unwrap();
        assert!(
            kept.lines().eq(String::from_utf8(made).unwrap().lines()),
            "run `UPDATE_HEADER=1 cargo test -p ibf-capi`"
        );
    }
}
