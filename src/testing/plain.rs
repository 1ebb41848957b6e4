//! A plain evaluator of rules over integers, with hash maps and one row at a time. It shares nothing with the engines,
//! and unlike the table algebra it can take relations of many thousands of rows.

use std::collections::{HashMap, HashSet};
use std::fmt;

pub(super) type Row = Vec<i64>;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Argument {
    Variable(usize),
    Constant(i64),
    Any,
}

#[derive(Clone)]
pub(super) struct Atom {
    pub relation: usize,
    pub arguments: Vec<Argument>,
}

/// Each runs after the calls, in order. The numbers are variables, unless they are named.
#[derive(Clone)]
pub(super) enum Condition {
    Less(usize, usize),
    Differ(usize, usize),
    /// The first is the second times the factor, modulo the modulus.
    Scaled(usize, usize, Scale),
    Not(Atom),
    Count(usize, Atom),
}

#[derive(Clone, Copy)]
pub(super) struct Scale {
    pub factor: i64,
    pub modulus: i64,
}

#[derive(Clone)]
pub(super) struct Rule {
    pub head: Atom,
    pub calls: Vec<Atom>,
    pub conditions: Vec<Condition>,
    pub variables: usize,
}

impl fmt::Display for Atom {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = |argument: &Argument| match argument {
            Argument::Variable(variable) => format!("v{variable}"),
            Argument::Constant(value) => value.to_string(),
            Argument::Any => "_".into(),
        };
        write!(f, "r{}({})", self.relation, Vec::from_iter(self.arguments.iter().map(text)).join(", "))
    }
}

/// In Soufflé's notation.
impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = |condition: &Condition| match condition {
            Condition::Less(a, b) => format!("v{a} < v{b}"),
            Condition::Differ(a, b) => format!("v{a} != v{b}"),
            Condition::Scaled(a, b, Scale { factor, modulus }) => {
                format!("v{a} = (v{b} % {modulus} * {factor}) % {modulus}")
            }
            Condition::Not(atom) => format!("!{atom}"),
            Condition::Count(count, atom) => format!("v{count} = count : {{ {atom} }}"),
        };
        let goals = self.calls.iter().map(Atom::to_string).chain(self.conditions.iter().map(text));
        write!(f, "{} :- {}.", self.head, Vec::from_iter(goals).join(", "))
    }
}

#[derive(Default)]
pub(super) struct Relation {
    pub rows: Vec<Row>,
    known: HashSet<Row>,
    /// By column and value, the positions of the rows.
    positions: HashMap<(usize, i64), Vec<usize>>,
}

impl Relation {
    pub fn insert(&mut self, row: Row) {
        if self.known.insert(row.clone()) {
            for (column, &value) in row.iter().enumerate() {
                self.positions.entry((column, value)).or_default().push(self.rows.len());
            }
            self.rows.push(row);
        }
    }

    /// The rows that agree with an atom in the one of its known arguments that leaves the fewest.
    fn candidates(&self, atom: &Atom, values: &[Option<i64>]) -> Option<&[usize]> {
        let known = atom
            .arguments
            .iter()
            .enumerate()
            .filter_map(|(column, &argument)| Some((column, value(argument, values)?)));
        known.map(|key| self.positions.get(&key).map_or(&[][..], Vec::as_slice)).min_by_key(|rows| rows.len())
    }
}

fn value(argument: Argument, values: &[Option<i64>]) -> Option<i64> {
    match argument {
        Argument::Variable(variable) => values[variable],
        Argument::Constant(value) => Some(value),
        Argument::Any => None,
    }
}

/// The values with those that a row gives an atom's variables, if it agrees with them.
fn matched(atom: &Atom, row: &Row, values: &[Option<i64>]) -> Option<Vec<Option<i64>>> {
    let mut values = values.to_vec();
    for (&argument, &cell) in atom.arguments.iter().zip(row) {
        match (value(argument, &values), argument) {
            (Some(known), _) if known != cell => return None,
            (None, Argument::Variable(variable)) => values[variable] = Some(cell),
            _ => {}
        }
    }
    Some(values)
}

