//! Checking subtypes: the values that a rule allows a variable must fit where the head puts it.
//!
//! As in Soufflé, every other place narrows what stands in it. That goes for a field of a record too, even in the head.

use super::ast::{Expr, Form, Literal, Predicate, Rule};
use super::inference::Inference;
use super::types::{Extent, TypeId};
use crate::report::error::Problem;
use hashbrown::HashMap;

struct Subtypes<'a> {
    inference: &'a Inference<'a>,
    /// By node, the values of each variable and cast that something has narrowed.
    allowed: HashMap<usize, Extent>,
}

impl Subtypes<'_> {
    /// Narrows `part` to `extent`, unless that leaves nothing and it is not `strict`. Says whether that changed it.
    fn narrow(&mut self, part: &Expr, extent: &Extent, strict: bool) -> bool {
        let known = self.allowed.get(&part.node);
        let common = known.map_or_else(|| extent.clone(), |known| known & extent);
        let changes = matches!(part.form, Form::Variable(_) | Form::Cast(_))
            && known != Some(&common)
            && (strict || !common.is_empty());
        if changes {
            self.allowed.insert(part.node, common);
        }
        changes
    }

    fn narrow_all(&mut self, parts: &[Expr], kinds: &[TypeId], strict: bool) {
        for (part, &kind) in parts.iter().zip(kinds) {
            self.narrow(part, &self.inference.types.extents[kind], strict);
        }
    }

    fn columns(&self, literal: &Literal) -> Result<Vec<TypeId>, Problem> {
        literal.relation().map_or(Ok(Vec::new()), |name| (self.inference.signature)(name, literal.arguments.len()))
    }

    /// Narrows what stands in the places of a literal that have declared types.
    fn places(&mut self, literal: &Literal, is_source: bool, strict: bool) -> Result<(), Problem> {
        let (inference, types) = (self.inference, self.inference.types);
        if is_source {
            self.narrow_all(&literal.arguments, &self.columns(literal)?, strict);
        }
        for part in literal.parts(true) {
            let fields = match &part.form {
                Form::Record => types.fields(inference.sort(part)).unwrap_or_default(),
                Form::Branch(name) => types.branch(name)?.1,
                Form::Cast(name) => {
                    self.narrow(part, &types.extents[types.id(name)?], true);
                    continue;
                }
                Form::Foreign(name) => {
                    self.narrow_all(&part.arguments, &inference.functors.signature(name, part.arguments.len())?, false);
                    continue;
                }
                _ => continue,
            };
            self.narrow_all(&part.arguments, &types.of_attributes(fields)?, strict);
        }
        Ok(())
    }
}

pub(super) fn check(rule: &Rule, inference: &Inference<'_>) -> Result<(), Problem> {
    let (mut this, types) = (Subtypes { inference, allowed: HashMap::new() }, inference.types);
    let parts = || rule.literals().flat_map(|literal| literal.parts(true));
    let within = parts().flat_map(|part| if let Form::Aggregate(_, body) = &part.form { &body[..] } else { &[] });
    // Each literal, and whether it is an error if it leaves a variable no value.
    let mut literals: Vec<(&Literal, bool)> =
        rule.body.iter().map(|literal| (literal, literal.is_call() || literal.is_equation())).collect();
    literals.extend(within.map(|literal| (literal, false)));
    literals.sort_by_key(|&(_, strict)| !strict);
    literals.iter().try_for_each(|&(literal, strict)| this.places(literal, literal.is_call(), strict))?;
    this.places(&rule.head, false, true)?;

    literals.retain(|(literal, _)| {
        matches!(literal.predicate, Predicate::Constraint(name) if !matches!(name, "match" | "contains" | "true"))
    });
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for (&(comparison, strict), from) in literals.iter().flat_map(|literal| [(literal, 0), (literal, 1)]) {
            if let Some(extent) = this.allowed.get(&comparison.arguments[from].node).cloned() {
                changed |= this.narrow(&comparison.arguments[1 - from], &extent, strict);
            }
        }
    }

    let allowed = |part: &Expr| this.allowed.get(&part.node);
    let in_order = rule.body.iter().chain([&rule.head]).flat_map(|literal| literal.parts(false));
    let mut emptied = in_order.filter(|part| allowed(part).is_some_and(Extent::is_empty));
    if let Some(part) = emptied.next() {
        let what = part.variable().map_or("this".into(), |name| format!("the variable {name}"));
        return Err(part
            .span
            .invalid(format!("type mismatch: the types that {what} is used with have no value in common")));
    }
    for (argument, kind) in rule.head.arguments.iter().zip(this.columns(&rule.head)?) {
        if allowed(argument).is_some_and(|extent| !extent.is_subset(&types.extents[kind])) {
            let name = types.name(kind);
            let cause =
                format!("type mismatch: this argument's type is not a subtype of {name}, which is declared here");
            return Err(argument.span.invalid(cause).help(format!("as(…, {name}) converts it")));
        }
    }
    Ok(())
}
