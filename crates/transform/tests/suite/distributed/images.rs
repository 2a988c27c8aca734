//! Images from traces across ranks, against sums of sincs and against one process.

use ibf_transform::{Axis, Builder, DelayAndSum, Formula, Method, Operator, Points, Traces, c64, gaussian};
use ibf_workloads::ranks::on_ranks;
use ibf_workloads::{distance, grid};

use super::shares::{ALL_ON_THE_LAST, AT_RANDOM, IN_BLOCKS, at, indices};
use crate::imaging::{error, noise, pixel};

/// The places of the values at these `points` in a batch of so many `vectors`, for so many points in `all` with so many `values` each.
fn places(points: &[u32], [vectors, all, values]: [usize; 3]) -> Vec<usize> {
    let starts = (0..vectors)
        .flat_map(|vector| points.iter().map(move |&point| (vector * all + point as usize) * values));
    starts.flat_map(|start| start..start + values).collect()
}

#[test]
fn random_images_on_any_ranks() {
    let weights = [None, Some("abs(x0 - xi0) < x1 / 8"), Some("(x0 == xi0) * (1 + xi1)")];
    let splits = [IN_BLOCKS, AT_RANDOM, ALL_ON_THE_LAST];
    for seed in 0..18usize {
        // An instalment has 32 of the longest traces, and all of the shortest.
        let (samples, vectors, ranks) =
            ([9000, 61][seed % 2], [1, 5, 2][seed / 2 % 3], [2, 3, 8, 1, 4][seed % 5]);
        let (lines, elements, tolerance) =
            ([9, 1, 4][seed / 6], [15, 33, 8, 1][seed % 4], [1e-3, 1e-8][seed / 3 % 2]);
        let delay = "last * (hypot(x0 - xi0, x1) + hypot(x0 - xi1, x1)) / 4.5";
        let kernel = Formula::new(delay, weights[seed % 3], &[("last", (samples - 1) as f64)]).unwrap();
        let line = Axis::linspace(0.0, 1.0, lines);
        let pixels = Points::grid([line.clone(), Axis::linspace(1.0, 2.0, 21)]).unwrap();
        let stations = Points::grid([line, Axis::linspace(0.0, 1.0, elements)]).unwrap();
        let record = Traces::new(Axis::linspace(0.0, (samples - 1) as f64, samples)).analytic(false);
        let (traces, v) = (noise(vectors * stations.len() * samples, 1), noise(vectors * pixels.len(), 2));
        let options = |builder: Builder| {
            let builder = builder.tolerance(tolerance).expected_applies([1, 500][seed / 4 % 2]);
            if seed % 7 == 3 { builder.check(true) } else { builder }
        };

        let results = on_ranks(ranks, |on| {
            let (rows, cols) = (
                indices(pixels.len(), splits[seed / 2 % 3], on),
                indices(stations.len(), splits[seed / 5 % 3], on),
            );
            let op = DelayAndSum::across(
                on,
                kernel.clone(),
                pixels.select(&rows),
                stations.select(&cols),
                &record,
                options,
            )
            .unwrap();
            let (rows, cols) = (
                places(&rows, [vectors, pixels.len(), 1]),
                places(&cols, [vectors, stations.len(), samples]),
            );
            let own = |values: &[f64], places: &[usize]| {
                places.iter().map(|&place| values[place]).collect::<Vec<_>>()
            };
            let (mut image, mut modelled) = (vec![f64::NAN; rows.len()], vec![f64::NAN; cols.len()]);
            op.apply_array(&own(&traces, &cols), &mut image).unwrap();
            op.adjoint_array(&own(&v, &rows), &mut modelled).unwrap();
            [(rows, image), (cols, modelled)]
        });
        let [image, modelled] = [(0, v.len()), (1, traces.len())].map(|(way, len)| {
            let mut whole = vec![f64::NAN; len];
            results
                .iter()
                .flat_map(|own| own[way].0.iter().zip(&own[way].1))
                .for_each(|(&place, &value)| whole[place] = value);
            whole
        });

        let alone =
            DelayAndSum::new(kernel.clone(), pixels.clone(), stations.clone(), &record, options).unwrap();
        let (mut exact, mut twin) = (vec![0.0; v.len()], vec![0.0; traces.len()]);
        alone.transform().apply_array(&traces, &mut exact).unwrap();
        alone.transform().adjoint_array(&v, &mut twin).unwrap();
        for row in (0..pixels.len()).step_by(1 + pixels.len() / 4) {
            exact[row] = pixel(&kernel, &pixels.point(row), &stations, &traces[..alone.ncols()]);
        }
        assert!(error(&image, &exact) <= tolerance && error(&modelled, &twin) <= tolerance, "{seed}");
    }
}

