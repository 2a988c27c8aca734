//! A Hermitian convolution between two arrays of one shape, such as the normal operator of a NUFFT.
//!
//! Its kernel has `h[−d] = conj(h[d])`, so it is given by its *half*: the shifts from `1 − n` to `n − 1` along each axis of length `n`, but
//! only those from 0 on along the last. The spectrum is then real, which makes the matrix Hermitian whatever the errors of the kernel.

use ibf_cpu::array::{Array, ArrayMut, Buffer};
use ibf_cpu::parallel;
use ibf_cpu::precision::Real;
use ibf_cpu::with_array_mut;
use ibf_fft::FftDirection;
use num_complex::Complex;

use crate::buffer::Pool;
use crate::design::{ConvolutionDesign, Padding};
use crate::error::require_length;
use crate::fft::{Axis, BoxFft, RoundTrip, Sink, Source, Span, Spectrum};
use crate::tuning::VALUES_PER_TASK;
use crate::vectors::{Diagonal, Input, Output};
use crate::{Direction, Error, Estimate, Options, Precision};

/// Such a convolution. Nothing is scaled, so all values must have a size near 1.
pub struct Filter {
    design: ConvolutionDesign,
    /// Divided by the factor that an FFT there and back leaves.
    spectrum: Buffer,
    engine: Engines,
}

enum Engines {
    Single(Engine<f32>),
    Double(Engine<f64>),
}

struct Engine<T> {
    trip: RoundTrip<T>,
    /// Those of the trip, and one for an array.
    buffers: Pool<Complex<T>, 3>,
}

impl Filter {
    /// What one would cost.
    pub fn estimate(shape: &[usize], padding: Padding, options: &Options) -> Result<Estimate, Error> {
        Ok(design(shape, padding, options)?.estimate)
    }

    /// For arrays of this `shape`, from the `half` of the kernel.
    pub fn new(
        shape: &[usize],
        padding: Padding,
        mut half: Buffer,
        options: &Options,
    ) -> Result<Self, Error> {
        let design = design(shape, padding, options)?;
        let spans = spans_of_half(shape, &design);
        require_length(
            "the length of the kernel",
            half.array().len(),
            spans.iter().map(|span| span.len).product(),
        )?;
        options.require_memory(&design.estimate)?;
        // The other half adds the conjugate of this one's spectrum. The shifts that are in both count once.
        let mut kernel = half.array_mut();
        for place in (0..kernel.len()).step_by(shape[shape.len() - 1]) {
            kernel.set(place, 0.5 * kernel.array().get(place));
        }
        let mut spectrum = Buffer::zeros(design.cells(), design.estimate.precision, true);
        let input = Input::new(half.array(), Diagonal::default()).scaled(2.0 / design.cells() as f64);
        let output = spectrum.array_mut();
        let engine = match design.estimate.precision {
            Precision::Single => Engines::Single(Engine::new(&design, spans, input, output, options)?),
            Precision::Double => Engines::Double(Engine::new(&design, spans, input, output, options)?),
        };
        Ok(Self { design, spectrum, engine })
    }

    /// Its eigenvalues before the padding is cut off: one for each frequency.
    pub fn eigenvalues(&self) -> Vec<f64> {
        let (spectrum, cells) = (self.spectrum.array(), self.design.cells());
        (0..cells).map(|frequency| spectrum.get(frequency).re * cells as f64).collect()
    }

    /// Gives it other [eigenvalues](Filter::eigenvalues).
    pub fn set_eigenvalues(&mut self, eigenvalues: impl Iterator<Item = f64>) {
        let (mut spectrum, cells) = (self.spectrum.array_mut(), self.design.cells());
        (0..cells)
            .zip(eigenvalues)
            .for_each(|(frequency, value)| spectrum.set(frequency, (value / cells as f64).into()));
    }

    /// The precision of its work. Arrays that are complex and have it are the fastest.
    pub fn precision(&self) -> Precision {
        self.design.estimate.precision
    }

    /// A bound on the relative error of that work.
    pub fn rounding(&self) -> f64 {
        self.design.estimate.error
    }

    /// Adds `conj(factors) · filter(factors · input)` to `output`.
    pub fn add_product(
        &self,
        factors: Option<Array<'_>>,
        input: Array<'_>,
        output: ArrayMut<'_>,
    ) -> Result<(), Error> {
        let len = self.design.axes.iter().map(|lens| lens.input).product();
        for found in [input.len(), output.len(), factors.map_or(len, Array::len)] {
            require_length("the length of an array", found, len)?;
        }
        let input = Input::new(input, Diagonal::new(factors, Direction::Forward));
        let output = Output::new(output, Diagonal::new(factors, Direction::Adjoint), true);
        match (&self.engine, self.spectrum.array()) {
            (Engines::Single(engine), Array::F32(spectrum)) => engine.run(input, spectrum, output),
            (Engines::Double(engine), Array::F64(spectrum)) => engine.run(input, spectrum, output),
            _ => unreachable!("the spectrum is real, and has the precision of the engine"),
        }
    }
}

