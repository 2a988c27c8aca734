//! The slopes of `Re ⟨v, image⟩` in the delay and the weight of every pair.

use std::f64::consts::TAU;

use ibf_cpu::pages::Lined;
use ibf_cpu::parallel;
use ibf_kernel::{Array, Coords, Error, PerSide, c64, cis};

use super::engine::group_size;
use super::geometry::Geometry;
use super::record::Filter;
use super::resampler::{Banks, Resampler};
use super::sheets::{Packed, size};
use super::{Kind, Request};
use crate::orders;
use crate::readings::BLOCK;
use crate::spline::{Lanes, Spline};
use crate::sums::part;

/// The blocks are shared out in this many parts, each with sums of its own, or in as many as fit in these bytes.
const PARTS: usize = 16;
const PARTS_BYTES: usize = 64 << 20;
/// Past this tolerance, the usual spline would need too many samples.
const FINEST_FOR_EIGHT: f64 = 1e-8;

/// The slopes in the delay and in the two parts of the weight, with the pixels fastest.
type Seeds<'a> = [&'a [f64]; 3];
/// Adds to some sums what follows from the seeds of some pairs.
pub type AddSeeds<'a> = &'a (dyn Fn(PerSide<Coords<'_>>, Seeds<'_>, &mut [f64]) + Sync);

/// Lets `add` add the seeds of all pairs to the `total`, for the image of `traces` and a `v` on the pixels.
/// If the `weights_move`, those that are 0 have seeds too. The request has no highest frequency.
pub fn add_seeds(
    request: &Request,
    tolerance: f64,
    weights_move: bool,
    PerSide { targets: v, sources: traces }: PerSide<Array<'_>>,
    total: &mut [f64],
    add: AddSeeds<'_>,
) -> Result<(), Error> {
    let mut geometry = Geometry::new(request);
    geometry.keeps_all_weights = weights_move;
    let Geometry { record, order: stations, blocks, .. } = &geometry;
    let (order, is_real) = (if tolerance >= FINEST_FOR_EIGHT { 8 } else { 16 }, record.kind == Kind::Real);
    let whole = record.filter(if is_real { 0.0 } else { 0.5 * (record.band[0] + record.band[1]) }, is_real);
    let rate = (whole.highest() / orders::highest_frequency(order, tolerance)).ceil() as usize;
    let (base, margin, slope) = (whole.base, record.margin(), Filter { is_slope: true, ..whole.clone() });
    let resampler = Resampler::<f64>::new(Banks::new(
        record.samples,
        margin,
        order,
        [(whole, rate), (slope, rate)].into_iter(),
    ));
    let (banks, spline) = (&resampler.banks, Spline::<f64>::new(order));

    let group = group_size(size_of::<c64>() * banks.samples).min(stations.len().max(1));
    let parts = (PARTS_BYTES / size_of_val(total).max(1)).clamp(2, PARTS).min(blocks.len());
    let (mut sheets, mut sums) =
        ([Lined::zeros(2 * group * banks.samples)], vec![vec![0.0; total.len()]; parts]);
    let (packed, per_part) =
        (Packed { lanes: Lanes::Complex, is_real: false, vectors: 1 }, blocks.len().div_ceil(sums.len()));
    for own in (0..stations.len().div_ceil(group)).map(|number| part(number, group, &(0..stations.len()))) {
        let trace = |_, station: usize| {
            let trace = traces.slice(part(stations[station] as usize, record.samples, &(0..traces.len())));
            (trace, size(trace), 1.0)
        };
        packed.fill(&resampler, &own, &trace, &mut sheets);
        let fine: &[c64] = bytemuck::cast_slice(&sheets[0]);
        // The trace of a station at a delay, and its slope.
        let read = |station: usize, delay: f64| {
            let (time, carrier) = ((delay - record.starts[station]) / record.step, record.carriers[station]);
            let [fade, of_fade] =
                Some(record.fade(time, margin)).filter(|fade| fade[0] > 0.0 && !time.is_nan())?;
            let (place, trace) = (
                banks.origin(&banks.list[0]) + rate as f64 * time,
                &fine[(station - own.start) * banks.samples..],
            );
            let [mut value, mut slope] = [c64::ZERO; 2];
            for (sample, weight) in (place as usize..).zip(spline.weights(place.fract() - 0.5)) {
                value += weight * trace[sample];
                slope += weight * trace[sample + rate * banks.span()];
            }
            let (wave, turning) = (cis(carrier * delay + base * time), TAU * (carrier * record.step + base));
            Some([
                wave * fade * value,
                wave * (c64::new(of_fade, turning * fade) * value + fade * slope) / record.step,
            ])
        };
        let of_part = |(number, sums): (usize, &mut Vec<f64>)| {
            let mut walker = geometry.walker();
            part(number, per_part, &(0..blocks.len())).try_for_each(|block| {
                let pixels = blocks.pixels(block);
                walker.walk(pixels, &own, &mut |batch| {
                    let mut seeds = [(); 3].map(|()| vec![0.0; batch.stations.len() * BLOCK]);
                    for (row, values) in (0..batch.stations.len()).map(|row| (row, batch.row(row))) {
                        for (pixel, &index) in blocks.indices(block).iter().enumerate() {
                            let weight = c64::new(values.weights[0][pixel], values.weights[1][pixel]);
                            if weight != c64::ZERO && values.delays[pixel].is_nan() {
                                return Err(geometry.not_finite("delay", pixels, pixel, values.station));
                            }
                            let Some(found) = read(values.station as usize, values.delays[pixel]) else {
                                continue;
                            };
                            let [value, slope] = found.map(|own| own * v.get(index as usize).conj());
                            (0..)
                                .zip([(weight * slope).re, value.re, -value.im])
                                .for_each(|(own, seed): (usize, _)| seeds[own][row * BLOCK + pixel] = seed);
                        }
                    }
                    let sources = geometry.problem.sources().coords().select(&batch.stations);
                    add(
                        PerSide { targets: pixels, sources: sources.view() },
                        seeds.each_ref().map(Vec::as_slice),
                        sums,
                    );
                    Ok(())
                })
            })
        };
        parallel::map(sums.iter_mut().enumerate(), of_part).into_iter().collect::<Result<(), Error>>()?;
    }
    sums.iter().for_each(|more| total.iter_mut().zip(more).for_each(|(sum, term)| *sum += term));
    Ok(())
}
