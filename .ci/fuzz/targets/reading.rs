//! What the targets for programs share.

use emden::{Dialect, Reader};

/// Reads `text`. A fault must print, and a program must print as text that reads back.
pub fn read(dialect: Dialect, text: &str) {
    match Reader::new().dialect(dialect).parse(text) {
        Err(error) => assert!(!error.to_string().is_empty()),
        Ok(program) => {
            program.warnings().iter().for_each(|warning| assert!(!warning.to_string().is_empty()));
            let printed = program.to_procedural();
            if let Err(error) = Reader::new().dialect(Dialect::Procedural).parse(&printed) {
                assert!(dialect == Dialect::Souffle, "{printed}\n{error}");
            }
        }
    }
}
