//! A language server. Each change makes it lint the whole program again, which is fast enough that nothing is cached.

mod analysis;
mod answers;
mod document;
mod rename;
mod settings;
mod workspace;

use crate::report::error::{Error, Result};
use crate::syntax::Reader;
use lsp_server::{ErrorCode, Message, Notification, Request, Response};
use lsp_types::{MessageType, Position, Uri};
use serde_json::{Value, json};
use std::io::{self, BufRead, Write};
use std::sync::mpsc::{Receiver, channel};
use workspace::Workspace;

/// The protocol's number for "each change sends the whole text".
const WHOLE_TEXTS: u8 = 1;

/// Why a request has no result.
struct Refusal {
    code: ErrorCode,
    message: String,
}

struct Server<W> {
    workspace: Workspace,
    output: W,
    /// The addresses of the files that were last given a list of diagnostics.
    published: Vec<String>,
    /// What is to be shown to the user along with an answer.
    warning: Option<String>,
}

fn introduction() -> Value {
    json!({
        "serverInfo": {"name": "emden", "version": env!("CARGO_PKG_VERSION")},
        "capabilities": {
            "textDocumentSync": {"openClose": true, "change": WHOLE_TEXTS, "save": true},
            "completionProvider": {"triggerCharacters": ["."]},
            "definitionProvider": true,
            "documentSymbolProvider": true,
            "hoverProvider": true,
            "referencesProvider": true,
            "renameProvider": true,
            "workspaceSymbolProvider": true,
        },
    })
}

fn uri_in(parameters: &Value) -> Option<Uri> {
    parameters["textDocument"]["uri"].as_str()?.parse().ok()
}

impl<W: Write> Server<W> {
    fn notify(&mut self, method: &str, parameters: Value) -> io::Result<()> {
        Message::from(Notification::new(method.into(), parameters)).write(&mut self.output)
    }

    /// Lints what has changed, and says what was found.
    fn catch_up(&mut self) -> io::Result<()> {
        if !self.workspace.is_stale {
            return Ok(());
        }
        self.workspace.refresh();
        let mut lists = self.workspace.diagnostics();
        for earlier in std::mem::replace(&mut self.published, lists.keys().cloned().collect()) {
            lists.entry(earlier).or_default();
        }
        for (uri, diagnostics) in lists {
            self.notify("textDocument/publishDiagnostics", json!({"uri": uri, "diagnostics": diagnostics}))?;
        }
        Ok(())
    }

    fn take_note(&mut self, Notification { method, params }: &Notification) {
        let last_change = params["contentChanges"].as_array().and_then(|changes| changes.last());
        let text = last_change.unwrap_or(&params["textDocument"])["text"].as_str();
        match (&**method, uri_in(params), text) {
            ("textDocument/didOpen" | "textDocument/didChange", Some(uri), Some(text)) => {
                self.workspace.hold(uri, text)
            }
            ("textDocument/didClose", Some(uri), _) => self.workspace.release(&uri),
            ("textDocument/didSave" | "workspace/didChangeWatchedFiles", ..) => self.workspace.is_stale = true,
            _ => {}
        }
    }

    fn answer_in_document(&mut self, question: &str, parameters: &Value) -> std::result::Result<Value, Refusal> {
        let position: Position = serde_json::from_value(parameters["position"].clone()).unwrap_or_default();
        let Some((analysis, cursor)) = uri_in(parameters).and_then(|uri| self.workspace.cursor(&uri, position)) else {
            return Ok(Value::Null);
        };
        Ok(match question {
            "completion" => json!(analysis.completions(cursor)),
            "definition" => json!(analysis.definitions(cursor)),
            "documentSymbol" => json!(analysis.symbols(|name| name.at.document == cursor.document)),
            "hover" => json!(analysis.hover(cursor)),
            "references" => {
                let mut references = analysis.references(cursor);
                if parameters["context"]["includeDeclaration"] == false {
                    let declarations = analysis.definitions(cursor);
                    references.retain(|reference| !declarations.contains(reference));
                }
                json!(references)
            }
            "rename" => {
                let outcome = analysis.rename(cursor, parameters["newName"].as_str().unwrap_or_default());
                let renaming = outcome.map_err(|message| Refusal { code: ErrorCode::RequestFailed, message })?;
                self.warning = renaming.warning;
                renaming.edit
            }
            _ => return Err(Refusal::unknown(question)),
        })
    }

    fn answer(&mut self, method: &str, parameters: &Value) -> std::result::Result<Value, Refusal> {
        match method {
            "initialize" => Ok(introduction()),
            "shutdown" => Ok(Value::Null),
            "workspace/symbol" => {
                let part = parameters["query"].as_str().unwrap_or_default().to_lowercase();
                let analyses = self.workspace.analyses.iter();
                Ok(analyses.flat_map(|it| it.symbols(|name| name.written.to_lowercase().contains(&part))).collect())
            }
            _ => {
                let question = method.strip_prefix("textDocument/").ok_or_else(|| Refusal::unknown(method))?;
                self.answer_in_document(question, parameters)
            }
        }
    }

    fn respond(&mut self, Request { id, method, params }: Request) -> io::Result<()> {
        self.catch_up()?;
        let response = match self.answer(&method, &params) {
            Ok(result) => Response::new_ok(id, result),
            Err(refusal) => Response::new_err(id, refusal.code as i32, refusal.message),
        };
        if let Some(message) = self.warning.take() {
            self.notify("window/showMessage", json!({"type": MessageType::WARNING, "message": message}))?;
        }
        Message::from(response).write(&mut self.output)
    }

    fn run(&mut self, messages: &Receiver<io::Result<Message>>) -> io::Result<()> {
        loop {
            // The changes that came during one reading are all taken before the next.
            let waiting = messages.try_recv().ok();
            if waiting.is_none() {
                self.catch_up()?;
            }
            match waiting.or_else(|| messages.recv().ok()).transpose()? {
                Some(Message::Request(request)) => self.respond(request)?,
                Some(Message::Notification(notification)) if notification.method != "exit" => {
                    self.take_note(&notification)
                }
                Some(Message::Response(_)) => {}
                Some(Message::Notification(_)) | None => return Ok(()),
            }
        }
    }
}

impl Refusal {
    fn unknown(method: &str) -> Refusal {
        Refusal { code: ErrorCode::MethodNotFound, message: format!("emden does not answer {method}") }
    }
}

impl Reader {
    /// Speaks the Language Server Protocol with an editor, until it says `exit` or its input ends.
    ///
    /// Programs are read as by [`Reader::lint`], with what an `emden.json` above them adds. A limit holds for each
    /// reading. The input is read on a thread of its own.
    pub fn serve_editor(&self, mut input: impl BufRead + Send + 'static, output: impl Write) -> Result<()> {
        let (sender, messages) = channel();
        let listen = move || {
            while let Some(message) = Message::read(&mut input).transpose() {
                if sender.send(message).is_err() {
                    break;
                }
            }
        };
        std::thread::Builder::new().spawn(listen).map_err(Error::threads)?;
        let mut server = Server { workspace: Workspace::new(self), output, published: Vec::new(), warning: None };
        server.run(&messages).map_err(|cause| Error::file("talk to", "the editor", &cause))
    }
}
