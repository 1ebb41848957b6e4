//! The machine's answers set against the fixpoint's, or against exported files.

mod report;
mod sample;
mod third;

pub use report::{Report, Verdict};

use crate::allegory::{Solver, Strategy};
use crate::error::{ErrorKind, Result};
use crate::evaluation::Evaluation;
use crate::io::load::Loader;
use crate::limits::Alarm;
use crate::model::{Model, Rows};
use crate::program::files::Output;
use crate::program::strata::CallGraph;
use crate::program::{Keep, Procedure, ProcedureId, Program};
use crate::query::Posed;
use crate::search::{Method, Searcher};
use crate::term::Term;
use crate::term::function::Function;
use crate::term::unify::subsumes;
use sample::Pattern;
use std::path::PathBuf;

/// A relation of at most this many rows is compared whole, if the machine can in [`WHOLE_STEPS`].
const WHOLE_ROWS: usize = 1_000_000;
const WHOLE_STEPS: u64 = 200_000_000;
/// How many rows of a larger one are drawn, and how many steps the goals of one pattern may take together.
const SAMPLES: usize = 100;
const PATTERN_STEPS: u64 = 15_000_000;
/// How many rows of a disagreement are shown for each side.
const SHOWN: usize = 5;

/// A comparison of two engines. [`Evaluation::check`] makes one.
#[derive(Clone, Debug)]
#[must_use]
pub struct Check<'p> {
    evaluation: Evaluation<'p>,
    goal: Option<String>,
    against: Option<PathBuf>,
    seed: u64,
    search: bool,
}

impl<'p> Evaluation<'p> {
    /// A check of this evaluation's outputs by the top-down machine.
    pub fn check(&self) -> Check<'p> {
        Check { evaluation: self.clone(), goal: None, against: None, seed: 0, search: false }
    }
}

/// The rows of `rows` that no row of `others` subsumes.
fn uncovered<'a>(rows: &'a [Vec<Term>], others: &[Vec<Term>]) -> Vec<&'a Vec<Term>> {
    let (exact, open): (hashbrown::HashSet<_>, Vec<_>) =
        (others.iter().collect(), others.iter().filter(|row| !row.iter().all(Term::is_ground)).collect());
    rows.iter().filter(|row| !exact.contains(row) && !open.iter().any(|general| subsumes(general, row))).collect()
}

/// The comparison of one relation.
struct Comparison<'a, 'm> {
    solver: &'a mut Solver<'m>,
    alarm: &'a Alarm,
    model: &'a Model<'a>,
    procedure: ProcedureId,
    /// What the side that is not the machine is called.
    other: &'static str,
    show: &'a dyn Fn(&[Term]) -> String,
    differences: Vec<String>,
}

impl Comparison<'_, '_> {
    /// The lines that tell of rows which one side alone has.
    fn only_in(&self, side: &str, rows: &[&Vec<Term>]) -> Vec<String> {
        let more = (rows.len() > SHOWN).then(|| format!("  and {} more rows are only in {side}", rows.len() - SHOWN));
        rows.iter().take(SHOWN).map(|row| format!("  {} is only in {side}", (self.show)(row))).chain(more).collect()
    }

    /// Compares the machine's answers to a call with `expected`. `false` if its steps ran out first.
    fn ask(&mut self, arguments: &[Term], expected: &[Vec<Term>]) -> Result<bool> {
        let answers = self
            .solver
            .start(self.procedure, arguments)
            .and_then(|()| std::iter::from_fn(|| self.solver.next().transpose()).collect::<Result<Vec<_>>>());
        let answers = match answers {
            Err(error) if error.kind() == ErrorKind::Limit && !self.alarm.is_raised() => return Ok(false),
            answers => answers?,
        };
        self.differences.extend(self.only_in(self.other, &uncovered(expected, &answers)));
        self.differences.extend(self.only_in("the machine", &uncovered(&answers, expected)));
        Ok(true)
    }

    /// Asks the goals of one pattern while the steps last. Gives how many were answered, and with how many rows.
    fn ask_all(&mut self, patterns: &[Pattern]) -> Result<(usize, usize)> {
        let (mut goals, mut rows) = (0, 0);
        self.solver.allow(PATTERN_STEPS);
        for (pattern, expected) in patterns.iter().zip(sample::matches(self.model, self.procedure, patterns)) {
            let argument = |(at, value): (usize, &Option<_>)| {
                value.map_or(Term::Variable(at), |code| self.model.dictionary.decode(code))
            };
            if !self.differences.is_empty()
                || !self.ask(&pattern.iter().enumerate().map(argument).collect::<Vec<_>>(), &expected)?
            {
                break;
            }
            (goals, rows) = (goals + 1, rows + expected.len());
        }
        Ok((goals, rows))
    }

