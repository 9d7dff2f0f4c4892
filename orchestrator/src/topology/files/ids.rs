//! Matches the members of a group or a network to the node ids in a movement, path loss or schedule
//! file.

use std::collections::HashMap;

use hoplab_proto::OneOrMany;

use crate::error::InputError;
use crate::topology::yaml::Locations;

/// The index of each of a file's ids.
struct IdIndex<'a> {
    by_text: HashMap<&'a str, usize>,
    by_number: HashMap<u64, usize>,
}

impl<'a> IdIndex<'a> {
    fn new(known: &[&'a str]) -> Self {
        // In reverse, so that the first of several equal ids remains.
        let ids = || known.iter().copied().enumerate().rev();
        Self {
            by_text: ids().map(|(index, id)| (id, index)).collect(),
            by_number: ids().filter_map(|(index, id)| Some((id.parse().ok()?, index))).collect(),
        }
    }

    /// Finds the index of an id. Numeric ids also match by value, so `7` finds `007`.
    fn find(&self, text: &str) -> Option<usize> {
        self.by_text.get(text).or_else(|| self.by_number.get(&text.parse().ok()?)).copied()
    }
}

/// Parses an inclusive range of ids, written `1..5` or `1-5`.
fn range(text: &str) -> Option<std::ops::RangeInclusive<u64>> {
    let (first, last) = text.split_once("..").or(text.split_once('-'))?;
    Some(first.trim().parse().ok()?..=last.trim().parse().ok()?)
}

/// Lists ids for an error message, leaving out the middle of a long list.
pub fn list_ids(known: &[&str]) -> String {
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
    locations: &Locations,
    path: &str,
    listed: Option<&OneOrMany<String>>,
    known: &[&str],
    count: usize,
) -> Result<Vec<usize>, InputError> {
    let Some(listed) = listed else {
        let problem =
            format!("has only {} ids ({}), for {count} nodes", known.len(), list_ids(known));
        locations.require(count <= known.len(), &format!("{path}.file"), problem)?;
        return Ok((0..count).collect());
    };
    let index = IdIndex::new(known);
    let mut indices = Vec::new();
    for (entry, text) in listed.0.iter().enumerate() {
        let ids = match range(text).filter(|_| index.find(text).is_none()) {
            Some(range) => range.take(count + 1).map(|id| id.to_string()).collect(),
            None => vec![text.clone()],
        };
        for id in ids {
            indices.push(index.find(&id).ok_or_else(|| {
                let problem = InputError::new(format!("the file has no id `{id}`"))
                    .help(format!("the file's ids are: {}", list_ids(known)));
                locations.locate(&format!("{path}.ids.{entry}"), problem)
            })?);
        }
    }
    let problem = format!("must name one id for each of the {count} nodes");
    locations.require(indices.len() == count, &format!("{path}.ids"), problem)?;
    Ok(indices)
}
