//! The HTML that all reports share: the outer document, tables and images. Maud escapes all text
//! that is not wrapped in `PreEscaped`.

use base64::prelude::{BASE64_STANDARD, Engine};
use maud::{DOCTYPE, Markup, PreEscaped, html};

/// The text that marks a file as part of a report. hoplab overwrites only files that have this
/// mark.
pub const GENERATOR: &str = "hoplab report";

const STYLE: &str = include_str!("../../../web/style.css");
const POLICY: &str =
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'";

pub fn document(title: &str, subtitle: &str, body: Markup) -> Markup {
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="generator" content=(GENERATOR);
                meta http-equiv="Content-Security-Policy" content=(POLICY);
                meta name="viewport" content="width=device-width, initial-scale=1";
                link rel="icon" href="data:,";
                title { (title) " · hoplab" }
                style { (PreEscaped(STYLE)) }
            }
            body.report {
                header { h1 { (title) } p.quiet { (subtitle) } }
                (body)
            }
        }
    }
}

/// A table whose first `text_columns` columns are aligned left, and the others right. If there are
/// no rows, the markup is empty.
pub fn table<Cell: maud::Render>(
    text_columns: usize,
    header: &[impl AsRef<str>],
    rows: impl IntoIterator<Item = Vec<Cell>>,
) -> Markup {
    let rows = Vec::from_iter(rows);
    html! {
        @if !rows.is_empty() {
            div.scroll { table {
                thead { tr { @for (n, name) in header.iter().enumerate() { th.number[n >= text_columns] { (name.as_ref()) } } } }
                tbody { @for row in rows { tr { @for (n, cell) in row.iter().enumerate() { td.number[n >= text_columns] { (cell) } } } } }
            } }
        }
    }
}

/// Embeds an SVG file as an `img`, in which browsers run no scripts, so the file need not be
/// trusted.
pub fn svg_image(name: &str, svg: &[u8]) -> Markup {
    html! { figure { img alt=(name) src={ "data:image/svg+xml;base64," (BASE64_STANDARD.encode(svg)) }; } }
}
