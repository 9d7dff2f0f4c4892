//! Serves a node's position as NMEA on its loopback, as a receiver on a TCP port would.

use std::io::Write;
use std::net::{Ipv4Addr, TcpListener, TcpStream};

use anyhow::{Context, Result};
use hoplab_formats::geo::{Frame, LatLon};
use hoplab_formats::nmea;
use hoplab_proto::Fix;

const MAX_CLIENTS: usize = 32;

pub struct Gps {
    frame: Frame,
    listener: TcpListener,
    clients: Vec<TcpStream>,
}

impl Gps {
    pub fn listen(origin: LatLon) -> Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, nmea::PORT))
            .with_context(|| format!("cannot serve NMEA on the node's port {}", nmea::PORT))?;
        listener.set_nonblocking(true)?;
        Ok(Self { frame: Frame::new(origin), listener, clients: Vec::new() })
    }

    /// Takes in those who have connected since the last fix, and drops any who have stopped reading.
    pub fn tell(&mut self, fix: &Fix) {
        let arrivals =
            self.listener.incoming().map_while(Result::ok).take(MAX_CLIENTS - self.clients.len());
        self.clients.extend(arrivals.filter(|client| client.set_nonblocking(true).is_ok()));
        if !self.clients.is_empty() {
            // Its programs see the host's clock.
            let text = nmea::sentences(&self.frame, fix, jiff::Timestamp::now());
            self.clients.retain_mut(|client| client.write_all(text.as_bytes()).is_ok());
        }
    }
}
