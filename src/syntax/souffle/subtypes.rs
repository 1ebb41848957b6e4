//! Checking subtypes: the values that a rule allows a variable must fit where the head puts it.
//!
//! As in Soufflé, every other place narrows what stands in it. That goes for a field of a record too, even in the head.

use super::ast::{Expr, Form, Literal, Predicate, Reach, Rule};
use super::extents::Extent;
use super::inference::Inference;
use super::types::{Slot, TypeId, Types};
use crate::report::error::Problem;
use hashbrown::HashMap;

/// What happens if a place has no value in common with what stands in it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Force {
    /// It is an error, as in a call or an equation.
    Binding,
    /// The place is passed over, as in a comparison or an aggregate.
    Advisory,
}

/// The values that a variable or a cast may have.
#[derive(Clone)]
struct Allowed {
    extent: Extent,
    /// The last place that narrowed it.
    origin: Slot,
    /// The one before, if the two have no value in common.
    rival: Option<Slot>,
}

pub(super) struct Subtypes<'a> {
    inference: &'a Inference<'a>,
    types: &'a Types<'a>,
    /// By node, for what something has narrowed.
    allowed: HashMap<usize, Allowed>,
}

fn is_comparison(literal: &Literal) -> bool {
    matches!(literal.predicate, Predicate::Constraint(name) if !matches!(name, "match" | "contains" | "true"))
}

/// The literals of a rule's body and of its aggregates, with the binding ones first.
fn literals_by_force(rule: &Rule) -> Vec<(&Literal, Force)> {
    let force =
        |literal: &Literal| if literal.is_call() || literal.is_equation() { Force::Binding } else { Force::Advisory };
    let mut literals: Vec<(&Literal, Force)> = rule.body.iter().map(|literal| (literal, force(literal))).collect();
    for part in rule.parts(Reach::Everywhere) {
        if let Form::Aggregate(_, body) = &part.form {
            literals.extend(body.iter().map(|literal| (literal, Force::Advisory)));
        }
    }
    literals.sort_by_key(|&(_, force)| force);
    literals
}

