//! The Walsh–Hadamard transform of 16 values, as a product of four sparse factors.

use ibf_sparse_factor::{Direction, Error, FactorBuilder, Mat, Precision, Product, c64};

fn main() -> Result<(), Error> {
    let size = 16;
    let mut builder = FactorBuilder::new(Precision::Double);
    for pair in 0..size / 2 {
        builder.push_dense(pair, 2 * pair, Mat::ones(1, 2).as_ref())?;
        builder.push_dense(
            size / 2 + pair,
            2 * pair,
            Mat::from_fn(1, 2, |_, j| [c64::ONE, -c64::ONE][j]).as_ref(),
        )?;
    }
    let product = Product::new(vec![builder.finish(size, size)?; 4])?;
    let mut output = Mat::zeros(size, 1);
    product.multiply(Direction::Forward, Mat::ones(size, 1).as_ref(), output.as_mut())?;
    println!(
        "{} entries give {:?}",
        product.entries(),
        output.col(0).iter().map(|u| u.re).collect::<Vec<_>>()
    );
    Ok(())
}
