use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result, bail};
use ibf_kernel::Control;
use ibf_transform::{
    Builder, Direction, Error, Formula, LeastSquares, Mat, Operator, Points, Side, Transform, c64,
};

use crate::arguments::{Apply, Build, Description, Job, Solve, Tables};
use crate::input::{self, Layout};
use crate::output;
use crate::plot::{self, Figure};
use crate::summary::{Bar, Summary};

/// What `auto` expects of an operator that is saved, and of one that is solved with.
const SAVED_APPLIES: u64 = 100;
const SOLVE_APPLIES: u64 = 100;

pub(crate) fn apply(Apply { adjoint, job }: &Apply) -> Result<Summary> {
    let (direction, reads) =
        if *adjoint { (Direction::Adjoint, Side::Targets) } else { (Direction::Forward, Side::Sources) };
    run(job, reads, 1, |operator, input, result, _| {
        Ok(operator.multiply(direction, input.as_ref(), result.as_mut())?)
    })
}

pub(crate) fn solve(arguments: &Solve) -> Result<Summary> {
    let options = LeastSquares::new()
        .damping(arguments.damping)
        .tolerance(arguments.solve_tol)
        .max_iterations(arguments.max_iterations);
    run(&arguments.job, Side::Targets, SOLVE_APPLIES, |operator, input, result, summary| {
        let bar = Bar::new();
        let options = options.clone().early_stopping(arguments.early_stopping).progress(bar.callback());
        let (mut iterations, mut residual, mut converged) = (0, 0f64, true);
        for vector in 0..input.ncols() {
            let solution = match operator.solve(input.col_as_slice(vector), &options) {
                Err(Error::NoConvergence { iterations }) => {
                    bail!(
                        "the solve did not converge in {iterations} iterations; add --damping, raise --max-iterations or --solve-tol, or accept it with --early-stopping"
                    )
                }
                solution => solution?,
            };
            result.col_as_slice_mut(vector).copy_from_slice(&solution.values);
            (iterations, residual, converged) = (
                iterations.max(solution.iterations),
                residual.max(solution.residual),
                converged && solution.converged,
            );
        }
        summary.add(
            "iterations",
            iterations,
            format!("{iterations}{}", if converged { "" } else { ", stopped before converging" }),
        );
        summary.add("residual", residual, format!("{residual:.2e} of the input"));
        summary.quietly("converged", converged);
        Ok(())
    })
}

pub(crate) fn build(Build { output, description, tables }: &Build) -> Result<Summary> {
    output::check_paths(&[output], &[&description.targets, &description.sources])?;
    let mut notes = Vec::new();
    let (builder, _) = describe(description, *tables, &mut notes)?;
    let operator = builder
        .expected_applies(description.expected_applies.unwrap_or(SAVED_APPLIES))
        .progress(Bar::new().callback())
        .build()?;
    operator.save(output).with_context(|| format!("cannot write {}", output.display()))?;
    Ok(Summary::new(&operator).with_notes(notes).with_files(&[output]))
}

pub(crate) fn info(file: &Path) -> Result<Summary> {
    let operator = load(file)?;
    let mut summary = Summary::new(&operator);
    if let Some(formula) = operator.formula() {
        summary.add("phase", formula.phase_text(), formula.phase_text());
        formula.amplitude_text().inspect(|&text| summary.add("amplitude", text, text));
        let constants: Vec<String> =
            formula.constants().iter().map(|(name, value)| format!("{name}={value}")).collect();
        if !constants.is_empty() {
            summary.add(
                "constants",
                formula.constants().iter().cloned().collect::<serde_json::Value>(),
                constants.join(" "),
            );
        }
    }
    operator.schedule().inspect(|schedule| summary.add("schedule", schedule.to_string(), schedule));
    Ok(summary)
}

