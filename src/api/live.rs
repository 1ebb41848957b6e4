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
use differential_dataflow::consolidation::consolidate;
use hashbrown::{HashMap, HashSet};
use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

/// A set of rows for each procedure.
type Sets = Vec<HashSet<Row>>;

/// What is to become of a row at the next commit.
#[derive(Clone, Copy, PartialEq)]
enum Edit {
    Insert,
    Remove,
}

type Edits = HashMap<(ProcedureId, Row), Edit>;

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
    /// As of the last commit: all the facts, those of them that were read, and the rows of the outputs.
    facts: Sets,
    filed: Sets,
    results: Sets,
    /// What that commit did to the outputs.
    changes: Vec<Update>,
    /// The outputs that have changed since they were exported.
    stale: BTreeSet<ProcedureId>,
    watched: Watched,
    warnings: Vec<Error>,
    /// What waits for the next commit.
    edits: Edits,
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
                stale: procedures_of(&outputs).into_iter().collect(),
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
            live.apply(alarm)?;
            Ok(live)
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
        if *count > 0 {
            sets[*id].insert(row.clone());
        } else {
            sets[*id].remove(row);
        }
    }
}

impl<'p> Live<'p> {
    /// The code of a value in a new fact.
    fn code(&self, term: &Term) -> Code {
        let code = self.book.code(term);
        if self.numbers_values {
            self.book.number(code);
        }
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

    fn stage(&mut self, name: &str, row: Vec<Term>, edit: Edit) -> Result<&mut Self> {
        let (program, nowhere) = (self.job.program, Span::default());
        let id = program
            .find(name, row.len())
            .ok_or_else(|| program.locate(program.unknown(name, Some(row.len()), nowhere)))?;
        if let Some(problem) = program.procedures[id].refusal(nowhere) {
            return Err(program.locate(problem));
        }
        let id = program.procedures[id].intake.unwrap_or(id);
        self.edits.insert((id, self.row(&program.admit_ground_row(id, row)?)), edit);
        Ok(self)
    }

    /// Makes a row a fact at the next commit.
    pub fn insert(&mut self, name: &str, row: impl IntoRow) -> Result<&mut Self> {
        self.stage(name, row.into_row()?, Edit::Insert)
    }

    /// Has a row be a fact no longer at the next commit. It stays in the model if a rule gives it.
    pub fn remove(&mut self, name: &str, row: impl IntoRow) -> Result<&mut Self> {
        self.stage(name, row.into_row()?, Edit::Remove)
    }

    /// Inserts and removes what the lines of `text` say, each `+fact.` or `-fact.` If one is wrong, none counts.
    pub fn edit(&mut self, text: &str) -> Result<&mut Self> {
        let program = self.job.program;
        let mut sources = Sources::default();
        let mut end = sources.add("<batch>", text.into());
        let mut edits = Vec::new();
        for line in text.split_inclusive('\n') {
            let start = end;
            end += line.len();
            let (edit, fact) = match line.trim_start().split_at_checked(1) {
                Some(("+", fact)) => (Edit::Insert, fact),
                Some(("-", fact)) => (Edit::Remove, fact),
                Some(("%", _)) => continue,
                _ if line.trim_start().is_empty() => continue,
                _ => {
                    let problem = Span { start, end }.syntax("a change starts with + or -");
                    return Err(sources.locate(problem.help("write `+edge(a, b).` or `-edge(a, b).`")));
                }
            };
            let (id, row) =
                crate::syntax::fact::read(program, fact, end - fact.len()).map_err(|it| sources.locate(it))?;
            edits.push(((program.procedures[id].intake.unwrap_or(id), self.row(&row)), edit));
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
        self.reading = Some(Reading { stamps, procedures, rows: sets_of(rows) });
        self.warnings = warnings;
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
            if !stamps.hold(&loader) {
                self.reading = None;
                return Ok(false);
            }
            outcome.map(|()| true)
        })
    }

    /// What was doubtful in the files that were last read, or in the commit since: the removal of a row that is no fact.
    pub fn warnings(&self) -> &[Error] {
        &self.warnings
    }

    /// The changes in the outputs that follow from some in the facts. After an error, the workers have the old facts, or
    /// there are none.
    fn follow(&mut self, updates: &[Update], alarm: &Alarm) -> Result<Vec<Update>> {
        let Some(workers) = self.workers.take() else { return self.start_afresh(updates, alarm) };
        let changes = workers.commit(updates.to_vec(), alarm)?;
        let Some(fault) = workers.fault(Duration::ZERO) else {
            self.workers = Some(workers);
            return Ok(changes);
        };
        let undoing = updates.iter().map(|(row, count)| (row.clone(), -count)).collect();
        if workers.commit(undoing, alarm).is_ok() {
            self.workers = Some(workers);
        }
        Err(fault)
    }

