//! The C preprocessor's macros. What a macro gives is placed where the macro was used.

use super::pieces::{Piece, pieces, spelling};
use crate::control::heed::heed;
use crate::report::error::{Problem, Sources, Span};
use crate::syntax::draft::Text;
use crate::syntax::outline::{DeclarationId, Mention};
use crate::syntax::souffle::lexer::Kind;
use crate::term::{Symbol, deeper};
use hashbrown::HashMap;
use std::rc::Rc;

/// How many pieces all of a program's macros may give, and how deep one may be used within others.
const MAX_PIECES: usize = 5_000_000;
const MAX_DEPTH: usize = 1000;

const BUILT_IN: [&str; 3] = ["__LINE__", "__FILE__", "__COUNTER__"];

struct Macro {
    /// `None` if it is used with no parentheses.
    parameters: Option<Vec<Symbol>>,
    /// Whether the last parameter takes all the arguments that remain.
    is_variadic: bool,
    body: Vec<Piece>,
    /// Its place in the outline, if there is one.
    declaration: Option<DeclarationId>,
}

#[derive(Default)]
pub(super) struct Macros {
    defined: HashMap<Symbol, Rc<Macro>>,
    /// How many pieces they have given.
    produced: usize,
    /// The next value of `__COUNTER__`.
    counter: usize,
    /// The uses of those that are in the outline.
    pub mentions: Vec<Mention>,
    /// The uses that had the wrong number of arguments. They have been left out.
    pub misuses: Vec<Problem>,
}

/// A piece, or the end of what a macro gave, after which that macro may be used again.
enum Pending {
    Piece(Piece),
    End,
}

/// What kind of text macros are replaced in.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Setting {
    Plain,
    /// The expression of an `#if`, where the name after `defined` is left alone.
    Condition,
}

/// What an expansion takes place within.
#[derive(Clone)]
struct Surroundings<'a> {
    sources: &'a Sources,
    /// The macros being expanded, which stand for themselves.
    active: Vec<Symbol>,
    /// How many uses of macros this is an argument of.
    depth: usize,
    setting: Setting,
}

fn escaped(text: &str) -> String {
    text.replace('\\', "\\\\").replace('"', "\\\"")
}

/// What `#` makes of an argument.
fn stringized(argument: &[Piece]) -> String {
    let protect = |piece: &Piece| {
        if piece.kind == Kind::Text { piece.replaced(Kind::Text, escaped(&piece.text)) } else { piece.clone() }
    };
    format!("\"{}\"", spelling(&argument.iter().map(protect).collect::<Vec<_>>()))
}

/// By how much a piece changes the number of open parentheses.
fn opens(piece: &Piece) -> i32 {
    i32::from(piece.is("(")) - i32::from(piece.is(")"))
}

/// The name of a parameter of the macro `name`, from the pieces between two commas.
fn parameter(name: &Piece, written: &[Piece]) -> Result<Symbol, Problem> {
    match written {
        [dots] if dots.is("...") => Ok("__VA_ARGS__".into()),
        [own, dots @ ..] if own.kind == Kind::Name && dots.iter().all(|dots| dots.is("...")) => Ok(own.text.clone()),
        _ => Err(written.first().unwrap_or(name).span.syntax("a macro's parameter must be a name of C's")),
    }
}

impl Macro {
    /// `rest` is what follows the name in a `#define`.
    fn new(name: &Piece, rest: &[Piece], declaration: Option<DeclarationId>) -> Result<Macro, Problem> {
        if !rest.first().is_some_and(|open| open.is("(") && !open.spaced) {
            return Ok(Macro { parameters: None, is_variadic: false, body: rest.to_vec(), declaration });
        }
        let close = rest.iter().position(|piece| piece.is(")"));
        let close = close.ok_or_else(|| name.span.syntax("this macro's parameters have no `)`"))?;
        let parameters = match &rest[1..close] {
            [] => Vec::new(),
            all => all.split(|piece| piece.is(",")).map(|it| parameter(name, it)).collect::<Result<_, _>>()?,
        };
        let (is_variadic, body) = (rest[close - 1].is("..."), rest[close + 1..].to_vec());
        Ok(Macro { parameters: Some(parameters), is_variadic, body, declaration })
    }

    /// The position of the parameter that a piece names.
    fn position(&self, piece: &Piece) -> Option<usize> {
        self.parameters.iter().flatten().position(|own| *own == piece.text)
    }

