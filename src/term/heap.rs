//! Room for the terms that rules compute. Many threads add to it and read it with no lock, and nothing in it moves.
//!
//! The heap is a list of chunks, each of which holds either compound terms or atomic ones. A term's *position* counts
//! through all the chunks, and its code is that position above the codes of the loaded values. Each thread fills chunks
//! of its own, so that the threads share no counter.

use super::Term;
use super::dictionary::{Code, narrow};
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicUsize};

/// How many terms a chunk holds. Only once for so many does a thread write to what all share.
const CHUNK: usize = 1024;
/// Up to this many workers have chunks of their own. Any more share.
const CURSORS: usize = 64;
/// How many parts fit in a node itself. With its other fields, it then fills half a cache line.
const SHORT: usize = 5;

/// A compound term. Its parts are written once, before any other thread learns its position.
#[derive(Default)]
#[repr(align(32))]
pub(super) struct Node {
    /// How many parts it has. It is 0 until they have been written.
    length: AtomicU32,
    /// The codes of the name and the arguments. If they are too many, the first is their place in `Heap::long`.
    parts: [AtomicU32; SHORT],
    /// The code of the first term in its [family](super::computed), or 0.
    pub family: AtomicU32,
    /// The code of the next term in the family that it belongs to, or 0.
    pub next: AtomicU32,
}

impl Node {
    fn is_written(&self) -> bool {
        self.length.load(Acquire) > 0
    }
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
    /// Terms that are not compound.
    Atomic(Box<[OnceLock<Term>]>),
}

/// The next free positions in a thread's two chunks, on a cache line of their own. At a multiple of [`CHUNK`], the chunk
/// is full or there is none yet.
#[derive(Default)]
#[repr(align(64))]
struct Cursors {
    nodes: AtomicUsize,
    atomic: AtomicUsize,
}

pub(super) struct Heap {
    /// The code of the first position.
    first: usize,
    chunks: boxcar::Vec<Chunk>,
    /// The parts of the terms that have more than fit in a node.
    long: boxcar::Vec<Box<[AtomicU32]>>,
    cursors: Box<[Cursors]>,
}

/// How far a reader of all the compound terms has come.
#[derive(Default)]
pub(crate) struct Watermark {
    /// How many chunks it knows of.
    chunks: usize,
    /// In each of those that it has not finished, the first position that it has not read.
    unread: Vec<usize>,
}

fn blank<T: Default>(count: usize) -> Box<[T]> {
    std::iter::repeat_with(T::default).take(count).collect()
}

/// The position after the last in the chunk of this one.
fn end_of_chunk(position: usize) -> usize {
    (position / CHUNK + 1) * CHUNK
}

/// Adding terms.
impl Heap {
    /// The codes start at `first`.
    pub fn new(first: usize) -> Heap {
        Heap { first, chunks: boxcar::Vec::new(), long: boxcar::Vec::new(), cursors: blank(CURSORS) }
    }

    #[inline]
    fn own_cursors(&self) -> &Cursors {
        &self.cursors[rayon::current_thread_index().unwrap_or(0) % CURSORS]
    }

    /// A code that is the caller's alone. Threads may share a cursor. If two renew it at once, a chunk stays unused.
    #[inline]
    fn claim(&self, cursor: &AtomicUsize, new_chunk: impl FnOnce() -> Chunk) -> Code {
        let advance = |next: usize| (!next.is_multiple_of(CHUNK)).then_some(next + 1);
        if let Ok(position) = cursor.fetch_update(AcqRel, Acquire, advance) {
            return self.code_at(position);
        }
        let start = CHUNK * self.chunks.push(new_chunk());
        cursor.store(start + 1, Release);
        self.code_at(start)
    }

    pub fn push_atomic(&self, term: Term) -> Code {
        let code = self.claim(&self.own_cursors().atomic, || Chunk::Atomic(blank(CHUNK)));
        let Some((Chunk::Atomic(terms), at)) = self.place(code) else { unreachable!("the code was claimed there") };
        terms[at].get_or_init(|| term);
        code
    }

