//! The `heatball` command.

/// A job allocates and frees many large buffers. mimalloc reuses them and asks for huge pages, which avoids most of
/// the time that the operating system would spend on page faults.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    heatball::cli::main()
}
