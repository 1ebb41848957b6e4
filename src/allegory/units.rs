//! Units: procedures as the machine takes them. A unit is a union of clauses whose bodies are straight lines of steps.
//!
//! One procedure may have several: the one that calls enter, one for each pattern of ground arguments that a table's
//! clauses are ordered for, and one for each disjunction, condition, negation or aggregate within its clauses. They are
//! made when they are first needed.

use super::machine::FactsId;
use super::order::{self, Safety};
use super::straighten::{Reading, straighten};
use crate::control::limits::Alarm;
use crate::program::builtin::Builtin;
use crate::program::goals::{BodyReader, Spans};
use crate::program::strata::CallGraph;
use crate::program::{Clause, Computation, Procedure, ProcedureId, Program};
use crate::report::error::{Error, Problem, Result, Span};
use crate::syntax::library::{self, Home};
use crate::term::Term;
use crate::term::fold::Fold;
use hashbrown::HashMap;
use std::fmt;
use std::ops::Range;
use std::rc::Rc;

pub(super) type UnitId = usize;

/// A run of at least this many ground facts is kept as a table, which can be indexed on any argument. Fewer are as fast
/// to try in turn.
const MANY_FACTS: usize = 12;

/// The name of the units that are made for goals built at run time.
const GOAL: &str = "call";

/// What a step does.
#[derive(Clone)]
pub(super) enum Callee {
    Unit(UnitId),
    Unify,
    Differ,
    Fail,
    /// Gives its argument the number of choices that were open when the clause was entered.
    Mark,
    /// Drops the choices made since its argument was marked.
    Cut,
    /// The computation's variables are the arguments, by position. If it `defers`, a fault is bound to one more argument
    /// and not raised.
    Compute {
        computation: Rc<Computation>,
        defers: bool,
    },
    Builtin(Builtin),
    /// Starts a collection: a list, or with a fold, an aggregate.
    Open(Option<Fold>),
    /// Adds a value to it, with the solution that the value comes from if each is to count once.
    Collect,
    /// Ends the collection, and gives its result.
    Close,
    /// Gives the value that the table under way holds for its answer's other arguments, if it has one.
    Held,
}

#[derive(Clone)]
pub(super) struct Step {
    pub callee: Callee,
    pub arguments: Vec<Term>,
    pub span: Span,
}

impl Step {
    pub fn new(callee: Callee, arguments: impl IntoIterator<Item = Term>, span: Span) -> Step {
        Step { callee, arguments: arguments.into_iter().collect(), span }
    }

    /// A step that is written nowhere in the program.
    pub fn unwritten(callee: Callee, arguments: impl IntoIterator<Item = Term>) -> Step {
        Step::new(callee, arguments, Span::default())
    }
}

/// A clause whose body is a straight line.
#[derive(Clone)]
pub(super) struct Straight {
    pub parameters: Vec<Term>,
    pub steps: Vec<Step>,
}

impl Straight {
    /// The clause that passes its arguments on to a callee.
    pub fn calling(callee: Callee, arity: usize, span: Span) -> Straight {
        Straight { parameters: variables(arity), steps: vec![Step::new(callee, variables(arity), span)] }
    }
}

/// One use of a callee that is no unit, with what it takes to report a fault in it.
pub(super) struct PrimitiveCall {
    pub callee: Callee,
    pub span: Span,
    /// The unit whose clause it is in.
    pub owner: UnitId,
}

/// A procedure's clauses, before they are worked out.
#[derive(Clone)]
pub(super) struct Source {
    home: Home,
    procedure: ProcedureId,
    /// By argument, whether it is ground in the calls that the bodies are to be ordered for. Otherwise they stay as written.
    ground: Option<Vec<bool>>,
}

#[derive(Clone)]
pub(super) enum Definition {
    Source(Source),
    Clauses(Rc<[Straight]>),
    Facts(FactsId),
    Tabled(ProcedureId),
    Undefined(ProcedureId),
    /// A built-in that may have several solutions.
    Primitive(Rc<PrimitiveCall>),
}

pub(super) struct Unit {
    /// That of a unit which is part of another has the other's name, a full stop, and something more.
    pub name: String,
    pub arity: usize,
    pub definition: Definition,
    /// Whether it has effects between its solutions, so that only the compiled machine can run it.
    pub is_opaque: bool,
}

/// `name/arity`.
impl fmt::Display for Unit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.name, self.arity)
    }
}

/// How the machine answers a call of a procedure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Treatment {
    /// By its clauses in order, as Prolog does.
    Search,
    /// The same, though it has a least model, which may have other rows. A negation that could show that gets a warning.
    SearchInPlaceOfModel,
    /// Through a table, with its bodies as written.
    Table,
    /// Through a table, with its bodies in an order that suits the call.
    Ordered(Safety),
}

