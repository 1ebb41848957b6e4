//! Finding a relation's columns among those of a source.

use super::cell::{Cell, Misfit};
use crate::program::Procedure;
use crate::program::files::{Column, ColumnType, Layout};
use crate::report::error::nearest;

/// Among how many of a table's first records its header is looked for. Those above it are titles.
pub(in crate::io) const HIGHEST_HEADER: usize = 30;

/// Where a column of a relation gets its values.
#[derive(Clone, PartialEq)]
pub(crate) enum Place {
    /// From the cell at this position in each record.
    Cell(usize),
    RecordNumber,
    /// From a [`Key`].
    Fixed(Option<String>),
}

/// A column that has one value in a whole file, and stands in its path, as in `sales/year=2024/part-0.csv`.
#[derive(Clone)]
pub(crate) struct Key {
    pub name: String,
    /// `None` is a null.
    pub text: Option<String>,
}

impl Place {
    pub fn position(&self) -> Option<usize> {
        if let Place::Cell(position) = *self { Some(position) } else { None }
    }

    /// What is here in the record of this number.
    pub(super) fn cell<'t>(&self, record: &impl Fn(usize) -> Cell<'t>, number: i64) -> Cell<'t> {
        match self {
            Place::Cell(position) => record(*position),
            Place::RecordNumber => Cell::Integer(number),
            Place::Fixed(Some(text)) => Cell::Written(text.clone().into()),
            Place::Fixed(None) => Cell::Null,
        }
    }
}

/// A name without what people vary: letter case, padding, and spaces against underscores.
fn normalised(name: &str) -> String {
    name.to_lowercase().chars().filter(|c| c.is_alphanumeric()).collect()
}

/// The positions of the names that match `wanted` exactly or, if there are none, loosely.
pub(crate) fn matching(names: &[String], wanted: &str) -> Vec<usize> {
    let exact: Vec<usize> = (0..names.len()).filter(|&at| names[at] == wanted).collect();
    if !exact.is_empty() {
        return exact;
    }
    match normalised(wanted) {
        // A name such as `%` has nothing left to match by.
        loose if loose.is_empty() => (0..names.len()).filter(|&at| names[at].trim() == wanted).collect(),
        loose => (0..names.len()).filter(|&at| normalised(&names[at]) == loose).collect(),
    }
}

/// The declared columns that take cells. One of the type `row` takes none.
pub(crate) fn declared(procedure: &Procedure) -> impl Iterator<Item = &Column> {
    procedure.columns.iter().filter(|column| column.kind != ColumnType::Row)
}

/// How many cells a row of a procedure takes.
pub(crate) fn width(procedure: &Procedure) -> usize {
    procedure.arity - (procedure.columns.len() - declared(procedure).count())
}

/// Whether a procedure's columns are found by their names.
pub(crate) fn are_used(procedure: &Procedure, layout: &Layout) -> bool {
    !procedure.columns.is_empty() && layout.header != Some(false)
}

/// How many of a procedure's declared columns these names match.
pub(crate) fn count_found(procedure: &Procedure, names: &[String]) -> usize {
    declared(procedure).filter(|column| !matching(names, &column.name).is_empty()).count()
}

/// The places of a procedure's columns, if those that take cells are at these `positions` in turn.
pub(crate) fn in_order(procedure: &Procedure, positions: impl IntoIterator<Item = usize>) -> Vec<Place> {
    let mut positions = positions.into_iter();
    let place = |at: usize| match procedure.columns.get(at) {
        Some(Column { kind: ColumnType::Row, .. }) => Place::RecordNumber,
        _ => positions.next().map_or(Place::Fixed(None), Place::Cell),
    };
    (0..procedure.arity).map(place).collect()
}

fn absent(column: &Column, procedure: &Procedure, names: &[String]) -> Misfit {
    const SHOWN: usize = 20;
    let shown: Vec<String> = names.iter().take(SHOWN).map(|name| name.trim().escape_debug().to_string()).collect();
    let more = if names.len() > SHOWN { ", …" } else { "" };
    let misfit = Misfit::new(format!(
        "there is no column `{}`, which {procedure} needs: the columns are {}{more}",
        column.name,
        shown.join(", ")
    ));
    match nearest(&column.name, names.iter().map(|name| name.trim())) {
        Some(nearest) => misfit.help(format!("it has `{nearest}`")),
        None => misfit.help("if there is no header, or the columns are to be taken in order, say header(false)"),
    }
}

fn place_by_name(column: &Column, procedure: &Procedure, names: &[String], keys: &[Key]) -> Result<Place, Misfit> {
    match matching(names, &column.name)[..] {
        [position] => Ok(Place::Cell(position)),
        [] => {
            let key_names: Vec<String> = keys.iter().map(|key| key.name.clone()).collect();
            let key = matching(&key_names, &column.name).pop().ok_or_else(|| absent(column, procedure, names))?;
            Ok(Place::Fixed(keys[key].text.clone()))
        }
        _ => {
            let misfit = Misfit::new(format!("there is more than one column `{}`", column.name));
            Err(misfit.help("spell the name exactly, rename one of them, or take the columns in order"))
        }
    }
}

/// The places of a procedure's declared columns, among some that have these `names`.
pub(crate) fn by_name(procedure: &Procedure, names: &[String], keys: &[Key]) -> Result<Vec<Place>, Misfit> {
    let mut places = Vec::new();
    for column in &procedure.columns {
        if column.kind == ColumnType::Row {
            places.push(Place::RecordNumber);
            continue;
        }
        let place = place_by_name(column, procedure, names, keys)?;
        // `c` and `c++` both match `C` loosely, and at most one of them can be meant.
        let mut earlier = procedure.columns.iter().zip(&places);
        let rival = earlier.find(|(other, taken)| **taken == place && other.name != column.name);
        if let (Some((other, _)), Some(position)) = (rival, place.position()) {
            let cause = format!("both `{}` and `{}` match the column `{}`", other.name, column.name, names[position]);
            return Err(Misfit::new(cause).help("spell the names exactly"));
        }
        places.push(place);
    }
    Ok(places)
}

/// The columns of a source that knows their names without a header.
pub(crate) struct Heading {
    pub names: Vec<String>,
    /// The positions of the columns that pandas has added for a frame's index.
    pub index: Vec<usize>,
}

impl Heading {
    pub fn new(names: Vec<String>) -> Heading {
        Heading { names, index: Vec::new() }
    }

    /// The places of a procedure's columns, if it takes them in order. An index is left out if the rest are enough.
    /// Otherwise it comes first, as it does in the frame and in a file of text.
    pub fn in_order(&self, procedure: &Procedure) -> Result<Vec<Place>, Misfit> {
        let (count, width) = (self.names.len(), width(procedure));
        let own = (0..count).filter(|position| !self.index.contains(position));
        if count - self.index.len() == width {
            Ok(in_order(procedure, own))
        } else if count == width {
            Ok(in_order(procedure, self.index.iter().copied().chain(own)))
        } else {
            let cause = format!("it has {count} columns, where {procedure} has {width}: {}", self.names.join(", "));
            Err(Misfit::new(cause).help("an input directive can name the columns that are wanted"))
        }
    }
}
