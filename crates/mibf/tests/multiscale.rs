//! Coronas, and the multiscale sum against the direct one.

use ibf::Ibf;
use ibf_kernel::Direction;
use ibf_workloads::standard::{self, fio2d_phase, frequencies, space};
use ibf_workloads::{Workload, adjoint_defect, dot, grid, paper, scattered};
use mibf::{Control, Coronas, Error, Mibf, Options, Points, c64};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn build(workload: &Workload, options: &Options) -> Mibf {
    Mibf::build(&workload.problem, &Coronas::new(), options).unwrap()
}

#[test]
fn the_published_rows_at_32_by_32() {
    for row in paper::FIO_2D.iter().filter(|row| row.size == 32) {
        let workload = standard::fio2d(row.size);
        let mibf = build(&workload, &Options::order(row.order, row.compress));
        let error = workload.trial(Direction::Forward, 1).error(&mibf);
        assert!(error <= 1.5 * row.error, "{row:?}: {error}");
        let parts: Vec<_> = mibf
            .factors()
            .terms()
            .iter()
            .map(|term| (term.cols().len(), term.product().factors().len() > 1))
            .collect();
        assert_eq!(parts, [(768, true), (256, false)]);
    }
}

#[test]
fn without_coronas_the_singular_point_spoils_the_accuracy() {
    let (workload, options) = (standard::fio2d(32), Options::order(9, 1e-7));
    let (plain, multiscale) = (
        workload.error(&Ibf::build(&workload.problem, &options).unwrap()),
        workload.error(&build(&workload, &options)),
    );
    assert!(plain > 4.0 * multiscale, "{plain} against {multiscale}");
}

#[test]
fn other_shapes_dimensions_and_amplitudes() {
    let sphere = |x: &[f64], xi: &[f64]| 0.5 * dot(x, xi) + 0.05 * (1.0 + x[0] * x[2]) * dot(xi, xi).sqrt();
    let amplitude = |x: &[f64], xi: &[f64]| c64::new((x[0] - 0.5) * xi[1] / 16.0, x[1] * (x[0] - 0.5));
    let cases = [
        (Workload::closure("3D", sphere, space(8, 3), frequencies(10, 3)), 4, 1e-1),
        (
            Workload::closure(
                "not square",
                fio2d_phase,
                space(30, 2),
                grid(&[(-20.0, 20.0, 41), (-3.0, 12.0, 16)]),
            ),
            8,
            1e-4,
        ),
        (
            Workload::closure("scattered", fio2d_phase, space(30, 2), scattered(900, &[(-14.0, 17.0); 2], 1)),
            8,
            1e-4,
        ),
        (
            Workload::with_amplitude("zeros", fio2d_phase, amplitude, space(32, 2), frequencies(32, 2)),
            8,
            2e-4,
        ),
        (standard::fio1d(1000), 10, 1e-5),
    ];
    for (workload, order, allowed) in cases {
        let mibf = build(&workload, &Options::order(order, 1e-6));
        assert!(mibf.factors().terms()[0].product().factors().len() > 1, "{}", workload.name);
        assert!(
            workload.error(&mibf) < allowed && adjoint_defect(&mibf) < 1e-14,
            "{}: {}",
            workload.name,
            workload.error(&mibf)
        );
        assert!(workload.error(&build(&workload, &Options::tolerance(1e-5))) <= 1e-5, "{}", workload.name);
    }
}

#[test]
fn the_singular_point_can_lie_anywhere() {
    let shifted = |x: &[f64], xi: &[f64]| fio2d_phase(x, &[xi[0] - 103.3, xi[1] + 2.6]);
    let workload =
        Workload::closure("", shifted, space(28, 2), grid(&[(90.0, 119.0, 30), (-15.0, 14.0, 30)]));
    let coronas = Coronas::new().singular_point(&[103.3, -2.6]).centre_half_width(4.2);
    assert!(
        workload.error(&Mibf::build(&workload.problem, &coronas, &Options::order(9, 1e-8)).unwrap()) < 1e-5
    );
    for bad in [Coronas::new().singular_point(&[0.0]), Coronas::new().centre_half_width(0.0)] {
        assert!(matches!(bad.decompose(workload.problem.sources()), Err(Error::Option { .. })));
    }
}

#[test]
fn a_build_past_the_budget_is_refused_with_its_estimate() {
    let options = Options::order(9, 1e-7).control(Control::new().memory_budget(20_000_000_000));
    let error = Mibf::build(&standard::fio2d(512).problem, &Coronas::new(), &options).unwrap_err();
    assert!(matches!(error, Error::Memory { needed: 30_000_000_000.., .. }), "{error}");
    assert!(
        error.to_string().contains("GB of memory, but the budget is 20.0 GB; use the matrix-free method")
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(8), failure_persistence: None, ..Default::default() })]

    #[test]
    fn every_point_lands_in_exactly_one_part(
        dim in 1..=3usize,
        cells in prop::collection::vec(-64..=64i32, 0..2000),
        origin in -70..70i32,
        scale in prop::sample::select(vec![1e-9, 0.1, 1.0, 1e9]),
        centre in prop::option::of(0.3..20.0),
    ) {
        let values: Vec<f64> = cells[..cells.len() / dim * dim].iter().map(|&cell| f64::from(cell) * scale).collect();
        let (points, origin) = (Points::new(dim, &values).unwrap(), f64::from(origin) * scale);
        let coronas = Coronas::new().singular_point(&vec![origin; dim]);
        let parts = centre.map_or(coronas.clone(), |half| coronas.centre_half_width(half * scale)).decompose(&points).unwrap();
        let mut all: Vec<u32> = parts.iter().flat_map(|part| part.indices().to_vec()).collect();
        all.sort_unstable();
        prop_assert!(all.into_iter().eq(0..points.len() as u32));
        for part in &parts {
            for &index in part.indices() {
                let distance = points.point(index as usize).iter().map(|value| (value - origin).abs()).fold(0.0, f64::max) / part.square().half_width(0);
                prop_assert!(distance <= 1.0001 && (part.is_centre() || distance >= 0.4999) || part.square().half_width(0) < 1e-10 * scale);
            }
        }
    }
}