    #[inline]
    pub fn push_compound(&self, parts: &[Code]) -> Code {
        let code = self.claim(&self.own_cursors().nodes, || Chunk::Nodes(blank(CHUNK)));
        let node = self.node(code).expect("the code was claimed there");
        if parts.len() <= SHORT {
            for (place, &part) in node.parts.iter().zip(parts) {
                place.store(part, Relaxed);
            }
        } else {
            let place = self.long.push(parts.iter().copied().map(AtomicU32::new).collect());
            node.parts[0].store(narrow(place), Relaxed);
        }
        // The length comes last, so that whoever sees it sees the parts too.
        node.length.store(narrow(parts.len()), Release);
        code
    }
}

/// Reading terms.
impl Heap {
    #[inline]
    fn code_at(&self, position: usize) -> Code {
        narrow(self.first + position)
    }

    /// The chunk that a code is in, if it is one of the heap's, and its place there.
    #[inline]
    fn place(&self, code: Code) -> Option<(&Chunk, usize)> {
        let position = (code as usize).checked_sub(self.first)?;
        Some((self.chunks.get(position / CHUNK)?, position % CHUNK))
    }

    /// The term with this code, if it is here and is not compound.
    #[inline]
    pub fn atomic(&self, code: Code) -> Option<&Term> {
        let (Chunk::Atomic(terms), at) = self.place(code)? else { return None };
        terms[at].get()
    }

    /// The compound term with this code. Finding it does not read it.
    #[inline]
    pub fn node(&self, code: Code) -> Option<&Node> {
        let (Chunk::Nodes(nodes), at) = self.place(code)? else { return None };
        Some(&nodes[at])
    }

    #[inline]
    pub fn parts<'a>(&'a self, node: &'a Node) -> Parts<'a> {
        match node.length.load(Relaxed) as usize {
            length @ 0..=SHORT => Parts(&node.parts[..length]),
            _ => Parts(&self.long[node.parts[0].load(Relaxed) as usize]),
        }
    }

    /// How many terms its chunks can hold.
    pub fn capacity(&self) -> usize {
        self.chunks.count() * CHUNK
    }

    /// Visits the compound terms that were added since `mark`, and moves it on. A term may be visited again.
    pub fn compounds_since(&self, mark: &mut Watermark, mut visit: impl FnMut(Code, Parts<'_>)) {
        self.note_new_chunks(mark);
        for first in std::mem::take(&mut mark.unread) {
            if let Some(unwritten) = self.visit_chunk_from(first, &mut visit) {
                mark.unread.push(unwritten);
            }
        }
    }

    fn note_new_chunks(&self, mark: &mut Watermark) {
        loop {
            match self.chunks.get(mark.chunks) {
                Some(Chunk::Nodes(_)) => mark.unread.push(mark.chunks * CHUNK),
                Some(Chunk::Atomic(_)) => {}
                // Another thread is adding this chunk, and a later one is there already. It will not be long.
                None if mark.chunks < self.chunks.count() => continue,
                None => return,
            }
            mark.chunks += 1;
        }
    }

    /// Visits the terms of one chunk from a position on. Gives the first position that has none yet, if there is one.
    fn visit_chunk_from(&self, first: usize, visit: &mut impl FnMut(Code, Parts<'_>)) -> Option<usize> {
        // Threads that share a cursor may fill a chunk out of order. Otherwise nothing lies beyond an empty place,
        // since only the workers of one pool add terms while the indexes by fields are kept up.
        let may_have_gaps = rayon::current_num_threads() > CURSORS;
        let mut first_unwritten = None;
        for position in first..end_of_chunk(first) {
            let code = self.code_at(position);
            match self.node(code) {
                Some(node) if node.is_written() => visit(code, self.parts(node)),
                _ if may_have_gaps => first_unwritten = first_unwritten.or(Some(position)),
                _ => return Some(position),
            }
        }
        first_unwritten
    }
}
