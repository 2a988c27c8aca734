use std::path::{Path, PathBuf};

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand, ValueEnum};
use ibf_csv::Decimal;
use ibf_kernel::Control;
use ibf_transform::Method;

/// Fast oscillatory transforms: u(x) = Σ a(x,ξ) exp(2πi Φ(x,ξ)) g(ξ), for any smooth phase.
#[derive(Parser)]
#[command(name = "ibf", version, after_help = "Start with `ibf demo`.")]
pub(crate) struct Arguments {
    #[command(subcommand)]
    pub(crate) command: Command,
    /// The number of threads [default: all]
    #[arg(long, global = true, value_parser = clap::value_parser!(u16).range(1..=1024), help_heading = "General")]
    pub(crate) threads: Option<u16>,
    /// Prints the summary as one JSON object
    #[arg(long, global = true, help_heading = "General")]
    pub(crate) json: bool,
    /// Also prints what each method estimated, or why it declined
    #[arg(long, global = true, help_heading = "General")]
    pub(crate) explain: bool,
    /// Also prints the time of each stage of the work; clearest on one thread
    #[arg(long, global = true, help_heading = "General")]
    pub(crate) stages: bool,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Applies a transform, or its adjoint, to one vector or a batch
    #[command(
        after_help = "Example:\n  ibf apply --phase '-x*xi' --targets grid:0:24:10001 --sources t.npy --input g.npy --output u.npy"
    )]
    Apply(Apply),
    /// Builds an operator and saves it
    Build(Build),
    /// Finds the g whose transform is closest to the input
    Solve(Solve),
    /// Describes a saved operator
    Info {
        /// What `ibf build` wrote
        file: PathBuf,
    },
    /// Simulates radar echoes and forms their image
    Demo {
        /// Where the picture goes
        #[arg(long, value_name = "PNG", value_parser = png, default_value = "ibf-demo.png")]
        plot: PathBuf,
    },
}

impl Command {
    /// What `--output` names.
    pub(crate) fn output(&self) -> Option<&Path> {
        match self {
            Self::Apply(Apply { job, .. }) | Self::Solve(Solve { job, .. }) => job.output.as_deref(),
            Self::Build(build) => Some(&build.output),
            Self::Info { .. } | Self::Demo { .. } => None,
        }
    }
}

#[derive(Args)]
pub(crate) struct Apply {
    /// Applies the conjugate transpose: from the targets to the sources
    #[arg(long)]
    pub(crate) adjoint: bool,
    #[command(flatten)]
    pub(crate) job: Job,
}

#[derive(Args)]
pub(crate) struct Build {
    /// Where the operator goes; - is the standard output
    #[arg(long, value_name = "FILE")]
    pub(crate) output: PathBuf,
    #[command(flatten)]
    pub(crate) description: Description,
    #[command(flatten)]
    pub(crate) tables: Tables,
}

#[derive(Args)]
pub(crate) struct Solve {
    /// λ in ‖Kg − u‖² + λ²‖g‖²
    #[arg(long, default_value_t = 0.0, allow_negative_numbers = true)]
    pub(crate) damping: f64,
    /// Stops when the gradient has fallen to this share
    #[arg(long, value_name = "TOL", default_value = "1e-6", allow_negative_numbers = true)]
    pub(crate) solve_tol: f64,
    /// The most iterations
    #[arg(long, value_name = "N", default_value_t = 1000)]
    pub(crate) max_iterations: usize,
    /// Keeps the last iterate when the iterations run out, instead of failing
    #[arg(long)]
    pub(crate) early_stopping: bool,
    /// How much each target counts, such as 1/σ²: a file like the input, with one real value for each
    #[arg(long, value_name = "FILE")]
    pub(crate) weights: Option<PathBuf>,
    /// The column or array of the weights, by name or by number from 1
    #[arg(long, value_name = "A", requires = "weights")]
    pub(crate) weights_column: Option<String>,
    /// The g to begin with: a file like the result, such as that of an earlier solve
    #[arg(long, value_name = "FILE")]
    pub(crate) start: Option<PathBuf>,
    /// The columns or arrays of the start, by name or by number from 1
    #[arg(long, value_name = "A,B", value_delimiter = ',', requires = "start")]
    pub(crate) start_columns: Vec<String>,
    #[command(flatten)]
    pub(crate) job: Job,
}

