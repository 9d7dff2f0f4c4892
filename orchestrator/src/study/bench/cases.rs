//! The list of benchmarks, and the commands that each benchmark runs.

use anyhow::Result;

use super::measure::{Bench, Measured};
use super::{chatter, micro, topologies};
use crate::lab::Transport;

pub struct Case {
    pub name: &'static str,
    pub about: &'static str,
    pub run: fn(&mut Bench) -> Result<Vec<String>>,
}

pub const CASES: [Case; 17] = [
    Case {
        name: "broadcast",
        about: "bench-broadcast-96 in real time, 1 packet/s per node",
        run: |bench| Ok(bench.run("run bench-broadcast-96", &[])?.figures()),
    },
    Case {
        name: "broadcast-10",
        about: "bench-broadcast-96 in real time, 10 packets/s per node",
        run: |bench| {
            Ok(bench.run("run bench-broadcast-96", &["traffic.chatter.rate=10/s"])?.figures())
        },
    },
    Case {
        name: "transports",
        about: "`broadcast` over gRPC and over the bare socket, twice each",
        run: transports,
    },
    Case {
        name: "sockets",
        about: "bench-broadcast-96 under netns, 10 packets/s from a real socket on each node",
        run: sockets,
    },
    Case {
        name: "idle",
        about: "battalion-96 in real time, with routing and no traffic",
        run: |bench| Ok(bench.run("run battalion-96", &["traffic=null"])?.figures()),
    },
    Case {
        name: "brigade",
        about: "brigade-960 in real time",
        run: |bench| Ok(bench.run("run brigade-960", &[])?.figures()),
    },
    Case {
        name: "brigade-dynamic",
        about: "brigade-960 in real time, with the dynamic schedule everywhere and no offsets",
        run: |bench| {
            Ok(bench
                .run_alone("run brigade-960", &["networks.*.mac={ schedule: dynamic }"])?
                .figures())
        },
    },
    Case {
        name: "division",
        about: "2,400 nodes in real time, as 25 separate battalions",
        run: |bench| {
            Ok(bench
                .run_alone(&format!("run {}", bench.save(&topologies::division())?), &[])?
                .figures())
        },
    },
    Case {
        name: "containers",
        about: "bench-broadcast-96 in 97 containers",
        run: |bench| {
            Ok(bench.run("run bench-broadcast-96 --runtime docker --duration 15s", &[])?.figures())
        },
    },
    Case {
        name: "manet-96",
        about: "bench-manet-96 in virtual time, for 100 s",
        run: |bench| manet(bench, 96, 100),
    },
    Case {
        name: "manet-384",
        about: "bench-manet-96 with 384 nodes in virtual time, for 25 s",
        run: |bench| manet(bench, 384, 25),
    },
    Case { name: "foi", about: "the FOI study with one seed, on all cores", run: foi },
    Case {
        name: "scaling",
        about: "virtual time with ten times the duration, the traffic and the nodes",
        run: scaling,
    },
    Case {
        name: "mesh",
        about: "OLSR on full meshes of 260 and 400 nodes in virtual time, for 40 s",
        run: mesh,
    },
    Case {
        name: "phy",
        about: "deciding whether each receiver decodes a slot",
        run: |_| micro::phy(),
    },
    Case {
        name: "route-search",
        about: "OLSR's search for one route after a change",
        run: |_| micro::route_search(),
    },
    Case {
        name: "mpr-choice",
        about: "OLSR's choice of MPRs after a change",
        run: |_| micro::mpr_choice(),
    },
];

