//! Tests SRTM tiles, the geographic frame and NMEA sentences.

use std::io::{Cursor, Write};

use hoplab_formats::geo::{Frame, LatLon};
use hoplab_formats::nmea;
use hoplab_formats::srtm::{Tile, Tiles};
use hoplab_proto::Fix;

pub fn hgt(heights: &[i16]) -> Vec<u8> {
    heights.iter().flat_map(|height| height.to_be_bytes()).collect()
}

pub fn zipped(bytes: &[u8]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    archive.start_file("tile.HGT", zip::write::SimpleFileOptions::default()).unwrap();
    archive.write_all(bytes).unwrap();
    archive.finish().unwrap().into_inner()
}

fn lat_lon(latitude: f64, longitude: f64) -> LatLon {
    LatLon { latitude, longitude }
}

#[test]
fn rows_run_from_the_north_and_a_void_takes_its_neighbours_mean() {
    let tile = Tile::decode(&hgt(&[1, 300, 3, 100, i16::MIN, 200, 7, -200, 9])).unwrap();
    let heights = [(1.0, 0.0), (0.0, 1.0), (0.5, 0.5), (0.5, 0.75)]
        .map(|(north, east)| tile.height(north, east));
    assert_eq!(heights, [1.0, 9.0, 100.0, 150.0]);
    assert!(Tile::decode(&hgt(&[0; 8])).is_err() && Tile::decode(&hgt(&[i16::MIN; 4])).is_err());
}

#[test]
fn a_profile_crosses_tiles_and_a_missing_one_is_named() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("S01W001.hgt"), hgt(&[10; 4])).unwrap();
    std::fs::write(folder.path().join("s01e000.SRTMGL3.hgt.zip"), zipped(&hgt(&[20; 4]))).unwrap();
    let mut tiles = Tiles::new(folder.path());
    let mut heights = Vec::new();
    tiles.profile([lat_lon(-0.5, -0.75), lat_lon(-0.5, 0.75)], 4, &mut heights).unwrap();
    assert_eq!(heights, [10.0, 10.0, 20.0, 20.0]);
    let error =
        tiles.profile([lat_lon(-0.5, 0.5), lat_lon(0.5, 0.5)], 4, &mut heights).unwrap_err();
    assert!(error.to_string().contains("the tile N00E000.hgt"));
}

#[test]
fn a_degree_at_the_equator_has_its_length_and_the_frame_spans_the_date_line() {
    let frame = Frame::new(lat_lon(0.0, 179.5));
    let [east, _] = frame.local(lat_lon(0.0, -179.5));
    let [_, north] = frame.local(lat_lon(1.0, 179.5));
    // On WGS 84, a degree of the equator is 6,378,137 m x pi / 180. The meridian arc from 0 to 1
    // degree north is the integral of the meridian's radius of curvature.
    assert!((east - 111_319.490_793).abs() < 1e-6 && (north - 110_574.388_558).abs() < 1e-6);
    let back = frame.local(frame.geographic([70e3, -40e3]));
    assert!((back[0] - 70e3).hypot(back[1] + 40e3) < 1e-6);
}

#[test]
fn nmea_sentences_use_minutes_and_knots_and_have_valid_checksums() {
    let fix = Fix { position: [0.0, 0.0, 12.0], velocity: [-1852.0 / 360.0, 0.0, 0.0] };
    let time = "2024-03-01T09:08:07.5Z".parse().unwrap();
    let text = nmea::sentences(&Frame::new(lat_lon(-33.999_999_999_9, 7.25)), &fix, time);
    let lines = Vec::from_iter(text.lines().map(|line| line[1..].split_once('*').unwrap()));
    assert_eq!(lines[0].0, "GPGGA,090807.50,3400.00000,S,00715.00000,E,1,12,1.0,12.0,M,0.0,M,,");
    assert_eq!(lines[1].0, "GPRMC,090807.50,A,3400.00000,S,00715.00000,E,10.00,270.0,010324,,,A");
    for (fields, sum) in lines {
        assert_eq!(
            fields.bytes().fold(u8::from_str_radix(sum, 16).unwrap(), |sum, byte| sum ^ byte),
            0
        );
    }
}
