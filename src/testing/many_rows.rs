//! The fast engine against the [plain evaluator](super::plain), on relations of 10,000 to 100,000 rows. The planner
//! makes its own choices here, so batches, shards and threads are used as they are in a real run.

use super::bottom_up::assert_reached;
use super::plain::{Argument, Atom, Condition, Relation, Row, Rule, Scale, complete};
use super::seeds;
use crate::control::probe::Probe;
use crate::{Program, Term};
use fastrand::Rng;
use std::fmt::Write;

/// A column's values are ids, of which there are about as many as rows, or else a few labels.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Id,
    Label,
}

const LABELS: i64 = 6;
const INPUTS: usize = 4;
const DERIVED: usize = 5;

/// How much work the plain evaluator may do for one relation, and how many rows that may have.
const STEPS: usize = 600_000;
const MOST_ROWS: usize = 100_000;

struct Generator {
    rng: Rng,
    ids: i64,
    /// An id is a multiple of this, so that the ids may lie far apart.
    spacing: i64,
    kinds: Vec<Vec<Kind>>,
    relations: Vec<Relation>,
    rules: Vec<Rule>,
}

/// The variables of a rule so far, by number.
type Variables = Vec<Kind>;

fn fresh(variables: &mut Variables, kind: Kind) -> usize {
    variables.push(kind);
    variables.len() - 1
}

impl Generator {
    fn columns(&mut self) -> Vec<Kind> {
        let width = [1, 2, 2, 2, 3, 3, 4, 6, 20][self.rng.usize(..9)];
        let mut kinds = Vec::from_iter((0..width).map(|_| if self.rng.u8(..3) == 0 { Kind::Label } else { Kind::Id }));
        kinds[self.rng.usize(..width)] = Kind::Id;
        kinds
    }

    /// In some inputs the first column has few of the ids, so that their keys are shared. A few rows repeat.
    fn input(&mut self) -> String {
        let kinds = self.columns();
        let first_ids = if kinds.len() > 1 && self.rng.u8(..3) == 0 { self.ids / 8 } else { self.ids };
        let (mut relation, mut text) = (Relation::default(), String::new());
        for _ in 0..self.rng.i64(10_000..=self.ids.max(10_000) * 3 / 2) {
            let value = |(column, kind): (usize, &Kind)| match kind {
                Kind::Id => self.spacing * self.rng.i64(0..if column == 0 { first_ids } else { self.ids }),
                Kind::Label => self.rng.i64(0..LABELS),
            };
            let row: Row = kinds.iter().enumerate().map(value).collect();
            let line = Vec::from_iter(row.iter().map(i64::to_string)).join("\t") + "\n";
            text += &line.repeat(1 + usize::from(self.rng.u8(..50) == 0));
            relation.insert(row);
        }
        self.kinds.push(kinds);
        self.relations.push(relation);
        text
    }

    fn pick(&mut self, variables: &Variables, kind: Kind) -> Option<usize> {
        self.rng.choice(Vec::from_iter((0..variables.len()).filter(|&at| variables[at] == kind)))
    }

    /// An atom that shares an id with the `variables`, if they have one. Unless it `binds`, it has no new ones.
    fn atom(&mut self, relation: usize, variables: &mut Variables, binds: bool) -> Atom {
        let kinds = self.kinds[relation].clone();
        let known = variables.clone();
        let joined = self.pick(&kinds, Kind::Id);
        let mut argument = |(column, &kind): (usize, &Kind)| match (self.pick(&known, kind), self.rng.u8(..10)) {
            (Some(id), _) if Some(column) == joined => Argument::Variable(id),
            (None, _) if Some(column) == joined => Argument::Variable(fresh(variables, kind)),
            (Some(label), 0) if kind == Kind::Label && column < 4 => Argument::Variable(label),
            (_, 1) if kind == Kind::Label && column < 4 => Argument::Constant(self.rng.i64(0..LABELS)),
            (_, 3..) if binds => Argument::Variable(fresh(variables, kind)),
            _ => Argument::Any,
        };
        Atom { relation, arguments: kinds.iter().enumerate().map(&mut argument).collect() }
    }

    fn condition(&mut self, own: usize, variables: &mut Variables) -> Condition {
        let [a, b] = [(); 2].map(|()| self.pick(variables, Kind::Id).unwrap());
        let earlier = self.rng.usize(..own);
        match self.rng.u8(..5) {
            0 if a != b => Condition::Less(a, b),
            1 if a != b => Condition::Differ(a, b),
            2 => {
                let scale = Scale { factor: self.rng.i64(2..9), modulus: (self.ids * self.spacing).min(1 << 27) };
                Condition::Scaled(fresh(variables, Kind::Id), a, scale)
            }
            3 => {
                let counted = self.atom(earlier, variables, false);
                Condition::Count(fresh(variables, Kind::Label), counted)
            }
            _ => Condition::Not(self.atom(earlier, variables, false)),
        }
    }

