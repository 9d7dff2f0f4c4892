//! Turns the apps' lines and the events into text that is safe to show.
//!
//! An app may write any bytes. None of them may move a terminal's cursor, begin a new line or
//! reorder the text around it, so those are shown as escapes.

use std::borrow::Cow;
use std::fmt::Write;

use hoplab_proto::Instant;
use serde_json::Value;

use crate::results::app_lines::LineEnd;

/// What stands in place of an app's name beside an event. No app can have this name.
pub const EVENT_MARK: &str = "***";

/// Whether a character acts on the text around it: a control character other than the tab, a
/// separator of lines, or an override of the direction of writing.
pub fn is_active(character: char) -> bool {
    (character.is_control() && character != '\t')
        || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Whether the bytes are all printable ASCII, which is by far the most common case.
pub fn is_plain(bytes: &[u8]) -> bool {
    // Without an early exit, the compiler checks many bytes at once.
    bytes.iter().fold(true, |is_plain, byte| is_plain & (b' '..=b'~').contains(byte))
}

/// The bytes as text, with escapes such as `\x1b` for active characters and what is not UTF-8.
pub fn visible(bytes: &[u8]) -> Cow<'_, str> {
    if is_plain(bytes)
        && let Ok(text) = str::from_utf8(bytes)
    {
        return text.into();
    }
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            match character {
                _ if !is_active(character) => text.push(character),
                '\0'..='\x7f' => write!(text, "{}", (character as u8).escape_ascii())
                    .expect("a string takes any text"),
                _ => text.extend(character.escape_unicode()),
            }
        }
        text.extend(chunk.invalid().escape_ascii().map(char::from));
    }
    text.into()
}

/// What follows a line to say that the app did not end it there.
pub fn ending(end: LineEnd) -> &'static str {
    match end {
        LineEnd::Newline => "",
        LineEnd::TooLong => " [continues]",
        LineEnd::Cut => " [no newline]",
    }
}

/// A model time in seconds with three decimals. It is rounded down, so that a period that begins at
/// the time shown includes the line.
pub fn seconds(at: Instant) -> String {
    let millis = at.as_nanos() / 1_000_000;
    format!("{}.{:03}", millis / 1_000, millis % 1_000)
}

/// A JSON value without quotes and braces. Of an event, the time and the name are left out.
pub fn plain_text(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(items) => {
            format!("[{}]", Vec::from_iter(items.iter().map(plain_text)).join(", "))
        }
        Value::Object(keys) => {
            let shown = keys.iter().filter(|(key, _)| !["time_s", "event"].contains(&key.as_str()));
            Vec::from_iter(shown.map(|(key, value)| format!("{key}: {}", plain_text(value))))
                .join(", ")
        }
        other => other.to_string(),
    }
}

/// Describes a line of `events.jsonl`, whatever kind of event it is.
pub fn event(json: &str) -> String {
    let line: Value = json.parse().unwrap_or_default();
    let name = line["event"].as_str().unwrap_or_default();
    let details = plain_text(&line);
    let text = match &details[..] {
        "" => name.into(),
        // An event of the topology has its action as a key.
        _ if line.get(name).is_some() => details,
        _ => format!("{name} ({details})"),
    };
    visible(text.as_bytes()).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whatever_could_act_on_a_terminal_is_escaped_and_other_text_is_kept() {
        assert_eq!(visible(b"\x1b[2J\r\0\x7f\xff\xc3"), r"\x1b[2J\r\x00\x7f\xff\xc3");
        assert_eq!(visible("\u{9b}\u{202e}\u{2028}".as_bytes()), r"\u{9b}\u{202e}\u{2028}");
        let ordinary = "\tGrüße \"C:\\\" 😀 <b>";
        assert_eq!(visible(ordinary.as_bytes()), ordinary);
    }

    #[test]
    fn any_event_is_described_on_one_line() {
        for (json, text) in [
            (r#"{"time_s":0,"event":"start"}"#, "start"),
            (r#"{"time_s":1,"event":"cut","cut":["a","b"]}"#, "cut: [a, b]"),
            (r#"{"time_s":2,"event":"new","why":"x\ny","n":3}"#, r"new (why: x\ny, n: 3)"),
        ] {
            assert_eq!(event(json), text);
        }
    }
}
