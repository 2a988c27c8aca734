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

impl<O: Octet> WithSimd for Sums<'_, O> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (nodes, rows) = self.shape;
        // For each side: its length, and its steps in the entries and in the values.
        let (at_nodes, at_sources) =
            ([nodes, rows * self.octets, self.octets], [rows, self.octets, self.vectors * self.octets]);
        match self.direction {
            Direction::Forward => self.run::<S, false>(simd, at_nodes, at_sources),
            Direction::Adjoint => self.run::<S, true>(simd, at_sources, at_nodes),
        }
    }
}

impl<O: Octet> Sums<'_, O> {
    #[inline(always)]
    fn run<S: Simd, const ADJOINT: bool>(mut self, simd: S, writes: [usize; 3], reads: [usize; 3]) {
        for to in 0..writes[0] {
            let mut octet = 0;
            while octet < self.octets {
                let starts = (to * writes[1] + octet, to * writes[2] + octet);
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
        reads: [usize; 3],
    ) -> usize {
        let out = &mut self.output[out..][..N];
        for piece in O::pieces::<S>() {
            let mut sums = [O::Piece::<S>::zero(simd); N];

            for from in 0..reads[0] {
                let (entries, values) = (
                    &self.entries[entry + from * reads[1]..][..N],
                    &self.input[from * reads[2] + octet..][..N],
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
