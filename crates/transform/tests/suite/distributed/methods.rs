//! The Fourier method, stored factors and `auto` across ranks, and what can be done with any method there.

use ibf_transform::distributed::Communicator;
use ibf_transform::{
    Axis, Builder, Cause, Direction, Evidence, Formula, LeastSquares, Method, Points, Problem, Transform,
    c32, c64, cis, gaussian,
};
use ibf_workloads::ranks::on_ranks;
use ibf_workloads::{Workload, curve, distance, dot, edge, exact, grid, scattered, standard, sweep};

use super::shares::{ALL_ON_THE_LAST, AT_RANDOM, IN_BLOCKS, Split, at, indices, share, verify_with};

const SPLITS: [[Split; 2]; 4] =
    [[IN_BLOCKS; 2], [AT_RANDOM; 2], [ALL_ON_THE_LAST, AT_RANDOM], [IN_BLOCKS, ALL_ON_THE_LAST]];

fn formula(phase: Option<&str>, amplitude: Option<&str>) -> Formula {
    match phase {
        Some(phase) => Formula::new(phase, amplitude, &[]).unwrap(),
        None => Formula::by_values(amplitude.unwrap(), &[], &[]).unwrap(),
    }
}

fn by(method: Method) -> impl Fn(Builder) -> Builder + Sync {
    move |builder| builder.method(method)
}

fn nufft(modes: Points, points: Points) -> Workload {
    let phase = ["x*xi", "x0*xi0 + x1*xi1", "x0*xi0 + x1*xi1 + x2*xi2"][modes.dim() - 1];
    Workload::new(phase, formula(Some(phase), None), dot, modes, points)
}

#[test]
fn every_exact_kernel_has_a_bound_on_any_ranks() {
    let mut on_slabs = 0;
    for (workload, number) in exact::kernels(1500, formula).iter().zip(0..) {
        for (turn, tolerance) in [(number, 1e-3), (number / 2 + 1, 1e-9)] {
            // As in one process, a part of a shuffled grid loses the equality of its points with those of the whole.
            let split = if workload.name.ends_with("1/r") { 0 } else { turn % 4 };
            let (ranks, splits) = ([2, 3, 8, 1, 4][turn % 5], SPLITS[split]);
            let (report, form) =
                verify_with(workload, &workload.problem, ranks, splits, tolerance, &by(Method::Fourier));
            assert!(report.method == Method::Fourier && report.error.unwrap() <= tolerance, "{report}");
            if form.contains("on slabs") {
                assert_eq!(report.evidence, Some(Evidence::Bound), "{}", workload.name);
                on_slabs += 1;
            }
        }
    }
    assert!(on_slabs >= 20, "{on_slabs}");
}

#[test]
fn slabs_of_any_shape_crowd_and_number() {
    let shapes: [&[usize]; 8] =
        [&[2], &[777], &[4096], &[2, 2], &[61, 40], &[3, 500], &[9, 12, 17], &[2, 30, 3]];
    // All round the turn, across its seam, in one crowd, and over many turns.
    let spans = [(0.0, 1.0), (0.4, 0.6), (0.25, 0.25 + 1e-9), (-7.0, 9.0)];
    for (number, (shape, span)) in shapes.iter().flat_map(|shape| spans.map(|span| (shape, span))).enumerate()
    {
        let axes: Vec<_> = shape.iter().map(|&len| (-3.0, len as f64 - 4.0, len)).collect();
        let (modes, points) =
            (grid(&axes), scattered([900, 5, 2000][number % 3], &vec![span; shape.len()], 1));
        let workload = if number % 5 < 3 { nufft(modes, points) } else { nufft(points, modes) };
        let (ranks, tolerance) = ([2, 3, 4, 8, 19, 1, 5][number % 7], [1e-4, 1e-10][number / 4 % 2]);
        let splits = SPLITS[number / 3 % 4];
        let (_, form) =
            verify_with(&workload, &workload.problem, ranks, splits, tolerance, &by(Method::Fourier));
        assert!(form.contains("on slabs") || span.1 - span.0 < 1e-6, "{shape:?} {span:?}: {form}");
    }
}

