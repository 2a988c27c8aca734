//! What all methods of ibf share. Each gets from a problem to an operator in the same four steps.
//!
//! | step | by | gives |
//! | --- | --- | --- |
//! | analyse | [`Job::new`] | what is known of the problem before any method sees it |
//! | plan | [`Route::plan`] | a [`Plan`]: the method's choices, as plain data |
//! | bind | [`Plan::bind`] | an operator for the job's kernel and points |
//! | run | [`Operator`](ibf_kernel::Operator) | the sum |
//!
//! [`build`] binds a plan. Unless the method has a bound on its error, it checks the operator against direct sums, and lets the plan [refine](Plan::refine) itself until
//! that passes. All methods take the same [`Options`], and give their [`Estimate`]s in the seconds of one model.
//!
//! To add a method of your own, implement [`Route`] and [`Plan`], and give the route to the builder of `ibf-transform`.
//! The example `own_route` of that crate is a whole program.

mod build;
#[doc(hidden)]
pub mod cost;
mod estimate;
mod job;
mod options;
mod route;
mod weighted;

pub use build::{Checked, Evidence, Failure, build};
pub use estimate::Estimate;
pub use ibf_cpu::Precision;
pub use ibf_kernel as kernel;
pub use job::Job;
pub use options::Options;
pub use route::{Plan, Route, Stop};
#[doc(hidden)]
pub use {
    build::{Lessons, Proof, Scope, build_within, measure_now},
    route::{AcrossRanks, Mending},
    weighted::{Diagonals, Weighted},
};
