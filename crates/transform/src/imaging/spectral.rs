//! An FFT of each trace, and then a sum over stations and frequencies by any method.

use std::sync::Arc;

use ibf_delay::sampled::{Analyser, Request, Spectra};
use ibf_kernel::{
    Application, Array, ArrayMut, Arrays, Direction, Error, Operator, Points, Problem, c64, extent, pages,
    timers,
};

use super::frequencies::{OverFrequencies, Windowed};
use super::reach::Reach;
use crate::Method;
use crate::route::{self, Built, Entrant};
use crate::settings::Settings;

/// The spectra span all delays if those are within this many records. Pairs that lie further out lose their weight.
const LONGEST_SPAN: f64 = 8.0;
/// No sum over frequencies is asked for less, however weak the pairs in the record are beside the others.
const FINEST_TOLERANCE: f64 = 1e-13;
/// The spectra of a batch are made for so many vectors at a time, or for as many as fit in these bytes.
const VECTORS: usize = 8;
const BYTES: usize = 64 << 20;
const LESS_MEMORY: &str = "use fewer pixels or stations, a narrower band, or the method `delay`";

/// The frequencies for a request.
pub(crate) struct Spectral<'a> {
    request: &'a Request,
    spectra: Spectra,
    /// The delays that count, if some lie far outside.
    window: Option<[f64; 2]>,
    /// What the image's error is of that of the sum over frequencies, at most.
    gain: f64,
    /// What the spectra add to it.
    of_spectra: f64,
}

impl<'a> Spectral<'a> {
    /// For a `request` whose pairs have this `reach`.
    pub(super) fn new(request: &'a Request, reach: &Reach, tolerance: f64) -> Result<Self, Error> {
        let (record, [earliest, latest]) = (&request.record, reach.times);
        let (longest, (first, last)) = (LONGEST_SPAN * record.samples as f64, extent(&record.starts));
        if latest - earliest <= longest {
            // A far delay would raise the rounding floor even without a weight.
            let window = [first + (earliest - 1.0) * record.step, last + (latest + 1.0) * record.step];
            let window = Some(window).filter(|_| reach.furthest_unweighted > longest);
            return Ok(Self { window, ..Self::within(request, reach.times, reach, tolerance) });
        }
        let window = record.window([first, last]);
        let times = [window[0] - last, window[1] - first].map(|time| time / record.step);
        if times[1] - times[0] > f64::from(u32::MAX) {
            return Err(Error::Unsupported(
                "the traces start too far apart for a sum over frequencies; use the method `delay`".into(),
            ));
        }
        Ok(Self { window: Some(window), ..Self::within(request, times, reach, tolerance) })
    }

    /// The same if the delays are within these `times`, in samples.
    pub(super) fn within(request: &'a Request, times: [f64; 2], reach: &Reach, tolerance: f64) -> Self {
        let spectra =
            Spectra::new(request, times, tolerance * reach.share_inside().sqrt().max(FINEST_TOLERANCE));
        // That sum errs alike at all times of its period, also at those where a trace is silent.
        let gain = (spectra.share_of_record() / reach.share_inside()).sqrt().max(1.0);
        Self { request, spectra, window: None, gain, of_spectra: Spectra::ERROR_SHARE * tolerance }
    }

    /// Whether so much lies outside the record that a sum to this `tolerance` would be rough, or out of reach.
    pub(super) fn is_strained(&self, tolerance: f64) -> bool {
        self.window.is_some() || self.is_drowned(tolerance)
    }

    fn is_drowned(&self, tolerance: f64) -> bool {
        self.gain > 1.0 && tolerance < self.gain * FINEST_TOLERANCE
    }

    /// The number of stations times that of frequencies.
    pub(super) fn sources(&self) -> f64 {
        self.request.problem.sources().len() as f64 * self.spectra.count() as f64
    }

    /// The time to make all spectra.
    pub(super) fn seconds(&self) -> f64 {
        self.request.problem.sources().len() as f64 * self.spectra.seconds()
    }

