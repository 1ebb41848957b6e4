//! Procedures as the machine takes them: unions of clauses whose bodies are straight lines of calls.
//! Each disjunction, condition, negation and aggregate becomes a unit of its own.

use super::order;
use crate::program::builtin::Builtin;
use crate::program::goals::{BodyReader, Spans};
use crate::program::rules::variables_of;
use crate::program::strata::CallGraph;
use crate::program::{Body, Clause, Computation, Goal, GoalKind, ProcedureId, Program};
use crate::report::error::{Error, Problem, Span};
use crate::syntax::library::{self, Home};
use crate::term::fold::Fold;
use crate::term::function::Expression;
use crate::term::{Term, Variable, deeper};
use hashbrown::HashMap;
use std::collections::BTreeSet;
use std::rc::Rc;

pub(super) type UnitId = usize;

/// A run of at least this many ground facts is kept as a table, and indexed on demand.
const MANY_FACTS: usize = 12;

#[derive(Clone)]
pub(super) enum Callee {
    Unit(UnitId),
    Unify,
    Differ,
    Fail,
    /// Gives its argument the choices that were open when the clause was entered.
    Mark,
    /// Drops the choices made since its argument was marked.
    Cut,
    /// The computation's variables are the arguments, by position. If it `defers`, a fault is bound to
    /// one more argument and not raised.
    Compute {
        computation: Rc<Computation>,
        defers: bool,
    },
    Builtin(Builtin),
    /// Starts a collection: a list, or with a fold, an aggregate.
    Open(Option<Fold>),
    /// Adds a value, with the solution that it comes from if each is to count once.
    Collect,
    /// Gives the value that the table under way holds for its answer's other arguments, if it has one.
    Held,
    /// Ends the collection, and gives its result.
    Close,
}

#[derive(Clone)]
pub(super) struct Step {
    pub callee: Callee,
    pub arguments: Vec<Term>,
    pub span: Span,
}

#[derive(Clone)]
pub(super) struct Straight {
    pub parameters: Vec<Term>,
    pub steps: Vec<Step>,
}

#[derive(Clone)]
pub(super) enum Definition {
    /// Not worked out yet: a procedure's clauses, as written or ordered for the arguments that are ground.
    Source {
        home: Home,
        procedure: ProcedureId,
        ground: Option<Vec<bool>>,
    },
    Clauses(Rc<[Straight]>),
    /// A table of ground rows, by its number in the machine.
    Facts(usize),
    Tabled(ProcedureId),
    Undefined(ProcedureId),
    /// A built-in that may have several solutions, with where it is written and the unit that calls it.
    Primitive(Callee, Span, UnitId),
}

pub(super) struct Unit {
    pub name: String,
    pub arity: usize,
    pub definition: Definition,
    /// Whether it has effects between its solutions, so that only the compiled machine can run it.
    pub opaque: bool,
}

/// How the machine answers a call of a procedure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Treatment {
    /// By its clauses in order, as Prolog does.
    Search,
    /// Through a table, with its bodies as written.
    Table,
    /// Through a table, with its bodies in an order that suits the call.
    Ordered(order::Safety),
}

pub(super) struct Units {
    pub program: Program,
    pub units: Vec<Unit>,
    pub treatments: Vec<Treatment>,
    /// By procedure, whether it has a least model and is searched as Prolog would all the same.
    pub as_written: Vec<bool>,
    pub warnings: Vec<Error>,
    graph: CallGraph,
    /// By procedure, the tables that stand for its input files, or for the clauses from a position on.
    pub input_tables: HashMap<ProcedureId, usize>,
    pub fact_runs: HashMap<(ProcedureId, usize), usize>,
    by_procedure: HashMap<(Home, ProcedureId), UnitId>,
    by_mode: HashMap<(ProcedureId, Vec<bool>), UnitId>,
    generalised: HashMap<(ProcedureId, Vec<bool>), UnitId>,
}

/// The positions in `clauses` of each run of ground facts that is long enough for a table.
pub(super) fn long_runs(clauses: &[Clause]) -> Vec<std::ops::Range<usize>> {
    let mut start = 0;
    let runs = clauses.chunk_by(|a, b| a.is_fact() && b.is_fact()).map(|run| {
        start += run.len();
        start - run.len()..start
    });
    runs.filter(|run| run.len() >= MANY_FACTS).collect()
}

fn variables(count: usize) -> Vec<Term> {
    (0..count).map(Term::Variable).collect()
}

