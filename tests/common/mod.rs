//! Running the command in a folder of its own.
#![allow(dead_code, reason = "each test file uses a part")]

use std::path::{Path, PathBuf};
use std::process::Stdio;

pub struct Outcome {
    pub status: i32,
    pub out: String,
    pub err: String,
}

pub fn emden_in(folder: &Path, arguments: &[&str], input: &str) -> Outcome {
    let mut command = assert_cmd::Command::new(env!("CARGO_BIN_EXE_emden"));
    outcome(command.current_dir(folder).args(arguments).write_stdin(input))
}

/// A command under way. It is killed when this is dropped.
pub struct Running(pub std::process::Child);

impl Running {
    pub fn finish(mut self) -> Outcome {
        drop(self.0.stdin.take());
        let out = self.0.stdout.take().map(|out| std::io::read_to_string(out).unwrap()).unwrap_or_default();
        let err = self.0.stderr.take().map(|err| std::io::read_to_string(err).unwrap()).unwrap_or_default();
        Outcome { status: self.0.wait().unwrap().code().unwrap_or(-1), out, err }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

fn outcome(command: &mut assert_cmd::Command) -> Outcome {
    let output = command.timeout(std::time::Duration::from_secs(300)).output().unwrap();
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    Outcome { status: output.status.code().unwrap_or(-1), out: text(&output.stdout), err: text(&output.stderr) }
}

pub struct Folder(tempfile::TempDir);

impl Folder {
    /// A folder with the program `p.pl`.
    pub fn with_program(text: &str) -> Folder {
        Folder(tempfile::tempdir().unwrap()).and("p.pl", text)
    }

    pub fn and(self, name: &str, content: impl AsRef<[u8]>) -> Folder {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
        self
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn emden(&self, arguments: &[&str]) -> Outcome {
        emden_in(self.0.path(), arguments, "")
    }

    pub fn typed(&self, arguments: &[&str], input: &str) -> Outcome {
        emden_in(self.0.path(), arguments, input)
    }

    /// Starts the command, with all three of its streams piped.
    pub fn start(&self, arguments: &[&str]) -> Running {
        let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_emden"));
        command
            .current_dir(self.0.path())
            .args(arguments)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        Running(command.spawn().unwrap())
    }

    /// Runs a line of `sh`, in which `emden` is the command.
    pub fn shell(&self, line: &str) -> Outcome {
        let bin = Path::new(env!("CARGO_BIN_EXE_emden")).parent().unwrap();
        let mut command = assert_cmd::Command::new("sh");
        command.env("PATH", format!("{}:{}", bin.display(), std::env::var("PATH").unwrap())).args(["-c", line]);
        outcome(command.current_dir(self.0.path()))
    }

    /// The names in a folder, in order.
    pub fn list(&self, name: &str) -> Vec<String> {
        let entries = std::fs::read_dir(self.path(name)).into_iter().flatten();
        let mut names: Vec<String> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    pub fn run(&self, options: &[&str]) -> Outcome {
        self.emden(&[&["run", "p.pl"], options].concat())
    }
}

impl Outcome {
    /// What was printed by a command that must succeed.
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.status, 0, "{}{}", self.out, self.err);
        self.out
    }

    #[track_caller]
    pub fn assert_ends(&self, status: i32, parts: &[&str]) {
        assert_eq!(self.status, status, "{}{}", self.out, self.err);
        parts.iter().for_each(|part| assert!(self.err.contains(part), "no {part:?} in:\n{}", self.err));
    }
}

/// The engines of `run` that this build has.
pub const ENGINES: &[&str] =
    if cfg!(feature = "dataflow") { &["fixpoint", "tables", "dataflow"] } else { &["fixpoint", "tables"] };
