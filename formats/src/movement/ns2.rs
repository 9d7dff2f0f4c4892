//! Reads ns-2 movement scripts, which consist of `$node_(N) set X_ ...` and `$ns_ at TIME
//! "$node_(N) setdest ..."` commands.

use std::collections::BTreeMap;

use super::trace::{Heights, Sample, Trace, TraceBuilder, check_count, check_ids};
use crate::error::{Error, ensure, quoted};
use crate::numbers::{non_negative, number};

enum Command {
    /// `set X_`, `set Y_` or `set Z_`: the index of the axis, and the new coordinate in metres.
    Set(usize, f64),
    /// `setdest`: the destination's x and y, its z if one is given, and the speed in metres per
    /// second.
    SetDest([f64; 2], Option<f64>, f64),
}

#[derive(Default)]
struct Node {
    /// The first line that mentions the node, for error messages.
    first_line: u64,
    /// The starting coordinates, from the `set` commands that have no time.
    start: [Option<f64>; 3],
    /// The node's other commands, each with its time in seconds.
    commands: Vec<(f64, Command)>,
}

pub fn parse(text: &str) -> Result<Trace, Error> {
    check_count(text.matches("setdest").count())?;
    let mut commands = 0;
    let mut nodes = BTreeMap::<u64, Node>::new();
    for (line, line_number) in text.lines().zip(1..) {
        let line = line.split('#').next().unwrap_or_default().to_ascii_lowercase();
        for statement in line.split(';') {
            let Some((id, time, command)) =
                parse_statement(statement).map_err(|error| error.at(line_number))?
            else {
                continue;
            };
            let node = nodes
                .entry(id)
                .or_insert_with(|| Node { first_line: line_number, ..Node::default() });
            match (time, command) {
                (None, Command::Set(axis, value)) => node.start[axis] = Some(value),
                (time, command) => {
                    node.commands.push((time.unwrap_or(0.0), command));
                    commands += 1;
                }
            }
            check_count(commands).and(check_ids(nodes.len()))?;
        }
    }
    let mut builder = TraceBuilder::default();
    for (id, node) in nodes {
        let line = node.first_line;
        let id = id.to_string();
        let track = build_track(node).map_err(|error| error.at(line))?;
        for sample in track {
            builder.push(&id, sample)?;
        }
    }
    builder.finish(false, Heights::AboveGround, "`$node_(N) set X_` lines")
}

/// Parses one Tcl statement into a node's id, a time if it has one, and a command. Returns `None`
/// for a statement that is empty or addressed to `$god_`.
fn parse_statement(statement: &str) -> Result<Option<(u64, Option<f64>, Command)>, Error> {
    let words = statement.split(|c: char| c.is_whitespace() || "\"{}\\".contains(c));
    let words = Vec::from_iter(words.filter(|word| !word.is_empty()));
    let (time, words) = match words[..] {
        ["$ns_" | "$ns", "at", time, ref rest @ ..] => (Some(non_negative(time, "time")?), rest),
        ref all => (None, all),
    };
    let unknown =
        || Error::new(format!("{} is neither `set X_` nor `setdest X Y SPEED`", quoted(statement)));
    let (node, rest) = match *words {
        [] if time.is_none() => return Ok(None),
        // `$god_` is ns-2's table of shortest hop counts, which has no effect on movement.
        ["$god_", ..] | ["set", "god_", ..] => return Ok(None),
        [node, ref rest @ ..] => (node, rest),
        [] => return Err(unknown()),
    };
    let id =
        node.strip_prefix("$node").and_then(|rest| rest.trim_start_matches('_').strip_prefix('('));
    let id = id.and_then(|id| id.strip_suffix(')')?.parse().ok()).ok_or_else(unknown)?;
    let to = |x, y| Ok::<_, Error>([number(x, "x")?, number(y, "y")?]);
    let command = match *rest {
        ["set", axis, value] => {
            let axis =
                ["x_", "y_", "z_"].iter().position(|name| *name == axis).ok_or_else(unknown)?;
            Command::Set(axis, number(value, "coordinate")?)
        }
        ["setdest", x, y, speed] => {
            Command::SetDest(to(x, y)?, None, non_negative(speed, "speed")?)
        }
        ["setdest", x, y, z, speed] => {
            Command::SetDest(to(x, y)?, Some(number(z, "z")?), non_negative(speed, "speed")?)
        }
        _ => return Err(unknown()),
    };
    Ok(Some((id, time, command)))
}

/// Runs a node's commands in order of time, and returns the samples of its path.
fn build_track(mut node: Node) -> Result<Vec<Sample>, Error> {
    node.commands.sort_by(|a, b| a.0.total_cmp(&b.0));
    // A node whose first position comes from a timed `set` waits at that position from time zero.
    for (_, command) in
        node.commands.iter().take_while(|(_, command)| matches!(command, Command::Set(..)))
    {
        if let Command::Set(axis, value) = *command {
            node.start[axis].get_or_insert(value);
        }
    }
    let [Some(x), Some(y), z] = node.start else {
        return Err(Error::new("this node has no starting position: `set X_` and `set Y_`"));
    };
    let mut track = vec![Sample::cartesian(0.0, [x, y, z.unwrap_or(0.0)])];
    for (time, command) in node.commands {
        let last = track[track.len() - 1];
        let mut here = last.metres;
        // A command that comes before the node has reached its destination ends that leg early.
        if last.time > time {
            track.pop();
            let from = track[track.len() - 1];
            let fraction = (time - from.time) / (last.time - from.time);
            here = [0, 1, 2]
                .map(|axis| from.metres[axis] + (here[axis] - from.metres[axis]) * fraction);
        }
        track.push(Sample::cartesian(time, here));
        match command {
            Command::Set(axis, value) => {
                here[axis] = value;
                track.push(Sample::cartesian(time, here));
            }
            Command::SetDest(_, _, 0.0) => {}
            Command::SetDest([x, y], z, speed) => {
                let to = [x, y, z.unwrap_or(here[2])];
                let squares = (0..3).map(|axis| (to[axis] - here[axis]) * (to[axis] - here[axis]));
                let arrival = time + squares.sum::<f64>().sqrt() / speed;
                ensure(arrival.is_finite(), || {
                    format!(
                        "this node's speed of {speed:e} m/s is too low to reach its destination"
                    )
                })?;
                track.push(Sample::cartesian(arrival, to));
            }
        }
    }
    Ok(track)
}
