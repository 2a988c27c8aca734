//! Saving, loading, and files that are damaged or forged.

use std::sync::LazyLock;

use ibf_transform::{Builder, Direction, FileError, Formula, Method, Points, Side, Transform, gaussian};
use ibf_workloads::{Workload, distance, dot, erased, grid, scattered, standard};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const PHASE: &str = "c * x * xi";

/// What the files in `data/` hold. They are never written again.
fn small() -> (Workload, Builder) {
    let (targets, sources) = (grid(&[(0.0, 1.0, 120)]), ibf_workloads::curve(100, |t| [12.0 * t * t - 3.0]));
    let workload = Workload::with_amplitude(
        "",
        |x, xi| -dot(x, xi),
        |x, _| ibf_transform::c64::new(1.0, x[0]),
        targets.clone(),
        sources.clone(),
    );
    (
        workload,
        Transform::builder(Formula::new(PHASE, Some("1 + i*x"), &[("c", -1.0)]).unwrap(), targets, sources),
    )
}

fn bytes(op: &Transform) -> Vec<u8> {
    let mut bytes = Vec::new();
    op.write_to(&mut bytes).unwrap();
    bytes
}

fn read(bytes: &[u8]) -> Result<Transform, FileError> {
    Transform::read_from(bytes, bytes.len() as u64)
}

fn repair(bytes: &mut [u8]) {
    let (body, checksum) = bytes.split_at_mut(bytes.len() - 4);
    checksum.copy_from_slice(&crc32fast::hash(body).to_le_bytes());
}

