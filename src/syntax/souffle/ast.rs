//! A Soufflé program as it is written.

use crate::report::error::Span;
use crate::syntax::outline::Category;
use crate::term::{Symbol, deeper};

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Name {
    /// With the names of the instances that it is in, as `graph.edge`.
    pub text: Symbol,
    pub span: Span,
    /// Where its last part is [spelt](super::lexer::Token::spelt).
    pub spelt: Span,
}

impl Name {
    /// A name that the text implies at `span`, and does not spell.
    pub fn implied(text: &str, span: Span) -> Name {
        Name { text: text.into(), span, spelt: Span::default() }
    }

    pub fn last_part(&self) -> &str {
        self.text.rsplit('.').next().unwrap_or(&self.text)
    }
}

/// A variable that has been told apart from others of its name, by a number after a mark that no program can write.
pub(super) fn set_apart(variable: &str, number: usize) -> Symbol {
    format!("{variable}'{number}").into()
}

/// A variable's name as it was written, before it was [set apart](set_apart).
pub(super) fn as_written(variable: &str) -> &str {
    variable.split('\'').next().unwrap_or(variable)
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Form {
    Variable(Symbol),
    Wildcard,
    Text(Symbol),
    /// As it is written, with its sign.
    Number(Symbol),
    Nil,
    Record,
    Branch(Name),
    Cast(Name),
    /// An operator or an intrinsic functor. Unary minus is `neg`.
    Functor(&'static str),
    /// A user-defined functor.
    Foreign(Name),
    /// A user-defined aggregate. Its arguments are the first value, and the aggregate `bag` of the values to fold in.
    Reduce(Name),
    /// Its one argument, if any, is the target.
    Aggregate(&'static str, Vec<Literal>),
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Expr {
    pub form: Form,
    pub arguments: Vec<Expr>,
    pub span: Span,
    /// Its number in the type inference of its clause.
    pub node: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Predicate {
    Relation(Name),
    /// A comparison, `match`, `contains` or `true`.
    Constraint(&'static str),
    /// The head of a goal, or of an added rule for a new relation. It takes any types.
    Undeclared,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Literal {
    pub predicate: Predicate,
    pub arguments: Vec<Expr>,
    pub negated: bool,
    pub span: Span,
}

/// A disjunction of conjunctions.
pub(super) type Ways = Vec<Vec<Literal>>;

/// One head, with one way through the disjunctions of its body.
#[derive(Clone, Debug)]
pub(super) struct Rule {
    pub head: Literal,
    /// In a subsumption, the first two are the row that is dropped and the row that it yields to.
    pub body: Vec<Literal>,
    /// The [disjunctions that have not been multiplied out](super::disjunctions).
    pub tests: Vec<Ways>,
    pub is_subsumption: bool,
    pub plans: Vec<Plan>,
    /// The instance of a component that it belongs to, at the innermost `.init`.
    pub instance: Option<Name>,
}

/// What `.plan` says of one version of a rule.
#[derive(Clone, Debug)]
pub(super) struct Plan {
    pub version: usize,
    /// The atoms, numbered from 1.
    pub order: Vec<usize>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub(super) struct Attribute {
    pub name: Name,
    pub kind: Name,
    /// Whether its type has `<>` after it.
    pub is_lattice: bool,
}

/// The operators on a type. `Top` is not among them, since nothing uses it.
#[derive(Clone, Debug)]
pub(super) struct Lattice {
    pub name: Name,
    pub lub: Name,
    pub glb: Option<Name>,
    pub bottom: Option<Expr>,
}

#[derive(Clone, Debug)]
pub(super) struct Branch {
    pub name: Name,
    pub fields: Vec<Attribute>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub(super) enum Definition {
    Subtype(Name),
    Union(Vec<Name>),
    Record(Vec<Attribute>),
    Branches(Vec<Branch>),
}

#[derive(Clone, Debug)]
pub(super) struct TypeDeclaration {
    pub name: Name,
    pub definition: Definition,
    pub span: Span,
}

impl TypeDeclaration {
    pub fn branches(&self) -> &[Branch] {
        if let Definition::Branches(branches) = &self.definition { branches } else { &[] }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Declaration {
    pub name: Name,
    pub attributes: Vec<Attribute>,
    pub qualifiers: Vec<Symbol>,
    pub keys: Vec<Vec<Name>>,
    /// For `debug_delta`, the relation that it follows.
    pub follows: Option<Name>,
    pub span: Span,
}

impl Declaration {
    pub fn has(&self, qualifier: &str) -> bool {
        self.qualifiers.iter().any(|own| **own == *qualifier)
    }
}

#[derive(Clone, Debug)]
pub(super) struct Directive {
    /// `input`, `output`, `printsize` or `limitsize`.
    pub kind: Symbol,
    pub relation: Name,
    pub parameters: Vec<(Symbol, String)>,
}

/// A component's name, with type parameters or arguments.
#[derive(Clone, Debug)]
pub(super) struct Applied {
    pub name: Name,
    pub parameters: Vec<Name>,
}

#[derive(Clone, Debug)]
pub(super) struct Component {
    pub heading: Applied,
    pub bases: Vec<Applied>,
    pub items: Items,
    /// Up to its brace.
    pub span: Span,
}

/// An `.init`.
#[derive(Clone, Debug)]
pub(super) struct Instance {
    pub name: Name,
    pub component: Applied,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub(super) struct Pragma {
    pub key: String,
    pub value: String,
}

/// What a program or a component holds.
#[derive(Clone, Debug, Default)]
pub(super) struct Items {
    pub types: Vec<TypeDeclaration>,
    pub lattices: Vec<Lattice>,
    pub relations: Vec<Declaration>,
    pub rules: Vec<Rule>,
    pub directives: Vec<Directive>,
    pub components: Vec<Component>,
    pub instances: Vec<Instance>,
    pub overrides: Vec<Name>,
    pub functors: Vec<Functor>,
    pub pragmas: Vec<Pragma>,
    /// For an outline, the names that instantiation has used up, such as the arguments of components.
    pub spent_names: Vec<(Category, Name)>,
}

impl Items {
    /// The value of the last pragma with this key.
    pub fn pragma(&self, key: &str) -> Option<&str> {
        self.pragmas.iter().rfind(|pragma| pragma.key == key).map(|pragma| &*pragma.value)
    }
}

/// How far a walk over an expression goes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reach {
    /// It meets an aggregate, and nothing within that.
    Outer,
    Everywhere,
}

impl Expr {
    pub fn new(form: Form, arguments: Vec<Expr>, span: Span) -> Expr {
        Expr { form, arguments, span, node: 0 }
    }

    /// Visits this expression and each one within it, those in the bodies of aggregates too.
    pub fn walk(&mut self, visit: &mut dyn FnMut(&mut Expr)) {
        visit(self);
        deeper(|| {
            self.arguments.iter_mut().for_each(|argument| argument.walk(visit));
            if let Form::Aggregate(_, body) = &mut self.form {
                body.iter_mut().for_each(|literal| literal.walk(visit));
            }
        });
    }

    /// This expression and each one within it, the outer ones first.
    pub fn parts(&self, reach: Reach) -> Vec<&Expr> {
        let mut parts = vec![self];
        let mut next = 0;
        while let Some(&part) = parts.get(next) {
            match &part.form {
                Form::Aggregate(..) if reach == Reach::Outer => {}
                Form::Aggregate(_, body) => {
                    parts.extend(&part.arguments);
                    parts.extend(body.iter().flat_map(|literal| &literal.arguments));
                }
                _ => parts.extend(&part.arguments),
            }
            next += 1;
        }
        parts
    }

    pub fn is_aggregate(&self) -> bool {
        matches!(self.form, Form::Aggregate(..))
    }

    pub fn is_counter(&self) -> bool {
        self.form == Form::Functor("autoinc")
    }

    /// What a message calls it.
    pub fn description(&self) -> String {
        self.variable().map_or("this".into(), |name| format!("the variable {}", as_written(name)))
    }

    pub fn variable(&self) -> Option<&Symbol> {
        if let Form::Variable(name) = &self.form { Some(name) } else { None }
    }
}

impl Literal {
    pub fn walk(&mut self, visit: &mut dyn FnMut(&mut Expr)) {
        self.arguments.iter_mut().for_each(|argument| argument.walk(visit));
    }

    pub fn constraint(name: &'static str, arguments: Vec<Expr>, span: Span) -> Literal {
        Literal { predicate: Predicate::Constraint(name), arguments, negated: false, span }
    }

    pub fn parts(&self, reach: Reach) -> impl Iterator<Item = &Expr> {
        self.arguments.iter().flat_map(move |argument| argument.parts(reach))
    }

    pub fn variables(&self, reach: Reach) -> impl Iterator<Item = &Symbol> {
        self.parts(reach).filter_map(Expr::variable)
    }

    pub fn relation(&self) -> Option<&Name> {
        if let Predicate::Relation(name) = &self.predicate { Some(name) } else { None }
    }

    pub fn is_call(&self) -> bool {
        self.relation().is_some() && !self.negated
    }

    pub fn is_equation(&self) -> bool {
        self.predicate == Predicate::Constraint(if self.negated { "!=" } else { "=" })
    }
}

impl Rule {
    pub fn new(head: Literal, body: Vec<Literal>) -> Rule {
        Rule { head, body, tests: Vec::new(), is_subsumption: false, plans: Vec::new(), instance: None }
    }

    pub fn literals(&self) -> impl Iterator<Item = &Literal> {
        std::iter::once(&self.head).chain(&self.body).chain(self.tests.iter().flatten().flatten())
    }

    pub fn literals_mut(&mut self) -> impl Iterator<Item = &mut Literal> {
        std::iter::once(&mut self.head).chain(&mut self.body).chain(self.tests.iter_mut().flatten().flatten())
    }

    pub fn parts(&self, reach: Reach) -> impl Iterator<Item = &Expr> {
        self.literals().flat_map(move |literal| literal.parts(reach))
    }

    /// The atoms of its body that are not negated.
    pub fn calls(&self) -> impl Iterator<Item = &Literal> {
        self.body.iter().filter(|literal| literal.is_call())
    }

    pub fn is_fact(&self) -> bool {
        self.body.is_empty() && self.tests.is_empty()
    }
}

/// The declaration of a user-defined functor.
#[derive(Clone, Debug)]
pub(super) struct Functor {
    pub name: Name,
    /// The arguments, and then the result.
    pub signature: Vec<Attribute>,
    pub stateful: bool,
    pub span: Span,
}
