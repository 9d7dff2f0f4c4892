//! Parses one line of an MGEN script, which is an event or a global command.

use std::net::{Ipv4Addr, SocketAddrV4};

use hoplab_proto::Duration;

use super::flow::Settings;
use super::pattern::{self, Captures, Pattern};
use super::words::Words;
use crate::error::{Error, ensure, quoted};

/// Converts a host in a script to the address that its messages go to, or says what is wrong with
/// it.
pub type Resolve<'a> = &'a dyn Fn(&str) -> Result<Ipv4Addr, String>;

const EVENTS: [&str; 7] = ["ON", "MOD", "OFF", "LISTEN", "IGNORE", "JOIN", "LEAVE"];
/// The global commands that set a default for every flow.
const DEFAULTS: [&str; 4] = ["TOS", "TTL", "UNICAST_TTL", "DF"];
/// The global commands that concern MGEN's log, sockets and process, and do not change its traffic.
#[rustfmt::skip]
const HARMLESS_COMMANDS: [&str; 21] = [
    "LABEL", "INTERFACE", "OUTPUT", "LOG", "SAVE", "TXBUFFER", "RXBUFFER", "QUEUE", "LOCALTIME",
    "LOGDATA", "LOGGPSDATA", "IPV4", "ANALYTICS", "WINDOW", "RETRY", "BROADCAST", "TXLOG", "NOLOG",
    "FLUSH", "BINARY", "PRECISE",
];
/// The options of a flow that have one argument, and do not change the flow's sizes or times.
#[rustfmt::skip]
const HARMLESS_OPTIONS: [&str; 11] = [
    "SRC", "INTERFACE", "SEQUENCE", "DATA", "BROADCAST", "LABEL", "TXBUFFER", "RXBUFFER", "QUEUE",
    "LOGDATA", "RETRY",
];
/// The commands and options that cannot be played, each with the reason.
const UNPLAYABLE: [(&str, &str); 8] = [
    ("TCP", "a built-in flow cannot react to acknowledgements; run `mgen` itself as an app"),
    ("SINK", "it sends to another program; run `mgen` itself as an app"),
    ("REPORT", "its messages depend on what is received; run `mgen` itself as an app"),
    ("SUSPEND", "it controls another MGEN's flows; run `mgen` itself as an app"),
    ("RESUME", "it controls another MGEN's flows; run `mgen` itself as an app"),
    ("RESET", "it controls another MGEN's flows; run `mgen` itself as an app"),
    ("IPV6", "built-in flows are IPv4"),
    ("INPUT", "give the other script as a flow of its own"),
];

/// What one line asks for.
pub enum Event {
    /// Starts the flow with this id.
    On(u32, Settings),
    Modify(u32, Settings),
    Off(u32),
    Join(Ipv4Addr),
    Leave(Ipv4Addr),
    /// Sets defaults for every flow.
    Defaults(Settings),
    /// Skips so much of the script.
    Offset(Duration),
    /// Changes no traffic.
    Nothing,
}

