//! The cheapest way to apply one link of a Kronecker product.

use ibf_kernel::{
    Coords, CoordsBuf, Kernel, PerSide, Placement, Points, Problem, Product, Side, Structure, c64,
};
use ibf_nufft::{Estimate, FftLink, LinkSize};
use ibf_plan::{Diagonals, cost};

use super::steps::{EvenProduct, Steps};
use super::{Evaluated, Form, search};
use crate::blueprint::{Parts, nufft_options};
use crate::sample::Aim;
use crate::tabulate::add_multiple;
use crate::tuning::{
    DROPPED_ERROR_SHARE, IN_A_BATCH, MAX_ENTRIES_OF_A_LINK, NOISE_FLOORS, ROUNDINGS_OF_A_PRODUCT,
};
use crate::work::{Work, in_model};
use crate::{Core, Link};

/// `scale · (p − p₀) · (q − q₀)`.
#[derive(Clone)]
pub(super) struct Centred {
    pub(super) product: Product,
    pub(super) origins: PerSide<f64>,
}

impl Centred {
    /// `p − p₀`, or `q − q₀`.
    pub(super) fn values(&self, side: Side, points: Coords<'_>) -> Vec<f64> {
        self.product.factors[side]
            .values(points, &mut Vec::new())
            .iter()
            .map(|value| value - self.origins[side])
            .collect()
    }

    /// The largest size of that among `points`.
    pub(super) fn reach(&self, side: Side, points: &Points) -> f64 {
        let (low, high) = ibf_kernel::extent(
            &self.values(side, points.coords_in(0..points.len(), &mut CoordsBuf::default())),
        );
        high.max(-low)
    }
}

/// A kernel whose phase is a sum of products, perhaps taken from that of another.
pub(super) struct Products {
    /// If there is one, the kernel is that one with the products subtracted.
    pub(super) whole: Option<Problem>,
    pub(super) products: Vec<Centred>,
    pub(super) structure: Structure,
}

impl Kernel for Products {
    fn phase(&self, x: &[f64], xi: &[f64]) -> f64 {
        let mut phase = [0.0];
        self.phases(Coords::single(x), Coords::single(xi), Side::Sources, &mut phase);
        phase[0]
    }

    fn phases(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, out: &mut [f64]) {
        match &self.whole {
            Some(whole) => whole.unmasked_phases(x, xi, fastest, out),
            None => out.fill(0.0),
        }
        let points = PerSide { targets: x, sources: xi };
        for product in &self.products {
            let scale =
                if self.whole.is_some() { -product.product.scale.re } else { product.product.scale.re };
            let [along, across] = [fastest, fastest.other()].map(|side| product.values(side, points[side]));
            out.chunks_mut(along.len().max(1))
                .zip(across)
                .for_each(|(row, value)| add_multiple(row, scale * value, &along));
        }
    }

    fn has_amplitude(&self) -> bool {
        self.whole.as_ref().is_some_and(Problem::has_amplitude)
    }

    fn amplitude(&self, x: &[f64], xi: &[f64]) -> c64 {
        let (mut re, mut im) = ([1.0], [0.0]);
        self.amplitudes(Coords::single(x), Coords::single(xi), Side::Sources, &mut re, &mut im);
        c64::new(re[0], im[0])
    }

    fn amplitudes(&self, x: Coords<'_>, xi: Coords<'_>, fastest: Side, re: &mut [f64], im: &mut [f64]) {
        match &self.whole {
            Some(whole) => whole.amplitudes(x, xi, fastest, re, im),
            None => [(re, 1.0), (im, 0.0)].into_iter().for_each(|(part, value)| part.fill(value)),
        }
    }

    fn structure(&self, _: usize, _: usize) -> Structure {
        self.structure.clone()
    }
}

/// Some products, on the points of the factors that they read.
pub(super) struct PlannedLink {
    pub(super) points: PerSide<Points>,
    pub(super) products: Vec<Centred>,
    way: Way,
}

