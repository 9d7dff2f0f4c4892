//! Links the executable at a fixed address. A position-independent one has its tables of pointers
//! rewritten in every process, which costs each of a thousand agents a third of a megabyte.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if std::env::var("CARGO_CFG_TARGET_ENV").is_ok_and(|libc| libc == "gnu") {
        println!("cargo::rustc-link-arg-bins=-no-pie");
    }
}
