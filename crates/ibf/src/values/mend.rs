//! Mends factors whose error lies in a few rows.
//!
//! A skeleton is fitted on all its columns, but only on sampled rows. So what it misses is some rows. If those are few, they are taken out of the
//! factors, and factored on their own with every entry in sight.

use ibf_kernel::shares::Place;
use ibf_kernel::{Direct, Error, Operator, PerSide, Side, c64, cis, stratified};
use ibf_plan::{Job, Mending};
use ibf_sparse_factor::Sum;
use ibf_trees::balanced::Node;

use super::Survey;
use super::sample::GOLDEN;
use super::tuning::EVERY_ROW;
use crate::Ibf;
use crate::assembly::stored;

/// An entry is at fault if it is off by this many times the goal. Sound ones are off by a third of it or less.
const AT_FAULT: f64 = 3.0;
/// Mending pays for up to this share of the rows, and this many times in a build.
const MOST_ROWS: f64 = 0.125;
const MOST_MENDINGS: usize = 3;
/// The rows, and the columns, that one look at a fault takes.
const PROBED: usize = 128;
/// A fault that still grows after this many looks runs along a line.
const MOST_LOOKS: usize = 4;

impl Survey {
    pub(super) fn mend_rows(
        &mut self,
        job: &Job<'_>,
        ibf: Ibf,
        worst_target: Place,
    ) -> Result<Mending<Ibf>, Error> {
        let may_mend = self.mended.len() < MOST_MENDINGS && self.care.rows != EVERY_ROW.rows;
        let fault =
            worst_target.filter(|_| may_mend).map(|row| self.fault_around(job, &ibf, row)).transpose()?;
        let Some(fault) = fault.flatten() else { return Ok(Mending::Unchanged(ibf)) };

        let (part, mut sum) = (job.problem().select(Side::Targets, &fault.targets), Sum::from(ibf));
        let mut options = job.options().clone();
        options.control = options
            .control
            .clone()
            .memory_budget(job.control().budget().saturating_sub(sum.bytes() as u64).max(1));
        let of_part = Job::analysed(&part, &options, job.floor());
        let mut survey = Self::new(&of_part)?;
        // Its errors count against the size of the whole.
        (survey.care, survey.allowance, survey.patches) = (EVERY_ROW, self.allowance, Some(Vec::new()));
        sum.remove_rows(&fault.targets).map_err(stored)?;
        survey.factor(&of_part, &mut sum, |row| fault.targets[row as usize])?;
        let sentence = format!("{} rows were factored again, from all their entries", fault.targets.len());
        self.mended.push(fault);
        Ok(Mending::Mended(sum.into(), sentence))
    }

    /// The rows, as whole leaves, and the columns of the fault that lies in this `row`, if it is confined to few rows.
    fn fault_around(&self, job: &Job<'_>, ibf: &Ibf, row: u32) -> Result<Option<PerSide<Vec<u32>>>, Error> {
        let (tree, mut rows) = (&self.trees.targets, vec![row]);
        for _ in 0..MOST_LOOKS {
            let columns = self.at_fault(job, ibf, Side::Targets, &rows)?;
            if columns.is_empty() {
                break;
            }
            let mut is_hit = vec![false; tree.order.len()];
            self.at_fault(job, ibf, Side::Sources, &columns)?
                .iter()
                .chain(&rows)
                .for_each(|&row| is_hit[row as usize] = true);
            let leaves = Node::all_at(tree.depth).map(|leaf| &tree.order[tree.range(leaf)]);
            let found: Vec<u32> = leaves
                .filter(|leaf| leaf.iter().any(|&row| is_hit[row as usize]))
                .flatten()
                .copied()
                .collect();
            if found.len() as f64 > MOST_ROWS * tree.order.len() as f64 {
                break;
            } else if found.len() == rows.len() {
                return Ok(Some(PerSide { targets: found, sources: columns }));
            }
            rows = found;
        }
        Ok(None)
    }

    /// The points of the other side at which the factors are wrong, as seen from some of these `points` of `side`.
    fn at_fault(&self, job: &Job<'_>, ibf: &Ibf, side: Side, points: &[u32]) -> Result<Vec<u32>, Error> {
        let probed: Vec<u32> = stratified(points.len(), PROBED, job.control().seed_for(0))
            .iter()
            .map(|&place| points[place as usize])
            .collect();
        let values: Vec<c64> = (0..probed.len()).map(|place| cis(GOLDEN * (place * place) as f64)).collect();
        let mut input = vec![c64::ZERO; job.shape()[side]];
        probed.iter().zip(&values).for_each(|(&point, value)| input[point as usize] = *value);
        let multiply = |operator: &dyn Operator, input: &[c64]| {
            if side == Side::Sources { operator.apply(input) } else { operator.adjoint(input) }
        };
        let (exact, found) = (
            multiply(&Direct::with_term_accuracy(job.problem().select(side, &probed), 0.0), &values)?,
            multiply(ibf, &input)?,
        );
        let typical = self.allowance.unit * (self.allowance.typical * probed.len() as f64).sqrt();
        let is_wrong = |&point: &u32| {
            (found[point as usize] - exact[point as usize]).norm()
                > AT_FAULT * job.goal() * typical.max(exact[point as usize].norm())
        };
        Ok((0..exact.len() as u32).filter(is_wrong).collect())
    }
}
