//! Reads terrain elevation from SRTM tiles: `.hgt` files, which may be zipped or gzipped.
//!
//! A tile covers one degree of latitude by one of longitude with a square grid of heights in
//! metres. [`Tiles`] loads them from a folder and gives the terrain profile between two positions.

use std::collections::{HashMap, VecDeque};
use std::io::{Cursor, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::error::{Error, ensure};
use crate::geo::LatLon;

/// The value that marks a void: a sample whose height is unknown.
const VOID: i16 = i16::MIN;
/// The most samples along a side of a tile, which a resolution of one arcsecond gives.
const MAX_SIDE: usize = 3601;
const MAX_BYTES: usize = 2 * MAX_SIDE * MAX_SIDE;

/// A tile's south-west corner, in whole degrees north and east. It identifies the tile.
pub type Corner = (i32, i32);

/// Returns the south-west corner of the tile that contains `position`.
pub fn corner(position: LatLon) -> Corner {
    (
        position.latitude.floor() as i32,
        (position.longitude.floor() as i32 + 180).rem_euclid(360) - 180,
    )
}

/// The terrain heights of an area of one degree by one degree, with any voids filled in.
#[derive(Debug)]
pub struct Tile {
    /// The number of samples along each side.
    side: usize,
    /// The heights in metres, row by row from north to south, and in each row from west to east.
    heights: Vec<i16>,
}

impl Tile {
    /// Decodes the contents of a `.hgt` file, or of a zip archive that contains one.
    pub fn decode(bytes: &[u8]) -> Result<Self, Error> {
        let unzipped;
        let bytes = match bytes.starts_with(b"PK\x03\x04") {
            true => {
                unzipped = unzip(bytes)?;
                &unzipped
            }
            false => bytes,
        };
        let side = (bytes.len() / 2).isqrt();
        ensure((2..=MAX_SIDE).contains(&side) && 2 * side * side == bytes.len(), || {
            format!(
                "{} bytes are not a square grid of heights; an SRTM tile has 1201 or 3601 on each side",
                bytes.len()
            )
        })?;
        let heights = bytes.as_chunks().0.iter().map(|&pair| i16::from_be_bytes(pair)).collect();
        let mut tile = Self { side, heights };
        ensure(tile.heights.iter().any(|&height| height != VOID), || {
            "the tile has no heights, only voids".into()
        })?;
        tile.fill_voids();
        Ok(tile)
    }

    /// The indexes of the up to four samples that are next to the sample at index `cell`.
    fn neighbors(&self, cell: usize) -> impl Iterator<Item = usize> + use<> {
        let (side, column, cells) = (self.side, cell % self.side, self.heights.len());
        let west = (column > 0).then(|| cell - 1);
        let east = (column + 1 < side).then_some(cell + 1);
        let south = Some(cell + side).filter(|&south| south < cells);
        [west, east, cell.checked_sub(side), south].into_iter().flatten()
    }

    /// Gives each void the mean height of its neighbours that have one, working inwards from the
    /// edge of each area of voids.
    fn fill_voids(&mut self) {
        let is_edge = |&cell: &usize| {
            self.heights[cell] == VOID
                && self.neighbors(cell).any(|next| self.heights[next] != VOID)
        };
        let mut edge = VecDeque::from_iter((0..self.heights.len()).filter(is_edge));
        while let Some(cell) = edge.pop_front() {
            if self.heights[cell] == VOID {
                let known = self
                    .neighbors(cell)
                    .map(|next| self.heights[next])
                    .filter(|&height| height != VOID);
                let (sum, count) =
                    known.fold((0, 0), |(sum, count), height| (sum + i32::from(height), count + 1));
                self.heights[cell] = (sum / count) as i16;
                edge.extend(self.neighbors(cell).filter(|&next| self.heights[next] == VOID));
            }
        }
    }

    /// The height in metres at a point, interpolated between the four nearest samples. `north` and
    /// `east` are the point's distances from the tile's south-west corner, in degrees from 0 to 1.
    pub fn height(&self, north: f64, east: f64) -> f64 {
        let split = |fraction: f64| {
            let position = fraction.clamp(0.0, 1.0) * (self.side - 1) as f64;
            let whole = (position as usize).min(self.side - 2);
            (whole, position - whole as f64)
        };
        let ((row, down), (column, across)) = (split(1.0 - north), split(east));
        let along = |row: usize| {
            let [west, east] =
                [0, 1].map(|step| f64::from(self.heights[row * self.side + column + step]));
            west + (east - west) * across
        };
        along(row) + (along(row + 1) - along(row)) * down
    }
}

/// Extracts the first `.hgt` file from a zip archive.
fn unzip(bytes: &[u8]) -> Result<Vec<u8>, Error> {
    let damaged = |error| Error::new(format!("the archive is damaged: {error}"));
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    // macOS adds a metadata file with the same extension for each file, under `__MACOSX`.
    let is_tile = |name: &String| {
        name.to_ascii_lowercase().ends_with(".hgt") && !name.starts_with("__MACOSX")
    };
    let name = archive.file_names().flatten().map(String::from).find(is_tile);
    let name = name.ok_or_else(|| Error::new("the archive holds no .hgt file"))?;
    let mut heights = Vec::new();
    archive
        .by_name(&name)
        .map_err(damaged)?
        .take(MAX_BYTES as u64 + 1)
        .read_to_end(&mut heights)?;
    Ok(heights)
}

/// The SRTM tiles in a folder. Each tile is read when it is first needed, and then stays in memory.
#[derive(Debug)]
pub struct Tiles {
    path: PathBuf,
    loaded: HashMap<Corner, Arc<Tile>>,
}

impl Tiles {
    /// Uses the tiles at `path`, which is a folder or a single tile's file. Nothing is read yet.
    pub fn new(path: &Path) -> Self {
        Self { path: path.into(), loaded: HashMap::new() }
    }

    /// Finds a tile's file. The name may be in either case, and may have more text before `.hgt`,
    /// as `N59E017.SRTMGL3.hgt.zip` does.
    fn find(&self, (north, east): Corner) -> Result<PathBuf, Error> {
        let (ns, ew) = (if north < 0 { 'S' } else { 'N' }, if east < 0 { 'W' } else { 'E' });
        let name = format!("{ns}{:02}{ew}{:03}", north.abs(), east.abs());
        let files = match self.path.is_file() {
            true => vec![self.path.clone()],
            false => std::fs::read_dir(&self.path)?.flatten().map(|entry| entry.path()).collect(),
        };
        let is_match = |file: &PathBuf| {
            let file = file.file_name().unwrap_or_default().to_string_lossy().to_ascii_uppercase();
            file.starts_with(&name)
                && [".HGT", ".HGT.ZIP", ".HGT.GZ"].iter().any(|end| file.ends_with(end))
        };
        let missing = || Error::new(format!("the tile {name}.hgt (or {name}.hgt.zip) is missing"));
        files.into_iter().filter(is_match).min().ok_or_else(missing)
    }

    /// Returns the tile whose south-west corner is `corner`, and reads its file if necessary.
    pub fn tile(&mut self, corner: Corner) -> Result<Arc<Tile>, Error> {
        if let Some(tile) = self.loaded.get(&corner) {
            return Ok(tile.clone());
        }
        let file = self.find(corner).map_err(|error| error.in_file(&self.path))?;
        let too_big = || Error::new("the file is larger than any SRTM tile");
        let tile = crate::text::read_bytes(&file, MAX_BYTES as u64)
            .and_then(|bytes| Tile::decode(&bytes.ok_or_else(too_big)?))
            .map_err(|error| error.in_file(&file))?;
        Ok(self.loaded.entry(corner).or_insert(Arc::new(tile)).clone())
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
        let (north, east) =
            (to.latitude - from.latitude, (to.longitude - from.longitude + 540.0) % 360.0 - 180.0);
        let mut last = (corner(from), self.tile(corner(from))?);
        heights.clear();
        for step in 0..count {
            let fraction = step as f64 / (count - 1) as f64;
            let (latitude, longitude) =
                (from.latitude + north * fraction, from.longitude + east * fraction);
            let corner = corner(LatLon { latitude, longitude });
            if corner != last.0 {
                last = (corner, self.tile(corner)?);
            }
            heights.push(last.1.height(latitude - latitude.floor(), longitude - longitude.floor()));
        }
        Ok(())
    }
}
