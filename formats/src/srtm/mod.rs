//! Reads terrain elevation from SRTM's `.hgt` tiles, which may be zipped or gzipped, and from DTED
//! and GeoTIFF files.
//!
//! Each file is a grid of heights in metres. [`Tiles`] loads them from a folder and gives the
//! terrain profile between two positions.

mod dted;
mod geotiff;
mod tile;

use std::fs::File;
use std::io::{BufReader, Cursor, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::error::Error;
use crate::geo::LatLon;
use crate::{signature, text};
use geotiff::GeoTiff;
use tile::Bounds;
pub use tile::Tile;

/// The ends of the names of the files that are read from a folder. Where files overlap, the earlier
/// kind is used.
const EXTENSIONS: [&str; 8] =
    [".hgt", ".hgt.zip", ".hgt.gz", ".tif", ".tiff", ".dt2", ".dt1", ".dt0"];
/// The largest DTED file, in MiB. Level 2 takes 25.
const MAX_DTED_MIB: u64 = 32;

/// A tile's south-west corner, in whole degrees north and east. It identifies the tile.
pub type Corner = (i32, i32);

/// Returns the south-west corner of the tile that contains `position`.
pub fn corner(position: LatLon) -> Corner {
    (
        position.latitude.floor() as i32,
        (position.longitude.floor() as i32 + 180).rem_euclid(360) - 180,
    )
}

impl Tile {
    /// Decodes the contents of a DTED, GeoTIFF or `.hgt` file, or of a zip archive that contains a
    /// `.hgt` file.
    pub fn decode(bytes: &[u8]) -> Result<Self, Error> {
        match bytes {
            _ if dted::is_dted(bytes) => dted::decode(bytes),
            _ if geotiff::is_tiff(bytes) => GeoTiff::open(Cursor::new(bytes))?.decode(),
            _ => Self::from_hgt(bytes),
        }
    }
}

/// The index of a file's kind in [`EXTENSIONS`].
fn kind(file: &Path) -> Option<usize> {
    let name = file.file_name()?.to_string_lossy().to_ascii_lowercase();
    EXTENSIONS.iter().position(|end| name.ends_with(end) && !name.starts_with("._"))
}

/// The terrain files at `path`, in order of preference: the file itself, or those in a folder and
/// in its subfolders. DTED has a subfolder for each degree of longitude.
pub fn files(path: &Path) -> std::io::Result<Vec<PathBuf>> {
    if path.is_file() {
        return Ok(vec![path.into()]);
    }
    let mut files = Vec::new();
    for entry in path.read_dir()?.flatten().map(|entry| entry.path()) {
        files.extend(
            entry.read_dir().into_iter().flatten().flatten().map(|inner| (true, inner.path())),
        );
        files.push((false, entry));
    }
    files.retain(|(_, file)| kind(file).is_some() && file.is_file());
    files.sort_by_cached_key(|(is_inner, file)| {
        (kind(file).map(|kind| kind.max(2)), *is_inner, file.clone())
    });
    Ok(files.into_iter().map(|(_, file)| file).collect())
}

/// The place of a `.hgt` tile, whose name starts with its corner, as `N59E017.SRTMGL3.hgt.zip`
/// does.
fn named_bounds(file: &Path) -> Option<Bounds> {
    let name = file.file_name()?.to_str()?.to_ascii_uppercase();
    let degrees = |text: &str, [plus, minus]: [char; 2]| match text.strip_prefix(plus) {
        Some(digits) => digits.parse::<u8>().ok().map(f64::from),
        None => text.strip_prefix(minus)?.parse::<u8>().ok().map(|degrees| -f64::from(degrees)),
    };
    Some(Bounds::of_degree(
        degrees(name.get(..3)?, ['N', 'S'])?,
        degrees(name.get(3..7)?, ['E', 'W'])?,
    ))
}

#[derive(Debug, Clone, Copy)]
enum Format {
    Hgt,
    Dted,
    GeoTiff,
}

/// A terrain file whose place is known.
#[derive(Debug)]
struct Source {
    file: PathBuf,
    format: Format,
    bounds: Bounds,
    tile: Option<Arc<Tile>>,
}

impl Source {
    /// Finds a file's format and place, without reading its heights.
    fn inspect(file: &Path) -> Result<Self, Error> {
        let source = |format, bounds| Self { file: file.into(), format, bounds, tile: None };
        if kind(file).is_some_and(|kind| EXTENSIONS[kind].starts_with(".hgt")) {
            let unnamed = || {
                Error::new(
                    "the name of a .hgt tile must start with its corner, as N49E011.hgt does",
                )
            };
            return Ok(source(Format::Hgt, named_bounds(file).ok_or_else(unnamed)?));
        }
        let mut head = Vec::new();
        text::open(file)?.bytes.take(1024).read_to_end(&mut head)?;
        if dted::is_dted(&head) {
            Ok(source(Format::Dted, dted::label(&head)?.0))
        } else if geotiff::is_tiff(&head) {
            Ok(source(Format::GeoTiff, GeoTiff::open(BufReader::new(File::open(file)?))?.bounds))
        } else {
            let format = signature::foreign_format(&head).unwrap_or("in an unknown format");
            Err(Error::new(format!(
                "the file is {format}; terrain is read from .hgt, DTED and GeoTIFF files"
            )))
        }
    }

    fn read(&self) -> Result<Tile, Error> {
        match self.format {
            Format::Hgt => match text::read_bytes(&self.file, tile::MAX_HGT_BYTES)? {
                Some(bytes) => Tile::from_hgt(&bytes),
                None => Err(Error::new("the file is larger than any SRTM tile")),
            },
            Format::Dted => dted::decode(&text::read_limited(&self.file, MAX_DTED_MIB)?),
            Format::GeoTiff => GeoTiff::open(BufReader::new(File::open(&self.file)?))?.decode(),
        }
    }
}

/// The terrain files in a folder. Each file is read when it is first needed, and then stays in
/// memory.
#[derive(Debug)]
pub struct Tiles {
    path: PathBuf,
    /// The usable files. The folder is listed when the first height is needed.
    sources: Option<Vec<Source>>,
    /// Why the first of the other files cannot be used.
    unusable: Option<Error>,
}

impl Tiles {
    /// Uses the tiles at `path`, which is a folder or a single tile's file. Nothing is read yet.
    pub fn new(path: &Path) -> Self {
        Self { path: path.into(), sources: None, unusable: None }
    }

    /// The tile under a position, with its place. Its file is read if necessary.
    fn tile_at(&mut self, position: LatLon) -> Result<(Bounds, Arc<Tile>), Error> {
        if self.sources.is_none() {
            let files =
                files(&self.path).map_err(|error| Error::from(error).in_file(&self.path))?;
            let sources = files.iter().filter_map(|file| {
                Source::inspect(file)
                    .map_err(|error| _ = self.unusable.get_or_insert(error.in_file(file)))
                    .ok()
            });
            self.sources = Some(sources.collect());
        }
        let sources = self.sources.as_deref_mut().unwrap_or_default();
        let index = sources.iter().position(|source| source.bounds.contains(position));
        let Some(index) = index
            .or_else(|| sources.iter().position(|source| source.bounds.margin_contains(position)))
        else {
            return Err(self.missing(position));
        };
        let source = &mut sources[index];
        let tile = match &source.tile {
            Some(tile) => tile,
            None => source
                .tile
                .insert(Arc::new(source.read().map_err(|error| error.in_file(&source.file))?)),
        };
        Ok((source.bounds, tile.clone()))
    }

    fn missing(&self, position: LatLon) -> Error {
        if let Some(error) = self.unusable.as_ref().filter(|_| self.path.is_file()) {
            return error.clone();
        }
        let (north, east) = corner(position);
        let ns = if north < 0 { 'S' } else { 'N' };
        let ew = if east < 0 { 'W' } else { 'E' };
        let unusable =
            self.unusable.as_ref().map(|error| format!(" ({error})")).unwrap_or_default();
        Error::new(format!(
            "the tile {ns}{:02}{ew}{:03}.hgt is missing, and no DTED or GeoTIFF file covers {:.4}, {:.4}{unusable}",
            north.abs(),
            east.abs(),
            position.latitude,
            position.longitude
        ))
        .in_file(&self.path)
    }

    /// Returns the tile that covers the middle of the degree whose south-west corner is `corner`.
    pub fn tile(&mut self, corner: Corner) -> Result<Arc<Tile>, Error> {
        let [latitude, longitude] = [corner.0, corner.1].map(|degrees| f64::from(degrees) + 0.5);
        self.tile_at(LatLon { latitude, longitude }).map(|(_, tile)| tile)
    }

    /// The altitude of the ground at a position, in metres.
    pub fn altitude(&mut self, position: LatLon) -> Result<f64, Error> {
        let (bounds, tile) = self.tile_at(position)?;
        let [north, east] = bounds.fractions(position);
        Ok(tile.height(north, east))
    }

    /// The files that have been read so far.
    pub fn used(&self) -> impl Iterator<Item = &Path> {
        self.sources
            .iter()
            .flatten()
            .filter(|source| source.tile.is_some())
            .map(|source| source.file.as_path())
    }

    /// Replaces the contents of `heights` with the terrain profile between two positions: the
    /// heights in metres at `count` evenly spaced points, including both ends. `count` must be at
    /// least 2.
    pub fn profile(
        &mut self,
        [from, to]: [LatLon; 2],
        count: usize,
        heights: &mut Vec<f64>,
    ) -> Result<(), Error> {
        let north = to.latitude - from.latitude;
        let east = (to.longitude - from.longitude + 540.0) % 360.0 - 180.0;
        let mut last: Option<(Bounds, Arc<Tile>)> = None;
        heights.clear();
        for step in 0..count {
            let fraction = step as f64 / (count - 1) as f64;
            let longitude = from.longitude + east * fraction;
            let turns = ((longitude + 180.0) / 360.0).floor();
            let position = LatLon {
                latitude: from.latitude + north * fraction,
                longitude: longitude - 360.0 * turns,
            };
            let (bounds, tile) = match &mut last {
                Some(last) if last.0.contains(position) => last,
                _ => last.insert(self.tile_at(position)?),
            };
            let [north, east] = bounds.fractions(position);
            heights.push(tile.height(north, east));
        }
        Ok(())
    }
}
