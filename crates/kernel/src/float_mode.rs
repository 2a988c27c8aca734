//! The floating-point mode of a thread. Not part of the stable interface.
//!
//! A new thread inherits the mode of the one that starts it. A Fortran program may have asked for a signal on
//! overflow, and JAX flushes tiny numbers to zero. This library counts on neither happening.

#![allow(unsafe_code)]

/// While it lives, this thread rounds to nearest, keeps tiny numbers, and raises no signal.
#[derive(Debug)]
#[must_use]
pub struct Standard {
    before: Mode,
    /// It must end on the thread where it began.
    _here: std::marker::PhantomData<*const ()>,
}

impl Standard {
    /// Sets the mode until the result is dropped, which brings back the caller's mode and its flags.
    pub fn enter() -> Self {
        let before = Mode::current();
        Mode::STANDARD.set();
        Self { before, _here: std::marker::PhantomData }
    }

    /// Sets the mode for good, on a thread of our own.
    pub fn adopt() {
        Mode::STANDARD.set();
    }
}

impl Drop for Standard {
    fn drop(&mut self) {
        self.before.set();
    }
}

/// The control registers of the vector unit, and of the x87 unit, which some of C's functions still use.
#[cfg(target_arch = "x86_64")]
#[derive(Clone, Copy, Debug)]
struct Mode {
    mxcsr: u32,
    x87: u16,
}

#[cfg(target_arch = "x86_64")]
impl Mode {
    /// As the System V ABI sets them when a process starts.
    const STANDARD: Self = Self { mxcsr: 0x1f80, x87: 0x037f };

    fn current() -> Self {
        let Self { mut mxcsr, mut x87 } = Self::STANDARD;
        // SAFETY: every x86-64 processor has both instructions, which write four and two bytes to these variables.
        unsafe {
            std::arch::asm!("stmxcsr [{}]", "fnstcw [{}]", in(reg) &raw mut mxcsr, in(reg) &raw mut x87)
        };
        Self { mxcsr, x87 }
    }

    fn set(self) {
        // SAFETY: they read these two variables, whose values are the standard ones or came from the registers.
        // Rust assumes the standard mode; any other is only given back to the foreign caller that had it. The x87
        // flags are cleared first, since one that is set raises its signal as soon as it is unmasked.
        unsafe {
            std::arch::asm!("ldmxcsr [{}]", "fnclex", "fldcw [{}]", in(reg) &self.mxcsr, in(reg) &self.x87);
        }
    }
}

/// The control register.
#[cfg(target_arch = "aarch64")]
#[derive(Clone, Copy, Debug)]
struct Mode(u64);

#[cfg(target_arch = "aarch64")]
impl Mode {
    const STANDARD: Self = Self(0);

    fn current() -> Self {
        let fpcr;
        // SAFETY: any program may read this register.
        unsafe { std::arch::asm!("mrs {}, fpcr", out(reg) fpcr) };
        Self(fpcr)
    }

    fn set(self) {
        // SAFETY: any program may write this register. Rust assumes the standard mode; any other is only given back
        // to the foreign caller that had it.
        unsafe { std::arch::asm!("msr fpcr, {}", in(reg) self.0) };
    }
}

/// On other processors the mode is left as it is.
#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
#[derive(Clone, Copy, Debug)]
struct Mode;

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
impl Mode {
    const STANDARD: Self = Self;

    fn current() -> Self {
        Self
    }

    fn set(self) {}
}

#[cfg(all(test, target_arch = "x86_64"))]
mod tests {
    use std::hint::black_box;

    use super::*;

    #[test]
    fn tiny_numbers_are_kept_inside_and_the_mode_comes_back() {
        const FLUSH_TO_ZERO: u32 = 1 << 15;
        let tiny_is_kept = || black_box(black_box(f64::MIN_POSITIVE) / 4.0).to_bits() != 0;
        let _outer = Standard::enter();
        Mode { mxcsr: Mode::STANDARD.mxcsr | FLUSH_TO_ZERO, ..Mode::STANDARD }.set();
        let inner = Standard::enter();
        assert!(tiny_is_kept());
        drop(inner);
        assert!(!tiny_is_kept());
    }
}
