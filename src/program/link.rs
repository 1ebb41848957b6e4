//! Modules as van Emden gives their meaning (§7): a module's value is its exported relations, which depend
//! on the relations given for its parameters and on none of its names.
//!
//! So a module is copied into the program, under names of its own, once for each list of relations that
//! it is given. The engines see one flat program.

use super::builtin::Builtin;
use super::meta::{Renaming, entry, goal_argument};
use super::{Body, Call, Clause, Goal, GoalKind, Privacy, Procedure, ProcedureId, Program};
use crate::control::heed::heed;
use crate::report::error::{Problem, Span};
use crate::term::{Symbol, Term, deeper};
use hashbrown::HashMap;
use std::rc::Rc;

/// How many copies of modules one program may have.
const MAX_INSTANCES: usize = 10_000;

/// A module as it was read. Its procedures are numbered within its own program.
pub(crate) struct Module {
    pub name: Symbol,
    pub program: Program,
    pub exports: Vec<ProcedureId>,
    /// The procedures that it calls, and neither defines nor imports.
    pub parameters: Vec<ProcedureId>,
    pub imports: Vec<Import>,
    /// The `op/3` terms that it exports.
    pub operators: Vec<Term>,
}

/// One of an importer's procedures, and the module's that it stands for.
#[derive(Clone, Copy)]
pub(crate) struct ImportedName {
    pub own: ProcedureId,
    pub theirs: ProcedureId,
}

/// One use of a module.
pub(crate) struct Import {
    pub module: Rc<Module>,
    pub names: Vec<ImportedName>,
    /// The importer's procedure for each of the module's parameters.
    pub arguments: Vec<ProcedureId>,
    pub span: Span,
}

struct Instance {
    module: Rc<Module>,
    /// The place in the program of each of the module's procedures.
    ids: Vec<ProcedureId>,
}

struct Linker<'p> {
    program: &'p mut Program,
    instances: Vec<Instance>,
    /// By module, the positions of its instances.
    copies: HashMap<*const Module, Vec<usize>>,
    /// The places that stand for another, which has the clauses.
    moved: HashMap<ProcedureId, ProcedureId>,
}

/// The error of importing a procedure that has an `other` source.
fn name_clash(procedure: &Procedure, module: &Module, other: &str, span: Span) -> Problem {
    let cause = format!("a clash of names: {procedure} is imported from the module {}, and {other}", module.name);
    span.invalid(cause).help(format!("import it under another name, as in [{procedure} as other]"))
}

impl Linker<'_> {
    fn resolve(&self, mut id: ProcedureId) -> ProcedureId {
        while let Some(&next) = self.moved.get(&id) {
            id = next;
        }
        id
    }

    fn private(&mut self, module: &Module, own: ProcedureId, copy: usize) -> ProcedureId {
        let Procedure { name, arity, span, .. } = &module.program.procedures[own];
        let qualified = |copy: usize| match copy {
            1 => format!("{}:{name}", module.name),
            _ => format!("{}#{copy}:{name}", module.name),
        };
        let unused = (copy..).map(qualified).find(|name| self.program.find(name, *arity).is_none()).unwrap_or_default();
        let id = self.program.mention(&unused, *arity, *span);
        self.program.procedures[id].private =
            Some(Privacy { module: module.name.clone(), name: name.clone(), exported: module.exports.contains(&own) });
        id
    }

    /// The copy of a module whose parameters are `arguments`, if there is one yet.
    fn known_instance(&self, module: &Rc<Module>, arguments: &[ProcedureId]) -> Option<usize> {
        let is_alike = |&at: &usize| {
            let own = module.parameters.iter().map(|&parameter| self.resolve(self.instances[at].ids[parameter]));
            own.eq(arguments.iter().map(|&argument| self.resolve(argument)))
        };
        self.copies.get(&Rc::as_ptr(module))?.iter().copied().find(is_alike)
    }

    /// The copy of a module whose parameters are `arguments`.
    fn instance(&mut self, module: &Rc<Module>, arguments: &[ProcedureId], span: Span) -> Result<usize, Problem> {
        heed()?;
        if let Some(known) = self.known_instance(module, arguments) {
            return Ok(known);
        }
        if self.instances.len() >= MAX_INSTANCES {
            return Err(span.invalid(format!("the modules are used in more than {MAX_INSTANCES} different ways")));
        }
        let copy = self.copies.get(&Rc::as_ptr(module)).map_or(0, Vec::len) + 1;
        let mut ids = Vec::new();
        for own in 0..module.program.procedures.len() {
            ids.push(match module.parameters.binary_search(&own) {
                Ok(at) => arguments[at],
                Err(_) => self.private(module, own, copy),
            });
        }
        let imported = deeper(|| self.imports(Some(&module.program), &module.imports, &ids))?;
        self.moved.extend(imported);
        let position = self.instances.len();
        self.copies.entry(Rc::as_ptr(module)).or_default().push(position);
        self.instances.push(Instance { module: module.clone(), ids });
        Ok(position)
    }

    /// Pairs each imported name with the procedure that it means. The importer is a module, whose procedures
    /// are at `ids`, or else the program itself.
    fn imports(
        &mut self,
        importer: Option<&Program>,
        imports: &[Import],
        ids: &[ProcedureId],
    ) -> Result<Vec<(ProcedureId, ProcedureId)>, Problem> {
        let (mut pairs, mut sources) = (Vec::new(), HashMap::new());
        for Import { module, names, arguments, span } in imports {
            let arguments: Vec<ProcedureId> = arguments.iter().map(|&argument| ids[argument]).collect();
            let instance = self.instance(module, &arguments, *span)?;
            for &ImportedName { own, theirs } in names {
                let target = self.resolve(self.instances[instance].ids[theirs]);
                let procedure = &importer.unwrap_or(self.program).procedures[own];
                let clash = |other: &str| name_clash(procedure, module, other, *span);
                match sources.insert(own, (target, &module.name)) {
                    Some((earlier, _)) if earlier == target => {}
                    Some((_, name)) => return Err(clash(&format!("also from the module {name}"))),
                    None if procedure.is_defined() || !procedure.is_plain() => return Err(clash("defined here too")),
                    None => pairs.push((ids[own], target)),
                }
            }
        }
        Ok(pairs)
    }

    /// Puts the procedures that a module defines in their places.
    fn copy(&mut self, Instance { module, ids }: &Instance) {
        let ids: Vec<ProcedureId> = ids.iter().map(|&id| self.resolve(id)).collect();
        let names: Vec<Symbol> = ids.iter().map(|&id| self.program.procedures[id].name.clone()).collect();
        for (own, source) in module.program.procedures.iter().enumerate().filter(|(_, source)| source.is_defined()) {
            let mut copy = source.clone();
            for Clause { body, variables, .. } in copy.clauses.iter_mut().chain(&mut copy.subsumptions) {
                Scope { module, ids: &ids, names: &names, variables }.body(body);
            }
            copy.inputs.iter_mut().for_each(|input| input.stem = Some(source.name.clone()));
            let place = &mut self.program.procedures[ids[own]];
            *place = Procedure {
                name: place.name.clone(),
                private: place.private.take(),
                tabled: copy.tabled || place.tabled,
                ..copy
            };
        }
    }
}

