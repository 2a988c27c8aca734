//! `ibf demo`: a radar flies past a parked airliner, and its echoes become an image.

use std::f64::consts::PI;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::Result;
use ibf_transform::builtin::Radar;
use ibf_transform::faer::ColRef;
use ibf_transform::{Axis, Method, Points, Transform, c64, cis};

use crate::layout::Layout;
use crate::output;
use crate::plot::Figure;
use crate::summary::{Bar, Summary};

/// The pulses, the frequencies of each, and the pixels along each side of the image.
const PULSES: usize = 384;
const FREQUENCIES: usize = 384;
const PIXELS: usize = 512;
const TOLERANCE: f64 = 1e-6;
/// The pixels on which the direct sum is timed and compared.
const SAMPLE: usize = 1024;

/// Half of the outline, in metres along and across the aircraft, from nose to tail.
#[rustfmt::skip]
const OUTLINE: [[f64; 2]; 19] = [
    [33.0, 0.0], [31.0, 1.8], [26.0, 3.0], [9.0, 3.0], [5.5, 8.5], [10.0, 8.5], [10.0, 11.5], [3.5, 11.5],
    [-9.0, 31.0], [-12.0, 31.0], [-4.0, 10.0], [-4.0, 3.0], [-20.0, 3.0], [-25.0, 2.0], [-32.0, 11.5],
    [-34.5, 11.5], [-31.5, 1.0], [-33.0, 0.5], [-33.0, 0.0],
];

pub(crate) fn run(plot: &PathBuf) -> Result<Summary> {
    output::check_paths(&[plot], &[])?;
    let (antenna, taper) = flight()?;
    let (scatterers, strengths) = airliner()?;
    let exact = |targets, sources| {
        Transform::builder(Radar::default(), targets, sources)
            .method(Method::Direct)
            .tolerance(TOLERANCE)
            .build()
    };
    let echoes = exact(scatterers, antenna.clone())?.adjoint(&strengths)?;
    let echoes: Vec<c64> = echoes.iter().zip(taper).map(|(echo, weight)| echo * weight).collect();

    let ground = Points::grid(vec![Axis::linspace(-40.0, 40.0, PIXELS); 2])?;
    let operator = Transform::builder(Radar::default(), ground.clone(), antenna.clone())
        .tolerance(TOLERANCE)
        .progress(Bar::new().callback())
        .build()?;
    let (start, image) = (Instant::now(), operator.apply(&echoes)?);
    let seconds = start.elapsed().as_secs_f64();

    let pixels: Vec<u32> = (0..SAMPLE).map(|index| (index * 100_003 % ground.len()) as u32).collect();
    let direct = exact(ground.select(&pixels), antenna)?;
    let (start, expected) = (Instant::now(), direct.apply(&echoes)?);
    let direct_seconds = start.elapsed().as_secs_f64() * ground.len() as f64 / SAMPLE as f64;
    let differences: Vec<c64> =
        pixels.iter().zip(&expected).map(|(&pixel, expected)| image[pixel as usize] - expected).collect();
    let error = ColRef::from_slice(&differences).norm_l2() / ColRef::from_slice(&expected).norm_l2();

    let labels = ["east, m", "north, m"].map(String::from);
    Figure { layout: &Layout::new(ground), values: &image, labels, title: "echo", decibels: Some(35) }
        .save(plot)?;
    let mut summary = Summary::new(&operator);
    summary.applied(seconds);
    summary.add(
        "direct_s",
        direct_seconds,
        format!("{direct_seconds:.0} s, scaled from {SAMPLE} pixels, where the image differs by {error:.1e}"),
    );
    let (speed_up, with_build) =
        (direct_seconds / seconds, direct_seconds / (seconds + operator.report().build_seconds));
    summary.add(
        "speedup",
        speed_up,
        format!("{speed_up:.0} times over the direct sum; {with_build:.0} with the build"),
    );
    summary.quietly("image_error", error);
    Ok(summary.with_files(&[plot]))
}

/// The antenna's position and frequency for each echo, on 4° of a bumpy circle 10 km away, and a window
/// that keeps side lobes down.
fn flight() -> Result<(Points, Vec<f64>)> {
    let echo = |index: usize| {
        let (along, band) = (
            ((index / FREQUENCIES) as f64 + 0.5) / PULSES as f64,
            ((index % FREQUENCIES) as f64 + 0.5) / FREQUENCIES as f64,
        );
        let (sin, cos) = (4.0 * (along - 0.5)).to_radians().sin_cos();
        (
            [7000.0 * cos, 7000.0 * sin, 7000.0 + 5.0 * (20.0 * along).sin(), 9.3e9 + 0.6e9 * band],
            (PI * along).sin() * (PI * band).sin(),
        )
    };
    let (rows, taper): (Vec<[f64; 4]>, Vec<f64>) = (0..PULSES * FREQUENCIES).map(echo).unzip();
    Ok((Points::from_rows(&rows)?, taper))
}

/// Point reflectors: strong ones along the outline, and weak ones on the skin.
fn airliner() -> Result<(Points, Vec<c64>)> {
    let mut reflectors = Vec::new();
    for edge in OUTLINE.windows(2) {
        let count = (1.6 * (edge[1][0] - edge[0][0]).hypot(edge[1][1] - edge[0][1])).ceil();
        reflectors.extend((0..count as usize).map(|step| {
            ([0, 1].map(|axis| edge[0][axis] + (edge[1][axis] - edge[0][axis]) * step as f64 / count), 1.0)
        }));
    }
    let inside = |[x, y]: &[f64; 2]| {
        let above = |edge: &&[[f64; 2]]| {
            (edge[0][0] > *x) != (edge[1][0] > *x)
                && *y < edge[0][1] + (edge[1][1] - edge[0][1]) * (x - edge[0][0]) / (edge[1][0] - edge[0][0])
        };
        OUTLINE.windows(2).filter(above).count() % 2 == 1
    };
    // Multiples of two unrelated numbers spread evenly, without a pattern that would show.
    let spread = (0..5000)
        .map(f64::from)
        .map(|k| [68.0 * (k * 0.754_877_666).fract() - 35.0, 31.0 * (k * 0.569_840_291).fract()]);
    reflectors.extend(spread.filter(inside).map(|place| (place, 0.15)));
    let (sin, cos) = 35f64.to_radians().sin_cos();
    let both_sides = reflectors
        .iter()
        .flat_map(|&([x, y], strength)| [y, -y].map(|y| ([x * cos - y * sin, x * sin + y * cos], strength)));
    let (places, strengths): (Vec<[f64; 2]>, Vec<c64>) = both_sides
        .zip(0..)
        .map(|((place, strength), k)| (place, strength * cis(f64::from(k * k) * 0.618_034)))
        .unzip();
    Ok((Points::from_rows(&places)?, strengths))
}
