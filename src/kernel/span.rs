//! Views of arrays that one loop may read while it writes them.
//!
//! A recurrence reads the array that it writes, which a slice does not allow. A span is to a slice what `Cell` is to a
//! variable: it lends out no reference, so any number of copies may be in use.

use std::marker::PhantomData;

/// Cells to read. A number that takes two cells has its second one in another *plane*.
pub struct Span<'a, C> {
    start: *const C,
    len: usize,
    /// How far the second plane is from the first, or zero if there is none.
    gap: usize,
    owner: PhantomData<&'a [C]>,
}

/// Cells to read and to write.
pub struct SpanMut<'a, C>(Span<'a, C>);

impl<C> Clone for Span<'_, C> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<C> Clone for SpanMut<'_, C> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<C> Copy for Span<'_, C> {}

impl<C> Copy for SpanMut<'_, C> {}

#[cold]
#[inline(never)]
fn out_of_range(at: i64, len: usize) -> ! {
    panic!("a loop reached cell {at} of {len}")
}

impl<'a, C> Span<'a, C> {
    /// The cells, cut into one plane or two of equal length.
    pub fn new(cells: &'a [C], planes: usize) -> Self {
        let len = cells.len() / planes;
        Span { start: cells.as_ptr(), len, gap: if planes > 1 { len } else { 0 }, owner: PhantomData }
    }

    #[inline(always)]
    pub fn len(self) -> usize {
        self.len
    }

    /// So many cells from `at` on. Loops check their range here, once for several vectors.
    #[inline(always)]
    pub fn window(self, at: i64, len: usize) -> Self {
        if at as usize > self.len || len > self.len - at as usize {
            out_of_range(at, self.len);
        }
        // SAFETY: the offset is within the plane.
        Span { start: unsafe { self.start.add(at as usize) }, len, ..self }
    }

    /// All but the first cells.
    #[inline(always)]
    pub fn after(self, count: usize) -> Self {
        if count > self.len {
            out_of_range(count as i64, self.len);
        }
        // SAFETY: the offset is within the plane.
        Span { start: unsafe { self.start.add(count) }, len: self.len - count, ..self }
    }

    /// So many windows of `len` cells, from `at` on and `step` apart. There must be at least one.
    #[inline(always)]
    pub fn windows(self, at: i64, step: i64, len: usize, count: usize) -> Windows<'a, C> {
        let last = step.checked_mul(count as i64 - 1).and_then(|distance| at.checked_add(distance));
        self.window(last.unwrap_or(-1), len);
        Windows { first: self.window(at, len), step: step as isize, count }
    }

    /// The same cells in the second plane.
    #[inline(always)]
    pub fn second(self) -> Self {
        // SAFETY: `new` has put a plane of the same length at this distance.
        Span { start: unsafe { self.start.add(self.gap) }, gap: 0, ..self }
    }

    #[inline(always)]
    pub fn get(self, at: i64) -> C
    where
        C: Clone,
    {
        // SAFETY: the window holds this cell, and nothing is written while it is cloned.
        unsafe { (*self.window(at, 1).start).clone() }
    }

    #[inline(always)]
    pub(super) fn start(self) -> *const C {
        self.start
    }
}

/// Windows at equal distances, whose range has been checked once.
pub struct Windows<'a, C> {
    first: Span<'a, C>,
    step: isize,
    count: usize,
}

impl<C> Clone for Windows<'_, C> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<C> Copy for Windows<'_, C> {}

impl<'a, C> Windows<'a, C> {
    #[inline(always)]
    pub fn get(&self, at: usize) -> Span<'a, C> {
        if at >= self.count {
            out_of_range(at as i64, self.count);
        }
        // SAFETY: it lies between the first window and the last, which are both within the plane.
        Span { start: unsafe { self.first.start.offset(at as isize * self.step) }, ..self.first }
    }
}

impl<'a, C> SpanMut<'a, C> {
    /// The cells, cut into one plane or two of equal length.
    pub fn new(cells: &'a mut [C], planes: usize) -> Self {
        let len = cells.len() / planes;
        let gap = if planes > 1 { len } else { 0 };
        SpanMut(Span { start: cells.as_mut_ptr(), len, gap, owner: PhantomData })
    }

    #[inline(always)]
    pub fn read(self) -> Span<'a, C> {
        self.0
    }

    #[inline(always)]
    pub fn window(self, at: i64, len: usize) -> Self {
        SpanMut(self.0.window(at, len))
    }

    #[inline(always)]
    pub fn after(self, count: usize) -> Self {
        SpanMut(self.0.after(count))
    }

    #[inline(always)]
    pub fn second(self) -> Self {
        SpanMut(self.0.second())
    }

    #[inline(always)]
    pub fn set(self, at: i64, cell: C) {
        // SAFETY: the window holds this cell, which came from a mutable slice, and no reference to it exists.
        unsafe { *self.window(at, 1).start() = cell }
    }

    #[inline(always)]
    pub(super) fn start(self) -> *mut C {
        self.0.start.cast_mut()
    }
}

/// Runs `work(0)` and `work(1)` at once, although the work holds spans.
///
/// # Safety
/// The two must write different cells, and neither may use what the other writes. The cells must be plain floats,
/// since a vector also loads some lanes that it does not use. The work must share nothing else that is not `Sync`.
pub unsafe fn in_halves<T: Send>(work: &dyn Fn(usize) -> T) -> [T; 2] {
    struct Shared<'a, T>(&'a dyn Fn(usize) -> T);
    // SAFETY: the caller has promised it.
    unsafe impl<T> Sync for Shared<'_, T> {}

    let shared = &Shared(work);
    rayon::join(move || shared.0(0), move || shared.0(1)).into()
}
