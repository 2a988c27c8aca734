//! Interpolation along one side, from Chebyshev nodes on *panels*.
//!
//! A panel holds a few waves, and is no longer than its distance from 0. So the function may be singular there, and the error follows its size,
//! however the weights magnify the points near 0.

use std::collections::BTreeMap;
use std::ops::Range;

use ibf_chebyshev::Basis;
use ibf_cpu::simd::vectorised;

/// The radians that a wave turns through on half a panel. Longer panels need fewer nodes for each wave, and more work for each point.
const HALF_PHASE: f64 = 8.0;
/// The ellipses around a panel, by the sum of their half axes, on which the function is bounded to find the order.
const ELLIPSES: [f64; 6] = [3.5, 5.5, 9.0, 20.0, 100.0, 1e4];
/// More nodes than this gain nothing over the points themselves.
const MAX_ORDER: usize = 48;
const LANES: usize = 8;

/// How a function varies along a side.
#[derive(Clone, Copy)]
pub(crate) struct Variation {
    /// In radians for each unit, at most.
    pub(crate) frequency: f64,
    /// See [`Function::growth`](crate::function::Function::growth).
    pub(crate) growth: f64,
}

pub(crate) struct Panels {
    panels: Vec<Panel>,
    /// For each point, its place on its panel, from −1 to 1.
    places: Vec<f64>,
    bases: BTreeMap<usize, Basis>,
    nodes: usize,
}

struct Panel {
    points: Range<usize>,
    /// If they are as many as the points, they are the points.
    nodes: Range<usize>,
}

impl Variation {
    /// The nodes for this `accuracy` between `low` and `high`.
    fn order(self, low: f64, high: f64, accuracy: f64) -> usize {
        if low == high {
            return 1;
        }
        let half = 0.5 * (high - low);
        let (phase, to_zero) = (half * (self.frequency + self.growth / low), (low + half) / half);
        let on_ellipse = |size: f64| (0.5 * phase * (size - 1.0 / size) + (2.0 / accuracy).ln()) / size.ln();
        let before_zero = ELLIPSES.into_iter().filter(|size| 0.5 * (size + 1.0 / size) < to_zero);
        before_zero.map(on_ellipse).fold(f64::INFINITY, f64::min).ceil() as usize
    }
}

impl Panels {
    /// Those for rising `points`, and their nodes, if those are at most `most`.
    pub(crate) fn new(
        points: &[f64],
        variation: Variation,
        accuracy: f64,
        most: usize,
    ) -> Option<(Self, Vec<f64>)> {
        let (mut panels, mut start, mut count): (Vec<Panel>, _, _) = (Vec::new(), 0, 0);
        while let Some(&low) = points.get(start) {
            let high = low + low.min(2.0 * HALF_PHASE / (variation.frequency + variation.growth / low));
            let len = 1 + points[start + 1..].iter().take_while(|&&point| point <= high).count();
            let order = Some(variation.order(low, points[start + len - 1], accuracy))
                .filter(|&order| order < len && order <= MAX_ORDER);
            let panel = Panel { points: start..start + len, nodes: count..count + order.unwrap_or(len) };
            (start, count) = (panel.points.end, panel.nodes.end);
            if count > most {
                return None;
            }
            panels.push(panel);
        }

        let (mut places, mut nodes, mut bases) =
            (vec![0.0; points.len()], Vec::with_capacity(count), BTreeMap::new());
        for panel in &panels {
            let (own, order) = (&points[panel.points.clone()], panel.nodes.len());
            if order == own.len() {
                nodes.extend(own);
                continue;
            }
            let half = 0.5 * (own[own.len() - 1] - own[0]);
            let centre = own[0] + half;
            let basis: &Basis = bases
                .entry(order)
                .or_insert_with(|| Basis::roots(order).expect("the order is within the limit"));
            // The nodes are rounded by as much as the points were.
            nodes.extend(basis.nodes().iter().map(|node| centre + half * node));
            for (place, point) in places[panel.points.clone()].iter_mut().zip(own).filter(|_| half > 0.0) {
                *place = ((point - centre) / half).clamp(-1.0, 1.0);
            }
        }
        Some((Self { panels, places, bases, nodes: count }, nodes))
    }

    /// The products of a weight with a value that one use takes.
    pub(crate) fn work(&self) -> f64 {
        self.panels
            .iter()
            .filter(|panel| panel.nodes.len() < panel.points.len())
            .map(|panel| (panel.points.len() * panel.nodes.len()) as f64)
            .sum()
    }

