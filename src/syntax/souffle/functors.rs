//! User-defined functors: the program's declarations, joined to closures or to the functions of shared libraries.

use super::ast::{Attribute, Functor, Name};
use super::types::{TypeId, Types};
use crate::control::callback::Callback;
use crate::functors::{self, Libraries, Signature};
use crate::program::admission::admitted;
use crate::program::files::{ColumnType, Structure};
use crate::program::strata::CallGraph;
use crate::program::{Procedure, Program};
use crate::report::error::Problem;
use crate::syntax::Reader;
use crate::term::function::{Foreign, Function};
use crate::term::{Symbol, Term};
use std::sync::Arc;

/// A declaration counts only once the functor is used or supplied.
pub(super) struct Functors<'a> {
    types: &'a Types<'a>,
    /// By name: the arguments and then the result, and whether a closure or a library is to give the function.
    declared: hashbrown::HashMap<Symbol, (&'a [Attribute], bool)>,
}

/// The libraries that the reader names, or else the program's pragmas. `None` if none may be loaded.
fn libraries(reader: &Reader, pragmas: &[(String, String)]) -> Option<Arc<Libraries>> {
    fn or_pragmas<T: Clone + From<String>>(given: &[T], key: &str, pragmas: &[(String, String)]) -> Vec<T> {
        let pragmas = pragmas.iter().filter(|pragma| pragma.0 == key).map(|pragma| pragma.1.clone().into());
        if given.is_empty() { pragmas.collect() } else { given.to_vec() }
    }
    let (folders, names) = reader.libraries.as_ref()?;
    let (folders, names) = (or_pragmas(folders, "library-dir", pragmas), or_pragmas(names, "libraries", pragmas));
    Some(Arc::new(Libraries::new(folders, names, reader.files.origin())))
}

impl<'a> Functors<'a> {
    /// Also holds each of the program's functions to the type of result that is declared for it, and gives the
    /// program a function for each functor that is left to the libraries.
    pub fn declare(
        reader: &Reader,
        declarations: &'a [Functor],
        pragmas: &[(String, String)],
        types: &'a Types<'a>,
        program: &mut Program,
    ) -> Result<Functors<'a>, Problem> {
        let (mut declared, libraries) = (hashbrown::HashMap::new(), libraries(reader, pragmas));
        let structures: Arc<[Structure]> = program.conventions.structures.as_slice().into();
        for Functor { name, signature, stateful } in declarations {
            let (arity, structures) = (signature.len() - 1, structures.clone());
            let closure = reader.functions.get(&name.text).filter(|given| given.arity.is_none_or(|own| own == arity));
            declared.insert(name.text.clone(), (&signature[..], closure.is_some() || libraries.is_some()));
            let function = if let Some(closure) = closure {
                let (body, kind) = (closure.body.clone(), types.columns(signature)?[arity].kind);
                let body = move |arguments: &[Term]| {
                    let result = body(arguments)?;
                    admitted(&result, kind, &structures)
                        .ok_or_else(|| format!("its result `{}` is not of the declared type", result.abridged()))
                };
                Foreign { body: Callback::new(Arc::new(body)), ..closure.clone() }
            } else if let (Some(libraries), Ok(columns)) = (&libraries, types.columns(signature)) {
                if !stateful && columns.iter().any(|column| matches!(column.kind, ColumnType::Structure(_))) {
                    let cause =
                        format!("the functor {} has a record or a data type, so it must be stateful", name.text);
                    return Err(name.span.invalid(cause));
                }
                let signature = Signature {
                    name: name.text.clone(),
                    arguments: columns[..arity].iter().map(|column| column.kind).collect(),
                    result: columns[arity].kind,
                    stateful: *stateful,
                    wide: reader.wide,
                    structures,
                };
                Foreign::native(functors::Functor::new(signature, libraries.clone()))
            } else {
                continue;
            };
            program.functions.insert(name.text.clone(), function);
        }
        Ok(Functors { types, declared })
    }

    /// The functors of a program that has been read.
    pub fn known(declarations: &'a [Functor], types: &'a Types<'a>, program: &Program) -> Functors<'a> {
        let entry = |it: &'a Functor| {
            (it.name.text.clone(), (&it.signature[..], program.functions.contains_key(&it.name.text)))
        };
        Functors { types, declared: declarations.iter().map(entry).collect() }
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
                .help("supply it with `Reader::function`, or let `Reader::functor_libraries` load it")),
            Some((all, true)) => self.types.of_attributes(all),
        }
    }
}

/// Finds the functors that the outputs need in their libraries, so that a missing one is told before any work.
/// With no output named, any relation may be asked for.
pub(super) fn find_needed(declarations: &[Functor], program: &Program) -> Result<(), Problem> {
    let native = |name: &Name| program.functions.get(&name.text)?.native;
    let roots: Vec<_> = match &program.outputs[..] {
        [] => (0..program.procedures.len()).collect(),
        outputs => outputs.iter().map(|output| output.procedure).collect(),
    };
    let graph = std::cell::LazyCell::new(|| CallGraph::new(program, &roots));
    for (name, native) in declarations.iter().filter_map(|functor| Some((&functor.name, native(&functor.name)?))) {
        let needs = |procedure: &Procedure| {
            procedure.applies(|function| function == Function::Native(native)) || procedure.folds_with(&name.text)
        };
        if graph.needed().any(|id| needs(&program.procedures[id])) {
            native.get().find().map_err(|cause| {
                name.span
                    .invalid(format!("the user-defined functor {} cannot be called: {cause}", name.text))
                    .help("-l names a library, and -L a folder to look for it in")
            })?;
        }
    }
    Ok(())
}
