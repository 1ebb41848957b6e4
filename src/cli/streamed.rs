//! Standard output for results that come one at a time.

use std::io::{self, BufWriter, Stdout, Write};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// Buffers what is written, and passes it on within a moment even if nothing more comes.
pub struct Streamed {
    buffer: Arc<Mutex<BufWriter<Stdout>>>,
    at_once: bool,
}

fn lock(buffer: &Mutex<BufWriter<Stdout>>) -> MutexGuard<'_, BufWriter<Stdout>> {
    buffer.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Streamed {
    pub fn new(at_once: bool) -> Streamed {
        let buffer = Arc::new(Mutex::new(BufWriter::with_capacity(1 << 16, io::stdout())));
        let watched = Arc::downgrade(&buffer);
        std::thread::spawn(move || {
            // A failure here shows again at the next write.
            while watched.upgrade().is_some_and(|buffer| lock(&buffer).flush().is_ok()) {
                std::thread::sleep(Duration::from_millis(50));
            }
        });
        Streamed { buffer, at_once }
    }
}

impl Write for Streamed {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = lock(&self.buffer).write(bytes)?;
        if self.at_once { self.flush().map(|()| written) } else { Ok(written) }
    }

    fn flush(&mut self) -> io::Result<()> {
        lock(&self.buffer).flush()
    }
}
