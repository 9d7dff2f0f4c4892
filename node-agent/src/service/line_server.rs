//! A TCP server on a node's loopback address, which sends the same text to all its clients and
//! never blocks.

use std::io::Write;
use std::net::{Ipv4Addr, TcpListener, TcpStream};

/// The most clients that are served at once. Further clients wait until one leaves.
const MAX_CLIENTS: usize = 32;

pub struct LineServer {
    listener: TcpListener,
    clients: Vec<TcpStream>,
}

impl LineServer {
    /// Listens in the current network namespace.
    pub fn listen(port: u16) -> std::io::Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port))?;
        listener.set_nonblocking(true).map(|()| Self { listener, clients: Vec::new() })
    }

    /// Accepts the clients that have connected since the last call, and sends all clients the
    /// result of `text`. A client that has stopped reading is disconnected.
    pub fn send(&mut self, text: impl FnOnce() -> String) {
        let new_clients =
            self.listener.incoming().map_while(Result::ok).take(MAX_CLIENTS - self.clients.len());
        self.clients.extend(new_clients.filter(|client| client.set_nonblocking(true).is_ok()));
        if !self.clients.is_empty() {
            let text = text();
            self.clients.retain_mut(|client| client.write_all(text.as_bytes()).is_ok());
        }
    }
}