/// An operator, its input, and where the result goes.
#[derive(Args)]
pub(crate) struct Job {
    /// The values: a .npy or .npz file, or a table; - is the standard input
    #[arg(long, value_name = "FILE", help_heading = "Input and output")]
    pub(crate) input: PathBuf,
    /// The columns or arrays of the input, by name or by number from 1
    #[arg(long, value_name = "A,B,…", value_delimiter = ',', help_heading = "Input and output")]
    pub(crate) input_columns: Vec<String>,
    /// What several columns of the input mean
    #[arg(long, value_name = "FORM", help_heading = "Input and output")]
    pub(crate) input_form: Option<Form>,
    /// Subtracts its mean from each input vector
    #[arg(long, help_heading = "Input and output")]
    pub(crate) subtract_mean: bool,
    /// The result: .npy, .npz, or a table (.csv, .tsv, .txt); - prints a table
    #[arg(long, value_name = "FILE", required_unless_present = "plot", help_heading = "Input and output")]
    pub(crate) output: Option<PathBuf>,
    /// Draws the magnitude of the result, or of its first vector
    #[arg(long, value_name = "PNG", value_parser = png, help_heading = "Input and output")]
    pub(crate) plot: Option<PathBuf>,
    /// Draws in decibels, down to this many below the peak
    #[arg(long, value_name = "RANGE", requires = "plot", value_parser = clap::value_parser!(u16).range(1..=400), help_heading = "Input and output")]
    pub(crate) db: Option<u16>,
    /// What `ibf build` wrote, in place of a description
    #[arg(long, value_name = "FILE", conflicts_with = "Description", help_heading = "The transform")]
    pub(crate) operator: Option<PathBuf>,
    #[command(flatten)]
    pub(crate) description: Description,
    #[command(flatten)]
    pub(crate) tables: Tables,
}

#[derive(Args)]
#[command(next_help_heading = "The transform")]
pub(crate) struct Description {
    /// Φ in turns, of x0, x1, … and xi0, xi1, … (x and xi in one dimension)
    #[arg(long, value_name = "FORMULA", allow_hyphen_values = true)]
    pub(crate) phase: Option<String>,
    /// The amplitude, which may use i [default: 1]
    #[arg(long, value_name = "FORMULA", allow_hyphen_values = true)]
    pub(crate) amplitude: Option<String>,
    /// In place of both, a whole kernel that has no single phase, such as j0(x*xi)
    #[arg(long, value_name = "FORMULA", allow_hyphen_values = true, conflicts_with_all = ["phase", "amplitude"])]
    pub(crate) kernel: Option<String>,
    /// Defines a constant for the formulas; can be repeated
    #[arg(long, value_name = "NAME=VALUE", value_parser = constant)]
    pub(crate) constant: Vec<(String, ibf_transform::c64)>,
    /// Defines a function for the formulas: the cubic spline through an .npz file of values, axis0, axis1, …
    #[arg(long, value_name = "NAME=FILE", value_parser = named_file)]
    pub(crate) table: Vec<(String, PathBuf)>,
    /// The same with straight lines between the nodes
    #[arg(long, value_name = "NAME=FILE", value_parser = named_file)]
    pub(crate) linear_table: Vec<(String, PathBuf)>,
    /// The points x: a .npy or .npz file, a table, or grid:FIRST:LAST:COUNT[,…]
    #[arg(long, value_name = "POINTS")]
    pub(crate) targets: Option<PathBuf>,
    /// The columns or arrays of the targets, by name or by number from 1
    #[arg(long, value_name = "A,B,…", value_delimiter = ',')]
    pub(crate) target_columns: Vec<String>,
    /// The points ξ, as for --targets
    #[arg(long, value_name = "POINTS")]
    pub(crate) sources: Option<PathBuf>,
    /// The columns or arrays of the sources, by name or by number from 1
    #[arg(long, value_name = "A,B,…", value_delimiter = ',')]
    pub(crate) source_columns: Vec<String>,
    /// Combines each target with each of these points, whose coordinates follow its own; can be repeated
    #[arg(long, value_name = "POINTS")]
    pub(crate) target_factor: Vec<PathBuf>,
    /// The same for the sources, as for baselines times channels
    #[arg(long, value_name = "POINTS")]
    pub(crate) source_factor: Vec<PathBuf>,
    /// Takes the real part of the sum; its adjoint then takes real values
    #[arg(long)]
    pub(crate) real: bool,
    /// The relative error allowed [default: 1e-6]
    #[arg(long, allow_hyphen_values = true)]
    pub(crate) tol: Option<f64>,
    #[arg(long, help = format!("One of {} [default: auto]", Method::NAMES))]
    pub(crate) method: Option<Method>,
    /// How often the operator will be applied, which `auto` weighs
    #[arg(long, value_name = "N")]
    pub(crate) expected_applies: Option<u64>,
    /// Refuses builds that need more, such as 500MB or 8GB [default: 80% of what is available]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    pub(crate) memory_budget: Option<u64>,
    /// Keeps to double precision, even where the tolerance has room for single
    #[arg(long)]
    pub(crate) no_single_precision: bool,
    /// Measures the error against direct sums, even where the formula gives a bound on it
    #[arg(long)]
    pub(crate) check: bool,
    /// Seeds the probes and the check [default: 0]
    #[arg(long)]
    pub(crate) seed: Option<u64>,
}

