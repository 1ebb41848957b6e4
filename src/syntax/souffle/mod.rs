//! Soufflé's dialect: preprocessed, parsed, instantiated, typed, and lowered to a program like any other.

mod ast;
mod choices;
mod components;
mod deltas;
mod depths;
mod directives;
mod functors;
mod inference;
mod inline;
pub(super) mod later;
mod lattices;
pub(super) mod lexer;
mod lower;
mod parser;
mod plans;
mod preprocessor;
mod rules;
mod scopes;
mod subtypes;
mod types;
pub(super) mod write;

use super::Reader;
use crate::program::files::Conventions;
use crate::program::strata::CallGraph;
use crate::program::{Clause, Computation, GoalKind, Keep, ProcedureId, Program};
use crate::report::error::{Problem, Span};
use crate::term::function::{Comparison, Expression, Order};
use crate::term::word::Word;
use crate::term::{Symbol, Term};
use ast::{Declaration, Name, Rule};
use hashbrown::HashMap;
use inference::Inference;
use lexer::{Kind, Token};
use std::path::Path;
use types::{TypeId, Types};

type Checked = Result<(), Problem>;

fn parser_of(
    reader: &Reader,
    program: &mut Program,
    text: &str,
    base: usize,
    path: &Path,
) -> Result<parser::Parser, Problem> {
    let (mut tokens, end) =
        (preprocessor::preprocess(reader, program, text, base, path)?, base + text.trim_end().len());
    tokens.push(Token { kind: Kind::End, text: "".into(), span: Span { start: end, end } });
    Ok(parser::Parser { tokens, at: 0, depth: 0 })
}

fn declare(relation: &Declaration, types: &Types<'_>, program: &mut Program) -> Result<ProcedureId, Problem> {
    let Declaration { name, attributes, .. } = relation;
    types::check_distinct(attributes)?;
    if attributes.len() > crate::program::MAX_ARITY || types.find(name).is_some_and(|id| id > types::SYMBOL) {
        let cause =
            if types.find(name).is_some() { "name clash: it is a type too" } else { "it has too many attributes" };
        return Err(name.span.invalid(format!("{} cannot be declared: {cause}", name.text)));
    }
    let (id, kinds) = (program.mention(&name.text, attributes.len(), name.span), types.of_attributes(attributes)?);
    let position = |key: &Name| {
        let missing = || key.span.invalid(format!("{} has no attribute {}", name.text, key.text));
        attributes.iter().position(|attribute| attribute.name.text == key.text).ok_or_else(missing)
    };
    let keep = match &kinds[..] {
        &[a, b] if relation.has("eqrel") && types.extents[a] == types.extents[b] && relation.keys.is_empty() => {
            Keep::Equivalence
        }
        _ if relation.has("eqrel") => {
            return Err(name.span.invalid(format!(
                "the equivalence relation {} must have two attributes of one type, and no choice",
                name.text
            )));
        }
        _ if relation.keys.is_empty() => Keep::All,
        _ => {
            Keep::Choice(relation.keys.iter().map(|key| key.iter().map(position).collect()).collect::<Result<_, _>>()?)
        }
    };
    let procedure = &mut program.procedures[id];
    (procedure.columns, procedure.keep, procedure.declared, procedure.tabled) =
        (types.columns(attributes)?, keep, true, true);
    Ok(id)
}

/// What a subsumption says, if it says just that a row yields to one that is less, or greater, in one column.
fn best_of(clause: &Clause) -> Option<Keep> {
    let [GoalKind::Call(lesser), GoalKind::Call(greater), GoalKind::Compute(test), _] =
        clause.body.goals.iter().map(|goal| &goal.kind).collect::<Vec<_>>()[..]
    else {
        return None;
    };
    let Computation::Compare(Comparison::Terms(order), Expression::Term(left), Expression::Term(right)) = test else {
        return None;
    };
    let differing: Vec<usize> =
        (0..lesser.arguments.len()).filter(|&at| lesser.arguments[at] != greater.arguments[at]).collect();
    let &[column] = &differing[..] else { return None };
    let (dropped, kept) = (&lesser.arguments[column], &greater.arguments[column]);
    let all = lesser.arguments.iter().chain([kept]);
    let distinct = all.clone().all(|term| matches!(term, Term::Variable(_)))
        && all.collect::<hashbrown::HashSet<_>>().len() == lesser.arguments.len() + 1;
    let ascending = matches!(order, Order::Less | Order::LessOrEqual);
    let greatest = [((dropped, kept), ascending), ((kept, dropped), !ascending)]
        .into_iter()
        .find(|case| case.0 == (left, right))?
        .1;
    distinct.then_some(Keep::Best { column, greatest })
}

