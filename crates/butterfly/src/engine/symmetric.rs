//! Real matrices that stay the same when their rows and their columns are both reversed, as those between two sets of
//! symmetric nodes do. Such a matrix takes the even part of a line of values to an even one, and the odd part to an odd one.
//! So with the line *folded* into those parts, half the multiplications are enough.

use ibf_kernel::simd::arch;
use pulp::{Simd, WithSimd};

use super::octet::{Octet, Piece};

/// A *run* is some rows that are summed together. This many keep the processor's multipliers busy.
const LONGEST_RUN: usize = 4;
/// How many neighbouring lines ahead memory is asked for.
const LINES_AHEAD: usize = 4;

pub(crate) struct Symmetric<O: Octet> {
    pub(crate) rows: usize,
    pub(crate) cols: usize,
    /// The weights of the even and of the odd part, for the first half of the rows and columns: `[run][column][row]`.
    weights: Vec<[O::Real; 2]>,
    /// The rows of each run but the last.
    run: usize,
}

impl<O: Octet> Symmetric<O> {
    /// The matrix whose first rows, up to the middle one, are in `upper`; and its transpose.
    pub(crate) fn with_transpose(rows: usize, cols: usize, upper: &[f64]) -> [Self; 2] {
        let entry = |row: usize, col: usize| match row < rows.div_ceil(2) {
            true => upper[row * cols + col],
            false => upper[(rows - row) * cols - 1 - col],
        };
        [Self::from_fn(rows, cols, entry), Self::from_fn(cols, rows, |col, row| entry(row, col))]
    }

    fn from_fn(rows: usize, cols: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let weight = |row: usize, col: usize| {
            // The middle value of a line is folded onto itself, which doubles it.
            let share = if 2 * col + 1 == cols { 0.25 } else { 0.5 };
            let (near, far) = (entry(row, col), entry(row, cols - 1 - col));
            [near + far, near - far].map(|sum| O::real(share * sum))
        };
        let (run, half, mut weights) = (run(), rows.div_ceil(2), Vec::new());
        for top in (0..half).step_by(run) {
            for col in 0..cols.div_ceil(2) {
                weights.extend((top..half.min(top + run)).map(|row| weight(row, col)));
            }
        }
        Self { rows, cols, weights, run }
    }

    /// `output[i · out_stride] = Σ_j self[i][j] · input[j · in_stride]`. `folded` has room for half the columns.
    #[inline(always)]
    pub(super) fn times<S: Simd>(
        &self,
        simd: S,
        (input, in_stride): (&[O], usize),
        folded: &mut [[O; 2]],
        (output, out_stride): (&mut [O], usize),
    ) {
        let folded = &mut folded[..self.cols.div_ceil(2)];
        for (col, [even, odd]) in folded.iter_mut().enumerate() {
            let (near, far) = (&input[col * in_stride], &input[(self.cols - 1 - col) * in_stride]);
            for piece in O::pieces::<S>() {
                let (near, far) = (near.piece(simd, piece), far.piece(simd, piece));
                even.set_piece(piece, near.plus(far));
                odd.set_piece(piece, near.minus(far));
            }
        }
        let half = self.rows.div_ceil(2);
        for top in (0..half).step_by(self.run) {
            let output = (&mut *output, out_stride);
            match self.run.min(half - top) {
                1 => self.rows_from::<S, 1>(simd, top, folded, output),
                2 => self.rows_from::<S, 2>(simd, top, folded, output),
                3 => self.rows_from::<S, 3>(simd, top, folded, output),
                _ => self.rows_from::<S, LONGEST_RUN>(simd, top, folded, output),
            }
        }
    }

    /// Sums a run of `N` rows in registers, and unfolds each into that row and its mirror image.
    #[inline(always)]
    fn rows_from<S: Simd, const N: usize>(
        &self,
        simd: S,
        top: usize,
        folded: &[[O; 2]],
        (output, stride): (&mut [O], usize),
    ) {
        let columns = self.weights[top * folded.len()..][..N * folded.len()].as_chunks::<N>().0;
        for piece in O::pieces::<S>() {
            let mut sums = [[O::Piece::<S>::zero(simd); 2]; N];
            for (parts, weights) in folded.iter().zip(columns) {
                for parity in 0..2 {
                    let part = parts[parity].piece(simd, piece);
                    for row in 0..N {
                        sums[row][parity] = sums[row][parity].plus_scaled(weights[row][parity], part);
                    }
                }
            }
            for (row, [even, odd]) in (top..).zip(sums) {
                output[row * stride].set_piece(piece, even.plus(odd));
                output[(self.rows - 1 - row) * stride].set_piece(piece, even.minus(odd));
            }
        }
    }
}

