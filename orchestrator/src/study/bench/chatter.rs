//! The application that the `sockets` benchmark runs on each node. It broadcasts from a real
//! socket, and counts the packets that it receives from other nodes.

use std::io::Write;
use std::net::{Ipv4Addr, UdpSocket};
use std::time::Duration;

use anyhow::{Context, Result};
use hoplab_proto::Seed;

pub const PACKETS: u32 = 300;
const INTERVAL: Duration = Duration::from_millis(100);
const BYTES: usize = 200;
const PORT: u16 = 4000;
/// The wait before the first packet, so that every node is listening, and after the last packet, so
/// that the packet can arrive.
const MARGIN: Duration = Duration::from_secs(2);

pub fn chatter(out: &mut impl Write) -> Result<()> {
    let own: Ipv4Addr = std::env::var("HOPLAB_ADDRESS")
        .context("HOPLAB_ADDRESS is not set; this command runs only on a node of a lab")?
        .parse()?;
    let socket = UdpSocket::bind((Ipv4Addr::UNSPECIFIED, PORT))?;
    socket.set_broadcast(true)?;
    let sender = socket.try_clone()?;
    let began = std::time::Instant::now();
    let wait_until = move |time: Duration| std::thread::sleep(time.saturating_sub(began.elapsed()));
    let phase = INTERVAL.mul_f64(Seed(own.to_bits().into()).rng().unit());
    std::thread::spawn(move || {
        for number in 0..PACKETS {
            wait_until(MARGIN + phase + INTERVAL * number);
            sender.send_to(&[0; BYTES], (Ipv4Addr::BROADCAST, PORT))?;
        }
        wait_until(2 * MARGIN + INTERVAL * PACKETS);
        sender.send_to(&[], (Ipv4Addr::LOCALHOST, PORT))
    });
    let mut received = 0;
    while let (1.., from) = socket.recv_from(&mut [0; BYTES])? {
        received += u32::from(from.ip() != own);
    }
    Ok(writeln!(out, "{received} {}", hoplab_proto::internal::usage::measure().cpu_s)?)
}

/// Parses the output of [`chatter`]: the number of packets received, and the CPU seconds used.
pub fn parse_output(log: &str) -> Option<[f64; 2]> {
    let (received, cpu_s) = log.trim().split_once(' ')?;
    Some([received.parse().ok()?, cpu_s.parse().ok()?])
}
