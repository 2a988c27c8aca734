//! The image by its definition, sample by sample.

use ibf_kernel::{Array, ArrayMut, Arrays, Direction, Error, Operator, Side, c64, cis, gaussian, stratified};

use super::record::{FILTERS, Filter, level};
use super::{Kind, Request};

/// The stations that have a trace, the pixels that are tried, and the pairs after which no further pixel is.
const STATIONS: usize = 32;
const PIXELS: usize = 4096;
const PAIRS: usize = 1024;
/// A prime, by which the pixels are shuffled.
const STRIDE: usize = 7919;

/// The relative error of the `operator` for `request`, for white noise at some stations and on some pixels. The adjoint is its
/// transpose, and so has the same.
pub fn measure(request: &Request, operator: &dyn Operator, seed: u64) -> Result<f64, Error> {
    let Request { problem, record, .. } = request;
    let stations = stratified(problem.sources().len(), STATIONS, seed);
    let (mut traces, mut image) = (vec![c64::ZERO; operator.ncols()], vec![c64::ZERO; operator.nrows()]);
    for &station in &stations {
        let noise = gaussian(record.samples, seed.wrapping_add(station.into()));
        let trace = traces[station as usize * record.samples..].iter_mut();
        trace.zip(noise).for_each(|(slot, value)| {
            *slot = if record.kind == Kind::Baseband { value } else { value.re.into() }
        });
    }
    Arrays::new(Direction::Forward, Array::C64(&traces), ArrayMut::C64(&mut image)).by(operator)?;

    let (whole, margin) = (record.filter(0.0, record.kind == Kind::Real), record.margin());
    let (pixels, sources) = (stratified(image.len(), PIXELS, seed), problem.sources().select(&stations));
    let (mut pairs, mut missed, mut exact) = (0, Vec::new(), Vec::new());
    for pixel in (0..pixels.len()).map(|number| pixels[number * STRIDE % pixels.len()] as usize) {
        let point = problem.targets().point(pixel);
        let (x, xi, len) = (ibf_kernel::Coords::single(&point), sources.coords(), stations.len());
        let phases = |own: &ibf_kernel::Problem| {
            let mut phases = vec![0.0; len];
            own.unmasked_phases(x, xi, Side::Sources, &mut phases);
            phases
        };
        let amplitudes = |own: &ibf_kernel::Problem| {
            let [mut re, mut im] = [(); 2].map(|()| vec![0.0; len]);
            own.amplitudes(x, xi, Side::Sources, &mut re, &mut im);
            re.into_iter().zip(im).map(|(re, im)| c64::new(re, im)).collect::<Vec<_>>()
        };
        let (delays, weights, highest) =
            (phases(problem), amplitudes(problem), request.highest_frequency.as_ref().map(phases));
        let slopes = request
            .slopes
            .as_ref()
            .map(|slopes| (amplitudes(&slopes.delay), slopes.weight.as_ref().map(amplitudes)));
        let mut sum = c64::ZERO;
        for (pair, station) in stations.iter().map(|&station| station as usize).enumerate() {
            let (time, carrier) =
                ((delays[pair] - record.starts[station]) / record.step, record.carriers[station]);
            let [fade, of_fade] = record.fade(time, margin);
            let of_weight =
                slopes.as_ref().and_then(|slopes| Some(slopes.1.as_ref()?[pair])).unwrap_or_default();
            if fade == 0.0 || time.is_nan() || (weights[pair] == c64::ZERO && of_weight == c64::ZERO) {
                continue;
            }
            let trace = &traces[station * record.samples..][..record.samples];
            let read = |filter: &Filter| {
                (0..)
                    .zip(trace)
                    .map(|(sample, value)| value * filter.response(time - f64::from(sample)))
                    .sum::<c64>()
            };
            let value = match &highest {
                Some(highest) => {
                    let (first, share) = level(highest[pair] * record.per_top());
                    let at = |level: u32| {
                        if (level as usize) < FILTERS {
                            read(&record.against_aliasing(&whole, level as usize))
                        } else {
                            c64::ZERO
                        }
                    };
                    (1.0 - share) * at(first) + share * at(first + 1)
                }
                None => read(&whole),
            };
            let term = match &slopes {
                Some((of_delay, _)) if weights[pair] != c64::ZERO => {
                    let turning = c64::new(of_fade / record.step, std::f64::consts::TAU * carrier * fade);
                    let slope = value * turning
                        + fade / record.step * read(&Filter { is_slope: true, ..whole.clone() });
                    of_weight * fade * value
                        + weights[pair] * slope * of_delay[pair].im / std::f64::consts::TAU
                }
                Some(_) => of_weight * fade * value,
                None => weights[pair] * fade * value,
            };
            (sum, pairs) = (sum + term * cis(carrier * delays[pair]), pairs + 1);
        }
        missed.push(image[pixel] - sum);
        exact.push(sum);
        if pairs >= PAIRS {
            break;
        }
    }
    let length = |values: &[c64]| values.iter().fold(0.0, |length: f64, value| length.hypot(value.norm()));
    Ok(if length(&missed) == 0.0 { 0.0 } else { length(&missed) / length(&exact) })
}
