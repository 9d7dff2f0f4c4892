//! Reads terrain from GeoTIFF files (OGC 19-008) that are in latitude and longitude, as those of
//! Copernicus and SRTM are.

use std::io::{Read, Seek};

use tiff::decoder::{Decoder, DecodingResult, Limits};
use tiff::tags::Tag;
use tiff::{ColorType, TiffError};

use super::tile::{Bounds, Tile, VOID};
use crate::error::{Error, ensure};

/// The most heights in one file.
const MAX_SAMPLES: usize = 100_000_000;

/// The GeoKeys that matter here, each with the one value that is tested for.
const MODEL_TYPE: u16 = 1024;
const GEOGRAPHIC: u16 = 2;
const RASTER_TYPE: u16 = 1025;
const PIXEL_IS_POINT: u16 = 2;
const VERTICAL_UNITS: u16 = 4099;
const METRE: u16 = 9001;
/// The tag in which GDAL keeps a band's scale and offset, as XML.
const GDAL_METADATA: u16 = 42_112;

pub fn is_tiff(bytes: &[u8]) -> bool {
    [b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"].iter().any(|start| bytes.starts_with(*start))
}

fn unreadable(error: TiffError) -> Error {
    match error {
        TiffError::UnsupportedError(cause) => Error::new(format!(
            "this kind of TIFF is not read ({cause}): convert it with `gdal_translate -co COMPRESS=DEFLATE`"
        )),
        other => Error::new(format!("the TIFF file is damaged: {other}")),
    }
}

/// An open GeoTIFF file whose heights have not been read yet.
pub struct GeoTiff<R: Read + Seek> {
    decoder: Decoder<R>,
    pub bounds: Bounds,
    /// The numbers of rows and columns.
    counts: [usize; 2],
}

impl<R: Read + Seek> GeoTiff<R> {
    pub fn open(input: R) -> Result<Self, Error> {
        let mut limits = Limits::default();
        limits.decoding_buffer_size = 8 * MAX_SAMPLES;
        let mut decoder = Decoder::new(input).map_err(unreadable)?.with_limits(limits);
        let (columns, rows) = decoder.dimensions().map_err(unreadable)?;
        let counts = [rows as usize, columns as usize];
        ensure(counts[0] * counts[1] <= MAX_SAMPLES, || {
            format!(
                "the file has over {MAX_SAMPLES} heights: cut it with `gdal_translate -projwin`"
            )
        })?;
        ensure(matches!(decoder.colortype().map_err(unreadable)?, ColorType::Gray(16..)), || {
            "the TIFF file is a picture, and not one band of heights".into()
        })?;
        let keys = decoder.get_tag_u16_vec(Tag::GeoKeyDirectoryTag).unwrap_or_default();
        let key =
            |id| keys.as_chunks::<4>().0.iter().skip(1).find(|key| key[0] == id).map(|key| key[3]);
        ensure(key(MODEL_TYPE) == Some(GEOGRAPHIC), || {
            "the TIFF file is not in latitude and longitude: convert it with `gdalwarp -t_srs EPSG:4326`".into()
        })?;
        let metadata = decoder
            .get_tag_ascii_string(Tag::from_u16_exhaustive(GDAL_METADATA))
            .unwrap_or_default();
        ensure(
            key(VERTICAL_UNITS).is_none_or(|unit| unit == METRE) && !is_scaled(&metadata),
            || {
                "the heights are not plain metres: convert them with `gdal_translate -unscale` or `-scale`".into()
            },
        )?;
        let [scale, tie] = [Tag::ModelPixelScaleTag, Tag::ModelTiepointTag]
            .map(|tag| decoder.get_tag_f64_vec(tag).unwrap_or_default());
        let (
            &[step_east @ 1e-9..=10.0, step_north @ 1e-9..=10.0, ..],
            &[column, row, _, longitude, latitude, _],
        ) = (&scale[..], &tie[..])
        else {
            return Err(Error::new(
                "the TIFF file's grid does not have north at the top: convert it with `gdalwarp`",
            ));
        };
        // By default the tie point is the corner of a pixel, whose height holds at its centre.
        let centre = if key(RASTER_TYPE) == Some(PIXEL_IS_POINT) { 0.0 } else { 0.5 };
        let size = [(f64::from(rows) - 1.0) * step_north, (f64::from(columns) - 1.0) * step_east];
        let bounds = Bounds {
            south: latitude - (centre - row) * step_north - size[0],
            west: longitude + (centre - column) * step_east,
            size,
            // A Copernicus tile leaves its southern and eastern edges to its neighbours.
            margin: [1.001 * step_north, 1.001 * step_east],
        };
        Ok(Self { decoder, bounds, counts })
    }

    /// Reads the heights, to the nearest metre.
    pub fn decode(mut self) -> Result<Tile, Error> {
        let no_data = self
            .decoder
            .get_tag_ascii_string(Tag::GdalNodata)
            .ok()
            .and_then(|text| text.trim().parse::<f64>().ok());
        let height = |metres: f64| {
            // No ground is outside this range, and the usual marks for voids are.
            let is_known = Some(metres) != no_data && (-9_000.0..=9_000.0).contains(&metres);
            if is_known { metres.round() as i16 } else { VOID }
        };
        fn convert<T: Into<f64>>(samples: Vec<T>, height: impl Fn(f64) -> i16) -> Vec<i16> {
            samples.into_iter().map(|sample| height(sample.into())).collect()
        }
        let heights = match self.decoder.read_image().map_err(unreadable)? {
            DecodingResult::I16(samples) => convert(samples, height),
            DecodingResult::U16(samples) => convert(samples, height),
            DecodingResult::I32(samples) => convert(samples, height),
            DecodingResult::U32(samples) => convert(samples, height),
            DecodingResult::F32(samples) => convert(samples, height),
            DecodingResult::F64(samples) => convert(samples, height),
            _ => {
                return Err(Error::new(
                    "the heights' type is not read: convert them with `gdal_translate -ot Float32`",
                ));
            }
        };
        let [rows, columns] = self.counts;
        Tile::new(rows, columns, heights)
    }
}

/// Whether GDAL's metadata gives the values a scale, an offset or a unit that makes them something
/// other than metres.
fn is_scaled(metadata: &str) -> bool {
    let value =
        |role| Some(metadata.split_once(&format!("role=\"{role}\">"))?.1.split('<').next()?.trim());
    let differs = |role, neutral| value(role).is_some_and(|text| text.parse() != Ok(neutral));
    differs("scale", 1.0)
        || differs("offset", 0.0)
        || value("unittype").is_some_and(|unit| !unit.starts_with(['m', 'M']))
}
