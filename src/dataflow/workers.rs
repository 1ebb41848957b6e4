//! The threads that run a dataflow, and the orders that they take.

use super::activity::Activity;
use super::row::Row;
use super::strata;
use super::values::fault_in;
use super::wire::Peers;
use crate::control::limits::{Alarm, Progress};
use crate::control::lock;
use crate::program::strata::{CallGraph, Stratum};
use crate::program::{ProcedureId, Program};
use crate::report::error::{Error, ErrorKind, Result};
use crate::term::Term;
use differential_dataflow::AsCollection;
use differential_dataflow::consolidation::consolidate;
use differential_dataflow::input::{Input, InputSession};
use hashbrown::HashMap;
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use timely::communication::WorkerGuards;
use timely::dataflow::ProbeHandle;
use timely::dataflow::operators::vec::Broadcast;
use timely::worker::Worker;

/// A row of a procedure, and how many times it comes or goes.
pub(crate) type Update = ((ProcedureId, Row), isize);

/// How long a commit may go on after a fault. If it ends by then, it can be undone and the workers kept.
const WINDING_UP: Duration = Duration::from_secs(1);
const PAUSE: Duration = Duration::from_millis(10);

enum Order {
    /// Changes the facts. After the `last` commit, the operators free what they hold.
    Commit { updates: Vec<Update>, last: bool },
    /// Waits until every process has been told the same.
    Meet,
}

/// What the workers share.
struct Shared {
    program: Program,
    outputs: Vec<ProcedureId>,
    activity: Arc<Activity>,
    peers: Option<Arc<Peers>>,
}

impl Shared {
    /// Does the work until `probe` is past a commit, or else to its end.
    fn work(&self, worker: &mut Worker, probe: &ProbeHandle<u32>, commit: Option<u32>) -> Result<()> {
        while commit.map_or(!probe.done(), |commit| probe.less_equal(&commit)) && !self.activity.is_stopped() {
            // What a peer said before it went is read once more before it is missed.
            let missing = self.peers.as_ref().and_then(|peers| peers.missing());
            worker.step_or_park(Some(PAUSE));
            if let Some(error) = missing.filter(|_| !(0..8).any(|_| (worker.step(), probe.done()).1)) {
                return Err(error);
            }
        }
        Ok(())
    }

    fn serve(&self, worker: &mut Worker, orders: &Receiver<Order>, replies: &Sender<Result<Vec<Update>>>) {
        let graph = CallGraph::new(&self.program, &self.outputs);
        let strata: Vec<Stratum<'_>> = crate::program::strata::strata(&self.program, &graph, false).unwrap_or_default();
        let (probe, meeting, changes) =
            (ProbeHandle::new(), ProbeHandle::new(), Rc::new(RefCell::new(Vec::<Update>::new())));
        let (mut inputs, has_unit) =
            (HashMap::<ProcedureId, InputSession<u32, Row, isize>>::new(), worker.index() == 0);
        worker.dataflow::<u32, _, _>(|scope| {
            let mut relations = HashMap::new();
            for id in graph.needed() {
                let (input, facts) = scope.new_collection();
                inputs.insert(id, input);
                relations.insert(id, facts);
            }
            let (_, unit) = scope.new_collection_from(has_unit.then(Row::default));
            let faults = strata::build(&self.program, &strata, &mut relations, &unit, &self.activity);
            if let Some(faults) = faults.into_iter().reduce(strata::Relation::concat) {
                let activity = self.activity.clone();
                let note =
                    move |(row, _, count): &(Row, u32, isize)| _ = (*count > 0).then(|| activity.note_fault(row));
                faults.inner.broadcast().as_collection().inspect(note).probe_with(&probe);
            }
            for (id, rows) in self.outputs.iter().map(|id| (*id, relations[id].clone())) {
                let changes = changes.clone();
                rows.inspect(move |(row, _, count)| changes.borrow_mut().push(((id, row.clone()), *count)))
                    .probe_with(&probe);
            }
        });
        let mut absence = Some(worker.dataflow::<u32, _, _>(|scope| {
            let (input, rows) = scope.new_collection::<Row, isize>();
            rows.probe_with(&meeting);
            input
        }));
        for (order, commit) in orders.iter().zip(0..) {
            let outcome = match order {
                Order::Commit { updates, last } => {
                    for ((id, row), count) in updates {
                        inputs.get_mut(&id).into_iter().for_each(|input| input.update(row.clone(), count));
                    }
                    inputs.retain(|_, input| (input.advance_to(commit + 1), input.flush(), !last).2);
                    self.work(worker, &probe, (!last).then_some(commit))
                }
                Order::Meet => (drop(absence.take()), self.work(worker, &meeting, None)).1,
            };
            let mut changes = changes.take();
            (!self.activity.is_stopped()).then(|| consolidate(&mut changes));
            let _ = replies.send(outcome.map(|()| changes));
        }
        worker.installed_dataflows().into_iter().for_each(|dataflow| worker.drop_dataflow(dataflow));
    }
}

