//! Runs the paper's three stages on its 1D Fourier integral operator, and shows what each does.

use ibf::{Axis, Compression, Control, Error, FixedOrder, Points, Problem, Stages};
use ibf_kernel::{Side, builtin::Fio1d, sampled_error};

fn main() -> Result<(), Error> {
    let n = 4096;
    let targets = Points::grid([Axis::linspace(0.0, 4095.0 / 4096.0, n)])?;
    let problem = Problem::new(Fio1d, targets, Points::grid([Axis::linspace(-2048.0, 2047.0, n)])?)?;
    let show = |name: &str, stage: Stages| {
        let ranks: Vec<_> =
            stage.ranks(Side::Targets).iter().filter_map(|level| level.iter().max().copied()).collect();
        let error = sampled_error(&stage.to_ibf()?, &problem, 0)?;
        println!(
            "{name:>11}: {:4} entries per point, largest ranks {ranks:?}, error {error:.1e}",
            stage.entries() / n
        );
        Ok::<_, Error>(stage)
    };
    let stage =
        show("preliminary", Stages::preliminary(FixedOrder::new(10).schedule(&problem)?, &Control::new())?)?;
    let stage = show("swept out", stage.sweep_out(1e-6, Compression::default())?)?;
    show("swept in", stage.sweep_in(1e-6, Compression::default())?).map(drop)
}
