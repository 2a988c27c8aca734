//! Small real matrices times columns of octets: the interpolation from nodes to targets.

use ibf_chebyshev::Basis;
use pulp::{Simd, WithSimd};

use super::octet::{LANES, Octet, Piece};

/// A real matrix in panels of eight rows, each stored column by column.
#[derive(Default)]
pub(crate) struct Matrix<O: Octet> {
    pub(crate) rows: usize,
    pub(crate) cols: usize,
    panels: Vec<[O::Real; LANES]>,
}

impl<O: Octet> Matrix<O> {
    /// Becomes the Lagrange matrix of `basis` at `rows` points. `scratch` has an item per node.
    #[inline(always)]
    pub(crate) fn lagrange(
        &mut self,
        basis: &Basis,
        rows: usize,
        scratch: &mut [[f64; LANES]],
        point: impl Fn(usize) -> f64,
    ) {
        (self.rows, self.cols) = (rows, basis.order());
        self.panels.resize(rows.div_ceil(LANES) * self.cols, Default::default());
        for (top, panel) in (0..).step_by(LANES).zip(self.panels.chunks_exact_mut(self.cols)) {
            let mut points = [0.0; LANES];
            for lane in 0..LANES {
                points[lane] = point((top + lane).min(rows - 1));
            }
            if !O::NARROW {
                basis.lagrange_lanes::<LANES>(points, bytemuck::cast_slice_mut(panel.as_flattened_mut()));
                continue;
            }
            basis.lagrange_lanes(points, scratch);
            for (out, &weight) in panel.as_flattened_mut().iter_mut().zip(scratch.as_flattened()) {
                *out = O::real(weight);
            }
        }
    }

    /// Becomes the matrix whose rows are the Kronecker products of the rows of `a` and `b`.
    #[inline(always)]
    pub(crate) fn row_products(&mut self, a: &Self, b: &Self) {
        (self.rows, self.cols) = (a.rows, a.cols * b.cols);
        self.panels.resize(a.panels.len() * b.cols, Default::default());
        for (index, (a_col, out)) in a.panels.iter().zip(self.panels.chunks_exact_mut(b.cols)).enumerate() {
            for (out, b_col) in out.iter_mut().zip(&b.panels[index / a.cols * b.cols..]) {
                let mut product = *b_col;
                for lane in 0..LANES {
                    product[lane] = product[lane] * a_col[lane];
                }
                *out = product;
                // Keeps the compiler from vectorising across columns, with gathers.
                std::hint::black_box(());
            }
        }
    }

    /// `output[i · out_stride] = Σ_j self[i][j] · input[j · in_stride]`.
    #[inline(always)]
    fn times<S: Simd>(
        &self,
        simd: S,
        (input, in_stride): (&[O], usize),
        (output, out_stride): (&mut [O], usize),
    ) {
        for (index, top) in (0..self.rows).step_by(LANES).enumerate() {
            let (panel, height) =
                (&self.panels[index * self.cols..][..self.cols], LANES.min(self.rows - top));
            let mut strip =
                Strip { panel, input, in_stride, output: &mut output[top * out_stride..], out_stride };
            match height {
                1 => strip.run::<S, 0, 1>(simd),
                2 => strip.run::<S, 0, 2>(simd),
                3 => strip.run::<S, 0, 3>(simd),
                4 => strip.run::<S, 0, 4>(simd),
                5 => strip.run::<S, 0, 5>(simd),
                6 => strip.run::<S, 0, 6>(simd),
                7 if S::REGISTER_COUNT >= 32 => strip.run::<S, 0, 7>(simd),
                _ if S::REGISTER_COUNT >= 32 => strip.run::<S, 0, 8>(simd),
                _ => {
                    strip.run::<S, 0, 4>(simd);
                    if height == 7 { strip.run::<S, 4, 3>(simd) } else { strip.run::<S, 4, 4>(simd) }
                }
            }
        }
    }

