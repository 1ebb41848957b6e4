//! Renaming a relation. It is refused wherever the edits might not mean the same.

use super::analysis::{Analysis, NameId, Site};
use super::document::is_in_word;
use crate::syntax::outline::Category;
use crate::syntax::{Dialect, souffle_words};
use lsp_types::TextEdit;
use serde_json::{Value, json};
use std::collections::{BTreeMap, BTreeSet};

pub(super) struct Renaming {
    /// A `WorkspaceEdit`.
    pub edit: Value,
    /// What the user is to know of it.
    pub warning: Option<String>,
}

impl Analysis {
    fn check_new_name(&self, new: &str) -> Result<(), String> {
        let is_allowed = match self.dialect {
            Dialect::Souffle => new.starts_with(char::is_alphabetic) && souffle_words().all(|word| word != new),
            _ => new.starts_with(char::is_lowercase) && !new.contains('?'),
        };
        if !is_allowed || !new.is_ascii() || !new.chars().all(is_in_word) {
            return Err(format!("`{new}` cannot be the name of a relation"));
        }
        if self.names.iter().any(|name| name.written == new) {
            return Err(format!("the program has a `{new}` already"));
        }
        Ok(())
    }

    /// The part of a use that is the relation's own name, which comes after those of its instances.
    fn own_part(&self, site: Site, id: NameId) -> Result<Site, String> {
        let old = &self.names[id].written;
        let Some(before) = self.text(site).strip_suffix(&**old).filter(|it| it.is_empty() || it.ends_with('.')) else {
            return Err(format!("`{old}` is written as `{}` in one place", self.text(site)));
        };
        let mut sharers = self.uses.range((site, 0)..=(site, NameId::MAX));
        if sharers.any(|&(_, other)| other != id && self.names[other].category == Category::Relation) {
            return Err(format!("one use of `{old}` also stands for another relation"));
        }
        Ok(Site { start: site.start + before.len(), ..site })
    }

    /// How many times a word is written in the program's files.
    fn occurrences(&self, word: &str) -> usize {
        self.documents
            .iter()
            .flat_map(|document| document.text.split(|c| !is_in_word(c)))
            .filter(|it| *it == word)
            .count()
    }

    pub fn rename(&self, cursor: Site, new: &str) -> Result<Renaming, String> {
        if self.has_errors {
            return Err("the program has errors, so that some uses may be unknown".into());
        }
        let mut relations =
            self.used_at(cursor).into_iter().filter(|&id| self.names[id].category == Category::Relation);
        let id = relations.next().ok_or("only a relation can be renamed")?;
        self.check_new_name(new)?;
        let uses = self.sites_of(&BTreeSet::from([id]));
        let sites = uses.into_iter().map(|site| self.own_part(site, id)).collect::<Result<BTreeSet<_>, _>>()?;
        let mut changes: BTreeMap<&str, Vec<TextEdit>> = BTreeMap::new();
        for &site in &sites {
            let edits = changes.entry(self.documents[site.document].uri.as_str()).or_default();
            edits.push(TextEdit::new(self.location(site).range, new.into()));
        }
        let old = &self.names[id].written;
        let warning = (self.occurrences(old) > sites.len()).then(|| {
            format!(
                "`{old}` is still written where it was not read as this relation, such as in a comment or under #if"
            )
        });
        Ok(Renaming { edit: json!({"changes": changes}), warning })
    }
}
