//! Sums of products against the dense matrices they stand for.

use std::io::Read;

use ibf_sparse_factor::{Direction, Error, Factor, FactorBuilder, Mat, Precision, Product, Sum, c64};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

type Layout = Vec<(usize, usize, usize, usize, bool)>;

/// Entries that are exact in single precision.
fn filled(rows: usize, cols: usize, seed: usize) -> Mat<c64> {
    let value = |k: usize| ((k * 2654435761) >> 7 & 63) as f64 / 32.0 - 1.0;
    Mat::from_fn(rows, cols, |i, j| c64::new(value(seed + 131 * i + j), value(seed + i + 71 * j + 9)))
}

fn factor(size: usize, layout: &Layout, precision: Precision) -> (Factor, Mat<c64>) {
    let (mut builder, mut dense) = (FactorBuilder::new(precision), Mat::<c64>::zeros(size, size));
    for &(row, col, rows, cols, interpolative) in layout {
        let (stored, mut part) = (filled(rows, cols, row), FactorBuilder::new(precision));
        if interpolative {
            let order: Vec<u32> = (0..rows + cols).map(|k| ((k + 3) % (rows + cols)) as u32).collect();
            part.push_interpolative(0, 0, &order, stored.as_ref()).unwrap();
            for (k, i) in (0..rows + cols).flat_map(|k| (0..rows).map(move |i| (k, i))) {
                dense[(row + i, col + order[k] as usize)] +=
                    if k < rows { f64::from(i == k).into() } else { stored[(i, k - rows)] };
            }
        } else {
            part.push_dense(0, 0, stored.as_ref()).unwrap();
            let mut target = dense.as_mut().submatrix_mut(row, col, rows, cols);
            target += &stored;
        }
        builder.append(&part, row, col).unwrap();
    }
    (builder.finish(size, size).unwrap(), dense)
}

fn layouts() -> impl Strategy<Value = Layout> {
    prop::collection::vec((0..80usize, 0..80usize, 0..20usize, 0..20usize, any::<bool>()), 0..12)
}

fn apply(sum: &Sum, direction: Direction, input: &Mat<c64>) -> Mat<c64> {
    let rows = if direction == Direction::Forward { sum.nrows() } else { sum.ncols() };
    let mut output = Mat::full(rows, input.ncols(), c64::new(f64::NAN, 0.0));
    sum.multiply(direction, input.as_ref(), output.as_mut()).unwrap();
    output
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(4), failure_persistence: None, cases: 96, ..Default::default() })]

    #[test]
    fn a_sum_acts_as_its_dense_matrix(first in layouts(), second in layouts(), batch in 0..40usize) {
        let (a, dense_a) = factor(120, &first, Precision::Double);
        let (b, dense_b) = factor(120, &second, Precision::Single);
        let (b, inner) = (b.adjoint(), &dense_a * dense_b.adjoint());
        let mut from_blocks = Mat::<c64>::zeros(120, 120);
        for block in b.blocks() {
            let mut target = from_blocks.as_mut().get_mut(block.rows(), block.cols());
            target += block.to_dense();
        }
        prop_assert_eq!(from_blocks, dense_b.adjoint().to_owned());

        let (mut sum, mut dense) = (Sum::new(130, 125), Mat::<c64>::zeros(130, 125));
        for shift in [0, 5] {
            let product = Product::new(vec![a.clone(), b.clone()]).unwrap();
            sum.push((0..120).rev().map(|i| i + 2 * shift).collect(), product, (shift..120 + shift).collect()).unwrap();
            let mut target = dense.as_mut().submatrix_mut(2 * shift as usize, shift as usize, 120, 120);
            target += inner.reverse_rows();
        }
        let mut bytes = Vec::new();
        sum.encode(&mut bytes).unwrap();
        let copy = Sum::decode(&mut bytes.as_slice().take(bytes.len() as u64)).unwrap();
        for (direction, dense) in [(Direction::Forward, dense.clone()), (Direction::Adjoint, dense.adjoint().to_owned())] {
            let input = filled(dense.ncols(), batch, 1);
            let output = apply(&sum, direction, &input);
            prop_assert!((&output - dense * &input).norm_max() < 1e-10);
            prop_assert_eq!(output, apply(&copy, direction, &input));
        }
    }
}

#[test]
fn threads_do_not_change_the_bits() {
    let mut builder = FactorBuilder::new(Precision::Double);
    for k in 0..600 {
        builder
            .push_dense(
                k % 200 * 30,
                k * 7 % 300 * 20,
                Mat::from_fn(30, 20, |i, j| c64::cis((i * j + k) as f64)).as_ref(),
            )
            .unwrap();
    }
    let (factor, mut sum) = (builder.finish(6000, 6000).unwrap(), Sum::new(6000, 6000));
    sum.push(
        (0..6000).collect(),
        Product::new(vec![factor.clone(), factor.adjoint()]).unwrap(),
        (0..6000).collect(),
    )
    .unwrap();
    let run = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| apply(&sum, Direction::Forward, &filled(6000, 1, 2)))
    };
    assert!(run(1) == run(5) && run(1).norm_l2() > 1.0);
}

