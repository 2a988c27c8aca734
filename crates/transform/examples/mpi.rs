//! A generalised Radon transform in 2D, across the ranks of MPI:
//!
//! ```sh
//! cargo build --release --example mpi --features mpi
//! mpiexec -n 4 target/release/examples/mpi 512
//! ```

use std::error::Error;

use ibf_transform::builtin::Fio2d;
use ibf_transform::distributed::{Communicator, Mpi, agree, mpi};
use ibf_transform::{Axis, Kernel, Points, Transform, c64, cis};

const TOLERANCE: f64 = 1e-5;

fn main() -> Result<(), Box<dyn Error>> {
    let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Funneled).ok_or("MPI is in use")?;
    let world = Mpi::new(&universe.world());
    let n: usize = agree(&world, std::env::args().nth(1).map_or(Ok(256), |size| size.parse()))?;

    // Each rank takes some rows of both grids. Any other split would do as well.
    let rows = world.rank() * n / world.size()..(world.rank() + 1) * n / world.size();
    let (place, frequency) = (|k: usize| k as f64 / n as f64, |k: usize| k as f64 - (n / 2) as f64);
    let share = |value: &dyn Fn(usize) -> f64| {
        let axes = [rows.clone(), 0..n].map(|steps| Axis::from(steps.map(value).collect::<Vec<_>>()));
        agree(&world, Points::grid(axes))
    };
    let (targets, sources) = (share(&place)?, share(&frequency)?);
    let op = Transform::builder(Fio2d, targets.clone(), sources.clone())
        .tolerance(TOLERANCE)
        .build_across(&world)?;

    // An input that every rank can compute anywhere, so that it can sum a few of its own rows term by term.
    let input = |xi: &[f64]| cis(1e4 * (12.9 * xi[0] + 78.2 * xi[1]).sin());
    let u = op.apply(&(0..sources.len()).map(|index| input(&sources.point(index))).collect::<Vec<_>>())?;
    let exact = |x: &[f64]| -> c64 {
        let all_sources = (0..n * n).map(|index| [frequency(index / n), frequency(index % n)]);
        all_sources.map(|xi| cis(Fio2d.phase(x, &xi)) * input(&xi)).sum()
    };
    let sampled: Vec<usize> = (0..u.len()).step_by(u.len() / 16 + 1).collect();
    let squares: f64 = sampled.iter().map(|&row| (u[row] - exact(&targets.point(row))).norm_sqr()).sum();
    // A sum of n² terms with random phases has the size n.
    let error = (squares / sampled.len().max(1) as f64).sqrt() / n as f64;
    println!("rank {}: {}; on its own rows {error:.1e}", world.rank(), op.report());
    agree(&world, if error <= TOLERANCE { Ok(()) } else { Err("the error is over the tolerance") })?;

    // A mistake on one rank is the same error on all.
    let too_long = vec![c64::ONE; op.ncols() + usize::from(world.rank() == 0)];
    let refusal = op.apply(&too_long).err().ok_or("a wrong length was accepted")?;
    println!("rank {}: as it should be, refused: {refusal}", world.rank());
    Ok(())
}
