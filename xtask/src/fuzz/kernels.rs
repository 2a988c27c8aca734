//! The sums that people write, each with the small departures that could fool a route.
//!
//! Coordinates run from about 0 to 1, so a factor in a phase is its number of cycles.

use ibf_kernel::PerSide;

use super::dice::Dice;
use super::expression::Expression::{self, Source, Target};
use super::expression::{Gains, sum};
use super::formulas::like_terms;
use super::points::{EvenAxis, Layout, PointSet};

#[derive(Clone, Debug)]
pub(super) struct Written {
    /// `None` for a kernel that is given by its values.
    pub(super) phase: Option<Expression>,
    pub(super) amplitude: Option<Expression>,
    pub(super) points: PerSide<PointSet>,
    /// Whether it has a feature that is small on both sides, which only a formula promises to find.
    pub(super) has_patch: bool,
}

/// Draws a sum with about this many points on each side.
type Family = fn(&mut Dice, usize) -> Written;

pub(super) const FAMILIES: &[Family] = &[
    long_sum,
    products,
    products,
    ffts,
    ffts,
    ffts,
    slices,
    nearly_fourier,
    nearly_fourier,
    convolution,
    convolution,
    delay,
    delay,
    curved,
    by_values,
    bessel,
];

fn long_sum(dice: &mut Dice, size: usize) -> Written {
    let dim = dice.one_of(&[1, 2, 2, 3, 3, 6]);
    let points = in_unit_boxes(dice, size, dim, 0.5);
    let phase = cycles(dice, size, dim) / 8.0 * like_terms(dice, dim);
    Written { phase: Some(phase), amplitude: None, points, has_patch: false }
}

/// What a formula shows exactly: products, squares, kinks of one side, and an amplitude of a few products.
fn products(dice: &mut Dice, size: usize) -> Written {
    let dim = dice.one_of(&[1, 1, 2, 2, 3]);
    let (mut points, cycles) = (in_unit_boxes(dice, size, dim, 0.4), cycles(dice, size, dim));
    let offset = if dice.chance(0.3) { dice.scale(1.0, 1e6) } else { 0.0 };
    points.targets.axes.iter_mut().chain(&mut points.sources.axes).for_each(|axis| axis.first += offset);
    let factor = |dice: &mut Dice, coordinate: fn(usize) -> Expression| {
        let value = coordinate(dice.count(0, dim - 1)) - offset;
        match dice.count(0, 6) {
            0 => (value - dice.number(0.2, 0.8)).of("abs"),
            1 => value.with("max", dice.number(0.2, 0.8)),
            2 => (dice.number(1.0, 9.0) * value).of("sin"),
            3 => value.with("<", dice.number(0.2, 0.8)),
            4 => value.squared(),
            _ => value,
        }
    };
    let product = |dice: &mut Dice| dice.number(-1.0, 1.0) * factor(dice, Target) * factor(dice, Source);
    let mut phase =
        cycles * if offset > 0.0 || dice.chance(0.3) { squared_distance(dim) / 2.0 } else { dot(dim) };
    for _ in 0..dice.count(0, 2) {
        phase = phase
            + if dice.chance(0.5) {
                dice.scale(1e-9, cycles) * product(dice)
            } else {
                factor(dice, Target) - factor(dice, Source)
            };
    }
    let amplitude = match dice.count(0, 4) {
        0 => Some(dice.number(-2.0, 2.0) + sum((0..dice.count(1, 3)).map(|_| product(dice)))),
        1 => Some((1.0 + factor(dice, Target)).squared() / (2.0 + factor(dice, Source))),
        _ => None,
    };
    Written { phase: Some(phase), amplitude, points, has_patch: false }
}

