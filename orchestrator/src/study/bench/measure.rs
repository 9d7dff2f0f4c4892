//! Runs one command of a benchmark, and measures its time and memory.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;

use crate::common::format::{millis, percent};
use crate::common::log_settings::last_error;
use crate::lab::Transport;
use crate::results::Summary;

pub struct Bench {
    scratch: tempfile::TempDir,
    runs: u32,
    pub transport: Transport,
    ns3: Option<PathBuf>,
    /// Another build of hoplab, which does the same work.
    baseline: Option<PathBuf>,
}

/// How often a run in virtual time is repeated. The quickest counts, because a busy host only ever
/// adds time.
const REPEATS: usize = 3;

/// The time that a process took from start to exit, which includes writing its report, and its
/// stdout.
pub struct Cost {
    pub wall_s: f64,
    pub cpu_s: f64,
    pub output: String,
}

pub struct Measured {
    pub cost: Cost,
    pub directory: PathBuf,
    pub summary: Summary,
    /// The same work, done by the baseline.
    pub baseline: Option<Box<Measured>>,
}

fn children_cpu_s() -> Result<f64> {
    let usage = getrusage(UsageWho::RUSAGE_CHILDREN)?;
    Ok((usage.user_time() + usage.system_time()).num_microseconds() as f64 / 1e6)
}

fn time(command: &mut Command) -> Result<Cost> {
    let began = Instant::now();
    let before = children_cpu_s()?;
    let output =
        command.output().with_context(|| format!("cannot run {:?}", command.get_program()))?;
    ensure!(
        output.status.success(),
        "{}",
        last_error(&String::from_utf8_lossy(&output.stderr)).unwrap_or(output.status.to_string())
    );
    let output = String::from_utf8_lossy(&output.stdout).into();
    Ok(Cost { wall_s: began.elapsed().as_secs_f64(), cpu_s: children_cpu_s()? - before, output })
}

impl Bench {
    pub fn new(
        transport: Transport,
        ns3: Option<PathBuf>,
        baseline: Option<PathBuf>,
    ) -> Result<Self> {
        let find = |program: PathBuf| {
            program.canonicalize().with_context(|| format!("cannot find {}", program.display()))
        };
        Ok(Self {
            scratch: tempfile::tempdir()?,
            runs: 0,
            transport,
            ns3,
            baseline: baseline.map(find).transpose()?,
        })
    }

