//! Helpers that start and control a lab, and topologies that several tests share.

use serde_json::Value;

use crate::harness::*;
use crate::http::free_port_pair;

/// A lab that runs in the background. Dropping the value stops the lab with `hoplab down`.
pub struct Lab<'a> {
    scratch: &'a Scratch,
    directory: &'a str,
}

impl<'a> Lab<'a> {
    /// Returns a handle to a lab that the test has started itself, with `--out directory`.
    pub fn existing(scratch: &'a Scratch, directory: &'a str) -> Self {
        Self { scratch, directory }
    }

    /// Starts a lab with `hoplab run ARGS --detach --out DIRECTORY`.
    pub fn up(scratch: &'a Scratch, directory: &'a str, args: &str) -> Self {
        let lab = Self { scratch, directory };
        assert_eq!(
            scratch.ok(&format!("run {args} --detach --out {directory}")),
            format!("{directory}\n")
        );
        lab
    }

    /// Starts a `hoplab` command that acts on this lab. The arguments are those of
    /// [`Scratch::start`].
    pub fn start(&self, args: &str, verbatim_args: &[&str]) -> Running {
        self.scratch.start(&format!("{args} --lab {}", self.directory), verbatim_args)
    }

    /// Runs a `hoplab` command that acts on this lab, and waits for the command to end.
    pub fn command(&self, args: &str, verbatim_args: &[&str]) -> Outcome {
        self.start(args, verbatim_args).wait()
    }

    /// Starts a shell command on a node.
    pub fn spawn(&self, node: &str, line: &str) -> Running {
        self.start("exec", &[node, "--", "sh", "-c", line])
    }

    /// Runs a shell command on a node, and waits for the command to end.
    pub fn sh(&self, node: &str, line: &str) -> Outcome {
        self.spawn(node, line).wait()
    }

    /// Waits until the node `from` can ping `to`, and returns the successful ping's output.
    pub fn wait_for_ping(&self, from: &str, to: &str) -> String {
        let mut output = String::new();
        wait_until(&format!("{from} can ping {to}"), || {
            let outcome = self.sh(from, &format!("ping -c 1 -W 3 {to} || (sleep 0.5; false)"));
            output = outcome.stdout;
            outcome.status == Some(0)
        });
        output
    }

    /// Returns the lab's current summary.
    pub fn status(&self) -> Value {
        self.command("status --json", &[]).exits_with(0).stdout.parse().unwrap()
    }

    /// Waits until the summary's figure at `path` has grown by at least `increase`.
    pub fn wait_for_more(&self, path: &str, increase: f64) {
        let before = number(&self.status(), path);
        wait_until(&format!("{path} has grown"), || {
            number(&self.status(), path) >= before + increase
        });
    }

    /// Waits until the summary's figure at `path` is at least `minimum`.
    pub fn wait_for_total(&self, path: &str, minimum: f64) {
        wait_until(&format!("{path} has reached {minimum}"), || {
            number(&self.status(), path) >= minimum
        });
    }

    /// Returns the model time that the orchestrator's clock shows, in seconds.
    pub fn now(&self) -> f64 {
        number(&self.status(), "duration_s")
    }

    /// Returns the process id of the lab's orchestrator.
    pub fn orchestrator(&self) -> i32 {
        number(&self.log("lab.json").parse().unwrap(), "pid") as i32
    }

    /// Returns the URL of the lab's live view, including the token.
    pub fn url(&self) -> String {
        self.log("lab.json").parse::<Value>().unwrap()["web"].as_str().unwrap().into()
    }

    /// Reads a file in the lab's run directory, such as `events.jsonl`.
    pub fn log(&self, name: &str) -> String {
        self.scratch.read(&format!("{}/{name}", self.directory))
    }

    /// Stops the lab, and returns its final summary.
    pub fn down(self) -> Value {
        self.command("down", &[]).exits_with(0);
        self.scratch.summary(self.directory)
    }
}

impl Drop for Lab<'_> {
    fn drop(&mut self) {
        self.command("down", &[]);
    }
}

/// Starts `hoplab run ARGS --listen PORT` on loopback, and waits until remote nodes can join.
/// Returns the running command and the orchestrator's port. The emulator listens on the next port.
pub fn start_listening(scratch: &Scratch, args: &str) -> (Running, u16) {
    let port = free_port_pair();
    let running = scratch.start(&format!("run {args} --listen {port}"), &[]);
    wait_until("both servers listen", || {
        std::net::TcpStream::connect(("127.0.0.1", port + 1)).is_ok()
    });
    (running, port)
}

/// Returns a topology that runs forever, with nodes `n-1`, `n-2` and so on in a row. Each node is
/// in range of its neighbours only. `extra_yaml` is appended right after the entry under `nodes`,
/// so its indented lines add nodes.
pub fn chain(nodes: usize, extra_yaml: &str) -> String {
    format!(
        "duration: forever
networks: {{ net: {{ waveform: wb-tdma, link: direct, mac: {{ schedule: demand }}, propagation: {{ model: range, range: 1km }} }} }}
nodes:
  n: {{ count: {nodes}, networks: net, position: [0, 0], step: [900, 0] }}
{extra_yaml}"
    )
}

/// A topology that runs forever, with two paths from `west` to `east`: by `north` and by `south`.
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

/// A lab name that would break out of HTML, a script, a metric's label or a Compose file unless it
/// is escaped.
pub const HOSTILE_NAME: &str = "</script><!-- <img src=x onerror=alert(1)> \"} \\ ${HOME}\n- x: 'y";
