//! A complex matrix laid out so that its rows vectorise: panels of eight columns, real and imaginary
//! parts apart.

use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};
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
    pub(crate) fn less(self, simd: S, a: Self, b: Self) -> Self {
        Self {
            re: simd.mul_add_e_f64s(a.im, b.im, simd.negate_mul_add_e_f64s(a.re, b.re, self.re)),
            im: simd.negate_mul_add_e_f64s(a.im, b.re, simd.negate_mul_add_e_f64s(a.re, b.im, self.im)),
        }
    }

    /// `sum + |self|²`.
    #[inline(always)]
    pub(crate) fn add_norm(self, simd: S, sum: S::f64s) -> S::f64s {
        simd.add_f64s(sum, simd.mul_add_e_f64s(self.re, self.re, simd.mul_f64s(self.im, self.im)))
    }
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
    pub(crate) fn add(&mut self, simd: S, a: Vector<S>, b: Vector<S>) {
        self.0 = [
            simd.mul_add_e_f64s(a.re, b.re, self.0[0]),
            simd.mul_add_e_f64s(a.im, b.im, self.0[1]),
            simd.mul_add_e_f64s(a.re, b.im, self.0[2]),
            simd.mul_add_e_f64s(a.im, b.re, self.0[3]),
        ];
    }

    #[inline(always)]
    pub(crate) fn lanes(self, simd: S) -> Vector<S> {
        Vector { re: simd.add_f64s(self.0[0], self.0[1]), im: simd.sub_f64s(self.0[2], self.0[3]) }
    }

    #[inline(always)]
    pub(crate) fn total(self, simd: S) -> c64 {
        let lanes = self.lanes(simd);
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
    pub(crate) fn load(&mut self, matrix: MatRef<'_, c64>, scale: f64) {
        (self.rows, self.cols) = matrix.shape();
        self.octets.clear();
        self.octets.resize(self.rows * self.cols.div_ceil(WIDTH), Octet::default());
        for (col, entries) in matrix.col_iter().enumerate() {
            for (octet, entry) in self.panel(col / WIDTH).iter_mut().zip(entries.iter()) {
                (octet.re[col % WIDTH], octet.im[col % WIDTH]) = (entry.re * scale, entry.im * scale);
            }
        }
    }

    #[inline(always)]
    pub(crate) fn count(&self) -> usize {
        self.cols.div_ceil(WIDTH)
    }

    #[inline(always)]
    pub(crate) fn panel(&mut self, index: usize) -> &mut [Octet] {
        &mut self.octets[index * self.rows..][..self.rows]
    }

    #[inline(always)]
    pub(crate) fn get(&self, row: usize, col: usize) -> c64 {
        let octet = &self.octets[col / WIDTH * self.rows + row];
        c64::new(octet.re[col % WIDTH], octet.im[col % WIDTH])
    }

    #[inline(always)]
    pub(crate) fn set(&mut self, row: usize, col: usize, value: c64) {
        let octet = &mut self.octets[col / WIDTH * self.rows + row];
        (octet.re[col % WIDTH], octet.im[col % WIDTH]) = (value.re, value.im);
    }
}