/// Axes that fit an FFT, with padding, cropping and offsets, or just miss one; other factors beside them; a small rest; many terms.
fn ffts(dice: &mut Dice, size: usize) -> Written {
    let dim = dice.one_of(&[1, 1, 2, 2, 2, 3, 3, 4]);
    let mut points = in_unit_boxes(dice, size, dim, 0.05);
    for set in [&mut points.targets, &mut points.sources] {
        for axis in &mut set.axes {
            axis.first = axis.step * dice.one_of(&[0.0, 0.0, -((axis.count / 2) as f64), 0.5, 0.3137, 1e4]);
        }
        set.flaws.truncate(dice.one_of(&[0, 3]));
        set.layout = if dice.chance(0.2) { Layout::Product } else { set.layout };
    }
    let turn = if dice.chance(0.2) { dice.count(0, dim - 1) } else { 0 };
    let along = |dice: &mut Dice, axis: usize| {
        let (x, xi) = (points.targets.axes[axis], points.sources.axes[(axis + turn) % dim]);
        let len =
            dice.one_of(&[x.count, xi.count, x.count.max(xi.count), 2 * x.count, x.count / 2 + 1, 97]) as f64;
        let multiple = match dice.count(0, 9) {
            0 => dice.number(0.05, 2.0),
            1 => 1.0 + dice.scale(1e-14, 1e-3),
            2 => dice.one_of(&[2.0, -3.0, 0.0]),
            _ => dice.one_of(&[1.0, -1.0]),
        };
        multiple / (len * x.step * xi.step) * Target(axis) * Source((axis + turn) % dim)
    };
    let mut phase = sum((0..dim).map(|axis| along(dice, axis)));
    let wavy = |dice: &mut Dice, side: fn(usize) -> Expression| {
        (dice.number(1.0, 9.0) * (side(0) + side(dim - 1))).of("sin")
    };
    for _ in 0..dice.one_of(&[0, 0, 1, 1, 2]) {
        let small = dice.scale(1e-8, 1.5);
        phase = phase
            + match dice.count(0, 4) {
                0 => small * (wavy(dice, Target) * wavy(dice, Source) + 2.0).of("sqrt"),
                1 => 9.0 * (wavy(dice, Target) - wavy(dice, Source)),
                _ => small * wavy(dice, Target) * (1.0 + wavy(dice, Source)),
            };
    }
    let terms = dice.one_of(&[0, 0, 0, 0, 1, 2, 20]);
    let amplitude = (terms > 0).then(|| {
        sum((1..=terms)
            .map(|k| (7.0 * k as f64 * Target(0)).of("cos") * (5.0 * k as f64 * Source(dim - 1)).of("cos")))
    });
    Written { phase: Some(phase), amplitude, points, has_patch: false }
}

/// One coordinate must match on both sides, or nearly does so.
fn slices(dice: &mut Dice, size: usize) -> Written {
    let (dim, frames) = (dice.one_of(&[1, 2]), dice.count(2, 5));
    let points = PerSide::from_fn(|_| {
        let mut axes = unit_axes(dice, size / 2, dim);
        axes.push(EvenAxis { first: dice.one_of(&[0.0, 0.0, 0.0, 1.0]), step: 1.0, count: frames });
        let mut set = PointSet::draw(dice, axes, 0.0);
        set.layout = if dice.chance(0.4) { Layout::Product } else { set.layout };
        set
    });
    let same = match dice.count(0, 3) {
        0 => (Target(dim) - Source(dim)).of("abs").with("<", dice.one_of(&[0.5, 1.5])),
        1 => (Target(dim) / 2.0).of("floor").with("==", (Source(dim) / 2.0).of("floor")),
        _ => Target(dim).with("==", Source(dim)),
    };
    let phase = cycles(dice, size, dim)
        * dot(dim)
        * if dice.chance(0.5) { 1.0 + Source(dim) / 9.0 } else { 1.0.into() };
    let amplitude = if dice.chance(0.5) { same } else { (2.0 + Target(0)) * same };
    Written { phase: Some(phase), amplitude: Some(amplitude), points, has_patch: true }
}

