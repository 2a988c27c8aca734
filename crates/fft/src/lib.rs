//! The FFTs that the crates of ibf share, and their fast lengths.
//!
//! Every crate that calls rustfft's planner compiles all of its algorithms again, which takes half a minute. So only this
//! crate does. Its interface may change.

use std::any::Any;
use std::mem::{Discriminant, discriminant};
use std::sync::Arc;

use ibf_cpu::Memo;
use ibf_cpu::precision::Real;
use ibf_cpu::simd::Arch;
pub use rustfft::{Fft, FftDirection};
use rustfft::{FftPlanner, FftPlannerScalar};

/// Planning an FFT takes as long as ten of them, so a process keeps this many bytes of plans.
const KEPT_BYTES: usize = 8 << 20;

/// The FFT of this length, for the instruction set `arch`.
pub fn plan<T: Real>(len: usize, direction: FftDirection, arch: Arch) -> Arc<dyn Fft<T>> {
    static KEPT: Memo<(usize, FftDirection, Discriminant<Arch>)> = Memo::new(KEPT_BYTES);
    // A generic call of the planner would be compiled in the caller's crate.
    let plan = if size_of::<T>() == size_of::<f32>() { in_single } else { in_double };
    let make = || -> Arc<dyn Fft<T>> {
        *plan(len, direction, arch).downcast().expect("a real number is an f32 or an f64")
    };
    Arc::clone(&KEPT.get((len, direction, discriminant(&arch)), 2 * size_of::<T>() * len, make))
}

#[inline(never)]
fn in_single(len: usize, direction: FftDirection, arch: Arch) -> Box<dyn Any> {
    Box::new(planned::<f32>(len, direction, arch))
}

#[inline(never)]
fn in_double(len: usize, direction: FftDirection, arch: Arch) -> Box<dyn Any> {
    Box::new(planned::<f64>(len, direction, arch))
}

fn planned<T: Real>(len: usize, direction: FftDirection, arch: Arch) -> Arc<dyn Fft<T>> {
    match arch {
        Arch::Scalar => FftPlannerScalar::new().plan_fft(len, direction),
        _ => FftPlanner::new().plan_fft(len, direction),
    }
}

/// A family of lengths for which an FFT is fast.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Lengths {
    /// A power of two, times 1, 3, 5 or 9. These take the least time for each value.
    Fastest,
    /// Multiples of 8, which rustfft's vector code needs, with any threes and at most one five or seven. With more of
    /// those it takes up to twice as long. They lie closer together, which counts in several dimensions.
    Fast,
    /// Products of threes, fives and sevens. An odd length has no frequency at just half the rate.
    Odd,
}

impl Lengths {
    /// The shortest of them from `least` on.
    pub fn at_least(self, least: usize) -> usize {
        let powers = |prime: usize| {
            std::iter::successors(Some(1), move |&power: &usize| (power < least).then(|| power * prime))
        };
        let doubled = |factor: usize| factor * least.div_ceil(factor).next_power_of_two();
        let shortest = match self {
            Self::Fastest => [1, 3, 5, 9].map(doubled).into_iter().min(),
            Self::Fast => {
                powers(3).flat_map(|threes| [1, 5, 7].map(|prime| doubled(8 * threes * prime))).min()
            }
            Self::Odd => powers(3)
                .flat_map(|threes| powers(5).filter_map(move |fives| threes.checked_mul(fives)))
                .flat_map(|part| powers(7).filter_map(move |sevens| part.checked_mul(sevens)))
                .filter(|&len| len >= least)
                .min(),
        };
        shortest.unwrap_or(least)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_length_is_the_least_of_its_family() {
        let divides = |len: usize, numbers: &[usize]| numbers.iter().any(|number| number.is_multiple_of(len));
        for least in 1..3000 {
            let first = |is_member: &dyn Fn(usize) -> bool| (least..).find(|&len| is_member(len)).unwrap();
            let smooth = [5, 7].map(|prime| prime * 6usize.pow(12));
            assert_eq!(Lengths::Fast.at_least(least), first(&|len| len % 8 == 0 && divides(len, &smooth)));
            assert_eq!(Lengths::Fastest.at_least(least), first(&|len| divides(len, &[5 << 12, 9 << 12])));
            assert_eq!(Lengths::Odd.at_least(least), first(&|len| divides(len, &[105usize.pow(8)])));
        }
    }
}
