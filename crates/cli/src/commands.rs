//! What each subcommand does.

use std::io::{self, IsTerminal};
use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result, bail, ensure};
use ibf_kernel::{Array, Control};
use ibf_transform::{Direction, Error, LeastSquares, Mat, Operator, Side, Transform, c64};

use crate::arguments::{Apply, Build, Description, Job, Solve};
use crate::format::{self, Reader};
use crate::input::{self, Parts, Usage, Values};
use crate::layout::Layout;
use crate::output::{self, Contents, Destination};
use crate::plot::{self, Figure};
use crate::summary::{Bar, Summary};

/// What `auto` expects of an operator that is saved, and of one that is solved with.
const SAVED_APPLIES: u64 = 100;
const SOLVE_APPLIES: u64 = 100;
/// The vectors of a batch share the phases, so this many cost about one apply.
const VECTORS_PER_APPLY: usize = 4;

pub(crate) fn apply(Apply { adjoint, job }: &Apply) -> Result<Summary> {
    let (direction, side) =
        if *adjoint { (Direction::Adjoint, Side::Targets) } else { (Direction::Forward, Side::Sources) };
    run(job, Usage { side, solve: None }, 1, |operator, input, result, _| {
        Ok(operator.multiply(direction, input.vectors.as_ref(), result.as_mut())?)
    })
}

pub(crate) fn solve(arguments: &Solve) -> Result<Summary> {
    let usage = Usage { side: Side::Targets, solve: Some(arguments) };
    run(&arguments.job, usage, SOLVE_APPLIES, |operator, input, result, summary| {
        let mut options = LeastSquares::new()
            .damping(arguments.damping)
            .tolerance(arguments.solve_tol)
            .max_iterations(arguments.max_iterations)
            .early_stopping(arguments.early_stopping)
            .progress(Bar::new().callback());
        options = input.weights.as_deref().into_iter().fold(options, LeastSquares::weights);
        options = input.start.as_deref().into_iter().fold(options, LeastSquares::start);
        let data: Vec<c64> = input.vectors.col_iter().flat_map(|vector| vector.iter().copied()).collect();
        let solutions = match operator.solve_arrays(
            Direction::Forward,
            Array::C64(&data),
            Some(input.vectors.ncols()),
            &options,
        ) {
            Err(Error::NoConvergence { iterations }) => {
                bail!(
                    "the solve did not converge in {iterations} iterations; add --damping, raise --max-iterations or --solve-tol, or accept it with --early-stopping"
                )
            }
            solutions => solutions?,
        };
        for (vector, solution) in solutions.iter().enumerate() {
            result.col_as_slice_mut(vector).copy_from_slice(&solution.values);
        }
        summary.solved(&solutions);
        Ok(())
    })
}

pub(crate) fn build(Build { output, description, tables }: &Build) -> Result<Summary> {
    output::check_paths(&[output], &description.files().iter().collect::<Vec<_>>())?;
    output::check_operator_name(output)?;
    let is_piped = output::is_standard_output(output);
    ensure!(!is_piped || !io::stdout().is_terminal(), "an operator is binary; send it to a file or a pipe");
    let mut notes = Vec::new();
    let operator =
        construct(input::parts(description, *tables, &mut notes)?, description, saved_applies(description))?;
    let saved = if is_piped {
        output::to_standard_output(|writer| operator.write_to(writer))
    } else {
        operator.save(output)
    };
    saved.with_context(|| format!("cannot write {}", output.display()))?;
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
    operator.schedule_text().inspect(|text| summary.add("schedule", text.as_str(), text));
    Ok(summary)
}