fn nearly_fourier(dice: &mut Dice, size: usize) -> Written {
    let dim = dice.one_of(&[1, 1, 2, 2, 3]);
    let (points, cycles) = (in_unit_boxes(dice, size, dim, 0.3), cycles(dice, size, dim));
    let mut phase = match dice.count(0, 4) {
        0 => cycles / 2.0 * squared_distance(dim),
        1 => cycles * dot(dim) + dice.number(0.0, 9.0) * Target(0).squared() + (3.0 * Source(0)).of("sin"),
        _ => cycles * dot(dim),
    };
    let mut has_patch = false;
    for _ in 0..dice.count(0, 2) {
        let (small, kind) = (dice.scale(1e-9, 0.3), dice.count(0, 6));
        has_patch |= kind == 0;
        phase = phase
            + match kind {
                0 => small * bump(dice),
                1 => small * (dot(1) - dice.number(0.2, 0.8)).with("max", 0.0),
                2 => small * (-dice.number(1.0, 9.0) * dot(1).of("abs")).of("exp"),
                3 => small * (dice.number(1.0, 20.0) * dot(dim)).of("sin"),
                4 => {
                    dice.number(0.1, 5.0) * (2.0 - Target(0).squared()).of("sqrt") * Source(dim - 1).squared()
                }
                5 => cycles / 9.0 * (2.0 + Target(0)) * (Source(0) - dice.number(0.2, 0.8)).of("abs"),
                _ => small * Target(0).with(">", dice.number(0.1, 0.9)) * Source(0).squared(),
            };
    }
    let amplitude = match dice.count(0, 7) {
        0 => Some((-dice.number(0.1, 6.0) * dot(1)).of("exp")),
        1 => Some(1.0 + dice.scale(1e-6, 2.0) * (dot(1) - dice.number(0.2, 0.8)).with("max", 0.0)),
        2 => Some(gain(dice, &points) / (1.0 + Target(0))),
        3 => {
            Some(aperture(dice, (Target(0) - Source(0)).of("abs"), 1.0 / points.sources.axes[0].count as f64))
        }
        _ => None,
    };
    Written { phase: Some(phase), amplitude, points, has_patch }
}

fn convolution(dice: &mut Dice, size: usize) -> Written {
    let dim = dice.one_of(&[1, 1, 2]);
    let axes = unit_axes(dice, size, dim);
    let (step, shift) = (axes[0].step, dice.one_of(&[0.0, 0.0, 0.5, 3.0]));
    let shifted = axes.iter().map(|&axis| EvenAxis { first: shift * axis.step, ..axis }).collect();
    let points =
        PerSide { targets: PointSet::draw(dice, axes, 0.0), sources: PointSet::draw(dice, shifted, 0.0) };
    let phase = cycles(dice, size, dim)
        * match dice.count(0, 2) {
            0 => Target(0) - Source(0),
            1 => squared_distance(dim),
            _ => (squared_distance(dim) + dice.scale(1e-3, 1.0)).of("sqrt"),
        };
    let mut amplitude = match dice.count(0, 3) {
        0 => 1.0 / (squared_distance(dim) + dice.scale(step * step, 1.0)),
        _ => aperture(dice, squared_distance(dim).of("sqrt"), step),
    };
    if dice.chance(0.3) {
        amplitude = amplitude * gain(dice, &points);
    }
    Written { phase: dice.chance(0.8).then_some(phase), amplitude: Some(amplitude), points, has_patch: false }
}