/// A file that a release wrote, by its format and its name.
fn frozen(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/data/format-{name}.ibf", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

static FORMAT_1: LazyLock<[Vec<u8>; 3]> =
    LazyLock::new(|| ["skeleton", "paper", "formula"].map(|name| frozen(&format!("1-{name}"))));

#[test]
fn files_of_format_1_open_for_ever() {
    for (file, (tolerance, stored)) in FORMAT_1.iter().zip([(1e-4, true), (1e-2, true), (1e-8, false)]) {
        let op = read(file).unwrap();
        assert!(small().0.error(&op) < tolerance && op.axes(Side::Targets).unwrap()[0].len() == 120);
        assert_eq!((op.report().entries > 0, op.report().direct_share == 0.0), (stored, stored));
        assert_eq!(op.formula().map(Formula::phase_text), (!stored).then_some(PHASE));
    }
}

/// What the files of format 2 hold: each kind of piece from a closure, and a formula.
fn fourier_cases() -> [(&'static str, Workload, Builder); 5] {
    let closure = |name, workload: Workload| (name, workload.clone(), Builder::from(workload.problem));
    let holes = ibf_transform::Points::line((0..60).filter(|k| k % 7 > 0).map(f64::from)).unwrap();
    let waves = || ibf_workloads::curve(50, |t| [t * t - 0.4]);
    let bent = |x: &[f64], xi: &[f64]| dot(x, xi) + 9.0 * x[0].sin() * xi[0].abs();
    let further = |x: &[f64], xi: &[f64]| dot(x, xi) + xi[0].sin() * (20.0 * x[0]).cos();
    let blur = |x: &[f64], xi: &[f64]| (x[0] - xi[0]).abs().sqrt();
    let cloud = ibf_workloads::curve(45, |t| [40.0 * t * t]);
    let (formula, builder) = small();
    [
        closure(
            "pieces",
            Workload::closure("", bent, cloud, ibf_workloads::curve(200, |t| [9.0 * t * t - 3.0])),
        ),
        closure("further", Workload::closure("", further, waves(), holes.clone())),
        closure(
            "grid",
            Workload::with_amplitude("", dot, |x, xi| (x[0] + xi[0]).into(), holes.clone(), waves()),
        ),
        closure("convolution", Workload::closure("", blur, grid(&[(0.5, 39.5, 40)]), holes)),
        ("formula", formula, builder),
    ]
}

static FORMAT_2: LazyLock<[Vec<u8>; 5]> =
    LazyLock::new(|| fourier_cases().map(|(name, ..)| frozen(&format!("2-{name}"))));

#[test]
fn files_of_format_2_open_for_ever() {
    for (file, (name, workload, _)) in FORMAT_2.iter().zip(fourier_cases()) {
        let op = read(file).unwrap();
        assert!(workload.error(&op) < 1e-6 && op.report().method == Method::Fourier, "{name}");
        assert_eq!(op.formula().is_some(), name == "formula");
    }
}

/// What the files of format 3 hold: a real operator on a product, a plain FFT from a closure, and each other kind of link.
fn product_cases() -> [(&'static str, Workload, Builder); 3] {
    let line = |count: i32, step: f64| Points::line((0..count).map(|k| f64::from(k) * step)).unwrap();
    let rows = || ibf_workloads::curve(70, |t| [t * t - 0.4, (9.0 * t).sin()]);
    let product = |factors: &[Points]| Points::product(factors.to_vec()).unwrap();
    let stack = Workload::closure("", dot, grid(&[(0.0, 5.0, 6); 3]), product(&[rows(), line(6, 1.0 / 6.0)]));
    let formula = Formula::new("x0*xi0 + x1*xi1 + x2*xi2", None, &[]).unwrap();
    let real = Transform::builder(formula, stack.problem.targets().clone(), stack.problem.sources().clone())
        .real(true);
    let fft = Workload::closure("", |x, xi| -dot(x, xi), line(90, 1.0), line(100, 0.01));
    let sides = [
        product(&[line(300, 1.0), line(3, 1.0)]),
        product(&[ibf_workloads::curve(200, |t| [t * t]), line(4, 0.23)]),
    ];
    let links = Workload::closure("", dot, sides[0].clone(), sides[1].clone());
    let [targets, sources] = sides;
    let declared = Transform::builder(ibf_transform::builtin::Fourier::new(1.0), targets, sources);
    [("real", stack, real), ("fft", fft.clone(), fft.problem.into()), ("links", links, declared)]
}

static FORMAT_3: LazyLock<[Vec<u8>; 3]> =
    LazyLock::new(|| product_cases().map(|(name, ..)| frozen(&format!("3-{name}"))));

#[test]
fn products_real_operators_and_kronecker_products_take_format_3() {
    for (old, (name, workload, builder)) in FORMAT_3.iter().zip(product_cases()) {
        let (built, g) =
            (builder.method(Method::Fourier).build().unwrap(), gaussian(workload.problem.sources().len(), 0));
        let mut exact = workload.reference(Direction::Forward, &g, 1);
        exact.iter_mut().filter(|_| name == "real").for_each(|value| value.im = 0.0);
        for file in [old, &bytes(&built)] {
            let op = read(file).unwrap();
            assert_eq!(
                (file[8], op.is_real(), op.shape(Side::Sources)),
                (3, name == "real", workload.problem.sources().shape()),
                "{name}"
            );
            assert!(distance(&op.apply(&g).unwrap(), &exact) < 1e-6, "{name}");
        }
        assert!(read(&bytes(&built)).unwrap().apply(&g) == built.apply(&g), "{name}");
    }
    assert!(read(&FORMAT_3[2]).unwrap().schedule_text().unwrap().contains("in x times a matrix of 3 × 4"));
}

static WITH_TABLES: LazyLock<Vec<u8>> = LazyLock::new(|| frozen("2-tables"));

/// What that file holds: a delay in a cubic table, and a weight in a linear one.
fn tabulated() -> Workload {
    Workload::with_amplitude(
        "",
        |x, xi| xi[1] * (x[0] - xi[0]).powi(3),
        |x, _| (1.0 + x[0]).into(),
        grid(&[(0.0, 1.0, 50)]),
        grid(&[(0.0, 1.0, 6), (2.0, 9.0, 20)]),
    )
}

#[test]
fn a_file_with_tables_opens_for_ever() {
    let op = read(&WITH_TABLES).unwrap();
    assert!(tabulated().error(&op) < 1e-6 && op.report().method == Method::Delay);
    assert_eq!(op.formula().unwrap().tables().len(), 2);
}

static WITH_REAL_ENTRIES: LazyLock<Vec<u8>> = LazyLock::new(|| frozen("2-real"));

#[test]
fn a_file_with_real_entries_opens_for_ever() {
    let (op, kernel) =
        (read(&WITH_REAL_ENTRIES).unwrap(), |x: &[f64], xi: &[f64]| (40.0 * dot(x, xi)).cos().into());
    let workload = Workload::by_values("", kernel, grid(&[(0.0, 1.0, 150)]), grid(&[(2.0, 3.0, 130)]));
    assert!(workload.error(&op) < 1e-4 && op.report().method == Method::Skeleton);
}

#[test]
fn a_butterfly_needs_no_format_2_and_no_file_changes_its_method() {
    let line = || grid(&[(0.0, 60.0, 3000)]);
    let builder =
        Transform::builder(Formula::new("x*xi", None, &[]).unwrap(), line(), line()).expected_applies(9);
    let (fourier, butterfly) =
        (builder.clone().build().unwrap(), builder.method(Method::MatrixFree).build().unwrap());
    let (new, mut old) = (bytes(&fourier), bytes(&butterfly));
    assert_eq!((new[8], old[8]), (2, 1));
    // As release 1 saved it: the butterfly ran, and `auto` was asked for.
    let asked = 20 + 8 * (7 + 2 * (2 + 3000));
    assert_eq!(std::mem::replace(&mut old[asked], 0), 2);
    repair(&mut old);
    assert_eq!(
        [new, old].map(|file| read(&file).unwrap().report().method),
        [Method::Fourier, Method::MatrixFree]
    );
}

#[test]
fn loading_gives_the_same_bits() {
    let folder = tempfile::tempdir().unwrap();
    let formula = Formula::new("x0*xi0 + sqrt(1 + x1)*xi1", None, &[]).unwrap();
    let plane = Transform::builder(
        formula,
        grid(&[(0.0, 1.0, 50), (1.0, 0.1, 60)]),
        scattered(2500, &[(-3.0, 3.0); 2], 1),
    )
    .seed(5);
    let line = Builder::from(standard::fio1d(1000).problem).method(Method::Ibf);
    let methods = [Method::Auto, Method::Direct, Method::MatrixFree, Method::Mibf]
        .map(|method| plane.clone().method(method).tolerance(1e-4));
    let empty = Transform::builder(erased::phase(dot), grid(&[(0.0, 1.0, 3)]), grid(&[(0.0, 1.0, 0)]))
        .method(Method::Ibf);
    let fourier = fourier_cases().map(|(_, _, builder)| builder.method(Method::Fourier));
    for builder in methods.into_iter().chain(fourier).chain([
        empty.clone().method(Method::Fourier),
        plane.clone().method(Method::MatrixFree).tolerance(1e-4).single_precision(false),
        plane.method(Method::MatrixFree).order(6),
        line.clone().tolerance(1e-9),
        line.order(7),
        empty,
    ]) {
        let (op, path) = (builder.build().unwrap(), folder.path().join("op.ibf"));
        op.save(&path).unwrap();
        let (copy, g, u) =
            (Transform::load(&path).unwrap(), gaussian(op.ncols(), 1), gaussian(op.nrows(), 2));
        assert!(
            copy.apply(&g) == op.apply(&g)
                && copy.adjoint(&u) == op.adjoint(&u)
                && bytes(&copy) == bytes(&op)
        );
    }
}

#[test]
fn a_failed_save_leaves_the_old_file_and_nothing_else() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("op.ibf");
    std::fs::write(&path, "old").unwrap();
    let closure = Builder::from(standard::fio1d(100).problem).build().unwrap();
    assert!(matches!(closure.save(&path), Err(FileError::NotStored)));
    assert!(matches!(small().1.build().unwrap().save(folder.path()), Err(FileError::Io(_))));
    assert_eq!(
        (std::fs::read(&path).unwrap(), std::fs::read_dir(folder.path()).unwrap().count()),
        (b"old".to_vec(), 1)
    );
}

#[test]
fn a_wrong_magic_and_a_newer_version() {
    let changed = |place: usize| {
        let mut file = FORMAT_1[0].clone();
        file[place] += 3;
        repair(&mut file);
        read(&file).unwrap_err()
    };
    assert!(
        matches!(changed(1), FileError::NotAnOperator)
            && matches!(changed(8), FileError::Newer(4))
            && matches!(changed(12), FileError::Length { .. })
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(10), failure_persistence: None, cases: 3000, ..Default::default() })]

    #[test]
    fn any_cut_or_flip_is_refused(which in 0..3usize, place: prop::sample::Index, bit in 0..8) {
        let mut file = FORMAT_1[which].clone();
        let place = place.index(file.len());
        prop_assert!(matches!(read(&file[..place]), Err(FileError::Length { .. } | FileError::NotAnOperator)), "cut at {place}");
        file[place] ^= 1u8 << bit;
        prop_assert!(read(&file).is_err_and(|error| place < 20 || matches!(error, FileError::Checksum)));
    }

    /// A forged value may still describe some operator, but then one of the same shape that applies.
    #[test]
    fn forged_words_with_a_repaired_checksum(
        which in 0..13usize,
        place: prop::sample::Index,
        early: bool,
        value in prop_oneof![0..300u64, (0..64u32).prop_map(|bit| 1 << bit), Just(u64::from(u32::MAX)), Just(u64::MAX)],
        width in prop::sample::select(vec![2, 4, 8]),
    ) {
        let mut file = FORMAT_1.iter().chain(&*FORMAT_2).chain([&*WITH_TABLES, &*WITH_REAL_ENTRIES]).chain(&*FORMAT_3).nth(which).unwrap().clone();
        let shape = match which {
            0..3 | 7 => small().0.problem.shape(),
            3..7 => fourier_cases()[which - 3].1.problem.shape(),
            10.. => product_cases()[which - 10].1.problem.shape(),
            8 => tabulated().problem.shape(),
            _ => ibf_transform::kernel::PerSide { targets: 150, sources: 130 },
        };
        let place = 20 + place.index((file.len() - 32).min(if early { 3000 } else { usize::MAX }) / 2) * 2;
        file[place..place + width].copy_from_slice(&value.to_le_bytes()[..width]);
        repair(&mut file);
        match read(&file) {
            Ok(op) => {
                prop_assert_eq!((op.nrows(), op.ncols()), (shape.targets, shape.sources));
                // A forged position can ask for a grid of any size within the memory budget.
                let is_small = op.report().bytes < 10 * file.len() + 100_000;
                prop_assert!(is_small || [Method::Fourier, Method::Delay].contains(&op.report().method));
                if is_small {
                    _ = (op.apply(&gaussian(op.ncols(), 0)), op.adjoint(&gaussian(op.nrows(), 0)));
                }
            }
            Err(error) => prop_assert!(matches!(error, FileError::Invalid(_) | FileError::Build(_)), "{error}"),
        }
    }
}
