//! Householder QR with column pivoting that stops at the numerical rank and forms only R.
//!
//! A general library completes the factorization and pays set-up costs per call. Here a million
//! blocks of a few dozen rows are factored, so both would dominate.

use bytemuck::{cast_slice, cast_slice_mut};
use faer::{MatRef, c64};
use pulp::Simd;

use crate::panels::{Inner, Octet, Panels, Vector, WIDTH, columns};
use crate::{Error, Truncation, magnitude};

#[derive(Default)]
pub(crate) struct PivotedQr {
    /// R, in the first `rank` rows.
    r: Panels,
    pub(crate) rank: usize,
    /// The original index of each column of R.
    pub(crate) order: Vec<u32>,
    /// The squared norm of what is left of each column.
    norms: Vec<f64>,
    column: Vec<c64>,
    /// The vector of each reflection in turn, scaled to a squared norm of 2.
    reflectors: Vec<c64>,
    rows: Vec<Octet>,
}

impl PivotedQr {
    /// Factors `matrix` until the rest, in the Frobenius norm, is within `truncation`. The norm of
    /// the first row of R, which is close below σ₁, stands for σ₁.
    #[inline(always)]
    pub(crate) fn run<S: Simd, const REAL: bool>(
        &mut self,
        simd: S,
        matrix: MatRef<'_, c64>,
        truncation: Truncation,
    ) -> Result<(), Error> {
        let (share, limit) = (
            truncation.share(matrix.nrows(), matrix.ncols()),
            truncation.rank_limit(matrix.nrows(), matrix.ncols()),
        );
        self.order.clear();
        self.order.extend(0..matrix.ncols() as u32);
        self.rank = 0;
        self.reflectors.clear();
        if !(1e-100..1e100).contains(&self.load::<S, REAL>(simd, matrix, 1.0)) {
            self.load::<S, REAL>(simd, matrix, 1.0 / magnitude(matrix)?);
        }
        // Below this, what is left is rounding noise, and its squares would underflow in time.
        let share = share.max(0.25 * f64::EPSILON);
        let mut least = 0.0;
        while self.rank < limit {
            let step = self.rank;
            let (mut pivot, mut largest, mut rest) = (step, 0.0, 0.0);
            for (col, &norm) in self.norms.iter().enumerate().skip(step) {
                rest += norm;
                if norm > largest {
                    (pivot, largest) = (col, norm);
                }
            }
            if rest <= least {
                break;
            }
            self.reflect::<S, REAL>(simd, pivot, largest);
            if step == 0 && truncation.of_whole {
                least = share * share * rest;
            } else if step == 0 {
                least = share
                    * share
                    * (0..self.r.cols).map(|col| self.r.get::<REAL>(0, col).norm_sqr()).sum::<f64>();
            }
            self.rank += 1;
        }
        Ok(())
    }

    /// Copies the matrix in, and returns its squared norm.
    #[inline(always)]
    fn load<S: Simd, const REAL: bool>(&mut self, simd: S, matrix: MatRef<'_, c64>, scale: f64) -> f64 {
        self.r.load::<REAL>(matrix, scale);
        self.norms.resize(self.r.count::<REAL>() * columns(REAL), 0.0);
        for panel in 0..self.r.count::<REAL>() {
            for part in 0..Vector::<S>::PARTS {
                let mut norm = Vector::splat(simd, c64::ZERO);
                for octet in self.r.panel(panel).iter() {
                    norm = octet.load(part).add_norm::<REAL>(simd, norm);
                }
                norm.store_norms::<REAL>(&mut self.norms, panel, part);
            }
        }
        self.norms.iter().sum()
    }

