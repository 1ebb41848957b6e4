//! A model that follows its facts.

use super::Model;
use crate::control::limits::Alarm;
use crate::dataflow::codes::Codebook;
use crate::dataflow::watched::{Stamps, Watched};
use crate::dataflow::{Row, Update, Workers};
use crate::io::export::Export;
use crate::io::load::Database;
use crate::io::results::Results;
use crate::job::Job;
use crate::job::dataflow::{empty_dictionary, procedures_of, recode};
use crate::program::ProcedureId;
use crate::program::files::Output;
use crate::report::error::{Error, ErrorKind, Result, Sources, Span};
use crate::term::Term;
use crate::term::convert::IntoRow;
use crate::term::dictionary::Code;
use crate::term::interner::Blocks;
use hashbrown::{HashMap, HashSet};
use std::fmt;
use std::sync::Arc;

/// A set of rows for each procedure.
type Sets = Vec<HashSet<Row>>;

/// A row that has come into an output, or left it. `Display` writes `+path(a, b).` or `-path(a, b).`
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Change {
    /// The output's name.
    pub relation: String,
    /// Whether the row has come.
    pub added: bool,
    /// The row.
    pub row: Vec<Term>,
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let row: Vec<String> = self.row.iter().map(Term::to_string).collect();
        write!(f, "{}{}", if self.added { '+' } else { '-' }, Term::atom(&*self.relation))?;
        if row.is_empty() { f.write_str(".") } else { write!(f, "({}).", row.join(", ")) }
    }
}

/// Files that have been read again, and wait for a commit.
struct Reading {
    stamps: Stamps,
    procedures: Vec<ProcedureId>,
    rows: Sets,
}

/// A least model that is kept up to date as its facts change. [`Evaluation::live`](crate::Evaluation::live) makes one.
///
/// The facts of each procedure are a set, which starts with those of the program and its files. Changes to it
/// wait for a [commit](Live::commit), whose work follows the size of the change, and not that of the model.
///
/// ```
/// let program = emden::Program::parse("edge(1, 2). path(X, Y) :- edge(X, Y). path(X, Z) :- path(X, Y), edge(Y, Z).")?;
/// let mut live = program.evaluation().live()?;
/// live.insert("edge", (2, 3))?.remove("edge", (1, 2))?.commit()?;
/// let changes: Vec<String> = live.changes().iter().map(|change| change.to_string()).collect();
/// assert_eq!(changes, ["-path(1, 2).", "+path(2, 3)."]);
/// assert_eq!(live.model()?.rows::<(u8, u8)>("path")?, [(2, 3)]);
/// # Ok::<(), emden::Error>(())
/// ```
pub struct Live<'p> {
    job: Job<'p>,
    outputs: Vec<Output>,
    needed: Vec<ProcedureId>,
    book: Arc<Codebook>,
    /// Whether a rule uses `ord`.
    numbers_values: bool,
    /// `None` after a limit has stopped it. The next commit starts another.
    workers: Option<Workers>,
    /// As of the last commit: the facts, those that were read, and the rows of the outputs.
    facts: Sets,
    filed: Sets,
    results: Sets,
    changes: Vec<Update>,
    /// The outputs that have changed since they were exported.
    stale: Vec<ProcedureId>,
    watched: Watched,
    warnings: Vec<Error>,
    /// For the next commit: whether each row is to be a fact.
    edits: HashMap<(ProcedureId, Row), bool>,
    reading: Option<Reading>,
}

