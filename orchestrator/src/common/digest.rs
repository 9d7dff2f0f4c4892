//! Identifiers for contents, such as an image's tag or the inputs of a sweep's run.
//!
//! They are stored and compared across builds, so they are SHA-256 and not Rust's `DefaultHasher`,
//! whose algorithm may change with the compiler.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use ring::digest::{Context, SHA256};

/// A digest of a sequence of parts. Moving bytes from one part to the next changes it.
pub struct Digest(Context);

impl Digest {
    pub fn new() -> Self {
        Self(Context::new(&SHA256))
    }

    /// Adds one part.
    pub fn add(&mut self, part: impl AsRef<[u8]>) -> &mut Self {
        let part = part.as_ref();
        self.0.update(part);
        self.end_part(part.len() as u64)
    }

    /// Adds a file's content as one part, without holding all of it in memory.
    pub fn add_file(&mut self, path: &Path) -> io::Result<&mut Self> {
        let mut file = File::open(path)?;
        let mut buffer = vec![0; 1 << 16];
        let mut length = 0;
        loop {
            match file.read(&mut buffer) {
                Ok(0) => return Ok(self.end_part(length)),
                Ok(read) => {
                    self.0.update(&buffer[..read]);
                    length += read as u64;
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
    }

    fn end_part(&mut self, length: u64) -> &mut Self {
        self.0.update(&length.to_be_bytes());
        self
    }

    /// The first 64 bits of the digest so far, as 16 hexadecimal digits.
    pub fn hex(&self) -> String {
        self.0.clone().finish().as_ref()[..8].iter().map(|byte| format!("{byte:02x}")).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_digest_is_the_sha_256_of_each_part_followed_by_its_length() {
        // printf 'abc\0\0\0\0\0\0\0\3' | sha256sum
        assert_eq!(Digest::new().add("abc").hex(), "b74ffbd3cb2a7ef1");
        assert_ne!(Digest::new().add("ab").add("c").hex(), Digest::new().add("a").add("bc").hex());
    }

    #[test]
    fn a_file_has_the_digest_of_its_content() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let content = vec![7; 200_000];
        std::fs::write(&file, &content).unwrap();
        let of_file = Digest::new().add_file(file.path()).unwrap().hex();
        assert_eq!(of_file, Digest::new().add(content).hex());
    }
}
