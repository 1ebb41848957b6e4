//! The editor's end of `emden lsp`, for the tests and the benchmark.

use serde_json::{Value, json};
use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

pub struct Editor {
    server: Child,
    replies: BufReader<ChildStdout>,
    /// The latest list for each file, by the last part of its address.
    pub diagnostics: BTreeMap<String, Vec<Value>>,
}

fn address(path: &Path) -> String {
    format!("file://{}", path.display()).replace(' ', "%20")
}

impl Editor {
    pub fn start() -> Editor {
        let mut command = Command::new(env!("CARGO_BIN_EXE_emden"));
        let mut server = command.arg("lsp").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let replies = BufReader::new(server.stdout.take().unwrap());
        let mut editor = Editor { server, replies, diagnostics: BTreeMap::new() };
        editor.request("initialize", &json!({"capabilities": {}}));
        editor
    }

    fn send(&mut self, mut message: Value) {
        message["jsonrpc"] = "2.0".into();
        let body = message.to_string();
        write!(self.server.stdin.as_ref().unwrap(), "Content-Length: {}\r\n\r\n{body}", body.len()).unwrap();
    }

    fn receive(&mut self) -> Value {
        let mut header = String::new();
        while !header.ends_with("\r\n\r\n") {
            assert!(self.replies.read_line(&mut header).unwrap() > 0, "the server has ended");
        }
        let mut body = vec![0; header.trim().strip_prefix("Content-Length: ").unwrap().parse().unwrap()];
        self.replies.read_exact(&mut body).unwrap();
        serde_json::from_slice(&body).unwrap()
    }

    /// The whole response. The diagnostics of all earlier changes come before it.
    pub fn request(&mut self, method: &str, parameters: &Value) -> Value {
        self.send(json!({"id": 1, "method": method, "params": parameters}));
        loop {
            let message = self.receive();
            let parameters = &message["params"];
            if message["id"] == 1 {
                return message;
            } else if let Some(list) = parameters["diagnostics"].as_array() {
                let name = parameters["uri"].as_str().unwrap().rsplit('/').next().unwrap();
                self.diagnostics.insert(name.into(), list.clone());
            }
        }
    }

    /// Gives a file this text without saving it, and waits for the diagnostics.
    pub fn write(&mut self, path: &Path, text: &str) {
        let document = json!({"uri": address(path), "languageId": "datalog", "version": 1, "text": text});
        self.send(json!({"method": "textDocument/didOpen", "params": {"textDocument": document}}));
        self.ask("hover", path, (0, 0));
    }

    /// A renaming is to `renamed`.
    pub fn ask(&mut self, question: &str, path: &Path, (line, character): (usize, usize)) -> Value {
        let position = json!({"line": line, "character": character});
        let parameters = json!({"textDocument": {"uri": address(path)}, "position": position, "newName": "renamed"});
        self.request(&format!("textDocument/{question}"), &parameters)
    }

    pub fn quit(mut self) {
        self.request("shutdown", &Value::Null);
        self.send(json!({"method": "exit"}));
        assert!(self.server.wait().unwrap().success());
    }
}
