//! Instantiating components. What an instance declares gets the instance's name before its own.

use super::ast::{Applied, Component, Definition, Expr, Form, Items, Literal, Name, Predicate};
use crate::report::error::Problem;
use crate::term::{Symbol, deeper};
use hashbrown::{HashMap, HashSet};

/// How deep instances and bases may nest, and how many there may be in all.
const MAX_DEPTH: usize = 200;
const MAX_INSTANCES: usize = 100_000;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Space {
    Relation,
    Type,
    Branch,
}

/// Visits each name of a relation, a type or a branch, where it is declared and where it is used.
fn each_name(items: &mut Items, visit: &mut dyn FnMut(Space, &mut Name)) {
    fn atom(literal: &mut Literal, visit: &mut dyn FnMut(Space, &mut Name)) {
        if let Predicate::Relation(name) = &mut literal.predicate {
            visit(Space::Relation, name);
        }
    }
    fn expression(part: &mut Expr, visit: &mut dyn FnMut(Space, &mut Name)) {
        match &mut part.form {
            Form::Branch(name) => visit(Space::Branch, name),
            Form::Cast(name) => visit(Space::Type, name),
            Form::Aggregate(_, body) => body.iter_mut().for_each(|literal| atom(literal, visit)),
            _ => {}
        }
    }
    for (name, definition) in &mut items.types {
        visit(Space::Type, name);
        match definition {
            Definition::Subtype(base) => visit(Space::Type, base),
            Definition::Union(members) => members.iter_mut().for_each(|member| visit(Space::Type, member)),
            Definition::Record(fields) => fields.iter_mut().for_each(|field| visit(Space::Type, &mut field.kind)),
            Definition::Branches(branches) => branches.iter_mut().for_each(|(branch, fields)| {
                visit(Space::Branch, branch);
                fields.iter_mut().for_each(|field| visit(Space::Type, &mut field.kind));
            }),
        }
    }
    for relation in &mut items.relations {
        std::iter::once(&mut relation.name).chain(&mut relation.follows).for_each(|name| visit(Space::Relation, name));
        relation.attributes.iter_mut().for_each(|attribute| visit(Space::Type, &mut attribute.kind));
    }
    items.directives.iter_mut().for_each(|directive| visit(Space::Relation, &mut directive.relation));
    for lattice in &mut items.lattices {
        visit(Space::Type, &mut lattice.name);
        lattice.bottom.iter_mut().for_each(|bottom| bottom.walk(&mut |part| expression(part, visit)));
    }
    for literal in items.rules.iter_mut().flat_map(|rule| rule.literals_mut()) {
        atom(literal, visit);
        literal.walk(&mut |part| expression(part, visit));
    }
}

fn append(items: &mut Items, mut more: Items) {
    items.functors.append(&mut more.functors);
    items.types.append(&mut more.types);
    items.lattices.append(&mut more.lattices);
    items.relations.append(&mut more.relations);
    items.rules.append(&mut more.rules);
    items.directives.append(&mut more.directives);
}

/// The components that a name may refer to: those in each enclosing component, the innermost last.
type Scope<'a> = Vec<&'a Component>;
type Binding = HashMap<Symbol, Symbol>;

struct Instantiation<'a> {
    top: &'a [Component],
    count: usize,
}

fn bound(binding: &Binding, name: &Name) -> Symbol {
    binding.get(&name.text).unwrap_or(&name.text).clone()
}

