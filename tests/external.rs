//! Tests of `external` nodes: their Ethernet, their kernels' routes, and the configuration of their
//! daemons.

use crate::harness::*;
use crate::lab::{Lab, chain};

fn example(name: &str, runtime: &str) -> String {
    format!(
        "{}/../examples/routers/{name}.yaml --duration forever --runtime {runtime}",
        env!("CARGO_MANIFEST_DIR")
    )
}

#[test]
#[ignore = "needs root and babeld"]
fn wait_why_and_routes_follow_a_chain_of_babeld_in_both_ip_versions() {
    let scratch = Scratch::new();
    let lab = Lab::up(&scratch, "out", &example("babeld", "netns"));
    for version in ["", "--ipv6"] {
        lab.command(&format!("wait --routed {version}"), &[]).exits_with(0);
        let path = lab.command(&format!("why {version}"), &["n-1", "n-4"]).exits_with(0).stdout;
        assert!(path.contains("n-1 reaches n-4 in 3 hops"), "{path}");
    }
    lab.wait_for_more("traffic.received", 1.0);
    lab.sh("n-2", "ip -6 route add fd68::a01:4 via fd68::a01:1 dev radio0 onlink metric 1")
        .exits_with(0);
    assert!(lab.command("why --ipv6", &["n-1", "n-4"]).exits_with(1).stdout.contains("loop"));
    lab.command("why", &["n-1", "n-4"]).exits_with(0);
    let live = lab.command("routes", &["n-1"]).stdout;
    lab.down();
    for table in [live, scratch.read("out/routes.csv")] {
        assert_eq!(
            ["n-1,n-4", "n-1,fd68::a01:4/128"].map(|route| row(&table, route)["next_hop"].clone()),
            ["n-2", "n-2"]
        );
    }
}

#[test]
#[ignore = "needs root, BIRD and Docker"]
fn birds_ospf_routes_a_chain_from_one_template() {
    for runtime in ["netns", "docker"] {
        let scratch = Scratch::new();
        let lab = Lab::up(&scratch, "out", &example("bird", runtime));
        lab.wait_for_more("traffic.received", 1.0);
        if runtime == "netns" {
            assert!(
                lab.sh("n-3", "birdc -s /run/bird.ctl show status")
                    .stdout
                    .contains("Router ID is 10.1.0.3")
            );
        }
    }
}

#[test]
#[ignore = "needs root"]
fn variables_are_filled_in_and_other_text_stays() {
    let topology = r#"
networks: { net: { waveform: wire }, my-lan: { waveform: wire } }
until: x.file
nodes:
  w: { networks: net }
  x:
    networks: [net, my-lan]
    routing: external
    apps:
      - { name: words, command: [echo, "${HOPLAB_NODE}-${HOPLAB_INDEX}", "${HOPLAB_ADDRESSES}", "${HOPLAB_NOPE} ${HOME} $HOPLAB_NODE"] }
      - { name: file, command: "cat $HOPLAB_DIR/t.conf; ls /run; echo '${HOPLAB_NODE}'", templates: [t.conf] }
"#;
    let scratch = Scratch::with(topology);
    scratch.hoplab("check t.yaml").exits_with(2).says(&["t.yaml:11:", "t.conf"]);
    std::fs::write(
        scratch.path("t.conf"),
        "${HOPLAB_INTERFACE_MY_LAN} ${HOPLAB_ADDRESS_MY_LAN} ${x}\n",
    )
    .unwrap();
    scratch.ok("run t.yaml --runtime netns --out file");
    assert_eq!(scratch.read("file/logs/app-x.file.log"), "radio1 10.2.0.1 ${x}\n${HOPLAB_NODE}\n");
    scratch.ok("run t.yaml --runtime netns --set until=x.words --out words");
    assert_eq!(
        scratch.read("words/logs/app-x.words.log"),
        "x-2 10.1.0.2 10.2.0.1 ${HOPLAB_NOPE} ${HOME} $HOPLAB_NODE\n"
    );
}

#[test]
#[ignore = "needs root, socat and arping"]
fn ethernet_frames_of_any_type_and_address_cross_one_hop_and_real_arp_no_further() {
    let flow =
        "routing: external\ntraffic: { group: { from: n-1, to: n-2, mode: multicast, rate: 5/s } }";
    let scratch = Scratch::with(chain(3, flow).replace("link: direct", "link: direct, arp: real"));
    let lab = Lab::up(&scratch, "out", "t.yaml --runtime netns");
    lab.wait_for_more("flows.group.received", 2.0);
    lab.sh("n-1", "arping -c 30 -f -I radio0 10.1.0.2").exits_with(0);
    lab.sh("n-1", "arping -c 2 -I radio0 10.1.0.3").exits_with(1);
    for number in [1, 2] {
        let devices = format!(
            "ip address add 192.0.2.{number}/24 dev radio0 && ip link add link radio0 name own type macvlan && \
             ip address add 198.51.100.{number}/24 dev own && ip link set own up"
        );
        lab.sh(&format!("n-{number}"), &devices).exits_with(0);
    }
    lab.wait_for_ping("n-1", "192.0.2.2");
    lab.wait_for_ping("n-1", "-s 1472 -M do 198.51.100.2");
    // A broadcast of an experimental EtherType, under a VLAN tag, which the receiving kernel takes
    // off.
    let _receiver = lab.spawn("n-2", "socat -u interface:radio0 create:frames");
    let frame = r"\377\377\377\377\377\377\2\0\0\0\0\7\201\0\0\5\210\265experiment";
    wait_until("the frame arrives", || {
        lab.sh("n-1", &format!("printf '{frame}' | socat -u - interface:radio0; sleep 0.1"));
        std::fs::read(scratch.path("frames"))
            .is_ok_and(|bytes| bytes.windows(12).any(|part| part == b"\x88\xb5experiment"))
    });
    let summary = lab.down();
    assert_accounted_for(&summary);
    assert_eq!(number(&summary, "networks.net.dropped.malformed"), 0.0);
    assert!(
        cells(&row(&scratch.read("out/conversations.csv"), "n-1,198.51.100.2,icmp"), ["received"])
            [0]
            >= 1.0
    );
}
