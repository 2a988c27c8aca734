//! Images from traces, against sums of sincs. Python's tests go through every kind of record.

use std::f64::consts::PI;

use ibf_transform::{
    Axis, DelayAndSum, FileError, Formula, Kernel, LeastSquares, Method, Operator, Points, Table, Traces,
    Transform, c64, gaussian,
};

pub(crate) fn noise(count: usize, seed: u64) -> Vec<f64> {
    gaussian(count, seed).iter().map(|value| value.re).collect()
}

pub(crate) fn error(found: &[f64], exact: &[f64]) -> f64 {
    let missed: f64 = found.iter().zip(exact).map(|(a, b)| (a - b).powi(2)).sum();
    (missed / exact.iter().map(|value| value * value).sum::<f64>()).sqrt()
}

/// One pixel of the image of `traces` with the times 0, 1, …, whose delays are in the record or far outside.
pub(crate) fn pixel(kernel: &Formula, x: &[f64], stations: &Points, traces: &[f64]) -> f64 {
    let of_station = |(station, trace): (usize, &[f64])| {
        let (delay, weight) =
            (kernel.phase(x, &stations.point(station)), kernel.amplitude(x, &stations.point(station)).re);
        let sinc = |lag: f64| if lag == 0.0 { 1.0 } else { (PI * lag).sin() / (PI * lag) };
        let terms = (0..).zip(trace).map(|(time, sample)| weight * sample * sinc(delay - f64::from(time)));
        if weight == 0.0 || delay > 1e4 { 0.0 } else { terms.sum() }
    };
    traces.chunks(traces.len() / stations.len()).enumerate().map(of_station).sum()
}

#[test]
fn random_images_meet_their_bounds_as_formulas_and_as_closures() {
    let weights = [
        None,
        Some("abs(x0 - xi0) < x1 / 4"),
        Some("max(0, 1 - 30 * (x0 - xi1)^2)"),
        Some("(x0 == xi0) * (1 + xi1)"),
    ];
    for seed in 0..32usize {
        let pick =
            |choices: &[usize], shift: usize| choices[((seed * 2_654_435_761) >> shift) % choices.len()];
        // Around the sizes of a block, a run of stations, a group and a sheet of frames.
        let (lines, depths, elements) = (pick(&[3, 8, 17], 3), pick(&[1, 8, 43], 6), pick(&[1, 7, 33], 9));
        let (samples, vectors) = (pick(&[2, 61, 700, 9000], 12), pick(&[1, 3, 4, 17], 15));
        let (tolerance, applies) =
            (10f64.powi(-(pick(&[2, 3, 5, 9], 18) as i32)), pick(&[1, 500], 21) as u64);
        let delay =
            "where(x1 > 1.9 and xi1 > 0.5, 1e9, last * (hypot(x0 - xi0, x1) + hypot(x0 - xi1, x1)) / 4.5)";
        let kernel = Formula::new(delay, weights[seed % 4], &[("last", (samples - 1) as f64)]).unwrap();
        let pixels =
            Points::grid([Axis::linspace(0.0, 1.0, lines), Axis::linspace(1.0, 2.0, depths)]).unwrap();
        let stations =
            Points::grid([Axis::linspace(0.0, 1.0, lines), Axis::linspace(0.0, 1.0, elements)]).unwrap();
        let record = Traces::new(Axis::linspace(0.0, (samples - 1) as f64, samples)).analytic(false);
        let options = |builder: ibf_transform::Builder| {
            builder.tolerance(tolerance).expected_applies(applies).method(Method::Delay)
        };
        let [for_delay, for_weight] = [(); 2].map(|()| kernel.clone());
        let closures = (move |x: &[f64], s: &[f64]| for_delay.phase(x, s))
            .with_amplitude(move |x: &[f64], s: &[f64]| for_weight.amplitude(x, s));
        let shared =
            DelayAndSum::new(kernel.clone(), pixels.clone(), stations.clone(), &record, options).unwrap();
        let plain = DelayAndSum::new(closures, pixels.clone(), stations.clone(), &record, options).unwrap();

        let vectors = if samples * stations.len() > 1 << 20 { 1 } else { vectors };
        let (traces, v) = (noise(vectors * shared.ncols(), 1), noise(vectors * pixels.len(), 2));
        let [mut image, mut twin] = [(); 2].map(|()| vec![0.0; v.len()]);
        shared.transform().apply_array(&traces, &mut image).unwrap();
        plain.transform().apply_array(&traces, &mut twin).unwrap();
        let tried: Vec<usize> =
            (0..pixels.len()).step_by(1 + pixels.len() * shared.ncols() / 2_000_000).collect();
        let last = &traces[traces.len() - shared.ncols()..];
        let mut exact = twin.clone();
        tried.iter().for_each(|&own| {
            exact[v.len() - pixels.len() + own] = pixel(&kernel, &pixels.point(own), &stations, last)
        });
        let bound = shared.report().error.unwrap() + shared.report().floor;
        assert!(
            bound <= 1.01 * tolerance && error(&image, &exact) <= 2.0 * tolerance,
            "{seed}: {}",
            shared.report()
        );
        let size = (image.iter().map(|value| value * value).sum::<f64>() / v.len() as f64).sqrt();
        let missed =
            tried.iter().map(|own| v.len() - pixels.len() + own).map(|own| (image[own] - exact[own]).powi(2));
        assert!(
            (missed.sum::<f64>() / tried.len() as f64).sqrt() <= bound * size,
            "{seed}: {}",
            shared.report()
        );

        let mut modelled = vec![0.0; traces.len()];
        shared.transform().adjoint_array(&v, &mut modelled).unwrap();
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        assert!(
            (dot(&v, &image) - dot(&modelled, &traces)).abs()
                <= tolerance.min(1e-5) * size * (v.len() as f64).sqrt(),
            "{seed}"
        );
    }
}

