//! Products with arrays of the caller's own types.

use std::ffi::{c_int, c_void};

use ibf_transform::{Direction, Error, ResultValue, Value, c32, c64};

use crate::operator::Operator;
use crate::pointers::given;
use crate::status::{Failure, Status, guarded};

/// The type of the values in an array.
#[repr(C)]
#[allow(clippy::enum_variant_names, reason = "C has no namespaces")]
#[derive(Clone, Copy)]
pub enum Type {
    /// ibf_complex: two doubles.
    IbfComplexDouble = 0,
    /// Two floats.
    IbfComplexFloat = 1,
    /// double.
    IbfDouble = 2,
    /// float.
    IbfFloat = 3,
    /// int16_t, for an input only.
    IbfInt16 = 4,
}

impl Type {
    /// The caller may pass any number, so it arrives as one.
    fn of(name: &'static str, number: c_int) -> Result<Self, Failure> {
        let all =
            [Self::IbfComplexDouble, Self::IbfComplexFloat, Self::IbfDouble, Self::IbfFloat, Self::IbfInt16];
        let unknown = || Error::option(name, number, "give a value of ibf_type").into();
        all.into_iter().find(|&known| known as c_int == number).ok_or_else(unknown)
    }
}

/// A pointer to vectors of this type and length.
#[derive(Clone, Copy)]
struct Given {
    pointer: *mut c_void,
    kind: c_int,
    length: usize,
}

/// # Safety
/// As for [`Operator::arrays`].
unsafe fn multiply(
    op: Option<&Operator>,
    direction: Direction,
    input: Given,
    result: Given,
    vectors: usize,
) -> Status {
    /// # Safety
    /// The same.
    unsafe fn typed<I: Value, R: ResultValue + Default>(
        op: &Operator,
        direction: Direction,
        [input, result]: [Given; 2],
        vectors: usize,
    ) -> Result<(), Failure> {
        let (input, result) = (
            (input.pointer.cast::<I>().cast_const(), input.length),
            (result.pointer.cast::<R>(), result.length),
        );
        // SAFETY: the caller's contract.
        let (values, sums) = unsafe { op.arrays(direction, input, result, vectors) }?;
        op.multiply_arrays(direction, I::array(values), R::array_mut(sums))
    }
    guarded(|| {
        let (op, of_result) = (given("op", op)?, Type::of("type of the result", result.kind)?);
        macro_rules! from {
            ($input:ty) => {
                match of_result {
                    Type::IbfComplexDouble => typed::<$input, c64>,
                    Type::IbfComplexFloat => typed::<$input, c32>,
                    Type::IbfDouble => typed::<$input, f64>,
                    Type::IbfFloat => typed::<$input, f32>,
                    Type::IbfInt16 => {
                        return Err(Failure::invalid(
                            "a result cannot be IBF_INT16; give a floating-point array",
                        ))
                    }
                }
            };
        }
        let typed = match Type::of("type of the input", input.kind)? {
            Type::IbfComplexDouble => from!(c64),
            Type::IbfComplexFloat => from!(c32),
            Type::IbfDouble => from!(f64),
            Type::IbfFloat => from!(f32),
            Type::IbfInt16 => from!(i16),
        };
        // SAFETY: the caller's contract.
        unsafe { typed(op, direction, [input, result], vectors) }
    })
}

/// ibf_apply for arrays of any ibf_type, which are converted as they are read and written. u may be real only after
/// ibf_set_real, and in single precision only for a tolerance of 2e-7 or more.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ibf_apply_array(
    op: Option<&Operator>,
    g: *const c_void,
    g_type: c_int,
    g_length: usize,
    u: *mut c_void,
    u_type: c_int,
    u_length: usize,
    vectors: usize,
) -> Status {
    let input = Given { pointer: g.cast_mut(), kind: g_type, length: g_length };
    // SAFETY: the caller's contract.
    unsafe {
        multiply(op, Direction::Forward, input, Given { pointer: u, kind: u_type, length: u_length }, vectors)
    }
}

/// The same for ibf_adjoint. g is complex. After ibf_set_real, u must be real.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ibf_adjoint_array(
    op: Option<&Operator>,
    u: *const c_void,
    u_type: c_int,
    u_length: usize,
    g: *mut c_void,
    g_type: c_int,
    g_length: usize,
    vectors: usize,
) -> Status {
    let input = Given { pointer: u.cast_mut(), kind: u_type, length: u_length };
    // SAFETY: the caller's contract.
    unsafe {
        multiply(op, Direction::Adjoint, input, Given { pointer: g, kind: g_type, length: g_length }, vectors)
    }
}
