//! Runs one command of a benchmark, and measures its time and memory.

use std::path::PathBuf;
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
    transport: Transport,
    ns3: Option<PathBuf>,
}

/// The time that a process took from start to exit, which includes writing its report, and its stdout.
pub struct Cost {
    pub wall_s: f64,
    pub cpu_s: f64,
    pub output: String,
}

pub struct Measured {
    pub cost: Cost,
    pub directory: PathBuf,
    pub summary: Summary,
}

fn children_cpu_s() -> Result<f64> {
    let usage = getrusage(UsageWho::RUSAGE_CHILDREN)?;
    Ok((usage.user_time() + usage.system_time()).num_microseconds() as f64 / 1e6)
}

fn time(command: &mut Command) -> Result<Cost> {
    let (began, before) = (Instant::now(), children_cpu_s()?);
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
    pub fn new(transport: Transport, ns3: Option<PathBuf>) -> Result<Self> {
        Ok(Self { scratch: tempfile::tempdir()?, runs: 0, transport, ns3 })
    }

    /// Runs hoplab with the arguments in `words`, which are separated by spaces, and a `--set` for each
    /// of `sets`. Returns the cost and the output directory.
    pub fn hoplab(&mut self, words: &str, sets: &[&str]) -> Result<(Cost, PathBuf)> {
        self.runs += 1;
        let (mut command, directory) = (
            Command::new(std::env::current_exe()?),
            self.scratch.path().join(self.runs.to_string()),
        );
        command
            .current_dir(self.scratch.path())
            .args(words.split(' '))
            .arg("--out")
            .arg(&directory);
        command.args(sets.iter().chain(&["expect=null"]).flat_map(|set| ["--set", set]));
        command.args(
            words.starts_with("run ").then(|| format!("--transport={}", self.transport.name())),
        );
        Ok((time(&mut command)?, directory))
    }

    pub fn run(&mut self, words: &str, sets: &[&str]) -> Result<Measured> {
        let (cost, directory) = self.hoplab(words, sets)?;
        Ok(Measured { cost, summary: Summary::read(&directory)?, directory })
    }

    /// Runs the same workload as `ours` under ns-3, and returns a line that compares the two. Returns
    /// `None` if the user has named no ns-3 program.
    pub fn against_ns3(&self, ours: &Measured) -> Result<Option<String>> {
        let Some(program) = &self.ns3 else { return Ok(None) };
        let (nodes, seconds) = (ours.summary.nodes, ours.summary.duration_s);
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
    /// Formats the run's cost as one line, with the delivery ratio `delivered` if there is one.
    pub fn line(&self, delivered: Option<f64>) -> String {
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

    pub fn figures(&self) -> String {
        self.line(self.summary.traffic.pdr)
    }
}
