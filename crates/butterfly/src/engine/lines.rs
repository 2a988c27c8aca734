//! The arithmetic of a step, one line of nodes and one octet of clusters at a time.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::octet::{Octet, Piece};
use super::symmetric::prefetch;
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
    /// Room for a folded line, of the parent or of the places.
    pub(crate) folded: &'a mut [[O; 2]],
    /// Room for the value of each sibling at each place.
    pub(crate) at_places: &'a mut [O],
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

    /// The occupied places that lie in `child`, and the place of its first node.
    #[inline(always)]
    fn places_in(&self, child: usize) -> (Range<usize>, usize) {
        let first = child * self.transfer.orders.1;
        (first.max(self.places.start)..(first + self.transfer.orders.1).min(self.places.end), first)
    }

    /// Interpolates every sibling to all places.
    #[inline(always)]
    fn interpolate<S: Simd>(&mut self, simd: S, line: Line, input: &[O]) {
        let matrix = &self.transfer.matrices[0];
        for sibling in 0..self.siblings {
            let input = &input[sibling * line.sibling_stride..];
            prefetch(input, line.next[0], line.stride, matrix.cols);
            let output = (&mut self.at_places[sibling..], self.siblings);
            matrix.times(simd, (&input[line.parent..], line.stride), self.folded, output);
        }
    }

    /// Sums the siblings, each times its factor, at the nodes of one `child`.
    #[inline(always)]
    fn merge<S: Simd>(&self, simd: S, line: Line, siblings: usize, child: usize, output: &mut [O]) {
        let ((places, first), factors, octets) = (self.places_in(child), self.factors, self.octets);
        prefetch(output, line.next[1], line.stride, places.len());
        for place in places {
            let values = &self.at_places[place * siblings..][..siblings];
            let (out, factor) = (
                &mut output[line.child + (place - first) * line.stride],
                line.factor + (place - self.places.start) * siblings * octets,
            );
            for piece in O::pieces::<S>() {
                let mut sum = O::Piece::<S>::zero(simd);
                for sibling in 0..siblings {
                    let value = values[sibling].piece(simd, piece);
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

    /// The adjoint of [`Unit::merge`], for one sibling.
    #[inline(always)]
    fn split<S: Simd>(&mut self, simd: S, line: Line, sibling: usize, child: usize, input: &[O]) {
        let ((places, first), factors, step) =
            (self.places_in(child), self.factors, self.siblings * self.octets);
        if sibling == 0 {
            prefetch(input, line.next[1], line.stride, places.len());
        }
        for place in places {
            let (octet, factor) = (
                &input[line.child + (place - first) * line.stride],
                line.factor + (place - self.places.start) * step + sibling * self.octets,
            );
            for piece in O::pieces::<S>() {
                let mut value = octet.piece(simd, piece);
                if let Some(factors) = factors {
                    value = factors[factor].piece(simd, piece).conj_times(value);
                }
                self.at_places[place].set_piece(piece, value);
            }
        }
    }

    /// The adjoint of [`Unit::interpolate`], for one sibling.
    #[inline(always)]
    fn anterpolate<S: Simd>(&mut self, simd: S, line: Line, output: &mut [O]) {
        let matrix = &self.transfer.matrices[1];
        prefetch(output, line.next[0], line.stride, matrix.rows);
        matrix.times(simd, (self.at_places, 1), self.folded, (&mut output[line.parent..], line.stride));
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
                for (child, output) in output.iter_mut().enumerate() {
                    // The usual number of siblings, as a constant, unrolls the sum.
                    match unit.siblings {
                        2 => unit.merge(simd, line, 2, child, output),
                        siblings => unit.merge(simd, line, siblings, child, output),
                    }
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
        // The places of a child that is not occupied stay zero.
        unit.at_places.fill(O::default());
        unit.for_lines(
            #[inline(always)]
            |unit, line| {
                for sibling in 0..unit.siblings {
                    for (child, input) in input.into_iter().enumerate() {
                        unit.split(simd, line, sibling, child, input);
                    }
                    unit.anterpolate(simd, line, &mut output[sibling * line.sibling_stride..]);
                }
            },
        );
    }
}
