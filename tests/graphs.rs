//! Tests of `graph`, which makes nodes and links from a file.

use crate::harness::*;

fn with_graph(graph: &str) -> Scratch {
    let scratch = Scratch::with(
        "routing: none\ngraph: { file: g.json }\nnetworks: { mesh: { waveform: wb-tdma, link: direct } }",
    );
    scratch.write("g.json", graph);
    scratch
}

#[test]
fn each_direction_of_a_link_loses_its_share_even_after_a_cut() {
    let scratch = with_graph(
        r#"{ "nodes": [{ "id": 1, "x": 52, "y": 13 }, { "id": "b", "x": 52.001, "y": 13 }, { "id": "1" }],
             "links": [{ "source": "1", "target": "b", "source_tq": 0.8, "target_tq": 0.3 }, { "source": "b", "target": "c" }] }"#,
    );
    scratch
        .hoplab("check t.yaml")
        .exits_with(0)
        .says(&["1 nodes repeat an earlier id", "are added, first `c`"]);
    assert_eq!(cells(&row(&scratch.ok("positions t.yaml"), "b"), ["x", "y"]), [0.0, 111.0]);
    let more = "
duration: 400s
events: [{ at: 0s, cut: [n-1, b] }, { at: 1ms, restore: [n-1, b] }]
traffic:
  there: { from: n-1, to: b, rate: 10/s }
  back: { from: b, to: n-1, rate: 10/s }
  sure: { from: c, to: b, rate: 10/s, stop: 399s }
  far: { from: c, to: n-1, rate: 10/s }";
    scratch.write("t.yaml", scratch.read("t.yaml") + more);
    let summary = scratch.sim("t.yaml");
    // Four standard deviations of 4,000 packets.
    assert_within(0.032, number(&summary, "flows.there.pdr"), 0.8, "from the source");
    assert_within(0.097, number(&summary, "flows.back.pdr"), 0.3, "from the target");
    assert_eq!(
        ["sure", "far"].map(|flow| number(&summary, &format!("flows.{flow}.pdr"))),
        [1.0, 0.0]
    );
    scratch.write("saved.yaml", scratch.read("out/topology.yaml"));
    assert_eq!(scratch.sim("saved.yaml")["flows"], summary["flows"]);
    assert!(number(&scratch.sim("t.yaml --set graph.quality=false"), "flows.back.pdr") > 0.999);
}

#[test]
fn netjsons_etx_becomes_equal_losses_and_entries_extend_the_graphs_nodes() {
    let scratch = with_graph(
        r#"{ "type": "NetworkGraph", "metric": "ETX", "nodes": [{ "id": "10.0.0.1" }, { "id": "10.0.0.2" }],
             "links": [{ "source": "10.0.0.1", "target": "10.0.0.2", "cost": 4 }] }"#,
    );
    let links = rows(&scratch.ok("links t.yaml"));
    assert_eq!([&links[0], &links[1]].map(|link| cells(link, ["delivery"])), [[0.5]; 2]);
    let set = "--set graph.node.position=[1,2] --set nodes.n-10-0-0-2.position=[3,4]";
    let printed = scratch.ok(&format!("positions t.yaml {set}")).replace(".000", "");
    assert!(
        printed.contains("n-10-0-0-1,1,2,0") && printed.contains("n-10-0-0-2,3,4,0"),
        "{printed}"
    );
}

#[test]
fn a_broken_graph_is_refused_with_the_cause() {
    for (graph, message) in [
        ("{ \"links\": [\n{ \"source\": 1 }] }", "g.json:2: missing field `target`"),
        (
            r#"{ "links": [{ "source": 1, "target": 2, "source_tq": 255 }] }"#,
            "link 1, from `1`: its quality",
        ),
        (r#"{ "links": [{ "source": "a.b", "target": "a:b" }] }"#, "would both be the node `a-b`"),
        ("<graphml>", "the file is a GraphML graph"),
    ] {
        with_graph(graph).hoplab("check t.yaml").exits_with(2).says(&[message]);
    }
}

/// Tests that need the reference data.
mod reference {
    use super::*;

    #[test]
    #[ignore = "needs the reference data"]
    fn graphs_have_their_published_sizes() {
        for (file, size) in [
            (
                "freifunk-leipzig.json",
                "210 nodes (173 with a position), 413 links (330 with a quality)",
            ),
            (
                "freifunk-cologne-bonn.json",
                "279 nodes (242 with a position), 775 links (639 with a quality)",
            ),
            ("freifunk-berlin.json", "1123 links (726 with a quality)"),
            ("meshnet-17-nodes.json", "18 nodes (0 with a position), 25 links"),
            (
                "ninux-map.netjson.json",
                "55 nodes (55 with a position), 25 links (25 with a quality)",
            ),
        ] {
            let text =
                std::fs::read_to_string(reference_dir().join("data/graphs").join(file)).unwrap();
            let printed = with_graph(&text).ok("check t.yaml");
            assert!(printed.contains(size), "{file}: {}", &printed[..600]);
        }
    }
}
