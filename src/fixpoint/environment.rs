//! What all the runs in one stratum share. It changes only between them.

use super::execute::Frame;
use super::numbering::Numbering;
use super::plan::Memos;
use super::schedule::IsAbandoned;
use crate::control::lock;
use crate::program::rules::Rule;
use crate::report::error::{Error, ErrorKind, Result};
use crate::run::context::Context;
use crate::store::Store;
use crate::term::Term;
use crate::term::function::{Fault, Functions, State, Stateful};
use std::sync::Mutex;
use std::sync::atomic::{AtomicIsize, Ordering};

pub(super) struct Environment<'a> {
    pub context: &'a Context<'a>,
    pub store: Store<'a>,
    pub numbering: Numbering,
    pub memos: Memos,
    /// From 1.
    pub round: usize,
    pub threads: usize,
    is_abandoned: IsAbandoned<'a>,
    /// How many more rows the rules may give before their relation is too large to be worth storing, if it can be.
    room: Option<AtomicIsize>,
    /// The frames that no thread is using. They keep their scratch bitmaps and memos from task to task.
    #[expect(clippy::vec_box, reason = "they move in and out for each task, under the lock")]
    frames: Mutex<Vec<Box<Frame>>>,
}

impl<'a> Environment<'a> {
    pub fn new(context: &'a Context<'a>, store: Store<'a>, is_abandoned: IsAbandoned<'a>) -> Self {
        Environment {
            context,
            store,
            numbering: Numbering::default(),
            memos: Memos::default(),
            round: 1,
            threads: rayon::current_num_threads(),
            is_abandoned,
            room: None,
            frames: Mutex::default(),
        }
    }

    /// Takes the frame that this thread had last, if it is free, since its memos are in this thread's cache.
    fn take_frame(&self) -> Box<Frame> {
        let thread = rayon::current_thread_index();
        let mut free = lock(&self.frames);
        let own = free.iter().rposition(|frame| frame.thread == thread);
        let mut frame = match own {
            Some(at) => free.remove(at),
            None => free.pop().unwrap_or_default(),
        };
        frame.thread = thread;
        frame
    }

    pub fn with_frame<T>(&self, work: impl FnOnce(&mut Frame) -> T) -> T {
        let mut frame = self.take_frame();
        let result = work(&mut frame);
        lock(&self.frames).push(frame);
        result
    }

    /// Has the stratum given up once its rules have given more rows than this.
    #[expect(clippy::cast_possible_truncation, reason = "the cast saturates")]
    pub fn limit_rows(&mut self, most: f64) {
        self.room = Some(AtomicIsize::new(most as isize));
    }

    /// Counts rows that the rules have given.
    pub fn count_given(&self, rows: usize) {
        if let Some(room) = &self.room {
            room.fetch_sub(rows.cast_signed(), Ordering::Relaxed);
        }
    }

    #[inline]
    pub fn is_overfull(&self) -> bool {
        self.room.as_ref().is_some_and(|room| room.load(Ordering::Relaxed) < 0)
    }

    /// Whether the stratum's relations are no longer to be computed.
    #[inline]
    pub fn is_given_up(&self) -> bool {
        self.is_overfull() || (self.is_abandoned)()
    }

    /// Fails if the work is to stop, and says that `rule` was at work.
    #[inline]
    pub fn check(&self, rule: &Rule<'_>) -> Result<()> {
        self.context.check(rule)?;
        if self.is_given_up() { Err(Error::new(ErrorKind::Cancelled, "the stratum is given up")) } else { Ok(()) }
    }
}

impl State for Environment<'_> {
    fn functions(&self) -> &Functions {
        self.context.functions()
    }

    fn value(&self, function: Stateful, _: &[Term]) -> i64 {
        assert!(function == Stateful::Round, "`ord` and `autoinc` are guards of their own");
        self.round as i64 - 1
    }

    fn with_ordinal(&self, ordinal: i64) -> Option<Term> {
        self.numbering.ordinals.term(ordinal, self.context.dictionary)
    }

    fn tolerates(&self, fault: &Fault) -> bool {
        self.context.tolerates(fault)
    }
}
