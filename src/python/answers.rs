//! The answers to a goal, which a thread finds as they are asked for.

use super::task::Task;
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

/// A goal, and how to answer it.
pub(super) struct Question {
    pub goal: String,
    /// The values of some of its variables, by their names.
    pub values: Vec<(String, Term)>,
    /// A strategy of the machine, or `model` for the task's own engine.
    pub how: String,
}

/// A variable whose value an answer shows.
struct Shown {
    name: String,
    /// Its position among all the goal's variables.
    position: usize,
    atoms: Atoms,
}

enum Message {
    /// The goal has been read. These are its variables, but for those that have been given values.
    Started(Vec<Shown>),
    Answer(Vec<Term>),
    Written(Vec<u8>),
    Ended(Result<Vec<Error>>),
}

struct Output(SyncSender<Message>);

impl std::io::Write for Output {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.send(Message::Written(bytes.into())).map_err(|_| std::io::ErrorKind::BrokenPipe)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// Sends the answers to a question as they are found, and gives the warnings. It ends early if their reader has gone.
fn search(
    task: &Task,
    question: &Question,
    cancellation: &Cancellation,
    sender: &SyncSender<Message>,
) -> Result<Vec<Error>> {
    let mut query = task.evaluation(cancellation).query(&question.goal)?;
    for (name, value) in &question.values {
        query = query.with(name, value)?;
    }
    let variables = query.variables().zip(task.atoms(&query.posed.program, query.posed.procedure)).enumerate();
    let variables = variables.map(|(position, (name, atoms))| Shown { name: name.into(), position, atoms });
    let is_open = |variable: &Shown| question.values.iter().all(|(given, _)| *given != variable.name);
    let _ = sender.send(Message::Started(variables.filter(is_open).collect()));
    let query = match &*question.how {
        "dfs" => query.strategy(Strategy::DepthFirst),
        "tabled" => query.strategy(Strategy::Tabled),
        "bfs" => query.search(Method::Matrices),
        "model" => query.bottom_up(task.engine()),
        _ => query,
    };
    query.for_each(&mut Output(sender.clone()), |answer, _| match sender.send(Message::Answer(answer.values.clone())) {
        Ok(()) => ControlFlow::Continue(()),
        Err(_) => ControlFlow::Break(()),
    })
}

#[pyclass(frozen, module = "emden._native")]
pub(super) struct Answers {
    task: Arc<Task>,
    variables: Vec<Shown>,
    messages: Mutex<Option<Receiver<Message>>>,
    warnings: Mutex<Vec<String>>,
    cancellation: Cancellation,
}

impl Answers {
    pub fn start(py: Python<'_>, task: Arc<Task>, question: Question) -> PyResult<Answers> {
        let (sender, messages) = sync_channel(AHEAD);
        let cancellation = Cancellation::new();
        let mut answers = Answers {
            task: task.clone(),
            variables: Vec::new(),
            messages: Mutex::new(Some(messages)),
            warnings: Mutex::default(),
            cancellation: cancellation.clone(),
        };
        let work = move || {
            let outcome = guarded(|| search(&task, &question, &cancellation, &sender));
            let _ = sender.send(Message::Ended(outcome));
        };
        thread().spawn(work).map_err(|cause| exception(py, &Error::threads(cause)))?;
        if let Some(Message::Started(variables)) = answers.message(py)? {
            answers.variables = variables;
        }
        Ok(answers)
    }

    /// The next message, unless the search has ended. Ctrl-C ends it.
    fn message(&self, py: Python<'_>) -> PyResult<Option<Message>> {
        self.task.refuse_fork(py, "a query")?;
        let next = || {
            let mut messages = lock(&self.messages);
            let message = messages.as_ref().map_or(Ok(None), receive);
            if message.is_err() {
                self.cancellation.cancel();
                *messages = None;
            }
            message
        };
        match py.detach(next)? {
            Some(Message::Ended(Ok(warnings))) => {
                *lock(&self.warnings) = texts(&warnings);
                Ok(None)
            }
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
                    for Shown { name, position, atoms } in &self.variables {
                        answer.set_item(name, object(py, &values[*position], *atoms)?)?;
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
