//! Every loop for a number of terms, against scalar arithmetic.

use std::f64::consts::TAU;

use ibf_kernel::simd::{available, has_512_bits};
use ibf_kernel::{Kernel, Points, c64};
use ibf_workloads::scattered;

use super::*;
use crate::engine::octet::{Interleaved, Octet, Single};

/// A phase with any terms. Its factors are waves over the one coordinate of each side.
#[derive(Clone, Copy)]
struct Waves {
    terms: Expansion,
    /// The middle of the waves that multiply the root, and of those under it. All reach 1 from there.
    scale: f64,
    inner: f64,
}

impl Waves {
    /// About the turns of each term.
    const TURNS: f64 = 1000.0;

    fn factor(&self, side: Side, number: usize, place: f64) -> f64 {
        let wave = (place * (1.0 + number as f64 / 3.0)).sin();
        let is_scale = self.terms.scaled && number == self.terms.outer;
        match side {
            Side::Targets => wave + 1.5,
            Side::Sources if number < self.terms.outer => Self::TURNS * wave,
            Side::Sources if is_scale => self.scale + wave,
            Side::Sources => Self::TURNS.powi(2) * (self.inner + wave),
        }
    }
}

impl Kernel for Waves {
    fn phase(&self, x: &[f64], xi: &[f64]) -> f64 {
        let product = |k| self.factor(Side::Targets, k, x[0]) * self.factor(Side::Sources, k, xi[0]);
        let (Expansion { outer, scaled, inner }, count) = (self.terms, self.terms.factors());
        let root = (count - inner..count).map(product).sum::<f64>().sqrt();
        (0..outer).map(product).sum::<f64>() + if scaled { product(outer) * root } else { root }
    }

    fn phase_expansion(&self, _: usize) -> Option<Expansion> {
        Some(self.terms)
    }

    fn phase_factors(&self, side: Side, points: Coords<'_>, out: &mut [Reals]) {
        let (places, count) = (points.axis(0), self.terms.factors());
        for (index, out) in out.iter_mut().enumerate() {
            let place = |lane: usize| places[(index / count * LANES + lane).min(places.len() - 1)];
            *out = lanes(|lane| self.factor(side, index % count, place(lane)));
        }
    }
}

/// Each kernel that has loops, with its adjoint.
fn problems() -> impl Iterator<Item = Problem> {
    let counts = (0..=MOST_OUTER).flat_map(|outer| (0..=MOST_INNER).map(move |inner| (outer, inner)));
    let kernels = counts.filter(|&counts| counts != (0, 0)).flat_map(|(outer, inner)| {
        [(false, 0.0), (inner > 0, 2.0), (inner > 0, -2.0)].map(|(scaled, scale)| Waves {
            terms: Expansion { outer, scaled, inner },
            scale,
            inner: 1.1,
        })
    });
    kernels.map(problem).flat_map(|problem| [problem.adjoint(), problem])
}

fn problem(kernel: Waves) -> Problem {
    Problem::new(kernel, spread(3, 1.0), spread(3, 1.0)).unwrap()
}

fn spread(count: usize, width: f64) -> Points {
    scattered(count, &[(2.0, 2.0 + width)], count as u64)
}

fn scalar_phase(problem: &Problem, x: f64, xi: f64) -> f64 {
    let (x, xi, mut out) = (Points::line([x]).unwrap(), Points::line([xi]).unwrap(), [0.0]);
    problem.phases(x.coords(), xi.coords(), Side::Sources, &mut out);
    out[0]
}

#[test]
fn phases_in_double_precision() {
    let (x, xi, mut scratch) = (spread(11, 6.0), spread(24, 6.0), Aligned::default());
    for problem in problems().filter(|_| has_vectors()) {
        let mut phases = [[f64::NAN; LANES]; 33];
        Factors::new(&problem, x.coords(), &[xi.coords()], &mut scratch).unwrap().phases(&mut phases);
        for (index, phase) in phases.as_flattened().iter().enumerate() {
            let exact = scalar_phase(&problem, x.point(index / 24)[0], xi.point(index % 24)[0]);
            assert!((phase - exact).abs() < 3e-14 * Waves::TURNS, "{:?}", problem.expansion());
        }
    }
}

#[test]
fn differences_in_single_precision_are_as_accurate_as_promised_or_refused() {
    match (has_vectors(), has_512_bits()) {
        (true, true) => differences::<Interleaved>(),
        (true, false) => differences::<Single>(),
        (false, _) => {}
    }
}

fn differences<O: Octet>() {
    let (centres, accuracy) = (spread(16, 6.0), 5e-6);
    let (mut exact, mut rounded) = (Aligned::default(), Aligned::default());
    for problem in problems() {
        let mut taken = Vec::new();
        for width in [2e-4, 1e-3, 4e-3, 0.016, 0.064, 0.25, 1.0] {
            let (x, centre) = (spread(11, width), |child: usize| centres.point(child % 16)[0]);
            let children = Points::line((0..48).map(|k| centre(k) + width * (k as f64).sin())).unwrap();
            let sources = [children.coords(), centres.coords()];
            let factors = Factors::new(&problem, x.coords(), &sources, &mut exact).unwrap();
            let Some(rounded) = Rounded::new(&factors, 2, accuracy, &mut rounded) else { continue };
            // Nine rows, with the last two of the three siblings.
            let mut out = [O::default(); 9 * 4];
            rounded.exponentials((2..11, 1..3), &mut out);
            let squared_error = |index: usize| {
                let (x, child) = (x.point(2 + index / 32)[0], 16 + index % 32);
                let turns = scalar_phase(&problem, x, children.point(child)[0])
                    - scalar_phase(&problem, x, centre(child));
                (out[index / LANES].lane(index % LANES) - c64::cis(TAU * turns)).norm_sqr()
            };
            let error = ((0..9 * 32).map(squared_error).sum::<f64>() / (9.0 * 32.0)).sqrt();
            assert!(error < 0.6 * accuracy, "{error} at {width}: {:?}", problem.expansion());
            taken.push(width);
        }
        assert!(taken.contains(&2e-4) && !taken.contains(&1.0), "{taken:?}: {:?}", problem.expansion());
    }
}

#[test]
fn a_root_that_cannot_be_rearranged_is_left_to_the_kernel() {
    let (points, mut scratch) = (spread(24, 6.0), Aligned::default());
    let mut has_loops = |outer, scale, inner| {
        let problem = problem(Waves { terms: Expansion { outer, scaled: true, inner: 2 }, scale, inner });
        Factors::new(&problem, points.coords(), &[points.coords()], &mut scratch).is_some()
    };
    assert_eq!(has_loops(1, 2.0, 2.0), has_vectors());
    assert!(!has_loops(1, 0.0, 2.0), "the factor of the root changes its sign");
    assert!(!has_loops(1, 2.0, 0.5), "a factor under the root is negative");
    assert!(!has_loops(1, f64::NAN, 2.0) && !has_loops(MOST_OUTER + 1, 2.0, 2.0));
}

/// Runs the two tests of the loops again in a process that is held to each set of vector instructions.
#[test]
fn every_instruction_set() {
    for (name, _) in available().into_iter().skip(1) {
        let run = std::process::Command::new(std::env::current_exe().unwrap())
            .args(["expanded::tests::phases", "expanded::tests::differences"])
            .env("IBF_SIMD", name)
            .output()
            .unwrap();
        assert!(run.status.success() && String::from_utf8_lossy(&run.stdout).contains("2 passed"), "{name}");
    }
}
