//! Having memory ready before it is used.
#![allow(unsafe_code, reason = "the hint is an intrinsic")]

/// Asks for the memory at `place` ahead of its use, so that the misses of a batch overlap. Any address will do.
#[inline]
pub(crate) fn prefetch<T>(place: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch has no effect but on the cache, and SSE is part of x86-64.
    unsafe {
        std::arch::x86_64::_mm_prefetch(place.cast(), std::arch::x86_64::_MM_HINT_T0);
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = place;
}

/// Asks for the memory that a list will soon grow into. The processor does not foresee writes to many lists in turn.
#[inline]
pub(crate) fn prefetch_tail<T>(list: &[T]) {
    prefetch(list.as_ptr_range().end.wrapping_byte_add(128));
}

/// A table of zeros whose pages are the process's own already. A fresh page that is read before it is written
/// faults twice, and the second fault interrupts every other thread, which makes it five times as dear.
pub(crate) fn zeros<T: Copy + Default>(length: usize) -> Vec<T> {
    let mut table = vec![T::default(); length];
    table.iter_mut().step_by(4096 / size_of::<T>()).for_each(|place| *place = std::hint::black_box(T::default()));
    table
}
