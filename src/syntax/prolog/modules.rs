//! The directives `module` and `use_module`, and the reading of the files that they name.

use super::Builder;
use super::directives::{indication, text_of};
use super::names::DeclarationIds;
use super::reader::TermReader;
use crate::program::goals::{Spans, operands};
use crate::program::link::{Import, ImportedName, Module};
use crate::program::meta::{Renaming, is_built_in};
use crate::program::{ProcedureId, Program};
use crate::report::error::{ErrorKind, Problem, Span};
use crate::report::problems::Problems;
use crate::syntax::draft::{Findings, Text};
use crate::syntax::files::{Files, identity_of};
use crate::syntax::outline::Inclusion;
use crate::syntax::{Dialect, procedural};
use crate::term::{Symbol, Term, deeper};
use hashbrown::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::rc::Rc;

/// How long a chain of imports may be.
const MAX_DEPTH: usize = 200;

pub(crate) struct Export {
    pub procedure: ProcedureId,
    pub span: Span,
}

/// What a file says about modules.
#[derive(Default)]
pub(crate) struct Interface {
    name: Option<Symbol>,
    pub exports: Vec<Export>,
    operators: Vec<Term>,
    pub imports: Vec<Import>,
    pub(super) declarations: DeclarationIds,
}

/// A module that has been read, with the places of its procedures in the outline.
struct Loaded {
    module: Rc<Module>,
    declarations: DeclarationIds,
}

/// The modules of one program.
pub(crate) struct Modules {
    files: Files,
    /// The files that are being read, each imported by the one before.
    open: Vec<PathBuf>,
    loaded: HashMap<PathBuf, Rc<Loaded>>,
    /// The plain files that have been read.
    consulted: HashSet<PathBuf>,
}

/// Mentions the procedures that only goals passed as terms call, so that they can be parameters.
fn mention_passed_goals(program: &mut Program) {
    let mut passed = Vec::new();
    for clause in program.procedures.iter().flat_map(|procedure| &procedure.clauses).filter(|it| !it.is_fact()) {
        clause.body.clone().walk_mut(&mut |goal, _| {
            let span = goal.span;
            passed.extend(goal.passed_goals(program).into_iter().map(|(goal, extra)| (goal.clone(), extra, span)));
        });
    }
    for (goal, extra, span) in passed {
        let mention = |name: &str, arity| {
            if !is_built_in(name, arity) {
                program.mention(name, arity, span);
            }
            None
        };
        Renaming::new(mention).goal(&goal, extra);
    }
}

impl Interface {
    pub fn is_module(&self) -> bool {
        self.name.is_some()
    }

    /// The procedures of its program that it neither defines nor imports.
    fn undefined(&self, program: &Program) -> Vec<ProcedureId> {
        let imported: HashSet<ProcedureId> =
            self.imports.iter().flat_map(|it| &it.names).map(|name| name.own).collect();
        (0..program.procedures.len())
            .filter(|id| !program.procedures[*id].is_defined() && !imported.contains(id))
            .collect()
    }

    pub(super) fn check_exports(&self, program: &Program, problems: &mut Problems) {
        let undefined = if self.exports.is_empty() { Vec::new() } else { self.undefined(program) };
        for export in self.exports.iter().filter(|export| undefined.binary_search(&export.procedure).is_ok()) {
            let procedure = &program.procedures[export.procedure];
            let problem = export.span.invalid(format!("{procedure} is exported, and not defined"));
            problems.report(problem.for_lack_of(&procedure.name));
        }
    }
}

impl Modules {
    /// For the program in the file `main`.
    pub fn new(main: &Path, files: Files) -> Modules {
        Modules { files, open: vec![main.into()], loaded: HashMap::new(), consulted: [identity_of(main)].into() }
    }