/// Pixels `(x0, x1)`, stations `xi0` and frequencies `xi1`.
fn delay(dice: &mut Dice, size: usize) -> Written {
    let frequencies = dice.count(8, 64);
    let stations = EvenAxis::unit((size / frequencies).max(2));
    let band = EvenAxis { first: dice.number(0.0, 2.0), ..EvenAxis::unit(frequencies) };
    let pixels = unit_axes(dice, size, 2);
    let points = PerSide {
        targets: PointSet::draw(dice, pixels, 0.2),
        sources: PointSet::draw(dice, vec![stations, band], 0.0),
    };
    let range = (Target(0) - Source(0)).with("hypot", Target(1) + dice.scale(0.01, 1.0));
    let time = if dice.chance(0.5) { range } else { Target(1) + range };
    let mut phase = dice.scale(2.0, frequencies as f64) * Source(1) * time;
    match dice.count(0, 5) {
        0 => phase = phase + dice.scale(1e-9, 1e-2) * Source(1).squared() * Target(0),
        1 => phase = phase + dice.number(0.0, 5.0) * Target(1) * Source(0),
        2 => phase = phase + Source(1).squared() * Source(0),
        _ => {}
    }
    let mut factors = Vec::new();
    if dice.chance(0.7) {
        factors.push(aperture(dice, (Target(0) - Source(0)).of("abs"), stations.step));
    }
    if dice.chance(0.3) {
        factors.push(gain(dice, &points));
    }
    if dice.chance(0.3) {
        // One station lacks one frequency, which may be the strongest.
        let hole = (1.0 - dead_line(dice, "station", Source(0), stations))
            * (1.0 - dead_line(dice, "frequency", Source(1), band));
        factors.push((1.0 - hole) * (1.0 + Source(1)));
    }
    let amplitude = factors.into_iter().reduce(|a, b| a * b);
    Written { phase: Some(phase), amplitude, points, has_patch: false }
}

/// Phases that only a butterfly takes.
fn curved(dice: &mut Dice, size: usize) -> Written {
    let dim = dice.one_of(&[1, 1, 1, 2]);
    let (points, cycles) = (in_unit_boxes(dice, size, dim, 0.5), cycles(dice, size, dim) / 2.0);
    let mut phase = cycles
        * match dice.count(0, 2) {
            0 => (squared_distance(dim) + dice.scale(1e-2, 1.0)).of("sqrt"),
            1 => (dice.number(0.5, 2.0) * dot(dim)).of("sin"),
            _ => {
                dot(dim) + ((2.0 + (6.0 * Target(0)).of("sin")) / 8.0 * (Source(0) - 0.5)).with("hypot", 0.1)
            }
        };
    let has_patch = dice.chance(0.3);
    if has_patch {
        phase = phase + dice.scale(1e-6, 1.0) * bump(dice);
    }
    let amplitude = match dice.count(0, 4) {
        0 => Some(1.0 / (0.1 + squared_distance(dim))),
        1 => {
            Some(aperture(dice, (Target(0) - Source(0)).of("abs"), 1.0 / points.sources.axes[0].count as f64))
        }
        _ => None,
    };
    Written { phase: Some(phase), amplitude, points, has_patch }
}

fn by_values(dice: &mut Dice, size: usize) -> Written {
    let dim = dice.one_of(&[1, 1, 2]);
    let points = in_unit_boxes(dice, size, dim, 0.6);
    let kernel = match dice.count(0, 5) {
        0 => (3.0 * cycles(dice, size, 1) * dot(1)).of("j0"),
        1 => (-dice.scale(1.0, 1e4) * squared_distance(dim)).of("exp"),
        2 => (dice.scale(3.0, 500.0) * (Target(0) - Source(0) - dice.number(-0.8, 0.8))).of("erf"),
        3 => (squared_distance(dim) + dice.scale(1e-8, 1e-2)).of("log"),
        4 => 1.0 + (dot(1) - dice.number(0.2, 0.8)).with("max", 0.0),
        _ => 1.0 / (squared_distance(dim) + dice.scale(1e-8, 1e-2)).of("sqrt"),
    };
    Written { phase: None, amplitude: Some(kernel), points, has_patch: false }
}

