//! A kernel that is the caller's functions.

use std::ffi::{c_int, c_void};
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicI32, Ordering};

use ibf_transform::{Coords, Kernel, Progress, Side, c64};

use crate::status::{Failure, Status};

/// A scalar loop with a root or a sine, and the copies around it, in the unit of [`Kernel::cost`].
const COST: f64 = 100.0;

/// Writes the phase, in turns, of target i and source j to `out[i * sources + j]`. The points, of `x_dim` and
/// `xi_dim` coordinates, are listed one after another, and may lie between the given ones. It must be pure, must not
/// throw, and cannot use an operator. It returns 0; any other value ends the work with IBF_CALLBACK.
pub type PhaseFunction = Option<
    unsafe extern "C" fn(
        data: *mut c_void,
        targets: usize,
        x_dim: usize,
        x: *const f64,
        sources: usize,
        xi_dim: usize,
        xi: *const f64,
        out: *mut f64,
    ) -> c_int,
>;

/// The same for the amplitude.
pub type AmplitudeFunction = Option<
    unsafe extern "C" fn(
        data: *mut c_void,
        targets: usize,
        x_dim: usize,
        x: *const f64,
        sources: usize,
        xi_dim: usize,
        xi: *const f64,
        out: *mut c64,
    ) -> c_int,
>;

type Function<T> =
    unsafe extern "C" fn(*mut c_void, usize, usize, *const f64, usize, usize, *const f64, *mut T) -> c_int;

#[derive(Clone)]
pub(crate) struct Callback {
    pub(crate) phase: PhaseFunction,
    pub(crate) amplitude: AmplitudeFunction,
    /// The address of the caller's data.
    pub(crate) data: usize,
    pub(crate) failure: Raised,
}

/// What a function has returned, if that was not 0.
#[derive(Clone, Default)]
pub(crate) struct Raised(Arc<AtomicI32>);

impl Raised {
    pub(crate) fn is_set(&self) -> bool {
        self.0.load(Ordering::Relaxed) != 0
    }

    /// A progress callback that cancels a build once this is set.
    pub(crate) fn watcher(&self) -> impl Fn(Progress) -> ControlFlow<()> + use<> {
        let this = self.clone();
        move |_| if this.is_set() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    /// The failure since the last call of this, if there was one.
    pub(crate) fn take(&self) -> Result<(), Failure> {
        match self.0.swap(0, Ordering::Relaxed) {
            0 => Ok(()),
            code => Err(Failure(Status::IbfCallback, format!("the callback returned {code}"))),
        }
    }
}

impl Callback {
    /// Hands `store` each value with its place. After a failure all are `nan`, which ends the work soon.
    fn call<T: Copy>(
        &self,
        function: Function<T>,
        (x, xi): (Coords<'_>, Coords<'_>),
        fastest: Side,
        nan: T,
        mut store: impl FnMut(usize, T),
    ) {
        let mut values = vec![nan; x.len() * xi.len()];
        if !values.is_empty() && !self.failure.is_set() {
            let rows = |points: Coords<'_>| -> Vec<f64> {
                (0..points.len())
                    .flat_map(|index| (0..points.dim()).map(move |axis| points.axis(axis)[index]))
                    .collect()
            };
            let (targets, sources, data) =
                (rows(x), rows(xi), std::ptr::with_exposed_provenance_mut(self.data));
            // SAFETY: the arrays have the sizes that the header promises. The caller vouches for the function and its
            // data, on as many threads as it has asked for.
            let code = unsafe {
                function(
                    data,
                    x.len(),
                    x.dim(),
                    targets.as_ptr(),
                    xi.len(),
                    xi.dim(),
                    sources.as_ptr(),
                    values.as_mut_ptr(),
                )
            };
            if code != 0 {
                self.failure.0.store(code, Ordering::Relaxed);
                values.fill(nan);
            }
        }
        for (target, row) in values.chunks(xi.len().max(1)).enumerate() {
            for (source, &value) in row.iter().enumerate() {
                store(
                    if fastest == Side::Sources {
                        target * xi.len() + source
                    } else {
                        source * x.len() + target
                    },
                    value,
                );
            }
        }
    }
}

impl Kernel for Callback {
    fn phase(&self, x: &[f64], xi: &[f64]) -> f64 {
        let mut phase = [0.0];
        self.phases(Coords::single(x), Coords::single(xi), Side::Sources, &mut phase);
        phase[0]
    }

    fn phases(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, out: &mut [f64]) {
        let Some(function) = self.phase else { return out.fill(0.0) };
        self.call(function, (x, xi), fastest, f64::NAN, |place, value| out[place] = value);
    }

    fn has_phase(&self) -> bool {
        self.phase.is_some()
    }

    fn has_amplitude(&self) -> bool {
        self.amplitude.is_some()
    }

    fn amplitude(&self, x: &[f64], xi: &[f64]) -> c64 {
        let (mut re, mut im) = ([0.0], [0.0]);
        self.amplitudes(Coords::single(x), Coords::single(xi), Side::Sources, &mut re, &mut im);
        c64::new(re[0], im[0])
    }

    fn amplitudes(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, re: &mut [f64], im: &mut [f64]) {
        let Some(function) = self.amplitude else {
            re.fill(1.0);
            return im.fill(0.0);
        };
        self.call(function, (x, xi), fastest, f64::NAN.into(), |place, value| {
            (re[place], im[place]) = (value.re, value.im)
        });
    }

    fn cost(&self) -> f64 {
        COST
    }
}
