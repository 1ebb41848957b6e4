//! Prolog's operator table.

use hashbrown::HashMap;
use std::sync::LazyLock;

/// The priority of the loosest operators, and so of a whole clause.
pub(crate) const MAX_PRIORITY: u16 = 1200;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Position {
    Prefix,
    Infix,
    Postfix,
}

/// An operator's priority, and the highest that the operand on each side may have.
#[derive(Clone, Copy)]
pub(crate) struct Operator {
    pub priority: u16,
    pub left: u16,
    pub right: u16,
}

#[derive(Clone, Default)]
pub(crate) struct Operators {
    by_name: HashMap<Box<str>, [Option<Operator>; 3]>,
}

/// The table by which terms are written in exported files, and read from them. It never changes.
const STORED: [(u16, &str, &str); 15] = [
    (1200, "xfx", ":- -->"),
    (1200, "fx", ":- ?-"),
    (1150, "fx", "dynamic discontiguous initialization multifile table"),
    (1100, "xfy", ";"),
    (1050, "xfy", "-> *->"),
    (1000, "xfy", ","),
    (900, "fy", "\\+ not"),
    (700, "xfx", "= \\= == \\== @< @> @=< @>= =.. is =:= =\\= < > =< >="),
    (500, "yfx", "+ - /\\ \\/ xor"),
    (400, "yfx", "* / // mod rem div << >>"),
    (200, "xfx", "**"),
    (200, "xfy", "^"),
    (200, "xfy", ":"),
    (200, "fy", "- + \\"),
    (100, "xfy", "."),
];

/// Where the table of programs differs from it, to be SWI-Prolog's. That has three more prefix operators, `public`,
/// `volatile` and `$`, which would make `public-private` another term.
const CHANGES: [(u16, &str, &str); 6] = [
    (1200, "xfx", "=>"),
    (1150, "fx", "meta_predicate module_transparent thread_initialization thread_local"),
    (800, "xfx", ":="),
    (700, "xfx", "as =@= \\=@= >:< :<"),
    (600, "xfy", ":"),
    (400, "yfx", "xor rdiv"),
];

impl Operators {
    fn with(mut self, table: &[(u16, &str, &str)]) -> Operators {
        for &(priority, shape, names) in table {
            for name in names.split(' ') {
                self.define(priority, shape, name);
            }
        }
        self
    }

    pub fn standard() -> &'static Operators {
        static TABLE: LazyLock<Operators> = LazyLock::new(|| Operators::default().with(&STORED).with(&CHANGES));
        &TABLE
    }

    pub fn stored() -> &'static Operators {
        static TABLE: LazyLock<Operators> = LazyLock::new(|| Operators::default().with(&STORED));
        &TABLE
    }

    /// Does what `op/3` does: priority 0 removes. `false` if the shape is none of Prolog's seven.
    pub fn define(&mut self, priority: u16, shape: &str, name: &str) -> bool {
        let position = match shape {
            "fx" | "fy" => Position::Prefix,
            "xfx" | "xfy" | "yfx" => Position::Infix,
            "xf" | "yf" => Position::Postfix,
            _ => return false,
        };
        // An operand on the side of a `y` may have the operator's own priority.
        let side = |associates: bool| if associates { priority } else { priority - 1 };
        let operator = (priority > 0).then(|| Operator {
            priority,
            left: side(shape.starts_with('y')),
            right: side(shape.ends_with('y')),
        });
        self.by_name.entry(name.into()).or_default()[position as usize] = operator;
        true
    }

    pub fn get(&self, name: &str, position: Position) -> Option<Operator> {
        self.by_name.get(name)?[position as usize]
    }

    pub fn is_operator(&self, name: &str) -> bool {
        self.by_name.get(name).is_some_and(|uses| uses.iter().any(Option::is_some))
    }
}