impl<'a> Subtypes<'a> {
    pub fn of(rule: &Rule, inference: &'a Inference<'a>) -> Result<Subtypes<'a>, Problem> {
        let mut this = Subtypes { inference, types: inference.vocabulary.types, allowed: HashMap::new() };
        let mut literals = literals_by_force(rule);
        for &(literal, force) in &literals {
            if literal.is_call() {
                this.narrow_all(&literal.arguments, &this.columns(literal)?, force);
            }
            this.narrow_within(literal, force)?;
        }
        this.narrow_within(&rule.head, Force::Binding)?;
        literals.retain(|(literal, _)| is_comparison(literal));
        this.spread(&literals);
        Ok(this)
    }

    /// The narrowest type that a declaration gives an expression.
    pub fn type_of(&self, part: &Expr) -> TypeId {
        self.allowed.get(&part.node).map_or(self.inference.sort(part), |allowed| allowed.origin.kind)
    }

    /// Narrows `part` to the values of `extent`, which `origin` declares. Tells whether that changed it.
    fn narrow(&mut self, part: &Expr, extent: &Extent, origin: Slot, force: Force) -> bool {
        if !matches!(part.form, Form::Variable(_) | Form::Cast(_)) {
            return false;
        }
        let known = self.allowed.get(&part.node);
        if known.is_some_and(|known| known.extent.is_subset(extent)) {
            return false;
        }
        let extent = known.map_or_else(|| extent.clone(), |known| known.extent.intersection(extent));
        if extent.is_empty() && force == Force::Advisory {
            return false;
        }
        let rival = known.map(|known| known.origin).filter(|_| extent.is_empty());
        self.allowed.insert(part.node, Allowed { extent, origin, rival });
        true
    }

    fn narrow_all(&mut self, parts: &[Expr], slots: &[Slot], force: Force) {
        for (part, &slot) in parts.iter().zip(slots) {
            self.narrow(part, self.types.extent(slot.kind), slot, force);
        }
    }

    fn columns(&self, literal: &Literal) -> Result<Vec<Slot>, Problem> {
        match literal.relation() {
            Some(name) => self.inference.vocabulary.columns(name, literal.arguments.len()),
            None => Ok(Vec::new()),
        }
    }

    /// Narrows what stands in the records, branches, casts and user-defined functors of a literal.
    fn narrow_within(&mut self, literal: &Literal, force: Force) -> Result<(), Problem> {
        let types = self.types;
        for part in literal.parts(Reach::Everywhere) {
            match &part.form {
                Form::Record => {
                    let fields = types.fields(self.inference.sort(part)).unwrap_or_default();
                    self.narrow_all(&part.arguments, &types.slots(fields)?, force);
                }
                Form::Branch(name) => {
                    let (_, branch) = types.branch(name)?;
                    self.narrow_all(&part.arguments, &types.slots(&branch.fields)?, force);
                }
                Form::Cast(name) => self.narrow_all(std::slice::from_ref(part), &[types.slot(name)?], Force::Binding),
                Form::Foreign(name) => {
                    let slots = self.inference.vocabulary.functors.signature(name, part.arguments.len())?;
                    self.narrow_all(&part.arguments, &slots, Force::Advisory);
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// Narrows each side of some comparisons by the other, until nothing changes.
    fn spread(&mut self, comparisons: &[(&Literal, Force)]) {
        let mut has_changed = true;
        while has_changed {
            has_changed = false;
            for &(Literal { arguments, .. }, force) in comparisons {
                for (from, to) in [(&arguments[0], &arguments[1]), (&arguments[1], &arguments[0])] {
                    // An empty extent is an error already, and would only pass it on.
                    if let Some(known) = self.allowed.get(&from.node).filter(|it| !it.extent.is_empty()).cloned() {
                        has_changed |= self.narrow(to, &known.extent, known.origin, force);
                    }
                }
            }
        }
    }

    /// The error of an expression that is left with no value, if it is.
    fn emptied(&self, part: &Expr) -> Option<Problem> {
        let Allowed { origin: second, rival, .. } = *self.allowed.get(&part.node)?;
        let first = rival?;
        let [found, wanted] = [first, second].map(|slot| self.types.name(slot.kind));
        let what = part.description();
        let cause = format!("type mismatch: {what} is used as {found} and as {wanted}, which leaves it no value");
        let problem = part.span.invalid(cause).note(first.declared, format!("it gets the type {found} from here"));
        Some(problem.note(second.declared, format!("{wanted} is wanted here")))
    }

    /// The error of an argument of the head whose values do not all fit its `column`, if they do not.
    fn misfit(&self, argument: &Expr, column: Slot) -> Option<Problem> {
        let Allowed { extent, origin, .. } = self.allowed.get(&argument.node)?;
        let room = self.types.extent(column.kind);
        if extent.is_subset(room) {
            return None;
        }
        let [found, wanted] = [*origin, column].map(|slot| self.types.name(slot.kind));
        let what = argument.description();
        let problem =
            (argument.span.invalid(format!("type mismatch: {what} is {found}, which is not a subtype of {wanted}")))
                .note(origin.declared, format!("it gets the type {found} from here"))
                .note(column.declared, format!("{wanted} is wanted here"));
        Some(if extent.intersection(room).is_empty() {
            problem.help(format!("no {found} is a {wanted}, so check the order of the arguments"))
        } else {
            problem.help(format!("as(…, {wanted}) converts it"))
        })
    }

    /// Fails with the errors of a rule's subtypes.
    pub fn check(&self, rule: &Rule) -> Result<(), Vec<Problem>> {
        let mut in_order = rule.body.iter().chain([&rule.head]).flat_map(|literal| literal.parts(Reach::Outer));
        if let Some(problem) = in_order.find_map(|part| self.emptied(part)) {
            return Err(vec![problem]);
        }
        let columns = self.columns(&rule.head).map_err(|problem| vec![problem])?;
        let arguments = rule.head.arguments.iter().zip(columns);
        let misfits: Vec<Problem> = arguments.filter_map(|(argument, column)| self.misfit(argument, column)).collect();
        if misfits.is_empty() { Ok(()) } else { Err(misfits) }
    }
}
