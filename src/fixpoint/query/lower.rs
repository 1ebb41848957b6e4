//! From a rule to its atoms and guards.

use super::{Aggregate, Atom, Branch, Formula, Guard, Head, Lowered, Numbered, Query, Register, Test};
use crate::fixpoint::rewrite::{Follower, Schema};
use crate::program::rules::{Condition, ConditionKind, Conjunction, Rule, variables_of};
use crate::program::strata::Stratum;
use crate::program::{Call, Computation, Keep, ProcedureId, Program};
use crate::report::error::Span;
use crate::store::{Shape, Slot, Stored};
use crate::term::dictionary::{Code, Dictionary};
use crate::term::function::{Comparison, Counters, Expression, Function, Operands, Order, Stateful};
use crate::term::{Term, Variable, deeper};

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

struct RuleLowering<'l, 'a> {
    common: &'l mut Lowering<'a>,
    initial: Vec<Code>,
    constants: hashbrown::HashMap<Code, Register>,
    /// The values in the arguments of the enclosing calls, by their fields. An equal one uses the same register.
    called: Vec<(Shape, Vec<Register>, Register)>,
    /// The variables that are worked out from constants alone, and the registers of their values.
    folded: Vec<(Variable, Register)>,
    /// What a solution of the conjunction under way consists of, so far.
    solution: Vec<Register>,
    /// Whether the procedure's columns have types, so that a function is only given what it takes.
    typed: bool,
    span: Span,
}

/// The arithmetic that gave registers their values, which comparisons repeat so that they can be searches.
type Definitions = Vec<(Register, Formula)>;

fn substituted(formula: &Formula, definitions: &Definitions) -> Formula {
    match formula {
        Formula::Register(register) => {
            definitions.iter().find(|entry| entry.0 == *register).map_or(formula, |entry| &entry.1).clone()
        }
        Formula::Apply(function, arguments) => {
            deeper(|| Formula::Apply(*function, arguments.iter().map(|part| substituted(part, definitions)).collect()))
        }
    }
}

fn is_short_arithmetic(formula: &Formula) -> bool {
    let mut size = 0;
    formula.walk(&mut |_| size += 1);
    size <= 12 && !formula.applies(|function, _| !matches!(function, Function::Word(..) | Function::Arithmetic(_)))
}

/// Drops the guards that only give values to registers which nothing reads, and tells whether there were any.
fn prune(query: &mut Query, uses: &[usize]) -> bool {
    let count = query.guards.len();
    query.guards.retain(|guard| match &guard.test {
        Test::Shape { shape: Shape::Tuple(_), stored: false } => guard.inputs.iter().any(|&field| uses[field] > 1),
        Test::Is(_) => guard.may_fault || guard.output.is_some_and(|output| uses[output] > 1),
        _ => true,
    });
    let mut pruned = query.guards.len() < count;
    for guard in &mut query.guards {
        let mut read = Vec::new();
        match &mut guard.test {
            Test::Not(inner) => {
                pruned |= deeper(|| prune(inner, uses));
                inner.each_use(&mut |register| read.push(register));
            }
            Test::Aggregate(aggregate) => {
                for branch in &mut aggregate.branches {
                    pruned |= deeper(|| prune(&mut branch.query, uses));
                    branch.query.each_use(&mut |register| read.push(register));
                    read.extend(branch.value.registers());
                }
            }
            _ => continue,
        }
        guard.inputs.retain(|input| read.contains(input));
    }
    pruned
}

impl RuleLowering<'_, '_> {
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

    fn register(&self, variable: Variable) -> Register {
        self.folded.iter().find(|entry| entry.0 == variable).map_or(variable, |entry| entry.1)
    }

    /// The register of an expression's value, if it is arithmetic on constants that does not fault.
    fn fold(&mut self, expression: &Expression) -> Option<Register> {
        let mut is_fixed = matches!(expression, Expression::Apply(..));
        expression.walk(&mut |part| {
            is_fixed &= match part {
                Expression::Term(Term::Variable(variable)) => self.register(*variable) != *variable,
                Expression::Term(term) => term.is_ground(),
                Expression::Apply(function, _) => matches!(function, Function::Word(..) | Function::Arithmetic(_)),
            }
        });
        let dictionary = self.common.dictionary;
        let leaf =
            |term: &Term| term.substitute(&mut |variable| dictionary.decode(self.initial[self.register(variable)]));
        let value = is_fixed.then(|| expression.evaluate(&leaf, &Counters::default()))?.ok()?;
        Some(self.constant(dictionary.encode(&value)))
    }

