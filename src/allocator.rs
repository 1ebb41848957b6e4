//! The command's memory: small blocks from mimalloc, and large ones from the C library.
//!
//! mimalloc is the faster for the many small sets and terms. But each thread keeps a page of up to 4 MB for each size of
//! block, and a relation's growing lists pass through all the sizes. The GNU C library reuses a freed block for any size.
//! Giving it the large ones takes a tenth to a quarter off the peak on two threads, and up to half on 32.
#![expect(unsafe_code, reason = "an allocator is unsafe to implement")]

use mimalloc::MiMalloc;
use std::alloc::{GlobalAlloc, Layout, System};

/// The least size of a block that the C library gives. Other C libraries have not been measured, and get none.
const LARGE: usize = if cfg!(all(target_os = "linux", target_env = "gnu")) { 2048 } else { usize::MAX };

pub struct Allocator;

#[inline(always)]
fn is_large(size: usize) -> bool {
    size >= LARGE
}

// SAFETY: a block's size, which every call is given, tells which of the two allocators it is from. Each call goes on to
// that one with the caller's own promises.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        unsafe { if is_large(layout.size()) { System.alloc(layout) } else { MiMalloc.alloc(layout) } }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        unsafe { if is_large(layout.size()) { System.alloc_zeroed(layout) } else { MiMalloc.alloc_zeroed(layout) } }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { if is_large(layout.size()) { System.dealloc(block, layout) } else { MiMalloc.dealloc(block, layout) } }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as above. A block that changes its allocator is copied, as far as both sizes reach, and the caller has
        // promised that the new size suits the alignment.
        unsafe {
            match (is_large(layout.size()), is_large(size)) {
                (true, true) => System.realloc(block, layout, size),
                (false, false) => MiMalloc.realloc(block, layout, size),
                _ => {
                    let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
                    if !moved.is_null() {
                        std::ptr::copy_nonoverlapping(block, moved, layout.size().min(size));
                        self.dealloc(block, layout);
                    }
                    moved
                }
            }
        }
    }
}

/// Has several threads share each of the C library's heaps. A block that is freed can serve only the threads of its own
/// heap, so a heap for each thread adds a sixth to the peak on 32 threads. Only large blocks come from there, and a
/// thread holds a heap's lock for about a hundredth of its time.
pub fn share_heaps() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        const CORES_PER_HEAP: usize = 8;
        /// One for the main thread, and one for each of two workers.
        const LEAST_HEAPS: usize = 3;
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let heaps = (cores / CORES_PER_HEAP).max(LEAST_HEAPS);
        // SAFETY: it stores a number, and no other thread has started.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, heaps.try_into().unwrap_or(0)) };
    }
}

/// Has the memory that mimalloc frees go back to the system within a moment, and not after a second. Loading frees
/// much that the indexes cannot reuse.
pub fn return_memory_soon() {
    /// `mi_option_purge_delay`, which the crate does not name.
    const PURGE_DELAY: libmimalloc_sys::mi_option_t = 15;
    // SAFETY: it stores a number of milliseconds, and no other thread has started.
    unsafe { libmimalloc_sys::mi_option_set_default(PURGE_DELAY, 25) }
}
