//! Gathers the events of an MGEN script into flows and memberships of multicast groups.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::ops::Range;
use std::path::{Path, PathBuf};

use hoplab_proto::Duration;

use super::events::{self, Event};
use super::flow::{Flow, Settings};
use super::pattern::Captures;
use crate::error::{Error, Warnings, ensure};

const MAX_MIB: u64 = 16;

/// The most messages that `OFFSET` may skip. Each sender has to generate them all.
const MAX_SKIPPED: usize = 10_000_000;

/// The traffic that an MGEN script describes.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Script {
    /// The flows, in the order in which they start.
    pub flows: Vec<Flow>,
    /// The periods in which the script's host is a member of a multicast group.
    pub joins: Vec<Join>,
    /// How much of the script is skipped, as its `OFFSET` command says. The times of the flows and
    /// the joins still count from the script's start.
    pub offset: Duration,
    /// The captures that `CLONE` patterns name.
    pub captures: Vec<PathBuf>,
}

/// A membership of a multicast group, from its `JOIN` to its `LEAVE`.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Join {
    /// The group's address.
    pub group: Ipv4Addr,
    /// When the membership lasts. Without a `LEAVE`, it ends at `Duration::FOREVER`.
    pub period: Range<Duration>,
}

/// Reads a script from a file. See [`parse`] for `resolve`.
pub fn read(
    path: &Path,
    resolve: &dyn Fn(&str) -> Result<Ipv4Addr, String>,
    warnings: &mut Warnings,
) -> Result<Script, Error> {
    let text = crate::text::read(path, MAX_MIB, warnings)?;
    parse(&text, path.parent().unwrap_or(path), resolve, warnings)
        .map_err(|error| error.in_file(path))
}

/// Parses a script, whose `CLONE` patterns name files in `folder`.
///
/// `resolve` converts the host of each `DST` to the address that the messages go to. Its error
/// completes a sentence that starts with the host, as in "is no node's address".
pub fn parse(
    text: &str,
    folder: &Path,
    resolve: &dyn Fn(&str) -> Result<Ipv4Addr, String>,
    warnings: &mut Warnings,
) -> Result<Script, Error> {
    let mut captures = Captures { folder, files: Vec::new(), warnings };
    let mut builder = Builder::default();
    let mut events = Vec::new();
    for (line, mut words) in super::words::lines(text) {
        match events::parse(&mut words, resolve, &mut captures).map_err(|error| error.at(line))? {
            (_, Event::Defaults(defaults)) => builder.defaults.update(defaults),
            (time, event) => events.push((time, line, event)),
        }
    }
    ensure(!events.is_empty(), || "the script has no events".into())?;
    events.sort_by_key(|(time, ..)| *time);
    for (time, line, event) in events {
        builder.apply(time, event).map_err(|error| error.at(line))?;
    }
    let Script { flows, offset, .. } = &builder.script;
    let mut skipped = flows.iter().flat_map(|flow| {
        flow.messages(hoplab_proto::Seed(0)).take_while(|message| message.time < *offset)
    });
    ensure(skipped.nth(MAX_SKIPPED).is_none(), || {
        format!("OFFSET skips more than the limit of {MAX_SKIPPED} messages")
    })?;
    Ok(Script { captures: captures.files, ..builder.script })
}

/// Builds a script from its events, in the order of their times.
#[derive(Default)]
struct Builder {
    script: Script,
    defaults: Settings,
    /// The index in `script.flows` of each flow that is on, by its id.
    active: BTreeMap<u32, usize>,
    /// The index in `script.joins` of each group that is joined.
    joined: BTreeMap<Ipv4Addr, usize>,
}

impl Builder {
    fn apply(&mut self, time: Duration, event: Event) -> Result<(), Error> {
        let Script { flows, joins, offset, .. } = &mut self.script;
        let not_on = |id| Error::new(format!("flow {id} is not on at {time}"));
        match event {
            Event::On(id, own) => {
                // A flow with a COUNT may have ended by itself, which frees its id.
                if let Some(earlier) = self.active.insert(id, flows.len()) {
                    let is_counted =
                        flows[earlier].changes.iter().any(|(_, it)| it.count.is_some());
                    ensure(is_counted, || format!("flow {id} is already on at {time}"))?;
                    flows[earlier].end = time;
                }
                let mut settings = self.defaults.clone();
                settings.update(own);
                flows.push(Flow { changes: vec![(time, settings)], end: Duration::FOREVER });
            }
            Event::Modify(id, settings) => flows
                [*self.active.get(&id).ok_or_else(|| not_on(id))?]
            .changes
            .push((time, settings)),
            Event::Off(id) => flows[self.active.remove(&id).ok_or_else(|| not_on(id))?].end = time,
            Event::Join(group) => {
                self.joined.entry(group).or_insert_with(|| {
                    joins.push(Join { group, period: time..Duration::FOREVER });
                    joins.len() - 1
                });
            }
            Event::Leave(group) => {
                let not_joined = || Error::new(format!("{group} is not joined at {time}"));
                joins[self.joined.remove(&group).ok_or_else(not_joined)?].period.end = time;
            }
            Event::Offset(skipped) => *offset = skipped,
            Event::Defaults(_) | Event::Nothing => {}
        }
        Ok(())
    }
}
