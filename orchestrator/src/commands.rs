//! What each command does, from its arguments to its exit status.

use std::io::{IsTerminal, Read, Write, stdout};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::ExitCode;

use anyhow::Result;
use clap::CommandFactory;
use hoplab_proto::session::LabGone;

use crate::builtin::{STUDIES, TOPOLOGIES};
use crate::cli::{ChildArgs, Cli, Command, SnapshotArgs, TopologyArgs};
use crate::results::{Clock, Recorder, Status, Summary, expect, print};
use crate::topology::{self, Plan};
use crate::yaml::Problem;
use crate::{bench, docker, failure, inspect, live, remote, report, run, sandbox, sim, sweep};

/// How often, and how many times, a container looks for an orchestrator that starts after it.
const WAIT_PAUSE: std::time::Duration = std::time::Duration::from_millis(250);
const WAIT_ATTEMPTS: usize = 2400;

pub fn execute(command: Command) -> Result<ExitCode> {
    let out = &mut stdout();
    match command {
        Command::Run(args) if args.detach && !args.detached => return run::detach::launch(),
        Command::Run(args) => {
            let (summary, directory) = block_on(run::run(&mut load(&args.topology)?, &args))?;
            return Ok(conclude(&summary, &directory));
        }
        Command::Sim { topology, out } => {
            let plan = load(&topology)?;
            sim::check(&plan)?;
            let recorder = Recorder::create(&plan, out.out.as_deref(), Clock::Virtual)?;
            let directory = recorder.directory().to_owned();
            let summary = sim::run(&plan, recorder)?;
            report::conclude(&directory, Some(&plan));
            return Ok(conclude(&summary, &directory));
        }
        Command::Sweep(args) => return sweep::sweep(&args, out),
        Command::Report { directories, out: file } => {
            writeln!(out, "{}", report::write(&directories, file)?.display())?
        }
        Command::Bench(args) => bench::bench(&args, out)?,
        Command::BenchChatter => bench::chatter::chatter()?,
        Command::Schema => writeln!(out, "{:#}", topology::schema())?,
        Command::Completions { shell } => {
            // Completions would otherwise offer the commands that only hoplab itself uses.
            let all = Cli::command();
            let open = all.get_subcommands().filter(|command| !command.is_hide_set()).cloned();
            let mut command =
                clap::Command::new("hoplab").version(env!("CARGO_PKG_VERSION")).subcommands(open);
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut command, "hoplab", &mut script);
            out.write_all(&script)?
        }
        Command::Check(args) => {
            let mut plan = topology::load(&args, None)?;
            plan.inspect_files()?;
            inspect::describe(&vetted(plan)?, out)?
        }
        Command::Positions(args) => inspect::positions(&load_moment(&args)?, args.at, out)?,
        Command::Links(args) => inspect::links(&load_moment(&args)?, args.at, out)?,
        Command::Examples { name, studies } => {
            let shelf = if studies || name.as_ref().is_some_and(|name| STUDIES.has(name)) {
                STUDIES
            } else {
                TOPOLOGIES
            };
            match name {
                Some(name) => out.write_all(shelf.text(&name)?.as_bytes())?,
                None => shelf.list(out)?,
            }
        }

        Command::Compose { topology, out, image, web } => {
            let web = web.web.map(|address| address.unwrap_or(live::web::DEFAULT_ADDRESS));
            docker::export::compose(&load(&topology)?, &out, image.as_deref(), web)?;
            eprintln!(
                "run `docker compose up` in {0}; the results will be under {0}/runs",
                out.display()
            );
        }
        Command::Image { tag } => docker::export::image(&tag)?,

        Command::Status { lab, json } => block_on(remote::status(&lab, json, out))?,
        Command::Routes { lab, node } => block_on(remote::routes(&lab, node, out))?,
        Command::Why { lab, from, to, json } => {
            return block_on(remote::why(&lab, from, to, json, out));
        }
        Command::Exec(args) => return remote::exec(&args),
        Command::Event { lab, yaml } => block_on(remote::event(&lab, yaml))?,
        Command::Capture { .. } if out.is_terminal() => {
            return Err(Problem::new("a capture is binary")
                .help("pipe it to `wireshark -k -i -`, or into a file")
                .into());
        }
        Command::Capture { lab, node, count } => block_on(remote::capture(&lab, node, count, out))?,
        Command::Down(lab) => block_on(remote::down(&lab, out))?,

        Command::RadioEmulator(args) => play(&args, hoplab_radio_emulator::serve(&args.lab))?,
        Command::NodeAgent { child, name, evicts } => {
            play(&child, hoplab_node_agent::serve(&child.lab, &name))?;
            if evicts && UnixStream::connect(&child.lab).is_err() {
                sandbox::evict();
            }
        }
        Command::NodeApp { child, name, app, command } => {
            play(&child, hoplab_node_agent::serve_app(&child.lab, &name, &app, command))?
        }
        Command::NodeKeeper(args) => play(&args, async { keep(&args.lab) })?,
        Command::Sandbox(args) => return sandbox::enter(&args),
        Command::ProbeTun => block_on(hoplab_node_agent::probe_tun())?,
    }
    Ok(ExitCode::SUCCESS)
}

/// Every process has one thread: a hundred of them share a few cores.
fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(work)
}

/// Plays a child's part. It succeeds when its lab has gone, so that Docker does not restart it.
fn play(args: &ChildArgs, part: impl Future<Output = Result<()>>) -> Result<()> {
    if std::process::id() == 1 {
        // The first process of a container would otherwise ignore `docker stop`.
        let always = std::sync::Arc::new(true.into());
        signal_hook::flag::register_conditional_shutdown(signal_hook::consts::SIGTERM, 0, always)?;
    }
    for _ in (0..WAIT_ATTEMPTS).take_while(|_| args.wait && UnixStream::connect(&args.lab).is_err())
    {
        std::thread::sleep(WAIT_PAUSE);
    }
    block_on(part).or_else(|error| if error.is::<LabGone>() { Ok(()) } else { Err(error) })
}

/// Returns when the orchestrator has gone.
fn keep(lab: &Path) -> Result<()> {
    UnixStream::connect(lab).and_then(|mut stream| stream.read_to_end(&mut Vec::new())).ok();
    Ok(())
}

fn load(args: &TopologyArgs) -> Result<Plan> {
    vetted(topology::load(args, None)?)
}

fn load_moment(args: &SnapshotArgs) -> Result<Plan> {
    vetted(topology::load(&args.topology, Some(args.at))?)
}

fn vetted(plan: Plan) -> Result<Plan> {
    expect::validate(&plan)?;
    inspect::warnings(&plan).iter().for_each(|warning| eprintln!("warning: {warning}"));
    Ok(plan)
}

/// Prints what came of a run, and gives the exit status for it.
fn conclude(summary: &Summary, directory: &Path) -> ExitCode {
    if let Some(error) = &summary.error {
        eprintln!("error: {error}");
    }
    // The results are on disk, and a reader that has left changes nothing about them.
    if summary.duration_s > 0.0 {
        print::summary(summary, directory, &mut stdout()).ok();
    }
    match summary.status {
        Status::Completed if summary.expect.iter().all(|verdict| verdict.met) => ExitCode::SUCCESS,
        Status::Interrupted => failure::INTERRUPTED.into(),
        _ => ExitCode::FAILURE,
    }
}
