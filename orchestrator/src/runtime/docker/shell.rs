//! Finds the programs that a shell command or a script starts, so that they can be copied into an
//! image.
//!
//! This is no shell parser. It takes the first word of each simple command, and misses a program
//! whose name is computed.

/// The words after which a program's name can still follow: keywords, and programs that run another
/// one.
const PREFIXES: [&str; 20] = [
    "!", "if", "then", "elif", "else", "while", "until", "do", "exec", "command", "time", "env",
    "timeout", "nice", "nohup", "setsid", "stdbuf", "xargs", "sh", "bash",
];

/// Returns the words of `text` that stand where a program's name can. The interpreter in a `#!`
/// line is one.
pub fn program_words(text: &str) -> Vec<&str> {
    let lines = text.strip_prefix("#!").unwrap_or(text).lines();
    let code = lines.filter(|line| !line.trim_start().starts_with('#'));
    let mut programs = Vec::new();
    for command in code.flat_map(|line| line.split([';', '|', '&', '(', ')', '`'])) {
        let words = command.split_whitespace().map(|word| word.trim_matches(['"', '\'', '{']));
        let is_option_or_assignment = |word: &&str| {
            word.is_empty()
                || word.contains('=')
                || word.starts_with(|c: char| c == '-' || c.is_ascii_digit())
        };
        for word in words.filter(|word| !is_option_or_assignment(word)) {
            programs.push(word);
            if !PREFIXES.contains(&word.rsplit('/').next().unwrap_or(word)) {
                break;
            }
        }
    }
    programs
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn programs_are_found_in_pipes_loops_substitutions_and_wrappers_and_arguments_are_not() {
        assert_eq!(program_words("curl --version"), ["curl"]);
        assert_eq!(
            program_words(
                "for i in 1; do A=1 timeout 5 ./a top; echo $(date +%s); done | \"b\" -l && sh -c 'c d'"
            ),
            ["for", "do", "timeout", "./a", "echo", "date", "done", "b", "sh", "c"]
        );
        assert_eq!(
            program_words("#!/usr/bin/env bash\n# install it; make it\njq ."),
            ["/usr/bin/env", "bash", "jq"]
        );
    }
}
