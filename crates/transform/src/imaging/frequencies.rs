//! The kernel from the spectra of the traces to the pixels.

use std::sync::Arc;

use ibf_kernel::detail::{Detail, Details, Query};
use ibf_kernel::{AmplitudeForm, Bounds, Coords, CoordsBuf, Error, Kernel, PerSide, Side, Structure, c64};

/// The phase `f · delay(x, s)` and the amplitude `weight(x, s)`, for `ξ = (s, f)`.
pub(super) struct OverFrequencies {
    /// The delay and the weight.
    pub(super) kernel: Arc<dyn Kernel>,
    /// The number of the coordinate `f`.
    pub(super) frequency: usize,
}

impl OverFrequencies {
    /// The box of the stations in one of `sources`.
    fn stations(&self, sources: &Bounds) -> Option<Bounds> {
        Bounds::new(sources.lower()[..self.frequency].to_vec(), sources.upper()[..self.frequency].to_vec())
            .ok()
    }
}

/// The stations of some `sources`, and their frequencies.
fn split(sources: Coords<'_>) -> (CoordsBuf, &[f64]) {
    let dim = sources.dim() - 1;
    (CoordsBuf::from_axes(dim, |axis, out| out.extend(sources.axis(axis))), sources.axis(dim))
}

impl Kernel for OverFrequencies {
    fn phase(&self, x: &[f64], xi: &[f64]) -> f64 {
        xi[xi.len() - 1] * self.kernel.phase(x, &xi[..xi.len() - 1])
    }

    fn phases(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, out: &mut [f64]) {
        let (stations, frequencies) = split(xi);
        self.kernel.phases(x, stations.view(), fastest, out);
        if fastest == Side::Sources {
            for row in out.chunks_mut(xi.len().max(1)) {
                row.iter_mut().zip(frequencies).for_each(|(phase, frequency)| *phase *= frequency);
            }
        } else {
            for (column, frequency) in out.chunks_mut(x.len().max(1)).zip(frequencies) {
                column.iter_mut().for_each(|phase| *phase *= frequency);
            }
        }
    }

    fn has_amplitude(&self) -> bool {
        self.kernel.has_amplitude()
    }

    fn amplitude(&self, x: &[f64], xi: &[f64]) -> c64 {
        self.kernel.amplitude(x, &xi[..xi.len() - 1])
    }

    fn amplitudes(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, re: &mut [f64], im: &mut [f64]) {
        self.kernel.amplitudes(x, split(xi).0.view(), fastest, re, im);
    }

    fn cost(&self) -> f64 {
        // One more pass, for the product.
        self.kernel.cost() + 3.0
    }

    fn structure(&self, _: usize, _: usize) -> Structure {
        Structure::new().linear_in(Side::Sources, self.frequency)
    }

    fn why_not_finite(&self, x: &[f64], xi: &[f64]) -> Option<String> {
        let cause = self.kernel.why_not_finite(x, &xi[..xi.len() - 1]);
        cause.or(Some("the delay or the weight is not finite; define it there, or make the weight 0".into()))
    }

    fn audit(&self, x: Coords<'_>, xi: Coords<'_>) -> Result<(), Error> {
        self.kernel.audit(x, split(xi).0.view())
    }

    fn amplitude_form(&self) -> AmplitudeForm {
        let mut form = self.kernel.amplitude_form();
        form.ignores.sources[self.frequency] = true;
        form
    }

    fn amplitude_bound(&self, region: PerSide<&Bounds>) -> Option<f64> {
        self.kernel.amplitude_bound(PerSide { sources: &self.stations(region.sources)?, ..region })
    }

    fn details(&self, query: &Query) -> Details {
        let (sources, last) = (&query.region.sources, self.frequency);
        let (low, high) = (sources.lower()[last], sources.upper()[last]);
        let strongest = if high.abs() >= low.abs() { high } else { low };
        let Some(stations) = self.stations(sources) else {
            return Details::default();
        };
        let mut details = self.kernel.details(&Query {
            region: PerSide { targets: query.region.targets.clone(), sources: stations },
            negligible_phase: query.negligible_phase / strongest.abs(),
            negligible_amplitude: query.negligible_amplitude,
        });
        // A detail of a station is one at all its frequencies.
        for Detail { region, peaks } in &mut details.found {
            let (lower, upper) = (region.sources.lower(), region.sources.upper());
            let widened = Bounds::new([lower, &[low]].concat(), [upper, &[high]].concat());
            region.sources = widened.unwrap_or_else(|_| sources.clone());
            peaks.iter_mut().for_each(|peak| peak.sources.push(strongest));
        }
        details
    }
}

/// A delay that stops at the ends of a `window`, and a weight that is 0 at those ends.
pub(super) struct Windowed {
    pub(super) kernel: Arc<dyn Kernel>,
    pub(super) window: [f64; 2],
}

impl Kernel for Windowed {
    fn phase(&self, x: &[f64], xi: &[f64]) -> f64 {
        self.kernel.phase(x, xi).clamp(self.window[0], self.window[1])
    }

    fn phases(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, out: &mut [f64]) {
        self.kernel.phases(x, xi, fastest, out);
        out.iter_mut().for_each(|delay| *delay = delay.clamp(self.window[0], self.window[1]));
    }

    fn has_amplitude(&self) -> bool {
        true
    }

    fn amplitude(&self, x: &[f64], xi: &[f64]) -> c64 {
        if self.window.contains(&self.phase(x, xi)) { c64::ZERO } else { self.kernel.amplitude(x, xi) }
    }

    fn amplitudes(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, re: &mut [f64], im: &mut [f64]) {
        let mut delays = vec![0.0; re.len()];
        self.phases(x, xi, fastest, &mut delays);
        self.kernel.amplitudes(x, xi, fastest, re, im);
        for pair in (0..delays.len()).filter(|&pair| self.window.contains(&delays[pair])) {
            (re[pair], im[pair]) = (0.0, 0.0);
        }
    }

    fn cost(&self) -> f64 {
        2.0 * self.kernel.cost()
    }

    fn why_not_finite(&self, x: &[f64], xi: &[f64]) -> Option<String> {
        self.kernel.why_not_finite(x, xi)
    }
}
