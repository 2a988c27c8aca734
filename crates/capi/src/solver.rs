//! Least squares.

use std::cell::Cell;
use std::mem::MaybeUninit;

use ibf_transform::{Direction, LeastSquares, c64};

use crate::operator::Operator;
use crate::pointers::{array, create, given};
use crate::status::{Failure, Status, guarded};

thread_local! {
    /// The condition number and the uncertainty of the last solve.
    static ESTIMATES: Cell<Option<[f64; 2]>> = const { Cell::new(None) };
}

/// The options of a solve.
pub struct Solver {
    options: LeastSquares,
}

/// Makes the default options: no damping, a tolerance of 1e-6, and up to 1000 iterations.
#[unsafe(no_mangle)]
pub extern "C" fn ibf_solver_new(solver: Option<&mut MaybeUninit<*mut Solver>>) -> Status {
    guarded(|| create("solver", solver, || Ok(Solver { options: LeastSquares::new() })))
}

/// Frees a solver, which may be null.
#[unsafe(no_mangle)]
pub extern "C" fn ibf_solver_free(solver: Option<Box<Solver>>) {
    drop(solver);
}

/// The factor on |g| in what is minimised, |K g - u|^2 + (damping |g|)^2.
#[unsafe(no_mangle)]
pub extern "C" fn ibf_solver_set_damping(solver: Option<&mut Solver>, damping: f64) -> Status {
    set(solver, |options| options.damping(damping))
}

/// Stops when the gradient of that has fallen to this share of its first value.
#[unsafe(no_mangle)]
pub extern "C" fn ibf_solver_set_tolerance(solver: Option<&mut Solver>, tolerance: f64) -> Status {
    set(solver, |options| options.tolerance(tolerance))
}

/// Gives up after this many iterations.
#[unsafe(no_mangle)]
pub extern "C" fn ibf_solver_set_max_iterations(solver: Option<&mut Solver>, iterations: usize) -> Status {
    set(solver, |options| options.max_iterations(iterations))
}

/// Whether the last iterate is then the result, in place of IBF_ACCURACY.
#[unsafe(no_mangle)]
pub extern "C" fn ibf_solver_set_early_stopping(solver: Option<&mut Solver>, allowed: bool) -> Status {
    set(solver, |options| options.early_stopping(allowed))
}

/// How much the squared misfit at each of `length` targets counts. Each weight is finite, and 0 or more. They are copied.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ibf_solver_set_weights(
    solver: Option<&mut Solver>,
    weights: *const f64,
    length: usize,
) -> Status {
    // SAFETY: the caller's contract.
    try_set(solver, |options| Ok(options.weights(unsafe { array("weights", weights, &[length]) }?)))
}

/// The g to begin with, in place of zeros, with a value for each of `length` sources. It is copied.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ibf_solver_set_start(
    solver: Option<&mut Solver>,
    start: *const c64,
    length: usize,
) -> Status {
    // SAFETY: the caller's contract.
    try_set(solver, |options| Ok(options.start(unsafe { array("start", start, &[length]) }?)))
}

/// Of the last solve that this thread finished: an estimate from below of the `condition` number, and one of the `uncertainty` of g, relative
/// to its norm. Both are NaN if it took no iterations, and either place may be null. An uncertainty far over the tolerance calls for damping.
#[unsafe(no_mangle)]
pub extern "C" fn ibf_solve_condition(
    condition: Option<&mut MaybeUninit<f64>>,
    uncertainty: Option<&mut MaybeUninit<f64>>,
) -> Status {
    guarded(|| {
        let estimates =
            ESTIMATES.get().ok_or_else(|| Failure::invalid("this thread has finished no solve"))?;
        [condition, uncertainty]
            .into_iter()
            .zip(estimates)
            .for_each(|(place, value)| _ = place.map(|place| place.write(value)));
        Ok(())
    })
}

/// Finds the g that fits u best. `solver` may be null for the default options, and so may the places for the
/// `iterations` that were done and for the `residual`, |K g - u| / |u|.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ibf_solve(
    op: Option<&Operator>,
    u: *const c64,
    u_length: usize,
    g: *mut c64,
    g_length: usize,
    solver: Option<&Solver>,
    iterations: Option<&mut MaybeUninit<usize>>,
    residual: Option<&mut MaybeUninit<f64>>,
) -> Status {
    guarded(|| {
        let (op, options) =
            (given("op", op)?, solver.map(|solver| solver.options.clone()).unwrap_or_default());
        // SAFETY: the caller's contract.
        let (u, g) = unsafe { op.arrays(Direction::Adjoint, (u, u_length), (g, g_length), 1) }?;
        let solution = op.run(|transform| transform.solve(u, &options))??;
        ESTIMATES.set(Some(
            [solution.condition, solution.uncertainty].map(|estimate| estimate.unwrap_or(f64::NAN)),
        ));
        g.copy_from_slice(&solution.values);
        iterations.into_iter().for_each(|place| _ = place.write(solution.iterations));
        residual.into_iter().for_each(|place| _ = place.write(solution.residual));
        Ok(())
    })
}

fn set(solver: Option<&mut Solver>, option: impl FnOnce(LeastSquares) -> LeastSquares) -> Status {
    try_set(solver, |options| Ok(option(options)))
}

fn try_set(
    solver: Option<&mut Solver>,
    option: impl FnOnce(LeastSquares) -> Result<LeastSquares, Failure>,
) -> Status {
    guarded(|| {
        let solver = given("solver", solver)?;
        option(solver.options.clone()).map(|options| solver.options = options)
    })
}
