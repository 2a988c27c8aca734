//! A separation that is taken to be a plain FFT between two lattices. What it then misses goes into the remainder.

use std::sync::Arc;

use ibf_kernel::PerSide;
use ibf_nufft::{Estimate, FftLink, LinkSize, Options};

use crate::lattice::Lattice;
use crate::tabulate::{Table, dot, range};
use crate::tuning::{MAX_PADDING, MAX_TURNS_FROM_AN_FFT};
use crate::{Core, Link};

/// Each `q` is the mode of a source, over the length of an FFT.
#[derive(Clone, Debug)]
pub(crate) struct Snapped {
    pub(crate) lattices: PerSide<Arc<Lattice>>,
    /// For each axis that length, which is negative if the sign in the exponent is.
    sizes: Vec<f64>,
}

impl Snapped {
    /// `Some` if the `q` of the targets' modes are close to that, at the sources with these `indices`.
    pub(crate) fn new(lattices: PerSide<&Arc<Lattice>>, q: &Table<f64>, indices: &[u32]) -> Option<Self> {
        let shapes = lattices.map(|lattice| lattice.shape());
        if shapes.targets.len() != shapes.sources.len() {
            return None;
        }
        let modes = lattices.sources.modes(indices.len(), |k| indices[k] as usize);
        let size_of = |axis: usize| {
            let mean = modes[axis].iter().sum::<f64>() / indices.len() as f64;
            let centred: Vec<f64> = modes[axis].iter().map(|mode| mode - mean).collect();
            let fitted = dot(&centred, &centred) / dot(&centred, &q[axis]);
            let turns = |size: f64| {
                let misses: Vec<f64> =
                    q[axis].iter().zip(&centred).map(|(q, mode)| q - mode / size).collect();
                range(&misses) * shapes.targets[axis] as f64
            };
            // A rest tilts the fit a little, so the length of an axis is preferred if it does about as well.
            let longer = shapes.targets[axis].max(shapes.sources[axis]);
            let [usual, nearest] = [(longer as f64).copysign(fitted), fitted.round()];
            let size = if turns(usual) <= 2.0 * turns(nearest) { usual } else { nearest };
            (turns(size) <= MAX_TURNS_FROM_AN_FFT && size.abs() <= (MAX_PADDING * longer) as f64)
                .then_some(size)
        };
        Some(Self {
            sizes: (0..modes.len()).map(size_of).collect::<Option<_>>()?,
            lattices: lattices.map(Arc::clone),
        })
    }

    /// Each `q` at this `count` of sources, which are those at `indices`, or all.
    pub(crate) fn q(&self, count: usize, indices: Option<&[u32]>) -> Table<f64> {
        let mut modes =
            self.lattices.sources.modes(count, |k| indices.map_or(k, |indices| indices[k] as usize));
        for (modes, size) in modes.iter_mut().zip(&self.sizes) {
            modes.iter_mut().for_each(|mode| *mode /= size);
        }
        modes
    }

    /// For each axis, the most turns by which an entry changes from one cell of this side to the next.
    pub(crate) fn turns_per_cell(&self) -> PerSide<Vec<f64>> {
        let of = |other: &Lattice| {
            other.shape().into_iter().zip(&self.sizes).map(|(len, size)| len as f64 / size.abs()).collect()
        };
        PerSide::from_fn(|side| of(&self.lattices[side.other()]))
    }

    fn links(&self) -> impl Iterator<Item = LinkSize> {
        let shapes = self.lattices.each_ref().map(|lattice| lattice.shape());
        let link = |((rows, columns), size): ((usize, usize), &f64)| LinkSize {
            rows,
            columns,
            fft: Some(size.abs() as usize),
            seconds: 0.0,
        };
        shapes.targets.into_iter().zip(shapes.sources).zip(&self.sizes).map(link)
    }

    pub(crate) fn estimate(&self, options: &Options) -> Result<Estimate, ibf_nufft::Error> {
        Estimate::kronecker(&self.links().collect::<Vec<_>>(), options)
    }

    pub(crate) fn core(&self) -> Core {
        let link = |(link, &signed): (LinkSize, &f64)| {
            let size = signed.abs() as i64;
            let [rows, columns] = [link.rows, link.columns].map(|len| {
                (0..len as i64).map(|cell| (cell - len as i64 / 2).rem_euclid(size) as u32).collect()
            });
            Link::Fft(FftLink { size: size as usize, is_negative: signed < 0.0, rows, columns })
        };
        Core::Kronecker(self.links().zip(&self.sizes).map(link).collect())
    }
}
