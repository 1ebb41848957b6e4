//! Prolog's terms, by operator precedence.

use super::lexer::{Kind, Lexer, Token, too_large};
use crate::program::Program;
use crate::program::goals::Spans;
use crate::report::error::{Problem, Span};
use crate::term::operators::{Operator, Operators, Position};
use crate::term::write::ARGUMENT;
use crate::term::{NIL, Symbol, Term, deeper};
use hashbrown::{HashMap, HashSet};

/// How deep the text of a term may nest. The elements of a list do not count.
const MAX_DEPTH: usize = 100_000;

/// A term, and where its parts were written.
pub(crate) struct Read {
    pub term: Term,
    pub spans: Spans,
}

/// A variable of the clause being read.
pub(crate) struct Named {
    pub name: Symbol,
    pub span: Span,
    pub occurrences: usize,
}

pub(crate) struct TermReader<'a> {
    lexer: Lexer<'a>,
    token: Token<'a>,
    /// The token before `token`.
    last: Span,
    pub operators: std::borrow::Cow<'a, Operators>,
    symbols: HashSet<Symbol>,
    numbers: HashMap<&'a str, usize>,
    variables: Vec<Named>,
    depth: usize,
    /// Whether the text is about a program of Soufflé's, whose symbols are in double quotes and whose relations'
    /// names may start with a capital.
    souffle: bool,
    /// What text in double quotes is read as: `codes`, `chars`, `atom` or else a string.
    pub double_quotes: Symbol,
}

