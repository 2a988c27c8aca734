//! Jacobi polynomials of any degree, in a time that does not grow with it.
//!
//! With `x = cos θ` and `ρ = n + (α + β + 1)/2`, a polynomial is a wave `cos(ρθ + …)`. Where `ρθ` is large, it comes from Hahn's
//! expansion (DLMF 18.15.1). Near `x = 1` it is the hypergeometric series, and steps along its differential equation lead from there to the
//! expansion. For a negative `x`, `α` and `β` change places.
//!
//! For `x ≥ 0` all that holds for degrees that are not whole too, so it can be interpolated between degrees.

use std::f64::consts::{FRAC_PI_2, PI};

use ibf_cpu::simd::vectorised;
use num_complex::Complex64 as c64;

use crate::elementary::sine_and_cosine;
use crate::far::{FarFactors, FarTerms, MOST_TERMS, by_term};
use crate::gamma::rising;

/// The terms that are kept for each degree and each angle. They are enough from about `ρθ = 120` up.
const KEPT: usize = 8;
/// Terms that add up to more than this would cancel too much.
const LARGEST_GAIN: f64 = 8.0;
/// Under this `ρθ`, the expansion does not converge far enough to be worth a try.
const LEAST_PHASE: f64 = 18.0;
/// The series is summed while its second term is at most this. It then loses one digit.
const REACH_OF_THE_SERIES: f64 = 4.0;
/// A step covers at most this many radians of the wave, which loses as much.
const RADIANS_OF_A_STEP: f64 = 3.0;
/// Up to this degree, and the second number times `|α| + |β|` more, the recurrence is faster than those steps. For a large `β` it is also more stable.
const LOW_DEGREE: f64 = 64.0;
const LOW_PER_PARAMETER: f64 = 4.0;

/// The polynomials `Pₙ^(α,β)`. Those of Legendre have `α = β = 0`.
#[derive(Clone, Debug)]
pub struct Jacobi {
    alpha: f64,
    beta: f64,
    /// `(½ + α)ₖ (½ − α)ₖ / k!`, and the same for `β`.
    coefficients: [[f64; MOST_TERMS + 1]; 2],
}

/// What all values of one degree share.
struct Degree {
    n: f64,
    /// The value at `x = 1`, and the size of that at `x = −1`.
    at_ends: [f64; 2],
    factors: [f64; KEPT],
}

/// What all values at one `x` share.
struct Angle {
    /// That from the nearer end.
    theta: f64,
    /// `(1 − |x|) / 2`, which is `sin²(θ/2)`.
    t: f64,
    is_mirrored: bool,
    factors: [c64; KEPT],
    /// From this `ρ` up, they are enough.
    least_rho: f64,
}

impl Jacobi {
    /// Both parameters must be greater than −1.
    pub fn new(alpha: f64, beta: f64) -> Self {
        let coefficients = [alpha, beta].map(|parameter| {
            let mut all = [1.0; MOST_TERMS + 1];
            (1..=MOST_TERMS).for_each(|k| {
                all[k] = all[k - 1] * (k as f64 - 0.5 + parameter) * (k as f64 - 0.5 - parameter) / k as f64
            });
            all
        });
        Self { alpha, beta, coefficients }
    }

    /// The polynomials of `−x`, up to the sign `(−1)ⁿ`.
    #[must_use]
    pub fn mirrored(&self) -> Self {
        Self {
            alpha: self.beta,
            beta: self.alpha,
            coefficients: [self.coefficients[1], self.coefficients[0]],
        }
    }

    /// Calls `take` with the places of each of the `degrees` and each of the `arguments`, and with the value there. That is NaN unless the
    /// degree is whole, and 0 or more.
    pub fn for_all_pairs(&self, degrees: &[f64], arguments: &[f64], take: &mut dyn FnMut(usize, usize, f64)) {
        let mirrored = self.mirrored();
        let whole = |&n: &f64| self.degree(if n.fract() == 0.0 { n } else { f64::NAN });
        let angle = |&x: &f64| Angle {
            is_mirrored: x < 0.0,
            ..if x < 0.0 { &mirrored } else { self }.angle(x.abs().acos(), 0.5 * (1.0 - x.abs()))
        };
        self.visit(
            &mirrored,
            &degrees.iter().map(whole).collect::<Vec<_>>(),
            &arguments.iter().map(angle).collect::<Vec<_>>(),
            take,
        );
    }

