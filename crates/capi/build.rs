//! Gives the shared library the name under which it is installed. Its number stays while programs keep working.

fn main() {
    match std::env::var("CARGO_CFG_TARGET_OS").as_deref() {
        Ok("windows") => {}
        Ok("macos") => println!("cargo::rustc-cdylib-link-arg=-Wl,-install_name,@rpath/libibf.0.dylib"),
        _ => println!("cargo::rustc-cdylib-link-arg=-Wl,-soname,libibf.so.0"),
    }
}
