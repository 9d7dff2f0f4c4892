//! Generates the manual's references of commands and of keys, and tests that the committed pages
//! are up to date.

mod commands;
mod defaults;
mod forms;
mod keys;
mod markdown;

use std::path::Path;

use clap::CommandFactory;

/// With this variable set, the tests write the pages instead of comparing them.
const WRITE_VARIABLE: &str = "HOPLAB_WRITE_MANUAL";

/// Fails unless the page at `path`, from the repository's root, is `title` followed by `body`.
fn assert_up_to_date(path: &str, title: &str, body: &str) {
    let command = format!("{WRITE_VARIABLE}=1 cargo test --workspace --lib cli::manual");
    let page = format!("<!-- Generated. To rewrite it, run: {command} -->\n\n# {title}\n\n{body}");
    let file = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path);
    if std::env::var_os(WRITE_VARIABLE).is_some() {
        std::fs::write(&file, &page).unwrap();
    }
    let committed = std::fs::read_to_string(&file).unwrap_or_default();
    // `assert_eq!` would bury the advice under both versions of a long page.
    assert!(committed == page, "{path} is out of date. To rewrite it, run:\n\n    {command}\n");
}

#[test]
fn the_reference_of_commands_is_up_to_date() {
    let body = commands::page(super::args::Cli::command());
    assert_up_to_date("docs/reference/commands.md", "Commands", &body);
}

#[test]
fn the_reference_of_keys_is_up_to_date() {
    let body = keys::page(&crate::topology::schema());
    assert_up_to_date("docs/reference/keys.md", "Keys of a topology", &body);
}