#[test]
fn rows_of_a_grid_with_a_w_term_take_a_part_of_the_memory() {
    let phase = |x: &[f64], xi: &[f64]| dot(x, &xi[..2]) + xi[2] * (1.0 - dot(x, x)).sqrt();
    let kernel = formula(Some("x0*xi0 + x1*xi1 + xi2*sqrt(1 - x0^2 - x1^2)"), None);
    let (axis, uvw) = (Axis::linspace(0.2, -0.2, 200), scattered(30_000, &[(-200.0, 200.0); 3], 1));
    let workload = Workload::new(
        "",
        kernel.clone(),
        phase,
        Points::grid([axis.clone(), axis.clone()]).unwrap(),
        uvw.clone(),
    );
    let g = gaussian(uvw.len(), 1);
    let exact = workload.reference(Direction::Forward, &g, 401);
    let bytes = |ranks: usize| {
        let results = on_ranks(ranks, |on| {
            let rows: Vec<f64> =
                indices(200, IN_BLOCKS, on).iter().map(|&row| axis.value(row as usize)).collect();
            let (pixels, own) =
                (Points::grid([rows.into(), axis.clone()]).unwrap(), indices(g.len(), AT_RANDOM, on));
            let op = Transform::builder(kernel.clone(), pixels, uvw.select(&own))
                .tolerance(1e-4)
                .build_across(on)
                .unwrap();
            assert!(op.schedule_text().contains("on slabs"), "{}", op.report().explain());
            // A second apply finds the buffers of the first.
            op.apply(&gaussian(own.len(), 2)).unwrap();
            (op.apply(&at(&g, &own)).unwrap(), op.report().bytes)
        });
        let image: Vec<c64> = results.iter().flat_map(|result| result.0.clone()).step_by(401).collect();
        assert!(distance(&image, &exact) < 1e-4);
        results.iter().map(|result| result.1).max().unwrap()
    };
    assert!(bytes(4) < bytes(1) / 3);
}

#[test]
fn a_grid_in_the_order_of_an_fft_has_a_bound() {
    let axis =
        |len: i32| Axis::from((0..len).map(|k| f64::from((k + len / 2) % len - len / 2)).collect::<Vec<_>>());
    let workload = nufft(Points::grid([axis(50), axis(36)]).unwrap(), scattered(3000, &[(-0.5, 0.5); 2], 1));
    let alone = Builder::from(workload.problem.clone()).method(Method::Fourier).build().unwrap();
    assert!(alone.report().evidence == Some(Evidence::Bound) && workload.error(&alone) < 1e-6);
    let (report, form) = verify_with(&workload, &workload.problem, 3, SPLITS[0], 1e-6, &by(Method::Fourier));
    assert!(report.evidence == Some(Evidence::Bound) && form.contains("on slabs"), "{form}");
}

#[test]
fn a_point_off_its_cell_that_no_sample_shows_is_not_moved() {
    let mut modes: Vec<f64> = (0..60_000).map(f64::from).collect();
    modes[31_001] += 0.3;
    let workload = nufft(scattered(500, &[(0.0, 1.0)], 1), Points::line(modes).unwrap());
    let mut g = vec![c64::ZERO; 60_000];
    g[31_001] = c64::ONE;
    let exact = workload.reference(Direction::Forward, &g, 1);
    on_ranks(3, |on| {
        let (builder, [rows, cols]) = share(&workload.problem, [IN_BLOCKS; 2], on);
        let op = builder.method(Method::Fourier).build_across(on).unwrap();
        assert!(distance(&op.apply(&at(&g, &cols)).unwrap(), &at(&exact, &rows)) < 1e-6);
    });
}

#[test]
fn auto_takes_every_kernel_and_awkward_points() {
    let workloads = sweep::kernels(3000).into_iter().chain(edge::workloads(1500));
    for (workload, number) in workloads.zip(0..) {
        let options =
            |builder: Builder| builder.method(Method::Auto).expected_applies([1, 300][number / 4 % 2]);
        verify_with(&workload, &workload.problem, 2 + number % 3, SPLITS[number % 4], 1e-4, &options);
    }
}