    /// Takes the arguments of a use of `name` off the input, whose next piece is the opening parenthesis.
    fn take_arguments(
        &self,
        name: &Piece,
        input: &mut Vec<Pending>,
        active: &mut Vec<Symbol>,
    ) -> Result<Vec<Vec<Piece>>, Problem> {
        let Some(wanted) = self.parameters.as_ref().map(Vec::len) else { return Ok(Vec::new()) };
        let mut arguments = Vec::<Vec<Piece>>::new();
        let mut depth = 0;
        loop {
            let unended = || name.span.syntax(format!("the arguments of the macro {} never end", name.text));
            let Pending::Piece(mut piece) = input.pop().ok_or_else(unended)? else {
                active.pop();
                continue;
            };
            piece.painted |= active.contains(&piece.text);
            depth += opens(&piece);
            if depth == 0 {
                break;
            }
            let separates = depth == 1 && piece.is(",") && !(self.is_variadic && arguments.len() == wanted);
            match arguments.last_mut() {
                Some(argument) if !separates => argument.push(piece),
                _ => arguments.push(Vec::new()),
            }
        }
        if self.is_variadic && arguments.len() + 1 == wanted {
            arguments.push(Vec::new());
        }
        // `F()` has one argument, which is empty, and that also suits a macro with no parameters.
        if arguments.len() != wanted.max(1) || (wanted == 0 && !arguments[0].is_empty()) {
            let count = arguments.len();
            return Err(name.span.syntax(format!("the macro {} takes {wanted} arguments, not {count}", name.text)));
        }
        Ok(arguments)
    }

    /// Its body, in which `__VA_OPT__(…)` has its content only if the last of the `arguments` has any.
    fn body_for(&self, arguments: &[Vec<Piece>]) -> Vec<&Piece> {
        let has_optional = arguments.last().is_some_and(|last| !last.is_empty());
        let mut body = Vec::new();
        // How many parentheses of a `__VA_OPT__` are open, while within one.
        let mut open = None;
        for piece in &self.body {
            match open {
                None if self.is_variadic && piece.is("__VA_OPT__") => open = Some(0),
                None => body.push(piece),
                Some(before) => {
                    open = Some(before + opens(piece)).filter(|&after| after > 0);
                    if has_optional && before > 0 && open.is_some() {
                        body.push(piece);
                    }
                }
            }
        }
        body
    }
}

/// What one use of a macro has given so far.
#[derive(Default)]
struct Replacement {
    pieces: Vec<Piece>,
    /// Whether a `##` has come since the last part.
    pastes: bool,
    /// Whether the last part had any pieces, or was pasted to some, so that there is something to paste to.
    has_last: bool,
    /// Whether a space is owed to the next piece.
    spaced: bool,
}

impl Replacement {
    /// Adds the `part` that a piece of the body stands for, where the macro was used at `span`.
    fn add(&mut self, piece: &Piece, mut part: Vec<Piece>, is_rest: bool, span: Span) -> Result<(), Problem> {
        self.spaced |= piece.spaced && !self.pastes;
        if let Some(first) = part.first_mut() {
            first.spaced = std::mem::take(&mut self.spaced);
        }
        let joins = self.pastes && self.has_last;
        self.pastes = false;
        self.has_last = joins || !part.is_empty();
        if joins && is_rest && self.pieces.last().is_some_and(|last| last.is(",")) {
            // GNU's `, ## __VA_ARGS__` pastes nothing, and drops the comma if nothing follows.
            if part.is_empty() {
                self.pieces.pop();
            }
        } else if joins && !part.is_empty() {
            self.paste(&part.remove(0), span)?;
        }
        self.pieces.append(&mut part);
        Ok(())
    }

    /// Joins a piece's text to that of the last one.
    fn paste(&mut self, next: &Piece, span: Span) -> Result<(), Problem> {
        let last = self.pieces.pop();
        let content = &format!("{}{}", last.as_ref().map_or("", |last| &last.text), next.text);
        let joined = pieces(Text { content, base: span.start }).map_err(|problem| Problem { span, ..problem })?;
        for (at, piece) in joined.into_iter().enumerate() {
            let spaced = at == 0 && last.as_ref().is_some_and(|last| last.spaced);
            self.pieces.push(Piece { span, spelt: Span::default(), spaced, starts_line: false, ..piece });
        }
        Ok(())
    }
}

impl Macros {
    /// Whether a piece names a macro.
    pub fn has(&mut self, name: &Piece) -> bool {
        self.note_mention(name);
        self.defined.contains_key(&name.text) || BUILT_IN.contains(&&*name.text)
    }

    fn note_mention(&mut self, name: &Piece) {
        if let Some(declaration) = self.defined.get(&name.text).and_then(|definition| definition.declaration) {
            self.mentions.push(Mention { at: name.spelt, declaration });
        }
    }

    pub fn remove(&mut self, name: &Piece) {
        self.note_mention(name);
        self.defined.remove(&name.text);
    }

    /// Takes what follows `#define`.
    pub fn define(&mut self, name: &Piece, rest: &[Piece], declaration: Option<DeclarationId>) -> Result<(), Problem> {
        self.defined.insert(name.text.clone(), Rc::new(Macro::new(name, rest, declaration)?));
        Ok(())
    }

    /// Whether they have given so much that the reading must end.
    pub fn is_exhausted(&self) -> bool {
        self.produced > MAX_PIECES
    }