impl<T: Real> Engine<T> {
    /// It also writes the `spectrum` of a `kernel` with these `spans`.
    fn new(
        design: &ConvolutionDesign,
        spans: Vec<Span>,
        kernel: Input<'_>,
        mut spectrum: ArrayMut<'_>,
        options: &Options,
    ) -> Result<Self, Error> {
        design.to_frequencies::<T>(spans.into_iter(), options.instructions).run_once(
            Source::Caller(kernel),
            Sink::Caller(Output::new(spectrum.all(), Diagonal::default(), false)),
        );
        let trip = RoundTrip::new(&design.axes, options.instructions);
        with_array_mut!(spectrum, |values| trip.arrange::<T>(bytemuck::cast_slice_mut(values)));
        let [grid, spare] = trip.buffer_lens();
        Ok(Self {
            buffers: Pool::unreserved([grid, spare, design.axes.iter().map(|lens| lens.input).product()]),
            trip,
        })
    }

    fn run(&self, input: Input<'_>, spectrum: &[T], output: Output<'_>) -> Result<(), Error> {
        self.buffers.lend(|[grid, spare, array]| {
            if let RoundTrip::Sheet(_) = self.trip {
                self.trip.set_out(Source::Caller(input), [grid, spare]);
                self.trip.multiply_and_return(Spectrum::Real(spectrum), [grid, spare], Sink::Caller(output));
                return Ok(());
            }
            // The other trips read and write columns. Factors come from memory, and are twice as fast in the order in which they lie.
            parallel::for_each(
                (0..).step_by(VALUES_PER_TASK).zip(array.chunks_mut(VALUES_PER_TASK)),
                |(start, values)| input.read(start, values),
            );
            self.trip.set_out(Source::Work(array), [grid, spare]);
            self.trip.multiply_and_return(Spectrum::Real(spectrum), [grid, spare], Sink::Work(array));
            parallel::for_each(
                output.into_tasks().into_iter().zip(array.chunks(VALUES_PER_TASK)),
                |(mut output, values)| output.write(0, values),
            );
            Ok(())
        })
    }
}

/// The half of `Σ conj(v[m + d]) v[m]`, summed over `m` and over `count` arrays of this `shape`, in single precision. `fill` writes each. Long shifts
/// wrap round, which saves three quarters of the work.
pub fn autocorrelation(
    shape: &[usize],
    count: usize,
    fill: &dyn Fn(usize, ArrayMut<'_>),
    options: &Options,
) -> Result<Vec<Complex<f32>>, Error> {
    let design = design(shape, Padding::Least, options)?;
    let spans = design.axes.iter().map(|lens| Span::from_zero(lens.input));
    let there = design.to_frequencies::<f32>(spans, options.instructions);
    let [mut grid, mut spare] = [(); 2].map(|()| ibf_cpu::pages::zeros(design.cells()));
    let mut power = ibf_cpu::pages::zeros::<f32>(design.cells());
    let mut array = ibf_cpu::pages::zeros(shape.iter().product());
    for number in 0..count {
        fill(number, ArrayMut::C32(&mut array));
        there.fill_grid(Source::Work(&array), &mut grid, &mut spare);
        options.instructions.vectorise(
            #[inline(always)]
            || power.iter_mut().zip(&grid).for_each(|(sum, value)| *sum += value.norm_sqr()),
        );
    }
    drop((array, grid, spare));
    let spans = spans_of_half(shape, &design);
    let mut half = ibf_cpu::pages::zeros(spans.iter().map(|span| span.len).product());
    let axes: Vec<Axis> = design.axes_from(spans.into_iter()).map(Axis::reversed).collect();
    let power = Input::new(Array::F32(&power), Diagonal::default()).scaled(1.0 / design.cells() as f64);
    BoxFft::<f32>::new(&axes, FftDirection::Forward, options.instructions)
        .run_once(Source::Caller(power), Sink::Work(&mut half));
    Ok(half)
}

fn design(shape: &[usize], padding: Padding, options: &Options) -> Result<ConvolutionDesign, Error> {
    let no_values = Error::Length { what: "the number of values", found: 0, expected: 1 };
    ConvolutionDesign::new([shape; 2], padding, 1.0, options)?.ok_or(no_values)
}

/// Along the axes that `design` has kept of `shape`.
fn spans_of_half(shape: &[usize], design: &ConvolutionDesign) -> Vec<Span> {
    let mut spans: Vec<Span> = design.axes.iter().map(|lens| Span::centred(2 * lens.input - 1)).collect();
    if let (Some(last), Some(&len @ 2..)) = (spans.last_mut(), shape.last()) {
        *last = Span::from_zero(len);
    }
    spans
}
