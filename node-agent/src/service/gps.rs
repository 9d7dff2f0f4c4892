//! Serves a node's position to its applications as NMEA sentences, on a TCP port of the node's
//! loopback interface, as a networked GPS receiver would.

use std::io::Write;
use std::net::{Ipv4Addr, TcpListener, TcpStream};

use anyhow::{Context, Result};
use hoplab_formats::geo::{Frame, LatLon};
use hoplab_formats::nmea;
use hoplab_proto::Fix;

/// The most clients that are served at once. Further clients wait until one leaves.
const MAX_CLIENTS: usize = 32;

/// A TCP server that sends each position fix to all its clients, and never blocks.
pub struct NmeaServer {
    /// Converts positions on the map to latitude and longitude.
    frame: Frame,
    listener: TcpListener,
    clients: Vec<TcpStream>,
}

impl NmeaServer {
    /// Listens in the current network namespace. `origin` is where the map's point `[0, 0]` lies.
    pub fn listen(origin: LatLon) -> Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, nmea::PORT))
            .with_context(|| format!("cannot serve NMEA on the node's port {}", nmea::PORT))?;
        listener.set_nonblocking(true)?;
        Ok(Self { frame: Frame::new(origin), listener, clients: Vec::new() })
    }

    /// Accepts the clients that have connected since the previous fix, and sends `fix` to all
    /// clients. A client that has stopped reading is disconnected.
    pub fn send_fix(&mut self, fix: &Fix) {
        let new_clients =
            self.listener.incoming().map_while(Result::ok).take(MAX_CLIENTS - self.clients.len());
        self.clients.extend(new_clients.filter(|client| client.set_nonblocking(true).is_ok()));
        if !self.clients.is_empty() {
            // The sentences carry the host's time and not model time, because the node's
            // applications see the host's clock.
            let text = nmea::sentences(&self.frame, fix, jiff::Timestamp::now());
            self.clients.retain_mut(|client| client.write_all(text.as_bytes()).is_ok());
        }
    }
}
