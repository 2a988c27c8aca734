use crate::Error;

/// An order of `0..n`: position `k` holds the item whose original index is `indices()[k]`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Permutation(pub(crate) Vec<u32>);

impl Permutation {
    /// The permutation with these indices, which must hold each of `0..n` once.
    pub fn new(indices: Vec<u32>) -> Result<Self, Error> {
        let mut seen = vec![false; indices.len()];
        for &index in &indices {
            match seen.get_mut(index as usize) {
                Some(seen) if !*seen => *seen = true,
                _ => return Err(Error::Permutation(index)),
            }
        }
        Ok(Self(indices))
    }

    /// The original index at each position.
    pub fn indices(&self) -> &[u32] {
        &self.0
    }

    /// The permutation that undoes this one.
    #[must_use]
    pub fn inverse(&self) -> Self {
        let mut inverse = vec![0; self.0.len()];
        for (position, &index) in self.0.iter().enumerate() {
            inverse[index as usize] = position as u32;
        }
        Self(inverse)
    }

    /// `items`, given in the original order, in this order.
    pub fn gather<T: Copy>(&self, items: &[T]) -> Vec<T> {
        self.0.iter().map(|&index| items[index as usize]).collect()
    }
}
