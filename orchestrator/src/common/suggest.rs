//! Help for a name that is not among those known.

/// A list longer than this is cut short.
const MOST_LISTED: usize = 24;

/// The nearest of `known` as a question, or else a list of them.
pub fn suggest<S: AsRef<str>>(name: &str, known: impl IntoIterator<Item = S>) -> String {
    let known: Vec<_> = known.into_iter().map(|each| each.as_ref().to_owned()).collect();
    let name = name.to_lowercase();
    let distance = |each: &String| strsim::damerau_levenshtein(&name, &each.to_lowercase());
    let is_near = |each: &&String| distance(each) <= name.chars().count().div_ceil(3);
    let nearest = known.iter().filter(is_near).min_by_key(|each| distance(each));
    let longer = || known.iter().find(|each| name.len() >= 3 && each.starts_with(&name));
    match nearest.or_else(longer) {
        Some(nearest) => format!("did you mean `{nearest}`?"),
        None if known.is_empty() => "there are none to choose from here".into(),
        None => {
            let more = if known.len() > MOST_LISTED { ", ..." } else { "" };
            format!("choose from: {}{more}", known[..known.len().min(MOST_LISTED)].join(", "))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_near_miss_gets_a_question_and_a_far_one_a_list() {
        assert_eq!(suggest("Wavefrom", ["phy", "waveform"]), "did you mean `waveform`?");
        assert_eq!(suggest("freq", ["phy", "frequency"]), "did you mean `frequency`?");
        assert_eq!(suggest("colour", ["phy", "mac"]), "choose from: phy, mac");
    }
}
