//! A kernel as a Kronecker product between diagonal matrices.
//!
//! Each side is a product of *factors*, such as the axes of a grid. A product of the phase joins the factors that it reads, and
//! each group that is joined so is a *link*. A few products of few cycles may be left out of that, as the *rest*. Together with
//! the amplitude and the terms of one side, they become the diagonals.

use std::f64::consts::TAU;
use std::sync::Arc;

use ibf_cpu::sort;
use ibf_kernel::{Axis, PerSide, Points, Problem, Product, Side, Structure};
use ibf_nufft::Estimate;

use super::amplitude::Amplitude;
use super::link::{Choices, PlannedLink, Products};
use super::phase::Phase;
use super::{Evaluated, Separated, Weights, rest};
use crate::Core;
use crate::blueprint::{ErrorShares, Parts, nufft_options};
use crate::lattice::Lattice;
use crate::sample::{Aim, Sample};
use crate::tabulate::range;
use crate::tuning::{
    MAX_CYCLES_OF_A_REST, MAX_FORM_ERROR_SHARE, MAX_FORM_ERROR_SHARE_OF_FFTS, MAX_TERMS, REST_ERROR_SHARE,
};
use crate::work::Work;

pub(super) struct Kronecker<'a> {
    problem: &'a Problem,
    lattices: &'a PerSide<Option<Arc<Lattice>>>,
    /// The number of points in each factor.
    shapes: PerSide<Vec<usize>>,
    groups: Vec<Group>,
    links: Vec<PlannedLink>,
    /// The kernel without the products of the links.
    outer: Problem,
}

/// The factors of one link, with a bit for each, and its products.
#[derive(Clone, Default)]
struct Group {
    factors: PerSide<u32>,
    products: Vec<usize>,
}

/// For each side whose points are rows, the `lattice` whose axes can stand for factors, if that may help.
pub(super) fn lattices_as_factors(
    problem: &Problem,
    structure: &Structure,
    lattice: &dyn Fn(Side) -> Option<Arc<Lattice>>,
) -> PerSide<Option<Arc<Lattice>>> {
    let are_rows = |side: Side| problem.points(side).factors().len() == 1;
    let of_rows = |side: Side| {
        let coordinates =
            structure.phase.iter().flatten().filter_map(|product| product.factors[side].as_coordinate());
        (are_rows(side) && problem.points(side).dim() > 1 && coordinates.count() > 1)
            .then(|| lattice(side))?
            .filter(|lattice| lattice.axes.len() > 1)
    };
    let found = PerSide::from_fn(of_rows);
    let has_factors = |side: Side| !are_rows(side) || found[side].is_some();
    if Side::BOTH.into_iter().all(has_factors) { found } else { PerSide::default() }
}

impl<'a> Kronecker<'a> {
    /// With so many products in the `rest`. `None` if they have too many cycles, or if the result is only a NUFFT.
    pub(super) fn new(
        problem: &'a Problem,
        rest: usize,
        lattices: &'a PerSide<Option<Arc<Lattice>>>,
        sample: &Sample,
        aim: &Aim,
    ) -> Option<Self> {
        let mut structure = problem.structure();
        let mut products = structure.phase.take().filter(|products| rest < products.len())?;
        let cycles = |product: &Product| {
            let range = |side| {
                range(product.factors[side].values(sample.part.points(side).coords(), &mut Vec::new()))
            };
            product.scale.re.abs() * range(Side::Targets) * range(Side::Sources)
        };
        if rest > 0 {
            // Without its sign, a NaN comes last.
            sort::by_key(&mut products, |product| cycles(product).abs());
            Some(cycles(&products[rest - 1])).filter(|&cycles| cycles <= MAX_CYCLES_OF_A_REST)?;
        }
        structure.phase = Some(products.drain(..rest).collect());
        let points = PerSide::try_from_fn(|side| {
            factored(problem.points(side), lattices[side].as_deref(), &products, side).ok_or(())
        })
        .ok()?;
        let groups = groups(&points, &products)?;
        let choices = Choices { is_alone: groups.len() == 1, must_be_even: groups.len() == 1 && rest == 0 };
        if choices.must_be_even && products.len() > 1 {
            return None;
        }
        let aim_of_link = Aim { goal: aim.goal / groups.len() as f64, ..aim.clone() };
        let link = |Group { factors, products: own }: &Group| {
            let part = |side: Side| {
                points[side].within_factors(|factor| (factors[side] >> factor & 1 == 0).then(|| vec![0]))
            };
            let own: Vec<&Product> = own.iter().map(|&number| &products[number]).collect();
            PlannedLink::cheapest(PerSide::from_fn(part), &own, structure.has_terms, choices, &aim_of_link)
        };
        let links = groups.iter().map(link).collect::<Option<Vec<_>>>()?;
        for (link, side) in links.iter().flat_map(|link| Side::BOTH.map(|side| (link, side))) {
            structure.has_terms[side] |= link.moves_origins()[side];
        }
        let products = links.iter().flat_map(|link| link.products.clone()).collect();
        let outer =
            problem.with_other_kernel(Products { whole: Some(problem.clone()), products, structure }).ok()?;
        Some(Self { problem, lattices, shapes: points.each_ref().map(Points::shape), groups, links, outer })
    }