impl<'p> Live<'p> {
    pub(super) fn new(job: &Job<'p>) -> Result<Live<'p>> {
        if job.cluster.is_some() {
            return Err(Error::new(ErrorKind::Program, "a live model runs in one process"));
        }
        job.limits.watch(|alarm| {
            let (outputs, loader) = (job.outputs()?, job.loader(alarm));
            let admitted = job.admitted(&procedures_of(&outputs), &loader)?;
            let (needed, sets) = (admitted.needed.clone(), vec![HashSet::new(); job.program.procedures.len()]);
            let (stamps, doubts) = Stamps::first(&needed, &loader);
            let (book, rows, mut warnings) = job.coded(&admitted, &loader)?;
            warnings.extend(doubts);
            let mut live = Live {
                job: job.clone(),
                stale: procedures_of(&outputs),
                outputs,
                needed: needed.clone(),
                book: Arc::new(book),
                numbers_values: admitted.numbered.is_some(),
                workers: None,
                facts: sets.clone(),
                filed: sets.clone(),
                results: sets,
                changes: Vec::new(),
                watched: Watched::new(stamps.clone()),
                warnings,
                edits: HashMap::new(),
                reading: Some(Reading { stamps, procedures: needed, rows: sets_of(rows) }),
            };
            live.apply(alarm).map(|()| live)
        })
    }
}

fn each(sets: &Sets) -> impl Iterator<Item = (ProcedureId, &Row)> {
    sets.iter().enumerate().flat_map(|(id, rows)| rows.iter().map(move |row| (id, row)))
}

fn sets_of(rows: Vec<Blocks>) -> Sets {
    rows.into_iter().map(|rows| rows.rows().map(Row::new).collect()).collect()
}

fn update(sets: &mut Sets, updates: &[Update]) {
    for ((id, row), count) in updates {
        let _ = if *count > 0 { sets[*id].insert(row.clone()) } else { sets[*id].remove(row) };
    }
}

impl<'p> Live<'p> {
    /// The code of a value in a new fact.
    fn code(&self, term: &Term) -> Code {
        let code = self.book.code(term);
        self.numbers_values.then(|| self.book.number(code));
        code
    }

    fn row(&self, terms: &[Term]) -> Row {
        Row::new(&Vec::from_iter(terms.iter().map(|term| self.code(term))))
    }

    fn terms(&self, id: ProcedureId, row: &Row) -> Vec<Term> {
        row.cells(self.job.program.procedures[id].arity).iter().map(|&code| self.book.term(code)).collect()
    }

