//! Rules over registers: each term is taken apart until a call's arguments are plain registers.

use crate::error::Span;
use crate::program::rules::{Condition, ConditionKind, Conjunction, Rule};
use crate::program::{Computation, ProcedureId};
use crate::term::dictionary::{Code, Dictionary};
use crate::term::fold::Fold;
use crate::term::function::{Comparison, Expression, Function, Order, Stateful};
use crate::term::range::RangeKind;
use crate::term::{Term, deeper};

/// A place for one code. The clause's variables come first, then constants and intermediate values.
pub(crate) type Register = usize;

/// A call whose arguments are registers. Only constants repeat among them.
pub(crate) struct Atom {
    pub procedure: ProcedureId,
    pub cells: Vec<Register>,
}

pub(crate) enum Formula {
    Register(Register),
    Apply(Function, Vec<Formula>),
}

impl Formula {
    fn registers(&self, into: &mut Vec<Register>) {
        match self {
            Formula::Register(register) => into.push(*register),
            Formula::Apply(_, arguments) => deeper(|| arguments.iter().for_each(|argument| argument.registers(into))),
        }
    }
}

pub(crate) struct Aggregate {
    pub fold: Fold,
    pub value: Formula,
    /// Each branch, with the variables whose values make up one of its solutions.
    pub branches: Vec<(Query, Vec<Register>)>,
}

pub(crate) enum Test {
    /// The two registers are equal. Either can give the other its value.
    Equal,
    Differ,
    /// The output is the compound term of the inputs, the name first. Either side can give the other.
    /// A term that is only looked up is not `stored`.
    Shape {
        stored: bool,
    },
    Is(Formula),
    Compare(Comparison, Formula, Formula),
    Range(RangeKind, Vec<Formula>),
    Not(Query),
    Aggregate(Aggregate),
}

/// A condition on registers. Given its inputs, it gives its output a value or tests the one it has.
pub(crate) struct Guard {
    pub test: Test,
    pub inputs: Vec<Register>,
    pub output: Option<Register>,
    pub span: Span,
}

impl Guard {
    pub fn may_fault(&self) -> bool {
        match &self.test {
            Test::Equal | Test::Differ | Test::Shape { .. } => false,
            Test::Compare(Comparison::Terms(_), Formula::Register(_), Formula::Register(_)) => false,
            Test::Not(query) => query.guards.iter().any(Guard::may_fault),
            _ => true,
        }
    }

    pub fn registers(&self) -> impl Iterator<Item = Register> + Clone {
        self.inputs.iter().copied().chain(self.output)
    }
}

#[derive(Default)]
pub(crate) struct Query {
    pub atoms: Vec<Atom>,
    pub guards: Vec<Guard>,
}

pub(crate) struct Lowered<'p> {
    pub rule: &'p Rule<'p>,
    pub query: Query,
    /// The head's registers, less the one in the column that forms the sets.
    pub key: Vec<Register>,
    pub cell: Register,
    /// The value of each register at the start. Only the constants' matter.
    pub initial: Vec<Code>,
    pub constants: Vec<Register>,
}

struct Lowering<'a> {
    dictionary: &'a Dictionary,
    initial: Vec<Code>,
    constants: hashbrown::HashMap<Code, Register>,
    span: Span,
}

