//! The types of a rule's expressions.
//!
//! Expressions that must be of one primitive or record type are merged into a class, and what is known
//! narrows each class. Subtypes are left to [`super::subtypes`].

use super::Vocabulary;
use super::ast::{Expr, Form, Literal, Name, Predicate, Reach, Rule};
use super::intrinsics::{self, Overload};
use super::types::{FLOAT, NUMBER, PRIMITIVES, SYMBOL, Slot, TypeId, UNSIGNED};
use crate::report::error::{Problem, Span};
use crate::term::{Symbol, deeper};
use hashbrown::HashMap;

/// A set of the primitive types, as bits, with one bit more for records and one for data types.
type Kinds = u8;
const NUMERIC: Kinds = 1 << NUMBER | 1 << UNSIGNED | 1 << FLOAT;
const PRIMITIVE: Kinds = NUMERIC | 1 << SYMBOL;
const RECORD: Kinds = 1 << PRIMITIVES.len();
const DATA: Kinds = RECORD << 1;
const ANY: Kinds = PRIMITIVE | RECORD | DATA;

/// The kinds of some primitive types. `None` stands for any type.
fn kinds_of(primitives: impl Iterator<Item = Option<TypeId>>) -> Kinds {
    primitives.fold(0, |kinds, primitive| kinds | primitive.map_or(ANY, |primitive| 1 << primitive))
}

/// What is known of a type, or what is wanted of one.
#[derive(Clone, Copy)]
struct Bound {
    kinds: Kinds,
    /// The primitive, record or data type, once only one is left.
    sort: Option<TypeId>,
    /// The declaration that says so, if one does.
    origin: Option<Slot>,
}

impl Bound {
    fn among(kinds: Kinds) -> Bound {
        Bound { kinds, sort: (NUMBER..=SYMBOL).find(|primitive| kinds == 1 << primitive), origin: None }
    }

    /// What both say, unless they contradict each other.
    fn and(self, other: Bound) -> Option<Bound> {
        let kinds = self.kinds & other.kinds;
        if kinds == 0 || self.sort.zip(other.sort).is_some_and(|(a, b)| a != b) {
            return None;
        }
        Some(Bound {
            kinds,
            sort: self.sort.or(other.sort).or(Bound::among(kinds).sort),
            origin: self.origin.or(other.origin),
        })
    }
}

#[derive(Clone, Copy)]
struct Class {
    parent: usize,
    bound: Bound,
    /// Whether a mismatch has been reported for it. Any other is likely to have the same cause.
    is_faulty: bool,
}

pub(super) struct Inference<'a> {
    pub vocabulary: &'a Vocabulary<'a>,
    /// By [`Expr::node`].
    classes: Vec<Class>,
    problems: Vec<Problem>,
}

