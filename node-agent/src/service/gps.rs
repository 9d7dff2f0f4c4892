//! Serves a node's position to its applications as NMEA sentences, on a TCP port of the node's
//! loopback interface, as a networked GPS receiver would.

use anyhow::{Context, Result};
use hoplab_formats::geo::{Frame, LatLon};
use hoplab_formats::nmea;
use hoplab_proto::Fix;

use super::line_server::LineServer;

pub struct NmeaServer {
    /// Converts positions on the map to latitude and longitude.
    frame: Frame,
    server: LineServer,
}

impl NmeaServer {
    /// Listens in the current network namespace. `origin` is where the map's point `[0, 0]` lies.
    pub fn listen(origin: LatLon) -> Result<Self> {
        let server = LineServer::listen(nmea::PORT)
            .with_context(|| format!("cannot serve NMEA on the node's port {}", nmea::PORT))?;
        Ok(Self { frame: Frame::new(origin), server })
    }

    pub fn send_fix(&mut self, fix: &Fix) {
        // The sentences carry the host's time and not model time, because the node's applications
        // see the host's clock.
        self.server.send(|| nmea::sentences(&self.frame, fix, jiff::Timestamp::now()));
    }
}