    /// Writes a row for each of the `angles`, from 0 to π/2, with the values for all `degrees`. Those need not be whole.
    pub fn fill_by_angles(&self, angles: &[f64], degrees: &[f64], values: &mut [f64]) {
        let angles: Vec<Angle> =
            angles.iter().map(|&theta| self.angle(theta, (0.5 * theta).sin().powi(2))).collect();
        let degrees: Vec<Degree> = degrees.iter().map(|&n| self.degree(n)).collect();
        self.visit(self, &degrees, &angles, &mut |degree, angle, value| {
            values[angle * degrees.len() + degree] = value
        });
    }

    /// The size of the powers of the angle and of the degree that they are like near 0.
    pub fn growth(&self) -> f64 {
        self.alpha.abs() + self.beta.abs() + 1.0
    }

    /// What the expansion needs for this `accuracy`, relative to the envelope, between two `angles` and from a `degree` up.
    pub fn far_terms(&self, [least, most]: [f64; 2], degree: f64, accuracy: f64) -> Option<FarTerms> {
        let sizes = self.sizes(1.0 / (0.5 * least).sin(), 1.0 / (0.5 * most).cos()).zip(self.falling(degree));
        FarTerms::of(sizes.map(|(size, falling)| size * falling), accuracy)
            .filter(|_| least * degree >= self.growth())
    }

    /// So many factors of that expansion, with `angles` as `p` and rising `degrees` as `q`. All are positive.
    pub fn far_factors(&self, angles: &[f64], degrees: &[f64], count: usize) -> FarFactors {
        // With the terms of the first degree as units, none leaves the range.
        let units: Vec<f64> = self.of_degree(degrees.first().copied().unwrap_or(1.0)).take(count).collect();
        let of_angle = |theta: f64| {
            let turn = c64::cis(self.rho(0.0) * theta);
            self.of_angle(theta).zip(&units).map(move |(term, unit)| term * turn * unit)
        };
        FarFactors {
            of_p: by_term(angles, count, of_angle),
            of_q: by_term(degrees, count, |n| self.of_degree(n).zip(&units).map(|(term, unit)| term / unit)),
        }
    }

    fn rho(&self, n: f64) -> f64 {
        n + 0.5 * (self.alpha + self.beta + 1.0)
    }

    /// `1 / (2ᵐ (2ρ + 1)ₘ)`.
    fn falling(&self, n: f64) -> impl Iterator<Item = f64> + use<> {
        let twice = 2.0 * self.rho(n);
        (1..).scan(1.0, move |term, m: i32| {
            Some(std::mem::replace(term, *term * 0.5 / (twice + f64::from(m))))
        })
    }

    /// The factors of the expansion that depend on the degree.
    fn of_degree(&self, n: f64) -> impl Iterator<Item = f64> + use<> {
        let (rho, half) = (self.rho(n), 0.5 * (self.alpha - self.beta));
        let size = rising(rho + 0.5, half) * rising(rho + 1.0, -half - 0.5) / PI.sqrt();
        self.falling(n).map(move |term| size * term)
    }

    /// Those that depend on the angle. They go with `exp(iρθ)`.
    fn of_angle(&self, theta: f64) -> impl Iterator<Item = c64> {
        let (sin, cos) = (0.5 * theta).sin_cos();
        let size = c64::from_polar(
            sin.powf(-self.alpha - 0.5) * cos.powf(-self.beta - 0.5),
            -FRAC_PI_2 * (self.alpha % 4.0 + 0.5),
        );
        self.product_of_series([c64::new(1.0, -cos / sin), c64::new(1.0, sin / cos)], |coefficient| {
            coefficient
        })
        .map(move |term| term * size)
    }

