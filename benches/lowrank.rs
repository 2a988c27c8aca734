//! Each way to compress a block, at the sizes of the sweeps in 1D and 2D.

use criterion::Criterion;
use ibf_lowrank::{Compression, Compressor, Mat, Truncation, c64};

fn main() {
    let mut criterion = Criterion::default().sample_size(10).configure_from_args();
    let (place, truncation) = (|k: usize| (k as f64 * 0.618034).fract(), Truncation::relative(1e-6).unwrap());
    for (rows, cols, band) in [(10, 16, 6.0), (81, 120, 200.0)] {
        let block = Mat::from_fn(rows, cols, |i, j| c64::cis(band * place(i) * place(j + 7)));
        for method in [Compression::PivotedQr, Compression::Svd, Compression::Sampled(0)] {
            let mut compressor = Compressor::new(method);
            criterion.bench_function(&format!("{method:?} of {rows} × {cols}"), |b| {
                b.iter(|| compressor.factor(block.as_ref(), truncation).is_ok())
            });
        }
    }
    criterion.final_summary();
}