fn warn_of_lone_variables(rules: &[Rule], program: &mut Program) {
    // The rules that came from one disjunction are next to each other, and have heads in one place.
    for same in rules.chunk_by(|a, b| a.head.span.start == b.head.span.start).filter(|same| !same[0].body.is_empty()) {
        let mut uses = std::collections::BTreeMap::<&Symbol, Vec<Span>>::new();
        for rule in same {
            let mut counts = HashMap::<&Symbol, Vec<Span>>::new();
            let parts = rule.literals().skip(rule.subsumption.into()).flat_map(|literal| literal.parts(true));
            parts.for_each(|part| {
                part.variable().into_iter().for_each(|name| counts.entry(name).or_default().push(part.span))
            });
            counts.into_iter().for_each(|(name, spans)| {
                _ = uses
                    .entry(name)
                    .and_modify(|most| {
                        if spans.len() > most.len() {
                            most.clone_from(&spans)
                        }
                    })
                    .or_insert(spans)
            });
        }
        for (name, spans) in uses.into_iter().filter(|(name, spans)| spans.len() == 1 && !name.starts_with('_')) {
            program.warn(
                spans[0]
                    .invalid(format!("the variable {name} occurs only once"))
                    .help(format!("write _{name} if that is meant")),
            );
        }
    }
}

/// Refuses what is wrong only in view of the whole program, in the procedures that no output needs too.
fn check_whole(program: &Program, rules: &[Rule], ids: &HashMap<Symbol, (ProcedureId, Vec<TypeId>)>) -> Checked {
    let graph = CallGraph::new(program, &(0..program.procedures.len()).collect::<Vec<_>>());
    graph.check_stratified(program)?;
    for rule in rules.iter().filter(|rule| !rule.body.is_empty()) {
        let component = |literal: &ast::Literal| graph.component_of[ids[&literal.relation()?.text].0];
        let calls: Vec<_> = rule.body.iter().filter(|literal| literal.is_call()).collect();
        let recursive = calls.iter().filter(|call| component(call) == component(&rule.head)).count();
        if let Some(counter) = rule
            .literals()
            .flat_map(|literal| literal.parts(true))
            .find(|part| part.form == ast::Form::Functor("autoinc") && recursive > 0)
        {
            return Err(counter.span.invalid("autoinc in a recursive rule would never let it end"));
        }
    }
    for (id, procedure) in program.procedures.iter().enumerate() {
        for clause in procedure.all_clauses().filter(|clause| !clause.is_fact()) {
            if let Some(open) = crate::program::rules::rules(id, clause)?.iter().find(|rule| !rule.ground) {
                let variable = crate::program::rules::variables_of(&open.parameters)
                    .difference(&open.body.binds)
                    .next()
                    .copied()
                    .unwrap_or(0);
                return Err(clause.span.invalid(format!("ungrounded variable {}", clause.variable_name(variable))));
            }
        }
    }
    Ok(())
}

