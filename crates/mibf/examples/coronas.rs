//! Factors the paper's generalised Radon transform on a 64 × 64 grid, corona by corona.

use ibf_kernel::{builtin::Fio2d, sampled_error};
use mibf::{Axis, Coronas, Error, Mibf, Options, Points, Problem};

fn main() -> Result<(), Error> {
    let targets = Points::grid(vec![Axis::linspace(0.0, 63.0 / 64.0, 64); 2])?;
    let problem = Problem::new(Fio2d, targets, Points::grid(vec![Axis::linspace(-32.0, 31.0, 64); 2])?)?;
    let mibf = Mibf::build(&problem, &Coronas::new(), &Options::order(6, 1e-4))?;
    for term in mibf.factors().terms() {
        println!(
            "{:5} sources in {} factors of {:8} entries",
            term.cols().len(),
            term.product().factors().len(),
            term.product().entries()
        );
    }
    println!("error {:.1e}", sampled_error(&mibf, &problem, 0)?);
    Ok(())
}
