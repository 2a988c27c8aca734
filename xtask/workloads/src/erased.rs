//! Kernels that call a closure through a pointer. The library's loops over pairs are then compiled here, once, and not for
//! each closure of each test.

use std::sync::Arc;

use ibf_kernel::{ByValues, Kernel, c64};

use crate::Pointer;

/// The kernel of a `phase`.
pub fn phase(phase: impl Fn(&[f64], &[f64]) -> f64 + Send + Sync + 'static) -> Arc<dyn Kernel> {
    of_phase(Arc::new(phase), None)
}

/// The kernel of a `phase` and an `amplitude`.
pub fn with_amplitude<T: Into<c64>>(
    phase: impl Fn(&[f64], &[f64]) -> f64 + Send + Sync + 'static,
    amplitude: impl Fn(&[f64], &[f64]) -> T + Send + Sync + 'static,
) -> Arc<dyn Kernel> {
    of_phase(Arc::new(phase), Some(Arc::new(move |x, xi| amplitude(x, xi).into())))
}

/// The kernel that has these `values`.
pub fn by_values<T: Into<c64>>(
    values: impl Fn(&[f64], &[f64]) -> T + Send + Sync + 'static,
) -> Arc<dyn Kernel> {
    of_values(Arc::new(move |x, xi| values(x, xi).into()))
}

#[inline(never)]
fn of_phase(phase: Pointer<f64>, amplitude: Option<Pointer<c64>>) -> Arc<dyn Kernel> {
    match amplitude {
        None => Arc::new(closure(phase)),
        Some(amplitude) => Arc::new(closure(phase).with_amplitude(closure(amplitude))),
    }
}

#[inline(never)]
fn of_values(values: Pointer<c64>) -> Arc<dyn Kernel> {
    Arc::new(ByValues::new(closure(values)))
}

fn closure<T: 'static>(function: Pointer<T>) -> impl Fn(&[f64], &[f64]) -> T + Send + Sync + 'static {
    move |x, xi| function(x, xi)
}
