//! Bessel functions of one order at many arguments.
//!
//! | argument | way |
//! | --- | --- |
//! | large | Hankel's expansion (DLMF 10.17.5), vectorised |
//! | moderate, for the orders 0 and 1 | a table of Taylor series |
//! | moderate, for a higher order | the recurrence up from the two lowest orders, as far as that is stable |
//! | small beside the order, for `J` | its power series |
//! | the rest | xsf, a translation of SciPy's library |

use std::cell::OnceCell;
use std::f64::consts::{FRAC_2_PI, FRAC_PI_2};
use std::iter::successors;
use std::sync::OnceLock;

use ibf_cpu::simd::{all_finite, vectorised};
use num_complex::Complex64 as c64;

use crate::elementary::{polynomial, sine_and_cosine};
use crate::far::{FarFactors, FarTerms, by_term};
use crate::gamma::rising;

/// The terms of Hankel's expansion that a value takes. They reach rounding from an argument of 26 up, for the orders under 2.
const TERMS: usize = 16;
/// The table has a series of this length at each multiple of the step, up to where the expansion takes over.
const TAYLOR_TERMS: usize = 12;
const TAYLOR_STEP: f64 = 0.25;
const TAYLOR_END: f64 = 27.0;
/// `Y` is singular at 0, so under this its series converge too slowly.
const TAYLOR_START_OF_Y: f64 = 3.5;
/// The power series loses under a digit while `z²` is at most this many times `ν + 1`.
const REACH_OF_THE_SERIES: f64 = 4.0;
/// Past this order the recurrence takes longer than the library.
const MOST_RECURRENCES: f64 = 300.0;

/// Which function it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// `Jᵥ(z)`.
    J,
    /// `Yᵥ(z)`.
    Y,
    /// `jₙ(z) = √(π/2z) Jₙ₊½(z)`, for a whole `n` of 0 or more.
    Spherical,
}

/// One function of one order.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bessel {
    kind: Kind,
    /// For a spherical function, that of its `J`.
    order: f64,
}

/// What the values of one order share, once one needs it.
#[derive(Default)]
struct Kept {
    /// For the two orders from which the recurrence starts.
    lowest: OnceCell<[Expansion; 2]>,
    gamma: OnceCell<f64>,
}

impl Bessel {
    /// That of this `kind` and `order`.
    pub fn new(kind: Kind, order: f64) -> Self {
        Self { kind, order: if kind == Kind::Spherical { order + 0.5 } else { order } }
    }

    /// Writes its `values` at `arguments` that are not negative.
    pub fn fill(self, arguments: &[f64], values: &mut [f64]) {
        self.fill_where_quick(arguments, values);
        for (value, &z) in values.iter_mut().zip(arguments).filter(|(value, _)| value.is_nan()) {
            *value = match self.kind {
                Kind::J if self.order == 0.0 => xsf::bessel_j0(z),
                Kind::J if self.order == 1.0 => xsf::bessel_j1(z),
                Kind::Y if self.order == 0.0 => xsf::bessel_y0(z),
                Kind::Y if self.order == 1.0 => xsf::bessel_y1(z),
                Kind::J => xsf::bessel_j(self.order, z),
                Kind::Y => xsf::bessel_y(self.order, z),
                Kind::Spherical => xsf::sph_bessel_j(self.order as i64, z),
            };
        }
    }

    /// The same at any arguments, but with NaN wherever only the library has a value. That includes all that are not positive.
    pub fn fill_where_quick(self, arguments: &[f64], values: &mut [f64]) {
        let (is_y, kept) = (self.kind == Kind::Y, Kept::default());
        let expansion = &Expansion::new(is_y, self.order);
        vectorised(
            #[inline(always)]
            || {
                // A copy that the values cannot overlap stays in registers.
                let expansion = *expansion;
                for (value, &z) in values.iter_mut().zip(arguments) {
                    *value = expansion.value(z);
                }
                if (0.0..=MOST_RECURRENCES).contains(&self.order) && !all_finite(values) {
                    for (value, &z) in values.iter_mut().zip(arguments).filter(|(value, _)| value.is_nan()) {
                        *value = self.at_moderate(z, &kept);
                    }
                }
                if self.kind == Kind::Spherical {
                    values.iter_mut().zip(arguments).for_each(|(value, z)| *value *= (FRAC_PI_2 / z).sqrt());
                }
            },
        );
    }

