//! From a rule to its atoms and guards.

use super::{Aggregate, Atom, Branch, Formula, Guard, Head, Lowered, Numbered, Query, Register, Test};
use crate::fixpoint::rewrite::{Follower, Schema};
use crate::program::rules::{Condition, ConditionKind, Conjunction, Rule, output, variables_of};
use crate::program::strata::Stratum;
use crate::program::{Call, Computation, Keep, ProcedureId, Program};
use crate::report::error::Span;
use crate::store::{Shape, Slot, Stored};
use crate::term::dictionary::{Code, Dictionary};
use crate::term::function::{Comparison, Counters, Expression, Function, Operands, Order, Stateful};
use crate::term::{Term, Variable, deeper};
use hashbrown::HashMap;

/// A formula of more parts than this is not repeated in the comparisons that read its value.
const LONGEST_REPEATED: usize = 12;

/// What the rules of one stratum are lowered against.
pub(crate) struct Lowering<'a> {
    pub program: &'a Program,
    pub dictionary: &'a Dictionary,
    pub schema: &'a Schema,
    pub stratum: &'a Stratum<'a>,
    /// The finished procedures that it calls, in ascending order.
    pub finished: &'a [ProcedureId],
    /// How many uses of `autoinc` it has met.
    pub counters: usize,
}

impl Lowering<'_> {
    pub fn slot(&self, procedure: ProcedureId) -> Slot {
        let finished = || self.stratum.procedures.len() + self.finished.partition_point(|&other| other < procedure);
        self.stratum.position(procedure).unwrap_or_else(finished)
    }

    /// Lowers a rule with its `followers`. By slot, `columns` are the stored ones that form the relations' sets.
    pub fn rule<'p>(&mut self, rule: &'p Rule<'p>, followers: &[Follower], columns: &[usize]) -> Lowered<'p> {
        let operands = self.program.procedures[rule.procedure].operands();
        let mut lowering = RuleLowering {
            common: self,
            initial: vec![0; rule.variables],
            constants: HashMap::new(),
            looked_up: Vec::new(),
            folded: Vec::new(),
            solution: Vec::new(),
            operands,
            span: rule.clause.span,
        };
        let mut query = lowering.body(&rule.body, Folding::Allowed).query;
        let mut head_of = |procedure: ProcedureId, parameters: &[Term]| {
            let slot = lowering.common.slot(procedure);
            (slot, Head::new(lowering.row(procedure, parameters, Purpose::Store, &mut query), columns[slot]))
        };
        let (_, head) = head_of(rule.procedure, &rule.parameters);
        let followers = followers.iter().map(|follower| head_of(follower.procedure, &follower.parameters)).collect();
        let mut constants: Vec<Register> = lowering.constants.into_values().collect();
        constants.sort_unstable();
        let mut lowered = Lowered { rule, query, head, followers, initial: lowering.initial, constants };
        lowered.prune();
        lowered
    }
}

/// What a compound term, or a group of columns, is wanted for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Purpose {
    /// To find rows. If it has no code yet, no row has it.
    LookUp,
    /// To go into a row or a computation, so it gets a code.
    Store,
}

/// Whether a variable that can have only one value may become a constant. It may not where the solutions of several
/// bodies are told apart by their variables.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Folding {
    Allowed,
    Forbidden,
}

/// A value in the arguments of a call.
struct LookedUp {
    shape: Shape,
    fields: Vec<Register>,
    whole: Register,
}

/// The arithmetic that gave registers their values, which comparisons repeat so that they can be searches.
#[derive(Default)]
struct Definitions(HashMap<Register, Formula>);

impl Definitions {
    /// The formula with each register replaced that has a definition.
    fn expand(&self, formula: &Formula) -> Formula {
        match formula {
            Formula::Register(register) => self.0.get(register).unwrap_or(formula).clone(),
            Formula::Apply(function, arguments) => {
                deeper(|| Formula::Apply(*function, arguments.iter().map(|part| self.expand(part)).collect()))
            }
        }
    }

    /// Notes how a register gets its value, if that is cheap to repeat.
    fn add(&mut self, register: Register, formula: &Formula) {
        let expanded = self.expand(formula);
        if expanded.size() <= LONGEST_REPEATED && expanded.is_arithmetic() {
            self.0.insert(register, expanded);
        }
    }
}

/// A conjunction, lowered.
struct Body {
    query: Query,
    definitions: Definitions,
}

/// A guard, less the register of its output.
struct Draft {
    test: Test,
    /// Those that are not in its formulas.
    inputs: Vec<Register>,
}

impl Draft {
    fn of(test: Test) -> Draft {
        Draft { test, inputs: Vec::new() }
    }

    fn equal_to(register: Register) -> Draft {
        Draft { test: Test::Equal, inputs: vec![register] }
    }
}

