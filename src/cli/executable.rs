//! The executables that `-o` writes.
//!
//! One is a copy of this command, or a script that starts it, with a payload after it, which the system ignores when it starts the file:
//! the command line that made it and the program's bundle, as JSON; the length of that; and a mark.

use super::run::Run;
use super::{Cli, Command, Status};
use clap::Parser;
use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

const MARK: &[u8; 16] = b"\0emden program\0\x01";

/// A Datalog program, with the engine that runs it
#[derive(Parser)]
#[command(args_override_self = true, infer_long_args = true)]
pub struct Overrides {
    /// The folder of the input files
    #[arg(short = 'F', long, value_name = "DIR")]
    pub facts: Option<OsString>,
    /// The folder for the output files; `-` prints them
    #[arg(short = 'D', long, value_name = "DIR")]
    pub output: Option<OsString>,
    /// How many threads to use
    #[arg(short, long, value_name = "N", value_parser = super::options::jobs)]
    pub jobs: Option<usize>,
    /// Write the cost of each rule and relation to this file
    #[arg(short, long, value_name = "FILE")]
    pub profile: Option<PathBuf>,
}

fn own_file() -> io::Result<File> {
    // This still opens the running file after another has taken its name.
    File::open("/proc/self/exe").or_else(|_| File::open(std::env::current_exe()?))
}

/// Writes an executable that runs `bundle` with the options that this process was given.
pub fn write(path: &Path, bundle: &str) -> io::Result<()> {
    let arguments: Result<Vec<String>, _> = super::arguments().into_iter().map(OsString::into_string).collect();
    let arguments = arguments.map_err(|_| io::Error::other("an argument is not UTF-8"))?;
    let payload = serde_json::to_vec(&(arguments, bundle))?;
    let fill = |mut file: &File| {
        match &super::process().launcher {
            Some(script) => file.write_all(script.as_bytes())?,
            None => {
                io::copy(&mut own_file()?, &mut file)?;
            }
        }
        file.write_all(&[&payload[..], &(payload.len() as u64).to_le_bytes(), MARK].concat())
    };
    if path.metadata().is_ok_and(|existing| !existing.is_file()) {
        return fill(&File::options().write(true).open(path)?);
    }
    // A new file is renamed into place, since the old one may be running.
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o777));
    let beside = builder.prefix(".emden-").suffix(".tmp").tempfile_in(path.parent().unwrap_or(path))?;
    fill(beside.as_file())?;
    Ok(beside.into_temp_path().persist(path)?)
}

/// The bytes that the payload takes in a file, if the file has one.
fn payload_range(file: &mut File) -> Option<std::ops::Range<u64>> {
    let mut trailer = [0; size_of::<u64>() + MARK.len()];
    let end = file.seek(SeekFrom::End(-(trailer.len() as i64))).ok()?;
    file.read_exact(&mut trailer).ok()?;
    let (&length, mark) = trailer.split_first_chunk()?;
    (mark == MARK).then(|| end.saturating_sub(u64::from_le_bytes(length))..end)
}

fn read_range(mut file: File, range: std::ops::Range<u64>) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.seek(SeekFrom::Start(range.start))?;
    file.take(range.end - range.start).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// The payload of the running file, if it has one.
pub fn payload() -> Option<io::Result<Vec<u8>>> {
    let mut file = super::process().file.as_ref().map_or_else(own_file, File::open).ok()?;
    let range = payload_range(&mut file)?;
    Some(read_range(file, range))
}

fn unpack(payload: &[u8]) -> Option<(Box<Run>, String)> {
    let (arguments, bundle): (Vec<String>, String) = serde_json::from_slice(payload).ok()?;
    if let Command::Run(run) = Cli::try_parse_from(arguments).ok()?.command { Some((run, bundle)) } else { None }
}

pub fn execute(payload: io::Result<Vec<u8>>) -> emden::Result<Status> {
    let Some((run, bundle)) = payload.ok().and_then(|payload| unpack(&payload)) else {
        super::tell("error", "the program in this executable is damaged; write it again with -o");
        return Ok(Status::Fault);
    };
    run.execute_bundled(&bundle, Overrides::parse_from(&super::process().arguments))
}
