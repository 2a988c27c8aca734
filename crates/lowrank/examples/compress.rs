//! Compresses a large smooth kernel matrix while reading a small part of it.

use ibf_lowrank::{Error, Svd, Truncation, c64};

fn main() -> Result<(), Error> {
    let (rows, cols) = (20_000, 10_000);
    let mut reads = 0;
    let entry = |i: usize, j: usize| {
        reads += 1;
        c64::cis(10.0 * (i as f64 / rows as f64) * (j as f64 / cols as f64))
    };
    let svd = Svd::sampled((rows, cols), entry, 16, Truncation::relative(1e-8)?, 0)?;
    println!("rank {} from {:.1}% of the entries", svd.rank(), 100.0 * reads as f64 / (rows * cols) as f64);
    Ok(())
}