struct RuleLowering<'l, 'a> {
    common: &'l mut Lowering<'a>,
    /// The value of each register at the start.
    initial: Vec<Code>,
    constants: HashMap<Code, Register>,
    /// The values in the arguments of the enclosing calls. An equal one uses the same register.
    looked_up: Vec<LookedUp>,
    /// The variables that are worked out from constants alone, or that only rename a value, and their registers.
    folded: Vec<(Variable, Register)>,
    /// What a solution of the conjunction under way consists of, so far.
    solution: Vec<Register>,
    /// Whether the procedure's columns have types, so that a function is only given what it takes.
    operands: Operands,
    /// The place of the condition under way.
    span: Span,
}

/// The two variables of an equation between those of `body`: the one that has its value first, and the other.
fn equated(condition: &Condition, body: &Conjunction) -> Option<[Variable; 2]> {
    let &ConditionKind::Match(Term::Variable(known), Term::Variable(other)) = &condition.kind else { return None };
    Some([known, other]).filter(|both| both.iter().all(|variable| body.binds.contains(variable)))
}

impl RuleLowering<'_, '_> {
    /// Lowers a conjunction. The values in its calls and its folded variables stay at hand afterwards.
    fn body(&mut self, body: &Conjunction, folding: Folding) -> Body {
        let mut conditions = Vec::new();
        for condition in &body.conditions {
            let folded = if folding == Folding::Allowed { self.constant_given_by(condition, body) } else { None };
            match folded {
                Some(folded) => self.folded.push(folded),
                None => conditions.push(condition),
            }
        }
        let mut bound = variables_of(body.calls.iter().flat_map(|call| &call.arguments));
        self.solution = bound.iter().map(|&variable| self.register(variable)).collect();
        let mut query = Query::default();
        for call in &body.calls {
            self.call(call, &mut query);
        }
        let mut definitions = Definitions::default();
        for condition in conditions {
            if folding == Folding::Allowed
                && let Some([known, variable]) = equated(condition, body)
                && !self.is_folded(variable)
                && bound.insert(variable)
            {
                self.folded.push((variable, self.register(known)));
                continue;
            }
            self.condition(condition, &mut query, &definitions);
            if let Some(Guard { test: Test::Is(formula), output: Some(register), .. }) = query.guards.last()
                && body.binds.contains(register)
                && !bound.contains(register)
            {
                definitions.add(*register, formula);
            }
            bound.extend(variables_of(output(condition)));
        }
        Body { query, definitions }
    }

    /// Lowers something within a condition, and then forgets what was local to it.
    fn within<T>(&mut self, lower: impl FnOnce(&mut Self) -> T) -> T {
        let looked_up = self.looked_up.len();
        let folded = self.folded.len();
        let solution = std::mem::take(&mut self.solution);
        let lowered = deeper(|| lower(self));
        self.looked_up.truncate(looked_up);
        self.folded.truncate(folded);
        self.solution = solution;
        lowered
    }

    /// One branch of an aggregate. Folding is allowed if it is the only one.
    fn branch(&mut self, body: &Conjunction, value: &Expression, folding: Folding) -> Branch {
        let Body { mut query, definitions } = self.body(body, folding);
        let value = definitions.expand(&self.formula(value, &mut query));
        // Solutions that agree in the rest agree in what is computed from it.
        let is_computed = |variable: Variable| definitions.0.contains_key(&variable) || self.is_folded(variable);
        let solution = body.binds.iter().copied().filter(|&it| folding == Folding::Forbidden || !is_computed(it));
        Branch { query, solution: solution.collect(), value }
    }

    fn call(&mut self, &Call { procedure, ref arguments }: &Call, query: &mut Query) {
        let mut cells = self.row(procedure, arguments, Purpose::LookUp, query);
        let slot = self.common.slot(procedure);
        // While an equivalence grows, it is stored as the class of each member.
        if self.common.stratum.has(procedure) && self.common.program.procedures[procedure].keep == Keep::Equivalence {
            let class = self.fresh();
            cells.dedup();
            query.atoms.extend(cells.iter().map(|&member| Atom::new(procedure, slot, vec![member, class])));
            return;
        }
        for column in 0..cells.len() {
            if !self.is_constant(cells[column]) && cells[..column].contains(&cells[column]) {
                cells[column] = self.result_of(Draft::equal_to(cells[column]), query);
            }
        }
        query.atoms.push(Atom::new(procedure, slot, cells));
    }