#[test]
fn a_phase_that_is_linear_in_frequency_takes_the_delay_method() {
    let phase = |x: &[f64], xi: &[f64]| xi[1] * (x[0] - xi[0]).hypot(x[1]);
    let (pixels, echoes) =
        (grid(&[(0.0, 1.0, 40), (1.0, 2.0, 30)]), grid(&[(0.0, 1.0, 23), (20.0, 60.0, 101)]));
    let workload = Workload::new("", formula(Some("xi1 * hypot(x0 - xi0, x1)"), None), phase, pixels, echoes);
    for (ranks, splits) in [2, 3, 4, 8].into_iter().zip(SPLITS) {
        assert_eq!(
            verify_with(&workload, &workload.problem, ranks, splits, 1e-5, &by(Method::Delay)).0.method,
            Method::Delay
        );
    }
}

#[test]
fn stored_factors_are_split() {
    let wave = |x: &[f64], xi: &[f64]| {
        let distance = (x[0] - xi[0]).hypot(x[1] - xi[1]);
        if distance == 0.0 { c64::ZERO } else { cis(10.0 * distance) / distance.sqrt() }
    };
    let ring = curve(4000, |turns| [cis(turns).re, 0.6 * cis(turns).im]);
    let layer = Workload::by_values("a layer", wave, ring.clone(), ring);
    for (workload, method) in [(standard::fio1d(8000), Method::Ibf), (layer, Method::Skeleton)] {
        let entries = |(ranks, splits): (usize, [Split; 2])| {
            let (report, _) = verify_with(&workload, &workload.problem, ranks, splits, 1e-5, &by(method));
            assert_eq!(report.method, method);
            report.entries
        };
        let entries: Vec<usize> = [1, 4, 3, 7].into_iter().zip(SPLITS).map(entries).collect();
        assert!(0 < entries[1] && entries[1] < entries[0] * 2 / 5, "{entries:?}");
    }
    for (workload, number) in edge::workloads(700).iter().zip(0..) {
        let method = [Method::Ibf, Method::Skeleton][number % 2];
        verify_with(workload, &workload.problem, 3, SPLITS[number / 2 % 4], 1e-5, &by(method));
    }
}

/// A kernel with a constant and an amplitude, which every method takes.
fn chirp(c: f64) -> (Workload, Problem) {
    let (targets, sources) = (scattered(5000, &[(0.0, 1.0)], 1), grid(&[(-400.0, 399.0, 800)]));
    let entry =
        move |x: &[f64], xi: &[f64]| cis(x[0] * xi[0] + c * x[0] * x[0]) * (2.0 + x[0] * xi[0] / 400.0);
    let kernel = Formula::new("x*xi + c*x^2", Some("2 + x*xi/400"), &[("c", c)]).unwrap();
    (
        Workload::by_values("", entry, targets.clone(), sources.clone()),
        Problem::new(kernel, targets, sources).unwrap(),
    )
}

