//! Measured data with known results. Each case is a folder of these files:
//!
//! | file | content |
//! | --- | --- |
//! | `case.json` | `phase`, a formula; `targets`, a `{first, last, count}` for each axis; optionally `peak`, the target of the largest value |
//! | `sources.npy`, `input.npy` | ξ as `N × d` float64, and g as complex128 |
//! | `rows.npy`, `expected.npy` | int64 indices of targets, and the exact result there |

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use ibf_transform::{Axis, Builder, Formula, Method, Points, Transform, c64};
use ibf_workloads::distance;
use serde::Deserialize;

/// Up to this many pairs, the stored forms are tried too.
const STORED_PAIRS: usize = 1_000_000_000;
/// The paper's parameters that give six digits.
const PAPER: (usize, f64) = (11, 1e-9);

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// A case, or a folder of cases.
    folder: PathBuf,
}

#[derive(Deserialize)]
struct Description {
    phase: String,
    targets: Vec<Range>,
    peak: Option<Vec<f64>>,
}

#[derive(Deserialize)]
struct Range {
    first: f64,
    last: f64,
    count: usize,
}

pub(crate) struct Case {
    description: Description,
    pub(crate) targets: Points,
    pub(crate) sources: Points,
    input: Vec<c64>,
    rows: Vec<i64>,
    expected: Vec<c64>,
}

impl Case {
    pub(crate) fn read(folder: &Path) -> Result<Self> {
        let text = fs::read(folder.join("case.json"))
            .with_context(|| format!("cannot read case.json in {}", folder.display()))?;
        let description: Description =
            serde_json::from_slice(&text).with_context(|| format!("case.json in {}", folder.display()))?;
        let targets = Points::grid(
            description.targets.iter().map(|range| Axis::linspace(range.first, range.last, range.count)),
        )?;
        let ((values, dim), (rows, _), (expected, _)) =
            (array(folder, "sources.npy")?, array(folder, "rows.npy")?, array(folder, "expected.npy")?);
        let within = rows.iter().all(|&row| (0..targets.len() as i64).contains(&row));
        ensure!(
            within && !rows.is_empty() && rows.len() == expected.len(),
            "rows.npy in {} must name one target for each expected value",
            folder.display()
        );
        Ok(Self {
            description,
            targets,
            sources: Points::new(dim, &values)?,
            input: array(folder, "input.npy")?.0,
            rows,
            expected,
        })
    }

    /// Prints how the operator of `builder` does, and tells whether it is within `allowed`.
    fn attempt(&self, name: &str, builder: Builder, allowed: f64) -> Result<bool> {
        let operator = builder.build()?;
        let (start, u) = (Instant::now(), operator.apply(&self.input)?);
        let (seconds, report) = (start.elapsed().as_secs_f64(), operator.report());
        let error =
            distance(&self.rows.iter().map(|&row| u[row as usize]).collect::<Vec<_>>(), &self.expected);
        let top = (0..u.len())
            .max_by(|&a, &b| u[a].norm().total_cmp(&u[b].norm()))
            .map_or(Vec::new(), |index| self.targets.point(index));
        let near = |((found, known), range): ((&f64, &f64), &Range)| {
            (found - known).abs() <= 0.5 * (range.last - range.first).abs() / range.count as f64
        };
        let in_place = self
            .description
            .peak
            .as_ref()
            .map(|peak| top.iter().zip(peak).zip(&self.description.targets).all(near));
        let good = error <= allowed && in_place != Some(false);
        println!(
            "  {name:22} {:11} error {error:.1e}  build {:6.2} s  apply {seconds:6.3} s  {}{}",
            report.method,
            report.build_seconds,
            in_place.map_or(String::new(), |_| format!("peak at {top:.5?}  ")),
            if good { "ok" } else { "WRONG" },
        );
        Ok(good)
    }
}

/// The values of an array in C order, and its number of columns.
fn array<T: npyz::Deserialize>(folder: &Path, name: &str) -> Result<(Vec<T>, usize)> {
    let read = || {
        let bytes = fs::read(folder.join(name))?;
        let file = npyz::NpyFile::new(&bytes[..])?;
        let columns = file.shape().get(1).map_or(1, |&columns| columns as usize);
        ensure!(file.order() == npyz::Order::C || columns == 1, "it must be in C order");
        Ok((file.into_vec()?, columns))
    };
    read().with_context(|| format!("cannot read {name} in {}", folder.display()))
}

pub(crate) fn run(Arguments { folder }: &Arguments) -> Result<()> {
    let inside = fs::read_dir(folder).with_context(|| format!("cannot list {}", folder.display()))?;
    let mut folders: Vec<PathBuf> = inside
        .flatten()
        .map(|entry| entry.path())
        .chain([folder.clone()])
        .filter(|path| path.join("case.json").exists())
        .collect();
    ensure!(!folders.is_empty(), "{} holds no case.json, nor does any folder in it", folder.display());
    folders.sort();
    let mut wrong = 0;
    for folder in &folders {
        let case = Case::read(folder)?;
        println!(
            "{}: {} targets × {} sources",
            folder.file_name().unwrap_or_default().display(),
            case.targets.len(),
            case.sources.len()
        );
        let builder = Transform::builder(
            Formula::new(&case.description.phase, None, &[])?,
            case.targets.clone(),
            case.sources.clone(),
        );
        let mut attempts: Vec<_> = [1e-3, 1e-6]
            .map(|tolerance| {
                (format!("auto, {tolerance:e}"), builder.clone().tolerance(tolerance), tolerance)
            })
            .into();
        attempts.push(("matrix-free, 1e-6".into(), builder.clone().method(Method::MatrixFree), 1e-6));
        if case.targets.len() * case.sources.len() <= STORED_PAIRS {
            attempts.push(("ibf, 1e-6".into(), builder.clone().method(Method::Ibf), 1e-6));
            attempts.push((
                format!("the paper's, order {}", PAPER.0),
                builder.order(PAPER.0).compress(PAPER.1),
                1e-6,
            ));
        }
        for (name, builder, allowed) in attempts {
            wrong += usize::from(!case.attempt(&name, builder, allowed)?);
        }
    }
    ensure!(wrong == 0, "{wrong} results are off");
    Ok(())
}
