//! Grammar rules, as clauses that thread a list through their calls.

use crate::term::{Symbol, Term, deeper};

/// The head and body of the clause for `head --> body`. New variables are added to `variables`.
pub(super) fn rule(head: &Term, body: &Term, variables: &mut Vec<Symbol>) -> Result<(Term, Term), String> {
    let mut translation = Translation { variables };
    let (start, end) = (translation.fresh(), translation.fresh());
    let Some((",", [head, pushed_back])) = head.functor() else {
        return Ok((nonterminal(head, &start, &end)?, translation.body(body, &start, &end)?));
    };
    let middle = translation.fresh();
    let both = [translation.body(body, &start, &middle)?, translation.body(pushed_back, &end, &middle)?];
    Ok((nonterminal(head, &start, &end)?, Term::compound(",", both)))
}

fn nonterminal(term: &Term, start: &Term, end: &Term) -> Result<Term, String> {
    let (name, arguments) = term.functor().ok_or_else(|| format!("`{}` is not a nonterminal", term.abridged()))?;
    Ok(Term::compound(name, arguments.iter().chain([start, end]).cloned()))
}

struct Translation<'a> {
    variables: &'a mut Vec<Symbol>,
}

impl Translation<'_> {
    fn fresh(&mut self) -> Term {
        let mut name = format!("S{}", self.variables.len());
        while self.variables.iter().any(|taken| **taken == *name) {
            name.push('_');
        }
        self.variables.push(name.into());
        Term::Variable(self.variables.len() - 1)
    }

    /// The goal that `body` takes the list `start` to the list `end`.
    fn body(&mut self, body: &Term, start: &Term, end: &Term) -> Result<Term, String> {
        let terminals = |elements| Term::compound("=", [start.clone(), Term::partial_list(elements, end.clone())]);
        let in_place = |goal: Term| Term::compound(",", [goal, terminals(Vec::new())]);
        if let Some(elements) = body.elements() {
            return Ok(terminals(elements.into_iter().cloned().collect()));
        }
        deeper(|| {
            Ok(match (body, body.functor()) {
                (Term::String(text), _) => {
                    terminals(text.chars().map(|c| Term::Integer(u32::from(c).into())).collect())
                }
                (Term::Variable(_), _) => Term::compound("phrase", [body, start, end].map(Term::clone)),
                (_, Some((joint @ ("," | "->"), [first, second]))) => {
                    let middle = self.fresh();
                    Term::compound(joint, [self.body(first, start, &middle)?, self.body(second, &middle, end)?])
                }
                (_, Some((";", [left, right]))) => {
                    Term::compound(";", [self.body(left, start, end)?, self.body(right, start, end)?])
                }
                (_, Some(("\\+", [inner]))) => {
                    let ignored = self.fresh();
                    in_place(Term::compound("\\+", [self.body(inner, start, &ignored)?]))
                }
                (_, Some(("{}", [goal]))) => in_place(goal.clone()),
                (_, Some(("!", []))) => in_place(body.clone()),
                (_, Some((".", [_, _]))) => return Err("a list of terminals must end in []".into()),
                _ => nonterminal(body, start, end)?,
            })
        })
    }
}
