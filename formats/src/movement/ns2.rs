//! Movement scripts for ns-2.

use std::collections::BTreeMap;

use super::trace::{Builder, Heights, Sample, Trace};
use crate::error::{Error, ensure, quoted};
use crate::numbers::{amount, number};

enum Order {
    /// An axis and its value.
    Set(usize, f64),
    /// A destination, whose height may be left out, and a speed.
    Go([f64; 2], Option<f64>, f64),
}

#[derive(Default)]
struct Node {
    first_line: u64,
    start: [Option<f64>; 3],
    orders: Vec<(f64, Order)>,
}

pub fn parse(text: &str) -> Result<Trace, Error> {
    let mut nodes = BTreeMap::<u64, Node>::new();
    for (line, place) in text.lines().zip(1..) {
        let line = line.split('#').next().unwrap_or_default().to_ascii_lowercase();
        for command in line.split(';') {
            let Some((id, time, order)) = read_command(command).map_err(|error| error.at(place))?
            else {
                continue;
            };
            let node =
                nodes.entry(id).or_insert_with(|| Node { first_line: place, ..Node::default() });
            match (time, order) {
                (None, Order::Set(axis, value)) => node.start[axis] = Some(value),
                (time, order) => node.orders.push((time.unwrap_or(0.0), order)),
            }
        }
    }
    let mut builder = Builder::default();
    for (id, node) in nodes {
        let (line, id) = (node.first_line, id.to_string());
        let track = play(node).map_err(|error| error.at(line))?;
        track.into_iter().try_for_each(|sample| builder.push(&id, sample))?;
    }
    builder.finish(false, Heights::AboveGround, "`$node_(N) set X_` lines")
}

/// A node, a time and an order, unless the command is not about movement.
fn read_command(command: &str) -> Result<Option<(u64, Option<f64>, Order)>, Error> {
    let words = command.split(|c: char| c.is_whitespace() || "\"{}\\".contains(c));
    let words = Vec::from_iter(words.filter(|word| !word.is_empty()));
    let (time, words) = match words[..] {
        ["$ns_" | "$ns", "at", time, ref rest @ ..] => (Some(amount(time, "time")?), rest),
        ref all => (None, all),
    };
    let unknown =
        || Error::new(format!("{} is neither `set X_` nor `setdest X Y SPEED`", quoted(command)));
    let (node, rest) = match *words {
        [] if time.is_none() => return Ok(None),
        // The omniscient observer's hop counts are no movement.
        ["$god_", ..] | ["set", "god_", ..] => return Ok(None),
        [node, ref rest @ ..] => (node, rest),
        [] => return Err(unknown()),
    };
    let id =
        node.strip_prefix("$node").and_then(|rest| rest.trim_start_matches('_').strip_prefix('('));
    let id = id.and_then(|id| id.strip_suffix(')')?.parse().ok()).ok_or_else(unknown)?;
    let to = |x, y| Ok::<_, Error>([number(x, "x")?, number(y, "y")?]);
    let order = match *rest {
        ["set", axis, value] => {
            let axis =
                ["x_", "y_", "z_"].iter().position(|name| *name == axis).ok_or_else(unknown)?;
            Order::Set(axis, number(value, "coordinate")?)
        }
        ["setdest", x, y, speed] => Order::Go(to(x, y)?, None, amount(speed, "speed")?),
        ["setdest", x, y, z, speed] => {
            Order::Go(to(x, y)?, Some(number(z, "z")?), amount(speed, "speed")?)
        }
        _ => return Err(unknown()),
    };
    Ok(Some((id, time, order)))
}

fn play(mut node: Node) -> Result<Vec<Sample>, Error> {
    node.orders.sort_by(|a, b| a.0.total_cmp(&b.0));
    // A node that is first placed by a timed line waits there.
    for (_, order) in node.orders.iter().take_while(|(_, order)| matches!(order, Order::Set(..))) {
        if let Order::Set(axis, value) = *order {
            node.start[axis].get_or_insert(value);
        }
    }
    let [Some(x), Some(y), z] = node.start else {
        return Err(Error::new("this node has no starting position: `set X_` and `set Y_`"));
    };
    let mut track = vec![Sample::flat(0.0, [x, y, z.unwrap_or(0.0)])];
    for (time, order) in node.orders {
        let last = track[track.len() - 1];
        let mut here = last.metres;
        // The order cuts an unfinished leg short.
        if last.time > time {
            track.pop();
            let from = track[track.len() - 1];
            let share = (time - from.time) / (last.time - from.time);
            here =
                [0, 1, 2].map(|axis| from.metres[axis] + (here[axis] - from.metres[axis]) * share);
        }
        track.push(Sample::flat(time, here));
        match order {
            Order::Set(axis, value) => {
                here[axis] = value;
                track.push(Sample::flat(time, here));
            }
            Order::Go(_, _, 0.0) => {}
            Order::Go([x, y], z, speed) => {
                let to = [x, y, z.unwrap_or(here[2])];
                let squares = (0..3).map(|axis| (to[axis] - here[axis]) * (to[axis] - here[axis]));
                let arrival = time + squares.sum::<f64>().sqrt() / speed;
                ensure(arrival.is_finite(), || {
                    format!("this node's speed of {speed:e} never arrives")
                })?;
                track.push(Sample::flat(arrival, to));
            }
        }
    }
    Ok(track)
}