    fn links_with_plans(&self) -> usize {
        self.links.iter().filter(|link| link.has_plan()).count()
    }

    /// The share of the goal that the form may be off by.
    fn allowed_share(&self) -> f64 {
        if self.links_with_plans() == 0 { MAX_FORM_ERROR_SHARE_OF_FFTS } else { MAX_FORM_ERROR_SHARE }
    }

    /// What it should cost. `None` if the rest is more than one product, or the amplitude no sum of a few.
    pub(super) fn work(&self, sample: &Sample, aim: &Aim) -> Option<Work> {
        let structure = &self.outer.structure();
        let allowed = self.allowed_share() * aim.goal;
        let phase = Phase::new(&self.outer, structure, None, sample, aim)
            .filter(|phase| phase.sampled_error().is_some_and(|error| error <= allowed))?;
        let of_rest = match phase.cycles()[..] {
            [] => 1,
            [cycles] => rest::terms(cycles, REST_ERROR_SHARE * allowed).max(1),
            _ => return None,
        };
        let terms = Some(of_rest * Amplitude::new(&self.outer, structure, sample)?.terms())
            .filter(|&terms| terms <= MAX_TERMS)?;
        let sizes: Vec<_> = self.links.iter().map(PlannedLink::size).collect();
        let options =
            nufft_options(ErrorShares::new(self.links_with_plans()).own * aim.goal, aim.single_precision);
        let mut work = Work::new(Estimate::kronecker(&sizes, &options).ok()?, terms, self.problem.shape());
        for outlay in self.links.iter().map(|link| link.outlay(self.problem)) {
            work.build_of_links += outlay.build_seconds;
            work.bytes_of_links += outlay.bytes;
        }
        Some(work)
    }

    pub(super) fn evaluate(&self, sample: &Sample, aim: &Aim) -> Option<Evaluated> {
        let aim_of_link = Aim { goal: aim.goal / self.links.len() as f64, ..aim.clone() };
        let (links, errors): (Vec<_>, Vec<f64>) = self
            .links
            .iter()
            .map(|link| link.evaluate(&aim_of_link))
            .collect::<Option<Vec<_>>>()?
            .into_iter()
            .unzip();
        let Separated { functions, weights } = Separated::new(&self.outer, None, sample, aim)?;
        let Weights { mut diagonals, mut error, mut gain, typical } = weights;
        error += errors.iter().sum::<f64>() + self.error_of_lattices()?;
        // Each term of one side has had the products subtracted.
        let evaluations =
            Side::BOTH.into_iter().filter(|&side| self.outer.structure().has_terms[side]).count();
        if evaluations > 0 {
            error += evaluations as f64 * self.links.iter().map(PlannedLink::rounding).sum::<f64>();
        }
        let allowed_share = self.allowed_share();
        for (targets, sources) in functions.targets.into_iter().zip(functions.sources) {
            let expansion = rest::expand(
                PerSide { targets, sources },
                REST_ERROR_SHARE * (allowed_share * aim.goal - error),
            )?;
            (error, gain) = (error + expansion.error, gain * expansion.gain);
            diagonals = Some(diagonals)
                .filter(|it| it.terms * expansion.diagonals.terms <= MAX_TERMS)?
                .times(expansion.diagonals);
        }
        let parts =
            Parts::on_cells(Core::Kronecker(links), PerSide::from_fn(|side| self.cells(side)), diagonals);
        Some(Evaluated { parts, error, allowed_share, gain: Some(gain), typical })
    }

