//! From the flags and their files to a formula, points and vectors that belong together.

mod fit;
mod gaps;
mod lookups;
mod points;
mod values;

use anyhow::{Context, Result, anyhow, bail, ensure};
use ibf_csv::array::Array;
use ibf_transform::{Formula, Points, Side};

use crate::arguments::{Description, Form, Job, Solve, Tables};
use crate::format::{Reader, Request};
use crate::layout::Layout;
use fit::Fit;
use gaps::Gaps;
use points::{Flags, Given};
pub(crate) use values::Values;

/// What a transform is built from.
pub(crate) struct Parts {
    pub(crate) formula: Formula,
    pub(crate) targets: Points,
    pub(crate) sources: Points,
}

/// What a command does with its input.
#[derive(Clone, Copy)]
pub(crate) struct Usage<'a> {
    /// The side at whose points the input has its values.
    pub(crate) side: Side,
    /// The flags of a solve, if it is one.
    pub(crate) solve: Option<&'a Solve>,
}

impl Usage<'_> {
    /// Whether the values are summed, so that a zero is as good as a row left out. A solve would fit the zero.
    fn is_summed(self) -> bool {
        self.solve.is_none()
    }
}

fn reader(description: &Description, tables: Tables) -> Reader {
    Reader { decimal: tables.decimal, memory: description.memory() }
}

/// The transform that `description` gives.
pub(crate) fn parts(description: &Description, tables: Tables, notes: &mut Vec<String>) -> Result<Parts> {
    let (formula, targets, sources) = flags(description)?;
    let requests: Vec<_> = targets.requests().chain(sources.requests()).collect();
    let mut arrays = reader(description, tables).read(&requests, notes)?.into_iter();
    let given_targets = targets.given(&mut arrays, notes)?;
    let given_sources = sources.given(&mut arrays, notes)?;
    Ok(Parts {
        formula,
        targets: points_alone(given_targets, &targets, tables, notes)?,
        sources: points_alone(given_sources, &sources, tables, notes)?,
    })
}

/// The transform that `job` describes, and its input. A row with a gap leaves both or neither.
pub(crate) fn parts_and_values(job: &Job, usage: Usage, notes: &mut Vec<String>) -> Result<(Parts, Values)> {
    let (formula, targets, sources) = flags(&job.description)?;
    let (near, far) = if usage.side == Side::Targets { (targets, sources) } else { (sources, targets) };
    let requests: Vec<_> = far
        .requests()
        .chain(near.requests())
        .chain([request(job)])
        .chain(fit::requests(usage.solve))
        .collect();
    let mut arrays = reader(&job.description, job.tables).read(&requests, notes)?.into_iter();
    let far_points = points_alone(far.given(&mut arrays, notes)?, &far, job.tables, notes)?;
    let mut given = near.given(&mut arrays, notes)?;
    let mut array = arrays.next().context("the input was not read")?;
    let mut fit = Fit::new(usage.solve, arrays);

    let len = given.layout().len;
    match &mut given {
        Given::Rows { array: rows, .. } if blanks_are_gaps(&array, len, &rows.blank_rows) => {
            rows.fill_blank_rows();
            array.fill_blank_rows();
        }
        Given::Grid(_) if blanks_are_gaps(&array, len, &[]) => array.fill_blank_rows(),
        _ => {}
    }
    fit.fill_blank_rows(
        given.layout().len,
        if let Given::Rows { array, .. } = &given { &array.blank_rows } else { &[] },
    );
    let mut gaps = given.gaps(near.path);
    let mut values = arrange(job, &array, &given.layout(), usage.side, &mut gaps, notes)?;
    values.weights = fit.weights(&given.layout(), &mut gaps)?;
    values.start = fit.start(&Layout::new(far_points.clone()), values.vectors.ncols())?;
    // A grid is faster whole.
    let keeps_points = usage.is_summed() && matches!(given, Given::Grid(_));
    let leave = if keeps_points { "the sum" } else { "the points and the values alike" };
    gaps.settle(job.tables.skip_missing, leave, notes)?;
    finish(job, &mut values, &gaps, keeps_points);
    let near_points = given.without(&if keeps_points { Gaps::default() } else { gaps }, near.path)?;

    let parts = match usage.side {
        Side::Targets => Parts { formula, targets: near_points, sources: far_points },
        Side::Sources => Parts { formula, targets: far_points, sources: near_points },
    };
    Ok((parts, values))
}

/// The input of `job` for a saved operator, whose points cannot change. The input lies on `layout`, and the result on `of_result`.
pub(crate) fn values(
    job: &Job,
    layout: &Layout,
    of_result: &Layout,
    usage: Usage,
    notes: &mut Vec<String>,
) -> Result<Values> {
    let requests: Vec<_> = [request(job)].into_iter().chain(fit::requests(usage.solve)).collect();
    let mut arrays = reader(&job.description, job.tables).read(&requests, notes)?.into_iter();
    let array = arrays.next().context("the input was not read")?;
    let mut fit = Fit::new(usage.solve, arrays);
    fit.fill_blank_rows(layout.len, &[]);
    let values = on_fixed_points(job, array, &fit, layout, usage, notes)?;
    Ok(Values { start: fit.start(of_result, values.vectors.ncols())?, ..values })
}

