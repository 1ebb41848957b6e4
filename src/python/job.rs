//! What can be done with a program that has its facts and settings.

use super::answers::{Answers, Question};
use super::facts;
use super::live::Live;
use super::model::Model;
use super::program::Program;
use super::task::{Settings, Task};
use super::work::texts;
use crate::term::Term;
use pyo3::prelude::*;
use std::sync::Arc;

#[pyclass(frozen, module = "emden._native")]
pub(super) struct Job(Arc<Task>);

#[pymethods]
impl Job {
    /// Each of the `facts` is a relation's name, the names of the given columns, and a capsule or some rows. One is
    /// read before the next is asked for, since a database's connection has only one stream open at a time.
    #[new]
    fn new(py: Python<'_>, program: &Program, facts: Bound<'_, PyAny>, settings: Settings) -> PyResult<Job> {
        let mut task = Task::new(py, program, settings);
        for relation in facts.try_iter()? {
            let (name, names, content): (String, Vec<String>, Bound<'_, PyAny>) = relation?.extract()?;
            facts::give(&mut task, &name, names, &content)?;
        }
        Ok(Job(Arc::new(task)))
    }

    fn model(&self, py: Python<'_>) -> PyResult<Model> {
        self.0.work(py, |cancellation| Model::new(self.0.clone(), |task| task.evaluation(cancellation).model()))
    }

    /// Whether a fact holds, the explanation as text and as JSON, and the warnings. With a `row`, `fact` is a name.
    fn why(
        &self,
        py: Python<'_>,
        fact: String,
        row: Vec<Bound<'_, PyAny>>,
    ) -> PyResult<(bool, String, String, Vec<String>)> {
        let row = row.iter().enumerate().map(|(at, value)| self.0.value(&format!("{fact}, column {at}"), value));
        let row = row.collect::<PyResult<Vec<_>>>()?;
        let fact = if row.is_empty() { fact } else { Term::compound(fact, row).to_string() };
        let why = self.0.work(py, |cancellation| self.0.evaluation(cancellation).why(&fact))?;
        Ok((why.holds(), why.to_string(), why.to_json(), texts(why.warnings())))
    }

    /// The verdict, the report and the warnings.
    fn check(
        &self,
        py: Python<'_>,
        goal: Option<String>,
        whole: bool,
        seed: u64,
    ) -> PyResult<(String, String, Vec<String>)> {
        let report = self.0.work(py, |cancellation| {
            let check = self.0.evaluation(cancellation).check().whole(whole).seed(seed);
            match goal {
                Some(goal) => check.goal(goal).run(),
                None => check.run(),
            }
        })?;
        Ok((format!("{:?}", report.verdict()).to_lowercase(), report.to_string(), texts(report.warnings())))
    }

    fn query(
        &self,
        py: Python<'_>,
        goal: String,
        values: Vec<(String, Bound<'_, PyAny>)>,
        how: String,
    ) -> PyResult<Answers> {
        let mut question = Question { goal, values: Vec::new(), how };
        for (name, value) in values {
            let term = self.0.value(&format!("the value for {name}"), &value)?;
            question.values.push((name, term));
        }
        Answers::start(py, self.0.clone(), question)
    }

    fn live(&self, py: Python<'_>) -> PyResult<Live> {
        self.0.work(py, |cancellation| Live::new(self.0.clone(), cancellation))
    }
}
