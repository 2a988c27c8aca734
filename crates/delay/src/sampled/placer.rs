//! From the delays and weights of a row to its readings.

use std::f64::consts::TAU;
use std::ops::Range;
use std::sync::Arc;

use ibf_cpu::precision::Real;
use ibf_kernel::simd::vectorised;
use ibf_kernel::{Coords, Error, c64, cis_in_place};

use super::geometry::{Geometry, Values, Walker};
use super::quick::{Ends, Quick};
use super::record::{FILTERS, level, single_level};
use super::resampler::Banks;
use crate::readings::{BLOCK, Queues, Row, SILENCE, Sink};
use crate::sums::{Placer, Places};

/// The real and the imaginary parts of a row.
type Parts = [Row<f64>; 2];

pub(super) struct Placing {
    geometry: Arc<Geometry>,
    /// For each bank, where the time 0 is read, and its rate. Those past the last have the rate 0.
    origins: [f64; FILTERS + 1],
    rates: [f64; FILTERS + 1],
    /// The same two as whole numbers, for the time −1.
    whole_banks: Vec<[u32; 2]>,
    base: f64,
    margin: f64,
    /// What the weights are multiplied by, and what an exponential may be off by.
    scale: f64,
    accuracy: f64,
    /// For each station, unless no row can be placed so.
    quick: Vec<Option<Quick>>,
}

/// A part of the kernel that is not a number at a pixel of a row.
struct Fault(&'static str, usize);

impl<T: Real> Places<T> for Placing {
    fn placer(&self) -> Box<dyn Placer<T> + '_> {
        Box::new((self, self.geometry.walker()))
    }
}

impl<T: Real> Placer<T> for (&Placing, Walker<'_>) {
    fn place(
        &mut self,
        pixels: Coords<'_>,
        stations: Range<usize>,
        queues: &mut Queues<T>,
        sink: Sink<'_, T>,
    ) -> Result<(), Error> {
        let (placing, walker) = self;
        walker.walk(pixels, &stations, &mut |batch| {
            vectorised(
                #[inline(always)]
                || {
                    for row in 0..batch.stations.len() {
                        if let Err(Fault(part, pixel)) = placing.row(&batch.row(row), queues, sink) {
                            return Err(placing.geometry.not_finite(
                                part,
                                pixels,
                                pixel,
                                batch.stations[row],
                            ));
                        }
                    }
                    Ok(())
                },
            )
        })
    }
}

#[inline(always)]
fn counts([re, im]: [&Row<f64>; 2], pixel: usize) -> bool {
    (re[pixel] != 0.0) | (im[pixel] != 0.0)
}

/// Fails if a pixel `is_wrong`.
#[inline(always)]
fn require(part: &'static str, is_wrong: impl Fn(usize) -> bool) -> Result<(), Fault> {
    if (0..BLOCK).fold(0, |any, pixel| any | u64::from(is_wrong(pixel))) == 0 {
        return Ok(());
    }
    Err(Fault(part, (0..BLOCK).position(is_wrong).unwrap_or(0)))
}

#[inline(always)]
fn multiply([re, im]: &mut Parts, [a, b]: &Parts) {
    for pixel in 0..BLOCK {
        c64 { re: re[pixel], im: im[pixel] } = c64::new(re[pixel], im[pixel]) * c64::new(a[pixel], b[pixel]);
    }
}

