//! A detached lab, for tests that act on one.

use serde_json::Value;

use crate::harness::*;

/// Dropping it takes it down.
pub struct Lab<'a> {
    scratch: &'a Scratch,
    directory: &'a str,
}

impl<'a> Lab<'a> {
    /// One that has been started otherwise.
    pub fn of(scratch: &'a Scratch, directory: &'a str) -> Self {
        Self { scratch, directory }
    }

    /// Starts `hoplab run WORDS` into `directory`.
    pub fn up(scratch: &'a Scratch, directory: &'a str, words: &str) -> Self {
        let lab = Self { scratch, directory };
        assert_eq!(
            scratch.ok(&format!("run {words} --detach --out {directory}")),
            format!("{directory}\n")
        );
        lab
    }

    pub fn start(&self, command: &str, more: &[&str]) -> Running {
        self.scratch.start(&format!("{command} --lab {}", self.directory), more)
    }

    pub fn ask(&self, command: &str, more: &[&str]) -> Outcome {
        self.start(command, more).wait()
    }

    /// Starts a line of shell on a node.
    pub fn spawn(&self, node: &str, line: &str) -> Running {
        self.start("exec", &[node, "--", "sh", "-c", line])
    }

    pub fn sh(&self, node: &str, line: &str) -> Outcome {
        self.spawn(node, line).wait()
    }

    /// Waits until routing has made a ping possible, and gives its output.
    pub fn reach(&self, from: &str, to: &str) -> String {
        let mut output = String::new();
        wait_until(&format!("{from} can ping {to}"), || {
            let outcome = self.sh(from, &format!("ping -c 1 -W 3 {to} || (sleep 0.5; false)"));
            output = outcome.stdout;
            outcome.status == Some(0)
        });
        output
    }

    pub fn status(&self) -> Value {
        self.ask("status --json", &[]).exits_with(0).stdout.parse().unwrap()
    }

    /// Waits until a figure of the summary has grown by so much.
    pub fn wait_for_more(&self, path: &str, more: f64) {
        let before = number(&self.status(), path);
        wait_until(&format!("{path} has grown"), || number(&self.status(), path) >= before + more);
    }

    pub fn orchestrator(&self) -> i32 {
        number(&self.log("lab.json").parse().unwrap(), "pid") as i32
    }

    /// The address of its live view, with the token.
    pub fn url(&self) -> String {
        self.log("lab.json").parse::<Value>().unwrap()["web"].as_str().unwrap().into()
    }

    pub fn log(&self, name: &str) -> String {
        self.scratch.read(&format!("{}/{name}", self.directory))
    }

    /// Takes it down, and gives its summary.
    pub fn down(self) -> Value {
        self.ask("down", &[]).exits_with(0);
        self.scratch.summary(self.directory)
    }
}

impl Drop for Lab<'_> {
    fn drop(&mut self) {
        self.ask("down", &[]);
    }
}

/// Nodes `n-1`, `n-2` and so on in a row, each in range of the next, on a lab without an end.
pub fn chain(nodes: usize, more: &str) -> String {
    format!(
        "duration: forever
networks: {{ net: {{ waveform: wb-tdma, link: direct, mac: {{ schedule: demand }}, propagation: {{ model: range, range: 1km }} }} }}
nodes:
  n: {{ count: {nodes}, networks: net, position: [0, 0], step: [900, 0] }}
{more}"
    )
}

/// Two ways from `west` to `east`, on a lab without an end.
pub const DIAMOND: &str = "
duration: forever
networks: { net: { waveform: wb-tdma, link: direct, propagation: { model: range, range: 1km } } }
nodes:
  west: { networks: net, position: [-700, 0] }
  north: { networks: net, position: [0, 600] }
  south: { networks: net, position: [0, -600] }
  east: { networks: net, position: [700, 0] }
routing: { hello_interval: 200ms, neighbor_hold_time: 3s }
traffic: { probe: { from: west, to: east, rate: 10/s } }
";

/// It would break out of HTML, a script, a metric's label or a compose file.
pub const HOSTILE_NAME: &str = "</script><!-- <img src=x onerror=alert(1)> \"} \\ ${HOME}\n- x: 'y";
