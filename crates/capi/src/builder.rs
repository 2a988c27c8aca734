//! The description of a transform, set one part at a time.

use std::ffi::{c_char, c_void};
use std::mem::MaybeUninit;
use std::sync::Arc;

use ibf_transform::kernel::{MAX_DIM, PerSide};
use ibf_transform::{Formula, Method, Points, PointsError, Replacement, Side, Transform};

use crate::callback::{AmplitudeFunction, Callback, PhaseFunction, Raised};
use crate::operator::Operator;
use crate::pointers::{array, create, given, string};
use crate::pool::Pool;
use crate::status::{Failure, Status, guarded};

/// A kernel, its points and the options of a build. It can be changed, and built from again.
#[derive(Default)]
pub struct Builder {
    kernel: Option<Kernel>,
    constants: Vec<(String, f64)>,
    points: PerSide<Option<Points>>,
    threads: Option<usize>,
    options: Vec<Box<dyn Fn(Options) -> Options>>,
}

type Options = ibf_transform::Builder;

enum Kernel {
    Formula { phase: Option<String>, amplitude: Option<String> },
    Callback(Callback),
}

/// Makes an empty builder.
#[unsafe(no_mangle)]
pub extern "C" fn ibf_builder_new(builder: Option<&mut MaybeUninit<*mut Builder>>) -> Status {
    guarded(|| create("builder", builder, || Ok(Builder::default())))
}

/// Frees a builder, which may be null. Its operators live on.
#[unsafe(no_mangle)]
pub extern "C" fn ibf_builder_free(builder: Option<Box<Builder>>) {
    drop(builder);
}

/// Sets the kernel from text, which ibf_build parses. The amplitude may be null. If the phase is, the amplitude
/// is the whole kernel, such as "j0(x*xi)".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ibf_set_formula(
    builder: Option<&mut Builder>,
    phase: *const c_char,
    amplitude: *const c_char,
) -> Status {
    guarded(|| {
        // SAFETY: the caller's contract.
        let (phase, amplitude) = unsafe { (string("phase", phase)?, string("amplitude", amplitude)?) };
        given("phase", phase.as_ref().or(amplitude.as_ref()))?;
        given("builder", builder)?.kernel = Some(Kernel::Formula { phase, amplitude });
        Ok(())
    })
}

/// Defines a constant for the formulas, or gives it a new value.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ibf_set_constant(
    builder: Option<&mut Builder>,
    name: *const c_char,
    value: f64,
) -> Status {
    guarded(|| {
        // SAFETY: the caller's contract.
        let (name, constants) =
            (given("name", unsafe { string("name", name) }?)?, &mut given("builder", builder)?.constants);
        constants.retain(|constant| constant.0 != name);
        constants.push((name, value));
        Ok(())
    })
}

/// Sets the kernel from functions, either of which may be null as for ibf_set_formula. They get `data`, which may
/// be null, and must stay valid while an operator lives. They are called on the operator's threads, never on the
/// caller's, and on several at once only after ibf_set_threads.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ibf_set_callback(
    builder: Option<&mut Builder>,
    phase: PhaseFunction,
    amplitude: AmplitudeFunction,
    data: *mut c_void,
) -> Status {
    guarded(|| {
        given("phase", (phase.is_some() || amplitude.is_some()).then_some(()))?;
        let callback =
            Callback { phase, amplitude, data: data.expose_provenance(), failure: Raised::default() };
        given("builder", builder)?.kernel = Some(Kernel::Callback(callback));
        Ok(())
    })
}

/// Sets the targets: `count` points of `dim` coordinates, one point after another.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ibf_set_targets(
    builder: Option<&mut Builder>,
    count: usize,
    dim: usize,
    points: *const f64,
) -> Status {
    guarded(|| {
        // SAFETY: the caller's contract.
        unsafe { scattered(count, dim, points) }.and_then(|points| place(builder, Side::Targets, points))
    })
}

/// Sets the targets to a grid, with the last of its `dim` axes fastest. Axis k has `counts[k]` values, and `values`
/// lists those of one axis after another.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ibf_set_target_grid(
    builder: Option<&mut Builder>,
    dim: usize,
    counts: *const usize,
    values: *const f64,
) -> Status {
    // SAFETY: the caller's contract.
    guarded(|| unsafe { grid(dim, counts, values) }.and_then(|points| place(builder, Side::Targets, points)))
}

/// Sets the targets to every combination of one point from each of a number of `factors`, with the last fastest. Factor k has
/// `counts[k]` points of `dims[k]` coordinates, and `values` lists the points of one factor after another.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ibf_set_target_product(
    builder: Option<&mut Builder>,
    factors: usize,
    counts: *const usize,
    dims: *const usize,
    values: *const f64,
) -> Status {
    guarded(|| {
        // SAFETY: the caller's contract.
        unsafe { product(factors, counts, dims, values) }
            .and_then(|points| place(builder, Side::Targets, points))
    })
}

