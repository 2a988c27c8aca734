//! Recovers the spectrum of a signal from samples at scattered times. The adjoint alone does not.

use ibf_transform::builtin::Fourier;
use ibf_transform::faer::ColRef;
use ibf_transform::{Error, LeastSquares, Points, Transform, c64, gaussian};

fn main() -> Result<(), Error> {
    let times = Points::line((0..20_000).map(|k| (f64::from(k).powi(2) * 0.618_033_988_75).fract()))?;
    let op = Transform::builder(Fourier::new(1.0), times, Points::line((-1000..1000).map(f64::from))?)
        .tolerance(1e-9)
        .expected_applies(100)
        .build()?;
    let spectrum = gaussian(2000, 1);
    let samples = op.apply(&spectrum)?;
    let error = |guess: &[c64]| {
        (ColRef::from_slice(guess) - ColRef::from_slice(&spectrum)).norm_l2()
            / ColRef::from_slice(&spectrum).norm_l2()
    };

    let scaled_adjoint: Vec<c64> = op.adjoint(&samples)?.iter().map(|value| value / 20_000.0).collect();
    let fit = op.solve(&samples, &LeastSquares::new().tolerance(1e-8))?;
    println!("the adjoint is off by {:.1e}", error(&scaled_adjoint));
    println!("least squares is off by {:.1e}, after {} iterations", error(&fit.values), fit.iterations);
    Ok(())
}
