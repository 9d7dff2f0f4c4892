//! Compiles the contract with protox, so that building needs no `protoc`.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=hoplab");
    #[cfg(feature = "grpc")]
    {
        let files = protox::compile(
            ["radio", "lab", "control"].map(|name| format!("hoplab/v1/{name}.proto")),
            ["."],
        )?;
        tonic_prost_build::configure().bytes(".").compile_fds(files)?;
    }
    Ok(())
}
