//! The plain sum over all pairs, block by block.
//!
//! Sources always run along the registers, so that what depends on the target alone is hoisted in
//! the adjoint too.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par, c64};
use ibf_cpu::array::Array;
use ibf_cpu::parallel;
use ibf_trees::{Coords, CoordsBuf};
use pulp::{Simd, WithSimd};

use crate::detail::Suspects;
use crate::simd::{Aligned, arch};
use crate::{
    Application, Arrays, Check, Coverage, Direction, Error, Lengths, Operator, PerSide, Problem, Ranks, Side,
    Watch,
};

/// The sources in a block.
const WIDTH: usize = 256;
/// The pairs in a block: two arrays of them stay near the first-level cache.
const PAIRS: usize = 2048;
/// The outputs of one task.
const OUTPUTS: usize = 256;
/// With fewer tasks than this, each sum is cut into parts, to keep threads busy.
const LEAST_TASKS: usize = 32;
/// So many tasks run before their sums are stored, which bounds the memory.
const TASKS_AT_A_TIME: usize = 128;
/// From this many vectors up, a block is applied as a product of matrices, and has this many pairs.
const LEAST_VECTORS_OF_A_PRODUCT: usize = 8;
const PAIRS_OF_A_PRODUCT: usize = 16384;
/// The vectors that share one evaluation of the kernel. With as many, that is a small part of the work.
const VECTORS_AT_A_TIME: usize = 256;
/// The points of each side on which the error of the terms is measured. All terms are alike, so few will do.
const TERMS_SAMPLED: usize = 24;

/// The direct sum, in `O(MN)` time and next to no memory.
#[derive(Clone, Debug)]
pub struct Direct {
    problem: Problem,
    accuracy: f64,
}

impl Direct {
    /// The sum to rounding.
    pub fn new(problem: Problem) -> Result<Self, Error> {
        // A phase so large that no digit of its fraction is left is refused.
        problem.check_tolerance(0.5)?;
        Ok(Self::with_term_accuracy(problem, 0.0))
    }

    /// The sum with every term within a twentieth of `tolerance`, which is up to a third faster.
    pub fn with_tolerance(problem: Problem, tolerance: f64) -> Result<Self, Error> {
        problem.check_tolerance(tolerance)?;
        Ok(Self::with_term_accuracy(problem, Self::TERM_ERROR_SHARE * tolerance))
    }

    /// The share of the tolerance by which a term may be off.
    #[doc(hidden)]
    pub const TERM_ERROR_SHARE: f64 = 0.05;

    /// For methods that have checked their problem: the sum with each exponential within `accuracy`.
    #[doc(hidden)]
    pub fn with_term_accuracy(problem: Problem, accuracy: f64) -> Self {
        Self { problem, accuracy }
    }

    /// The relative error of the terms against exact ones, measured on a small part of the matrix.
    /// A direct sum has no other, and fails if this one is over `tolerance`.
    #[doc(hidden)]
    pub fn error_of_terms(&self, tolerance: f64) -> Result<f64, Error> {
        let problem = self.problem.sample(TERMS_SAMPLED);
        let check = Check::covering(
            &Ranks::alone(),
            &problem,
            0.0,
            0,
            &Coverage::of(&Suspects::default()),
            Watch::default(),
        )?;
        let measured = check.measure(&Self { problem, ..*self })?.error;
        if measured <= tolerance { Ok(measured) } else { Err(Error::NotPure { difference: measured }) }
    }
}

/// The real and the imaginary parts of some vectors, one in each column.
struct Split {
    re: Mat<f64>,
    im: Mat<f64>,
}

impl Split {
    fn zeros(len: usize, vectors: usize) -> Self {
        Self { re: Mat::zeros(len, vectors), im: Mat::zeros(len, vectors) }
    }
}

/// One product, with at most [`VECTORS_AT_A_TIME`].
struct Sums<'a> {
    direct: &'a Direct,
    direction: Direction,
    input: Array<'a>,
    lengths: Lengths,
    vectors: usize,
    /// Whether the imaginary parts of the result are wanted.
    is_complex: bool,
}

#[derive(Default)]
struct Scratch {
    entries: Aligned,
    of_amplitude: Vec<f64>,
    points: PerSide<CoordsBuf>,
}

