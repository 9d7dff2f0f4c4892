//! Reads a network's nodes and links from a NetJSON `NetworkGraph`, or from a file of meshnet-lab.
//!
//! Both are JSON with a list of `nodes` and a list of `links`. They differ in how they give a
//! node's position and a link's quality.

use std::collections::HashMap;

use serde::Deserialize;
use serde::de::IgnoredAny;

use crate::error::{Error, Warnings, ensure, quoted};
use crate::geo::LatLon;
use crate::signature;

/// The most links in a file.
const MAX_LINKS: usize = 200_000;

/// The nodes and links of a file.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Graph {
    /// The nodes, in the order in which the file first names them.
    pub nodes: Vec<GraphNode>,
    /// The links. There is at most one between two nodes.
    pub links: Vec<GraphLink>,
}

/// A node of a [`Graph`].
#[derive(Debug)]
#[non_exhaustive]
pub struct GraphNode {
    /// The node's id. The number 8 and the string "8" are the same id.
    pub id: String,
    /// Where the node is, if the file says.
    pub position: Option<LatLon>,
}

/// A link of a [`Graph`].
#[derive(Debug)]
#[non_exhaustive]
pub struct GraphLink {
    /// The indices of the link's source and target in [`Graph::nodes`].
    pub ends: [usize; 2],
    /// The share of packets that arrive from the source to the target, and back, if the file says.
    pub delivery: Option<[f64; 2]>,
    /// The link's `type`, such as `wifi` or `vpn`.
    pub kind: Option<String>,
}

#[derive(Deserialize)]
struct File {
    metric: Option<String>,
    #[serde(default)]
    nodes: Vec<FileNode>,
    links: Option<Vec<FileLink>>,
    collection: Option<IgnoredAny>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "an id is a string or a number")]
enum Id {
    Text(String),
    Number(serde_json::Number),
}

#[derive(Deserialize)]
struct FileNode {
    #[serde(alias = "node_id")]
    id: Id,
    location: Option<Location>,
    properties: Option<NodeProperties>,
    /// meshnet-lab's latitude and longitude, in that order.
    x: Option<f64>,
    y: Option<f64>,
}

