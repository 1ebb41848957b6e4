//! Constants that cannot be what they are matched with: one of another type, or text that lacks its quotes.

use super::inputs::{Inputs, Traced, VariableOrigins, warning};
use crate::io::convert::numbers::plain_number;
use crate::program::files::ColumnType;
use crate::program::flow::{Origin, Origins};
use crate::program::{Goal, GoalKind};
use crate::report::error::{Problem, Span};
use crate::term::function::Expression;
use crate::term::{Term, date};
use hashbrown::{HashMap, HashSet};

/// The operators that occur within names, paths, versions and dates.
const GLUE: [&str; 6] = ["-", "/", "+", ":", "@", "*"];
/// No name has more operators than this.
const MOST_PIECES: usize = 12;

/// A term such as `python3-numpy` or `2023-06-01`, which is most likely meant as text.
struct Unquoted {
    term: Term,
    /// As it would be in quotes.
    text: String,
    is_date: bool,
}

/// The year, month and day of `2023-06-01` or `2023/6/1`, or of `1/6/2023` in the order that is valid.
fn as_date(term: &Term) -> Option<Term> {
    let (mark @ ("-" | "/"), [start, Term::Integer(last)]) = term.functor()? else { return None };
    let (same, &[Term::Integer(first), Term::Integer(middle)]) = start.functor()? else { return None };
    let is_year = |year: i64| (1000..=2999).contains(&year);
    match *last {
        _ if mark != same => None,
        day if is_year(first) => date::from_parts(first, middle, day),
        year if is_year(year) => {
            date::from_parts(year, middle, first).or_else(|| date::from_parts(year, first, middle))
        }
        _ => None,
    }
}

/// The text of atoms and numbers with nothing but operators between them.
fn glued(term: &Term, pieces_left: usize) -> Option<String> {
    match term {
        Term::Atom(text) => Some(text.to_string()),
        Term::Integer(_) | Term::Float(_) => Some(term.to_string()),
        _ => {
            let (mark, [left, right]) = term.functor().filter(|(mark, _)| GLUE.contains(mark))? else { return None };
            let pieces_left = pieces_left.checked_sub(1)?;
            Some([&glued(left, pieces_left)?, mark, &glued(right, pieces_left)?].concat())
        }
    }
}

impl Unquoted {
    fn of(term: &Term) -> Option<Unquoted> {
        if !matches!(term, Term::Compound(_)) {
            return None;
        }
        match as_date(term) {
            Some(Term::Atom(text)) => Some(Unquoted { term: term.clone(), text: text.to_string(), is_date: true }),
            _ => Some(Unquoted { term: term.clone(), text: glued(term, MOST_PIECES)?, is_date: false }),
        }
    }

    fn warning(&self, span: Span) -> Problem {
        let wanted = if self.is_date { "a date" } else { "text" };
        let message =
            format!("`{}` has no quotes, so it is read as a formula and not as {wanted}", self.term.abridged());
        warning("unquoted-constant", span, message, format!("write {}", Term::atom(&*self.text)))
    }
}

/// The kinds of value that an untyped column has.
#[derive(Default)]
struct Content {
    has_integers: bool,
    has_floats: bool,
    has_numerals: bool,
    has_strings: bool,
    has_compounds: bool,
}

impl Content {
    fn of(inputs: &Inputs<'_>, origin: Origin) -> Content {
        let mut content = Content::default();
        for value in inputs.values(origin) {
            match &*value {
                Term::Integer(_) => content.has_integers = true,
                Term::Float(_) => content.has_floats = true,
                Term::Atom(text) => content.has_numerals = content.has_numerals || plain_number(text).is_some(),
                Term::String(_) => content.has_strings = true,
                _ => content.has_compounds = true,
            }
        }
        content
    }

    fn could_have(&self, constant: &Term) -> bool {
        match constant {
            Term::Integer(_) => self.has_integers || !(self.has_floats || self.has_numerals),
            Term::Float(float) => {
                self.has_floats || !(self.has_numerals || (self.has_integers && float.fract() == 0.0))
            }
            Term::Atom(_) => self.has_numerals,
            Term::String(_) => self.has_strings,
            _ => self.has_compounds,
        }
    }
}

struct Search<'a> {
    traced: &'a Traced<'a>,
    contents: HashMap<Origin, Content>,
    /// Those that are wrong if the data has their text.
    suspects: Vec<(Unquoted, Span)>,
    /// The dates that are computed with or compared, which are wrong unless the facts have dates in the same form.
    compared_dates: Vec<(Unquoted, Span)>,
    warnings: Vec<Problem>,
}

