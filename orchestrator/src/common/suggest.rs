//! Suggests what the user meant by a name that is not known.

/// The most names that a suggestion lists.
const MAX_LISTED: usize = 24;

/// The number of letters that must be added, dropped, changed or swapped, whatever their case.
fn distance(name: &str, known: &str) -> usize {
    strsim::damerau_levenshtein(&name.to_lowercase(), &known.to_lowercase())
}

/// Whether `name` could be a misspelling of `known`.
pub fn is_near(name: &str, known: &str) -> bool {
    let length = name.chars().count();
    let most = length.div_ceil(3);
    // Comparing the lengths first spares a very long name the search for its distance.
    length.abs_diff(known.chars().count()) <= most && distance(name, known) <= most
}

/// Returns a hint for the unknown `name`: "did you mean ...?" if one of `known` is spelt similarly
/// or starts with `name`, and otherwise a list of the known names.
pub fn suggest<S: AsRef<str>>(name: &str, known: impl IntoIterator<Item = S>) -> String {
    let known: Vec<_> = known.into_iter().map(|each| each.as_ref().to_owned()).collect();
    let name = name.to_lowercase();
    let near = known.iter().filter(|each| is_near(&name, each));
    let nearest = near.min_by_key(|each| distance(&name, each));
    let longer = || known.iter().find(|each| name.len() >= 3 && each.starts_with(&name));
    match nearest.or_else(longer) {
        Some(nearest) => format!("did you mean `{nearest}`?"),
        None if known.is_empty() => "there are no valid choices here".into(),
        None => {
            let more = if known.len() > MAX_LISTED { ", ..." } else { "" };
            format!("choose from: {}{more}", known[..known.len().min(MAX_LISTED)].join(", "))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_similar_name_is_suggested_and_otherwise_all_names_are_listed() {
        assert_eq!(suggest("Wavefrom", ["phy", "waveform"]), "did you mean `waveform`?");
        assert_eq!(suggest("freq", ["phy", "frequency"]), "did you mean `frequency`?");
        assert_eq!(suggest("colour", ["phy", "mac"]), "choose from: phy, mac");
    }
}
