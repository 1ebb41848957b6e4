//! The C preprocessor's macros. What a macro gives is placed where the macro was used.

use super::lexer::{Kind, Token, tokens};
use crate::error::{Problem, Sources};
use crate::term::{Symbol, deeper};
use hashbrown::HashMap;

/// How many tokens all of a program's macros may give, and how deep one may be used within others.
const MAX_TOKENS: usize = 5_000_000;
const MAX_DEPTH: usize = 1000;

struct Macro {
    /// The last is `__VA_ARGS__` if it takes any number of arguments.
    parameters: Option<Vec<Symbol>>,
    body: Vec<Token>,
}

#[derive(Default)]
pub(super) struct Macros {
    defined: HashMap<Symbol, Macro>,
    produced: std::cell::Cell<usize>,
}

/// A token, or the end of what a macro gave, after which that macro may be used again.
enum Pending {
    Token(Token),
    End,
}

fn quoted(text: &str, like: &Token) -> Token {
    Token {
        kind: Kind::Text,
        text: format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"")).into(),
        ..like.clone()
    }
}

pub(super) fn spelling(tokens: &[Token]) -> String {
    tokens
        .iter()
        .enumerate()
        .flat_map(|(at, token)| [if at > 0 && token.spaced { " " } else { "" }, &token.text])
        .collect()
}

impl Macros {
    pub fn has(&self, name: &str) -> bool {
        self.defined.contains_key(name)
    }

    pub fn remove(&mut self, name: &str) {
        self.defined.remove(name);
    }

    /// Takes what follows `#define`.
    pub fn define(&mut self, name: &Token, rest: &[Token]) -> Result<(), Problem> {
        let mut definition = Macro { parameters: None, body: rest.to_vec() };
        if rest.first().is_some_and(|open| open.is("(") && !open.spaced) {
            let close = rest
                .iter()
                .position(|token| token.is(")"))
                .ok_or_else(|| name.span.syntax("this macro's parameters have no `)`"))?;
            let parameter = |token: &Token| if token.is("...") { "__VA_ARGS__".into() } else { token.text.clone() };
            let parameters = rest[1..close].iter().filter(|token| !token.is(",")).map(parameter).collect();
            definition = Macro { parameters: Some(parameters), body: rest[close + 1..].to_vec() };
        }
        self.defined.insert(name.text.clone(), definition);
        Ok(())
    }

    /// Takes the arguments of a use of `name` off the input, whose next token is the opening parenthesis.
    fn arguments(
        name: &Token,
        parameters: &[Symbol],
        input: &mut Vec<Pending>,
        active: &mut Vec<Symbol>,
    ) -> Result<Vec<Vec<Token>>, Problem> {
        let takes_any = parameters.last().is_some_and(|last| &**last == "__VA_ARGS__");
        let (mut arguments, mut depth) = (Vec::<Vec<Token>>::new(), 0);
        loop {
            let token = match input
                .pop()
                .ok_or_else(|| name.span.syntax(format!("the arguments of the macro {} never end", name.text)))?
            {
                Pending::Token(token) => token,
                Pending::End => {
                    active.pop();
                    continue;
                }
            };
            depth += i32::from(token.is("(")) - i32::from(token.is(")"));
            match arguments.len() {
                _ if depth == 0 => break,
                count if count == 0 || (depth == 1 && token.is(",") && !(takes_any && count == parameters.len())) => {
                    arguments.push(Vec::new())
                }
                count => arguments[count - 1].push(token),
            }
        }
        arguments.extend((takes_any && arguments.len() + 1 == parameters.len()).then(Vec::new));
        if arguments.len() != parameters.len().max(1) || (parameters.is_empty() && !arguments[0].is_empty()) {
            return Err(name.span.syntax(format!(
                "the macro {} takes {} arguments, not {}",
                name.text,
                parameters.len(),
                arguments.len()
            )));
        }
        Ok(arguments)
    }

