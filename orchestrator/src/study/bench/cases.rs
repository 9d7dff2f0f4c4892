//! The list of benchmarks, and the commands that each benchmark runs.

use anyhow::Result;

use super::chatter;
use super::measure::Bench;

pub struct Case {
    pub name: &'static str,
    pub about: &'static str,
    pub run: fn(&mut Bench) -> Result<Vec<String>>,
}

pub const CASES: [Case; 9] = [
    Case {
        name: "broadcast",
        about: "bench-broadcast-96 in real time, 1 packet/s per node",
        run: |bench| Ok(vec![bench.run("run bench-broadcast-96", &[])?.figures()]),
    },
    Case {
        name: "broadcast-10",
        about: "bench-broadcast-96 in real time, 10 packets/s per node",
        run: |bench| {
            Ok(vec![bench.run("run bench-broadcast-96", &["traffic.chatter.rate=10/s"])?.figures()])
        },
    },
    Case {
        name: "sockets",
        about: "bench-broadcast-96 under netns, 10 packets/s from a real socket on each node",
        run: sockets,
    },
    Case {
        name: "idle",
        about: "battalion-96 in real time, with routing and no traffic",
        run: |bench| Ok(vec![bench.run("run battalion-96", &["traffic=null"])?.figures()]),
    },
    Case {
        name: "brigade",
        about: "brigade-960 in real time",
        run: |bench| Ok(vec![bench.run("run brigade-960", &[])?.figures()]),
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
];

fn sockets(bench: &mut Bench) -> Result<Vec<String>> {
    let command = serde_json::json!([std::env::current_exe()?, "bench-chatter"]);
    let run = bench.run(
        "run bench-broadcast-96 --runtime netns --duration 35s",
        &["traffic=null", &format!("nodes.*.apps=[{{ command: {command} }}]")],
    )?;
    let logs = run.summary.apps.values().flat_map(|apps| apps.values());
    let counts = logs.filter_map(|app| {
        chatter::parse_output(&std::fs::read_to_string(run.directory.join(&app.log)).ok()?)
    });
    let [received, cpu_s] =
        counts.fold([0.0; 2], |sum, counts| [sum[0] + counts[0], sum[1] + counts[1]]);
    let expected = f64::from(96 * 23 * chatter::PACKETS);
    Ok(vec![
        run.line(Some(received / expected)),
        format!("the applications used a further {:.3} cores", cpu_s / run.summary.host.wall_s),
    ])
}

fn manet(bench: &mut Bench, nodes: u32, seconds: u32) -> Result<Vec<String>> {
    let side = (1373.0 * (f64::from(nodes) / 96.0).sqrt()).round();
    let sets =
        [format!("nodes.n.count={nodes}"), format!("nodes.n.mobility.area=[{side}, {side}]")];
    let run =
        bench.run(&format!("sim bench-manet-96 --duration {seconds}s"), &[&sets[0], &sets[1]])?;
    let ours = run.line(run.summary.flows["load"].pdr) + " from 20 s on";
    Ok(std::iter::once(ours).chain(bench.against_ns3(&run)?).collect())
}

fn foi(bench: &mut Bench) -> Result<Vec<String>> {
    let (cost, _) = bench.hoplab("sweep foi --seeds 1", &[])?;
    Ok(vec![format!("{:.0} s, {:.0} CPU s", cost.wall_s, cost.cpu_s)])
}

fn scaling(bench: &mut Bench) -> Result<Vec<String>> {
    let one_battalion = (2..=10).flat_map(|number| {
        let companies = ["a", "b", "c", "d"].into_iter().flat_map(move |company| {
            [format!("nodes.{company}{number}=null"), format!("networks.wb-{company}{number}=null")]
        });
        companies.chain([format!("networks.trunk-{number}=null")])
    });
    let one_battalion = Vec::from_iter(one_battalion);
    let heavy = ["traffic.reports.rate=0.1/s".to_owned(), "traffic.positions.rate=2/s".to_owned()];
    let variants = [
        ("96 nodes for 10 min", 10, one_battalion.clone()),
        ("for 100 min", 100, one_battalion.clone()),
        ("with ten times the traffic", 10, [&one_battalion[..], &heavy].concat()),
        ("960 nodes", 10, Vec::new()),
    ];
    let lines = variants.map(|(name, minutes, sets)| {
        let sets = Vec::from_iter(sets.iter().map(String::as_str).chain(["traffic.*.stop=null"]));
        let run = bench.run(&format!("sim brigade-960 --duration {minutes}min"), &sets)?;
        Ok(format!("{name}: {}, {} packets received", run.figures(), run.summary.traffic.received))
    });
    lines.into_iter().collect()
}
