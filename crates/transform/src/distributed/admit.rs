//! What a build across ranks requires: options that can run there, and the same kernel and options on all.

use ibf_kernel::{Error, Mat, MatRef, Problem, Ranks, Side, c64, norm};

use crate::imaging::Imaging;
use crate::settings::{Goal, Settings};
use crate::{Formula, Method};

/// The kernels of two ranks may differ by this share of the tolerance, or by this many rounding floors between unlike processors.
const KERNELS_WITHIN: f64 = 0.1;
const KERNELS_WITHIN_FLOORS: f64 = 8.0;
/// Their delays and weights may differ by this share.
const DELAYS_WITHIN: f64 = 1e-12;

/// Refuses `settings` that cannot run across ranks, or that differ from those of rank 0.
pub(super) fn require_same_settings(
    ranks: &Ranks<'_>,
    problem: &Problem,
    settings: &Settings,
) -> Result<(), Error> {
    let goal = settings.goal()?;
    ranks.require_same(&facts(problem, settings, goal))?;
    match goal {
        _ if !settings.routes.is_empty() => {
            Err(Error::option("route", &settings.routes[0], "across ranks, only ours run"))
        }
        Goal::Order(order) => Err(Error::option("order", order, "across ranks, give a tolerance instead")),
        _ if settings.method == Method::Mibf => Err(Error::option(
            "method",
            format_args!("{}", settings.method),
            "across ranks, choose ibf, which is smaller",
        )),
        Goal::Tolerance(_) => Ok(()),
    }
}

/// What must be the same on every rank.
fn facts(problem: &Problem, settings: &Settings, goal: Goal) -> [(&'static str, String); 16] {
    let goal = match goal {
        Goal::Tolerance(tolerance) => format!("{tolerance:e}"),
        Goal::Order(order) => format!("an order of {order}"),
    };
    let parts = if problem.has_amplitude() { "a phase and an amplitude" } else { "a phase alone" };
    let check = if settings.options.always_measure {
        "true"
    } else if settings.options.check {
        "the default"
    } else {
        "false"
    };
    let highest = settings.imaging.as_ref().and_then(|imaging| imaging.traces.highest_frequency.as_ref());
    [
        ("call", "a build".into()),
        ("version", env!("CARGO_PKG_VERSION").into()),
        ("number of coordinates of a target", problem.targets().dim().to_string()),
        ("number of coordinates of a source", problem.sources().dim().to_string()),
        ("kernel", if problem.has_phase() { parts } else { "given by its values" }.into()),
        ("byte order", if cfg!(target_endian = "little") { "little-endian" } else { "big-endian" }.into()),
        ("formula", problem.kernel_as().map_or("none".into(), fingerprint)),
        ("tolerance", goal),
        ("method", settings.method.to_string()),
        (
            "number of expected applies",
            if settings.has_applies { settings.applies().to_string() } else { "not given".into() },
        ),
        ("seed", settings.options.control.current_seed().to_string()),
        ("check", check.into()),
        ("option real", settings.options.is_real.to_string()),
        ("sampling of the traces", settings.imaging.as_ref().map_or("none".into(), sampling)),
        ("highest frequency", highest.map_or("none".into(), fingerprint)),
        ("option of single precision", settings.options.single_precision.to_string()),
    ]
}

/// Tells formulas apart, however small the place in which their values differ.
fn fingerprint(formula: &Formula) -> String {
    let mut sum = crc32fast::Hasher::new();
    [formula.phase_text(), formula.amplitude_text().unwrap_or("")]
        .iter()
        .for_each(|text| sum.update(text.as_bytes()));
    // Named things count in any order.
    let named = |name: &str, values: &mut dyn Iterator<Item = &f64>| {
        let mut sum = crc32fast::Hasher::new();
        sum.update(name.as_bytes());
        values.for_each(|value| sum.update(&value.to_le_bytes()));
        sum.finalize()
    };
    let constants = formula.constants().iter().map(|(name, value)| named(name, &mut [value].into_iter()));
    let tables = formula.tables().iter().map(|(name, table)| {
        let kind = f64::from(table.is_linear());
        named(name, &mut table.axes().iter().flatten().chain(table.values()).chain([&kind]))
    });
    let sum = constants.chain(tables).fold(sum.finalize(), u32::wrapping_add);
    format!("one whose text, constants and tables have the checksum {sum:08x}")
}

/// All of it but the starts and the carriers, which belong to a rank's own stations.
fn sampling(Imaging { traces, .. }: &Imaging) -> String {
    let times = crc32fast::hash(bytemuck::cast_slice(&traces.times.values()));
    let kind = if traces.carriers.is_some() {
        "baseband"
    } else if traces.is_analytic {
        "analytic"
    } else {
        "real"
    };
    let band = traces.band.map_or("no band".into(), |[low, high]| format!("the band {low} to {high}"));
    format!("{kind}, with {band} and {} times of the checksum {times:08x}", traces.times.len())
}

fn other_values() -> Error {
    Error::Unsupported(
        "the kernel has other values than on rank 0; give every rank the same kernel and constants, and let it \
         depend on its two points alone"
            .into(),
    )
}

/// Compares this rank's kernel with that of rank 0, on the `common` sample.
pub(super) fn require_same_kernel(
    ranks: &Ranks<'_>,
    common: &Problem,
    tolerance: f64,
    floor: f64,
) -> Result<(), Error> {
    let (x, xi) = (common.targets().coords(), common.sources().coords());
    let own = if common.pairs() == 0.0 { Mat::zeros(0, 0) } else { common.matrix(x, xi) };
    let first: Vec<c64> =
        ranks.broadcast(&own.col_iter().flat_map(|col| col.iter().copied()).collect::<Vec<_>>())?;
    let first = MatRef::from_column_major_slice(&first, own.nrows(), own.ncols());
    let allowed = (KERNELS_WITHIN * tolerance).max(KERNELS_WITHIN_FLOORS * floor);
    if own.is_all_finite() && norm::frobenius((&own - first).as_ref()) <= allowed * norm::frobenius(first) {
        return Ok(());
    }
    common.require_finite(x, xi).and(Err(other_values()))
}

/// The same for a delay and a weight, which may have any unit and need not be finite.
pub(super) fn require_same_delays(ranks: &Ranks<'_>, common: &Problem) -> Result<(), Error> {
    let (x, xi) = (common.targets().coords(), common.sources().coords());
    let [mut delays, mut re, mut im] = [(); 3].map(|()| vec![0.0; x.len() * xi.len()]);
    if !delays.is_empty() {
        common.phases(x, xi, Side::Sources, &mut delays);
        common.amplitudes(x, xi, Side::Sources, &mut re, &mut im);
    }
    for own in [delays, [re, im].concat()] {
        let size =
            own.iter().filter(|value| value.is_finite()).fold(0.0, |size, value| value.abs().max(size));
        let agree = |(own, first): (&f64, f64)| {
            *own == first || (own - first).abs() <= DELAYS_WITHIN * size || own.is_nan() && first.is_nan()
        };
        own.iter().zip(ranks.broadcast(&own)?).all(agree).then_some(()).ok_or_else(other_values)?;
    }
    Ok(())
}
