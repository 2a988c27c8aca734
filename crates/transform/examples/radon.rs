//! Finds a reflection in a seismic gather, by a hyperbolic Radon transform.

use ibf_transform::builtin::HyperbolicRadon;
use ibf_transform::{Axis, Error, Points, Transform, cis};

fn main() -> Result<(), Error> {
    // The gather in the frequency domain, at (hertz, km): one event at τ = 1.5 s and 0.4 s/km.
    let gather = Points::grid([Axis::linspace(0.0, 40.0, 320), Axis::linspace(0.0, 4.0, 256)])?;
    let event = |[f, h]: [f64; 2]| f * f * (-(f / 15.0).powi(2)).exp() * cis(-f * 1.5f64.hypot(0.4 * h));
    let spectrum: Vec<_> =
        (0..gather.len()).map(|index| gather.point(index)).map(|point| event([point[0], point[1]])).collect();

    let panel = Points::grid([Axis::linspace(0.0, 4.0, 401), Axis::linspace(0.0, 0.6, 241)])?;
    let op = Transform::builder(HyperbolicRadon, panel.clone(), gather).tolerance(1e-4).build()?;
    let stack = op.apply(&spectrum)?;
    let best = (0..stack.len()).max_by(|&a, &b| stack[a].norm().total_cmp(&stack[b].norm())).unwrap_or(0);
    println!("{}\nthe strongest event is at (τ, p) = {:.3?}", op.report(), panel.point(best));
    Ok(())
}
