//! The answers about a place or a name: definitions, references, hover, completion and symbols.

use super::analysis::{Analysis, Name, NameId, Site};
use super::document::{is_in_word, uri_of};
use crate::syntax::files::identity_of;
use crate::syntax::outline::Category;
use crate::syntax::{Dialect, souffle_words};
use lsp_types::{
    CompletionItem, CompletionItemKind, Hover, HoverContents, Location, MarkupContent, MarkupKind, Range, SymbolKind,
    TextEdit,
};
use serde_json::{Value, json};
use std::collections::{BTreeMap, BTreeSet};

/// How many characters of a declaration are shown. A component may be thousands of lines.
const LONGEST_SHOWN: usize = 600;

fn kinds(category: Category) -> (SymbolKind, CompletionItemKind) {
    match category {
        Category::Relation => (SymbolKind::FUNCTION, CompletionItemKind::FUNCTION),
        Category::Type => (SymbolKind::STRUCT, CompletionItemKind::STRUCT),
        Category::Branch => (SymbolKind::ENUM_MEMBER, CompletionItemKind::ENUM_MEMBER),
        Category::Functor => (SymbolKind::OPERATOR, CompletionItemKind::OPERATOR),
        Category::Component => (SymbolKind::CLASS, CompletionItemKind::CLASS),
        Category::Instance => (SymbolKind::OBJECT, CompletionItemKind::MODULE),
        Category::Macro => (SymbolKind::CONSTANT, CompletionItemKind::CONSTANT),
    }
}

impl Analysis {
    /// The names at a cursor. Where the reader met none, as in a rule that is being typed, it goes by the word.
    fn meant_at(&self, cursor: Site) -> BTreeSet<NameId> {
        let used = self.used_at(cursor);
        if !used.is_empty() || self.variables.iter().any(|(site, _)| site.has(cursor)) {
            return used;
        }
        let word = self.documents[cursor.document].word_at(cursor.start);
        (0..self.names.len()).filter(|&id| self.names[id].written == word).collect()
    }

    pub fn definitions(&self, cursor: Site) -> Vec<Location> {
        if let Some((_, file)) = self.inclusions.iter().find(|(site, _)| site.has(cursor)) {
            return Vec::from_iter(uri_of(&identity_of(file)).map(|uri| Location::new(uri, Range::default())));
        }
        self.meant_at(cursor).into_iter().map(|id| self.location(self.names[id].at)).collect()
    }

    /// The declarations are among them.
    pub fn references(&self, cursor: Site) -> Vec<Location> {
        self.sites_of(&self.meant_at(cursor)).into_iter().map(|site| self.location(site)).collect()
    }

    fn declaration(&self, name: &Name) -> String {
        let text = self.text(name.whole).trim();
        text.char_indices().nth(LONGEST_SHOWN).map_or_else(|| text.into(), |(end, _)| format!("{} …", &text[..end]))
    }

    fn description(&self, name: &Name) -> String {
        let comment = self.documents[name.whole.document].comment_above(name.whole.start);
        format!("```\n{}\n```\n{comment}", self.declaration(name))
    }

    pub fn hover(&self, cursor: Site) -> Option<Hover> {
        let variables = self.variables.iter().filter(|(site, _)| site.has(cursor));
        let types = variables.map(|(site, type_name)| format!("```\n{}: {type_name}\n```", self.text(*site)));
        let names = self.meant_at(cursor).into_iter().map(|id| self.description(&self.names[id]));
        let value = Vec::from_iter(types.chain(names).collect::<BTreeSet<_>>()).join("\n\n");
        let content = MarkupContent { kind: MarkupKind::Markdown, value };
        (!content.value.is_empty()).then_some(Hover { contents: HoverContents::Markup(content), range: None })
    }

    /// The names that start as the word before the cursor does, whatever the case.
    pub fn completions(&self, cursor: Site) -> Vec<CompletionItem> {
        let document = &self.documents[cursor.document];
        let is_souffle = self.dialect == Dialect::Souffle;
        let start = document.run_start(cursor.start, |c| is_in_word(c) || (is_souffle && c == '.'));
        let typed = document.text[start..cursor.start].to_lowercase();
        let fits = |label: &&str| label.to_lowercase().starts_with(&typed);
        let item = |label: &str, kind, detail| CompletionItem {
            label: label.into(),
            kind: Some(kind),
            detail,
            text_edit: Some(TextEdit::new(document.range(start, cursor.start), label.into()).into()),
            ..CompletionItem::default()
        };
        let mut items = BTreeMap::new();
        for word in souffle_words().filter(|_| is_souffle).filter(fits) {
            items.insert(word, item(word, CompletionItemKind::KEYWORD, None));
        }
        for name in &self.names {
            for label in name.full.iter().chain([&name.written]).map(String::as_str).filter(fits) {
                items.insert(label, item(label, kinds(name.category).1, Some(self.declaration(name))));
            }
        }
        items.into_values().collect()
    }

    /// The protocol's flat form, which serves for a document and for a workspace.
    pub fn symbols(&self, is_wanted: impl Fn(&Name) -> bool) -> Vec<Value> {
        let mut names: Vec<&Name> = self.names.iter().filter(|name| is_wanted(name)).collect();
        names.sort_by_key(|name| name.at);
        let symbol = |name: &Name| json!({"name": name.written, "kind": kinds(name.category).0, "location": self.location(name.at)});
        names.into_iter().map(symbol).collect()
    }
}
