//! Runs `hoplab` in a scratch directory, and reads what it leaves.

use std::collections::HashMap;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

/// Only a hang takes this long.
const GIVE_UP: Duration = Duration::from_secs(120);

pub struct Scratch(tempfile::TempDir);

pub struct Outcome {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

/// A command that is still running. Dropping it kills it.
pub struct Running(Option<Child>);

pub type Row = HashMap<String, String>;

pub fn rows(text: &str) -> Vec<Row> {
    csv::Reader::from_reader(text.as_bytes()).deserialize().map(Result::unwrap).collect()
}

pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let began = Instant::now();
    while !holds() {
        assert!(began.elapsed() < GIVE_UP, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// The number at a dotted path.
pub fn number(summary: &Value, path: &str) -> f64 {
    path.split('.')
        .fold(summary, |value, key| &value[key])
        .as_f64()
        .unwrap_or_else(|| panic!("{path} is no number"))
}

/// Every packet of every flow was received, or lost under a cause.
pub fn assert_accounted_for(summary: &Value) {
    for (name, flow) in summary["flows"].as_object().unwrap() {
        let lost: f64 =
            flow["lost"].as_object().unwrap().values().map(|count| count.as_f64().unwrap()).sum();
        assert_eq!(number(flow, "expected"), number(flow, "received") + lost, "{name}: {flow}");
    }
}

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// With `topology` in the file `t.yaml`.
    pub fn with(topology: impl AsRef<[u8]>) -> Self {
        let scratch = Self::new();
        std::fs::write(scratch.path("t.yaml"), topology).unwrap();
        scratch
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    pub fn summary(&self, directory: &str) -> Value {
        serde_json::from_str(&self.read(&format!("{directory}/summary.json"))).unwrap()
    }

    /// `words` is split at spaces, and `more` follow as they are.
    pub fn start(&self, words: &str, more: &[&str]) -> Running {
        self.start_behind("", words, more)
    }

    /// The same with other words `before` the executable.
    pub fn start_behind(&self, before: &str, words: &str, more: &[&str]) -> Running {
        let mut all = before
            .split_whitespace()
            .chain([env!("CARGO_BIN_EXE_hoplab")])
            .chain(words.split_whitespace());
        let mut command = Command::new(all.next().unwrap());
        command.args(all).args(more).current_dir(self.0.path()).env("TMPDIR", self.0.path());
        Running(Some(
            command
                .stdin(Stdio::null())
                .stdout(Stdio::piped())
                .stderr(Stdio::piped())
                .spawn()
                .unwrap(),
        ))
    }

    pub fn hoplab(&self, words: &str) -> Outcome {
        self.start(words, &[]).wait()
    }

    /// Runs a command that must succeed, and gives its output.
    pub fn ok(&self, words: &str) -> String {
        self.hoplab(words).exits_with(0).stdout
    }

    /// Simulates into `out`, which must succeed, and gives the summary.
    pub fn sim(&self, words: &str) -> Value {
        std::fs::remove_dir_all(self.path("out")).ok();
        self.ok(&format!("sim {words} --out out"));
        self.summary("out")
    }

    /// The id of the one of those that has `part` in its command line.
    pub fn process(&self, part: &str) -> i32 {
        self.processes()
            .iter()
            .find(|(_, line)| line.contains(part))
            .unwrap_or_else(|| panic!("no {part}"))
            .0
    }

    /// The id and the command line of each live process of a lab that was started here.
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

pub fn signal(id: i32, signal: nix::sys::signal::Signal) {
    nix::sys::signal::kill(nix::unistd::Pid::from_raw(id), signal).unwrap();
}

impl Running {
    pub fn id(&self) -> i32 {
        self.0.as_ref().unwrap().id() as i32
    }

    pub fn wait(mut self) -> Outcome {
        self.0.take().unwrap().wait_with_output().unwrap().into()
    }

    /// What it has written to stdout by its end, which need not be text.
    pub fn output(mut self) -> Vec<u8> {
        self.0.take().unwrap().wait_with_output().unwrap().stdout
    }
}

impl From<std::process::Output> for Outcome {
    fn from(output: std::process::Output) -> Self {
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
    #[track_caller]
    pub fn exits_with(self, status: i32) -> Self {
        assert_eq!(self.status, Some(status), "{}\n{}", self.stdout, self.stderr);
        self
    }

    /// Its errors and warnings hold each of these.
    #[track_caller]
    pub fn says(self, parts: &[&str]) -> Self {
        for part in parts {
            assert!(self.stderr.contains(part), "no {part:?} in:\n{}", self.stderr);
        }
        self
    }
}