impl Treatment {
    pub fn is_tabled(self) -> bool {
        matches!(self, Treatment::Table | Treatment::Ordered(_))
    }
}

/// The table that stands for a procedure's clauses from some position up to `end`.
#[derive(Clone, Copy)]
pub(super) struct FactRun {
    pub table: FactsId,
    pub end: usize,
}

pub(super) struct Units {
    pub program: Program,
    graph: CallGraph,
    /// By procedure. One that a goal first names at run time has none, and is searched.
    treatments: Vec<Treatment>,
    /// By procedure, the table of its input files.
    pub input_tables: HashMap<ProcedureId, FactsId>,
    /// By procedure and the position of the run's first clause.
    pub fact_runs: HashMap<(ProcedureId, usize), FactRun>,
    pub warnings: Vec<Error>,

    units: Vec<Unit>,
    /// What [`Units::of`], [`Units::for_mode`] and [`Units::generalised`] have made.
    by_procedure: HashMap<(Home, ProcedureId), UnitId>,
    by_mode: HashMap<(ProcedureId, Vec<bool>), UnitId>,
    by_withheld: HashMap<(ProcedureId, Vec<bool>), UnitId>,
}

impl std::ops::Index<UnitId> for Units {
    type Output = Unit;

    #[inline]
    fn index(&self, unit: UnitId) -> &Unit {
        &self.units[unit]
    }
}

impl std::ops::IndexMut<UnitId> for Units {
    fn index_mut(&mut self, unit: UnitId) -> &mut Unit {
        &mut self.units[unit]
    }
}

/// The positions in `clauses` of each run of ground facts that is long enough for a table.
pub(super) fn long_runs(clauses: &[Clause]) -> Vec<Range<usize>> {
    let mut runs = Vec::new();
    let mut start = 0;
    for run in clauses.chunk_by(|a, b| a.is_fact() && b.is_fact()) {
        if run.len() >= MANY_FACTS {
            runs.push(start..start + run.len());
        }
        start += run.len();
    }
    runs
}

/// The first so many variables.
pub(super) fn variables(count: usize) -> Vec<Term> {
    (0..count).map(Term::Variable).collect()
}

/// Whether a table would add anything to a procedure's own rows. Plain facts that have arguments are one already.
fn gains_by_table(procedure: &Procedure) -> bool {
    let has_rules = procedure.clauses.iter().any(|clause| !clause.is_fact());
    has_rules || !procedure.is_plain() || procedure.tabled || procedure.arity == 0
}

impl Units {
    pub fn new(program: Program, treatments: Vec<Treatment>, graph: CallGraph) -> Units {
        Units {
            program,
            graph,
            treatments,
            input_tables: HashMap::new(),
            fact_runs: HashMap::new(),
            warnings: Vec::new(),
            units: Vec::new(),
            by_procedure: HashMap::new(),
            by_mode: HashMap::new(),
            by_withheld: HashMap::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.units.len()
    }

    fn add(&mut self, name: String, arity: usize, definition: Definition) -> UnitId {
        self.units.push(Unit { name, arity, definition, is_opaque: false });
        self.units.len() - 1
    }

    pub fn add_clauses(&mut self, name: String, arity: usize, clauses: Vec<Straight>) -> UnitId {
        self.add(name, arity, Definition::Clauses(clauses.into()))
    }

    fn treatment(&self, procedure: ProcedureId) -> Treatment {
        self.treatments.get(procedure).copied().unwrap_or(Treatment::Search)
    }

    fn are_in_one_recursion(&self, a: ProcedureId, b: ProcedureId) -> bool {
        self.graph.component_of[a] == self.graph.component_of[b]
    }

    /// Whether a clause of the procedure calls into the procedure's own recursion.
    pub fn calls_itself(&self, procedure: ProcedureId) -> bool {
        self.graph.calls[procedure].iter().any(|call| self.are_in_one_recursion(call.callee, procedure))
    }

    /// The recursion that a procedure is in, if a more general call of it is as good as any other.
    pub fn generalisable(&self, procedure: ProcedureId) -> Option<usize> {
        match self.treatment(procedure) {
            Treatment::Ordered(Safety { is_safe: true, .. }) => self.graph.component_of[procedure],
            _ => None,
        }
    }

    /// The unit of the procedure that a unit is part of, unless no user has written that.
    pub fn written_owner(&self, unit: UnitId) -> Option<&Unit> {
        let name = self[unit].name.split('.').next()?;
        if name.starts_with('$') || name == GOAL {
            return None;
        }
        self.units.iter().find(|owner| owner.name == name)
    }

    pub fn name_of(&self, callee: &Callee) -> String {
        match callee {
            Callee::Unit(unit) => self[*unit].name.clone(),
            Callee::Compute { computation, .. } => format!("{{{}}}", computation.to_term()),
            Callee::Builtin(builtin) => builtin.name().into(),
            Callee::Open(fold) => format!("open {}", fold.map_or("list".into(), Fold::name)),
            Callee::Unify => "=".into(),
            Callee::Differ => "\\=".into(),
            Callee::Fail => "0".into(),
            Callee::Mark => "mark".into(),
            Callee::Cut => "cut".into(),
            Callee::Collect => "collect".into(),
            Callee::Held => "held".into(),
            Callee::Close => "close".into(),
        }
    }
}

/// Making units.
impl Units {
    /// The unit that a call of a procedure enters. The library has those that the program lacks.
    pub fn of(&mut self, home: Home, procedure: ProcedureId) -> UnitId {
        if let Some(&unit) = self.by_procedure.get(&(home, procedure)) {
            return unit;
        }
        let written = &library::program(home, &self.program).procedures[procedure];
        let is_own = home.is_none();
        let exists = written.is_defined() || (is_own && self.input_tables.contains_key(&procedure));
        if !exists && let Some((home, procedure)) = library::find(&written.name, written.arity) {
            return self.of(home, procedure);
        }
        let definition = if !exists {
            Definition::Undefined(procedure)
        } else if is_own && self.treatment(procedure).is_tabled() && gains_by_table(written) {
            Definition::Tabled(procedure)
        } else {
            Definition::Source(Source { home, procedure, ground: None })
        };
        let unit = self.add(written.name.to_string(), written.arity, definition);
        self.by_procedure.insert((home, procedure), unit);
        unit
    }

