//! Compiles the `.proto` files with protox, so that building needs no `protoc`.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=hoplab");
    #[cfg(feature = "messages")]
    {
        let files = protox::compile(
            ["radio", "lab", "control"].map(|name| format!("hoplab/v1/{name}.proto")),
            ["."],
        )?;
        #[cfg(feature = "grpc")]
        tonic_prost_build::configure()
            .bytes(".")
            .codec_path("crate::child::codec::ProtobufCodec")
            .compile_fds(files)?;
        #[cfg(not(feature = "grpc"))]
        prost_build::Config::new().bytes(["."]).compile_fds(files)?;
    }
    Ok(())
}