impl Placing {
    pub(super) fn new(
        geometry: Arc<Geometry>,
        banks: &Banks,
        weight_unit: f64,
        accuracy: f64,
        is_single: bool,
    ) -> Self {
        let (Geometry { record, functions, .. }, bank) = (&*geometry, &banks.list[0]);
        let (origin, base, last) = (banks.origin(bank), bank.filter.base, record.last());
        let of_station = |(&start, &carrier): (&f64, &f64)| {
            let first = (carrier * start).fract();
            let turns = (carrier != 0.0 || base != 0.0)
                .then_some([first, first + (carrier * record.step + base) * last]);
            // Behind filters, the samples of the record are found first, counted from 1.
            let places = if functions.highest.is_some() {
                [1.0, 1.0 + last]
            } else {
                [origin, origin + last * bank.rate as f64]
            };
            Quick::new(Ends { start, duration: last * record.step, places, turns })
        };
        let is_usual = is_single && functions.delay_slope.is_none();
        Self {
            quick: if is_usual {
                record.starts.iter().zip(&record.carriers).map(of_station).collect()
            } else {
                Vec::new()
            },
            origins: std::array::from_fn(|bank| banks.list.get(bank).map_or(0.0, |bank| banks.origin(bank))),
            rates: std::array::from_fn(|bank| banks.list.get(bank).map_or(0.0, |bank| bank.rate as f64)),
            whole_banks: banks
                .list
                .iter()
                .map(|bank| [banks.origin(bank) as u32 - bank.rate as u32, bank.rate as u32])
                .collect(),
            base,
            margin: geometry.record.margin(),
            scale: weight_unit.recip(),
            accuracy,
            geometry,
        }
    }

    #[inline(always)]
    fn row<T: Real>(
        &self,
        values: &Values<'_>,
        queues: &mut Queues<T>,
        sink: Sink<'_, T>,
    ) -> Result<(), Fault> {
        let (record, &Values { station, delays, weights, .. }) = (&self.geometry.record, values);
        let has_factors = values.kind.are_factors() || self.scale != 1.0;
        if const { size_of::<T>() == 4 }
            && let Some(Some(quick)) = self.quick.get(station as usize)
        {
            let has_factors = has_factors || quick.has_carrier() || values.highest.is_some();
            let (parts, reading) = (queues.parts, queues.next(has_factors));
            if quick.place(values, reading)
                && values.highest.is_none_or(|highest| require("", |pixel| highest[pixel].is_nan()).is_ok())
            {
                if has_factors {
                    quick.set_factors(values, self.scale, self.accuracy, parts, reading);
                }
                match values.highest {
                    Some(highest) => self.push_filtered_quickly(station, highest, queues, sink),
                    None => queues.push(has_factors, station, sink),
                }
                return Ok(());
            }
        }
        let (start, carrier) = (record.starts[station as usize], record.carriers[station as usize]);
        let (per_step, last, frequency) =
            (record.step.recip(), record.last(), carrier * record.step + self.base);
        let is_plain =
            carrier == 0.0 && self.base == 0.0 && values.highest.is_none() && values.delay_slopes.is_none();
        if is_plain && const { size_of::<T>() == 8 } {
            let (parts, reading, mut outside) = (queues.parts, queues.next(has_factors), 0);
            for pixel in 0..BLOCK {
                let (time, counts) = ((delays[pixel] - start) * per_step, counts(weights, pixel));
                outside |= u64::from(counts & !((time >= 0.0) & (time <= last)));
                reading.set(pixel, self.origins[0] + self.rates[0] * time, counts);
            }
            if outside == 0 {
                if has_factors {
                    reading.set_factors(weights, self.scale, parts);
                }
                queues.push(has_factors, station, sink);
                return Ok(());
            }
        }

        let (mut times, mut outside) = ([0.0; BLOCK], 0);
        for pixel in 0..BLOCK {
            let time = (delays[pixel] - start) * per_step;
            let counts = counts(weights, pixel) | (values.weight_slopes.is_some() & !time.is_nan());
            times[pixel] = if counts { time } else { 0.0 };
            outside |= u64::from(!((times[pixel] >= 0.0) & (times[pixel] <= last)));
        }
        let (mut factors, mut fades) = ([*weights[0], *weights[1]], None);
        if outside != 0 {
            require("delay", |pixel| times[pixel].is_nan())?;
            let [fade, slope] = fades.insert([[0.0; BLOCK]; 2]);
            let mut any = 0;
            for pixel in 0..BLOCK {
                [fade[pixel], slope[pixel]] = record.fade(times[pixel], self.margin);
                times[pixel] = if fade[pixel] > 0.0 { times[pixel] } else { 0.0 };
                (0..2).for_each(|part| factors[part][pixel] *= fade[pixel]);
                any |= u64::from(
                    (fade[pixel] > 0.0) & (counts(weights, pixel) | values.weight_slopes.is_some()),
                );
            }
            if any == 0 {
                return Ok(());
            }
        }
        let mut of_slope = match values.delay_slopes {
            Some(slopes) => {
                Some(self.differentiate(values, slopes, frequency, fades.as_ref(), &mut factors)?)
            }
            None => None,
        };
        if carrier != 0.0 || self.base != 0.0 {
            let (mut waves, first) = ([[0.0; BLOCK]; 2], (carrier * start).fract());
            let [re, im] = &mut waves;
            (0..BLOCK).for_each(|pixel| re[pixel] = first + frequency * times[pixel]);
            cis_in_place(re, im, self.accuracy);
            multiply(&mut factors, &waves);
            if let Some(factors) = &mut of_slope {
                multiply(factors, &waves);
            }
        }

        if let Some(highest) = values.highest {
            require("highest frequency", |pixel| {
                counts(factors.each_ref(), pixel) & highest[pixel].is_nan()
            })?;
            self.push_filtered(station, &times, &factors, highest, queues, sink);
            return Ok(());
        }
        for (bank, factors) in [Some(&factors), of_slope.as_ref()].into_iter().flatten().enumerate() {
            let (parts, reading, factors) = (queues.parts, queues.next(true), factors.each_ref());
            let (origin, rate) = (self.origins[bank], self.rates[bank]);
            for pixel in 0..BLOCK {
                reading.set(pixel, origin + rate * times[pixel], counts(factors, pixel));
            }
            reading.set_factors(factors, self.scale, parts);
            queues.push(true, station, sink);
        }
        Ok(())
    }

