//! Ways to share points among ranks, and the comparison with a scalar sum.

use ibf_transform::distributed::Communicator;
use ibf_transform::{Builder, Direction, Method, Problem, Report, Side, c64, gaussian};
use ibf_workloads::ranks::{Thread, on_ranks};
use ibf_workloads::{Workload, distance};

/// The rank of point `index` among `len`, for this many ranks.
pub(crate) type Split = fn(usize, usize, usize) -> usize;

pub(crate) const IN_BLOCKS: Split = |index, len, ranks| index * ranks / len;
pub(crate) const AT_RANDOM: Split =
    |index, _, ranks| ((index as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 40) as usize % ranks;
pub(crate) const ALL_ON_THE_LAST: Split = |_, _, ranks| ranks - 1;

pub(crate) fn indices(len: usize, split: Split, on: &Thread) -> Vec<u32> {
    (0..len).filter(|&index| split(index, len, on.size()) == on.rank()).map(|index| index as u32).collect()
}

pub(crate) fn share(problem: &Problem, splits: [Split; 2], on: &Thread) -> (Builder, [Vec<u32>; 2]) {
    let (rows, cols) =
        (indices(problem.targets().len(), splits[0], on), indices(problem.sources().len(), splits[1], on));
    let share = problem.select(Side::Targets, &rows).select(Side::Sources, &cols);
    (Builder::from(share).method(Method::MatrixFree), [rows, cols])
}

pub(crate) fn at(values: &[c64], indices: &[u32]) -> Vec<c64> {
    indices.iter().map(|&index| values[index as usize]).collect()
}

/// Builds `problem`, which has the kernel of `workload`, and compares it with the scalar sum in both directions.
pub(crate) fn verify(
    workload: &Workload,
    problem: &Problem,
    ranks: usize,
    splits: [Split; 2],
    tolerance: f64,
) -> (Report, String) {
    verify_with(workload, problem, ranks, splits, tolerance, &|builder| builder)
}

/// The same with other `options` than the matrix-free method.
pub(crate) fn verify_with(
    workload: &Workload,
    problem: &Problem,
    ranks: usize,
    splits: [Split; 2],
    tolerance: f64,
    options: &(dyn Fn(Builder) -> Builder + Sync),
) -> (Report, String) {
    let (g, u) = (gaussian(problem.sources().len(), 1), gaussian(problem.targets().len(), 2));
    let mut results = on_ranks(ranks, |on| {
        let (builder, [rows, cols]) = share(problem, splits, on);
        let op = options(builder)
            .tolerance(tolerance)
            .build_across(on)
            .unwrap_or_else(|error| panic!("{}: {error}", workload.name));
        assert_eq!((op.total(Side::Targets), op.ncols()), (u.len(), cols.len()));
        let products = [op.apply(&at(&g, &cols)).unwrap(), op.adjoint(&at(&u, &rows)).unwrap()];
        ([rows, cols], products, op.report().clone(), op.schedule_text().to_owned())
    });
    for (way, (direction, input, len)) in
        [(Direction::Forward, &g, u.len()), (Direction::Adjoint, &u, g.len())].into_iter().enumerate()
    {
        let (mut whole, stride) = (vec![c64::ZERO; len], (len / 150) | 1);
        for (indices, products, ..) in &results {
            indices[way]
                .iter()
                .zip(&products[way])
                .for_each(|(&index, &value)| whole[index as usize] = value);
        }
        let found: Vec<c64> = whole.into_iter().step_by(stride).collect();
        let error = distance(&found, &workload.reference(direction, input, stride));
        assert!(error <= tolerance, "{} on {ranks} ranks, {direction:?}: {error:e}", workload.name);
    }
    assert!(results.iter().all(|result| result.2.error == results[0].2.error));
    let (.., report, schedule) = results.swap_remove(0);
    (report, schedule)
}
