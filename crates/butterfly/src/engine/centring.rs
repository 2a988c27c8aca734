//! Takes the phase of each cluster's centre out of its sums at the nodes, which leaves them smooth.

use ibf_kernel::Direction;
use pulp::{Simd, WithSimd};

use super::octet::{LANES, Octet, Piece};
use super::scratch::with_scratch;
use super::walk::Site;
use super::{Context, PAIRS};

/// Multiplies `coefficients` by `exp(−2πi Φ(node, centre))`, or by its conjugate for the adjoint. Their blocks are this many
/// `octets` wide.
pub(super) fn demodulate<O: Octet>(
    context: Context<'_>,
    direction: Direction,
    Site { nodes, centres, .. }: Site<'_>,
    octets: usize,
    coefficients: &mut [O],
) {
    let (width, blocks) = (octets * LANES, coefficients.chunks_mut(context.vectors * nodes.len() * octets));
    with_scratch(|scratch| {
        for (coefficients, (_, centres)) in blocks.zip(centres.chunks(width)) {
            for (top, run) in nodes.chunks(PAIRS / width) {
                let factors = scratch.factors.take(run.len() * octets);
                context.factors(run, centres, &mut scratch.phases, factors);
                for rows in coefficients.chunks_exact_mut(nodes.len() * octets) {
                    O::dispatch(Turn {
                        direction,
                        factors,
                        values: &mut rows[top * octets..][..run.len() * octets],
                    });
                }
            }
        }
    });
}

struct Turn<'a, O> {
    direction: Direction,
    factors: &'a [O],
    values: &'a mut [O],
}

impl<O: Octet> WithSimd for Turn<'_, O> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        for (index, octet) in self.values.iter_mut().enumerate() {
            for piece in O::pieces::<S>() {
                let (factor, value) = (self.factors[index].piece(simd, piece), octet.piece(simd, piece));
                octet.set_piece(
                    piece,
                    if self.direction == Direction::Forward {
                        factor.conj_times(value)
                    } else {
                        factor.times(value)
                    },
                );
            }
        }
    }
}
