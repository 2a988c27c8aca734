use std::fmt;

use ibf_cpu::parallel;
use ibf_kernel::{Application, Error, Operator, PerSide, Side, Watch, c64, timers};

use crate::pieces::Frame;
use crate::tile::{Contents, Tile};

/// A sum of special functions, as NUFFTs, interpolations and small stored matrices. It never calls the kernel.
///
/// All its tiles are real, so a real input between real weights takes half the time of a complex one.
pub struct Asymptotic {
    shape: PerSide<usize>,
    pieces: Vec<(Frame, Tile)>,
    contents: Contents,
}

impl Asymptotic {
    pub(crate) fn new(shape: PerSide<usize>, pieces: Vec<(Frame, Tile)>) -> Self {
        let mut contents = Contents::default();
        for (Frame { points, weights, .. }, tile) in &pieces {
            tile.add_to(&mut contents);
            contents.bytes += (points.targets.len() + points.sources.len())
                * (size_of::<u32>() + weights.len() * size_of::<c64>());
        }
        Self { shape, pieces, contents }
    }

    /// Its memory.
    pub fn bytes(&self) -> usize {
        self.contents.bytes
    }
}

impl Operator for Asymptotic {
    fn nrows(&self) -> usize {
        self.shape.targets
    }

    fn ncols(&self) -> usize {
        self.shape.sources
    }

    fn run(
        &self,
        Application { direction, input, mut output, watch, .. }: Application<'_>,
    ) -> Result<(), Error> {
        let _timer = timers::start("asymptotic: apply");
        let (written, read) = (direction.written(), direction.written().other());
        let turned = |weight: &c64| if written == Side::Targets { *weight } else { weight.conj() };
        for (vector, (Frame { side_of_p, points, weights }, tile)) in
            (0..input.ncols()).flat_map(|vector| self.pieces.iter().map(move |piece| (vector, piece)))
        {
            for weights in weights {
                watch.poll(0, Watch::PAIRS)?;
                let weighted = points[read]
                    .iter()
                    .zip(&weights[read])
                    .map(|(&point, weight)| turned(weight) * input[(point as usize, vector)]);
                let halves: [Vec<f64>; 2] =
                    weighted.map(|value| (value.re, value.im)).collect::<(Vec<_>, Vec<_>)>().into();
                let in_tile = if written == *side_of_p { Side::Targets } else { Side::Sources };
                let multiply = |half: Vec<f64>| {
                    if half.iter().all(|&value| value == 0.0) {
                        Ok(Vec::new())
                    } else {
                        tile.multiply(in_tile, &half)
                    }
                };
                for (unit, half) in [c64::ONE, c64::I].into_iter().zip(parallel::map(halves, multiply)) {
                    for ((&point, weight), value) in points[written].iter().zip(&weights[written]).zip(half?)
                    {
                        output[(point as usize, vector)] += turned(weight) * unit * value;
                    }
                }
            }
        }
        Ok(())
    }
}

/// What it runs, as a part of a sentence.
impl fmt::Display for Asymptotic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} NUFFTs and {} stored entries", self.contents.nuffts, self.contents.entries)
    }
}

impl fmt::Debug for Asymptotic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Asymptotic")
            .field("shape", &self.shape)
            .field("contents", &self.contents)
            .finish_non_exhaustive()
    }
}