enum Way {
    Fft { link: FftLink, error: f64 },
    ChirpZ(Box<EvenProduct>, Estimate),
    Matrix,
    Nufft(Form, Work),
}

/// What a link costs beside its applies.
#[derive(Default)]
pub(super) struct Outlay {
    pub(super) build_seconds: f64,
    pub(super) bytes: f64,
}

impl PlannedLink {
    /// The kernel `has_terms` of one side, so that other origins cost nothing there. A link that `is_alone` is no matrix, and one
    /// that `must_be_even` no NUFFT either.
    pub(super) fn cheapest(
        points: PerSide<Points>,
        products: &[&Product],
        has_terms: PerSide<bool>,
        Choices { is_alone, must_be_even }: Choices,
        aim: &Aim,
    ) -> Option<Self> {
        let at_middle = |product: &Product, side: Side| {
            let (middle, mut scratch) = (points[side].len() / 2, CoordsBuf::default());
            let value = product.factors[side]
                .values(points[side].coords_in(middle..middle + 1, &mut scratch), &mut Vec::new())[0];
            if has_terms[side.other()] { value } else { 0.0 }
        };
        let centred = |&product: &&Product| Centred {
            product: product.clone(),
            origins: PerSide::from_fn(|side| at_middle(product, side)),
        };
        let mut link = Self { products: products.iter().map(centred).collect(), points, way: Way::Matrix };
        let shape = link.points.each_ref().map(Points::len);
        if products.is_empty() {
            return Some(link);
        }
        let (mut ways, options) = (Vec::new(), nufft_options(aim.goal, aim.single_precision));
        if let [only] = products
            && let Some(even) = link.as_even(only, has_terms)
        {
            link.products[0].origins = even.steps.each_ref().map(|steps| steps.origin);
            let allowed = (DROPPED_ERROR_SHARE * aim.goal).max(NOISE_FLOORS * aim.floor);
            ways.extend(even.as_fft(allowed).map(|(link, error)| Way::Fft { link, error }));
            let estimate =
                Estimate::convolution(&[even.steps.sources.len], &[even.steps.targets.len], &options);
            let estimate = estimate.ok().filter(|_| even.error_of_chirps() <= allowed);
            ways.extend(estimate.map(|estimate| Way::ChirpZ(Box::new(even), estimate)));
        }
        if !is_alone && shape.pairs() <= MAX_ENTRIES_OF_A_LINK {
            ways.push(Way::Matrix);
        }
        if !must_be_even && !matches!(ways.first(), Some(Way::Fft { .. })) {
            ways.extend(
                search::cheapest_nufft(&link.problem()?, aim).map(|piece| Way::Nufft(piece.form, piece.work)),
            );
        }
        let seconds = |way: &Way| {
            Estimate::kronecker(&[way.size(shape)], &options).map_or(f64::INFINITY, |it| it.apply_seconds())
        };
        link.way = ways.into_iter().min_by(|a, b| seconds(a).total_cmp(&seconds(b)))?;
        Some(link)
    }

    fn as_even(&self, product: &Product, has_terms: PerSide<bool>) -> Option<EvenProduct> {
        let steps = |side: Side| {
            let (points, mut scratch) = (&self.points[side], CoordsBuf::default());
            let values = product.factors[side]
                .values(points.coords_in(0..points.len(), &mut scratch), &mut Vec::new())
                .to_vec();
            Steps::of(values, !has_terms[side.other()])
        };
        // Scattered points are found out at once, and a grid is not.
        let rank = |side: Side| (self.points[side].columns().is_some(), self.points[side].len());
        let first = if rank(Side::Targets) <= rank(Side::Sources) { Side::Targets } else { Side::Sources };
        let steps = PerSide { targets: steps(first)?, sources: steps(first.other())? }.seen_from(first);
        Some(EvenProduct { scale: product.scale.re, steps })
    }

    fn problem(&self) -> Option<Problem> {
        let mut structure = Structure::new();
        structure.phase = Some(self.products.iter().map(|centred| centred.product.clone()).collect());
        structure.has_terms = self.moves_origins();
        let kernel = Products { whole: None, products: self.products.clone(), structure };
        Problem::new(kernel, self.points.targets.clone(), self.points.sources.clone()).ok()
    }

