//! Room for the terms that rules compute. Many threads add to it and read it with no lock, and nothing in it moves.

use super::Term;
use super::dictionary::{Code, narrow};
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicUsize};

const CHUNK: usize = 1024;
const CURSORS: usize = 64;
/// How many parts fit in a node itself.
const SHORT: usize = 5;

/// A compound term. Its parts are written once, before any other thread learns its position.
#[derive(Default)]
#[repr(align(32))]
pub(super) struct Node {
    length: AtomicU32,
    /// The codes of the name and the arguments. If they are too many, the first is their place in `Heap::long`.
    parts: [AtomicU32; SHORT],
    /// The code of the first term in its family, and of the next in the family that it belongs to. 0 is none.
    pub family: AtomicU32,
    pub next: AtomicU32,
}

/// The codes of a compound term's name and arguments.
#[derive(Clone, Copy)]
pub(crate) struct Parts<'a>(&'a [AtomicU32]);

impl Parts<'_> {
    #[inline]
    pub fn len(self) -> usize {
        self.0.len()
    }

    #[inline]
    pub fn iter(self) -> impl Iterator<Item = Code> {
        self.0.iter().map(|part| part.load(Relaxed))
    }

    #[inline]
    pub fn get(self, at: usize) -> Code {
        self.0[at].load(Relaxed)
    }

    #[inline]
    pub fn are(self, codes: &[Code]) -> bool {
        self.len() == codes.len() && self.iter().zip(codes).all(|(part, &code)| part == code)
    }
}

enum Chunk {
    Nodes(Box<[Node]>),
    Atomic(Box<[OnceLock<Term>]>),
}

/// The next free positions in a thread's chunks, on a cache line of their own.
#[derive(Default)]
#[repr(align(64))]
struct Cursors {
    nodes: AtomicUsize,
    atomic: AtomicUsize,
}

/// Each thread fills chunks of its own, so that the threads share no counter.
pub(super) struct Heap {
    /// The code of the first position.
    first: usize,
    chunks: boxcar::Vec<Chunk>,
    long: boxcar::Vec<Box<[AtomicU32]>>,
    cursors: Vec<Cursors>,
}

/// How far a reader of all the compound terms has come.
#[derive(Default)]
pub(crate) struct Watermark {
    chunks: usize,
    /// In each chunk that may still be filling, the first position that has not been read.
    open: Vec<usize>,
}

fn blank<T: Default>(count: usize) -> Box<[T]> {
    std::iter::repeat_with(T::default).take(count).collect()
}

impl Heap {
    pub fn new(first: usize) -> Heap {
        Heap { first, chunks: boxcar::Vec::new(), long: boxcar::Vec::new(), cursors: blank(CURSORS).into() }
    }

    /// A code that is the caller's alone. Threads may share a cursor; if both renew it, a chunk stays unused.
    #[inline]
    fn claim(&self, cursor: impl Fn(&Cursors) -> &AtomicUsize, chunk: impl FnOnce() -> Chunk) -> Code {
        let cursor = cursor(&self.cursors[rayon::current_thread_index().unwrap_or(0) % CURSORS]);
        let position = cursor.fetch_update(AcqRel, Acquire, |next| (!next.is_multiple_of(CHUNK)).then_some(next + 1));
        let position = position.unwrap_or_else(|_| {
            let start = CHUNK * self.chunks.push(chunk());
            cursor.store(start + 1, Release);
            start
        });
        narrow(self.first + position)
    }

    #[inline]
    fn place(&self, code: Code) -> Option<(&Chunk, usize)> {
        let position = (code as usize).checked_sub(self.first)?;
        Some((self.chunks.get(position / CHUNK)?, position % CHUNK))
    }

    pub fn push_atomic(&self, term: Term) -> Code {
        let code = self.claim(|cursors| &cursors.atomic, || Chunk::Atomic(blank(CHUNK)));
        let Some((Chunk::Atomic(terms), at)) = self.place(code) else { unreachable!("the code was claimed there") };
        terms[at].get_or_init(|| term);
        code
    }

    #[inline]
    pub fn push_compound(&self, parts: &[Code]) -> Code {
        let code = self.claim(|cursors| &cursors.nodes, || Chunk::Nodes(blank(CHUNK)));
        let node = self.node(code).expect("the code was claimed there");
        match parts.len() {
            0..=SHORT => node.parts.iter().zip(parts).for_each(|(place, &part)| place.store(part, Relaxed)),
            _ => node.parts[0].store(narrow(self.long.push(parts.iter().map(|&part| part.into()).collect())), Relaxed),
        }
        node.length.store(narrow(parts.len()), Release);
        code
    }

    pub fn capacity(&self) -> usize {
        self.chunks.count() * CHUNK
    }

    /// Visits the compound terms that were added since `mark`, and moves it on. A term may be visited again.
    pub fn compounds_since(&self, mark: &mut Watermark, mut visit: impl FnMut(Code, Parts<'_>)) {
        loop {
            match self.chunks.get(mark.chunks) {
                Some(Chunk::Nodes(_)) => mark.open.push(mark.chunks * CHUNK),
                Some(Chunk::Atomic(_)) => {}
                // Another thread is adding this chunk, and a later one is there already.
                None if mark.chunks < self.chunks.count() => continue,
                None => break,
            }
            mark.chunks += 1;
        }
        // Threads that share a cursor may fill a chunk out of order.
        let has_gaps = rayon::current_num_threads() > CURSORS;
        mark.open.retain_mut(|next| {
            let end = *next / CHUNK * CHUNK + CHUNK;
            for position in *next..end {
                let code = narrow(self.first + position);
                match self.node(code).filter(|node| node.length.load(Acquire) > 0) {
                    Some(node) => (visit(code, self.parts(node)), *next += usize::from(*next == position)).0,
                    None if has_gaps => {}
                    None => break,
                }
            }
            *next < end
        });
    }

    /// The term with this code, if it is here and is not compound.
    #[inline]
    pub fn atomic(&self, code: Code) -> Option<&Term> {
        if let (Chunk::Atomic(terms), at) = self.place(code)? { terms[at].get() } else { None }
    }

    /// The compound term with this code. Finding it does not read it.
    #[inline]
    pub fn node(&self, code: Code) -> Option<&Node> {
        if let (Chunk::Nodes(nodes), at) = self.place(code)? { Some(&nodes[at]) } else { None }
    }

    #[inline]
    pub fn parts<'a>(&'a self, node: &'a Node) -> Parts<'a> {
        let short = node.parts.get(..node.length.load(Relaxed) as usize);
        Parts(short.unwrap_or_else(|| &self.long[node.parts[0].load(Relaxed) as usize]))
    }
}
