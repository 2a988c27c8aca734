//! One axis of a table, as B-splines: polynomial bumps of which only a few are not zero at any place.

/// The most B-splines that are not zero at one place: those of a cubic.
pub(super) const CUBIC: usize = 4;
/// A value may lie outside the axis by this share of its largest size, as after rounding.
const ROUNDING: f64 = 8.0 * f64::EPSILON;

#[derive(Clone, Debug)]
pub(super) struct Splines {
    /// One more than the degree.
    pub(super) order: usize,
    /// Where polynomial pieces meet. Each end is repeated `order` times.
    knots: Vec<f64>,
}

/// The B-splines that are not zero at one place.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Basis {
    pub(super) first: usize,
    /// Their values, which are NaN outside the axis.
    pub(super) weights: [f64; CUBIC],
}

impl Splines {
    /// As many as `nodes`. For a cubic, the second node and the last but one are no knots: *not-a-knot*.
    pub(super) fn new(nodes: &[f64], order: usize) -> Self {
        let order = order.min(nodes.len());
        let inner = &nodes[order / 2..][..nodes.len() - order];
        Self {
            order,
            knots: [&[nodes[0]; CUBIC][..order], inner, &[nodes[nodes.len() - 1]; CUBIC][..order]].concat(),
        }
    }

    /// The splines of a derivative, and its coefficients from these `coefficients`, which are laid out as in
    /// [`Splines::interpolate`]. The order must be 2 or more.
    pub(super) fn derivative(&self, coefficients: &[f64], run: usize) -> (Self, Vec<f64>) {
        let mut slopes = Vec::with_capacity(coefficients.len());
        for lines in coefficients.chunks(self.len() * run) {
            for k in 1..self.len() {
                let scale = (self.order - 1) as f64 / (self.knots[k + self.order - 1] - self.knots[k]);
                slopes.extend(
                    (k * run..(k + 1) * run).map(|place| scale * (lines[place] - lines[place - run])),
                );
            }
        }
        (Self { order: self.order - 1, knots: self.knots[1..self.knots.len() - 1].to_vec() }, slopes)
    }

    pub(super) fn len(&self) -> usize {
        self.knots.len() - self.order
    }

    pub(super) fn contains(&self, place: f64) -> bool {
        let (low, high) = (self.knots[0], self.knots[self.knots.len() - 1]);
        let room = ROUNDING * low.abs().max(high.abs());
        (low - room..=high + room).contains(&place)
    }

    /// By the recurrence of Cox and de Boor.
    pub(super) fn at(&self, place: f64) -> Basis {
        if !self.contains(place) {
            return Basis { first: 0, weights: [f64::NAN; CUBIC] };
        }
        let first = self.knots[self.order..self.len()].partition_point(|&knot| knot <= place);
        let piece = first + self.order - 1;
        let mut weights = [1.0, 0.0, 0.0, 0.0];
        for degree in 1..self.order {
            let mut carried = 0.0;
            for k in 0..degree {
                let (left, right) = (self.knots[piece + 1 + k - degree], self.knots[piece + 1 + k]);
                let share = weights[k] / (right - left);
                weights[k] = carried + (right - place) * share;
                carried = (place - left) * share;
            }
            weights[degree] = carried;
        }
        Basis { first, weights }
    }

    /// Turns the values at `nodes` into coefficients. In `values`, each node has a run of `run` numbers, and
    /// that pattern repeats. The `transposed` map turns slopes in the coefficients into slopes in the values.
    pub(super) fn interpolate(&self, nodes: &[f64], values: &mut [f64], run: usize, transposed: bool) {
        /// The diagonals on either side of the main one.
        const SIDE: usize = CUBIC - 1;
        let place = |row: usize, column: usize| SIDE + column - row;
        let mut band = vec![[0.0; 2 * SIDE + 1]; nodes.len()];
        for (row, &node) in nodes.iter().enumerate() {
            let Basis { first, weights } = self.at(node);
            for k in 0..self.order {
                let (row, column) = if transposed { (first + k, row) } else { (row, first + k) };
                band[row][place(row, column)] = weights[k];
            }
        }
        let mut subtract = |row: usize, factor: f64, other: usize, scale: f64| {
            for lines in values.chunks_mut(nodes.len() * run) {
                (0..run).for_each(|k| {
                    lines[row * run + k] = scale * (lines[row * run + k] - factor * lines[other * run + k])
                });
            }
        };
        // This matrix is totally positive, so elimination needs no pivoting.
        let after = |row: usize| row + 1..nodes.len().min(row + SIDE + 1);
        for pivot in 0..nodes.len() {
            for row in after(pivot) {
                let factor = band[row][place(row, pivot)] / band[pivot][SIDE];
                after(pivot).for_each(|column| {
                    band[row][place(row, column)] -= factor * band[pivot][place(pivot, column)]
                });
                subtract(row, factor, pivot, 1.0);
            }
        }
        for row in (0..nodes.len()).rev() {
            after(row).for_each(|column| subtract(row, band[row][place(row, column)], column, 1.0));
            subtract(row, 0.0, row, 1.0 / band[row][SIDE]);
        }
    }
}
