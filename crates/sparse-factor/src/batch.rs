//! One strip against a batch, as a small matrix product. The batch runs along the registers.

use pulp::Simd;

use crate::factor::parts;
use crate::prefetch::Upcoming;
use crate::vector::times_i;

/// `output[out(i)] += Σ_j entry(i, j) · input[inn(j)]`, on rows of `width` registers.
pub(crate) struct StripProduct<'a, S: Simd, Out, In, const REAL: bool> {
    /// Real and imaginary parts in turn, or real parts alone.
    pub(crate) entries: &'a [f64],
    /// The steps, in entries, for `i` and for `j`.
    pub(crate) strides: (usize, usize),
    pub(crate) shape: (usize, usize),
    pub(crate) out: Out,
    pub(crate) inn: In,
    pub(crate) width: usize,
    pub(crate) input: &'a [S::f64s],
    pub(crate) output: &'a mut [S::f64s],
}

impl<S: Simd, Out: Fn(usize) -> usize, In: Fn(usize) -> usize, const REAL: bool>
    StripProduct<'_, S, Out, In, REAL>
{
    #[inline(always)]
    pub(crate) fn run(mut self, simd: S, upcoming: &mut Upcoming<'_>) {
        let mut start = 0;
        while start < self.width {
            start += match self.width - start {
                4.. if S::REGISTER_COUNT >= 32 => self.columns::<4>(simd, start, upcoming),
                2.. => self.columns::<2>(simd, start, upcoming),
                _ => self.columns::<1>(simd, start, upcoming),
            };
        }
    }

    #[inline(always)]
    fn columns<const V: usize>(&mut self, simd: S, start: usize, upcoming: &mut Upcoming<'_>) -> usize {
        let mut row = 0;
        while row < self.shape.0 {
            row += match self.shape.0 - row {
                4.. => self.corner::<4, V>(simd, row, start, upcoming),
                3 => self.corner::<3, V>(simd, row, start, upcoming),
                2 => self.corner::<2, V>(simd, row, start, upcoming),
                _ => self.corner::<1, V>(simd, row, start, upcoming),
            };
        }
        V
    }

    /// `R` rows by `V` registers of the output, summed in registers.
    #[inline(always)]
    fn corner<const R: usize, const V: usize>(
        &mut self,
        simd: S,
        row: usize,
        start: usize,
        upcoming: &mut Upcoming<'_>,
    ) -> usize {
        let mut sums = [[simd.splat_f64s(0.0); V]; R];
        for j in 0..self.shape.1 {
            upcoming.advance(2);
            let x = &self.input[(self.inn)(j) * self.width + start..][..V];
            let entries = &self.entries[parts(REAL) * (row * self.strides.0 + j * self.strides.1)..];
            let mut turned = [x[0]; V];
            for v in 0..V {
                turned[v] = times_i(simd, x[v]);
            }
            for r in 0..R {
                let entry = &entries[parts(REAL) * r * self.strides.0..][..parts(REAL)];
                for v in 0..V {
                    sums[r][v] = simd.mul_add_e_f64s(x[v], simd.splat_f64s(entry[0]), sums[r][v]);
                }
                if !REAL {
                    for v in 0..V {
                        sums[r][v] = simd.mul_add_e_f64s(turned[v], simd.splat_f64s(entry[1]), sums[r][v]);
                    }
                }
            }
        }
        for r in 0..R {
            let out = &mut self.output[(self.out)(row + r) * self.width + start..][..V];
            for v in 0..V {
                out[v] = simd.add_f64s(out[v], sums[r][v]);
            }
        }
        R
    }
}
