//! The answers to a goal, which a thread finds as they are asked for.

use super::job::Task;
use super::values::{Atoms, object};
use super::work::{exception, guarded, receive, texts, thread};
use crate::allegory::Strategy;
use crate::control::limits::Cancellation;
use crate::control::lock;
use crate::report::error::{Error, Result};
use crate::search::Method;
use crate::term::Term;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use std::ops::ControlFlow;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::sync::{Arc, Mutex};

/// How far the search may be ahead of its reader.
const AHEAD: usize = 256;

enum Message {
    /// The goal has been read. These are its variables, but for those that have been given values.
    Started(Vec<Option<(String, Atoms)>>),
    Answer(Vec<Term>),
    Written(Vec<u8>),
    Ended(Result<Vec<Error>>),
}

struct Output(SyncSender<Message>);

impl std::io::Write for Output {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0
            .send(Message::Written(bytes.into()))
            .map(|()| bytes.len())
            .map_err(|_| std::io::ErrorKind::BrokenPipe.into())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

#[pyclass(frozen, module = "emden._native")]
pub(super) struct Answers {
    task: Arc<Task>,
    variables: Vec<Option<(String, Atoms)>>,
    messages: Mutex<Option<Receiver<Message>>>,
    warnings: Mutex<Vec<String>>,
    cancellation: Cancellation,
}

impl Answers {
    /// `how` is a strategy of the machine, or `model` for the job's own engine.
    pub fn start(
        py: Python<'_>,
        task: Arc<Task>,
        goal: String,
        values: Vec<(Term, String)>,
        how: String,
    ) -> PyResult<Answers> {
        let ((sender, messages), cancellation) = (sync_channel(AHEAD), Cancellation::new());
        let (messages, warnings) = (Mutex::new(Some(messages)), Mutex::default());
        let mut answers = Answers {
            task: task.clone(),
            variables: Vec::new(),
            messages,
            warnings,
            cancellation: cancellation.clone(),
        };
        let search = move |sender: &SyncSender<Message>| {
            let query = task.evaluation(&cancellation).query(&goal)?;
            let query = values.iter().try_fold(query, |query, (value, name)| query.with(name, value))?;
            let variables =
                query.variables().map(String::from).zip(task.atoms(&query.posed.program, query.posed.procedure));
            let _ = sender.send(Message::Started(
                variables.map(|it| values.iter().all(|given| given.1 != it.0).then_some(it)).collect(),
            ));
            let query = match &*how {
                "dfs" => query.strategy(Strategy::DepthFirst),
                "tabled" => query.strategy(Strategy::Tabled),
                "bfs" => query.search(Method::Matrices),
                "model" => query.bottom_up(task.engine()),
                _ => query,
            };
            query.for_each(&mut Output(sender.clone()), |answer, _| {
                sender
                    .send(Message::Answer(answer.values.clone()))
                    .map_or(ControlFlow::Break(()), ControlFlow::Continue)
            })
        };
        let started = thread().spawn(move || _ = sender.send(Message::Ended(guarded(|| search(&sender)))));
        started.map_err(|cause| exception(py, &Error::threads(cause)))?;
        if let Some(Message::Started(variables)) = answers.message(py)? {
            answers.variables = variables;
        }
        Ok(answers)
    }

    /// The next message, unless the search has ended. Ctrl-C ends it.
    fn message(&self, py: Python<'_>) -> PyResult<Option<Message>> {
        let next = || {
            let mut messages = lock(&self.messages);
            messages
                .as_ref()
                .map_or(Ok(None), receive)
                .inspect_err(|_| _ = (self.cancellation.cancel(), messages.take()))
        };
        match py.detach(next)? {
            Some(Message::Ended(Ok(warnings))) => (*lock(&self.warnings) = texts(&warnings), Ok(None)).1,
            Some(Message::Ended(Err(error))) if error.status() == Some(0) => Ok(None),
            Some(Message::Ended(Err(error))) => Err(self.task.context.raised.exception(py, error)),
            other => Ok(other),
        }
    }
}

#[pymethods]
impl Answers {
    /// The next answer, if there is one. What the program writes meanwhile goes to `sys.stdout`.
    fn next<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyDict>>> {
        loop {
            py.check_signals()?;
            match self.message(py)? {
                Some(Message::Answer(values)) => {
                    let answer = PyDict::new(py);
                    for ((name, atoms), value) in
                        self.variables.iter().zip(&values).filter_map(|it| Some((it.0.as_ref()?, it.1)))
                    {
                        answer.set_item(name, object(py, value, *atoms)?)?;
                    }
                    return Ok(Some(answer));
                }
                Some(Message::Written(bytes)) => {
                    py.import("sys")?.getattr("stdout")?.call_method1("write", (String::from_utf8_lossy(&bytes),))?;
                }
                _ => return Ok(None),
            }
        }
    }

    fn warnings(&self) -> Vec<String> {
        lock(&self.warnings).clone()
    }

    /// Ends the search.
    fn close(&self, py: Python<'_>) {
        self.cancellation.cancel();
        py.detach(|| drop(lock(&self.messages).take()));
    }
}

impl Drop for Answers {
    fn drop(&mut self) {
        self.cancellation.cancel();
    }
}
