//! Checks the readers of DTED and GeoTIFF against SRTM tiles that GDAL has converted.

use std::process::Command;

use hoplab_formats::geo::LatLon;
use hoplab_formats::srtm::Tiles;

use crate::harness::*;

/// Runs one of GDAL's programs on a tile of the reference data, to make `file` in `scratch`.
fn convert(scratch: &Scratch, tile: &str, command: &str, file: &str) -> Tiles {
    let mut words = command.split(' ');
    let source =
        format!("/vsizip/{}/data/dem/{tile}.hgt.zip/{tile}.hgt", reference_dir().display());
    let output = Command::new(words.next().unwrap())
        .args(words)
        .arg(source)
        .arg(scratch.path(file))
        .output();
    Outcome::from(output.unwrap()).exits_with(0);
    Tiles::new(&scratch.path(file))
}

/// Tests that need the reference data.
mod reference {
    use super::*;

    #[test]
    #[ignore = "needs the reference data and GDAL"]
    fn converted_tiles_give_the_heights_of_the_originals() {
        for (tile, south, west) in [("N49E011", 49.0, 11.0), ("S29W072", -29.0, -72.0)] {
            let profile = |tiles: &mut Tiles| {
                let ends = [[0.31, 0.7], [0.77, 0.97]].map(|[north, east]| LatLon {
                    latitude: south + north,
                    longitude: west + east,
                });
                let mut heights = Vec::new();
                tiles.profile(ends, 5000, &mut heights).map(|()| heights)
            };
            let scratch = Scratch::new();
            let original = profile(&mut Tiles::new(&reference_dir().join("data/dem"))).unwrap();
            assert!(original.iter().any(|&height| height > 500.0));
            for (options, file) in [
                ("-of DTED", "a.dt1"),
                ("-of GTiff", "b.tif"),
                ("-of COG -ot Float32 -co COMPRESS=DEFLATE -co PREDICTOR=3", "c.tif"),
                (
                    "-mo AREA_OR_POINT=Area -co COMPRESS=LZW -co PREDICTOR=2 -co ENDIANNESS=BIG",
                    "d.tif",
                ),
                ("-srcwin 700 100 490 900 -co BIGTIFF=YES -co TILED=YES", "e.tif"),
            ] {
                let heights = profile(&mut convert(
                    &scratch,
                    tile,
                    &format!("gdal_translate {options}"),
                    file,
                ))
                .unwrap();
                let error =
                    heights.iter().zip(&original).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
                assert!(error < 1e-3, "{tile} {options}: {error} m");
            }
            for (command, message) in [
                ("gdal_translate -srcwin 0 0 100 100", "no DTED or GeoTIFF file covers"),
                ("gdalwarp -overwrite -t_srs EPSG:3857", "not in latitude and longitude"),
                ("gdal_translate -a_scale 0.1", "not plain metres"),
                ("gdal_translate -ot Byte", "a picture"),
                ("gdal_translate -co COMPRESS=ZSTD", "this kind of TIFF is not read"),
                ("gdal_translate -of AAIGrid", "an ASCII grid"),
            ] {
                let error = profile(&mut convert(&scratch, tile, command, "other.tif"))
                    .unwrap_err()
                    .to_string();
                assert!(error.contains(message), "{command}: {error}");
            }
        }
    }
}