impl Units {
    pub fn new(program: Program, treatments: Vec<Treatment>, graph: CallGraph) -> Units {
        let (units, input_tables, fact_runs, by_procedure, by_mode, generalised, as_written, warnings) =
            Default::default();
        Units {
            program,
            units,
            treatments,
            as_written,
            warnings,
            graph,
            input_tables,
            fact_runs,
            by_procedure,
            by_mode,
            generalised,
        }
    }

    pub fn add(&mut self, name: String, arity: usize, definition: Definition) -> UnitId {
        self.units.push(Unit { name, arity, definition, opaque: false });
        self.units.len() - 1
    }

    /// Whether a clause of the procedure calls into the procedure's own recursion.
    pub fn calls_itself(&self, procedure: ProcedureId) -> bool {
        self.graph.calls[procedure]
            .iter()
            .any(|call| self.graph.component_of[call.callee] == self.graph.component_of[procedure])
    }

    /// The unit that a call of a procedure enters. The library has those that the program lacks.
    pub fn of(&mut self, home: Home, procedure: ProcedureId) -> UnitId {
        if let Some(&unit) = self.by_procedure.get(&(home, procedure)) {
            return unit;
        }
        let source = &library::program(home, &self.program).procedures[procedure];
        let (name, arity) = (source.name.to_string(), source.arity);
        let has_rules = source.clauses.iter().any(|clause| !clause.is_fact());
        let definition = match self.treatments.get(procedure) {
            _ if !source.is_defined() && (home.is_some() || !self.input_tables.contains_key(&procedure)) => {
                match library::find(&name, arity) {
                    Some((home, procedure)) => return self.of(home, procedure),
                    None => Definition::Undefined(procedure),
                }
            }
            _ if home.is_some() => Definition::Source { home, procedure, ground: None },
            Some(Treatment::Table | Treatment::Ordered(_))
                if has_rules || !source.is_plain() || source.tabled || arity == 0 =>
            {
                Definition::Tabled(procedure)
            }
            _ => Definition::Source { home, procedure, ground: None },
        };
        let unit = self.add(name, arity, definition);
        self.by_procedure.insert((home, procedure), unit);
        unit
    }

    /// The unit of a procedure's own clauses, past any table, for a call in which these arguments are `ground`.
    pub fn for_mode(&mut self, procedure: ProcedureId, ground: &[bool]) -> UnitId {
        let ordered = matches!(self.treatments.get(procedure), Some(Treatment::Ordered(_)));
        let key = (procedure, if ordered { ground.to_vec() } else { Vec::new() });
        self.by_mode.get(&key).copied().unwrap_or_else(|| {
            let source = &self.program.procedures[procedure];
            let definition = Definition::Source { home: None, procedure, ground: ordered.then(|| ground.to_vec()) };
            let (merge, mut unit) = (source.merge, self.add(source.name.to_string(), source.arity, definition));
            merge.inspect(|&(column, join)| unit = self.joining(unit, column, join));
            *self.by_mode.entry(key).or_insert(unit)
        })
    }

    /// A unit with the answers of another, in which one column is joined with what the table holds by the procedure `join`.
    fn joining(&mut self, unit: UnitId, column: usize, join: ProcedureId) -> UnitId {
        let (name, arity, span) = (self.units[unit].name.clone(), self.units[unit].arity, Span::default());
        let [new, joined, old, level] = [0, 1, 2, 3].map(Term::Variable);
        let (mark, cut) = (step(Callee::Mark, [level.clone()], span), step(Callee::Cut, [level], span));
        let join = step(Callee::Unit(self.of(None, join)), [old.clone(), new.clone(), joined.clone()], span);
        let with_held = Straight {
            parameters: vec![new.clone(), joined],
            steps: vec![mark, step(Callee::Held, [old], span), cut, join],
        };
        let clauses = [with_held, Straight { parameters: vec![new.clone(), new], steps: Vec::new() }];
        let merge = self.add(format!("{name}.join"), 2, Definition::Clauses(clauses.into()));
        let derived = (0..arity).map(|at| Term::Variable(if at == column { arity } else { at }));
        let steps = vec![
            step(Callee::Unit(unit), derived, span),
            step(Callee::Unit(merge), [arity, column].map(Term::Variable), span),
        ];
        self.add(name, arity, Definition::Clauses([Straight { parameters: variables(arity), steps }].into()))
    }

    /// The recursion that a procedure is in, if a more general call of it is as good as any other.
    pub fn generalisable(&self, procedure: ProcedureId) -> Option<usize> {
        matches!(self.treatments.get(procedure), Some(Treatment::Ordered(order::Safety { safe: true, .. })))
            .then(|| self.graph.component_of[procedure])?
    }