    fn condition(&mut self, condition: &Condition, query: &mut Query, definitions: &Definitions) {
        self.span = condition.span;
        let draft = match &condition.kind {
            ConditionKind::Match(known, _) => Draft::equal_to(self.term(known, Purpose::Store, query)),
            ConditionKind::Compute(computation) => self.computation(computation, query, definitions),
            ConditionKind::Not(body) => {
                let inner = self.within(|this| this.body(body, Folding::Allowed).query);
                Draft { test: Test::Not(inner), inputs: self.visible_within(condition) }
            }
            ConditionKind::Aggregate { fold, value, branches, .. } => {
                let folding = if branches.len() == 1 { Folding::Allowed } else { Folding::Forbidden };
                let branches = branches.iter().map(|body| self.within(|this| this.branch(body, value, folding)));
                let test = Test::Aggregate(Aggregate { fold: *fold, branches: branches.collect() });
                Draft { test, inputs: self.visible_within(condition) }
            }
        };
        // The conditions within have moved it.
        self.span = condition.span;
        let output = output(condition).map(|term| self.term(term, Purpose::Store, query));
        self.add_guard(draft, output, query);
    }

    /// The registers that the bodies within a condition may read from outside.
    fn visible_within(&self, condition: &Condition) -> Vec<Register> {
        let variables = condition.needs.iter().map(|&variable| self.register(variable));
        variables.chain(self.looked_up.iter().map(|value| value.whole)).collect()
    }

    fn computation(&mut self, computation: &Computation, query: &mut Query, definitions: &Definitions) -> Draft {
        match computation {
            Computation::Is(_, expression) => match self.formula(expression, query) {
                Formula::Register(value) => Draft::equal_to(value),
                formula => Draft::of(Test::Is(formula)),
            },
            Computation::Compare(how, left, right) => {
                match (*how, self.formula(left, query), self.formula(right, query)) {
                    (Comparison::Terms(Order::Unequal), Formula::Register(left), Formula::Register(right)) => {
                        Draft { test: Test::Differ, inputs: vec![left, right] }
                    }
                    (how, left, right) => {
                        Draft::of(Test::Compare(how, definitions.expand(&left), definitions.expand(&right)))
                    }
                }
            }
            Computation::Range { kind, bounds, value } => {
                let bounds = bounds.iter().map(|bound| self.formula(bound, query)).collect();
                for variable in variables_of([value]) {
                    self.solution.push(self.register(variable));
                }
                Draft::of(Test::Range(*kind, bounds))
            }
        }
    }

    fn formula(&mut self, expression: &Expression, query: &mut Query) -> Formula {
        if let Some(value) = self.fold(expression) {
            return Formula::Register(value);
        }
        let (function, arguments) = match expression {
            Expression::Term(term) => return Formula::Register(self.term(term, Purpose::Store, query)),
            Expression::Apply(function, arguments) => (*function, arguments),
        };
        let mut arguments: Vec<Formula> = deeper(|| arguments.iter().map(|part| self.formula(part, query)).collect());
        let numbering = match function {
            Function::Stateful(Stateful::Ordinal) => {
                let value = match arguments.remove(0) {
                    Formula::Register(register) => register,
                    formula => self.result_of(Draft::of(Test::Is(formula)), query),
                };
                Draft { test: Test::Number(Numbered::Ordinal), inputs: vec![value] }
            }
            Function::Stateful(Stateful::Counter) => {
                let counter = Numbered::Counter(self.common.counters);
                self.common.counters += 1;
                Draft { test: Test::Number(counter), inputs: self.solution.clone() }
            }
            _ => return Formula::Apply(function, arguments),
        };
        Formula::Register(self.result_of(numbering, query))
    }

    /// The registers of a row, as its procedure stores it. One of no columns is stored as the code 0.
    fn row(&mut self, procedure: ProcedureId, terms: &[Term], purpose: Purpose, query: &mut Query) -> Vec<Register> {
        let cells: Vec<Register> = terms.iter().map(|term| self.term(term, purpose, query)).collect();
        let Some(layout) = &self.common.schema.layouts[procedure] else {
            return if cells.is_empty() { vec![self.constant(0)] } else { cells };
        };
        let column = |column: &Stored| match column {
            Stored::Plain(at) => cells[*at],
            Stored::Group(tuples, columns) => {
                let fields = columns.iter().map(|&at| cells[at]).collect();
                self.shaped(Shape::Tuple(tuples.clone()), fields, purpose, query)
            }
        };
        layout.stored.iter().map(column).collect()
    }

    fn term(&mut self, term: &Term, purpose: Purpose, query: &mut Query) -> Register {
        match term {
            Term::Variable(variable) => self.register(*variable),
            Term::Compound(compound) if !term.is_ground() => deeper(|| {
                let name = self.common.dictionary.encode(&Term::Atom(compound.symbol().clone()));
                let mut fields = vec![self.constant(name)];
                fields.extend(compound.arguments().iter().map(|argument| self.term(argument, purpose, query)));
                self.shaped(Shape::Term(name, fields.len()), fields, purpose, query)
            }),
            _ => self.constant(self.common.dictionary.encode(term)),
        }
    }