/// Sets the sources: `count` points of `dim` coordinates, one point after another.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ibf_set_sources(
    builder: Option<&mut Builder>,
    count: usize,
    dim: usize,
    points: *const f64,
) -> Status {
    guarded(|| {
        // SAFETY: the caller's contract.
        unsafe { scattered(count, dim, points) }.and_then(|points| place(builder, Side::Sources, points))
    })
}

/// Sets the sources to a grid, with the last of its `dim` axes fastest. Axis k has `counts[k]` values, and `values`
/// lists those of one axis after another.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ibf_set_source_grid(
    builder: Option<&mut Builder>,
    dim: usize,
    counts: *const usize,
    values: *const f64,
) -> Status {
    // SAFETY: the caller's contract.
    guarded(|| unsafe { grid(dim, counts, values) }.and_then(|points| place(builder, Side::Sources, points)))
}

/// Sets the sources to every combination of one point from each of a number of `factors`, with the last fastest. Factor k has
/// `counts[k]` points of `dims[k]` coordinates, and `values` lists the points of one factor after another.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ibf_set_source_product(
    builder: Option<&mut Builder>,
    factors: usize,
    counts: *const usize,
    dims: *const usize,
    values: *const f64,
) -> Status {
    guarded(|| {
        // SAFETY: the caller's contract.
        unsafe { product(factors, counts, dims, values) }
            .and_then(|points| place(builder, Side::Sources, points))
    })
}

/// The relative error allowed for a Gaussian input. The default is 1e-6.
#[unsafe(no_mangle)]
pub extern "C" fn ibf_set_tolerance(builder: Option<&mut Builder>, tolerance: f64) -> Status {
    set(builder, move |options| options.tolerance(tolerance))
}

/// "auto", the default, or the name of a method, such as "direct". An unknown name gives an error that
/// lists them all.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ibf_set_method(builder: Option<&mut Builder>, method: *const c_char) -> Status {
    guarded(|| {
        // SAFETY: the caller's contract.
        let method: Method = given("method", unsafe { string("method", method) }?)?.parse()?;
        given("builder", builder)?.options.push(Box::new(move |options| options.method(method)));
        Ok(())
    })
}

/// The threads of the operator, or 0 for all cores. The default is all for a formula, and one for callbacks.
#[unsafe(no_mangle)]
pub extern "C" fn ibf_set_threads(builder: Option<&mut Builder>, threads: usize) -> Status {
    guarded(|| given("builder", builder).map(|builder| builder.threads = Some(threads)))
}

/// How often the operator will be applied, which "auto" weighs against the build. The default is 1.
#[unsafe(no_mangle)]
pub extern "C" fn ibf_set_expected_applies(builder: Option<&mut Builder>, applies: u64) -> Status {
    set(builder, move |options| options.expected_applies(applies))
}

/// Refuses builds that need more. The default is 80% of the memory available.
#[unsafe(no_mangle)]
pub extern "C" fn ibf_set_memory_budget(builder: Option<&mut Builder>, bytes: u64) -> Status {
    set(builder, move |options| options.memory_budget(bytes))
}

/// Seeds all sampling. The default is 0.
#[unsafe(no_mangle)]
pub extern "C" fn ibf_set_seed(builder: Option<&mut Builder>, seed: u64) -> Status {
    set(builder, move |options| options.seed(seed))
}

/// By default the error is a bound where a formula gives one, and is measured against direct sums elsewhere. With true it
/// is always measured, and with false it is not found.
#[unsafe(no_mangle)]
pub extern "C" fn ibf_set_check(builder: Option<&mut Builder>, check: bool) -> Status {
    set(builder, move |options| options.check(check))
}

/// Whether floats may be used where the tolerance has room, as they may by default.
#[unsafe(no_mangle)]
pub extern "C" fn ibf_set_single_precision(builder: Option<&mut Builder>, allowed: bool) -> Status {
    set(builder, move |options| options.single_precision(allowed))
}

/// Whether the operator is the real part of its sum, whose adjoint takes the real part of u. By default it is not.
#[unsafe(no_mangle)]
pub extern "C" fn ibf_set_real(builder: Option<&mut Builder>, real: bool) -> Status {
    set(builder, move |options| options.real(real))
}

/// Plans, builds and checks the operator. If that fails, `*op` is null.
#[unsafe(no_mangle)]
pub extern "C" fn ibf_build(
    builder: Option<&Builder>,
    op: Option<&mut MaybeUninit<*mut Operator>>,
) -> Status {
    guarded(|| create("op", op, || given("builder", builder)?.build()))
}

/// Makes an operator like `old`, with the targets, the sources and the constants that `changes` has. Whatever else is set
/// there is not read. This is faster than ibf_build, since all that still holds is kept. `old` stays valid, and the two share
/// their threads. If it fails, `*op` is null.
#[unsafe(no_mangle)]
pub extern "C" fn ibf_replace(
    old: Option<&Operator>,
    changes: Option<&Builder>,
    op: Option<&mut MaybeUninit<*mut Operator>>,
) -> Status {
    guarded(|| {
        create("op", op, || {
            let (old, Builder { points, constants, .. }) = (given("old", old)?, given("changes", changes)?);
            old.replaced(|mut replacement| {
                replacement = points.targets.clone().into_iter().fold(replacement, Replacement::targets);
                replacement = points.sources.clone().into_iter().fold(replacement, Replacement::sources);
                constants
                    .iter()
                    .fold(replacement, |replacement, (name, value)| replacement.constant(name, *value))
            })
        })
    })
}

