//! The vector loops against the plain ones.

use ibf_cpu::simd::Arch;
use ibf_nufft::{Options, Plan, Precision, c64};

/// The tolerances bring in every width of the window, in both precisions.
#[test]
fn every_instruction_set_agrees_with_the_scalar_one() {
    let coordinates: Vec<f64> = (0..1500).map(|k| f64::from(k * k).sin()).collect();
    let input: Vec<c64> = coordinates[..500].iter().map(|x| c64::cis(600.0 * x)).collect();
    for modes in [&[200][..], &[20, 21], &[8, 9, 10]] {
        let positions: Vec<&[f64]> = coordinates.chunks(500).take(modes.len()).collect();
        for digits in 1..=12 {
            let there_and_back = |arch| {
                let options = Options::new(0.1f64.powi(digits)).instructions(arch);
                let plan = Plan::type1(modes, &positions, &options).unwrap();
                let mut image = vec![c64::ZERO; plan.nrows()];
                let mut back = vec![c64::ZERO; plan.ncols()];
                plan.apply(&input, &mut image).and_then(|()| plan.adjoint(&image, &mut back)).unwrap();
                (back, if plan.estimate().precision() == Precision::Single { 6e-8 } else { 1.1e-16 })
            };
            let (scalar, rounding) = there_and_back(Arch::Scalar);
            let size: f64 = scalar.iter().map(c64::norm_sqr).sum();
            for (name, arch) in ibf_cpu::simd::available() {
                let (found, _) = there_and_back(arch);
                let gap: f64 = found.iter().zip(&scalar).map(|(a, b)| (a - b).norm_sqr()).sum();
                assert!((gap / size).sqrt() < 1e3 * rounding, "{name} {modes:?} {digits}");
            }
        }
    }
}

#[test]
fn so_does_a_convolution_whose_rows_fill_no_whole_panels() {
    let values = |len: usize| (0..len).map(|k| c64::cis((k * k) as f64)).collect::<Vec<_>>();
    for (inputs, outputs) in
        [(&[19, 30][..], &[9, 11][..]), (&[3, 9, 20], &[3, 9, 20]), (&[2, 17, 5], &[4, 3, 33])]
    {
        let kernel = values(inputs.iter().zip(outputs).map(|(a, b)| a + b - 1).product());
        let product = |arch| {
            let plan =
                Plan::convolution(inputs, outputs, &kernel, &Options::new(1e-4).instructions(arch)).unwrap();
            let mut result = vec![c64::ZERO; plan.nrows()];
            plan.apply(&values(plan.ncols()), &mut result).map(|()| result).unwrap()
        };
        for (name, arch) in ibf_cpu::simd::available() {
            assert!(
                product(arch).iter().zip(product(Arch::Scalar)).all(|(a, b)| (a - b).norm() < 1e-3),
                "{name}"
            );
        }
    }
}
