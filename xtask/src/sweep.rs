//! Every tolerance on every kernel, forward and adjoint, against the scalar reference on all rows.

use anyhow::{Result, ensure};
use ibf_transform::{Builder, Direction, Error, Evidence, Formula, Method};
use ibf_workloads::{exact, sweep, values};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// About how many targets and sources each kernel has.
    #[arg(long, default_value_t = 16_384)]
    points: usize,
    /// auto, fourier, delay, matrix-free, ibf, mibf or skeleton. Kernels that are given by their values, or that are
    /// singular where the sides meet, take `skeleton` unless this is `auto`. Those named "exact" always take `auto`.
    #[arg(long, default_value = "matrix-free")]
    method: Method,
    /// The seed of the probes and the checks.
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Takes only the kernels with this in their name.
    #[arg(long, default_value = "")]
    only: String,
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    println!(
        "The error over the tolerance. `floor`: refused as under the rounding floor. `*`: mostly summed directly. \
         `-`: does not fit the method. `b`: over its bound instead, also for inputs at the edge of the band."
    );
    println!(
        "{:22}{}",
        "kernel",
        (2..=12).map(|digits| format!("{:>7}", format!("1e-{digits}"))).collect::<String>()
    );
    let (mut worst, mut idle) = (0f64, Vec::new());
    let from_values = if arguments.method == Method::Auto { Method::Auto } else { Method::Skeleton };
    let with_phases =
        sweep::kernels(arguments.points).into_iter().map(|workload| (workload, arguments.method));
    let by_values = values::kernels(arguments.points).into_iter().map(|workload| (workload, from_values));
    let formula = |phase: Option<&str>, amplitude: Option<&str>| match phase {
        Some(phase) => Formula::new(phase, amplitude, &[]).expect("a formula"),
        None => Formula::by_values(amplitude.unwrap_or("1"), &[], &[]).expect("a formula"),
    };
    let exact =
        exact::kernels(arguments.points, formula).into_iter().map(|workload| (workload, Method::Auto));
    for (workload, method) in with_phases.chain(by_values).chain(exact) {
        if !workload.name.contains(&arguments.only) {
            continue;
        }
        let trials = [Direction::Forward, Direction::Adjoint].map(|direction| workload.trial(direction, 1));
        let mut line = format!("{:22}", workload.name);
        for tolerance in (2..=12).map(|digits| 0.1f64.powi(digits)) {
            let builder = Builder::from(workload.problem.clone()).method(method).seed(arguments.seed);
            let operator = match builder.tolerance(tolerance).build() {
                Err(Error::BelowFloor { .. }) => {
                    line += "  floor";
                    continue;
                }
                Err(Error::Unsupported(_))
                    if [Method::Fourier, Method::Delay, Method::Skeleton].contains(&method) =>
                {
                    line += "      -";
                    continue;
                }
                result => result?,
            };
            let (report, error) =
                (operator.report(), trials[0].error(&operator).max(trials[1].error(&operator)));
            let direct = report.direct_share > 0.5;
            let (mark, ratio) = match report.error.filter(|_| report.evidence == Some(Evidence::Bound)) {
                // The reference rounds its phases too.
                Some(bound) => (
                    "b",
                    error.max(workload.error_at_the_ends(&operator)) / tolerance.min(bound + report.floor),
                ),
                None => (if direct { "*" } else { "" }, error / tolerance),
            };
            line += &format!("{:>7}", format!("{mark}{ratio:.2}"));
            worst = worst.max(ratio);
            // Close to the floor, rounding hides whether interpolation converges.
            if direct && method == Method::MatrixFree && tolerance > 10.0 * operator.report().floor {
                idle.push(format!("{} at {tolerance:.0e}", workload.name));
            }
        }
        println!("{line}");
    }
    ensure!(worst <= 1.0, "an error is {worst:.2} times its tolerance or its bound");
    ensure!(idle.is_empty(), "the butterfly did not run for {}", idle.join(", "));
    println!("The largest error is {worst:.2} of its tolerance or its bound.");
    Ok(())
}
