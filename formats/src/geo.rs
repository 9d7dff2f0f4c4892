//! The flat frame in which a topology's geographic positions lie.

use geographiclib_rs::{DirectGeodesic, Geodesic, InverseGeodesic};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::error::{Error, ensure};

/// Degrees north and east, on WGS 84.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "[f64; 2]", into = "[f64; 2]")]
pub struct LatLon {
    /// From -90 to 90.
    pub latitude: f64,
    /// From -180 to 180.
    pub longitude: f64,
}

impl TryFrom<[f64; 2]> for LatLon {
    type Error = Error;

    fn try_from([latitude, longitude]: [f64; 2]) -> Result<Self, Error> {
        ensure(latitude.abs() <= 90.0, || format!("the latitude {latitude} is beyond 90 degrees"))?;
        ensure(longitude.abs() <= 360.0, || {
            format!("the longitude {longitude} is beyond 360 degrees")
        })?;
        let turns = if longitude.abs() > 180.0 { longitude.signum() } else { 0.0 };
        Ok(Self { latitude, longitude: longitude - 360.0 * turns })
    }
}

impl From<LatLon> for [f64; 2] {
    fn from(place: LatLon) -> Self {
        [place.latitude, place.longitude]
    }
}

/// The azimuthal equidistant projection: distances and bearings from the origin are true.
#[derive(Debug, Clone)]
pub struct Frame {
    origin: LatLon,
    earth: Geodesic,
}

impl Frame {
    /// The frame whose `[0, 0]` is at `origin`.
    pub fn new(origin: LatLon) -> Self {
        Self { origin, earth: Geodesic::wgs84() }
    }

    /// Metres east and north.
    pub fn local(&self, place: LatLon) -> [f64; 2] {
        let LatLon { latitude, longitude } = self.origin;
        let (distance, bearing, _, _): (f64, f64, f64, f64) =
            self.earth.inverse(latitude, longitude, place.latitude, place.longitude);
        // Adding zero makes a negative zero positive.
        [bearing.to_radians().sin(), bearing.to_radians().cos()].map(|share| distance * share + 0.0)
    }

    /// The reverse.
    pub fn geographic(&self, [east, north]: [f64; 2]) -> LatLon {
        let (bearing, distance) = (east.atan2(north).to_degrees(), east.hypot(north));
        let (latitude, longitude) =
            self.earth.direct(self.origin.latitude, self.origin.longitude, bearing, distance);
        LatLon { latitude, longitude }
    }
}