    /// What the distances of points from the cells of their lattices add to the error. `None` if some are not in them.
    fn error_of_lattices(&self) -> Option<f64> {
        let mut turns = 0.0;
        for side in Side::BOTH {
            let Some(lattice) = &self.lattices[side] else { continue };
            lattice.holds(self.problem.points(side)).then_some(())?;
            for (link, centred) in
                self.links.iter().flat_map(|link| link.products.iter().map(move |centred| (link, centred)))
            {
                let axis = lattice
                    .axes
                    .iter()
                    .find(|axis| centred.product.factors[side].as_coordinate() == Some(axis.coordinate))?;
                turns += centred.product.scale.re.abs()
                    * axis.reach()
                    * centred.reach(side.other(), &link.points[side.other()]);
            }
        }
        Some(TAU * turns)
    }

    /// The row or the column of each point of `side` in the Kronecker product, unless they are in that order.
    fn cells(&self, side: Side) -> Option<Vec<u32>> {
        let (shape, in_lattice) =
            (&self.shapes[side], self.lattices[side].as_ref().and_then(|lattice| lattice.cells.as_ref()));
        let of_group = |group: &Group| {
            (0..shape.len()).filter(|factor| group.factors[side] >> factor & 1 == 1).collect::<Vec<_>>()
        };
        let order: Vec<usize> = self.groups.iter().flat_map(of_group).collect();
        if order.is_sorted() {
            return in_lattice.cloned();
        }
        let stride = |factor: usize| {
            order
                .iter()
                .rev()
                .take_while(|&&later| later != factor)
                .map(|&later| shape[later])
                .product::<usize>() as u32
        };
        let cells = shape.iter().enumerate().fold(vec![0], |earlier: Vec<u32>, (factor, &len)| {
            let stride = stride(factor);
            earlier.iter().flat_map(|cell| (0..len as u32).map(move |index| cell + index * stride)).collect()
        });
        Some(in_lattice.map(|own| own.iter().map(|&cell| cells[cell as usize]).collect()).unwrap_or(cells))
    }
}

/// The `points` of `side`, or the grid of their `lattice`. `None` if the `products` read more of a point than its cell.
fn factored(points: &Points, lattice: Option<&Lattice>, products: &[Product], side: Side) -> Option<Points> {
    let Some(lattice) = lattice else { return Some(points.clone()) };
    let axis = |coordinate: usize| lattice.axes.iter().find(|axis| axis.coordinate == coordinate);
    products.iter().try_for_each(|product| axis(product.factors[side].as_coordinate()?).map(drop))?;
    Points::grid(
        (0..points.dim()).map(|coordinate| {
            axis(coordinate).map_or_else(|| Axis::from(vec![0.0]), |axis| axis.values.clone())
        }),
    )
    .ok()
}

/// The links, in an order that keeps that of the factors if any does. `None` if a product is the same for all points of a side.
fn groups(points: &PerSide<Points>, products: &[Product]) -> Option<Vec<Group>> {
    let shapes = points.each_ref().map(Points::shape);
    let varying = |side: Side| {
        points[side].factors().iter().enumerate().filter(move |(factor, _)| points[side].shape()[*factor] > 1)
    };
    let mut groups: Vec<Group> = Vec::new();
    for (number, product) in products.iter().enumerate() {
        let read = |side: Side| {
            let read = varying(side).filter(|(_, coordinates)| {
                (*coordinates).clone().any(|axis| product.factors[side].reads(axis))
            });
            Some(read.map(|(factor, _)| 1 << factor).sum()).filter(|&bits: &u32| bits != 0).ok_or(())
        };
        let mut joined = Group { factors: PerSide::try_from_fn(read).ok()?, products: vec![number] };
        let own = joined.factors;
        for other in groups
            .extract_if(.., |other| Side::BOTH.into_iter().any(|side| other.factors[side] & own[side] != 0))
        {
            joined.factors = PerSide::from_fn(|side| joined.factors[side] | other.factors[side]);
            joined.products.extend(other.products);
        }
        groups.push(joined);
    }
    sort::by_key(&mut groups, |group| group.factors.targets.trailing_zeros().into());
    // A factor that no product reads is a link of ones.
    for side in Side::BOTH {
        for factor in (0..shapes[side].len()).filter(|&factor| shapes[side][factor] > 1) {
            if groups.iter().all(|group| group.factors[side] >> factor & 1 == 0) {
                let is_later = |group: &Group| {
                    group.factors[side] != 0 && group.factors[side].trailing_zeros() as usize > factor
                };
                let alone = Group {
                    factors: PerSide { targets: 1 << factor, sources: 0 }.seen_from(side),
                    products: Vec::new(),
                };
                groups.insert(groups.iter().position(is_later).unwrap_or(groups.len()), alone);
            }
        }
    }
    Some(groups)
}
