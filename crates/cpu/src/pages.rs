//! Large buffers on huge pages. With small ones, the first touch of a buffer takes several times as long as filling it, and
//! a pass over stored factors waits for address translation about a fifth of the time.

use bytemuck::Pod;

const HUGE_PAGE: usize = 2 << 20;

/// `len` zeros, on huge pages where the system gives them.
pub fn zeros<T: Pod>(len: usize) -> Vec<T> {
    let mut values = bytemuck::zeroed_vec(len);
    advise(bytemuck::cast_slice_mut(&mut values));
    values
}

/// `values` and `padding` zeros, in a buffer from [`zeros`]. The old one shrinks as the new one fills,
/// so that the two never exist whole.
pub fn settled<T: Pod>(mut values: Vec<T>, padding: usize) -> Vec<T> {
    let mut settled = zeros(values.len() + padding);
    while !values.is_empty() {
        let start = values.len().saturating_sub(4 * HUGE_PAGE / size_of::<T>());
        settled[start..values.len()].copy_from_slice(&values[start..]);
        values.truncate(start);
        values.shrink_to_fit();
    }
    settled
}

#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
fn advise(bytes: &mut [u8]) {
    let whole = bytes
        .get_mut(bytes.as_ptr().addr().wrapping_neg() % HUGE_PAGE..)
        .filter(|rest| rest.len() >= HUGE_PAGE);
    if let Some(whole) = whole {
        // SAFETY: the range lies within `bytes`, which is borrowed here, and this advice changes neither
        // its contents nor its protection. If it is refused, the pages stay small.
        unsafe {
            libc::madvise(whole.as_mut_ptr().cast(), whole.len() / HUGE_PAGE * HUGE_PAGE, libc::MADV_HUGEPAGE)
        };
    }
}

#[cfg(not(target_os = "linux"))]
fn advise(_: &mut [u8]) {}

#[cfg(test)]
mod tests {
    #[test]
    fn settling_keeps_every_value() {
        let values: Vec<u32> = (0..5_000_003).collect();
        assert_eq!(super::settled(values.clone(), 2), [values, vec![0, 0]].concat());
    }
}