impl Sums<'_> {
    /// The sums at a range of `outputs`, over a range of the `inputs`.
    fn over(&self, outputs: Range<usize>, inputs: Range<usize>, scratch: &mut Scratch) -> Split {
        let (problem, side) = (&self.direct.problem, self.direction.written());
        let is_product = self.vectors >= LEAST_VECTORS_OF_A_PRODUCT;
        let most_pairs = if is_product { PAIRS_OF_A_PRODUCT } else { PAIRS };
        let mut sums = Split::zeros(outputs.len(), self.vectors);
        let mut values = Split::zeros(WIDTH.min(inputs.len()), self.vectors);
        let PerSide { targets: of_outputs, sources: of_inputs } = &mut scratch.points;
        let written = problem.points(side).coords_in(outputs, of_outputs);
        for first in inputs.clone().step_by(WIDTH) {
            let read =
                problem.points(side.other()).coords_in(first..inputs.end.min(first + WIDTH), of_inputs);
            for (vector, input) in self.input.chunks(self.lengths.read).enumerate() {
                let parts =
                    values.re.col_as_slice_mut(vector).iter_mut().zip(values.im.col_as_slice_mut(vector));
                for ((re, im), index) in parts.zip(first..first + read.len()) {
                    c64 { re: *re, im: *im } = input.get(index);
                }
            }
            let PerSide { targets: x, sources } = PerSide { targets: written, sources: read }.seen_from(side);
            for (top, targets) in x.chunks(most_pairs / sources.len()) {
                let pairs = targets.len() * sources.len();
                let (re, im) = scratch.entries.take(2 * most_pairs).split_at_mut(most_pairs);
                let (re, im) = (&mut re[..pairs], &mut im[..pairs]);
                problem.entries(
                    targets,
                    sources,
                    Side::Sources,
                    self.direct.accuracy,
                    (re, im),
                    &mut scratch.of_amplitude,
                );
                let (reads, writes) = if side == Side::Targets { (0, top) } else { (top, 0) };
                if is_product {
                    let entries = [&*re, &*im]
                        .map(|part| MatRef::from_row_major_slice(part, targets.len(), sources.len()));
                    self.multiply(entries, (&values, reads), (&mut sums, writes));
                    continue;
                }
                for vector in 0..self.vectors {
                    arch().dispatch(Block {
                        direction: self.direction,
                        width: sources.len(),
                        entries: (re, im),
                        input: (
                            &values.re.col_as_slice(vector)[reads..],
                            &values.im.col_as_slice(vector)[reads..],
                        ),
                        output: (
                            &mut sums.re.col_as_slice_mut(vector)[writes..],
                            &mut sums.im.col_as_slice_mut(vector)[writes..],
                        ),
                    });
                }
            }
        }
        sums
    }

    /// Adds a block, or its adjoint, times the `values` from one row on, to the `sums` from one row on. Of the four real
    /// products, real vectors need two.
    fn multiply(
        &self,
        entries: [MatRef<'_, f64>; 2],
        (values, reads): (&Split, usize),
        (sums, writes): (&mut Split, usize),
    ) {
        let (sign, [re, im]) = if self.direction == Direction::Forward {
            (1.0, entries)
        } else {
            (-1.0, entries.map(MatRef::transpose))
        };
        let add = |sums: &mut Mat<f64>, entries: MatRef<'_, f64>, values: &Mat<f64>, factor: f64| {
            let (sums, values) = (sums.subrows_mut(writes, re.nrows()), values.subrows(reads, re.ncols()));
            matmul(sums, Accum::Add, entries, values, factor, Par::Seq);
        };
        add(&mut sums.re, re, &values.re, 1.0);
        if !self.input.is_real() {
            add(&mut sums.re, im, &values.im, -sign);
        }
        if self.is_complex {
            add(&mut sums.im, im, &values.re, sign);
        }
        if self.is_complex && !self.input.is_real() {
            add(&mut sums.im, re, &values.im, 1.0);
        }
    }

    /// The error that names a pair at which the kernel is not finite, if there is one with this `output`.
    fn require_finite(&self, output: usize) -> Result<(), Error> {
        let (problem, side) = (&self.direct.problem, self.direction.written());
        let line = problem.select(side, &[output as u32]);
        let PerSide::<Coords<'_>> { targets, sources } = PerSide::from_fn(|side| line.points(side).coords());
        problem.require_finite(targets, sources)
    }
}

impl Operator for Direct {
    fn nrows(&self) -> usize {
        self.problem.targets().len()
    }

    fn ncols(&self) -> usize {
        self.problem.sources().len()
    }

    fn run(&self, application: Application<'_>) -> Result<(), Error> {
        application.as_arrays_for(self)
    }