/// The workers of this process. They end when it is dropped.
pub(crate) struct Workers {
    job: Arc<Shared>,
    orders: Vec<Sender<Order>>,
    replies: Mutex<Receiver<Result<Vec<Update>>>>,
    /// Dropped last, since that waits for the workers.
    _workers: Mutex<WorkerGuards<()>>,
}

impl Workers {
    pub fn start(
        program: &Program,
        outputs: &[ProcedureId],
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
        let job = Arc::new(Shared { program: rules, outputs: outputs.to_vec(), activity: Arc::default(), peers });
        let (reply, replies) = channel();
        let (orders, desks): (Vec<_>, Vec<_>) = (0..threads)
            .map(|_| channel())
            .map(|(order, desk)| (order, Mutex::new(Some((desk, reply.clone())))))
            .unzip();
        let shared = job.clone();
        let serve = move |worker: &mut Worker| {
            let desk = worker.index() % threads;
            let Some((orders, replies)) = lock(&desks[desk]).take() else { return };
            stacker::grow(32 << 20, || shared.serve(worker, &orders, &replies));
        };
        let workers = timely::execute::execute_from(builders, network, timely::WorkerConfig::default(), serve)
            .map_err(Error::threads)?;
        Ok(Workers { job, orders, replies: replies.into(), _workers: workers.into() })
    }

    /// The fault that the last commit met, if it came this long ago.
    pub fn fault(&self, age: Duration) -> Option<Error> {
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

    /// The workers' replies. After an error, they can do no more.
    fn gather(&self, alarm: &Alarm) -> Result<Vec<Update>> {
        let reply = || loop {
            self.fault(WINDING_UP).map_or_else(|| self.report(alarm), Err)?;
            match lock(&self.replies).recv_timeout(PAUSE) {
                Ok(reply) => return reply,
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return Err(Error::threads("the dataflow's workers have ended")),
            }
        };
        let mut changes = Vec::new();
        let gathered = self.orders.iter().try_for_each(|_| {
            reply().map(|mut more| if changes.is_empty() { changes = more } else { changes.append(&mut more) })
        });
        if gathered.is_err() {
            self.job.activity.stopped.store(true, Relaxed);
            self.job.peers.iter().for_each(|peers| peers.hang_up());
        }
        gathered.map(|()| changes).map_err(|error| self.fault(Duration::ZERO).unwrap_or(error))
    }

    /// Changes the facts, and gives the changes in the outputs, which mean nothing if there was a [fault](Workers::fault).
    pub fn commit(&self, mut updates: Vec<Update>, last: bool, alarm: &Alarm) -> Result<Vec<Update>> {
        lock(&self.job.activity.fault).take();
        for (others, orders) in self.orders.iter().enumerate().rev() {
            let share = updates.split_off(updates.len() - updates.len() / (others + 1));
            updates.shrink_to_fit();
            let _ = orders.send(Order::Commit { updates: share, last });
        }
        self.gather(alarm)
    }

    /// Waits until the other processes have come this far.
    pub fn meet(&self, alarm: &Alarm) -> Result<()> {
        self.orders.iter().for_each(|orders| _ = orders.send(Order::Meet));
        self.gather(alarm).map(drop)
    }
}