    /// The unit of a procedure's own clauses, past any table, for a call in which these arguments are `ground`.
    pub fn for_mode(&mut self, procedure: ProcedureId, ground: &[bool]) -> UnitId {
        let is_ordered = matches!(self.treatment(procedure), Treatment::Ordered(_));
        let key = (procedure, if is_ordered { ground.to_vec() } else { Vec::new() });
        if let Some(&unit) = self.by_mode.get(&key) {
            return unit;
        }
        let written = &self.program.procedures[procedure];
        let lattice = written.merge;
        let source = Source { home: None, procedure, ground: is_ordered.then(|| ground.to_vec()) };
        let mut unit = self.add(written.name.to_string(), written.arity, Definition::Source(source));
        if let Some((column, join)) = lattice {
            unit = self.joining(unit, column, join);
        }
        self.by_mode.insert(key, unit);
        unit
    }

    /// For a lattice: a unit with the answers of another, in which one column is joined with what the table holds.
    ///
    /// ```prolog
    /// p(K, Joined) :- unit(K, New), merge(New, Joined).
    /// merge(New, Joined) :- held(Old), !, join(Old, New, Joined).
    /// merge(New, New).
    /// ```
    fn joining(&mut self, unit: UnitId, column: usize, join: ProcedureId) -> UnitId {
        let name = self[unit].name.clone();
        let arity = self[unit].arity;
        let [new, joined, old, level] = [0, 1, 2, 3].map(Term::Variable);
        let with_held = Straight {
            parameters: vec![new.clone(), joined.clone()],
            steps: vec![
                Step::unwritten(Callee::Mark, [level.clone()]),
                Step::unwritten(Callee::Held, [old.clone()]),
                Step::unwritten(Callee::Cut, [level]),
                Step::unwritten(Callee::Unit(self.of(None, join)), [old, new.clone(), joined]),
            ],
        };
        let with_none = Straight { parameters: vec![new.clone(), new], steps: Vec::new() };
        let merge = self.add_clauses(format!("{name}.join"), 2, vec![with_held, with_none]);

        let derived = Term::Variable(arity);
        let mut arguments = variables(arity);
        let result = std::mem::replace(&mut arguments[column], derived.clone());
        let steps = vec![
            Step::unwritten(Callee::Unit(unit), arguments),
            Step::unwritten(Callee::Unit(merge), [derived, result]),
        ];
        self.add_clauses(name, arity, vec![Straight { parameters: variables(arity), steps }])
    }

    /// A unit that calls a procedure with new variables for the `withheld` arguments, and unifies those after.
    pub fn generalised(&mut self, procedure: ProcedureId, withheld: Vec<bool>) -> UnitId {
        let key = (procedure, withheld);
        if let Some(&unit) = self.by_withheld.get(&key) {
            return unit;
        }
        let (_, withheld) = &key;
        let arity = withheld.len();
        let passed = |at: usize| Term::Variable(if withheld[at] { arity + at } else { at });
        let mut steps = vec![Step::unwritten(Callee::Unit(self.of(None, procedure)), (0..arity).map(passed))];
        steps.extend((0..arity).map(|at| Step::unwritten(Callee::Unify, [Term::Variable(at), passed(at)])));
        let name = format!("{}.general", self.program.procedures[procedure].name);
        let unit = self.add_clauses(name, arity, vec![Straight { parameters: variables(arity), steps }]);
        self.by_withheld.insert(key, unit);
        unit
    }