    fn run_arrays(&self, arrays: Arrays<'_>) -> Result<(), Error> {
        let lengths @ Lengths { read, written } = arrays.lengths(self);
        // The slabs depend on the sizes alone, so threads do not change the order of any sum.
        let slab = read.div_ceil(LEAST_TASKS.div_ceil(written.div_ceil(OUTPUTS))).next_multiple_of(WIDTH);
        let (slabs, pairs) = (read.div_ceil(slab), OUTPUTS.min(written) * slab.min(read));
        let starts: Vec<usize> = (0..written).step_by(OUTPUTS).collect();
        for Arrays { direction, input, mut output, watch } in arrays.groups(lengths, VECTORS_AT_A_TIME) {
            let (vectors, is_complex) = (input.len() / read, !output.array().is_real());
            let sums = Sums { direct: self, direction, input, lengths, vectors, is_complex };
            for starts in starts.chunks(TASKS_AT_A_TIME) {
                let tasks =
                    starts.iter().flat_map(|&start| (0..read).step_by(slab).map(move |first| (start, first)));
                let parts = parallel::map_with(tasks, Scratch::default, |scratch, (start, first)| {
                    watch.poll(start / OUTPUTS * slabs + first / slab, pairs * vectors)?;
                    Ok(sums.over(start..written.min(start + OUTPUTS), first..read.min(first + slab), scratch))
                });
                let parts = parts.into_iter().collect::<Result<Vec<Split>, Error>>()?;
                for (&start, parts) in starts.iter().zip(parts.chunks(slabs)) {
                    for (vector, row) in
                        (0..vectors).flat_map(|vector| (0..parts[0].re.nrows()).map(move |row| (vector, row)))
                    {
                        let sum: c64 = parts
                            .iter()
                            .map(|part| c64::new(part.re[(row, vector)], part.im[(row, vector)]))
                            .sum();
                        if !sum.is_finite() {
                            return sums.require_finite(start + row).and(Err(Error::Overflow));
                        }
                        output.set(vector * written + start + row, sum);
                    }
                }
            }
        }
        Ok(())
    }
}

/// A row-major block of entries, or its adjoint, times one vector.
struct Block<'a> {
    direction: Direction,
    width: usize,
    entries: (&'a [f64], &'a [f64]),
    input: (&'a [f64], &'a [f64]),
    output: (&'a mut [f64], &'a mut [f64]),
}

impl WithSimd for Block<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (width, (in_re, in_im), (out_re, out_im)) = (self.width, self.input, self.output);
        for (row, (re, im)) in
            self.entries.0.chunks_exact(width).zip(self.entries.1.chunks_exact(width)).enumerate()
        {
            let ((re, re_tail), (im, im_tail)) = (S::as_simd_f64s(re), S::as_simd_f64s(im));
            let tail =
                re_tail.iter().zip(im_tail).map(|(&re, &im)| c64::new(re, im)).zip(width - re_tail.len()..);
            if self.direction == Direction::Forward {
                let (g_re, g_im) = (S::as_simd_f64s(&in_re[..width]).0, S::as_simd_f64s(&in_im[..width]).0);
                let mut sums = [simd.splat_f64s(0.0); 4];
                for ((&re, &im), (&g_re, &g_im)) in re.iter().zip(im).zip(g_re.iter().zip(g_im)) {
                    sums[0] = simd.mul_add_e_f64s(re, g_re, sums[0]);
                    sums[1] = simd.mul_add_e_f64s(im, g_im, sums[1]);
                    sums[2] = simd.mul_add_e_f64s(re, g_im, sums[2]);
                    sums[3] = simd.mul_add_e_f64s(im, g_re, sums[3]);
                }
                let rest: c64 = tail.map(|(entry, k)| entry * c64::new(in_re[k], in_im[k])).sum();
                out_re[row] += simd.reduce_sum_f64s(simd.sub_f64s(sums[0], sums[1])) + rest.re;
                out_im[row] += simd.reduce_sum_f64s(simd.add_f64s(sums[2], sums[3])) + rest.im;
            } else {
                let (u_re, u_im) = (simd.splat_f64s(in_re[row]), simd.splat_f64s(in_im[row]));
                let (g_re, g_im) = (
                    S::as_mut_simd_f64s(&mut out_re[..width]).0,
                    S::as_mut_simd_f64s(&mut out_im[..width]).0,
                );
                for ((&re, &im), (g_re, g_im)) in re.iter().zip(im).zip(g_re.iter_mut().zip(g_im)) {
                    *g_re = simd.mul_add_e_f64s(re, u_re, simd.mul_add_e_f64s(im, u_im, *g_re));
                    *g_im = simd.mul_add_e_f64s(re, u_im, simd.negate_mul_add_e_f64s(im, u_re, *g_im));
                }
                for (entry, k) in tail {
                    let term = entry.conj() * c64::new(in_re[row], in_im[row]);
                    (out_re[k], out_im[k]) = (out_re[k] + term.re, out_im[k] + term.im);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_instruction_set_agrees_with_the_scalar_path() {
        let values: Vec<f64> = (0..21 * 22).map(|k| f64::from(k * k).sin()).collect();
        for direction in [Direction::Forward, Direction::Adjoint] {
            let run = |arch: pulp::Arch| {
                let (mut re, mut im) = ([0.0; 21], [0.0; 21]);
                let (entries, input) = ((&values[..441], &values[21..]), (&values[3..], &values[50..]));
                arch.dispatch(Block { direction, width: 21, entries, input, output: (&mut re, &mut im) });
                [re, im].concat()
            };
            for (name, arch) in crate::simd::available() {
                assert!(
                    run(arch).iter().zip(run(pulp::Arch::Scalar)).all(|(a, b)| (a - b).abs() < 1e-13),
                    "{name}"
                );
            }
        }
    }
}
