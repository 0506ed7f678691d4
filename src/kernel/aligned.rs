//! Doubles that start on a cache line, so that no vector straddles two.

use std::ops::{Deref, DerefMut};

/// The doubles in a cache line, which is also the widest vector.
pub const LINE: usize = 8;

/// How far apart to lay blocks of `len` doubles. At a large power of two, all would compete for one set of the cache.
pub fn spacing(len: usize) -> usize {
    if len > 0 && len.is_multiple_of(32 * LINE) { len + LINE } else { len }
}

#[derive(Default)]
pub struct Aligned {
    buffer: Vec<f64>,
    /// Where the first line starts in the buffer.
    start: usize,
}

impl Aligned {
    pub fn clear(&mut self) {
        self.buffer.truncate(self.start);
    }

    /// Adds zeros until there are at least `len` doubles.
    #[inline]
    pub fn grow(&mut self, len: usize) {
        if self.start + len > self.buffer.capacity() {
            self.move_to(len.max(2 * self.len()));
        }
        if self.start + len > self.buffer.len() {
            self.buffer.resize(self.start + len, 0.0);
        }
    }

    #[inline]
    pub fn extend(&mut self, more: &[f64]) {
        if self.buffer.len() + more.len() > self.buffer.capacity() {
            self.move_to(2 * self.len() + more.len());
        }
        self.buffer.extend_from_slice(more);
    }

    #[cold]
    fn move_to(&mut self, capacity: usize) {
        let mut buffer: Vec<f64> = Vec::with_capacity(capacity + LINE);
        let start = buffer.as_ptr().align_offset(LINE * size_of::<f64>()) % LINE;
        buffer.resize(start, 0.0);
        buffer.extend_from_slice(self);
        *self = Aligned { buffer, start };
    }
}

impl Clone for Aligned {
    fn clone(&self) -> Aligned {
        let mut copy = Aligned::default();
        copy.extend(self);
        copy
    }
}

impl Deref for Aligned {
    type Target = [f64];

    #[inline]
    fn deref(&self) -> &[f64] {
        &self.buffer[self.start..]
    }
}

impl DerefMut for Aligned {
    #[inline]
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.buffer[self.start..]
    }
}
