//! The built-in procedures that have no effect on the output. Their arguments are followed cells.

use super::Machine;
use super::cell::{Cell, Tag};
use super::heap::order_atom;
use super::primitives::Outcome;
use crate::builtins::{converted, define_operator, text_operation};
use crate::program::builtin::Builtin;
use crate::program::meta::qualified;
use crate::term::canonical;
use crate::term::function::Fault;

/// A stable sort. The standard one may panic if the order changes under it, as the heap's does when the alarm is raised.
fn merge_sort(items: &mut [Cell], spare: &mut Vec<Cell>, is_after: &impl Fn(Cell, Cell) -> bool) {
    if items.len() < 2 {
        return;
    }
    let middle = items.len() / 2;
    merge_sort(&mut items[..middle], spare, is_after);
    merge_sort(&mut items[middle..], spare, is_after);
    if !is_after(items[middle - 1], items[middle]) {
        return;
    }
    // With the first half set aside, the merge never overwrites an item of the second that it has yet to take.
    spare.clear();
    spare.extend_from_slice(&items[..middle]);
    let mut second = middle;
    let mut filled = 0;
    for &first in spare.iter() {
        while second < items.len() && is_after(first, items[second]) {
            items[filled] = items[second];
            second += 1;
            filled += 1;
        }
        items[filled] = first;
        filled += 1;
    }
}

impl Machine<'_> {
    pub(super) fn builtin(&mut self, builtin: Builtin, arguments: &[Cell]) -> Outcome {
        use Builtin::*;
        if let Some(holds) = self.has_type(arguments[0], builtin) {
            return Ok(holds);
        }
        match (builtin, arguments) {
            (Ground, &[term]) => Ok(self.heap.is_ground(term)),
            (IsList, &[term]) => Ok(self.elements(term).is_ok()),
            (Functor, &[term, name, arity]) => self.functor(term, name, arity),
            (Arg, &[number, term, argument]) => self.arg(number, term, argument),
            (Univ, &[term, list]) => self.univ(term, list),
            (CopyTerm, &[original, copy]) => Ok(self.copy_term(original, copy)),
            (Compare, &[order, a, b]) => Ok(self.heap.unify(order, order_atom(self.heap.compare(a, b)))),
            (Sort | Msort | Keysort, &[list, sorted]) => self.sort(builtin, list, sorted),
            // These come here only if their argument is a variable.
            (Throw | Halt, _) => Err(Fault::Unbound),
            (Guard, _) => {
                self.open_catch();
                Ok(true)
            }
            (Unguard, &[left]) => {
                self.leave_catch(left);
                Ok(true)
            }
            (Column, &[column]) => Ok(self.heap.unify(column, Cell::new(Tag::Integer, self.column))),
            (Text, &[operation, result]) => {
                let text = text_operation(&self.heap.read(operation), &self.units.program.operators)?;
                Ok(self.unify_with_term(result, &text))
            }
            (Op, &[priority, kind, name]) => {
                let definition = [priority, kind, name].map(|cell| self.heap.read(cell));
                define_operator(&mut self.units.program.operators, definition)?;
                Ok(true)
            }
            (Qualify, &[entries, extra, goal, result]) => Ok(self.qualify(entries, extra, goal, result)),
            _ => self.convert(builtin, arguments),
        }
    }

    /// A built-in such as `atom_codes/2`, which works out either of its two arguments from the other.
    fn convert(&mut self, builtin: Builtin, arguments: &[Cell]) -> Outcome {
        let found = converted(builtin, &self.heap.read(arguments[0]), &self.heap.read(arguments[1]))?;
        Ok(found.is_some_and(|(at, value)| self.unify_with_term(arguments[at], &value)))
    }

    /// `sort/2`, which drops repeats, `msort/2`, which keeps them, and `keysort/2`.
    fn sort(&mut self, builtin: Builtin, list: Cell, sorted: Cell) -> Outcome {
        let mut elements = self.elements(list)?;
        let key = |element: Cell| match (builtin, self.heap.name_and_arguments(element)) {
            (Builtin::Keysort, (_, &[key, _])) => Some(key),
            (Builtin::Keysort, _) => None,
            _ => Some(element),
        };
        if let Some(&odd) = elements.iter().find(|&&element| key(element).is_none()) {
            return Err(Fault::Expected("a pair Key-Value", self.heap.read(odd)));
        }
        let is_after = |a: Cell, b: Cell| match builtin {
            _ if self.alarm.is_raised() => false,
            Builtin::Keysort => self.heap.compare(key(a).unwrap_or(a), key(b).unwrap_or(b)).is_gt(),
            _ => self.heap.compare(a, b).is_gt(),
        };
        merge_sort(&mut elements, &mut Vec::new(), &is_after);
        if builtin == Builtin::Sort {
            elements.dedup_by(|a, b| self.heap.compare(*a, *b).is_eq());
        }
        Ok(self.unify_with_list(sorted, &elements))
    }

    /// `'$qualify'/4` renames the procedures in a goal to those that its module means.
    fn qualify(&mut self, entries: Cell, extra: Cell, goal: Cell, result: Cell) -> bool {
        let original = self.heap.read(goal);
        let renamed = qualified(&self.heap.read(entries), &self.heap.read(extra), &original);
        // Building a term gives it new variables. The original is built beside it and unified with the goal, which ties
        // those to the goal's own.
        let both = canonical([renamed, original]);
        let mut variables = Vec::new();
        let renamed = self.heap.build(&both[0], &mut variables);
        let original = self.heap.build(&both[1], &mut variables);
        self.heap.unify(original, goal) && self.heap.unify(renamed, result)
    }
}
