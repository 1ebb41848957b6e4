//! The paper's example and theorems, as tests.
//!
//! The theorems speak of ground instances over the Herbrand universe, which is infinite. The tests
//! compare the instances whose cells lie in a finite part of it that is closed under subterms.

use super::meaning::Meaning;
use super::rows::Row;
use super::{Relation, Table};
use crate::program::rules::{rules, variables_of};
use crate::program::{GoalKind, Program};
use crate::run::context::Context;
use crate::syntax::prolog::reader::TermReader;
use crate::term::operators::Operators;
use crate::term::unify::variable_bound;
use crate::term::{Term, Variable};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use rayon::prelude::*;
use std::collections::BTreeSet;

/// Each way to give `count` variables values in `universe`.
fn assignments(count: usize, universe: &[Term]) -> Vec<Row> {
    let extend = |rows: Vec<Row>| {
        rows.iter()
            .flat_map(|row| universe.iter().map(move |term| [&row[..], std::slice::from_ref(term)].concat()))
            .collect()
    };
    (0..count).fold(vec![Row::new()], |rows, _| extend(rows))
}

fn assigned(row: &[Term], values: &[Term]) -> Row {
    row.iter().map(|term| term.substitute(&mut |variable| values[variable].clone())).collect()
}

/// The ground instances of a row whose cells all lie in `universe`.
pub(super) fn instances(row: &[Term], universe: &[Term]) -> Vec<Row> {
    let all = assignments(variable_bound(row), universe).into_iter().map(|values| assigned(row, &values));
    all.filter(|row| row.iter().all(|cell| universe.contains(cell))).collect()
}

fn terms(text: &str) -> Row {
    let list = TermReader::new(text, 0, Operators::standard()).unwrap().whole().unwrap().term;
    list.elements().unwrap().into_iter().cloned().collect()
}

fn rows(text: &str) -> BTreeSet<Row> {
    terms(text).iter().map(|row| row.elements().unwrap().into_iter().cloned().collect()).collect()
}

fn universe() -> Row {
    terms("[a, b, c, f(a), f(b), f(f(a))]")
}

fn sorted(relation: &Relation) -> BTreeSet<Row> {
    relation.as_slice().iter().cloned().collect()
}

fn ground(relation: &Relation) -> BTreeSet<Row> {
    relation.as_slice().iter().flat_map(|row| instances(row, &universe())).collect()
}

/// A table's variables and rows. Subsumed rows are dropped and the rest canonical, so equal tables are equivalent.
fn content(table: &Table) -> Option<(Vec<Variable>, BTreeSet<Row>)> {
    (!table.is_null()).then(|| (table.variables.clone(), sorted(&table.rows)))
}

#[test]
fn the_example_of_section_6_1_gives_the_papers_tables() {
    let p: Relation = rows("[[a, f(b)], [f(a), b], [f(a), f(b)], [f(b), f(a)]]").into_iter().collect();
    let [x, y, z] = [0, 1, 2].map(Term::Variable);
    let f = |argument: &Term| Term::compound("f", [argument.clone()]);
    let (first, second) = (p.filter(&[x.clone(), f(&y)]), p.filter(&[f(&x), z.clone()]));
    assert_eq!(content(&first), Some((vec![0, 1], rows("[[a, b], [f(a), b], [f(b), a]]"))));
    assert_eq!(content(&second), Some((vec![0, 2], rows("[[a, b], [a, f(b)], [b, f(a)]]"))));
    let body = first.product(&second);
    assert_eq!(content(&body), Some((vec![0, 1, 2], rows("[[a, b, b], [a, b, f(b)]]"))));
    assert_eq!(sorted(&body.project(&[f(&y), z])), rows("[[f(b), b], [f(b), f(b)]]"));
}

#[test]
fn the_product_makes_the_occurs_check() {
    let table = |text| rows(text).into_iter().collect::<Relation>().filter(&terms("[X, Y]"));
    assert!(table("[[A, A]]").product(&table("[[A, f(A)]]")).is_null());
    assert_eq!(content(&table("[[A, A]]").product(&table("[[f(A), B]]"))), Some((vec![0, 1], rows("[[f(A), f(A)]]"))));
}

#[test]
fn a_subsumed_row_is_dropped() {
    let relation = |text| {
        terms(text).iter().map(|row| row.elements().unwrap().into_iter().cloned().collect()).collect::<Relation>()
    };
    let union = Relation::union([relation("[[a, a], [a, b], [f(X), f(X)]]"), relation("[[X, X]]")]);
    assert_eq!(sorted(&union), rows("[[X, X], [a, b]]"));
}

fn any_term() -> impl Strategy<Value = Term> {
    let leaf =
        prop_oneof![3 => (0..3usize).prop_map(Term::Variable), 2 => Just(Term::atom("a")), 1 => Just(Term::atom("b"))];
    (leaf, 0..4).prop_map(|(leaf, wrap)| if wrap == 0 { Term::compound("f", [leaf]) } else { leaf })
}

fn any_relation(arity: usize) -> impl Strategy<Value = Vec<Row>> {
    vec(vec(any_term(), arity), 0..5)
}

fn any_table() -> impl Strategy<Value = (Vec<Variable>, Vec<Row>)> {
    proptest::sample::subsequence(vec![0, 1, 2], 0..=3)
        .prop_flat_map(|variables| (any_relation(variables.len()), Just(variables)))
        .prop_map(|(rows, variables)| (variables, rows))
}

fn relation(rows: &[Row]) -> Relation {
    rows.iter().cloned().collect::<Relation>().reduced()
}

