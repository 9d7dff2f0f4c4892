//! Reads EMANE's TDMA schedule XML.
//!
//! A schedule is a *multiframe*: a fixed number of frames, each with a fixed number of slots. It
//! says for each slot what each NEM (EMANE's name for a radio) does.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use crate::error::{Error, Warnings, ensure, quoted};
use crate::numbers::{check_magnitude, number, scaled, whole};
use crate::text;
use crate::xml::{self, Attributes, XmlEvent};

/// The largest file, in MiB.
const MAX_FILE_MIB: u64 = 64;
/// The most slots in a multiframe.
const MAX_SLOTS: u64 = 65_536;
/// The most assignments of a NEM to a slot, whether they are written out or implied.
const MAX_ASSIGNMENTS: usize = 500_000;

/// A full TDMA schedule.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Schedule {
    /// The length of a slot, in microseconds.
    pub slot_us: u64,
    /// The time in each slot that carries no data, in microseconds.
    pub overhead_us: u64,
    /// The bandwidth, in hertz.
    pub bandwidth: f64,
    /// The ids of all NEMs that the file names, in ascending order.
    pub nems: Vec<u16>,
    /// The slots of all frames, in order. Each has what its NEMs do; a NEM that is left out is
    /// idle.
    pub slots: Vec<BTreeMap<u16, Activity>>,
}

/// What a NEM does in a slot.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Activity {
    /// The NEM may send.
    Transmit(Transmit),
    /// The NEM listens on this frequency, in hertz.
    Receive(f64),
}

/// How a NEM sends in a slot.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Transmit {
    /// The frequency, in hertz.
    pub frequency: f64,
    /// The rate, in bit/s.
    pub rate: f64,
    /// The power, in dBm.
    pub power: f64,
    /// The only NEM that the slot carries packets for, if it is limited to one.
    pub destination: Option<u16>,
}

/// Reads a schedule from a file.
pub fn read(path: &Path, warnings: &mut Warnings) -> Result<Schedule, Error> {
    let text = text::read(path, MAX_FILE_MIB, warnings);
    text.and_then(|text| parse(&text, warnings)).map_err(|error| error.in_file(path))
}

/// Reads a schedule from a file's text.
pub fn parse(text: &str, warnings: &mut Warnings) -> Result<Schedule, Error> {
    let is_template = text.lines().any(|line| line.starts_with("<%") || line.starts_with("% for"));
    ensure(!is_template, || "it is a template: fill it in first, for example with letce2".into())?;
    let mut reader = Reader::default();
    xml::walk(text, &["emane-tdma-schedule"], |depth, event| match event {
        XmlEvent::Open(name, attributes) => reader.open(depth, name, &attributes),
        XmlEvent::Close("slot", _) => reader.close_slot(),
        _ => Ok(()),
    })?;
    if reader.has_classes {
        warnings.add("the slots' `class` is ignored: every slot serves the highest priority first");
    }
    reader.finish()
}

/// Parses a list of numbers and inclusive ranges, such as `1,4:6`, which must all lie in `range`.
fn list(text: &str, what: &str, range: std::ops::RangeInclusive<u64>) -> Result<Vec<u64>, Error> {
    let mut numbers = BTreeSet::new();
    for part in text.split(',') {
        let (first, last) = part.split_once(':').unwrap_or((part, part));
        let first = whole(first, what, range.clone())?;
        let last = whole(last, what, range.clone())?;
        ensure(first <= last, || format!("the range {} runs backwards", quoted(part)))?;
        numbers.extend(first..=last);
    }
    Ok(numbers.into_iter().collect())
}

/// The values that a `tx` or `rx` element inherits from its frame, and a frame from the multiframe.
#[derive(Clone, Copy, Default)]
struct Settings {
    frequency: Option<f64>,
    rate: Option<f64>,
    power: Option<f64>,
}

impl Settings {
    /// Overrides these settings with those of an element.
    fn with(self, attributes: &Attributes) -> Result<Self, Error> {
        let value = |name, parse: fn(&str, &str) -> Result<f64, Error>| {
            attributes.optional(name)?.map(|text| parse(&text, name)).transpose()
        };
        let own = Self {
            frequency: value("frequency", scaled)?,
            rate: value("datarate", scaled)?,
            power: value("power", number)?,
        };
        Ok(own.or(self))
    }

