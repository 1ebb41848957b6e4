//! A list that many threads add to and read, whose items never move.

use super::dictionary::lock;
use std::sync::{Mutex, OnceLock};

const CHUNK: usize = 256;
const CURSORS: usize = 64;

/// The next free position in a thread's chunk, on a cache line of its own.
#[derive(Default)]
#[repr(align(64))]
struct Cursor(Mutex<usize>);

/// Each thread fills a chunk of its own, so that the threads share no counter. One thread alone leaves no gaps.
pub(super) struct Heap<T> {
    chunks: boxcar::Vec<Box<[OnceLock<T>]>>,
    cursors: Vec<Cursor>,
}

impl<T> Heap<T> {
    pub fn new() -> Heap<T> {
        Heap { chunks: boxcar::Vec::new(), cursors: std::iter::repeat_with(Cursor::default).take(CURSORS).collect() }
    }

    /// Adds an item, and gives its position.
    #[inline]
    pub fn push(&self, item: T) -> usize {
        let mut next = lock(&self.cursors[rayon::current_thread_index().unwrap_or(0) % CURSORS].0);
        if next.is_multiple_of(CHUNK) {
            *next = CHUNK * self.chunks.push(std::iter::repeat_with(OnceLock::new).take(CHUNK).collect());
        }
        self.chunks[*next / CHUNK][*next % CHUNK].get_or_init(|| item);
        *next += 1;
        *next - 1
    }

    #[inline]
    pub fn warm(&self, position: usize) {
        if let Some(chunk) = self.chunks.get(position / CHUNK) {
            let item = chunk[position % CHUNK..][..1].as_ptr_range();
            [item.start, item.end.wrapping_byte_sub(1)].into_iter().for_each(crate::cache::prefetch);
        }
    }

    #[inline]
    pub fn get(&self, position: usize) -> Option<&T> {
        self.chunks.get(position / CHUNK)?[position % CHUNK].get()
    }
}

impl<T> std::ops::Index<usize> for Heap<T> {
    type Output = T;

    #[inline]
    fn index(&self, position: usize) -> &T {
        self.get(position).expect("a position comes from a push")
    }
}
