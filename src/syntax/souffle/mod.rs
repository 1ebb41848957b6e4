//! Soufflé's dialect: preprocessed, parsed, instantiated, typed, and lowered to a program like any other.
//!
//! Each stage reports what is wrong and leaves it out, so that the next can find the errors in the rest.

mod ast;
mod choices;
mod clauses;
mod components;
mod deltas;
mod depths;
mod directives;
mod disjunctions;
mod extents;
mod functors;
mod helpers;
mod inference;
mod inline;
mod intrinsics;
pub(super) mod later;
mod lattices;
pub(super) mod lexer;
mod lone;
mod lower;
mod names;
mod parser;
mod plans;
mod preprocessor;
mod relations;
mod scopes;
mod subsumptions;
mod subtypes;
mod types;
mod whole;
pub(super) mod write;

use super::Reader;
use super::draft::{Findings, Text};
use crate::control::callback::Callback;
use crate::control::heed::heed;
use crate::program::files::Conventions;
use crate::program::{ProcedureId, Program};
use crate::report::error::Problem;
use crate::report::problems::Problems;
use ast::{Directive, Items, Name, Pragma, Rule};
use clauses::Clauses;
use functors::Functors;
use hashbrown::HashSet;
use later::Declared;
use lattices::Lattices;
use lexer::Token;
use parser::Parser;
use relations::Relations;
use std::path::Path;
use std::sync::Arc;
use types::{Slot, Types, Width};

/// A stage fails only if the reading must end.
type Stage = Result<(), Problem>;

/// What the names in a rule refer to.
struct Vocabulary<'a> {
    types: &'a Types<'a>,
    relations: Relations<'a>,
    functors: Functors<'a>,
}

impl Vocabulary<'_> {
    /// The columns of a relation that is used with so many arguments.
    fn columns(&self, relation: &Name, arity: usize) -> Result<Vec<Slot>, Problem> {
        self.relations.slots(relation, arity, self.types)
    }
}

/// Puts the reader's pragmas in place of the program's.
fn override_pragmas(items: &mut Items, reader: &Reader) {
    items.pragmas.retain(|own| reader.pragmas.iter().all(|(key, _)| *key != own.key));
    items.pragmas.extend(reader.pragmas.iter().cloned().map(|(key, value)| Pragma { key, value }));
}

fn conventions(reader: &Reader, items: &Items, types: &Types<'_>) -> Conventions {
    Conventions {
        facts: items.pragma("fact-dir").unwrap_or_default().into(),
        outputs: Some(items.pragma("output-dir").unwrap_or_default().into()),
        layout: directives::usual_layout(),
        missing_is_empty: reader.missing_is_empty || items.pragma("no-warn").is_some(),
        structures: types.structures(),
    }
}

fn inline_procedures(items: &Items, program: &Program) -> HashSet<ProcedureId> {
    let excluded: HashSet<&str> = items.pragma("inline-exclude").unwrap_or_default().split(',').collect();
    let relations = items.relations.iter();
    let inline = relations.filter(|it| it.has("inline") && !it.has("no_inline") && !excluded.contains(&*it.name.text));
    inline.filter_map(|relation| program.find(&relation.name.text, relation.attributes.len())).collect()
}

fn apply_directive(
    directive: &Directive,
    relations: &Relations<'_>,
    inline: &HashSet<ProcedureId>,
    program: &mut Program,
) -> Result<(), Problem> {
    let name = &directive.relation;
    let id = program.mention(&name.text, relations.find(name)?.attributes.len(), name.span);
    if inline.contains(&id) {
        return Err(name.span.invalid(format!("{} is read or written, so it cannot be inlined", name.text)));
    }
    directives::apply(directive, id, program)
}

