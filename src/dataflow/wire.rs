//! The connections to the other processes. Timely panics when one of its own breaks, so here a break looks to it like
//! an orderly end, and the workers are told apart from that.

use crate::control::lock;
use crate::report::error::{Error, ErrorKind, Result};
use std::any::Any;
use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};
use timely::communication::allocator::ProcessBuilder;
use timely::communication::allocator::zero_copy::initialize::initialize_networking_from_sockets;
use timely::communication::allocator::zero_copy::stream::Stream;
use timely::communication::networking::MessageHeader;
use timely::communication::{AllocatorBuilder, Hooks};

/// How long a process works on after a peer has gone, which may have left because the work is done.
const GRACE: Duration = Duration::from_secs(2);

/// The header that ends a connection.
const CLOSE: MessageHeader =
    MessageHeader { channel: 0, source: 0, target_lower: 0, target_upper: 0, length: 0, seqno: 0 };

/// How many connections two processes have: timely's, one for the requests of the earlier, and one for those of the later.
pub(super) const LINES: usize = 3;

pub(super) fn send(mut socket: &TcpStream, message: &[u8]) -> io::Result<()> {
    socket.write_all(&[&(message.len() as u64).to_be_bytes(), message].concat())
}

pub(super) fn receive(mut socket: &TcpStream) -> io::Result<Vec<u8>> {
    let (mut length, mut message) = ([0; 8], Vec::new());
    socket.read_exact(&mut length)?;
    let length = u64::from_be_bytes(length);
    let is_whole = socket.take(length).read_to_end(&mut message)? as u64 == length;
    is_whole.then_some(message).ok_or(io::ErrorKind::UnexpectedEof.into())
}

/// It fails only for a connection that is broken already.
fn close(socket: &TcpStream) {
    let _ = socket.shutdown(Shutdown::Both);
}

/// The other processes.
pub(crate) struct Peers {
    addresses: Vec<String>,
    own: usize,
    /// By process and [line](LINES), with none for this one.
    sockets: Vec<Option<TcpStream>>,
    /// By process, held from a request to its reply.
    turns: Vec<Mutex<()>>,
    /// Why the work cannot go on.
    failure: OnceLock<Error>,
    /// The first to go, and when.
    gone: OnceLock<(usize, Instant)>,
}

struct Wire {
    peers: Arc<Peers>,
    process: usize,
    /// What has been received. Those before `whole` are whole messages, and those before `given` are passed on.
    bytes: Vec<u8>,
    whole: usize,
    given: usize,
    closed: bool,
}

impl Wire {
    fn new(peers: &Arc<Peers>, process: usize) -> Wire {
        Wire { peers: peers.clone(), process, bytes: Vec::new(), whole: 0, given: 0, closed: false }
    }

    fn socket(&self) -> io::Result<&TcpStream> {
        self.peers.line(self.process, 0)
    }

    fn receive(&mut self, buffer: &mut [u8]) -> io::Result<()> {
        self.bytes.drain(..self.whole);
        (self.whole, self.given) = (0, 0);
        match self.socket()?.read(buffer) {
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
            Ok(0) | Err(_) => {
                self.bytes.clear();
                CLOSE.write_to(&mut self.bytes)?;
            }
            Ok(length) => self.bytes.extend(&buffer[..length]),
        }
        while let Some(header) = MessageHeader::try_read(&self.bytes[self.whole..]).filter(|_| !self.closed) {
            self.whole += header.required_bytes();
            self.closed = header.length == 0;
        }
        if self.closed {
            self.peers.gone.get_or_init(|| (self.process, Instant::now()));
        }
        Ok(())
    }
}

impl Read for Wire {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.given == self.whole && !self.closed {
            self.receive(buffer)?;
        }
        let length = (&self.bytes[self.given..self.whole]).read(buffer)?;
        self.given += length;
        Ok(length)
    }
}

