//! The types that a program declares.

use super::ast::{Attribute, Branch, Definition, Name, TypeDeclaration};
use super::extents::{Extent, number_forest};
use crate::program::files::{Alternative, Column, ColumnType, Structure};
use crate::report::error::{Problem, Span, Speller};
use crate::report::problems::Problems;
use crate::term::deeper;
use crate::term::word::Word;
use hashbrown::{HashMap, HashSet};

pub(super) type TypeId = usize;

/// The primitive types are the first four.
pub(super) const NUMBER: TypeId = 0;
pub(super) const UNSIGNED: TypeId = 1;
pub(super) const FLOAT: TypeId = 2;
pub(super) const SYMBOL: TypeId = 3;
pub(crate) const PRIMITIVES: [&str; 4] = ["number", "unsigned", "float", "symbol"];

/// How many bits a program's numbers have: 32 or 64.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Width {
    Narrow,
    Wide,
}

impl Width {
    /// The words of number, unsigned and float.
    pub fn words(self) -> [Word; 3] {
        match self {
            Width::Narrow => [Word::I32, Word::U32, Word::F32],
            Width::Wide => [Word::I64, Word::U64, Word::F64],
        }
    }
}

/// A place that has a declared type, such as a column or a field.
#[derive(Clone, Copy)]
pub(super) struct Slot {
    pub kind: TypeId,
    /// Where that is said.
    pub declared: Span,
}

/// How far the search for a type's *sort* has come. That is the primitive, record or data type that it is a part of.
#[derive(Clone, Copy, PartialEq)]
enum Resolution {
    Unseen,
    UnderWay,
    Sort(TypeId),
    Faulty,
}

/// A type whose declaration has an error is left out, and its uses are [excused](Problems::excuse).
pub(super) struct Types<'a> {
    declarations: &'a [TypeDeclaration],
    ids: HashMap<&'a str, TypeId>,
    resolutions: Vec<Resolution>,
    /// The declared types that are sound, each after those that it is made from.
    resolved: Vec<TypeId>,
    extents: Vec<Extent>,
    /// Each branch, with its data type.
    branches: HashMap<&'a str, (TypeId, &'a Branch)>,
    /// The names of the branches of each data type that has no fields, in order.
    enumerations: HashMap<TypeId, Vec<&'a str>>,
    speller: Speller,
    pub width: Width,
}

/// The error of a second declaration of a name.
pub(super) fn redefinition(what: &str, name: &Name, first: &Name) -> Problem {
    name.span.invalid(format!("redefinition of the {what} {}", name.text)).note(first.span, "it is first declared here")
}

impl<'a> Types<'a> {
    pub fn new(declarations: &'a [TypeDeclaration], width: Width, problems: &mut Problems) -> Types<'a> {
        let mut resolutions: Vec<Resolution> = (0..PRIMITIVES.len()).map(Resolution::Sort).collect();
        resolutions.resize(PRIMITIVES.len() + declarations.len(), Resolution::Unseen);
        let mut types = Types {
            declarations,
            ids: PRIMITIVES.into_iter().zip(0..).collect(),
            resolutions,
            resolved: Vec::new(),
            extents: Vec::new(),
            branches: HashMap::new(),
            enumerations: HashMap::new(),
            speller: Speller::default(),
            width,
        };
        types.enter_names(problems);
        for id in types.declared_ids() {
            types.resolve(id, problems);
        }
        types.drop_faulty(problems);
        types.measure_extents();
        for id in types.declared_ids() {
            types.enter_fields(id, problems);
        }
        types
    }

    fn declared_ids(&self) -> std::ops::Range<TypeId> {
        PRIMITIVES.len()..self.resolutions.len()
    }

    fn declaration(&self, id: TypeId) -> Option<&'a TypeDeclaration> {
        Some(&self.declarations[id.checked_sub(PRIMITIVES.len())?])
    }

