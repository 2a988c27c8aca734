//! Compares each compiled form of a formula with the plain evaluator.
//!
//! The check of an operator takes its direct sums from the compiled formula, so it cannot see a fault in that.

use std::f64::consts::TAU;
use std::ops::Range;

use ibf_kernel::{Coords, Error, Kernel, PerSide, Side, c64};

use crate::plain::{Approximate, Evaluator, Known};
use crate::syntax::Variable;
use crate::{Derivative, Formula, Part};

/// A compiled value may lie this many doubts from the plain one, since those are first-order estimates.
const ROOM: f64 = 4.0;
/// A phase may also be off by this many turns, which changes no digit of the kernel.
const LEAST_TURNS: f64 = 1e-18;

/// All pairs of a few points, with the sources fastest.
#[derive(Clone, Copy)]
pub(crate) struct Pairs<'a> {
    pub(crate) x: Coords<'a>,
    pub(crate) xi: Coords<'a>,
}

impl Formula {
    /// [`Kernel::audit`].
    pub(crate) fn audit_values(&self, pairs: Pairs<'_>) -> Result<(), Error> {
        let with_room = |known: Option<Known>| {
            known.map(|known| Approximate { doubt: known.own.doubt + LEAST_TURNS, ..known.own })
        };
        let plain: Vec<_> = self.plain(&self.phase, pairs, None).into_iter().map(with_room).collect();
        for fastest in Side::BOTH {
            let compiled = pairs.ordered(fastest, |re, _| self.phases(pairs.x, pairs.xi, fastest, re));
            pairs.compare("phase", &self.phase.text, &compiled, &plain)?;
        }
        if let Some(sums) = self.phases_from_terms(pairs) {
            let compiled: Vec<c64> = sums.iter().map(|sum| sum.value).collect();
            let with_regrouping = |(plain, sum): (&Option<Approximate>, &Approximate)| {
                plain.map(|plain| Approximate { doubt: plain.doubt + sum.doubt, ..plain })
            };
            let plain: Vec<_> = plain.iter().zip(&sums).map(with_regrouping).collect();
            pairs.compare("terms of the phase", &self.phase.text, &compiled, &plain)?;
        }
        let Some(amplitude) = &self.amplitude else { return Ok(()) };
        let plain: Vec<_> =
            self.plain(amplitude, pairs, None).into_iter().map(|known| Some(known?.own)).collect();
        for fastest in Side::BOTH {
            let name = if self.has_phase { "amplitude" } else { "kernel" };
            pairs.compare(name, &amplitude.text, &pairs.amplitudes(self, fastest), &plain)?;
        }
        Ok(())
    }

    /// [`Kernel::rounding_noise`]. It is infinite if rounding decides a value.
    pub(crate) fn noise(&self, pairs: Pairs<'_>) -> f64 {
        let largest = |part: &Part, size: fn(Approximate) -> f64| {
            let sizes =
                self.plain(part, pairs, None).into_iter().map(|known| known.map(|known| size(known.own)));
            sizes.fold(0.0, |largest: f64, size| largest.max(size.unwrap_or(f64::INFINITY)))
        };
        let of_amplitude = self.amplitude.as_ref().map_or(0.0, |part| {
            // `min` turns a NaN into infinity.
            (largest(part, |own| own.doubt) / largest(part, |own| own.value.norm())).min(f64::INFINITY)
        });
        ROOM * (TAU * largest(&self.phase, |own| own.doubt) + of_amplitude)
    }

    /// What the plain evaluator knows of `part` at each pair.
    fn plain(&self, part: &Part, pairs: Pairs<'_>, by: Option<Variable>) -> Vec<Option<Known>> {
        let evaluator = Evaluator { names: self.names(), by };
        let at = |pair| {
            let points = pairs.points(pair);
            evaluator.evaluate(&part.syntax, PerSide::from_fn(|side| &points[side][..]))
        };
        (0..pairs.len()).map(at).collect()
    }