    /// Bounds on those over the first, given bounds on the `cosecant` and the `secant` of `θ/2`.
    fn sizes(&self, cosecant: f64, secant: f64) -> impl Iterator<Item = f64> {
        self.product_of_series([cosecant, secant], f64::abs)
    }

    /// The terms, by their total power, of the product of the two power series in `bases` that have its coefficients, after a `change`.
    fn product_of_series<T>(&self, bases: [T; 2], change: fn(f64) -> f64) -> impl Iterator<Item = T>
    where
        T: Copy + From<f64> + std::iter::Sum + std::ops::Mul<Output = T> + std::ops::Mul<f64, Output = T>,
    {
        let (mut powers, mut series) = ([T::from(1.0); 2], [[T::from(0.0); MOST_TERMS + 1]; 2]);
        (0..=MOST_TERMS).map(move |m| {
            for side in 0..2 {
                series[side][m] = powers[side] * change(self.coefficients[side][m]);
                powers[side] = powers[side] * bases[side];
            }
            (0..=m).map(|k| series[0][k] * series[1][m - k]).sum()
        })
    }

    fn degree(&self, n: f64) -> Degree {
        if !(0.0..f64::INFINITY).contains(&n) {
            return Degree { n: f64::NAN, at_ends: [f64::NAN; 2], factors: [f64::NAN; KEPT] };
        }
        Degree {
            n,
            at_ends: [self.alpha, self.beta]
                .map(|parameter| rising(n + 1.0, parameter) / rising(1.0, parameter)),
            factors: first(self.of_degree(n)),
        }
    }

    fn angle(&self, theta: f64, t: f64) -> Angle {
        let sizes: [f64; KEPT + 1] = first(self.sizes(1.0 / t.sqrt(), 1.0 / (1.0 - t).sqrt()));
        let for_the_terms = 0.25 * (sizes[KEPT] / f64::EPSILON).powf(1.0 / KEPT as f64).max(sizes[1]);
        // It is NaN outside the interval, and infinite at its end.
        let least_rho =
            if theta > 0.0 { for_the_terms.max((self.growth() + 1.0) / theta) } else { f64::INFINITY };
        Angle { theta, t, is_mirrored: false, factors: first(self.of_angle(theta)), least_rho }
    }

    fn visit(
        &self,
        mirrored: &Self,
        degrees: &[Degree],
        angles: &[Angle],
        take: &mut dyn FnMut(usize, usize, f64),
    ) {
        vectorised(
            #[inline(always)]
            || {
                for (of_angle, angle) in angles.iter().enumerate() {
                    for (of_degree, degree) in degrees.iter().enumerate() {
                        let rho = self.rho(degree.n);
                        let value = if rho >= angle.least_rho {
                            wave(
                                rho,
                                angle.theta,
                                angle.factors.iter().zip(degree.factors).map(|(a, b)| a * b).sum(),
                            )
                        } else {
                            if angle.is_mirrored { mirrored } else { self }.near_the_end(degree, angle)
                        };
                        let is_odd = (0.5 * degree.n).floor() != 0.5 * degree.n;
                        take(of_degree, of_angle, if angle.is_mirrored && is_odd { -value } else { value });
                    }
                }
            },
        );
    }

    /// A value for which the kept terms are not enough.
    fn near_the_end(&self, degree: &Degree, &Angle { theta, t, is_mirrored, .. }: &Angle) -> f64 {
        let n = degree.n;
        if n.is_nan() || !t.is_finite() {
            return f64::NAN;
        } else if t > self.end_of_the_series(n)
            && n.fract() == 0.0
            && n <= LOW_DEGREE + LOW_PER_PARAMETER * (self.alpha.abs() + self.beta.abs())
        {
            return self.by_recurrence(n as u64, t);
        }
        let terms = (self.rho(n) * theta >= LEAST_PHASE)
            .then(|| self.far_terms([theta; 2], n, f64::EPSILON))
            .flatten();
        match terms.filter(|terms| terms.gain <= LARGEST_GAIN) {
            Some(FarTerms { count, .. }) => {
                let sum: c64 =
                    self.of_angle(theta).zip(self.falling(n)).take(count).map(|(a, b)| a * b).sum();
                wave(self.rho(n), theta, sum * degree.factors[0])
            }
            None => degree.at_ends[usize::from(is_mirrored)] * self.hypergeometric(n, t),
        }
    }