    /// A macro's body with its arguments put in.
    fn substitute(
        &mut self,
        name: &Piece,
        definition: &Macro,
        arguments: &[Vec<Piece>],
        around: &Surroundings<'_>,
    ) -> Result<Vec<Piece>, Problem> {
        let mut expanded: Vec<Option<Vec<Piece>>> = vec![None; arguments.len()];
        let mut body = definition.body_for(arguments).into_iter().peekable();
        let mut replacement = Replacement::default();
        while let Some(piece) = body.next() {
            heed()?;
            if piece.is("##") {
                replacement.pastes = true;
                continue;
            }
            let here = Piece { span: name.span, ..piece.clone() };
            let is_pasted = replacement.pastes || body.peek().is_some_and(|next| next.is("##"));
            let position = definition.position(piece);
            let part = match (position, body.peek().and_then(|next| definition.position(next))) {
                (_, Some(next)) if piece.is("#") => {
                    body.next();
                    vec![here.replaced(Kind::Text, stringized(&arguments[next]))]
                }
                (Some(at), _) if is_pasted => arguments[at].clone(),
                (Some(at), _) => {
                    if expanded[at].is_none() {
                        let within = Surroundings { depth: around.depth + 1, ..around.clone() };
                        expanded[at] = Some(deeper(|| self.expand_within(arguments[at].clone(), within))?);
                    }
                    expanded[at].clone().unwrap_or_default()
                }
                (None, _) => vec![here],
            };
            let is_rest = definition.is_variadic && position.is_some_and(|at| at + 1 == arguments.len());
            replacement.add(piece, part, is_rest, name.span)?;
        }
        Ok(replacement.pieces)
    }

    /// What a piece that no defined macro replaces stands for.
    fn built_in(&mut self, name: Piece, sources: &Sources) -> Piece {
        let place = || sources.place(name.span);
        match &*name.text {
            _ if name.painted => name,
            "__LINE__" => name.replaced(Kind::Number, place().map_or(0, |place| place.line).to_string()),
            "__FILE__" => {
                let file = place().map(|place| place.file).unwrap_or_default();
                name.replaced(Kind::Text, format!("\"{}\"", escaped(&file)))
            }
            "__COUNTER__" => {
                self.counter += 1;
                name.replaced(Kind::Number, (self.counter - 1).to_string())
            }
            _ => name,
        }
    }

    /// The macro that replaces `name`, where the `input` comes next.
    fn usable(&self, name: &Piece, input: &[Pending]) -> Option<Rc<Macro>> {
        let definition = self.defined.get(&name.text).filter(|_| !name.painted)?;
        let mut following = input.iter().rev().filter_map(|next| match next {
            Pending::Piece(piece) => Some(piece),
            Pending::End => None,
        });
        let is_used = definition.parameters.is_none() || following.next().is_some_and(|next| next.is("("));
        is_used.then(|| definition.clone())
    }

    /// Replaces the macros in `pieces`.
    pub fn expand(&mut self, pieces: Vec<Piece>, setting: Setting, sources: &Sources) -> Result<Vec<Piece>, Problem> {
        self.expand_within(pieces, Surroundings { sources, active: Vec::new(), depth: 0, setting })
    }

    fn expand_within(&mut self, pieces: Vec<Piece>, mut around: Surroundings<'_>) -> Result<Vec<Piece>, Problem> {
        // The next piece is the last.
        let mut input: Vec<Pending> = pieces.into_iter().rev().map(Pending::Piece).collect();
        let mut out = Vec::<Piece>::new();
        // The space before a macro's name goes to whatever comes next.
        let mut is_space_owed = false;
        while let Some(next) = input.pop() {
            heed()?;
            let Pending::Piece(mut name) = next else {
                around.active.pop();
                continue;
            };
            name.spaced |= std::mem::take(&mut is_space_owed);
            let is_asked_about = around.setting == Setting::Condition
                && out.iter().rfind(|last| !last.is("(")).is_some_and(|last| last.is("defined"));
            name.painted |= is_asked_about || around.active.contains(&name.text);
            let Some(definition) = self.usable(&name, &input) else {
                out.push(self.built_in(name, around.sources));
                continue;
            };
            if self.is_exhausted() || around.active.len() + around.depth > MAX_DEPTH {
                let cause = format!("macros give more than {MAX_PIECES} tokens, or nest more than {MAX_DEPTH} deep");
                return Err(name.span.syntax(cause));
            }
            self.note_mention(&name);
            let arguments = match definition.take_arguments(&name, &mut input, &mut around.active) {
                Ok(arguments) => arguments,
                Err(misuse) => {
                    self.produced += 1;
                    self.misuses.push(misuse);
                    continue;
                }
            };
            let mut given = self.substitute(&name, &definition, &arguments, &around)?;
            if let Some(first) = given.first_mut() {
                first.spaced = false;
            }
            self.produced += given.len() + 1;
            is_space_owed = name.spaced;
            around.active.push(name.text);
            input.push(Pending::End);
            input.extend(given.into_iter().rev().map(Pending::Piece));
        }
        Ok(out)
    }
}
