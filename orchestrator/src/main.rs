//! The `hoplab` executable. Everything that it does is in the library of the same name.

fn main() -> std::process::ExitCode {
    hoplab::main()
}
