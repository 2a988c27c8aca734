//! `cargo xtask bench`.

pub(crate) mod calibrate;
mod machine;
mod operations;
mod peers;
mod publish;
mod rough;
mod row;
mod scaling;
mod scripts;
mod table;
mod tables;
mod uneven;
mod values;

use std::path::PathBuf;

use anyhow::Result;
use clap::ValueEnum;
use ibf_transform::Method;
use ibf_workloads::uneven::{Sampling, fourier};
use ibf_workloads::{Workload, standard, sweep};

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub(crate) enum Case {
    Nufft1d,
    Nufft2d,
    Nufft3d,
    Fio1d,
    Fio2d,
    Fio3d,
    Radon2d,
    Sar2d,
    Curves,
    Radial2d,
    Radial3d,
    Core2d,
    Core3d,
}

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("timed").args(["case", "peers"]))]
pub(crate) struct Arguments {
    /// Runs one row of this case, in place of the tables.
    #[arg(long)]
    case: Option<Case>,
    /// Points per axis.
    #[arg(long, requires = "case")]
    size: Option<usize>,
    /// auto, direct, fourier, delay, matrix-free, ibf, mibf, skeleton or asymptotic.
    #[arg(long, default_value = "auto", requires = "case")]
    method: Method,
    /// The paper's number of Chebyshev points per axis.
    #[arg(long, requires = "case")]
    order: Option<usize>,
    /// The tolerance of the paper's sweeps.
    #[arg(long, requires = "order")]
    compress: Option<f64>,
    /// The tolerance, in place of an order [default: 1e-6].
    #[arg(long, requires = "case", conflicts_with = "order")]
    tol: Option<f64>,
    /// Also times a batch of this many vectors, and faer's dense product.
    #[arg(long, requires = "case")]
    batch: Option<usize>,
    /// Gives the kernel as a formula, for fio1d, fio2d, fio3d, radon2d and sar2d.
    #[arg(long, requires = "case")]
    formula: bool,
    /// With --case or --peers, prints the time of each stage of the build and of an apply; clearest on one thread.
    #[arg(long, requires = "timed")]
    stages: bool,
    /// Ends with the row as one JSON object.
    #[arg(long, requires = "case")]
    json: bool,
    /// Leaves out the read of 1 GB.
    #[arg(long, hide = true)]
    quick: bool,
    /// The threads [default: all].
    #[arg(long)]
    threads: Option<usize>,
    /// Runs every row of the tables that fits in memory.
    #[arg(long, conflicts_with = "case")]
    full: bool,
    /// Races whole jobs, with their memory, and the matrix-free method against other tools, which it installs
    /// under `target/`. It needs Unix.
    #[arg(long, conflicts_with_all = ["case", "full"])]
    peers: bool,
    /// With --peers, also times the built-in radar kernel on the case in this folder.
    #[arg(long, requires = "peers")]
    radar: Option<PathBuf>,
    /// Draws time against N to this SVG file, and prints where the direct sum is overtaken.
    #[arg(long, conflicts_with_all = ["case", "full", "peers"])]
    plot: Option<PathBuf>,
    /// Times the butterfly on radial points and on a dense core, beside as many even points.
    #[arg(long, conflicts_with_all = ["case", "full", "peers", "plot"])]
    uneven: bool,
    /// Times kernels with a step and with a small patch, beside the direct sum.
    #[arg(long, conflicts_with_all = ["case", "full", "peers", "plot", "uneven"])]
    rough: bool,
    /// Factors Bessel and Green's functions from their values, and counts entries and evaluations.
    #[arg(long, conflicts_with_all = ["case", "full", "peers", "plot", "uneven", "rough"])]
    values: bool,
    /// Times `auto` beside every method that can be named, on the jobs of --peers and the larger cases. It needs Unix.
    #[arg(long, exclusive = true)]
    methods: bool,
    /// Runs one transform on 1 to 8 ranks of MPI, which it installs under `target/`. It needs Linux.
    #[arg(long, exclusive = true)]
    ranks: bool,
    /// Times gradients through PyTorch, which it installs under `target/`.
    #[arg(long, exclusive = true)]
    gradients: bool,
    /// Times the README's commands on a copy of the last commit, with nothing built. It needs Unix and git.
    #[arg(long, exclusive = true)]
    building: bool,
    /// Runs these benchmarks, or all of them, and writes their tables into the README and the manual.
    #[arg(long, exclusive = true, num_args = 0.., value_name = "PART", value_parser = publish::PARTS)]
    publish: Option<Vec<String>>,
}

impl Case {
    fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    fn dim(self) -> u32 {
        match self {
            Self::Nufft1d | Self::Fio1d | Self::Curves => 1,
            Self::Nufft3d | Self::Fio3d | Self::Radial3d | Self::Core3d => 3,
            _ => 2,
        }
    }

    /// The points of a `size`, such as 512².
    fn label(self, size: usize) -> String {
        format!("{size}{}", ["", "²", "³"][self.dim() as usize - 1])
    }

    fn workload(self, size: usize) -> Workload {
        match self {
            Self::Nufft1d | Self::Nufft2d | Self::Nufft3d => standard::nufft(size, self.dim() as usize),
            Self::Fio1d => standard::fio1d(size),
            Self::Fio2d => standard::fio2d(size),
            Self::Fio3d => standard::fio3d(size),
            Self::Radon2d => standard::radon2d(size),
            Self::Sar2d => standard::sar2d(size),
            Self::Curves => sweep::curves(size),
            Self::Radial2d | Self::Radial3d => fourier(Sampling::Radial, size, self.dim() as usize),
            Self::Core2d | Self::Core3d => fourier(Sampling::Core, size, self.dim() as usize),
        }
    }
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    if let Some(parts) = &arguments.publish {
        return publish::run(parts);
    }
    let on = |threads: usize| rayon::ThreadPoolBuilder::new().num_threads(threads).build();
    match (arguments.case, &arguments.plot) {
        (Some(case), _) => on(arguments.threads.unwrap_or(0))?.install(|| row::run(case, arguments)),
        (None, Some(path)) => on(arguments.threads.unwrap_or(1))?.install(|| scaling::run(path)),
        (None, None) if arguments.uneven => on(arguments.threads.unwrap_or(1))?.install(uneven::run),
        (None, None) if arguments.rough => on(arguments.threads.unwrap_or(1))?.install(rough::run),
        (None, None) if arguments.values => on(arguments.threads.unwrap_or(1))?.install(values::run),
        (None, None) if arguments.methods => scripts::run("methods", &["finufft", "ducc0", "numba"]),
        (None, None) if arguments.ranks => scripts::run("ranks", &["mpich", "mpi4py"]),
        (None, None) if arguments.gradients => scripts::run("gradients", &["torch"]),
        (None, None) if arguments.building => scripts::run("building", &[]),
        (None, None) if arguments.peers => {
            on(1)?.install(|| peers::run(arguments.radar.as_deref(), arguments.stages))
        }
        (None, None) => tables::run(arguments.full, arguments.threads),
    }
}
