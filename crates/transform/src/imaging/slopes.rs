//! The derivatives of an image: by a coordinate or a constant, and in the values of a table.

use ibf_delay::sampled::{Slopes, add_seeds};
use ibf_kernel::{Array, Error, Kernel, PerSide, Problem, Side, Value};

use super::Imaging;
use crate::settings::Settings;
use crate::{Builder, Formula, Method, Transform};

/// The slopes of the delay and the weight of `problem`, whose kernel is a formula, in one `variable`.
pub(super) fn of(problem: &Problem, variable: &str) -> Result<Slopes, Error> {
    let formula = problem.kernel_as::<Formula>().expect("only a formula is differentiated");
    let by_variable =
        |delay: &str, weight: Option<&str>| formula.with_parts(delay, weight)?.derivative(variable);
    let of_weight = formula.amplitude_text().map(|weight| by_variable("0", Some(weight))).transpose()?;
    // Where the weight stays as it is, pairs that have none can still be skipped.
    let region = PerSide::from_fn(|side| problem.points(side).bounds());
    let moves =
        |slope: &_| Kernel::amplitude_bound(slope, PerSide::from_fn(|side| &region[side])) != Some(0.0);
    Ok(Slopes {
        delay: problem.with_other_kernel(by_variable(formula.phase_text(), None)?)?,
        weight: of_weight.filter(moves).map(|slope| problem.with_other_kernel(slope)).transpose()?,
    })
}

impl Transform {
    /// The formula and the settings of an image that can be differentiated.
    fn differentiable_image(&self) -> Result<(&Formula, &Settings, &Imaging), Error> {
        let refuse = |cause: &str| Error::Unsupported(cause.into());
        let origin = self.origin("be differentiated")?;
        let imaging = origin
            .settings
            .imaging
            .as_ref()
            .ok_or_else(|| refuse("only an image from traces has a gradient in a table"))?;
        if imaging.by.is_some() {
            return Err(refuse("this operator is a derivative, and second derivatives are not offered"));
        } else if imaging.traces.highest_frequency.is_some() {
            return Err(refuse(
                "an image with a highest frequency has no derivatives; leave that out, and give a band",
            ));
        } else if let Some(order) = origin.settings.order {
            return Err(Error::option("order", order, "for derivatives, give a tolerance instead"));
        }
        let formula = self
            .formula()
            .ok_or_else(|| refuse("only an operator that was built from a formula has derivatives"))?;
        Ok((formula, &origin.settings, imaging))
    }

    /// [`Transform::derivative`] of an image, to this `tolerance`.
    pub(crate) fn derivative_of_image(&self, variable: &str, tolerance: f64) -> Result<Self, Error> {
        let (_, settings, imaging) = self.differentiable_image()?;
        let imaging = Some(Imaging { by: Some(variable.into()), ..imaging.clone() });
        let mut settings = Settings {
            method: Method::Auto,
            routes: Vec::new(),
            coronas: Default::default(),
            imaging,
            ..settings.clone()
        };
        settings.options.tolerance = tolerance;
        Builder { problem: Ok(self.origin("be differentiated")?.problem.clone()), settings }.build()
    }

    /// For an [image from traces](crate::DelayAndSum::transform), the gradient of `Re ⟨v, K g⟩` in the values of the table with this
    /// `name`, in their order. `g` holds the traces. With the residual `K g − wanted` as `v`, that is the gradient of half
    /// its squared norm. For several vectors, one after another, it is the sum.
    ///
    /// The table must be real, and linear if it has holes.
    pub fn table_gradient<G: Value, V: Value>(
        &self,
        name: &str,
        g: &[G],
        v: &[V],
    ) -> Result<Vec<f64>, Error> {
        self.table_gradient_of_arrays(name, PerSide { targets: V::array(v), sources: G::array(g) })
    }

    /// The same for arrays of any type.
    #[doc(hidden)]
    pub fn table_gradient_of_arrays(
        &self,
        name: &str,
        arrays: PerSide<Array<'_>>,
    ) -> Result<Vec<f64>, Error> {
        let (formula, settings, _) = self.differentiable_image()?;
        let (slopes, shape) =
            (formula.table_slopes(name)?, PerSide { targets: self.nrows(), sources: self.ncols() });
        let vectors = arrays.sources.len().checked_div(shape.sources).unwrap_or(0).max(1);
        for (side, what) in Side::BOTH.into_iter().zip(["the length of v", "the length of the traces"]) {
            Error::unless_equal(what, arrays[side].len(), vectors * shape[side])?;
            if let Some(place) = arrays[side].first_not_finite() {
                return Err(Error::InputNotFinite {
                    index: place % shape[side],
                    vector: place / shape[side],
                });
            }
        }
        let (mut sums, request) =
            (slopes.zeros(), &self.findings.as_ref().expect("an image has them").request);
        for vector in (0..vectors).filter(|_| shape.pairs() > 0.0) {
            let own =
                PerSide::from_fn(|side| arrays[side].slice(vector * shape[side]..(vector + 1) * shape[side]));
            let add = &|points: PerSide<ibf_kernel::Coords<'_>>, seeds: [&[f64]; 3], sums: &mut [f64]| {
                slopes.add(points, seeds, sums)
            };
            add_seeds(request, settings.options.tolerance, slopes.is_in_amplitude(), own, &mut sums, add)?;
        }
        let gradient = slopes.in_values(sums);
        if gradient.iter().all(|slope| slope.is_finite()) { Ok(gradient) } else { Err(Error::Overflow) }
    }
}