impl Write for Wire {
    /// What cannot be sent is dropped. The reading side learns of the break.
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.socket()?.write_all(bytes).is_err() {
            self.shutdown(Shutdown::Both)?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Stream for Wire {
    fn try_clone(&self) -> io::Result<Wire> {
        Ok(Wire::new(&self.peers, self.process))
    }

    fn set_nonblocking(&self, nonblocking: bool) -> io::Result<()> {
        self.socket()?.set_nonblocking(nonblocking)
    }

    fn shutdown(&self, how: Shutdown) -> io::Result<()> {
        self.socket()?.shutdown(how).or(Ok(()))
    }
}

impl Peers {
    pub fn new(addresses: Vec<String>, own: usize, sockets: Vec<Option<TcpStream>>) -> Peers {
        let turns = addresses.iter().map(|_| Mutex::default()).collect();
        Peers { addresses, own, sockets, turns, failure: OnceLock::new(), gone: OnceLock::new() }
    }

    pub fn own(&self) -> usize {
        self.own
    }

    pub fn count(&self) -> usize {
        self.addresses.len()
    }

    fn line(&self, process: usize, line: usize) -> io::Result<&TcpStream> {
        self.sockets[process * LINES + line].as_ref().ok_or(io::ErrorKind::NotConnected.into())
    }

    /// Answers the requests of each other process, on a thread of its own, until either hangs up.
    pub fn serve(&self, answer: impl Fn(&[u8]) -> Vec<u8> + Clone + Send + 'static) {
        for process in (0..self.count()).filter(|&process| process != self.own) {
            let (socket, answer) = (self.line(process, 1 + usize::from(process > self.own)), answer.clone());
            let started = socket.and_then(TcpStream::try_clone).and_then(|socket| {
                let serve = move || while receive(&socket).and_then(|it| send(&socket, &answer(&it))).is_ok() {};
                std::thread::Builder::new().spawn(serve)
            });
            if let Err(cause) = started {
                self.give_up(Error::threads(cause));
            }
        }
    }

    /// The reply to a request. It is empty if the process is lost, and the work is then given up.
    pub fn ask(&self, process: usize, request: &[u8]) -> Vec<u8> {
        let (_turn, socket) = (lock(&self.turns[process]), self.line(process, 1 + usize::from(self.own > process)));
        socket.and_then(|socket| send(socket, request).and_then(|()| receive(socket))).unwrap_or_else(|_| {
            self.give_up(self.loss(self.gone.get().map_or(process, |gone| gone.0)));
            Vec::new()
        })
    }

    /// Ends the work. Nothing that this process makes from now on reaches another.
    pub fn give_up(&self, error: Error) {
        self.failure.get_or_init(|| error);
        self.hang_up();
    }

    pub fn failure(&self) -> Option<Error> {
        self.failure.get().cloned()
    }

    /// The workers' channels, and the threads that carry them to the peers.
    pub fn allocators(self: &Arc<Self>, threads: usize) -> Result<(Vec<AllocatorBuilder>, Box<dyn Any + Send>)> {
        let wire = |process: usize| (process != self.own).then(|| Wire::new(self, process));
        let (wires, hooks, own) = ((0..self.count()).map(wire).collect(), Hooks::default(), self.own);
        let local = ProcessBuilder::new_typed_vector(threads, hooks.refill.clone(), hooks.spill.clone());
        let (builders, guard) =
            initialize_networking_from_sockets(local, wires, own, threads, hooks).map_err(Error::threads)?;
        Ok((builders.into_iter().map(AllocatorBuilder::Tcp).collect(), Box::new(guard)))
    }

    fn loss(&self, process: usize) -> Error {
        let message =
            format!("process {process} at {} ended or was cut off before the work was done", self.addresses[process]);
        Error::new(ErrorKind::Peer, message).help("its own messages may say why; this process has written no output")
    }

    /// The error for a peer that has been gone for a while.
    pub fn missing(&self) -> Option<Error> {
        self.gone.get().filter(|gone| gone.1.elapsed() > GRACE).map(|gone| self.loss(gone.0))
    }

    pub fn hang_up(&self) {
        self.sockets.iter().flatten().for_each(close);
    }
}

impl Drop for Peers {
    /// The threads that answer requests end with this.
    fn drop(&mut self) {
        let lines_for_requests = self.sockets.chunks(LINES).flat_map(|lines| &lines[1..]);
        lines_for_requests.flatten().for_each(close);
    }
}