    /// A unit that calls a procedure with new variables for the `withheld` arguments, and unifies those after.
    pub fn generalised(&mut self, procedure: ProcedureId, withheld: Vec<bool>) -> UnitId {
        let key = (procedure, withheld);
        self.generalised.get(&key).copied().unwrap_or_else(|| {
            let (arity, span) = (key.1.len(), Span::default());
            let passed = |at: usize| Term::Variable(if key.1[at] { arity + at } else { at });
            let call = step(Callee::Unit(self.of(None, procedure)), (0..arity).map(passed), span);
            let equations = (0..arity).map(|at| step(Callee::Unify, [Term::Variable(at), passed(at)], span));
            let clause =
                Straight { parameters: variables(arity), steps: [call].into_iter().chain(equations).collect() };
            let name = format!("{}.general", self.program.procedures[procedure].name);
            let unit = self.add(name, arity, Definition::Clauses([clause].into()));
            *self.generalised.entry(key).or_insert(unit)
        })
    }

    /// The unit's definition, worked out.
    pub fn definition(&mut self, unit: UnitId) -> Result<Definition, Problem> {
        let Definition::Source { home, procedure, ground } = self.units[unit].definition.clone() else {
            return Ok(self.units[unit].definition.clone());
        };
        let (name, arity) = (self.units[unit].name.clone(), self.units[unit].arity);
        let of_table = |this: &mut Units, table: usize| {
            let callee = Callee::Unit(this.add(format!("facts of {name}"), arity, Definition::Facts(table)));
            Straight {
                parameters: variables(arity),
                steps: vec![Step { callee, arguments: variables(arity), span: Span::default() }],
            }
        };
        let (mut clauses, mut tables, mut position) = (Vec::new(), Vec::new(), 0);
        let runs = if home.is_some() { Vec::new() } else { long_runs(&self.program.procedures[procedure].clauses) };
        while let Some(clause) =
            library::program(home, &self.program).procedures[procedure].clauses.get(position).cloned()
        {
            if let Some((run, &table)) =
                runs.iter().find(|run| run.start == position).zip(self.fact_runs.get(&(procedure, position)))
            {
                clauses.push(of_table(self, table));
                tables.push(table);
                position = run.end;
                continue;
            }
            if home.is_none() && self.as_written.get(procedure) == Some(&true) {
                self.warnings.extend(order::early_negation(&clause).map(|problem| self.program.locate(problem)));
            }
            let safety = if let Some(&Treatment::Ordered(safety)) = self.treatments.get(procedure) {
                safety
            } else {
                order::Safety::default()
            };
            let is_recursive =
                |callee: ProcedureId| self.graph.component_of[callee] == self.graph.component_of[procedure];
            for clause in ground
                .as_ref()
                .map_or_else(|| vec![clause.clone()], |ground| order::ordered(&clause, ground, safety, &is_recursive))
            {
                clauses.push(self.straighten(&name, &clause, home, ground.is_some())?);
            }
            position += 1;
        }
        if let Some(&table) = self.input_tables.get(&procedure).filter(|_| home.is_none()) {
            clauses.push(of_table(self, table));
            tables.push(table);
        }
        self.units[unit].definition = match tables[..] {
            [table] if clauses.len() == 1 => Definition::Facts(table),
            _ => Definition::Clauses(clauses.into()),
        };
        Ok(self.units[unit].definition.clone())
    }

    pub fn straighten(
        &mut self,
        name: &str,
        clause: &Clause,
        home: Home,
        is_relational: bool,
    ) -> Result<Straight, Problem> {
        let mut straightener = Straightener { units: self, name, home, is_relational, next: clause.variables.len() };
        straightener.clause(&clause.parameters, |this, cut, steps| {
            this.body(&clause.body, &variables_of(&clause.parameters), cut, steps)
        })
    }

    /// A unit that runs `goal`, whose variables are its parameters.
    pub fn of_goal(&mut self, goal: &Term, count: usize, span: Span) -> Result<UnitId, Problem> {
        let body = BodyReader::new(&mut self.program).body(goal, &Spans::leaf(span))?;
        let clause = Clause { parameters: variables(count), body, variables: vec!["_".into(); count], span };
        let clause = self.straighten("call", &clause, None, false)?;
        Ok(self.add("call".into(), count, Definition::Clauses([clause].into())))
    }