    /// Says what was covered, and whether that is enough to count as a comparison.
    fn sample(&mut self, seed: u64) -> Result<(String, bool)> {
        let drawn = sample::rows(self.model, self.procedure, SAMPLES, seed);
        let arity = drawn.first().map_or(0, Vec::len);
        let (proved, _) =
            self.ask_all(&drawn.iter().map(|row| row.iter().copied().map(Some).collect()).collect::<Vec<_>>())?;
        let (mut goals, mut rows, mut unanswered) = (0, 0, 0);
        for column in (0..arity).filter(|_| arity > 1) {
            // The values come from every column, so that a key which the model lacks altogether is asked about too.
            let value =
                |(number, row): (usize, &Vec<_>)| row[if number % 4 == 3 { (column + 1) % arity } else { column }];
            let pattern = |value| (0..arity).map(|at| (at == column).then_some(value)).collect();
            let mut seen = hashbrown::HashSet::new();
            let patterns: Vec<Pattern> =
                drawn.iter().enumerate().map(value).filter(|&value| seen.insert(value)).map(pattern).collect();
            let (answered, covered) = self.ask_all(&patterns)?;
            (goals, rows, unanswered) = (goals + answered, rows + covered, unanswered + patterns.len() - answered);
        }
        let mut text = format!(
            "sampled with seed {seed}: {proved} rows proved, and {goals} partly bound goals compared on {rows} rows"
        );
        if self.differences.is_empty() && unanswered + drawn.len() - proved > 0 {
            text += &format!("; {} more were too much work, and are not compared", unanswered + drawn.len() - proved);
        }
        Ok((text, proved > 0 && (goals > 0 || arity == 1)))
    }

    /// `suspects` are rows to ask about before any others, each with whether the other side has it.
    fn run(&mut self, seed: u64, suspects: &[(Vec<Term>, bool)]) -> Result<(String, bool)> {
        let relation = Rows { model: self.model, procedure: self.procedure };
        let free: Vec<Term> = (0..relation.arity()).map(Term::Variable).collect();
        self.solver.allow(WHOLE_STEPS);
        if relation.len() <= WHOLE_ROWS && self.ask(&free, &relation.iter().collect::<Vec<_>>())? {
            return Ok(("compared whole".into(), true));
        }
        self.solver.forget_tables();
        self.solver.allow(WHOLE_STEPS);
        let mut settled = true;
        for (row, present) in suspects {
            settled &= self.ask(row, &Vec::from_iter(present.then(|| row.clone())))?;
        }
        self.sample(seed).map(|(text, enough)| (text, enough && settled))
    }
}

/// The first rows that one of two relations has and the other lacks, each with whether the first has it.
fn first_differences(first: Rows<'_>, second: Rows<'_>) -> Vec<(Vec<Term>, bool)> {
    let (mut first, mut second, mut found) = (first.iter().peekable(), second.iter().peekable(), Vec::new());
    while found.len() < SHOWN && (first.peek().is_some() || second.peek().is_some()) {
        match (first.peek(), second.peek()) {
            (a, b) if a == b => drop((first.next(), second.next())),
            (Some(a), b) if b.is_none_or(|b| a < b) => found.extend(first.next().map(|row| (row, true))),
            _ => found.extend(second.next().map(|row| (row, false))),
        }
    }
    found
}

