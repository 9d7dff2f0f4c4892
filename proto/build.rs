//! Compiles the contract with protox, so that building needs no `protoc`.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=hoplab");
    #[cfg(feature = "grpc")]
    {
        let files = protox::compile(["hoplab/v1/radio.proto", "hoplab/v1/lab.proto"], ["."])?;
        tonic_prost_build::configure().bytes(".").compile_fds(files)?;
    }
    Ok(())
}
