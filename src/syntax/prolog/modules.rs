//! The directives `module` and `use_module`, and the reading of the files that they name.

use super::Builder;
use super::directives::{indication, text_of};
use super::reader::TermReader;
use crate::program::goals::Spans;
use crate::program::link::{Import, Module};
use crate::program::meta::{Renaming, is_built_in};
use crate::program::{ProcedureId, Program};
use crate::report::error::{Problem, Span};
use crate::syntax::Dialect;
use crate::term::{Symbol, Term, deeper};
use std::path::{Path, PathBuf};
use std::rc::Rc;

/// How long a chain of imports may be.
const MAX_DEPTH: usize = 200;

/// What a file says about modules.
#[derive(Default)]
pub(crate) struct Interface {
    name: Option<Symbol>,
    pub exports: Vec<(ProcedureId, Span)>,
    operators: Vec<Term>,
    pub imports: Vec<Import>,
}

/// The modules of one program.
pub(crate) struct Modules {
    /// The files that are being read, each imported by the one before.
    open: Vec<PathBuf>,
    read: hashbrown::HashMap<PathBuf, Rc<Module>>,
    /// The plain files that have been read.
    consulted: Vec<PathBuf>,
}

fn identity(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.into())
}

/// Mentions the procedures that only goals passed as terms call, so that they can be parameters.
fn mention_passed_goals(program: &mut Program) {
    for id in 0..program.procedures.len() {
        let mut passed = Vec::new();
        for clause in program.procedures[id].clauses.iter().filter(|clause| !clause.is_fact()) {
            clause.body.clone().walk_mut(&mut |goal, _| {
                let span = goal.span;
                passed.extend(goal.passed_goals(program).into_iter().map(|(goal, extra)| (goal.clone(), extra, span)));
            });
        }
        for (goal, extra, span) in passed {
            let mention = |name: &str, arity| {
                (!is_built_in(name, arity)).then(|| program.mention(name, arity, span));
                None
            };
            Renaming::new(mention).goal(&goal, extra);
        }
    }
}

impl Interface {
    pub fn check_exports(&self, program: &Program) -> Result<(), Problem> {
        let is_missing =
            |&&(id, _): &&(ProcedureId, Span)| !program.procedures[id].is_defined() && !self.is_imported(id);
        self.exports.iter().find(is_missing).map_or(Ok(()), |&(id, span)| {
            Err(span.invalid(format!("{} is exported, and not defined", program.procedures[id])))
        })
    }

    fn is_imported(&self, id: ProcedureId) -> bool {
        self.imports.iter().flat_map(|import| &import.names).any(|name| name.0 == id)
    }
}

impl Modules {
    /// For the program in the file `main`.
    pub fn new(main: &Path) -> Modules {
        Modules { open: vec![main.into()], read: Default::default(), consulted: vec![identity(main)] }
    }

    /// The file that `name` stands for, beside the one that is being read.
    fn find(&self, name: &str, what: &str, span: Span) -> Result<PathBuf, Problem> {
        let folder = self.open.last().and_then(|file| file.parent()).unwrap_or(Path::new(""));
        let candidates = ["", ".pl", ".dl"].map(|ending| folder.join(format!("{name}{ending}")));
        candidates.iter().find(|path| path.is_file()).cloned().ok_or_else(|| {
            span.problem(
                crate::report::error::ErrorKind::File,
                format!("there is no {what} {}, with .pl, .dl or no ending", candidates[0].display()),
            )
        })
    }

