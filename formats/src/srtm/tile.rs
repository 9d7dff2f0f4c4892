//! A grid of terrain heights, and its place on the earth.

use std::collections::VecDeque;

use crate::archive;
use crate::error::{Error, ensure};
use crate::geo::LatLon;

/// The value that marks a void: a sample whose height is unknown.
pub const VOID: i16 = i16::MIN;
/// The most samples along a side of an SRTM tile, which a resolution of one arcsecond gives.
const MAX_SIDE: usize = 3601;
pub const MAX_HGT_BYTES: u64 = 2 * (MAX_SIDE * MAX_SIDE) as u64;

/// Where a grid lies: the latitude and longitude of its outermost samples.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Bounds {
    pub south: f64,
    pub west: f64,
    /// The degrees from the southernmost samples to the northernmost, and from the westernmost to
    /// the easternmost.
    pub size: [f64; 2],
    /// How far beyond its outermost samples the grid may be used, in degrees north and east.
    pub margin: [f64; 2],
}

impl Bounds {
    pub fn of_degree(south: f64, west: f64) -> Self {
        Self { south, west, size: [1.0; 2], margin: [0.0; 2] }
    }

    /// A position's distances north and east of the south-west corner, as fractions of the grid's
    /// size.
    pub fn fractions(&self, position: LatLon) -> [f64; 2] {
        [
            (position.latitude - self.south) / self.size[0],
            (position.longitude - self.west) / self.size[1],
        ]
    }

    pub fn contains(&self, position: LatLon) -> bool {
        self.fractions(position).iter().all(|fraction| (0.0..1.0).contains(fraction))
    }

    pub fn margin_contains(&self, position: LatLon) -> bool {
        let fractions = self.fractions(position);
        (0..2)
            .all(|axis| ((fractions[axis] - 0.5).abs() - 0.5) * self.size[axis] < self.margin[axis])
    }
}

/// The terrain heights of a rectangle of latitude and longitude, with any voids filled in.
#[derive(Debug)]
pub struct Tile {
    rows: usize,
    columns: usize,
    /// The heights in metres, row by row from north to south, and in each row from west to east.
    heights: Vec<i16>,
}

impl Tile {
    pub(super) fn new(rows: usize, columns: usize, heights: Vec<i16>) -> Result<Self, Error> {
        ensure(rows >= 2 && columns >= 2 && heights.len() == rows * columns, || {
            format!("{} heights are not a grid of {columns} by {rows}", heights.len())
        })?;
        ensure(heights.iter().any(|&height| height != VOID), || {
            "the tile has no heights, only voids".into()
        })?;
        let mut tile = Self { rows, columns, heights };
        tile.fill_voids();
        Ok(tile)
    }

    /// Decodes the contents of a `.hgt` file, or of a zip archive that contains one.
    pub(super) fn from_hgt(bytes: &[u8]) -> Result<Self, Error> {
        let unzipped;
        let bytes = match archive::is_zip(bytes) {
            true => {
                unzipped = archive::extract(bytes, ".hgt", MAX_HGT_BYTES)?;
                unzipped.as_deref().ok_or_else(|| Error::new("the archive holds no .hgt file"))?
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
        Self::new(
            side,
            side,
            bytes.as_chunks().0.iter().map(|&pair| i16::from_be_bytes(pair)).collect(),
        )
    }

    /// The indexes of the up to four samples that are next to the sample at index `cell`.
    fn neighbors(&self, cell: usize) -> impl Iterator<Item = usize> + use<> {
        let side = self.columns;
        let column = cell % self.columns;
        let cells = self.heights.len();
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
    /// `east` are the point's distances from the tile's south-west corner, as fractions of its
    /// size.
    pub fn height(&self, north: f64, east: f64) -> f64 {
        let split = |fraction: f64, count: usize| {
            let position = fraction.clamp(0.0, 1.0) * (count - 1) as f64;
            let whole = (position as usize).min(count - 2);
            (whole, position - whole as f64)
        };
        let (row, down) = split(1.0 - north, self.rows);
        let (column, across) = split(east, self.columns);
        let along = |row: usize| {
            let [west, east] =
                [0, 1].map(|step| f64::from(self.heights[row * self.columns + column + step]));
            west + (east - west) * across
        };
        along(row) + (along(row + 1) - along(row)) * down
    }
}
