//! Instantiating components. What an instance declares gets the instance's name before its own.

use super::ast::{Applied, Component, Instance, Items, Name, Rule};
use super::names::{self, Introduced, each_name};
use crate::control::heed::heed;
use crate::report::error::{Problem, Span, Speller};
use crate::syntax::draft::Findings;
use crate::syntax::outline::{Category, DeclarationId};
use crate::term::{Symbol, deeper};
use hashbrown::{HashMap, HashSet};

/// How deep instances and bases may nest, and how many there may be in all.
const MAX_DEPTH: usize = 200;
const MAX_INSTANCES: usize = 100_000;

/// Through how many bases the name of a component is sought. Bases may form a cycle.
const MAX_BASES_SEARCHED: usize = 8;

/// A component, after those that it is written in.
type Scope<'a> = Vec<&'a Component>;

/// The argument for each parameter of a component.
type Binding = HashMap<Symbol, Symbol>;

/// Where a component is applied.
#[derive(Clone, Copy)]
struct Site<'s, 'a> {
    scope: &'s [&'a Component],
    binding: &'s Binding,
    /// How many instances and bases it lies within.
    depth: usize,
}

fn innermost<'a>(scope: &[&'a Component]) -> &'a Component {
    scope[scope.len() - 1]
}

fn bound(binding: &Binding, name: &Name) -> Symbol {
    binding.get(&name.text).unwrap_or(&name.text).clone()
}

fn append(items: &mut Items, mut more: Items) {
    items.functors.append(&mut more.functors);
    items.types.append(&mut more.types);
    items.lattices.append(&mut more.lattices);
    items.relations.append(&mut more.relations);
    items.rules.append(&mut more.rules);
    items.directives.append(&mut more.directives);
    items.spent_names.append(&mut more.spent_names);
}

/// A copy of what [`append`] takes.
fn copy_of(items: &Items) -> Items {
    Items {
        functors: items.functors.clone(),
        types: items.types.clone(),
        lattices: items.lattices.clone(),
        relations: items.relations.clone(),
        rules: items.rules.clone(),
        directives: items.directives.clone(),
        ..Items::default()
    }
}

/// Puts an instance's name before each that it declares.
fn qualify(items: &mut Items, instance: &Name) {
    let qualified = |name: &str| Symbol::from(format!("{}.{name}", instance.text));
    let renamed: HashMap<(Category, Symbol), Symbol> = names::introduced(items)
        .map(|own| ((own.category, own.name.text.clone()), qualified(&own.name.text)))
        .collect();
    each_name(items, &mut |category, name| {
        if let Some(text) = renamed.get(&(category, name.text.clone())) {
            name.text = text.clone();
        }
    });
    for rule in &mut items.rules {
        match &mut rule.instance {
            Some(inner) => inner.text = qualified(&inner.text),
            None => rule.instance = Some(instance.clone()),
        }
    }
}

struct Instantiation<'a, 'f> {
    top: HashMap<&'a str, &'a Component>,
    count: usize,
    /// The components that have been applied, each with its place in the outline if there is one.
    applied: HashMap<*const Component, Option<DeclarationId>>,
    speller: Speller,
    findings: &'f mut Findings,
}