    /// Whether a condition gives one of the variables that `body` binds a constant, which then takes its place.
    fn folds(&mut self, condition: &Condition, body: &Conjunction) -> bool {
        let ConditionKind::Compute(Computation::Is(Term::Variable(variable), expression)) = &condition.kind else {
            return false;
        };
        let is_new = body.binds.contains(variable) && self.register(*variable) == *variable;
        is_new && self.fold(expression).map(|value| self.folded.push((*variable, value))).is_some()
    }

    fn is_constant(&self, register: Register) -> bool {
        self.constants.get(&self.initial[register]) == Some(&register)
    }

    fn may_fault(&self, test: &Test) -> bool {
        let is_safe_divisor = |divisor: &Formula| matches!(divisor, &Formula::Register(at) if self.is_constant(at) && self.initial[at] != self.common.dictionary.integer(0));
        let operands = if self.typed { Operands::Typed } else { Operands::Untyped };
        let faults =
            |function: Function, arguments: &[Formula]| function.may_fault(operands, || is_safe_divisor(&arguments[1]));
        let within = |query: &Query| query.guards.iter().any(|guard| guard.may_fault);
        match test {
            Test::Equal | Test::Differ | Test::Shape { .. } | Test::Number(_) => false,
            Test::Is(formula) => formula.applies(faults),
            Test::Compare(how, left, right) => {
                (!self.typed && matches!(how, Comparison::Numbers(_))) || left.applies(faults) || right.applies(faults)
            }
            Test::Range(_, bounds) => !self.typed || bounds.iter().any(|bound| bound.applies(faults)),
            Test::Not(query) => within(query),
            Test::Aggregate(Aggregate { branches, .. }) => {
                !self.typed || branches.iter().any(|branch| within(&branch.query) || branch.value.applies(faults))
            }
        }
    }

    fn guard(&self, query: &mut Query, test: Test, inputs: Vec<Register>, output: Option<Register>) {
        let mut guard = Guard { may_fault: self.may_fault(&test), test, inputs, output, span: self.span };
        if !matches!(guard.test, Test::Aggregate(_)) {
            let read: Vec<Register> = guard.formulas().into_iter().flat_map(Formula::registers).collect();
            guard.inputs.extend(read);
        }
        if !matches!(guard.test, Test::Shape { .. } | Test::Differ) {
            guard.inputs.sort_unstable();
            guard.inputs.dedup();
        }
        query.guards.push(guard);
    }

    fn result_of(&mut self, query: &mut Query, test: Test, inputs: Vec<Register>) -> Register {
        let output = self.fresh();
        self.guard(query, test, inputs, Some(output));
        output
    }

    fn shaped(&mut self, shape: Shape, fields: Vec<Register>, stored: bool, query: &mut Query) -> Register {
        if let Some(known) = self.called.iter().find(|known| known.0 == shape && known.1 == fields) {
            return known.2;
        }
        let whole = self.result_of(query, Test::Shape { shape: shape.clone(), stored }, fields.clone());
        self.called.extend((!stored).then_some((shape, fields, whole)));
        whole
    }

    fn term(&mut self, term: &Term, stored: bool, query: &mut Query) -> Register {
        match term {
            Term::Variable(variable) => self.register(*variable),
            Term::Compound(compound) if !term.is_ground() => deeper(|| {
                let name = self.common.dictionary.encode(&Term::Atom(compound.symbol().clone()));
                let mut fields = vec![self.constant(name)];
                fields.extend(compound.arguments().iter().map(|argument| self.term(argument, stored, query)));
                self.shaped(Shape::Term(name, fields.len()), fields, stored, query)
            }),
            _ => self.constant(self.common.dictionary.encode(term)),
        }
    }

    /// The registers of a row, as its procedure stores it. One of no columns is stored as the code 0.
    fn row(&mut self, procedure: ProcedureId, terms: &[Term], stored: bool, query: &mut Query) -> Vec<Register> {
        let cells: Vec<Register> = terms.iter().map(|term| self.term(term, stored, query)).collect();
        let Some(layout) = &self.common.schema.layouts[procedure] else {
            return if cells.is_empty() { vec![self.constant(0)] } else { cells };
        };
        let column = |column: &Stored| match column {
            Stored::Plain(at) => cells[*at],
            Stored::Group(tuples, columns) => {
                self.shaped(Shape::Tuple(tuples.clone()), columns.iter().map(|&at| cells[at]).collect(), stored, query)
            }
        };
        layout.stored.iter().map(column).collect()
    }

