//! Builds the tree from the YAML parser's events. Aliases and merge keys are expanded, within
//! limits on depth and size.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use miette::NamedSource;
use saphyr_parser::{Event, Marker, Parser, ScalarStyle, Span, StrInput};

use super::tree::{Map, Node, Value};
use crate::error::{InputError, Origin};

/// The deepest nesting that is accepted. A real topology nests about six levels deep.
const MAX_DEPTH: usize = 64;
/// The most values in a document. Each use of an alias counts in full, so that a small file cannot
/// expand without bound.
const MAX_VALUES: usize = 2_000_000;
/// A scalar counts towards `MAX_VALUES` once more for each this many bytes of its length.
const BYTES_PER_VALUE: usize = 64;

/// Parses the single YAML document in `text`. `name` is the file name that errors show.
pub fn parse(name: &str, text: &str) -> Result<Node, InputError> {
    parse_from(name, text, 0)
}

/// Parses the YAML document that starts `skip` bytes into `text`. Errors show all of `text`, which
/// lets them quote a whole `--set` assignment.
pub fn parse_from(name: &str, text: &str, skip: usize) -> Result<Node, InputError> {
    let mut builder = Builder {
        parser: Parser::new_from_str(&text[skip..]),
        source: Arc::new(NamedSource::new(name, text.to_owned())),
        lines: std::iter::once(skip)
            .chain(text[skip..].match_indices('\n').map(|(at, _)| skip + at + 1))
            .collect(),
        cursor: (0, 0, skip),
        anchors: HashMap::new(),
    };
    builder.find_aliases(&text[skip..])?;
    let mut document = None;
    loop {
        match builder.next()? {
            (Event::StreamEnd, _) => return Ok(document.unwrap_or_default()),
            (
                Event::StreamStart | Event::DocumentStart(_) | Event::DocumentEnd | Event::Nothing,
                _,
            ) => {}
            (event, span) => match builder.node(event, span, 0)? {
                Node { value: Value::Null, .. } => {}
                node if document.is_some() => {
                    return Err(
                        InputError::new("there is more than one YAML document").at(&node.origin)
                    );
                }
                node => document = Some(node),
            },
        }
    }
}

/// The state of parsing one text into a tree.
struct Builder<'a> {
    parser: Parser<'a, StrInput<'a>>,
    source: Arc<NamedSource<String>>,
    /// The byte offset at which each line starts.
    lines: Vec<usize>,
    /// The line, column and byte offset that were looked up last, so that a very long line is
    /// scanned only once.
    cursor: (usize, usize, usize),
    /// The anchors that an alias uses, by the parser's id for the anchor, each with its node once
    /// that is complete.
    anchors: HashMap<usize, Option<Node>>,
}

fn depth_of(node: &Node) -> usize {
    match &node.value {
        Value::List(items) => 1 + items.iter().map(depth_of).max().unwrap_or(0),
        Value::Map(map) => 1 + map.values().map(|entry| depth_of(&entry.1)).max().unwrap_or(0),
        _ => 0,
    }
}

impl<'a> Builder<'a> {
    /// Converts the parser's line and column, which counts characters, to a byte offset.
    fn offset(&mut self, marker: Marker) -> usize {
        let text = self.source.inner();
        let line = marker.line();
        let column = marker.col();
        let (from_column, from) = match self.cursor {
            (same, before, offset) if same == line && before <= column => (before, offset),
            _ => (0, self.lines.get(line.saturating_sub(1)).copied().unwrap_or(text.len())),
        };
        let offset = text[from..]
            .char_indices()
            .nth(column - from_column)
            .map_or(text.len(), |(at, _)| from + at);
        self.cursor = (line, column, offset);
        offset
    }

    fn origin(&self, range: Range<usize>) -> Origin {
        Origin(Some((self.source.clone(), range)))
    }

    fn next(&mut self) -> Result<(Event<'a>, Span), InputError> {
        match self.parser.next_event() {
            None => Ok((Event::StreamEnd, Span::default())),
            Some(Ok(event)) => Ok(event),
            Some(Err(error)) => {
                let at = self.offset(*error.marker()).min(self.source.inner().trim_end().len());
                let problem = InputError::new(format!("this is not valid YAML: {}", error.info()))
                    .at(&self.origin(at..at));
                Err(match copy_paste_hint(self.source.inner()) {
                    Some(hint) => problem.help(hint),
                    None => problem,
                })
            }
        }
    }

    /// Reads `text` once without building anything. Notes which anchors have an alias, and fails if
    /// the expanded document would be too large. A syntax error is left to the second pass.
    fn find_aliases(&mut self, text: &str) -> Result<(), InputError> {
        let mut values = 0;
        let mut sizes = HashMap::new();
        let mut open = Vec::new();
        for (event, span) in Parser::new_from_str(text).map_while(Result::ok) {
            match event {
                Event::Alias(anchor) => {
                    self.anchors.insert(anchor, None);
                    values += sizes.get(&anchor).unwrap_or(&1);
                }
                Event::Scalar(text, _, anchor, _) => {
                    values += 1 + text.len() / BYTES_PER_VALUE;
                    sizes.insert(anchor, 1 + text.len() / BYTES_PER_VALUE);
                }
                Event::SequenceStart(anchor, _) | Event::MappingStart(anchor, _) => {
                    open.push((anchor, values));
                    values += 1;
                }
                Event::SequenceEnd | Event::MappingEnd => {
                    sizes.extend(open.pop().map(|(anchor, before)| (anchor, values - before)))
                }
                _ => {}
            }
            if values > MAX_VALUES {
                let start = self.offset(span.start);
                let stop = self.offset(span.end);
                let problem =
                    format!("with aliases expanded, this exceeds the limit of {MAX_VALUES} values");
                return Err(InputError::new(problem).at(&self.origin(start..stop.max(start))));
            }
        }
        Ok(())
    }