fn through_a_table(table: Table, traces: &Traces) -> DelayAndSum {
    let kernel =
        Formula::with_tables("c * hypot(x0 - xi, x1) * S(x1)", None, &[("c", 40.0)], &[("S", table)])
            .unwrap();
    let pixels = Points::grid([Axis::linspace(0.0, 1.0, 5), Axis::linspace(1.0, 2.0, 8)]).unwrap();
    let stations = Points::line((0..12).map(|station| f64::from(station) / 11.0)).unwrap();
    DelayAndSum::new(kernel, pixels, stations, traces, |options| options.tolerance(1e-10)).unwrap()
}

fn slowness(middle: f64) -> Table {
    Table::cubic(vec![vec![1.0, 1.5, 2.0]], vec![1.0, middle, 1.0]).unwrap()
}

#[test]
fn an_image_is_solved_for_and_differentiated() {
    let op = through_a_table(slowness(1.1), &Traces::new(Axis::linspace(0.0, 99.0, 100)).analytic(false));
    let (truth, traces) = (gaussian(40, 1), noise(1200, 2));
    let found = op
        .transform()
        .as_adjoint()
        .solve(&op.adjoint(&truth).unwrap(), &LeastSquares::new().tolerance(1e-10))
        .unwrap();
    assert!(found.values.iter().zip(&truth).all(|(a, b)| (a - b).norm() < 1e-7));

    let v = noise(40, 3);
    let value = |other: Transform| {
        let mut image = [0.0; 40];
        other.apply_array(&traces, &mut image).unwrap();
        image.iter().zip(&v).map(|(a, b)| a * b).sum::<f64>()
    };
    let slope = |at: &dyn Fn(f64) -> Transform| (value(at(1e-6)) - value(at(-1e-6))) / 2e-6;
    let in_table = slope(&|step| op.transform().replace().table("S", slowness(1.1 + step)).build().unwrap());
    assert!((op.transform().table_gradient("S", &traces, &v).unwrap()[1] / in_table - 1.0).abs() < 1e-5);
    let by_c = slope(&|step| op.transform().replace().constant("c", 40.0 + step).build().unwrap());
    assert!((value(op.transform().derivative("c").unwrap()) / by_c - 1.0).abs() < 1e-5);
    assert!(
        op.transform().table_gradient("S", &traces[1..], &v).is_err()
            && op.transform().table_gradient("T", &traces, &v).is_err()
    );
}

#[test]
fn the_file_of_an_image_loads_whole_or_is_refused() {
    let highest = Formula::new("0.1 + x0", None, &[]).unwrap();
    let starts: Vec<f64> = (0..12).map(f64::from).collect();
    let traces = Traces::new(Axis::linspace(0.0, 99.0, 100))
        .starts(starts)
        .carrier(0.3)
        .band(0.1, 0.6)
        .highest_frequency(highest);
    let (op, mut bytes) = (through_a_table(slowness(1.1), &traces), Vec::new());
    op.transform().write_to(&mut bytes).unwrap();
    let load = |bytes: &[u8]| Transform::read_from(bytes, bytes.len() as u64);
    let g = gaussian(1200, 1);
    assert_eq!(load(&bytes).unwrap().apply(&g), op.apply(&g));
    assert_ne!(op.apply(&g).unwrap()[39], c64::ZERO);

    // With a checksum that fits, any damage must still end in an operator or an error.
    for (place, flip) in (20..bytes.len() - 4).flat_map(|place| [(place, 1), (place, 0x40)]).step_by(5) {
        let (mut damaged, end) = (bytes.clone(), bytes.len() - 4);
        damaged[place] ^= flip;
        let checksum = crc32fast::hash(&damaged[..end]);
        damaged[end..].copy_from_slice(&checksum.to_le_bytes());
        assert!(!matches!(load(&damaged), Err(FileError::Checksum | FileError::Io(_))), "{place}");
    }
}