    /// Brings column `pivot` to the front of the rest, and reflects it onto its first entry.
    #[inline(always)]
    fn reflect<S: Simd, const REAL: bool>(&mut self, simd: S, pivot: usize, norm_squared: f64) {
        let (step, r) = (self.rank, &mut self.r);
        self.order.swap(step, pivot);
        self.column.clear();
        self.column.extend((0..r.rows).map(|row| r.get::<REAL>(row, pivot)));
        for row in 0..r.rows {
            r.set::<REAL>(row, pivot, r.get::<REAL>(row, step));
        }
        let (norm, head) = (norm_squared.sqrt(), self.column[step]);
        let size = head.norm_sqr().sqrt();
        let diagonal = if size > 1e-30 * norm { head * (-norm / size) } else { c64::new(-norm, 0.0) };
        self.column[step] -= diagonal;
        let (reflector, weight) = (&self.column[step..], 1.0 / (norm * (norm + size)));
        self.reflectors.extend(reflector.iter().map(|entry| entry * weight.sqrt()));
        let weight = simd.splat_f64s(weight);

        // Finished columns are zero below the diagonal, so passing over them changes nothing.
        for panel in (step + 1) / columns(REAL)..r.count::<REAL>() {
            let octets = &mut r.panel(panel)[step..];
            for part in 0..Vector::<S>::PARTS {
                let mut inner = Inner::new(simd);
                for (octet, &entry) in octets.iter().zip(reflector) {
                    inner.add::<REAL>(simd, Vector::splat(simd, entry), octet.load(part));
                }
                let Vector { re, im } = inner.lanes::<REAL>(simd);
                let along = Vector::<S> { re: simd.mul_f64s(re, weight), im: simd.mul_f64s(im, weight) };
                let top = octets[0].load(part).less::<REAL>(simd, Vector::splat(simd, reflector[0]), along);
                octets[0].store(part, top);
                let mut norm = Vector::splat(simd, c64::ZERO);
                for (octet, &entry) in octets[1..].iter_mut().zip(&reflector[1..]) {
                    let value = octet.load(part).less::<REAL>(simd, Vector::splat(simd, entry), along);
                    octet.store(part, value);
                    norm = value.add_norm::<REAL>(simd, norm);
                }
                norm.store_norms::<REAL>(&mut self.norms, panel, part);
            }
        }
        self.column[step] = diagonal;
        for (row, &entry) in self.column.iter().enumerate() {
            r.set::<REAL>(row, step, if row <= step { entry } else { c64::ZERO });
        }
    }

    /// Writes to `out`, for each row, about the squared length of the part of its unit vector that the chosen columns
    /// do not span. That is the mean square of a few fixed vectors from outside their span.
    #[inline(always)]
    pub(crate) fn unspanned<S: Simd>(&mut self, simd: S, out: &mut Vec<f64>) {
        /// Any number whose multiples look random.
        const SCRAMBLE: u64 = 0x9E37_79B9_7F4A_7C15;
        let rows = self.r.rows;
        self.rows.clear();
        self.rows.resize(rows, bytemuck::Zeroable::zeroed());
        for (value, number) in
            cast_slice_mut::<Octet, f64>(&mut self.rows[self.rank..]).iter_mut().zip(1u64..)
        {
            *value = if (number * number).wrapping_mul(SCRAMBLE) >> 63 == 0 { 1.0 } else { -1.0 };
        }
        for part in 0..Vector::<S>::PARTS {
            let mut reflectors = &self.reflectors[..];
            for step in (0..self.rank).rev() {
                let reflector;
                (reflectors, reflector) = reflectors.split_at(reflectors.len() - (rows - step));
                let mut inner = Inner::new(simd);
                for (octet, &entry) in self.rows[step..].iter().zip(reflector) {
                    inner.add::<false>(simd, Vector::splat(simd, entry), octet.load(part));
                }
                let along = inner.lanes::<false>(simd);
                for (octet, &entry) in self.rows[step..].iter_mut().zip(reflector) {
                    octet
                        .store(part, octet.load(part).less::<false>(simd, Vector::splat(simd, entry), along));
                }
            }
        }
        let squares = cast_slice::<Octet, f64>(&self.rows).chunks(2 * WIDTH);
        out.clear();
        out.extend(squares.map(|row| row.iter().map(|part| part * part).sum::<f64>() / (2 * WIDTH) as f64));
    }