/// Reads one of `keywords`. Fails, with the reason, on a keyword that cannot be played.
fn playable(
    words: &mut Words,
    what: &str,
    keywords: &[&[&'static str]],
) -> Result<&'static str, Error> {
    let all = keywords.concat().into_iter().chain(UNPLAYABLE.map(|(keyword, _)| keyword));
    let keyword = words.keyword(what, &Vec::from_iter(all))?;
    match UNPLAYABLE.iter().find(|(unplayable, _)| *unplayable == keyword) {
        Some((_, reason)) => Err(Error::new(format!("{keyword} cannot be played: {reason}"))),
        None => Ok(keyword),
    }
}

/// Parses a line, and returns its time and its event.
pub fn parse(
    words: &mut Words,
    resolve: Resolve,
    captures: &mut Captures,
) -> Result<(Duration, Event), Error> {
    let has_time = words.peek().is_some_and(|word| !word.starts_with(char::is_alphabetic));
    let time = if has_time { words.seconds("the time", 0.0)? } else { Duration::ZERO };
    let commands = [&EVENTS[..], &DEFAULTS, &HARMLESS_COMMANDS, &["OFFSET", "START"]];
    let keyword = match has_time {
        true => words.keyword("an event", &EVENTS)?,
        false => playable(words, "an event or a command", &commands)?,
    };
    let event = match keyword {
        "ON" => {
            let id = flow_id(words)?;
            playable(words, "a protocol", &[&["UDP"]])?;
            let settings = settings(words, resolve, captures)?;
            ensure(settings.destination.is_some(), || "the flow has no DST".into())?;
            ensure(settings.pattern.is_some(), || "the flow has no pattern".into())?;
            Event::On(id, settings)
        }
        "MOD" => Event::Modify(flow_id(words)?, settings(words, resolve, captures)?),
        "OFF" => Event::Off(flow_id(words)?),
        "JOIN" => Event::Join(group(words)?),
        "LEAVE" => Event::Leave(group(words)?),
        "OFFSET" => Event::Offset(words.seconds("the offset", 0.0)?),
        "START" => {
            captures
                .warnings
                .add("START is ignored; the flow's `start` says when the script begins");
            Event::Nothing
        }
        _ if DEFAULTS.contains(&keyword) => {
            let mut defaults = Settings::default();
            header_option(keyword, words, &mut defaults)?;
            // As a global command, TTL applies only to multicast.
            defaults.unicast_ttl.take_if(|_| keyword == "TTL");
            Event::Defaults(defaults)
        }
        _ => Event::Nothing,
    };
    match words.peek() {
        Some(extra) if !matches!(event, Event::Nothing) => {
            Err(Error::new(format!("{} is not expected after {keyword}", quoted(extra))))
        }
        _ => Ok((time, event)),
    }
}

fn flow_id(words: &mut Words) -> Result<u32, Error> {
    let word = words.word("the flow's id")?;
    word.parse().map_err(|_| Error::new(format!("{} is not a flow's id", quoted(&word))))
}

/// Reads the group and the options of a `JOIN` or a `LEAVE`.
fn group(words: &mut Words) -> Result<Ipv4Addr, Error> {
    let word = words.word("the group")?;
    let group = word.parse().ok().filter(Ipv4Addr::is_multicast);
    while words.peek().is_some() {
        let option = words.keyword("an option", &["SRC", "INTERFACE", "PORT"])?;
        ensure(option != "SRC", || {
            "a group with a SRC cannot be played; leave the source out".into()
        })?;
        words.word("the option's value")?;
    }
    group.ok_or_else(|| Error::new(format!("{} is not an IPv4 multicast group", quoted(&word))))
}

/// Reads the value of one of [`DEFAULTS`], which set fields of the IP header.
fn header_option(keyword: &str, words: &mut Words, settings: &mut Settings) -> Result<(), Error> {
    match keyword {
        "TOS" => settings.tos = Some(words.byte("the TOS")?),
        "DF" => settings.dont_fragment = Some(words.switch()?),
        _ => {
            settings.unicast_ttl = Some(words.byte("the TTL")?);
            settings.multicast_ttl = settings.unicast_ttl.filter(|_| keyword == "TTL");
        }
    }
    Ok(())
}

/// Reads the options of an `ON` or a `MOD`, up to the end of the line.
fn settings(
    words: &mut Words,
    resolve: Resolve,
    captures: &mut Captures,
) -> Result<Settings, Error> {
    let options =
        [&["DST", "COUNT", "CONNECT", "TOS", "TTL", "DF"][..], &pattern::NAMES, &HARMLESS_OPTIONS];
    let mut settings = Settings::default();
    while words.peek().is_some() {
        match playable(words, "an option or a pattern", &options)? {
            "DST" => {
                settings.destination = Some(destination(&words.word("the destination")?, resolve)?)
            }
            "COUNT" => settings.count = Some(count(&words.word("the count")?)?),
            "CONNECT" => {}
            name if DEFAULTS.contains(&name) => header_option(name, words, &mut settings)?,
            name if pattern::NAMES.contains(&name) => {
                settings.pattern = Some(Pattern::parse(name, words, captures, 0)?)
            }
            _ => drop(words.word("the option's value")?),
        }
    }
    Ok(settings)
}

fn destination(word: &str, resolve: Resolve) -> Result<SocketAddrV4, Error> {
    let parts = word.rsplit_once('/').and_then(|(host, port)| Some((host, port.parse().ok()?)));
    let (host, port) =
        parts.ok_or_else(|| Error::new(format!("{} is not ADDRESS/PORT", quoted(word))))?;
    let address =
        resolve(host).map_err(|problem| Error::new(format!("{} {problem}", quoted(host))))?;
    Ok(SocketAddrV4::new(address, port))
}

/// Parses `N`, `N,on` or `N,off`. A count of -1 is no limit.
fn count(word: &str) -> Result<(u64, bool), Error> {
    let (number, after) = word.split_once(',').unwrap_or((word, "on"));
    let number = if number == "-1" { Some(u64::MAX) } else { number.parse().ok() };
    let then_ends = ["on", "off"].iter().position(|it| it.eq_ignore_ascii_case(after));
    (number.zip(then_ends.map(|position| position == 1)))
        .ok_or_else(|| Error::new(format!("{} is not a count, such as 10 or 10,off", quoted(word))))
}
