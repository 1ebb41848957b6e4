//! Finding the other processes, and making sure that they do the same work.

use super::wire::{self, LINES, Peers};
use crate::control::limits::Alarm;
use crate::report::error::{Error, ErrorKind, Place, Result};
use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream, ToSocketAddrs};
use std::path::Path;
use std::time::{Duration, Instant};

const GREETING: &[u8] = b"emden cluster 2\n";
/// How long to wait before calling again the processes that have not started.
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

/// What each end of a connection says first.
struct Greeting {
    process: usize,
    /// Which of the two processes' [lines](LINES) the connection is.
    line: usize,
    /// The texts of its [`Agreement`].
    work: Vec<String>,
}

fn send(mut socket: &TcpStream, process: usize, line: usize, agreement: &Agreement) -> io::Result<()> {
    let work: Vec<&str> = agreement.iter().map(|(_, text)| &**text).collect();
    socket.write_all(GREETING)?;
    wire::send(socket, &serde_json::to_vec(&(process, line, work))?)
}

fn receive(mut socket: &TcpStream, patience: Duration) -> io::Result<Greeting> {
    socket.set_nonblocking(false)?;
    socket.set_read_timeout(Some(patience))?;
    let mut opening = [0; GREETING.len()];
    socket.read_exact(&mut opening)?;
    if opening != GREETING {
        return Err(io::Error::other("what answers there is not this version of emden"));
    }
    let (process, line, work) = serde_json::from_slice(&wire::receive(socket)?)?;
    Ok(Greeting { process, line, work })
}

fn failure(message: String) -> Error {
    Error::new(ErrorKind::Peer, message)
}

/// Has the system notice a peer whose machine has gone silent.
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
        process: usize,
        line: usize,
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
        let own = &self.addresses[self.process];
        let listener = TcpListener::bind(own).and_then(|listener| listener.set_nonblocking(true).map(|()| listener));
        let listener = listener.map_err(|cause| failure(format!("cannot listen at {own}: {cause}")))?;
        let mut meeting = Meeting {
            cluster: self,
            agreement,
            start: Instant::now(),
            sockets: (0..self.addresses.len() * LINES).map(|_| None).collect(),
            causes: vec![String::new(); self.addresses.len()],
            difference: None,
        };
        while let Some(&(awaited, _)) = meeting.absent().first() {
            alarm.check()?;
            if meeting.start.elapsed() > self.wait {
                return Err(meeting.into_timeout(awaited));
            }
            let mut met = meeting.answer_calls(&listener);
            met.extend(meeting.make_calls());
            if met.is_empty() {
                std::thread::sleep(PAUSE);
            }
            for (socket, greeting) in met {
                meeting.admit(socket, &greeting)?;
            }
        }
        match meeting.difference {
            Some(difference) => Err(difference),
            None => Ok(Peers::new(self.addresses.clone(), self.process, meeting.sockets)),
        }
    }
}

/// The making of one process's connections.
struct Meeting<'a> {
    cluster: &'a Cluster,
    agreement: &'a Agreement,
    start: Instant,
    /// By process and line.
    sockets: Vec<Option<TcpStream>>,
    /// By process, why the last call to it failed.
    causes: Vec<String>,
    /// The first way in which another's work differs.
    difference: Option<Error>,
}

impl Meeting<'_> {
    /// The process and the line of each connection that is still to be made.
    fn absent(&self) -> Vec<(usize, usize)> {
        let lines = (0..self.sockets.len()).filter(|&at| self.sockets[at].is_none()).map(|at| (at / LINES, at % LINES));
        lines.filter(|&(process, _)| process != self.cluster.process).collect()
    }

    fn answer_calls(&self, listener: &TcpListener) -> Vec<(TcpStream, Greeting)> {
        let mut met = Vec::new();
        while let Ok((socket, _)) = listener.accept() {
            // Whatever else connects is ignored.
            if let Ok(greeting) = receive(&socket, ATTEMPT)
                && send(&socket, self.cluster.process, greeting.line, self.agreement).is_ok()
            {
                met.push((socket, greeting));
            }
        }
        met
    }

    fn make_calls(&mut self) -> Vec<(TcpStream, Greeting)> {
        let mut met = Vec::new();
        for (process, line) in self.absent().into_iter().filter(|&(process, _)| process < self.cluster.process) {
            let patience = self.cluster.wait.saturating_sub(self.start.elapsed()).max(ATTEMPT);
            match self.cluster.call(process, line, self.agreement, patience) {
                Ok(connection) => met.push(connection),
                Err(cause) => self.causes[process] = format!(": {cause}"),
            }
        }
        met
    }

    fn admit(&mut self, socket: TcpStream, greeting: &Greeting) -> Result<()> {
        let &Greeting { process, line, ref work } = greeting;
        let differing = self.agreement.iter().enumerate().find(|&(at, (_, own))| work.get(at) != Some(own));
        if let (None, Some((_, (what, _)))) = (&self.difference, differing) {
            self.difference = Some(failure(format!("process {process} {what}, so this one refuses to start")));
        }
        tune(&socket).map_err(|cause| failure(format!("cannot use the connection to process {process}: {cause}")))?;
        if process != self.cluster.process && process < self.causes.len() && line < LINES {
            self.sockets[process * LINES + line] = Some(socket);
        }
        Ok(())
    }

    /// The error when a process has not come in time. A difference says more, and may be the cause.
    fn into_timeout(self, process: usize) -> Error {
        let (address, seconds) = (&self.cluster.addresses[process], self.cluster.wait.as_secs_f64());
        let message = format!("process {process} at {address} did not come within {seconds} s{}", self.causes[process]);
        let absence = failure(message).help("start every process of the list, or wait longer with --wait");
        self.difference.unwrap_or(absence)
    }
}