fn on_fixed_points(
    job: &Job,
    mut array: Array,
    fit: &Fit<'_>,
    layout: &Layout,
    usage: Usage,
    notes: &mut Vec<String>,
) -> Result<Values> {
    let arrange = |array: &Array, layout: &Layout, gaps: &mut Gaps, notes: &[String]| {
        let values = arrange(job, array, layout, usage.side, gaps, notes)?;
        anyhow::Ok(Values { weights: fit.weights(layout, gaps)?, ..values })
    };
    if blanks_are_gaps(&array, layout.len, &[]) {
        array.fill_blank_rows();
    }
    // The operator may have been built with --skip-missing from this very file.
    let rows = array.shape.first().copied().unwrap_or(0);
    if rows > layout.len && layout.points.as_ref().is_none_or(|points| points.columns().is_none()) {
        let mut gaps = Gaps::default();
        let longer = arrange(&array, &Layout::sized(rows, None), &mut gaps, notes);
        if let Some(mut values) = longer.ok().filter(|_| rows - gaps.count() == layout.len) {
            gaps.settle(
                job.tables.skip_missing,
                "the values, and are taken to be those that the operator lacks",
                notes,
            )?;
            finish(job, &mut values, &gaps, false);
            return Ok(values);
        }
    }
    let mut gaps = Gaps::default();
    let mut values = arrange(&array, layout, &mut gaps, notes)?;
    gaps.settle(job.tables.skip_missing, "the sum", notes)?;
    ensure!(
        usage.is_summed() || gaps.is_empty(),
        "{}: a saved operator cannot leave out the {} points whose values are missing; solve with --phase, --targets and --sources instead",
        job.input.display(),
        gaps.count()
    );
    finish(job, &mut values, &gaps, true);
    Ok(values)
}

/// The formula, and the flags of its targets and its sources.
fn flags(description: &Description) -> Result<(Formula, Flags<'_>, Flags<'_>)> {
    let Description { phase, kernel, targets, sources, .. } = description;
    let text = phase.as_ref().or(kernel.as_ref());
    let (Some(text), Some(targets), Some(sources)) = (text, targets, sources) else {
        let given =
            [("--phase", text.is_some()), ("--targets", targets.is_some()), ("--sources", sources.is_some())];
        let missing: Vec<_> = given.into_iter().filter(|flag| !flag.1).map(|flag| flag.0).collect();
        bail!("a transform needs --phase (or --kernel), --targets and --sources; add {}", missing.join(", "));
    };
    let imaginary: Vec<_> = description
        .constant
        .iter()
        .filter(|(_, value)| value.im != 0.0)
        .map(|(name, value)| (format!("{name}.imag"), value.im))
        .collect();
    let real = description.constant.iter().map(|(name, value)| (name.as_str(), value.re));
    let constants: Vec<_> =
        real.chain(imaginary.iter().map(|(name, value)| (name.as_str(), *value))).collect();
    let tables = lookups::read(description)?;
    let parse = |phase, amplitude| Formula::with_tables(phase, amplitude, &constants, &tables);
    let parsed = match kernel {
        Some(kernel) => Formula::by_values(kernel, &constants, &tables),
        None => parse(text, description.amplitude.as_deref()),
    };
    let formula = parsed.map_err(|error| {
        // Only an amplitude may be complex.
        let is_complex = parse(text, None).is_err() && parse("0", Some(text)).is_ok();
        let hint = if is_complex {
            "\nfor a complex factor, such as a damping exp(-x*xi), use --amplitude; for a whole kernel, --kernel"
        } else {
            ""
        };
        anyhow!("{error}{hint}")
    })?;
    let targets = Flags::new(
        Side::Targets,
        targets,
        &description.target_columns,
        &description.target_factor,
        &formula,
    )?;
    let sources = Flags::new(
        Side::Sources,
        sources,
        &description.source_columns,
        &description.source_factor,
        &formula,
    )?;
    Ok((formula, targets, sources))
}

fn request(job: &Job) -> Request<'_> {
    let several_columns = job.input_form.is_some_and(|form| form != Form::Batch);
    Request { path: &job.input, columns: &job.input_columns, several_columns }
}

/// Points that no values go with.
fn points_alone(given: Given, flags: &Flags<'_>, tables: Tables, notes: &mut Vec<String>) -> Result<Points> {
    let gaps = given.gaps(flags.path);
    gaps.settle(tables.skip_missing, "the points, so results there have as many rows fewer", notes)?;
    given.without(&gaps, flags.path)
}

/// Whether the blank lines of `values`, and those among their `len` points, stand for rows. They do if
/// the two have as many lines but their rows would not pair up: a spreadsheet saves an empty cell so.
fn blanks_are_gaps(values: &Array, len: usize, point_blanks: &[usize]) -> bool {
    let rows = values.shape.first().copied().unwrap_or(0);
    values.blank_rows != point_blanks && rows + values.blank_rows.len() == len + point_blanks.len()
}

/// The vectors in `array`. Their gaps are added to `gaps`.
fn arrange(
    job: &Job,
    array: &Array,
    layout: &Layout,
    side: Side,
    gaps: &mut Gaps,
    notes: &[String],
) -> Result<Values> {
    // How a line was read may be why the counts differ.
    let advice = "choose with --input-columns, the real part first, or say what they mean with --input-form";
    let values = Values::new(array, job.input_form, layout, side, advice).map_err(|error| {
        let notes: String = notes.iter().map(|note| format!("\nnote: {note}")).collect();
        anyhow!("{}: {error}{notes}", job.input.display())
    })?;
    values.find_gaps(&job.input, array.first_gap.as_deref(), gaps);
    Ok(values)
}

/// Subtracts the mean if asked, and rids `values` of their gaps.
fn finish(job: &Job, values: &mut Values, gaps: &Gaps, keeps_points: bool) {
    if keeps_points {
        if job.subtract_mean {
            values.subtract_mean(gaps);
        }
        values.set_to_zero(gaps);
    } else {
        values.leave_out(gaps);
        if job.subtract_mean {
            values.subtract_mean(&Gaps::default());
        }
    }
}