    /// The file that `name` stands for, beside the one that is being read. `what` it is to be goes in the error.
    fn find(&self, name: &str, what: &str, span: Span, findings: &mut Findings) -> Result<PathBuf, Problem> {
        let folder = self.open.last().and_then(|file| file.parent()).unwrap_or(Path::new(""));
        let candidates = ["", ".pl", ".dl"].map(|ending| folder.join(format!("{name}{ending}")));
        let Some(path) = candidates.iter().find(|path| self.files.identity(path).is_some()) else {
            let cause = format!("there is no {what} {}, with .pl, .dl or no ending", candidates[0].display());
            return Err(span.problem(ErrorKind::File, cause));
        };
        if let Some(outline) = &mut findings.outline {
            outline.inclusions.push(Inclusion { at: span, file: identity_of(path) });
        }
        Ok(path.clone())
    }

    /// Fails if reading one more file would go round a cycle, or too deep.
    fn check_depth(&self, path: &PathBuf, span: Span) -> Result<(), Problem> {
        let identity = identity_of(path);
        if let Some(first) = self.open.iter().position(|open| identity_of(open) == identity) {
            let cycle: Vec<_> = self.open[first..].iter().chain([path]).map(|file| file.to_string_lossy()).collect();
            let problem = span.invalid(format!("a cycle of imports: {}", cycle.join(" -> ")));
            return Err(problem.help("leave the procedure undefined in one of the modules, and it becomes a parameter"));
        }
        if self.open.len() > MAX_DEPTH {
            return Err(span.invalid(format!("imports are nested more than {MAX_DEPTH} deep")));
        }
        Ok(())
    }

    /// Reads a file as a program of its own. Its text and its warnings are added to those of `importer`.
    fn read(
        &mut self,
        path: &Path,
        content: &str,
        importer: &mut Program,
        findings: &mut Findings,
    ) -> Result<(Program, Interface), Problem> {
        let mut program = Program::new();
        program.functions = importer.functions.clone();
        program.sources = std::mem::take(&mut importer.sources);
        let text = Text::added_to(&mut program, &path.to_string_lossy(), content);
        self.open.push(path.into());
        let interface = deeper(|| match Dialect::of(content) {
            Dialect::Prolog => super::read(&mut program, text, self, findings),
            Dialect::Procedural => procedural::read(&mut program, text, self, findings),
            Dialect::Souffle => Ok(Interface::default()),
        });
        self.open.pop();
        importer.sources = std::mem::take(&mut program.sources);
        importer.warnings.append(&mut program.warnings);
        Ok((program, interface?))
    }

    /// The module in the file `name`.
    fn load(
        &mut self,
        name: &str,
        importer: &mut Program,
        span: Span,
        findings: &mut Findings,
    ) -> Result<Rc<Loaded>, Problem> {
        let path = &self.find(name, "module", span, findings)?;
        if let Some(loaded) = self.loaded.get(&identity_of(path)) {
            return Ok(loaded.clone());
        }
        self.check_depth(path, span)?;
        let text = self.files.unicode_text(path).map_err(|error| Problem { span, error })?;
        let (mut program, interface) = self.read(path, &text, importer, findings)?;
        mention_passed_goals(&mut program);
        let parameters = interface.undefined(&program);
        let Interface { name: Some(name), exports, operators, imports, declarations } = interface else {
            let problem = span.invalid(format!("{} is not a module", path.display()));
            return Err(problem.help("a module has `:- module(Name, [p/1, q/2]).`"));
        };
        let exports = exports.into_iter().map(|export| export.procedure).collect();
        let module = Rc::new(Module { name, program, exports, parameters, imports, operators });
        let loaded = Rc::new(Loaded { module, declarations });
        self.loaded.insert(identity_of(path), loaded.clone());
        Ok(loaded)
    }
}

fn elements<'t>(list: &'t Term, span: Span, form: &str) -> Result<Vec<&'t Term>, Problem> {
    list.elements().ok_or_else(|| span.invalid(format!("expected a list such as {form}")))
}

/// The one of a module's procedures `among` that `term` names. `role` says what those are.
fn chosen(module: &Module, among: &[ProcedureId], role: &str, term: &Term, span: Span) -> Result<ProcedureId, Problem> {
    let (name, arity) = indication(term, span)?;
    let procedures = &module.program.procedures;
    let standing = match module.program.find(name, arity) {
        Some(id) if among.contains(&id) => return Ok(id),
        Some(id) if procedures[id].is_defined() && !module.exports.contains(&id) => "is private to".into(),
        _ => format!("is not among the {role} of"),
    };
    let all: Vec<String> = among.iter().map(|&id| procedures[id].to_string()).collect();
    let problem = span.invalid(format!("{name}/{arity} {standing} the module {}", module.name));
    Err(problem.help(format!("its {role} are [{}]", all.join(", "))))
}