    /// A macro's body with its arguments put in.
    fn substitute(
        &self,
        name: &Token,
        definition: &Macro,
        arguments: &[Vec<Token>],
        active: &[Symbol],
        sources: &Sources,
        depth: usize,
    ) -> Result<Vec<Token>, Problem> {
        let argument = |token: &Token| {
            definition
                .parameters
                .iter()
                .flatten()
                .position(|parameter| *parameter == token.text)
                .map(|at| &arguments[at])
        };
        let (mut out, mut body) = (Vec::<Token>::new(), definition.body.iter().peekable());
        let (mut pastes, mut after_nothing) = (false, true);
        while let Some(token) = body.next() {
            let here =
                Token { span: name.span, spaced: token.spaced || out.is_empty() && name.spaced, ..token.clone() };
            let mut next = match (argument(token), body.peek().and_then(|next| argument(next))) {
                _ if token.is("##") => {
                    pastes = true;
                    continue;
                }
                (_, Some(spelt)) if token.is("#") => {
                    body.next().map(|_| quoted(&spelling(spelt), &here)).into_iter().collect()
                }
                (Some(given), _) if pastes || body.peek().is_some_and(|next| next.is("##")) => given.clone(),
                (Some(given), _) => deeper(|| self.expand_within(given.clone(), active.to_vec(), sources, depth + 1))?,
                (None, _) => vec![here.clone()],
            };
            next.iter_mut().take(1).for_each(|first| first.spaced = here.spaced);
            let (joins, is_nothing) = (std::mem::take(&mut pastes) && !after_nothing, next.is_empty());
            if let Some(last) = out.pop_if(|last| joins && (!is_nothing || last.is(","))).filter(|_| !is_nothing) {
                let joined = tokens(&format!("{}{}", last.text, next.remove(0).text), 0).unwrap_or_default();
                out.extend(joined.into_iter().map(|token| Token { span: name.span, spaced: last.spaced, ..token }));
            }
            after_nothing = is_nothing && !joins;
            out.append(&mut next);
        }
        Ok(out)
    }

    pub fn expand(&self, tokens: Vec<Token>, sources: &Sources) -> Result<Vec<Token>, Problem> {
        self.expand_within(tokens, Vec::new(), sources, 0)
    }

    /// `active` are the macros being expanded, which stand for themselves.
    fn expand_within(
        &self,
        tokens: Vec<Token>,
        mut active: Vec<Symbol>,
        sources: &Sources,
        depth: usize,
    ) -> Result<Vec<Token>, Problem> {
        let (mut input, mut out): (Vec<Pending>, _) =
            (tokens.into_iter().rev().map(Pending::Token).collect(), Vec::new());
        while let Some(next) = input.pop() {
            let Pending::Token(name) = next else {
                active.pop();
                continue;
            };
            let follows = || {
                input.iter().rev().find_map(|next| if let Pending::Token(token) = next { Some(token) } else { None })
            };
            let usable = |definition: &&Macro| {
                !active.contains(&name.text)
                    && (definition.parameters.is_none() || follows().is_some_and(|next| next.is("(")))
            };
            let Some(definition) = self.defined.get(&name.text).filter(usable) else {
                out.push(match (&*name.text, || sources.place(name.span)) {
                    ("__LINE__", place) => Token {
                        kind: Kind::Number,
                        text: place().map_or(0, |place| place.line).to_string().into(),
                        ..name.clone()
                    },
                    ("__FILE__", place) => quoted(&place().map(|place| place.file).unwrap_or_default(), &name),
                    _ => name,
                });
                continue;
            };
            if self.produced.get() > MAX_TOKENS || active.len() + depth > MAX_DEPTH {
                return Err(name
                    .span
                    .syntax(format!("macros give more than {MAX_TOKENS} tokens, or nest more than {MAX_DEPTH} deep")));
            }
            let arguments = definition
                .parameters
                .as_ref()
                .map_or(Ok(Vec::new()), |parameters| Self::arguments(&name, parameters, &mut input, &mut active))?;
            let given = self.substitute(&name, definition, &arguments, &active, sources, depth)?;
            self.produced.set(self.produced.get() + given.len() + 1);
            active.push(name.text);
            input.push(Pending::End);
            input.extend(given.into_iter().rev().map(Pending::Token));
        }
        Ok(out)
    }
}
