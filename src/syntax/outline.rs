//! Where a program declares its names and where it uses them, for an editor. The readers note it as they go.
#![cfg_attr(not(feature = "lsp"), allow(dead_code, reason = "only the language server reads an outline"))]

use crate::report::error::Span;
use crate::term::Symbol;

/// What a name stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Category {
    Relation,
    Type,
    Branch,
    Functor,
    Component,
    Instance,
    Macro,
}

/// A position among an outline's declarations.
pub(crate) type DeclarationId = usize;

/// One declaration. What a component declares has one for each instance, all in the same place.
pub(crate) struct Declared {
    pub category: Category,
    /// With the names of the instances that it is in, as `graph.edge`.
    pub name: Symbol,
    /// The name as it is written there, as `edge`.
    pub written: Symbol,
    /// Where that is. It is nowhere if a macro has pasted the name together.
    pub at: Span,
    /// All of the declaration, or the use of a macro that gave it.
    pub whole: Span,
}

pub(crate) struct Mention {
    /// Where the name is written, which may be in the body of a macro.
    pub at: Span,
    pub declaration: DeclarationId,
}

/// One occurrence of a variable.
pub(crate) struct TypedVariable {
    pub at: Span,
    pub type_name: Symbol,
}

pub(crate) struct Inclusion {
    /// Where the file's name is written.
    pub at: Span,
    pub file: std::path::PathBuf,
}

#[derive(Default)]
pub(crate) struct Outline {
    pub declarations: Vec<Declared>,
    /// A place may be here many times, as its rule is copied.
    pub mentions: Vec<Mention>,
    pub variables: Vec<TypedVariable>,
    pub inclusions: Vec<Inclusion>,
}

impl Outline {
    pub fn declare(&mut self, declared: Declared) -> DeclarationId {
        self.declarations.push(declared);
        self.declarations.len() - 1
    }

    pub fn mention(&mut self, at: Span, declaration: DeclarationId) {
        self.mentions.push(Mention { at, declaration });
    }
}
