//! User-defined functors: the program's declarations, joined to the embedding program's closures.

use super::ast::{Attribute, Name};
use super::types::{TypeId, Types};
use crate::callback::Callback;
use crate::error::Problem;
use crate::program::Program;
use crate::program::admission::admitted;
use crate::term::{Symbol, Term};
use std::sync::Arc;

/// A declaration counts only once the functor is used or supplied.
pub(super) struct Functors<'a> {
    types: &'a Types<'a>,
    /// By name: the arguments and then the result, and whether a closure of that arity is supplied.
    declared: hashbrown::HashMap<Symbol, (&'a [Attribute], bool)>,
}

impl<'a> Functors<'a> {
    /// Also holds each of the program's functions to the type of result that is declared for it.
    pub fn declare(
        functors: &'a [(Name, Vec<Attribute>)],
        types: &'a Types<'a>,
        program: &mut Program,
    ) -> Result<Functors<'a>, Problem> {
        let mut declared = hashbrown::HashMap::new();
        for (name, signature) in functors {
            let arity = signature.len() - 1;
            let supplied =
                program.functions.get_mut(&name.text).filter(|given| given.arity.is_none_or(|own| own == arity));
            declared.insert(name.text.clone(), (&signature[..], supplied.is_some()));
            if let Some(function) = supplied {
                let (body, kind) = (function.body.clone(), types.columns(signature)?[arity].kind);
                let structures = program.conventions.structures.clone();
                function.body = Callback::new(Arc::new(move |arguments: &[Term]| {
                    let result = body(arguments)?;
                    admitted(&result, kind, &structures)
                        .ok_or_else(|| format!("its result `{}` is not of the declared type", result.abridged()))
                }));
            }
        }
        Ok(Functors { types, declared })
    }

    /// The types of the arguments and then of the result, for a use with this many arguments.
    pub fn signature(&self, name: &Name, arity: usize) -> Result<Vec<TypeId>, Problem> {
        let fault = |cause: &str| name.span.invalid(format!("the user-defined functor {} {cause}", name.text));
        match self.declared.get(&name.text) {
            None => Err(fault("is not declared")),
            Some((all, _)) if all.len() != arity + 1 => {
                Err(fault(&format!("has {} arguments, not {arity}", all.len() - 1)))
            }
            Some((_, false)) => Err(fault("is not supplied")
                .help("shared libraries are not loaded; a Rust program can supply it with `Reader::function`")),
            Some((all, true)) => self.types.of_attributes(all),
        }
    }
}