impl<'a> TermReader<'a> {
    /// `base` is the offset of the text in the program's sources.
    pub fn new(text: &'a str, base: usize, operators: &'a Operators) -> Result<TermReader<'a>, Problem> {
        let mut lexer = Lexer::new(text, base);
        Ok(TermReader {
            token: lexer.next()?,
            lexer,
            last: Span::default(),
            operators: std::borrow::Cow::Borrowed(operators),
            symbols: HashSet::new(),
            numbers: HashMap::new(),
            variables: Vec::new(),
            depth: 0,
            souffle: false,
            double_quotes: "string".into(),
        })
    }

    /// A reader of goals or clauses for a program.
    pub fn about(
        program: &Program,
        text: &'a str,
        base: usize,
        operators: &'a Operators,
    ) -> Result<TermReader<'a>, Problem> {
        Ok(TermReader { souffle: program.declarations.is_some(), ..TermReader::new(text, base, operators)? })
    }

    fn advance(&mut self) -> Result<Token<'a>, Problem> {
        self.last = self.token.span;
        Ok(std::mem::replace(&mut self.token, self.lexer.next()?))
    }

    pub fn at_end(&self) -> bool {
        self.token.kind == Kind::End
    }

    pub fn span(&self) -> Span {
        self.token.span
    }

    fn eat(&mut self, kind: &Kind<'_>) -> Result<bool, Problem> {
        Ok(self.token.kind == *kind && self.advance().map(|_| true)?)
    }

    pub fn eat_mark(&mut self, mark: char) -> Result<bool, Problem> {
        self.eat(&Kind::Mark(mark))
    }

    pub fn eat_name(&mut self, name: &str) -> Result<bool, Problem> {
        self.eat(&Kind::Name(name.into()))
    }

    pub fn eat_full_stop(&mut self) -> Result<bool, Problem> {
        self.eat(&Kind::FullStop)
    }

    pub fn expect_mark(&mut self, mark: char) -> Result<(), Problem> {
        if self.eat_mark(mark)? { Ok(()) } else { Err(self.expected(&format!("`{mark}`"))) }
    }

    pub fn expected(&self, wanted: &str) -> Problem {
        let found = match &self.token.kind {
            Kind::Name(name) | Kind::Quoted(name) => format!("`{name}`"),
            Kind::Variable(name) => format!("the variable {name}"),
            Kind::Integer(_) | Kind::Float(_) => "a number".into(),
            Kind::String(_) | Kind::Codes(_) => "a string".into(),
            Kind::Mark(mark) => format!("`{mark}`"),
            Kind::FullStop => "a full stop".into(),
            Kind::End => "the end of the text".into(),
        };
        let problem = self.token.span.syntax(format!("syntax error: expected {wanted}, found {found}"));
        match &self.token.kind {
            Kind::Name(name) if name == "<=" => problem.help("Prolog writes `=<`"),
            Kind::Name(name) if name == "!" || name == "<>" => {
                problem.help("Prolog writes `\\=` for \"differs\", and `\\+` for \"not\"")
            }
            Kind::Name(name) if name == "//" || name == "#" => problem.help("a comment starts with `%`"),
            Kind::Mark('(') => problem.help("a name starts with a small letter, and touches its parenthesis"),
            _ => problem,
        }
    }

    /// Takes a name, quoted or not.
    pub fn name(&mut self) -> Result<Symbol, Problem> {
        let (Kind::Name(name) | Kind::Quoted(name)) = self.token.kind.clone() else {
            return Err(self.expected("a name"));
        };
        self.advance()?;
        Ok(self.symbol(&name))
    }

    /// The variables read since this was last asked, by their numbers.
    pub fn take_variables(&mut self) -> Vec<Named> {
        self.numbers.clear();
        std::mem::take(&mut self.variables)
    }

    fn symbol(&mut self, name: &str) -> Symbol {
        self.symbols.get_or_insert_with(name, |name| name.into()).clone()
    }

    fn variable(&mut self, name: &'a str, span: Span) -> Term {
        let next = self.variables.len();
        let number = if name == "_" { next } else { *self.numbers.entry(name).or_insert(next) };
        if number == next {
            let name = self.symbol(name);
            self.variables.push(Named { name, span, occurrences: 0 });
        }
        self.variables[number].occurrences += 1;
        Term::Variable(number)
    }

    /// `name(arguments)`, written from `start` to the last token taken.
    pub fn compound(&mut self, name: &str, start: Span, arguments: Vec<Read>) -> Read {
        let (terms, spans): (Vec<_>, _) = arguments.into_iter().map(|read| (read.term, read.spans)).unzip();
        Read {
            term: Term::compound(self.symbol(name), terms),
            spans: Spans { span: start.to(self.last), arguments: spans },
        }
    }

    /// Terms between commas, up to and with `close`. There may be none.
    pub fn sequence(&mut self, close: char) -> Result<Vec<Read>, Problem> {
        let mut terms = Vec::new();
        while !(terms.is_empty() && self.eat_mark(close)?) {
            terms.push(self.term(ARGUMENT)?);
            if self.eat_mark(close)? {
                break;
            } else if !self.eat_mark(',')? {
                return Err(self.expected(&format!("`,` or `{close}`")));
            }
        }
        Ok(terms)
    }

    /// A term of at most this priority. At [`ARGUMENT`] any operator but the comma may stand, as
    /// SWI-Prolog allows.
    pub fn term(&mut self, most: u16) -> Result<Read, Problem> {
        if most == ARGUMENT { self.operand(1200, false) } else { self.operand(most, true) }
    }

    fn operand(&mut self, most: u16, commas: bool) -> Result<Read, Problem> {
        if self.depth == MAX_DEPTH {
            return Err(self.token.span.syntax(format!("terms are nested more than {MAX_DEPTH} deep")));
        }
        self.depth += 1;
        let read = deeper(|| self.operations(most, commas));
        self.depth -= 1;
        read
    }

    fn operations(&mut self, most: u16, commas: bool) -> Result<Read, Problem> {
        let (mut left, mut priority) = self.primary(most, commas)?;
        loop {
            let name = match &self.token.kind {
                Kind::Name(name) => name.clone(),
                Kind::Mark(',') if commas => ",".into(),
                Kind::Mark('|') if commas => ";".into(),
                _ => return Ok(left),
            };
            let fits = |operator: &Operator| operator.priority <= most && priority <= operator.left;
            let infix = self.operators.get(&name, Position::Infix).filter(fits);
            let Some(operator) = infix.or(self.operators.get(&name, Position::Postfix).filter(fits)) else {
                return Ok(left);
            };
            self.advance()?;
            let (start, mut operands) = (left.spans.span, vec![left]);
            if infix.is_some() {
                operands.push(self.operand(operator.right, commas)?);
            }
            (left, priority) = (self.compound(&name, start, operands), operator.priority);
        }
    }

    /// Whether the next token can be the operand of a prefix operator.
    fn operand_follows(&self) -> bool {
        match &self.token.kind {
            Kind::Mark(mark) => "([{".contains(*mark),
            Kind::FullStop | Kind::End => false,
            Kind::Name(name) => {
                let is = |position| self.operators.get(name, position).is_some();
                !is(Position::Infix) || is(Position::Prefix) || self.lexer.parenthesis_follows()
            }
            _ => true,
        }
    }

    /// A term with no operator after it, and its priority.
    fn primary(&mut self, most: u16, commas: bool) -> Result<(Read, u16), Problem> {
        if matches!(self.token.kind, Kind::Mark(')' | ']' | '}' | ',' | '|') | Kind::FullStop | Kind::End) {
            return Err(self.expected("a term"));
        }
        let Token { kind, span, .. } = self.advance()?;
        let number_attached = self.token.attached && matches!(self.token.kind, Kind::Integer(_) | Kind::Float(_));
        let kind = match kind {
            Kind::Variable(name) if self.souffle && self.token.attached && self.token.kind == Kind::Mark('(') => {
                Kind::Quoted(name.into())
            }
            Kind::String(text) if self.souffle || &*self.double_quotes == "atom" => Kind::Quoted(text),
            Kind::String(text) if &*self.double_quotes == "codes" => Kind::Codes(text),
            kind => kind,
        };
        let term = match kind {
            Kind::Name(name) if name == "-" && number_attached => match self.advance()?.kind {
                Kind::Integer(size) => {
                    Term::Integer(0i64.checked_sub_unsigned(size).ok_or_else(|| too_large(self.last))?)
                }
                Kind::Float(size) => Term::Float(-size),
                _ => unreachable!("a number is attached"),
            },
            Kind::Name(name) | Kind::Quoted(name) if self.token.attached && self.token.kind == Kind::Mark('(') => {
                self.advance()?;
                let arguments = self.sequence(')')?;
                return Ok((self.compound(&name, span, arguments), 0));
            }
            Kind::Name(name) => match self.operators.get(&name, Position::Prefix) {
                Some(operator) if self.operand_follows() => {
                    let operand = self.operand(operator.right.min(most), commas)?;
                    return Ok((self.compound(&name, span, vec![operand]), operator.priority.min(most)));
                }
                _ => Term::Atom(self.symbol(&name)),
            },
            Kind::Quoted(name) => Term::Atom(self.symbol(&name)),
            Kind::Variable(name) => self.variable(name, span),
            Kind::Integer(value) => Term::Integer(value.try_into().map_err(|_| too_large(span))?),
            Kind::Float(value) => Term::Float(value),
            Kind::String(text) if &*self.double_quotes == "chars" => {
                Term::list(text.chars().map(|c| Term::atom(c.to_string())))
            }
            Kind::String(text) => Term::String(self.symbol(&text)),
            Kind::Codes(text) => Term::list(text.chars().map(|c| Term::Integer(u32::from(c).into()))),
            Kind::Mark('[') => self.list()?,
            Kind::Mark('{') if self.eat_mark('}')? => Term::atom("{}"),
            Kind::Mark(open) => {
                let mut inner = self.term(1200)?;
                self.expect_mark(if open == '{' { '}' } else { ')' })?;
                inner.spans.span = span.to(self.last);
                return Ok((if open == '{' { self.compound("{}", span, vec![inner]) } else { inner }, 0));
            }
            Kind::FullStop | Kind::End => unreachable!("refused above"),
        };
        Ok((Read { term, spans: Spans::leaf(span.to(self.last)) }, 0))
    }

    fn list(&mut self) -> Result<Term, Problem> {
        let mut elements = Vec::new();
        if self.token.kind != Kind::Mark(']') {
            elements.push(self.term(ARGUMENT)?.term);
            while self.eat_mark(',')? {
                elements.push(self.term(ARGUMENT)?.term);
            }
        }
        let tail = if self.eat_mark('|')? { self.term(ARGUMENT)?.term } else { Term::Atom(self.symbol(NIL)) };
        if !self.eat_mark(']')? {
            return Err(self.expected("`,`, `|` or `]`"));
        }
        Ok(Term::partial_list(elements, tail))
    }

    /// The one term that the rest of the text holds, with a full stop after it or none.
    pub fn whole(&mut self) -> Result<Read, Problem> {
        let read = self.term(1200)?;
        self.eat_full_stop()?;
        if self.at_end() { Ok(read) } else { Err(self.expected("an operator or the end of the text")) }
    }
}