    /// As [`Live::follow`], with new workers that compute the whole model.
    fn start_afresh(&mut self, updates: &[Update], alarm: &Alarm) -> Result<Vec<Update>> {
        let mut facts = updates.to_vec();
        facts.extend(each(&self.facts).map(|(id, row)| ((id, row.clone()), 1)));
        consolidate(&mut facts);
        let workers = self.job.start_workers(&procedures_of(&self.outputs), self.book.clone(), None)?;
        // A single run comes first, for the sizes that the live one is planned by.
        workers.compute(self.blocks(facts.iter().map(|((id, row), _)| (*id, row))), alarm)?;
        let mut changes = workers.commit(facts, alarm)?;
        if let Some(fault) = workers.fault(Duration::ZERO) {
            return Err(fault);
        }
        self.workers = Some(workers);
        // To the new workers every row is new. Those that the model had already are no change.
        if each(&self.results).next().is_some() {
            changes.extend(each(&self.results).map(|(id, row)| ((id, row.clone()), -1)));
            consolidate(&mut changes);
        }
        Ok(changes)
    }

    /// A warning for each removal of a row that is no fact, nor in the files that have just been read.
    fn vain_removals(&self, edits: &Edits, reading: Option<&Reading>) -> Vec<Error> {
        let mut vain = Vec::new();
        for ((id, row), &edit) in edits {
            let is_fact = self.facts[*id].contains(row) || reading.is_some_and(|it| it.rows[*id].contains(row));
            if edit == Edit::Remove && self.needed.contains(id) && !is_fact {
                vain.push(self.change(*id, row, false));
            }
        }
        vain.sort_unstable();
        let warning = |change: &Change| {
            let message = format!("`{change}` changes nothing, since that row is not a fact");
            Error::new(ErrorKind::Data, message)
                .help("a row that a rule gives goes when the facts that it follows from do")
        };
        vain.iter().map(warning).collect()
    }

    /// Adds an edit for each row that some files have gained or lost, unless the caller has made one for it.
    fn add_edits_of_files(&self, reading: &Reading, edits: &mut Edits) {
        for &id in &reading.procedures {
            let now = &reading.rows[id];
            for row in now.symmetric_difference(&self.filed[id]) {
                edits.entry((id, row.clone())).or_insert(if now.contains(row) { Edit::Insert } else { Edit::Remove });
            }
        }
    }

    /// The edits that change anything, as updates.
    fn updates(&self, edits: Edits) -> Vec<Update> {
        let update = |((id, row), edit): ((ProcedureId, Row), Edit)| match (edit, self.facts[id].contains(&row)) {
            (Edit::Insert, false) => Some(((id, row), 1)),
            (Edit::Remove, true) => Some(((id, row), -1)),
            _ => None,
        };
        edits.into_iter().filter_map(update).collect()
    }

    fn apply(&mut self, alarm: &Alarm) -> Result<()> {
        let reading = self.reading.take();
        let mut edits = std::mem::take(&mut self.edits);
        // The warnings about files stay until the commit after the one that takes their rows.
        if reading.is_none() {
            self.warnings.clear();
        }
        self.warnings.extend(self.vain_removals(&edits, reading.as_ref()));
        if let Some(reading) = &reading {
            self.add_edits_of_files(reading, &mut edits);
        }
        let updates = self.updates(edits);

        // A commit that fails has no changes.
        self.changes.clear();
        self.changes = self.follow(&updates, alarm)?;
        update(&mut self.facts, &updates);
        update(&mut self.results, &self.changes);
        self.stale.extend(self.changes.iter().map(|((id, _), _)| id));
        if let Some(Reading { stamps, procedures, mut rows }) = reading {
            for id in procedures {
                self.filed[id] = std::mem::take(&mut rows[id]);
            }
            self.watched.accepted = stamps;
        }
        Ok(())
    }

    /// Brings the model up to date with all that was inserted, removed and read since the last commit. After an
    /// error, such as a division by zero or a limit, those changes are dropped and the model is as it was.
    pub fn commit(&mut self) -> Result<()> {
        let had_files = self.reading.is_some();
        let outcome = self.job.limits.clone().watch(|alarm| self.apply(alarm));
        self.watched.committed(had_files, outcome.is_ok());
        // They are still there if the work was cancelled before it began.
        self.reading = None;
        self.edits = Edits::new();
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
        let model = self.model_of(&Vec::from_iter(self.stale.iter().copied()))?;
        if let Some(file) = model.targets(export).into_iter().find(|file| self.watched.accepted.has(file)) {
            let error = Error::new(
                ErrorKind::File,
                format!("{} is an input, so what is written there would come back as facts", file.display()),
            );
            return Err(error.help("keep the outputs in another folder"));
        }
        let warnings = model.export(export, out)?;
        self.stale.clear();
        Ok(warnings)
    }
}

impl fmt::Debug for Live<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Live").field("program", self.job.program).finish_non_exhaustive()
    }
}