    /// Writes `R₁₁⁻¹ R₁₂` to `out`, column by column.
    #[inline(always)]
    pub(crate) fn interpolation<S: Simd, const REAL: bool>(&mut self, simd: S, out: &mut Vec<c64>) {
        let (rank, r) = (self.rank, &mut self.r);
        // The rows of R₁₁, last first, each starting with the inverse of its diagonal entry, negated.
        self.column.clear();
        for row in (0..rank).rev() {
            self.column.push(-r.get::<REAL>(row, row).inv());
            self.column.extend((row + 1..rank).map(|col| r.get::<REAL>(row, col)));
        }
        for panel in rank / columns(REAL)..r.count::<REAL>() {
            let octets = &mut r.panel(panel)[..rank];
            for part in 0..Vector::<S>::PARTS {
                let mut triangle = self.column.as_slice();
                for row in (0..rank).rev() {
                    let entries;
                    (entries, triangle) = triangle.split_at(rank - row);
                    let mut inner = Inner::new(simd);
                    for (octet, entry) in octets[row + 1..].iter().zip(&entries[1..]) {
                        inner.add::<REAL>(simd, Vector::splat(simd, entry.conj()), octet.load(part));
                    }
                    let rest = octets[row].load(part).less::<REAL>(
                        simd,
                        Vector::splat(simd, c64::ONE),
                        inner.lanes::<REAL>(simd),
                    );
                    octets[row].store(
                        part,
                        Vector::splat(simd, c64::ZERO).less::<REAL>(
                            simd,
                            Vector::splat(simd, entries[0]),
                            rest,
                        ),
                    );
                }
            }
        }
        out.clear();
        (rank..r.cols).for_each(|col| out.extend((0..rank).map(|row| r.get::<REAL>(row, col))));
    }

    /// Writes the conjugate of an orthonormal basis for the rows of R to `out`, one vector after
    /// another, in the original order of the columns.
    #[inline(always)]
    pub(crate) fn row_basis<S: Simd>(&mut self, simd: S, out: &mut Vec<c64>) {
        let (r, width) = (&self.r, self.r.count::<false>());
        self.rows.clear();
        (0..self.rank)
            .for_each(|row| self.rows.extend((0..width).map(|panel| r.octets[panel * r.rows + row])));
        out.clear();
        out.resize(self.rank * r.cols, c64::ZERO);
        // Pivoting leaves the rows far from parallel, so one pass of Gram–Schmidt is enough.
        for row in 0..self.rank {
            let (unit, later) = self.rows[row * width..].split_at_mut(width);
            let scale = 1.0 / inner_product(simd, unit, unit).re.sqrt();
            cast_slice_mut::<Octet, f64>(unit).iter_mut().for_each(|value| *value *= scale);
            for other in later.chunks_exact_mut(width) {
                let along = Vector::splat(simd, inner_product(simd, unit, other));
                for (octet, unit) in other.iter_mut().zip(unit.iter()) {
                    for part in 0..Vector::<S>::PARTS {
                        octet.store(part, octet.load(part).less::<false>(simd, along, unit.load(part)));
                    }
                }
            }
            let (values, out) = (cast_slice::<Octet, f64>(unit), &mut out[row * r.cols..]);
            for (col, &index) in self.order.iter().enumerate() {
                let place = col / WIDTH * WIDTH + col;
                out[index as usize] = c64::new(values[place], -values[place + WIDTH]);
            }
        }
    }
}

#[inline(always)]
fn inner_product<S: Simd>(simd: S, a: &[Octet], b: &[Octet]) -> c64 {
    let mut inner = Inner::new(simd);
    for (a, b) in a.iter().zip(b) {
        for part in 0..Vector::<S>::PARTS {
            inner.add::<false>(simd, a.load(part), b.load(part));
        }
    }
    inner.total(simd)
}