#[test]
fn every_method_takes_batches_in_single_precision_and_is_replaced_squared_and_solved() {
    let ((workload, problem), other) = (chirp(3.0), chirp(-5.0).0);
    let (g, weights): (_, Vec<f64>) = (gaussian(800, 1), (0..5000).map(|row| f64::from(row % 3)).collect());
    let [u, replaced] = [&workload, &other].map(|own| own.reference(Direction::Forward, &g, 1));
    let weighted: Vec<c64> = u.iter().zip(&weights).map(|(value, weight)| value * weight).collect();
    let squared = workload.reference(Direction::Adjoint, &weighted, 1);
    for method in [Method::Fourier, Method::MatrixFree, Method::Ibf, Method::Skeleton, Method::Direct] {
        on_ranks(3, |on| {
            // Rank 0 has no sources.
            let (builder, [rows, cols]) = share(&problem, [AT_RANDOM, |index, _, _| 1 + index % 2], on);
            let op = builder.method(method).tolerance(1e-4).build_across(on).unwrap();
            let (own, is_near) = (at(&g, &cols), |found: &[c64], exact: &[c64]| {
                exact.is_empty() || distance(found, exact) < 1e-4
            });
            let batch: Vec<c32> = [1e-20, 1e20]
                .iter()
                .flat_map(|scale| own.iter().map(move |g| c32::new(g.re as f32, g.im as f32) * scale))
                .collect();
            let mut products = vec![c32::ZERO; 2 * rows.len()];
            op.apply_array(&batch, &mut products).unwrap();
            for (product, scale) in products.chunks(rows.len()).zip([1e20, 1e-20]) {
                let product: Vec<c64> =
                    product.iter().map(|u| c64::new(u.re.into(), u.im.into()) * scale).collect();
                assert!(is_near(&product, &at(&u, &rows)), "{method}");
            }

            let new = op.replace().constant("c", -5.0).build().unwrap();
            assert!(is_near(&new.apply(&own).unwrap(), &at(&replaced, &rows)), "{method}");
            let fewer = op.replace().targets(problem.targets().select(&rows[..900])).build().unwrap();
            assert!(is_near(&fewer.apply(&own).unwrap(), &at(&u, &rows[..900])), "{method}");
            let error = op.replace().constant(["c", "d", "c"][on.rank()], 1.0).build().unwrap_err();
            assert!(error.to_string().starts_with("on rank 1") && error.cause() == Cause::Input, "{error}");

            let own_weights: Vec<f64> = rows.iter().map(|&row| weights[row as usize]).collect();
            let normal = op.normal(Some(&own_weights)).unwrap();
            assert!(
                is_near(&normal.apply(&own).unwrap(), &at(&squared, &cols)) && normal.error() <= Some(1e-4),
                "{method}"
            );
            if method != Method::Direct {
                let solution = op
                    .solve(&at(&u, &rows), &LeastSquares::new().weights(&own_weights).tolerance(1e-5))
                    .unwrap();
                assert!(own.is_empty() || distance(&solution.values, &own) < 1e-3, "{method}");
            }
        });
    }
}

#[test]
fn a_real_operator_is_the_real_part_of_the_sum() {
    let workload = nufft(scattered(700, &[(0.0, 1.0)], 1), grid(&[(0.0, 299.0, 300)]));
    let g = gaussian(300, 1);
    let exact: Vec<c64> = workload.reference(Direction::Forward, &g, 1).iter().map(|u| u.re.into()).collect();
    on_ranks(2, |on| {
        let (builder, [rows, cols]) = share(&workload.problem, [IN_BLOCKS, AT_RANDOM], on);
        let op = builder.method(Method::Fourier).real(true).build_across(on).unwrap();
        assert!(distance(&op.apply(&at(&g, &cols)).unwrap(), &at(&exact, &rows)) < 1e-6);
    });
}

#[test]
fn a_rank_without_the_memory_fails_all_or_turns_all_to_another_method() {
    let (workload, problem) = chirp(1.0);
    let g = gaussian(800, 1);
    let exact = workload.reference(Direction::Forward, &g, 1);
    for method in [Method::Auto, Method::Fourier, Method::Ibf, Method::Skeleton] {
        let outcome = |budget: u64| {
            let outcomes = on_ranks(3, |on| {
                let (builder, [rows, cols]) = share(&problem, [IN_BLOCKS; 2], on);
                let builder = if on.rank() == 1 { builder.memory_budget(budget) } else { builder };
                let op = builder.method(method).expected_applies(1000).build_across(on)?;
                assert!(distance(&op.apply(&at(&g, &cols))?, &at(&exact, &rows)) < 1e-6);
                Ok::<_, ibf_transform::Error>(op.report().method)
            });
            assert!(outcomes.iter().all(|own| *own == outcomes[0]), "{outcomes:?}");
            outcomes[0].clone().map_err(|error| error.cause())
        };
        let outcomes: Vec<_> = (13..28).step_by(2).map(|bits| outcome(1 << bits)).collect();
        assert!(outcomes[0] == Err(Cause::Memory) && outcomes[7].is_ok(), "{outcomes:?}");
        assert!(outcomes.iter().all(|own| own.is_ok() || *own == Err(Cause::Memory)), "{outcomes:?}");
    }
}
