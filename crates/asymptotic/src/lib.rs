//! Sums of Bessel functions `C(p(x) q(ξ))` and of Jacobi polynomials `Pₙ(x)`, in `O(N log N)` and with next to no set-up.
//!
//! With both sides sorted, such a matrix oscillates in the corner where `p q` is large. There it is a few terms `A(p) exp(i p q) B(q)`,
//! each of which is a NUFFT. In the two strips that are left, one side has far more points than the waves need, so it is interpolated from
//! fewer. That gives two smaller matrices of the same kind, and the smallest are stored. The idea of the corner is that of P. G. Beckman and M. O'Neil,
//! *A nonuniform fast Hankel transform*, 2024. Jacobi polynomials go the same way, by Hahn's expansion in the angle `acos x`.
//!
//! ```
//! use ibf_asymptotic::AsymptoticRoute;
//! use ibf_formula::Formula;
//! use ibf_kernel::{Operator, Points, Problem, c64};
//! use ibf_plan::{Job, Options, Route};
//!
//! let points = Points::line((0..10_000).map(|k| 0.01 * f64::from(k)))?;
//! let (problem, options) = (Problem::new(Formula::by_values("j0(x * xi)", &[], &[])?, points.clone(), points)?, Options::new(1e-9));
//! let job = Job::new(&problem, &options)?;
//! let build = || ibf_plan::build(&job, &mut AsymptoticRoute.plan(&job, f64::INFINITY)?);
//! let op = build().map_err(ibf_kernel::Error::from)?.operator;
//! assert!((op.apply(&[c64::ONE; 10_000])?[0].re - 1e4).abs() < 1e-4);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! | module | job |
//! | --- | --- |
//! | `pieces`, `weights` | read the formula's structure as weights around sorted matrices of one function each |
//! | `function` | gives the values and the expansion of that function |
//! | `layout` | cuts such a matrix into tiles, by their costs |
//! | `panels` | interpolates one side |
//! | `tile` | makes and applies the tiles |
//! | `operator`, `route` | make an operator and a route of all that |

mod function;
mod layout;
mod operator;
mod panels;
mod pieces;
mod route;
mod tile;
mod weights;

pub use operator::Asymptotic;
pub use route::{AsymptoticPlan, AsymptoticRoute};