    fn or(self, inherited: Self) -> Self {
        Self {
            frequency: self.frequency.or(inherited.frequency),
            rate: self.rate.or(inherited.rate),
            power: self.power.or(inherited.power),
        }
    }

    fn transmit(self, destination: Option<u16>) -> Result<Activity, Error> {
        let frequency = given(self.frequency, "frequency")?;
        let rate = given(self.rate, "datarate")?;
        let power = given(self.power, "power")?;
        check_magnitude(power, "power", 200.0, "dBm")?;
        Ok(Activity::Transmit(Transmit { frequency, rate, power, destination }))
    }

    fn receive(self) -> Result<Activity, Error> {
        given(self.frequency, "frequency").map(Activity::Receive)
    }
}

fn given(value: Option<f64>, name: &str) -> Result<f64, Error> {
    value.ok_or_else(|| {
        Error::new(format!("a slot has no `{name}`, nor has its frame or the multiframe"))
    })
}

/// What a slot says, without the values that it inherits: a later `frame` element may replace
/// those.
#[derive(Clone, Copy)]
enum Assignment {
    Transmit(Settings, Option<u16>),
    Receive(Settings),
    Idle,
}

impl Assignment {
    fn activity(self, frame: Settings) -> Result<Option<Activity>, Error> {
        match self {
            Self::Transmit(own, destination) => own.or(frame).transmit(destination).map(Some),
            Self::Receive(own) => own.or(frame).receive().map(Some),
            Self::Idle => Ok(None),
        }
    }
}

/// A `slot` element that has been opened.
struct OpenSlot {
    indices: Vec<u64>,
    nems: Vec<u64>,
    /// What the element's child says, once it has one.
    child: Option<Assignment>,
}

/// What has been read so far.
#[derive(Default)]
struct Reader {
    /// The schedule without its slots' contents, and the number of slots in a frame.
    structure: Option<(Schedule, u64)>,
    multiframe: Settings,
    /// The settings of each frame that has been named, and the frames that the open element names.
    frames: BTreeMap<u64, Settings>,
    open_frames: Vec<u64>,
    open_slot: Option<OpenSlot>,
    /// What is written for each frame, NEM and slot. The last assignment counts.
    assigned: BTreeMap<(u64, u16), BTreeMap<u64, Assignment>>,
    assignments: usize,
    has_classes: bool,
}

fn too_large() -> String {
    format!("it assigns nodes to slots over {MAX_ASSIGNMENTS} times")
}

impl Reader {
    /// The numbers of frames, and of slots in a frame.
    fn size(&self) -> Result<(u64, u64), Error> {
        let size =
            self.structure.as_ref().map(|(all, slots)| (all.slots.len() as u64 / slots, *slots));
        size.ok_or_else(|| {
            Error::new("it has no `structure` before its `multiframe`: an update of a schedule cannot be read")
        })
    }

    fn open_structure(&mut self, attributes: &Attributes) -> Result<(), Error> {
        let value = |name, range| whole(&attributes.required(name)?, name, range);
        let frames = value("frames", 1..=MAX_SLOTS)?;
        let slots = value("slots", 1..=MAX_SLOTS)?;
        ensure(frames * slots <= MAX_SLOTS, || format!("it has over {MAX_SLOTS} slots"))?;
        let slot_us = value("slotduration", 10..=60_000_000)?;
        let schedule = Schedule {
            slot_us,
            overhead_us: value("slotoverhead", 0..=slot_us - 1)?,
            bandwidth: scaled(&attributes.required("bandwidth")?, "bandwidth")?,
            nems: Vec::new(),
            slots: vec![BTreeMap::new(); (frames * slots) as usize],
        };
        ensure(self.structure.replace((schedule, slots)).is_none(), || {
            "it has two `structure` elements".into()
        })
    }

    /// The settings of the open `frame` element.
    fn frame_settings(&self) -> Settings {
        self.open_frames.first().map_or(self.multiframe, |frame| self.frames[frame])
    }

