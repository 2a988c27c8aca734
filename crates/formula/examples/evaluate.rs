//! Evaluates the phase given as an argument at `x = 0.25`, `xi = 3`, or shows what is wrong with it.

use ibf_formula::Formula;
use ibf_kernel::Kernel;

fn main() {
    let text = std::env::args().nth(1).unwrap_or("x*xi + (2 + sin(2*pi*x))/8 * abs(xi)".into());
    match Formula::new(&text, None, &[]) {
        Ok(formula) if formula.check_dims(1, 1).is_ok() => println!("{}", formula.phase(&[0.25], &[3.0])),
        Ok(_) => println!("this example has one coordinate on each side"),
        Err(error) => println!("{error}"),
    }
}