/// The name in `name` or in `name/arity`, for a procedure that must have this arity.
fn alias(term: &Term, arity: usize, span: Span) -> Result<&str, Problem> {
    if let Some((name, [])) = term.functor() {
        return Ok(name);
    }
    match indication(term, span)? {
        (name, given) if given == arity => Ok(name),
        (name, given) => Err(span.invalid(format!("{name}/{given} cannot stand for a procedure of {arity} arguments"))),
    }
}

fn is_operator(term: &Term) -> bool {
    matches!(term.functor(), Some(("op", [_, _, _])))
}

/// The list of imports of a `use_module`.
struct Selection<'t> {
    items: Vec<&'t Term>,
    /// Whether the exports that are not among the items are imported, and those that are only if they are renamed.
    takes_the_rest: bool,
}

impl<'t> Selection<'t> {
    fn of(list: Option<&'t Term>, span: Span) -> Result<Selection<'t>, Problem> {
        let all_but = |items| Selection { items, takes_the_rest: true };
        let Some(list) = list else { return Ok(all_but(Vec::new())) };
        Ok(match list.functor() {
            Some(("all", [])) => all_but(Vec::new()),
            Some(("except", [list])) => all_but(elements(list, span, "[path/2]")?),
            _ => Selection { items: elements(list, span, "[path/2, step/2 as next]")?, takes_the_rest: false },
        })
    }

    /// The names that it imports: each as the importer will call it, with the module's procedure.
    fn names(&self, module: &'t Module, span: Span) -> Result<Vec<(&'t str, ProcedureId)>, Problem> {
        let own_name = |id: ProcedureId| (&*module.program.procedures[id].name, id);
        let (mut names, mut listed) = (Vec::new(), HashSet::new());
        for &item in self.items.iter().filter(|item| !is_operator(item)) {
            let (export, new) = match item.functor() {
                Some(("as", [export, new])) => (export, Some(new)),
                _ => (item, None),
            };
            let id = chosen(module, &module.exports, "exports", export, span)?;
            listed.insert(id);
            match new {
                Some(new) => names.push((alias(new, module.program.procedures[id].arity, span)?, id)),
                None if self.takes_the_rest => {}
                None => names.push(own_name(id)),
            }
        }
        if self.takes_the_rest {
            names.extend(module.exports.iter().copied().filter(|id| !listed.contains(id)).map(own_name));
        }
        Ok(names)
    }
}

/// The name of a file, which may be written as atoms with slashes between them.
fn file_name(term: &Term, spans: &Spans) -> Result<String, Problem> {
    let parts = operands("/", term, spans).into_iter().map(|(part, _)| text_of(part).map(|text| &**text));
    let parts: Vec<&str> =
        parts.collect::<Option<_>>().ok_or_else(|| spans.span.invalid("expected the name of a file"))?;
    Ok(parts.join("/"))
}

fn declares_module(text: &str) -> bool {
    text.lines().any(|line| line.strip_prefix(":-").is_some_and(|rest| rest.trim_start().starts_with("module(")))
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
        if self.interface.is_module() {
            return Err(spans.span.invalid("a file holds one module"));
        }
        self.interface.name = Some(name.clone());
        let span = spans.at(1).span;
        for export in elements(exports, span, "[path/2]")? {
            if is_operator(export) {
                self.directive(export, &Spans::leaf(span), Vec::new(), reader)?;
                self.interface.operators.push(export.clone());
            } else {
                let procedure = self.indicated(export, span)?;
                self.interface.exports.push(Export { procedure, span });
            }
        }
        Ok(())
    }

