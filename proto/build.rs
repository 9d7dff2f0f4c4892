//! Generates the protobuf messages and the gRPC services twice: from the `.proto` files, for the
//! working code, and from the descriptors of release 0.1.1, for the modules that it published.

use std::error::Error;

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=hoplab");
    #[cfg(feature = "messages")]
    messages::generate()?;
    Ok(())
}

#[cfg(feature = "messages")]
mod messages {
    use std::error::Error;
    use std::path::{Path, PathBuf};
    use std::{env, fs, io};

    use protox::prost::Message;
    use protox::prost_reflect::prost_types::FileDescriptorSet;

    const FILES: [&str; 4] = [
        "hoplab/v1/radio.proto",
        "hoplab/v1/lab.proto",
        "hoplab/v1/control.proto",
        "hoplab/api/v1/api.proto",
    ];
    const RELEASED_DESCRIPTORS: &[u8] = include_bytes!("src/compat/descriptors-0.1.1.bin");

    pub fn generate() -> Result<(), Box<dyn Error>> {
        let output = PathBuf::from(env::var("OUT_DIR")?);

        // protox compiles the files, so that building needs no `protoc`.
        let mut compiler = protox::Compiler::new(["."])?;
        compiler.include_source_info(true).include_imports(true).open_files(FILES)?;
        fs::write(output.join("descriptors.bin"), compiler.encode_file_descriptor_set())?;
        write_rust(compiler.file_descriptor_set(), &output)?;

        let released = output.join("released");
        fs::create_dir_all(&released)?;
        write_rust(FileDescriptorSet::decode(RELEASED_DESCRIPTORS)?, &released)?;
        Ok(())
    }

    #[cfg(feature = "grpc")]
    fn write_rust(files: FileDescriptorSet, directory: &Path) -> io::Result<()> {
        tonic_prost_build::configure()
            .out_dir(directory)
            .bytes(".")
            .codec_path("crate::child::codec::ProtobufCodec")
            .compile_fds(files)
    }

    #[cfg(not(feature = "grpc"))]
    fn write_rust(files: FileDescriptorSet, directory: &Path) -> io::Result<()> {
        prost_build::Config::new().out_dir(directory).bytes(["."]).compile_fds(files)
    }
}
