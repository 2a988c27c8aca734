//! The first sums over the surplus of full clusters. See [`members`](super::members).

use std::ops::Range;

use ibf_kernel::{Direction, c64};
use pulp::{Simd, WithSimd};

use super::members::Surplus;
use super::octet::{LANES, Octet, Piece};

/// Some nodes with some octets of surplus, for one vector.
pub(super) struct SurplusSums<'a, O> {
    pub(super) direction: Direction,
    /// The kernel's values as an array `[node][octet]`.
    pub(super) entries: &'a [O],
    /// Which octets of the block's surpluses those are.
    pub(super) octets: Range<usize>,
    pub(super) surpluses: &'a [Surplus],
    /// Where each of those octets lies among the values at the sources.
    pub(super) places: &'a [usize],
    /// The octets in a row of the values at the nodes.
    pub(super) row: usize,
    /// For each node, the sum so far of a surplus that goes on past these octets.
    pub(super) carried: &'a mut [c64],
    /// Room for one octet per node.
    pub(super) spare: &'a mut [O],
    pub(super) input: &'a [O],
    pub(super) output: &'a mut [O],
}

impl<O: Octet> WithSimd for SurplusSums<'_, O> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let Range { start, end } = self.octets;
        let first = self.surpluses.partition_point(|surplus| surplus.octets.end <= start);
        for surplus in self.surpluses[first..].iter().take_while(|surplus| surplus.octets.start < end) {
            let here = surplus.octets.start.max(start) - start..surplus.octets.end.min(end) - start;
            match self.direction {
                Direction::Forward => self.gather(simd, surplus.lane, here, surplus.octets.end <= end),
                Direction::Adjoint => self.scatter(simd, surplus.lane, here),
            }
        }
    }
}

impl<O: Octet> SurplusSums<'_, O> {
    /// Sums `octets` of one surplus at each node. If it `ends` there, adds its whole sum to `lane`.
    #[inline(always)]
    fn gather<S: Simd>(&mut self, simd: S, lane: usize, octets: Range<usize>, ends: bool) {
        for (node, entries) in self.entries.chunks_exact(self.octets.len()).enumerate() {
            let mut sum = O::Piece::<S>::zero(simd);
            for octet in octets.clone() {
                let values = &self.input[self.places[octet]];
                // Adding each octet's products first shortens the chain of dependent operations.
                let mut products = O::Piece::<S>::zero(simd);
                for piece in O::pieces::<S>() {
                    products = products.plus_product(
                        entries[octet].piece(simd, piece),
                        false,
                        values.piece(simd, piece),
                    );
                }
                sum = sum.plus(products);
            }
            self.carried[node] += sum.total();
            if ends {
                let output = &mut self.output[node * self.row + lane / LANES];
                output.set_lane(
                    lane % LANES,
                    output.lane(lane % LANES) + std::mem::take(&mut self.carried[node]),
                );
            }
        }
    }

    /// The adjoint of [`SurplusSums::gather`].
    #[inline(always)]
    fn scatter<S: Simd>(&mut self, simd: S, lane: usize, octets: Range<usize>) {
        for (node, spare) in self.spare.iter_mut().enumerate() {
            let value = self.input[node * self.row + lane / LANES].lane(lane % LANES);
            spare.set_piece(0, O::Piece::<S>::splat(simd, value));
        }
        for octet in octets {
            let output = &mut self.output[self.places[octet]];
            for piece in O::pieces::<S>() {
                let mut sum = O::Piece::<S>::zero(simd);
                for (node, spare) in self.spare.iter().enumerate() {
                    let entry = self.entries[node * self.octets.len() + octet].piece(simd, piece);
                    sum = sum.plus(entry.conj_times(spare.piece(simd, 0)));
                }
                output.set_piece(piece, output.piece(simd, piece).plus(sum));
            }
        }
    }
}