    /// The phases as a method computes them from [`Kernel::phase_factors`]. Their doubt is what comes of adding
    /// terms of one side in another order: `c + (x − ξ)` is exact at `x = ξ`, but `c + x − ξ` is not.
    fn phases_from_terms(&self, pairs: Pairs<'_>) -> Option<Vec<Approximate>> {
        let terms = self.phase_expansion(pairs.x.dim())?;
        let factors = PerSide::from_fn(|side| {
            let points = PerSide { targets: pairs.x, sources: pairs.xi }[side];
            let mut factors = vec![[0.0; 8]; points.len().div_ceil(8) * terms.factors()];
            self.phase_factors(side, points, &mut factors);
            factors
        });
        let phase = |pair: usize| {
            let points = PerSide { targets: pair / pairs.xi.len(), sources: pair % pairs.xi.len() };
            let factor = |side: Side, number: usize| {
                factors[side][points[side] / 8 * terms.factors() + number][points[side] % 8]
            };
            let product = |number| factor(Side::Targets, number) * factor(Side::Sources, number);
            let is_of_one_side =
                |number: &usize| Side::BOTH.iter().any(|&side| factor(side, *number).abs() == 1.0);
            let sum = |numbers: Range<usize>| numbers.map(product).sum::<f64>();
            let doubt = |numbers: Range<usize>| {
                numbers.filter(is_of_one_side).map(|number| f64::EPSILON * product(number).abs()).sum::<f64>()
            };
            let (outer, inner) = (0..terms.outer, terms.factors() - terms.inner..terms.factors());
            let scale = if terms.scaled { product(terms.outer) } else { 1.0 };
            let (radicand, shift) = (sum(inner.clone()), doubt(inner));
            // A root changes by no more than either of these.
            let of_root = shift.sqrt().min(shift / radicand.sqrt());
            Approximate {
                value: (sum(outer.clone()) + scale * radicand.sqrt()).into(),
                doubt: doubt(outer) + scale.abs() * of_root,
            }
        };
        Some((0..pairs.len()).map(phase).collect())
    }
}

impl Derivative {
    /// [`Kernel::audit`].
    pub(crate) fn audit_slopes(&self, pairs: Pairs<'_>) -> Result<(), Error> {
        let Self { of, by, .. } = self;
        of.audit_values(pairs)?;
        let phases = of.plain(&of.phase, pairs, Some(*by));
        let amplitudes = of.amplitude.as_ref().map(|amplitude| of.plain(amplitude, pairs, Some(*by)));
        let plain = |pair: usize| {
            let turning = phases[pair]?.slope?.times(Approximate::exact(c64::new(0.0, TAU)));
            let Some(amplitudes) = &amplitudes else { return Some(turning) };
            Some(amplitudes[pair]?.slope?.plus(amplitudes[pair]?.own.times(turning)))
        };
        let text = format!("{}`, `{}", of.phase_text(), of.amplitude_text().unwrap_or("1"));
        for fastest in Side::BOTH {
            let relative =
                pairs.amplitudes(&self.relative, fastest).into_iter().zip(pairs.amplitudes(of, fastest));
            let from_relative = relative.map(|(relative, amplitude)| relative * amplitude).collect();
            for compiled in [pairs.amplitudes(&self.kernel, fastest), from_relative] {
                // A rule can be singular where the slope is not. The build refuses that, and names the pair.
                let plain = (0..pairs.len()).map(|pair| plain(pair).filter(|_| compiled[pair].is_finite()));
                pairs.compare("derivative of", &text, &compiled, &plain.collect::<Vec<_>>())?;
            }
        }
        Ok(())
    }
}