impl<'a> Inference<'a> {
    /// Infers the types in a rule, and numbers its expressions. It fails with all the mismatches.
    pub fn of(rule: &mut Rule, vocabulary: &'a Vocabulary<'a>) -> Result<Inference<'a>, Vec<Problem>> {
        let mut this = Inference { vocabulary, classes: Vec::new(), problems: Vec::new() };
        this.number_nodes(rule);
        // Calls come first, so that a mismatch is blamed on the use and not on the source of a value.
        let others = rule.body.iter().filter(|literal| !literal.is_call());
        this.infer(&Vec::from_iter(rule.calls().chain(others).chain([&rule.head])));
        // The types of the rest are settled by now, so that no way through a test can change them.
        for way in rule.tests.iter().flatten() {
            this.infer(&Vec::from_iter(way));
        }
        if this.problems.is_empty() { Ok(this) } else { Err(this.problems) }
    }

    /// The primitive, record or data type of an expression.
    pub fn sort(&self, part: &Expr) -> TypeId {
        self.bound(part).sort.unwrap_or(NUMBER)
    }

    /// Gives each expression a class. The occurrences of a variable share one.
    fn number_nodes(&mut self, rule: &mut Rule) {
        let mut variables = HashMap::<Symbol, usize>::new();
        for literal in rule.literals_mut() {
            literal.walk(&mut |part| {
                let next = self.classes.len();
                part.node = part.variable().map_or(next, |name| *variables.entry(name.clone()).or_insert(next));
                self.classes.push(Class { parent: next, bound: Bound::among(ANY), is_faulty: false });
            });
        }
    }

    fn infer(&mut self, literals: &[&Literal]) {
        for literal in literals {
            self.literal(literal);
        }
        let parts: Vec<&Expr> = literals.iter().flat_map(|literal| literal.parts(Reach::Everywhere)).collect();
        let untyped = self.settle_records_and_casts(&parts);
        self.compare_untyped_records(untyped);
        for part in parts {
            self.choose_sort(part);
        }
    }

    fn root(&self, mut node: usize) -> usize {
        while self.classes[node].parent != node {
            node = self.classes[node].parent;
        }
        node
    }

    fn bound(&self, part: &Expr) -> Bound {
        self.classes[self.root(part.node)].bound
    }

    /// The value of a look-up, or else nothing, with its error noted.
    fn found<T>(&mut self, outcome: Result<T, Problem>) -> Option<T> {
        if let Err(problem) = &outcome {
            self.problems.push(problem.clone());
        }
        outcome.ok()
    }

    fn describe(&self, bound: Bound) -> String {
        if let Some(sort) = bound.sort {
            return self.vocabulary.types.name(sort).into();
        }
        let names = PRIMITIVES.into_iter().chain(["record", "data type"]).enumerate();
        let names: Vec<&str> = names.filter(|(bit, _)| bound.kinds >> bit & 1 == 1).map(|(_, name)| name).collect();
        names.join(" or ")
    }

    fn mismatch(&self, part: &Expr, found: Bound, wanted: Bound) -> Problem {
        let declared = |bound: Bound| bound.origin.map(|slot| self.vocabulary.types.name(slot.kind));
        let [found_sort, wanted_sort] = [found, wanted].map(|bound| self.describe(bound));
        let found_name = declared(found).unwrap_or(&found_sort);
        let wanted_name = declared(wanted).unwrap_or(&wanted_sort);
        let what = part.description();
        let mut problem =
            part.span.invalid(format!("type mismatch: {what} is {found_sort}, where {wanted_sort} is needed"));
        if found_name != found_sort || wanted_name != wanted_sort {
            problem = problem.extended(&format!(" (found {found_name}, wanted {wanted_name})"));
        }
        if let Some(slot) = found.origin {
            problem = problem.note(slot.declared, format!("it gets the type {found_name} from here"));
        }
        if let Some(slot) = wanted.origin {
            problem = problem.note(slot.declared, format!("{wanted_name} is wanted here"));
        }
        problem
    }

    /// Adds to what is known of an expression, and tells whether that agreed with the rest.
    fn narrow(&mut self, part: &Expr, wanted: Bound) -> bool {
        let root = self.root(part.node);
        let Class { bound, is_faulty, .. } = self.classes[root];
        if let Some(both) = bound.and(wanted) {
            self.classes[root].bound = both;
            return true;
        }
        if !is_faulty {
            self.problems.push(self.mismatch(part, bound, wanted));
            self.classes[root].is_faulty = true;
        }
        false
    }

    fn restrict(&mut self, part: &Expr, kinds: Kinds) {
        self.narrow(part, Bound::among(kinds));
    }

    /// What it is to be of the type `kind`.
    fn bound_of(&self, kind: TypeId) -> Bound {
        let sort = self.vocabulary.types.sort(kind);
        let kinds = match sort {
            NUMBER..=SYMBOL => 1 << sort,
            _ if self.vocabulary.types.fields(sort).is_some() => RECORD,
            _ => DATA,
        };
        Bound { kinds, sort: Some(sort), origin: None }
    }

    /// Has an expression stand in a place that has a declared type.
    fn place(&mut self, part: &Expr, slot: Slot) {
        self.narrow(part, Bound { origin: Some(slot), ..self.bound_of(slot.kind) });
    }

    fn place_all(&mut self, parts: &[Expr], slots: &[Slot]) {
        for (part, &slot) in parts.iter().zip(slots) {
            self.place(part, slot);
        }
    }

    /// Has the arguments of a record or a branch stand in the fields of `owner`.
    fn place_fields(&mut self, part: &Expr, fields: Result<Vec<Slot>, Problem>, owner: &str) {
        let Some(fields) = self.found(fields) else { return };
        if part.arguments.len() == fields.len() {
            self.place_all(&part.arguments, &fields);
        } else {
            let cause = format!("wrong arity: {owner} has {} fields, not {}", fields.len(), part.arguments.len());
            self.problems.push(part.span.invalid(cause));
        }
    }

    /// Has `b` be of the same sort as `a`.
    fn merge(&mut self, a: &Expr, b: &Expr) {
        let (first, second) = (self.root(a.node), self.root(b.node));
        let is_faulty = self.classes[first].is_faulty || self.classes[second].is_faulty;
        self.classes[second].is_faulty = is_faulty;
        if self.narrow(b, self.classes[first].bound) {
            let parent = first.min(second);
            self.classes[parent] = Class { parent, ..self.classes[second] };
            self.classes[first.max(second)].parent = parent;
        } else {
            self.classes[first].is_faulty = true;
        }
    }

    /// An expression that is of one sort with all its arguments.
    fn uniform(&mut self, part: &Expr, kinds: Kinds) {
        self.restrict(part, kinds);
        for argument in &part.arguments {
            self.merge(part, argument);
        }
    }

    fn functor(&mut self, name: &str, part: &Expr) {
        if name == intrinsics::RANGE {
            return self.uniform(part, NUMERIC);
        }
        let overloads = intrinsics::overloads(name, self.vocabulary.types.width);
        let results = kinds_of(overloads.iter().map(|overload| Some(overload.result)));
        if overloads.iter().all(Overload::is_uniform) {
            return self.uniform(part, results);
        }
        for (at, argument) in part.arguments.iter().enumerate() {
            self.restrict(argument, kinds_of(overloads.iter().map(|overload| overload.parameters[at])));
        }
        self.restrict(part, results);
    }

    fn number(&mut self, text: &str, part: &Expr) {
        let words = self.vocabulary.types.width.words();
        let fitting = (NUMBER..=FLOAT).filter(|&sort| super::lower::number(text, words[sort]).is_some());
        match kinds_of(fitting.map(Some)) {
            0 => self.problems.push(part.span.invalid("this constant is out of range")),
            kinds => self.restrict(part, kinds),
        }
    }

    fn branch(&mut self, name: &Name, part: &Expr) {
        let types = self.vocabulary.types;
        let Some((kind, branch)) = self.found(types.branch(name)) else { return };
        self.place_fields(part, types.slots(&branch.fields), &name.text);
        self.place(part, Slot { kind, declared: branch.name.span });
    }

    fn user_defined(&mut self, name: &Name, part: &Expr) {
        let arity = part.arguments.len();
        let Some(slots) = self.found(self.vocabulary.functors.signature(name, arity)) else { return };
        self.place_all(&part.arguments, &slots);
        self.place(part, slots[arity]);
    }

    fn user_defined_aggregate(&mut self, name: &Name, part: &Expr) {
        let slots = self.found(self.vocabulary.functors.signature(name, 2));
        let Some(&[total, next, result]) = slots.as_deref() else { return };
        let (first, target) = (&part.arguments[0], &part.arguments[1].arguments[0]);
        self.place(first, total);
        self.place(first, result);
        self.place(target, next);
        self.place(part, result);
    }

    fn aggregate(&mut self, name: &str, body: &[Literal], part: &Expr) {
        deeper(|| body.iter().for_each(|literal| self.literal(literal)));
        match name {
            "bag" => {}
            "mean" => {
                self.restrict(&part.arguments[0], NUMERIC);
                self.restrict(part, 1 << FLOAT);
            }
            _ => self.uniform(part, NUMERIC),
        }
    }

    fn expression(&mut self, part: &Expr) {
        deeper(|| part.arguments.iter().for_each(|argument| self.expression(argument)));
        match &part.form {
            Form::Variable(_) | Form::Wildcard => {}
            Form::Text(_) => self.restrict(part, 1 << SYMBOL),
            Form::Number(text) => self.number(text, part),
            Form::Nil | Form::Record => self.restrict(part, RECORD),
            Form::Branch(name) => self.branch(name, part),
            Form::Cast(name) => {
                if let Some(slot) = self.found(self.vocabulary.types.slot(name)) {
                    self.place(part, slot);
                }
            }
            Form::Functor(name) => self.functor(name, part),
            Form::Foreign(name) => self.user_defined(name, part),
            Form::Reduce(name) => self.user_defined_aggregate(name, part),
            Form::Aggregate(name, body) => self.aggregate(name, body, part),
        }
    }

    fn comparison(&mut self, name: &str, literal: &Literal, [left, right]: [&Expr; 2]) {
        let wildcard = [left, right].into_iter().find(|side| side.form == Form::Wildcard);
        if let Some(wildcard) = wildcard.filter(|_| !literal.is_equation()) {
            self.problems.push(wildcard.span.invalid("an underscore cannot be compared"));
        }
        // Records and data types have no order.
        self.restrict(left, if matches!(name, "=" | "!=") { ANY } else { PRIMITIVE });
        self.merge(left, right);
    }

    fn literal(&mut self, literal: &Literal) {
        for argument in &literal.arguments {
            self.expression(argument);
        }
        match (&literal.predicate, &literal.arguments[..]) {
            (Predicate::Relation(name), arguments) => {
                if let Some(slots) = self.found(self.vocabulary.columns(name, arguments.len())) {
                    self.place_all(arguments, &slots);
                }
            }
            (Predicate::Constraint("match" | "contains"), both) => {
                both.iter().for_each(|text| self.restrict(text, 1 << SYMBOL));
            }
            (Predicate::Constraint(name), [left, right]) => self.comparison(name, literal, [left, right]),
            (Predicate::Constraint(_) | Predicate::Undeclared, _) => {}
        }
    }

    /// Passes the types of records on to their fields, and then those of casts to what they cast. Gives the records
    /// that have no type even then.
    fn settle_records_and_casts<'e>(&mut self, parts: &[&'e Expr]) -> Vec<&'e Expr> {
        let types = self.vocabulary.types;
        let mut records: Vec<&Expr> = parts.iter().copied().filter(|part| part.form == Form::Record).collect();
        let mut casts = parts.iter().filter(|part| matches!(part.form, Form::Cast(_)));
        loop {
            let before = records.len();
            for record in std::mem::take(&mut records) {
                match self.bound(record).sort {
                    Some(sort) => {
                        if let Some(fields) = types.fields(sort) {
                            self.place_fields(record, types.slots(fields), types.name(sort));
                        }
                    }
                    None => records.push(record),
                }
            }
            if records.len() == before {
                let Some(cast) = casts.next() else { return records };
                self.assume_type_of_cast(cast);
            }
        }
    }

    /// What is cast is of the type that it is cast to, unless something else says otherwise.
    fn assume_type_of_cast(&mut self, cast: &Expr) {
        let operand = self.root(cast.arguments[0].node);
        let known = self.classes[operand].bound;
        if known.sort.is_none() {
            self.classes[operand].bound = known.and(self.bound_of(self.sort(cast))).unwrap_or(known);
        }
    }

    /// The positions of two records that are in one class.
    fn two_alike(&self, records: &[&Expr]) -> Option<(usize, usize)> {
        let mut firsts = HashMap::new();
        for (at, record) in records.iter().enumerate() {
            if let Some(first) = firsts.insert(self.root(record.node), at) {
                return Some((first, at));
            }
        }
        None
    }

    /// A record that never reaches a relation has no type, and need only agree with those that it is compared to.
    fn compare_untyped_records(&mut self, mut records: Vec<&Expr>) {
        while let Some((first, second)) = self.two_alike(&records) {
            let (a, b) = (records[first], records.remove(second));
            if a.arguments.len() != b.arguments.len() {
                self.problems.push(unequal_records(b.span));
                continue;
            }
            for (a, b) in a.arguments.iter().zip(&b.arguments) {
                self.merge(a, b);
            }
        }
    }

    /// Gives an expression that could be of several primitive types the first of them.
    fn choose_sort(&mut self, part: &Expr) {
        let root = self.root(part.node);
        let bound = &mut self.classes[root].bound;
        if let Some(first) = (NUMBER..=SYMBOL).find(|primitive| bound.kinds >> primitive & 1 == 1) {
            bound.kinds = 1 << first;
            bound.sort = Some(first);
        }
    }
}

fn unequal_records(span: Span) -> Problem {
    span.invalid("wrong arity: this record is compared to one with another number of fields")
}
