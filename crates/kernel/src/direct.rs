//! The plain sum over all pairs, block by block.
//!
//! Sources always run along the registers, so that what depends on the target alone is hoisted in
//! the adjoint too.

use faer::c64;
use ibf_trees::Coords;
use pulp::{Simd, WithSimd};

use crate::detail::Suspects;
use crate::operator::first_not_finite;
use crate::simd::{Aligned, arch};
use crate::{Application, Check, Coverage, Direction, Error, Operator, Problem, Ranks, Side, Watch};

/// The sources in a block.
const WIDTH: usize = 256;
/// The pairs in a block: two arrays of them stay near the first-level cache.
const PAIRS: usize = 2048;
/// The outputs of one task.
const OUTPUTS: usize = 256;
/// With fewer tasks than this, each sum is cut into parts, to keep threads busy.
const LEAST_TASKS: usize = 32;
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

    /// The sum over the pairs of `x` and `xi`. Vectors lie one after another, real parts before
    /// imaginary parts.
    fn sum(
        &self,
        direction: Direction,
        x: Coords<'_>,
        xi: Coords<'_>,
        input: &[&[f64]],
        scratch: &mut (Aligned, Vec<f64>),
    ) -> Vec<f64> {
        let len = if direction == Direction::Forward { x.len() } else { xi.len() };
        let mut output = vec![0.0; input.len() * len];
        for (left, sources) in xi.chunks(WIDTH) {
            for (top, targets) in x.chunks(PAIRS / sources.len()) {
                let pairs = targets.len() * sources.len();
                let (re, im) = scratch.0.take(2 * PAIRS).split_at_mut(PAIRS);
                let (re, im) = (&mut re[..pairs], &mut im[..pairs]);
                self.problem.entries(
                    targets,
                    sources,
                    Side::Sources,
                    self.accuracy,
                    (re, im),
                    &mut scratch.1,
                );
                let (reads, writes) = if direction == Direction::Forward { (left, top) } else { (top, left) };
                for (input, output) in input.chunks_exact(2).zip(output.chunks_exact_mut(2 * len)) {
                    let (out_re, out_im) = output.split_at_mut(len);
                    let (input, output) = (
                        (&input[0][reads..], &input[1][reads..]),
                        (&mut out_re[writes..], &mut out_im[writes..]),
                    );
                    arch().dispatch(Block {
                        direction,
                        width: sources.len(),
                        entries: (re, im),
                        input,
                        output,
                    });
                }
            }
        }
        output
    }
}

impl Operator for Direct {
    fn nrows(&self) -> usize {
        self.problem.targets().len()
    }

    fn ncols(&self) -> usize {
        self.problem.sources().len()
    }

    fn run(&self, Application { direction, input, mut output, watch }: Application<'_>) -> Result<(), Error> {
        let (x, xi) = (self.problem.targets().coords(), self.problem.sources().coords());
        let (written, read) = if direction == Direction::Forward { (x, xi) } else { (xi, x) };
        let roles =
            |written, read| if direction == Direction::Forward { (written, read) } else { (read, written) };
        let parts: Vec<Vec<f64>> = input
            .col_iter()
            .flat_map(|g| [g.iter().map(|g| g.re).collect(), g.iter().map(|g| g.im).collect()])
            .collect();
        // The slabs depend on the sizes alone, so threads do not change the order of any sum.
        let slabs = LEAST_TASKS.div_ceil(written.len().div_ceil(OUTPUTS));
        let slab = read.len().div_ceil(slabs).next_multiple_of(WIDTH);
        let tasks: Vec<_> = written
            .chunks(OUTPUTS)
            .flat_map(|outputs| read.chunks(slab).map(move |inputs| (outputs, inputs)))
            .collect();
        let pairs = OUTPUTS.min(written.len()) * slab.min(read.len());
        let sums = ibf_cpu::parallel::map_with(
            tasks.iter().enumerate(),
            Default::default,
            |scratch, (number, task)| {
                watch.poll(number, pairs)?;
                let &((_, written), (start, read)) = task;
                let (x, xi) = roles(written, read);
                Ok(self.sum(
                    direction,
                    x,
                    xi,
                    &parts.iter().map(|part| &part[start..]).collect::<Vec<_>>(),
                    scratch,
                ))
            },
        );
        for (sums, ((first, written), _)) in
            sums.into_iter().collect::<Result<Vec<_>, Error>>()?.iter().zip(&tasks)
        {
            for (vector, sums) in sums.chunks_exact(2 * written.len()).enumerate() {
                (0..written.len())
                    .for_each(|k| output[(first + k, vector)] += c64::new(sums[k], sums[written.len() + k]));
            }
        }
        first_not_finite(output.as_ref()).map_or(Ok(()), |(index, _)| {
            let (x, xi) = roles(written.slice(index..index + 1), read);
            self.problem.require_finite(x, xi)
        })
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
