use std::f64::consts::TAU;

use crate::c64;

/// `exp(2πi · turns)` to the last digit, for tables. That of `ibf_cpu` is faster, and a few roundings off.
pub(crate) fn cis(turns: f64) -> c64 {
    c64::cis(TAU * (turns - turns.round_ties_even()))
}
