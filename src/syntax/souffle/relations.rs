//! The relations that a program declares.

use super::ast::{Declaration, Name};
use super::types::{SYMBOL, Slot, Types, redefinition};
use crate::program::{Keep, MAX_ARITY, Program};
use crate::report::error::{Problem, Speller};
use crate::report::problems::Problems;
use hashbrown::HashMap;

pub(super) struct Relations<'a> {
    declarations: &'a [Declaration],
    by_name: HashMap<&'a str, &'a Declaration>,
    speller: Speller,
}

impl<'a> Relations<'a> {
    /// A relation that is declared twice is left out, since a use may suit either declaration.
    pub fn new(declarations: &'a [Declaration], problems: &mut Problems) -> Relations<'a> {
        let mut by_name = HashMap::new();
        let mut repeated = Vec::new();
        for relation in declarations {
            let first = *by_name.entry(&*relation.name.text).or_insert(relation);
            if !std::ptr::eq(first, relation) {
                problems.report(redefinition("relation", &relation.name, &first.name));
                repeated.push(&*relation.name.text);
            }
        }
        for name in repeated {
            by_name.remove(name);
            problems.excuse(name);
        }
        Relations { declarations, by_name, speller: Speller::default() }
    }

    pub fn find(&self, name: &Name) -> Result<&'a Declaration, Problem> {
        self.by_name.get(&*name.text).copied().ok_or_else(|| {
            let problem = name.span.invalid(format!("undefined relation {}", name.text)).for_lack_of(&name.text);
            self.speller.suggest(problem, &name.text, self.declarations.iter().map(|relation| &*relation.name.text))
        })
    }

    /// The columns of a relation that is used with so many arguments.
    pub fn slots(&self, name: &Name, arity: usize, types: &Types<'_>) -> Result<Vec<Slot>, Problem> {
        let Declaration { name: declared, attributes, .. } = self.find(name)?;
        if attributes.len() != arity {
            let cause = format!("wrong arity: {} has {} attributes, not {arity}", name.text, attributes.len());
            return Err(name.span.invalid(cause).note(declared.span, format!("{} is declared here", name.text)));
        }
        types.slots(attributes)
    }
}

/// Which rows a relation keeps, as its qualifiers say.
fn keep_of(relation: &Declaration, types: &Types<'_>) -> Result<Keep, Problem> {
    let Declaration { name, attributes, keys, .. } = relation;
    if relation.has("eqrel") {
        return match types.slots(attributes)?[..] {
            [a, b] if types.extent(a.kind) == types.extent(b.kind) && keys.is_empty() => Ok(Keep::Equivalence),
            _ => Err(name.span.invalid(format!(
                "the equivalence relation {} must have two attributes of one type, and no choice",
                name.text
            ))),
        };
    }
    if keys.is_empty() {
        return Ok(Keep::All);
    }
    let column = |key: &Name| {
        let missing = || key.span.invalid(format!("{} has no attribute {}", name.text, key.text));
        attributes.iter().position(|attribute| attribute.name.text == key.text).ok_or_else(missing)
    };
    Ok(Keep::Choice(keys.iter().map(|key| key.iter().map(column).collect()).collect::<Result<_, _>>()?))
}

/// Gives the program a procedure for a relation, even if its declaration has errors.
pub(super) fn declare(relation: &Declaration, types: &Types<'_>, program: &mut Program, problems: &mut Problems) {
    let Declaration { name, attributes, .. } = relation;
    let refusal = |cause: &str| name.span.invalid(format!("{} cannot be declared: {cause}", name.text));
    types.check_attributes(attributes, problems);
    if types.find(name).is_some_and(|id| id > SYMBOL) {
        problems.report(refusal("name clash: it is a type too"));
    } else if attributes.len() > MAX_ARITY {
        problems.report(refusal("it has too many attributes"));
    }
    let id = program.mention(&name.text, attributes.len(), name.span);
    let procedure = &mut program.procedures[id];
    procedure.declared = true;
    procedure.tabled = true;
    procedure.keep = problems.ok(keep_of(relation, types)).unwrap_or(Keep::All);
    procedure.columns = problems.ok(types.columns(attributes)).unwrap_or_default();
}
