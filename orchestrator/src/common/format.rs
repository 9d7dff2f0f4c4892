//! Formats numbers, names and tables as text for people to read.

use std::io::{Result, Write};

/// The letters and digits of `text`, with a dash for each run of anything else.
pub fn file_name(text: &str) -> String {
    let words: Vec<_> =
        text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
    words.join("-").chars().take(60).collect()
}

pub fn bit_rate(bps: f64) -> String {
    match bps {
        ..1e3 => format!("{bps:.0} bit/s"),
        ..1e6 => format!("{:.1} kbit/s", bps / 1e3),
        _ => format!("{:.2} Mbit/s", bps / 1e6),
    }
}

pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// To four significant digits of `scale`.
pub fn rounded(value: f64, scale: f64) -> String {
    let decimals =
        if scale == 0.0 { 0.0 } else { (3.0 - scale.abs().log10().floor()).clamp(0.0, 6.0) };
    format!("{value:.*}", decimals as usize)
}

pub fn percent(share: f64) -> String {
    // Rounding down keeps 100% for what lost nothing.
    format!("{:.1}%", (share * 1000.0 + 1e-9).floor() / 10.0)
}

pub fn millis(value: Option<f64>) -> String {
    value.map_or("-".into(), |millis| format!("{millis:.1} ms"))
}

/// A blank line and aligned columns, the first `text_columns` to the left. Nothing without rows.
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

/// The same for rows of any one length, the header among them.
pub fn columns(out: &mut impl Write, text_columns: usize, rows: &[Vec<String>]) -> Result<()> {
    let width = |n: usize| rows.iter().map(|row| row[n].chars().count()).max().unwrap_or(0);
    let widths: Vec<_> = (0..rows[0].len()).map(width).collect();
    writeln!(out)?;
    rows.iter().try_for_each(|row| {
        let cells = row.iter().zip(&widths).enumerate().map(|(n, (text, &width))| {
            if n < text_columns { format!("{text:<width$}") } else { format!("{text:>width$}") }
        });
        writeln!(out, "{}", cells.collect::<Vec<_>>().join("  ").trim_end())
    })
}
