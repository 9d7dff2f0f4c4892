//! Tests of the live view and the reports in a real browser.

use crate::chromium::Chromium;
use crate::harness::*;
use crate::lab::{DIAMOND, HOSTILE_NAME, Lab};

/// Returns the CSS selector of a node's marker on the map.
fn node_selector(name: &str) -> String {
    format!(".stage [data-name='{name}'] path")
}

/// Returns the position of each node on the map, as its SVG transform.
fn node_positions(page: &Chromium) -> Vec<serde_json::Value> {
    page.each(".stage .node[transform]", "it.getAttribute('transform')")
}

#[test]
#[ignore = "needs Chromium and its driver"]
fn cutting_a_link_changes_the_path_and_stopping_a_node_breaks_it() {
    let scratch = Scratch::with(format!("{DIAMOND}name: {HOSTILE_NAME:?}"));
    let lab = Lab::up(&scratch, "out", "t.yaml --web 0");
    let page = Chromium::open(&lab.url());
    wait_until("the nodes are drawn", || node_positions(&page).len() == 4);
    assert_eq!(page.each("h1", "it.textContent"), [HOSTILE_NAME]);
    let pick = |names: &[&str]| {
        for name in names {
            page.click(&node_selector(name));
        }
    };
    let is_routed_via = |relay: &str| {
        page.text("#verdict").contains("complete")
            && page.text("#hops").contains(&format!("west → {relay}"))
    };
    pick(&["west", "east"]);
    wait_until("there is a path", || is_routed_via("north") || is_routed_via("south"));
    page.click("#hops button");
    wait_until("a link is cut", || page.text("#cuts").contains("west"));
    let other = if page.text("#cuts").contains("north") { "south" } else { "north" };
    wait_until("the path goes the other way", || is_routed_via(other));

    pick(&[other]);
    page.click("#details h2 button");
    wait_until("the node is off", || page.each(".stage .off", "it.dataset.name") == [other]);
    pick(&["west"]);
    wait_until("the path is broken", || page.text("#verdict").contains("it is switched off"));
    page.assert_quiet_console();

    page.each("body", "{ window.real = fetch; window.fetch = () => Promise.reject(); }");
    wait_until("the page says that the lab is unreachable", || {
        page.text("#notice").contains("cannot be reached")
    });
    let clock = page.text("#clock");
    page.each("body", "{ window.fetch = window.real; }");
    wait_until("the page updates again", || {
        page.text("#notice").is_empty() && page.text("#clock") != clock
    });
}

#[test]
#[ignore = "needs Chromium and its driver"]
fn a_reports_slider_moves_the_nodes_and_the_lab_name_is_escaped() {
    let scratch = Scratch::new();
    scratch
        .start("sim battalion-96 --out out --set", &[&format!("name={HOSTILE_NAME:?}")])
        .wait()
        .exits_with(0);
    let page = Chromium::open(&format!("file://{}", scratch.path("out/report.html").display()));
    wait_until("96 nodes are drawn", || node_positions(&page).len() == 96);
    assert_eq!(page.each("h1", "it.textContent"), [HOSTILE_NAME]);
    let first = node_positions(&page);
    page.click_at("#time", 0.9);
    wait_until("every node has moved", || {
        node_positions(&page).iter().zip(&first).all(|(now, then)| now != then)
    });
    assert!(page.text("#clock").starts_with("01:2"));
    assert_eq!(page.each("figure svg", "0").len(), 4);
    page.assert_quiet_console();
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn a_mark_on_the_timeline_moves_the_replay_to_its_moment() {
    let scratch = Scratch::with(crate::incidents::CUT_CHAIN);
    scratch.sim("t.yaml");
    let page = Chromium::open(&format!("file://{}", scratch.path("out/report.html").display()));
    wait_until("the nodes are drawn", || node_positions(&page).len() == 3);
    page.click(".harm .mark");
    wait_until("the replay is in the outage", || page.text("#clock").starts_with("04:15"));
    page.assert_quiet_console();
}

/// Tests that need the host to themselves, and that CI therefore runs one at a time.
mod alone {
    use super::*;

    #[test]
    #[ignore = "needs Chromium and its driver"]
    fn the_live_view_shows_a_battalion_and_a_nodes_routes() {
        let scratch = Scratch::new();
        let lab = Lab::up(&scratch, "out", "battalion-96 --duration forever --speed 3 --web 0");
        let page = Chromium::open(&lab.url());
        wait_until("96 nodes are drawn", || node_positions(&page).len() == 96);
        let first = node_positions(&page);
        page.click(&node_selector("delta-24"));
        wait_until("the node's routes are shown", || {
            page.each("#routes tbody tr", "0").len() == 95
        });
        assert!(page.text("#details h2").starts_with("delta-2"));
        assert!(page.text("#routes").contains("alpha-3"));
        wait_until("MPRs are marked", || !page.each(".stage .mpr", "0").is_empty());
        wait_until("the nodes have moved", || node_positions(&page) != first);
        wait_until("all plots have lines", || page.each(".plot .line[d*='L']", "0").len() == 4);
        page.assert_quiet_console();
    }
}
