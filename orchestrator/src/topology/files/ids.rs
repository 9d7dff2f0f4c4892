//! Which of a file's ids a group or a network takes.

use hoplab_proto::OneOrMany;

use crate::error::InputError;
use crate::topology::yaml::Node;

/// The id that `text` means. `7` also finds `007`.
fn find(known: &[&str], text: &str) -> Option<usize> {
    let by_number = || {
        let number = text.parse::<u64>().ok()?;
        known.iter().position(|id| id.parse() == Ok(number))
    };
    known.iter().position(|id| *id == text).or_else(by_number)
}

fn range(text: &str) -> Option<std::ops::RangeInclusive<u64>> {
    let (first, last) = text.split_once("..").or(text.split_once('-'))?;
    Some(first.trim().parse().ok()?..=last.trim().parse().ok()?)
}

fn summary(known: &[&str]) -> String {
    match known {
        [first @ .., _, last] if known.len() > 12 => {
            format!("{}, ... {last}", first[..10].join(", "))
        }
        _ => known.join(", "),
    }
}

/// The places among `known` of the ids of `count` members. `path` is that of the model's settings.
pub fn choose(
    document: &Node,
    path: &str,
    listed: Option<&OneOrMany<String>>,
    known: &[&str],
    count: usize,
) -> Result<Vec<usize>, InputError> {
    let Some(listed) = listed else {
        let problem =
            format!("has only {} ids ({}), for {count} nodes", known.len(), summary(known));
        document.require(count <= known.len(), &format!("{path}.file"), problem)?;
        return Ok((0..count).collect());
    };
    let mut places = Vec::new();
    for (entry, text) in listed.0.iter().enumerate() {
        let ids = match range(text).filter(|_| find(known, text).is_none()) {
            Some(range) => range.take(count + 1).map(|id| id.to_string()).collect(),
            None => vec![text.clone()],
        };
        for id in ids {
            places.push(find(known, &id).ok_or_else(|| {
                let problem = InputError::new(format!("the file has no id `{id}`"))
                    .help(format!("it has: {}", summary(known)));
                document.locate(&format!("{path}.ids.{entry}"), problem)
            })?);
        }
    }
    let problem = format!("must name one id for each of the {count} nodes");
    document.require(places.len() == count, &format!("{path}.ids"), problem)?;
    Ok(places)
}
