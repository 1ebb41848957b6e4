//! Python's values as terms, and back.

use crate::program::files::{ColumnType, RECORD};
use crate::term::{NIL, Term, date, deeper};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyBool, PyFloat, PyList, PyString, PyTuple};

/// How deep a value may nest. A list that holds itself has no end.
const DEPTH: usize = 10_000;

struct Classes {
    term: Py<PyAny>,
    string: Py<PyAny>,
    variable: Py<PyAny>,
    date: Py<PyAny>,
    datetime: Py<PyAny>,
}

fn classes(py: Python<'_>) -> PyResult<&'static Classes> {
    static CLASSES: PyOnceLock<Classes> = PyOnceLock::new();
    CLASSES.get_or_try_init(py, || {
        let class = |module: &str, name: &str| PyResult::Ok(py.import(module)?.getattr(name)?.unbind());
        let [term, string, variable] = ["Term", "String", "Variable"].map(|name| class("emden._terms", name));
        let [date, datetime] = ["date", "datetime"].map(|name| class("datetime", name));
        Ok(Classes { term: term?, string: string?, variable: variable?, date: date?, datetime: datetime? })
    })
}

/// Why a value has no term.
pub(super) struct Unfit(pub String);

impl From<PyErr> for Unfit {
    fn from(cause: PyErr) -> Unfit {
        Unfit(cause.to_string())
    }
}

/// What has been seen among some values.
#[derive(Clone, Copy, Default)]
pub(super) struct Seen {
    pub dates: bool,
    pub others: bool,
    /// Whether there was anything but text.
    pub more_than_text: bool,
}

impl Seen {
    /// The type of a column of those values, as far as it bears on how they come back.
    pub fn kind(self) -> ColumnType {
        match self {
            Seen { dates: true, others: false, .. } => ColumnType::Date,
            Seen { others: true, more_than_text: false, .. } => ColumnType::Atom,
            _ => ColumnType::Any,
        }
    }

    pub fn term(&mut self, value: &Bound<'_, PyAny>) -> Result<Term, Unfit> {
        let had_dates = std::mem::take(&mut self.dates);
        let term = self.within(value, DEPTH)?;
        self.others |= !(self.dates && matches!(term, Term::Atom(_)));
        self.more_than_text |= !value.is_instance_of::<PyString>();
        self.dates |= had_dates;
        Ok(term)
    }

    fn each(&mut self, values: &Bound<'_, PyAny>, depth: usize) -> Result<Vec<Term>, Unfit> {
        let depth = depth.checked_sub(1).ok_or_else(|| Unfit(format!("it is nested more than {DEPTH} deep")))?;
        deeper(|| values.try_iter()?.map(|value| self.within(&value?, depth)).collect())
    }

    fn within(&mut self, value: &Bound<'_, PyAny>, depth: usize) -> Result<Term, Unfit> {
        let (py, classes) = (value.py(), classes(value.py())?);
        let is = |class: &Py<PyAny>| value.is_instance(class.bind(py));
        Ok(if let Ok(text) = value.cast::<PyString>() {
            let is_string = !value.is_exact_instance_of::<PyString>() && is(&classes.string)?;
            if is_string { Term::String(text.to_str()?.into()) } else { Term::atom(text.to_str()?) }
        } else if let Ok(truth) = value.cast::<PyBool>() {
            truth.is_true().into()
        } else if let Ok(float) = value.cast::<PyFloat>() {
            Term::Float(float.value())
        } else if value.is_instance_of::<pyo3::types::PyInt>()
            || (value.hasattr("__index__")? && !value.hasattr("__len__")?)
        {
            Term::Integer(value.extract().map_err(|_| Unfit("an integer does not fit in 64 bits".into()))?)
        } else if value.is_instance_of::<PyList>() {
            Term::list(self.each(value, depth)?)
        } else if value.is_instance_of::<PyTuple>() {
            Term::compound(RECORD, self.each(value, depth)?)
        } else if is(&classes.term)? {
            Term::compound(value.getattr("name")?.extract::<String>()?, self.each(&value.getattr("args")?, depth)?)
        } else if is(&classes.date)? {
            let text: String = value.call_method0("isoformat")?.extract()?;
            let day = if is(&classes.datetime)? { text.strip_suffix("T00:00:00") } else { Some(&*text) };
            self.dates = true;
            let day = day.map(Term::atom).filter(|day| date::days(day).is_some());
            day.ok_or_else(|| Unfit(format!("{text} is not a date alone, and there is no type for moments")))?
        } else if value.is_none() {
            return Err(Unfit("it is null".into()));
        } else {
            return Err(Unfit(format!("the type {} is not supported", value.get_type().name()?)));
        })
    }
}

/// How atoms come back. A date is the atom of its ISO 8601 text, and the empty list is an atom too.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Atoms {
    Text,
    /// As text, but for the empty list.
    Terms,
    Dates,
}

pub(super) fn object<'py>(py: Python<'py>, term: &Term, atoms: Atoms) -> PyResult<Bound<'py, PyAny>> {
    let classes = classes(py)?;
    let each = |terms: &mut dyn Iterator<Item = &Term>| {
        deeper(|| terms.map(|it| object(py, it, atoms)).collect::<PyResult<Vec<_>>>())
    };
    Ok(match term {
        Term::Integer(value) => value.into_pyobject(py)?.into_any(),
        Term::Float(value) => value.into_pyobject(py)?.into_any(),
        Term::Atom(name) if atoms != Atoms::Text && **name == *NIL => PyList::empty(py).into_any(),
        Term::Atom(text) if atoms == Atoms::Dates && date::days(term).is_some() && !text.starts_with("0000") => {
            classes.date.bind(py).call_method1("fromisoformat", (&**text,))?
        }
        Term::Atom(text) => PyString::new(py, text).into_any(),
        Term::String(text) => classes.string.bind(py).call1((&**text,))?,
        Term::Variable(number) => classes.variable.bind(py).call1((*number,))?,
        Term::Compound(compound) => match term.elements() {
            Some(elements) => PyList::new(py, each(&mut elements.into_iter())?)?.into_any(),
            None if compound.name() == RECORD => PyTuple::new(py, each(&mut compound.arguments().iter())?)?.into_any(),
            None => {
                let name = PyString::new(py, compound.name()).into_any();
                classes
                    .term
                    .bind(py)
                    .call1(PyTuple::new(py, [vec![name], each(&mut compound.arguments().iter())?].concat())?)?
            }
        },
    })
}