    pub fn name_of(&self, callee: &Callee) -> String {
        match callee {
            Callee::Unit(unit) => self.units[*unit].name.clone(),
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

struct Straightener<'a> {
    units: &'a mut Units,
    name: &'a str,
    home: Home,
    /// Whether the clause is read as in a least model, where a solution counts once however it is proved.
    is_relational: bool,
    /// The first variable that is not in use.
    next: Variable,
}

type Variables = BTreeSet<Variable>;
type Outcome = Result<(), Problem>;

/// Whether a cut in `body` would cut the clause that the body is in.
fn cuts(body: &Body) -> bool {
    body.goals.iter().any(|goal| match &goal.kind {
        GoalKind::Cut => true,
        GoalKind::Or(branches) => branches.iter().any(cuts),
        GoalKind::If { then, otherwise, .. } => cuts(then) || cuts(otherwise),
        _ => false,
    })
}

fn step(callee: Callee, arguments: impl IntoIterator<Item = Term>, span: Span) -> Step {
    Step { callee, arguments: arguments.into_iter().collect(), span }
}

/// The step for a computation. A fault is bound to `deferred`, if that is given.
fn computing(computation: &Computation, deferred: Option<&Term>, span: Span) -> Step {
    let arguments = std::cell::RefCell::new(Vec::new());
    let positional = computation.map_terms(&|term| {
        arguments.borrow_mut().push(term.clone());
        Term::Variable(arguments.borrow().len() - 1)
    });
    step(
        Callee::Compute { computation: Rc::new(positional), defers: deferred.is_some() },
        arguments.into_inner().into_iter().chain(deferred.cloned()),
        span,
    )
}

impl Straightener<'_> {
    fn fresh(&mut self) -> Term {
        self.next += 1;
        Term::Variable(self.next - 1)
    }

    /// A clause whose steps `fill` adds. It is given the variable that a cut of this clause takes.
    fn clause(
        &mut self,
        parameters: &[Term],
        fill: impl FnOnce(&mut Self, &Term, &mut Vec<Step>) -> Outcome,
    ) -> Result<Straight, Problem> {
        let (cut, mut steps) = (self.fresh(), Vec::new());
        deeper(|| fill(self, &cut, &mut steps))?;
        if steps.iter().any(|step| step.arguments.contains(&cut)) {
            let after_equations = steps.iter().take_while(|step| matches!(step.callee, Callee::Unify)).count();
            steps.insert(after_equations, step(Callee::Mark, [cut], Span::default()));
        }
        Ok(Straight { parameters: parameters.to_vec(), steps })
    }

    fn auxiliary(&mut self, parameters: &[Term], clauses: Vec<Straight>, span: Span) -> Step {
        let name = format!("{}.{}", self.name, self.units.units.len());
        step(
            Callee::Unit(self.units.add(name, parameters.len(), Definition::Clauses(clauses.into()))),
            parameters.iter().cloned(),
            span,
        )
    }

    /// Adds a body whose cuts stay within it.
    fn enclosed(&mut self, body: &Body, outside: &Variables, span: Span, steps: &mut Vec<Step>) -> Outcome {
        if !cuts(body) {
            return self.body(body, outside, &Term::Integer(0), steps);
        }
        let parameters: Vec<Term> = outside.iter().copied().map(Term::Variable).collect();
        let clause = self.clause(&parameters, |this, cut, steps| this.body(body, outside, cut, steps))?;
        steps.push(self.auxiliary(&parameters, vec![clause], span));
        Ok(())
    }

    /// Adds the steps of a body. `outside` are the variables that the rest of its clause has.
    fn body(&mut self, body: &Body, outside: &Variables, cut: &Term, steps: &mut Vec<Step>) -> Outcome {
        let own: Vec<Variables> = body.goals.iter().map(order::variables_in).collect();
        let mut deferred = None;
        for (at, goal) in body.goals.iter().enumerate() {
            // The library's places are not in the program's files.
            let span = if self.home.is_some() { Span::default() } else { goal.span };
            let next = match &goal.kind {
                GoalKind::Call(call) => {
                    step(Callee::Unit(self.units.of(self.home, call.procedure)), call.arguments.iter().cloned(), span)
                }
                GoalKind::Unify(a, b) => step(Callee::Unify, [a.clone(), b.clone()], span),
                GoalKind::Differ(a, b) => step(Callee::Differ, [a.clone(), b.clone()], span),
                GoalKind::Compute(computation) => computing(computation, deferred, span),
                GoalKind::Cut => step(Callee::Cut, [cut.clone()], span),
                GoalKind::Or(branches) if branches.is_empty() => step(Callee::Fail, [], span),
                GoalKind::Builtin(Builtin::Defer, arguments) => {
                    deferred = arguments.first();
                    continue;
                }
                GoalKind::Builtin(builtin, arguments) if *builtin != Builtin::Findall => {
                    step(Callee::Builtin(*builtin), arguments.iter().cloned(), span)
                }
                _ => {
                    let is_shared = |variable: &Variable| {
                        outside.contains(variable)
                            || own.iter().enumerate().any(|(other, has)| other != at && has.contains(variable))
                    };
                    self.control(goal, &own[at].iter().copied().filter(is_shared).collect(), cut)?
                }
            };
            steps.push(next);
        }
        Ok(())
    }

    /// The call of a new unit for a goal that holds other goals.
    fn control(&mut self, goal: &Goal, shared: &Variables, cut: &Term) -> Result<Step, Problem> {
        let (span, all) = (goal.span, order::variables_in(goal));
        let mut parameters: Vec<Term> = shared.iter().copied().map(Term::Variable).collect();
        parameters.extend(cuts(&Body { goals: vec![goal.clone()] }).then(|| cut.clone()));
        let branch = |this: &mut Self, body: &Body| {
            this.clause(&parameters, |this, _, steps| this.body(body, shared, cut, steps))
        };
        let committed = |this: &mut Self, condition: &Body, then: &Body| {
            this.clause(&parameters, |this, own, steps| {
                this.enclosed(condition, &all, span, steps)?;
                steps.push(step(Callee::Cut, [own.clone()], span));
                this.body(then, &all, cut, steps)
            })
        };
        let clauses = match &goal.kind {
            GoalKind::Or(branches) => branches.iter().map(|body| branch(self, body)).collect::<Result<_, _>>()?,
            GoalKind::If { condition, then, otherwise } => {
                vec![committed(self, condition, then)?, branch(self, otherwise)?]
            }
            GoalKind::Not(body) => {
                let fails = Body { goals: vec![Goal { kind: GoalKind::Or(Vec::new()), span }] };
                vec![committed(self, body, &fails)?, branch(self, &Body::default())?]
            }
            GoalKind::Aggregate { fold, value, body, result } => {
                let solution = Term::compound(
                    "solution",
                    body.goals
                        .iter()
                        .flat_map(order::variables_in)
                        .collect::<Variables>()
                        .into_iter()
                        .map(Term::Variable),
                );
                let value = if self.is_relational { value.clone() } else { fold.as_prolog_has(value) };
                return self.collection(
                    Some(*fold),
                    (&value, self.is_relational.then_some(solution)),
                    body,
                    result,
                    &all,
                    span,
                );
            }
            GoalKind::Builtin(_, arguments) => {
                let call = Body {
                    goals: vec![Goal { kind: GoalKind::Builtin(Builtin::Call, vec![arguments[1].clone()]), span }],
                };
                let body = if self.home.is_some() {
                    call
                } else {
                    BodyReader::new(&mut self.units.program).body(&arguments[1], &Spans::leaf(span))?
                };
                return self.collection(
                    None,
                    (&Expression::Term(arguments[0].clone()), None),
                    &body,
                    &arguments[2],
                    &all,
                    span,
                );
            }
            _ => unreachable!("the other goals hold none"),
        };
        Ok(self.auxiliary(&parameters, clauses, span))
    }

    /// `open, (body, collect, fail ; close)`, as a unit.
    fn collection(
        &mut self,
        fold: Option<Fold>,
        (value, solution): (&Expression, Option<Term>),
        body: &Body,
        result: &Term,
        all: &Variables,
        span: Span,
    ) -> Result<Step, Problem> {
        let parameters: Vec<Term> = all.iter().copied().map(Term::Variable).collect();
        let each = self.clause(&parameters, |this, _, steps| {
            steps.push(step(Callee::Open(fold), [], span));
            this.enclosed(body, all, span, steps)?;
            let computed = match value {
                Expression::Term(term) => term.clone(),
                _ => this.fresh(),
            };
            if let Expression::Apply(..) = value {
                steps.push(computing(&Computation::Is(computed.clone(), value.clone()), None, span));
            }
            steps.extend([
                step(Callee::Collect, [computed].into_iter().chain(solution), span),
                step(Callee::Fail, [], span),
            ]);
            Ok(())
        })?;
        let last =
            Straight { parameters: parameters.clone(), steps: vec![step(Callee::Close, [result.clone()], span)] };
        let call = self.auxiliary(&parameters, vec![each, last], span);
        self.units.units.last_mut().into_iter().for_each(|unit| unit.opaque = true);
        Ok(call)
    }
}
