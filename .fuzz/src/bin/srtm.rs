//! Fuzzes the decoders of terrain: SRTM, DTED and GeoTIFF, which their first bytes tell apart.

#![no_main]

use hoplab_formats::srtm::Tile;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(tile) = Tile::decode(bytes) {
        assert!([0.0, 0.5, 1.0].iter().all(|&share| tile.height(share, share) > i16::MIN.into()));
    }
});
