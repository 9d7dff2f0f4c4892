//! Property tests of every reader, on random traces and on corrupted files.

use hoplab_formats::eel::{Losses, Reader};
use hoplab_formats::movement::Format;
use hoplab_formats::srtm::Tile;
use hoplab_formats::{Warnings, text};
use hoplab_proto::{Rng, Seed};

use crate::movement::{parse, read};
use crate::tiles::{hgt, zipped};

const FORMATS: [Format; 6] =
    [Format::Ns2, Format::BonnMotion(Some(2)), Format::Csv, Format::Sumo, Format::Gpx, Format::Eel];

/// Writes a trace in which one node is at the next of `points` each second. The coordinates are
/// metres or degrees, whichever the format uses.
fn write(format: Format, points: &[[f64; 2]]) -> String {
    let lines = points.iter().enumerate().map(|(t, [a, b])| match format {
        Format::Ns2 if t == 0 => format!("$node_(0) set X_ {a}\n$node_(0) set Y_ {b}\n"),
        Format::Ns2 => {
            let speed = (a - points[t - 1][0]).hypot(b - points[t - 1][1]);
            format!("$ns_ at {} \"$node_(0) setdest {a} {b} {speed}\"\n", t - 1)
        }
        Format::BonnMotion(_) => format!("{t} {a} {b} "),
        Format::Csv => format!("{t},{a},{b}\n"),
        Format::Sumo => {
            format!("<timestep time=\"{t}\"><vehicle id=\"v\" x=\"{a}\" y=\"{b}\"/></timestep>\n")
        }
        Format::Gpx => format!(
            "<trkpt lat=\"{a}\" lon=\"{b}\"><time>2024-01-01T00:00:{t:02}Z</time></trkpt>\n"
        ),
        Format::Eel => {
            format!("{t} nem:1 location gps {a},{b},0\n{t} nem:1 pathloss nem:2,{}\n", a.abs())
        }
    });
    let lines = String::from_iter(lines);
    match format {
        Format::Csv => format!("time,x,y\n{lines}"),
        Format::Sumo => format!("<fcd-export>{lines}</fcd-export>"),
        Format::Gpx => format!("<gpx><trk><trkseg>{lines}</trkseg></trk></gpx>"),
        _ => lines,
    }
}

fn points(rng: &mut Rng) -> Vec<[f64; 2]> {
    (0..1 + rng.below(8)).map(|_| [0; 2].map(|_| 160.0 * rng.unit() - 80.0)).collect()
}

/// Replaces up to three short ranges of `bytes` with random bytes or with text that troubles
/// parsers.
fn corrupted(mut bytes: Vec<u8>, rng: &mut Rng) -> Vec<u8> {
    const PIECES: [&str; 14] =
        ["", "\n", " ", ",", ";", "-", "e308", "e-320", "\"", "<", "&", "é", ":", "nan"];
    for _ in 0..1 + rng.below(3) {
        let start = rng.below(bytes.len() as u64 + 1) as usize;
        let end = bytes.len().min(start + rng.below(3) as usize);
        match rng.below(8) {
            0 => drop(bytes.splice(start..end, (start..end).map(|_| rng.below(256) as u8))),
            _ => drop(bytes.splice(start..end, PIECES[rng.below(14) as usize].bytes())),
        }
    }
    bytes
}

#[test]
fn every_format_gives_back_the_points_that_were_written() {
    let mut rng = Seed(1).rng();
    for format in FORMATS.into_iter().cycle().take(600) {
        let points = points(&mut rng);
        let trace = read(format, &write(format, &points));
        for (second, point) in points.iter().enumerate() {
            let sample = trace.tracks[0]
                .1
                .iter()
                .rfind(|sample| sample.time < second as f64 + 1e-9)
                .unwrap();
            let [a, b] = sample.from.map_or([sample.metres[0], sample.metres[1]], Into::into);
            assert!((a - point[0]).hypot(b - point[1]) < 1e-9, "{format:?}: {points:?}");
        }
    }
}

#[test]
fn a_corrupted_file_is_refused_or_gives_finite_samples_in_order() {
    let mut rng = Seed(2).rng();
    let mut outcomes = [0; 2];
    for format in FORMATS.into_iter().cycle().take(30_000) {
        let bytes = write(format, &points(&mut rng)).into_bytes();
        let warnings = &mut Warnings::default();
        let Ok(text) = text::decode(&corrupted(bytes, &mut rng), warnings) else { continue };
        let trace = parse(format, &text, warnings);
        outcomes[usize::from(trace.is_ok())] += 1;
        for (_, track) in trace.into_iter().flat_map(|trace| trace.tracks) {
            assert!(track.is_sorted_by_key(|sample| sample.time), "{text}");
            assert!(
                track
                    .iter()
                    .flat_map(|sample| sample.metres.iter().chain([&sample.time]))
                    .all(|value| value.is_finite()),
                "{text}"
            );
        }
        if let Ok(mut losses) =
            Reader::from_text(&text).map(|reader| Losses::of(reader, &[1, 2], 0.0))
        {
            assert!(losses.advance(f64::INFINITY).is_err() || losses.loss(0, 1) >= 0.0, "{text}");
        }
    }
    assert!(outcomes.iter().all(|&count| count > 1000), "{outcomes:?}");
}

#[test]
fn filled_voids_lie_between_the_known_heights_and_corrupted_tiles_cause_no_panic() {
    let mut rng = Seed(3).rng();
    for _ in 0..500 {
        let mut heights =
            [0; 49].map(|_| if rng.below(4) > 0 { i16::MIN } else { 100 + rng.below(50) as i16 });
        heights[rng.below(49) as usize] = 100;
        let archive = zipped(&hgt(&heights));
        let tile = Tile::decode(&archive).unwrap();
        assert!((0..50).all(|_| (100.0..150.0).contains(&tile.height(rng.unit(), rng.unit()))));
        assert!(
            Tile::decode(&corrupted(archive, &mut rng))
                .map_or(true, |tile| tile.height(0.5, 0.5).is_finite())
        );
    }
}