    /// Each station with each of its frequencies as one more coordinate.
    fn points(&self) -> Result<Points, Error> {
        let (stations, carriers) = (self.request.problem.sources(), &self.request.record.carriers);
        let frequencies = |carrier: f64| self.spectra.frequencies().map(move |frequency| carrier + frequency);
        if carriers.iter().all(|&carrier| carrier == carriers[0]) {
            return Ok(Points::product([stations.clone(), Points::line(frequencies(carriers[0]))?])?);
        }
        let mut rows = Vec::new();
        for (station, &carrier) in (0..stations.len()).map(|index| stations.point(index)).zip(carriers) {
            frequencies(carrier).for_each(|frequency| rows.extend(station.iter().chain([&frequency])));
        }
        Ok(Points::new(stations.dim() + 1, &rows)?)
    }

    /// The operator from traces. The sum `in_time` may run against the other methods.
    pub(super) fn build(self, settings: &Settings, in_time: Option<Entrant>) -> Result<Built, Error> {
        let (Request { problem, record, .. }, mut settings) = (self.request, settings.clone());
        // A point is written out twice, and has a value in each of two vectors.
        let per_source = 2 * (size_of::<f64>() * (problem.sources().dim() + 1) + size_of::<c64>());
        settings
            .options
            .control
            .reserve(problem.bytes_of_points() + self.sources() * per_source as f64, LESS_MEMORY)?;
        if self.is_drowned(settings.options.tolerance) && settings.order.is_none() {
            let cause = "the pairs outside the record outweigh those in it too far for a sum over frequencies; use the method `delay`";
            return Err(Error::Unsupported(cause.into()));
        }
        let of_traces = self.of_spectra + record.error;
        if settings.order.is_none() {
            settings.options.tolerance = (settings.options.tolerance - of_traces) / self.gain;
        }
        let is_race = in_time.is_some();
        settings.routes.extend(in_time);

        let mut kernel = problem.shared_kernel();
        if let Some(window) = self.window {
            kernel = Arc::new(Windowed { kernel, window });
        }
        let kernel = OverFrequencies { kernel, frequency: problem.sources().dim() };
        let (mut built, _) = route::build_for_goal(
            &Problem::new(kernel, problem.targets().clone(), self.points()?)?,
            &settings,
        )?;
        for estimate in built.candidates.iter_mut().filter_map(|candidate| candidate.estimate.as_mut()) {
            estimate.apply_seconds += self.seconds();
        }
        if is_race && built.method == Method::Delay {
            return Ok(built);
        }
        let (error, bytes) = (
            built.error.map(|error| self.gain * error + of_traces),
            built.bytes + self.sources() as usize * size_of::<c64>(),
        );
        let operator = Arc::new(FromSpectra { analyser: self.spectra.analyser(), sum: built.operator });
        // What a route would write or plan again is that of the spectra.
        let Built { write, is_written_whole, first_format, replan, fourier, .. } =
            Built::new(operator.clone(), 0);
        Ok(Built { operator, error, bytes, write, is_written_whole, first_format, replan, fourier, ..built })
    }
}

struct FromSpectra {
    analyser: Analyser,
    sum: Arc<dyn Operator>,
}

impl Operator for FromSpectra {
    fn nrows(&self) -> usize {
        self.sum.nrows()
    }

    fn ncols(&self) -> usize {
        let [frequencies, samples] = self.analyser.lengths();
        self.sum.ncols() / frequencies * samples
    }

    fn run(&self, application: Application<'_>) -> Result<(), Error> {
        application.as_arrays_for(self)
    }

    fn run_arrays(&self, arrays: Arrays<'_>) -> Result<(), Error> {
        let (lengths, sources) = (arrays.lengths(self), self.sum.ncols());
        let at_once =
            (BYTES / (sources * size_of::<c64>())).clamp(1, VECTORS).min(arrays.input.len() / lengths.read);
        let mut spectra = pages::zeros::<c64>(at_once * sources);
        for group in arrays.groups(lengths, at_once) {
            let spectra = &mut spectra[..group.input.len() / lengths.read * sources];
            if group.direction == Direction::Forward {
                let timer = timers::start("delay: spectra");
                self.analyser.analyse(group.input, spectra);
                drop(timer);
                self.sum.run_arrays(Arrays { input: Array::C64(spectra), ..group })?;
            } else {
                self.sum.run_arrays(Arrays { output: ArrayMut::C64(spectra), ..group })?;
                let _timer = timers::start("delay: spectra");
                self.analyser.synthesise(spectra, group.output);
            }
        }
        Ok(())
    }
}
