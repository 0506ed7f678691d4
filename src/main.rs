//! The `chartwell` command.

fn main() -> std::process::ExitCode {
    chartwell::cli::main(std::env::args_os()).into()
}
