//! Small tables that many builds in a process would each compute again, such as those of one window or one FFT.

use std::any::Any;
use std::sync::{Arc, Mutex};

/// A value counts as at least this many bytes, so that there are never very many to search through.
const LEAST_BYTES: usize = 1024;

type Kept = Arc<dyn Any + Send + Sync>;

/// The values that were last asked for. A value must follow from its key and its type alone, so that keeping it changes
/// no result.
#[derive(Debug)]
pub struct Memo<K> {
    most_bytes: usize,
    /// The latest is last.
    entries: Mutex<Vec<Entry<K>>>,
}

#[derive(Debug)]
struct Entry<K> {
    key: K,
    value: Kept,
    bytes: usize,
}

impl<K: PartialEq> Memo<K> {
    /// One that keeps at most this many bytes, and no value of over a quarter of them.
    pub const fn new(most_bytes: usize) -> Self {
        Self { most_bytes, entries: Mutex::new(Vec::new()) }
    }

    /// The value of `key`, which has about this many `bytes`. `make` computes it unless it was kept.
    pub fn get<V: Any + Send + Sync>(&self, key: K, bytes: usize, make: impl FnOnce() -> V) -> Arc<V> {
        self.find(&key, |kept| kept.is::<V>()).and_then(|kept| kept.downcast().ok()).unwrap_or_else(|| {
            let value = Arc::new(make());
            self.keep(Entry { key, value: value.clone(), bytes: bytes.max(LEAST_BYTES) });
            value
        })
    }

    // Neither of these waits for the lock, which in a forked child may belong to a thread that is gone.
    fn find(&self, key: &K, is_wanted: fn(&Kept) -> bool) -> Option<Kept> {
        let mut entries = self.entries.try_lock().ok()?;
        let place = entries.iter().rposition(|entry| entry.key == *key && is_wanted(&entry.value))?;
        entries[place..].rotate_left(1);
        entries.last().map(|entry| entry.value.clone())
    }

    fn keep(&self, entry: Entry<K>) {
        if let Some(mut entries) = self.entries.try_lock().ok().filter(|_| entry.bytes <= self.most_bytes / 4)
        {
            entries.push(entry);
            while entries.iter().map(|entry| entry.bytes).sum::<usize>() > self.most_bytes {
                entries.remove(0);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_latest_small_values_are_kept_apart_by_key_and_type() {
        let memo = Memo::new(4 * LEAST_BYTES);
        let number = |key: u32, value: u32| *memo.get(key, 4, || value);
        assert_eq!((number(1, 10), *memo.get(1, 4, || "ten"), number(2, 20)), (10, "ten", 20));
        assert_eq!((number(1, 0), number(3, 30), number(4, 40)), (10, 30, 40));
        assert_eq!((number(1, 0), *memo.get(1, 4, || "gone")), (10, "gone"));
        assert_eq!([1, 2].map(|value| *memo.get(9, 2 * LEAST_BYTES, || value)), [1, 2]);
    }
}
