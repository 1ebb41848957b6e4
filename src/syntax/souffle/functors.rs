//! User-defined functors: the program's declarations, joined to closures or to the functions of shared libraries.

use super::ast::{Functor, Name, Pragma};
use super::types::{Slot, Types};
use crate::control::callback::Callback;
use crate::functors::{self, Libraries, Signature};
use crate::program::admission::admitted;
use crate::program::files::{ColumnType, Structure};
use crate::program::strata::CallGraph;
use crate::program::{Keep, Program};
use crate::report::error::Problem;
use crate::report::problems::Problems;
use crate::syntax::Reader;
use crate::term::function::{Expression, Foreign, Function};
use crate::term::{Symbol, Term};
use hashbrown::{HashMap, HashSet};
use std::sync::Arc;

/// A declaration counts only once the functor is used or supplied.
pub(super) struct Functors<'a> {
    types: &'a Types<'a>,
    declared: HashMap<&'a Symbol, &'a Functor>,
    /// Those that neither a closure nor a library is to give.
    unsupplied: HashSet<&'a Symbol>,
}

/// What the reader was `given`, or else the values of the pragmas with this key.
fn or_pragmas<T: Clone + From<String>>(given: &[T], key: &str, pragmas: &[Pragma]) -> Vec<T> {
    if !given.is_empty() {
        return given.to_vec();
    }
    pragmas.iter().filter(|pragma| pragma.key == key).map(|pragma| pragma.value.clone().into()).collect()
}

/// The libraries that the reader names, or else the program's pragmas. `None` if none may be loaded.
fn libraries(reader: &Reader, pragmas: &[Pragma]) -> Option<Arc<Libraries>> {
    let search = reader.libraries.as_ref()?;
    let folders = or_pragmas(&search.folders, "library-dir", pragmas);
    let names = or_pragmas(&search.names, "libraries", pragmas);
    Some(Arc::new(Libraries::new(folders, names, reader.files.origin())))
}

/// Finds the function for each declared functor.
struct Supply<'a> {
    reader: &'a Reader,
    libraries: Option<Arc<Libraries>>,
    types: &'a Types<'a>,
    structures: Arc<[Structure]>,
}

impl Supply<'_> {
    fn closure(&self, functor: &Functor) -> Option<&Foreign> {
        let arity = functor.signature.len() - 1;
        self.reader.functions.get(&functor.name.text).filter(|given| given.arity.is_none_or(|own| own == arity))
    }

    /// A closure, held to the type of result that is declared for it.
    fn held_to_type(&self, closure: &Foreign, kind: ColumnType) -> Foreign {
        let (body, structures) = (closure.body.clone(), self.structures.clone());
        let held = move |arguments: &[Term]| {
            let result = body(arguments)?;
            admitted(&result, kind, &structures)
                .ok_or_else(|| format!("its result `{}` is not of the declared type", result.abridged()))
        };
        Foreign { body: Callback::new(Arc::new(held)), ..closure.clone() }
    }

    fn function(&self, functor: &Functor) -> Result<Option<Foreign>, Problem> {
        let Functor { name, signature, stateful, .. } = functor;
        let (arity, columns) = (signature.len() - 1, self.types.columns(signature));
        if let Some(closure) = self.closure(functor) {
            return Ok(Some(self.held_to_type(closure, columns?[arity].kind)));
        }
        let (Some(libraries), Ok(columns)) = (&self.libraries, columns) else { return Ok(None) };
        if !stateful && columns.iter().any(|column| matches!(column.kind, ColumnType::Structure(_))) {
            let cause = format!("the functor {} has a record or a data type, so it must be stateful", name.text);
            return Err(name.span.invalid(cause));
        }
        let signature = Signature {
            name: name.text.clone(),
            arguments: columns[..arity].iter().map(|column| column.kind).collect(),
            result: columns[arity].kind,
            stateful: *stateful,
            wide: self.reader.wide,
            structures: self.structures.clone(),
        };
        Ok(Some(Foreign::native(functors::Functor::new(signature, libraries.clone()))))
    }
}