    fn formula(&mut self, expression: &Expression, query: &mut Query) -> Formula {
        if let Some(value) = self.fold(expression) {
            return Formula::Register(value);
        }
        let (function, arguments) = match expression {
            Expression::Term(term) => return Formula::Register(self.term(term, true, query)),
            Expression::Apply(function, arguments) => (*function, arguments),
        };
        let mut arguments: Vec<Formula> = deeper(|| arguments.iter().map(|part| self.formula(part, query)).collect());
        let (numbered, inputs) = match function {
            Function::Stateful(Stateful::Ordinal) => match arguments.remove(0) {
                Formula::Register(register) => (Numbered::Ordinal, vec![register]),
                formula => (Numbered::Ordinal, vec![self.result_of(query, Test::Is(formula), Vec::new())]),
            },
            Function::Stateful(Stateful::Counter) => {
                self.common.counters += 1;
                (Numbered::Counter(self.common.counters - 1), self.solution.clone())
            }
            _ => return Formula::Apply(function, arguments),
        };
        Formula::Register(self.result_of(query, Test::Number(numbered), inputs))
    }

    fn call(&mut self, Call { procedure, arguments }: &Call, query: &mut Query) {
        let (mut cells, slot) = (self.row(*procedure, arguments, false, query), self.common.slot(*procedure));
        // While an equivalence grows, it is stored as the class of each member.
        if self.common.stratum.has(*procedure) && self.common.program.procedures[*procedure].keep == Keep::Equivalence {
            let class = self.fresh();
            cells.dedup();
            return query.atoms.extend(cells.iter().map(|&cell| Atom {
                procedure: *procedure,
                slot,
                cells: vec![cell, class],
            }));
        }
        for column in 0..cells.len() {
            if !self.is_constant(cells[column]) && cells[..column].contains(&cells[column]) {
                cells[column] = self.result_of(query, Test::Equal, vec![cells[column]]);
            }
        }
        query.atoms.push(Atom { procedure: *procedure, slot, cells });
    }

    /// The query of a conjunction, and what `last` makes of it while the values in its calls are at hand. If it `folds`,
    /// a variable that can have only one value becomes a constant.
    fn query<T>(
        &mut self,
        body: &Conjunction,
        folds: bool,
        last: impl FnOnce(&mut Self, &mut Query, &Definitions) -> T,
    ) -> (Query, T) {
        let (mut query, mut definitions, called) = (Query::default(), Definitions::new(), self.called.len());
        let (mut bound, folded) = (variables_of(body.calls.iter().flat_map(|call| &call.arguments)), self.folded.len());
        let conditions: Vec<&Condition> =
            body.conditions.iter().filter(|it| !(folds && self.folds(it, body))).collect();
        let solution = bound.iter().map(|&variable| self.register(variable)).collect();
        let outer = std::mem::replace(&mut self.solution, solution);
        body.calls.iter().for_each(|call| self.call(call, &mut query));
        for condition in conditions {
            self.condition(condition, &mut query, &definitions);
            let gives = variables_of(crate::program::rules::output(condition));
            if let Some(Guard { test: Test::Is(formula), output: Some(output), .. }) = query.guards.last()
                && body.binds.contains(output)
                && !bound.contains(output)
            {
                definitions.extend(
                    Some((*output, substituted(formula, &definitions))).filter(|entry| is_short_arithmetic(&entry.1)),
                );
            }
            bound.extend(gives);
        }
        let made = last(self, &mut query, &definitions);
        self.called.truncate(called);
        self.folded.truncate(folded);
        self.solution = outer;
        (query, made)
    }

    fn branch(&mut self, body: &Conjunction, value: &Expression, alone: bool) -> Branch {
        let (query, (value, derived)) = self.query(body, alone, |this, query, definitions| {
            let value = substituted(&this.formula(value, query), definitions);
            (
                value,
                definitions
                    .iter()
                    .map(|entry| entry.0)
                    .chain(this.folded.iter().map(|entry| entry.0))
                    .collect::<Vec<_>>(),
            )
        });
        // Solutions that agree in the rest agree in what is computed from it.
        let solution = body.binds.iter().copied().filter(|variable| !(alone && derived.contains(variable))).collect();
        Branch { query, solution, value }
    }

