//! The application of the `sockets` benchmark: broadcasts from a real socket, and counts what it hears.

use std::io::Write;
use std::net::{Ipv4Addr, UdpSocket};
use std::time::Duration;

use anyhow::{Context, Result};
use hoplab_proto::Seed;

pub const PACKETS: u32 = 300;
const INTERVAL: Duration = Duration::from_millis(100);
const BYTES: usize = 200;
const PORT: u16 = 4000;
/// Before the first packet, for all to be listening; and after the last, for it to arrive.
const MARGIN: Duration = Duration::from_secs(2);

pub fn chatter(out: &mut impl Write) -> Result<()> {
    let own: Ipv4Addr =
        std::env::var("HOPLAB_ADDRESS").context("this is for a node of a lab")?.parse()?;
    let socket = UdpSocket::bind((Ipv4Addr::UNSPECIFIED, PORT))?;
    socket.set_broadcast(true)?;
    let (sender, began) = (socket.try_clone()?, std::time::Instant::now());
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
    Ok(writeln!(out, "{received} {}", hoplab_proto::usage::measure().cpu_s)?)
}

/// What it printed: the packets that it received, and its CPU seconds.
pub fn read(log: &str) -> Option<[f64; 2]> {
    let (received, cpu_s) = log.trim().split_once(' ')?;
    Some([received.parse().ok()?, cpu_s.parse().ok()?])
}
