use std::f64::consts::{E, FRAC_PI_2};

use crate::{Error, MAX_ORDER, prolate};

/// A part of `[-1, 1]`: where a child interval lies in its parent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    /// `[-1, 0]`.
    Lower,
    /// `[0, 1]`.
    Upper,
    /// `[-1, 1]`: the interval is not split.
    Whole,
}

/// Interpolation nodes on `[-1, 1]`, ascending and symmetric about zero, with barycentric weights.
#[derive(Clone, Debug, PartialEq)]
pub struct Basis {
    nodes: Vec<f64>,
    weights: Vec<f64>,
}

impl Basis {
    /// Chebyshev points of the second kind, both ends included: twice the paper's `z_t`.
    /// A single node sits at zero.
    pub fn extrema(order: usize) -> Result<Self, Error> {
        check(order)?;
        let last = order - 1;
        let nodes = (0..order).map(|t| (FRAC_PI_2 * offset(t, order) / last.max(1) as f64).sin()).collect();
        let weights = (0..order).map(|t| sign(t) * if t == 0 || t == last { 0.5 } else { 1.0 }).collect();
        Ok(Self { nodes, weights })
    }

    /// Chebyshev points of the first kind, which avoid the ends.
    pub fn roots(order: usize) -> Result<Self, Error> {
        check(order)?;
        let angle = |t| FRAC_PI_2 * offset(t, order) / order as f64;
        let nodes = (0..order).map(|t| angle(t).sin()).collect();
        let weights = (0..order).map(|t| sign(t) * angle(t).cos()).collect();
        Ok(Self { nodes, weights })
    }

    /// The roots of a prolate spheroidal wave function, for functions that oscillate.
    ///
    /// It interpolates `exp(iωt)` with a root-mean-square error below `accuracy`, averaged over
    /// `|ω| ≤` [`Basis::bandwidth`]. That is up to twice the band of as many Chebyshev nodes. In
    /// exchange the error does not fall far below `accuracy` for slower functions.
    pub fn band_limited(order: usize, accuracy: f64) -> Result<Self, Error> {
        check(order)?;
        if !(accuracy > 0.0 && accuracy < 1.0) {
            return Err(Error::Accuracy(accuracy));
        }
        let (nodes, weights) = prolate::roots_and_weights(order, Self::bandwidth(order, accuracy));
        Ok(Self { nodes, weights })
    }

    /// The band, in radians per unit of `t`, that [`Basis::band_limited`] covers.
    pub fn bandwidth(order: usize, accuracy: f64) -> f64 {
        // The error follows the prolate eigenvalue, which is close to (e·c / 4n)ⁿ.
        let n = order as f64;
        4.0 * n / E * accuracy.powf(1.0 / n)
    }

    /// The number of nodes.
    pub fn order(&self) -> usize {
        self.nodes.len()
    }

    /// The nodes.
    pub fn nodes(&self) -> &[f64] {
        &self.nodes
    }

    /// Appends the value at `t` of every Lagrange function (the paper's `M_t`) to `out`.
    pub fn lagrange(&self, t: f64, out: &mut Vec<f64>) {
        let start = out.len();
        out.extend(self.nodes.iter().zip(&self.weights).map(|(node, weight)| weight / (t - node)));
        let row = &mut out[start..];
        let sum: f64 = row.iter().sum();
        if sum.is_infinite() {
            // `t` is a node, or so close to one that its term overflowed.
            row.iter_mut().for_each(|value| *value = f64::from(value.is_infinite()));
        } else {
            let scale = 1.0 / sum;
            row.iter_mut().for_each(|value| *value *= scale);
        }
    }

    /// [`Basis::lagrange`] at `N` points side by side, in a form that vectorises: `out[t][k]` becomes
    /// `M_t(points[k])`.
    ///
    /// # Panics
    /// If `out` does not have one item per node.
    #[inline(always)]
    pub fn lagrange_lanes<const N: usize>(&self, points: [f64; N], out: &mut [[f64; N]]) {
        assert_eq!(out.len(), self.order());
        // Multiplying through by all differences leaves no division. Doubled, their product stays near 1.
        let mut product = [1.0; N];
        for (row, node) in out.iter_mut().zip(&self.nodes) {
            *row = product;
            for k in 0..N {
                product[k] *= 2.0 * points[k] - 2.0 * node;
            }
        }
        let (mut product, mut sum) = ([1.0; N], [0.0; N]);
        for ((row, node), weight) in out.iter_mut().zip(&self.nodes).zip(&self.weights).rev() {
            let mut values = *row;
            for k in 0..N {
                values[k] *= weight * product[k];
                sum[k] += values[k];
                product[k] *= 2.0 * points[k] - 2.0 * node;
            }
            *row = values;
        }
        for k in 0..N {
            sum[k] = 1.0 / sum[k];
        }
        for row in out {
            let mut values = *row;
            for k in 0..N {
                values[k] *= sum[k];
            }
            *row = values;
            // Keeps the compiler from vectorising across nodes, with gathers.
            std::hint::black_box(());
        }
    }

    /// The matrix that takes values at the nodes to values at `points`.
    pub fn matrix(&self, points: &[f64]) -> Vec<f64> {
        let mut matrix = Vec::with_capacity(points.len() * self.order());
        points.iter().for_each(|&t| self.lagrange(t, &mut matrix));
        matrix
    }

    /// The matrix that takes values at the nodes to values at the nodes of `child`, laid on `part`.
    pub fn transfer(&self, child: &Basis, part: Part) -> Vec<f64> {
        let place = |&t: &f64| match part {
            Part::Lower => 0.5 * (t - 1.0),
            Part::Upper => 0.5 * (t + 1.0),
            Part::Whole => t,
        };
        self.matrix(&child.nodes.iter().map(place).collect::<Vec<_>>())
    }
}

fn check(order: usize) -> Result<(), Error> {
    if (1..=MAX_ORDER).contains(&order) { Ok(()) } else { Err(Error::Order(order)) }
}

/// Twice the distance of index `t` from the middle; its sine gives exactly symmetric nodes.
fn offset(t: usize, order: usize) -> f64 {
    (2 * t + 1) as f64 - order as f64
}

fn sign(t: usize) -> f64 {
    if t.is_multiple_of(2) { 1.0 } else { -1.0 }
}