impl Check<'_> {
    /// Compares the answers to this goal, and not the outputs.
    pub fn goal(self, goal: impl Into<String>) -> Self {
        Check { goal: Some(goal.into()), ..self }
    }

    /// Compares the machine with the files exported to this folder, in place of the fixpoint. With a
    /// [goal](Check::goal), the folder is not used.
    pub fn against(self, folder: impl Into<PathBuf>) -> Self {
        Check { against: Some(folder.into()), ..self }
    }

    /// Draws the samples of a large relation by this seed.
    pub fn seed(self, seed: u64) -> Self {
        Check { seed, ..self }
    }

    /// Has a breadth-first [search](crate::search) give a third opinion. It takes a bounded number of steps, and
    /// bears on the verdict only if it disagrees.
    pub fn with_search(self, search: bool) -> Self {
        Check { search, ..self }
    }

    /// Whether two engines may rightly give a procedure different rows.
    fn is_arbitrary(&self, procedure: &Procedure) -> bool {
        let by_rounds = matches!(procedure.keep, Keep::Choice(_)) || procedure.size_limit.is_some();
        procedure.applies(|function| matches!(function, Function::Stateful(_))) || (by_rounds && self.against.is_some())
    }

    /// Makes the comparison.
    pub fn run(&self) -> Result<Report> {
        let evaluation = &self.evaluation;
        evaluation.limits.watch(|alarm| {
            let Some(goal) = &self.goal else {
                return self.compare(evaluation.program, evaluation.program, evaluation.outputs()?, alarm, None);
            };
            let posed = Posed::new(evaluation.program, goal)?;
            let (demanded, root) = crate::program::demand::demanded(&posed.program, posed.procedure)
                .map_err(|problem| posed.program.locate(problem))?;
            // The machine is asked about the goal's own procedure, so the demanded one takes its number.
            let mut demanded = demanded;
            demanded.procedures.swap(root, posed.procedure);
            let show = |row: &[Term]| posed.answer(row.to_vec()).to_string();
            Check { against: None, ..self.clone() }.compare(
                &posed.program,
                &demanded,
                vec![Output::plain(posed.procedure, Default::default())],
                alarm,
                Some((goal, &show)),
            )
        })
    }

    /// Compares the machine on `program` with the fixpoint on `bottom_up`, which numbers the outputs alike.
    #[expect(clippy::type_complexity, reason = "a goal's text, and how its answers are written")]
    fn compare(
        &self,
        program: &Program,
        bottom_up: &Program,
        outputs: Vec<Output>,
        alarm: &std::sync::Arc<Alarm>,
        goal: Option<(&str, &(dyn Fn(&[Term]) -> String + Sync))>,
    ) -> Result<Report> {
        let outputs: Vec<Output> =
            outputs.into_iter().filter(|output| self.against.is_none() || !output.layout.standard).collect();
        let mut roots: Vec<ProcedureId> = Vec::new();
        outputs.iter().for_each(|output| roots.extend(Some(output.procedure).filter(|id| !roots.contains(id))));
        let graph = CallGraph::new(program, &roots);
        let arbitrary: Vec<ProcedureId> = graph
            .components
            .iter()
            .filter(|members| members.iter().any(|&id| self.is_arbitrary(&program.procedures[id])))
            .flatten()
            .copied()
            .collect();
        let wanted = outputs.iter().cloned().chain(arbitrary.iter().map(|&id| Output::plain(id, Default::default())));
        let model = self.evaluation.of(bottom_up).model_of(wanted.collect(), alarm)?;
        let exported = self
            .against
            .as_ref()
            .map(|folder| model.pool.install(|| crate::io::export::reading_back(&model, &outputs, folder)));
        let files = exported
            .as_ref()
            .map(|reader| self.evaluation.of(reader).facts_in("").model_of(reader.outputs.clone(), alarm))
            .transpose()?;

        model.pool.install(|| {
            let mut ignored = std::io::sink();
            let mut solver = Solver::new(
                &Loader { program, ..self.evaluation.loader(alarm) },
                &roots,
                Strategy::Tabled,
                &mut ignored,
            )?;
            arbitrary.iter().for_each(|&procedure| solver.assume(procedure, Rows { model: &model, procedure }.iter()));
            let mut report =
                Report { verdict: Verdict::Agreement, lines: Vec::new(), warnings: model.warnings.clone() };
            let searcher = self.search.then(|| Searcher::new(&self.evaluation, program, alarm, Method::Matrices));
            let mut compared = roots.is_empty() && files.is_none();
            for &procedure in &roots {
                let (source, side) = (&program.procedures[procedure], files.as_ref().unwrap_or(&model));
                let heading = format!(
                    "{}: {} rows",
                    goal.map_or(source.to_string(), |goal| goal.0.into()),
                    side.stored(procedure).len()
                );
                // Another engine's choices, and the numbers in a demanded version, are not those that the machine was given.
                let rests_on_others =
                    || CallGraph::new(program, &[procedure]).needed().any(|id| arbitrary.contains(&id));
                if arbitrary.contains(&procedure) || ((files.is_some() || goal.is_some()) && rests_on_others()) {
                    report.add(
                        Verdict::Agreement,
                        format!(
                            "{heading}, not compared: other rows would be right too, as with choice, autoinc and ord"
                        ),
                    );
                    continue;
                }
                let fact = |row: &[Term]| Term::compound(source.name.clone(), row.iter().cloned()).abridged();
                let (other, show) = (
                    if files.is_some() { "the files" } else { "the fixpoint" },
                    goal.map_or(&fact as &dyn Fn(&[Term]) -> String, |goal| goal.1),
                );
                let large = files.as_ref().filter(|files| files.stored(procedure).len() > WHOLE_ROWS);
                let suspects = large
                    .map(|files| first_differences(Rows { model: files, procedure }, Rows { model: &model, procedure }))
                    .unwrap_or_default();
                let mut comparison = Comparison {
                    solver: &mut solver,
                    alarm,
                    model: side,
                    procedure,
                    other,
                    show,
                    differences: Vec::new(),
                };
                let (coverage, enough) = comparison
                    .run(self.seed, &suspects)
                    .unwrap_or_else(|error| (format!("not compared: {}", error.message()), false));
                let (verdict, word) = match (comparison.differences.is_empty(), enough) {
                    (false, _) => (Verdict::Disagreement, "DISAGREE"),
                    (true, true) => (Verdict::Agreement, "agree"),
                    (true, false) => (Verdict::Undecided, "undecided"),
                };
                report.add(verdict, format!("{heading}, {coverage}: {word}"));
                report.lines.append(&mut comparison.differences);
                searcher.iter().for_each(|searcher| third::opinion(searcher, &comparison, &mut report));
                compared = true;
            }
            self.evaluation.limits.cancellation.check()?;
            report.verdict = if compared { report.verdict } else { Verdict::Undecided };
            Ok(report)
        })
    }
}
