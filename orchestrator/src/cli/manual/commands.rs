//! Writes the reference of commands from clap's definitions, which are also the text of `--help`.

use clap::builder::StyledStr;
use clap::{Arg, Command};

use super::markdown::{Page, code, enumerate, link};

const INTRODUCTION: &str = "\
This page has the text of `hoplab --help` and of each `hoplab COMMAND --help`. See also
[output and exit status](output.md), and [the paths that `--set` takes](topology.md#changing-a-value).";

/// Returns the page for `hoplab` and its subcommands, without its title.
pub fn page(mut hoplab: Command) -> String {
    // Only a built command knows its usage, and how many values each argument takes.
    hoplab.build();
    let commands: Vec<&Command> = hoplab
        .get_subcommands()
        .filter(|command| !command.is_hide_set() && command.get_name() != "help")
        .collect();

    let mut page = Page::default();
    page.block(INTRODUCTION);
    let mut overview = Vec::new();
    for command in &commands {
        let name = link(&code(command.get_name()), &heading(command));
        overview.push(vec![name, text(command.get_about())]);
    }
    page.table(&["Command", "What it does"], &overview);

    page.block("## Options of every command");
    let global = hoplab.get_arguments().filter(|argument| argument.is_global_set());
    page.table(&["Option", "Meaning"], &global.map(row).collect::<Vec<_>>());

    for command in commands {
        describe(command, &mut page);
    }
    page.finish()
}

fn heading(command: &Command) -> String {
    code(&format!("hoplab {}", command.get_name()))
}

/// Adds the section of one subcommand to the page.
fn describe(command: &Command, page: &mut Page) {
    page.block(format!("## {}", heading(command)));
    let about = text(command.get_long_about().or(command.get_about()));
    page.block(format!("{}.", about.trim_end_matches('.')));
    let usage = command.clone().render_usage().to_string();
    page.block(format!("```text\n{}\n```", usage.trim_start_matches("Usage: ")));

    let mut arguments: Vec<&Arg> = command
        .get_arguments()
        .filter(|argument| !argument.is_hide_set() && !argument.is_global_set())
        .filter(|argument| argument.get_id() != "help")
        .collect();
    // Positional arguments come first, as in `--help`.
    arguments.sort_by_key(|argument| !argument.is_positional());
    page.table(&["Argument", "Meaning"], &arguments.into_iter().map(row).collect::<Vec<_>>());
}

/// The table's row for one argument: how it is written, and then its help, choices and default.
fn row(argument: &Arg) -> Vec<String> {
    let mut spelling = code(&argument.to_string());
    if let Some(short) = argument.get_short() {
        spelling = format!("`-{short}`, {spelling}");
    }

    let mut meaning = vec![text(argument.get_long_help().or(argument.get_help()))];
    // clap gives a switch the values `true` and `false`, which nobody writes.
    if argument.get_action().takes_values() {
        if let Some(default) = argument.get_default_values().first() {
            meaning[0].push_str(&format!(" [default: {}]", default.display()));
        }
        meaning.extend(choices(argument));
    }
    meaning.retain(|line| !line.is_empty());
    vec![spelling, meaning.join("<br>")]
}

/// The values that an argument allows: a line for each one that has help, and one for the others.
fn choices(argument: &Arg) -> Vec<String> {
    let mut lines = Vec::new();
    let mut without_help = Vec::new();
    for value in argument.get_possible_values().iter().filter(|value| !value.is_hide_set()) {
        match value.get_help() {
            Some(help) => lines.push(format!("{}: {help}", code(value.get_name()))),
            None => without_help.push(code(value.get_name())),
        }
    }
    lines.push(enumerate(&without_help, "or"));
    lines
}

fn text(help: Option<&StyledStr>) -> String {
    help.map(StyledStr::to_string).unwrap_or_default()
}