/// The rows of a run on this processor. The sums of each take up to four registers, and three more are needed.
fn run() -> usize {
    struct Registers;
    impl WithSimd for Registers {
        type Output = usize;

        fn with_simd<S: Simd>(self, _: S) -> usize {
            S::REGISTER_COUNT
        }
    }
    if arch().dispatch(Registers) >= 32 { LONGEST_RUN } else { LONGEST_RUN - 1 }
}

/// Asks for `count` octets from `first` on, which may lie past the end. The nodes of a line are too far
/// apart for the processor to foresee them.
#[inline(always)]
#[allow(unused_variables)]
pub(super) fn prefetch<O>(octets: &[O], first: usize, stride: usize, count: usize) {
    #[cfg(target_arch = "x86_64")]
    if let Some(sse) = pulp::core_arch::x86::Sse::try_new() {
        for node in 0..count {
            let octet = octets.as_ptr().wrapping_add(first + node * stride).cast::<i8>();
            for line in 0..size_of::<O>() / 64 {
                sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(octet.wrapping_add(64 * line));
            }
        }
    }
}

/// Applies a matrix along the middle axis of an array of shape `[any, cols, inner]`.
pub(super) struct Along<'a, O: Octet> {
    pub(super) matrix: &'a Symmetric<O>,
    pub(super) inner: usize,
    pub(super) input: &'a [O],
    pub(super) output: &'a mut [O],
    /// Room for one folded line.
    pub(super) folded: &'a mut [[O; 2]],
}

impl<O: Octet> WithSimd for Along<'_, O> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { matrix, inner, input, output, folded } = self;
        let slabs = input.chunks_exact(matrix.cols * inner).zip(output.chunks_exact_mut(matrix.rows * inner));
        for (input, output) in slabs {
            for index in 0..inner {
                let ahead = index + LINES_AHEAD;
                let next = |len: usize| if ahead < inner { ahead } else { ahead + (len - 1) * inner };
                prefetch(input, next(matrix.cols), inner, matrix.cols);
                prefetch(output, next(matrix.rows), inner, matrix.rows);
                matrix.times(simd, (&input[index..], inner), folded, (&mut output[index..], inner));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use ibf_kernel::c64;
    use pulp::Arch;

    use super::*;
    use crate::engine::octet::{Double, Interleaved, LANES};

    /// Compares a product along the middle axis, for each small shape, with sums term by term.
    fn agrees<O: Octet>(arch: Arch, tolerance: f64) {
        let (slabs, inner) = (2, 3);
        let value = |index: usize, lane: usize| c64::cis((index * index + 7 * lane) as f64);
        for (rows, cols) in (1..=12).flat_map(|rows| (1..=7).map(move |cols| (rows, cols))) {
            let last = rows * cols - 1;
            let entries: Vec<f64> = (0..=last).map(|k| ((k * (last - k)) as f64).cos()).collect();
            for (is_transposed, matrix) in
                [false, true].into_iter().zip(Symmetric::<O>::with_transpose(rows, cols, &entries))
            {
                let entry =
                    |row, col| entries[if is_transposed { col * cols + row } else { row * cols + col }];
                let mut input = vec![O::default(); slabs * matrix.cols * inner];
                for (index, octet) in input.iter_mut().enumerate() {
                    (0..LANES).for_each(|lane| octet.set_lane(lane, value(index, lane)));
                }
                let mut output = vec![O::default(); slabs * matrix.rows * inner];
                let folded = &mut vec![[O::default(); 2]; matrix.cols];
                arch.dispatch(Along { matrix: &matrix, inner, input: &input, output: &mut output, folded });
                for (index, octet) in output.iter().enumerate() {
                    let (slab, row) = (index / inner / matrix.rows, index / inner % matrix.rows);
                    let from = |col| (slab * matrix.cols + col) * inner + index % inner;
                    for lane in 0..LANES {
                        let exact: c64 =
                            (0..matrix.cols).map(|col| entry(row, col) * value(from(col), lane)).sum();
                        assert!((octet.lane(lane) - exact).norm() < tolerance, "{rows} × {cols}");
                    }
                }
            }
        }
    }

    #[test]
    fn folded_products_are_the_plain_ones() {
        for (_, arch) in ibf_kernel::simd::available() {
            agrees::<Double>(arch, 1e-14);
            agrees::<Interleaved>(arch, 1e-5);
        }
    }
}