impl<'a> Instantiation<'a> {
    /// The component called `name` within the last of `scope` or its bases, with its own scope.
    fn within(&self, scope: &[&'a Component], name: &str, depth: usize) -> Option<Scope<'a>> {
        let (owner, outer) = scope.split_last()?;
        let own = owner.items.components.iter().find(|component| *component.heading.name.text == *name);
        own.map(|own| [scope, &[own]].concat()).or_else(|| {
            let bases = owner
                .bases
                .iter()
                .filter(|_| depth < 8)
                .filter_map(|base| self.find(outer, &base.name.text, depth + 1));
            bases.into_iter().find_map(|base| self.within(&base, name, depth + 1))
        })
    }

    fn find(&self, scope: &[&'a Component], name: &str, depth: usize) -> Option<Scope<'a>> {
        let nested = (1..=scope.len()).rev().find_map(|end| self.within(&scope[..end], name, depth));
        nested.or_else(|| Some(vec![self.top.iter().find(|component| *component.heading.name.text == *name)?]))
    }

    /// What a component holds with its bases and its instances. The rules of `overridden` relations are left out.
    fn content(
        &mut self,
        applied: &Applied,
        scope: &[&'a Component],
        outer: &Binding,
        overridden: &[Symbol],
        depth: usize,
    ) -> Result<Items, Problem> {
        let (name, span) = (bound(outer, &applied.name), applied.name.span);
        self.count += 1;
        if depth > MAX_DEPTH || self.count > MAX_INSTANCES {
            return Err(span.invalid(format!(
                "the component {name} inherits from itself or instantiates itself, or passes the limit on instances"
            )));
        }
        let scope = self.find(scope, &name, 0).ok_or_else(|| span.invalid(format!("undefined component {name}")))?;
        let component = scope[scope.len() - 1];
        let parameters = &component.heading.parameters;
        if parameters.len() != applied.parameters.len() {
            return Err(span.invalid(format!(
                "the component {name} takes {} type parameters, not {}",
                parameters.len(),
                applied.parameters.len()
            )));
        }
        let binding: Binding = parameters
            .iter()
            .zip(&applied.parameters)
            .map(|(parameter, argument)| (parameter.text.clone(), bound(outer, argument)))
            .collect();
        let (mut items, mut own) = (Items::default(), component.items.clone());
        let hidden: Vec<Symbol> =
            overridden.iter().cloned().chain(own.overrides.iter().map(|name| name.text.clone())).collect();
        for base in &component.bases {
            append(&mut items, deeper(|| self.content(base, &scope, &binding, &hidden, depth + 1))?);
        }
        for (instance, applied) in &component.items.instances {
            append(&mut items, deeper(|| self.instance(instance, applied, &scope, &binding, depth + 1))?);
        }
        own.rules.retain(|rule| rule.head.relation().is_none_or(|name| !overridden.contains(&name.text)));
        each_name(&mut own, &mut |space, name| {
            name.text = if space == Space::Type { bound(&binding, name) } else { name.text.clone() }
        });
        append(&mut items, own);
        Ok(items)
    }

    /// Refuses an `.override` in the last of `scope`, or in a component within it, that no base allows.
    fn check_overrides(&self, scope: &[&'a Component]) -> Result<(), Problem> {
        let (component, mut family) = (scope[scope.len() - 1], vec![scope.to_vec()]);
        let mut next = 0;
        while let Some(heir) =
            family.get(next).filter(|_| next < MAX_DEPTH && !component.items.overrides.is_empty()).cloned()
        {
            family.extend(heir[heir.len() - 1].bases.iter().filter_map(|base| self.find(&heir, &base.name.text, 0)));
            next += 1;
        }
        for name in &component.items.overrides {
            let forbids = |(at, member): (usize, &Scope<'a>)| {
                member[member.len() - 1]
                    .items
                    .relations
                    .iter()
                    .any(|relation| relation.name.text == name.text && (at == 0 || !relation.has("overridable")))
            };
            if family.iter().enumerate().any(forbids) {
                return Err(name
                    .span
                    .invalid(format!("{} cannot be overridden: no base declares it overridable", name.text)));
            }
        }
        component.items.components.iter().try_for_each(|inner| self.check_overrides(&[scope, &[inner]].concat()))
    }

    fn instance(
        &mut self,
        instance: &Name,
        applied: &Applied,
        scope: &[&'a Component],
        binding: &Binding,
        depth: usize,
    ) -> Result<Items, Problem> {
        let mut items = self.content(applied, scope, binding, &[], depth)?;
        let mut declared: HashSet<(Space, Symbol)> =
            items.relations.iter().map(|relation| (Space::Relation, relation.name.text.clone())).collect();
        for (name, definition) in &items.types {
            declared.insert((Space::Type, name.text.clone()));
            if let Definition::Branches(branches) = definition {
                declared.extend(branches.iter().map(|branch| (Space::Branch, branch.0.text.clone())));
            }
        }
        each_name(&mut items, &mut |space, name| {
            if declared.contains(&(space, name.text.clone())) {
                name.text = format!("{}.{}", instance.text, name.text).into();
            }
        });
        Ok(items)
    }
}

/// Replaces the instances in a program by what they hold.
pub(super) fn instantiate(items: &mut Items) -> Result<(), Problem> {
    let (components, instances) = (std::mem::take(&mut items.components), std::mem::take(&mut items.instances));
    let mut instantiation = Instantiation { top: &components, count: 0 };
    let taken: HashSet<Symbol> = items
        .types
        .iter()
        .map(|definition| &definition.0.text)
        .chain(items.relations.iter().map(|relation| &relation.name.text))
        .cloned()
        .collect();
    let mut names =
        components.iter().map(|component| &component.heading.name).chain(instances.iter().map(|instance| &instance.0));
    if let Some(name) = names.find(|name| taken.contains(&name.text)) {
        return Err(name.span.invalid(format!("name clash: {} is a type or a relation too", name.text)));
    }
    components.iter().try_for_each(|component| instantiation.check_overrides(&[component]))?;
    for (instance, applied) in &instances {
        append(items, instantiation.instance(instance, applied, &[], &Binding::new(), 0)?);
    }
    Ok(())
}