impl Search<'_> {
    fn could_be_in(&mut self, constant: &Term, origin: Origin) -> bool {
        let inputs = self.traced.inputs;
        match (inputs.declared(origin), constant) {
            (ColumnType::Any, Term::Atom(text)) if plain_number(text).is_none() => true,
            (ColumnType::Any, _) => {
                self.contents.entry(origin).or_insert_with(|| Content::of(inputs, origin)).could_have(constant)
            }
            (kind, _) => {
                let inputs = &inputs.program.procedures[origin.procedure].inputs;
                kind.holds(constant) || inputs.iter().any(|input| input.layout.missing.is_filled_with(constant))
            }
        }
    }

    /// A term that is matched with values of these origins.
    fn matched(&mut self, term: &Term, origins: &Origins, span: Span) {
        if !term.is_ground() {
            return;
        }
        let cannot_match = !origins.has_others && !origins.read.iter().any(|&origin| self.could_be_in(term, origin));
        let origin = origins.read.first().filter(|_| cannot_match);
        let kind = match (term, Unquoted::of(term)) {
            (_, Some(unquoted)) if origin.is_some() => return self.warnings.push(unquoted.warning(span)),
            (_, Some(unquoted)) => return self.suspects.push((unquoted, span)),
            (Term::Integer(_), _) => "an integer",
            (Term::Float(_), _) => "a float",
            (Term::Atom(_), _) => "an atom",
            (Term::String(_), _) => "a string",
            _ => return,
        };
        let Some(&origin) = origin else { return };
        let column = self.traced.inputs.describe(origin);
        let message = format!("{} is {kind}, which no value in {column} can be equal to", term.abridged());
        let help = match (term, self.traced.inputs.declared(origin)) {
            (Term::Float(_), ColumnType::Number | ColumnType::Integer) => {
                "a whole number is an integer there, with no point"
            }
            (Term::Integer(_), ColumnType::Float) => "a float has a point, as 1.0 has",
            _ => "'single quotes' make an atom, \"double quotes\" a string, and none a number",
        };
        self.warnings.push(warning("unequal-types", span, message, help));
    }

    /// An operand of a comparison or a computation.
    fn operand(&mut self, expression: &Expression, span: Span) {
        expression.walk(&mut |part| {
            let is_small = match part {
                Expression::Term(term) => matches!(term, Term::Compound(_)),
                Expression::Apply(_, operands) => {
                    matches!(&operands[..], [Expression::Apply(_, inner), Expression::Term(_)]
                    if matches!(inner[..], [Expression::Term(_), Expression::Term(_)]))
                }
            };
            let unquoted = is_small.then(|| Unquoted::of(&part.to_term())).flatten();
            self.compared_dates.extend(unquoted.filter(|unquoted| unquoted.is_date).map(|date| (date, span)));
        });
    }

    fn goal(&mut self, variables: &mut VariableOrigins<'_>, goal: &Goal) {
        let flow = self.traced.flow;
        if let Some([Term::Variable(variable), other] | [other, Term::Variable(variable)]) = goal.sides()
            && other.is_ground()
        {
            self.matched(other, variables.of(*variable), goal.span);
        }
        match &goal.kind {
            GoalKind::Call(call) => {
                for (argument, origins) in call.arguments.iter().zip(flow.of_columns(call.procedure)) {
                    self.matched(argument, origins, goal.span);
                    // As in `member(X, [python3-numpy, curl])`.
                    let elements = argument.elements().unwrap_or_default();
                    self.suspects.extend(elements.into_iter().filter_map(Unquoted::of).map(|it| (it, goal.span)));
                }
            }
            GoalKind::Compute(computation) => {
                for operand in computation.inputs() {
                    self.operand(operand, goal.span);
                }
            }
            _ => {}
        }
    }
}

pub(super) fn find(traced: &Traced<'_>) -> Vec<Problem> {
    let (contents, suspects, compared_dates, warnings) = Default::default();
    let mut search = Search { traced, contents, suspects, compared_dates, warnings };
    for (_, clause) in traced.rules() {
        let mut variables = VariableOrigins::new(traced.flow, clause);
        clause.body.walk(&mut |goal, _| search.goal(&mut variables, goal));
    }
    let procedures = &traced.inputs.program.procedures;
    let clauses = || traced.needed.iter().flat_map(|&id| &procedures[id].clauses);
    let parameters = || clauses().flat_map(|clause| clause.parameters.iter().map(|parameter| (parameter, clause.span)));
    let in_heads: Vec<(Unquoted, Span)> =
        parameters().filter_map(|(term, span)| Some((Unquoted::of(term)?, span))).collect();
    let Search { mut suspects, compared_dates, mut warnings, .. } = search;
    if !in_heads.iter().any(|(unquoted, _)| unquoted.is_date) {
        warnings.extend(compared_dates.iter().map(|(date, span)| date.warning(*span)));
    }
    suspects.extend(in_heads);
    if suspects.is_empty() {
        return warnings;
    }

    let wanted: HashSet<&str> = suspects.iter().map(|(unquoted, _)| &*unquoted.text).collect();
    let (mut known, mut has_dates) = (HashSet::new(), false);
    for value in traced.inputs.all_values().chain(parameters().map(|(term, _)| term)) {
        if let Term::Atom(text) | Term::String(text) = value {
            known.extend(wanted.get(&**text).copied());
            has_dates = has_dates || date::days(value).is_some();
        }
    }
    let is_wrong = |unquoted: &Unquoted| known.contains(&*unquoted.text) || (unquoted.is_date && has_dates);
    let wrong = suspects.iter().filter(|(unquoted, _)| is_wrong(unquoted));
    warnings.extend(wrong.map(|(unquoted, span)| unquoted.warning(*span)));
    warnings
}
