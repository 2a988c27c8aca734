//! The butterfly algorithm as §2.2 of the paper states it, one scalar at a time, and the engine against it.
//!
//! Both run the same schedule, so they make the same approximations and must agree to rounding. A box of
//! targets is `A`, a box or cluster of sources is `B`, `c` is a centre and `M_t` the Lagrange function of
//! node `t`.

use std::f64::consts::TAU;

use ibf_butterfly::{FixedOrder, Interpolation, Level, MatrixFree, Planner, Schedule, Tile};
use ibf_kernel::{Coords, Operator, Side, c64, gaussian};
use ibf_workloads::uneven::{Sampling, points};
use ibf_workloads::{Workload, distance, dot, grid, scattered};

type Point = Vec<f64>;
type Phase = fn(&[f64], &[f64]) -> f64;
/// Points with a value at each: sources with their strengths, or nodes with the sum there.
type Values = Vec<(Point, c64)>;
/// Values for each box `A` of targets, and in that for each `B`.
type Pairs = Vec<Vec<Values>>;

fn turn(turns: f64) -> c64 {
    c64::cis(TAU * (turns - turns.round()))
}

/// `Kg` on one `tile`, whose targets and sources are given in its order.
fn butterfly(phase: Phase, tile: &Tile, targets: &[Point], sources: &Values) -> Vec<c64> {
    let in_x = tile.wing(Side::Targets).unwrap().levels();
    let equivalent: Pairs = match tile.wing(Side::Sources) {
        Some(wing) => interpolate_in_sources(phase, wing.levels(), sources),
        // Without that first half, the sources of each cluster stand for themselves.
        None => {
            let clusters = in_x[0].clusters().ranges().map(|members| sources[members].to_vec());
            vec![clusters.collect(); in_x[0].boxes().partition().len()]
        }
    };

    // The switch: from sources in B to the sum that they make at the nodes of A.
    let mut sums = for_pairs(&in_x[0], |a, b| {
        let sum = |x: &Point| equivalent[a][b].iter().map(|(xi, value)| turn(phase(x, xi)) * value).sum();
        nodes(&in_x[0], a).into_iter().map(|x| (x.clone(), sum(&x))).collect()
    });
    // The sum over B anywhere in A: without the oscillation of B's centre it is smooth, and is interpolated.
    let evaluate = |level: &Level, sums: &Pairs, a: usize, b: usize, x: &Point| -> c64 {
        let centre = point(level.centres(), b);
        let smooth = sums[a][b].iter().map(|(node, value)| turn(-phase(node, &centre)) * value);
        turn(phase(x, &centre))
            * lagrange(level, a, x).iter().zip(smooth).map(|(m, value)| m * value).sum::<c64>()
    };
    // The recursion: A's parent with each child of B gives A with B.
    for (before, level) in in_x.iter().zip(&in_x[1..]) {
        let children = level.clusters().children(before.clusters());
        sums = for_pairs(level, |a, b| {
            let parent = before.boxes().partition().find(level.boxes().partition().range(a).start);
            let sum =
                |x: &Point| children.range(b).map(|child| evaluate(before, &sums, parent, child, x)).sum();
            nodes(level, a).into_iter().map(|x| (x.clone(), sum(&x))).collect()
        });
    }
    // The termination: each target sums the few B that are left.
    let last = in_x.last().unwrap();
    let at_target = |(place, x): (usize, &Point)| {
        let a = last.boxes().partition().find(place);
        (0..last.clusters().len()).map(|b| evaluate(last, &sums, a, b, x)).sum()
    };
    targets.iter().enumerate().map(at_target).collect()
}

/// The first half: for each A, sources at the nodes of B that act on A as those in B do. In these levels the
/// boxes hold the sources, and the clusters the targets.
fn interpolate_in_sources(phase: Phase, levels: &[Level], sources: &Values) -> Pairs {
    let mut equivalent = Pairs::new();
    for (index, level) in levels.iter().enumerate().rev() {
        let boxes = level.boxes().partition();
        let replace = |a: usize, b: usize| -> Values {
            let inner: Values = match levels.get(index + 1) {
                // The initialisation starts from the true sources…
                None => sources[boxes.range(b)].to_vec(),
                // …and the recursion from those that stand for B's children, as seen from A's parent.
                Some(finer) => {
                    let parent = finer.clusters().find(level.clusters().range(a).start);
                    equivalent[parent][boxes.children(finer.boxes().partition()).range(b)].concat()
                }
            };
            let centre = point(level.centres(), a);
            let mut result: Values = nodes(level, b).into_iter().map(|node| (node, c64::ZERO)).collect();
            for (xi, value) in inner {
                for ((node, sum), m) in result.iter_mut().zip(lagrange(level, b, &xi)) {
                    *sum += turn(-phase(&centre, node)) * m * turn(phase(&centre, &xi)) * value;
                }
            }
            result
        };
        equivalent =
            (0..level.clusters().len()).map(|a| (0..boxes.len()).map(|b| replace(a, b)).collect()).collect();
    }
    equivalent
}

