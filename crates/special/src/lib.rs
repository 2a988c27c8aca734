//! Functions of many values at once, and their expansions for large arguments.
//!
//! This crate is shared by the crates of ibf alone, and its interface may change. Equations are cited from the NIST *Digital Library of
//! Mathematical Functions* (DLMF).

mod bessel;
pub mod elementary;
mod far;
mod gamma;
mod jacobi;

pub use bessel::{Bessel, Kind, hankel_of_complex};
pub use far::{FarFactors, FarTerms};
pub use jacobi::Jacobi;
