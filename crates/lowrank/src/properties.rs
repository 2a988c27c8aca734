//! Properties of each approximation, against a full SVD. They are among the unit tests, so that faer's SVD is compiled once for both.

use crate::{Compression, Compressor, Error, Mat, Splitting, Svd, Truncation, c64};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const METHODS: [Compression; 3] = [Compression::PivotedQr, Compression::Svd, Compression::Sampled(1)];

fn wave(rows: usize, cols: usize, band: f64, scale: f64) -> Mat<c64> {
    let place = |k: usize| (k as f64 * 0.618034).fract();
    Mat::from_fn(rows, cols, |i, j| c64::cis(band * place(i) * place(j + 7) + i as f64) * scale)
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(3), failure_persistence: None, cases: 128, ..Default::default() })]

    #[test]
    fn the_svd_drops_exactly_the_small_values(rows in 1..40usize, cols in 1..40usize, band in 0.0..30.0, digits in 2..12) {
        let matrix = wave(rows, cols, band, 1.0);
        let tolerance = 0.1f64.powi(digits);
        let all = matrix.singular_values().unwrap();
        let svd = Svd::truncated(matrix.as_ref(), Truncation::by_size(tolerance).unwrap()).unwrap();
        let least = tolerance * all[0] * rows.max(cols) as f64;
        prop_assert_eq!(svd.rank(), all.iter().filter(|&&value| value > least).count());
        let dropped = all[svd.rank()..].iter().map(|value| value * value).sum::<f64>().sqrt();
        for splitting in [Splitting::Balanced, Splitting::Left, Splitting::Right] {
            let (left, right) = svd.split(splitting);
            let power = match splitting { Splitting::Balanced => 0.5, Splitting::Left => 1.0, Splitting::Right => 0.0 };
            prop_assert!((left.col(0).norm_l2() / all[0].powf(power) - 1.0).abs() < 1e-12);
            prop_assert!(((left * right - &matrix).norm_l2() - dropped).abs() < 1e-12);
        }
    }

    #[test]
    fn every_method_is_close_to_the_svd(rows in 1..50usize, cols in 1..50usize, band in 0.0..30.0, digits in 2..12, power in -1..=1) {
        let matrix = wave(rows, cols, band, 1e200f64.powi(power));
        let tolerance = 0.1f64.powi(digits);
        let truncation = Truncation::relative(tolerance).unwrap();
        let best = Svd::truncated(matrix.as_ref(), truncation).unwrap();
        for method in METHODS {
            let mut compressor = Compressor::new(method);
            compressor.factor(wave(33, 21, 5.0, 1.0).as_ref(), truncation).unwrap();
            let (left, right) = compressor.factor(matrix.as_ref(), truncation).unwrap();
            prop_assert!(left.ncols().abs_diff(best.rank()) <= 1);
            prop_assert!((left * right - &matrix).norm_l2() <= 2.0 * tolerance * best.values()[0]);
            prop_assert!((right * right.adjoint() - Mat::<c64>::identity(left.ncols(), left.ncols())).norm_max() < 1e-12);
        }
    }

    #[test]
    fn a_frobenius_tolerance_is_met_and_used(rows in 20..50usize, cols in 20..50usize, band in 5.0..30.0, digits in 2..10) {
        let (matrix, tolerance) = (wave(rows, cols, band, 1.0), 0.1f64.powi(digits));
        let error = |truncation| {
            let (left, right) = Svd::truncated(matrix.as_ref(), truncation).unwrap().split(Splitting::Left);
            (left.ncols(), (left * right - &matrix).norm_l2() / matrix.norm_l2())
        };
        let truncation = Truncation::frobenius(tolerance).unwrap();
        let (rank, found) = error(truncation);
        prop_assert!(found <= tolerance && error(truncation.max_rank(rank - 1)).1 > tolerance);
        prop_assert!((rank..rank + 3).contains(&Compressor::default().interpolative(matrix.as_ref(), truncation).unwrap().skeleton().len()));
    }

    #[test]
    fn skeleton_columns_give_the_rest(rows in 1..60usize, cols in 1..60usize, band in 0.0..40.0, digits in 2..13) {
        let matrix = wave(rows, cols, band, 1.0);
        let tolerance = 0.1f64.powi(digits);
        let mut compressor = Compressor::default();
        let id = compressor.interpolative(matrix.as_ref(), Truncation::relative(tolerance).unwrap()).unwrap();
        let columns = |indices: &[u32]| Mat::from_fn(rows, indices.len(), |i, k| matrix[(i, indices[k] as usize)]);
        let error = columns(id.skeleton()) * id.matrix() - columns(&id.permutation()[id.skeleton().len()..]);
        prop_assert!(error.norm_l2() <= 1.01 * tolerance * matrix.norm_l2());
        prop_assert!(id.matrix().norm_max() < 4.0);
    }
}

#[test]
fn sampling_reads_a_linear_number_of_entries() {
    for (rows, cols) in [(1000, 700), (4000, 2800)] {
        let matrix = wave(rows, cols, 6.0, 1.0);
        let mut reads = 0;
        let entry = |i, j| {
            reads += 1;
            matrix[(i, j)]
        };
        let svd = Svd::sampled((rows, cols), entry, 12, Truncation::relative(1e-9).unwrap(), 5).unwrap();
        assert!(reads <= 9 * (rows + cols) * 12, "{reads}");
        let (left, right) = svd.split(Splitting::Right);
        assert!((left * right - &matrix).norm_l2() < 1e-8 * matrix.norm_l2());
    }
}

#[test]
fn empty_zero_and_bad_matrices() {
    let truncation = Truncation::relative(1e-6).unwrap();
    for mut compressor in METHODS.map(Compressor::new) {
        for (rows, cols) in [(0, 0), (0, 3), (3, 0), (4, 5)] {
            let zeros = Mat::zeros(rows, cols);
            let (left, right) = compressor.factor(zeros.as_ref(), truncation).unwrap();
            assert_eq!((left.shape(), right.shape()), ((rows, 0), (0, cols)));
            assert!(compressor.interpolative(zeros.as_ref(), truncation).unwrap().skeleton().is_empty());
        }
        let mut matrix = wave(5, 6, 3.0, 1.0);
        matrix[(2, 4)].im = f64::NAN;
        assert_eq!(
            compressor.factor(matrix.as_ref(), truncation).unwrap_err(),
            Error::NotFinite { row: 2, col: 4 }
        );
    }
    assert!(Truncation::relative(-1.0).is_err() && Truncation::by_size(f64::NAN).is_err());
}
