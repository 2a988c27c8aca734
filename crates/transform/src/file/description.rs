//! What every file says first: the method, the shape, the errors and the grids.

use std::io;

use ibf_kernel::{Axis, MAX_DIM, PerSide, Points, Side};

use super::FileError;
use super::fields::{Reader, Writer, invalid};
use crate::route::Built;
use crate::{Evidence, Method, Transform};

pub(crate) struct Description {
    pub(super) method: Method,
    pub(crate) shape: PerSide<usize>,
    pub(super) tolerance: Option<f64>,
    pub(super) grids: PerSide<Option<Points>>,
    pub(crate) is_real: bool,
    preliminary_entries: Option<usize>,
    error: Option<f64>,
    floor: f64,
}

impl Description {
    /// The one that a file names. An image from traces is a recipe, whichever method runs it.
    pub(super) fn method_of(transform: &Transform) -> Method {
        if transform.findings.is_some() { Method::Delay } else { transform.report.method }
    }

    pub(super) fn write(
        transform: &Transform,
        error: Option<f64>,
        version: u32,
        fields: &mut Writer<'_>,
    ) -> io::Result<()> {
        let report = transform.report();
        let preliminary = report.preliminary_entries.map_or(0, |entries| entries + 1);
        let counts = [Self::method_of(transform).number(), transform.nrows(), transform.ncols(), preliminary];
        fields.integers(&counts.map(|count| count as u64))?;
        fields.reals(&[report.tolerance.unwrap_or(f64::NAN), error.unwrap_or(f64::NAN), report.floor])?;
        for grid in Side::BOTH.map(|side| transform.grid(side)) {
            let (factors, columns) =
                grid.and_then(|grid| Some((grid.factors(), grid.columns()?))).unwrap_or_default();
            fields.integers(&[factors.len() as u64])?;
            for factor in factors {
                if version >= 3 {
                    fields.integers(&[factor.len() as u64])?;
                }
                columns[factor.clone()].iter().try_for_each(|column| fields.array(&column.values()))?;
            }
        }
        if version >= 3 { fields.integers(&[transform.is_real.into()]) } else { Ok(()) }
    }

    pub(super) fn read(fields: &mut Reader<'_>, version: u32) -> Result<Self, FileError> {
        let method = fields.method("the method")?;
        let mut count = |what| fields.small(what, u32::MAX as usize);
        let shape =
            PerSide { targets: count("the number of targets")?, sources: count("the number of sources")? };
        let [preliminary] = fields.integers()?;
        let [tolerance, error, floor] = fields.reals()?;
        let known = |value: f64| (!value.is_nan()).then_some(value);
        let description = Self {
            method,
            shape,
            tolerance: known(tolerance),
            grids: PerSide { targets: read_grid(fields, version)?, sources: read_grid(fields, version)? },
            is_real: version >= 3 && fields.small("the flag of a real operator", 1)? == 1,
            preliminary_entries: (preliminary as usize).checked_sub(1),
            error: known(error),
            floor,
        };
        for side in Side::BOTH {
            description.grids[side].iter().try_for_each(|grid| description.require_len(side, grid.len()))?;
        }
        Ok(description)
    }

    /// Refuses a later part of the file that has another number of points on `side`.
    pub(crate) fn require_len(&self, side: Side, len: usize) -> Result<(), FileError> {
        let (stated, name) = (self.shape[side], if side == Side::Targets { "targets" } else { "sources" });
        if stated == len {
            Ok(())
        } else {
            Err(invalid(format!("it has {stated} {name} in one place and {len} in another")))
        }
    }

    /// Refuses terms whose `sizes`, rows by columns, do not add up to the matrix's.
    pub(crate) fn require_cover(&self, sizes: impl Iterator<Item = PerSide<usize>>) -> Result<(), FileError> {
        let pairs = |size: PerSide<usize>| size.targets as u128 * size.sources as u128;
        let covers = sizes.map(pairs).sum::<u128>() == pairs(self.shape);
        if covers { Ok(()) } else { Err(invalid("its terms do not cover the matrix")) }
    }

    /// The transform of an operator that the file holds whole.
    pub(super) fn with(self, built: Built) -> Transform {
        let built = Built {
            method: self.method,
            error: self.error,
            evidence: self.error.map(|_| Evidence::Measured),
            preliminary_entries: self.preliminary_entries,
            ..built
        };
        Transform { is_real: self.is_real, ..Transform::new(built, self.tolerance, self.floor, self.grids) }
    }
}

fn read_grid(fields: &mut Reader<'_>, version: u32) -> Result<Option<Points>, FileError> {
    let count = fields.small("the number of axes", MAX_DIM)?;
    let read_factor = |_| {
        let columns = if version >= 3 { fields.small("the number of coordinates", MAX_DIM)? } else { 1 };
        (0..columns).map(|_| fields.array().map(Axis::from)).collect()
    };
    let factors = (0..count).map(read_factor).collect::<Result<Vec<_>, FileError>>()?;
    (count > 0).then(|| Points::of_factors(factors).map_err(invalid)).transpose()
}