    /// `output[j · out_stride] += Σ_i self[i][j] · input[i · in_stride]`.
    #[inline(always)]
    fn add_transposed<S: Simd>(
        &self,
        simd: S,
        (input, in_stride): (&[O], usize),
        (output, out_stride): (&mut [O], usize),
    ) {
        let mut left = 0;
        while left < self.cols {
            let out = (&mut output[left * out_stride..], out_stride);
            left += match self.cols - left {
                8.. if S::REGISTER_COUNT >= 32 => {
                    self.add_columns::<S, 8>(simd, left, (input, in_stride), out)
                }
                4.. => self.add_columns::<S, 4>(simd, left, (input, in_stride), out),
                2.. => self.add_columns::<S, 2>(simd, left, (input, in_stride), out),
                _ => self.add_columns::<S, 1>(simd, left, (input, in_stride), out),
            };
        }
    }

    #[inline(always)]
    fn add_columns<S: Simd, const C: usize>(
        &self,
        simd: S,
        left: usize,
        (input, in_stride): (&[O], usize),
        (output, out_stride): (&mut [O], usize),
    ) -> usize {
        for piece in O::pieces::<S>() {
            let mut sums = [O::Piece::<S>::zero(simd); C];
            for row in 0..self.rows {
                let (value, entries) = (
                    input[row * in_stride].piece(simd, piece),
                    &self.panels[row / LANES * self.cols + left..][..C],
                );
                for col in 0..C {
                    sums[col] = sums[col].plus_scaled(entries[col][row % LANES], value);
                }
            }
            for col in 0..C {
                let out = &mut output[col * out_stride];
                out.set_piece(piece, out.piece(simd, piece).plus(sums[col]));
            }
        }
        C
    }

    /// Applies the matrix along the middle axis of an array of shape `[any, cols, inner]`.
    pub(crate) fn along(&self, inner: usize, input: &[O], output: &mut [O]) {
        O::dispatch(Along { matrix: self, transposed: false, inner, input, output });
    }

    /// Adds the transpose, applied along the middle axis of an array of shape `[any, rows, inner]`.
    pub(crate) fn add_transposed_along(&self, inner: usize, input: &[O], output: &mut [O]) {
        O::dispatch(Along { matrix: self, transposed: true, inner, input, output });
    }
}

struct Strip<'a, O: Octet> {
    panel: &'a [[O::Real; LANES]],
    input: &'a [O],
    in_stride: usize,
    output: &'a mut [O],
    out_stride: usize,
}

impl<O: Octet> Strip<'_, O> {
    /// `ROWS` rows of the panel from `TOP` on, summed in registers.
    #[inline(always)]
    fn run<S: Simd, const TOP: usize, const ROWS: usize>(&mut self, simd: S) {
        for piece in O::pieces::<S>() {
            let mut sums = [O::Piece::<S>::zero(simd); ROWS];
            for (col, entries) in self.panel.iter().enumerate() {
                let value = self.input[col * self.in_stride].piece(simd, piece);
                for row in 0..ROWS {
                    sums[row] = sums[row].plus_scaled(entries[TOP + row], value);
                }
            }
            for row in 0..ROWS {
                self.output[(TOP + row) * self.out_stride].set_piece(piece, sums[row]);
            }
        }
    }
}

struct Along<'a, O: Octet> {
    matrix: &'a Matrix<O>,
    transposed: bool,
    inner: usize,
    input: &'a [O],
    output: &'a mut [O],
}

impl<O: Octet> WithSimd for Along<'_, O> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { matrix, transposed, inner, input, output } = self;
        let (reads, writes) =
            if transposed { (matrix.rows, matrix.cols) } else { (matrix.cols, matrix.rows) };
        for (input, output) in input.chunks_exact(reads * inner).zip(output.chunks_exact_mut(writes * inner))
        {
            for index in 0..inner {
                let (input, output) = ((&input[index..], inner), (&mut output[index..], inner));
                if transposed {
                    matrix.add_transposed(simd, input, output)
                } else {
                    matrix.times(simd, input, output)
                }
            }
        }
    }
}