impl Pairs<'_> {
    fn len(self) -> usize {
        self.x.len() * self.xi.len()
    }

    fn points(self, pair: usize) -> PerSide<Vec<f64>> {
        PerSide {
            targets: self.x.point(pair / self.xi.len())[..self.x.dim()].to_vec(),
            sources: self.xi.point(pair % self.xi.len())[..self.xi.dim()].to_vec(),
        }
    }

    /// The real and the imaginary parts that `fill` writes with the side `fastest` running fastest.
    fn ordered(self, fastest: Side, fill: impl FnOnce(&mut [f64], &mut [f64])) -> Vec<c64> {
        let (mut re, mut im) = (vec![0.0; self.len()], vec![0.0; self.len()]);
        fill(&mut re, &mut im);
        let place = |pair: usize| match fastest {
            Side::Sources => pair,
            Side::Targets => pair % self.xi.len() * self.x.len() + pair / self.xi.len(),
        };
        (0..self.len()).map(|pair| c64::new(re[place(pair)], im[place(pair)])).collect()
    }

    fn amplitudes(self, formula: &Formula, fastest: Side) -> Vec<c64> {
        self.ordered(fastest, |re, im| formula.amplitudes(self.x, self.xi, fastest, re, im))
    }

    fn compare(
        self,
        what: &str,
        text: &str,
        compiled: &[c64],
        plain: &[Option<Approximate>],
    ) -> Result<(), Error> {
        for (pair, (compiled, plain)) in compiled.iter().zip(plain).enumerate() {
            let Some(Approximate { value, doubt }) = *plain else { continue };
            if !compiled.is_finite() || (compiled - value).norm() > ROOM * doubt + f64::MIN_POSITIVE {
                let PerSide { targets: x, sources: xi } = self.points(pair);
                let written = |z: c64| if z.im == 0.0 { format!("{:e}", z.re) } else { format!("{z:e}") };
                return Err(Error::Internal(format!(
                    "the compiled {what} `{text}` gives {} at x = {x:?}, xi = {xi:?}, but a plain evaluation gives {}",
                    written(*compiled),
                    written(value)
                )));
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use ibf_kernel::{Points, Problem};

    use super::*;

    fn verdict(kernel: impl Kernel) -> Result<f64, Error> {
        let line = Points::line((0..50).map(|k| 0.1 * f64::from(k))).unwrap();
        Problem::new(kernel, line.clone(), line).unwrap().check_tolerance(1e-6)
    }

    /// Each path in turn is compiled from a formula that is off in its ninth digit, or for a slope in its second.
    #[test]
    fn a_fault_on_any_path_is_an_internal_error() {
        let formula =
            |c: f64| Formula::new("x*xi + c*sin(x)*xi", Some("exp(i*c*x)/(1 + xi)"), &[("c", c)]).unwrap();
        let (right, wrong) = (formula(2.0), formula(2.0 + 2e-9));
        let (mut phase, mut terms, mut amplitude) = (right.clone(), right.clone(), right.clone());
        phase.phase.program = wrong.phase.program;
        terms.phase.expanded = wrong.phase.expanded;
        amplitude.amplitude.as_mut().unwrap().program = wrong.amplitude.unwrap().program;
        let (slope, wrong) = (right.derivative("x").unwrap(), formula(2.02).derivative("x").unwrap());
        assert!(verdict(right).is_ok() && verdict(slope.clone()).is_ok());
        for (verdict, words) in [
            (verdict(phase), "compiled phase"),
            (verdict(terms), "compiled terms"),
            (verdict(amplitude), "compiled amplitude"),
            (verdict(Derivative { kernel: wrong.kernel, ..slope.clone() }), "compiled derivative"),
            (verdict(Derivative { relative: wrong.relative, ..slope }), "compiled derivative"),
        ] {
            let Err(error @ Error::Internal(_)) = verdict else { panic!("{words}: {verdict:?}") };
            assert!(error.to_string().contains(words) && error.to_string().contains("report it"), "{error}");
        }
    }

    #[test]
    fn terms_that_cancel_exactly_raise_no_alarm() {
        for text in [
            "0.002 + (x - xi)",
            "1e-5 + ((x < 9) - (xi < 9))",
            "sqrt(1e-5 + (floor(x/9 + 7) - floor(xi/9 + 7)))",
        ] {
            verdict(Formula::new(text, None, &[]).unwrap()).unwrap();
        }
    }

    #[test]
    fn what_rounding_decides_raises_no_alarm() {
        for text in [
            "(x^3 == x*x*x) + (x/0.1 - xi*10)*1e15 + floor(sin(pi*x*10)*3)",
            "1/(sin(x)^2 + cos(x)^2 - 1 + 1e-17) + (x + 1e9 - xi)/49 - 1e9/49",
            "sqrt(-x - 1 + 0i*xi) + log(-1 - xi - 0i) + arg(-1 + 0i*x)",
            "where(x > xi, sqrt(x - xi), log(xi - x + 1)) + mod(x, 0.1) + tan(pi*x*5)",
        ] {
            let formula = Formula::by_values(text, &[], &[]).unwrap();
            let derivative = formula.derivative("x").unwrap();
            assert!(
                verdict(formula).is_ok() && !matches!(verdict(derivative), Err(Error::Internal(_))),
                "{text}"
            );
        }
    }
}
