//! Decides whether a command in a topology is a line for the shell.

/// Has `sh` run a command that is one line with several words. Returns whether it is.
pub fn shell_if_line(command: &mut Vec<String>) -> bool {
    let is_line = matches!(&command[..], [line] if line.contains(char::is_whitespace));
    if is_line {
        command.splice(..0, ["sh".into(), "-c".into()]);
    }
    is_line
}
