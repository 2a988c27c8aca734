//! Finds the factor `v` of every source, and tests every source against the model.
//!
//! The model comes from a sample, which says nothing of a station with a narrow aperture, or of one frequency that
//! is out of step. Sources that do not fit are *odd*, and are summed directly.

use ibf_cpu::precision::scale_of;
use ibf_cpu::{parallel, sort};
use ibf_kernel::{Control, Coords, Error, PerSide, Side, Watch, c64, stratified, support};
use ibf_plan::cost;

use super::model::{Model, Pairs, anchor};
use crate::tuning::*;

pub(crate) struct Sources {
    /// `v`, which is zero for an odd source.
    pub(crate) factors: Vec<c64>,
    /// The odd ones, ascending.
    pub(crate) odd: Vec<u32>,
}

/// What one source of a station shows.
struct Tested {
    source: u32,
    factor: c64,
    /// The square of what the model misses it by, relative to the usual source of its station.
    miss: f64,
}

impl Sources {
    /// For a `model` that was found on the pixels `sampled`, where it missed by at most a relative `error`.
    pub(crate) fn of(
        model: &Model,
        sampled: Coords<'_>,
        error: f64,
        control: &Control,
    ) -> Result<Self, Error> {
        let (pixels, stations) = (model.problem.targets().coords(), &model.layout.stations);
        let more = pixels.select(&stratified(pixels.len(), MORE_PIXELS, 0));
        let search = Search {
            model,
            pixels: [sampled, more.view(), pixels],
            watch: Watch::new(control, "building", 0.0)?,
        };
        let tested = parallel::map(0..stations.len(), |station| search.test(station));

        let (mut factors, mut silent, mut misses) =
            (vec![c64::ZERO; model.problem.sources().len()], Vec::new(), Vec::new());
        for (tested, sources) in tested.into_iter().zip(stations) {
            let Some(tested) = tested? else {
                silent.extend(sources.iter().map(|source| source.0));
                continue;
            };
            for Tested { source, factor, miss } in tested {
                factors[source as usize] = factor;
                misses.push((miss, source));
            }
        }
        let mut odd = worst(misses, (EXTREME_PIXEL_FACTOR * error).powi(2));
        odd.extend(search.alive_among(&silent, more.view())?.iter().chain(&model.layout.strays));
        sort::indices(&mut odd);
        odd.iter().for_each(|&source| factors[source as usize] = c64::ZERO);
        Ok(Self { factors, odd })
    }
}

/// The fewest sources without which the mean of the `misses` is within what is `allowed`.
fn worst(mut misses: Vec<(f64, u32)>, allowed: f64) -> Vec<u32> {
    let mut left = allowed * misses.len() as f64;
    left -= misses.iter().map(|miss| miss.0).filter(|&miss| miss <= allowed).sum::<f64>();
    misses.retain(|miss| miss.0 > allowed);
    misses.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
    let fits = |miss: &(f64, u32)| {
        left -= miss.0;
        left >= 0.0
    };
    misses.into_iter().skip_while(fits).map(|miss| miss.1).collect()
}

struct Search<'a> {
    model: &'a Model,
    /// Ever more pixels, among which those that a station reaches are sought. The last are all.
    pixels: [Coords<'a>; 3],
    watch: Watch<'a>,
}

