//! The magnitude of a result as a picture: a curve in one dimension, an image in two.

mod canvas;

use std::path::Path;

use anyhow::{Context, Result, ensure};
use ibf_transform::{Axis, Coords, c64, write_atomically};

use crate::layout::Layout;
use canvas::{Area, Canvas, Scale};

const CURVE: Area = Area { left: 100, top: 44, width: 840, height: 420 };
const IMAGE: Area = Area { left: 90, top: 44, width: 600, height: 600 };
const BAR: Area = Area { left: 714, width: 20, ..IMAGE };
/// A linear colour scale ends at this many times the value that 99.5% of an image lie under, so that a
/// few bright points do not leave the rest black.
const HEADROOM: f64 = 2.0;

pub(crate) struct Figure<'a> {
    pub(crate) layout: &'a Layout,
    pub(crate) values: &'a [c64],
    /// The names of the coordinates, and of the values.
    pub(crate) labels: [String; 2],
    pub(crate) title: &'a str,
    /// How far below the peak a scale in decibels reaches.
    pub(crate) decibels: Option<u16>,
}

pub(crate) fn check(layout: &Layout) -> Result<()> {
    let dim = layout.points.as_ref().map_or(1, |points| points.dim());
    ensure!(
        dim <= 2,
        "--plot draws results in one or two dimensions, and this one has {dim}; use --output alone"
    );
    Ok(())
}

impl Figure<'_> {
    pub(crate) fn save(&self, path: &Path) -> Result<()> {
        let mut levels: Vec<f64> = self.values.iter().map(|value| value.norm()).collect();
        let (peak, mut title) = (levels.iter().copied().fold(0.0, f64::max), self.title.to_owned());
        let mut scale = Scale::of([0.0, peak]);
        if let Some(range) = self.decibels.map(f64::from) {
            levels.iter_mut().for_each(|level| *level = (20.0 * (*level / peak).log10()).max(-range));
            (scale, title) = (Scale::of([-range, 0.0]), format!("{title}, dB"));
        }
        let canvas = match self.layout.points.as_ref().map(|points| points.coords()) {
            Some(points) if points.dim() == 2 => {
                let mut sorted = levels.clone();
                let bright = if sorted.is_empty() {
                    0.0
                } else {
                    HEADROOM
                        * *sorted.select_nth_unstable_by((levels.len() - 1) * 199 / 200, f64::total_cmp).1
                };
                if self.decibels.is_none() && 0.0 < bright && bright < peak {
                    (scale, title) = (Scale::of([0.0, bright]), format!("{title}, peak {peak:.2e}"));
                }
                self.image(points, &levels, scale, &title)
            }
            Some(points) => curve(points.axis(0), &levels, scale, [&self.labels[0], &title]),
            None => curve(
                &(0..levels.len()).map(|index| index as f64).collect::<Vec<_>>(),
                &levels,
                scale,
                ["index", &title],
            ),
        };
        write_atomically(path, |writer| canvas.write(writer))
            .with_context(|| format!("cannot write {}", path.display()))
    }

    fn image(&self, points: Coords<'_>, levels: &[f64], scale: Scale, title: &str) -> Canvas {
        let (mut canvas, scales) = (
            Canvas::new(BAR.left + 130, IMAGE.top + IMAGE.height + 54),
            [0, 1].map(|axis| Scale::of(points.axis(axis).iter().copied())),
        );
        // A grid's cells tile the picture, and scattered points are dots.
        let extent = |axis: usize, index: usize| {
            let (value, scale) = (points.axis(axis)[index], scales[axis]);
            let cell = |axis: &Axis| {
                if axis.len() > 1 { 0.5 * (axis.value(1) - axis.value(0)).abs() } else { f64::INFINITY }
            };
            let half =
                self.layout.axes().map_or(scale.value(0.004) - scale.value(0.0), |axes| cell(&axes[axis]));
            let first = scale.pixel(value - half, IMAGE.width);
            first
                ..(scale.pixel(value + half, IMAGE.width) + usize::from(scale.fraction(value + half) == 1.0))
                    .max(first + 1)
        };
        // Where points share a pixel the brightest shows, so that no peak is lost.
        let mut brightest = vec![f64::NEG_INFINITY; IMAGE.width * IMAGE.height];
        for (index, level) in levels.iter().enumerate() {
            for y in extent(1, index) {
                brightest[y * IMAGE.width..][extent(0, index)]
                    .iter_mut()
                    .for_each(|pixel| *pixel = pixel.max(*level));
            }
        }
        let colour = |fraction: f64| colorous::INFERNO.eval_continuous(fraction).into_array();
        for (pixel, &level) in brightest.iter().enumerate().filter(|(_, level)| level.is_finite()) {
            canvas.fill(
                IMAGE.left + pixel % IMAGE.width,
                IMAGE.top + IMAGE.height - 1 - pixel / IMAGE.width,
                (1, 1),
                colour(scale.fraction(level)),
            );
        }
        (0..BAR.height).for_each(|y| {
            canvas.fill(BAR.left, BAR.top + y, (BAR.width, 1), colour(1.0 - y as f64 / BAR.height as f64))
        });
        canvas.frame(IMAGE);
        canvas.frame(BAR);
        canvas.bottom_axis(IMAGE, scales[0], &self.labels[0]);
        canvas.side_axis(IMAGE, scales[1], &self.labels[1], false);
        canvas.side_axis(BAR, scale, title, true);
        canvas
    }
}

fn curve(places: &[f64], levels: &[f64], scale: Scale, [across, up]: [&str; 2]) -> Canvas {
    let (mut canvas, along) = (
        Canvas::new(CURVE.left + CURVE.width + 50, CURVE.top + CURVE.height + 54),
        Scale::of(places.iter().copied()),
    );
    let mut points: Vec<(f64, f64)> = places.iter().copied().zip(levels.iter().copied()).collect();
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut pixels: Vec<_> = points
        .iter()
        .map(|&(place, level)| (along.pixel(place, CURVE.width), scale.pixel(level, CURVE.height)))
        .collect();
    pixels.extend(pixels.last().copied());
    for pair in pixels.windows(2) {
        let ((x0, y0), (x1, y1)) = (pair[0], pair[1]);
        let height = |x: usize| {
            (y0 as f64 + (y1 as f64 - y0 as f64) * (x - x0) as f64 / (x1 - x0).max(1) as f64).round() as usize
        };
        for x in x0..x1.max(x0 + 1) {
            let (low, high) = (height(x).min(height(x + 1)), height(x).max(height(x + 1)));
            canvas.fill(
                CURVE.left + x,
                CURVE.top + CURVE.height - 1 - high,
                (1, high - low + 1),
                [0, 90, 170],
            );
        }
    }
    canvas.frame(CURVE);
    canvas.bottom_axis(CURVE, along, across);
    canvas.side_axis(CURVE, scale, up, false);
    canvas
}
