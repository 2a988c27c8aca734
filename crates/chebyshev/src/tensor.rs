use crate::{Basis, Part};

/// The tensor product of one [`Basis`] per axis, on `[-1, 1]^d`. The last axis runs fastest.
#[derive(Clone, Debug, PartialEq)]
pub struct TensorGrid {
    axes: Vec<Basis>,
}

impl TensorGrid {
    /// The grid with these axes.
    pub fn new(axes: Vec<Basis>) -> Self {
        Self { axes }
    }

    /// The basis of each axis.
    pub fn axes(&self) -> &[Basis] {
        &self.axes
    }

    /// The number of nodes: the paper's `r_ε`.
    pub fn size(&self) -> usize {
        self.axes.iter().map(Basis::order).product()
    }

    /// Appends coordinate `axis` of every node to `out`, for the box with that `centre` and
    /// `half_width` along the axis.
    ///
    /// # Panics
    /// If the grid has no such axis.
    pub fn coordinates(&self, axis: usize, centre: f64, half_width: f64, out: &mut Vec<f64>) {
        let repeats: usize = self.axes[axis + 1..].iter().map(Basis::order).product();
        let start = out.len();
        for node in self.axes[axis].nodes() {
            out.extend(std::iter::repeat_n(centre + half_width * node, repeats));
        }
        let period = out.len() - start;
        for _ in 1..self.size() / period {
            out.extend_from_within(start..start + period);
        }
    }

    /// Appends the value of every Lagrange function to `out`, at the point whose coordinate on each
    /// axis is `point(axis)`.
    pub fn lagrange(&self, point: impl Fn(usize) -> f64, out: &mut Vec<f64>) {
        let start = out.len();
        out.push(1.0);
        for (axis, basis) in self.axes.iter().enumerate() {
            // The row so far and this axis's row sit side by side until their product replaces them.
            let middle = out.len();
            basis.lagrange(point(axis), out);
            let end = out.len();
            out.resize(end + (middle - start) * basis.order(), 0.0);
            let (factors, product) = out.split_at_mut(end);
            for (row, scale) in product.chunks_exact_mut(basis.order()).zip(&factors[start..middle]) {
                row.iter_mut().zip(&factors[middle..]).for_each(|(out, value)| *out = scale * value);
            }
            out.drain(start..end);
        }
    }

    /// The matrix that takes values at the nodes to values at the nodes of `child`, whose box is
    /// `part(axis)` of this one on each axis.
    pub fn transfer(&self, child: &TensorGrid, part: impl Fn(usize) -> Part) -> Vec<f64> {
        let (mut matrix, mut columns) = (vec![1.0], 1);
        for (axis, (from, to)) in self.axes.iter().zip(&child.axes).enumerate() {
            let factor = from.transfer(to, part(axis));
            let mut product = Vec::with_capacity(matrix.len() * factor.len());
            for row in matrix.chunks_exact(columns) {
                for factor_row in factor.chunks_exact(from.order()) {
                    product.extend(row.iter().flat_map(|a| factor_row.iter().map(move |b| a * b)));
                }
            }
            (matrix, columns) = (product, columns * from.order());
        }
        matrix
    }
}