/// The work has passed its bound.
pub(super) struct TooMuch;

struct Solver<'a> {
    relations: &'a [Relation],
    rule: &'a Rule,
    steps_left: &'a mut usize,
    found: &'a mut Vec<Row>,
}

impl Solver<'_> {
    fn spend(&mut self, steps: usize) -> Result<(), TooMuch> {
        *self.steps_left = self.steps_left.checked_sub(steps).ok_or(TooMuch)?;
        Ok(())
    }

    fn count(&mut self, atom: &Atom, values: &[Option<i64>]) -> Result<usize, TooMuch> {
        let relation = &self.relations[atom.relation];
        let candidates = relation.candidates(atom, values).expect("the atom has a known argument");
        self.spend(candidates.len())?;
        Ok(candidates.iter().filter(|&&at| matched(atom, &relation.rows[at], values).is_some()).count())
    }

    fn conclude(&mut self, mut values: Vec<Option<i64>>) -> Result<(), TooMuch> {
        for condition in &self.rule.conditions {
            match *condition {
                Condition::Less(a, b) if values[a] >= values[b] => return Ok(()),
                Condition::Differ(a, b) if values[a] == values[b] => return Ok(()),
                Condition::Not(ref atom) if self.count(atom, &values)? > 0 => return Ok(()),
                Condition::Scaled(a, b, Scale { factor, modulus }) => {
                    values[a] = values[b].map(|b| b % modulus * factor % modulus)
                }
                Condition::Count(count, ref atom) => values[count] = Some(self.count(atom, &values)? as i64),
                _ => {}
            }
        }
        self.found.push(self.rule.head.arguments.iter().map(|&argument| value(argument, &values).unwrap()).collect());
        Ok(())
    }

    /// Joins the calls that are left, the one with the fewest candidates first.
    fn solve(&mut self, calls: &[&Atom], values: Vec<Option<i64>>) -> Result<(), TooMuch> {
        let relations = self.relations;
        let options = calls
            .iter()
            .enumerate()
            .filter_map(|(at, call)| Some((at, relations[call.relation].candidates(call, &values)?)));
        let Some((next, candidates)) = options.min_by_key(|option| option.1.len()) else {
            assert!(calls.is_empty(), "the calls are connected");
            return self.conclude(values);
        };
        self.spend(candidates.len())?;
        let mut rest = calls.to_vec();
        let call = rest.remove(next);
        let rows = candidates.iter().filter_map(|&at| matched(call, &relations[call.relation].rows[at], &values));
        rows.into_iter().try_for_each(|values| self.solve(&rest, values))
    }
}

/// Adds to a relation all that its rules give, unless that takes more than so many steps. The rules may call it and
/// the relations before it.
pub(super) fn complete(
    relations: &mut [Relation],
    own: usize,
    rules: &[Rule],
    mut steps: usize,
) -> Result<(), TooMuch> {
    let mut new = None;
    while new.as_ref().is_none_or(|new: &std::ops::Range<usize>| !new.is_empty()) {
        let mut found = Vec::new();
        for rule in rules {
            for (at, first) in rule.calls.iter().enumerate() {
                let rows = match &new {
                    None if at == 0 => &relations[first.relation].rows[..],
                    Some(new) if first.relation == own => &relations[own].rows[new.clone()],
                    _ => continue,
                };
                let rest = Vec::from_iter(rule.calls.iter().enumerate().filter(|call| call.0 != at).map(|call| call.1));
                let mut solver = Solver { relations, rule, steps_left: &mut steps, found: &mut found };
                for values in rows.iter().filter_map(|row| matched(first, row, &vec![None; rule.variables])) {
                    solver.solve(&rest, values)?;
                }
            }
        }
        let before = relations[own].rows.len();
        found.into_iter().for_each(|row| relations[own].insert(row));
        new = Some(before..relations[own].rows.len());
    }
    Ok(())
}
