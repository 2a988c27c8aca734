//! The paper's scheme, which has an order in place of a tolerance. Nothing is chosen, and nothing is promised.

use ibf::Options;
use ibf_butterfly::{FixedOrder, MatrixFree};
use ibf_kernel::{Check, Control, Error, Problem};

use super::{Built, stored};
use crate::Method;
use crate::settings::Settings;

/// The random stream of the seed that the check draws from, as it does for a tolerance.
const CHECK_STREAM: u64 = 2;

pub(crate) fn build(
    problem: &Problem,
    order: usize,
    settings: &Settings,
    control: &Control,
) -> Result<Built, Error> {
    let layout = FixedOrder::new(order).interpolation(settings.interpolation);
    let mut built = match settings.method {
        Method::Auto | Method::Ibf | Method::Mibf => {
            let options = Options::layout(layout, settings.compress.unwrap_or(default_compression(order)));
            stored::build(settings.method, problem, &settings.coronas, &options.control(control.clone()))?
        }
        Method::MatrixFree => {
            let schedule = layout.schedule(problem)?;
            control.reserve(schedule.estimate().bytes, "lower the order, or give a tolerance instead")?;
            Built::matrix_free(MatrixFree::new(schedule), None)
        }
        _ => return Err(Error::option("order", order, "only a butterfly has one; give a tolerance")),
    };
    if settings.check {
        let check = Check::new(problem, 0.0, control.seed_for(CHECK_STREAM))?;
        built.error = Some(check.measure(built.engine.as_ref())?.error);
    }
    Ok(built)
}

/// Each node gives about one digit, so compression stays a little under the error of interpolation.
fn default_compression(order: usize) -> f64 {
    10f64.powf(2.0 - order as f64).clamp(1e-14, 1e-3)
}
