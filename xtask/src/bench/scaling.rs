//! Time against the number of points, and the sizes at which the direct sum is overtaken.

use std::path::Path;

use anyhow::Result;
use ibf_transform::{Builder, Method};
use plotters::prelude::*;

use super::table::Table;
use super::{Case, row};

const TOLERANCE: f64 = 1e-5;

/// The number of points, and the seconds of the direct sum, of an apply, and of a build with an apply.
type Timing = (f64, [f64; 3]);

pub(crate) fn run(path: &Path) -> Result<()> {
    let cases = [
        (Case::Fio1d, (7..=22).map(|bits| 1 << bits).collect(), RGBColor(0, 114, 178)),
        (Case::Fio2d, vec![16, 23, 32, 45, 64, 90, 128, 181, 256, 512, 1024], RGBColor(213, 94, 0)),
        (Case::Fio3d, vec![8, 12, 16, 20, 25, 32, 40, 50, 64], RGBColor(0, 158, 115)),
    ];
    let area = SVGBackend::new(path, (760, 480)).into_drawing_area();
    area.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&area)
        .caption(
            format!("One apply at a tolerance of {TOLERANCE:e}; threads: {}", rayon::current_num_threads()),
            ("sans-serif", 20),
        )
        .margin(14)
        .x_label_area_size(44)
        .y_label_area_size(60)
        .build_cartesian_2d((1e2..1e7).log_scale(), (1e-5..1e5).log_scale())?;
    let power = |value: &f64| format!("{value:.0e}");
    let mut mesh = chart.configure_mesh();
    mesh.x_desc("points N")
        .y_desc("seconds")
        .x_label_formatter(&power)
        .y_label_formatter(&power)
        .label_style(("sans-serif", 15))
        .light_line_style(TRANSPARENT)
        .draw()?;
    let mut table = Table::new("crossing", "case | for each apply | for a build and one apply");
    for (case, sizes, colour) in cases {
        println!(
            "{}\n{:>9} {:>10} {:>10} {:>10} {:>16}",
            case.name(),
            "N",
            "direct, s",
            "apply, s",
            "build, s",
            "ns / (N log₂ N)"
        );
        let timings = sizes.into_iter().map(|size| time(case, size)).collect::<Result<Vec<_>>>()?;
        let [each, once] = [1, 2].map(|curve| crossing(&timings, curve));
        table.row(&format!("{} | {each:.0} | {once:.0}", case.name()));
        let curve = |index: usize| {
            timings.iter().map(|(points, seconds)| (*points, seconds[index])).collect::<Vec<_>>()
        };
        for (index, name, style) in
            [(1, "matrix-free", colour.stroke_width(3)), (0, "direct", colour.mix(0.5).stroke_width(1))]
        {
            let series = chart.draw_series(LineSeries::new(curve(index), style))?;
            series
                .label(format!("{}D FIO, {name}", case.dim()))
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], style));
        }
    }
    chart
        .configure_series_labels()
        .position(SeriesLabelPosition::UpperLeft)
        .label_font(("sans-serif", 15))
        .background_style(WHITE)
        .draw()?;
    println!("\nThe points on each side from which the butterfly beats the direct sum\n{table}");
    Ok(area.present()?)
}

fn time(case: Case, size: usize) -> Result<Timing> {
    let (problem, points) = (case.workload(size).problem, size.pow(case.dim()) as f64);
    let operator = Builder::from(problem.clone()).method(Method::MatrixFree).tolerance(TOLERANCE).build()?;
    let (direct, apply, build) = (
        row::direct_seconds(&problem, TOLERANCE)?,
        row::both_ways(&operator)?.0,
        operator.report().build_seconds,
    );
    println!(
        "{points:9} {direct:10.2e} {apply:10.2e} {build:10.2e} {:16.1}",
        1e9 * apply / (points * points.log2())
    );
    Ok((points, [direct, apply, build + apply]))
}

/// The size past which curve `index` stays a tenth under the direct sum, interpolated in logarithms.
fn crossing(timings: &[Timing], index: usize) -> f64 {
    let lead = |timing: &Timing| (0.9 * timing.1[0] / timing.1[index]).ln();
    let last = timings.windows(2).rfind(|pair| lead(&pair[0]) < 0.0);
    last.map_or(timings[0].0, |pair| {
        pair[0].0 * (pair[1].0 / pair[0].0).powf(lead(&pair[0]) / (lead(&pair[0]) - lead(&pair[1])))
    })
}