    pub(crate) fn bytes(&self) -> usize {
        size_of_val(&self.places[..]) + size_of_val(&self.panels[..])
    }

    /// The values at the points, from those at the nodes.
    pub(crate) fn to_points(&self, at_nodes: &[f64]) -> Vec<f64> {
        let mut at_points = vec![0.0; self.places.len()];
        for Panel { points, nodes } in &self.panels {
            let (values, from) = (&mut at_points[points.clone()], &at_nodes[nodes.clone()]);
            if values.len() == from.len() {
                values.copy_from_slice(from);
                continue;
            }
            self.by_lanes(
                points,
                from.len(),
                #[inline(always)]
                |own, weights| {
                    let mut sums = [0.0; LANES];
                    for (weights, value) in weights.iter().zip(from) {
                        (0..LANES).for_each(|lane| sums[lane] += weights[lane] * value);
                        std::hint::black_box(());
                    }
                    values[own.clone()].copy_from_slice(&sums[..own.len()]);
                },
            );
        }
        at_points
    }

    /// The transpose of that.
    pub(crate) fn to_nodes(&self, at_points: &[f64]) -> Vec<f64> {
        let mut at_nodes = Vec::with_capacity(self.nodes);
        for Panel { points, nodes } in &self.panels {
            let from = &at_points[points.clone()];
            if nodes.len() == from.len() {
                at_nodes.extend(from);
                continue;
            }
            let mut sums = [[0.0; LANES]; MAX_ORDER];
            self.by_lanes(
                points,
                nodes.len(),
                #[inline(always)]
                |own, weights| {
                    let values = padded(&from[own]);
                    for (sums, weights) in sums.iter_mut().zip(weights) {
                        *sums = std::array::from_fn(|lane| sums[lane] + weights[lane] * values[lane]);
                        std::hint::black_box(());
                    }
                },
            );
            at_nodes.extend(sums[..nodes.len()].iter().map(|sums| sums.iter().sum::<f64>()));
        }
        at_nodes
    }

    /// Lets `visit` see a few of the `points` of a panel at a time, counted from its first, with the weight of each node for each. Those take less
    /// time to compute than to read from memory. Its loops keep the compiler from vectorising across nodes, with gathers.
    #[inline(always)]
    fn by_lanes(
        &self,
        points: &Range<usize>,
        order: usize,
        mut visit: impl FnMut(Range<usize>, &[[f64; LANES]]),
    ) {
        let (basis, weights) = (&self.bases[&order], &mut [[0.0; LANES]; MAX_ORDER][..order]);
        vectorised(
            #[inline(always)]
            || {
                for (first, places) in (0..).step_by(LANES).zip(self.places[points.clone()].chunks(LANES)) {
                    basis.lagrange_lanes(padded(places), weights);
                    visit(first..first + places.len(), weights);
                }
            },
        );
    }
}

#[inline(always)]
fn padded(values: &[f64]) -> [f64; LANES] {
    values.try_into().unwrap_or_else(|_| std::array::from_fn(|lane| values.get(lane).copied().unwrap_or(0.0)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_singular_wave_is_interpolated_relative_to_its_size() {
        let mut points: Vec<f64> =
            (0..40_000).map(|k| (f64::from(k) / 4e4).powi(4)).chain([0.0, 1.0, 1.0]).collect();
        points.sort_by(f64::total_cmp);
        for (accuracy, growth) in [(1e-3, 0.0), (1e-7, -1.5), (1e-12, 4.0)] {
            let function = |x: f64| if x > 0.0 { (900.0 * x).cos() * x.powf(growth) } else { 7.0 };
            let (panels, nodes) = Panels::new(
                &points,
                Variation { frequency: 900.0, growth: f64::abs(growth) },
                accuracy,
                4000,
            )
            .unwrap();
            assert!(nodes.is_sorted());
            let at_nodes: Vec<f64> = nodes.into_iter().map(function).collect();
            let found = panels.to_points(&at_nodes);
            for (&x, value) in points.iter().zip(&found) {
                assert!((value - function(x)).abs() <= accuracy * x.powf(growth), "{accuracy} at {x}");
            }
            let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
            assert!((dot(&panels.to_nodes(&points), &at_nodes) / dot(&points, &found) - 1.0).abs() < 1e-9);
        }
    }
}
