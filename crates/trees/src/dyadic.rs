use crate::{Bounds, Coords, Error, Partition, Permutation};

/// The paper's `T_X` or `T_Ω`: a box halved again and again, along one axis at each level.
///
/// Boxes are half-open, and only those that hold points exist. Points that share a leaf keep their
/// original order.
#[derive(Clone, Debug)]
pub struct DyadicTree {
    order: Permutation,
    levels: Vec<DyadicLevel>,
}

/// The occupied boxes at one depth of a [`DyadicTree`].
#[derive(Clone, Debug)]
pub struct DyadicLevel {
    root: Bounds,
    depths: Vec<u32>,
    /// For each box, its place along each axis.
    cells: Vec<u64>,
    partition: Partition,
}

impl DyadicTree {
    /// The most splits a tree may have. Finer boxes could not be told apart in `f64`.
    pub const MAX_DEPTH: usize = 52;

    /// The tree on `root` whose level `k + 1` halves axis `splits[k]`.
    pub fn new(points: Coords<'_>, root: &Bounds, splits: &[usize]) -> Result<Self, Error> {
        let dim = points.dim();
        let mut keyed: Vec<(u64, u32)> = keys(points, root, splits)?.into_iter().zip(0..).collect();
        keyed.sort_unstable();

        // Each level's boxes start where the leading bits of the key change, so the leaves give all.
        let mut starts: Vec<u32> =
            (0..keyed.len()).filter(|&k| k == 0 || keyed[k].0 != keyed[k - 1].0).map(|k| k as u32).collect();
        let mut depths = depths(dim, splits);
        let mut levels = Vec::with_capacity(splits.len() + 1);
        for level in (0..=splits.len()).rev() {
            starts.dedup_by_key(|start| keyed[*start as usize].0 >> (splits.len() - level));
            let cell = |start: u32, axis: usize| {
                root.cell(axis, depths[axis], points.axis(axis)[keyed[start as usize].1 as usize])
            };
            let cells =
                starts.iter().flat_map(|&start| (0..dim).map(move |axis| cell(start, axis))).collect();
            let partition = Partition::new(starts.iter().copied().chain([keyed.len() as u32]).collect());
            levels.push(DyadicLevel { root: root.clone(), depths: depths.clone(), cells, partition });
            if level > 0 {
                depths[splits[level - 1]] -= 1;
            }
        }
        levels.reverse();
        Ok(Self { order: Permutation(keyed.into_iter().map(|(_, index)| index).collect()), levels })
    }

    /// The number of occupied boxes at each level of the tree that [`DyadicTree::new`] would make.
    pub fn occupancy(points: Coords<'_>, root: &Bounds, splits: &[usize]) -> Result<Vec<usize>, Error> {
        let mut keys = keys(points, root, splits)?;
        keys.sort_unstable();
        let mut counts = vec![0; splits.len() + 1];
        counts[0] = usize::from(!keys.is_empty());
        for pair in keys.windows(2).filter(|pair| pair[0] != pair[1]) {
            counts[splits.len() - (pair[0] ^ pair[1]).ilog2() as usize] += 1;
        }
        (1..counts.len()).for_each(|level| counts[level] += counts[level - 1]);
        Ok(counts)
    }

    /// For each point, a number that its leaf alone has. Leaves are in the order of these numbers.
    #[doc(hidden)]
    pub fn keys(points: Coords<'_>, root: &Bounds, splits: &[usize]) -> Result<Vec<u64>, Error> {
        keys(points, root, splits)
    }

    /// The order of the points in which every box is contiguous.
    pub fn permutation(&self) -> &Permutation {
        &self.order
    }

    /// The levels, from the root to the leaves.
    pub fn levels(&self) -> &[DyadicLevel] {
        &self.levels
    }
}

impl DyadicLevel {
    /// Which points each box holds.
    pub fn partition(&self) -> &Partition {
        &self.partition
    }

    /// How often each axis has been halved.
    pub fn depths(&self) -> &[u32] {
        &self.depths
    }

    /// The place of box `index` among the equal parts of `axis`. It is even for a lower half.
    #[inline]
    pub fn cell(&self, index: usize, axis: usize) -> u64 {
        self.cells[index * self.depths.len() + axis]
    }

    /// The centre and half-width of box `index` along `axis`.
    #[inline]
    pub fn interval(&self, index: usize, axis: usize) -> (f64, f64) {
        self.root.interval(axis, self.depths[axis], self.cell(index, axis))
    }

    /// `value` on the scale where box `index` spans `[-1, 1]` along `axis`; zero if it is flat.
    #[inline]
    pub fn local(&self, index: usize, axis: usize, value: f64) -> f64 {
        let (centre, half) = self.interval(index, axis);
        if half > 0.0 { (value - centre) / half } else { 0.0 }
    }
}

fn depths(dim: usize, splits: &[usize]) -> Vec<u32> {
    (0..dim).map(|axis| splits.iter().filter(|&&split| split == axis).count() as u32).collect()
}

/// For each point, one bit per split: which half it lies in, the first split highest.
fn keys(points: Coords<'_>, root: &Bounds, splits: &[usize]) -> Result<Vec<u64>, Error> {
    if root.dim() != points.dim() {
        return Err(Error::Bounds);
    }
    if splits.len() > DyadicTree::MAX_DEPTH || splits.iter().any(|&axis| axis >= points.dim()) {
        return Err(Error::Splits);
    }
    let mut keys = vec![0; points.len()];
    for (axis, depth) in depths(points.dim(), splits).into_iter().enumerate() {
        // Tables spread a cell's bits to their places in the key, a byte at a time.
        let places: Vec<usize> =
            (0..splits.len()).filter(|bit| splits[splits.len() - 1 - bit] == axis).collect();
        let spread = |places: &[usize], byte: usize| {
            places.iter().enumerate().map(|(bit, place)| ((byte as u64 >> bit) & 1) << place).sum()
        };
        let tables: Vec<Vec<u64>> = places
            .chunks(8)
            .map(|places| (0..1 << places.len()).map(|byte| spread(places, byte)).collect())
            .collect();
        for (key, &value) in keys.iter_mut().zip(points.axis(axis)) {
            let bytes = root.cell(axis, depth, value).to_le_bytes();
            *key |= tables.iter().zip(bytes).map(|(table, byte)| table[byte as usize]).sum::<u64>();
        }
    }
    Ok(keys)
}