    /// Saves a topology, and returns the name under which a benchmark can run it.
    pub fn save(&self, topology: &serde_json::Value) -> Result<&'static str> {
        std::fs::write(self.scratch.path().join("topology.yaml"), topology.to_string())?;
        Ok("topology.yaml")
    }

    /// Runs `executable` with the arguments in `words`, which are separated by spaces, and a
    /// `--set` for each of `sets`. Returns the cost and the output directory.
    pub fn hoplab(
        &mut self,
        executable: &Path,
        words: &str,
        sets: &[&str],
    ) -> Result<(Cost, PathBuf)> {
        self.runs += 1;
        let mut command = Command::new(executable);
        let directory = self.scratch.path().join(self.runs.to_string());
        command
            .current_dir(self.scratch.path())
            .args(words.split(' '))
            .arg("--out")
            .arg(&directory);
        command.args(sets.iter().chain(&["expect=null"]).flat_map(|set| ["--set", set]));
        // Every release knows `unix` by its first name.
        let transport = if self.transport == Transport::Unix { "lane" } else { "grpc" };
        command.args(words.starts_with("run ").then(|| format!("--transport={transport}")));
        Ok((time(&mut command)?, directory))
    }

    /// Runs one command of this build, and of the baseline if there is one.
    pub fn run(&mut self, words: &str, sets: &[&str]) -> Result<Measured> {
        self.run_beside(self.baseline.clone(), words, sets)
    }

    /// Runs one command that the first release cannot run, and so leaves the baseline out.
    pub fn run_alone(&mut self, words: &str, sets: &[&str]) -> Result<Measured> {
        self.run_beside(None, words, sets)
    }

    fn run_beside(
        &mut self,
        baseline: Option<PathBuf>,
        words: &str,
        sets: &[&str],
    ) -> Result<Measured> {
        let executables = [Some(std::env::current_exe()?), baseline];
        let mut best = [None::<Measured>, None];
        for _ in 0..if words.starts_with("sim ") { REPEATS } else { 1 } {
            for (executable, best) in executables.iter().flatten().zip(&mut best) {
                let (cost, directory) = self.hoplab(executable, words, sets)?;
                if best.as_ref().is_none_or(|best| cost.cpu_s < best.cost.cpu_s) {
                    *best = Some(Measured {
                        cost,
                        summary: Summary::read(&directory)?,
                        directory,
                        baseline: None,
                    });
                }
            }
        }
        let [own, baseline] = best;
        Ok(Measured { baseline: baseline.map(Box::new), ..own.context("nothing has run")? })
    }

    /// Runs the same workload as `ours` under ns-3, and returns a line that compares the two.
    /// Returns `None` if the user has named no ns-3 program.
    pub fn against_ns3(&self, ours: &Measured) -> Result<Option<String>> {
        let Some(program) = &self.ns3 else { return Ok(None) };
        let nodes = ours.summary.nodes;
        let seconds = ours.summary.duration_s;
        let cost = time(Command::new(program).args([
            "--chan=wifi".into(),
            format!("--n={nodes}"),
            format!("--dur={seconds}"),
        ]))?;
        let figure = |key: &str| {
            cost.output
                .split_whitespace()
                .find_map(|word| word.strip_prefix(key)?.parse::<f64>().ok())
        };
        let (mib, pdr) = figure("rssMB=")
            .zip(figure("pdr="))
            .context("the ns-3 program printed no rssMB and pdr")?;
        Ok(Some(format!(
            "ns-3: {:.1} CPU s, {mib:.0} MiB, {} delivered from 20 s on: {:.0} times the CPU, {:.1} times the memory",
            cost.cpu_s,
            percent(pdr),
            cost.cpu_s / ours.cost.cpu_s,
            mib / ours.summary.host.peak_pss_mib,
        )))
    }
}

impl Measured {
    /// The CPU seconds of a run in virtual time, or the cores of one in real time.
    pub fn cpu(&self) -> f64 {
        let host = &self.summary.host;
        host.speed.map_or(self.cost.cpu_s, |_| host.cpu_s / host.wall_s)
    }

    /// Formats the run's cost, and the baseline's. `delivered` gives a run's delivery ratio, if it
    /// has one.
    pub fn lines(&self, delivered: impl Fn(&Self) -> Option<f64>) -> Vec<String> {
        let compared = self.baseline.iter().map(|baseline| {
            let ratio = self.cpu() / baseline.cpu();
            format!(
                "baseline: {}; this build takes {ratio:.2} times its CPU",
                baseline.line(delivered(baseline))
            )
        });
        [self.line(delivered(self))].into_iter().chain(compared).collect()
    }

    fn line(&self, delivered: Option<f64>) -> String {
        let host = &self.summary.host;
        let delivered =
            delivered.map_or(String::new(), |share| format!(", {} delivered", percent(share)));
        match host.speed {
            None => {
                format!("{:.2} CPU s, {:.0} MiB{delivered}", self.cost.cpu_s, host.peak_pss_mib)
            }
            Some(_) => format!(
                "{:.3} cores, {:.0} MiB{delivered}, late by {} at p50 and {} at p99, up in {:.2} s, {}",
                host.cpu_s / host.wall_s,
                host.peak_pss_mib,
                millis(host.lateness_ms.p50),
                millis(host.lateness_ms.p99),
                host.startup_s,
                if host.kept_up { "kept up" } else { "did not keep up" },
            ),
        }
    }

    pub fn figures(&self) -> Vec<String> {
        self.lines(|run| run.summary.traffic.pdr)
    }

    /// The figures, with `label` before each line.
    pub fn labelled(&self, label: &str) -> Vec<String> {
        self.figures().iter().map(|line| format!("{label}: {line}")).collect()
    }
}
