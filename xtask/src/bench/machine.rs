//! Timing, and the limits of this machine.

use std::hint::black_box;
use std::time::Instant;

use ibf_kernel::simd::{arch, vectorised};
use ibf_transform::faer::linalg::matmul::matmul;
use ibf_transform::faer::{Accum, Mat, Par, c64};
use pulp::{Simd, WithSimd};
use rayon::prelude::*;

use super::table::Table;

/// The least time of `work`: the machine is noisy, and noise only adds. It runs at least three times and for
/// 0.3 s, or once if that takes over two seconds.
pub(crate) fn seconds(mut work: impl FnMut()) -> f64 {
    let (start, mut least) = (Instant::now(), f64::INFINITY);
    for round in 1..=200 {
        let lap = Instant::now();
        work();
        least = least.min(lap.elapsed().as_secs_f64());
        if least > 2.0 || (round >= 3 && start.elapsed().as_secs_f64() > 0.3) {
            break;
        }
    }
    least
}

/// The rate of a plain read of 1 GB on the current threads.
pub(crate) fn stream_bytes_per_second() -> f64 {
    let words: Vec<u64> = (0..1_000_000_000usize / 8).into_par_iter().map(|index| index as u64).collect();
    let sum = |chunk: &[u64]| {
        vectorised(
            #[inline(always)]
            || chunk.iter().fold(0, |sum, word| sum ^ word),
        )
    };
    1e9 / seconds(|| _ = black_box(black_box(&words).par_chunks(1 << 20).map(sum).reduce(|| 0, |a, b| a ^ b)))
}

/// The fused multiply-adds per second of one thread, counted per lane.
pub(crate) fn multiplications_per_second() -> f64 {
    const ROUNDS: usize = 5_000_000;
    const CHAINS: usize = 12;
    struct Chains;
    impl WithSimd for Chains {
        type Output = usize;

        #[inline(always)]
        fn with_simd<S: Simd>(self, simd: S) -> usize {
            let (mut sums, factor) =
                (black_box([simd.splat_f64s(1.0); CHAINS]), simd.splat_f64s(black_box(0.5)));
            for _ in 0..ROUNDS {
                for sum in &mut sums {
                    *sum = simd.mul_add_e_f64s(*sum, factor, factor);
                }
            }
            black_box(sums);
            ROUNDS * CHAINS * S::F64_LANES
        }
    }
    arch().dispatch(Chains) as f64 / seconds(|| _ = arch().dispatch(Chains))
}

/// The flop rate of faer's product of two complex matrices of 1024 × 1024, on one thread.
pub(crate) fn dense_flops_per_second() -> f64 {
    let (matrix, mut product) =
        (Mat::from_fn(1024, 1024, |i, j| c64::cis((i * j) as f64)), Mat::zeros(1024, 1024));
    8.0 * 1024f64.powi(3)
        / seconds(|| matmul(product.as_mut(), Accum::Replace, &matrix, &matrix, c64::ONE, Par::Seq))
}

/// What Linux says of `name` in one of its files.
fn from_proc(file: &str, name: &str) -> Option<String> {
    let text = std::fs::read_to_string(format!("/proc/{file}")).ok()?;
    let (_, value) =
        text.lines().filter_map(|line| line.split_once(':')).find(|(key, _)| key.trim() == name)?;
    Some(value.trim().to_owned())
}

fn bytes_from_proc(file: &str, name: &str) -> Option<u64> {
    Some(1024 * from_proc(file, name)?.strip_suffix(" kB")?.parse::<u64>().ok()?)
}

/// The most memory that this process has held, where the system tells.
pub(crate) fn peak_bytes() -> Option<u64> {
    bytes_from_proc("self/status", "VmHWM")
}

pub(crate) fn table() -> Table {
    let [name, family] =
        ["model name", "cpu family"].map(|key| from_proc("cpuinfo", key).unwrap_or("unknown".into()));
    let mut table = Table::new("machine", "processor | cores | instructions | memory, GB");
    table.row(&format!(
        "{name}, family {family} | {} | {} | {:.0}",
        rayon::current_num_threads(),
        instruction_set(),
        bytes_from_proc("meminfo", "MemTotal").map_or(f64::NAN, |bytes| bytes as f64 / 1e9)
    ));
    table
}

/// The name of the instruction set in use.
pub(crate) fn instruction_set() -> &'static str {
    let in_use = |set: &(&str, pulp::Arch)| std::mem::discriminant(&set.1) == std::mem::discriminant(&arch());
    ibf_kernel::simd::available().into_iter().find(in_use).map_or("scalar", |set| set.0)
}
