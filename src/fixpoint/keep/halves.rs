//! Rules of an equivalence that would give every pair of two large sets.
//!
//! `same(U, V) :- key(U, K), key(V, K)` gives a square number of pairs for each `K`, and one pair for each member would
//! join the same classes. So such a rule is run as two halves, `key(U, K)` and `key(V, K)`, which share only `K`. Their
//! rows meet by what they share, and each member is linked to one member of the other half, its *anchor*.
//!
//! Each link is a pair that the whole rule gives in the same round, so the rounds stay the rule's own.

use crate::control::probe::reached;
use crate::fixpoint::query::{Atom, Formula, Guard, Head, Lowered, Query, Register, Test, runnable};
use crate::program::strata::Stratum;
use crate::program::{Keep, Program};
use crate::store::{Index, Outbox, RowIndex, Table};
use crate::term::dictionary::{Code, Dictionary};
use crate::term::function::{Comparison, Order};
use smallvec::SmallVec;

/// One of the two columns of a pair, and the half of a rule that gives it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Half {
    Left,
    Right,
}

/// How a guard wants `left` to compare to `right`, if that is all that it says.
fn order_between(guard: &Guard, [left, right]: [Register; 2]) -> Option<Order> {
    let (order, operands) = match &guard.test {
        Test::Differ => (Order::Unequal, [guard.inputs[0], guard.inputs[1]]),
        Test::Compare(Comparison::Terms(order), Formula::Register(a), Formula::Register(b)) => (*order, [*a, *b]),
        _ => return None,
    };
    match operands {
        _ if order == Order::Equal => None,
        _ if operands == [left, right] => Some(order),
        _ if operands == [right, left] => Some(order.reversed()),
        _ => None,
    }
}

/// The body of a rule, less a comparison of the head's two values.
struct Body<'r, 'p> {
    rule: &'r Lowered<'p>,
    guards: Vec<&'r Guard>,
    /// Whether an atom gives the class of a member of a growing equivalence.
    is_class: &'r dyn Fn(&Atom) -> bool,
}

impl<'r> Body<'r, '_> {
    /// By register, how many atoms and guards lie between it and `start`.
    fn distances(&self, start: Register) -> Vec<usize> {
        let atoms = self.rule.query.atoms.iter().map(|atom| atom.cells.clone());
        let mut parts: Vec<Vec<Register>> =
            atoms.chain(self.guards.iter().map(|it| it.registers().collect())).collect();
        let mut distances = vec![usize::MAX; self.rule.initial.len()];
        distances[start] = 0;
        for distance in 1.. {
            let near = parts.extract_if(.., |part| part.iter().any(|&register| distances[register] < distance));
            let near: Vec<Register> = near.flatten().collect();
            if near.is_empty() {
                break;
            }
            for register in near.into_iter().filter(|register| !self.rule.constants.contains(register)) {
                distances[register] = distances[register].min(distance);
            }
        }
        distances
    }

    /// The atoms of each half. An atom goes to the end that it is nearer to.
    fn divide_atoms(&self, ends: [Register; 2]) -> [Vec<&'r Atom>; 2] {
        let distances = ends.map(|end| self.distances(end));
        let distance = |atom: &Atom, end: usize| atom.cells.iter().map(|&cell| distances[end][cell]).min();
        let (left, right) = self.rule.query.atoms.iter().partition(|atom| distance(atom, 0) < distance(atom, 1));
        [left, right]
    }

    /// Whether one of some atoms settles the values of all the others, so that they have no more solutions than it has rows.
    fn is_within_one_relation(&self, atoms: &[&Atom]) -> bool {
        atoms.iter().any(|&main| {
            let mut known = self.rule.known_from(&[main]);
            runnable(self.guards.clone(), &mut known);
            for atom in atoms.iter().filter(|atom| (self.is_class)(atom)) {
                known[atom.cells[1]] |= known[atom.cells[0]];
            }
            atoms.iter().flat_map(|atom| &atom.cells).all(|&cell| known[cell])
        })
    }

    /// Whether running the halves apart cannot be far more work than the rule is, in which each narrows the other.
    /// Halves that call the same relations are taken to match each other's rows.
    fn is_worth_dividing(&self, atoms: &[Vec<&Atom>; 2]) -> bool {
        let [left, right] = atoms.each_ref().map(|atoms| {
            let mut slots = Vec::from_iter(atoms.iter().map(|atom| atom.slot));
            slots.sort_unstable();
            slots
        });
        !left.is_empty() && (left == right || atoms.iter().all(|atoms| self.is_within_one_relation(atoms)))
    }
}

