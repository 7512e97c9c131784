//! A buffer that starts on a cache line, so that no vector load straddles two.

use std::ops::{Deref, DerefMut};

use crate::error::{Result, filled};

const CACHE_LINE: usize = 64;

/// A zeroed slice of numbers whose start is aligned to a cache line.
pub struct Aligned<T> {
    storage: Vec<T>,
    start: usize,
    length: usize,
}

impl<T: Clone + Default> Aligned<T> {
    /// A buffer of `length` zeros.
    pub fn zeros(length: usize) -> Result<Self> {
        let spare = CACHE_LINE / size_of::<T>();
        let storage = filled(T::default(), length + spare)?;
        let start = storage.as_ptr().align_offset(CACHE_LINE).min(spare);
        Ok(Self {
            storage,
            start,
            length,
        })
    }
}

impl<T> Deref for Aligned<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.storage[self.start..self.start + self.length]
    }
}

impl<T> DerefMut for Aligned<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.storage[self.start..self.start + self.length]
    }
}