    /// By procedure, the rows among these.
    fn blocks<'r>(&self, rows: impl Iterator<Item = (ProcedureId, &'r Row)>) -> Vec<Blocks> {
        let mut all = Vec::from_iter(self.job.program.procedures.iter().map(|it| Blocks::of_arity(it.arity)));
        for (id, row) in rows {
            let Blocks { width, blocks, .. } = &mut all[id];
            blocks.resize(1, Vec::new());
            blocks[0].extend(row.cells(*width));
        }
        all
    }

    fn stage(&mut self, name: &str, row: Vec<Term>, wanted: bool) -> Result<&mut Self> {
        let (program, nowhere) = (self.job.program, Span::default());
        let id = program
            .find(name, row.len())
            .ok_or_else(|| program.locate(program.unknown(name, Some(row.len()), nowhere)))?;
        program.procedures[id].refusal(nowhere).map_or(Ok(()), |problem| Err(program.locate(problem)))?;
        let id = program.procedures[id].intake.unwrap_or(id);
        self.edits.insert((id, self.row(&program.admit_ground_row(id, row)?)), wanted);
        Ok(self)
    }

    /// Makes a row a fact at the next commit.
    pub fn insert(&mut self, name: &str, row: impl IntoRow) -> Result<&mut Self> {
        self.stage(name, row.into_row()?, true)
    }

    /// Has a row be a fact no longer at the next commit. It stays in the model if a rule gives it.
    pub fn remove(&mut self, name: &str, row: impl IntoRow) -> Result<&mut Self> {
        self.stage(name, row.into_row()?, false)
    }

    /// Inserts and removes what the lines of `text` say, each `+fact.` or `-fact.` If one is wrong, none counts.
    pub fn edit(&mut self, text: &str) -> Result<&mut Self> {
        let (mut sources, mut edits) = (Sources::default(), Vec::new());
        let mut start = sources.add("<batch>", text.into());
        for line in text.split_inclusive('\n') {
            let (end, edit) = (start + line.len(), line.trim_start());
            if let Some(fact) = edit.strip_prefix(['+', '-']) {
                let read = crate::syntax::fact::read(self.job.program, fact, end - fact.len());
                let (id, row) = read.map_err(|problem| sources.locate(problem))?;
                let id = self.job.program.procedures[id].intake.unwrap_or(id);
                edits.push(((id, self.row(&row)), edit.starts_with('+')));
            } else if !edit.is_empty() && !edit.starts_with('%') {
                return Err(sources.locate(
                    Span { start, end }
                        .syntax("a change starts with + or -")
                        .help("write `+edge(a, b).` or `-edge(a, b).`"),
                ));
            }
            start = end;
        }
        self.edits.extend(edits);
        Ok(self)
    }

    fn read(&mut self, stamps: Stamps, procedures: Vec<ProcedureId>, alarm: &Alarm) -> Result<()> {
        let Database { dictionary, mut rows, warnings } =
            self.job.pool()?.install(|| self.job.loader(alarm).load(&procedures, &[]))?;
        recode(&mut rows, self.job.program, 0, |codes| {
            codes.iter().map(|&code| self.code(&dictionary.decode(code))).collect()
        });
        (self.reading, self.warnings) = (Some(Reading { stamps, procedures, rows: sets_of(rows) }), warnings);
        Ok(())
    }

    /// Reads the input files that have changed, and tells whether there were any. At the next commit, the rows
    /// that they have gained become facts, and those that they have lost cease to be.
    ///
    /// A file that is bad or looks half-written is an error, once, and no file counts until it is mended.
    pub fn refresh(&mut self) -> Result<bool> {
        let job = self.job.clone();
        job.limits.watch(|alarm| {
            let loader = job.loader(alarm);
            let Some((stamps, procedures)) = self.watched.changed(&self.needed, &loader)? else { return Ok(false) };
            let outcome = self.read(stamps.clone(), procedures, alarm);
            // A file that changed while it was read is read again later.
            if stamps.hold(&loader) { outcome.map(|()| true) } else { (self.reading = None, Ok(false)).1 }
        })
    }

    /// What was doubtful in the files that were last read, or in the commit since: the removal of a row that is no fact.
    pub fn warnings(&self) -> &[Error] {
        &self.warnings
    }

    /// The changes in the outputs that follow from some in the facts. After an error, the workers have the old facts.
    fn follow(&mut self, updates: &[Update], alarm: &Alarm) -> Result<Vec<Update>> {
        let (program, mut fed, mut forgotten) = (self.job.program, updates.to_vec(), Vec::new());
        let is_new = self.workers.is_none();
        let workers = match self.workers.take() {
            Some(workers) => workers,
            None => {
                fed.extend(each(&self.facts).map(|(id, row)| ((id, row.clone()), 1)));
                differential_dataflow::consolidation::consolidate(&mut fed);
                forgotten.extend(each(&self.results).map(|(id, row)| ((id, row.clone()), -1)));
                let workers = Workers::start(
                    program,
                    &procedures_of(&self.outputs),
                    self.book.clone(),
                    self.job.workers(),
                    None,
                )?;
                workers.compute(self.blocks(fed.iter().map(|((id, row), _)| (*id, row))), alarm)?;
                workers
            }
        };

        let mut changes = workers.commit(fed, alarm)?;
        if let Some(fault) = workers.fault(Default::default()) {
            let undoing = updates.iter().map(|(row, count)| (row.clone(), -count)).collect();
            self.workers = (!is_new && workers.commit(undoing, alarm).is_ok()).then_some(workers);
            return Err(fault);
        }
        if !forgotten.is_empty() {
            changes.append(&mut forgotten);
            differential_dataflow::consolidation::consolidate(&mut changes);
        }
        self.workers = Some(workers);
        Ok(changes)
    }

    fn apply(&mut self, alarm: &Alarm) -> Result<()> {
        let (reading, mut edits) = (self.reading.take(), std::mem::take(&mut self.edits));
        self.warnings.retain(|_| reading.is_some());
        let is_fact =
            |id: ProcedureId, row| self.facts[id].contains(row) || reading.iter().any(|it| it.rows[id].contains(row));
        let vain =
            edits.iter().filter(|((id, row), wanted)| !**wanted && self.needed.contains(id) && !is_fact(*id, row));
        let mut vain = Vec::from_iter(vain.map(|((id, row), _)| self.change(*id, row, false)));
        vain.sort_unstable();
        self.warnings.extend(vain.iter().map(|change| {
            let warning =
                Error::new(ErrorKind::Data, format!("`{change}` changes nothing, since that row is not a fact"));
            warning.help("a row that a rule gives goes when the facts that it follows from do")
        }));
        for (id, new) in reading.iter().flat_map(|reading| reading.procedures.iter().map(|&id| (id, &reading.rows[id])))
        {
            for row in new.symmetric_difference(&self.filed[id]) {
                edits.entry((id, row.clone())).or_insert(new.contains(row));
            }
        }
        let differing = edits.into_iter().filter(|((id, row), wanted)| self.facts[*id].contains(row) != *wanted);
        let updates: Vec<Update> = differing.map(|(row, wanted)| (row, if wanted { 1 } else { -1 })).collect();
        self.changes.clear();
        self.changes = self.follow(&updates, alarm)?;
        update(&mut self.facts, &updates);
        update(&mut self.results, &self.changes);
        self.stale.extend(self.changes.chunk_by(|a, b| a.0.0 == b.0.0).map(|changes| changes[0].0.0));
        self.stale.sort_unstable();
        self.stale.dedup();
        if let Some(Reading { stamps, procedures, mut rows }) = reading {
            procedures.into_iter().for_each(|id| self.filed[id] = std::mem::take(&mut rows[id]));
            self.watched.accepted = stamps;
        }
        Ok(())
    }

    /// Brings the model up to date with all that was inserted, removed and read since the last commit. After an
    /// error, such as a division by zero or a limit, those changes are dropped and the model is as it was.
    pub fn commit(&mut self) -> Result<()> {
        let (had_files, outcome) = (self.reading.is_some(), self.job.limits.clone().watch(|alarm| self.apply(alarm)));
        self.watched.committed(had_files, outcome.is_ok());
        (self.reading, self.edits) = Default::default();
        outcome
    }

    fn change(&self, id: ProcedureId, row: &Row, added: bool) -> Change {
        Change { relation: self.job.program.procedures[id].name.to_string(), added, row: self.terms(id, row) }
    }

    /// What the last commit did to the outputs, in order. Before the first, it is every row.
    pub fn changes(&self) -> Vec<Change> {
        let mut changes =
            Vec::from_iter(self.changes.iter().map(|((id, row), count)| self.change(*id, row, *count > 0)));
        changes.sort_unstable();
        changes
    }

    fn model_of(&self, procedures: &[ProcedureId]) -> Result<Results<'p>> {
        let rows = procedures.iter().flat_map(|&id| self.results[id].iter().map(move |row| (id, row)));
        let (mut rows, dictionary) = (self.blocks(rows), empty_dictionary());
        recode(&mut rows, self.job.program, 0, |codes| {
            codes.iter().map(|&code| dictionary.encode(&self.book.term(code))).collect()
        });
        self.job.model_with(self.outputs.clone(), procedures, (dictionary, rows))
    }

    /// A copy of the model as of the last commit.
    pub fn model(&self) -> Result<Model<'p>> {
        self.model_of(&procedures_of(&self.outputs)).map(|results| Model { results, profile: None })
    }

    /// As [`Model::export`], for the outputs that have changed since this was last done.
    pub fn export(&mut self, export: &Export, out: &mut (dyn std::io::Write + Send)) -> Result<Vec<Error>> {
        let model = self.model_of(&self.stale)?;
        if let Some(file) = model.targets(export).into_iter().find(|file| self.watched.accepted.has(file)) {
            let error = Error::new(
                ErrorKind::File,
                format!("{} is an input, so what is written there would come back as facts", file.display()),
            );
            return Err(error.help("keep the outputs in another folder"));
        }
        model.export(export, out).inspect(|_| self.stale.clear())
    }
}

impl fmt::Debug for Live<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Live").field("program", self.job.program).finish_non_exhaustive()
    }
}