#[test]
fn each_station_keeps_its_start_and_its_carrier_with_any_method() {
    let kernel = Formula::new("40 * hypot(x0 - xi, x1)", None, &[]).unwrap();
    let (pixels, stations) = (grid(&[(0.0, 1.0, 15), (1.0, 2.0, 20)]), grid(&[(0.0, 1.0, 12)]));
    let record = |own: &[u32]| {
        let of = |value: fn(f64) -> f64| own.iter().map(|&station| value(station.into())).collect::<Vec<_>>();
        Traces::new(Axis::linspace(0.0, 99.0, 100))
            .starts(of(|number| number / 3.0))
            .carriers(of(|number| 1.0 + number / 50.0))
    };
    let (all, traces): (Vec<u32>, _) = ((0..12).collect(), gaussian(1200, 1));
    let alone = DelayAndSum::new(kernel.clone(), pixels.clone(), stations.clone(), &record(&all), |own| {
        own.tolerance(1e-9)
    });
    let exact = alone.unwrap().apply(&traces).unwrap();
    for method in [Method::Auto, Method::Delay, Method::Direct] {
        on_ranks(3, |on| {
            let (rows, cols) = (indices(300, AT_RANDOM, on), indices(12, |index, _, _| index % 2, on));
            let (pixels, stations) = (pixels.select(&rows), stations.select(&cols));
            let op = DelayAndSum::across(on, kernel.clone(), pixels, stations, &record(&cols), |own| {
                own.method(method)
            })
            .unwrap();
            let own: Vec<c64> = places(&cols, [1, 12, 100]).iter().map(|&place| traces[place]).collect();
            assert!(distance(&op.apply(&own).unwrap(), &at(&exact, &rows)) < 1e-6, "{method}");
        });
    }
}

#[test]
fn complex_traces_on_one_rank_make_a_real_image_complex_on_all() {
    let kernel = Formula::new("40 * hypot(x0 - xi, x1)", None, &[]).unwrap();
    let (pixels, stations) = (grid(&[(0.0, 1.0, 6), (1.0, 2.0, 5)]), grid(&[(0.0, 1.0, 2)]));
    let record = Traces::new(Axis::linspace(0.0, 99.0, 100));
    let real = noise(100, 1);
    let traces: Vec<c64> = real.iter().map(c64::from).chain(gaussian(100, 2)).collect();
    let alone =
        DelayAndSum::new(kernel.clone(), pixels.clone(), stations.clone(), &record, |own| own).unwrap();
    let image = alone.apply(&traces).unwrap();
    let squared = alone.adjoint(&image).unwrap();
    on_ranks(2, |on| {
        let (rows, cols) = (indices(30, IN_BLOCKS, on), indices(2, IN_BLOCKS, on));
        let (pixels, stations) = (pixels.select(&rows), stations.select(&cols));
        let op = DelayAndSum::across(on, kernel.clone(), pixels, stations, &record, |own| own).unwrap();
        let (normal, own) = (op.normal(None).unwrap(), 100 * cols[0] as usize..100 * (cols[0] as usize + 1));
        let (mut u, mut back) = ([c64::ZERO; 15], [c64::ZERO; 100]);
        if own.start == 0 {
            assert!(op.apply_array(&real, &mut [0.0; 15]).is_err());
            op.apply_array(&real, &mut u).and(normal.apply_array(&real, &mut back)).unwrap();
        } else {
            assert!(op.apply_array(&traces[100..], &mut u).is_err());
            op.apply_array(&traces[100..], &mut u)
                .and(normal.apply_array(&traces[100..], &mut back))
                .unwrap();
        }
        assert!(distance(&u, &at(&image, &rows)) < 1e-5 && distance(&back, &squared[own]) < 1e-5);
    });
}