/// Bessel functions of a product, with signs, zeros and weights, or of a distance.
fn bessel(dice: &mut Dice, size: usize) -> Written {
    let (points, scale) = (in_unit_boxes(dice, size, 1, 0.6), 6.0 * cycles(dice, size, 1));
    let factor = |dice: &mut Dice, coordinate: Expression| match dice.count(0, 4) {
        0 => coordinate - dice.number(0.2, 0.8),
        1 => (-dice.number(1.0, 12.0) * coordinate).of("exp"),
        2 => coordinate + dice.scale(1e-6, 10.0),
        _ => coordinate,
    };
    let argument = scale
        * if dice.chance(0.2) {
            (Target(0) - Source(0)).with("hypot", dice.scale(1e-3, 2.0))
        } else {
            factor(dice, Target(0)) * factor(dice, Source(0))
        };
    let term = |dice: &mut Dice| {
        let wave = argument.clone().of(dice.one_of(&["j0", "j0", "j1", "j1", "y0", "y1"]));
        match dice.count(0, 4) {
            0 => wave * factor(dice, Source(0)).squared(),
            1 => wave / (factor(dice, Target(0)).squared() + dice.scale(1e-8, 1.0)),
            2 => super::expression::call(
                "where",
                [argument.clone().with(">", 0.0), wave / argument.clone(), 0.5.into()],
            ),
            _ => wave,
        }
    };
    let kernel = if dice.chance(0.2) { term(dice) - term(dice) } else { term(dice) };
    Written { phase: None, amplitude: Some(kernel), points, has_patch: false }
}

fn dot(dim: usize) -> Expression {
    sum((0..dim).map(|axis| Target(axis) * Source(axis)))
}

fn squared_distance(dim: usize) -> Expression {
    sum((0..dim).map(|axis| (Target(axis) - Source(axis)).squared()))
}

/// Up to one for each point along an axis.
fn cycles(dice: &mut Dice, size: usize, dim: usize) -> f64 {
    let points = (size as f64).powf(1.0 / dim as f64);
    dice.scale(points / 30.0, points)
}

/// A Gaussian of height 1, small on both sides.
fn bump(dice: &mut Dice) -> Expression {
    let offsets =
        (Target(0) - dice.number(0.1, 0.9)).squared() + (Source(0) - dice.number(0.1, 0.9)).squared();
    (-dice.scale(1e2, 1e6) * offsets).of("exp")
}

/// A window in `distance`, down to about one `step` wide.
fn aperture(dice: &mut Dice, distance: Expression, step: f64) -> Expression {
    let width = dice.scale(1.3 * step, (4.0 * step).max(0.5));
    match dice.count(0, 2) {
        0 => distance.with("<", width),
        1 => (1.0 - distance / width).with("max", 0.0),
        _ => (distance / width).squared().of("-").of("exp"),
    }
}

/// A gain for the first coordinate of either side, with one dead line.
fn gain(dice: &mut Dice, points: &PerSide<PointSet>) -> Expression {
    match dice.chance(0.5) {
        true => dead_line(dice, "gain", Target(0), points.targets.axes[0]),
        false => dead_line(dice, "gain", Source(0), points.sources.axes[0]),
    }
}

/// A table that is 1 at every value of `axis` but one, where it is 0 or nearly 1.
fn dead_line(dice: &mut Dice, name: &'static str, coordinate: Expression, axis: EvenAxis) -> Expression {
    let mut values = vec![1.0; axis.count.max(2)];
    let place = if dice.chance(0.3) { axis.count - 1 } else { dice.count(0, axis.count - 1) };
    values[place] = if dice.chance(0.7) { 0.0 } else { 1.0 - dice.scale(1e-8, 0.1) };
    Expression::Lookup(Gains { name, values }.into(), vec![(coordinate - axis.first) / axis.step])
}

fn unit_axes(dice: &mut Dice, size: usize, dim: usize) -> Vec<EvenAxis> {
    let along = (size as f64).powf(1.0 / dim as f64);
    (0..dim).map(|_| EvenAxis::unit((along * dice.uniform(0.7, 1.3)).round().max(2.0) as usize)).collect()
}

fn in_unit_boxes(dice: &mut Dice, size: usize, dim: usize, scattered_share: f64) -> PerSide<PointSet> {
    let mut side = || {
        let axes = unit_axes(dice, size, dim);
        PointSet::draw(dice, axes, scattered_share)
    };
    PerSide { targets: side(), sources: side() }
}
