//! A kernel of which a part is a Python function.

use std::sync::Arc;

use ibf_transform::kernel::{AmplitudeForm, Bounds, PerSide};
use ibf_transform::{Coords, Error, Formula, Kernel, Side, c64};
use numpy::{Element, PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::threads::Interruption;

/// About what NumPy takes per pair, in the unit of [`Kernel::cost`].
const COST: f64 = 600.0;

/// `formula` has the parts that no function stands for.
pub(crate) struct Callback {
    pub(crate) formula: Formula,
    pub(crate) phase: Option<Py<PyAny>>,
    pub(crate) amplitude: Option<Py<PyAny>>,
    pub(crate) interruption: Arc<Interruption>,
}

impl Callback {
    pub(crate) fn calls_back(&self) -> bool {
        self.phase.is_some() || self.amplitude.is_some()
    }

    /// Calls `function` with the coordinates of all pairs, as two arrays of one row per axis, and hands
    /// the values to `store`. Tells whether that went well.
    fn call<T: Element>(
        &self,
        function: &Py<PyAny>,
        sides: [(Coords<'_>, Side); 2],
        fastest: Side,
        store: impl FnOnce(&[T]),
    ) -> bool {
        let pairs = sides[0].0.len() * sides[1].0.len();
        if pairs == 0 || self.interruption.is_raised() {
            return false;
        }
        let columns = sides.map(|(points, side)| {
            let partners = pairs / points.len();
            let mut values = Vec::with_capacity(points.dim() * pairs);
            for axis in 0..points.dim() {
                if side == fastest {
                    (0..partners).for_each(|_| values.extend_from_slice(points.axis(axis)));
                } else {
                    points.axis(axis).iter().for_each(|&value| values.resize(values.len() + partners, value));
                }
            }
            (values, points.dim())
        });
        Python::attach(|py| {
            let [x, xi] = columns.map(|(values, dim)| PyArray1::from_vec(py, values).reshape([dim, pairs]));
            let values = || {
                let values: PyReadonlyArray1<'_, T> = function.bind(py).call1((x?, xi?))?.extract()?;
                store(values.as_slice()?);
                PyResult::Ok(())
            };
            values().map_err(|exception| self.interruption.raise(exception)).is_ok()
        })
    }
}

/// After an exception every value is NaN, which ends the work soon; the exception is what is reported.
impl Kernel for Callback {
    fn phase(&self, x: &[f64], xi: &[f64]) -> f64 {
        let mut phase = [0.0];
        self.phases(Coords::single(x), Coords::single(xi), Side::Sources, &mut phase);
        phase[0]
    }

    fn phases(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, out: &mut [f64]) {
        let Some(function) = &self.phase else { return self.formula.phases(x, xi, fastest, out) };
        if !self.call(function, [(x, Side::Targets), (xi, Side::Sources)], fastest, |values| {
            out.copy_from_slice(values)
        }) {
            out.fill(f64::NAN);
        }
    }

    fn has_phase(&self) -> bool {
        self.formula.has_phase()
    }

    fn has_amplitude(&self) -> bool {
        self.amplitude.is_some() || self.formula.has_amplitude()
    }

    fn amplitude(&self, x: &[f64], xi: &[f64]) -> c64 {
        let (mut re, mut im) = ([0.0], [0.0]);
        self.amplitudes(Coords::single(x), Coords::single(xi), Side::Sources, &mut re, &mut im);
        c64::new(re[0], im[0])
    }

    fn amplitudes(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, re: &mut [f64], im: &mut [f64]) {
        let Some(function) = &self.amplitude else { return self.formula.amplitudes(x, xi, fastest, re, im) };
        let store = |values: &[c64]| {
            values
                .iter()
                .zip(re.iter_mut().zip(im))
                .for_each(|(value, (re, im))| (*re, *im) = (value.re, value.im))
        };
        if !self.call(function, [(x, Side::Targets), (xi, Side::Sources)], fastest, store) {
            re.fill(f64::NAN);
        }
    }

    fn check_dims(&self, targets: usize, sources: usize) -> Result<(), String> {
        self.formula.check_dims(targets, sources)
    }

    fn replace_constants(&self, constants: &[(&str, f64)]) -> Result<Arc<dyn Kernel>, Error> {
        let formula = self.formula.with_constants(constants)?;
        let [phase, amplitude] = Python::attach(|py| {
            [&self.phase, &self.amplitude]
                .map(|function| function.as_ref().map(|function| function.clone_ref(py)))
        });
        Ok(Arc::new(Self { formula, phase, amplitude, interruption: self.interruption.clone() }))
    }

    fn why_not_finite(&self, x: &[f64], xi: &[f64]) -> Option<String> {
        self.formula.why_not_finite(x, xi)
    }

    fn audit(&self, x: Coords<'_>, xi: Coords<'_>) -> Result<(), Error> {
        self.formula.audit(x, xi)
    }

    fn amplitude_form(&self) -> AmplitudeForm {
        if self.amplitude.is_some() { AmplitudeForm::default() } else { self.formula.amplitude_form() }
    }

    fn amplitude_bound(&self, region: PerSide<&Bounds>) -> Option<f64> {
        self.formula.amplitude_bound(region).filter(|_| self.amplitude.is_none())
    }

    fn cost(&self) -> f64 {
        // Python evaluates at least one part, and an amplitude is needed about as often as the phase.
        COST + self.formula.cost()
    }
}