    fn condition(&mut self, condition: &Condition, query: &mut Query, definitions: &Definitions) {
        self.span = condition.span;
        let outer = condition
            .needs
            .iter()
            .map(|&variable| self.register(variable))
            .chain(self.called.iter().map(|known| known.2));
        let (outer, mut inputs): (Vec<Register>, Vec<Register>) = (outer.collect(), Vec::new());
        let (test, output) = match &condition.kind {
            ConditionKind::Match(known, pattern) => {
                inputs.push(self.term(known, true, query));
                (Test::Equal, Some(pattern))
            }
            ConditionKind::Compute(Computation::Is(result, expression)) => match self.formula(expression, query) {
                Formula::Register(value) => (inputs.push(value), (Test::Equal, Some(result))).1,
                formula => (Test::Is(formula), Some(result)),
            },
            ConditionKind::Compute(Computation::Compare(comparison, left, right)) => {
                match (comparison, self.formula(left, query), self.formula(right, query)) {
                    (Comparison::Terms(Order::Unequal), Formula::Register(left), Formula::Register(right)) => {
                        inputs = vec![left, right];
                        (Test::Differ, None)
                    }
                    (_, left, right) => (
                        Test::Compare(*comparison, substituted(&left, definitions), substituted(&right, definitions)),
                        None,
                    ),
                }
            }
            ConditionKind::Compute(Computation::Range { kind, bounds, value }) => {
                let test = Test::Range(*kind, bounds.iter().map(|bound| self.formula(bound, query)).collect());
                self.solution
                    .extend(Vec::from_iter(variables_of([value]).into_iter().map(|variable| self.register(variable))));
                (test, Some(value))
            }
            ConditionKind::Not(body) => {
                inputs = outer;
                (Test::Not(deeper(|| self.query(body, true, |_, _, _| ()).0)), None)
            }
            ConditionKind::Aggregate { fold, value, branches, result } => {
                inputs = outer;
                let lowered = branches.iter().map(|body| deeper(|| self.branch(body, value, branches.len() == 1)));
                (Test::Aggregate(Aggregate { fold: *fold, branches: lowered.collect() }), Some(result))
            }
        };
        self.span = condition.span;
        let output = output.map(|term| self.term(term, true, query));
        self.guard(query, test, inputs, output);
    }
}

impl Lowering<'_> {
    pub fn slot(&self, procedure: ProcedureId) -> Slot {
        let finished = || self.stratum.procedures.len() + self.finished.partition_point(|&other| other < procedure);
        self.stratum.position(procedure).unwrap_or_else(finished)
    }

    /// Lowers a rule with its `followers`. By slot, `columns` are the stored ones that form the relations' sets.
    pub fn rule<'p>(&mut self, rule: &'p Rule<'p>, followers: &[Follower], columns: &[usize]) -> Lowered<'p> {
        let mut lowering = RuleLowering {
            typed: !self.program.procedures[rule.procedure].columns.is_empty(),
            common: self,
            initial: vec![0; rule.variables],
            constants: Default::default(),
            called: Vec::new(),
            folded: Vec::new(),
            solution: Vec::new(),
            span: rule.clause.span,
        };
        let heads = |this: &mut RuleLowering<'_, '_>, query: &mut Query, _: &Definitions| {
            let mut head = |procedure: ProcedureId, parameters: &[Term]| {
                let slot = this.common.slot(procedure);
                (slot, Head::new(this.row(procedure, parameters, true, query), columns[slot]))
            };
            let own = head(rule.procedure, &rule.parameters).1;
            (own, followers.iter().map(|follower| head(follower.procedure, &follower.parameters)).collect())
        };
        let (query, (head, followers)) = lowering.query(&rule.body, true, heads);
        let mut constants: Vec<Register> = lowering.constants.into_values().collect();
        constants.sort_unstable();
        let mut lowered = Lowered { rule, query, head, followers, initial: lowering.initial, constants };
        loop {
            let mut uses = vec![0; lowered.initial.len()];
            lowered.delivered().chain(lowered.constants.iter().copied()).for_each(|register| uses[register] += 1);
            lowered.query.each_use(&mut |register| uses[register] += 1);
            if !prune(&mut lowered.query, &uses) {
                return lowered;
            }
        }
    }
}
