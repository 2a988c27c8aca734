//! Delay and sum for a kernel whose sources are the frequencies of some stations. Its form is found in samples.

mod design;
mod engine;
mod layout;
mod model;
mod operator;
mod placer;
mod planner;
mod route;
mod sources;
mod traces;

pub use operator::Delay;
pub use planner::{Planner, Structure};
pub use route::{DelayPlan, DelayRoute};
