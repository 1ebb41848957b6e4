//! The `emden` command.

mod allocator;
mod cli;

#[global_allocator]
static ALLOCATOR: allocator::Allocator = allocator::Allocator;

fn main() -> std::process::ExitCode {
    allocator::return_memory_soon();
    allocator::share_heaps();
    cli::main(cli::Process { arguments: std::env::args_os().collect(), file: None, launcher: None }).into()
}
