//! The threads that run a dataflow, and the orders that they take.

use super::activity::Activity;
use super::codes::{Codebook, Codes};
use super::exchange::{Exchange, PAUSE};
use super::row::Update;
use super::scalars::fault_in;
use super::wire::Peers;
use super::worker::Worker;
use crate::control::limits::{Alarm, Progress};
use crate::control::lock;
use crate::program::strata::{CallGraph, strata};
use crate::program::{ProcedureId, Program};
use crate::report::error::{Error, ErrorKind, Result};
use crate::term::Term;
use crate::term::dictionary::Code;
use crate::term::interner::Blocks;
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use timely::communication::WorkerGuards;

/// How long a commit may go on after a fault. If it ends by then, it can be undone and the workers kept.
const WINDING_UP: Duration = Duration::from_secs(1);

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
        let (statistics, empty) = Default::default();
        let mut worker = Worker { program, strata, outputs, exchange, codes, statistics, empty, live: None };
        orders.iter().for_each(|order| order(&mut worker));
        drop(worker);
        timely.installed_dataflows().into_iter().for_each(|dataflow| timely.drop_dataflow(dataflow));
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
    pub fn start(
        program: &Program,
        outputs: &[ProcedureId],
        book: Arc<Codebook>,
        threads: usize,
        peers: Option<Arc<Peers>>,
    ) -> Result<Workers> {
        let (builders, network) = match &peers {
            Some(peers) => peers.allocators(threads)?,
            None => timely::CommunicationConfig::Process(threads).try_build().map_err(Error::threads)?,
        };
        let mut rules = program.clone();
        rules.procedures.iter_mut().for_each(|procedure| {
            procedure.clauses = procedure.clauses.drain(..).filter(|clause| !clause.is_fact()).collect()
        });
        let job = Arc::new(Shared { program: rules, outputs: outputs.to_vec(), book, activity: Arc::default(), peers });
        let (orders, desks): (Vec<_>, Vec<_>) =
            (0..threads).map(|_| channel()).map(|(order, desk)| (order, Mutex::new(Some(desk)))).unzip();
        let shared = job.clone();
        let serve = move |worker: &mut timely::worker::Worker| {
            let desk = worker.index() % threads;
            let Some(orders) = lock(&desks[desk]).take() else { return };
            stacker::grow(32 << 20, || shared.serve(worker, &orders));
        };
        let workers = timely::execute::execute_from(builders, network, timely::WorkerConfig::default(), serve)
            .map_err(Error::threads)?;
        Ok(Workers { job, orders, _workers: workers.into() })
    }

    /// The fault that the last commit met, if it came this long ago.
    pub fn fault(&self, age: Duration) -> Option<Error> {
        // What a worker has made of the silence of a lost process is no fault of the program.
        self.job.peers.iter().all(|peers| peers.failure().is_none()).then_some(())?;
        let (program, fault) = (&self.job.program, lock(&self.job.activity.fault));
        let [_, Term::Integer(procedure), fault] = &fault.as_ref().filter(|fault| fault.1.elapsed() >= age)?.0[..]
        else {
            return None;
        };
        let ((fault, span), procedure) = (fault_in(fault), program.procedures.get(usize::try_from(*procedure).ok()?)?);
        Some(program.locate(span.problem(ErrorKind::Evaluation, format!("{fault}, in a clause of {procedure}"))))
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
        for (orders, (share, reply)) in self.orders.iter().zip(shares.into_iter().zip(std::iter::repeat(sender))) {
            let _ = orders.send(Box::new(move |worker| _ = reply.send(work(worker, share))));
        }
        let reply = |_| loop {
            self.fault(WINDING_UP).map_or_else(|| self.report(alarm), Err)?;
            match replies.recv_timeout(PAUSE) {
                Ok(reply) => return reply,
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return Err(Error::threads("the dataflow's workers have ended")),
            }
        };
        self.orders.iter().map(reply).collect::<Result<_>>().map_err(|error| {
            let error = self.fault(Duration::ZERO).unwrap_or(error);
            self.job.activity.stopped.store(true, Relaxed);
            self.job.peers.iter().for_each(|peers| peers.hang_up());
            error
        })
    }

    /// This process's share of each output, from that of each procedure's facts.
    pub fn compute(&self, facts: Vec<Blocks>, alarm: &Alarm) -> Result<Vec<Blocks>> {
        let mut shares = vec![vec![Vec::<Code>::new(); facts.len()]; self.orders.len()];
        for (id, Blocks { width, blocks, .. }) in facts.into_iter().enumerate() {
            for block in blocks {
                let length = (block.len() / width).div_ceil(shares.len()).max(1) * width;
                block.chunks(length).zip(&mut shares).for_each(|(rows, share)| share[id].extend_from_slice(rows));
            }
        }
        let shares = self.order(shares, |worker, facts| worker.compute(facts), alarm)?;
        self.fault(Duration::ZERO).map_or(Ok(()), Err)?;
        let mut rows = Vec::from_iter(self.job.program.procedures.iter().map(|it| Blocks::of_arity(it.arity)));
        for share in shares {
            share
                .into_iter()
                .zip(&mut rows)
                .filter(|it| !it.0.is_empty())
                .for_each(|(share, rows)| rows.blocks.push(share));
        }
        Ok(rows)
    }

    /// Changes the facts of a live model, which starts with none, and gives the changes in the outputs. Those mean nothing
    /// if there was a [fault](Workers::fault). A model must have been [computed](Workers::compute) first.
    pub fn commit(&self, mut updates: Vec<Update>, alarm: &Alarm) -> Result<Vec<Update>> {
        lock(&self.job.activity.fault).take();
        let share = |others: usize| updates.split_off(updates.len() - updates.len() / (others + 1));
        let shares = (0..self.orders.len()).rev().map(share).collect();
        drop(updates);
        Ok(self.order(shares, |worker, updates| worker.commit(updates), alarm)?.into_iter().flatten().collect())
    }

    /// Waits until the other processes have come this far.
    pub fn meet(&self, alarm: &Alarm) -> Result<()> {
        self.order(vec![(); self.orders.len()], |worker, ()| worker.exchange.share(Default::default()), alarm).map(drop)
    }

    /// Does some work that asks other processes. They are hung up on if the alarm is raised meanwhile.
    pub fn asking(&self, alarm: &Alarm, work: impl FnOnce() + Send) -> Result<()> {
        let Some(peers) = &self.job.peers else { return (work(), Ok(())).1 };
        let (done, ended) = channel::<()>();
        std::thread::scope(|scope| {
            scope.spawn(move || (work(), drop(done)));
            while ended.recv_timeout(PAUSE) == Err(RecvTimeoutError::Timeout) {
                alarm.check().err().into_iter().for_each(|error| peers.give_up(error));
            }
        });
        peers.failure().map_or(Ok(()), Err)
    }
}
