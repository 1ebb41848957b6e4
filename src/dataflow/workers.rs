//! The threads that run a dataflow, and the orders that they take.

use super::activity::{Activity, Met};
use super::codes::{Codebook, Codes};
use super::exchange::{Exchange, PAUSE};
use super::row::Update;
use super::scalars::fault_in;
use super::wire::Peers;
use super::worker::Worker;
use crate::control::limits::{Alarm, Progress};
use crate::control::lock;
use crate::control::room::Allowance;
use crate::program::strata::{CallGraph, strata};
use crate::program::{ProcedureId, Program};
use crate::report::error::{Error, ErrorKind, Result};
use crate::term::dictionary::Code;
use crate::term::interner::Blocks;
use hashbrown::{HashMap, HashSet};
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use timely::communication::WorkerGuards;

/// How long a commit may go on after a fault. If it ends by then, it can be undone and the workers kept.
const WINDING_UP: Duration = Duration::from_secs(1);

/// Graphs are built and run by recursion, to a depth that the readers bound.
const STACK: usize = 32 << 20;

type Order = Box<dyn FnOnce(&mut Worker<'_, '_>) + Send>;

/// What the workers share.
struct Shared {
    program: Program,
    outputs: Vec<ProcedureId>,
    book: Arc<Codebook>,
    activity: Arc<Activity>,
    peers: Option<Arc<Peers>>,
}

impl Shared {
    fn serve(&self, timely: &mut timely::worker::Worker, orders: &Receiver<Order>) {
        let Shared { program, outputs, .. } = self;
        let strata = &strata(program, &CallGraph::new(program, outputs), false).unwrap_or_default();
        let exchange = Exchange::new(timely, self.activity.clone(), self.peers.clone());
        let codes = Rc::new(Codes::new(self.book.clone(), &program.functions));
        let (statistics, empty) = (HashMap::new(), HashSet::new());
        let mut worker = Worker { program, strata, outputs, exchange, codes, statistics, empty, live: None };
        for order in orders {
            order(&mut worker);
        }
        drop(worker);
        // timely would wait for a dataflow that a limit has left unfinished.
        for dataflow in timely.installed_dataflows() {
            timely.drop_dataflow(dataflow);
        }
    }
}

/// The workers of this process. They end when it is dropped.
pub(crate) struct Workers {
    job: Arc<Shared>,
    orders: Vec<Sender<Order>>,
    /// Dropped last, since that waits for the workers.
    _workers: Mutex<WorkerGuards<()>>,
}

impl Workers {
    /// They keep within `max_memory`, or within what the system allows.
    pub fn start(
        program: &Program,
        outputs: &[ProcedureId],
        book: Arc<Codebook>,
        threads: usize,
        max_memory: Option<u64>,
        peers: Option<Arc<Peers>>,
    ) -> Result<Workers> {
        let (builders, network) = match &peers {
            Some(peers) => peers.allocators(threads)?,
            None => timely::CommunicationConfig::Process(threads).try_build().map_err(Error::threads)?,
        };
        let mut rules = program.clone();
        for procedure in &mut rules.procedures {
            procedure.clauses = procedure.clauses.drain(..).filter(|clause| !clause.is_fact()).collect();
        }
        let activity = Arc::new(Activity { allowance: Allowance::new(max_memory), ..Activity::default() });
        let job = Arc::new(Shared { program: rules, outputs: outputs.to_vec(), book, activity, peers });
        // timely starts every worker with the same closure, so each takes its own channel from a list.
        let (orders, desks): (Vec<_>, Vec<_>) =
            (0..threads).map(|_| channel()).map(|(order, desk)| (order, Mutex::new(Some(desk)))).unzip();
        let shared = job.clone();
        let serve = move |worker: &mut timely::worker::Worker| {
            let desk = worker.index() % threads;
            let Some(orders) = lock(&desks[desk]).take() else { return };
            stacker::grow(STACK, || shared.serve(worker, &orders));
        };
        let workers = timely::execute::execute_from(builders, network, timely::WorkerConfig::default(), serve)
            .map_err(Error::threads)?;
        Ok(Workers { job, orders, _workers: workers.into() })
    }

    /// The fault that the last commit met, if it came this long ago.
    pub fn fault(&self, age: Duration) -> Option<Error> {
        // What a worker has made of the silence of a lost process is no fault of the program.
        if self.job.peers.as_ref().is_some_and(|peers| peers.failure().is_some()) {
            return None;
        }
        let faults = lock(&self.job.activity.faults);
        let Met { procedure, fault, .. } = &faults.as_ref().filter(|faults| faults.since.elapsed() >= age)?.least;
        let program = &self.job.program;
        let (fault, span) = fault_in(fault);
        let message = format!("{fault}, in a clause of {}", program.procedures.get(*procedure)?);
        Some(program.locate(span.problem(ErrorKind::Evaluation, message)))
    }