/// The query of some atoms, with those of `guards` that they suffice for, and by register whether it gives a value.
fn take_query(rule: &Lowered<'_>, atoms: &[&Atom], guards: &mut Vec<&Guard>) -> (Query, Vec<bool>) {
    let mut known = rule.known_from(atoms);
    let own: Vec<&Guard> = runnable(guards.clone(), &mut known).into_iter().map(|it| it.guard).collect();
    guards.retain(|&guard| !own.iter().any(|&taken| std::ptr::eq(taken, guard)));
    let query = Query { atoms: atoms.iter().copied().cloned().collect(), guards: own.into_iter().cloned().collect() };
    (query, known)
}

/// Whether a rule gives pairs to an equivalence, and a solution of any part of its body stays one, and has no fault.
fn may_be_divided(rule: &Lowered<'_>, program: &Program, stratum: &Stratum<'_>) -> bool {
    let keeps_its_rows = |atom: &Atom| {
        let procedure = &program.procedures[atom.procedure];
        let only_adds = matches!(procedure.keep, Keep::All | Keep::Choice(_) | Keep::Equivalence);
        !stratum.has(atom.procedure) || (only_adds && procedure.subsumptions.is_empty())
    };
    let reads_stratum = |guard: &Guard| guard.slots_within().iter().any(|&slot| slot < stratum.procedures.len());
    let is_steady =
        |guard: &Guard| !(guard.may_fault || guard.is_volatile() || guard.is_range() || reads_stratum(guard));
    let procedure = &program.procedures[rule.rule.procedure];
    procedure.keep == Keep::Equivalence
        && procedure.subsumptions.is_empty()
        && rule.query.atoms.iter().all(keeps_its_rows)
        && rule.query.guards.iter().all(is_steady)
}

/// A rule of an equivalence, as two that are run in its place.
pub(crate) struct Halves<'p> {
    /// The left and the right. The head of each has the shared registers as its key, and a member as its cell.
    rules: [Lowered<'p>; 2],
    /// How the left member of a pair must compare to the right.
    order: Option<Order>,
}

impl<'p> Halves<'p> {
    pub fn of(rule: &Lowered<'p>, program: &Program, stratum: &Stratum<'_>) -> Option<Halves<'p>> {
        if !may_be_divided(rule, program, stratum) {
            return None;
        }
        let ends = [rule.head.key[0], rule.head.cell];
        let mut guards = Vec::from_iter(&rule.query.guards);
        let comparison = guards.iter().position(|guard| order_between(guard, ends).is_some());
        let order = comparison.and_then(|at| order_between(guards.remove(at), ends));
        let is_class =
            |atom: &Atom| stratum.has(atom.procedure) && program.procedures[atom.procedure].keep == Keep::Equivalence;
        let body = Body { rule, guards: guards.clone(), is_class: &is_class };
        let atoms = Some(body.divide_atoms(ends)).filter(|atoms| body.is_worth_dividing(atoms))?;
        let [(left, on_left), (right, on_right)] = atoms.map(|atoms| take_query(rule, &atoms, &mut guards));
        let gives_its_end_alone = |own: &[bool], other: &[bool], end: Register| own[end] && !other[end];
        if !guards.is_empty()
            || !gives_its_end_alone(&on_left, &on_right, ends[0])
            || !gives_its_end_alone(&on_right, &on_left, ends[1])
        {
            return None;
        }
        let is_shared =
            |&register: &Register| on_left[register] && on_right[register] && !rule.constants.contains(&register);
        let key: Vec<Register> = (0..rule.initial.len()).filter(is_shared).collect();
        let half = |query, cell| Lowered { query, head: Head { key: key.clone(), cell }, ..rule.clone() };
        Some(Halves { rules: [half(left, ends[0]), half(right, ends[1])], order })
    }

    pub fn rule(&self, half: Half) -> &Lowered<'p> {
        &self.rules[half as usize]
    }

    /// Where the rows of the two are to meet.
    pub fn meeting(&self) -> Meeting {
        let width = self.rules[0].head.key.len();
        Meeting { order: self.order, keys: Table::new(width), numbers: RowIndex::hashed(0..width), sides: Vec::new() }
    }
}

