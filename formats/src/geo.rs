//! Converts between latitude and longitude and the flat coordinates, in metres, that a topology
//! uses.

use geographiclib_rs::{DirectGeodesic, Geodesic, InverseGeodesic};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::numbers::check_magnitude;

/// A position on the Earth, as `[latitude, longitude]` in degrees north and east on WGS 84.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "[f64; 2]", into = "[f64; 2]")]
pub struct LatLon {
    /// Degrees north of the equator, from -90 to 90.
    pub latitude: f64,
    /// Degrees east of Greenwich, from -180 to 180.
    pub longitude: f64,
}

impl TryFrom<[f64; 2]> for LatLon {
    type Error = Error;

    fn try_from([latitude, longitude]: [f64; 2]) -> Result<Self, Error> {
        check_magnitude(latitude, "latitude", 90.0, "degrees")?;
        check_magnitude(longitude, "longitude", 360.0, "degrees")?;
        let turns = if longitude.abs() > 180.0 { longitude.signum() } else { 0.0 };
        Ok(Self { latitude, longitude: longitude - 360.0 * turns })
    }
}

impl From<LatLon> for [f64; 2] {
    fn from(position: LatLon) -> Self {
        [position.latitude, position.longitude]
    }
}

/// A flat coordinate frame around a geographic origin, with x to the east and y to the north. It
/// uses the azimuthal equidistant projection, so distances and bearings from the origin are exact.
#[derive(Debug, Clone)]
pub struct Frame {
    origin: LatLon,
    earth: Geodesic,
}

impl Frame {
    /// Creates the frame whose point `[0, 0]` is at `origin`.
    pub fn new(origin: LatLon) -> Self {
        Self { origin, earth: Geodesic::wgs84() }
    }

    /// Converts a geographic position to metres east and north of the origin.
    pub fn local(&self, position: LatLon) -> [f64; 2] {
        let LatLon { latitude, longitude } = self.origin;
        let (distance, bearing, _, _): (f64, f64, f64, f64) =
            self.earth.inverse(latitude, longitude, position.latitude, position.longitude);
        // Adding zero turns -0.0 into 0.0, which would otherwise be printed with a minus sign.
        [bearing.to_radians().sin(), bearing.to_radians().cos()]
            .map(|fraction| distance * fraction + 0.0)
    }

    /// Converts metres east and north of the origin to a geographic position.
    pub fn geographic(&self, [east, north]: [f64; 2]) -> LatLon {
        let bearing = east.atan2(north).to_degrees();
        let distance = east.hypot(north);
        let (latitude, longitude) =
            self.earth.direct(self.origin.latitude, self.origin.longitude, bearing, distance);
        LatLon { latitude, longitude }
    }
}
