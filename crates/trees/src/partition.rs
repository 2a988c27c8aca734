use std::ops::Range;

/// A division of sorted points into consecutive, non-empty parts: the boxes of one tree level.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Partition {
    /// Where each part starts, then where the last one ends.
    offsets: Vec<u32>,
}

impl Partition {
    pub(crate) fn new(offsets: Vec<u32>) -> Self {
        assert!(offsets[0] == 0 && offsets.is_sorted_by(|a, b| a < b));
        Self { offsets }
    }

    /// The number of parts.
    pub fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    /// Whether there are no parts, and so no points.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The positions of the points in `part`.
    #[inline]
    pub fn range(&self, part: usize) -> Range<usize> {
        self.offsets[part] as usize..self.offsets[part + 1] as usize
    }

    /// The positions of the points in each part.
    pub fn ranges(&self) -> impl ExactSizeIterator<Item = Range<usize>> + '_ {
        (0..self.len()).map(|part| self.range(part))
    }

    /// The part that holds `position`.
    pub fn find(&self, position: usize) -> usize {
        self.offsets.partition_point(|&offset| offset as usize <= position) - 1
    }

    /// Groups the parts of `finer`, a deeper level of the same tree: range `i` of the result holds
    /// the descendants of part `i`.
    ///
    /// # Panics
    /// May panic if `finer` is of another tree.
    pub fn children(&self, finer: &Partition) -> Partition {
        let mut child = 0;
        let first_child = |offset: &u32| {
            while finer.offsets[child] < *offset {
                child += 1;
            }
            child as u32
        };
        Partition::new(self.offsets.iter().map(first_child).collect())
    }
}