    /// The `t` up to which the hypergeometric series is summed.
    fn end_of_the_series(&self, n: f64) -> f64 {
        REACH_OF_THE_SERIES * (self.alpha + 1.0).max(1.0) / (n * (n + self.alpha + self.beta + 1.0)).abs()
    }

    /// DLMF 18.9.1, for a degree of 1 or more, at `x = 1 − 2t`.
    fn by_recurrence(&self, n: u64, t: f64) -> f64 {
        let (alpha, beta, x) = (self.alpha, self.beta, 1.0 - 2.0 * t);
        let (mut below, mut value) = (1.0, alpha + 1.0 - (alpha + beta + 2.0) * t);
        for k in (2..=n).map(|k| k as f64) {
            let sum = 2.0 * k + alpha + beta;
            let unit = 1.0 / (2.0 * k * (k + alpha + beta) * (sum - 2.0));
            let of_value = (sum - 1.0) * (sum * (sum - 2.0) * x + (alpha - beta) * (alpha + beta)) * unit;
            (below, value) =
                (value, of_value * value - 2.0 * (k + alpha - 1.0) * (k + beta - 1.0) * sum * unit * below);
        }
        value
    }

    /// `₂F₁(−n, n + α + β + 1; α + 1; end)`, for an `end` of at most ½. For a negative one, no terms cancel.
    fn hypergeometric(&self, n: f64, end: f64) -> f64 {
        let (a, b, c) = (-n, n + self.alpha + self.beta + 1.0, self.alpha + 1.0);
        let mut t = end.min(self.end_of_the_series(n));
        // The slope is by the logarithm of t.
        let (mut value, mut slope, mut term, mut k) = (1.0, 0.0, 1.0f64, 0.0);
        while term.abs() > 0.1 * f64::EPSILON * f64::max(value, 1.0) {
            term *= (a + k) * (b + k) * t / ((c + k) * (k + 1.0));
            k += 1.0;
            (value, slope) = (value + term, slope + k * term);
        }
        while t < end {
            // The other solution is like `t^−α`, and its series must converge quickly too.
            let longest =
                (t * (2.0 / c).min(0.5)).min(RADIANS_OF_A_STEP * (t * (1.0 - t)).sqrt() / self.rho(n).abs());
            let next = end.min(t + longest);
            let (step, unit) = (next - t, (next - t) / (t * (1.0 - t)));
            let (mut earlier, mut term, mut k) = (value, slope * step / t, 0.0);
            let negligible = 0.1 * f64::EPSILON * (earlier.abs() + term.abs());
            (value, slope) = (earlier + term, term);
            while earlier.abs() + term.abs() > negligible.max(f64::MIN_POSITIVE) {
                let share = unit / ((k + 1.0) * (k + 2.0));
                let of_term = ((1.0 - 2.0 * t) * k + c - (a + b + 1.0) * t) * (k + 1.0) * share;
                (earlier, term) = (term, (k + a) * (k + b) * step * share * earlier - of_term * term);
                (value, slope) = (value + term, slope + (k + 2.0) * term);
                k += 1.0;
            }
            (t, slope) = (next, slope * next / step);
        }
        value
    }
}

/// The real part of `amplitude · exp(iρθ)`.
#[inline(always)]
fn wave(rho: f64, theta: f64, amplitude: c64) -> f64 {
    let [sin, cos] = sine_and_cosine(rho * theta);
    amplitude.re * cos - amplitude.im * sin
}

fn first<T: Default, const N: usize>(mut terms: impl Iterator<Item = T>) -> [T; N] {
    std::array::from_fn(|_| terms.next().unwrap_or_default())
}
