//! What each command does, from its parsed arguments to its exit status.

use std::io::{Write, stdout};
use std::path::Path;
use std::process::ExitCode;

use anyhow::Result;
use clap::CommandFactory;
use hoplab_node_agent::AppRunner;
use hoplab_proto::Instant;
use hoplab_proto::contract::api;

use super::args::{
    BenchArgs, Cli, Command, JunitArgs, LabArgs, RunArgs, SnapshotArgs, SweepArgs, TopologyArgs,
};
use super::child_main::{
    block_on, run_child, run_child_with_workers, socket_threads, wait_for_lab_to_end,
};
use super::progress::ProgressDisplay;
use super::snapshot::{self, Table};
use super::{detach, exec, exit, feed, join, lab_commands, logging, print, wait};
use crate::common::progress::NoProgress;
use crate::error::INTERRUPTED_STATUS;
use crate::lab::{self, RunOptions, live};
use crate::results::expect;
use crate::runtime::state::LabState;
use crate::runtime::{RuntimeKind, docker, file_tree, sandbox, start_gate, swarm};
use crate::sim;
use crate::study::bench::{self, Bench, chatter};
use crate::study::sweep::{self, Study, StudyOptions};
use crate::topology::catalog::{STUDIES, TOPOLOGIES};
use crate::topology::{self, Plan};
use crate::view::report;

/// Runs a command, and returns its exit status.
pub fn execute(command: Command) -> Result<ExitCode> {
    let out = &mut stdout();
    match command {
        Command::Run(args) if args.detach && !args.detached => return detach::launch(),
        Command::Run(args) => return run(args),
        Command::Sim { topology, out, junit } => {
            return simulate(&topology, out.out.as_deref(), &junit);
        }
        Command::Sweep(args) => return run_sweep(args, out),
        Command::Report { directories, out: file } => writeln!(
            out,
            "{}",
            report::write(&directories, file, LabState::has_live_lab)?.display()
        )?,
        Command::Bench(args) => run_benchmarks(args, out)?,
        Command::Schema { grpc: true } => out.write_all(api::DESCRIPTORS)?,
        Command::Schema { .. } => writeln!(out, "{:#}", topology::schema())?,
        Command::Completions { shell } => out.write_all(&completions(shell))?,
        Command::Check(args) => check(&args, out)?,
        Command::Positions(args) => print_snapshot(Table::Positions, args, out)?,
        Command::Links(args) => print_snapshot(Table::Links, args, out)?,
        Command::Examples { name, studies } => examples(name.as_deref(), studies, out)?,

        Command::Compose { topology, out, swarm: true, registry, .. } => {
            swarm::stack::export(&load(&topology, None)?, &out, registry.as_deref())?
        }
        Command::Compose { topology, out, image, web, keep_state, .. } => {
            let web = web.web.map(|address| address.unwrap_or(live::web::DEFAULT_ADDRESS));
            let plan = load_with_services(&topology)?;
            docker::export::compose(&plan, &out, image.as_deref(), web, keep_state)?;
            let verdict = match plan.services().next() {
                None => ", or for an exit status `docker compose run --rm orchestrator`",
                Some(_) => "",
            };
            tracing::info!(
                "run `docker compose up` in {0}{verdict}; the results will be under {0}/runs",
                out.display()
            );
        }
        Command::Image { lab: Some(lab), .. } => docker::export::restore_image(&lab)?,
        Command::Image { tag, .. } => docker::export::image(&tag)?,
        Command::Join { address, credentials } => return join::join(&address, &credentials),

        Command::Status { lab, json } => block_on(lab_commands::status(&lab, json, out))?,
        Command::Routes { lab, node } => block_on(lab_commands::routes(&lab, node, out))?,
        Command::Why { lab, from, to, ipv6, json } => {
            return block_on(lab_commands::why(
                &lab,
                api::Pair { source: from, destination: to, ipv6 },
                json,
                out,
            ));
        }
        Command::Exec(args) => return exec::exec(&args),
        Command::Event { lab, yaml } => block_on(lab_commands::event(&lab, yaml))?,
        Command::Capture { lab, node, count } => {
            block_on(lab_commands::capture(&lab, node, count, out))?
        }
        Command::Logs(args) => super::logs::logs(&args)?,
        Command::Wait(args) => block_on(wait::wait(&args))?,
        Command::Restart(args) => super::restart::restart(args)?,
        Command::Feed { lab } => {
            block_on(async { feed::feed(lab_commands::connect(&lab).await?).await })?
        }
        Command::Down(args) => return block_on(lab_commands::down(&args, out)),

        // The remaining commands are hidden: hoplab starts them itself.
        Command::RadioEmulator(args) => {
            run_child_with_workers(&args, socket_threads()?, async |_| {
                hoplab_radio_emulator::serve(&args.lab).await
            })?
        }
        Command::NodeAgent { child, name, evicts, namespace } => {
            let outcome = run_child(&child, async |endpoint| {
                hoplab_node_agent::run_agent(endpoint, &name, namespace.as_deref()).await
            });
            if evicts && super::child_main::has_lab_gone(&child.lab) {
                sandbox::end_node_processes();
            }
            outcome?
        }
        Command::NodeApp {
            child,
            name,
            app,
            service_stop_signal,
            service_check,
            disk,
            through,
            command,
        } => {
            let mut runner = AppRunner::new(&name, &app);
            runner.command_prefix = through;
            runner.image_command = command;
            runner.service_stop_signal = service_stop_signal;
            runner.disks = disk;
            runner.service_check =
                service_check.as_deref().map(serde_json::from_str).transpose()?;
            let mut status = 0;
            run_child(&child, async |endpoint| {
                status = runner.run(endpoint).await?;
                Ok(())
            })?;
            return Ok(status.into());
        }
        Command::ServiceHealth { socket } => {
            let (has_passed, output) = hoplab_node_agent::ask_runner(&socket);
            // Podman keeps only whole lines.
            writeln!(out, "{output}")?;
            return Ok(if has_passed { ExitCode::SUCCESS } else { ExitCode::FAILURE });
        }
        Command::StartGate { child, name } => {
            run_child(&child, async |_| start_gate::wait(&child.lab, &name))?
        }
        Command::NodeKeeper(args) => run_child(&args, async |_| wait_for_lab_to_end(&args.lab))?,
        Command::NodeContainer { inside } => return swarm::container::run_init(&inside),
        Command::NodeConfine { user, command } => {
            return swarm::container::confine(&user, &command);
        }
        Command::NodeExec { socket, command } => {
            return crate::runtime::tether::mind(&socket, &command);
        }
        Command::Sandbox(args) => {
            match (&args.hostname, &args.hosts) {
                (Some(hostname), Some(hosts)) => sandbox::create(hostname, hosts, &args.sysctl)?,
                _ => sandbox::join(&args.join)?,
            }
            if args.private_run {
                sandbox::make_run_private()?;
            }
            return Ok(sandbox::exec_command(&args.command, [] as [(&str, &str); 0]));
        }
        Command::RestartStep { step } => {
            writeln!(out, "{}", block_on(lab::restart::compose_lab::relay(step))?)?
        }
        Command::CopyFolders { into, pairs } => {
            let pairs = pairs.as_chunks().0.iter();
            file_tree::copy_all(pairs.map(|[source, name]| (&**source, &**name)), &into)?
        }
        Command::EmptyFolder { folder } => hoplab_node_agent::app_disk::empty(&folder, None)?,
        Command::BenchChatter => chatter::chatter(out)?,
        Command::ProbeTun => block_on(hoplab_node_agent::probe_tun())?,
    }
    Ok(ExitCode::SUCCESS)
}