    /// For each side, whether its products differ from the kernel's own by a term of that side.
    pub(super) fn moves_origins(&self) -> PerSide<bool> {
        PerSide::from_fn(|side| self.products.iter().any(|product| product.origins[side.other()] != 0.0))
    }

    pub(super) fn size(&self) -> LinkSize {
        self.way.size(self.points.each_ref().map(Points::len))
    }

    /// Whether it takes a share of the tolerance.
    pub(super) fn has_plan(&self) -> bool {
        matches!(self.way, Way::ChirpZ(..) | Way::Nufft(..))
    }

    /// For a link of `whole`.
    pub(super) fn outlay(&self, whole: &Problem) -> Outlay {
        let pairs = self.points.each_ref().map(Points::len).pairs();
        match &self.way {
            Way::Fft { .. } => Outlay::default(),
            Way::ChirpZ(_, estimate) => {
                Outlay { build_seconds: in_model(estimate.build_seconds()), bytes: estimate.bytes() as f64 }
            }
            Way::Matrix => Outlay {
                build_seconds: 2.0 * pairs * cost::of_entry(whole),
                bytes: pairs * (2 * size_of::<c64>()) as f64,
            },
            Way::Nufft(_, work) => Outlay { build_seconds: work.build_seconds(whole), bytes: work.bytes() },
        }
    }

    /// The rounding of its products, as a relative error.
    pub(super) fn rounding(&self) -> f64 {
        let size = |centred: &Centred| {
            Side::BOTH.map(|side| centred.reach(side, &self.points[side])).iter().product::<f64>()
                * centred.product.scale.re.abs()
        };
        std::f64::consts::TAU
            * ROUNDINGS_OF_A_PRODUCT
            * f64::EPSILON
            * self.products.iter().map(size).sum::<f64>()
    }

    /// Its numbers, and a bound on the relative error of their entries. Its tolerance is set with that of the whole.
    pub(super) fn evaluate(&self, aim: &Aim) -> Option<(Link, f64)> {
        let other = |parts: Parts, seen_from| {
            Link::Other(parts.placed(PerSide::from_fn(|_| Placement::All), seen_from, aim.goal, false).into())
        };
        match &self.way {
            Way::Fft { link, error } => Some((Link::Fft(link.clone()), *error)),
            Way::ChirpZ(even, _) => Some((other(even.as_chirps(), Side::Targets), even.error_of_chirps())),
            Way::Matrix => {
                let problem = self.problem()?;
                let entries =
                    crate::convolution::entries(&problem, self.points.each_ref().map(Points::coords));
                let core = entries
                    .iter()
                    .all(|entry| entry.is_finite())
                    .then_some(Core::Matrix { shape: problem.shape(), entries })?;
                Some((
                    other(Parts::on_cells(core, PerSide::default(), Diagonals::IDENTITY), Side::Targets),
                    self.rounding(),
                ))
            }
            Way::Nufft(form, _) => {
                let Evaluated { parts, error, .. } = form.evaluate(&self.problem()?, aim)?;
                Some((other(parts, form.seen_from()), error))
            }
        }
    }
}

/// Which ways a link may take.
#[derive(Clone, Copy)]
pub(super) struct Choices {
    pub(super) is_alone: bool,
    pub(super) must_be_even: bool,
}

impl Way {
    fn size(&self, shape: PerSide<usize>) -> LinkSize {
        let seconds = match self {
            Self::Fft { .. } => 0.0,
            Self::ChirpZ(_, estimate) => estimate.apply_seconds(),
            Self::Matrix => shape.pairs() * cost::PRODUCT * cost::MULTIPLICATION / in_model(1.0),
            Self::Nufft(_, work) => IN_A_BATCH * work.core.apply_seconds(),
        };
        let fft = if let Self::Fft { link, .. } = self { Some(link.size) } else { None };
        LinkSize { rows: shape.targets, columns: shape.sources, fft, seconds }
    }
}