impl<'a> Instantiation<'a, '_> {
    /// The component called `name` within the last of `scope` or its bases.
    fn within(&self, scope: &[&'a Component], name: &str, bases_searched: usize) -> Option<Scope<'a>> {
        let (owner, outer) = scope.split_last()?;
        if let Some(own) = owner.items.components.iter().find(|component| *component.heading.name.text == *name) {
            return Some([scope, &[own]].concat());
        }
        if bases_searched >= MAX_BASES_SEARCHED {
            return None;
        }
        let mut bases = owner.bases.iter().filter_map(|base| self.find(outer, &base.name.text, bases_searched + 1));
        bases.find_map(|base| self.within(&base, name, bases_searched + 1))
    }

    /// The component that `name` refers to in a scope.
    fn find(&self, scope: &[&'a Component], name: &str, bases_searched: usize) -> Option<Scope<'a>> {
        let nested = (1..=scope.len()).rev().find_map(|end| self.within(&scope[..end], name, bases_searched));
        nested.or_else(|| Some(vec![*self.top.get(name)?]))
    }

    /// The component that is applied at a site, and the arguments for its parameters.
    fn resolve(&mut self, applied: &Applied, site: Site<'_, 'a>) -> Result<(Scope<'a>, Binding), Problem> {
        let (name, span) = (bound(site.binding, &applied.name), applied.name.span);
        self.count += 1;
        if site.depth > MAX_DEPTH || self.count > MAX_INSTANCES {
            return Err(span.invalid(format!(
                "the component {name} inherits from itself or instantiates itself, or passes the limit on instances"
            )));
        }
        let Some(scope) = self.find(site.scope, &name, 0) else {
            let mut known: Vec<&str> = self.top.keys().copied().collect();
            known.sort_unstable();
            let problem = span.invalid(format!("undefined component {name}")).for_lack_of(&name);
            return Err(self.speller.suggest(problem, &name, known));
        };
        let component = innermost(&scope);
        self.note_use(component, applied.name.spelt);
        let parameters = &component.heading.parameters;
        if parameters.len() != applied.parameters.len() {
            let (wanted, given) = (parameters.len(), applied.parameters.len());
            let problem = span.invalid(format!("the component {name} takes {wanted} type parameters, not {given}"));
            return Err(problem.note(component.heading.name.span, format!("{name} is declared here")));
        }
        let arguments = applied.parameters.iter().map(|argument| bound(site.binding, argument));
        Ok((scope, parameters.iter().map(|parameter| parameter.text.clone()).zip(arguments).collect()))
    }

    fn note_use(&mut self, component: &Component, at: Span) {
        let outline = &mut self.findings.outline;
        let id = self.applied.entry(component).or_insert_with(|| {
            let name = &component.heading.name;
            Some(Introduced { category: Category::Component, name, span: component.span }.add_to(outline.as_mut()?))
        });
        if let (Some(outline), Some(id)) = (outline, *id) {
            outline.mention(at, id);
        }
    }

    /// A component's own items, with its arguments put in. The rules of `overridden` relations are left out.
    fn own_items(&self, component: &Component, binding: &Binding, overridden: &[Symbol]) -> Items {
        let mut own = copy_of(&component.items);
        let is_overridden = |rule: &Rule| rule.head.relation().is_some_and(|name| overridden.contains(&name.text));
        if self.findings.outline.is_some() {
            for rule in own.rules.iter_mut().filter(|rule| is_overridden(rule)) {
                names::in_rule(rule, &mut |category, name| own.spent_names.push((category, name.clone())));
            }
            own.spent_names.extend(component.items.overrides.iter().map(|name| (Category::Relation, name.clone())));
            let applied = component.bases.iter().chain(component.items.instances.iter().map(|it| &it.component));
            own.spent_names.extend(applied.flat_map(type_arguments));
        }
        own.rules.retain(|rule| !is_overridden(rule));
        each_name(&mut own, &mut |category, name| {
            if let (Category::Type, Some(argument)) = (category, binding.get(&name.text)) {
                *name = Name::implied(argument, name.span);
            }
        });
        own
    }

    /// What a component holds with its bases and its instances. The rules of `overridden` relations are left out.
    fn content(&mut self, applied: &Applied, site: Site<'_, 'a>, overridden: &[Symbol]) -> Result<Items, Problem> {
        heed()?;
        let (scope, binding) = self.resolve(applied, site)?;
        let component = innermost(&scope);
        let inside = Site { scope: &scope, binding: &binding, depth: site.depth + 1 };
        let mut hidden = overridden.to_vec();
        hidden.extend(component.items.overrides.iter().map(|name| name.text.clone()));
        let mut items = Items::default();
        for base in &component.bases {
            append(&mut items, deeper(|| self.content(base, inside, &hidden))?);
        }
        for instance in &component.items.instances {
            append(&mut items, deeper(|| self.instance(instance, inside))?);
        }
        append(&mut items, self.own_items(component, &binding, overridden));
        Ok(items)
    }

    fn instance(&mut self, instance: &Instance, site: Site<'_, 'a>) -> Result<Items, Problem> {
        if let Some(outline) = &mut self.findings.outline {
            Introduced { category: Category::Instance, name: &instance.name, span: instance.span }.add_to(outline);
        }
        let mut items = self.content(&instance.component, site, &[])?;
        qualify(&mut items, &instance.name);
        Ok(items)
    }

    /// The bases of a component, their bases, and so on.
    fn ancestors(&self, scope: &[&'a Component]) -> Vec<&'a Component> {
        let mut family = vec![scope.to_vec()];
        let mut next = 0;
        while next < family.len().min(MAX_DEPTH) {
            let heir = family[next].clone();
            family.extend(innermost(&heir).bases.iter().filter_map(|base| self.find(&heir, &base.name.text, 0)));
            next += 1;
        }
        family[1..].iter().map(|member| innermost(member)).collect()
    }

    /// Refuses each `.override` in the last of `scope`, or in a component within it, that no base allows.
    fn check_overrides(&mut self, scope: &[&'a Component]) {
        let component = innermost(scope);
        let ancestors = if component.items.overrides.is_empty() { Vec::new() } else { self.ancestors(scope) };
        for name in &component.items.overrides {
            let inherited = ancestors.iter().flat_map(|ancestor| &ancestor.items.relations);
            let mut fixed = component.items.relations.iter().chain(inherited.filter(|it| !it.has("overridable")));
            if let Some(relation) = fixed.find(|relation| relation.name.text == name.text) {
                let cause = format!("{} cannot be overridden: no base declares it overridable", name.text);
                let problem = name.span.invalid(cause).note(relation.name.span, "it is declared here");
                self.findings.problems.report(problem);
            }
        }
        for inner in &component.items.components {
            deeper(|| self.check_overrides(&[scope, &[inner]].concat()));
        }
    }

    /// What the components that nothing applies would hold, each under its own name. They are not checked.
    fn unapplied(&mut self, components: &'a [Component], top: Site<'_, 'a>) -> Result<Items, Problem> {
        let mut all = Items::default();
        for component in components {
            if self.applied.contains_key(&std::ptr::from_ref(component)) {
                continue;
            }
            heed()?;
            if let Ok(mut items) = self.content(&component.heading, top, &[]) {
                qualify(&mut items, &component.heading.name);
                append(&mut all, items);
            }
        }
        Ok(all)
    }
}

fn type_arguments(applied: &Applied) -> impl Iterator<Item = (Category, Name)> {
    applied.parameters.iter().map(|name| (Category::Type, name.clone()))
}

fn check_clashes(items: &Items, findings: &mut Findings) {
    let others = names::introduced(items).filter(|other| other.category != Category::Branch);
    let taken: HashSet<&Symbol> = others.map(|other| &other.name.text).collect();
    let components = items.components.iter().map(|component| &component.heading.name);
    for name in components.chain(items.instances.iter().map(|instance| &instance.name)) {
        if taken.contains(&name.text) {
            findings
                .problems
                .report(name.span.invalid(format!("name clash: {} is a type or a relation too", name.text)));
        }
    }
}

/// Replaces the instances in a program by what they hold. All names are then final, so it also fills the outline.
pub(super) fn instantiate(items: &mut Items, findings: &mut Findings) -> Result<(), Problem> {
    check_clashes(items, findings);
    let components = std::mem::take(&mut items.components);
    // Of two with one name, the first counts.
    let top = components.iter().rev().map(|component| (&*component.heading.name.text, component)).collect();
    let mut this = Instantiation { top, count: 0, applied: HashMap::new(), speller: Speller::default(), findings };
    for component in &components {
        this.check_overrides(&[component]);
    }
    let site = Site { scope: &[], binding: &Binding::new(), depth: 0 };
    for instance in std::mem::take(&mut items.instances) {
        match this.instance(&instance, site) {
            Ok(content) => append(items, content),
            Err(problem) if problem.error.is_interruption() || this.count > MAX_INSTANCES => return Err(problem),
            Err(problem) => {
                this.findings.problems.report(problem);
                this.findings.problems.excuse(&instance.name.text);
                this.findings.problems.check_room()?;
            }
        }
        items.spent_names.extend(type_arguments(&instance.component));
    }
    if this.findings.outline.is_some() {
        let mut unapplied = this.unapplied(&components, site)?;
        if let Some(outline) = &mut this.findings.outline {
            names::outline(&mut [items, &mut unapplied], outline);
        }
    }
    Ok(())
}