fn sockets(bench: &mut Bench) -> Result<Vec<String>> {
    let command = serde_json::json!([std::env::current_exe()?, "bench-chatter"]);
    let run = bench.run(
        "run bench-broadcast-96 --runtime netns --duration 35s",
        &["traffic=null", &format!("nodes.*.apps=[{{ command: {command} }}]")],
    )?;
    let totals = |run: &Measured| {
        let logs = run.summary.apps.values().flat_map(|apps| apps.values());
        let counts = logs.filter_map(|app| {
            chatter::parse_output(&std::fs::read_to_string(run.directory.join(&app.log)).ok()?)
        });
        counts.fold([0.0; 2], |sum, counts| [sum[0] + counts[0], sum[1] + counts[1]])
    };
    let mut lines = run.lines(|run| Some(totals(run)[0] / f64::from(96 * 23 * chatter::PACKETS)));
    lines.push(format!(
        "the applications used a further {:.3} cores",
        totals(&run)[1] / run.summary.host.wall_s
    ));
    Ok(lines)
}

fn transports(bench: &mut Bench) -> Result<Vec<String>> {
    let chosen = bench.transport;
    let mut cores = [0.0; 2];
    for (index, transport) in
        [(0, Transport::Grpc), (1, Transport::Unix), (1, Transport::Unix), (0, Transport::Grpc)]
    {
        bench.transport = transport;
        let run = bench.run_alone("run bench-broadcast-96 --duration 15s", &[]);
        bench.transport = chosen;
        cores[index] += run?.cpu() / 2.0;
    }
    Ok(vec![format!(
        "gRPC {:.3} cores, unix {:.3} cores: {:.2} times",
        cores[0],
        cores[1],
        cores[0] / cores[1]
    )])
}

fn mesh(bench: &mut Bench) -> Result<Vec<String>> {
    let mut lines = Vec::new();
    for nodes in [260, 400] {
        let run = bench.run(&format!("sim {}", bench.save(&topologies::full_mesh(nodes))?), &[])?;
        let sent_bytes =
            run.summary.networks["air"].l3_control_bps.hello / 8.0 * run.summary.duration_s;
        lines.extend(run.labelled(&format!("{nodes} nodes")));
        let nanos = run.cpu() * 1e9 / (sent_bytes * f64::from(nodes - 1));
        lines.push(format!(
            "{nodes} nodes: {nanos:.1} ns for each byte of a hello and each node that it is sent to"
        ));
    }
    Ok(lines)
}

fn manet(bench: &mut Bench, nodes: u32, seconds: u32) -> Result<Vec<String>> {
    let side = (1373.0 * (f64::from(nodes) / 96.0).sqrt()).round();
    let sets =
        [format!("nodes.n.count={nodes}"), format!("nodes.n.mobility.area=[{side}, {side}]")];
    let run =
        bench.run(&format!("sim bench-manet-96 --duration {seconds}s"), &[&sets[0], &sets[1]])?;
    let ours = run.lines(|run| run.summary.flows["load"].pdr);
    Ok(ours.into_iter().chain(bench.against_ns3(&run)?).collect())
}

fn foi(bench: &mut Bench) -> Result<Vec<String>> {
    let (cost, _) = bench.hoplab(&std::env::current_exe()?, "sweep foi --seeds 1", &[])?;
    Ok(vec![format!("{:.0} s, {:.0} CPU s", cost.wall_s, cost.cpu_s)])
}

fn scaling(bench: &mut Bench) -> Result<Vec<String>> {
    let heavy = ["traffic.reports.rate=0.1/s", "traffic.positions.rate=2/s"];
    let variants = [
        ("96 nodes for 10 min", 1, 10, &[][..]),
        ("for 100 min", 1, 100, &[]),
        ("with ten times the traffic", 1, 10, &heavy),
        ("960 nodes", 10, 10, &[]),
    ];
    let mut lines = Vec::new();
    let mut first_cpu = None;
    for (name, battalions, minutes, sets) in variants {
        let words = format!(
            "sim {} --duration {minutes}min",
            bench.save(&topologies::battalions(battalions, "demand"))?
        );
        let run = bench.run(&words, &[sets, &["traffic.*.stop=null"]].concat())?;
        lines.extend(run.labelled(name));
        lines.extend(
            first_cpu.map(|first: f64| format!("{name}: {:.1} times the first", run.cpu() / first)),
        );
        first_cpu.get_or_insert(run.cpu());
    }
    Ok(lines)
}
