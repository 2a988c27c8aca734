//! Plans a two-dimensional Fourier integral operator, and prints the schedule.

use ibf_butterfly::Planner;
use ibf_kernel::{Axis, Error, Points, Problem, builtin::Fio2d};

fn main() -> Result<(), Error> {
    let targets = Points::grid(vec![Axis::linspace(0.0, 1.0, 256); 2])?;
    let sources = Points::grid(vec![Axis::linspace(-128.0, 127.0, 256); 2])?;
    let (operator, accuracy) = Planner::new(1e-5).matrix_free(&Problem::new(Fio2d, targets, sources)?)?;
    println!("{}", operator.schedule());
    accuracy.inspect(|accuracy| println!("measured error {:.1e}", accuracy.error));
    Ok(())
}
