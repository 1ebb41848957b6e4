//! Steps that all workers take together: each sends one parcel to every other, and waits for theirs.

use super::activity::Activity;
use super::wire::Peers;
use crate::report::error::Result;
use crate::term::dictionary::Code;
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;
use timely::dataflow::InputHandleVec;
use timely::dataflow::channels::pact;
use timely::dataflow::operators::{Input, Operator};
use timely::worker::Worker;

/// How long a thread sleeps before it looks again at whether the work has been given up.
pub(super) const PAUSE: Duration = Duration::from_millis(10);
/// How many times a worker looks for work before it sleeps.
const EAGER: usize = 300;
/// How many more steps a worker takes for a peer that has gone, to read what that said before it went.
const LAST_STEPS: usize = 8;

/// What its sender has to say, and some rows, each after the number of their place.
pub(super) type Parcel = ([u64; 3], Vec<(usize, Vec<Code>)>);
/// The receiver, the step and the parcel.
type Message = (u64, u64, Parcel);

pub(super) struct Exchange<'w> {
    pub worker: &'w mut Worker,
    pub activity: Arc<Activity>,
    peers: Option<Arc<Peers>>,
    input: InputHandleVec<u64, Message>,
    arrived: Rc<RefCell<Vec<Message>>>,
}

impl<'w> Exchange<'w> {
    pub fn new(worker: &'w mut Worker, activity: Arc<Activity>, peers: Option<Arc<Peers>>) -> Exchange<'w> {
        let (mut input, arrived) = (InputHandleVec::new(), Rc::new(RefCell::new(Vec::new())));
        let received = arrived.clone();
        worker.dataflow(|scope| {
            let route = pact::Exchange::new(|message: &Message| message.0);
            scope.input_from(&mut input).sink(route, "parcels", move |(input, _)| {
                input.for_each(|_, messages: &mut Vec<Message>| received.borrow_mut().append(messages));
            });
        });
        Exchange { worker, activity, peers, input, arrived }
    }

    /// Fails if the work has been given up.
    pub fn check(&self) -> Result<()> {
        match self.peers.as_ref().and_then(|peers| peers.failure()) {
            Some(failure) => Err(failure),
            None => self.activity.check(),
        }
    }

    /// Runs timely's operators until the work is done.
    pub fn work_until(&mut self, is_done: impl Fn() -> bool) -> Result<()> {
        for turn in (0..).take_while(|_| !is_done()) {
            self.check()?;
            let missing = self.peers.as_ref().and_then(|peers| peers.missing());
            self.worker.step_or_park(Some(if turn < EAGER && self.peers.is_none() { Duration::ZERO } else { PAUSE }));
            if let Some(error) = missing
                && !self.finishes_soon(&is_done)
            {
                return Err(error);
            }
        }
        self.check()
    }

    fn finishes_soon(&mut self, is_done: impl Fn() -> bool) -> bool {
        for _ in 0..LAST_STEPS {
            self.worker.step();
            if is_done() {
                return true;
            }
        }
        false
    }

    /// Takes a step. The parcels are by worker, and those that come are in no order.
    pub fn step(&mut self, parcels: Vec<Parcel>) -> Result<Vec<Parcel>> {
        self.check()?;
        let (step, others, mut own) = (*self.input.time(), parcels.len() - 1, Vec::new());
        for (worker, parcel) in parcels.into_iter().enumerate() {
            if worker == self.worker.index() {
                own.push(parcel)
            } else {
                self.input.send((worker as u64, step, parcel))
            }
        }
        if others > 0 {
            self.input.advance_to(step + 1);
            let arrived = self.arrived.clone();
            self.worker.step();
            self.work_until(|| arrived.borrow().iter().filter(|message| message.1 == step).count() == others)?;
            own.extend(arrived.borrow_mut().extract_if(.., |message| message.1 == step).map(|message| message.2));
        }
        Ok(own)
    }

    /// Takes a step in which all get the same parcel.
    pub fn share(&mut self, parcel: Parcel) -> Result<Vec<Parcel>> {
        self.step(vec![parcel; self.worker.peers()])
    }
}
