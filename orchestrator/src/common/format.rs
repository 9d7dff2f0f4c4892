//! Formats numbers, names and tables as text for people to read.

use std::io::{Result, Write};

/// Makes `text` safe for use in a file name: keeps its letters and digits, joins the words with
/// dashes, and cuts the result to 60 characters.
pub fn file_name(text: &str) -> String {
    let words: Vec<_> =
        text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
    words.join("-").chars().take(60).collect()
}

/// Cuts a message from another process, which may be of any length, to 500 characters.
pub fn cut_message(message: &str) -> String {
    message.chars().take(500).collect()
}

/// Formats a rate in bit/s with a suitable unit, such as `12.5 kbit/s`.
pub fn bit_rate(bps: f64) -> String {
    match bps {
        ..1e3 => format!("{bps:.0} bit/s"),
        ..1e6 => format!("{:.1} kbit/s", bps / 1e3),
        _ => format!("{:.2} Mbit/s", bps / 1e6),
    }
}

/// Formats a number of bytes with a suitable unit, such as `12.5 MB`.
pub fn bytes(number: f64) -> String {
    match number {
        ..1e3 => format!("{number:.0} B"),
        ..1e6 => format!("{:.1} kB", number / 1e3),
        ..1e9 => format!("{:.1} MB", number / 1e6),
        _ => format!("{:.1} GB", number / 1e9),
    }
}

/// Formats a number with a noun in the singular or plural, such as `1 node` or `3 nodes`.
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// Formats `value` with as many decimals as show `scale` to four significant digits, but at most
/// six. Values that share a scale therefore line up.
pub fn rounded(value: f64, scale: f64) -> String {
    let decimals =
        if scale == 0.0 { 0.0 } else { (3.0 - scale.abs().log10().floor()).clamp(0.0, 6.0) };
    format!("{value:.*}", decimals as usize)
}

/// Formats a fraction as a percentage with one decimal, rounded down.
pub fn percent(share: f64) -> String {
    // Rounding down means that 100% is shown only if nothing at all was lost.
    format!("{:.1}%", (share * 1000.0 + 1e-9).floor() / 10.0)
}

/// Formats model time as minutes and seconds, such as `07:30`, with the hours first if there are
/// any.
pub fn clock_time(seconds: f64) -> String {
    let whole = (seconds + 1e-3) as u64;
    let hours = if whole >= 3_600 { format!("{}:", whole / 3_600) } else { String::new() };
    format!("{hours}{:02}:{:02}", whole / 60 % 60, whole % 60)
}

/// Formats a time in milliseconds, or a dash if there is no value.
pub fn millis(value: Option<f64>) -> String {
    value.map_or("-".into(), |millis| format!("{millis:.1} ms"))
}

/// Writes a table with a header, laid out as by [`columns`]. Writes nothing if there are no rows.
pub fn table<const N: usize>(
    out: &mut impl Write,
    text_columns: usize,
    header: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> Result<()> {
    let rows: Vec<_> =
        std::iter::once(header.map(String::from)).chain(rows).map(Vec::from).collect();
    if rows.len() == 1 { Ok(()) } else { columns(out, text_columns, &rows) }
}

/// Writes a blank line and then `rows` in aligned columns. The first `text_columns` columns are
/// aligned left, and the others right. There must be at least one row, and all rows must have the
/// same length.
pub fn columns(out: &mut impl Write, text_columns: usize, rows: &[Vec<String>]) -> Result<()> {
    let width = |n: usize| rows.iter().map(|row| row[n].chars().count()).max().unwrap_or(0);
    let widths: Vec<_> = (0..rows[0].len()).map(width).collect();
    writeln!(out)?;
    for row in rows {
        let cells = row.iter().zip(&widths).enumerate().map(|(n, (text, &width))| {
            // A width in `format!` panics above 65,535.
            let padding = " ".repeat(width - text.chars().count());
            if n < text_columns { format!("{text}{padding}") } else { padding + text }
        });
        writeln!(out, "{}", cells.collect::<Vec<_>>().join("  ").trim_end())?;
    }
    Ok(())
}

/// Joins the first five names with commas, and says how many more there are.
pub fn list_names(names: &[String]) -> String {
    match names.split_at_checked(5) {
        Some((first, rest)) if !rest.is_empty() => {
            format!("{} and {} more", first.join(", "), rest.len())
        }
        _ => names.join(", "),
    }
}
