//! Vectors of the caller's own types, and real operators.

use ibf_transform::{
    Builder, Direction, Error, Formula, LeastSquares, Method, Points, Transform, c32, c64, gaussian,
};
use ibf_workloads::{Workload, distance, dot, grid, scattered};

fn widened(values: &[c32]) -> Vec<c64> {
    values.iter().map(|value| c64::new(value.re.into(), value.im.into())).collect()
}

fn line() -> Workload {
    Workload::closure("", dot, grid(&[(0.0, 1.0, 300)]), grid(&[(0.0, 130.0, 270)]))
}

#[test]
fn every_method_takes_every_type_in_batches_on_both_sides_of_a_matrix_product() {
    let workload = line();
    for method in
        [Method::Direct, Method::Fourier, Method::Delay, Method::MatrixFree, Method::Ibf, Method::Skeleton]
    {
        let op = Builder::from(workload.problem.clone()).method(method).tolerance(1e-5).build().unwrap();
        for (vectors, direction) in [1, 7, 8, 70, 257]
            .into_iter()
            .flat_map(|count| [Direction::Forward, Direction::Adjoint].map(|it| (count, it)))
        {
            let (read, written) = if direction == Direction::Forward { (270, 300) } else { (300, 270) };
            let whole: Vec<i16> =
                gaussian(vectors * read, 0).iter().map(|value| (900.0 * value.re) as i16).collect();
            let complex: Vec<c32> = whole
                .iter()
                .zip(whole.iter().rev())
                .map(|(&re, &im)| c32::new(re.into(), im.into()))
                .collect();
            let (mut of_whole, mut of_complex) =
                (vec![c32::ONE; vectors * written], vec![c64::ONE; vectors * written]);
            match direction {
                Direction::Forward => {
                    op.apply_array(&whole, &mut of_whole).and(op.apply_array(&complex, &mut of_complex))
                }
                Direction::Adjoint => {
                    op.adjoint_array(&whole, &mut of_whole).and(op.adjoint_array(&complex, &mut of_complex))
                }
            }
            .unwrap();
            let real: Vec<c64> = whole.iter().map(|&value| f64::from(value).into()).collect();
            for (input, found) in [(real, widened(&of_whole)), (widened(&complex), of_complex)] {
                for vector in [0, vectors - 1] {
                    let exact = workload.reference(direction, &input[vector * read..][..read], 1);
                    assert!(
                        distance(&found[vector * written..][..written], &exact) < 1e-5,
                        "{method}, {vectors}, {direction:?}"
                    );
                }
            }
        }
    }
}

#[test]
fn what_an_array_cannot_hold_is_refused() {
    let build =
        |tolerance, real| Builder::from(line().problem).tolerance(tolerance).real(real).build().unwrap();
    let message = |outcome: Result<(), Error>| outcome.unwrap_err().to_string();
    let (op, real) = (build(1e-6, false), build(1e-9, true));
    assert!(
        message(op.apply_array(&[0f32; 271], &mut [c32::ZERO; 300])).contains("length of the input is 271")
    );
    assert!(message(op.apply_array(&[0f32; 540], &mut [c32::ZERO; 300])).contains("length of the output"));
    assert!(message(op.apply_array(&[0f32; 270], &mut [0f64; 300])).contains("type of the result is real"));
    assert!(
        message(real.apply_array(&[0f32; 270], &mut [0f32; 300])).contains("single precision cannot hold")
    );
    assert!(
        message(real.adjoint_array(&[c64::I; 300], &mut [c64::ZERO; 270])).contains("takes a real array")
    );
    assert_eq!(op.apply_array(&[f32::MAX; 270], &mut [c32::ZERO; 300]), Err(Error::Overflow));
    let mut batch = vec![1f32; 2000 * 270];
    batch[1999 * 270 + 7] = f32::NAN;
    assert_eq!(
        op.apply_array(&batch, &mut vec![c32::ZERO; 2000 * 300]),
        Err(Error::InputNotFinite { index: 7, vector: 1999 })
    );
}

/// Points are mirrored only if `w` has both signs and the factors of the image are real.
#[test]
fn a_real_image_of_baselines_times_channels_is_right_whether_or_not_points_are_mirrored() {
    const PHASE: &str = "xi3 * (x0*xi0 + x1*xi1 + (sqrt(1 - x0^2 - x1^2) + far)*xi2)";
    let cases = [
        (-300.0, -1.0, "2 + x0"),
        (-300.0, 90.0, "1 + i*xi3"),
        (-10.0, -1.0, "1"),
        (-300.0, -1.0, "1 + i*x0"),
    ];
    for ((lowest, far, amplitude), tolerance) in
        cases.into_iter().flat_map(|case| [1e-4, 1e-8].map(|tolerance| (case, tolerance)))
    {
        let baselines = scattered(150, &[(-20.0, 20.0), (-20.0, 20.0), (lowest, 300.0)], 1);
        let samples = Points::product([baselines, Points::line([1.0, 1.1, 1.25]).unwrap()]).unwrap();
        let (sky, formula) =
            (grid(&[(-0.3, 0.3, 24); 2]), Formula::new(PHASE, Some(amplitude), &[("far", far)]).unwrap());
        let builder = Transform::builder(formula, sky, samples).tolerance(tolerance);
        let direct = builder.clone().tolerance(1e-10).method(Method::Direct).build().unwrap();
        let op = builder.method(Method::Fourier).real(true).build().unwrap();
        assert!(op.schedule_text().unwrap().contains("w-term") && op.check().unwrap() < tolerance, "{op:?}");

        let (g, mut image) = (gaussian(450, 0), vec![0.0; 576]);
        op.apply_array(&g, &mut image).unwrap();
        let image: Vec<c64> = image.iter().map(c64::from).collect();
        let exact: Vec<c64> = direct.apply(&g).unwrap().iter().map(|value| value.re.into()).collect();
        assert!(distance(&image, &exact) < tolerance && op.apply(&g).unwrap() == image, "{amplitude}");
        assert!(
            distance(&op.adjoint(&image).unwrap(), &direct.adjoint(&image).unwrap()) < tolerance,
            "{amplitude}"
        );
    }
}

#[test]
fn a_real_operator_solves_and_stays_real_when_it_is_replaced_or_differentiated() {
    let kernel = Formula::new("x * xi", None, &[]).unwrap();
    let op = Transform::builder(kernel, scattered(400, &[(0.0, 1.0)], 1), grid(&[(1.0, 20.0, 20)]))
        .tolerance(1e-10)
        .real(true)
        .build()
        .unwrap();
    let g = gaussian(20, 0);
    let fit = op.solve(&op.apply(&g).unwrap(), &LeastSquares::new().tolerance(1e-10)).unwrap();
    assert!(distance(&fit.values, &g) < 1e-8);
    for other in [op.replace().targets(grid(&[(0.0, 1.0, 9)])).build().unwrap(), op.derivative("x").unwrap()]
    {
        assert!(other.is_real() && other.apply(&g).unwrap().iter().all(|value| value.im == 0.0));
    }
}
