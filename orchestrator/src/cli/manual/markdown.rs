//! The pieces of Markdown that the generated pages are made of.

/// A page that is being written, as blocks that empty lines will separate.
#[derive(Default)]
pub struct Page {
    blocks: Vec<String>,
}

impl Page {
    /// Adds a heading, a paragraph or any other block. An empty one is left out.
    pub fn block(&mut self, text: impl Into<String>) {
        let text = text.into();
        if !text.is_empty() {
            self.blocks.push(text);
        }
    }

    /// Adds a table, unless it has no rows.
    pub fn table(&mut self, header: &[&str], rows: &[Vec<String>]) {
        if rows.is_empty() {
            return;
        }
        let mut table = format!("| {} |\n|{}", header.join(" | "), "---|".repeat(header.len()));
        for row in rows {
            table.push_str("\n|");
            for cell in row {
                table.push_str(&format!(" {} |", one_line(cell).replace('|', "\\|")));
            }
        }
        self.blocks.push(table);
    }

    /// Returns the text of the page.
    pub fn finish(self) -> String {
        self.blocks.join("\n\n") + "\n"
    }
}

/// Joins the lines of a doc comment, so that wrapping it anew does not change the page.
pub fn one_line(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// Sets `text` as code.
pub fn code(text: &str) -> String {
    format!("`{text}`")
}

/// Lists `items` as in a sentence, with `conjunction` before the last.
pub fn enumerate(items: &[String], conjunction: &str) -> String {
    match items {
        [] => String::new(),
        [only] => only.clone(),
        [others @ .., last] => format!("{} {conjunction} {last}", others.join(", ")),
    }
}

/// Makes `text` a link to a heading of the same page, by the anchor that GitHub gives the heading.
pub fn link(text: &str, heading: &str) -> String {
    let mut anchor = heading.to_lowercase().replace(' ', "-");
    anchor.retain(|letter| letter.is_alphanumeric() || letter == '-' || letter == '_');
    format!("[{text}](#{anchor})")
}
