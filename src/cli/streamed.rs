//! Standard output for results that come one at a time.

use std::io::{self, BufWriter, IsTerminal, Stdout, Write};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// How many bytes are gathered for one write, which is what a pipe holds.
const CAPACITY: usize = 1 << 16;

/// How long they may wait for more.
const MOMENT: Duration = Duration::from_millis(50);

/// Buffers what is written, and passes it on within a moment even if nothing more comes.
pub struct Streamed {
    buffer: Arc<Mutex<BufWriter<Stdout>>>,
    at_once: bool,
}

fn lock(buffer: &Mutex<BufWriter<Stdout>>) -> MutexGuard<'_, BufWriter<Stdout>> {
    buffer.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Streamed {
    /// It passes each write on at once if a person is reading.
    pub fn for_stdout() -> Streamed {
        let buffer = Arc::new(Mutex::new(BufWriter::with_capacity(CAPACITY, io::stdout())));
        let watched = Arc::downgrade(&buffer);
        std::thread::spawn(move || {
            while let Some(flushed) = watched.upgrade().map(|buffer| lock(&buffer).flush()) {
                // A failure here shows again at the next write.
                if flushed.is_err() {
                    return;
                }
                std::thread::sleep(MOMENT);
            }
        });
        Streamed { buffer, at_once: io::stdout().is_terminal() }
    }

    /// Passes each write on at once, to keep its place among those to standard error.
    pub fn unbuffered(self) -> Streamed {
        Streamed { at_once: true, ..self }
    }
}

impl Write for Streamed {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = lock(&self.buffer).write(bytes)?;
        if self.at_once {
            self.flush()?;
        }
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        lock(&self.buffer).flush()
    }
}