impl Search<'_> {
    /// Each source of `station`, unless all its weights are zero.
    fn test(&self, station: usize) -> Result<Option<Vec<Tested>>, Error> {
        let (model, sources) = (self.model, &self.model.layout.stations[station]);
        self.watch.poll(station, COST_OF_A_TEST * sources.len())?;
        let mut found = None;
        for pixels in self.pixels {
            self.watch.poll(station, pixels.len())?;
            let pairs = model.of_station(pixels, station);
            let (places, reached) = telling_pixels(&pairs, pixels.len());
            let weights = places.map(|place| pairs.weight(place as usize));
            found = Some((pixels.select(&places), weights));
            if reached >= places.len() && weights[0].l1_norm() > FAINT * model.weight_unit {
                break;
            }
        }
        let Some((pixels, weights)) = found.filter(|found| found.1[0] != c64::ZERO) else { return Ok(None) };

        let rest = model.rest(pixels.view(), station, sources);
        if !rest.iter().all(|value| value.is_finite()) {
            let indices: Vec<u32> = sources.iter().map(|source| source.0).collect();
            model.problem.require_finite(pixels.view(), model.problem.sources().select(&indices).coords())?;
            return Err(model.not_finite(pixels.view(), station..station + 1));
        }
        let (at_anchor, inverse) = (&rest[..sources.len()], weights[0].finv());
        let unit = scale_of(rest.iter().copied());
        let usual =
            at_anchor.iter().map(|value| (value / unit).norm_sqr()).sum::<f64>() / sources.len() as f64;
        let tested = |(place, &(source, _)): (usize, &(u32, u32))| {
            let factor = at_anchor[place] * inverse;
            let miss = |pixel: usize| {
                ((rest[pixel * sources.len() + place] - weights[pixel] * factor) / unit).norm_sqr()
            };
            // `min` turns a NaN into infinity.
            Tested {
                source,
                factor,
                miss: (0.5 * (miss(1) + miss(2)) / usual.max(f64::MIN_POSITIVE)).min(f64::INFINITY),
            }
        };
        Ok(Some(sources.iter().enumerate().map(tested).collect()))
    }

    /// Those of the sources of `silent` stations that reach a pixel all the same, at another frequency than that of
    /// the weights. If all pairs are too many, `some` pixels are tried with each source, and all with some sources.
    fn alive_among(&self, silent: &[u32], some: Coords<'_>) -> Result<Vec<u32>, Error> {
        let Model { problem, layout, .. } = self.model;
        if silent.is_empty() || problem.amplitude_form().ignores.sources[layout.coordinate] {
            return Ok(Vec::new());
        }
        let part = problem.select(Side::Sources, silent);
        let (pixels, sources) = (part.targets().coords(), part.sources().coords());
        let (mut is_alive, mut calls) = (vec![false; silent.len()], 0);
        let mut scan = |pixels: Coords<'_>, places: &[u32]| {
            let (mut re, mut im) = (vec![0.0; PIXELS_AT_A_TIME * GROUP], vec![0.0; PIXELS_AT_A_TIME * GROUP]);
            for places in places.chunks(GROUP) {
                let sources = sources.select(places);
                for (_, pixels) in pixels.chunks(PIXELS_AT_A_TIME) {
                    self.watch.poll(calls, re.len())?;
                    calls += 1;
                    let pairs = pixels.len() * places.len();
                    part.amplitudes(
                        pixels,
                        sources.view(),
                        Side::Targets,
                        &mut re[..pairs],
                        &mut im[..pairs],
                    );
                    for (&place, parts) in
                        places.iter().zip(re.chunks(pixels.len()).zip(im.chunks(pixels.len())))
                    {
                        is_alive[place as usize] |=
                            parts.0.iter().chain(parts.1).fold(false, |any, &part| any | (part != 0.0));
                    }
                }
            }
            Ok::<(), Error>(())
        };
        let (all, affordable): (Vec<u32>, _) =
            ((0..silent.len() as u32).collect(), cost::pairs_if_narrow(problem, 0.0));
        if let Some(blocks) = support(&part, 0.0, affordable) {
            for PerSide { targets, sources } in blocks {
                scan(pixels.select(&targets).view(), &sources)?;
            }
        } else if part.pairs() <= affordable {
            scan(pixels, &all)?;
        } else {
            scan(some, &all)?;
            scan(pixels, &stratified(all.len(), (affordable / pixels.len() as f64) as usize, 0))?;
        }
        Ok(silent.iter().zip(is_alive).filter(|source| source.1).map(|source| *source.0).collect())
    }
}

/// Of `count` pixels: the [`anchor`], and the earliest and the latest of those whose weight is of
/// some size beside it. Then the number of those.
fn telling_pixels(pairs: &Pairs, count: usize) -> ([u32; 3], usize) {
    let (best, weight) = anchor(pairs, count);
    let (mut earliest, mut latest, mut reached) = (best, best, 0);
    for pixel in
        (0..count).filter(|&pixel| pairs.weight(pixel).l1_norm() > MIN_WEIGHT_SHARE * weight.l1_norm())
    {
        reached += 1;
        if pairs.delays[pixel] < pairs.delays[earliest] {
            earliest = pixel;
        } else if pairs.delays[pixel] > pairs.delays[latest] {
            latest = pixel;
        }
    }
    ([best, earliest, latest].map(|pixel| pixel as u32), reached)
}
