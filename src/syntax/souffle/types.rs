//! The types that a program declares.

use super::ast::{Attribute, Definition, Name};
use crate::program::files::{Alternative, Column, ColumnType, Structure};
use crate::report::error::Problem;
use crate::term::word::Word;
use crate::term::{Symbol, deeper};
use hashbrown::HashMap;
use std::collections::BTreeSet;

pub(super) type TypeId = usize;

/// The primitive types are the first four.
pub(super) const NUMBER: TypeId = 0;
pub(super) const UNSIGNED: TypeId = 1;
pub(super) const FLOAT: TypeId = 2;
pub(super) const SYMBOL: TypeId = 3;
const PRIMITIVES: [&str; 4] = ["number", "unsigned", "float", "symbol"];

/// The values of a type: the primitives, subtypes, records and data types that it is made of.
pub(super) type Extent = BTreeSet<TypeId>;

pub(super) struct Types<'a> {
    definitions: &'a [(Name, Definition)],
    ids: HashMap<Symbol, TypeId>,
    /// For each type, the primitive, record or data type that it is a part of.
    sorts: Vec<TypeId>,
    pub extents: Vec<Extent>,
    /// Each branch's type, and its fields.
    branches: HashMap<Symbol, (TypeId, &'a [Attribute])>,
    /// The words of number, unsigned and float.
    pub words: [Word; 3],
}

pub(super) fn check_distinct(attributes: &[Attribute]) -> Result<(), Problem> {
    let repeated = attributes
        .iter()
        .enumerate()
        .find(|(at, attribute)| attributes[..*at].iter().any(|earlier| earlier.name.text == attribute.name.text));
    repeated.map_or(Ok(()), |(_, attribute)| {
        Err(attribute.name.span.invalid(format!("the attribute {} is defined twice", attribute.name.text)))
    })
}

impl<'a> Types<'a> {
    pub fn new(definitions: &'a [(Name, Definition)], words: [Word; 3]) -> Result<Types<'a>, Problem> {
        let ids = PRIMITIVES.into_iter().map(Symbol::from).zip(0..).collect();
        let mut types =
            Types { definitions, ids, sorts: Vec::new(), extents: Vec::new(), branches: HashMap::new(), words };
        for ((name, _), id) in definitions.iter().zip(PRIMITIVES.len()..) {
            if types.ids.insert(name.text.clone(), id).is_some() {
                return Err(name.span.invalid(format!("redefinition of the type {}", name.text)));
            }
        }
        let count = types.ids.len();
        let mut sorts = vec![None; count];
        types.sorts =
            (0..count).map(|id| types.find_sort(id, &mut sorts, &mut Vec::new())).collect::<Result<_, _>>()?;
        types.extents = (0..count)
            .map(|id| Extent::from_iter((!matches!(types.definition(id), Some(Definition::Union(_)))).then_some(id)))
            .collect();
        // A subtype's values are its base's too, and a union's are its members'.
        let mut within: Vec<(TypeId, TypeId)> = Vec::new();
        for ((name, definition), id) in definitions.iter().zip(PRIMITIVES.len()..) {
            let fields = |fields: &[Attribute]| {
                check_distinct(fields)
                    .and_then(|()| fields.iter().try_for_each(|field| types.id(&field.kind).map(drop)))
            };
            match definition {
                Definition::Subtype(base) => {
                    let mut base = types.id(base)?;
                    while let Some(Definition::Union(members)) = types.definition(base) {
                        let [only] = &members[..] else {
                            return Err(name
                                .span
                                .invalid(format!("the subtype {} cannot be derived from a union", name.text)));
                        };
                        base = types.id(only)?;
                    }
                    within.push((id, base));
                }
                Definition::Union(members) => {
                    within.extend(members.iter().filter_map(|member| Some((types.find(member)?, id))))
                }
                Definition::Record(attributes) => fields(attributes)?,
                Definition::Branches(branches) => {
                    branches.iter().try_for_each(|branch| fields(&branch.1))?;
                    for (branch, attributes) in branches {
                        if types.branches.insert(branch.text.clone(), (id, attributes)).is_some() {
                            return Err(branch.span.invalid(format!("the branch {} is defined twice", branch.text)));
                        }
                    }
                }
            }
        }
        let mut grown = true;
        while std::mem::take(&mut grown) {
            for &(part, whole) in &within {
                let more = &types.extents[part] - &types.extents[whole];
                grown |= !more.is_empty();
                types.extents[whole].extend(more);
            }
        }
        Ok(types)
    }

    fn definition(&self, id: TypeId) -> Option<&'a Definition> {
        id.checked_sub(PRIMITIVES.len()).map(|at| &self.definitions[at].1)
    }

