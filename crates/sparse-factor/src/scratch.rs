//! The vectors that factors pass between them. They are kept from one apply to the next, since fresh
//! pages cost as much as a factor does.

use std::sync::Mutex;

use bytemuck::cast_slice_mut;
use faer::c64;

#[derive(Default)]
pub(crate) struct Scratch {
    /// Between chains.
    pub(crate) whole: Pool,
    /// Within the segments of a chain.
    pub(crate) segments: Pool,
}

#[derive(Default)]
pub(crate) struct Pool(Mutex<Vec<Vec<f64>>>);

impl Pool {
    /// Lends `work` two vectors of `len` values, which start on cache lines.
    pub(crate) fn with(&self, len: usize, work: impl FnOnce([&mut [c64]; 2])) {
        let len = 2 * len.next_multiple_of(4);
        let idle = self.0.lock().ok().and_then(|mut idle| idle.pop());
        let mut buffer = idle
            .filter(|buffer| buffer.len() >= 2 * len + 7)
            .unwrap_or_else(|| ibf_cpu::pages::zeros(2 * len + 7));
        let start = buffer.as_ptr().addr().wrapping_neg() % 64 / 8;
        let (first, second) = buffer[start..start + 2 * len].split_at_mut(len);
        work([cast_slice_mut(first), cast_slice_mut(second)]);
        if let Ok(mut idle) = self.0.lock() {
            idle.push(buffer);
        }
    }
}

impl Clone for Scratch {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl std::fmt::Debug for Scratch {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("..")
    }
}