    /// Pushes the two rows that blend the filters under the `highest` frequency of each pair.
    #[inline(always)]
    fn push_filtered<T: Real>(
        &self,
        station: u32,
        times: &Row<f64>,
        factors: &Parts,
        highest: &Row<f64>,
        queues: &mut Queues<T>,
        sink: Sink<'_, T>,
    ) {
        let (per_top, mut levels, mut shares) = (self.geometry.record.per_top(), [0; BLOCK], [0.0; BLOCK]);
        for pixel in 0..BLOCK {
            (levels[pixel], shares[pixel]) = level(highest[pixel] * per_top);
        }
        for second in [0, 1] {
            let (parts, reading, mut any) = (queues.parts, queues.next(true), 0);
            let [mut origins, mut rates] = [[0.0; BLOCK]; 2];
            for pixel in 0..BLOCK {
                let bank = ((levels[pixel] + second) as usize).min(FILTERS);
                (origins[pixel], rates[pixel]) = (self.origins[bank], self.rates[bank]);
            }
            let mut blend = *factors;
            for pixel in 0..BLOCK {
                let share = if second == 1 { shares[pixel] } else { 1.0 - shares[pixel] };
                (0..2).for_each(|part| blend[part][pixel] *= share);
                let counts = counts(blend.each_ref(), pixel) & (rates[pixel] > 0.0);
                reading.set(pixel, origins[pixel] + rates[pixel] * times[pixel], counts);
                any |= u64::from(counts);
            }
            if any != 0 {
                reading.set_factors(blend.each_ref(), self.scale, parts);
                queues.push(true, station, sink);
            }
        }
    }