    fn head(&mut self, own: usize, variables: &Variables) -> Atom {
        let kinds = self.kinds[own].clone();
        let argument = |kind| self.pick(variables, kind).map_or(Argument::Constant(1), Argument::Variable);
        Atom { relation: own, arguments: kinds.into_iter().map(argument).collect() }
    }

    /// A rule for the relation `own`, and now and then a second with the same body.
    fn rules(&mut self, own: usize, is_recursive: bool) -> Vec<Rule> {
        let mut variables = Variables::new();
        let mut calls = Vec::new();
        for at in 0..self.rng.usize(1 + usize::from(is_recursive)..4) {
            let relation = if is_recursive && (at == 0 || self.rng.u8(..5) == 0) { own } else { self.rng.usize(..own) };
            calls.push(self.atom(relation, &mut variables, true));
        }
        let conditions = Vec::from_iter((0..self.rng.u8(..3)).map(|_| self.condition(own, &mut variables)));
        let rule = Rule { head: self.head(own, &variables), calls, conditions, variables: variables.len() };
        let mut twin = rule.clone();
        let last_label = self.kinds[own].iter().rposition(|&kind| kind == Kind::Label);
        last_label.into_iter().for_each(|column| twin.head.arguments[column] = Argument::Constant(0));
        if self.rng.bool() { vec![rule, twin] } else { vec![rule] }
    }

    /// Adds a relation with rules, trying others until they give neither too many rows nor too few.
    fn derive(&mut self) {
        let own = self.relations.len();
        loop {
            self.kinds.truncate(own);
            let kinds = self.columns();
            self.kinds.push(kinds);
            let mut rules = self.rules(own, false);
            for _ in 0..self.rng.u8(..3) {
                rules.extend(self.rules(own, true));
            }
            self.relations.truncate(own);
            self.relations.push(Relation::default());
            let is_complete = complete(&mut self.relations, own, &rules, STEPS).is_ok();
            if is_complete && (1000..=MOST_ROWS).contains(&self.relations[own].rows.len()) {
                return self.rules.extend(rules);
            }
        }
    }

    fn program(&self) -> String {
        let mut text = String::new();
        for (number, kinds) in self.kinds.iter().enumerate() {
            let columns = Vec::from_iter((0..kinds.len()).map(|column| format!("c{column}: number"))).join(", ");
            let directive = if number < INPUTS { "input" } else { "output" };
            writeln!(text, ".decl r{number}({columns})\n.{directive} r{number}").unwrap();
        }
        self.rules.iter().for_each(|rule| writeln!(text, "{rule}").unwrap());
        text
    }
}

#[test]
fn large_relations_have_the_rows_that_plain_joins_give() {
    let probe = Probe::default();
    let mut large = 0;
    for seed in 0..seeds(400).end / 50 {
        let mut rng = Rng::with_seed(seed);
        let (ids, spacing) = (rng.i64(8000..40_000), [1, 1, 40, 50_000][rng.usize(..4)]);
        let (kinds, relations, rules) = Default::default();
        let mut generator = Generator { rng, ids, spacing, kinds, relations, rules };
        let folder = tempfile::tempdir().unwrap();
        (0..INPUTS)
            .for_each(|at| std::fs::write(folder.path().join(format!("r{at}.facts")), generator.input()).unwrap());
        (0..DERIVED).for_each(|_| generator.derive());
        let text = generator.program();
        let program = Program::parse(&text).unwrap_or_else(|error| panic!("{error}"));
        generator.relations.iter_mut().for_each(|relation| relation.rows.sort_unstable());
        large += generator.relations[INPUTS..].iter().filter(|relation| relation.rows.len() >= 10_000).count();
        for threads in [1, 2, 7, 64] {
            let model = probe.during(|| program.evaluation().facts_in(folder.path()).threads(threads).model()).unwrap();
            for (number, expected) in generator.relations.iter().enumerate().skip(INPUTS) {
                let found = model.relation(&format!("r{number}")).unwrap().iter();
                let expected = expected.rows.iter().map(|row| Vec::from_iter(row.iter().copied().map(Term::Integer)));
                assert!(found.eq(expected), "r{number} differs with seed {seed} on {threads} threads:\n{text}");
            }
        }
    }
    assert!(large >= 10, "only {large} derived relations were large");
    assert_reached(&probe, "rows, has row, direct row index, hashed row index, rebuilt row index, shared flat merge");
    assert_reached(&probe, "flat to sets, parallel merge, fork, shared join");
}
