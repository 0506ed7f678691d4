//! Evenly spaced vectors in a slice, whose bounds are checked once rather than in the innermost loop.

/// `count` vectors of `N` doubles, each `stride` after the last.
pub struct Strided<'a, const N: usize> {
    all: &'a [f64],
    stride: usize,
    count: usize,
}

impl<'a, const N: usize> Strided<'a, N> {
    #[inline(always)]
    pub fn new(all: &'a [f64], stride: usize, count: usize) -> Self {
        let end = count.saturating_sub(1).saturating_mul(stride).saturating_add(N);
        assert!(count == 0 || end <= all.len());
        Strided { all, stride, count }
    }

    /// In a loop up to `count`, the compiler drops the test.
    #[inline(always)]
    pub fn get(&self, index: usize) -> &'a [f64; N] {
        assert!(index < self.count);
        // SAFETY: `new` has seen that the last vector ends within the slice, and this one ends no later.
        unsafe { &*self.all.as_ptr().add(index * self.stride).cast() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_vector_must_fit() {
        let all = [0.0, 1.0, 2.0, 3.0, 4.0];
        assert_eq!(Strided::<2>::new(&all, 3, 2).get(1), &[3.0, 4.0]);
        for stride in [4, usize::MAX] {
            assert!(std::panic::catch_unwind(|| Strided::<2>::new(&all, stride, 2)).is_err());
        }
    }
}
