//! Saving, loading, and files that are damaged or forged.

use std::sync::LazyLock;

use ibf_transform::{Builder, FileError, Formula, Method, Side, Transform, gaussian};
use ibf_workloads::{Workload, dot, grid, scattered, standard};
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

static FORMAT_1: LazyLock<[Vec<u8>; 3]> = LazyLock::new(|| {
    ["skeleton", "paper", "formula"].map(|name| {
        std::fs::read(format!("{}/tests/data/format-1-{name}.ibf", env!("CARGO_MANIFEST_DIR"))).unwrap()
    })
});

#[test]
fn files_of_format_1_open_for_ever() {
    for (file, (tolerance, stored)) in FORMAT_1.iter().zip([(1e-4, true), (1e-2, true), (1e-8, false)]) {
        let op = read(file).unwrap();
        assert!(small().0.error(&op) < tolerance && op.axes(Side::Targets).unwrap()[0].len() == 120);
        assert_eq!((op.report().entries > 0, op.report().direct_share == 0.0), (stored, stored));
        assert_eq!(op.formula().map(Formula::phase_text), (!stored).then_some(PHASE));
    }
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
    let empty = Transform::builder(dot, grid(&[(0.0, 1.0, 3)]), grid(&[(0.0, 1.0, 0)])).method(Method::Ibf);
    for builder in methods.into_iter().chain([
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
        file[place] += 1;
        repair(&mut file);
        read(&file).unwrap_err()
    };
    assert!(
        matches!(changed(1), FileError::NotAnOperator)
            && matches!(changed(8), FileError::Newer(2))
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
        which in 0..3usize,
        place: prop::sample::Index,
        early: bool,
        value in prop_oneof![0..300u64, (0..64u32).prop_map(|bit| 1 << bit), Just(u64::from(u32::MAX)), Just(u64::MAX)],
        width in prop::sample::select(vec![2, 4, 8]),
    ) {
        let mut file = FORMAT_1[which].clone();
        let place = 20 + place.index((file.len() - 32).min(if early { 3000 } else { usize::MAX }) / 2) * 2;
        file[place..place + width].copy_from_slice(&value.to_le_bytes()[..width]);
        repair(&mut file);
        match read(&file) {
            Ok(op) => {
                prop_assert!((op.nrows(), op.ncols()) == (120, 100) && op.report().bytes < 10 * file.len() + 100_000);
                _ = (op.apply(&gaussian(100, 0)), op.adjoint(&gaussian(120, 0)));
            }
            Err(error) => prop_assert!(matches!(error, FileError::Invalid(_) | FileError::Build(_)), "{error}"),
        }
    }
}
