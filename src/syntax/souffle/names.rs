//! Every name in a program: for components to rename, and for an outline.

use super::ast::{Attribute, Definition, Expr, Form, Items, Literal, Name, Predicate, Rule, TypeDeclaration};
use crate::report::error::Span;
use crate::syntax::outline::{Category, DeclarationId, Declared, Outline};
use crate::term::Symbol;
use hashbrown::HashMap;

pub(super) type Visit<'a> = &'a mut dyn FnMut(Category, &mut Name);

fn in_atom(literal: &mut Literal, visit: Visit<'_>) {
    if let Predicate::Relation(name) = &mut literal.predicate {
        visit(Category::Relation, name);
    }
}

fn in_expression(expression: &mut Expr, visit: Visit<'_>) {
    expression.walk(&mut |part| match &mut part.form {
        Form::Branch(name) => visit(Category::Branch, name),
        Form::Cast(name) => visit(Category::Type, name),
        Form::Foreign(name) | Form::Reduce(name) => visit(Category::Functor, name),
        Form::Aggregate(_, body) => body.iter_mut().for_each(|literal| in_atom(literal, visit)),
        _ => {}
    });
}

fn in_attributes(attributes: &mut [Attribute], visit: Visit<'_>) {
    attributes.iter_mut().for_each(|attribute| visit(Category::Type, &mut attribute.kind));
}

fn in_type(declaration: &mut TypeDeclaration, visit: Visit<'_>) {
    visit(Category::Type, &mut declaration.name);
    match &mut declaration.definition {
        Definition::Subtype(base) => visit(Category::Type, base),
        Definition::Union(members) => members.iter_mut().for_each(|member| visit(Category::Type, member)),
        Definition::Record(fields) => in_attributes(fields, visit),
        Definition::Branches(branches) => {
            for branch in branches {
                visit(Category::Branch, &mut branch.name);
                in_attributes(&mut branch.fields, visit);
            }
        }
    }
}

pub(super) fn in_rule(rule: &mut Rule, visit: Visit<'_>) {
    for literal in rule.literals_mut() {
        in_atom(literal, visit);
        literal.arguments.iter_mut().for_each(|argument| in_expression(argument, visit));
    }
}

/// Visits each name of a relation, a type, a branch or a functor, where it is declared and where it is used.
pub(super) fn each_name(items: &mut Items, visit: Visit<'_>) {
    for declaration in &mut items.types {
        in_type(declaration, visit);
    }
    for relation in &mut items.relations {
        visit(Category::Relation, &mut relation.name);
        if let Some(followed) = &mut relation.follows {
            visit(Category::Relation, followed);
        }
        in_attributes(&mut relation.attributes, visit);
    }
    for functor in &mut items.functors {
        visit(Category::Functor, &mut functor.name);
        in_attributes(&mut functor.signature, visit);
    }
    for directive in &mut items.directives {
        visit(Category::Relation, &mut directive.relation);
    }
    for lattice in &mut items.lattices {
        visit(Category::Type, &mut lattice.name);
        for operator in std::iter::once(&mut lattice.lub).chain(&mut lattice.glb) {
            visit(Category::Functor, operator);
        }
        if let Some(bottom) = &mut lattice.bottom {
            in_expression(bottom, visit);
        }
    }
    for rule in &mut items.rules {
        in_rule(rule, visit);
    }
    for (category, name) in &mut items.spent_names {
        visit(*category, name);
    }
}

/// A name that is declared, and the whole of its declaration.
pub(super) struct Introduced<'a> {
    pub category: Category,
    pub name: &'a Name,
    pub span: Span,
}

impl Introduced<'_> {
    pub fn add_to(&self, outline: &mut Outline) -> DeclarationId {
        let Introduced { category, name, span } = *self;
        let written = name.last_part().into();
        outline.declare(Declared { category, name: name.text.clone(), written, at: name.spelt, whole: span })
    }
}

/// The relations, types and branches that some items declare. These are the names that an instance makes its own.
pub(super) fn introduced(items: &Items) -> impl Iterator<Item = Introduced<'_>> {
    let of = |category, name, span| Introduced { category, name, span };
    let relations = items.relations.iter().map(move |relation| of(Category::Relation, &relation.name, relation.span));
    let types = items.types.iter().map(move |declaration| of(Category::Type, &declaration.name, declaration.span));
    let branches = items.types.iter().flat_map(TypeDeclaration::branches);
    relations.chain(types).chain(branches.map(move |branch| of(Category::Branch, &branch.name, branch.span)))
}

/// Adds the declarations of some instantiated items to an outline, and then each use of one.
pub(super) fn outline(parts: &mut [&mut Items], outline: &mut Outline) {
    let mut ids = HashMap::<(Category, Symbol), DeclarationId>::new();
    for items in parts.iter() {
        let functors = items.functors.iter();
        let functors = functors.map(|it| Introduced { category: Category::Functor, name: &it.name, span: it.span });
        for declared in introduced(items).chain(functors) {
            let id = declared.add_to(outline);
            ids.entry((declared.category, declared.name.text.clone())).or_insert(id);
        }
    }
    for items in parts {
        each_name(items, &mut |category, name| {
            if let Some(&id) = ids.get(&(category, name.text.clone())) {
                outline.mention(name.spelt, id);
            }
        });
    }
}