impl<'a> Functors<'a> {
    /// Also gives the program a function for each functor that a closure or the libraries are to supply.
    pub fn declare(
        reader: &Reader,
        declarations: &'a [Functor],
        pragmas: &[Pragma],
        types: &'a Types<'a>,
        program: &mut Program,
        problems: &mut Problems,
    ) -> Functors<'a> {
        let structures = program.conventions.structures.as_slice().into();
        let supply = Supply { reader, libraries: libraries(reader, pragmas), types, structures };
        for functor in declarations {
            if let Some(function) = problems.ok(supply.function(functor)).flatten() {
                program.functions.insert(functor.name.text.clone(), function);
            }
        }
        Functors::new(declarations, types, |functor| supply.libraries.is_some() || supply.closure(functor).is_some())
    }

    /// The functors of a program that has been read.
    pub fn known(declarations: &'a [Functor], types: &'a Types<'a>, program: &Program) -> Functors<'a> {
        Functors::new(declarations, types, |functor| program.functions.contains_key(&functor.name.text))
    }

    fn new(declarations: &'a [Functor], types: &'a Types<'a>, is_supplied: impl Fn(&Functor) -> bool) -> Functors<'a> {
        let declared: HashMap<_, _> = declarations.iter().map(|functor| (&functor.name.text, functor)).collect();
        let unsupplied = declared.iter().filter(|(_, functor)| !is_supplied(functor)).map(|(&name, _)| name).collect();
        Functors { types, declared, unsupplied }
    }

    /// The arguments and then the result, for a use with this many arguments.
    pub fn signature(&self, name: &Name, arity: usize) -> Result<Vec<Slot>, Problem> {
        let fault = |cause: &str| name.span.invalid(format!("the user-defined functor {} {cause}", name.text));
        let functor = self.declared.get(&name.text).ok_or_else(|| fault("is not declared").for_lack_of(&name.text))?;
        let declared = functor.signature.len() - 1;
        if declared != arity {
            let problem = fault(&format!("has {declared} arguments, not {arity}"));
            return Err(problem.note(functor.name.span, "it is declared here"));
        }
        if self.unsupplied.contains(&name.text) {
            let problem = fault("is not supplied");
            return Err(problem.help("supply it with `Reader::function`, or let `Reader::functor_libraries` load it"));
        }
        self.types.slots(&functor.signature)
    }
}

/// The name of the library's function that an expression applies or folds with.
fn applied_name(part: &Expression) -> Option<&str> {
    match part {
        Expression::Apply(native @ Function::Native(_), _) => Some(native.name()),
        Expression::Apply(Function::Reduce, arguments) => match &arguments[0] {
            Expression::Term(Term::Atom(name)) => Some(name),
            _ => None,
        },
        _ => None,
    }
}

/// The names of the functors that the outputs need. With no output named, any relation may be asked for.
fn needed_names(program: &Program) -> HashSet<Symbol> {
    let roots: Vec<_> = match &program.outputs[..] {
        [] => (0..program.procedures.len()).collect(),
        outputs => outputs.iter().map(|output| output.procedure).collect(),
    };
    let mut names = HashSet::new();
    for procedure in CallGraph::new(program, &roots).needed().map(|id| &program.procedures[id]) {
        if let Keep::Join(lubs) = &procedure.keep {
            names.extend(lubs.iter().cloned());
        }
        for clause in procedure.all_clauses() {
            clause.body.walk(&mut |goal, _| {
                goal.each_own_expression(&mut |part| names.extend(applied_name(part).map(Symbol::from)));
            });
        }
    }
    names
}

/// Finds the functors that the outputs need in their libraries, so that a missing one is told before any work.
pub(super) fn find_needed(declarations: &[Functor], program: &Program) -> Result<(), Problem> {
    let needed = std::cell::LazyCell::new(|| needed_names(program));
    for Functor { name, .. } in declarations {
        let native = program.functions.get(&name.text).and_then(|function| function.native);
        let Some(native) = native.filter(|_| needed.contains(&name.text)) else { continue };
        if let Err(cause) = native.get().find() {
            let problem =
                name.span.invalid(format!("the user-defined functor {} cannot be called: {cause}", name.text));
            return Err(problem.help("-l names a library, and -L a folder to look for it in"));
        }
    }
    Ok(())
}
