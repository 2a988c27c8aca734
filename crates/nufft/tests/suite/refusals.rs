//! Bad input gets an error that names its cause.

use ibf_nufft::{Direction, Error, Estimate, Factors, FurtherTerm, Options, Plan, Precision, c64};

use crate::reference::{Case, apply, gaussian};

const X: [f64; 3] = [0.1, 0.2, 0.4];

#[test]
fn tolerances_out_of_reach() {
    let refusal = |options: Options| Plan::type1(&[8], &[&X], &options).unwrap_err();
    for tolerance in [0.0, -1e-3, 9e-14, 1.0, f64::NAN, f64::INFINITY] {
        assert!(matches!(refusal(Options::new(tolerance)), Error::Tolerance(_)));
    }
    let error = refusal(Options::new(1e-7).precision(Precision::Single));
    assert_eq!(error, Error::Precision { tolerance: 1e-7, precision: Precision::Single });
    assert!(error.to_string().contains("allow double precision"));
    let far = X.map(|x| x + 1e6);
    assert!(matches!(Plan::type3(&[&far], &[&far], &Options::new(1e-6)), Err(Error::BelowFloor { .. })));
}

#[test]
fn shapes_that_do_not_fit() {
    let options = Options::new(1e-6);
    assert_eq!(Plan::type1(&[], &[], &options).unwrap_err(), Error::Dimensions(0));
    assert_eq!(Plan::type2(&[2; 4], &[&X[..]; 4], &options).unwrap_err(), Error::Dimensions(4));
    let plan = Plan::type1(&[8], &[&X], &options).unwrap();
    let short = Factors { rows: Some(&[c64::ONE; 7]), columns: None };
    let errors = [
        Plan::type1(&[8, 8], &[&X], &options).err(),
        Plan::type1(&[8, 8], &[&X, &X[..2]], &options).err(),
        Plan::type3(&[&X], &[&X, &X], &options).err(),
        Plan::type1_with(&[8], &[&X], FurtherTerm { at_modes: &X, at_points: &X }, &options).err(),
        Plan::convolution(&[3], &[3], &[c64::ONE; 3], &options).err(),
        Plan::convolution(&[3], &[3, 3], &[c64::ONE; 5], &options).err(),
        plan.apply(&[c64::ONE; 2], &mut [c64::ZERO; 8]).err(),
        plan.apply(&[c64::ONE; 4], &mut [c64::ZERO; 8]).err(),
        plan.apply(&[c64::ONE; 6], &mut [c64::ZERO; 8]).err(),
        plan.apply(&[], &mut [c64::ZERO; 8]).err(),
        plan.accumulate(Direction::Forward, short, &[c64::ONE; 3], &mut [c64::ZERO; 8]).err(),
    ];
    for error in errors {
        assert!(matches!(error, Some(Error::Length { .. })), "{error:?}");
    }
}

#[test]
fn numbers_that_are_not_finite() {
    let options = Options::new(1e-3);
    for bad in [f64::NAN, f64::NEG_INFINITY] {
        let points = [0.1, bad, 0.3];
        let errors = [
            ("point", Plan::type1(&[4, 4], &[&X, &points], &options)),
            ("target", Plan::type3(&[&X], &[&points], &options)),
            (
                "the term at mode",
                Plan::type1_with(&[3], &[&X], FurtherTerm { at_modes: &points, at_points: &X }, &options),
            ),
            ("kernel value", Plan::convolution(&[2], &[2], &points.map(c64::from), &options)),
        ];
        for (what, result) in errors {
            assert_eq!(result.unwrap_err(), Error::NotFinite { what, index: 1 });
        }
        for Case { plan, .. } in Case::each_kind(2, 6, 30, &options) {
            let mut batch = gaussian(2 * plan.ncols(), 1);
            let before = apply(&plan, &batch[..plan.ncols()]);
            let index = plan.ncols() + 3;
            batch[index].im = bad;
            let result = plan.apply(&batch, &mut vec![c64::ZERO; 2 * plan.nrows()]);
            assert_eq!(result, Err(Error::NotFinite { what: "input value", index }));
            assert!(apply(&plan, &batch[..plan.ncols()]) == before);
        }
    }
}

#[test]
fn sizes_past_the_limits() {
    let options = Options::new(1e-6);
    let wide = [0.0, 1e4];
    let errors = [
        Estimate::type1(&[usize::MAX, usize::MAX], 3, &options).err(),
        Estimate::type1(&[1 << 29; 3], 3, &options).err(),
        Estimate::type1(&[1 << 16; 3], 3, &options).err(),
        Estimate::type1(&[8], usize::MAX, &options).err(),
        Estimate::type1_with(&[8], 3, f64::INFINITY, &options).err(),
        Estimate::type3(3, 3, &[1e300], &options).err(),
        Estimate::convolution(&[usize::MAX], &[usize::MAX], &options).err(),
        Plan::type3(&[&wide[..]; 3], &[&wide[..]; 3], &options).err(),
    ];
    for error in errors {
        assert!(matches!(error, Some(Error::TooLarge(_))), "{error:?}");
    }
    let refused = Plan::type1(&[3000; 3], &[&X[..]; 3], &options.memory_budget(1 << 30));
    assert!(matches!(refused, Err(Error::Memory { needed, .. }) if needed > 1 << 38));
}