fn for_pairs(level: &Level, values: impl Fn(usize, usize) -> Values) -> Pairs {
    let of_box = |a| (0..level.clusters().len()).map(|b| values(a, b)).collect();
    (0..level.boxes().partition().len()).map(of_box).collect()
}

fn point(points: Coords<'_>, index: usize) -> Point {
    points.point(index)[..points.dim()].to_vec()
}

fn nodes(level: &Level, index: usize) -> Vec<Point> {
    let nodes = level.nodes(index..index + 1);
    (0..nodes.view().len()).map(|node| point(nodes.view(), node)).collect()
}

/// `M_t(place)` for each node `t` of box `index`: a product of one Lagrange function for each axis.
fn lagrange(level: &Level, index: usize, place: &[f64]) -> Vec<f64> {
    let mut products = vec![1.0];
    for (axis, basis) in level.grid().axes().iter().enumerate() {
        let along = basis.matrix(&[level.boxes().local(index, axis, place[axis])]);
        products = products.iter().flat_map(|product| along.iter().map(move |m| product * m)).collect();
    }
    products
}

/// Holds the engine to the plain butterfly within `rounding`, and that to the direct sum within `error`.
fn compare(phase: Phase, workload: &Workload, schedule: Schedule, rounding: f64, error: f64) {
    let (problem, tile) = (&workload.problem, schedule.tiles()[0].clone());
    assert!(
        schedule.tiles().len() == 1 && tile.wing(Side::Targets).unwrap().levels().len() > 1,
        "{schedule}"
    );
    let g = gaussian(problem.sources().len(), 1);
    let order = |side| tile.indices(side).iter().map(|&index| index as usize);
    let targets: Vec<Point> = order(Side::Targets).map(|index| problem.targets().point(index)).collect();
    let sources: Values =
        order(Side::Sources).map(|index| (problem.sources().point(index), g[index])).collect();
    let mut plain = vec![c64::ZERO; targets.len()];
    order(Side::Targets)
        .zip(butterfly(phase, &tile, &targets, &sources))
        .for_each(|(index, u)| plain[index] = u);

    let from_engine = distance(&MatrixFree::new(schedule).apply(&g).unwrap(), &plain);
    let from_truth = distance(&plain, &workload.reference(ibf_kernel::Direction::Forward, &g, 1));
    assert!(
        from_engine < rounding && (10.0 * rounding..error).contains(&from_truth),
        "{from_engine}, {from_truth}"
    );
}

#[test]
fn the_papers_schedules() {
    let phase: Phase = |x, xi| dot(x, xi) + 0.05 * (TAU * x[0]).sin() * xi[0];
    let line = Workload::closure("", phase, scattered(700, &[(0.0, 1.0)], 1), grid(&[(-256.0, 255.0, 512)]));
    let plane =
        Workload::closure("", phase, grid(&[(0.0, 1.0, 64); 2]), scattered(1500, &[(-6.0, 6.0); 2], 2));
    for (workload, order) in [(line, 7), (plane, 5)] {
        for sides in [Interpolation::Both, Interpolation::Targets] {
            let schedule = FixedOrder::new(order).interpolation(sides).schedule(&workload.problem).unwrap();
            compare(phase, &workload, schedule, 1e-12, 0.1);
        }
    }
}

#[test]
fn planned_schedules_on_uneven_points() {
    for sampling in [Sampling::Radial, Sampling::Core] {
        let workload = Workload::closure("", dot, grid(&[(0.0, 24.0, 56); 2]), points(sampling, 3000, 2));
        for (tolerance, rounding) in [(1e-3, 2e-6), (1e-6, 3e-9)] {
            // As planned, the engine's exponentials are no more accurate than its interpolation, and would hide that.
            let planned = Planner::new(tolerance).schedule(&workload.problem).unwrap();
            compare(dot, &workload, planned.with_term_accuracy(rounding / 10.0), rounding, tolerance);
        }
    }
}