    /// The importer's procedure for each of a module's parameters. One that the `list` at `span` does not give is the
    /// procedure of the same name.
    fn module_arguments(
        &mut self,
        module: &Module,
        list: Option<&Term>,
        span: Span,
    ) -> Result<Vec<ProcedureId>, Problem> {
        let theirs = &module.program.procedures;
        let mut given = HashMap::new();
        for item in list.map_or(Ok(Vec::new()), |list| elements(list, span, "[edge/2 = road]"))? {
            let Some(("=", [parameter, relation])) = item.functor() else {
                let cause = format!("expected a parameter such as `edge/2 = road`, found `{}`", item.abridged());
                return Err(span.invalid(cause));
            };
            let id = chosen(module, &module.parameters, "parameters", parameter, span)?;
            let name = alias(relation, theirs[id].arity, span)?;
            if is_built_in(name, theirs[id].arity) {
                let problem = span.invalid(format!("the built-in {name} cannot be a parameter"));
                return Err(problem.help("give a procedure that calls it"));
            }
            if given.insert(id, self.program.mention(name, theirs[id].arity, span)).is_some() {
                return Err(span.invalid(format!("the parameter {} is given twice", theirs[id])));
            }
        }
        let mut arguments = Vec::new();
        for &id in &module.parameters {
            arguments.push(match given.get(&id) {
                Some(&argument) => argument,
                None => self.program.mention(&theirs[id].name, theirs[id].arity, theirs[id].span),
            });
        }
        Ok(arguments)
    }

    /// `use_module(File, Imports, Parameters)`, of which the last two may be left out.
    pub(super) fn use_module(
        &mut self,
        arguments: &[Term],
        spans: &Spans,
        reader: &mut TermReader<'_>,
    ) -> Result<(), Problem> {
        let file = file_name(&arguments[0], spans.at(0))?;
        let loaded = self.modules.load(&file, self.program, spans.at(0).span, self.findings)?;
        let module = loaded.module.clone();
        for operator in &module.operators {
            self.directive(operator, spans, Vec::new(), reader)?;
        }
        let mut names = Vec::new();
        for (name, theirs) in Selection::of(arguments.get(1), spans.at(1).span)?.names(&module, spans.at(1).span)? {
            let exported = &module.program.procedures[theirs];
            let own = self.program.define(name, exported.arity, spans.span)?;
            if let Some(&declaration) = loaded.declarations.get(&theirs).filter(|_| *exported.name == *name) {
                self.interface.declarations.insert(own, declaration);
            }
            names.push(ImportedName { own, theirs });
        }
        let arguments = self.module_arguments(&module, arguments.get(2), spans.at(2).span)?;
        self.interface.imports.push(Import { module, names, arguments, span: spans.span });
        Ok(())
    }

    /// Reads a plain file as if its text stood here.
    fn include(&mut self, path: PathBuf, content: &str, reader: &mut TermReader<'_>) -> Result<(), Problem> {
        let text = Text::added_to(self.program, &path.to_string_lossy(), content);
        let operators = reader.operators.clone();
        let mut inner = TermReader::open(text, &operators);
        self.modules.open.push(path);
        deeper(|| self.sentences(&mut inner))?;
        self.modules.open.pop();
        *reader.operators.to_mut() = inner.operators.into_owned();
        Ok(())
    }

    /// Reads each of some files once. One that is a module is imported.
    pub(super) fn consult(&mut self, files: Vec<(&Term, &Spans)>, reader: &mut TermReader<'_>) -> Result<(), Problem> {
        for (file, spans) in files.into_iter().filter(|(file, _)| !matches!(file.functor(), Some(("library", _)))) {
            let span = spans.span;
            let name = text_of(file).map_or_else(|| file.to_string().replace(['\'', '"', ' '], ""), Symbol::to_string);
            // The directive may be a bare list, which does not tell that its failure leaves a gap.
            let path = self.modules.find(&name, "file", span, self.findings);
            self.findings.has_gap |= path.is_err();
            let path = path?;
            let text = self.modules.files.unicode_text(&path).map_err(|error| Problem { span, error })?;
            if declares_module(&text) {
                self.use_module(std::slice::from_ref(file), &Spans::leaf(span), reader)?;
            } else if self.modules.consulted.insert(identity_of(&path)) {
                self.include(path, &text, reader)?;
            }
        }
        Ok(())
    }
}