    #[inline(always)]
    fn at_moderate(self, z: f64, kept: &Kept) -> f64 {
        let (is_y, steps) = (self.kind == Kind::Y, self.order as usize);
        let fraction = self.order - steps as f64;
        let is_in_table = fraction == 0.0 && z < TAYLOR_END && z > if is_y { TAYLOR_START_OF_Y } else { 0.0 };
        if is_in_table && steps < 2 {
            return from_table(is_y, steps, z);
        } else if !is_y && z > 0.0 && z * z <= REACH_OF_THE_SERIES * (self.order + 1.0) {
            return self.by_series(z, *kept.gamma.get_or_init(|| rising(1.0, self.order)));
        } else if !is_y && z < self.order {
            // There `J` falls with the order, and the recurrence would drown it in `Y`.
            return f64::NAN;
        }
        let [mut below, mut value] = if is_in_table {
            [from_table(is_y, 0, z), from_table(is_y, 1, z)]
        } else {
            let [first, second] =
                kept.lowest.get_or_init(|| [0.0, 1.0].map(|step| Expansion::new(is_y, fraction + step)));
            [first.value(z), second.value(z)]
        };
        let twice_inverse = 2.0 / z;
        for step in 1..steps {
            (below, value) = (value, ((fraction + step as f64) * twice_inverse).mul_add(value, -below));
        }
        if steps == 0 { below } else { value }
    }

    /// DLMF 10.2.2, given `Γ(ν + 1)`. It is NaN where a part leaves the range.
    fn by_series(self, z: f64, gamma: f64) -> f64 {
        let (mut sum, mut term, mut k) = (1.0, 1.0f64, 1.0);
        while term.abs() > 0.1 * f64::EPSILON {
            term *= -0.25 * z * z / (k * (k + self.order));
            (sum, k) = (sum + term, k + 1.0);
        }
        Some(sum * (0.5 * z).powf(self.order) / gamma).filter(|value| value.is_normal()).unwrap_or(f64::NAN)
    }

    /// The size of the power of `z` that it is like near 0.
    pub fn growth(self) -> f64 {
        self.order.abs()
    }

    /// What its expansion needs for this `accuracy`, relative to the envelope, from the argument `least` up.
    pub fn far_terms(self, least: f64, accuracy: f64) -> Option<FarTerms> {
        FarTerms::of(terms(self.order, 1.0 / least).map(f64::abs), accuracy).filter(|_| least > 0.0)
    }

    /// So many factors of that expansion, for the arguments `p q`. All are positive, and `q` rises.
    pub fn far_factors(self, p: &[f64], q: &[f64], count: usize) -> FarFactors {
        // With q in this unit, no power leaves the range.
        let unit = q.first().copied().unwrap_or(1.0);
        let is_spherical = self.kind == Kind::Spherical;
        let envelope = |inverse: f64| if is_spherical { inverse } else { inverse.sqrt() };
        let turn = turn(self.kind == Kind::Y, self.order) * if is_spherical { FRAC_PI_2.sqrt() } else { 1.0 };
        let ratios: Vec<f64> = (1..=count).map(|number| ratio(self.order, number)).collect();
        let of_p = |p: f64| {
            let inverse = 1.0 / (p * unit);
            ratios.iter().scan(turn * envelope(inverse), move |term, ratio| {
                Some(std::mem::replace(term, *term * c64::new(0.0, ratio * inverse)))
            })
        };
        let of_q = |q: f64| successors(Some(envelope(unit / q)), move |term| Some(term * (unit / q)));
        FarFactors { of_p: by_term(p, count, of_p), of_q: by_term(q, count, of_q) }
    }
}

/// The Hankel function of the first or the second kind.
pub fn hankel_of_complex(is_first: bool, order: f64, z: c64) -> c64 {
    // Hankel's expansion loses its accuracy towards the negative axis.
    if z.re >= 0.5 * z.im.abs() && z.norm_sqr() >= (0.5 * order * order).max(TAYLOR_END).powi(2) {
        let mirrored = if is_first { z } else { z.conj() };
        let (inverse, mut term, mut sum) = (mirrored.finv(), c64::ONE, c64::ONE);
        for number in 1..=2 * TERMS {
            term *= c64::new(-inverse.im, inverse.re) * ratio(order, number);
            sum += term;
            if term.l1_norm() <= f64::EPSILON {
                let value =
                    turn(false, order) * sum * c64::new(-mirrored.im, mirrored.re).exp() * inverse.sqrt();
                return if is_first { value } else { value.conj() };
            }
        }
    }
    if is_first { xsf::hankel_1(order, z) } else { xsf::hankel_2(order, z) }
}

