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
        let mut to = 0;
        while to < writes.len {
            to += match writes.len - to {
                4.. => self.outputs::<S, ADJOINT, 4>(simd, to, writes, reads),
                2.. => self.outputs::<S, ADJOINT, 2>(simd, to, writes, reads),
                _ => self.outputs::<S, ADJOINT, 1>(simd, to, writes, reads),
            };
        }
    }

    /// `N` outputs from `to` on, summed in registers. They share each value that is read, and do not wait for each other.
    #[inline(always)]
    fn outputs<S: Simd, const ADJOINT: bool, const N: usize>(
        &mut self,
        simd: S,
        to: usize,
        writes: Strides,
        reads: Strides,
    ) -> usize {
        let span = (reads.len - 1) * reads.entry + 1;
        for octet in 0..self.octets {
            let entries: [&[O]; N] =
                std::array::from_fn(|n| &self.entries[(to + n) * writes.entry + octet..][..span]);
            for piece in O::pieces::<S>() {
                let (mut sums, mut entry, mut value) = ([O::Piece::<S>::zero(simd); N], 0, octet);
                while entry < span {
                    let input = self.input[value].piece(simd, piece);
                    for n in 0..N {
                        sums[n] = sums[n].plus_product(entries[n][entry].piece(simd, piece), ADJOINT, input);
                    }
                    (entry, value) = (entry + reads.entry, value + reads.value);
                }
                for n in 0..N {
                    let out = &mut self.output[(to + n) * writes.value + octet];
                    out.set_piece(piece, out.piece(simd, piece).plus(sums[n]));
                }
            }
        }
        N
    }
}
