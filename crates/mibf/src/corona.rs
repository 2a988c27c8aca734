use ibf_kernel::{Error, Points};
use ibf_trees::Bounds;

/// The points that the default centre holds at most: 16 × 16 on the paper's grid.
const CENTRE_POINTS: usize = 256;
/// After this many halvings, what is left is the centre.
const MOST_CORONAS: usize = 48;

/// How to cut points into coronas: half-open square rings around a singular point, each half as wide
/// as the one outside it, and a centre.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Coronas {
    singular_point: Option<Vec<f64>>,
    centre_half_width: Option<f64>,
}

/// One ring, the paper's `Ω_t`, or the centre, `Ω_C`.
#[derive(Clone, Debug, PartialEq)]
pub struct Corona {
    indices: Vec<u32>,
    square: Bounds,
    centre: bool,
}

impl Coronas {
    /// Rings around the origin, down to a centre of at most 256 points.
    pub fn new() -> Self {
        Self::default()
    }

    /// Puts the rings around `point`.
    #[must_use]
    pub fn singular_point(self, point: &[f64]) -> Self {
        Self { singular_point: Some(point.to_vec()), ..self }
    }

    /// Makes the centre reach `half_width` from the singular point along each axis.
    #[must_use]
    pub fn centre_half_width(self, half_width: f64) -> Self {
        Self { centre_half_width: Some(half_width), ..self }
    }

    /// The parts that hold points, from the outermost ring to the centre. Each point is in exactly one.
    pub fn decompose(&self, points: &Points) -> Result<Vec<Corona>, Error> {
        let origin = self.singular_point.clone().unwrap_or_else(|| vec![0.0; points.dim()]);
        if origin.len() != points.dim() || !origin.iter().all(|value| value.is_finite()) {
            return Err(Error::option(
                "singular point",
                origin,
                "give it one finite value for each coordinate of the sources",
            ));
        }
        if let Some(width) = self.centre_half_width.filter(|width| !(*width > 0.0 && width.is_finite())) {
            return Err(Error::option("half-width of the centre", width, "choose a finite value above 0"));
        }
        let (coords, bounds) = (points.coords(), Bounds::of(points.coords()));
        let square = |half: f64| {
            Bounds::new(
                origin.iter().map(|at| at - half).collect(),
                origin.iter().map(|at| at + half).collect(),
            )
        };
        let reach = (0..points.dim())
            .map(|axis| (origin[axis] - bounds.lower()[axis]).max(bounds.upper()[axis] - origin[axis]))
            .fold(0.0, f64::max);
        let mut half = self.centre_half_width.unwrap_or(reach).max(f64::MIN_POSITIVE);
        // The outermost square is closed, and must hold the points after rounding too.
        let holds = |square: Bounds| {
            (0..points.dim()).all(|axis| {
                square.lower()[axis] <= bounds.lower()[axis] && bounds.upper()[axis] <= square.upper()[axis]
            })
        };
        while !holds(square(half)?) {
            half *= if self.centre_half_width.is_some() { 2.0 } else { 1.0001 };
        }

        let (mut parts, mut rest) = (Vec::new(), (0..points.len() as u32).collect::<Vec<_>>());
        for _ in 0..MOST_CORONAS {
            if self.centre_half_width.map_or(rest.len() <= CENTRE_POINTS, |centre| half <= centre) {
                break;
            }
            let hole = square(0.5 * half)?;
            let inside = |&index: &u32| {
                (0..points.dim()).all(|axis| {
                    (hole.lower()[axis]..hole.upper()[axis]).contains(&coords.axis(axis)[index as usize])
                })
            };
            let indices;
            (rest, indices) = rest.into_iter().partition(inside);
            parts.push(Corona { indices, square: square(half)?, centre: false });
            half *= 0.5;
        }
        parts.push(Corona { indices: rest, square: square(half)?, centre: true });
        parts.retain(|part| !part.indices.is_empty());
        Ok(parts)
    }
}

impl Corona {
    /// The indices of its points, ascending: the paper's restriction `R_t`.
    pub fn indices(&self) -> &[u32] {
        &self.indices
    }

    /// Its outer square. The hole of a ring is the middle half of each axis.
    pub fn square(&self) -> &Bounds {
        &self.square
    }

    /// Whether it is the centre, which holds the singular point.
    pub fn is_centre(&self) -> bool {
        self.centre
    }
}
