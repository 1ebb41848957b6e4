//! The C preprocessor's macros. What a macro gives is placed where the macro was used.

use super::pieces::{Piece, pieces, spelling};
use crate::report::error::{Problem, Sources};
use crate::syntax::souffle::lexer::Kind;
use crate::term::{Symbol, deeper};
use hashbrown::HashMap;
use std::cell::Cell;

/// How many pieces all of a program's macros may give, and how deep one may be used within others.
const MAX_PIECES: usize = 5_000_000;
const MAX_DEPTH: usize = 1000;

const BUILT_IN: [&str; 3] = ["__LINE__", "__FILE__", "__COUNTER__"];

struct Macro {
    parameters: Option<Vec<Symbol>>,
    /// Whether the last parameter takes all the arguments that remain.
    variadic: bool,
    body: Vec<Piece>,
}

#[derive(Default)]
pub(super) struct Macros {
    defined: HashMap<Symbol, Macro>,
    produced: Cell<usize>,
    counter: Cell<usize>,
}

/// A piece, or the end of what a macro gave, after which that macro may be used again.
enum Pending {
    Piece(Piece),
    End,
}

/// What an expansion takes place within.
#[derive(Clone)]
struct Surroundings<'a> {
    sources: &'a Sources,
    /// The macros being expanded, which stand for themselves.
    active: Vec<Symbol>,
    /// How many uses of macros this is an argument of.
    depth: usize,
    /// Whether it is the expression of an `#if`, where the name after `defined` is left alone.
    condition: bool,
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

impl Macro {
    /// Takes the arguments of a use of `name` off the input, whose next piece is the opening parenthesis.
    fn arguments(
        &self,
        name: &Piece,
        input: &mut Vec<Pending>,
        active: &mut Vec<Symbol>,
    ) -> Result<Vec<Vec<Piece>>, Problem> {
        let Some(wanted) = self.parameters.as_ref().map(Vec::len) else { return Ok(Vec::new()) };
        let (mut arguments, mut depth) = (Vec::<Vec<Piece>>::new(), 0);
        loop {
            let unended = || name.span.syntax(format!("the arguments of the macro {} never end", name.text));
            let Pending::Piece(mut piece) = input.pop().ok_or_else(unended)? else {
                active.pop();
                continue;
            };
            piece.painted |= active.contains(&piece.text);
            depth += i32::from(piece.is("(")) - i32::from(piece.is(")"));
            match arguments.len() {
                _ if depth == 0 => break,
                count if count == 0 || (depth == 1 && piece.is(",") && !(self.variadic && count == wanted)) => {
                    arguments.push(Vec::new())
                }
                count => arguments[count - 1].push(piece),
            }
        }
        arguments.extend((self.variadic && arguments.len() + 1 == wanted).then(Vec::new));
        if arguments.len() != wanted.max(1) || (wanted == 0 && !arguments[0].is_empty()) {
            let count = arguments.len();
            return Err(name.span.syntax(format!("the macro {} takes {wanted} arguments, not {count}", name.text)));
        }
        Ok(arguments)
    }

    /// Its body, with what is in each `__VA_OPT__(…)` if the variable arguments are `given`.
    fn body(&self, given: bool) -> Vec<&Piece> {
        let (mut body, mut rest) = (Vec::new(), self.body.iter());
        while let Some(piece) = rest.next() {
            if !(self.variadic && piece.is("__VA_OPT__")) {
                body.push(piece);
                continue;
            }
            let mut depth = 0;
            let inside = rest.by_ref().take_while(|piece| {
                depth += i32::from(piece.is("(")) - i32::from(piece.is(")"));
                depth > 0
            });
            body.extend(inside.skip(1).filter(|_| given));
        }
        body
    }
}

impl Macros {
    pub fn has(&self, name: &str) -> bool {
        self.defined.contains_key(name) || BUILT_IN.contains(&name)
    }

    pub fn remove(&mut self, name: &str) {
        self.defined.remove(name);
    }

    /// Takes what follows `#define`.
    pub fn define(&mut self, name: &Piece, rest: &[Piece]) -> Result<(), Problem> {
        let mut definition = Macro { parameters: None, variadic: false, body: rest.to_vec() };
        if rest.first().is_some_and(|open| open.is("(") && !open.spaced) {
            let close = rest.iter().position(|piece| piece.is(")"));
            let close = close.ok_or_else(|| name.span.syntax("this macro's parameters have no `)`"))?;
            let parameter = |written: &[Piece]| match written {
                [dots] if dots.is("...") => Ok("__VA_ARGS__".into()),
                [own, dots @ ..] if own.kind == Kind::Name && dots.iter().all(|dots| dots.is("...")) => {
                    Ok(own.text.clone())
                }
                _ => Err(written.first().unwrap_or(name).span.syntax("a macro's parameter must be a name of C's")),
            };
            let written = rest[1..close].split(|piece| piece.is(",")).filter(|_| close > 1);
            definition = Macro {
                parameters: Some(written.map(parameter).collect::<Result<_, _>>()?),
                variadic: rest[close - 1].is("..."),
                body: rest[close + 1..].to_vec(),
            };
        }
        self.defined.insert(name.text.clone(), definition);
        Ok(())
    }

