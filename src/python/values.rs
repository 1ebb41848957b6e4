//! Python's values as cells, and terms as Python's values.

use crate::io::convert::{Cell, Misfit, Moment};
use crate::program::files::{ColumnType, RECORD};
use crate::term::{NIL, Term, date, deeper};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyBool, PyFloat, PyInt, PyList, PyString, PyTuple};

/// How deep a value may nest. A list that holds itself has no end.
const DEPTH: usize = 10_000;

struct Classes {
    term: Py<PyAny>,
    string: Py<PyAny>,
    variable: Py<PyAny>,
    date: Py<PyAny>,
    time: Py<PyAny>,
    timedelta: Py<PyAny>,
    decimal: Py<PyAny>,
    uuid: Py<PyAny>,
}

fn classes(py: Python<'_>) -> PyResult<&'static Classes> {
    static CLASSES: PyOnceLock<Classes> = PyOnceLock::new();
    CLASSES.get_or_try_init(py, || {
        let class = |module: &str, name: &str| PyResult::Ok(py.import(module)?.getattr(name)?.unbind());
        Ok(Classes {
            term: class("emden._terms", "Term")?,
            string: class("emden._terms", "String")?,
            variable: class("emden._terms", "Variable")?,
            date: class("datetime", "date")?,
            time: class("datetime", "time")?,
            timedelta: class("datetime", "timedelta")?,
            decimal: class("decimal", "Decimal")?,
            uuid: class("uuid", "UUID")?,
        })
    })
}

fn text(value: &Bound<'_, PyAny>) -> PyResult<String> {
    Ok(value.str()?.to_str()?.into())
}

fn integer(value: &Bound<'_, PyAny>) -> PyResult<Cell<'static>> {
    Ok(match value.extract() {
        Ok(integer) => Cell::Integer(integer),
        Err(_) => Cell::Digits(text(&value.call_method0("__index__")?)?.into()),
    })
}

/// A `Decimal` with all its places and no exponent, as a file would have it.
fn decimal(value: &Bound<'_, PyAny>) -> PyResult<Cell<'static>> {
    if value.call_method0("is_finite")?.is_truthy()? {
        return Ok(Cell::Digits(value.call_method1("__format__", ("f",))?.extract::<String>()?.into()));
    }
    value.extract().map(Cell::Float)
}

/// What has been seen among the values of a column.
#[derive(Clone, Copy, Default)]
pub(super) struct Seen {
    /// At any depth.
    pub has_dates: bool,
    has_text: bool,
    /// Whether there was anything but text and dates.
    has_others: bool,
}

impl Seen {
    /// The type of the column, as far as it bears on how its values come back.
    pub fn kind(self) -> ColumnType {
        match self {
            Seen { has_dates: true, has_text: false, has_others: false } => ColumnType::Date,
            Seen { has_dates: false, has_text: true, has_others: false } => ColumnType::Atom,
            _ => ColumnType::Any,
        }
    }

    pub fn cell(&mut self, value: &Bound<'_, PyAny>) -> Cell<'static> {
        let cell = self.within(value, DEPTH);
        match cell {
            Cell::Null | Cell::Moment(_) => {}
            Cell::Text(_) => self.has_text = true,
            _ => self.has_others = true,
        }
        cell
    }

    /// The cell of a value that may nest `depth` deeper. One whose methods raise an exception is unfit.
    fn within(&mut self, value: &Bound<'_, PyAny>, depth: usize) -> Cell<'static> {
        self.convert(value, depth).unwrap_or_else(|exception| Cell::Unfit(Box::new(Misfit::new(exception.to_string()))))
    }

    /// The cell of the term that `build` makes of some values.
    fn nested(
        &mut self,
        values: &Bound<'_, PyAny>,
        depth: usize,
        build: impl FnOnce(Vec<Term>) -> Term,
    ) -> PyResult<Cell<'static>> {
        let Some(depth) = depth.checked_sub(1) else {
            return Ok(Cell::Unfit(Box::new(Misfit::new(format!("it is nested more than {DEPTH} deep")))));
        };
        let mut terms = Vec::new();
        for value in values.try_iter()? {
            let value = value?;
            match deeper(|| self.within(&value, depth)).untyped() {
                Ok(term) => terms.push(term),
                Err(misfit) => return Ok(Cell::Unfit(Box::new(misfit))),
            }
        }
        Ok(Cell::Term(build(terms)))
    }

    /// The cell of a date or a moment with this ISO 8601 text. pandas and numpy call a missing one `NaT`.
    fn moment(&mut self, text: &str) -> Cell<'static> {
        self.has_dates = true;
        match Moment::parse(text) {
            Some(moment) => Cell::Moment(moment),
            None if text == "NaT" => Cell::Null,
            None => {
                Cell::unfit(format!("`{text}` is not a day of the years 0 to 9999"), "give it as a date, or as text")
            }
        }
    }

    /// A scalar or an array of numpy's, whose `dtype` is of this `kind`. Its `item` would make an integer of some
    /// moments and durations, and a wider float of a narrow one.
    fn numpy(&mut self, value: &Bound<'_, PyAny>, kind: &str, depth: usize) -> PyResult<Cell<'static>> {
        if value.getattr("ndim")?.extract::<usize>()? > 0 {
            return self.nested(value, depth, Term::list);
        }
        Ok(match kind {
            // A year or a month stands for its first day, as it does in numpy.
            "M" => match text(value)? {
                year if year.len() == "2024".len() => self.moment(&format!("{year}-01-01")),
                month if month.len() == "2024-01".len() => self.moment(&format!("{month}-01")),
                moment => self.moment(&moment),
            },
            "m" => Cell::duration(),
            "f" => text(value)?.parse().map_or(Cell::Null, Cell::Float),
            "V" => self.nested(value, depth, |fields| Term::compound(RECORD, fields))?,
            _ => self.within(&value.call_method0("item")?, depth.saturating_sub(1)),
        })
    }

    fn convert(&mut self, value: &Bound<'_, PyAny>, depth: usize) -> PyResult<Cell<'static>> {
        let classes = classes(value.py())?;
        let is = |class: &Py<PyAny>| value.is_instance(class.bind(value.py()));
        Ok(if let Ok(text) = value.cast::<PyString>() {
            let is_string = !value.is_exact_instance_of::<PyString>() && is(&classes.string)?;
            let text = text.to_str()?;
            if is_string { Cell::Term(Term::String(text.into())) } else { Cell::Text(text.to_string().into()) }
        } else if let Ok(truth) = value.cast::<PyBool>() {
            Cell::truth(truth.is_true())
        } else if let Ok(float) = value.cast::<PyFloat>() {
            Cell::Float(float.value())
        } else if value.is_instance_of::<PyInt>() {
            integer(value)?
        } else if value.is_none() {
            Cell::Null
        } else if value.is_instance_of::<PyList>() {
            self.nested(value, depth, Term::list)?
        } else if value.is_instance_of::<PyTuple>() {
            self.nested(value, depth, |fields| Term::compound(RECORD, fields))?
        } else if is(&classes.term)? {
            let name: String = value.getattr("name")?.extract()?;
            self.nested(&value.getattr("args")?, depth, |arguments| Term::compound(name, arguments))?
        } else if is(&classes.date)? {
            self.moment(&text(&value.call_method0("isoformat")?)?)
        } else if is(&classes.decimal)? {
            decimal(value)?
        } else if is(&classes.time)? {
            // As for Arrow's times, a fraction has no zeros at its end.
            let written = text(value)?;
            let is_padded = written.contains('.') && value.getattr("tzinfo")?.is_none();
            Cell::Text(if is_padded { written.trim_end_matches('0').to_string() } else { written }.into())
        } else if is(&classes.uuid)? {
            Cell::Text(text(value)?.into())
        } else if is(&classes.timedelta)? {
            Cell::duration()
        } else {
            self.of_another_library(value, depth)?
        })
    }

    fn of_another_library(&mut self, value: &Bound<'_, PyAny>, depth: usize) -> PyResult<Cell<'static>> {
        let class = value.get_type();
        if class.module()? == "numpy" && value.hasattr("dtype")? && depth > 0 {
            return self.numpy(value, &text(&value.getattr("dtype")?.getattr("kind")?)?, depth);
        }
        if value.hasattr("__index__")? && !value.hasattr("__len__")? {
            return integer(value);
        }
        let name = class.name()?;
        // The missing values of pandas and of numpy's masked arrays.
        if name == "NAType" || name == "MaskedConstant" {
            return Ok(Cell::Null);
        }
        Ok(Cell::unfit(format!("the type {name} is not supported"), "give it as a number, a date or text"))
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

fn objects<'t, 'py>(
    py: Python<'py>,
    terms: impl IntoIterator<Item = &'t Term>,
    atoms: Atoms,
) -> PyResult<Vec<Bound<'py, PyAny>>> {
    deeper(|| terms.into_iter().map(|term| object(py, term, atoms)).collect())
}

pub(super) fn object<'py>(py: Python<'py>, term: &Term, atoms: Atoms) -> PyResult<Bound<'py, PyAny>> {
    let classes = classes(py)?;
    Ok(match term {
        Term::Integer(value) => value.into_pyobject(py)?.into_any(),
        Term::Float(value) => value.into_pyobject(py)?.into_any(),
        Term::Atom(name) if atoms != Atoms::Text && **name == *NIL => PyList::empty(py).into_any(),
        // Python has no year 0.
        Term::Atom(text) if atoms == Atoms::Dates && date::days(term).is_some() && !text.starts_with("0000") => {
            classes.date.bind(py).call_method1("fromisoformat", (&**text,))?
        }
        Term::Atom(text) => PyString::new(py, text).into_any(),
        Term::String(text) => classes.string.bind(py).call1((&**text,))?,
        Term::Variable(number) => classes.variable.bind(py).call1((*number,))?,
        Term::Compound(compound) => match term.elements() {
            Some(elements) => PyList::new(py, objects(py, elements, atoms)?)?.into_any(),
            None if compound.name() == RECORD => {
                PyTuple::new(py, objects(py, compound.arguments(), atoms)?)?.into_any()
            }
            None => {
                let mut parts = objects(py, compound.arguments(), atoms)?;
                parts.insert(0, PyString::new(py, compound.name()).into_any());
                classes.term.bind(py).call1(PyTuple::new(py, parts)?)?
            }
        },
    })
}
