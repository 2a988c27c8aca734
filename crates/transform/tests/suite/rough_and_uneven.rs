//! Small features, uneven points, kernels that cannot be planned, and kernels that are not pure.
//!
//! Work is counted in evaluations of the kernel, which do not depend on the machine.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use ibf_transform::{
    Builder, Coords, Direction, Error, Formula, Kernel, Method, Points, Side, Transform, c64, gaussian,
};
use ibf_workloads::uneven::{Sampling, points};
use ibf_workloads::{Workload, distance, dot, erased, grid, scattered};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// Bumps of two scaled coordinates, as text and as arithmetic. Each is about 1 where both are small.
type Shape = (&'static str, fn(f64, f64) -> f64);
const SHAPES: [Shape; 8] = [
    ("max(0, 1 - X^2 - Y^2)^2", |x, y| (1.0 - x * x - y * y).max(0.0).powi(2)),
    ("exp(-4*(X^2 + X*Y + Y^2))", |x, y| (-4.0 * (x * x + x * y + y * y)).exp()),
    ("exp(-4*X^2)*exp(-4*Y^2)", |x, y| (-4.0 * (x * x + y * y)).exp()),
    ("max(0, 1 - abs(X) - abs(Y))", |x, y| (1.0 - x.abs() - y.abs()).max(0.0)),
    ("(sign(X + 1) - sign(X - 1))*(1 + sign(1 - abs(Y)))/4", |x, y| {
        f64::from(x.abs() < 1.0 && y.abs() < 1.0)
    }),
    ("(abs(1 - X^2) + 1 - X^2)*(abs(1 - Y^2) + 1 - Y^2)/4", |x, y| {
        (1.0 - x * x).max(0.0) * (1.0 - y * y).max(0.0)
    }),
    ("1 - tanh(3*(X^2 + Y^2))", |x, y| 1.0 - (3.0 * (x * x + y * y)).tanh()),
    ("1/(1 + X^2 + Y^2)^3", |x, y| (1.0 + x * x + y * y).powi(-3)),
];

/// A bump at `place` with these half `widths`, in the first coordinate of each side.
#[derive(Clone, Copy, Debug)]
struct Bump {
    shape: usize,
    place: (f64, f64),
    widths: (f64, f64),
}

impl Bump {
    fn text(self) -> String {
        let x = format!("((x0 - {})/{})", self.place.0, self.widths.0);
        let y = format!("((xi0 - {})/{})", self.place.1, self.widths.1);
        format!("({})", SHAPES[self.shape].0.replace('X', &x).replace('Y', &y))
    }

    fn value(self, x: &[f64], xi: &[f64]) -> f64 {
        SHAPES[self.shape].1((x[0] - self.place.0) / self.widths.0, (xi[0] - self.place.1) / self.widths.1)
    }
}

fn formula(phase: &str, amplitude: Option<&str>, workload: &Workload) -> Builder {
    let (targets, sources) = (workload.problem.targets().clone(), workload.problem.sources().clone());
    Transform::builder(Formula::new(phase, amplitude, &[]).unwrap(), targets, sources)
        .method(Method::MatrixFree)
}

/// Holds an operator to 1e-6 on all rows, without letting it take the direct sum for that.
fn assert_right_and_fast(builder: Builder, workload: &Workload, stride: usize) {
    let op = builder.build().unwrap();
    let error = workload.trial(Direction::Forward, stride).error(&op);
    assert!(error <= 1e-6 && op.report().direct_share < 0.2, "{error}: {}\n{:?}", op.report(), op.schedule());
}

#[test]
fn a_small_patch_in_a_formula_gets_a_small_tile() {
    for place in [(0.37, 123.0), (0.5, 0.0), (0.9137, -1511.0), (0.0, 2000.0)] {
        let bump = Bump { shape: 0, place, widths: (0.002, 8.0) };
        let phase = move |x: &[f64], xi: &[f64]| x[0] * xi[0] + 0.5 * bump.value(x, xi);
        let workload =
            Workload::closure("", phase, grid(&[(0.0, 1.0, 4000)]), grid(&[(-2000.0, 2000.0, 4000)]));
        let op = formula(&format!("x*xi + 0.5*{}", bump.text()), None, &workload).build().unwrap();
        assert!(workload.trial(Direction::Forward, 1).error(&op) <= 1e-6, "{place:?}");
        assert!(op.report().direct_share < 0.01 && op.schedule().unwrap().tiles().len() <= 3, "{place:?}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(13), failure_persistence: None, cases: 20, max_shrink_iters: 0, ..Default::default() })]

    #[test]
    fn random_patches_on_all_rows(
        bumps in prop::collection::vec((0..SHAPES.len(), 0.0..1.0, -400.0..400.0, -3.3..-2.0, -0.3..1.0), 1..3),
        in_amplitude: bool,
        method in prop::sample::select(&[Method::MatrixFree, Method::MatrixFree, Method::Ibf][..]),
        seed in 0..100u64,
    ) {
        let bump = |&(shape, a, b, w, v): &(usize, f64, f64, f64, f64)| {
            Bump { shape, place: (a, b), widths: (10f64.powf(w), 10f64.powf(v)) }
        };
        let bumps: &[Bump] = bumps.iter().map(bump).collect::<Vec<_>>().leak();
        let text = bumps.iter().map(|bump| format!(" + 0.3*{}", bump.text())).collect::<String>();
        let sum = move |x: &[f64], xi: &[f64]| bumps.iter().map(|bump| 0.3 * bump.value(x, xi)).sum::<f64>();
        let (targets, sources) = (scattered(1500, &[(0.0, 1.0)], seed), scattered(1500, &[(-400.0, 400.0)], !seed));
        let (builder, workload);
        if in_amplitude {
            workload = Workload::with_amplitude("", dot, move |x, xi| c64::from(1.0 + sum(x, xi)), targets, sources);
            builder = formula("x*xi", Some(&format!("1{text}")), &workload);
        } else {
            workload = Workload::closure("", move |x, xi| dot(x, xi) + sum(x, xi), targets, sources);
            builder = formula(&format!("x*xi{text}"), None, &workload);
        }
        match builder.clone().method(Method::Fourier).seed(seed).build() {
            Ok(op) => prop_assert!(workload.trial(Direction::Forward, 1).error(&op) <= 1e-6),
            Err(error) => prop_assert!(matches!(error, Error::Unsupported(_)), "{error}"),
        }
        let op = builder.method(method).seed(seed).build().unwrap();
        let error = workload.trial(Direction::Forward, 1).error(&op);
        prop_assert!(error <= 1e-6 && op.report().direct_share < 0.7, "{error}: {}", op.report());
    }
}

#[test]
fn a_patch_of_a_few_pairs_among_many() {
    const COUNT: usize = 200_000;
    let bump = Bump { shape: 0, place: (0.61, -3210.0), widths: (1e-5, 0.2) };
    let (targets, sources) = (grid(&[(0.0, 1.0, COUNT + 1)]), grid(&[(-1e4, 1e4, COUNT + 1)]));
    let phase = move |x: &[f64], xi: &[f64]| x[0] * xi[0] + 0.5 * bump.value(x, xi);
    let mut workload = Workload::closure("", phase, targets, sources);
    let op = formula(&format!("x*xi + 0.5*{}", bump.text()), None, &workload).build().unwrap();
    let g = gaussian(COUNT + 1, 0);
    workload.problem = workload.problem.select(Side::Targets, &(121_995..122_005).collect::<Vec<_>>());
    let exact = workload.reference(Direction::Forward, &g, 1);
    assert!(
        distance(&op.apply(&g).unwrap()[121_995..122_005], &exact) <= 1e-6 && op.report().direct_share < 1e-3
    );
}

#[test]
fn patches_in_the_plane_and_beside_a_kink() {
    let ball = |x: &[f64], xi: &[f64]| {
        let squares = ((x[0] - 0.3).powi(2) + (x[1] - 0.6).powi(2)) / 1e-3
            + (xi[0] - 1.0).powi(2) / 0.1
            + xi[1].powi(2) / 0.1;
        dot(x, xi) + 0.3 * (1.0 - squares).max(0.0)
    };
    let plane =
        Workload::closure("", ball, grid(&[(0.0, 1.0, 64); 2]), scattered(4000, &[(-4.0, 4.0); 2], 1));
    let text = "x0*xi0 + x1*xi1 + 0.3*max(0, 1 - ((x0-0.3)^2 + (x1-0.6)^2)/1e-3 - (xi0-1)^2/0.1 - xi1^2/0.1)";
    assert_right_and_fast(formula(text, None, &plane), &plane, 1);

    let bump = Bump { shape: 0, place: (0.7, 0.0), widths: (0.002, 3.0) };
    let kinked =
        move |x: &[f64], xi: &[f64]| dot(x, xi) + 0.2 * (x[0] - 0.4).abs() * xi[0] + bump.value(x, xi);
    let line = Workload::closure("", kinked, grid(&[(0.0, 1.0, 3000)]), grid(&[(-500.0, 500.0, 3000)]));
    assert_right_and_fast(
        formula(&format!("x*xi + 0.2*abs(x - 0.4)*xi + {}", bump.text()), None, &line),
        &line,
        1,
    );
}

/// The smallest feature that docs/accuracy.md says is certain to be seen: 1/32 of one side.
#[test]
fn a_closures_patch_is_seen_if_it_is_long_enough_on_one_side() {
    for (seed, widths) in (0..).zip([(1.0 / 64.0, 1.0), (1e-3, 800.0 / 64.0)].repeat(3)) {
        let bump = Bump { shape: 4, place: (0.1 + 0.13 * seed as f64, 300.0 - 111.0 * seed as f64), widths };
        let phase = move |x: &[f64], xi: &[f64]| dot(x, xi) + 0.3 * bump.value(x, xi);
        // Neighbours in the list lie far apart.
        let shuffled = |low: f64, high: f64| {
            Points::line((0..2000).map(|k| low + (high - low) * f64::from(k * 773 % 2000) / 2000.0)).unwrap()
        };
        let workload = Workload::closure("", phase, shuffled(0.0, 1.0), shuffled(-400.0, 400.0));
        let builder = Builder::from(workload.problem.clone()).method(Method::MatrixFree).seed(seed);
        assert_right_and_fast(builder, &workload, 1);
    }
}

/// A kernel that counts the pairs at which its phase is evaluated.
struct Counted(Arc<dyn Kernel>, Arc<AtomicU64>);

impl Kernel for Counted {
    fn phase(&self, x: &[f64], xi: &[f64]) -> f64 {
        self.0.phase(x, xi)
    }

    fn phases(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, out: &mut [f64]) {
        self.1.fetch_add(out.len() as u64, Ordering::Relaxed);
        self.0.phases(x, xi, fastest, out);
    }

    fn has_amplitude(&self) -> bool {
        self.0.has_amplitude()
    }

    fn amplitude(&self, x: &[f64], xi: &[f64]) -> c64 {
        self.0.amplitude(x, xi)
    }
}

#[test]
fn uneven_points_take_no_more_work_and_stay_in_single_precision() {
    // Along a linear axis few phases are evaluated, and their count would no longer measure the work.
    fn bent(x: &[f64], xi: &[f64]) -> f64 {
        dot(x, xi) * (1.0 + 1e-5 * dot(x, x))
    }
    for (dim, size) in [(2, 96), (3, 24)] {
        let work = |sampling| {
            let count = Arc::new(AtomicU64::new(0));
            let targets = grid(&vec![(-0.25 * size as f64, 0.25 * size as f64, size); dim]);
            let workload = Workload::closure("", bent, targets.clone(), points(sampling, 20_000, dim));
            let op = Transform::builder(
                Counted(erased::phase(bent), count.clone()),
                targets,
                workload.problem.sources().clone(),
            )
            .method(Method::MatrixFree)
            .tolerance(1e-4)
            .build()
            .unwrap();
            assert!(op.schedule().unwrap().to_string().contains("single precision"), "{sampling:?}");
            assert!(workload.trial(Direction::Forward, 97).error(&op) <= 1e-4);
            assert!(workload.trial(Direction::Adjoint, 197).error(&op) <= 1e-4);
            count.store(0, Ordering::Relaxed);
            op.apply(&gaussian(20_000, 0)).unwrap();
            count.load(Ordering::Relaxed) as f64
        };
        let even = work(Sampling::Even);
        for sampling in [Sampling::Radial, Sampling::Core] {
            let ratio = work(sampling) / even;
            assert!(ratio <= 1.2, "{sampling:?} in {dim} dimensions: {ratio}");
        }
    }
}

#[test]
fn the_first_plan_for_uneven_points_passes_its_check() {
    for (sampling, seed) in
        [Sampling::Radial, Sampling::Core].into_iter().flat_map(|kind| [0, 1, 2].map(|seed| (kind, seed)))
    {
        let workload = Workload::closure(
            "",
            dot,
            grid(&[(-64.0, 63.0, 128); 2]),
            points(sampling, 20_000 + 999 * seed, 2),
        );
        let builder = Builder::from(workload.problem.clone()).method(Method::MatrixFree).tolerance(1e-4);
        let op = builder.seed(seed as u64).check(false).build().unwrap();
        assert!(workload.trial(Direction::Forward, 131).error(&op) <= 0.5e-4, "{sampling:?} {seed}");
    }
}

#[test]
fn a_dense_core_on_either_side_keeps_long_sums_accurate_in_single_precision() {
    let core =
        Points::line((0..200_000).map(|k| f64::from(k).sin() * if k % 100 == 0 { 30.0 } else { 1e-4 }))
            .unwrap();
    let g = vec![c64::new(0.7, 0.3); core.len()];
    // A kink forces the interpolation onto the other side.
    type Phase = fn(&[f64], &[f64]) -> f64;
    let kinked: [Phase; 2] =
        [|x, xi| dot(x, xi) + 0.1 * x[0] * xi[0].abs(), |x, xi| dot(x, xi) + 0.1 * x[0].abs() * xi[0]];
    for phase in kinked {
        let workload = Workload::closure("", phase, grid(&[(-0.9, 1.0, 2000)]), core.clone());
        let op = Builder::from(workload.problem.clone())
            .method(Method::MatrixFree)
            .tolerance(4e-6)
            .build()
            .unwrap();
        let some: Vec<c64> = op.apply(&g).unwrap().into_iter().step_by(100).collect();
        assert!(distance(&some, &workload.reference(Direction::Forward, &g, 100)) <= 4e-6);
        assert!(op.schedule().unwrap().to_string().contains("single precision"));
    }
}

#[test]
fn planning_for_a_step_in_the_amplitude_costs_less_than_the_direct_sum() {
    let phase =
        |x: &[f64], xi: &[f64]| xi[1] * (x[1] + ((x[0] - xi[0]).powi(2) + x[1].powi(2)).sqrt()) / 1540.0;
    let aperture = |x: &[f64], xi: &[f64]| c64::from(f64::from((x[0] - xi[0]).abs() < x[1] / 3.0));
    // With even frequencies, `auto` would take the method `delay`.
    let frequencies: Vec<f64> = (0..128).map(|k| 3e6 * 1.0077f64.powi(k)).collect();
    let echoes =
        ibf_transform::Points::grid([ibf_transform::Axis::linspace(-0.005, 0.005, 64), frequencies.into()])
            .unwrap();
    let pixels = grid(&[(-0.005, 0.005, 96), (0.004, 0.012, 128)]);
    let workload = Workload::with_amplitude("", phase, aperture, pixels.clone(), echoes.clone());
    let trial = workload.trial(Direction::Forward, 101);
    for method in [Method::Auto, Method::MatrixFree] {
        let count = Arc::new(AtomicU64::new(0));
        let kernel = Counted(erased::with_amplitude(phase, aperture), count.clone());
        let op = Transform::builder(kernel, pixels.clone(), echoes.clone())
            .method(method)
            .tolerance(1e-3)
            .build()
            .unwrap();
        let report = op.report();
        assert!(count.load(Ordering::Relaxed) <= (pixels.len() * echoes.len()) as u64, "{method}: {count:?}");
        assert!(report.direct_reason.as_ref().is_some_and(|reason| reason.contains("gave up")), "{report}");
        assert!(report.to_string().contains("gave up") && trial.error(&op) <= 1e-3);
    }
}

#[test]
fn a_kernel_that_is_not_pure_is_refused_by_every_method() {
    /// A phase that depends on the other sources of a call.
    struct Centred;
    impl Kernel for Centred {
        fn phase(&self, _: &[f64], _: &[f64]) -> f64 {
            0.0
        }

        fn phases(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, out: &mut [f64]) {
            let first = xi.axis(0).first().copied().unwrap_or(0.0);
            erased::phase(move |x, xi| x[0] * (xi[0] - first)).phases(x, xi, fastest, out);
        }
    }
    let noise = |size: f64| {
        let calls = AtomicU64::new(0);
        move |x: &[f64], xi: &[f64]| dot(x, xi) + size * (calls.fetch_add(1, Ordering::Relaxed) as f64).sin()
    };
    let line = || grid(&[(0.0, 10.0, 300)]);
    for method in
        [Method::Auto, Method::Direct, Method::Fourier, Method::MatrixFree, Method::Ibf, Method::Mibf]
    {
        let builders = [
            Transform::builder(erased::phase(noise(1.0)), line(), line()),
            Transform::builder(erased::phase(noise(1e-5)), line(), line()).check(false),
            Transform::builder(erased::with_amplitude(dot, noise(1.0)), line(), line()),
            Transform::builder(Centred, line(), line()),
        ];
        for builder in builders {
            assert!(matches!(builder.method(method).build(), Err(Error::NotPure { .. })), "{method}");
        }
        // Noise far under the tolerance does no harm.
        assert!(
            Transform::builder(erased::phase(noise(1e-10)), line(), line()).method(method).build().is_ok()
        );
    }
}
