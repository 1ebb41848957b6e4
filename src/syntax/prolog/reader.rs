//! Prolog's terms, by operator precedence.

use super::lexer::{Kind, Lexer, Token, too_large};
use crate::control::heed::heed;
use crate::program::Program;
use crate::program::goals::Spans;
use crate::report::error::{Problem, Span};
use crate::syntax::draft::Text;
use crate::term::operators::{MAX_PRIORITY, Operator, Operators, Position};
use crate::term::write::{ARGUMENT, starts_atom};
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

/// What may stand at some place in a term.
#[derive(Clone, Copy)]
struct Room {
    /// The highest priority.
    most: u16,
    /// Whether a comma or a bar ends it, as in a list, and is no operator.
    is_element: bool,
}

impl Room {
    fn up_to(self, most: u16) -> Room {
        Room { most, ..self }
    }
}

pub(crate) struct TermReader<'a> {
    lexer: Lexer<'a>,
    token: Token<'a>,
    /// What is wrong with `token`, if it is a flaw.
    flaw: Option<Problem>,
    /// The token before `token`, and whether a term could end with it.
    last: Span,
    last_may_end_term: bool,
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
    /// Whether the elements of a list get spans of their own. Only an outline needs those.
    pub places_elements: bool,
}

impl<'a> TermReader<'a> {
    /// `base` is the offset of the text in the program's sources. It fails if the text does not begin with a token.
    pub fn new(content: &'a str, base: usize, operators: &'a Operators) -> Result<TermReader<'a>, Problem> {
        let reader = TermReader::open(Text { content, base }, operators);
        reader.flaw.clone().map_or(Ok(reader), Err)
    }

    pub fn open(text: Text<'a>, operators: &'a Operators) -> TermReader<'a> {
        let mut reader = TermReader {
            lexer: Lexer::new(text.content, text.base),
            token: Token { kind: Kind::End, span: Span::default(), attached: false, starts_line: false },
            flaw: None,
            last: Span::default(),
            last_may_end_term: false,
            operators: std::borrow::Cow::Borrowed(operators),
            symbols: HashSet::new(),
            numbers: HashMap::new(),
            variables: Vec::new(),
            depth: 0,
            souffle: false,
            double_quotes: "string".into(),
            places_elements: false,
        };
        reader.advance();
        reader
    }

    /// A reader of goals or clauses for a program.
    pub fn about(program: &Program, text: Text<'a>, operators: &'a Operators) -> TermReader<'a> {
        TermReader { souffle: program.declarations.is_some(), ..TermReader::open(text, operators) }
    }

    /// Takes the next token.
    fn advance(&mut self) -> Token<'a> {
        self.last = self.token.span;
        self.last_may_end_term = match &self.token.kind {
            Kind::Mark(mark) => matches!(mark, ')' | ']' | '}'),
            Kind::Name(name) => name.starts_with(starts_atom) || name == "!",
            _ => true,
        };
        let next = match self.lexer.next() {
            Ok(token) => token,
            Err(flaw) => {
                let span = self.flaw.insert(flaw).span;
                Token { kind: Kind::Flaw, span, attached: false, starts_line: false }
            }
        };
        std::mem::replace(&mut self.token, next)
    }

    /// Passes over the rest of a clause that began at `start` and has an error. It ends with its full stop or, if that
    /// seems to be missing, before a name in the first column.
    pub fn skip_clause(&mut self, start: Span) {
        self.take_variables();
        while !self.at_end() && !self.eat_full_stop() {
            let is_name = match &self.token.kind {
                Kind::Name(name) => name.starts_with(starts_atom) || name == ":-",
                kind => matches!(kind, Kind::Quoted(_)),
            };
            if is_name && self.token.starts_line && self.last_may_end_term && self.token.span.start > start.start {
                return;
            }
            self.advance();
        }
    }

    pub fn at_end(&self) -> bool {
        self.token.kind == Kind::End
    }

    pub fn span(&self) -> Span {
        self.token.span
    }

    fn eat(&mut self, kind: &Kind<'_>) -> bool {
        let is_next = self.token.kind == *kind;
        if is_next {
            self.advance();
        }
        is_next
    }

    pub fn eat_mark(&mut self, mark: char) -> bool {
        self.eat(&Kind::Mark(mark))
    }

    pub fn eat_name(&mut self, name: &str) -> bool {
        self.eat(&Kind::Name(name.into()))
    }

    pub fn eat_full_stop(&mut self) -> bool {
        self.eat(&Kind::FullStop)
    }

    pub fn expect_mark(&mut self, mark: char) -> Result<(), Problem> {
        if self.eat_mark(mark) { Ok(()) } else { Err(self.expected(&format!("`{mark}`"))) }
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
            Kind::Flaw => return self.flaw.clone().expect("a flaw has its reason"),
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
        self.advance();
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
            spans: Spans { span: start.to(self.last), name: start, arguments: spans },
        }
    }

    /// Terms between commas, up to and with `close`. There may be none.
    pub fn sequence(&mut self, close: char) -> Result<Vec<Read>, Problem> {
        if self.eat_mark(close) {
            return Ok(Vec::new());
        }
        let mut terms = vec![self.term(ARGUMENT)?];
        while self.eat_mark(',') {
            terms.push(self.term(ARGUMENT)?);
        }
        if self.eat_mark(close) { Ok(terms) } else { Err(self.expected(&format!("`,` or `{close}`"))) }
    }

    /// A term of at most this priority. At [`ARGUMENT`] any operator but the comma may stand, as
    /// SWI-Prolog allows.
    pub fn term(&mut self, most: u16) -> Result<Read, Problem> {
        let is_element = most == ARGUMENT;
        self.operand(Room { most: if is_element { MAX_PRIORITY } else { most }, is_element })
    }

    fn operand(&mut self, room: Room) -> Result<Read, Problem> {
        heed()?;
        if self.depth == MAX_DEPTH {
            return Err(self.token.span.syntax(format!("terms are nested more than {MAX_DEPTH} deep")));
        }
        self.depth += 1;
        let read = deeper(|| self.operations(room));
        self.depth -= 1;
        read
    }

    fn operations(&mut self, room: Room) -> Result<Read, Problem> {
        let (mut left, mut priority) = self.primary(room)?;
        loop {
            let name = match &self.token.kind {
                Kind::Name(name) => name.clone(),
                Kind::Mark(',') if !room.is_element => ",".into(),
                Kind::Mark('|') if !room.is_element => ";".into(),
                _ => return Ok(left),
            };
            let fits = |operator: &Operator| operator.priority <= room.most && priority <= operator.left;
            let infix = self.operators.get(&name, Position::Infix).filter(fits);
            let Some(operator) = infix.or(self.operators.get(&name, Position::Postfix).filter(fits)) else {
                return Ok(left);
            };
            let (start, written) = (left.spans.span, self.advance().span);
            let mut operands = vec![left];
            if infix.is_some() {
                operands.push(self.operand(room.up_to(operator.right))?);
            }
            left = self.compound(&name, start, operands);
            left.spans.name = written;
            priority = operator.priority;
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

    /// Whether a parenthesis touches the last token.
    fn arguments_follow(&self) -> bool {
        self.token.attached && self.token.kind == Kind::Mark('(')
    }

    fn number_touches(&self) -> bool {
        self.token.attached && matches!(self.token.kind, Kind::Integer(_) | Kind::Float(_))
    }

    /// What a token that has just been taken is read as.
    fn meaning(&self, kind: Kind<'a>) -> Kind<'a> {
        match kind {
            Kind::Variable(name) if self.souffle && self.arguments_follow() => Kind::Quoted(name.into()),
            Kind::String(text) if self.souffle || &*self.double_quotes == "atom" => Kind::Quoted(text),
            Kind::String(text) if &*self.double_quotes == "codes" => Kind::Codes(text),
            kind => kind,
        }
    }

    /// The number that comes next, with a minus before it.
    fn negative_number(&mut self) -> Result<Term, Problem> {
        let Token { kind, span, .. } = self.advance();
        match kind {
            Kind::Integer(size) => 0i64.checked_sub_unsigned(size).map(Term::Integer).ok_or_else(|| too_large(span)),
            Kind::Float(size) => Ok(Term::Float(-size)),
            _ => unreachable!("a number touches the minus"),
        }
    }

    /// The term that a token at `span` is on its own.
    fn leaf(&mut self, kind: Kind<'a>, span: Span) -> Result<Term, Problem> {
        Ok(match kind {
            Kind::Name(name) | Kind::Quoted(name) => Term::Atom(self.symbol(&name)),
            Kind::Variable(name) => self.variable(name, span),
            Kind::Integer(value) => Term::Integer(value.try_into().map_err(|_| too_large(span))?),
            Kind::Float(value) => Term::Float(value),
            Kind::String(text) if &*self.double_quotes == "chars" => {
                Term::list(text.chars().map(|c| Term::atom(c.to_string())))
            }
            Kind::String(text) => Term::String(self.symbol(&text)),
            Kind::Codes(text) => Term::list(text.chars().map(|c| Term::Integer(u32::from(c).into()))),
            Kind::Mark(_) | Kind::FullStop | Kind::End | Kind::Flaw => unreachable!("`primary` takes these itself"),
        })
    }

    /// What follows a bracket at `start`, up to and with the one that closes it.
    fn enclosed(&mut self, close: char, start: Span) -> Result<Read, Problem> {
        let mut inner = self.term(MAX_PRIORITY)?;
        self.expect_mark(close)?;
        inner.spans.span = start.to(self.last);
        Ok(inner)
    }

    /// What follows a `{` at `start`.
    fn braced(&mut self, start: Span) -> Result<Read, Problem> {
        if self.eat_mark('}') {
            return Ok(self.placed(Term::atom("{}"), start));
        }
        let inner = self.enclosed('}', start)?;
        Ok(self.compound("{}", start, vec![inner]))
    }

    /// A term with no parts of note, written from `start` to the last token taken.
    fn placed(&self, term: Term, start: Span) -> Read {
        Read { term, spans: Spans::leaf(start.to(self.last)) }
    }

    /// A term with no operator after it, and its priority.
    fn primary(&mut self, room: Room) -> Result<(Read, u16), Problem> {
        if matches!(self.token.kind, Kind::Mark(')' | ']' | '}' | ',' | '|') | Kind::FullStop | Kind::End | Kind::Flaw)
        {
            return Err(self.expected("a term"));
        }
        let Token { kind, span, .. } = self.advance();
        let read = match self.meaning(kind) {
            Kind::Name(name) if name == "-" && self.number_touches() => {
                let number = self.negative_number()?;
                self.placed(number, span)
            }
            Kind::Name(name) | Kind::Quoted(name) if self.arguments_follow() => {
                self.advance();
                let arguments = self.sequence(')')?;
                self.compound(&name, span, arguments)
            }
            Kind::Mark('[') => self.list(span)?,
            Kind::Mark('{') => self.braced(span)?,
            Kind::Mark(_) => self.enclosed(')', span)?,
            kind => {
                if let Kind::Name(name) = &kind
                    && let Some(prefix) = self.operators.get(name, Position::Prefix)
                    && self.operand_follows()
                {
                    let operand = self.operand(room.up_to(prefix.right.min(room.most)))?;
                    return Ok((self.compound(name, span, vec![operand]), prefix.priority.min(room.most)));
                }
                let term = self.leaf(kind, span)?;
                self.placed(term, span)
            }
        };
        Ok((read, 0))
    }

    /// What follows a `[` at `start`.
    fn list(&mut self, start: Span) -> Result<Read, Problem> {
        let (mut elements, mut places) = (Vec::new(), Vec::new());
        let mut has_more = self.token.kind != Kind::Mark(']');
        while has_more {
            let Read { term, spans } = self.term(ARGUMENT)?;
            elements.push(term);
            if self.places_elements {
                places.push(spans);
            }
            has_more = self.eat_mark(',');
        }
        let tail = if self.eat_mark('|') { self.term(ARGUMENT)?.term } else { Term::Atom(self.symbol(NIL)) };
        if !self.eat_mark(']') {
            return Err(self.expected("`,`, `|` or `]`"));
        }
        let span = start.to(self.last);
        let cell = |rest, element| Spans { span, name: Span::default(), arguments: vec![element, rest] };
        Ok(Read {
            term: Term::partial_list(elements, tail),
            spans: places.into_iter().rev().fold(Spans::leaf(span), cell),
        })
    }

    /// The one term that the rest of the text holds, with a full stop after it or none.
    pub fn whole(&mut self) -> Result<Read, Problem> {
        let read = self.term(MAX_PRIORITY)?;
        self.eat_full_stop();
        if self.at_end() { Ok(read) } else { Err(self.expected("an operator or the end of the text")) }
    }
}
