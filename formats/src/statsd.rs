//! The lines of StatsD, with DogStatsD's tags and lists of values. This is for hoplab's
//! orchestrator, and is not promised.
//!
//! A line is `NAME:VALUE|TYPE`, which `|@RATE` and `|#TAGS` may follow. The crate `statsd-parser`
//! cannot read it, because that loses a gauge's plus sign and knows no sets or distributions.

/// The lowest sample rate. It keeps the number of samples that one line stands for far from what a
/// count can hold.
const MIN_RATE: f64 = 1e-9;

/// One line that reports a metric.
#[derive(Debug, PartialEq)]
pub struct Line<'a> {
    /// The metric's name.
    pub name: &'a str,
    /// What the line says about the metric.
    pub value: Value<'a>,
    /// The share of such lines that the client sends, above 0 and at most 1.
    pub rate: f64,
    /// The tags, separated by commas.
    pub tags: &'a str,
}

/// The value of a line, by its type. Every number is finite.
#[derive(Debug, PartialEq)]
pub enum Value<'a> {
    /// An increase of a counter (`c`) or of a meter (`m`).
    Increase(f64),
    /// A gauge's (`g`) new value.
    Gauge(f64),
    /// A change of a gauge, which is a value with a sign.
    GaugeChange(f64),
    /// The measurements of a timer (`ms`), a histogram (`h`) or a distribution (`d`).
    Measurements(Vec<f64>),
    /// A member of a set (`s`).
    Member(&'a str),
}

/// A line that is not StatsD, or whose value is no finite number.
#[derive(Debug, PartialEq)]
pub struct Malformed<'a> {
    /// What stands where the metric's name should.
    pub name: &'a str,
}

impl Line<'_> {
    /// Whether the line has the tag `key:value`. A tag without a colon has the empty value.
    pub fn has_tag(&self, key: &str, value: &str) -> bool {
        self.tags.split(',').any(|tag| tag.split_once(':').unwrap_or((tag, "")) == (key, value))
    }
}

/// Reads one line. An empty line, and DogStatsD's events and service checks, report no metric.
pub fn parse(line: &str) -> Result<Option<Line<'_>>, Malformed<'_>> {
    let line = line.trim();
    if line.is_empty() || line.starts_with("_e{") || line.starts_with("_sc|") {
        return Ok(None);
    }
    let (name, rest) = line.split_once(':').unwrap_or((line, ""));
    parse_fields(name, rest).map(Some).ok_or(Malformed { name })
}

fn parse_fields<'a>(name: &'a str, rest: &'a str) -> Option<Line<'a>> {
    let mut fields = rest.split('|');
    let text = fields.next().filter(|text| !text.is_empty() && !name.is_empty())?;
    let value = match fields.next()? {
        "c" | "m" => Value::Increase(numbers(text)?.into_iter().sum()),
        "g" if text.starts_with(['+', '-']) => Value::GaugeChange(number(text)?),
        "g" => Value::Gauge(numbers(text)?.pop()?),
        "ms" | "h" | "d" => Value::Measurements(numbers(text)?),
        "s" => Value::Member(text),
        _ => return None,
    };
    if matches!(value, Value::Increase(sum) if !sum.is_finite()) {
        return None;
    }
    let mut line = Line { name, value, rate: 1.0, tags: "" };
    // DogStatsD keeps gaining fields, such as a container's id, so unknown ones are skipped.
    for field in fields {
        if let Some(rate) = field.strip_prefix('@') {
            line.rate = number(rate).filter(|rate| (MIN_RATE..=1.0).contains(rate))?;
        } else if let Some(tags) = field.strip_prefix('#') {
            line.tags = tags;
        }
    }
    Some(line)
}

fn number(text: &str) -> Option<f64> {
    text.parse().ok().filter(|number: &f64| number.is_finite())
}

fn numbers(text: &str) -> Option<Vec<f64>> {
    text.split(':').map(number).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_type_has_its_value() {
        for (text, value) in [
            ("a:2|c", Value::Increase(2.0)),
            ("a:-2|c\r", Value::Increase(-2.0)),
            ("a:2|g", Value::Gauge(2.0)),
            ("a:+2|g", Value::GaugeChange(2.0)),
            ("a:-2.5|g", Value::GaugeChange(-2.5)),
            ("a:1e-3|ms", Value::Measurements(vec![0.001])),
            ("a:1:-2:3|d", Value::Measurements(vec![1.0, -2.0, 3.0])),
            ("a:van-1:7|s", Value::Member("van-1:7")),
        ] {
            assert_eq!(parse(text).unwrap().unwrap().value, value, "{text}");
        }
    }

    #[test]
    fn a_rate_and_tags_come_in_any_order_among_unknown_fields() {
        let line = parse("a.b:1|h|#url:http://x,urgent|c:83f2|@0.25|T17").unwrap().unwrap();
        assert_eq!((line.name, line.rate), ("a.b", 0.25));
        assert!(line.has_tag("url", "http://x") && line.has_tag("urgent", ""));
        assert!(!line.has_tag("url", "http"));
    }

    #[test]
    fn a_malformed_line_keeps_its_name() {
        for text in [
            "a",
            "a:",
            "a:1",
            "a:|c",
            "a:x|c",
            "a:1|x",
            "a:NaN|g",
            "a:inf|ms",
            "a:1e999|c",
            "a:1e308:1e308|c",
            "a:1|c|@0",
            "a:1|c|@2",
            "a:1|c|@x",
        ] {
            assert_eq!(parse(text), Err(Malformed { name: "a" }), "{text}");
        }
        assert_eq!(parse(":1|c"), Err(Malformed { name: "" }));
        for text in ["", " ", "_e{1,1}:a|b", "_sc|disk|0"] {
            assert_eq!(parse(text), Ok(None), "{text}");
        }
    }
}
