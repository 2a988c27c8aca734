//! The arithmetic of a step, one line of nodes and one octet of clusters at a time.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::octet::{Octet, Piece};
use super::transfer::Transfer;

/// Some lines of one block, with their factors `[line][place][sibling][octet]`.
pub(crate) struct Unit<'a, O: Octet> {
    pub(crate) transfer: &'a Transfer<O>,
    pub(crate) factors: Option<&'a [O]>,
    pub(crate) lines: Range<usize>,
    pub(crate) places: Range<usize>,
    pub(crate) siblings: usize,
    pub(crate) octets: usize,
    pub(crate) vectors: usize,
    /// The even part of a line, then its odd part.
    pub(crate) folded: &'a mut [O],
    /// For the first half of the places and each sibling, the even and the odd part.
    pub(crate) halves: &'a mut [O],
}

/// Where one octet of one line lies.
#[derive(Clone, Copy)]
struct Line {
    /// Its first node in a block of the parent, and in a block of a child.
    parent: usize,
    child: usize,
    /// Its factor for the first occupied place and sibling 0.
    factor: usize,
    /// The distance between its nodes, and between the blocks of two siblings.
    stride: usize,
    sibling_stride: usize,
    /// The same octet of the line that comes next, in the parent and in a child.
    next: [usize; 2],
}

impl Line {
    /// Asks for `places` of the next line in a `child` whose first node is at place `first`.
    #[inline(always)]
    fn prefetch_child<O>(self, child: &[O], places: &Range<usize>, first: usize) {
        prefetch(
            child,
            self.next[1] + places.start.saturating_sub(first) * self.stride,
            self.stride,
            places.len(),
        );
    }
}

impl<O: Octet> Unit<'_, O> {
    /// Calls `work` for every octet of every line of every vector.
    #[inline(always)]
    fn for_lines(&mut self, mut work: impl FnMut(&mut Self, Line)) {
        let Transfer { orders, lines, inner, .. } = *self.transfer;
        let (stride, sibling_stride) = (inner * self.octets, self.vectors * lines * orders.0 * self.octets);
        let (vectors, octets) = (self.vectors, self.octets);
        let starts = |line: usize, vector: usize| {
            let (outer, within) = (vector * lines + line / inner * inner, line % inner);
            [(outer * orders.0 + within) * octets, (outer * orders.1 + within) * octets]
        };
        for line in self.lines.clone() {
            let factor = (line - self.lines.start) * self.places.len() * self.siblings * octets;
            for vector in 0..vectors {
                let ([parent, child], next) = (
                    starts(line, vector),
                    match (line + 1, vector + 1) {
                        (_, next) if next < vectors => starts(line, next),
                        (next, _) if next < lines => starts(next, 0),
                        _ => [self.siblings * sibling_stride, vectors * lines * orders.1 * octets],
                    },
                );
                for octet in 0..octets {
                    let (parent, child, factor, next) =
                        (parent + octet, child + octet, factor + octet, [next[0] + octet, next[1] + octet]);
                    work(self, Line { parent, child, factor, stride, sibling_stride, next });
                }
            }
        }
    }

    /// The occupied places of the first half or of its mirror image; the place of the first node of
    /// the child they lie in; and that child.
    #[inline(always)]
    fn side(&self, mirrored: bool) -> (Range<usize>, usize, usize) {
        let (after, all) = (self.transfer.orders.1, self.transfer.places);
        let (start, end) = if mirrored { (all.div_ceil(2), all) } else { (0, all.div_ceil(2)) };
        let child = usize::from(start >= after);
        (start.max(self.places.start)..end.min(self.places.end), child * after, child)
    }

    /// Interpolates every sibling to the first half of the places.
    #[inline(always)]
    fn interpolate<S: Simd>(&mut self, simd: S, line: Line, input: &[O]) {
        let before = self.transfer.orders.0;
        for sibling in 0..self.siblings {
            prefetch(input, sibling * line.sibling_stride + line.next[0], line.stride, before);
            let (input, (even, odd)) = (
                &input[sibling * line.sibling_stride + line.parent..],
                self.folded.split_at_mut(before.div_ceil(2)),
            );
            for (node, (even, odd)) in even.iter_mut().zip(odd.iter_mut()).enumerate() {
                let (low, high) = (&input[node * line.stride], &input[(before - 1 - node) * line.stride]);
                for piece in O::pieces::<S>() {
                    let (low, high) = (low.piece(simd, piece), high.piece(simd, piece));
                    even.set_piece(piece, low.plus(high));
                    odd.set_piece(piece, low.minus(high));
                }
            }
            if before % 2 == 1 {
                even[before / 2] = input[before / 2 * line.stride];
            }
            for (parity, part) in [even, odd].into_iter().enumerate() {
                self.transfer.halves[0][parity].times(
                    simd,
                    (part, 1),
                    (&mut self.halves[2 * sibling + parity..], 2 * self.siblings),
                );
            }
        }
    }

    /// Sums the siblings, each times its factor, at the places of one side.
    #[inline(always)]
    fn merge<S: Simd, const MIRRORED: bool>(
        &self,
        simd: S,
        line: Line,
        siblings: usize,
        output: &mut [&mut [O]; 2],
    ) {
        let (places, first, child) = self.side(MIRRORED);
        let (output, halves, factors, octets, last) =
            (&mut *output[child], &*self.halves, self.factors, self.octets, self.transfer.places - 1);
        line.prefetch_child(output, &places, first);
        for place in places {
            let parts = &halves[if MIRRORED { last - place } else { place } * 2 * siblings..][..2 * siblings];
            let (out, factor) = (
                &mut output[line.child + (place - first) * line.stride],
                line.factor + (place - self.places.start) * siblings * octets,
            );
            for piece in O::pieces::<S>() {
                let mut sum = O::Piece::<S>::zero(simd);
                for sibling in 0..siblings {
                    let (even, odd) =
                        (parts[2 * sibling].piece(simd, piece), parts[2 * sibling + 1].piece(simd, piece));
                    let value = if MIRRORED { even.minus(odd) } else { even.plus(odd) };
                    sum = match factors {
                        Some(factors) => sum.plus_product(
                            factors[factor + sibling * octets].piece(simd, piece),
                            false,
                            value,
                        ),
                        None => sum.plus(value),
                    };
                }
                out.set_piece(piece, sum);
            }
        }
    }

    /// The adjoint of [`Unit::merge`] for one sibling. The first side overwrites, and its mirror image adds.
    #[inline(always)]
    fn split<S: Simd, const MIRRORED: bool>(
        &mut self,
        simd: S,
        line: Line,
        sibling: usize,
        input: [&[O]; 2],
    ) {
        let (places, first, child) = self.side(MIRRORED);
        let (halves, last) = (self.halves.as_chunks_mut::<2>().0, self.transfer.places - 1);
        if !MIRRORED && places.is_empty() {
            halves[..=last / 2].fill(Default::default());
        }
        let (input, factors, step) = (input[child], self.factors, self.siblings * self.octets);
        if sibling == 0 {
            line.prefetch_child(input, &places, first);
        }
        for place in places {
            let (octet, factor) = (
                &input[line.child + (place - first) * line.stride],
                line.factor + (place - self.places.start) * step + sibling * self.octets,
            );
            let [even, odd] = &mut halves[if MIRRORED { last - place } else { place }];
            for piece in O::pieces::<S>() {
                let mut value = octet.piece(simd, piece);
                if let Some(factors) = factors {
                    value = factors[factor].piece(simd, piece).conj_times(value);
                }
                if MIRRORED {
                    let low = even.piece(simd, piece);
                    even.set_piece(piece, low.plus(value));
                    odd.set_piece(piece, low.minus(value));
                } else {
                    even.set_piece(piece, value);
                    odd.set_piece(piece, value);
                }
            }
        }
    }

    /// The adjoint of [`Unit::interpolate`] for one sibling.
    #[inline(always)]
    fn anterpolate<S: Simd>(&mut self, simd: S, line: Line, output: &mut [O]) {
        let before = self.transfer.orders.0;
        for parity in 0..2 {
            self.transfer.halves[1][parity].times(
                simd,
                (&self.halves[parity..], 2),
                (&mut self.folded[parity * before.div_ceil(2)..], 1),
            );
        }
        let (even, odd) = self.folded.split_at(before.div_ceil(2));
        for (node, (even, odd)) in even.iter().zip(odd).enumerate() {
            for piece in O::pieces::<S>() {
                let (even, odd) = (even.piece(simd, piece), odd.piece(simd, piece));
                output[node * line.stride].set_piece(piece, even.plus(odd));
                output[(before - 1 - node) * line.stride].set_piece(piece, even.minus(odd));
            }
        }
        if before % 2 == 1 {
            output[before / 2 * line.stride] = even[before / 2];
        }
    }
}