/// Reads the input at the points of side `reads`, lets `work` fill the result, and writes it. All that
/// can be refused is refused before the build.
fn run(
    job: &Job,
    reads: Side,
    applies: u64,
    work: impl Fn(&Transform, &Mat<c64>, &mut Mat<c64>, &mut Summary) -> Result<()>,
) -> Result<Summary> {
    let (description, outputs): (_, Vec<_>) =
        (&job.description, job.output.iter().chain(&job.plot).collect());
    output::check_paths(
        &outputs,
        &[&Some(job.input.clone()), &job.operator, &description.targets, &description.sources],
    )?;
    let mut notes = Vec::new();
    let mut read = |layouts: &[Layout; 2]| {
        let (from, to) =
            if reads == Side::Targets { (&layouts[0], &layouts[1]) } else { (&layouts[1], &layouts[0]) };
        job.plot.iter().try_for_each(|_| plot::check(to))?;
        let values = input::values(job, from, reads, &mut notes)?;
        description
            .memory_budget
            .into_iter()
            .fold(Control::new(), Control::memory_budget)
            .reserve(16.0 * to.len as f64 * values.vectors.ncols() as f64, "use fewer points or vectors")?;
        anyhow::Ok((values, to.clone()))
    };
    let (operator, (values, layout)) = if let Some(path) = &job.operator {
        let operator = load(path)?;
        let data = read(
            &[(Side::Targets, operator.nrows()), (Side::Sources, operator.ncols())]
                .map(|(side, len)| Layout::saved(len, operator.axes(side))),
        )?;
        (operator, data)
    } else {
        let mut more = Vec::new();
        let (builder, points) = describe(description, job.tables, &mut more)?;
        let data = read(&points.map(Layout::new))?;
        notes.extend(more);
        let applies =
            description.expected_applies.unwrap_or(applies * data.0.vectors.ncols().div_ceil(4) as u64);
        (builder.expected_applies(applies).progress(Bar::new().callback()).build()?, data)
    };

    let (mut summary, mut result, start) =
        (Summary::new(&operator), Mat::zeros(layout.len, values.vectors.ncols()), Instant::now());
    work(&operator, &values.vectors, &mut result, &mut summary)?;
    summary.applied(start.elapsed().as_secs_f64());
    if let Some(path) = &job.output {
        output::write(path, &result, &layout, values.batch)?;
    }
    if let Some(path) = &job.plot {
        let (variable, title) = if reads == Side::Sources { ("x", "|u|") } else { ("xi", "|g|") };
        let values = if result.ncols() > 0 { result.col_as_slice(0) } else { &[] };
        Figure {
            layout: &layout,
            values,
            labels: [0, 1].map(|axis| format!("{variable}{axis}")),
            title,
            decibels: job.db,
        }
        .save(path)?;
    }
    Ok(summary.with_notes(notes).with_files(&outputs))
}

fn load(path: &Path) -> Result<Transform> {
    Transform::load(path).with_context(|| path.display().to_string())
}

/// The builder that the flags describe, and its targets and sources.
fn describe(
    description: &Description,
    tables: Tables,
    notes: &mut Vec<String>,
) -> Result<(Builder, [Points; 2])> {
    let (Some(phase), Some(targets), Some(sources)) =
        (&description.phase, &description.targets, &description.sources)
    else {
        let flags = [
            ("--phase", description.phase.is_none()),
            ("--targets", description.targets.is_none()),
            ("--sources", description.sources.is_none()),
        ];
        let missing: Vec<_> = flags.into_iter().filter(|flag| flag.1).map(|flag| flag.0).collect();
        bail!("a transform needs --phase, --targets and --sources; add {}", missing.join(", "));
    };
    let constants: Vec<_> =
        description.constant.iter().map(|(name, value)| (name.as_str(), *value)).collect();
    let formula = Formula::new(phase, description.amplitude.as_deref(), &constants)?;
    let targets = input::points(
        targets,
        &description.target_columns,
        "--target-columns",
        formula.dim(Side::Targets),
        tables,
        notes,
    )?;
    let sources = input::points(
        sources,
        &description.source_columns,
        "--source-columns",
        formula.dim(Side::Sources),
        tables,
        notes,
    )?;
    let mut builder = Transform::builder(formula, targets.clone(), sources.clone())
        .method(description.method.unwrap_or_default())
        .single_precision(!description.no_single_precision);
    builder = description.tol.into_iter().fold(builder, Builder::tolerance);
    builder = description.memory_budget.into_iter().fold(builder, Builder::memory_budget);
    Ok((builder.seed(description.seed.unwrap_or(0)), [targets, sources]))
}
