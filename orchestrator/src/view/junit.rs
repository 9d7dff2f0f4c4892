//! A run's verdicts as JUnit XML, which CI systems display.

use std::path::Path;

use anyhow::{Context, Result};
use quick_xml::Writer;

use super::rows;
use crate::error::InputError;
use crate::results::{Status, Summary};

/// Creates the file's directory and an empty file, so that a bad path fails before the run and an
/// earlier run's verdicts cannot be taken for this one's.
pub fn prepare(path: &Path) -> Result<(), InputError> {
    let created = path
        .parent()
        .map_or(Ok(()), std::fs::create_dir_all)
        .and_then(|()| std::fs::write(path, ""));
    created.map_err(|error| InputError::new(format!("cannot write {}: {error}", path.display())))
}

/// Writes a test case for each `expect`. A run that did not complete has none judged, and gets one
/// case `run` with an error instead.
pub fn write(path: &Path, summary: &Summary) -> Result<()> {
    let failures = rows::verdicts(summary).into_iter().zip(&summary.expect);
    let mut cases = Vec::from_iter(failures.map(|([path, wanted, got, _], verdict)| {
        (path, (!verdict.met).then(|| ("failure", format!("wanted {wanted}, and got {got}"))))
    }));
    if summary.status != Status::Completed {
        cases.push((
            "run".into(),
            Some(("error", summary.error.clone().unwrap_or("the run was interrupted".into()))),
        ));
    }
    let count = |kind| {
        cases.iter().filter(|(_, problem)| problem.as_ref().is_some_and(|it| it.0 == kind)).count()
    };
    // XML cannot hold control characters, even as references.
    let clean = |text: &str| text.replace(char::is_control, " ");
    let attributes = [
        ("name", clean(&summary.name)),
        ("tests", cases.len().to_string()),
        ("failures", count("failure").to_string()),
        ("errors", count("error").to_string()),
        ("time", format!("{:.3}", summary.host.wall_s)),
    ];
    let attributes = attributes.each_ref().map(|(key, value)| (*key, &value[..]));
    let mut writer =
        Writer::new_with_indent(b"<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n".to_vec(), b' ', 2);
    writer.create_element("testsuites").with_attributes(attributes).write_inner_content(
        |writer| {
            let suite = writer.create_element("testsuite").with_attributes(attributes);
            suite
                .write_inner_content(|writer| {
                    for (name, problem) in &cases {
                        let case = writer
                            .create_element("testcase")
                            .with_attributes([("classname", attributes[0].1), ("name", name)]);
                        match problem {
                            None => case.write_empty()?,
                            Some((kind, message)) => case.write_inner_content(|writer| {
                                writer
                                    .create_element(*kind)
                                    .with_attribute(("message", &clean(message)[..]))
                                    .write_empty()
                                    .map(drop)
                            })?,
                        };
                    }
                    Ok(())
                })
                .map(drop)
        },
    )?;
    std::fs::write(path, [writer.into_inner(), vec![b'\n']].concat())
        .with_context(|| format!("cannot write {}", path.display()))
}
