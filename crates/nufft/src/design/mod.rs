//! Chooses the precision, the windows and the sizes of the grids: the fastest that meet the tolerance.
//!
//! The error has two parts, which add as squares. That of the window is measured by [`Window::quality`].
//! That of rounding is counted, and multiplied by the window's gain. Each design is `None` where one side
//! is empty, so that there is nothing to compute.
//!
//! [`Window::quality`]: crate::window::Window::quality

mod convolution;
mod grid;
mod kronecker;
mod scattered;
mod slabs;

pub(crate) use convolution::ConvolutionDesign;
pub use convolution::Padding;
pub(crate) use grid::GridDesign;
pub use kronecker::LinkSize;
pub(crate) use kronecker::estimate as kronecker_estimate;
pub(crate) use scattered::{FurtherDesign, Type3Design};
pub use slabs::{SlabDesign, TermRanges};

use crate::fft::Size;
use crate::gridding::padded_width;
use crate::tuning::{
    ENTRY_SHARE, FEW_VALUES, POINT_NS, SPREAD_NS, TOLERANCE_SHARE, WEIGHT_NS, WORST_OVER_TYPICAL,
};
use crate::{Error, Estimate, Options, Precision};

/// The most modes or cells along one axis. With any oversampling, their indices fit in 32 bits.
const LONGEST_AXIS: usize = 1 << 29;
/// The most modes or cells in all. With any oversampling, their bytes fit in a `usize`.
const MOST_CELLS: usize = usize::MAX >> 16;

/// The number of entries in an array of this `shape`, if it is within the limits.
fn count(shape: &[usize], what: &'static str) -> Result<usize, Error> {
    if shape.contains(&0) {
        return Ok(0);
    }
    let product = shape.iter().fold(1usize, |product, &len| product.saturating_mul(len));
    let fits = product <= MOST_CELLS && shape.iter().all(|&len| len <= LONGEST_AXIS);
    if fits { Ok(product) } else { Err(Error::TooLarge(what)) }
}

fn require_point_count(points: usize) -> Result<(), Error> {
    if u32::try_from(points).is_ok() { Ok(()) } else { Err(Error::TooLarge("points")) }
}

/// The axes that `matter`, or the first if none does.
fn axes_that(dim: usize, matter: impl Fn(usize) -> bool) -> Vec<usize> {
    let axes: Vec<usize> = (0..dim).filter(|&axis| matter(axis)).collect();
    if axes.is_empty() { vec![0] } else { axes }
}

/// The error that a design may have.
#[derive(Clone, Copy, PartialEq)]
struct Goal {
    error: f64,
    /// Whether that holds for each mode, and not only for their root mean square.
    on_every_mode: bool,
}

/// Runs `search` with the goals for a smaller side of this many `values`, until one is met. Then widens the error in the
/// design's `estimate` to a bound.
fn within_tolerance<D>(
    options: &Options,
    values: usize,
    search: impl Fn(Goal) -> Option<D>,
    estimate: impl Fn(&mut D) -> &mut Estimate,
) -> Result<D, Error> {
    let for_few = 1.0 + FEW_VALUES / options.independent_values.min(values as f64);
    // The margin for few values is given up where the precision has no room for it, and then the worst mode.
    let wishes =
        [(true, (for_few / WORST_OVER_TYPICAL).max(1.0)), (true, 1.0), (false, for_few), (false, 1.0)];
    for (on_every_mode, margin) in wishes.into_iter().filter(|wish| options.for_every_entry || !wish.0) {
        let share = if on_every_mode { ENTRY_SHARE } else { TOLERANCE_SHARE };
        if let Some(mut design) = search(Goal { error: share * options.tolerance / margin, on_every_mode }) {
            estimate(&mut design).error *= margin / ENTRY_SHARE;
            return Ok(design);
        }
    }
    Err(options.out_of_reach())
}

/// The time to spread one point.
fn spread_nanoseconds(dim: usize, width: usize, precision: Precision) -> f64 {
    let row_bytes = padded_width(width) as f64 * precision.complex_bytes();
    let rows = width.pow(dim as u32 - 1) as f64;
    POINT_NS + row_bytes * (WEIGHT_NS * (dim * width) as f64 + SPREAD_NS * rows)
}

/// The memory of one sorted point with offsets along this many `axes`: three indices, its offsets, its
/// value, and a flag while it is sorted.
pub(crate) fn point_bytes(axes: usize, precision: Precision) -> f64 {
    13.0 + precision.complex_bytes() * (0.5 * axes as f64 + 1.0)
}

/// What a [`BoxFft`](crate::fft::BoxFft) costs.
struct FftCost {
    nanoseconds: f64,
    /// The lengths of its input, of the array after each pass, and of its output.
    lens: Vec<f64>,
}

impl FftCost {
    fn new(sizes: &[Size], from: &[usize], to: &[usize], precision: Precision) -> Self {
        let mut len: f64 = from.iter().map(|&len| len as f64).product();
        let mut cost = Self { nanoseconds: 0.0, lens: vec![len] };
        for (axis, size) in sizes.iter().enumerate() {
            let lines = len / from[axis] as f64;
            cost.nanoseconds += lines * size.nanoseconds(precision, sizes.len());
            if let Size::Split { .. } = size {
                cost.lens.push(size.len() as f64);
            }
            len = lines * to[axis] as f64;
            cost.lens.push(len);
        }
        cost
    }

    /// The sum of [`BoxFft::buffer_lens`](crate::fft::BoxFft::buffer_lens).
    fn buffer_len(draining: &Self, filling: &Self) -> f64 {
        let mut lens = [0.0f64; 2];
        for pass in 0..draining.lens.len() - 1 {
            let filled = filling.lens[filling.lens.len() - 1 - pass];
            lens[pass % 2] = lens[pass % 2].max(draining.lens[pass]).max(filled);
        }
        lens[0] + lens[1]
    }
}
