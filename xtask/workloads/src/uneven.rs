//! Point sets that are dense in the middle, as measured ones are.

use ibf_kernel::Points;
use ibf_kernel::builtin::Fourier;

use crate::standard::frequencies;
use crate::{Workload, dot, scattered};

/// How points fill the box from −½ to ½.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sampling {
    /// Uniformly at random.
    Even,
    /// On spokes through the origin, as in MRI. Every spoke has a point at the origin itself.
    Radial,
    /// Half evenly, and half in a core that takes 1% of the volume.
    Core,
}

/// `count` points of `dim` coordinates.
pub fn points(sampling: Sampling, count: usize, dim: usize) -> Points {
    let even = scattered(count, &vec![(-0.5, 0.5); dim], 1);
    let per_spoke = 2 * (count as f64).powf(1.0 / dim as f64) as usize;
    let place = |index: usize| {
        let (direction, scale) = match sampling {
            Sampling::Even => (even.point(index), 1.0),
            Sampling::Core if index.is_multiple_of(2) => (even.point(index), 1.0),
            Sampling::Core => (even.point(index), 0.01f64.powf(1.0 / dim as f64)),
            Sampling::Radial => {
                let direction = even.point(index / per_spoke);
                let radius = (index % per_spoke) as f64 / per_spoke as f64 - 0.5;
                let scale = radius / dot(&direction, &direction).sqrt();
                (direction, scale)
            }
        };
        direction.into_iter().map(move |coordinate| scale * coordinate)
    };
    Points::new(dim, &(0..count).flat_map(place).collect::<Vec<_>>()).expect("finite points")
}

/// The Fourier transform from such points to as many on a grid, with `n` on each axis.
pub fn fourier(sampling: Sampling, n: usize, dim: usize) -> Workload {
    let name = format!("{sampling:?}{dim}d").to_lowercase();
    Workload::new(
        &name,
        Fourier::new(1.0),
        dot,
        frequencies(n, dim),
        points(sampling, n.pow(dim as u32), dim),
    )
}