/// Loads the topology that the arguments name. If `moment` is given, the plan is valid only for
/// that model time.
fn load(args: &TopologyArgs, moment: Option<Instant>) -> Result<Plan> {
    validate_and_warn(topology::load(&args.topology, &args.overrides.to_overrides(), moment)?)
}

/// Loads the topology that the arguments name, and completes its services from their Compose
/// project.
fn load_with_services(args: &TopologyArgs) -> Result<Plan> {
    let mut document = topology::read(&args.topology, &args.overrides.to_overrides())?;
    let plan = validate_and_warn(topology::expand(&document, None)?)?;
    docker::project::adopt(&mut document, plan)
}

fn check(args: &TopologyArgs, out: &mut impl Write) -> Result<()> {
    let mut document = topology::read(&args.topology, &args.overrides.to_overrides())?;
    let mut plan = topology::expand(&document, None)?;
    if plan.services().next().is_some() && docker::Compose::find().is_err() {
        tracing::warn!("the `compose` project is not checked, because Compose is not installed");
    } else {
        plan = docker::project::adopt(&mut document, plan)?;
    }
    plan.inspect_files()?;
    Ok(print::describe(&validate_and_warn(plan)?, &document, out)?)
}

fn validate_and_warn(plan: Plan) -> Result<Plan> {
    expect::validate(&plan)?;
    topology::log_warnings(&plan);
    Ok(plan)
}

