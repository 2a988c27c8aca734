//! Seeded random choices.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

pub(super) struct Dice(Xoshiro256PlusPlus);

impl Dice {
    pub(super) fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    pub(super) fn chance(&mut self, probability: f64) -> bool {
        self.0.random_bool(probability)
    }

    /// From `least` to `most`, both included.
    pub(super) fn count(&mut self, least: usize, most: usize) -> usize {
        self.0.random_range(least..=most)
    }

    pub(super) fn one_of<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.count(0, choices.len() - 1)].clone()
    }

    pub(super) fn uniform(&mut self, low: f64, high: f64) -> f64 {
        low + (high - low) * self.0.random::<f64>()
    }

    /// Uniform, with the four digits that a person would type.
    pub(super) fn number(&mut self, low: f64, high: f64) -> f64 {
        typed(self.uniform(low, high))
    }

    /// The same with every order of magnitude equally likely.
    pub(super) fn scale(&mut self, low: f64, high: f64) -> f64 {
        typed(self.uniform(low.ln(), high.ln()).exp())
    }
}

fn typed(value: f64) -> f64 {
    format!("{value:.3e}").parse().expect("a printed number")
}