/// Adds the program in `text`, which is the file `path` and starts at offset `base` of the sources.
pub(super) fn read(reader: &Reader, program: &mut Program, text: &str, base: usize, path: &Path) -> Checked {
    let mut parser = parser_of(reader, program, text, base, path)?;
    let mut items = parser.items()?;
    parser.finish()?;
    warn_of_lone_variables(&items.rules, program);
    components::instantiate(&mut items)?;
    deltas::add_attributes(&mut items.relations)?;
    items.pragmas.retain(|own| reader.pragmas.iter().all(|given| given.0 != own.0));
    items.pragmas.extend_from_slice(&reader.pragmas);
    let pragma = |key: &str| items.pragmas.iter().rfind(|pragma| pragma.0 == key).map(|pragma| &*pragma.1);
    let (facts, outputs) = (pragma("fact-dir").unwrap_or("").into(), Some(pragma("output-dir").unwrap_or("").into()));
    let words = if reader.wide { [Word::I64, Word::U64, Word::F64] } else { [Word::I32, Word::U32, Word::F32] };
    let types = Types::new(&items.types, words)?;
    program.conventions = Conventions {
        facts,
        outputs,
        layout: directives::usual_layout(),
        missing_is_empty: reader.missing_is_empty || pragma("no-warn").is_some(),
        structures: types.structures()?,
    };

    let functors = functors::Functors::declare(reader, &items.functors, &items.pragmas, &types, program)?;
    let (mut ids, mut inline) = (HashMap::new(), Vec::new());
    for relation in &items.relations {
        let id = declare(relation, &types, program)?;
        if ids.insert(relation.name.text.clone(), (id, types.of_attributes(&relation.attributes)?)).is_some() {
            return Err(relation.name.span.invalid(format!("redefinition of the relation {}", relation.name.text)));
        }
        let excluded =
            pragma("inline-exclude").is_some_and(|names| names.split(',').any(|name| *name == *relation.name.text));
        inline.extend((relation.has("inline") && !relation.has("no_inline") && !excluded).then_some(id));
    }
    let find = |name: &Name| {
        ids.get(&name.text).ok_or_else(|| {
            let nearest =
                crate::report::error::nearest(&name.text, items.relations.iter().map(|relation| &*relation.name.text));
            nearest
                .into_iter()
                .fold(name.span.invalid(format!("undefined relation {}", name.text)), |problem, nearest| {
                    problem.help(format!("did you mean {nearest}?"))
                })
        })
    };
    for directive in &items.directives {
        let id = find(&directive.relation)?.0;
        if inline.contains(&id) {
            return Err(directive
                .relation
                .span
                .invalid(format!("{} is read or written, so it cannot be inlined", directive.relation.text)));
        }
        directives::apply(directive, id, program)?;
    }
    let signature = |name: &Name, arity: usize| match &find(name)?.1 {
        kinds if kinds.len() == arity => Ok(kinds.clone()),
        kinds => {
            Err(name.span.invalid(format!("wrong arity: {} has {} attributes, not {arity}", name.text, kinds.len())))
        }
    };
    let mut lattices = lattices::Lattices::declare(&items.lattices, &items.relations, &types, &functors, program)?;
    for rule in std::mem::take(&mut items.rules) {
        items.rules.extend(lattices.rewrite(rule)?);
    }
    for rule in &mut items.rules {
        let Some(name) = rule.head.relation().cloned() else { continue };
        let id = find(&name)?.0;
        if rule.subsumption
            && (rule.head.arguments.is_empty() || rule.body[1].relation().is_none_or(|other| other.text != name.text))
        {
            return Err(rule
                .head
                .span
                .invalid("a subsumption must compare two rows of one relation, which must have attributes"));
        } else if rule.subsumption && matches!(program.procedures[id].keep, Keep::Join(_)) {
            return Err(rule.head.span.invalid(format!("{} has a lattice, so it can have no subsumption", name.text)));
        } else if let Some(counter) =
            rule.head.parts(false).find(|part| rule.body.is_empty() && part.form == ast::Form::Functor("autoinc"))
        {
            return Err(counter.span.invalid("autoinc in a fact is not a constant"));
        }
        scopes::settle(rule, inline.contains(&id))?;
        let inference = Inference::of(rule, &types, &signature, &functors)?;
        if !(reader.legacy || pragma("legacy").is_some()) {
            subtypes::check(rule, &inference)?;
        }
        let clause = lower::clause(rule, &inference, &types, program)?;
        let procedure = &mut program.procedures[id];
        (if rule.subsumption { &mut procedure.subsumptions } else { &mut procedure.clauses }).push(clause);
    }
    for procedure in program
        .procedures
        .iter_mut()
        .filter(|procedure| procedure.keep == Keep::All && procedure.subsumptions.len() == 1)
    {
        if let Some(best) = best_of(&procedure.subsumptions[0]) {
            (procedure.keep, procedure.subsumptions) = (best, Vec::new());
        }
    }
    inline::inline(program, &inline)?;
    check_whole(program, &items.rules, &ids)?;
    plans::check(program, &items.rules, &inline)?;
    deltas::add_rules(&items.relations, program)?;
    choices::prefer_earlier_rules(program);
    functors::find_needed(&items.functors, program)?;
    program.declarations = Some(later::Declarations::of(&items, words).kept());
    Ok(())
}
