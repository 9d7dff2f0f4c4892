//! Compiles the `.proto` files with protox, so that building needs no `protoc`.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=hoplab");
    #[cfg(feature = "messages")]
    {
        let names = ["v1/radio", "v1/lab", "v1/control", "api/v1/api"];
        let mut compiler = protox::Compiler::new(["."])?;
        compiler.include_source_info(true).include_imports(true);
        compiler.open_files(names.map(|name| format!("hoplab/{name}.proto")))?;
        let descriptors = std::path::Path::new(&std::env::var("OUT_DIR")?).join("descriptors.bin");
        std::fs::write(descriptors, compiler.encode_file_descriptor_set())?;
        let files = compiler.file_descriptor_set();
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