    fn definition(&self, id: TypeId) -> Option<&'a Definition> {
        self.declaration(id).map(|declaration| &declaration.definition)
    }

    fn enter_names(&mut self, problems: &mut Problems) {
        for (TypeDeclaration { name, .. }, id) in self.declarations.iter().zip(self.declared_ids()) {
            let first = *self.ids.entry(&name.text).or_insert(id);
            if first == id {
                continue;
            }
            self.resolutions[id] = Resolution::Faulty;
            match self.declaration(first) {
                Some(earlier) => {
                    // A use may suit either.
                    self.resolutions[first] = Resolution::Faulty;
                    problems.report(redefinition("type", name, &earlier.name));
                }
                None => problems.report(name.span.invalid(format!("redefinition of the type {}", name.text))),
            }
        }
    }

    /// Finds a type's sort, unless its declaration or one that it rests on has an error.
    fn resolve(&mut self, id: TypeId, problems: &mut Problems) -> Option<TypeId> {
        match self.resolutions[id] {
            Resolution::Sort(sort) => return Some(sort),
            Resolution::Faulty => return None,
            Resolution::UnderWay => {
                let name = &self.declaration(id)?.name;
                problems.report(name.span.invalid(format!("the type {} is defined in terms of itself", name.text)));
                return None;
            }
            Resolution::Unseen => self.resolutions[id] = Resolution::UnderWay,
        }
        let sort = match self.definition(id)? {
            Definition::Subtype(base) => self.sort_of_subtype(id, base, problems),
            Definition::Union(members) => self.sort_of_union(id, members, problems),
            Definition::Record(_) | Definition::Branches(_) => Some(id),
        };
        self.resolutions[id] = sort.map_or(Resolution::Faulty, Resolution::Sort);
        if sort.is_some() {
            self.resolved.push(id);
        }
        sort
    }

    fn resolve_name(&mut self, name: &Name, problems: &mut Problems) -> Option<TypeId> {
        let id = problems.ok(self.id(name))?;
        deeper(|| self.resolve(id, problems))
    }

    fn sort_of_subtype(&mut self, id: TypeId, base: &Name, problems: &mut Problems) -> Option<TypeId> {
        let sort = self.resolve_name(base, problems)?;
        let name = &self.declaration(id)?.name;
        let source = if sort > SYMBOL {
            format!("the record or data type {}", self.name(sort))
        } else if self.base(id).is_none() {
            "a union".into()
        } else {
            return Some(sort);
        };
        problems.report(name.span.invalid(format!("the subtype {} cannot be derived from {source}", name.text)));
        None
    }

    fn sort_of_union(&mut self, id: TypeId, members: &[Name], problems: &mut Problems) -> Option<TypeId> {
        let sorts: Vec<Option<TypeId>> = members.iter().map(|member| self.resolve_name(member, problems)).collect();
        let sorts: Vec<TypeId> = sorts.into_iter().collect::<Option<_>>()?;
        let Some(&other) = sorts.iter().find(|&&sort| sort != sorts[0]) else { return Some(sorts[0]) };
        let name = &self.declaration(id)?.name;
        let cause = format!("the union {} mixes {} and {}", name.text, self.name(sorts[0]), self.name(other));
        problems.report(name.span.invalid(cause));
        None
    }

    /// The type that a subtype is derived from, unless that is a union. A union of one type is another name for it.
    fn base(&self, id: TypeId) -> Option<TypeId> {
        let Definition::Subtype(written) = self.definition(id)? else { return None };
        let mut base = self.find(written)?;
        while let Some(Definition::Union(members)) = self.definition(base) {
            let [only] = &members[..] else { return None };
            base = self.find(only)?;
        }
        Some(base)
    }

    fn drop_faulty(&mut self, problems: &mut Problems) {
        for (name, _) in self.ids.extract_if(|_, &mut id| self.resolutions[id] == Resolution::Faulty) {
            problems.excuse(name);
        }
    }

    fn measure_extents(&mut self) {
        let mut bases = vec![None; self.resolutions.len()];
        for &id in &self.resolved {
            bases[id] = self.base(id);
        }
        self.extents = number_forest(&bases).into_iter().map(Extent::of).collect();
        for &id in &self.resolved {
            if let Some(Definition::Union(members)) = self.definition(id) {
                let extents = members.iter().filter_map(|member| self.find(member)).map(|member| &self.extents[member]);
                self.extents[id] = Extent::union(extents);
            }
        }
    }

    /// Checks the fields of a record or a data type, and notes its branches.
    fn enter_fields(&mut self, id: TypeId, problems: &mut Problems) {
        let branches = match self.definition(id) {
            Some(Definition::Record(fields)) => return self.check_attributes(fields, problems),
            Some(Definition::Branches(branches)) => branches,
            _ => return,
        };
        for branch @ Branch { name, fields, .. } in branches {
            self.check_attributes(fields, problems);
            if self.resolutions[id] == Resolution::Faulty {
                problems.excuse(&name.text);
            } else if let Some((_, first)) = self.branches.insert(&name.text, (id, branch)) {
                let problem = name.span.invalid(format!("the branch {} is defined twice", name.text));
                problems.report(problem.note(first.name.span, "it is first defined here"));
                problems.excuse(&name.text);
                self.branches.remove(&*name.text);
            }
        }
        if branches.iter().all(|branch| branch.fields.is_empty()) {
            let mut names: Vec<&str> = branches.iter().map(|branch| &*branch.name.text).collect();
            names.sort_unstable();
            self.enumerations.insert(id, names);
        }
    }

    /// Reports each attribute that has an earlier one's name, or an unknown type.
    pub fn check_attributes(&self, attributes: &[Attribute], problems: &mut Problems) {
        let mut names = HashSet::new();
        for Attribute { name, kind, .. } in attributes {
            if !names.insert(&name.text) {
                problems.report(name.span.invalid(format!("the attribute {} is defined twice", name.text)));
            }
            problems.ok(self.id(kind));
        }
    }

    pub fn find(&self, name: &Name) -> Option<TypeId> {
        self.ids.get(&*name.text).copied()
    }

    pub fn id(&self, name: &Name) -> Result<TypeId, Problem> {
        self.find(name).ok_or_else(|| {
            let problem = name.span.invalid(format!("undefined type {}", name.text)).for_lack_of(&name.text);
            self.speller.suggest(problem, &name.text, (0..self.resolutions.len()).map(|id| self.name(id)))
        })
    }

    pub fn name(&self, id: TypeId) -> &'a str {
        self.declaration(id).map_or_else(|| PRIMITIVES[id], |declaration| &declaration.name.text)
    }

    /// The primitive, record or data type that a type is a part of.
    pub fn sort(&self, id: TypeId) -> TypeId {
        if let Resolution::Sort(sort) = self.resolutions[id] { sort } else { id }
    }

    pub fn extent(&self, id: TypeId) -> &Extent {
        &self.extents[id]
    }

    /// The word of a number, an unsigned or a float.
    pub fn word(&self, sort: TypeId) -> Option<Word> {
        self.width.words().get(sort).copied()
    }

    /// The place whose type is written as `name`.
    pub fn slot(&self, name: &Name) -> Result<Slot, Problem> {
        Ok(Slot { kind: self.id(name)?, declared: name.span })
    }

    pub fn slots(&self, attributes: &[Attribute]) -> Result<Vec<Slot>, Problem> {
        attributes.iter().map(|attribute| self.slot(&attribute.kind)).collect()
    }

    /// The fields of a record type.
    pub fn fields(&self, sort: TypeId) -> Option<&'a [Attribute]> {
        if let Some(Definition::Record(fields)) = self.definition(sort) { Some(fields) } else { None }
    }

    /// A branch, and the data type that has it.
    pub fn branch(&self, name: &Name) -> Result<(TypeId, &'a Branch), Problem> {
        self.branches.get(&*name.text).copied().ok_or_else(|| {
            let problem = name.span.invalid(format!("undeclared branch {}", name.text)).for_lack_of(&name.text);
            let known = self.declarations.iter().flat_map(TypeDeclaration::branches).map(|branch| &*branch.name.text);
            self.speller.suggest(problem, &name.text, known)
        })
    }

    /// The branches of a data type none of whose branches has a field. Soufflé numbers them in this order, by name.
    pub fn enumeration(&self, sort: TypeId) -> Option<&[&'a str]> {
        self.enumerations.get(&sort).map(Vec::as_slice)
    }

    fn column(&self, attribute: &Attribute) -> Result<Column, Problem> {
        let kind = match self.sort(self.id(&attribute.kind)?) {
            SYMBOL => ColumnType::Atom,
            sort => self.word(sort).map_or(ColumnType::Structure(sort), ColumnType::Word),
        };
        Ok(Column { name: attribute.name.text.clone(), kind })
    }

    pub fn columns(&self, attributes: &[Attribute]) -> Result<Vec<Column>, Problem> {
        attributes.iter().map(|attribute| self.column(attribute)).collect()
    }

    /// How each record and data type is written in files, by its number. A field of an unknown type is left out.
    pub fn structures(&self) -> Vec<Structure> {
        let columns = |fields: &[Attribute]| fields.iter().filter_map(|field| self.column(field).ok()).collect();
        let alternative =
            |branch: &Branch| Alternative { name: branch.name.text.clone(), fields: columns(&branch.fields) };
        let structure = |id| match self.definition(id) {
            Some(Definition::Record(fields)) => Structure::Record(columns(fields)),
            Some(Definition::Branches(branches)) => Structure::Branches(branches.iter().map(alternative).collect()),
            _ => Structure::Branches(Vec::new()),
        };
        (0..self.resolutions.len()).map(structure).collect()
    }
}