/// Reads the input, lets `work` fill the result, and writes it. All that can be refused is refused before
/// the build. `applies` is how many the work takes for one vector.
fn run(
    job: &Job,
    usage: Usage,
    applies: u64,
    work: impl Fn(&Transform, &Values, &mut Mat<c64>, &mut Summary) -> Result<()>,
) -> Result<Summary> {
    let description = &job.description;
    let outputs: Vec<_> = job.output.iter().chain(&job.plot).collect();
    let of_solve = usage.solve.map_or(Vec::new(), |solve| vec![solve.weights.clone(), solve.start.clone()]);
    let inputs =
        [vec![Some(job.input.clone()), job.operator.clone()], of_solve, description.files()].concat();
    output::check_paths(&outputs, &inputs.iter().collect::<Vec<_>>())?;
    let mut notes = Vec::new();
    let destination = job.output.as_ref().map(|path| Destination::new(path, &mut notes)).transpose()?;
    let (operator, values, layout) = prepare(job, usage, applies, &mut notes)?;

    let is_complex = || values.vectors.col_iter().any(|vector| vector.iter().any(|value| value.im != 0.0));
    ensure!(
        !(operator.is_real() && usage.side == Side::Targets && is_complex()),
        "{}: the values are complex, but those on the targets of a real operator must be real",
        job.input.display()
    );
    let is_real = operator.is_real() && usage.side == Side::Sources;

    let mut summary = Summary::new(&operator);
    let mut result = Mat::zeros(layout.len, values.vectors.ncols());
    let start = Instant::now();
    work(&operator, &values, &mut result, &mut summary)?;
    summary.applied(start.elapsed().as_secs_f64());

    let (variable, name) = if usage.side == Side::Sources { ("x", "u") } else { ("xi", "g") };
    if let Some(destination) = destination {
        destination.write(&Contents {
            vectors: &result,
            layout: &layout,
            batch: values.batch,
            is_real,
            name,
        })?;
    }
    if let Some(path) = &job.plot {
        let figure = Figure {
            layout: &layout,
            values: if result.ncols() > 0 { result.col_as_slice(0) } else { &[] },
            labels: [0, 1].map(|axis| format!("{variable}{axis}")),
            title: &format!("|{name}|"),
            decibels: job.db,
        };
        figure.save(path)?;
    }
    Ok(summary.with_notes(notes).with_files(&outputs))
}

/// The operator of `job`, its input, and where the result lies.
fn prepare(
    job: &Job,
    usage: Usage,
    applies: u64,
    notes: &mut Vec<String>,
) -> Result<(Transform, Values, Layout)> {
    let check_result = |layout: &Layout, values: &Values| {
        if job.plot.is_some() {
            plot::check(layout)?;
        }
        let bytes = size_of::<c64>() as f64 * layout.len as f64 * values.vectors.ncols() as f64;
        anyhow::Ok(job.description.memory().reserve(bytes, "use fewer points or vectors")?)
    };
    let reads_sources = usage.side == Side::Sources;
    if let Some(path) = &job.operator {
        let mut inputs = usage
            .solve
            .into_iter()
            .flat_map(|solve| solve.weights.iter().chain(&solve.start))
            .chain([&job.input]);
        ensure!(
            !(format::is_standard_input(path) && inputs.any(|input| format::is_standard_input(input))),
            "the standard input can hold the operator or the input, but not both"
        );
        let operator = load(path)?;
        let targets = Layout::sized(operator.nrows(), operator.grid(Side::Targets));
        let sources = Layout::sized(operator.ncols(), operator.grid(Side::Sources));
        let (from, to) = if reads_sources { (sources, targets) } else { (targets, sources) };
        let values = input::values(job, &from, &to, usage, notes)?;
        check_result(&to, &values)?;
        return Ok((operator, values, to));
    }
    let (parts, values) = input::parts_and_values(job, usage, notes)?;
    let to = Layout::new(if reads_sources { parts.targets.clone() } else { parts.sources.clone() });
    check_result(&to, &values)?;
    let applies = applies * values.vectors.ncols().div_ceil(VECTORS_PER_APPLY) as u64;
    Ok((construct(parts, &job.description, Some(applies))?, values, to))
}

fn load(path: &Path) -> Result<Transform> {
    let read = || {
        if !format::is_standard_input(path) {
            return Ok(Transform::load(path)?);
        }
        let bytes = Reader { decimal: None, memory: Control::new() }.bytes(path)?;
        anyhow::Ok(Transform::read_from(&bytes[..], bytes.len() as u64)?)
    };
    read().with_context(|| path.display().to_string())
}

/// Those that an operator is built for if it is saved. A kernel that is given by its values then gets factors, however small it is.
fn saved_applies(description: &Description) -> Option<u64> {
    description.kernel.is_none().then_some(SAVED_APPLIES)
}

/// Builds the operator, for this many `applies` unless the flags say otherwise.
fn construct(parts: Parts, description: &Description, applies: Option<u64>) -> Result<Transform> {
    let mut builder = Transform::builder(parts.formula, parts.targets, parts.sources)
        .method(description.method.unwrap_or_default())
        .single_precision(!description.no_single_precision)
        .real(description.real)
        .seed(description.seed.unwrap_or(0))
        .progress(Bar::new().callback());
    if let Some(applies) = description.expected_applies.or(applies) {
        builder = builder.expected_applies(applies);
    }
    if description.check {
        builder = builder.check(true);
    }
    if let Some(tolerance) = description.tol {
        builder = builder.tolerance(tolerance);
    }
    if let Some(bytes) = description.memory_budget {
        builder = builder.memory_budget(bytes);
    }
    Ok(builder.build()?)
}
