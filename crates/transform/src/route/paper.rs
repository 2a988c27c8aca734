//! The paper's scheme, which has an order in place of a tolerance. Nothing is chosen, and nothing is promised.

use ibf::{Ibf, Options};
use ibf_butterfly::{FixedOrder, MatrixFree};
use ibf_kernel::{Check, Error, Problem};
use mibf::Mibf;

use super::{Built, matrix_free, stored};
use crate::settings::Settings;
use crate::{Evidence, Method};

/// The random stream of the seed that the check draws from, as it does for a tolerance.
const CHECK_STREAM: u64 = 2;

pub(crate) fn build(problem: &Problem, order: usize, settings: &Settings) -> Result<Built, Error> {
    let (layout, control) =
        (FixedOrder::new(order).interpolation(settings.interpolation), &settings.options.control);
    let compress = settings.compress.unwrap_or(default_compression(order));
    let options = &Options::layout(layout.clone(), compress).control(control.clone());
    let method = if settings.method == Method::Auto { Method::Ibf } else { settings.method };
    let mut built = if method == Method::Ibf {
        stored::of_ibf(Ibf::build(problem, options)?)
    } else if method == Method::Mibf {
        stored::of_mibf(Mibf::build(problem, &settings.coronas, options)?)
    } else if method == Method::MatrixFree {
        let schedule = layout.schedule(problem)?;
        control.reserve(schedule.estimate().bytes, "lower the order, or give a tolerance instead")?;
        matrix_free::describe(MatrixFree::new(schedule))
    } else {
        return Err(Error::option("order", order, "only a butterfly has one; give a tolerance"));
    };
    if settings.options.check {
        let check = Check::new(problem, 0.0, control.seed_for(CHECK_STREAM))?;
        built.error = Some(check.measure(built.operator.as_ref())?.error);
        built.evidence = Some(Evidence::Measured);
    }
    Ok(Built { method, ..built })
}

/// Each node gives about one digit, so compression stays a little under the error of interpolation.
fn default_compression(order: usize) -> f64 {
    10f64.powf(2.0 - order as f64).clamp(1e-14, 1e-3)
}
