//! What each command does, from its arguments to its exit status.

use std::io::{IsTerminal, Write, stdout};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::ExitCode;

use anyhow::Result;
use clap::CommandFactory;

use crate::builtin::{STUDIES, TOPOLOGIES};
use crate::cli::{Cli, Command, RuntimeKind, SnapshotArgs, TopologyArgs};
use crate::parts::{self, block_on, keep, play};
use crate::results::{Clock, Recorder, Status, Summary, expect, print};
use crate::topology::{self, Plan};
use crate::yaml::Problem;
use crate::{
    bench, docker, failure, inspect, live, remote, report, run, sandbox, sim, swarm, sweep,
};

pub fn execute(command: Command) -> Result<ExitCode> {
    let out = &mut stdout();
    match command {
        Command::Run(args) if args.detach && !args.detached => return run::detach::launch(),
        Command::Run(args) => {
            let mut plan = load(&args.topology)?;
            let (summary, directory) = match args.runtime {
                RuntimeKind::Swarm => block_on(swarm::deploy::run(&plan, &args))?,
                _ => block_on(run::run(&mut plan, &args))?,
            };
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

        Command::Compose { topology, out, swarm: true, registry, .. } => {
            swarm::stack::export(&load(&topology)?, &out, registry.as_deref())?
        }
        Command::Compose { topology, out, image, web, .. } => {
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
        Command::Down { lab, check } => match (block_on(remote::down(&lab))?, check) {
            (Some((summary, directory)), false) => print::summary(&summary, &directory, out)?,
            (Some((summary, directory)), true) => return Ok(conclude(&summary, &directory)),
            (None, false) => {}
            (None, true) => {
                let help = "for a lab that has ended, give its run directory with --lab";
                let directory =
                    lab.lab.ok_or(Problem::new("there is no run to check").help(help))?;
                return Ok(conclude(&Summary::read(&directory)?, &directory));
            }
        },

        Command::Join { address, credentials } => return parts::join(&address, &credentials),
        Command::RadioEmulator(args) => {
            play(&args, async |_| hoplab_radio_emulator::serve(&args.lab).await)?
        }
        Command::NodeAgent { child, name, evicts, namespace } => {
            play(&child, async |way| {
                hoplab_node_agent::serve_by(way, &name, namespace.as_deref()).await
            })?;
            if evicts && UnixStream::connect(&child.lab).is_err() {
                sandbox::evict();
            }
        }
        Command::NodeApp { child, name, app, through, command } => play(&child, async |way| {
            hoplab_node_agent::serve_app_by(way, [&name, &app], through, command).await
        })?,
        Command::NodeKeeper(args) => play(&args, async |_| keep(&args.lab))?,
        Command::NodeContainer { inside } => return swarm::container::host(&inside),
        Command::NodeConfine { user, command } => {
            return swarm::container::confine(&user, &command);
        }
        Command::Sandbox(args) => return sandbox::enter(&args),
        Command::ProbeTun => block_on(hoplab_node_agent::probe_tun())?,
    }
    Ok(ExitCode::SUCCESS)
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
