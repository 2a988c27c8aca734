//! Grids as people hold them: as axes or as rows, and perhaps with a flaw.

use ibf_transform::{Axis, Points};

use super::dice::Dice;

#[derive(Clone, Debug)]
pub(super) struct PointSet {
    pub(super) axes: Vec<EvenAxis>,
    pub(super) layout: Layout,
    pub(super) flaws: Vec<Flaw>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct EvenAxis {
    pub(super) first: f64,
    pub(super) step: f64,
    pub(super) count: usize,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Layout {
    /// By its axes, unless a flaw of one point forbids that.
    Grid,
    /// The same, with the upper half of each axis first, as `np.fft` has frequencies.
    Wrapped,
    /// The same, with each axis falling.
    Reversed,
    /// The last axis, times as many scattered rows of the other coordinates.
    Product,
    Rows,
    Shuffled,
    /// As many points at random in the same box.
    Scattered,
}

/// `at` is the place of a point in its list, or of a value in its axis, from 0 to 1.
#[derive(Clone, Copy, Debug)]
pub(super) enum Flaw {
    MovedPoint {
        at: f64,
        axis: usize,
        steps: f64,
    },
    MovedValue {
        at: f64,
        axis: usize,
        steps: f64,
    },
    Drifting {
        axis: usize,
        steps: f64,
    },
    RoundedToSingle,
    Repeated {
        at: f64,
    },
    Missing {
        at: f64,
    },
    /// All points are drawn together, to this share of their distances.
    Crowded {
        share: f64,
    },
}

impl EvenAxis {
    /// `count` values from 0 to just under 1.
    pub(super) fn unit(count: usize) -> Self {
        Self { first: 0.0, step: 1.0 / count as f64, count }
    }
}

impl PointSet {
    pub(super) fn draw(dice: &mut Dice, axes: Vec<EvenAxis>, scattered_share: f64) -> Self {
        let layout = match dice.chance(scattered_share) {
            true => Layout::Scattered,
            false => dice.one_of(&[
                Layout::Grid,
                Layout::Grid,
                Layout::Grid,
                Layout::Grid,
                Layout::Wrapped,
                Layout::Reversed,
                Layout::Rows,
                Layout::Rows,
                Layout::Shuffled,
                Layout::Shuffled,
            ]),
        };
        let flaws = (0..dice.one_of(&[0, 0, 0, 1, 1, 3])).map(|_| {
            let (at, axis) = (dice.number(0.0, 1.0), dice.count(0, axes.len() - 1));
            let steps = if dice.chance(0.5) { dice.scale(1e-9, 0.5) } else { dice.number(-0.5, 0.5) };
            match dice.count(0, 8) {
                0 | 1 => Flaw::MovedPoint { at, axis, steps },
                2 | 3 => Flaw::MovedValue { at, axis, steps },
                4 => Flaw::Drifting { axis, steps: steps / 10.0 },
                5 => Flaw::RoundedToSingle,
                6 => Flaw::Repeated { at },
                7 => Flaw::Crowded { share: dice.scale(1e-4, 0.3) },
                _ => Flaw::Missing { at },
            }
        });
        Self { flaws: flaws.collect(), axes, layout }
    }

    pub(super) fn points(&self) -> Points {
        let mut dice = Dice::new(self.axes.iter().fold(0, |seed, axis| seed * 31 + axis.count as u64));
        let place = |at: f64, count: usize| ((at * count as f64) as usize).min(count - 1);
        let even = |axis: &EvenAxis| (0..axis.count).map(|k| axis.first + k as f64 * axis.step).collect();
        let mut values: Vec<Vec<f64>> = self.axes.iter().map(even).collect();
        for &flaw in &self.flaws {
            match flaw {
                Flaw::MovedValue { at, axis, steps } => {
                    values[axis][place(at, self.axes[axis].count)] += steps * self.axes[axis].step;
                }
                Flaw::Drifting { axis, steps } => {
                    let EvenAxis { step, count, .. } = self.axes[axis];
                    for (k, value) in values[axis].iter_mut().enumerate() {
                        *value += steps * step * (k as f64 / count as f64).powi(2);
                    }
                }
                Flaw::RoundedToSingle => {
                    values.iter_mut().flatten().for_each(|value| *value = f64::from(*value as f32));
                }
                _ => {}
            }
        }
        for values in &mut values {
            let half = values.len() / 2;
            match self.layout {
                Layout::Wrapped => values.rotate_left(half),
                Layout::Reversed => values.reverse(),
                _ => {}
            }
        }
        let grid = match (self.layout, self.axes.split_last(), values.pop()) {
            (Layout::Product, Some((_, others @ [_, ..])), Some(last)) => {
                let rows = Self { axes: others.to_vec(), layout: Layout::Scattered, flaws: Vec::new() };
                Points::line(last).and_then(|last| Points::product([rows.points(), last]))
            }
            (.., last) => Points::grid(values.into_iter().chain(last).map(Axis::from)),
        }
        .expect("a valid grid");
        let mut rows: Vec<Vec<f64>> = (0..grid.len()).map(|index| grid.point(index)).collect();
        let mut is_grid = ![Layout::Rows, Layout::Shuffled, Layout::Scattered].contains(&self.layout);
        for &flaw in &self.flaws {
            let count = rows.len();
            match flaw {
                Flaw::MovedPoint { at, axis, steps } => {
                    rows[place(at, count)][axis] += steps * self.axes[axis].step
                }
                Flaw::Repeated { at } => rows.push(rows[place(at, count)].clone()),
                Flaw::Missing { at } if count > 1 => drop(rows.remove(place(at, count))),
                _ => continue,
            }
            is_grid = false;
        }
        for index in 0..rows.len() {
            match self.layout {
                Layout::Shuffled => rows.swap(index, dice.count(0, index)),
                Layout::Scattered => {
                    let anywhere =
                        |axis: &EvenAxis| axis.first + axis.step * dice.uniform(0.0, axis.count as f64);
                    rows[index] = self.axes.iter().map(anywhere).collect();
                }
                _ => break,
            }
        }
        for flaw in &self.flaws {
            if let Flaw::Crowded { share } = flaw {
                rows.iter_mut().flatten().for_each(|value| *value = 0.3 + share * *value);
                is_grid = false;
            }
        }
        if is_grid { grid } else { Points::new(self.axes.len(), &rows.concat()).expect("finite points") }
    }

    /// With one flaw fewer, in order, or with one axis cut in half.
    pub(super) fn simpler(&self) -> Vec<Self> {
        let changed = |change: &dyn Fn(&mut Self)| {
            let mut copy = self.clone();
            change(&mut copy);
            copy
        };
        let mended = (0..self.flaws.len()).map(|flaw| changed(&|set| _ = set.flaws.remove(flaw)));
        let ordered = (self.layout != Layout::Grid).then(|| changed(&|set| set.layout = Layout::Grid));
        let long_axes = (0..self.axes.len()).filter(|&axis| self.axes[axis].count > 1);
        mended.chain(ordered).chain(long_axes.map(|axis| changed(&|set| set.axes[axis].count /= 2))).collect()
    }
}