fn table((variables, rows): &(Vec<Variable>, Vec<Row>)) -> Table {
    Table { variables: variables.clone(), rows: relation(rows) }
}

/// Tarski's cylinder, in the variables 0 to 2, on a table's grounding (definition 3).
fn tarski_cylinder(table: &Table) -> BTreeSet<Row> {
    let base = table.grounding(&universe());
    let lies_over =
        |row: &Row| base.contains(&table.variables.iter().map(|&variable| row[variable].clone()).collect::<Row>());
    assignments(3, &universe()).into_iter().filter(lies_over).collect()
}

proptest! {
    #![proptest_config(Config { cases: 200, rng_seed: RngSeed::Fixed(2006), failure_persistence: None, ..Config::default() })]

    #[test]
    fn theorem_1_product_is_a_commutative_idempotent_monoid_with_zero(a in any_table(), b in any_table(), c in any_table()) {
        let (a, b, c) = (table(&a), table(&b), table(&c));
        prop_assert_eq!(content(&a.product(&b)), content(&b.product(&a)));
        prop_assert_eq!(content(&a.product(&b).product(&c)), content(&a.product(&b.product(&c))));
        prop_assert!(a.product(&Table::null()).is_null() && Table::null().product(&a).is_null());
        prop_assert_eq!(content(&a.product(&Table::unit())), content(&a));
        prop_assert_eq!(content(&Table::unit().product(&a)), content(&a));
        prop_assert_eq!(content(&a.product(&a)), content(&a));
    }

    #[test]
    fn lemma_1_the_two_cylinders_agree(a in any_table()) {
        let a = table(&a);
        prop_assert_eq!(ground(&relation(&a.cylinder(&[0, 1, 2]).collect::<Vec<_>>())), tarski_cylinder(&a));
    }

    #[test]
    fn theorem_2_product_is_the_intersection_of_cylinders(a in any_table(), b in any_table()) {
        let (a, b) = (table(&a), table(&b));
        let variables: BTreeSet<Variable> = a.variables.iter().chain(&b.variables).copied().collect();
        let both = &tarski_cylinder(&a) & &tarski_cylinder(&b);
        let projected: BTreeSet<Row> = both.iter().map(|row| variables.iter().map(|&variable| row[variable].clone()).collect()).collect();
        prop_assert_eq!(a.product(&b).grounding(&universe()), projected);
    }

    #[test]
    fn theorem_3_filtering_undoes_projection(
        (tuple, rows) in vec(any_term(), 0..4).prop_flat_map(|tuple| (Just(tuple.clone()), any_relation(variables_of(&tuple).len())))
    ) {
        let original = table(&(variables_of(&tuple).into_iter().collect(), rows));
        prop_assert_eq!(content(&original.project(&tuple).filter(&tuple)), content(&original));
    }

    #[test]
    fn theorem_4_projection_of_a_filtering_is_a_subset(rows in any_relation(2), tuple in vec(any_term(), 2)) {
        let original = relation(&rows);
        prop_assert!(ground(&original.filter(&tuple).project(&tuple)).is_subset(&ground(&original)));
    }

    #[test]
    fn theorem_5_with_distinct_variables_it_is_the_whole(rows in any_relation(3), order in Just(vec![0, 4, 7]).prop_shuffle()) {
        let (original, tuple) = (relation(&rows), order.into_iter().map(Term::Variable).collect::<Row>());
        prop_assert_eq!(sorted(&original.filter(&tuple).project(&tuple)), sorted(&original));
    }

    #[test]
    fn theorem_6_the_meaning_is_the_immediate_consequence(
        clauses in vec((vec(any_term(), 2), vec((0..2usize, vec(any_term(), 2)), 0..3)), 1..4),
        given in vec(vec(vec(proptest::sample::select(universe()), 2), 0..14), 2),
    ) {
        let call = |(name, arguments): (usize, &Row)| Term::compound(["p", "q"][name], arguments.clone()).to_string();
        let clause = |(head, body): &(Row, Vec<(usize, Row)>)| {
            format!("{} :- true{}.\n", call((0, head)), body.iter().map(|(name, row)| format!(", {}", call((*name, row)))).collect::<String>())
        };
        let program = Program::parse(&format!(":- dynamic p/2, q/2.\n{}", clauses.iter().map(clause).collect::<String>())).unwrap();

        // T_P, by trying every ground instance of every clause.
        let mut consequences = BTreeSet::new();
        for clause in &program.procedures[0].clauses {
            for values in assignments(clause.variables.len(), &universe()) {
                let holds = |goal: &crate::program::Goal| {
                    matches!(&goal.kind, GoalKind::Call(call) if given[call.procedure].contains(&assigned(&call.arguments, &values)))
                };
                if clause.body.goals.iter().all(holds) {
                    consequences.insert(assigned(&clause.parameters, &values));
                }
            }
        }
        consequences.retain(|row| row.iter().all(|cell| universe().contains(cell)));

        let (dictionary, alarm) = (crate::term::interner::Interner::new().finish(&mut [], &[]), Default::default());
        let interpretation = given.iter().map(|rows| relation(rows)).collect();
        let meaning = Meaning { context: &Context::new(&program, &dictionary, &alarm, None), interpretation: &interpretation };
        let rules = program.procedures[0].clauses.iter().flat_map(|clause| rules(0, clause).unwrap());
        prop_assert_eq!(ground(&Relation::union(rules.map(|rule| meaning.of_rule(&rule, None).unwrap()))), consequences);
    }
}
