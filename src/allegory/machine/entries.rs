//! What a call of a unit does. That is worked out at the unit's first call.

use super::cell::Cell;
use super::code::{Address, Code, FAIL, NOWHERE};
use super::compile::{Guarding, compile};
use super::{FactsId, Machine, guards};
use crate::allegory::translate::Translation;
use crate::allegory::units::{Definition, PrimitiveCall, Straight, UnitId};
use crate::control::probe::planted;
use crate::program::ProcedureId;
use crate::report::error::Result;
use hashbrown::{HashMap, HashSet};
use std::rc::Rc;

/// A switch with up to this many keys compares them in turn, which is faster than hashing.
const FEW_KEYS: usize = 8;

/// A list of clauses, as its position in [`Code::alternatives`]. The next position is the rest of the list.
pub(super) type ClauseList = usize;

#[derive(Default)]
pub(super) enum Entry {
    #[default]
    Uncompiled,
    Clauses(Switch),
    Facts(FactsId),
    Tabled(ProcedureId),
    Primitive(Rc<PrimitiveCall>),
}

/// The clauses that may match a call, by its *key*: the constant or the functor at the top of its first argument.
pub(super) struct Switch {
    pub arity: usize,
    /// For a first argument that is a variable.
    pub all: ClauseList,
    /// For the keys that clauses have. One of the two is empty.
    few: Vec<(Cell, ClauseList)>,
    many: HashMap<Cell, ClauseList>,
    /// For any other key: the clauses whose first parameter is a variable.
    otherwise: ClauseList,
}

struct KeyedClause {
    key: Option<Cell>,
    address: Address,
}

impl Code {
    fn add_list(&mut self, clauses: &[Address]) -> ClauseList {
        let list = self.alternatives.len();
        match *clauses {
            [] => self.alternatives.push(FAIL),
            // Guards only serve to choose among clauses.
            [only] => self.alternatives.push(self.past_guards(only)),
            _ => self.alternatives.extend(clauses),
        }
        self.alternatives.push(NOWHERE);
        list
    }
}

impl Switch {
    fn new(arity: usize, clauses: &[KeyedClause], code: &mut Code) -> Switch {
        // A clause with no key is in every list, and each list keeps the clauses' order.
        let mut unkeyed = Vec::new();
        let mut by_key: HashMap<Cell, Vec<Address>> = HashMap::new();
        for clause in clauses {
            if let Some(key) = clause.key {
                by_key.entry(key).or_insert_with(|| unkeyed.clone()).push(clause.address);
                continue;
            }
            for list in by_key.values_mut().chain([&mut unkeyed]) {
                list.push(clause.address);
            }
        }
        let all = code.add_list(&Vec::from_iter(clauses.iter().map(|clause| clause.address)));
        let otherwise = code.add_list(&unkeyed);
        let mut switch = Switch { arity, all, few: Vec::new(), many: HashMap::new(), otherwise };
        for (&key, addresses) in &by_key {
            let list = code.add_list(addresses);
            if by_key.len() <= FEW_KEYS {
                switch.few.push((key, list));
            } else {
                switch.many.insert(key, list);
            }
        }
        switch
    }

    #[inline(always)]
    pub fn clauses_for(&self, key: Cell) -> ClauseList {
        let among_few = self.few.iter().find(|(known, _)| *known == key).map(|&(_, list)| list);
        among_few.or_else(|| self.many.get(&key).copied()).unwrap_or(self.otherwise)
    }

    /// Each key that a clause has, with its list.
    pub fn cases(&self) -> impl Iterator<Item = (Cell, ClauseList)> {
        self.few.iter().copied().chain(self.many.iter().map(|(&key, &list)| (key, list)))
    }
}

impl Machine<'_> {
    /// Gives a unit its entry.
    #[cold]
    pub(super) fn compile(&mut self, unit: UnitId) -> Result<()> {
        let entry = match self.definition(unit)? {
            Definition::Clauses(clauses) => Entry::Clauses(self.compile_clauses(unit, &clauses)?),
            Definition::Facts(table) => Entry::Facts(table),
            Definition::Tabled(procedure) => Entry::Tabled(procedure),
            Definition::Primitive(call) => Entry::Primitive(call),
            Definition::Undefined(procedure) => return Err(self.existence_error(procedure)),
            Definition::Source(_) => unreachable!("the definition has been worked out"),
        };
        self.entries.resize_with(self.units.len(), Entry::default);
        self.entries[unit] = entry;
        self.reserve_registers(self.code.registers);
        Ok(())
    }

    fn compile_clauses(&mut self, unit: UnitId, written: &[Straight]) -> Result<Switch> {
        let mut clauses = Vec::new();
        let mut keys = Vec::new();
        for clause in written {
            self.alarm.check()?;
            let Some(clause) = Translation::new(clause).tabulated() else { continue };
            keys.push(clause.parameters.first().and_then(|first| guards::key(first, &mut self.heap)));
            clauses.push(clause);
        }
        let different_keys: HashSet<Cell> = keys.iter().flatten().copied().collect();
        let keys_tell_all_apart = keys.len() == 1 || different_keys.len() == keys.len();
        let guarding = if keys_tell_all_apart { Guarding::Unguarded } else { Guarding::Guarded };

        let mut compiled = Vec::new();
        for (clause, key) in clauses.iter().zip(keys) {
            self.alarm.check()?;
            let address = compile(clause, unit, guarding, &mut self.units, &mut self.code, &mut self.heap);
            compiled.push(KeyedClause { key, address });
        }
        if planted("the machine loses a clause") {
            compiled.truncate(1);
        }
        Ok(Switch::new(self.units[unit].arity, &compiled, &mut self.code))
    }
}
