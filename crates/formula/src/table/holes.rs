//! Fills the holes of a table, so that a spline can pass through them.

/// `values` with each NaN put on a straight line along the last axis that has a number in its row. It fails with the
/// place of an infinite value, or of the first if all are NaN.
pub(super) fn filled(axes: &[Vec<f64>], values: &[f64]) -> Result<Vec<f64>, usize> {
    values.iter().position(|value| value.is_infinite()).map_or(Ok(()), Err)?;
    let (mut values, mut stride) = (values.to_vec(), 1);
    for nodes in axes.iter().rev() {
        for lines in values.chunks_mut(nodes.len() * stride) {
            (0..stride).for_each(|first| fill(nodes, &mut lines[first..], stride));
        }
        stride *= nodes.len();
    }
    if values[0].is_nan() { Err(0) } else { Ok(values) }
}

/// Fills one `line` from the two numbers around each hole, or at its ends from the two nearest.
fn fill(nodes: &[f64], line: &mut [f64], stride: usize) {
    let (known, holes): (Vec<usize>, Vec<usize>) =
        (0..nodes.len()).partition(|node| !line[node * stride].is_nan());
    let Some(last) = known.len().checked_sub(1) else { return };
    for hole in holes {
        let after = known.partition_point(|&node| node < hole).max(1).min(last);
        let (a, b) = (known[after.saturating_sub(1)], known[after]);
        let share = if a == b { 0.0 } else { (nodes[hole] - nodes[a]) / (nodes[b] - nodes[a]) };
        line[hole * stride] = line[a * stride] + share * (line[b * stride] - line[a * stride]);
    }
}