    /// The module in the file `name`. Its text and its warnings are added to those of `importer`.
    fn load(&mut self, name: &str, importer: &mut Program, span: Span) -> Result<Rc<Module>, Problem> {
        let path = &self.find(name, "module", span)?;
        let key = identity(path);
        if let Some(module) = self.read.get(&key) {
            return Ok(module.clone());
        } else if let Some(first) = self.open.iter().position(|open| identity(open) == key) {
            let cycle: Vec<_> = self.open[first..].iter().chain([path]).map(|file| file.to_string_lossy()).collect();
            return Err(span
                .invalid(format!("a cycle of imports: {}", cycle.join(" -> ")))
                .help("leave the procedure undefined in one of the modules, and it becomes a parameter"));
        } else if self.open.len() > MAX_DEPTH {
            return Err(span.invalid(format!("imports are nested more than {MAX_DEPTH} deep")));
        }
        let text = crate::syntax::read_text(path).map_err(|error| Problem { span, error })?;
        let mut program = Program::new();
        (program.sources, program.functions) = (std::mem::take(&mut importer.sources), importer.functions.clone());
        let base = program.sources.add(&path.to_string_lossy(), text.as_str().into());
        self.open.push(path.clone());
        let interface = deeper(|| match Dialect::of(&text) {
            Dialect::Prolog => super::read(&mut program, &text, base, self),
            Dialect::Procedural => crate::syntax::procedural::read(&mut program, &text, base, self),
            Dialect::Souffle => Ok(Interface::default()),
        });
        self.open.pop();
        importer.sources = std::mem::take(&mut program.sources);
        importer.warnings.append(&mut program.warnings);

        let interface = interface?;
        let name = interface.name.clone().ok_or_else(|| {
            span.invalid(format!("{} is not a module", path.display()))
                .help("a module has `:- module(Name, [p/1, q/2]).`")
        })?;
        mention_passed_goals(&mut program);
        let is_parameter = |&id: &ProcedureId| !program.procedures[id].is_defined() && !interface.is_imported(id);
        let parameters = (0..program.procedures.len()).filter(is_parameter).collect();
        let Interface { exports, operators, imports, .. } = interface;
        let exports = exports.into_iter().map(|export| export.0).collect();
        Ok(self
            .read
            .entry(key)
            .or_insert(Rc::new(Module { name, program, exports, parameters, imports, operators }))
            .clone())
    }
}

fn elements<'t>(list: &'t Term, span: Span, form: &str) -> Result<Vec<&'t Term>, Problem> {
    list.elements().ok_or_else(|| span.invalid(format!("expected a list such as {form}")))
}

/// The one of a module's procedures `among` that `term` names. `role` says what those are.
fn chosen(module: &Module, among: &[ProcedureId], role: &str, term: &Term, span: Span) -> Result<ProcedureId, Problem> {
    let (name, arity) = indication(term, span)?;
    let found = module.program.find(name, arity);
    found.filter(|id| among.contains(id)).ok_or_else(|| {
        let is_private =
            found.is_some_and(|id| module.program.procedures[id].is_defined() && !module.exports.contains(&id));
        let all: Vec<String> = among.iter().map(|&id| module.program.procedures[id].to_string()).collect();
        let standing = if is_private { "is private to".into() } else { format!("is not among the {role} of") };
        span.invalid(format!("{name}/{arity} {standing} the module {}", module.name))
            .help(format!("its {role} are [{}]", all.join(", ")))
    })
}

/// The name in `name` or in `name/arity`, for a procedure that must have this arity.
fn alias(term: &Term, arity: usize, span: Span) -> Result<&str, Problem> {
    match term.functor() {
        Some((name, [])) => Ok(name),
        _ => match indication(term, span)? {
            (name, given) if given == arity => Ok(name),
            (name, given) => {
                Err(span.invalid(format!("{name}/{given} cannot stand for a procedure of {arity} arguments")))
            }
        },
    }
}

fn is_operator(term: &Term) -> bool {
    matches!(term.functor(), Some(("op", [_, _, _])))
}

