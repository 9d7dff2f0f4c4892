//! A streaming XML reader for the formats that are XML: GPX, KML, SUMO's floating car data, and
//! EMANE's TDMA schedules, curves and antennas.

use quick_xml::events::{BytesStart, Event};

use crate::error::{Error, ensure, quoted};

const MAX_DEPTH: usize = 64;

/// An event in an XML document. Element names are in lower case and have no namespace prefix.
pub enum XmlEvent<'a> {
    /// The start of an element: its name and its attributes.
    Open(&'a str, Attributes<'a>),
    /// The end of an element: its name, and the text since its start or since its last child
    /// element.
    Close(&'a str, &'a str),
    Comment(&'a str),
}

pub struct Attributes<'a>(&'a BytesStart<'a>);

impl Attributes<'_> {
    pub fn optional(&self, name: &str) -> Result<Option<String>, Error> {
        for attribute in self.0.attributes() {
            let attribute = attribute.map_err(Error::new)?;
            if attribute.key.as_ref().eq_ignore_ascii_case(name) {
                return Ok(Some(
                    quick_xml::escape::unescape(&attribute.value).map_err(Error::new)?.into(),
                ));
            }
        }
        Ok(None)
    }

    /// Refuses an attribute that is not one of `known`, so that a misspelt one is not ignored.
    pub fn allow_only(&self, known: &[&str]) -> Result<(), Error> {
        for attribute in self.0.attributes() {
            let key = attribute.map_err(Error::new)?.key;
            if !known.iter().any(|name| key.as_ref().eq_ignore_ascii_case(name)) {
                return Err(misplaced("attribute", key.as_ref()));
            }
        }
        Ok(())
    }

    pub fn required(&self, name: &str) -> Result<String, Error> {
        self.optional(name)?.ok_or_else(|| Error::new(format!("the attribute `{name}` is missing")))
    }
}

/// The error for an element that the format does not have, or not in this place.
pub fn misplaced_element(name: &str) -> Error {
    misplaced("element", name)
}

fn misplaced(kind: &str, name: &str) -> Error {
    Error::new(format!("the {kind} {} does not belong here", quoted(name)))
}

/// Calls `visit` for each event in the document, with the number of elements that enclose the
/// event. The outermost element must be one of `roots`. Any error gets the number of the current
/// line.
pub fn walk(
    text: &str,
    roots: &[&str],
    mut visit: impl FnMut(usize, XmlEvent) -> Result<(), Error>,
) -> Result<(), Error> {
    walk_with_offsets(text, roots, |depth, _, event| visit(depth, event))
}

/// Finds the line numbers of byte offsets that never decrease.
#[derive(Default)]
pub struct LineCounter {
    offset: usize,
    line_feeds: u64,
}

impl LineCounter {
    pub fn line_at(&mut self, text: &str, offset: usize) -> u64 {
        let passed = &text.as_bytes()[self.offset..offset.min(text.len())];
        self.line_feeds += passed.iter().filter(|&&byte| byte == b'\n').count() as u64;
        self.offset = offset;
        self.line_feeds + 1
    }
}

/// Walks as [`walk`] does. The second argument of `visit` is the byte offset at which the event
/// starts.
pub fn walk_with_offsets(
    text: &str,
    roots: &[&str],
    mut visit: impl FnMut(usize, usize, XmlEvent) -> Result<(), Error>,
) -> Result<(), Error> {
    let mut reader = quick_xml::Reader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    let mut open = Vec::<String>::new();
    let mut content = String::new();
    let mut read_next = |reader: &mut quick_xml::Reader<&[u8]>| {
        let offset = reader.buffer_position() as usize;
        match reader.read_event().map_err(|error| Error::new(format!("invalid XML: {error}")))? {
            Event::Start(start) => {
                let name = start.local_name().as_ref().to_ascii_lowercase();
                ensure(!open.is_empty() || roots.contains(&name.as_str()), || {
                    format!("it starts with {} and not `{}`", quoted(&name), roots.join("` or `"))
                })?;
                ensure(open.len() < MAX_DEPTH, || {
                    format!("elements are nested over {MAX_DEPTH} deep")
                })?;
                content.clear();
                visit(open.len(), offset, XmlEvent::Open(&name, Attributes(&start)))?;
                open.push(name);
            }
            Event::End(_) => {
                let name = open.pop().unwrap_or_default();
                visit(open.len(), offset, XmlEvent::Close(&name, &std::mem::take(&mut content)))?;
            }
            Event::Text(text) => content += &text,
            Event::CData(text) => content += &text,
            Event::GeneralRef(name) => {
                let character = name.resolve_char_ref().map_err(Error::new)?;
                content.push(character.unwrap_or(char::REPLACEMENT_CHARACTER));
            }
            Event::Comment(text) => visit(open.len(), offset, XmlEvent::Comment(&text))?,
            Event::Eof => {
                let cut =
                    |name: &String| Error::new(format!("it is cut off inside {}", quoted(name)));
                return open.last().map_or(Ok(false), |name| Err(cut(name)));
            }
            _ => {}
        }
        Ok::<_, Error>(true)
    };
    loop {
        match read_next(&mut reader) {
            Ok(true) => {}
            Ok(false) => return Ok(()),
            Err(error) => {
                let offset = reader.buffer_position() as usize;
                return Err(error.at(LineCounter::default().line_at(text, offset)));
            }
        }
    }
}
