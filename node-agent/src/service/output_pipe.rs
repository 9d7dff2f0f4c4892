//! Takes the last output of a process that has ended from its pipe.

use nix::fcntl::{FcntlArg, fcntl};
use tokio::net::unix::pipe;

/// Returns all that is in `pipe` now, without waiting.
///
/// `pipe::Receiver::try_read` cannot do this. It reads nothing until tokio has noticed that the
/// pipe is readable, and a process can write and exit before then.
pub fn take_all(pipe: &pipe::Receiver) -> Vec<u8> {
    // The process may have enlarged the pipe. One read of its whole size empties it, and ends even
    // if another process keeps writing.
    let capacity = fcntl(pipe, FcntlArg::F_GETPIPE_SZ).expect("every pipe has a size");
    let mut bytes = vec![0; capacity as usize];
    // An empty pipe gives the error `EAGAIN`.
    let length = nix::unistd::read(pipe, &mut bytes).unwrap_or(0);
    bytes.truncate(length);
    bytes
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[tokio::test]
    async fn an_enlarged_pipe_is_emptied_before_tokio_has_noticed_its_output() {
        let (reader, mut writer) = std::io::pipe().unwrap();
        let pipe = pipe::Receiver::from_owned_fd(reader.into()).unwrap();
        let output = vec![b'x'; 100_000];
        fcntl(&writer, FcntlArg::F_SETPIPE_SZ(output.len() as i32)).unwrap();
        writer.write_all(&output).unwrap();

        assert_eq!(take_all(&pipe).len(), output.len());
        assert!(take_all(&pipe).is_empty());
    }
}