impl Builder {
    fn build(&self) -> Result<Operator, Failure> {
        let missing = |what: &str| Failure::invalid(format!("the builder has no {what}"));
        let targets = self
            .points
            .targets
            .clone()
            .ok_or_else(|| missing("targets; call ibf_set_targets or ibf_set_target_grid"))?;
        let sources = self
            .points
            .sources
            .clone()
            .ok_or_else(|| missing("sources; call ibf_set_sources or ibf_set_source_grid"))?;
        let (options, raised) = match self
            .kernel
            .as_ref()
            .ok_or_else(|| missing("kernel; call ibf_set_formula or ibf_set_callback"))?
        {
            Kernel::Formula { phase, amplitude } => {
                let constants: Vec<_> =
                    self.constants.iter().map(|(name, value)| (name.as_str(), *value)).collect();
                let formula = match phase {
                    Some(phase) => Formula::new(phase, amplitude.as_deref(), &constants),
                    None => Formula::by_values(amplitude.as_deref().unwrap_or_default(), &constants, &[]),
                };
                (Transform::builder(formula.map_err(Failure::invalid)?, targets, sources), None)
            }
            Kernel::Callback(callback) => {
                let raised = Raised::default();
                let kernel = Callback { failure: raised.clone(), ..callback.clone() };
                (Transform::builder(kernel, targets, sources).progress(raised.watcher()), Some(raised))
            }
        };
        let options = self.options.iter().fold(options, |options, set| set(options));
        let pool = Pool::new(self.threads.unwrap_or(usize::from(raised.is_some())), raised.is_some())?;
        let built = pool.run(|| options.build());
        raised.iter().try_for_each(Raised::take)?;
        Ok(Operator::new(built?, pool, raised.map(|raised| Arc::new(raised.into()))))
    }
}

fn set(builder: Option<&mut Builder>, option: impl Fn(Options) -> Options + 'static) -> Status {
    guarded(|| given("builder", builder).map(|builder| builder.options.push(Box::new(option))))
}

fn place(builder: Option<&mut Builder>, side: Side, points: Points) -> Result<(), Failure> {
    given("builder", builder).map(|builder| builder.points[side] = Some(points))
}

/// Sizes are refused before anything is read by them.
fn require_sizes(dim: usize, count: usize) -> Result<(), Failure> {
    match (dim, u32::try_from(count)) {
        (1..=MAX_DIM, Ok(_)) => Ok(()),
        (1..=MAX_DIM, Err(_)) => Err(Failure::invalid(PointsError::TooMany(count as f64))),
        _ => Err(Failure::invalid(PointsError::Dimension(dim))),
    }
}

/// # Safety
/// As for [`array`].
unsafe fn scattered(count: usize, dim: usize, points: *const f64) -> Result<Points, Failure> {
    require_sizes(dim, count)?;
    // SAFETY: the caller's contract.
    Points::new(dim, unsafe { array("points", points, &[count, dim]) }?).map_err(Failure::invalid)
}

/// # Safety
/// As for [`array`].
unsafe fn grid(dim: usize, counts: *const usize, values: *const f64) -> Result<Points, Failure> {
    require_sizes(dim, 0)?;
    // SAFETY: the caller's contract.
    let counts = unsafe { array("counts", counts, &[dim]) }?;
    counts.iter().try_for_each(|&count| require_sizes(dim, count))?;
    // SAFETY: the caller's contract.
    let mut values = unsafe { array("values", values, &[counts.iter().sum()]) }?;
    Points::grid(counts.iter().map(|&count| values.split_off(..count).unwrap_or_default().to_vec()))
        .map_err(Failure::invalid)
}

/// # Safety
/// As for [`array`].
unsafe fn product(
    factors: usize,
    counts: *const usize,
    dims: *const usize,
    values: *const f64,
) -> Result<Points, Failure> {
    require_sizes(factors, 0)?;
    // SAFETY: the caller's contract.
    let (counts, dims) = unsafe { (array("counts", counts, &[factors])?, array("dims", dims, &[factors])?) };
    let sizes = || counts.iter().copied().zip(dims.iter().copied());
    sizes().try_for_each(|(count, dim)| require_sizes(dim, count))?;
    // SAFETY: the caller's contract.
    let mut values = unsafe { array("values", values, &[sizes().map(|(count, dim)| count * dim).sum()]) }?;
    let factors =
        sizes().map(|(count, dim)| Points::new(dim, values.split_off(..count * dim).unwrap_or_default()));
    factors.collect::<Result<Vec<_>, _>>().and_then(Points::product).map_err(Failure::invalid)
}