fn print_snapshot(table: Table, args: SnapshotArgs, out: &mut impl Write) -> Result<()> {
    let Some(topology) = args.topology else {
        return block_on(async {
            snapshot::of_lab(table, lab_commands::connect(&LabArgs { lab: args.lab }).await?, out)
                .await
        });
    };
    let plan = load(&TopologyArgs { topology, overrides: args.overrides }, Some(args.at))?;
    snapshot::of_plan(table, &plan, args.at, out)
}

fn run(args: RunArgs) -> Result<ExitCode> {
    let mut plan = match args.runtime {
        RuntimeKind::Docker | RuntimeKind::Podman => load_with_services(&args.topology)?,
        _ => load(&args.topology, None)?,
    };
    let options = RunOptions {
        out: args.out.out,
        runtime: args.runtime,
        speed: args.speed,
        fast_forward: args.fast_forward,
        transport: args.transport,
        web: args.web.web,
        remote: args.remote,
        listen: args.listen,
        registry: args.registry,
        home: args.home,
        source: lab::SourceFile::new(args.topology.topology.as_ref()),
        keep_state: args.keep_state,
        on_ready: if args.detached { detach::finish } else { |_| Ok(()) },
    };
    let (summary, directory) = if args.detached {
        block_on(lab::run(&mut plan, &options, &mut NoProgress))?
    } else {
        let mut progress = ProgressDisplay::new(plan.seconds(), "s");
        block_on(lab::run(&mut plan, &options, &mut progress))?
    };
    exit::report_run(&summary, &directory, &args.junit)
}

fn simulate(args: &TopologyArgs, out: Option<&Path>, junit: &JunitArgs) -> Result<ExitCode> {
    let plan = load(args, None)?;
    let interrupted = sim::interrupt_flag()?;
    let (summary, directory) =
        sim::run(&plan, out, &interrupted, &mut ProgressDisplay::new(plan.seconds(), "s"))?;
    report::write_after_run(&directory, Some(&plan));
    exit::report_run(&summary, &directory, junit)
}

fn run_sweep(args: SweepArgs, out: &mut impl Write) -> Result<ExitCode> {
    let study = Study::load(&StudyOptions {
        study: args.study,
        topology: args.topology,
        overrides: args.overrides.to_overrides(),
        seeds: args.seeds,
    })?;
    let runs = (study.variants.len() * study.seeds.len()) as u64;
    let (table, directory) = sweep::run(
        &study,
        args.out.out.as_deref(),
        args.jobs,
        &mut ProgressDisplay::new(Some(runs), "runs"),
    )?;
    let directory = directory.display();
    let Some(table) = table else {
        tracing::info!(
            "interrupted: run the same command again to resume the sweep in {directory}"
        );
        return Ok(INTERRUPTED_STATUS.into());
    };
    for unmet in &table.unmet {
        logging::final_error(unmet);
    }
    // The results are on disk, so a closed or full stdout does not change the exit status.
    print::sweep(&table, &study, out).and_then(|()| writeln!(out, "\nresults: {directory}")).ok();
    Ok(if table.unmet.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// Runs `hoplab bench`. A benchmark that cannot run on this host is an error only if the user has
/// asked for it by name.
fn run_benchmarks(args: BenchArgs, out: &mut impl Write) -> Result<()> {
    let cases = bench::select(&args.cases)?;
    let mut bench = Bench::new(args.transport, args.ns3, args.baseline)?;
    for case in cases {
        writeln!(out, "{}: {}", case.name, case.about)?;
        match (case.run)(&mut bench) {
            Ok(lines) => {
                for line in lines {
                    writeln!(out, "  {line}")?;
                }
            }
            Err(error) if args.cases.is_empty() => writeln!(out, "  not run: {error:#}")?,
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

/// Prints the built-in topology or study called `name`. Without a name, lists the built-in
/// topologies or studies.
fn examples(name: Option<&str>, studies: bool, out: &mut impl Write) -> Result<()> {
    let is_study = studies || name.is_some_and(|name| STUDIES.has(name));
    let catalog = if is_study { STUDIES } else { TOPOLOGIES };
    match name {
        Some(name) => {
            let text =
                topology::catalog::script(name.as_ref()).map_or_else(|| catalog.text(name), Ok)?;
            out.write_all(text.as_bytes())?
        }
        None => {
            for (name, about) in catalog.list() {
                writeln!(out, "{name:18} {about}")?;
            }
        }
    }
    Ok(())
}

/// Generates a shell's completion script, without the hidden commands that clap would include.
fn completions(shell: clap_complete::Shell) -> Vec<u8> {
    let all = Cli::command();
    let mut command = clap::Command::new("hoplab")
        .version(env!("CARGO_PKG_VERSION"))
        .args(all.get_arguments())
        .subcommands(all.get_subcommands().filter(|command| !command.is_hide_set()).cloned());
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "hoplab", &mut script);
    script
}
