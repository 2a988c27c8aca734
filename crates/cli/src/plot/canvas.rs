//! Pixels, text and axes.

use std::io::{self, Write};

use noto_sans_mono_bitmap::{FontWeight, RasterHeight, get_raster, get_raster_width};

pub(super) type Colour = [u8; 3];

const INK: Colour = [30, 30, 30];
const LETTER: usize = get_raster_width(FontWeight::Regular, RasterHeight::Size16);

pub(super) struct Canvas {
    width: usize,
    pixels: Vec<Colour>,
}

/// A rectangle of pixels.
#[derive(Clone, Copy)]
pub(super) struct Area {
    pub(super) left: usize,
    pub(super) top: usize,
    pub(super) width: usize,
    pub(super) height: usize,
}

/// The values at the two ends of an axis.
#[derive(Clone, Copy)]
pub(super) struct Scale(f64, f64);

impl Scale {
    /// The range of `values`, widened if it is a single point.
    pub(super) fn of(values: impl IntoIterator<Item = f64>) -> Self {
        let (low, high) = values
            .into_iter()
            .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| (low.min(value), high.max(value)));
        if low < high {
            Self(low, high)
        } else if low == high {
            Self(low, low + low.abs().max(1.0))
        } else {
            Self(0.0, 1.0)
        }
    }

    /// From 0 at the lower end to 1 at the upper.
    pub(super) fn fraction(self, value: f64) -> f64 {
        ((0.5 * value - 0.5 * self.0) / (0.5 * self.1 - 0.5 * self.0)).clamp(0.0, 1.0)
    }

    /// Which of `count` pixels shows `value`.
    pub(super) fn pixel(self, value: f64, count: usize) -> usize {
        ((self.fraction(value) * count as f64) as usize).min(count - 1)
    }

    pub(super) fn value(self, fraction: f64) -> f64 {
        (1.0 - fraction) * self.0 + fraction * self.1
    }

    /// A few round values, with their labels.
    fn ticks(self) -> Vec<(f64, String)> {
        let rough = self.1 / 7.0 - self.0 / 7.0;
        let power = rough.log10().floor();
        let step = [1.0, 2.0, 5.0]
            .map(|lead| lead * 10f64.powf(power))
            .into_iter()
            .find(|&step| step >= rough)
            .unwrap_or(10f64.powf(power + 1.0));
        let (largest, last_digit) = (self.0.abs().max(self.1.abs()), (step * 1.001).log10().floor());
        let label = |value: f64| match value {
            0.0 => "0".into(),
            _ if (1e-3..1e6).contains(&largest) => format!("{value:.*}", -last_digit as usize),
            _ => format!(
                "{value:.*e}",
                (((value.abs() * 1.001).log10().floor() - last_digit) as usize).min(15)
            ),
        };
        let values = (0..9).map(|index| ((self.0 / step - 1e-9).ceil() + f64::from(index)) * step);
        values.filter(|&value| value <= self.1 + 1e-9 * step).map(|value| (value, label(value))).collect()
    }
}

impl Canvas {
    pub(super) fn new(width: usize, height: usize) -> Self {
        Self { width, pixels: vec![[255; 3]; width * height] }
    }

    pub(super) fn fill(&mut self, left: usize, top: usize, (width, height): (usize, usize), colour: Colour) {
        for row in self.pixels.chunks_mut(self.width).skip(top).take(height) {
            row.iter_mut().skip(left).take(width).for_each(|pixel| *pixel = colour);
        }
    }

    pub(super) fn text(&mut self, left: usize, top: usize, text: &str) {
        let glyphs =
            text.chars().filter_map(|letter| get_raster(letter, FontWeight::Regular, RasterHeight::Size16));
        for (glyph, left) in glyphs.zip((left..).step_by(LETTER)) {
            for (row, shades) in self.pixels.chunks_mut(self.width).skip(top).zip(glyph.rows()) {
                row.iter_mut()
                    .skip(left)
                    .zip(shades)
                    .for_each(|(pixel, shade)| *pixel = pixel.map(|light| light.min(255 - shade)));
            }
        }
    }

    pub(super) fn centred(&mut self, middle: usize, top: usize, text: &str) {
        self.text(middle.saturating_sub(text.len() * LETTER / 2), top, text);
    }

    pub(super) fn frame(&mut self, Area { left, top, width, height }: Area) {
        for (x, y, size) in [
            (0, 0, (width + 2, 1)),
            (0, height + 1, (width + 2, 1)),
            (0, 0, (1, height + 2)),
            (width + 1, 0, (1, height + 2)),
        ] {
            self.fill(left - 1 + x, top - 1 + y, size, INK);
        }
    }

    pub(super) fn bottom_axis(&mut self, area: Area, scale: Scale, name: &str) {
        for (value, label) in scale.ticks() {
            let x = area.left + scale.pixel(value, area.width);
            self.fill(x, area.top + area.height, (1, 6), INK);
            self.centred(x, area.top + area.height + 8, &label);
        }
        self.centred(area.left + area.width / 2, area.top + area.height + 28, name);
    }

    /// Ticks on the left of `area` or on its right, with `name` above them.
    pub(super) fn side_axis(&mut self, area: Area, scale: Scale, name: &str, right: bool) {
        for (value, label) in scale.ticks() {
            let y = area.top + area.height - 1 - scale.pixel(value, area.height);
            self.fill(if right { area.left + area.width } else { area.left - 6 }, y, (6, 1), INK);
            self.text(
                if right {
                    area.left + area.width + 9
                } else {
                    (area.left - 9).saturating_sub(label.len() * LETTER)
                },
                y - 8,
                &label,
            );
        }
        self.centred(if right { area.left + area.width } else { area.left - 24 }, area.top - 30, name);
    }

    pub(super) fn write(&self, writer: impl Write) -> io::Result<()> {
        let mut encoder =
            png::Encoder::new(writer, self.width as u32, (self.pixels.len() / self.width) as u32);
        encoder.set_color(png::ColorType::Rgb);
        let mut image = encoder.write_header()?;
        image.write_image_data(self.pixels.as_flattened())?;
        Ok(image.finish()?)
    }
}