/// The names of one copy of a module, as one of its clauses sees them.
struct Scope<'a> {
    module: &'a Module,
    ids: &'a [ProcedureId],
    names: &'a [Symbol],
    variables: &'a mut Vec<Symbol>,
}

impl Scope<'_> {
    fn body(&mut self, body: &mut Body) {
        for mut goal in std::mem::take(&mut body.goals) {
            deeper(|| goal.bodies_mut().into_iter().for_each(|inner| self.body(inner)));
            let span = goal.span;
            for (argument, extra) in goal.passed_goals(&self.module.program) {
                body.goals.extend(self.passed(argument, extra).map(|kind| Goal { kind, span }));
            }
            if let GoalKind::Call(call) = &mut goal.kind {
                call.procedure = self.ids[call.procedure];
            }
            body.goals.push(goal);
        }
    }

    /// Renames a goal that is passed as a term. If that must wait for a variable, gives the goal that does it then.
    fn passed(&mut self, goal: &mut Term, extra: usize) -> Option<GoalKind> {
        let own = &self.module.program;
        let mut renaming = Renaming::new(|name: &str, arity| own.find(name, arity).map(|id| self.names[id].clone()));
        let renamed = renaming.goal(goal, extra);
        if !renaming.met_variable {
            *goal = renamed;
            return None;
        }
        let entries =
            own.procedures.iter().zip(self.names).map(|(procedure, new)| entry(&procedure.name, procedure.arity, new));
        self.variables.push("_Goal".into());
        let written = std::mem::replace(goal, Term::Variable(self.variables.len() - 1));
        Some(GoalKind::Builtin(
            Builtin::Qualify,
            vec![Term::list(entries), Term::Integer(extra as i64), written, goal.clone()],
        ))
    }
}

impl Goal {
    /// Its arguments that are goals, each with the number of arguments that it lacks.
    pub(crate) fn passed_goals(&mut self, program: &Program) -> Vec<(&mut Term, usize)> {
        let (name, arguments) = match &mut self.kind {
            GoalKind::Builtin(builtin, arguments) => (builtin.name(), arguments),
            GoalKind::Call(Call { procedure, arguments }) if !program.procedures[*procedure].is_defined() => {
                (&*program.procedures[*procedure].name, arguments)
            }
            _ => return Vec::new(),
        };
        let arity = arguments.len();
        arguments
            .iter_mut()
            .enumerate()
            .filter_map(|(at, argument)| Some((argument, goal_argument(name, arity, at)?)))
            .collect()
    }
}

/// Adds the modules that `program` imports to it.
pub(crate) fn link(program: &mut Program, imports: &[Import]) -> Result<(), Problem> {
    if imports.is_empty() {
        return Ok(());
    }
    let ids: Vec<ProcedureId> = (0..program.procedures.len()).collect();
    let mut linker = Linker { program, instances: Vec::new(), copies: HashMap::new(), moved: HashMap::new() };
    for (own, target) in linker.imports(None, imports, &ids)? {
        let target = linker.resolve(target);
        // The first name that the program gives a procedure becomes its own.
        if target >= ids.len() {
            linker.moved.insert(target, own);
        } else {
            let procedure = &mut linker.program.procedures[own];
            procedure.clauses.push(Clause::calling(target, procedure.arity, procedure.span));
        }
    }
    for instance in std::mem::take(&mut linker.instances) {
        heed()?;
        linker.copy(&instance);
    }
    Ok(())
}
