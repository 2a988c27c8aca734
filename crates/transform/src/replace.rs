//! The same sum with other points or constants.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Instant;

use ibf_kernel::{Control, Error, PerSide, Points, Problem, Progress, Side};
use ibf_plan::{Job, Stop};

use crate::settings::Settings;
use crate::transform::Origin;
use crate::{Builder, Formula, Table, Transform};

/// A plan is tried again only if no point has moved by more than this share of the extent along an axis, and if the size
/// of the phase has changed by a factor in this range. Otherwise its check would fail, or it would be wasteful.
const LARGEST_MOVE: f64 = 0.02;
const PHASE_CHANGES: std::ops::RangeInclusive<f64> = 0.8..=1.1;

/// What is to differ from a [`Transform`], or from one [across ranks](crate::distributed). Errors in it are reported by its `build`.
#[derive(Debug)]
#[must_use]
pub struct Replacement<'a, Old = Transform> {
    pub(crate) old: &'a Old,
    pub(crate) changes: Changes,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Changes {
    points: PerSide<Option<Points>>,
    constants: Vec<(String, f64)>,
    tables: Vec<(String, Table)>,
    control: Option<Control>,
}

// A derived one would need the old operator to be `Clone`.
impl<Old> Clone for Replacement<'_, Old> {
    fn clone(&self) -> Self {
        Self { old: self.old, changes: self.changes.clone() }
    }
}

impl Transform {
    /// Starts to describe the same sum, with the same options, on other points or with other constants. This operator
    /// stays as it is.
    ///
    /// The new one has the same promise. It keeps the analysis of the kernel, all that is known of a side that stays, the tables
    /// of FFTs, and a butterfly's schedule if that still passes the check. The rest is planned anew.
    ///
    /// ```
    /// use ibf_transform::{Formula, Points, Transform, c64};
    ///
    /// let kernel = Formula::new("k * x * xi", None, &[("k", 1.0)])?;
    /// let op = Transform::builder(kernel, Points::line([0.5])?, Points::line([1.0, 2.0])?).build()?;
    /// let other = op.replace().sources(Points::line([0.25])?).constant("k", 2.0).build()?;
    /// assert!((other.apply(&[c64::ONE])?[0] - c64::I).norm() < 1e-6);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn replace(&self) -> Replacement<'_> {
        Replacement { old: self, changes: Changes::to(self.origin.as_ref()) }
    }
}

impl<Old> Replacement<'_, Old> {
    /// Any number of other targets, with as many coordinates as before.
    pub fn targets(mut self, targets: Points) -> Self {
        self.changes.points.targets = Some(targets);
        self
    }

    /// Any number of other sources, with as many coordinates as before.
    pub fn sources(mut self, sources: Points) -> Self {
        self.changes.points.sources = Some(sources);
        self
    }

    /// Another `value` for a named constant of the [`Formula`].
    pub fn constant(mut self, name: &str, value: f64) -> Self {
        self.changes.constants.push((name.into(), value));
        self
    }

    /// Another `table` for a name of the [`Formula`].
    pub fn table(mut self, name: &str, table: Table) -> Self {
        self.changes.tables.push((name.into(), table));
        self
    }

    /// See [`Builder::progress`]. The callback of the first build is not kept.
    pub fn progress(
        mut self,
        callback: impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        self.changes.control = self.changes.control.map(|control| control.progress(callback));
        self
    }
}

impl Replacement<'_> {
    /// The new operator. What a build would refuse is refused here too.
    pub fn build(self) -> Result<Transform, Error> {
        let (start, old) = (Instant::now(), self.old);
        let origin @ Origin { problem: before, .. } = old.origin("take other points or constants")?;
        let Origin { problem, settings } = self.changes.made_to(origin)?;

        let mut retries = Vec::new();
        let mut new = match old.on_the_same_plan(before, &problem, &settings, &mut retries)? {
            Some(new) => new,
            None => Builder { problem: Ok(problem), settings }.build()?,
        };
        new.report.retries.splice(..0, retries);
        (new.is_derivative, new.report.build_seconds) = (old.is_derivative, start.elapsed().as_secs_f64());
        Ok(new)
    }
}

impl Changes {
    /// None yet.
    pub(crate) fn to(origin: Option<&Origin>) -> Self {
        Self { control: origin.map(|origin| origin.settings.options.control.clone()), ..Self::default() }
    }

