//! SRTM height tiles: `.hgt`, alone or in a `.hgt.zip`.

use std::collections::{HashMap, VecDeque};
use std::io::{Cursor, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::error::{Error, ensure};
use crate::geo::LatLon;

const VOID: i16 = i16::MIN;
/// The samples along a side, at one second of arc.
const WIDEST: usize = 3601;
const MAX_BYTES: usize = 2 * WIDEST * WIDEST;

/// A tile's south-west corner, in whole degrees north and east.
pub type Corner = (i32, i32);

/// The corner of the tile that holds a place.
pub fn corner(place: LatLon) -> Corner {
    (place.latitude.floor() as i32, (place.longitude.floor() as i32 + 180).rem_euclid(360) - 180)
}

/// One degree by one degree, without voids.
#[derive(Debug)]
pub struct Tile {
    side: usize,
    /// Row by row from the north.
    heights: Vec<i16>,
}

impl Tile {
    /// Reads the bytes of either kind of file.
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
        ensure((2..=WIDEST).contains(&side) && 2 * side * side == bytes.len(), || {
            format!("{} bytes are no square of heights; SRTM has 1201 or 3601 a side", bytes.len())
        })?;
        let heights = bytes.as_chunks().0.iter().map(|&pair| i16::from_be_bytes(pair)).collect();
        let mut tile = Self { side, heights };
        ensure(tile.heights.iter().any(|&height| height != VOID), || "it has only voids".into())?;
        tile.fill_voids();
        Ok(tile)
    }

    fn neighbors(&self, cell: usize) -> impl Iterator<Item = usize> + use<> {
        let (side, column, cells) = (self.side, cell % self.side, self.heights.len());
        let west = (column > 0).then(|| cell - 1);
        let east = (column + 1 < side).then_some(cell + 1);
        let south = Some(cell + side).filter(|&south| south < cells);
        [west, east, cell.checked_sub(side), south].into_iter().flatten()
    }

    /// From the rim inwards, each void takes the mean of its neighbours that have a height.
    fn fill_voids(&mut self) {
        let is_rim = |&cell: &usize| {
            self.heights[cell] == VOID
                && self.neighbors(cell).any(|next| self.heights[next] != VOID)
        };
        let mut rim = VecDeque::from_iter((0..self.heights.len()).filter(is_rim));
        while let Some(cell) = rim.pop_front() {
            if self.heights[cell] == VOID {
                let known =
                    self.neighbors(cell).map(|next| self.heights[next]).filter(|&it| it != VOID);
                let (sum, count) =
                    known.fold((0, 0), |(sum, count), it| (sum + i32::from(it), count + 1));
                self.heights[cell] = (sum / count) as i16;
                rim.extend(self.neighbors(cell).filter(|&next| self.heights[next] == VOID));
            }
        }
    }

    /// The height at these shares of a degree from the corner, between the four nearest samples.
    pub fn height(&self, north: f64, east: f64) -> f64 {
        let split = |share: f64| {
            let place = share.clamp(0.0, 1.0) * (self.side - 1) as f64;
            let whole = (place as usize).min(self.side - 2);
            (whole, place - whole as f64)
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

fn unzip(bytes: &[u8]) -> Result<Vec<u8>, Error> {
    let damaged = |error| Error::new(format!("the archive is damaged: {error}"));
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    // Macs add a twin of each file under this folder.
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

/// The tiles in a folder, each read when it is first needed.
#[derive(Debug)]
pub struct Tiles {
    path: PathBuf,
    loaded: HashMap<Corner, Arc<Tile>>,
}

impl Tiles {
    /// `path` is the folder, or the one tile that there is.
    pub fn new(path: &Path) -> Self {
        Self { path: path.into(), loaded: HashMap::new() }
    }

    /// The file of a tile. Its name may be in any case, and have more before `.hgt`.
    fn find(&self, (north, east): Corner) -> Result<PathBuf, Error> {
        let (ns, ew) = (if north < 0 { 'S' } else { 'N' }, if east < 0 { 'W' } else { 'E' });
        let name = format!("{ns}{:02}{ew}{:03}", north.abs(), east.abs());
        let files = match self.path.is_file() {
            true => vec![self.path.clone()],
            false => std::fs::read_dir(&self.path)?.flatten().map(|entry| entry.path()).collect(),
        };
        let is_it = |file: &PathBuf| {
            let file = file.file_name().unwrap_or_default().to_string_lossy().to_ascii_uppercase();
            file.starts_with(&name)
                && [".HGT", ".HGT.ZIP", ".HGT.GZ"].iter().any(|end| file.ends_with(end))
        };
        let missing = || Error::new(format!("the tile {name}.hgt (or {name}.hgt.zip) is missing"));
        files.into_iter().filter(is_it).min().ok_or_else(missing)
    }

    /// The tile with this corner.
    pub fn tile(&mut self, corner: Corner) -> Result<Arc<Tile>, Error> {
        if let Some(tile) = self.loaded.get(&corner) {
            return Ok(tile.clone());
        }
        let file = self.find(corner).map_err(|error| error.in_file(&self.path))?;
        let too_big = || Error::new("it is larger than any SRTM tile");
        let tile = crate::text::bytes_within(&file, MAX_BYTES as u64)
            .and_then(|bytes| Tile::decode(&bytes.ok_or_else(too_big)?))
            .map_err(|error| error.in_file(&file))?;
        Ok(self.loaded.entry(corner).or_insert(Arc::new(tile)).clone())
    }

    /// The heights at `count` evenly spaced places, of which there must be two, from one end to the
    /// other. They replace what `heights` held.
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
            let share = step as f64 / (count - 1) as f64;
            let (latitude, longitude) =
                (from.latitude + north * share, from.longitude + east * share);
            let corner = corner(LatLon { latitude, longitude });
            if corner != last.0 {
                last = (corner, self.tile(corner)?);
            }
            heights.push(last.1.height(latitude - latitude.floor(), longitude - longitude.floor()));
        }
        Ok(())
    }
}