/// Gives the program its relations, and has those with lattices join their rows.
fn declare_relations(
    items: &Items,
    vocabulary: &Vocabulary<'_>,
    lattices: &Lattices<'_>,
    program: &mut Program,
    problems: &mut Problems,
) -> Stage {
    for relation in &items.relations {
        heed()?;
        relations::declare(relation, vocabulary.types, program, problems);
        problems.ok(lattices.join_rows(relation, program));
        problems.check_room()?;
    }
    for lattice in &items.lattices {
        lattices.check(lattice, vocabulary, program, problems);
    }
    Ok(())
}

/// Makes a program of some instantiated items and their rules.
fn build(reader: &Reader, items: &Items, rules: Vec<Rule>, program: &mut Program, findings: &mut Findings) -> Stage {
    let problems = &mut findings.problems;
    let width = if reader.wide { Width::Wide } else { Width::Narrow };
    let types = Types::new(&items.types, width, problems);
    program.conventions = conventions(reader, items, &types);
    let vocabulary = Vocabulary {
        types: &types,
        relations: Relations::new(&items.relations, problems),
        functors: Functors::declare(reader, &items.functors, &items.pragmas, &types, program, problems),
    };
    let lattices = Lattices::new(&items.lattices, &items.relations);
    declare_relations(items, &vocabulary, &lattices, program, problems)?;
    let inline = inline_procedures(items, program);
    for directive in &items.directives {
        heed()?;
        problems.ok(apply_directive(directive, &vocabulary.relations, &inline, program));
        problems.check_room()?;
    }

    let clauses = Clauses {
        vocabulary: &vocabulary,
        lattices,
        inline: &inline,
        is_legacy: reader.legacy || items.pragma("legacy").is_some(),
        program,
        findings,
        accepted: Vec::new(),
        told: HashSet::new(),
    };
    let rules = clauses.add_all(rules)?;

    let problems = &mut findings.problems;
    subsumptions::recognise_best(program);
    inline::inline(program, &inline, problems)?;
    whole::check(program, &rules, problems)?;
    deltas::add_rules(&items.relations, program, problems);
    // What follows would be misled by the rules that are missing.
    if !problems.is_empty() {
        return Ok(());
    }
    plans::check(program, &rules, problems);
    choices::prefer_earlier_rules(program);
    if problems.is_empty() && !reader.defers_functors {
        functors::find_needed(&items.functors, program)?;
    }
    program.declarations = Some(Callback::new(Arc::new(Declared::of(items, &rules, width))));
    Ok(())
}

fn read_tokens(reader: &Reader, tokens: Vec<Token>, program: &mut Program, findings: &mut Findings) -> Stage {
    let mut items = Parser::new(tokens, &mut findings.problems).items()?;
    lone::warn_of_lone_variables(&items.rules, program);
    components::instantiate(&mut items, findings)?;
    deltas::add_attributes(&mut items.relations, &mut findings.problems);
    override_pragmas(&mut items, reader);
    let rules = std::mem::take(&mut items.rules);
    build(reader, &items, rules, program, findings)
}

/// Adds the program in `text`, which is that of the file `path`.
pub(super) fn read(
    reader: &Reader,
    program: &mut Program,
    text: Text<'_>,
    path: &Path,
    findings: &mut Findings,
) -> Stage {
    let tokens = preprocessor::preprocess(reader, program, text, path, findings)?;
    if findings.problems.is_empty() {
        return read_tokens(reader, tokens, program, findings);
    }
    // A missing file or macro may be the cause of any other error. An editor still wants the outline of the rest.
    findings.has_gap = true;
    if findings.outline.is_some() {
        let warnings = program.warnings.len();
        let mut unreported = Findings { outline: findings.outline.take(), ..Findings::default() };
        let _ = read_tokens(reader, tokens, program, &mut unreported);
        findings.outline = unreported.outline;
        program.warnings.truncate(warnings);
    }
    Ok(())
}

/// The words that the notation has of its own.
#[cfg(feature = "lsp")]
pub(crate) fn words() -> impl Iterator<Item = &'static str> {
    parser::reserved_words().iter().copied().chain(lexer::DIRECTIVES).chain(types::PRIMITIVES)
}
