//! Least squares, and faer's operator traits.

use std::ops::ControlFlow;

use ibf_transform::faer::dyn_stack::MemStack;
use ibf_transform::faer::linalg::solvers::Solve;
use ibf_transform::faer::matrix_free::{BiLinOp, LinOp};
use ibf_transform::faer::{ColRef, Par, Scale};
use ibf_transform::{Error, LeastSquares, Mat, Transform, c64, gaussian};
use ibf_workloads::{distance, dot, scattered, standard};

fn operator(rows: usize, cols: usize) -> (Transform, Mat<c64>) {
    let (targets, sources) = (scattered(rows, &[(0.0, 1.0)], 1), standard::frequencies(cols, 1));
    let matrix = Mat::from_fn(rows, cols, |i, j| {
        c64::cis(std::f64::consts::TAU * targets.point(i)[0] * sources.point(j)[0])
    });
    (Transform::builder(dot, targets, sources).tolerance(1e-11).build().unwrap(), matrix)
}

#[test]
fn the_solution_is_that_of_the_normal_equations() {
    for (rows, cols, damping, size) in
        [(400, 100, 0.0, 1.0), (60, 100, 3.0, 1e150), (5, 1, 0.5, 1e-150), (1, 1, 0.0, 1.0)]
    {
        let ((op, matrix), u) =
            (operator(rows, cols), gaussian(rows, 1).iter().map(|u| u * size).collect::<Vec<_>>());
        let normal = matrix.adjoint() * &matrix
            + Mat::<c64>::identity(cols, cols) * Scale(c64::from(damping * damping));
        let exact = normal.partial_piv_lu().solve(matrix.adjoint() * ColRef::from_slice(&u).as_mat());
        let solution = op.solve(&u, &LeastSquares::new().damping(damping).tolerance(1e-11)).unwrap();
        assert!(
            solution.converged && distance(&solution.values, exact.col_as_slice(0)) < 1e-8,
            "{rows} × {cols}"
        );
        assert!((solution.residual - distance((matrix * exact).col_as_slice(0), &u)).abs() < 1e-8);
    }
}

#[test]
fn running_out_cancelling_and_bad_input() {
    let ((op, _), u) = (operator(400, 100), gaussian(400, 1));
    let short = LeastSquares::new().max_iterations(3);
    assert_eq!(op.solve(&u, &short), Err(Error::NoConvergence { iterations: 3 }));
    assert!(!op.solve(&u, &short.early_stopping(true)).unwrap().converged);
    assert_eq!(
        op.solve(&u, &LeastSquares::new().progress(|_| ControlFlow::Break(()))),
        Err(Error::Cancelled)
    );
    assert_eq!(op.solve(&[c64::ZERO; 400], &LeastSquares::new()).unwrap().values, [c64::ZERO; 100]);
    assert!(
        op.solve(&u[1..], &LeastSquares::new()).is_err()
            && op.solve(&u, &LeastSquares::new().damping(-1.0)).is_err()
    );
}

#[test]
fn all_four_products_of_faers_traits() {
    let ((op, matrix), input) = (operator(30, 30), Mat::from_fn(30, 2, |i, j| c64::cis((i * i + j) as f64)));
    let products = [
        (
            <Transform as LinOp<c64>>::apply
                as fn(&Transform, ibf_transform::MatMut<c64>, ibf_transform::MatRef<c64>, Par, &mut MemStack),
            &matrix * &input,
        ),
        (LinOp::conj_apply, matrix.conjugate() * &input),
        (BiLinOp::transpose_apply, matrix.transpose() * &input),
        (BiLinOp::adjoint_apply, matrix.adjoint() * &input),
    ];
    for (product, exact) in products {
        let mut out = Mat::zeros(30, 2);
        product(&op, out.as_mut(), input.as_ref(), Par::Seq, MemStack::new(&mut []));
        assert!((out - exact).norm_max() < 1e-10);
    }
}

#[test]
fn faers_own_solver_takes_the_operator() {
    use ibf_transform::faer::dyn_stack::MemBuffer;
    use ibf_transform::faer::matrix_free::IdentityPrecond;
    use ibf_transform::faer::matrix_free::lsmr::{LsmrParams, lsmr, lsmr_scratch};

    let ((op, matrix), identity) = (operator(400, 100), IdentityPrecond { dim: 100 });
    let (exact, mut found) =
        (Mat::from_fn(100, 2, |i, j| c64::cis((i * i + i * j) as f64)), Mat::zeros(100, 2));
    let (mut buffer, mut params) =
        (MemBuffer::new(lsmr_scratch(identity, &op, 2, Par::Seq)), LsmrParams::default());
    (params.rel_tolerance, params.max_iters) = (1e-10, 500);
    lsmr(
        found.as_mut(),
        identity,
        &op,
        (matrix * &exact).as_ref(),
        params,
        |_| (),
        Par::Seq,
        MemStack::new(&mut buffer),
    )
    .unwrap();
    assert!((found - exact).norm_max() < 1e-6);
}
