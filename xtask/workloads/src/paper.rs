//! The tables of Li and Yang, *Interpolative Butterfly Factorization*, SIAM J. Sci. Comput. 39(2), 2017.

/// One published row.
#[derive(Clone, Copy, Debug)]
pub struct Row {
    /// Points per axis.
    pub size: usize,
    /// Chebyshev points per axis.
    pub order: usize,
    /// The tolerance of the sweeps.
    pub compress: f64,
    /// The sampled relative error.
    pub error: f64,
    /// `R_comp`: preliminary entries over swept entries.
    pub compression: f64,
    /// The time to factor on the paper's machine, in minutes.
    pub build_minutes: f64,
    /// The time to apply on the paper's machine, in seconds.
    pub apply_seconds: f64,
    /// Stored entries per point: counted in the authors' code at 4096 points, and otherwise
    /// `P_op · 34/9 · log₂N` where the paper gives `P_op`.
    pub entries: Option<f64>,
}

const fn row(size: usize, order: usize, compress: f64, figures: [f64; 4], entries: Option<f64>) -> Row {
    let [error, compression, build_minutes, apply_seconds] = figures;
    Row { size, order, compress, error, compression, build_minutes, apply_seconds, entries }
}

/// The nonuniform Fourier transform.
#[rustfmt::skip]
pub const NUFFT_1D: &[Row] = &[
    row(256, 6, 1e-4, [4.35e-4, 1.33, 0.0149, 0.000699], Some(200.7)),
    row(1024, 6, 1e-4, [7.80e-4, 1.38, 0.0947, 0.00178], Some(295.4)),
    row(4096, 6, 1e-4, [8.89e-4, 1.40, 0.52, 0.00758], Some(392.0)),
    row(16384, 6, 1e-4, [1.09e-3, 1.42, 2.66, 0.0366], Some(488.7)),
    row(65536, 6, 1e-4, [1.12e-3, 1.42, 13.1, 0.168], Some(586.9)),
    row(262144, 6, 1e-4, [1.20e-3, 1.43, 61.6, 0.763], Some(686.8)),
    row(1048576, 6, 1e-4, [1.18e-3, 1.43, 266.0, 3.56], Some(785.8)),
    row(256, 10, 1e-8, [3.57e-8, 1.50, 0.0156, 0.000867], Some(426.1)),
    row(1024, 10, 1e-8, [5.09e-8, 1.44, 0.104, 0.00358], Some(729.1)),
    row(4096, 10, 1e-8, [1.02e-7, 1.46, 0.576, 0.0155], Some(1012.0)),
    row(16384, 10, 1e-8, [1.13e-7, 1.49, 2.95, 0.0759], Some(1290.5)),
    row(65536, 10, 1e-8, [1.27e-7, 1.53, 14.5, 0.336], Some(1553.4)),
    row(262144, 10, 1e-8, [1.34e-7, 1.55, 68.6, 1.57], Some(1808.8)),
    row(1048576, 10, 1e-8, [1.43e-7, 1.56, 299.0, 14.4], Some(2070.2)),
];

/// The Fourier integral operator in 1D.
#[rustfmt::skip]
pub const FIO_1D: &[Row] = &[
    row(256, 7, 1e-3, [4.58e-3, 2.19, 0.0152, 0.000826], None),
    row(1024, 7, 1e-3, [6.53e-3, 2.28, 0.0938, 0.00178], None),
    row(4096, 7, 1e-3, [7.68e-3, 2.34, 0.505, 0.00857], Some(281.0)),
    row(16384, 7, 1e-3, [8.22e-3, 2.38, 2.57, 0.0282], None),
    row(65536, 7, 1e-3, [1.04e-2, 2.41, 12.5, 0.123], None),
    row(262144, 7, 1e-3, [1.05e-2, 2.45, 59.1, 0.593], None),
    row(1048576, 7, 1e-3, [1.25e-2, 2.50, 259.0, 2.39], None),
    row(256, 10, 1e-6, [1.87e-5, 1.82, 0.016, 0.000981], None),
    row(1024, 10, 1e-6, [9.47e-6, 1.87, 0.0999, 0.00308], None),
    row(4096, 10, 1e-6, [1.03e-5, 2.00, 0.548, 0.0119], Some(715.0)),
    row(16384, 10, 1e-6, [1.09e-5, 2.07, 2.8, 0.0576], None),
    row(65536, 10, 1e-6, [1.29e-5, 2.14, 13.7, 0.309], None),
    row(262144, 10, 1e-6, [1.37e-5, 2.18, 64.5, 1.13], None),
    row(1048576, 10, 1e-6, [1.70e-5, 2.20, 287.0, 5.03], None),
];

/// The generalised Radon transform in 2D, by the multiscale factorization.
#[rustfmt::skip]
pub const FIO_2D: &[Row] = &[
    row(32, 6, 1e-4, [2.52e-3, 2.45, 0.0763, 0.00752], None),
    row(64, 6, 1e-4, [4.13e-3, 2.47, 0.4, 0.0371], Some(2710.0)),
    row(128, 6, 1e-4, [3.11e-3, 2.41, 2.19, 0.265], None),
    row(256, 6, 1e-4, [1.71e-2, 3.08, 19.1, 1.19], None),
    row(512, 6, 1e-4, [5.32e-2, 3.35, 95.8, 5.59], None),
    row(32, 9, 1e-7, [5.58e-6, 3.79, 0.177, 0.0117], None),
    row(64, 9, 1e-7, [7.21e-6, 2.96, 1.07, 0.0768], Some(6261.0)),
    row(128, 9, 1e-7, [6.98e-6, 2.66, 5.55, 0.612], None),
    row(256, 9, 1e-7, [8.37e-6, 3.16, 63.4, 8.48], None),
    row(512, 9, 1e-7, [1.23e-5, 2.95, 311.0, 52.5], None),
];