impl Description {
    /// The files that it may read.
    pub(crate) fn files(&self) -> Vec<Option<PathBuf>> {
        let tables = self.table.iter().chain(&self.linear_table).map(|(_, path)| Some(path.clone()));
        let factors = self.target_factor.iter().chain(&self.source_factor).cloned().map(Some);
        [self.targets.clone(), self.sources.clone()].into_iter().chain(factors).chain(tables).collect()
    }

    /// What holds allocations to the memory budget.
    pub(crate) fn memory(&self) -> Control {
        self.memory_budget.map_or_else(Control::new, |bytes| Control::new().memory_budget(bytes))
    }
}

#[derive(Args, Clone, Copy)]
pub(crate) struct Tables {
    /// Leaves out the rows with a gap, a NaN or a limit such as <11.2, from points and values alike
    #[arg(long, help_heading = "General")]
    pub(crate) skip_missing: bool,
    /// The decimal mark of tables, where they leave it in doubt
    #[arg(long, value_parser = decimal_mark(), value_name = "MARK", help_heading = "General")]
    pub(crate) decimal: Option<Decimal>,
}

fn decimal_mark() -> impl TypedValueParser<Value = Decimal> {
    PossibleValuesParser::new(["point", "comma"])
        .map(|name| if name == "point" { Decimal::Point } else { Decimal::Comma })
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub(crate) enum Form {
    /// Each column is a vector
    Batch,
    /// Real and imaginary parts, in turn
    ReIm,
    /// Amplitudes and phases in degrees, in turn
    AmpDeg,
    /// Amplitudes and phases in radians, in turn
    AmpRad,
}

fn constant(text: &str) -> Result<(String, ibf_transform::c64), &'static str> {
    let parsed = text.split_once('=').and_then(|(name, value)| {
        Some((
            name.trim().to_owned(),
            value.trim().parse::<f64>().map(Into::into).or_else(|_| value.trim().parse()).ok()?,
        ))
    });
    parsed.ok_or("write a name and a number, such as c=3e8 or k=20+0.5i")
}

fn named_file(text: &str) -> Result<(String, PathBuf), &'static str> {
    let (name, path) = text.split_once('=').ok_or("write a name and a file, such as T=times.npz")?;
    Ok((name.trim().to_owned(), path.into()))
}

fn png(text: &str) -> Result<PathBuf, &'static str> {
    let path = PathBuf::from(text);
    let is_png = path.extension().is_none_or(|ending| ending.eq_ignore_ascii_case("png"));
    let is_stream = text == "-" || text == "/dev/stdout";
    if is_png && !is_stream { Ok(path) } else { Err("pictures are PNG files; end the name in .png") }
}

fn size(text: &str) -> Result<u64, &'static str> {
    let text = text.trim().to_uppercase();
    let number = text.strip_suffix('B').unwrap_or(&text);
    let (number, base) = number.strip_suffix('I').map_or((number, 1000f64), |number| (number, 1024.0));
    let scaled = (1..)
        .zip("KMGT".chars())
        .find_map(|(power, prefix)| Some((number.strip_suffix(prefix)?, base.powi(power))));
    let (number, unit) = scaled.unwrap_or((number, 1.0));
    number
        .trim()
        .parse::<f64>()
        .ok()
        .filter(|number| *number > 0.0)
        .map(|number| (number * unit) as u64)
        .ok_or("write a size, such as 500MB or 8GB")
}
