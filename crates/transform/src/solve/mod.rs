//! Weighted and damped least squares.
//!
//! The *gradient* is `Σ_c conj(map_c) K* W (u_c − K (map_c g)) − λ² g`, which is zero at the solution.
//!
//! | module | job |
//! | --- | --- |
//! | [`options`] | holds what the caller asks, and refuses what makes no sense |
//! | [`system`] | puts the operator, the weights, the maps and the damping together as one matrix |
//! | [`aids`] | decides on a convolution and a preconditioner |
//! | [`run`] | chooses the iteration, and judges when it has converged |
//! | [`lsmr`], [`cg`] | iterate |
//! | [`spectrum`] | estimates the condition number from their coefficients |

mod aids;
mod cg;
mod lsmr;
mod options;
mod run;
mod spectrum;
mod system;

use ibf_kernel::{Array, Direction, Error, PerSide, Ranks, Value, c64, timers};

use crate::Transform;
use crate::oriented::{Adjoint, Oriented};
pub use options::{Iteration, LeastSquares, Preconditioner};
use system::{Data, System};

/// What [`Transform::solve`] found.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Solution {
    /// `g`, one value per source.
    pub values: Vec<c64>,
    /// The iterations done, each with one apply and one adjoint for each map, or one convolution in their place.
    pub iterations: usize,
    /// `‖Kg − u‖₂ / ‖u‖₂`, with any weights and maps.
    pub residual: f64,
    /// Whether the tolerance was met. Only early stopping returns a solution that did not.
    pub converged: bool,
    /// An estimate, from below, of the largest singular value of the weighted and damped matrix over its smallest. The iterations
    /// give it, so it is `None` without any, and it misses what the data barely excite.
    pub condition: Option<f64>,
    /// An estimate of how far the values may still be from the minimum, relative to their norm. It is the last gradient over the
    /// square of that smallest singular value.
    pub uncertainty: Option<f64>,
    /// A sentence for the user, if it converged and yet that uncertainty is far over the tolerance.
    pub warning: Option<String>,
    /// What ran, for people to read.
    pub algorithm: String,
}

impl Transform {
    /// The `g` that minimises `Σ_c ‖√W (K (map_c · g) − u_c)‖² + λ²‖g‖²`. Without weights and maps, that is `‖Kg − u‖² + λ²‖g‖²`.
    /// With maps, `u` holds a vector for each, one after another.
    ///
    /// If there are many such `g`, it is the closest to the start, or the smallest. A preconditioner that was asked for changes what counts as close.
    pub fn solve(&self, u: &[c64], options: &LeastSquares) -> Result<Solution, Error> {
        solve_one(&self.oriented(Direction::Forward), u, options)
    }

    /// The same for the data of one problem or of several, one after another, in any of the types of [`Value`]. The problems share their set-up.
    pub fn solve_array<U: Value>(&self, u: &[U], options: &LeastSquares) -> Result<Vec<Solution>, Error> {
        self.solve_arrays(Direction::Forward, U::array(u), None, options)
    }

    /// The same for either direction, and perhaps for a known number of `problems`.
    #[doc(hidden)]
    pub fn solve_arrays(
        &self,
        direction: Direction,
        data: Array<'_>,
        problems: Option<usize>,
        options: &LeastSquares,
    ) -> Result<Vec<Solution>, Error> {
        let matrix = self.oriented(direction);
        let that_fit =
            || data.len().checked_div(matrix.shape().targets * options.map_count()).unwrap_or(1).max(1);
        solve(&matrix, data, problems.unwrap_or_else(that_fit), options)
    }
}

impl Adjoint<'_> {
    /// [`Transform::solve`] for `K*`. For an [image from traces](crate::DelayAndSum), that is the image which explains the traces best.
    pub fn solve(&self, g: &[c64], options: &LeastSquares) -> Result<Solution, Error> {
        solve_one(&self.0.oriented(Direction::Adjoint), g, options)
    }

    /// [`Transform::solve_array`] for `K*`.
    pub fn solve_array<G: Value>(&self, g: &[G], options: &LeastSquares) -> Result<Vec<Solution>, Error> {
        self.0.solve_arrays(Direction::Adjoint, G::array(g), None, options)
    }
}

/// A matrix whose targets have the data, and whose sources have the unknowns. Both may be spread over ranks.
pub(crate) trait Matrix {
    /// This rank's share.
    fn shape(&self) -> PerSide<usize>;

    /// Overwrites `output` with its product with so many `vectors`.
    fn multiply(
        &self,
        direction: Direction,
        vectors: usize,
        input: &[c64],
        output: &mut [c64],
    ) -> Result<(), Error>;

    fn ranks(&self) -> &Ranks<'_>;

    /// That of the transform, from the unknowns to the data.
    fn direction(&self) -> Direction;

    /// Whether the transform is the real part of its sum.
    fn is_real(&self) -> bool;

    /// Whether the data, as the targets, and the unknowns, as the sources, must be real.
    fn real_sides(&self) -> PerSide<bool> {
        PerSide { targets: self.is_real(), sources: false }.seen_from(self.direction().written())
    }

    /// What `work` gives for the same matrix without single precision, if it may have that and can be built again.
    fn in_double_precision(
        &self,
        work: &dyn Fn(&dyn Matrix) -> Solved,
    ) -> Result<Option<Vec<Solution>>, Error>;

    /// The transform, if it is all in this process.
    fn whole(&self) -> Option<&Oriented<'_>> {
        None
    }
}

pub(crate) type Solved = Result<Vec<Solution>, Error>;

fn solve_one(matrix: &dyn Matrix, data: &[c64], options: &LeastSquares) -> Result<Solution, Error> {
    Ok(solve(matrix, Array::C64(data), 1, options)?.swap_remove(0))
}

/// So many `problems`, whose `data` lie one after another.
pub(crate) fn solve(
    matrix: &dyn Matrix,
    data: Array<'_>,
    problems: usize,
    options: &LeastSquares,
) -> Result<Vec<Solution>, Error> {
    let _timer = timers::start("solve: vectors");
    options.validate(matrix, data, problems)?;
    let (len, mut aids) = (matrix.shape().targets * options.map_count(), None);
    let mut system = System::new(matrix, options)?;
    let solve_one = |problem: usize| {
        let data = Data::new(&system, data.slice(problem * len..(problem + 1) * len))?;
        run::solve(&mut system, data, run::Place { problem, problems }, &mut aids)
    };
    let solutions = (0..problems).map(solve_one).collect();
    // The caller has not chosen single precision, so it must not cost the answer.
    if !system.blames_precision.get() {
        return solutions;
    }
    drop((system, aids));
    let Some(mut solutions) = matrix.in_double_precision(&|matrix| solve(matrix, data, problems, options))?
    else {
        return solutions;
    };
    solutions
        .iter_mut()
        .for_each(|solution| solution.algorithm += ", after a second build in double precision");
    Ok(solutions)
}
