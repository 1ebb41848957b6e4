//! The connections that timely is handed. It panics when one breaks, so here a break looks to it like an
//! orderly end, and the workers are told apart from that.

use crate::report::error::{Error, ErrorKind, Result};
use std::any::Any;
use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::{Arc, OnceLock};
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

/// The other processes.
pub(crate) struct Peers {
    addresses: Vec<String>,
    /// By process, with none for this one.
    sockets: Vec<Option<TcpStream>>,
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
        self.peers.sockets[self.process].as_ref().ok_or(io::ErrorKind::NotConnected.into())
    }

    fn receive(&mut self, buffer: &mut [u8]) -> io::Result<()> {
        self.bytes.drain(..self.whole);
        (self.whole, self.given) = (0, 0);
        match self.socket()?.read(buffer) {
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
            Ok(0) | Err(_) => (self.bytes.clear(), CLOSE.write_to(&mut self.bytes)?).1,
            Ok(length) => self.bytes.extend(&buffer[..length]),
        }
        while let Some(header) = MessageHeader::try_read(&self.bytes[self.whole..]).filter(|_| !self.closed) {
            (self.whole, self.closed) = (self.whole + header.required_bytes(), header.length == 0);
        }
        self.closed.then(|| self.peers.gone.get_or_init(|| (self.process, Instant::now())));
        Ok(())
    }
}

impl Read for Wire {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.given == self.whole && !self.closed {
            self.receive(buffer)?;
        }
        (&self.bytes[self.given..self.whole]).read(buffer).inspect(|length| self.given += length)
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
    pub fn new(addresses: Vec<String>, sockets: Vec<Option<TcpStream>>) -> Peers {
        Peers { addresses, sockets, gone: OnceLock::new() }
    }

    /// The workers' channels, and the threads that carry them to the peers.
    pub fn allocators(self: &Arc<Self>, threads: usize) -> Result<(Vec<AllocatorBuilder>, Box<dyn Any + Send>)> {
        let wire = |(process, socket): (usize, &Option<_>)| socket.as_ref().map(|_| Wire::new(self, process));
        let (wires, hooks): (Vec<_>, _) = (self.sockets.iter().enumerate().map(wire).collect(), Hooks::default());
        let own = wires.iter().position(Option::is_none).unwrap_or(0);
        let local = ProcessBuilder::new_typed_vector(threads, hooks.refill.clone(), hooks.spill.clone());
        let (builders, guard) =
            initialize_networking_from_sockets(local, wires, own, threads, hooks).map_err(Error::threads)?;
        Ok((builders.into_iter().map(AllocatorBuilder::Tcp).collect(), Box::new(guard)))
    }

    /// The error for a peer that has been gone for a while.
    pub fn missing(&self) -> Option<Error> {
        let (process, _) = self.gone.get().filter(|gone| gone.1.elapsed() > GRACE)?;
        let message =
            format!("process {process} at {} ended or was cut off before the work was done", self.addresses[*process]);
        Some(
            Error::new(ErrorKind::Peer, message)
                .help("its own messages may say why; this process has written no output"),
        )
    }

    pub fn hang_up(&self) {
        self.sockets.iter().flatten().for_each(|socket| _ = socket.shutdown(Shutdown::Both));
    }
}