impl Builder<'_> {
    pub(super) fn module(
        &mut self,
        name: &Term,
        exports: &Term,
        spans: &Spans,
        reader: &mut TermReader<'_>,
    ) -> Result<(), Problem> {
        let name = text_of(name).ok_or_else(|| spans.at(0).span.invalid("a module's name is an atom"))?;
        if self.interface.name.replace(name.clone()).is_some() {
            return Err(spans.span.invalid("a file holds one module"));
        }
        let span = spans.at(1).span;
        for export in elements(exports, span, "[path/2]")? {
            if is_operator(export) {
                self.directive(export, spans.at(1), Vec::new(), reader)?;
                self.interface.operators.push(export.clone());
            } else {
                let id = self.indicated(export, span)?;
                self.interface.exports.push((id, span));
            }
        }
        Ok(())
    }

    /// The names that a list imports: each as the importer will call it, with the module's procedure.
    fn wanted<'t>(
        module: &'t Module,
        list: Option<&'t Term>,
        span: Span,
    ) -> Result<Vec<(&'t str, ProcedureId)>, Problem> {
        let own_name = |id: ProcedureId| (&*module.program.procedures[id].name, id);
        let (list, except) = match list.map(|list| (list, list.functor())) {
            None => (Vec::new(), true),
            Some((_, Some(("all", [])))) => (Vec::new(), true),
            Some((_, Some(("except", [list])))) => (elements(list, span, "[path/2]")?, true),
            Some((list, _)) => (elements(list, span, "[path/2, step/2 as next]")?, false),
        };
        let (mut names, mut listed) = (Vec::new(), Vec::new());
        for item in list.into_iter().filter(|item| !is_operator(item)) {
            let (export, new) =
                if let Some(("as", [export, new])) = item.functor() { (export, Some(new)) } else { (item, None) };
            let id = chosen(module, &module.exports, "exports", export, span)?;
            listed.push(id);
            match new {
                Some(new) => names.push((alias(new, module.program.procedures[id].arity, span)?, id)),
                None => names.extend((!except).then(|| own_name(id))),
            }
        }
        names.extend(module.exports.iter().copied().filter(|id| except && !listed.contains(id)).map(own_name));
        Ok(names)
    }

    /// `use_module(File, Imports, Parameters)`, of which the last two may be left out.
    pub(super) fn use_module(
        &mut self,
        arguments: &[Term],
        spans: &Spans,
        reader: &mut TermReader<'_>,
    ) -> Result<(), Problem> {
        let part = |part: &Term| text_of(part).map(|part| part.to_string());
        let parts: Option<Vec<String>> =
            crate::program::goals::operands("/", &arguments[0], spans).into_iter().map(|found| part(found.0)).collect();
        let file = parts.ok_or_else(|| spans.at(0).span.invalid("expected the name of a file"))?.join("/");
        let module = self.modules.load(&file, self.program, spans.at(0).span)?;
        for operator in &module.operators {
            self.directive(operator, spans, Vec::new(), reader)?;
        }
        let (theirs, mut names) = (&module.program.procedures, Vec::new());
        for (name, id) in Self::wanted(&module, arguments.get(1), spans.at(1).span)? {
            names.push((self.program.define(name, theirs[id].arity, spans.span)?, id));
        }
        let (span, mut given) = (spans.at(2).span, hashbrown::HashMap::new());
        for item in arguments.get(2).map_or(Ok(Vec::new()), |list| elements(list, span, "[edge/2 = road]"))? {
            let Some(("=", [parameter, relation])) = item.functor() else {
                return Err(
                    span.invalid(format!("expected a parameter such as `edge/2 = road`, found `{}`", item.abridged()))
                );
            };
            let id = chosen(&module, &module.parameters, "parameters", parameter, span)?;
            let name = alias(relation, theirs[id].arity, span)?;
            if is_built_in(name, theirs[id].arity) {
                return Err(span
                    .invalid(format!("the built-in {name} cannot be a parameter"))
                    .help("give a procedure that calls it"));
            } else if given.insert(id, self.program.mention(name, theirs[id].arity, span)).is_some() {
                return Err(span.invalid(format!("the parameter {} is given twice", theirs[id])));
            }
        }
        // A parameter that is not given is the importer's procedure of the same name.
        let argument = |id: &ProcedureId| {
            given
                .get(id)
                .copied()
                .unwrap_or_else(|| self.program.mention(&theirs[*id].name, theirs[*id].arity, theirs[*id].span))
        };
        let arguments = module.parameters.iter().map(argument).collect();
        self.interface.imports.push(Import { module: module.clone(), names, arguments, span: spans.span });
        Ok(())
    }
}

impl Builder<'_> {
    /// Reads each of some files once, as if its text stood here. One that is a module is imported.
    pub(super) fn consult(&mut self, files: Vec<(&Term, &Spans)>, reader: &mut TermReader<'_>) -> Result<(), Problem> {
        for (file, spans) in files.into_iter().filter(|file| !matches!(file.0.functor(), Some(("library", _)))) {
            let name = file.to_string().replace(['\'', '"', ' '], "");
            let (name, span) = (text_of(file).map_or(&*name, |name| name), spans.span);
            let path = self.modules.find(name, "file", span)?;
            let text = crate::syntax::read_text(&path).map_err(|error| Problem { span, error })?;
            if text
                .lines()
                .any(|line| line.strip_prefix(":-").is_some_and(|rest| rest.trim_start().starts_with("module(")))
            {
                self.use_module(std::slice::from_ref(file), spans, reader)?;
            } else if !self.modules.consulted.contains(&identity(&path)) {
                let (base, operators) =
                    (self.program.sources.add(&path.to_string_lossy(), text.as_str().into()), reader.operators.clone());
                self.modules.consulted.push(identity(&path));
                self.modules.open.push(path);
                let mut inner = TermReader::new(&text, base, &operators)?;
                deeper(|| self.sentences(&mut inner))?;
                self.modules.open.pop();
                *reader.operators.to_mut() = inner.operators.into_owned();
            }
        }
        Ok(())
    }
}