    pub(crate) fn made_to(self, origin: &Origin) -> Result<Origin, Error> {
        let (problem, mut settings) =
            (self.changed(&origin.problem)?, Settings { barred: Vec::new(), ..origin.settings.clone() });
        if let Some(formula) =
            settings.imaging.as_mut().and_then(|imaging| imaging.traces.highest_frequency.as_mut())
        {
            *formula = self.changed_where_known(formula)?;
        }
        settings.options.control = self.control.unwrap_or_default();
        Ok(Origin { problem, settings })
    }

    fn changed(&self, before: &Problem) -> Result<Problem, Error> {
        let constants: Vec<_> = self.constants.iter().map(|(name, value)| (name.as_str(), *value)).collect();
        let mut problem =
            if constants.is_empty() { before.clone() } else { before.with_constants(&constants)? };
        for (name, table) in &self.tables {
            let no_formula = || {
                Error::option(
                    "table",
                    name,
                    "only a formula has tables that can be replaced; build a new operator",
                )
            };
            let formula =
                problem.kernel_as::<Formula>().ok_or_else(no_formula)?.with_table(name, table.clone())?;
            problem = problem.with_kernel(Arc::new(formula));
        }
        for side in Side::BOTH {
            if let Some(points) = &self.points[side] {
                problem = problem.with_points(side, points.clone());
            }
        }
        // A kernel may take more coordinates, but it would not read them.
        let [then, now] =
            [before, &problem].map(|problem| PerSide::from_fn(|side| problem.points(side).dim()));
        if then != now {
            let needs =
                format!("{} and {}, as before; for others, build a new operator", then.targets, then.sources);
            return Err(Error::Dimensions { targets: now.targets, sources: now.sources, needs });
        }
        Ok(problem)
    }

    /// Another `formula` than the kernel, with those of the constants and tables that it has too.
    fn changed_where_known(&self, formula: &Formula) -> Result<Formula, Error> {
        let constants =
            self.constants.iter().filter(|(name, _)| formula.constants().iter().any(|own| own.0 == *name));
        let changed = formula
            .with_constants(&constants.map(|(name, value)| (name.as_str(), *value)).collect::<Vec<_>>())?;
        let mut tables =
            self.tables.iter().filter(|(name, _)| formula.tables().iter().any(|own| own.0 == *name));
        Ok(tables.try_fold(changed, |changed, (name, table)| changed.with_table(name, table.clone()))?)
    }
}

impl Transform {
    /// The operator for `problem` from this one's plan, if that was kept and still passes the check.
    fn on_the_same_plan(
        &self,
        before: &Problem,
        problem: &Problem,
        settings: &Settings,
        retries: &mut Vec<String>,
    ) -> Result<Option<Self>, Error> {
        let has_barely_moved = |side| is_near(before.points(side), problem.points(side));
        let may_hold = |_: &_| settings.options.check && Side::BOTH.into_iter().all(has_barely_moved);
        let Some(replan) = self.built.replan.as_ref().filter(may_hold) else { return Ok(None) };
        let job = &Job::new(problem, &settings.options)?;
        if !PHASE_CHANGES.contains(&(job.floor() / self.planned_floor)) {
            return Ok(None);
        }
        match replan(job).build_unrefined(job) {
            Ok(built) => {
                let new = self.successor(
                    built,
                    job,
                    settings,
                    "it kept the schedule of the operator that it replaces",
                );
                Ok(Some(Self { planned_floor: self.planned_floor, ..new }))
            }
            Err(Stop::Failed(Error::Accuracy { measured, .. })) => {
                retries.push(format!(
                    "the old schedule had an error of {measured:.1e}, so a new one was planned"
                ));
                Ok(None)
            }
            Err(stop) => Err(stop.into()),
        }
    }
}

/// Whether the two are the same kind of set, and each point is close to the one with its number.
fn is_near(before: &Points, now: &Points) -> bool {
    let is_grid = |points: &Points| points.axes().is_some();
    if (before.shape(), before.factors(), is_grid(before)) != (now.shape(), now.factors(), is_grid(now)) {
        return false;
    }
    let bounds = before.bounds();
    (0..before.dim()).all(|axis| {
        let allowed = 2.0 * LARGEST_MOVE * bounds.half_width(axis);
        before
            .values_of(axis)
            .iter()
            .zip(now.values_of(axis).iter())
            .all(|(before, now)| (now - before).abs() <= allowed)
    })
}
