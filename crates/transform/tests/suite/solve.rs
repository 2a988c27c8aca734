//! Least squares, and faer's operator traits.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use ibf_transform::faer::dyn_stack::MemStack;
use ibf_transform::faer::linalg::solvers::Solve;
use ibf_transform::faer::matrix_free::{BiLinOp, LinOp};
use ibf_transform::faer::{ColRef, Par, Scale};
use ibf_transform::{Error, LeastSquares, Mat, Method, Preconditioner, Transform, c32, c64, gaussian};
use ibf_workloads::{distance, dot, erased, scattered, standard};

fn operator(rows: usize, cols: usize) -> (Transform, Mat<c64>) {
    let (targets, sources) = (scattered(rows, &[(0.0, 1.0)], 1), standard::frequencies(cols, 1));
    let matrix = Mat::from_fn(rows, cols, |i, j| {
        c64::cis(std::f64::consts::TAU * targets.point(i)[0] * sources.point(j)[0])
    });
    (Transform::builder(erased::phase(dot), targets, sources).tolerance(1e-11).build().unwrap(), matrix)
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
fn weights_maps_a_start_and_a_preconditioner_give_the_dense_solution() {
    let ((op, matrix), u, start) = (operator(3000, 40), gaussian(6000, 1), gaussian(40, 2));
    let weights: Vec<f64> = (0..3000).map(|row| f64::from(row % 5)).collect();
    let maps = Mat::from_fn(40, 2, |row, map| c64::cis((row * row * map) as f64) * (1 + map) as f64);
    let weighted = Mat::from_fn(6000, 40, |row, col| {
        matrix[(row % 3000, col)] * maps[(col, row / 3000)] * weights[row % 3000].sqrt()
    });
    let data = Mat::from_fn(6000, 1, |row, _| u[row] * weights[row % 3000].sqrt());
    let normal = weighted.adjoint() * &weighted + Mat::<c64>::identity(40, 40);
    let exact = normal.partial_piv_lu().solve(weighted.adjoint() * data);

    let iterations = Arc::new(AtomicUsize::new(0));
    let options = LeastSquares::new()
        .weights(&weights)
        .maps(maps.as_ref())
        .start(&start)
        .damping(1.0)
        .tolerance(1e-10)
        .each_iteration({
            let iterations = iterations.clone();
            move |iteration| {
                iterations.store(iteration.number, Relaxed);
                ControlFlow::Continue(())
            }
        });
    let identity = Preconditioner::from_fn(|gradient, product| {
        product.copy_from_slice(gradient);
        Ok(())
    });
    for preconditioner in [Preconditioner::None, Preconditioner::Circulant, identity] {
        let options = options.clone().preconditioner(preconditioner);
        let solution = op.solve(&u, &options).unwrap();
        assert!(
            distance(&solution.values, exact.col_as_slice(0)) < 1e-8
                && solution.iterations == iterations.load(Relaxed)
        );
        assert!(solution.condition.is_some() && solution.warning.is_none());
        let twice: Vec<c32> =
            u.iter().chain(&u).map(|value| c32::new(value.re as f32, value.im as f32)).collect();
        assert!(distance(&op.solve_array(&twice, &options).unwrap()[1].values, &solution.values) < 1e-6);
    }
    assert!(op.solve(&u[..3000], &options).is_err() && op.solve(&u, &options.start(&u)).is_err());

    let (normal, mut single) = (op.normal(Some(&weights)).unwrap(), [c32::ZERO; 40]);
    let exact = matrix.adjoint()
        * Mat::from_fn(3000, 40, |row, col| matrix[(row, col)] * weights[row])
        * ColRef::from_slice(&start).as_mat();
    assert!(
        distance(&ibf_transform::Operator::apply(&normal, &start).unwrap(), exact.col_as_slice(0)) < 1e-11
    );
    assert!(
        normal.apply_array(&start, &mut single).is_err()
            && normal.apply_array(&start, &mut [0.0; 40]).is_err()
    );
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

/// `‖K*(u − Kg)‖ / ‖K* u‖`.
fn gradient(matrix: &Mat<c64>, g: &[c64], u: &[c64]) -> f64 {
    let u = ColRef::from_slice(u);
    (matrix.adjoint() * (u - matrix * ColRef::from_slice(g))).norm_l2() / (matrix.adjoint() * u).norm_l2()
}

#[test]
fn a_solve_meets_its_tolerance_or_is_refused() {
    // Tall, wide, and square with a tiny smallest singular value.
    for (rows, cols) in [(400, 100), (30, 100), (40, 40)] {
        let (op, _) = operator(rows, cols);
        let matrix = op.apply_batch(Mat::identity(cols, cols).as_ref()).unwrap();
        let u = gaussian(rows, 2);
        for digits in 2..=20 {
            let tolerance = 0.1f64.powi(digits);
            let options = LeastSquares::new().tolerance(tolerance).max_iterations(5000);
            match op.solve(&u, &options) {
                Ok(solution) => {
                    assert!(digits < 17 && solution.converged);
                    assert!(gradient(&matrix, &solution.values, &u) < 3.0 * tolerance, "{rows}, {digits}");
                }
                Err(error) => {
                    assert!(digits > 8 && error.to_string().contains("rounding floor"), "{digits}: {error}");
                    let last = op.solve(&u, &options.early_stopping(true)).unwrap();
                    assert!(!last.converged && gradient(&matrix, &last.values, &u) < 1e-8);
                }
            }
        }
    }
}

#[test]
fn single_precision_allows_the_default_solve_and_gives_way_for_a_tight_one() {
    let build = |single| {
        Transform::builder(
            erased::phase(dot),
            scattered(6000, &[(0.0, 1.0)], 1),
            standard::frequencies(1500, 1),
        )
        .method(Method::MatrixFree)
        .tolerance(1e-3)
        .single_precision(single)
        .build()
        .unwrap()
    };
    let (op, g) = (build(true), gaussian(1500, 3));
    let u = op.apply(&g).unwrap();
    assert!(distance(&op.solve(&u, &LeastSquares::new()).unwrap().values, &g) < 1e-3);

    // Data that no `g` explains have a first gradient that is small beside the rounding.
    let noise = gaussian(6000, 4);
    let explained = op.apply(&op.solve(&noise, &LeastSquares::new()).unwrap().values).unwrap();
    let unexplained: Vec<c64> = noise.iter().zip(explained).map(|(all, part)| all - 0.99 * part).collect();
    assert!(op.solve(&unexplained, &LeastSquares::new()).unwrap().converged);

    let tight = LeastSquares::new().tolerance(1e-10);
    assert!(op.solve(&u, &tight).unwrap().algorithm.contains("in double precision"));
    assert_eq!(build(false).solve(&u, &tight).unwrap().algorithm, "LSMR");
}

#[test]
fn a_cancellation_or_a_failing_kernel_ends_the_solve_within_one_apply() {
    const PAIRS: usize = 400 * 100;
    let (calls, broken) = (Arc::new(AtomicUsize::new(0)), Arc::new(AtomicBool::new(false)));
    let phase = {
        let (calls, broken) = (calls.clone(), broken.clone());
        move |x: &[f64], xi: &[f64]| {
            calls.fetch_add(1, Relaxed);
            if broken.load(Relaxed) { f64::NAN } else { x[0] * xi[0] }
        }
    };
    let op = Transform::builder(
        erased::phase(phase),
        scattered(400, &[(0.0, 1.0)], 1),
        standard::frequencies(100, 1),
    )
    .method(Method::Direct)
    .build()
    .unwrap();
    // A solver that ran on to the last of these iterations would never return.
    let endless = LeastSquares::new().max_iterations(usize::MAX);

    calls.store(0, Relaxed);
    let seen = calls.clone();
    let impatient = endless.clone().progress(move |_| match seen.load(Relaxed) > 7 * PAIRS / 2 {
        true => ControlFlow::Break(()),
        false => ControlFlow::Continue(()),
    });
    assert_eq!(op.solve(&gaussian(400, 1), &impatient), Err(Error::Cancelled));
    assert!(calls.load(Relaxed) < 9 * PAIRS / 2);

    let failing = endless.progress(move |_| {
        assert!(!broken.swap(true, Relaxed), "an apply began after the kernel had failed");
        ControlFlow::Continue(())
    });
    assert!(matches!(op.solve(&gaussian(400, 1), &failing), Err(Error::KernelNotFinite { .. })));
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