    fn find_sort(&self, id: TypeId, known: &mut [Option<TypeId>], path: &mut Vec<TypeId>) -> Result<TypeId, Problem> {
        let members = match (known[id], self.definition(id)) {
            (Some(sort), _) => return Ok(sort),
            (_, Some(Definition::Subtype(base))) => std::slice::from_ref(base),
            (_, Some(Definition::Union(members))) => members,
            _ => return Ok(id),
        };
        let name = &self.definitions[id - PRIMITIVES.len()].0;
        if path.contains(&id) {
            return Err(name.span.invalid(format!("the type {} is defined in terms of itself", name.text)));
        }
        path.push(id);
        let sorts = members
            .iter()
            .map(|member| deeper(|| self.find_sort(self.id(member)?, known, path)))
            .collect::<Result<Vec<_>, _>>()?;
        path.pop();
        if let Some(&other) = sorts.iter().find(|&&sort| sort != sorts[0]) {
            return Err(name.span.invalid(format!(
                "the union {} mixes {} and {}",
                name.text,
                self.name(sorts[0]),
                self.name(other)
            )));
        } else if sorts[0] > SYMBOL && matches!(self.definition(id), Some(Definition::Subtype(_))) {
            return Err(name.span.invalid(format!(
                "the subtype {} cannot be derived from the record or data type {}",
                name.text,
                self.name(sorts[0])
            )));
        }
        Ok(*known[id].insert(sorts[0]))
    }

    pub fn find(&self, name: &Name) -> Option<TypeId> {
        self.ids.get(&name.text).copied()
    }

    pub fn id(&self, name: &Name) -> Result<TypeId, Problem> {
        self.find(name).ok_or_else(|| {
            let (problem, nearest) = (
                name.span.invalid(format!("undefined type {}", name.text)),
                crate::report::error::nearest(&name.text, (0..self.ids.len()).map(|id| self.name(id))),
            );
            nearest.into_iter().fold(problem, |problem, nearest| problem.help(format!("did you mean {nearest}?")))
        })
    }

    pub fn name(&self, id: TypeId) -> &str {
        PRIMITIVES.get(id).copied().unwrap_or_else(|| &self.definitions[id - PRIMITIVES.len()].0.text)
    }

    pub fn sort(&self, id: TypeId) -> TypeId {
        self.sorts[id]
    }

    pub fn of_attributes(&self, attributes: &[Attribute]) -> Result<Vec<TypeId>, Problem> {
        attributes.iter().map(|attribute| self.id(&attribute.kind)).collect()
    }

    /// The fields of a record type.
    pub fn fields(&self, sort: TypeId) -> Option<&'a [Attribute]> {
        if let Some(Definition::Record(fields)) = self.definition(sort) { Some(fields) } else { None }
    }

    /// The data type that has this branch, and the branch's fields.
    pub fn branch(&self, name: &Name) -> Result<(TypeId, &'a [Attribute]), Problem> {
        self.branches
            .get(&name.text)
            .copied()
            .ok_or_else(|| name.span.invalid(format!("undeclared branch {}", name.text)))
    }

    /// The branches of a data type none of whose branches has a field. Soufflé numbers them in this order, by name.
    pub fn enumeration(&self, sort: TypeId) -> Option<Vec<&'a Name>> {
        let Some(Definition::Branches(branches)) = self.definition(sort) else { return None };
        let mut names: Vec<&Name> =
            branches.iter().map(|(name, fields)| fields.is_empty().then_some(name)).collect::<Option<_>>()?;
        names.sort_by_key(|name| &name.text);
        Some(names)
    }

    pub fn columns(&self, attributes: &[Attribute]) -> Result<Vec<Column>, Problem> {
        let kind = |sort: TypeId| match sort {
            SYMBOL => ColumnType::Atom,
            _ => self.words.get(sort).map_or(ColumnType::Structure(sort), |&word| ColumnType::Word(word)),
        };
        attributes
            .iter()
            .map(|attribute| {
                Ok(Column { name: attribute.name.text.clone(), kind: kind(self.sort(self.id(&attribute.kind)?)) })
            })
            .collect()
    }

    /// How each record and data type is written in files, by its number.
    pub fn structures(&self) -> Result<Vec<Structure>, Problem> {
        let structure = |id| {
            Ok(match self.definition(id) {
                Some(Definition::Record(fields)) => Structure::Record(self.columns(fields)?),
                Some(Definition::Branches(branches)) => {
                    let alternative = |(name, fields): &(Name, Vec<Attribute>)| {
                        Ok::<_, Problem>(Alternative { name: name.text.clone(), fields: self.columns(fields)? })
                    };
                    Structure::Branches(branches.iter().map(alternative).collect::<Result<_, _>>()?)
                }
                _ => Structure::Branches(Vec::new()),
            })
        };
        (0..self.sorts.len()).map(structure).collect()
    }
}
