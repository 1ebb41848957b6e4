//! The parts of what a plan has still to do that can run apart, since nothing else reads their variables.
//!
//! Once `X` has a value in `p(X, Z) :- a(X, Y), b(Y), c(X, W), d(W, Z)`, the calls on `Y` are one part, of which it only
//! matters whether it has a solution. Those on `W` are another if `Z` is set aside as the *pivot*: of them it only matters
//! which values they give `Z`.

use super::partial::Partial;
use super::planner::Task;
use crate::fixpoint::query::{Guard, Register};
use crate::fixpoint::step::Registers;

/// Registers without values that atoms and guards connect, other than through the pivot.
struct Component {
    inside: Registers,
    touches_pivot: bool,
}

/// What only tests the members of a held set.
pub(super) struct Tests<'q> {
    /// The registers of the parts that do.
    pub inside: Registers,
    /// The guards that do on their own.
    pub guards: Vec<&'q Guard>,
}

impl Tests<'_> {
    pub fn is_empty(&self) -> bool {
        self.inside.is_empty() && self.guards.is_empty()
    }
}

/// Registers that are joined into classes, as a forest.
struct Classes {
    parents: Vec<Register>,
}

impl Classes {
    fn root(&mut self, mut register: Register) -> Register {
        while self.parents[register] != register {
            let parent = self.parents[register];
            self.parents[register] = self.parents[parent];
            register = parent;
        }
        register
    }

    fn join(&mut self, register: Register, other: Register) {
        let root = self.root(register);
        self.parents[root] = self.root(other);
    }
}

impl<'q> Partial<'q, '_> {
    /// The registers of each part that can run apart: as a test for existence, or to give values to the `gathered` register.
    pub fn separable_parts(&self, task: &Task, gathered: Option<Register>) -> Vec<Registers> {
        let mut parts = Vec::new();
        for Component { inside, touches_pivot } in self.components(task, gathered) {
            // Running all that is left apart, for the same end, would be the same task again.
            let is_same_task = !task.is_outermost() && task.live[..] == *gathered.as_slice() && self.is_all(&inside);
            if touches_pivot == gathered.is_some() && !is_same_task && self.can_give_values(&inside, gathered) {
                parts.push(inside);
            }
        }
        parts
    }

    /// What only tests the members of the set held for `register`, and gives the same outcome in the next round if the
    /// relations stay as they are.
    pub fn tests_of(&self, task: &Task, register: Register) -> Tests<'q> {
        let is_test = |inside: &Registers| {
            !inside.iter().any(|&own| self.registers[own].is_held())
                && !self.atoms.iter().any(|reading| reading.version.delta && reading.atom.mentions_any(inside))
                && !self.guards.iter().any(|guard| guard.mentions_any(inside) && guard.is_volatile())
                && self.can_test(inside, register)
        };
        let is_lone_test = |guard: &&Guard| {
            guard.mentions_any(&[register])
                && guard.registers().all(|other| other == register || self.is_bound(other))
                && !guard.is_volatile()
        };
        let parts = self.components(task, Some(register)).into_iter().filter(|component| component.touches_pivot);
        Tests {
            inside: parts.map(|part| part.inside).filter(is_test).flatten().collect(),
            guards: self.guards.iter().copied().filter(is_lone_test).collect(),
        }
    }

    /// Whether each pending atom and guard is on one of these registers.
    fn is_all(&self, inside: &[Register]) -> bool {
        self.atoms.iter().all(|reading| reading.atom.mentions_any(inside))
            && self.guards.iter().all(|guard| guard.mentions_any(inside))
    }

    /// The components that have no register which the end of the plan needs.
    fn components(&self, task: &Task, pivot: Option<Register>) -> Vec<Component> {
        let is_open = |register: &Register| !self.is_bound(*register) && Some(*register) != pivot;
        let mut classes = Classes { parents: (0..self.registers.len()).collect() };
        let mut beside_pivot = Registers::new();
        let mut connect = |registers: &mut dyn Iterator<Item = Register>| {
            let mut first = None;
            let mut has_pivot = false;
            for register in registers {
                has_pivot |= Some(register) == pivot && !self.is_bound(register);
                if is_open(&register) {
                    classes.join(register, *first.get_or_insert(register));
                }
            }
            if has_pivot {
                beside_pivot.extend(first);
            }
        };
        for reading in &self.atoms {
            connect(&mut reading.atom.cells.iter().copied());
        }
        for guard in &self.guards {
            connect(&mut guard.registers());
        }

        let live_roots: Registers = task.live.iter().map(|&register| classes.root(register)).collect();
        let mut by_root = Vec::from_iter(self.pending().filter(is_open).map(|it| (classes.root(it), it)));
        by_root.retain(|(root, _)| !live_roots.contains(root));
        by_root.sort_unstable();
        by_root.dedup();
        let component = |members: &[(Register, Register)]| {
            let inside: Registers = members.iter().map(|&(_, register)| register).collect();
            Component { touches_pivot: beside_pivot.iter().any(|register| inside.contains(register)), inside }
        };
        by_root.chunk_by(|(a, _), (b, _)| a == b).map(component).collect()
    }

    /// Whether the atoms and guards on the registers `inside` can all run, and give the pivot its values.
    fn can_give_values(&self, inside: &[Register], pivot: Option<Register>) -> bool {
        self.known_after(inside, None).is_some_and(|known| pivot.is_none_or(|pivot| known[pivot]))
    }

    /// Whether they can all run once the pivot has a value.
    fn can_test(&self, inside: &[Register], pivot: Register) -> bool {
        self.known_after(inside, Some(pivot)).is_some()
    }

    /// By register, whether it has a value after the atoms and guards on those `inside`, unless some guard cannot run.
    fn known_after(&self, inside: &[Register], given: Option<Register>) -> Option<Vec<bool>> {
        let mut known: Vec<bool> = self.registers.iter().map(|known| known.bound).collect();
        let held = inside.iter().filter(|&&register| self.registers[register].is_held());
        let atoms = self.atoms.iter().map(|reading| reading.atom).filter(|atom| atom.mentions_any(inside));
        for &register in given.iter().chain(held).chain(atoms.flat_map(|atom| &atom.cells)) {
            known[register] = true;
        }
        let mut guards = Vec::from_iter(self.guards.iter().filter(|guard| guard.mentions_any(inside)));
        while let Some(at) = guards.iter().position(|guard| guard.can_run(&known)) {
            for register in guards.swap_remove(at).registers() {
                known[register] = true;
            }
        }
        guards.is_empty().then_some(known)
    }
}