#[test]
fn bad_parts_are_refused_and_leave_the_builder_whole() {
    let mut builder = FactorBuilder::new(Precision::Single);
    builder.push_dense(0, 0, filled(2, 2, 0).as_ref()).unwrap();
    assert!(matches!(
        builder.push_dense(0, 0, Mat::full(1, 1, c64::new(1e300, 0.0)).as_ref()),
        Err(Error::NotFinite)
    ));
    assert!(matches!(
        builder.push_dense(usize::MAX, 0, filled(1, 1, 0).as_ref()),
        Err(Error::OutOfRange { .. })
    ));
    assert!(matches!(
        builder.push_interpolative(0, 0, &[1, 1], filled(1, 1, 0).as_ref()),
        Err(Error::Invalid(_))
    ));
    assert!(builder.append(&FactorBuilder::new(Precision::Double), 0, 0).is_err());
    assert!(builder.clone().finish(1, 2).is_err());
    let factor = builder.finish(3, 2).unwrap();
    assert_eq!(factor.entries(), 4);
    assert!(Product::new(vec![factor.clone(), factor.clone()]).is_err() && Product::new(Vec::new()).is_err());
    let product = Product::new(vec![factor]).unwrap();
    let error =
        product.multiply(Direction::Forward, filled(3, 1, 0).as_ref(), filled(3, 1, 0).as_mut()).unwrap_err();
    assert_eq!(error.to_string(), "the length of the input is 3, but must be 2");
}

#[test]
fn factors_that_fall_into_the_same_segments() {
    let level = |size: usize, skip: usize| {
        let (mut builder, mut dense) = (FactorBuilder::new(Precision::Double), Mat::<c64>::zeros(1280, 1280));
        for corner in (0..1280).step_by(size).filter(|corner| *corner != skip) {
            builder.push_dense(corner, corner, filled(size, size - 1, corner).as_ref()).unwrap();
            dense.as_mut().submatrix_mut(corner, corner, size, size - 1).copy_from(filled(
                size,
                size - 1,
                corner,
            ));
        }
        (builder.finish(1280, 1280).unwrap(), dense)
    };
    let [a, b, c, d] = [level(10, 40), level(40, 0), level(20, 1260), level(320, 1)];
    let (dense, mut sum) = (&a.1 * b.1.adjoint() * &c.1 * &d.1, Sum::new(1280, 1280));
    sum.push(
        (0..1280).collect(),
        Product::new(vec![a.0, b.0.adjoint(), c.0, d.0]).unwrap(),
        (0..1280).collect(),
    )
    .unwrap();
    for input in [filled(1280, 5, 1), filled(1280, 1, 2)] {
        assert!((apply(&sum, Direction::Forward, &input) - &dense * &input).norm_max() < 1e-9);
        assert!((apply(&sum, Direction::Adjoint, &input) - dense.adjoint() * &input).norm_max() < 1e-9);
    }
}

#[test]
fn every_instruction_set_agrees_with_the_scalar_path() {
    let sets = ibf_cpu::simd::available();
    for (precision, im) in
        [Precision::Single, Precision::Double].into_iter().flat_map(|p| [(p, 1.0), (p, 0.0)])
    {
        let mut builder = FactorBuilder::real_if_possible(precision);
        for rows in 1..20 {
            let block = Mat::from_fn(rows, 21 - rows, |i, j| {
                c64::new(((i * j + rows) as f64).cos(), im * (i + 2 * j) as f64 / 40.0)
            });
            builder.push_dense(rows, 3, block.as_ref()).unwrap();
            builder.push_interpolative(2, rows, &(0..21).rev().collect::<Vec<_>>(), block.as_ref()).unwrap();
        }
        let factor = builder.finish(40, 40).unwrap();
        assert_eq!(factor.is_real(), im == 0.0);
        for (direction, width) in
            [Direction::Forward, Direction::Adjoint].into_iter().flat_map(|d| [(d, 1), (d, 28)])
        {
            let input: Vec<c64> = (0..40 * width).map(|k| c64::cis((k * k) as f64)).collect();
            let run = |arch| {
                let mut output = vec![c64::new(f64::NAN, 1.0); input.len()];
                factor.multiply(arch, direction, width, &input, &mut output);
                output
            };
            let scalar = run(pulp::Arch::Scalar);
            assert!(
                sets.iter()
                    .all(|&(_, arch)| run(arch).iter().zip(&scalar).all(|(a, b)| (a - b).norm() < 1e-12))
            );
        }
    }
}
