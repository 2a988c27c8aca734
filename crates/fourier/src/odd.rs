//! The few points that do not fit the form of the others: which they are, and their pieces.

use ibf_kernel::{Error, PerSide, Placement, Problem, Side, c64};
use ibf_plan::Diagonals;

use crate::convolution::entries;
use crate::sample::Aim;
use crate::tabulate::largest;
use crate::tuning::{IRREGULARITY_ERROR_SHARE, NOISE_FLOORS, max_odd_points};
use crate::{Blueprint, Core};

/// What the test of every point has found.
#[derive(Debug, PartialEq)]
pub(crate) enum Verdict {
    Regular,
    /// All but these points fit.
    Odd(PerSide<Vec<u32>>),
    Irregular,
}

/// Collects the misses of a form, and finds the fewest points to blame.
pub(crate) struct Blame {
    shape: PerSide<usize>,
    /// The squared relative error that all misses may add up to.
    allowed: f64,
    large: Vec<Miss>,
    /// The sum of the others.
    rest: f64,
}

struct Miss {
    /// The points that may be at fault.
    points: PerSide<Option<u32>>,
    /// Its part of the squared relative error of the matrix.
    share: f64,
}

impl Blame {
    pub(crate) fn new(shape: PerSide<usize>, aim: &Aim) -> Self {
        let allowed = (IRREGULARITY_ERROR_SHARE * aim.goal).max(NOISE_FLOORS * aim.floor).powi(2);
        Self { shape, allowed, large: Vec::new(), rest: 0.0 }
    }

    /// The squared relative error up to which a form is regular.
    pub(crate) fn allowed(&self) -> f64 {
        self.allowed
    }

    /// Notes that a `point` of `side` is off by this squared relative `error`, unless its `partner` is.
    pub(crate) fn add(&mut self, side: Side, point: u32, partner: Option<u32>, error: f64) {
        // `min` turns a NaN into a large number.
        let share = error.min(f64::MAX.sqrt()) / self.shape[side] as f64;
        // One odd partner spoils an entry of each point. More misses than that are not those of a few points.
        if error <= self.allowed || self.large.len() > 2 * (self.shape.targets + self.shape.sources) {
            self.rest += share;
        } else {
            self.large.push(Miss {
                points: PerSide { targets: Some(point), sources: partner }.seen_from(side),
                share,
            });
        }
    }

    /// Whether no further test can change the verdict.
    pub(crate) fn is_hopeless(&self) -> bool {
        self.rest > self.allowed
    }

    pub(crate) fn verdict(mut self) -> Verdict {
        let mut odd = PerSide::<Vec<u32>>::default();
        while self.rest + self.large.iter().map(|miss| miss.share).sum::<f64>() > self.allowed {
            let worst = PerSide::from_fn(|side| {
                let mut sums = vec![0.0; self.shape[side]];
                for Miss { points, share } in &self.large {
                    points[side].into_iter().for_each(|point| sums[point as usize] += share);
                }
                largest(sums)
            });
            let side = if worst.sources.size > worst.targets.size { Side::Sources } else { Side::Targets };
            if self.is_hopeless() || odd[side].len() >= max_odd_points(self.shape[side]) {
                return Verdict::Irregular;
            }
            let point = worst[side].index as u32;
            // Either may be at fault. In a narrow kernel, the guilty one may meet nothing once the other has gone.
            if let Some(partner) = self.only_partner(side, point) {
                self.set_apart(side.other(), partner, &mut odd);
            }
            self.set_apart(side, point, &mut odd);
        }
        if odd == PerSide::default() { Verdict::Regular } else { Verdict::Odd(odd) }
    }

    /// The partner that has a part in every miss of a `point` of `side`, if there is one.
    fn only_partner(&self, side: Side, point: u32) -> Option<u32> {
        let own = self.large.iter().filter(|miss| miss.points[side] == Some(point));
        let mut partners = own.map(|miss| miss.points[side.other()]);
        let first = partners.next()?;
        first.filter(|_| partners.all(|partner| partner == first))
    }

    fn set_apart(&mut self, side: Side, point: u32, odd: &mut PerSide<Vec<u32>>) {
        odd[side].push(point);
        self.large.retain(|miss| miss.points[side] != Some(point));
    }
}

/// The row of a `point` of `side`, at the `others`, unless it is zero. It is written as a convolution with one
/// output, which files can hold.
pub(crate) fn blueprint(
    problem: &Problem,
    side: Side,
    point: u32,
    others: &Placement,
    aim: &Aim,
) -> Result<Option<Blueprint>, Error> {
    let view = problem.seen_from(side);
    let own = view.targets().coords().select(&[point]);
    let row = entries(&view, PerSide { targets: own.view(), sources: view.sources().coords() });
    if !row.iter().all(|entry| entry.is_finite()) {
        return view.require_finite(own.view(), view.sources().coords()).and(Err(Error::Overflow));
    }
    let mut columns = match others {
        Placement::All => (0..row.len() as u32).collect(),
        Placement::At(indices) => indices.clone(),
    };
    columns.retain(|&column| row[column as usize] != c64::ZERO);
    let core = Core::Convolution {
        shapes: PerSide { targets: vec![1], sources: vec![columns.len()] },
        kernel: columns.iter().rev().map(|&column| row[column as usize]).collect(),
    };
    let is_empty = columns.is_empty();
    let sources = if columns.len() == row.len() { Placement::All } else { Placement::At(columns) };
    Ok((!is_empty).then(|| Blueprint {
        place: PerSide { targets: Placement::At(vec![point]), sources }.seen_from(side),
        seen_from: side,
        core,
        cells: PerSide::default(),
        diagonals: Diagonals::IDENTITY,
        tolerance: aim.nufft_error(),
        single_precision: false,
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fewest_points_are_blamed_and_many_small_misses_add_up() {
        let verdict = |error: fn(u32, u32) -> f64| {
            let mut blame = Blame::new(PerSide { targets: 1000, sources: 1000 }, &Aim::new(1e-6, 0.0, 0));
            for (point, partner) in
                (0..1000).flat_map(|point| [(point, 3), (point, point), (point, 999 - point)])
            {
                blame.add(Side::Targets, point, Some(partner), error(point, partner).powi(2));
            }
            blame.verdict()
        };
        let odd = PerSide { targets: vec![77], sources: vec![3] };
        assert_eq!(verdict(|point, partner| f64::from(point == 77 || partner == 3)), Verdict::Odd(odd));
        let both = PerSide { targets: vec![77], sources: vec![77] };
        assert_eq!(verdict(|point, partner| f64::from(point == 77 && partner == 77)), Verdict::Odd(both));
        assert_eq!(verdict(|point, _| if point == 77 { 7e-6 } else { 1e-7 }), Verdict::Regular);
        assert_eq!(verdict(|_, _| 4e-7), Verdict::Irregular);
        assert_eq!(
            verdict(|point, partner| f64::from(point == partner && point % 5 == 0)),
            Verdict::Irregular
        );
    }
}
