//! What can be done with a transform that is built.

use std::ffi::{CString, c_char};
use std::mem::MaybeUninit;
use std::sync::{Arc, Mutex, PoisonError};

use ibf_transform::kernel::{Array, ArrayMut, Arrays};
use ibf_transform::{Direction, Error, Replacement, Transform, c64};

use crate::callback::Raised;
use crate::pointers::{array, create, given, output, string};
use crate::pool::Pool;
use crate::status::{Failure, Status, guarded, text};

/// A transform that is ready to apply. Several threads may use it at once. It does not survive a fork.
pub struct Operator {
    pub(crate) transform: Transform,
    pool: Pool,
    /// For a kernel that calls back: where its failures go, held by one caller at a time.
    raised: Option<Arc<Mutex<Raised>>>,
    report: CString,
    method: CString,
    evidence: CString,
}

impl Operator {
    pub(crate) fn new(transform: Transform, pool: Pool, raised: Option<Arc<Mutex<Raised>>>) -> Self {
        let (report, method) =
            (text(&transform.report().to_string()), text(&transform.report().method.to_string()));
        let evidence =
            text(&transform.report().evidence.map(|evidence| evidence.to_string()).unwrap_or_default());
        Self { transform, pool, raised, report, method, evidence }
    }

    /// The operator with what `change` sets.
    pub(crate) fn replaced(
        &self,
        change: impl FnOnce(Replacement<'_>) -> Replacement<'_>,
    ) -> Result<Self, Failure> {
        // A callback must be turned away before it waits for its own turn.
        Pool::require_outside()?;
        let mut replacement = change(self.transform.replace());
        if let Some(raised) = &self.raised {
            replacement =
                replacement.progress(raised.lock().unwrap_or_else(PoisonError::into_inner).watcher());
        }
        Ok(Self::new(self.run(|_| replacement.build())??, self.pool.clone(), self.raised.clone()))
    }

    /// Runs `work` on its threads. A callback that fails meanwhile is the cause of whatever follows.
    pub(crate) fn run<T: Send>(&self, work: impl FnOnce(&Transform) -> T + Send) -> Result<T, Failure> {
        Pool::require_outside()?;
        let turn = self.raised.as_ref().map(|raised| raised.lock().unwrap_or_else(PoisonError::into_inner));
        let result = self.pool.run(|| work(&self.transform));
        turn.iter().try_for_each(|raised| raised.take()).map(|()| result)
    }

    pub(crate) fn multiply_arrays(
        &self,
        direction: Direction,
        input: Array<'_>,
        output: ArrayMut<'_>,
    ) -> Result<(), Failure> {
        Ok(self.run(|transform| transform.multiply_arrays(direction, input, output))??)
    }

    /// The input and the output of a product in this `direction`, each from its name, its pointer and its length.
    ///
    /// # Safety
    /// As for [`array`] and [`output`].
    pub(crate) unsafe fn arrays<'a, I, R: Default>(
        &self,
        direction: Direction,
        (input, reads): (*const I, usize),
        (result, writes): (*mut R, usize),
        vectors: usize,
    ) -> Result<(&'a [I], &'a mut [R]), Failure> {
        let mut sides = [
            ("g", "the length of g", self.transform.ncols()),
            ("u", "the length of u", self.transform.nrows()),
        ];
        if direction == Direction::Adjoint {
            sides.reverse();
        }
        Error::unless_equal(sides[0].1, reads, sides[0].2)?;
        Error::unless_equal(sides[1].1, writes, sides[1].2)?;
        // SAFETY: the caller's contract.
        unsafe {
            let input = array(sides[0].0, input, &[vectors, reads])?;
            Ok((input, output(sides[1].0, result, &[vectors, writes], input)?))
        }
    }
}

/// # Safety
/// As for [`Operator::arrays`].
unsafe fn multiply(
    op: Option<&Operator>,
    direction: Direction,
    input: (*const c64, usize),
    result: (*mut c64, usize),
    vectors: usize,
) -> Status {
    guarded(|| {
        let op = given("op", op)?;
        // SAFETY: the caller's contract.
        let (values, sums) = unsafe { op.arrays(direction, input, result, vectors) }?;
        Ok(op.run(|transform| {
            Arrays::new(direction, Array::C64(values), ArrayMut::C64(sums)).by(transform)
        })??)
    })
}

/// u = K g, for a number of `vectors` that lie one after another. The lengths are those of one vector, and must be
/// the numbers of sources and of targets.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ibf_apply(
    op: Option<&Operator>,
    g: *const c64,
    g_length: usize,
    u: *mut c64,
    u_length: usize,
    vectors: usize,
) -> Status {
    // SAFETY: the caller's contract.
    unsafe { multiply(op, Direction::Forward, (g, g_length), (u, u_length), vectors) }
}

