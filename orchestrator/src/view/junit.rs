//! A run's verdicts as JUnit XML, which CI systems display.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use anyhow::{Context, Result};
use quick_xml::Writer;

use super::rows;
use crate::error::InputError;
use crate::results::{Status, Summary};

/// How every file begins.
const DECLARATION: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n";
/// The error of a run whose command is still at work, or was killed.
const UNFINISHED: &str = "the run has no verdict: hoplab is still running, or was killed";

/// One test case.
struct Case {
    name: String,
    /// The element that says what went wrong, `failure` or `error`, and its message.
    problem: Option<(&'static str, String)>,
}

impl Case {
    /// The case of a run that could not be judged.
    fn error(message: &str) -> Self {
        Self { name: "run".into(), problem: Some(("error", message.into())) }
    }
}

/// Writes an error that stands until the run has a verdict. A bad path then fails before the run,
/// and a run that is killed does not leave an earlier run's verdicts.
pub fn prepare(path: &Path) -> Result<(), InputError> {
    // What is written to a pipe or a terminal cannot be replaced later.
    if path.metadata().is_ok_and(|it| !it.is_file() && !it.is_dir()) {
        return Ok(());
    }
    write_error(path, UNFINISHED).map_err(|error| InputError::new(format!("{error:#}")))
}

/// Whether writing to `path` would replace nothing but an earlier run's verdicts.
pub fn is_replaceable(path: &Path) -> bool {
    let Ok(metadata) = path.metadata() else { return true };
    let mut start = Vec::new();
    metadata.is_file()
        && File::open(path).and_then(|file| file.take(1024).read_to_end(&mut start)).is_ok()
        && (start.is_empty() || String::from_utf8_lossy(&start).contains("<testsuite"))
}

/// Writes the one case `run`, with the reason why there is no summary to judge.
pub fn write_error(path: &Path, message: &str) -> Result<()> {
    write_suite(path, "hoplab", 0.0, &[Case::error(message)])
}

/// Writes a test case for each `expect`. A run that did not complete has none judged, and gets one
/// case `run` with an error instead.
pub fn write(path: &Path, summary: &Summary) -> Result<()> {
    let verdicts = rows::verdicts(summary).into_iter().zip(&summary.expect);
    let mut cases = Vec::from_iter(verdicts.map(|([name, wanted, got, _], verdict)| Case {
        name,
        problem: (!verdict.met).then(|| ("failure", format!("wanted {wanted}, and got {got}"))),
    }));
    match summary.status {
        Status::Completed => {}
        Status::Running => cases.push(Case::error(UNFINISHED)),
        Status::Interrupted | Status::Failed => {
            cases.push(Case::error(summary.error.as_deref().unwrap_or("the run was interrupted")));
        }
    }
    write_suite(path, &summary.name, summary.host.wall_s, &cases)
}

fn write_suite(path: &Path, name: &str, time_s: f64, cases: &[Case]) -> Result<()> {
    suite(name, time_s, cases)
        .and_then(|xml| overwrite(path, &xml))
        .with_context(|| format!("cannot write {}", path.display()))
}

/// Replaces a file's contents, and creates its directory. The file is cut to length only
/// afterwards, so that it is never empty and needs no new room on a disk that has filled up. A
/// rename would not do, because the path may be a link, a mounted file or `/dev/stdout`.
fn overwrite(path: &Path, bytes: &[u8]) -> io::Result<()> {
    path.parent().map_or(Ok(()), std::fs::create_dir_all)?;
    let mut file = File::options().write(true).create(true).truncate(false).open(path)?;
    file.write_all(bytes)?;
    if file.metadata()?.is_file() {
        file.set_len(bytes.len() as u64)?;
    }
    Ok(())
}

/// Replaces the characters that XML cannot hold, even as references (XML 1.0, section 2.2).
fn clean(text: &str) -> String {
    text.replace(|it: char| it.is_control() || matches!(it, '\u{FFFE}' | '\u{FFFF}'), " ")
}

fn suite(name: &str, time_s: f64, cases: &[Case]) -> io::Result<Vec<u8>> {
    let name = clean(name);
    let count = |kind| {
        cases.iter().filter(|case| case.problem.as_ref().is_some_and(|it| it.0 == kind)).count()
    };
    let attributes = [
        ("name", name.clone()),
        ("tests", cases.len().to_string()),
        ("failures", count("failure").to_string()),
        ("errors", count("error").to_string()),
        ("time", format!("{time_s:.3}")),
    ];
    let attributes = attributes.each_ref().map(|(key, value)| (*key, &value[..]));
    let mut writer = Writer::new_with_indent(Vec::from(DECLARATION), b' ', 2);
    let suites = writer.create_element("testsuites").with_attributes(attributes);
    suites.write_inner_content(|writer| {
        let suite = writer.create_element("testsuite").with_attributes(attributes);
        suite.write_inner_content(|writer| {
            cases.iter().try_for_each(|case| write_case(writer, &name, case))
        })?;
        Ok(())
    })?;
    let mut xml = writer.into_inner();
    xml.push(b'\n');
    Ok(xml)
}

fn write_case(writer: &mut Writer<Vec<u8>>, suite: &str, case: &Case) -> io::Result<()> {
    let element = writer
        .create_element("testcase")
        .with_attributes([("classname", suite), ("name", &clean(&case.name))]);
    match &case.problem {
        None => element.write_empty()?,
        Some((kind, message)) => element.write_inner_content(|writer| {
            let message = ("message", &clean(message)[..]);
            writer.create_element(*kind).with_attribute(message).write_empty()?;
            Ok(())
        })?,
    };
    Ok(())
}
