//! Tests of the archive and the Debian package that `./package` builds.

use std::process::Command;

use crate::harness::*;

/// Tests that need the host to themselves, and that CI therefore runs one at a time.
mod alone {
    use super::*;

    #[test]
    #[ignore = "needs dpkg-deb"]
    fn the_archive_and_the_deb_run_a_battalion_in_an_empty_folder() {
        let scratch = Scratch::new();
        let line = format!(
            "{}/../package dist && mkdir archive empty && tar -xf dist/*.tar.gz -C archive --strip-components 1 && dpkg-deb -x dist/*.deb deb \
         && diff -r archive deb/usr && cd empty && env -i ../archive/bin/hoplab run battalion-96 --duration 5s --set expect=null --out out",
            env!("CARGO_MANIFEST_DIR")
        );
        let mut command = Command::new("sh");
        command
            .args(["-c", &line])
            .env("HOPLAB_EXECUTABLE", env!("CARGO_BIN_EXE_hoplab"))
            .current_dir(scratch.path(""));
        Outcome::from(command.output().unwrap()).exits_with(0);
        assert_eq!(number(&scratch.summary("empty/out"), "host.processes"), 98.0);
    }
}
