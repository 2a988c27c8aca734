//! The sums over [common rows](super::members), in which each lane keeps to its own cluster.

use ibf_kernel::Direction;
use pulp::{Simd, WithSimd};

use super::octet::{Octet, Piece};

/// Adds `entries[node][row]` times the values at the sources to those at the nodes, or the adjoint.
pub(super) struct Sums<'a, O> {
    pub(super) direction: Direction,
    pub(super) entries: &'a [O],
    /// The nodes and the rows.
    pub(super) shape: (usize, usize),
    pub(super) octets: usize,
    pub(super) vectors: usize,
    pub(super) input: &'a [O],
    pub(super) output: &'a mut [O],
}

/// How one side of the sums lies in memory.
#[derive(Clone, Copy)]
struct Strides {
    /// The nodes or the rows.
    len: usize,
    /// The step from one of them to the next among the entries, and among the values.
    entry: usize,
    value: usize,
}

impl<O: Octet> WithSimd for Sums<'_, O> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (nodes, rows) = self.shape;
        let at_nodes = Strides { len: nodes, entry: rows * self.octets, value: self.octets };
        let at_sources = Strides { len: rows, entry: self.octets, value: self.vectors * self.octets };
        match self.direction {
            Direction::Forward => self.run::<S, false>(simd, at_nodes, at_sources),
            Direction::Adjoint => self.run::<S, true>(simd, at_sources, at_nodes),
        }
    }
}

impl<O: Octet> Sums<'_, O> {
    #[inline(always)]
    fn run<S: Simd, const ADJOINT: bool>(mut self, simd: S, writes: Strides, reads: Strides) {
        for to in 0..writes.len {
            let mut octet = 0;
            while octet < self.octets {
                let starts = (to * writes.entry + octet, to * writes.value + octet);
                octet += match self.octets - octet {
                    4.. => self.octets::<S, ADJOINT, 4>(simd, octet, starts, reads),
                    2.. => self.octets::<S, ADJOINT, 2>(simd, octet, starts, reads),
                    _ => self.octets::<S, ADJOINT, 1>(simd, octet, starts, reads),
                };
            }
        }
    }

    /// `N` neighbouring outputs, summed in registers.
    #[inline(always)]
    fn octets<S: Simd, const ADJOINT: bool, const N: usize>(
        &mut self,
        simd: S,
        octet: usize,
        (entry, out): (usize, usize),
        reads: Strides,
    ) -> usize {
        let out = &mut self.output[out..][..N];
        for piece in O::pieces::<S>() {
            let mut sums = [O::Piece::<S>::zero(simd); N];

            for from in 0..reads.len {
                let (entries, values) = (
                    &self.entries[entry + from * reads.entry..][..N],
                    &self.input[from * reads.value + octet..][..N],
                );
                for n in 0..N {
                    sums[n] = sums[n].plus_product(
                        entries[n].piece(simd, piece),
                        ADJOINT,
                        values[n].piece(simd, piece),
                    );
                }
            }
            for n in 0..N {
                out[n].set_piece(piece, out[n].piece(simd, piece).plus(sums[n]));
            }
        }
        N
    }
}
