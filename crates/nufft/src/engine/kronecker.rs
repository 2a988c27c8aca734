//! A Kronecker product of *links*: matrices that each act along one axis of an array.
//!
//! As in every FFT here, each step transforms the first axis and moves it to the end.

use std::sync::Arc;

use ibf_cpu::array::{Array, ArrayMut};
use ibf_cpu::parallel;
use ibf_cpu::precision::Real;
use ibf_fft::FftDirection;
use num_complex::Complex;

use super::Engine;
use crate::buffer::{CACHE_LINE, Pool};
use crate::design::LinkSize;
use crate::fft::{Pass, Sink, Slots, Source};
use crate::simd::InstructionSet;
use crate::tuning::{LINES, MOST_COLUMNS_OF_A_LINK, VALUES_OF_A_LINK};
use crate::vectors::{Input, Output};
use crate::{Direction, Error};

/// One factor of a Kronecker product.
#[doc(hidden)]
pub enum Link<'a> {
    Fft(&'a FftLink),
    Other(Arc<dyn OtherLink>),
}

/// The matrix `exp(±2πi · rows[i] · columns[j] / size)`, whose numbers are all under `size`.
#[derive(Clone, Debug, PartialEq)]
#[doc(hidden)]
pub struct FftLink {
    pub size: usize,
    pub is_negative: bool,
    pub rows: Vec<u32>,
    pub columns: Vec<u32>,
}

/// Any other matrix, whose entries have a size near 1.
#[doc(hidden)]
pub trait OtherLink: Send + Sync {
    /// Its number of rows, and of columns.
    fn shape(&self) -> [usize; 2];

    /// Overwrites `output` with its product with some vectors, which lie one after another.
    fn multiply(&self, direction: Direction, input: Array<'_>, output: ArrayMut<'_>) -> Result<(), Error>;
}

impl Link<'_> {
    pub(crate) fn size(&self) -> LinkSize {
        let ([rows, columns], fft) = match self {
            Self::Fft(link) => ([link.rows.len(), link.columns.len()], Some(link.size)),
            Self::Other(link) => (link.shape(), None),
        };
        LinkSize { rows, columns, fft, seconds: 0.0 }
    }

    /// Whether it has entries, and all its numbers are in range.
    pub(crate) fn is_valid(&self) -> bool {
        let LinkSize { rows, columns, .. } = self.size();
        let fits =
            |link: &FftLink| link.rows.iter().chain(&link.columns).all(|&slot| (slot as usize) < link.size);
        rows.min(columns) > 0 && if let Self::Fft(link) = self { fits(link) } else { true }
    }
}

enum Step<T> {
    Fft(Box<Pass<T>>),
    Other { link: Arc<dyn OtherLink>, columns: usize },
}

pub(crate) struct Kronecker<T> {
    forward: Vec<Step<T>>,
    adjoint: Vec<Step<T>>,
    buffers: Pool<Complex<T>, 2>,
}

impl<T: Real> Kronecker<T> {
    pub(crate) fn new(links: &[Link<'_>], instructions: InstructionSet) -> Result<Self, Error> {
        let sizes: Vec<LinkSize> = links.iter().map(Link::size).collect();
        let buffers = Pool::new(LinkSize::buffer_lens(&sizes))?;
        let steps = |is_forward: bool| {
            let step = |(link, columns): (&Link<'_>, usize)| match link {
                Link::Other(link) => Step::Other { link: link.clone(), columns },
                Link::Fft(link) => {
                    let sides =
                        if is_forward { [&link.columns, &link.rows] } else { [&link.rows, &link.columns] };
                    let slots = sides.map(|slots| Slots::listed(slots, link.size));
                    let sign = if link.is_negative == is_forward {
                        FftDirection::Forward
                    } else {
                        FftDirection::Inverse
                    };
                    Step::Fft(Box::new(Pass::plain(link.size, slots, columns, sign, instructions)))
                }
            };
            links.iter().zip(LinkSize::repeats(&sizes, is_forward)).map(step).collect()
        };
        Ok(Self { forward: steps(true), adjoint: steps(false), buffers })
    }
}

impl<T: Real> Engine for Kronecker<T> {
    fn run(&self, direction: Direction, mut input: Input<'_>, mut output: Output<'_>) -> Result<(), Error> {
        let steps = if direction == Direction::Forward { &self.forward } else { &self.adjoint };
        self.buffers.lend(|[mut next, mut current]| {
            // A pass reads columns, so factors are faster to apply beforehand, in the order in which they lie.
            if input.is_bare() {
                input.normalise(&mut output)?
            } else {
                input.stage(&mut output, current)?
            }
            let mut output = Some(output);
            for (number, step) in steps.iter().enumerate() {
                let source = if number == 0 && input.is_bare() {
                    Source::Caller(input)
                } else {
                    Source::Work(current)
                };
                let sink =
                    output.take_if(|_| number + 1 == steps.len()).map_or(Sink::Work(next), Sink::Caller);
                match step {
                    Step::Fft(pass) => pass.run(source, sink),
                    Step::Other { link, columns } => run_other(&**link, direction, *columns, source, sink)?,
                }
                std::mem::swap(&mut current, &mut next);
            }
            Ok(())
        })
    }
}

/// Multiplies each of so many `columns` of `source`, and writes the results as rows.
fn run_other<T: Real>(
    link: &dyn OtherLink,
    direction: Direction,
    columns: usize,
    source: Source<'_, T>,
    mut sink: Sink<'_, T>,
) -> Result<(), Error> {
    let [mut written, mut read] = link.shape();
    if direction == Direction::Adjoint {
        std::mem::swap(&mut written, &mut read);
    }
    let at_once = (VALUES_OF_A_LINK / read.max(written))
        .clamp(1, MOST_COLUMNS_OF_A_LINK)
        .next_multiple_of(CACHE_LINE / size_of::<Complex<T>>())
        .min(columns);
    let task = |first: usize| (first, sink.take_front(at_once.min(columns - first) * written));
    let scratch = || [read, written].map(|len| ibf_cpu::pages::zeros::<Complex<T>>(at_once * len));
    let outcomes = parallel::map_with(
        (0..columns).step_by(at_once).map(task),
        scratch,
        |[inputs, results], (first, mut sink)| {
            let count = at_once.min(columns - first);
            let (inputs, results) = (&mut inputs[..count * read], &mut results[..count * written]);
            if columns == 1 {
                source.fill(0, inputs);
            }
            for (start, lines) in
                (first..).step_by(LINES).zip(inputs.chunks_mut(LINES * read)).filter(|_| columns > 1)
            {
                let mut values = [Complex::new(T::zero(), T::zero()); LINES];
                let values = &mut values[..lines.len() / read];
                for row in 0..read {
                    source.fill(row * columns + start, values);
                    values.iter().enumerate().for_each(|(line, &value)| lines[line * read + row] = value);
                }
            }
            link.multiply(direction, Array::complex(inputs), ArrayMut::complex(results))?;
            sink.write(0, results);
            Ok(())
        },
    );
    outcomes.into_iter().collect()
}
