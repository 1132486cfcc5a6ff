//! The `heatball` command.

/// The stages take and free large buffers. This allocator reuses them and asks for huge pages, which
/// saves most of the system's time in page faults.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    heatball::cli::main()
}