/// The same for the conjugate transpose, from u to g. This is not the inverse.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ibf_adjoint(
    op: Option<&Operator>,
    u: *const c64,
    u_length: usize,
    g: *mut c64,
    g_length: usize,
    vectors: usize,
) -> Status {
    // SAFETY: the caller's contract.
    unsafe { multiply(op, Direction::Adjoint, (u, u_length), (g, g_length), vectors) }
}

/// The numbers of targets and of sources.
#[unsafe(no_mangle)]
pub extern "C" fn ibf_shape(
    op: Option<&Operator>,
    targets: Option<&mut MaybeUninit<usize>>,
    sources: Option<&mut MaybeUninit<usize>>,
) -> Status {
    guarded(|| {
        let transform = &given("op", op)?.transform;
        given("targets", targets)?.write(transform.nrows());
        given("sources", sources)?.write(transform.ncols());
        Ok(())
    })
}

/// A text about the build, by its `name`: the "summary" in one line, the "method", or the "evidence" for the error, which is
/// "bound", "measured" or empty. It lasts as long as `op`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ibf_report_text(
    op: Option<&Operator>,
    name: *const c_char,
    text: Option<&mut MaybeUninit<*const c_char>>,
) -> Status {
    guarded(|| {
        let op = given("op", op)?;
        // SAFETY: the caller's contract.
        let found = match given("name", unsafe { string("name", name) }?)?.as_str() {
            "summary" => &op.report,
            "method" => &op.method,
            "evidence" => &op.evidence,
            name => return Err(Error::option("name", name, "choose summary, method or evidence").into()),
        };
        given("text", text)?.write(found.as_ptr());
        Ok(())
    })
}

/// A figure of the build, by its `name`: "error" (NaN if the check was off), "tolerance", "floor", "direct_share",
/// "entries", "bytes", "build_seconds" or "retries".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ibf_report_number(
    op: Option<&Operator>,
    name: *const c_char,
    value: Option<&mut MaybeUninit<f64>>,
) -> Status {
    guarded(|| {
        let report = given("op", op)?.transform.report();
        // SAFETY: the caller's contract.
        let found = match given("name", unsafe { string("name", name) }?)?.as_str() {
            "error" => report.error.unwrap_or(f64::NAN),
            "tolerance" => report.tolerance.unwrap_or(f64::NAN),
            "floor" => report.floor,
            "direct_share" => report.direct_share,
            "entries" => report.entries as f64,
            "bytes" => report.bytes as f64,
            "build_seconds" => report.build_seconds,
            "retries" => report.retries.len() as f64,
            name => {
                let allowed =
                    "choose error, tolerance, floor, direct_share, entries, bytes, build_seconds or retries";
                return Err(Error::option("name", name, allowed).into());
            }
        };
        given("value", value)?.write(found);
        Ok(())
    })
}

/// Measures the relative error now, against direct sums on fresh samples. It takes a few applies.
#[unsafe(no_mangle)]
pub extern "C" fn ibf_check(op: Option<&Operator>, error: Option<&mut MaybeUninit<f64>>) -> Status {
    guarded(|| {
        let (op, error) = (given("op", op)?, given("error", error)?);
        error.write(op.run(Transform::check)??);
        Ok(())
    })
}

/// Writes the operator to a file, for any interface of ibf to read. If that fails, a file that was there stays
/// whole. One from callbacks can be saved only with the method fourier, ibf, mibf or skeleton.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ibf_save(op: Option<&Operator>, path: *const c_char) -> Status {
    guarded(|| {
        // SAFETY: the caller's contract.
        let path = given("path", unsafe { string("path", path) }?)?;
        given("op", op)?
            .run(|transform| transform.save(&path))?
            .map_err(|error| Failure::of_file(&path, error))
    })
}

/// Reads an operator that this release or an earlier one saved, to run on this many `threads`, or on all cores
/// for 0. If that fails, `*op` is null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ibf_load(
    path: *const c_char,
    threads: usize,
    op: Option<&mut MaybeUninit<*mut Operator>>,
) -> Status {
    guarded(|| {
        create("op", op, || {
            // SAFETY: the caller's contract.
            let (path, pool) = (given("path", unsafe { string("path", path) }?)?, Pool::new(threads, false)?);
            let transform =
                pool.run(|| Transform::load(&path)).map_err(|error| Failure::of_file(&path, error))?;
            Ok(Operator::new(transform, pool, None))
        })
    })
}

/// Frees an operator, which may be null, and ends its threads unless another shares them.
#[unsafe(no_mangle)]
pub extern "C" fn ibf_free(op: Option<Box<Operator>>) {
    drop(op);
}