/// Asks for `count` octets from `first` on, which may lie past the end. The nodes of a line are too far
/// apart for the processor to foresee them.
#[inline(always)]
#[allow(unused_variables)]
fn prefetch<O>(octets: &[O], first: usize, stride: usize, count: usize) {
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

pub(crate) struct Forward<'a, O: Octet> {
    pub(crate) unit: Unit<'a, O>,
    pub(crate) input: &'a [O],
    pub(crate) output: [&'a mut [O]; 2],
}

impl<O: Octet> WithSimd for Forward<'_, O> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { mut unit, input, mut output } = self;
        unit.for_lines(
            #[inline(always)]
            |unit, line| {
                unit.interpolate(simd, line, input);
                // The usual number of children, as a constant, unrolls the sum.
                if unit.siblings == 2 {
                    unit.merge::<S, false>(simd, line, 2, &mut output);
                    unit.merge::<S, true>(simd, line, 2, &mut output);
                } else {
                    unit.merge::<S, false>(simd, line, unit.siblings, &mut output);
                    unit.merge::<S, true>(simd, line, unit.siblings, &mut output);
                }
            },
        );
    }
}

pub(crate) struct Adjoint<'a, O: Octet> {
    pub(crate) unit: Unit<'a, O>,
    pub(crate) input: [&'a [O]; 2],
    pub(crate) output: &'a mut [O],
}

impl<O: Octet> WithSimd for Adjoint<'_, O> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { mut unit, input, output } = self;
        unit.for_lines(
            #[inline(always)]
            |unit, line| {
                for sibling in 0..unit.siblings {
                    unit.split::<S, false>(simd, line, sibling, input);
                    unit.split::<S, true>(simd, line, sibling, input);
                    prefetch(
                        output,
                        sibling * line.sibling_stride + line.next[0],
                        line.stride,
                        unit.transfer.orders.0,
                    );
                    unit.anterpolate(simd, line, &mut output[sibling * line.sibling_stride + line.parent..]);
                }
            },
        );
    }
}
