//! Finding the other processes, and making sure that they do the same work.

use super::wire::{self, LINES, Peers};
use crate::control::limits::Alarm;
use crate::report::error::{Error, ErrorKind, Place, Result};
use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream, ToSocketAddrs};
use std::path::Path;
use std::time::{Duration, Instant};

const GREETING: &[u8] = b"emden cluster 2\n";
const PAUSE: Duration = Duration::from_millis(20);
/// How long one attempt to connect or to greet may take.
const ATTEMPT: Duration = Duration::from_secs(2);
/// How long a peer's machine may leave packets unanswered.
const SILENCE: Duration = Duration::from_secs(15);

/// The processes that share an evaluation, and which of them this is.
///
/// As in timely, process `i` listens at the `i`th address. Nothing is encrypted or authenticated, so the
/// network must be a trusted one.
#[derive(Clone, Debug)]
pub struct Cluster {
    pub(crate) addresses: Vec<String>,
    pub(crate) process: usize,
    wait: Duration,
}

/// What the processes must agree on, each under the words for a difference in it.
pub(crate) type Agreement = Vec<(&'static str, String)>;

/// What is wrong with an address that follows the `earlier` ones.
fn flaw(address: &str, earlier: &[String]) -> Option<String> {
    let is_host = |host: &str| {
        !host.is_empty() && !host.contains(|c: char| c.is_whitespace() || c.is_control() || ",;\"'".contains(c))
    };
    if !address
        .rsplit_once(':')
        .is_some_and(|(host, port)| is_host(host) && port.parse::<u16>().is_ok_and(|port| port > 0))
    {
        return Some(format!("{address:?} is not an address of the form host:port"));
    }
    earlier.iter().any(|other| other == address).then(|| format!("two processes have the address {address}"))
}

/// Who is at one end of a connection, which of the two processes' lines it is, and what that end works on.
type Greeting = (usize, usize, Vec<String>);

fn send(mut socket: &TcpStream, process: usize, line: usize, agreement: &Agreement) -> io::Result<()> {
    let texts: Vec<&str> = agreement.iter().map(|entry| &*entry.1).collect();
    socket.write_all(GREETING).and_then(|()| wire::send(socket, &serde_json::to_vec(&(process, line, texts))?))
}

fn receive(mut socket: &TcpStream, patience: Duration) -> io::Result<Greeting> {
    let mut greeting = [0; GREETING.len()];
    socket.set_nonblocking(false).and_then(|()| socket.set_read_timeout(Some(patience)))?;
    socket.read_exact(&mut greeting)?;
    if greeting != GREETING {
        return Err(io::Error::other("what answers there is not this version of emden"));
    }
    Ok(serde_json::from_slice(&wire::receive(socket)?)?)
}

fn tune(socket: &TcpStream) -> io::Result<()> {
    let (options, probing) = (socket2::SockRef::from(socket), socket2::TcpKeepalive::new().with_time(SILENCE / 3));
    options.set_tcp_keepalive(&probing.with_interval(Duration::from_secs(1)))?;
    #[cfg(target_os = "linux")]
    options.set_tcp_user_timeout(Some(SILENCE))?;
    socket.set_read_timeout(None).and_then(|()| socket.set_nodelay(true))
}

impl Cluster {
    /// The processes at these addresses, each `host:port`, of which this is number `process`, from 0.
    pub fn new(addresses: impl IntoIterator<Item = impl Into<String>>, process: usize) -> Result<Cluster> {
        let addresses: Vec<String> = addresses.into_iter().map(Into::into).collect();
        let absent =
            || format!("there is no process {process} among {} addresses, which count from 0", addresses.len());
        match (0..addresses.len())
            .find_map(|at| flaw(&addresses[at], &addresses[..at]))
            .or_else(|| (process >= addresses.len()).then(absent))
        {
            Some(message) => Err(Error::new(ErrorKind::Data, message)),
            None => Ok(Cluster { addresses, process, wait: Duration::from_secs(30) }),
        }
    }

    /// As [`Cluster::new`], with the addresses in a file, one a line. A `#` starts a comment.
    pub fn read(path: impl AsRef<Path>, process: usize) -> Result<Cluster> {
        let (name, mut addresses) = (path.as_ref().to_string_lossy(), Vec::new());
        for (number, line) in crate::syntax::read_text(path.as_ref())?.lines().enumerate() {
            let Some(address) = line.split('#').next().map(str::trim).filter(|address| !address.is_empty()) else {
                continue;
            };
            if let Some(message) = flaw(address, &addresses) {
                return Err(Error::new(ErrorKind::Data, message).at(Place::in_line(
                    &name,
                    number + 1,
                    line,
                    0,
                    line.len(),
                )));
            }
            addresses.push(address.into());
        }
        Cluster::new(addresses, process)
    }

    /// Waits this long for the other processes to start, and not 30 seconds.
    #[must_use]
    pub fn wait(self, wait: Duration) -> Cluster {
        Cluster { wait, ..self }
    }

    fn call(
        &self,
        (process, line): (usize, usize),
        agreement: &Agreement,
        patience: Duration,
    ) -> io::Result<(TcpStream, Greeting)> {
        let mut attempts =
            self.addresses[process].to_socket_addrs()?.map(|address| TcpStream::connect_timeout(&address, ATTEMPT));
        let first = attempts.next().unwrap_or(Err(io::ErrorKind::NotFound.into()));
        let socket = first.or_else(|cause| attempts.find(io::Result::is_ok).unwrap_or(Err(cause)))?;
        send(&socket, self.process, line, agreement)?;
        receive(&socket, patience).map(|reply| (socket, reply))
    }

    /// Calls the processes before this one and answers those after it. All are met before any difference is
    /// refused, so that each can name it.
    pub(crate) fn connect(&self, agreement: &Agreement, alarm: &Alarm) -> Result<Peers> {
        let (own, start) = (&self.addresses[self.process], Instant::now());
        let failure = |message: String| Error::new(ErrorKind::Peer, message);
        let listener = TcpListener::bind(own).and_then(|listener| listener.set_nonblocking(true).map(|()| listener));
        let listener = listener.map_err(|cause| failure(format!("cannot listen at {own}: {cause}")))?;
        let (mut sockets, mut difference) = (Vec::from_iter((0..self.addresses.len() * LINES).map(|_| None)), None);
        let mut causes = vec![String::new(); self.addresses.len()];
        loop {
            let lines = (0..sockets.len()).filter(|&at| sockets[at].is_none()).map(|at| (at / LINES, at % LINES));
            let absent: Vec<(usize, usize)> = lines.filter(|line| line.0 != self.process).collect();
            let Some(&(first, _)) = absent.first() else { break };
            alarm.check()?;
            if start.elapsed() > self.wait {
                let message = format!(
                    "process {first} at {} did not come within {} s{}",
                    self.addresses[first],
                    self.wait.as_secs_f64(),
                    causes[first]
                );
                return Err(difference.unwrap_or_else(|| {
                    failure(message).help("start every process of the list, or wait longer with --wait")
                }));
            }
            let mut met = Vec::new();
            while let Ok((socket, _)) = listener.accept() {
                // Whatever else connects is ignored.
                let greeting = receive(&socket, ATTEMPT)
                    .and_then(|greeting| send(&socket, self.process, greeting.1, agreement).map(|()| greeting));
                met.extend(greeting.map(|greeting| (socket, greeting)));
            }
            for &(process, line) in absent.iter().filter(|line| line.0 < self.process) {
                let outcome =
                    self.call((process, line), agreement, self.wait.saturating_sub(start.elapsed()).max(ATTEMPT));
                met.extend(outcome.map_err(|cause| causes[process] = format!(": {cause}")));
            }
            met.is_empty().then(|| std::thread::sleep(PAUSE));
            for (socket, (process, line, texts)) in met {
                if let Some((what, _)) = agreement
                    .iter()
                    .enumerate()
                    .find(|(at, entry)| texts.get(*at) != Some(&entry.1))
                    .map(|found| found.1)
                {
                    difference.get_or_insert_with(|| {
                        failure(format!("process {process} {what}, so this one refuses to start"))
                    });
                }
                tune(&socket)
                    .map_err(|cause| failure(format!("cannot use the connection to process {process}: {cause}")))?;
                if let Some(place) = sockets
                    .chunks_mut(LINES)
                    .nth(process)
                    .and_then(|lines| lines.get_mut(line))
                    .filter(|_| process != self.process)
                {
                    *place = Some(socket);
                }
            }
        }
        difference.map_or_else(|| Ok(Peers::new(self.addresses.clone(), self.process, sockets)), Err)
    }
}
