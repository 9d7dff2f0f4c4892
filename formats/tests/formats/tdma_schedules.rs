//! Tests of reading EMANE's TDMA schedules.

use hoplab_formats::Warnings;
use hoplab_formats::tdma_schedule::{self, Activity, Schedule};

fn parse(frames: &str) -> Result<Schedule, String> {
    let text = format!(
        "<emane-tdma-schedule>
<structure frames='2' slots='3' slotduration='1500' slotoverhead='100' bandwidth='250K'/>
<multiframe frequency='2.4G' power='-3.5' datarate='5.5M'>
{frames}
</multiframe></emane-tdma-schedule>"
    );
    tdma_schedule::parse(&text, &mut Warnings::default()).map_err(|error| error.to_string())
}

/// What a NEM does in each slot of the multiframe.
fn activities(schedule: &Schedule, nem: u16) -> Vec<String> {
    let describe = |activity: Option<&Activity>| match activity {
        Some(Activity::Transmit(tx)) => {
            format!("tx {} {} {} {:?}", tx.frequency / 1e6, tx.rate / 1e6, tx.power, tx.destination)
        }
        Some(Activity::Receive(frequency)) => format!("rx {}", frequency / 1e6),
        _ => "idle".into(),
    };
    schedule.slots.iter().map(|slot| describe(slot.get(&nem))).collect()
}

#[test]
fn values_are_inherited_the_last_assignment_counts_and_an_unnamed_frame_is_idle() {
    let schedule = parse(
        "<frame index='0:1'><slot index='0,2' nodes='1'/></frame>
         <frame index='1' frequency='2G' datarate='1M'>
           <slot index='1:2' nodes='1,7'><tx power='10' destination='1'/></slot>
           <slot index='1' nodes='1'><rx frequency='1G'/></slot>
           <slot index='2' nodes='7'><idle/></slot>
         </frame>",
    )
    .unwrap();
    assert_eq!((schedule.slot_us, schedule.overhead_us, schedule.bandwidth), (1500, 100, 250e3));
    assert_eq!(schedule.nems, [1, 7]);
    let usual = "tx 2400 5.5 -3.5 None";
    let own = "tx 2000 1 10 Some(1)";
    // The second `frame` element replaces the defaults of frame 1 for the earlier slot too.
    let later = "tx 2000 1 -3.5 None";
    assert_eq!(activities(&schedule, 1), [usual, "rx 2400", usual, later, "rx 1000", own]);
    assert_eq!(activities(&schedule, 7), ["idle", "idle", "idle", "rx 2000", own, "idle"]);
}

#[test]
fn mistakes_are_refused_with_their_line() {
    for (slot, cause) in [
        ("<slot index='3' nodes='1'/>", "the slot index `3` is not a whole number from 0 to 2"),
        ("<slot index='0' nodes='3:1'/>", "the range `3:1` runs backwards"),
        ("<slot index='0' nodes='0'/>", "the node `0`"),
        ("<slot index='0,' nodes='1'/>", "the slot index"),
        ("<slot index='0'/>", "`nodes` is missing"),
        ("<slot index='0' nodes='1'><tx datarate='64k'/></slot>", "the datarate `64k`"),
        ("<slot index='0' nodes='1'><tx rate='1M'/></slot>", "the attribute `rate`"),
        (
            "<slot index='0' nodes='1'><tx destination='broadcast'/></slot>",
            "the destination `broadcast`",
        ),
        ("<slot index='0' nodes='1'><tx/><rx/></slot>", "more than one"),
        ("<tx/>", "the element `tx`"),
    ] {
        let error = parse(&format!("<frame index='0'>{slot}</frame>")).unwrap_err();
        assert!(error.starts_with("line 4: ") && error.contains(cause), "{error}");
    }
    let update = "<emane-tdma-schedule><multiframe/></emane-tdma-schedule>";
    let error = tdma_schedule::parse(update, &mut Warnings::default()).unwrap_err();
    assert!(error.to_string().contains("an update of a schedule"));
}

#[test]
#[ignore = "needs the reference data"]
fn samples_of_emanes_guide_and_tutorial_are_read_and_a_template_is_refused() {
    let folder = std::path::PathBuf::from(
        std::env::var_os("HOPLAB_REFERENCE_DIR").expect("HOPLAB_REFERENCE_DIR is set"),
    );
    let read = |name: &str| {
        tdma_schedule::read(
            &folder.join(format!("data/tdma-schedule/{name}.xml")),
            &mut Warnings::default(),
        )
    };
    for (name, nems) in
        [("guide-5-nodes", 5), ("tutorial-10-nodes", 10), ("tutorial-tx-other-frequency", 10)]
    {
        assert_eq!(read(name).unwrap().nems.len(), nems, "{name}");
    }
    assert_eq!(activities(&read("tutorial-tx-with-rx").unwrap(), 1)[1..3], ["rx 2400", "rx 2000"]);
    let fifth = activities(&read("guide-multiframe").unwrap(), 5);
    assert_eq!(
        [4, 18, 20, 30].map(|slot| &fifth[slot]),
        ["tx 2400 1 0 None", "tx 2400 11 0 Some(2)", "rx 2000", "idle"]
    );
    assert!(read("letce2-template").unwrap_err().to_string().contains("it is a template"));
}
