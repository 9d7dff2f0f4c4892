//! Matches the members of a group or a network to the node ids in a movement, path loss or schedule file.

use hoplab_proto::OneOrMany;

use crate::error::InputError;
use crate::topology::yaml::Node;

/// Finds the index of the id `text` in `known`. Numeric ids also match by value, so `7` finds
/// `007`.
fn find(known: &[&str], text: &str) -> Option<usize> {
    let by_number = || {
        let number = text.parse::<u64>().ok()?;
        known.iter().position(|id| id.parse() == Ok(number))
    };
    known.iter().position(|id| *id == text).or_else(by_number)
}

/// Parses an inclusive range of ids, written `1..5` or `1-5`.
fn range(text: &str) -> Option<std::ops::RangeInclusive<u64>> {
    let (first, last) = text.split_once("..").or(text.split_once('-'))?;
    Some(first.trim().parse().ok()?..=last.trim().parse().ok()?)
}

/// Lists ids for an error message, leaving out the middle of a long list.
fn list_ids(known: &[&str]) -> String {
    match known {
        [first @ .., _, last] if known.len() > 12 => {
            format!("{}, ... {last}", first[..10].join(", "))
        }
        _ => known.join(", "),
    }
}

/// Chooses an id for each of `count` members, and returns the ids' indices in `known`, the ids that
/// the file has. `listed` is the user's `ids` key; without it, the members take the file's first
/// ids. `path` is the dotted path of the settings that name the file, for error messages.
pub fn choose(
    document: &Node,
    path: &str,
    listed: Option<&OneOrMany<String>>,
    known: &[&str],
    count: usize,
) -> Result<Vec<usize>, InputError> {
    let Some(listed) = listed else {
        let problem =
            format!("has only {} ids ({}), for {count} nodes", known.len(), list_ids(known));
        document.require(count <= known.len(), &format!("{path}.file"), problem)?;
        return Ok((0..count).collect());
    };
    let mut indices = Vec::new();
    for (entry, text) in listed.0.iter().enumerate() {
        let ids = match range(text).filter(|_| find(known, text).is_none()) {
            Some(range) => range.take(count + 1).map(|id| id.to_string()).collect(),
            None => vec![text.clone()],
        };
        for id in ids {
            indices.push(find(known, &id).ok_or_else(|| {
                let problem = InputError::new(format!("the file has no id `{id}`"))
                    .help(format!("the file's ids are: {}", list_ids(known)));
                document.locate(&format!("{path}.ids.{entry}"), problem)
            })?);
        }
    }
    let problem = format!("must name one id for each of the {count} nodes");
    document.require(indices.len() == count, &format!("{path}.ids"), problem)?;
    Ok(indices)
}
