//! From the caller's pointers to Rust's references, with every refusal that can be made.

use std::ffi::{CStr, c_char};
use std::mem::MaybeUninit;

use crate::status::Failure;

pub(crate) fn given<T>(name: &str, pointer: Option<T>) -> Result<T, Failure> {
    pointer.ok_or_else(|| Failure::invalid(format!("`{name}` is a null pointer")))
}

/// Makes a new object for the caller, who gets null if that fails.
pub(crate) fn create<T>(
    name: &str,
    place: Option<&mut MaybeUninit<*mut T>>,
    make: impl FnOnce() -> Result<T, Failure>,
) -> Result<(), Failure> {
    let place = given(name, place)?.write(std::ptr::null_mut());
    *place = Box::into_raw(Box::new(make()?));
    Ok(())
}

/// # Safety
/// `pointer` is null, or points to a string that ends in a zero.
pub(crate) unsafe fn string(name: &str, pointer: *const c_char) -> Result<Option<String>, Failure> {
    // SAFETY: it is not null, and the caller vouches for the rest.
    let text = (!pointer.is_null()).then(|| unsafe { CStr::from_ptr(pointer) });
    let not_text = |_| Failure::invalid(format!("`{name}` is not UTF-8"));
    text.map(|text| text.to_str().map(String::from).map_err(not_text)).transpose()
}

/// The number of values in an array of this `shape`, if one can lie at `pointer`. An empty one may be null.
fn len<T>(name: &str, pointer: *const T, shape: &[usize]) -> Result<usize, Failure> {
    let len = shape.iter().try_fold(1usize, |len, &count| len.checked_mul(count));
    match len.filter(|&len| len <= isize::MAX as usize / size_of::<T>()) {
        None => Err(Failure::invalid(format!(
            "`{name}` cannot have the size {shape:?}; was a negative number passed?"
        ))),
        Some(1..) if pointer.is_null() => given(name, None),
        Some(1..) if !pointer.is_aligned() => {
            Err(Failure::invalid(format!("`{name}` is not aligned for its type")))
        }
        Some(len) => Ok(len),
    }
}

/// # Safety
/// `pointer` is null, or points to an array of this `shape` that nothing changes for `'a`.
pub(crate) unsafe fn array<'a, T>(
    name: &str,
    pointer: *const T,
    shape: &[usize],
) -> Result<&'a [T], Failure> {
    Ok(match len(name, pointer, shape)? {
        0 => &[],
        // SAFETY: it is aligned, not null and not too long, and the caller vouches for the rest.
        len => unsafe { std::slice::from_raw_parts(pointer, len) },
    })
}

/// An array that is to be overwritten. It is cleared first, since it may never have been written.
///
/// # Safety
/// `pointer` is null, or points to room for this `shape` that nothing else uses for `'a`, but perhaps `input`.
pub(crate) unsafe fn output<'a, T: Default>(
    name: &str,
    pointer: *mut T,
    shape: &[usize],
    input: &[impl Sized],
) -> Result<&'a mut [T], Failure> {
    let (len, read) = (len(name, pointer, shape)?, input.as_ptr_range());
    if len == 0 {
        return Ok(&mut []);
    } else if !input.is_empty()
        && pointer.addr() < read.end.addr()
        && read.start.addr() < pointer.wrapping_add(len).addr()
    {
        return Err(Failure::invalid(format!(
            "`{name}` overlaps the input; give the result an array of its own"
        )));
    }
    // SAFETY: it is aligned, not null, not too long and apart from the input, and the caller vouches for the rest.
    // Each value is written before the slice is made.
    unsafe {
        (0..len).for_each(|index| pointer.add(index).write(T::default()));
        Ok(std::slice::from_raw_parts_mut(pointer, len))
    }
}