/// `a_k / a_(k−1)` for the coefficients of Hankel's expansion, which is `turn · exp(iz) / √z · Σ a_k (i/z)^k`.
fn ratio(order: f64, number: usize) -> f64 {
    let odd = (2 * number - 1) as f64;
    (2.0 * order - odd) * (2.0 * order + odd) / (8 * number) as f64
}

/// `a_k / z^k`, given the `inverse` of `z`.
fn terms(order: f64, inverse: f64) -> impl Iterator<Item = f64> {
    (1..).scan(1.0, move |term, number| Some(std::mem::replace(term, *term * ratio(order, number) * inverse)))
}

/// With this factor, the real part of the expansion is `J`, or `Y`.
fn turn(is_y: bool, order: f64) -> c64 {
    c64::from_polar(FRAC_2_PI.sqrt(), -FRAC_PI_2 * (order % 4.0 + if is_y { 1.5 } else { 0.5 }))
}

/// The first [`TERMS`] of Hankel's expansion.
#[derive(Clone, Copy)]
struct Expansion {
    /// Its real and its imaginary part, as series in `1/z²`.
    even: [f64; TERMS / 2],
    odd: [f64; TERMS / 2],
    turn: c64,
    /// From this argument up it is exact to rounding.
    least: f64,
}

impl Expansion {
    fn new(is_y: bool, order: f64) -> Self {
        let mut coefficients = terms(order, 1.0);
        let all: [f64; TERMS + 1] = std::array::from_fn(|_| coefficients.next().unwrap_or(0.0));
        let part = |first: usize| {
            std::array::from_fn(|pair| all[2 * pair + first] * if pair % 2 == 0 { 1.0 } else { -1.0 })
        };
        let for_the_rest = (all[TERMS].abs() / f64::EPSILON).powf(1.0 / TERMS as f64);
        // Under these two the terms cancel, even if the series ends, as for the half of an odd order.
        let least = for_the_rest.max(0.5 * order * order).max(order.abs());
        Self { even: part(0), odd: part(1), turn: turn(is_y, order), least }
    }

    /// NaN for too small a `z`.
    #[inline(always)]
    fn value(&self, z: f64) -> f64 {
        // A choice at the end would keep the loop from vectorising.
        let z = if z >= self.least { z } else { f64::NAN };
        let (inverse, [sin, cos]) = (1.0 / z, sine_and_cosine(z));
        let (re, im) =
            (polynomial(&self.even, inverse * inverse), inverse * polynomial(&self.odd, inverse * inverse));
        let wave = self.turn * c64::new(cos, sin);
        (re * wave.re - im * wave.im) * inverse.sqrt()
    }
}

/// For the `order` 0 or 1.
#[inline(always)]
fn from_table(is_y: bool, order: usize, z: f64) -> f64 {
    static TABLES: [OnceLock<Vec<[[f64; TAYLOR_TERMS]; 2]>>; 2] = [const { OnceLock::new() }; 2];
    let table = TABLES[usize::from(is_y)].get_or_init(|| {
        (0..=(TAYLOR_END / TAYLOR_STEP) as u32)
            .map(|place| taylor(is_y, f64::from(place) * TAYLOR_STEP))
            .collect()
    });
    let place = (z / TAYLOR_STEP + 0.5) as u32;
    polynomial(&table[place as usize][order], z - f64::from(place) * TAYLOR_STEP)
}

/// The series of the orders 0 and 1 around `centre`. The first follows from `z y″ + y′ + z y = 0`, and the second is minus its derivative.
fn taylor(is_y: bool, centre: f64) -> [[f64; TAYLOR_TERMS]; 2] {
    let mut series = [0.0; TAYLOR_TERMS + 1];
    [series[0], series[1]] = if is_y {
        [xsf::bessel_y0(centre), -xsf::bessel_y1(centre)]
    } else {
        [xsf::bessel_j0(centre), -xsf::bessel_j1(centre)]
    };
    for power in 2..=TAYLOR_TERMS {
        let (number, earliest) = (power as f64, if power > 2 { series[power - 3] } else { 0.0 });
        series[power] = match centre {
            0.0 => -series[power - 2] / (number * number),
            _ => {
                -((number - 1.0).powi(2) * series[power - 1] + centre * series[power - 2] + earliest)
                    / (centre * number * (number - 1.0))
            }
        };
    }
    [
        std::array::from_fn(|power| series[power]),
        std::array::from_fn(|power| -((power + 1) as f64) * series[power + 1]),
    ]
}