#[derive(Deserialize)]
struct NodeProperties {
    location: Option<Location>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Location {
    Degrees {
        #[serde(alias = "latitude")]
        lat: f64,
        #[serde(alias = "lon", alias = "longitude")]
        lng: f64,
    },
    Other(IgnoredAny),
}

#[derive(Deserialize)]
struct FileLink {
    source: Id,
    target: Id,
    cost: Option<f64>,
    source_tq: Option<f64>,
    target_tq: Option<f64>,
    r#type: Option<String>,
}

impl Id {
    fn text(&self) -> String {
        match self {
            Self::Text(text) => text.clone(),
            Self::Number(number) => number.to_string(),
        }
    }
}

impl FileNode {
    fn position(&self, warnings: &mut Warnings) -> Option<LatLon> {
        let degrees = match self
            .location
            .as_ref()
            .or(self.properties.as_ref().and_then(|it| it.location.as_ref()))
        {
            Some(&Location::Degrees { lat, lng }) => [lat, lng],
            _ => [self.x?, self.y?],
        };
        degrees
            .try_into()
            .map_err(|_| {
                warnings.add("positions that are not a latitude and a longitude are ignored")
            })
            .ok()
    }
}

impl FileLink {
    fn delivery(
        &self,
        metric: Option<&str>,
        warnings: &mut Warnings,
    ) -> Result<Option<[f64; 2]>, Error> {
        if let Some(either) = self.source_tq.or(self.target_tq) {
            let shares = [self.source_tq, self.target_tq].map(|share| share.unwrap_or(either));
            ensure(shares.iter().all(|share| (0.0..=1.0).contains(share)), || {
                "its quality is outside 0 to 1".into()
            })?;
            return Ok(Some(shares));
        }
        let Some(cost) = self.cost else { return Ok(None) };
        if !metric.is_some_and(|metric| metric.eq_ignore_ascii_case("etx")) {
            warnings.add("the links' costs are ignored, because the `metric` is not ETX");
            return Ok(None);
        }
        ensure(cost >= 1.0, || format!("its ETX of {cost} is below 1"))?;
        // ETX is the inverse of the product of the two directions' shares.
        Ok(Some([1.0 / cost.sqrt(); 2]))
    }
}

/// Words an error in JSON. A graph is often one long line, whose number alone says nothing.
fn json_error(text: &str, error: &serde_json::Error) -> Error {
    const LONG_LINE_BYTES: usize = 160;
    const EXCERPT_BYTES: usize = 30;
    let message = error.to_string();
    let mut cause = message.split(" at line ").next().unwrap_or_default().to_owned();
    let line = text.lines().nth(error.line().saturating_sub(1)).unwrap_or_default();
    if line.len() > LONG_LINE_BYTES {
        // The parser's column counts bytes, up to the last one that it has read.
        let read = &line[..line.ceil_char_boundary(error.column())];
        let excerpt = &read[read.ceil_char_boundary(read.len().saturating_sub(EXCERPT_BYTES))..];
        let excerpt = excerpt.replace(char::is_control, " ");
        cause += &format!(", in column {}, at the end of `{excerpt}`", read.chars().count());
    }
    Error::new(cause).at(error.line() as u64)
}

/// Parses a file's text.
pub fn parse(text: &str, warnings: &mut Warnings) -> Result<Graph, Error> {
    let file: File =
        serde_json::from_str(text).map_err(|error| {
            match signature::foreign_format(text.as_bytes()) {
                Some(format) => Error::new(format!(
                    "the file is {format}; graphs are read from NetJSON and meshnet-lab files"
                )),
                None => json_error(text, &error),
            }
        })?;
    ensure(file.collection.is_none(), || {
        "the file is a `NetworkCollection`: save one of its graphs alone".into()
    })?;
    let links = file.links.ok_or_else(|| {
        Error::new("the file has no `links`, and so is neither NetJSON nor meshnet-lab's")
    })?;
    ensure(links.len() <= MAX_LINKS, || format!("the file has over {MAX_LINKS} links"))?;

    let mut graph = Graph::default();
    let mut indices = HashMap::new();
    let mut index_of = |id: &Id, nodes: &mut Vec<GraphNode>| {
        *indices.entry(id.text()).or_insert_with(|| {
            nodes.push(GraphNode { id: id.text(), position: None });
            nodes.len() - 1
        })
    };
    for node in &file.nodes {
        let index = index_of(&node.id, &mut graph.nodes);
        graph.nodes[index].position = graph.nodes[index].position.or(node.position(warnings));
    }
    let listed = graph.nodes.len();
    if listed < file.nodes.len() {
        warnings.add(format!(
            "{} nodes repeat an earlier id, and are read as that node",
            file.nodes.len() - listed
        ));
    }
    let mut pairs = HashMap::new();
    for (link, number) in links.iter().zip(1..) {
        let ends = [&link.source, &link.target].map(|id| index_of(id, &mut graph.nodes));
        let delivery = link.delivery(file.metric.as_deref(), warnings).map_err(|error| {
            Error::new(format!("link {number}, from {}: {error}", quoted(&link.source.text())))
        })?;
        if ends[0] == ends[1] {
            warnings.add("links from a node to itself are ignored");
            continue;
        }
        let link = GraphLink { ends, delivery, kind: link.r#type.clone() };
        let index =
            *pairs.entry([ends[0].min(ends[1]), ends[0].max(ends[1])]).or_insert(graph.links.len());
        let quality =
            |link: &GraphLink| link.delivery.map_or(1.0, |[forward, back]| forward * back);
        match graph.links.get_mut(index) {
            None => graph.links.push(link),
            Some(earlier) => {
                warnings.add("where two nodes have several links, only the best is used");
                if quality(&link) > quality(earlier) {
                    *earlier = link;
                }
            }
        }
    }
    if let Some(first) = graph.nodes.get(listed).filter(|_| listed > 0) {
        warnings.add(format!(
            "the links' ends that are not among `nodes` are added, first {}",
            quoted(&first.id)
        ));
    }
    ensure(!graph.nodes.is_empty(), || "the file has no nodes".into())?;
    Ok(graph)
}
