//! Forms a radar image of three reflectors, and lists its brightest pixels.

use ibf_transform::builtin::Radar;
use ibf_transform::{Axis, Error, Points, Transform, c64};

fn main() -> Result<(), Error> {
    // 256 pulses along 4° of a circle, each with 256 frequencies: the antenna's position, then hertz.
    let echo = |index: usize| {
        let (sin, cos) = (4.0 * (index / 256) as f64 / 256.0).to_radians().sin_cos();
        [7e3 * cos, 7e3 * sin, 7e3, 9.3e9 + 0.6e9 * (index % 256) as f64 / 256.0]
    };
    let antenna = Points::from_rows(&(0..256 * 256).map(echo).collect::<Vec<_>>())?;
    let reflectors = Points::from_rows(&[[-12.0, 5.0], [3.0, 17.0], [8.0, -9.0]])?;
    let echoes =
        Transform::builder(Radar::default(), reflectors, antenna.clone()).build()?.adjoint(&[c64::ONE; 3])?;

    let ground = Points::grid(vec![Axis::linspace(-25.0, 25.0, 251); 2])?;
    let op = Transform::builder(Radar::default(), ground.clone(), antenna).tolerance(1e-4).build()?;
    let mut pixels: Vec<(f64, usize)> =
        op.apply(&echoes)?.iter().map(|value| value.norm()).zip(0..).collect();
    pixels.sort_by(|a, b| b.0.total_cmp(&a.0));
    println!("{}", op.report());
    pixels[..3]
        .iter()
        .for_each(|(strength, index)| println!("{strength:.0} at {:.1?} m", ground.point(*index)));
    Ok(())
}