/// The members that one half has given for one key.
#[derive(Default)]
struct Side {
    /// The one that makes a pair with most members of the other half.
    anchor: Option<Code>,
    /// Those that make no pair yet.
    waiting: SmallVec<[Code; 2]>,
}

/// What makes a pair, as one half sees it.
#[derive(Clone, Copy)]
struct Pairing<'d> {
    /// How its member must compare to the other half's.
    order: Option<Order>,
    dictionary: &'d Dictionary,
}

impl Pairing<'_> {
    fn of_other_half(self) -> Self {
        Pairing { order: self.order.map(Order::reversed), ..self }
    }

    fn makes_pair(self, own: Code, other: Code) -> bool {
        self.order.is_none_or(|order| order.accepts(self.dictionary.compare(own, other)))
    }

    /// Whether a member makes a pair with all that the anchor does, and perhaps with more.
    fn is_better_anchor(self, member: Code, anchor: Code) -> bool {
        match self.order {
            Some(Order::Less | Order::LessOrEqual) => self.dictionary.compare(member, anchor).is_lt(),
            Some(Order::Greater | Order::GreaterOrEqual) => self.dictionary.compare(member, anchor).is_gt(),
            _ => false,
        }
    }
}

impl Side {
    /// Links a member to the other half's anchor if they make a pair, and otherwise lets it wait.
    fn link(&mut self, member: Code, other: Option<Code>, pairing: Pairing<'_>, links: &mut Outbox) {
        match other.filter(|&other| pairing.makes_pair(member, other)) {
            Some(other) => links.push_row(&[member], other, None),
            None => self.waiting.push(member),
        }
    }
}

/// The rows that the halves of one rule have given so far.
pub(crate) struct Meeting {
    order: Option<Order>,
    /// The values that the halves share, numbered as they come.
    keys: Table,
    numbers: RowIndex,
    /// By that number, the left side and the right.
    sides: Vec<[Side; 2]>,
}

impl Meeting {
    /// Takes new rows of one half. Adds to `links` enough pairs to join all the classes that the whole rule now would.
    pub fn add(&mut self, half: Half, rows: &Index, dictionary: &Dictionary, links: &mut Outbox) {
        reached("halves");
        let left = Pairing { order: self.order, dictionary };
        let pairing = if half == Half::Left { left } else { left.of_other_half() };
        for (key, members) in rows.iter() {
            let number = self.numbers.number(&mut self.keys, key) as usize;
            self.sides.resize_with(self.keys.len(), Default::default);
            let [left, right] = &mut self.sides[number];
            let (own, other) = if half == Half::Left { (left, right) } else { (right, left) };
            let earlier_anchor = own.anchor;
            members.each(|member| {
                own.link(member, other.anchor, pairing, links);
                if own.anchor.is_none_or(|anchor| pairing.is_better_anchor(member, anchor)) {
                    own.anchor = Some(member);
                }
            });
            if own.anchor != earlier_anchor {
                for member in std::mem::take(&mut other.waiting) {
                    other.link(member, own.anchor, pairing.of_other_half(), links);
                }
            }
        }
    }
}
