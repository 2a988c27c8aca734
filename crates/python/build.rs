//! Lets plain cargo link the extension on macOS, as maturin would.

fn main() {
    // Python's own symbols are only there once the interpreter loads the extension.
    if std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|system| system == "macos") {
        println!("cargo::rustc-cdylib-link-arg=-Wl,-undefined,dynamic_lookup");
    }
    println!("cargo::rerun-if-changed=build.rs");
}
