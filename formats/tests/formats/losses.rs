//! Tests reading path losses from EEL files, both small ones and those large enough to be streamed.

use std::io::Write;
use std::path::Path;

use hoplab_formats::Warnings;
use hoplab_formats::eel::{Losses, Reader, inspect};

#[test]
fn path_loss_sentences_are_read_in_any_spelling_and_order() {
    let text = "-Inf nem:010 pathLoss nem:2, 90 nem:7,80.5 , 81
5 nem:2 pathloss nem:10,95 # and back
9 nem:2 pathlossex nem:7,50e6:60,300000000:70:71
5 nem:10 pathloss nem:2,96 nem:99,1";
    let mut losses = Losses::of(Reader::from_text(text).unwrap(), &[10, 2, 7], 290e6);
    let mut at = |time| {
        losses.advance(time).unwrap();
        [(0, 1), (1, 0), (0, 2), (2, 0), (1, 2), (2, 1)].map(|(from, to)| losses.loss(from, to))
    };
    assert_eq!(at(4.9), [90.0, 90.0, 80.5, 81.0, f64::INFINITY, f64::INFINITY]);
    assert_eq!(at(5.0)[..2], [96.0, 96.0]);
    assert_eq!(at(1e9), [96.0, 96.0, 80.5, 81.0, 70.0, 71.0]);
}

#[test]
fn a_broken_sentence_is_refused_with_its_line() {
    for (line, message) in [
        ("0 nem:1 pathloss nem:2", "`2` is not `nem:ID,dB[,dB]`"),
        ("0 nem:1 pathloss nem:2,-90", "the loss `-90` is negative"),
        ("0 nem:1 pathloss nem:x,90", "`x` is not the number of a NEM"),
        ("0 node1 pathloss nem:2,90", "is not `TIME nem:ID KEYWORD ...`"),
    ] {
        let reader = Reader::from_text(&format!("3 nem:1 pathloss nem:2,1\n\n{line}")).unwrap();
        let error = Losses::of(reader, &[1, 2], 0.0).advance(9.0).unwrap_err().to_string();
        assert!(error.starts_with("line 3: ") && error.contains(message), "{error}");
    }
}

/// Writes an EEL file of over 16 MiB. Each second, the loss from NEM 1 to NEM 2 is set to the
/// number of that second. The loss to NEM 3 is given only on the first line. `replacement` is a
/// second and the line to write for it instead.
fn write_large(path: &Path, replacement: Option<(u32, &str)>) {
    let mut file = std::io::BufWriter::new(std::fs::File::create(path).unwrap());
    writeln!(file, "\u{feff}-Inf nem:1 pathloss nem:3,33\r").unwrap();
    let padding = "x".repeat(3000);
    for second in 0..6000 {
        match replacement.filter(|replacement| replacement.0 == second) {
            Some((_, line)) => writeln!(file, "{line}"),
            None => writeln!(file, "{second}.0 nem:1 pathLoss nem:2,{second} # {padding}\r"),
        }
        .unwrap();
    }
}

#[test]
fn a_large_file_is_read_from_only_as_far_before_the_start_time_as_needed() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("large.eel");
    write_large(&path, None);
    let mut losses = Losses::open(&path, &[1, 2, 3], 0.0, 5500.5).unwrap();
    assert_eq!([losses.loss(1, 0), losses.loss(0, 2)], [5500.0, 33.0]);
    losses.advance(5600.0).unwrap();
    assert_eq!(losses.loss(0, 1), 5600.0);

    write_large(&path, Some((7, "7 nem:1 pathloss nem:2,oops")));
    assert_eq!(Losses::open(&path, &[1, 2], 0.0, 5500.5).unwrap().loss(0, 1), 5500.0);
    assert!(
        inspect(&path, &mut Warnings::default())
            .unwrap_err()
            .to_string()
            .contains("large.eel:9: the loss `oops`")
    );
}

#[test]
fn a_large_file_may_have_any_bytes_in_comments_and_another_encoding_in_ignored_sentences() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("large.eel");
    write_large(&path, None);
    let mut file = std::fs::File::options().append(true).open(&path).unwrap();
    file.write_all(b"6000 nem:1 label M\xfcnchen\n6001 nem:1 pathloss nem:2,7 # \xff\0\n").unwrap();
    assert_eq!(Losses::open(&path, &[1, 2], 0.0, 7000.0).unwrap().loss(0, 1), 7.0);
}

#[test]
fn an_error_far_into_a_large_file_has_its_line_number() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("large.eel");
    write_large(&path, Some((5700, "12 nem:1 pathloss nem:2,1")));
    let error = Losses::open(&path, &[1, 2], 0.0, 5000.0).unwrap().advance(6000.0).unwrap_err();
    assert!(error.to_string().contains("large.eel:5702: its time is out of order"), "{error}");
}

#[test]
fn a_loss_for_the_networks_frequency_outranks_the_default_and_other_frequencies() {
    let text = "0 nem:1 pathlossex nem:2,9:10
1 nem:1 pathlossex nem:2,0:11,6:99
2 nem:1 pathlossex nem:2,6:99
3 nem:1 pathlossex nem:2,5:13,0:99
4 nem:1 pathlossex nem:2,0:99
5 nem:1 pathloss nem:2,15
6 nem:1 pathlossex nem:2,6:99
7 nem:1 pathlossex nem:2,0:17";
    let mut losses = Losses::of(Reader::from_text(text).unwrap(), &[1, 2], 5.0);
    let over_time =
        (0..8).map(|time| losses.advance(time.into()).map(|()| losses.loss(0, 1)).unwrap());
    assert_eq!(Vec::from_iter(over_time), [10.0, 11.0, 11.0, 13.0, 13.0, 15.0, 15.0, 17.0]);
}