impl Lowering<'_> {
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

    fn guard(&self, query: &mut Query, test: Test, mut inputs: Vec<Register>, output: Option<Register>) {
        if !matches!(test, Test::Shape { .. } | Test::Differ) {
            inputs.sort_unstable();
            inputs.dedup();
        }
        query.guards.push(Guard { test, inputs, output, span: self.span });
    }

    fn term(&mut self, term: &Term, stored: bool, query: &mut Query) -> Register {
        match term {
            Term::Variable(variable) => *variable,
            Term::Compound(compound) if !term.is_ground() => deeper(|| {
                let mut parts = vec![self.constant(self.dictionary.encode(&Term::Atom(compound.symbol().clone())))];
                parts.extend(compound.arguments().iter().map(|argument| self.term(argument, stored, query)));
                let whole = self.fresh();
                self.guard(query, Test::Shape { stored }, parts, Some(whole));
                whole
            }),
            _ => self.constant(self.dictionary.encode(term)),
        }
    }

    /// The registers of a row. One of no columns is stored as the code 0.
    fn row(&mut self, terms: &[Term], stored: bool, query: &mut Query) -> Vec<Register> {
        if terms.is_empty() {
            vec![self.constant(0)]
        } else {
            terms.iter().map(|term| self.term(term, stored, query)).collect()
        }
    }

    fn formula(&mut self, expression: &Expression, query: &mut Query) -> Formula {
        match expression {
            Expression::Term(term) => Formula::Register(self.term(term, true, query)),
            Expression::Apply(function, arguments) => deeper(|| {
                Formula::Apply(*function, arguments.iter().map(|argument| self.formula(argument, query)).collect())
            }),
        }
    }

    fn query(&mut self, body: &Conjunction) -> Query {
        let mut query = Query::default();
        for call in &body.calls {
            let mut cells = self.row(&call.arguments, false, &mut query);
            for column in 0..call.arguments.len() {
                if matches!(call.arguments[column], Term::Variable(_)) && cells[..column].contains(&cells[column]) {
                    let copy = self.fresh();
                    self.guard(&mut query, Test::Equal, vec![cells[column]], Some(copy));
                    cells[column] = copy;
                }
            }
            query.atoms.push(Atom { procedure: call.procedure, cells });
        }
        body.conditions.iter().for_each(|condition| self.condition(condition, &mut query));
        query
    }

    fn condition(&mut self, condition: &Condition, query: &mut Query) {
        self.span = condition.span;
        let mut inputs: Vec<Register> = Vec::new();
        let mut formula = |this: &mut Self, expression: &Expression, query: &mut Query| {
            let formula = this.formula(expression, query);
            formula.registers(&mut inputs);
            formula
        };
        let (test, output) = match &condition.kind {
            ConditionKind::Match(known, pattern) => {
                inputs.push(self.term(known, true, query));
                (Test::Equal, Some(pattern))
            }
            ConditionKind::Compute(Computation::Is(result, Expression::Term(value))) => {
                inputs.push(self.term(value, true, query));
                (Test::Equal, Some(result))
            }
            ConditionKind::Compute(Computation::Is(result, expression)) => {
                let test = Test::Is(formula(self, expression, query));
                let mut counts = false;
                expression.walk(&mut |part| {
                    counts |= matches!(part, Expression::Apply(Function::Stateful(Stateful::Counter), _))
                });
                // Each solution of the body takes a number of its own.
                if counts {
                    let ranges = query.guards.iter().filter(|guard| matches!(guard.test, Test::Range(..)));
                    inputs.extend(
                        query.atoms.iter().flat_map(|atom| &atom.cells).chain(ranges.flat_map(|guard| &guard.output)),
                    );
                }
                (test, Some(result))
            }
            ConditionKind::Compute(Computation::Compare(comparison, left, right)) => {
                match (comparison, formula(self, left, query), formula(self, right, query)) {
                    (Comparison::Terms(Order::Unequal), Formula::Register(_), Formula::Register(_)) => {
                        (Test::Differ, None)
                    }
                    (_, left, right) => (Test::Compare(*comparison, left, right), None),
                }
            }
            ConditionKind::Compute(Computation::Range { kind, bounds, value }) => {
                (Test::Range(*kind, bounds.iter().map(|bound| formula(self, bound, query)).collect()), Some(value))
            }
            ConditionKind::Not(body) => {
                inputs.extend(&condition.needs);
                (Test::Not(deeper(|| self.query(body))), None)
            }
            ConditionKind::Aggregate { fold, value, branches, result } => {
                inputs.extend(&condition.needs);
                // The branches share the registers of the value, and each builds the terms in it.
                let mut terms = Query::default();
                let value = self.formula(value, &mut terms);
                let branches = branches.iter().map(|branch| {
                    let mut query = deeper(|| self.query(branch));
                    for Guard { inputs, output, .. } in &terms.guards {
                        self.guard(&mut query, Test::Shape { stored: true }, inputs.clone(), *output);
                    }
                    (query, branch.binds.iter().copied().collect())
                });
                (Test::Aggregate(Aggregate { fold: *fold, value, branches: branches.collect() }), Some(result))
            }
        };
        self.span = condition.span;
        let output = output.map(|term| self.term(term, true, query));
        self.guard(query, test, inputs, output);
    }
}

impl Aggregate {
    /// The registers that the value is computed from.
    pub fn reads(&self) -> Vec<Register> {
        let mut registers = Vec::new();
        self.value.registers(&mut registers);
        registers
    }
}

impl<'p> Lowered<'p> {
    /// Lowers a rule for a relation whose sets are in `column`.
    pub fn new(rule: &'p Rule<'p>, column: usize, dictionary: &Dictionary) -> Lowered<'p> {
        let initial = vec![0; rule.clause.variables.len()];
        let mut lowering = Lowering { dictionary, initial, constants: Default::default(), span: rule.clause.span };
        let mut query = lowering.query(&rule.body);
        let mut key = lowering.row(&rule.parameters, true, &mut query);
        let cell = key.remove(column);
        Lowered {
            rule,
            query,
            key,
            cell,
            initial: lowering.initial,
            constants: lowering.constants.into_values().collect(),
        }
    }
}
