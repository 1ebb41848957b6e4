//! Going on after a statement that has an error.

use super::{Parsed, Parser};
use crate::report::error::Problem;
use crate::syntax::souffle::lexer::{Gap, Kind};

/// The directives that only refer to what others declare.
const DECLARING_NOTHING: [&str; 7] = [".input", ".output", ".printsize", ".limitsize", ".plan", ".pragma", ".override"];

/// What has been passed of a statement.
#[derive(Default)]
struct Passed {
    open_braces: usize,
    has_body: bool,
}

impl Parser<'_> {
    /// Reports the error of the statement that begins with the token `start`, and moves on to the next statement.
    pub(super) fn recover(&mut self, start: usize, problem: Problem) -> Parsed<()> {
        if problem.error.is_interruption() {
            return Err(problem);
        }
        self.problems.report(problem);
        let stopped = self.at.max(start + 1);
        self.at = start;
        let may_declare = !self.atom_follows() && self.one_of(&DECLARING_NOTHING, 0).is_none();
        self.skip_statement(stopped);
        if may_declare {
            for token in self.tokens[start..].iter().take(self.at - start).filter(|token| token.kind == Kind::Name) {
                self.problems.excuse(&token.text);
            }
        }
        self.problems.check_room()
    }

    /// Passes over a statement, at least as far as the token at which its parsing `stopped`.
    fn skip_statement(&mut self, stopped: usize) {
        let is_component = self.peek(0).is(".comp");
        let mut passed = Passed::default();
        while self.peek(0).kind != Kind::End && (self.at < stopped || !self.statement_follows(&passed)) {
            match &*self.peek(0).text {
                "{" if is_component => {
                    self.at += self.past_brackets(0);
                    return;
                }
                "{" => passed.open_braces += 1,
                "}" => passed.open_braces = passed.open_braces.saturating_sub(1),
                ":-" => passed.has_body = true,
                _ => {}
            }
            self.at += 1;
        }
    }

    /// Whether the next token seems to begin a statement, or to end a component.
    fn statement_follows(&self, passed: &Passed) -> bool {
        let next = self.peek(0);
        if next.kind == Kind::Directive {
            return !next.is(".plan");
        }
        if next.is("}") {
            return self.open_components > 0 && passed.open_braces == 0;
        }
        self.full_stop_precedes() || (next.gap == Gap::Line && self.line_begins_statement(passed))
    }

    /// Whether the last token was a dot that ends a clause, and is not within a name.
    fn full_stop_precedes(&self) -> bool {
        let ends_atom = self.at >= 2 && self.token(self.at - 2).is(")") && self.token(self.at - 1).gap == Gap::None;
        self.token(self.at - 1).is(".") && (self.peek(0).gap != Gap::None || ends_atom)
    }

    /// Whether a line has a misspelt directive, the head of a rule, or a fact that cannot be the end of a body.
    fn line_begins_statement(&self, passed: &Passed) -> bool {
        if self.peek(0).is(".") {
            return self.peek(1).kind == Kind::Name && self.peek(1).gap == Gap::None;
        }
        if !self.atom_follows() {
            return false;
        }
        let after = self.peek(self.past_brackets(self.qualified_length()));
        after.is(":-") || (after.is(".") && !passed.has_body)
    }
}