    /// Builds the node that starts with `event`, consuming the events of its children.
    fn node(&mut self, event: Event, span: Span, depth: usize) -> Result<Node, InputError> {
        let start = self.offset(span.start);
        let stop = self.offset(span.end);
        let mut origin = self.origin(start..stop.max(start));
        let too_deep = || {
            InputError::new(format!("this nests deeper than the limit of {MAX_DEPTH}")).at(&origin)
        };
        let (value, anchor, end) = match event {
            _ if depth > MAX_DEPTH => return Err(too_deep()),
            Event::Alias(anchor) => {
                return match self.anchors.get(&anchor).and_then(Option::as_ref) {
                    Some(node) if depth + depth_of(node) > MAX_DEPTH => Err(too_deep()),
                    Some(node) => Ok(node.clone()),
                    None => Err(InputError::new("an alias cannot be used inside its own anchor")
                        .at(&origin)),
                };
            }
            Event::Scalar(text, style, anchor, _) => {
                let is_null = style == ScalarStyle::Plain
                    && matches!(&*text, "" | "~" | "null" | "Null" | "NULL");
                (if is_null { Value::Null } else { Value::Scalar(text.into()) }, anchor, span)
            }
            Event::SequenceStart(anchor, _) => {
                let (items, end) = self.list(depth + 1)?;
                (Value::List(items), anchor, end)
            }
            Event::MappingStart(anchor, _) => {
                let (map, end) = self.map(depth + 1)?;
                (Value::Map(map), anchor, end)
            }
            _ => return Err(InputError::new("this is not valid YAML").at(&origin)),
        };
        if end.end.line() == span.start.line() {
            let stop = self.offset(end.end);
            origin = self.origin(start..stop.max(start));
        }
        let node = Node { value, origin };
        if let Some(kept) = self.anchors.get_mut(&anchor) {
            *kept = Some(node.clone());
        }
        Ok(node)
    }

    fn list(&mut self, depth: usize) -> Result<(Vec<Node>, Span), InputError> {
        let mut items = Vec::new();
        loop {
            match self.next()? {
                (Event::SequenceEnd, end) => return Ok((items, end)),
                (event, span) => items.push(self.node(event, span, depth)?),
            }
        }
    }

    /// Builds a mapping, and returns it with the span of its end. Its own keys win over keys merged
    /// with `<<`, and an earlier merge wins over a later one.
    fn map(&mut self, depth: usize) -> Result<(Map, Span), InputError> {
        let mut map = Map::new();
        let mut merged = Vec::new();
        let end = loop {
            let key = match self.next()? {
                (Event::MappingEnd, end) => break end,
                (event, span) => self.node(event, span, depth)?,
            };
            let (event, span) = self.next()?;
            let mut value = self.node(event, span, depth)?;
            // A block mapping or list has an empty span, so errors about it point at its key.
            if value.origin.0.as_ref().is_none_or(|(_, range)| range.is_empty()) {
                value.origin = key.origin.clone();
            }
            match (key.value, value.value) {
                (Value::Scalar(name), Value::List(items)) if name == "<<" => merged.extend(items),
                (Value::Scalar(name), one) if name == "<<" => {
                    merged.push(Node { value: one, ..value })
                }
                (Value::Scalar(name), _) if map.contains_key(&name) => {
                    return Err(
                        InputError::new(format!("the key `{name}` is given twice")).at(&key.origin)
                    );
                }
                (Value::Scalar(name), one) => {
                    drop(map.insert(name, (key.origin, Node { value: one, ..value })))
                }
                _ => return Err(InputError::new("a key must be a name").at(&key.origin)),
            }
        };
        let mut whole = Map::new();
        for other in merged {
            let Value::Map(keys) = other.value else {
                return Err(InputError::new("`<<` merges mappings only").at(&other.origin));
            };
            for (key, entry) in keys {
                whole.entry(key).or_insert(entry);
            }
        }
        whole.extend(map);
        Ok((whole, end))
    }
}

/// Looks for what copying from a web page often leaves in a text, a non-ASCII space or a Markdown
/// fence, and returns a hint about it. The parser itself reports an error only some lines later.
fn copy_paste_hint(text: &str) -> Option<String> {
    text.lines().zip(1..).find_map(|(line, number)| {
        let code = line.split('#').next()?;
        let odd_space = code.chars().find(|char| char.is_whitespace() && !char.is_ascii());
        match odd_space.map(u32::from) {
            Some(space) => Some(format!(
                "line {number} has U+{space:04X}, which looks like a space but is not a space in YAML"
            )),
            None => code
                .starts_with("```")
                .then(|| format!("line {number} is a Markdown fence; remove it")),
        }
    })
}