    pub fn of_primitive(&mut self, call: PrimitiveCall, arity: usize) -> UnitId {
        self.add(self.name_of(&call.callee), arity, Definition::Primitive(Rc::new(call)))
    }

    /// A unit that runs one step, whose arguments are its own.
    pub fn of_step(&mut self, callee: Callee, arity: usize, span: Span) -> UnitId {
        self.add_clauses(GOAL.into(), arity, vec![Straight::calling(callee, arity, span)])
    }

    /// A unit that runs `goal`, whose variables are its parameters.
    pub fn of_goal(&mut self, goal: &Term, arity: usize, span: Span) -> std::result::Result<UnitId, Problem> {
        let body = BodyReader::new(&mut self.program).body(goal, &Spans::leaf(span))?;
        let clause = Clause { parameters: variables(arity), body, variables: vec!["_".into(); arity], span };
        let clause = straighten(self, GOAL, &clause, None, Reading::Prolog)?;
        Ok(self.add_clauses(GOAL.into(), arity, vec![clause]))
    }
}

/// Working out their definitions.
impl Units {
    /// A unit's definition, which is no longer a [`Definition::Source`].
    pub fn definition(&mut self, unit: UnitId, alarm: &Alarm) -> Result<Definition> {
        if let Definition::Source(source) = self[unit].definition.clone() {
            self[unit].definition = self.work_out(unit, &source, alarm)?;
        }
        Ok(self[unit].definition.clone())
    }

    /// The procedure's clauses in their order, with a call of a table for each long run of facts, and then its input.
    fn work_out(&mut self, unit: UnitId, source: &Source, alarm: &Alarm) -> Result<Definition> {
        let &Source { home, procedure, .. } = source;
        let mut clauses = Vec::new();
        let mut tables = Vec::new();
        let mut position = 0;
        while let Some(clause) = library::program(home, &self.program).procedures[procedure].clauses.get(position) {
            if let Some(&FactRun { table, end }) = self.fact_runs.get(&(procedure, position)).filter(|_| home.is_none())
            {
                clauses.push(self.clause_of_table(unit, table));
                tables.push(table);
                position = end;
            } else {
                clauses.extend(self.straight_clauses(unit, source, &clause.clone(), alarm)?);
                position += 1;
            }
        }
        if let Some(&table) = self.input_tables.get(&procedure).filter(|_| home.is_none()) {
            clauses.push(self.clause_of_table(unit, table));
            tables.push(table);
        }
        Ok(match tables[..] {
            [only] if clauses.len() == 1 => Definition::Facts(only),
            _ => Definition::Clauses(clauses.into()),
        })
    }

    fn clause_of_table(&mut self, unit: UnitId, table: FactsId) -> Straight {
        let arity = self[unit].arity;
        let facts = self.add(format!("facts of {}", self[unit].name), arity, Definition::Facts(table));
        Straight::calling(Callee::Unit(facts), arity, Span::default())
    }

    /// What one written clause of a unit's source becomes.
    fn straight_clauses(
        &mut self,
        unit: UnitId,
        source: &Source,
        clause: &Clause,
        alarm: &Alarm,
    ) -> Result<Vec<Straight>> {
        let name = self[unit].name.clone();
        let treatment = if source.home.is_none() { self.treatment(source.procedure) } else { Treatment::Search };
        if let (Some(ground), Treatment::Ordered(safety)) = (&source.ground, treatment) {
            let is_recursive = |callee: ProcedureId| self.are_in_one_recursion(callee, source.procedure);
            let ordered = order::ordered(clause, ground, safety, &is_recursive, alarm)?;
            return self.straighten_ordered(&name, &ordered, alarm);
        }
        if treatment == Treatment::SearchInPlaceOfModel
            && let Some(problem) = order::early_negation(clause)
        {
            self.warnings.push(self.program.locate(problem));
        }
        alarm.check()?;
        let straight = straighten(self, &name, clause, source.home, Reading::Prolog);
        Ok(vec![straight.map_err(|problem| self.program.locate(problem))?])
    }

    /// Straightens clauses that [`order::ordered`] has given.
    pub fn straighten_ordered(&mut self, name: &str, clauses: &[Clause], alarm: &Alarm) -> Result<Vec<Straight>> {
        let mut all = Vec::new();
        for clause in clauses {
            alarm.check()?;
            let straight = straighten(self, name, clause, None, Reading::LeastModel);
            all.push(straight.map_err(|problem| self.program.locate(problem))?);
        }
        Ok(all)
    }
}
