//! Rows whose parts are shared between sources, against the formula at each pair alone.

use ibf_formula::{Formula, Kernel, Table};
use ibf_kernel::rows::{MAX_ROWS, Quantity, TARGETS};
use ibf_kernel::{Bounds, PerSide, Points, c64, gaussian};

/// Values from 0 to 1, of which so many are `distinct`. They are the nodes of an even axis if those are few.
fn values(count: usize, distinct: usize, seed: u64) -> Vec<f64> {
    let level = |value: &c64| (1e6 * value.re.abs()) as usize % distinct;
    gaussian(count, seed).iter().map(|value| level(value) as f64 / (distinct - 1).max(1) as f64).collect()
}

fn points(count: usize, distinct: [usize; 3], seed: u64) -> Points {
    let columns = [0, 1, 2].map(|axis| values(count, distinct[axis], 3 * seed + axis as u64));
    Points::new(
        3,
        &(0..count).flat_map(|row| columns.each_ref().map(|column| column[row])).collect::<Vec<_>>(),
    )
    .unwrap()
}

#[test]
fn shared_parts_and_their_bounds_agree_with_single_pairs() {
    let axes = || vec![(0..5).map(|node| f64::from(node) / 4.0).collect::<Vec<_>>(); 3];
    let mut holed = values(125, 1000, 2);
    holed[62] = f64::NAN;
    let tables = [
        ("T", Table::cubic(axes(), values(125, 1000, 1)).unwrap()),
        ("L", Table::linear(axes(), holed).unwrap()),
        (
            "C",
            Table::linear(axes(), values(125, 1000, 3))
                .unwrap()
                .with_imaginary_part(values(125, 1000, 4))
                .unwrap(),
        ),
    ];
    let texts = [
        "T(x0, x1, xi0) + T(x0, x1, xi1)",
        "L(x0, x1, xi0) * L(xi2, x2, xi1) + sin(xi0) * exp(xi1)",
        "hypot(x0 - xi0, x1) + hypot(x0 - xi1, x1) * cos(xi2 * x2)",
        "where(abs(x0 - xi0) < x1 / 2, C(x0, xi0, xi1) * exp(i * x2 * xi2), 0)",
        "sqrt(1 + T(x0, xi0, xi0)^2 + atan2(x0 + 1, xi0 + xi1)) / (1 + x2 + xi2)",
        "(-1)^round(4 * xi0) * where(abs(sqrt(x0 - 0.5)) >= 0, 0, 1) + (1 / -xi1 < 0)",
        "0 * T(2 * x0, x1, xi0) + isfinite(L(x0, x1, xi1)) * log(xi2)^2",
        "x2 * xi2 / (3 - x0 * xi0 - x1 * xi1) + 2 / (x0 * xi1 + xi2 + 1 + x1 * xi0) + (x2 + x0 * xi2 + x1 * xi1) * xi0",
        "xi2 / (x2 + 1 + x0 * xi0 + x1 * xi1) + x2 / (xi2 + 1 + x0 * xi1 + x1 * xi0)",
        "T(0.5, x1, xi2) + T(x0, 0.3, 0.25)",
    ];
    for (seed, text) in (0..).zip(texts.iter().cycle().take(170)) {
        // From one class for all points to one for each, on both sides of every limit of sharing.
        let distinct = |shift: u64| {
            [0, 1, 2].map(|axis| [1, 2, 5, 9, 40, 100_000][((seed * 7 + shift) >> axis) as usize % 6])
        };
        let (formula, sources) = (
            Formula::with_tables("0", Some(text), &[], &tables).unwrap(),
            points(70, distinct(seed / 6), seed),
        );
        let by_rows = formula.by_rows(Quantity::Amplitude, 3, sources.coords()).unwrap();
        let mut rows = by_rows.rows();
        for targets in [1, 2].map(|block| points(TARGETS, distinct(seed / 3 + block), 100 * block + seed)) {
            rows.begin(targets.coords());
            let region =
                PerSide { targets: &Bounds::of(targets.coords()), sources: &Bounds::of(sources.coords()) };
            let ranges = rows.ranges(region).unwrap();
            for some in (0..70)
                .filter(|source| source % 9 != 4)
                .collect::<Vec<u32>>()
                .chunks(MAX_ROWS - seed as usize % 5)
            {
                let [mut re, mut im] = [(); 2].map(|()| vec![0.0; some.len() * TARGETS]);
                rows.evaluate(targets.coords(), some, &mut [&mut re, &mut im]);
                for (pair, found) in re.into_iter().zip(im).map(|(re, im)| c64::new(re, im)).enumerate() {
                    let alone = formula.amplitude(
                        &targets.point(pair % TARGETS),
                        &sources.point(some[pair / TARGETS] as usize),
                    );
                    assert!(
                        (found - alone).norm() < 1e-12 || found == alone || found.is_nan() && alone.is_nan(),
                        "{text}, {seed}: {found} for {alone}"
                    );
                    let is_outside = |([low, high], part): ([f64; 2], f64)| {
                        part < low - 1e-12
                            || part > high + 1e-12
                            || part.is_nan() && (low.is_finite() || high.is_finite())
                    };
                    assert!(
                        !ranges.into_iter().zip([alone.re, alone.im]).any(is_outside),
                        "{text}, {seed}: {alone} in {ranges:?}"
                    );
                }
            }
        }
    }
}
