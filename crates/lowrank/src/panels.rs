//! A complex matrix laid out so that its rows vectorise: panels of eight columns, real and imaginary
//! parts apart. A real matrix has eight more columns in place of the imaginary parts. Whatever multiplies it is then real, so
//! the same loops run with `REAL` set, on half the memory and with a quarter of the products.

use bytemuck::{Pod, Zeroable, cast_mut, cast_ref, cast_slice, cast_slice_mut};
use faer::{MatRef, c64};
use pulp::Simd;

pub(crate) const WIDTH: usize = 8;

/// One row of one panel.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Octet {
    pub(crate) re: [f64; WIDTH],
    pub(crate) im: [f64; WIDTH],
}

/// One register's worth of an [`Octet`].
#[derive(Clone, Copy)]
pub(crate) struct Vector<S: Simd> {
    pub(crate) re: S::f64s,
    pub(crate) im: S::f64s,
}

impl Octet {
    /// Sets the entry of that column of the matrix.
    #[inline(always)]
    fn set<const REAL: bool>(&mut self, col: usize, value: c64) {
        let (values, place): (&mut [f64; 2 * WIDTH], _) = (cast_mut(self), col % columns(REAL));
        values[place] = value.re;
        if !REAL {
            values[place + WIDTH] = value.im;
        }
    }

    #[inline(always)]
    pub(crate) fn load<S: Simd>(&self, part: usize) -> Vector<S> {
        Vector { re: cast_slice(&self.re)[part], im: cast_slice(&self.im)[part] }
    }

    #[inline(always)]
    pub(crate) fn store<S: Simd>(&mut self, part: usize, value: Vector<S>) {
        cast_slice_mut(&mut self.re)[part] = value.re;
        cast_slice_mut(&mut self.im)[part] = value.im;
    }
}

impl<S: Simd> Vector<S> {
    /// The registers in an [`Octet`].
    pub(crate) const PARTS: usize = WIDTH / S::F64_LANES;

    #[inline(always)]
    pub(crate) fn splat(simd: S, value: c64) -> Self {
        Self { re: simd.splat_f64s(value.re), im: simd.splat_f64s(value.im) }
    }

    /// `self - a·b`.
    #[inline(always)]
    pub(crate) fn less<const REAL: bool>(self, simd: S, a: Self, b: Self) -> Self {
        if REAL {
            return Self {
                re: simd.negate_mul_add_e_f64s(a.re, b.re, self.re),
                im: simd.negate_mul_add_e_f64s(a.re, b.im, self.im),
            };
        }
        Self {
            re: simd.mul_add_e_f64s(a.im, b.im, simd.negate_mul_add_e_f64s(a.re, b.re, self.re)),
            im: simd.negate_mul_add_e_f64s(a.im, b.re, simd.negate_mul_add_e_f64s(a.re, b.im, self.im)),
        }
    }

    /// Adds the square of each column to `sums`. Those of a complex matrix are in the real part.
    #[inline(always)]
    pub(crate) fn add_norm<const REAL: bool>(self, simd: S, sums: Self) -> Self {
        match REAL {
            true => Self {
                re: simd.mul_add_e_f64s(self.re, self.re, sums.re),
                im: simd.mul_add_e_f64s(self.im, self.im, sums.im),
            },
            false => Self {
                re: simd.add_f64s(
                    sums.re,
                    simd.mul_add_e_f64s(self.re, self.re, simd.mul_f64s(self.im, self.im)),
                ),
                ..sums
            },
        }
    }

    /// Writes such sums to their places among the `norms` of all columns.
    #[inline(always)]
    pub(crate) fn store_norms<const REAL: bool>(self, norms: &mut [f64], panel: usize, part: usize) {
        let norms = cast_slice_mut(&mut norms[panel * columns(REAL)..][..columns(REAL)]);
        norms[part] = self.re;
        if REAL {
            norms[Self::PARTS + part] = self.im;
        }
    }
}

/// Those of a panel.
pub(crate) const fn columns(is_real: bool) -> usize {
    if is_real { 2 * WIDTH } else { WIDTH }
}

/// A sum of products `conj(a)·b`, in four independent chains.
#[derive(Clone, Copy)]
pub(crate) struct Inner<S: Simd>([S::f64s; 4]);

impl<S: Simd> Inner<S> {
    #[inline(always)]
    pub(crate) fn new(simd: S) -> Self {
        Self([simd.splat_f64s(0.0); 4])
    }

    #[inline(always)]
    pub(crate) fn add<const REAL: bool>(&mut self, simd: S, a: Vector<S>, b: Vector<S>) {
        if REAL {
            // Two chains take turns for each part.
            self.0 = [
                self.0[1],
                simd.mul_add_e_f64s(a.re, b.re, self.0[0]),
                self.0[3],
                simd.mul_add_e_f64s(a.re, b.im, self.0[2]),
            ];
            return;
        }
        self.0 = [
            simd.mul_add_e_f64s(a.re, b.re, self.0[0]),
            simd.mul_add_e_f64s(a.im, b.im, self.0[1]),
            simd.mul_add_e_f64s(a.re, b.im, self.0[2]),
            simd.mul_add_e_f64s(a.im, b.re, self.0[3]),
        ];
    }

    #[inline(always)]
    pub(crate) fn lanes<const REAL: bool>(self, simd: S) -> Vector<S> {
        let im = if REAL { simd.add_f64s(self.0[2], self.0[3]) } else { simd.sub_f64s(self.0[2], self.0[3]) };
        Vector { re: simd.add_f64s(self.0[0], self.0[1]), im }
    }

    #[inline(always)]
    pub(crate) fn total(self, simd: S) -> c64 {
        let lanes = self.lanes::<false>(simd);
        c64::new(simd.reduce_sum_f64s(lanes.re), simd.reduce_sum_f64s(lanes.im))
    }
}

#[derive(Default)]
pub(crate) struct Panels {
    pub(crate) octets: Vec<Octet>,
    pub(crate) rows: usize,
    pub(crate) cols: usize,
}

impl Panels {
    /// Becomes a copy of `matrix` times `scale`, padded with zero columns.
    #[inline(always)]
    pub(crate) fn load<const REAL: bool>(&mut self, matrix: MatRef<'_, c64>, scale: f64) {
        (self.rows, self.cols) = matrix.shape();
        self.octets.clear();
        self.octets.resize(self.rows * self.count::<REAL>(), Octet::default());
        for (col, entries) in matrix.col_iter().enumerate() {
            for (octet, entry) in self.panel(col / columns(REAL)).iter_mut().zip(entries.iter()) {
                octet.set::<REAL>(col, entry * scale);
            }
        }
    }

    #[inline(always)]
    pub(crate) fn count<const REAL: bool>(&self) -> usize {
        self.cols.div_ceil(columns(REAL))
    }

    #[inline(always)]
    pub(crate) fn panel(&mut self, index: usize) -> &mut [Octet] {
        &mut self.octets[index * self.rows..][..self.rows]
    }

    #[inline(always)]
    pub(crate) fn get<const REAL: bool>(&self, row: usize, col: usize) -> c64 {
        let values: &[f64; 2 * WIDTH] = cast_ref(&self.octets[col / columns(REAL) * self.rows + row]);
        let place = col % columns(REAL);
        c64::new(values[place], if REAL { 0.0 } else { values[place + WIDTH] })
    }

    #[inline(always)]
    pub(crate) fn set<const REAL: bool>(&mut self, row: usize, col: usize, value: c64) {
        self.octets[col / columns(REAL) * self.rows + row].set::<REAL>(col, value);
    }
}
