//! One factor of 50,000 small blocks, on a vector and on a batch.

use criterion::Criterion;
use ibf_sparse_factor::{Direction, FactorBuilder, Mat, Precision, Product, c64};

fn main() {
    let mut criterion = Criterion::default().sample_size(10).configure_from_args();
    let (block, size) = (Mat::from_fn(10, 20, |i, j| c64::cis((i * j) as f64)), 500_000);
    for precision in [Precision::Double, Precision::Single] {
        let mut builder = FactorBuilder::new(precision);
        (0..size).step_by(10).for_each(|row| builder.push_dense(row, row / 20 * 20, block.as_ref()).unwrap());
        let product = Product::new(vec![builder.finish(size, size).unwrap()]).unwrap();
        for (direction, count) in [(Direction::Forward, 1), (Direction::Adjoint, 1), (Direction::Forward, 16)]
        {
            let (input, mut output) = (Mat::ones(size, count), Mat::zeros(size, count));
            let name = format!("{precision:?}, {direction:?}, {count} vectors");
            criterion.bench_function(&name, |b| {
                b.iter(|| product.multiply(direction, input.as_ref(), output.as_mut()))
            });
        }
    }
    criterion.final_summary();
}