    /// Says how far the work is, and fails if the alarm is raised.
    fn report(&self, alarm: &Alarm) -> Result<()> {
        let Shared { program, activity, .. } = &*self.job;
        let Some(procedure) = activity.procedure.load(Relaxed).checked_sub(1).map(|id| &program.procedures[id]) else {
            return alarm.check();
        };
        alarm.report(|progress| {
            let (round, rows) = (activity.round.load(Relaxed), activity.rows.load(Relaxed));
            *progress = Progress {
                stratum: 1,
                strata: 1,
                procedure: procedure.to_string(),
                round,
                rows,
                ..Progress::default()
            };
        });
        let span = procedure.clauses.last().map_or(procedure.span, |clause| clause.span);
        alarm.check().map_err(|error| {
            program.locate(span.problem(error.kind(), format!("{} while {procedure} was growing", error.message())))
        })
    }

    /// Has each worker do some work on its share, and gives their replies. After an error, they can do no more.
    fn order<S: Send + 'static, R: Send + 'static>(
        &self,
        shares: Vec<S>,
        work: fn(&mut Worker<'_, '_>, S) -> Result<R>,
        alarm: &Alarm,
    ) -> Result<Vec<R>> {
        let (sender, replies) = channel();
        for (orders, share) in self.orders.iter().zip(shares) {
            let sender = sender.clone();
            // Neither can fail unless the other end has gone, which the wait for the replies finds out.
            let _ = orders.send(Box::new(move |worker| {
                let _ = sender.send(work(worker, share));
            }));
        }
        drop(sender);
        let all: Result<Vec<R>> = self.orders.iter().map(|_| self.next_reply(&replies, alarm)).collect();
        all.map_err(|error| self.give_up(error))
    }

    /// Waits for one worker's reply, and meanwhile watches for faults and limits.
    fn next_reply<R>(&self, replies: &Receiver<Result<R>>, alarm: &Alarm) -> Result<R> {
        loop {
            if let Some(fault) = self.fault(WINDING_UP) {
                return Err(fault);
            }
            self.report(alarm)?;
            match replies.recv_timeout(PAUSE) {
                // The next report gives it, with the name of what was growing.
                Ok(Err(limit)) if limit.kind() == ErrorKind::Limit => alarm.raise(limit),
                Ok(reply) => return reply,
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return Err(Error::threads("the dataflow's workers have ended")),
            }
        }
    }

    /// Stops the workers and hangs up on the other processes. A fault of the program goes before any other error.
    fn give_up(&self, error: Error) -> Error {
        let error = self.fault(Duration::ZERO).unwrap_or(error);
        self.job.activity.stopped.store(true, Relaxed);
        if let Some(peers) = &self.job.peers {
            peers.hang_up();
        }
        error
    }

    /// This process's share of each output, from that of each procedure's facts.
    pub fn compute(&self, facts: Vec<Blocks>, alarm: &Alarm) -> Result<Vec<Blocks>> {
        let mut shares = vec![vec![Vec::<Code>::new(); facts.len()]; self.orders.len()];
        for (id, Blocks { width, blocks, .. }) in facts.into_iter().enumerate() {
            for block in blocks {
                let length = (block.len() / width).div_ceil(shares.len()).max(1) * width;
                alarm.check()?;
                for (rows, share) in block.chunks(length).zip(&mut shares) {
                    share[id].extend_from_slice(rows);
                }
            }
        }
        let shares = self.order(shares, |worker, facts| worker.compute(facts), alarm)?;
        if let Some(fault) = self.fault(Duration::ZERO) {
            return Err(fault);
        }
        let mut rows = Vec::from_iter(self.job.program.procedures.iter().map(|it| Blocks::of_arity(it.arity)));
        for share in shares {
            for (block, relation) in share.into_iter().zip(&mut rows) {
                if !block.is_empty() {
                    relation.blocks.push(block);
                }
            }
        }
        Ok(rows)
    }

    /// Changes the facts of a live model, which starts with none, and gives the changes in the outputs. Those mean nothing
    /// if there was a [fault](Workers::fault). A model must have been [computed](Workers::compute) first.
    pub fn commit(&self, mut updates: Vec<Update>, alarm: &Alarm) -> Result<Vec<Update>> {
        *lock(&self.job.activity.faults) = None;
        let mut shares = Vec::new();
        for workers_left in (1..=self.orders.len()).rev() {
            shares.push(updates.split_off(updates.len() - updates.len() / workers_left));
        }
        drop(updates);
        Ok(self.order(shares, |worker, updates| worker.commit(updates), alarm)?.into_iter().flatten().collect())
    }

    /// Waits until the other processes have come this far.
    pub fn meet(&self, alarm: &Alarm) -> Result<()> {
        self.order(vec![(); self.orders.len()], |worker, ()| worker.exchange.share(Default::default()), alarm).map(drop)
    }

    /// Does some work that asks other processes. They are hung up on if the alarm is raised meanwhile.
    pub fn asking(&self, alarm: &Alarm, work: impl FnOnce() + Send) -> Result<()> {
        let Some(peers) = &self.job.peers else {
            work();
            return Ok(());
        };
        let (working, ended) = channel::<()>();
        std::thread::scope(|scope| {
            scope.spawn(move || {
                work();
                drop(working);
            });
            while ended.recv_timeout(PAUSE) == Err(RecvTimeoutError::Timeout) {
                if let Err(error) = alarm.check() {
                    peers.give_up(error);
                }
            }
        });
        peers.failure().map_or(Ok(()), Err)
    }
}
