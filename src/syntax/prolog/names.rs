//! Where a Prolog text names its procedures, for an outline.
//!
//! A term is a procedure's name only where it is a head, a goal, or what a directive is about. Elsewhere it is data.

use super::directives::indication;
use crate::program::goals::Spans;
use crate::program::meta::{goal_argument, is_built_in};
use crate::program::{ProcedureId, Program};
use crate::report::error::Span;
use crate::syntax::library;
use crate::syntax::outline::{Category, DeclarationId, Declared, Outline};
use crate::term::{Symbol, Term, deeper};
use hashbrown::HashMap;

/// How many arguments a grammar rule adds to its nonterminals.
const GRAMMAR_ARGUMENTS: usize = 2;

/// The procedures of one program, by their places in the outline.
pub(super) type DeclarationIds = HashMap<ProcedureId, DeclarationId>;

/// What a name is there for. Of a procedure's names, the first of the earliest kind counts as its declaration.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Role {
    Input,
    Head,
    Directive,
    Goal,
}

struct Written {
    role: Role,
    name: Symbol,
    arity: usize,
    at: Span,
    /// The clause or the directive that has it.
    whole: Span,
}

#[derive(Default)]
pub(super) struct Names {
    written: Vec<Written>,
    /// The sentence that is being looked through.
    sentence: Span,
}

impl Names {
    fn add(&mut self, role: Role, name: &str, arity: usize, at: Span) {
        self.written.push(Written { role, name: name.into(), arity, at, whole: self.sentence });
    }

    /// A term that names a procedure, which has `extra` more arguments than it.
    fn callable(&mut self, role: Role, term: &Term, spans: &Spans, extra: usize) {
        if let Some((name, arguments)) = term.functor() {
            self.add(role, name, arguments.len() + extra, spans.name);
        }
    }

    fn goal(&mut self, goal: &Term, spans: &Spans, extra: usize) {
        let Some((name, arguments)) = goal.functor() else { return };
        self.callable(Role::Goal, goal, spans, extra);
        for (at, argument) in arguments.iter().enumerate() {
            let lacking = match (name, extra) {
                ("," | ";" | "->" | "\\+", GRAMMAR_ARGUMENTS) => Some(extra),
                ("{}", GRAMMAR_ARGUMENTS) => Some(0),
                _ => goal_argument(name, arguments.len() + extra, at),
            };
            if let Some(lacking) = lacking {
                deeper(|| self.goal(argument, spans.at(at), lacking));
            }
        }
    }

    /// A part of a directive. Its procedures are written `name/arity`, or with their columns or modes.
    fn subject(&mut self, role: Role, term: &Term, spans: &Spans) {
        if let Ok((name, arity)) = indication(term, spans.span) {
            return self.add(role, name, arity, spans.at(0).name);
        }
        match term.functor() {
            // `path/2 as drive`, and `edge/2 = road`.
            Some(("as" | "=", [own, Term::Atom(other)])) => {
                if let Ok((_, arity)) = indication(own, spans.span) {
                    self.add(role, other, arity, spans.at(1).name);
                } else {
                    self.subject(role, own, spans.at(0));
                }
            }
            Some(("," | "." | "except", parts)) => {
                for (at, part) in parts.iter().enumerate() {
                    deeper(|| self.subject(role, part, spans.at(at)));
                }
            }
            Some((_, [_, ..])) => self.callable(role, term, spans, 0),
            _ => {}
        }
    }

    fn directive(&mut self, directive: &Term, spans: &Spans) {
        match directive.functor() {
            Some((",", [first, second])) => {
                self.directive(first, spans.at(0));
                deeper(|| self.directive(second, spans.at(1)));
            }
            Some(("initialization" | "subsumed", goals)) => {
                goals.iter().enumerate().for_each(|(at, goal)| self.goal(goal, spans.at(at), 0));
            }
            // The second argument has options.
            Some((name @ ("input" | "output"), [relation, options])) if options.elements().is_some() => {
                self.subject(if name == "input" { Role::Input } else { Role::Directive }, relation, spans.at(0));
            }
            Some((name, subjects)) => {
                let role = if name == "input" { Role::Input } else { Role::Directive };
                subjects.iter().enumerate().for_each(|(at, subject)| self.subject(role, subject, spans.at(at)));
            }
            None => {}
        }
    }

    /// Notes the names in a clause, a grammar rule or a directive.
    pub fn sentence(&mut self, term: &Term, spans: &Spans) {
        self.sentence = spans.span;
        match term.functor() {
            Some((":-", [directive])) => self.directive(directive, spans.at(0)),
            Some(("?-", [goal])) => self.goal(goal, spans.at(0), 0),
            Some((neck @ (":-" | "-->"), [head, body])) => {
                let extra = if neck == "-->" { GRAMMAR_ARGUMENTS } else { 0 };
                self.callable(Role::Head, head, spans.at(0), extra);
                self.goal(body, spans.at(1), extra);
            }
            _ => self.callable(Role::Head, term, spans, 0),
        }
    }

    /// Adds the names of a program's procedures to an outline. `ids` has those that are imported, and gets the others.
    pub fn finish(mut self, program: &Program, ids: &mut DeclarationIds, outline: &mut Outline) {
        self.written.sort_by_key(|written| written.role);
        for Written { name, arity, at, whole, .. } in self.written {
            let Some(id) = program.find(&name, arity) else { continue };
            let is_borrowed = || is_built_in(&name, arity) || library::find(&name, arity).is_some();
            if !ids.contains_key(&id) && (program.procedures[id].is_defined() || !is_borrowed()) {
                let full = program.procedures[id].to_string().into();
                ids.insert(
                    id,
                    outline.declare(Declared { category: Category::Relation, name: full, written: name, at, whole }),
                );
            }
            if let Some(&declaration) = ids.get(&id) {
                outline.mention(at, declaration);
            }
        }
    }
}
