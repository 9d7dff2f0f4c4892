//! Helpers that run `hoplab` in a temporary directory and read the files that it writes.

use std::collections::HashMap;
use std::path::PathBuf;
use std::process::{Child, Command, Output, Stdio};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use pcap_file::pcap::PcapReader;
use serde_json::Value;

/// How long [`wait_until`] and [`wait_for`] wait. Only a hang takes this long, even on a busy host.
pub const WAIT_TIMEOUT: Duration = Duration::from_secs(120);

/// How long [`Running::wait`] waits for a command, which may be a whole run or study.
const COMMAND_TIMEOUT: Duration = Duration::from_secs(480);

/// A temporary directory in which a test runs `hoplab`. Dropping the value deletes the directory.
pub struct Scratch(tempfile::TempDir);

/// The exit status and the output of a command that has ended.
pub struct Outcome {
    /// The exit status, or `None` if a signal ended the command.
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

/// A command that is still running. Dropping the value kills the command.
pub struct Running(Option<Child>);

/// One row of a CSV file, keyed by column name.
pub type Row = HashMap<String, String>;

/// The folder of the reference data, which the tests that need it are ignored without.
pub fn reference_dir() -> PathBuf {
    std::env::var_os("HOPLAB_REFERENCE_DIR").expect("HOPLAB_REFERENCE_DIR").into()
}

/// Parses CSV text that starts with a header line.
pub fn rows(text: &str) -> Vec<Row> {
    csv::Reader::from_reader(text.as_bytes()).deserialize().map(Result::unwrap).collect()
}

/// Returns the one row whose first cells, joined by commas, are `keys`.
#[track_caller]
pub fn row(text: &str, keys: &str) -> Row {
    let line = text.lines().find(|line| line.starts_with(&format!("{keys},")));
    let line = line.unwrap_or_else(|| panic!("no row {keys} in:\n{text}"));
    rows(&format!("{}\n{line}", text.lines().next().unwrap())).remove(0)
}

/// Returns the numbers in some columns of a row.
pub fn cells<const N: usize>(row: &Row, columns: [&str; N]) -> [f64; N] {
    columns.map(|column| row[column].parse().unwrap_or_else(|_| panic!("{column} of {row:?}")))
}

/// Returns the Ethernet frames in a pcap file.
pub fn pcap_frames(pcap: &[u8]) -> Vec<Vec<u8>> {
    let mut reader = PcapReader::new(pcap).unwrap();
    let mut frames = Vec::new();
    while let Some(frame) = reader.next_packet() {
        frames.push(frame.unwrap().data().to_vec());
    }
    frames
}

/// Polls `condition` until it is true. Panics with `description` if that takes too long.
pub fn wait_until(description: &str, mut condition: impl FnMut() -> bool) {
    let began = Instant::now();
    while !condition() {
        assert!(began.elapsed() < WAIT_TIMEOUT, "gave up waiting until {description}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// Returns the output of `future`. Panics with `description` if that takes too long.
pub async fn wait_for<T>(description: &str, future: impl Future<Output = T>) -> T {
    let outcome = tokio::time::timeout(WAIT_TIMEOUT, future).await;
    outcome.unwrap_or_else(|_| panic!("gave up waiting for {description}"))
}

/// Discards a gRPC stream's messages until the server ends it, with or without an error.
pub async fn wait_for_end<T>(description: &str, mut stream: tonic::Streaming<T>) {
    let discard_all = async { while let Ok(Some(_)) = stream.message().await {} };
    wait_for(&format!("the end of {description}"), discard_all).await
}

/// Returns the number at a dotted path in a JSON value, for example `flows.probe.sent`.
pub fn number(summary: &Value, path: &str) -> f64 {
    path.split('.')
        .fold(summary, |value, key| &value[key])
        .as_f64()
        .unwrap_or_else(|| panic!("{path} is not a number"))
}

/// Asserts that `measured` differs from `expected` by at most the fraction `tolerance`.
#[track_caller]
pub fn assert_within(tolerance: f64, measured: f64, expected: f64, description: &str) {
    let error = measured / expected - 1.0;
    assert!(error.abs() <= tolerance, "{description}: {measured}, {error:+.4} from {expected}");
}

/// Asserts that every packet of every flow and application was either received or lost under a
/// cause.
///
/// For a broadcast or multicast flow this shows only that no more packets were received than
/// expected, because hoplab computes `not_reached` as the difference. The tests in `accounting`
/// check such flows against independent counts.
pub fn assert_accounted_for(summary: &Value) {
    let apps = summary["app_traffic"].as_object().into_iter().flatten();
    for (name, flow) in summary["flows"].as_object().unwrap().iter().chain(apps) {
        let lost: f64 =
            flow["lost"].as_object().unwrap().values().map(|count| count.as_f64().unwrap()).sum();
        assert_eq!(number(flow, "expected"), number(flow, "received") + lost, "{name}: {flow}");
    }
}

/// The paths of the verdicts that a run did not meet.
pub fn unmet(summary: &Value) -> Vec<&str> {
    let verdicts = summary["expect"].as_array().unwrap().iter();
    verdicts.filter(|it| it["met"] == false).map(|it| it["path"].as_str().unwrap()).collect()
}

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// Creates a directory whose file `t.yaml` contains `topology`.
    pub fn with(topology: impl AsRef<[u8]>) -> Self {
        let scratch = Self::new();
        std::fs::write(scratch.path("t.yaml"), topology).unwrap();
        scratch
    }

    /// Creates a directory with a copy of the files in a folder of `tests/data`.
    pub fn with_data(folder: &str) -> Self {
        let scratch = Self::new();
        let folder = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../tests/data").join(folder);
        for file in folder.read_dir().unwrap().map(Result::unwrap) {
            std::fs::copy(file.path(), scratch.0.path().join(file.file_name())).unwrap();
        }
        scratch
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), bytes).unwrap();
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    /// Reads the `summary.json` of the run in `directory`.
    pub fn summary(&self, directory: &str) -> Value {
        serde_json::from_str(&self.read(&format!("{directory}/summary.json"))).unwrap()
    }

    /// Starts `hoplab` with the arguments in `args`, which are split at whitespace, followed by
    /// `verbatim_args`, which are not split.
    pub fn start(&self, args: &str, verbatim_args: &[&str]) -> Running {
        self.start_with_prefix("", args, verbatim_args)
    }

    /// Like [`Scratch::start`], but runs `hoplab` through a wrapper command such as `env A=1`.
    pub fn start_with_prefix(&self, prefix: &str, args: &str, verbatim_args: &[&str]) -> Running {
        let mut argv = prefix
            .split_whitespace()
            .chain([env!("CARGO_BIN_EXE_hoplab")])
            .chain(args.split_whitespace());
        let mut command = Command::new(argv.next().unwrap());
        command
            .args(argv)
            .args(verbatim_args)
            .current_dir(self.0.path())
            .env("TMPDIR", self.0.path());
        Running(Some(
            command
                .stdin(Stdio::null())
                .stdout(Stdio::piped())
                .stderr(Stdio::piped())
                .spawn()
                .unwrap(),
        ))
    }

    /// Runs `hoplab` with `args` and waits for it to end.
    pub fn hoplab(&self, args: &str) -> Outcome {
        self.start(args, &[]).wait()
    }

    /// Runs a `hoplab` command that must succeed, and returns its stdout.
    pub fn ok(&self, args: &str) -> String {
        self.hoplab(args).exits_with(0).stdout
    }

    /// Runs `hoplab sim` into the directory `out`, and returns the summary. The run must succeed.
    pub fn sim(&self, args: &str) -> Value {
        std::fs::remove_dir_all(self.path("out")).ok();
        self.ok(&format!("sim {args} --out out"));
        self.summary("out")
    }

    /// Returns the id of the first of [`Scratch::processes`] whose command line contains `part`.
    pub fn process(&self, part: &str) -> i32 {
        self.processes()
            .iter()
            .find(|(_, line)| line.contains(part))
            .unwrap_or_else(|| panic!("no {part}"))
            .0
    }

    /// Returns the id and the command line of each running process whose command line names this
    /// directory. These are the children of the labs that were started here.
    pub fn processes(&self) -> Vec<(i32, String)> {
        let entries = std::fs::read_dir("/proc").unwrap().flatten();
        let processes = entries.filter_map(|entry| {
            let line =
                std::fs::read_to_string(entry.path().join("cmdline")).ok()?.replace('\0', " ");
            line.contains(self.0.path().to_str()?)
                .then_some((entry.file_name().to_str()?.parse().ok()?, line))
        });
        processes.collect()
    }
}

/// Sends a signal to the process `id`, or to a process group if `id` is negative.
pub fn signal(id: i32, signal: Signal) {
    nix::sys::signal::kill(nix::unistd::Pid::from_raw(id), signal).unwrap();
}

impl Running {
    pub fn id(&self) -> i32 {
        self.0.as_ref().unwrap().id() as i32
    }

    /// Waits for the command to end. If that takes too long, kills the command and panics.
    #[track_caller]
    pub fn wait(self) -> Outcome {
        self.wait_with_output().into()
    }

    /// Like [`Running::wait`], but returns the command's stdout as bytes.
    #[track_caller]
    pub fn output(self) -> Vec<u8> {
        self.wait_with_output().stdout
    }

    #[track_caller]
    fn wait_with_output(mut self) -> Output {
        let id = self.id();
        let child = self.0.take().unwrap();
        let (sender, receiver) = mpsc::channel();
        std::thread::spawn(move || sender.send(child.wait_with_output()));
        let Ok(output) = receiver.recv_timeout(COMMAND_TIMEOUT) else {
            let line = std::fs::read_to_string(format!("/proc/{id}/cmdline")).unwrap_or_default();
            signal(id, Signal::SIGKILL);
            panic!("gave up waiting for `{}`", line.replace('\0', " ").trim_end());
        };
        output.unwrap()
    }
}

impl From<Output> for Outcome {
    fn from(output: Output) -> Self {
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Outcome {
            status: output.status.code(),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if let Some(mut child) = self.0.take() {
            child.kill().ok();
            child.wait().ok();
        }
    }
}

impl Outcome {
    /// Asserts that the command exited with `status`.
    #[track_caller]
    pub fn exits_with(self, status: i32) -> Self {
        assert_eq!(self.status, Some(status), "{}\n{}", self.stdout, self.stderr);
        self
    }

    /// Asserts that the command's stderr contains each of `parts`.
    #[track_caller]
    pub fn says(self, parts: &[&str]) -> Self {
        for part in parts {
            assert!(self.stderr.contains(part), "no {part:?} in:\n{}", self.stderr);
        }
        self
    }
}