    /// The register of the value that has these fields.
    fn shaped(&mut self, shape: Shape, fields: Vec<Register>, purpose: Purpose, query: &mut Query) -> Register {
        if let Some(known) = self.looked_up.iter().find(|known| known.shape == shape && known.fields == fields) {
            return known.whole;
        }
        let test = Test::Shape { shape: shape.clone(), stored: purpose == Purpose::Store };
        let whole = self.result_of(Draft { test, inputs: fields.clone() }, query);
        if purpose == Purpose::LookUp {
            self.looked_up.push(LookedUp { shape, fields, whole });
        }
        whole
    }

    /// Adds a guard whose output is a new register, and gives that.
    fn result_of(&mut self, draft: Draft, query: &mut Query) -> Register {
        let output = self.fresh();
        self.add_guard(draft, Some(output), query);
        output
    }

    fn add_guard(&self, Draft { test, mut inputs }: Draft, output: Option<Register>, query: &mut Query) {
        if !matches!(test, Test::Aggregate(_)) {
            inputs.extend(test.formulas().into_iter().flat_map(Formula::registers));
        }
        // The fields of a shape and the sides of an inequality are told by their positions.
        if !matches!(test, Test::Shape { .. } | Test::Differ) {
            inputs.sort_unstable();
            inputs.dedup();
        }
        let may_fault = self.may_fault(&test);
        query.guards.push(Guard { test, inputs, output, may_fault, is_implied: false, span: self.span });
    }

    fn may_fault(&self, test: &Test) -> bool {
        let is_untyped = self.operands == Operands::Untyped;
        let in_formulas = test.formulas().into_iter().any(|formula| self.may_fault_in(formula));
        let within = test.queries().any(|query| query.guards.iter().any(|guard| guard.may_fault));
        let needs_numbers =
            matches!(test, Test::Compare(Comparison::Numbers(_), ..) | Test::Range(..) | Test::Aggregate(_));
        in_formulas || within || (needs_numbers && is_untyped)
    }

    fn may_fault_in(&self, formula: &Formula) -> bool {
        let is_safe_divisor = |divisor: &Formula| match *divisor {
            Formula::Register(at) => self.is_constant(at) && self.initial[at] != self.common.dictionary.integer(0),
            Formula::Apply(..) => false,
        };
        formula.applies(|function, arguments| function.may_fault(self.operands, || is_safe_divisor(&arguments[1])))
    }

    /// The variable of `body` that a condition gives a constant value, if it does, and the register of that.
    fn constant_given_by(&mut self, condition: &Condition, body: &Conjunction) -> Option<(Variable, Register)> {
        let is_open = |variable: &Variable| body.binds.contains(variable) && !self.is_folded(*variable);
        match &condition.kind {
            ConditionKind::Compute(Computation::Is(Term::Variable(variable), expression)) if is_open(variable) => {
                Some((*variable, self.fold(expression)?))
            }
            ConditionKind::Match(Term::Variable(variable), value)
            | ConditionKind::Match(value, Term::Variable(variable))
                if is_open(variable) && value.is_ground() =>
            {
                Some((*variable, self.constant(self.common.dictionary.encode(value))))
            }
            _ => None,
        }
    }

    /// The register of an expression's value, if it is arithmetic on constants that does not fault.
    fn fold(&mut self, expression: &Expression) -> Option<Register> {
        let mut is_fixed = matches!(expression, Expression::Apply(..));
        expression.walk(&mut |part| {
            is_fixed &= match part {
                Expression::Term(Term::Variable(variable)) => self.is_constant(self.register(*variable)),
                Expression::Term(term) => term.is_ground(),
                Expression::Apply(function, _) => matches!(function, Function::Word(..) | Function::Arithmetic(_)),
            }
        });
        if !is_fixed {
            return None;
        }
        let dictionary = self.common.dictionary;
        let value_of = |variable| dictionary.decode(self.initial[self.register(variable)]);
        let value = expression.evaluate(&|term| term.substitute(&mut |it| value_of(it)), &Counters::default()).ok()?;
        Some(self.constant(dictionary.encode(&value)))
    }

    fn is_folded(&self, variable: Variable) -> bool {
        self.register(variable) != variable
    }

    fn register(&self, variable: Variable) -> Register {
        self.folded.iter().find(|&&(own, _)| own == variable).map_or(variable, |&(_, register)| register)
    }

    fn fresh(&mut self) -> Register {
        self.initial.push(0);
        self.initial.len() - 1
    }

    fn constant(&mut self, code: Code) -> Register {
        *self.constants.entry(code).or_insert_with(|| {
            self.initial.push(code);
            self.initial.len() - 1
        })
    }

    fn is_constant(&self, register: Register) -> bool {
        self.constants.get(&self.initial[register]) == Some(&register)
    }
}