    /// A macro's body with its arguments put in.
    fn substitute(
        &self,
        name: &Piece,
        definition: &Macro,
        arguments: &[Vec<Piece>],
        around: &Surroundings<'_>,
    ) -> Result<Vec<Piece>, Problem> {
        let position = |piece: &Piece| definition.parameters.iter().flatten().position(|own| *own == piece.text);
        let mut expanded: Vec<Option<Vec<Piece>>> = vec![None; arguments.len()];
        let mut body = definition.body(arguments.last().is_some_and(|last| !last.is_empty())).into_iter().peekable();
        let (mut out, mut pastes, mut after_nothing, mut spaced) = (Vec::<Piece>::new(), false, true, false);
        while let Some(piece) = body.next() {
            let here = Piece { span: name.span, ..piece.clone() };
            let mut next = match (position(piece), body.peek().and_then(|next| position(next))) {
                _ if piece.is("##") => {
                    pastes = true;
                    continue;
                }
                (_, Some(at)) if piece.is("#") => {
                    body.next();
                    vec![here.replaced(Kind::Text, stringized(&arguments[at]))]
                }
                (Some(at), _) if pastes || body.peek().is_some_and(|next| next.is("##")) => arguments[at].clone(),
                (Some(at), _) => match &mut expanded[at] {
                    Some(known) => known.clone(),
                    unknown => {
                        let within = Surroundings { depth: around.depth + 1, ..around.clone() };
                        unknown.insert(deeper(|| self.expand_within(arguments[at].clone(), within))?).clone()
                    }
                },
                (None, _) => vec![here],
            };
            spaced |= piece.spaced && !pastes;
            next.iter_mut().take(1).for_each(|first| first.spaced = std::mem::take(&mut spaced));
            let (joins, is_nothing) = (std::mem::take(&mut pastes) && !after_nothing, next.is_empty());
            if joins
                && definition.variadic
                && position(piece) == Some(arguments.len() - 1)
                && out.last().is_some_and(|last| last.is(","))
            {
                // GNU's `, ## __VA_ARGS__` pastes nothing, and drops the comma if nothing follows.
                out.pop_if(|_| is_nothing);
            } else if let Some(last) = out.pop_if(|_| joins && !is_nothing) {
                let joined = pieces(&format!("{}{}", last.text, next.remove(0).text), name.span.start)?;
                let placed = |(at, piece)| Piece { span: name.span, spaced: last.spaced && at == 0, ..piece };
                out.extend(joined.into_iter().enumerate().map(placed));
            }
            after_nothing = is_nothing && !joins;
            out.append(&mut next);
        }
        Ok(out)
    }

    fn built_in(&self, name: Piece, sources: &Sources) -> Piece {
        let place = || sources.place(name.span);
        match &*name.text {
            "__LINE__" => name.replaced(Kind::Number, place().map_or(0, |place| place.line).to_string()),
            "__FILE__" => name
                .replaced(Kind::Text, format!("\"{}\"", escaped(&place().map(|place| place.file).unwrap_or_default()))),
            "__COUNTER__" => name.replaced(Kind::Number, self.counter.replace(self.counter.get() + 1).to_string()),
            _ => name,
        }
    }

    /// Replaces the macros in `pieces`, which are a `condition` if they follow `#if`.
    pub fn expand(&self, pieces: Vec<Piece>, condition: bool, sources: &Sources) -> Result<Vec<Piece>, Problem> {
        self.expand_within(pieces, Surroundings { sources, active: Vec::new(), depth: 0, condition })
    }

    fn expand_within(&self, pieces: Vec<Piece>, mut around: Surroundings<'_>) -> Result<Vec<Piece>, Problem> {
        let mut input: Vec<Pending> = pieces.into_iter().rev().map(Pending::Piece).collect();
        // The space before a macro's name goes to whatever comes next.
        let (mut out, mut spaced) = (Vec::<Piece>::new(), false);
        while let Some(next) = input.pop() {
            let Pending::Piece(mut name) = next else {
                around.active.pop();
                continue;
            };
            name.spaced |= std::mem::take(&mut spaced);
            name.painted |= around.active.contains(&name.text)
                || (around.condition && out.iter().rfind(|last| !last.is("(")).is_some_and(|last| last.is("defined")));
            let follows = || {
                input.iter().rev().find_map(|next| if let Pending::Piece(piece) = next { Some(piece) } else { None })
            };
            let usable = |definition: &&Macro| {
                !name.painted && (definition.parameters.is_none() || follows().is_some_and(|next| next.is("(")))
            };
            let Some(definition) = self.defined.get(&name.text).filter(usable) else {
                out.push(if name.painted { name } else { self.built_in(name, around.sources) });
                continue;
            };
            if self.produced.get() > MAX_PIECES || around.active.len() + around.depth > MAX_DEPTH {
                return Err(name
                    .span
                    .syntax(format!("macros give more than {MAX_PIECES} tokens, or nest more than {MAX_DEPTH} deep")));
            }
            let arguments = definition.arguments(&name, &mut input, &mut around.active)?;
            let mut given = self.substitute(&name, definition, &arguments, &around)?;
            given.iter_mut().take(1).for_each(|first| first.spaced = false);
            self.produced.set(self.produced.get() + given.len() + 1);
            spaced = name.spaced;
            around.active.push(name.text);
            input.push(Pending::End);
            input.extend(given.into_iter().rev().map(Pending::Piece));
        }
        Ok(out)
    }
}
