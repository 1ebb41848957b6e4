//! A Soufflé program as it is written.

use crate::report::error::Span;
use crate::term::{Symbol, deeper};

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Name {
    pub text: Symbol,
    pub span: Span,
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
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Literal {
    pub predicate: Predicate,
    pub arguments: Vec<Expr>,
    pub negated: bool,
    pub span: Span,
}

/// One head, with one way through the disjunctions of its body.
#[derive(Clone, Debug)]
pub(super) struct Rule {
    pub head: Literal,
    /// In a subsumption, the first two are the row that is dropped and the row that it yields to.
    pub body: Vec<Literal>,
    pub subsumption: bool,
    /// The versions that `.plan` names, each with its order of atoms.
    pub plan: Vec<(usize, Vec<usize>, Span)>,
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
pub(super) enum Definition {
    Subtype(Name),
    Union(Vec<Name>),
    Record(Vec<Attribute>),
    Branches(Vec<(Name, Vec<Attribute>)>),
}

#[derive(Clone, Debug)]
pub(super) struct Declaration {
    pub name: Name,
    pub attributes: Vec<Attribute>,
    pub qualifiers: Vec<Symbol>,
    pub keys: Vec<Vec<Name>>,
    /// For `debug_delta`, the relation that it follows.
    pub follows: Option<Name>,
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
}

/// What a program or a component holds.
#[derive(Clone, Debug, Default)]
pub(super) struct Items {
    pub types: Vec<(Name, Definition)>,
    pub lattices: Vec<Lattice>,
    pub relations: Vec<Declaration>,
    pub rules: Vec<Rule>,
    pub directives: Vec<Directive>,
    pub components: Vec<Component>,
    pub instances: Vec<(Name, Applied)>,
    pub overrides: Vec<Name>,
    /// Each with the types of its arguments, and last that of its result.
    pub functors: Vec<Functor>,
    pub pragmas: Vec<(String, String)>,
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

    /// This expression and each one within it. What is in an aggregate is left out unless `deep`.
    pub fn parts(&self, deep: bool) -> Vec<&Expr> {
        let (mut parts, mut next) = (vec![self], 0);
        while let Some(&part) = parts.get(next) {
            match &part.form {
                Form::Aggregate(_, body) if deep => {
                    parts.extend(part.arguments.iter().chain(body.iter().flat_map(|literal| &literal.arguments)))
                }
                Form::Aggregate(..) => {}
                _ => parts.extend(&part.arguments),
            }
            next += 1;
        }
        parts
    }

    pub fn variable(&self) -> Option<&Symbol> {
        if let Form::Variable(name) = &self.form { Some(name) } else { None }
    }
}

impl Literal {
    pub fn walk(&mut self, visit: &mut dyn FnMut(&mut Expr)) {
        self.arguments.iter_mut().for_each(|argument| argument.walk(visit));
    }

    pub fn parts(&self, deep: bool) -> impl Iterator<Item = &Expr> {
        self.arguments.iter().flat_map(move |argument| argument.parts(deep))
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
    pub fn literals(&self) -> impl Iterator<Item = &Literal> {
        std::iter::once(&self.head).chain(&self.body)
    }

    pub fn literals_mut(&mut self) -> impl Iterator<Item = &mut Literal> {
        std::iter::once(&mut self.head).chain(&mut self.body)
    }
}

/// The declaration of a user-defined functor.
#[derive(Clone, Debug)]
pub(super) struct Functor {
    pub name: Name,
    /// The arguments, and then the result.
    pub signature: Vec<Attribute>,
    pub stateful: bool,
}