    fn open(&mut self, depth: usize, name: &str, attributes: &Attributes) -> Result<(), Error> {
        let known: &[&str] = match (depth, name) {
            (0, _) => return Ok(()),
            (1, "structure") => &["frames", "slots", "slotduration", "slotoverhead", "bandwidth"],
            (1, "multiframe") => &["frequency", "power", "class", "datarate"],
            (2, "frame") => &["index", "frequency", "power", "class", "datarate"],
            (3, "slot") => &["index", "nodes"],
            (4, "tx") => &["frequency", "power", "class", "datarate", "destination"],
            (4, "rx") => &["frequency"],
            (4, "idle") => &[],
            _ => return Err(xml::misplaced_element(name)),
        };
        attributes.allow_only(known)?;
        self.has_classes |= attributes.optional("class")?.is_some_and(|class| class != "0");
        let nems = 1..=u16::MAX.into();
        match name {
            "structure" => self.open_structure(attributes)?,
            "multiframe" => {
                self.multiframe = self.size().and(Settings::default().with(attributes))?
            }
            "frame" => {
                self.open_frames =
                    list(&attributes.required("index")?, "frame index", 0..=self.size()?.0 - 1)?;
                let settings = self.multiframe.with(attributes)?;
                self.frames.extend(self.open_frames.iter().map(|&frame| (frame, settings)));
            }
            "slot" => {
                let indices =
                    list(&attributes.required("index")?, "slot index", 0..=self.size()?.1 - 1)?;
                let nems = list(&attributes.required("nodes")?, "node", nems)?;
                self.open_slot = Some(OpenSlot { indices, nems, child: None });
            }
            _ => {
                let own = Settings::default().with(attributes)?;
                let destination = attributes.optional("destination")?;
                let destination =
                    destination.map(|id| whole(&id, "destination", nems)).transpose()?;
                let child = match name {
                    "tx" => Assignment::Transmit(own, destination.map(|id| id as u16)),
                    "rx" => Assignment::Receive(own),
                    _ => Assignment::Idle,
                };
                let earlier = self.open_slot.as_mut().and_then(|slot| slot.child.replace(child));
                ensure(earlier.is_none(), || {
                    "a slot has more than one of `tx`, `rx` and `idle`".into()
                })?;
            }
        }
        Ok(())
    }

    fn close_slot(&mut self) -> Result<(), Error> {
        let Some(OpenSlot { indices, nems, child }) = self.open_slot.take() else { return Ok(()) };
        let assignment = child.unwrap_or(Assignment::Transmit(Settings::default(), None));
        // A missing value is reported here, where its line is known.
        assignment.activity(self.frame_settings())?;
        self.assignments += self.open_frames.len() * indices.len() * nems.len();
        ensure(self.assignments <= MAX_ASSIGNMENTS, too_large)?;
        for &frame in &self.open_frames {
            for &nem in &nems {
                let slots = self.assigned.entry((frame, nem as u16)).or_default();
                slots.extend(indices.iter().map(|&index| (index, assignment)));
            }
        }
        Ok(())
    }

    /// Fills in the slots. As in EMANE, a NEM listens in the other slots of a frame that names it,
    /// and is idle throughout a frame that does not.
    fn finish(self) -> Result<Schedule, Error> {
        let (mut schedule, slots) =
            self.structure.ok_or_else(|| Error::new("it has no `structure`"))?;
        ensure(!self.assigned.is_empty(), || "it assigns no slots".into())?;
        ensure(self.assigned.len() * slots as usize <= MAX_ASSIGNMENTS, too_large)?;
        for (&(frame, nem), assigned) in &self.assigned {
            for index in 0..slots {
                let listening = Assignment::Receive(Settings::default());
                let assignment = assigned.get(&index).unwrap_or(&listening);
                let activity = assignment.activity(self.frames[&frame])?;
                schedule.slots[(frame * slots + index) as usize]
                    .extend(activity.map(|it| (nem, it)));
            }
        }
        schedule.nems =
            BTreeSet::from_iter(self.assigned.keys().map(|key| key.1)).into_iter().collect();
        Ok(schedule)
    }
}
