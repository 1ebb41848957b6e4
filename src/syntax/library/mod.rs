//! The procedures, written in Prolog, that a query may call unless its program defines them. Each part is read when one
//! of its procedures is first called.

use super::built_in_program;
use crate::program::{ProcedureId, Program};
use std::sync::OnceLock;

const TEXTS: [&str; 6] = [
    include_str!("core.pl"),
    include_str!("control.pl"),
    include_str!("lists.pl"),
    include_str!("sets.pl"),
    include_str!("text.pl"),
    include_str!("grammars.pl"),
];

/// Where a procedure is written: in a part of the library, or else in the program.
pub(crate) type Home = Option<usize>;

fn part(number: usize) -> &'static Program {
    static PARTS: [OnceLock<Program>; TEXTS.len()] = [const { OnceLock::new() }; TEXTS.len()];
    PARTS[number].get_or_init(|| built_in_program(TEXTS[number]))
}

pub(crate) fn program(home: Home, own: &Program) -> &Program {
    home.map_or(own, |number| part(number))
}

/// The library's procedure `name/arity`. Each of its clauses starts a line, so a part is read only if it has that name.
pub(crate) fn find(name: &str, arity: usize) -> Option<(Home, ProcedureId)> {
    let quoted = format!("'{}'", name.replace('\\', "\\\\"));
    let starts = |line: &str| {
        let rest = line.strip_prefix(name).or_else(|| line.strip_prefix(&quoted));
        rest.is_some_and(|rest| rest.starts_with(['(', ' ', '.']))
    };
    let mut numbers = (0..TEXTS.len()).filter(|&number| TEXTS[number].lines().any(starts));
    numbers.find_map(|number| {
        let id = part(number).find(name, arity)?;
        part(number).procedures[id].is_defined().then_some((Some(number), id))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_procedure_that_the_library_calls_is_found() {
        for part in (0..TEXTS.len()).map(part) {
            assert!(part.warnings.is_empty(), "{:?}", part.warnings);
            part.procedures.iter().for_each(|it| assert!(find(&it.name, it.arity).is_some(), "{it}"));
        }
    }
}