    /// The same in single precision, for the next row of the `queues`, which reads the samples of the record.
    #[inline(always)]
    fn push_filtered_quickly<T: Real>(
        &self,
        station: u32,
        highest: &Row<f64>,
        queues: &mut Queues<T>,
        sink: Sink<'_, T>,
    ) {
        let (coarse, parts, per_top) = (*queues.next(true), queues.parts, self.geometry.record.per_top());
        let (mut levels, mut shares) = ([0; BLOCK], [0.0; BLOCK]);
        (0..BLOCK).for_each(|pixel| shares[pixel] = (highest[pixel] * per_top) as f32);
        // Without these two, the compiler joins the loops, and then fills half the lanes or only one.
        std::hint::black_box(&mut shares);
        (0..BLOCK).for_each(|pixel| (levels[pixel], shares[pixel]) = single_level(shares[pixel]));
        std::hint::black_box(&mut levels);
        let present = levels.iter().fold(u32::MAX, |least, &own| own.min(least))
            ..levels.iter().fold(0, |most, &own| own.max(most)) + 1;
        let is_blended = shares.iter().fold(0, |any, share| any | share.to_bits()) != 0;
        for second in 0..1 + usize::from(is_blended) {
            let (reading, mut origins, mut rates) = (queues.next(true), [SILENCE; BLOCK], [0; BLOCK]);
            // A row has few levels, so a pass for each is faster than a look-up for each pixel.
            for (level, &[origin, rate]) in
                present.clone().zip(self.whole_banks.iter().skip(present.start as usize + second))
            {
                for pixel in 0..BLOCK {
                    let is_own = u32::from(levels[pixel] == level).wrapping_neg();
                    (origins[pixel], rates[pixel]) =
                        (origins[pixel] | origin & is_own, rates[pixel] | rate & is_own);
                }
            }
            for pixel in 0..BLOCK {
                let past = (coarse.offsets[pixel].widen() as f32 + 0.5) * rates[pixel].cast_signed() as f32;
                // Adding 2²³ leaves a whole number in the low bits.
                let cells = (past.floor() + 8_388_608.0).to_bits() & 0xffff;
                reading.starts[pixel] = origins[pixel] + rates[pixel] * coarse.starts[pixel] + cells;
                reading.offsets[pixel] = T::narrow((past - past.floor() - 0.5).into());
            }
            let (least, sign) = if second == 1 { (0.0, 1.0) } else { (1.0, -1.0) };
            for part in 0..parts {
                for pixel in 0..BLOCK {
                    reading.factors[part][pixel] =
                        coarse.factors[part][pixel] * T::narrow((least + sign * shares[pixel]).into());
                }
            }
            queues.push(true, station, sink);
        }
    }

    /// Turns the `factors` of a row into those with which a derivative reads the trace, and returns those for its slope.
    fn differentiate(
        &self,
        values: &Values<'_>,
        slopes: &Row<f64>,
        frequency: f64,
        fades: Option<&Parts>,
        factors: &mut Parts,
    ) -> Result<Parts, Fault> {
        let mut of_slope = [[0.0; BLOCK]; 2];
        for pixel in 0..BLOCK {
            let at = |[re, im]: [&Row<f64>; 2]| c64::new(re[pixel], im[pixel]);
            let [fade, of_fade] = fades.map_or([1.0, 0.0], |fades| [fades[0][pixel], fades[1][pixel]]);
            let (mut of_value, mut moved) = (c64::ZERO, c64::ZERO);
            if fade > 0.0 && !values.delays[pixel].is_nan() {
                if counts(values.weights, pixel) {
                    moved = at(values.weights) * (slopes[pixel] / (TAU * self.geometry.record.step));
                }
                of_value = moved * c64::new(of_fade, TAU * frequency * fade)
                    + fade * values.weight_slopes.map_or(c64::ZERO, at);
            }
            if !of_value.is_finite() {
                return Err(Fault("derivative", pixel));
            }
            (factors[0][pixel], factors[1][pixel]) = (of_value.re, of_value.im);
            (of_slope[0][pixel], of_slope[1][pixel]) = (fade * moved.re, fade * moved.im);
        }
        Ok(of_slope)
    }
}
