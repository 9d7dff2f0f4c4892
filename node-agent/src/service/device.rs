//! Creates TUN and TAP devices.

use std::io::ErrorKind;

use anyhow::{Result, anyhow};
use tun_rs::{AsyncDevice, DeviceBuilder, Layer};

/// Creates a TUN (layer 3) or TAP (layer 2) device, or attaches to a persistent one of that name. A
/// new device is down, because the kernel derives an IPv6 address from the MAC address that it
/// comes up with.
pub fn create_device(name: &str, layer: Layer) -> Result<AsyncDevice> {
    // Check for the device file first. `tun-rs` would create a missing one, and hoplab should not
    // change the host's `/dev`.
    let built = std::fs::metadata("/dev/net/tun").and_then(|_| {
        DeviceBuilder::new().name(name).layer(layer).inherit_enable_state().build_async()
    });
    built.map_err(|error| match error.kind() {
        ErrorKind::NotFound => anyhow!("there is no /dev/net/tun: run `modprobe tun`, or give the container that device"),
        ErrorKind::PermissionDenied => {
            anyhow!("cannot open a TUN device ({error}): run as root, or let users open it with `chmod 666 /dev/net/tun`")
        }
        _ => anyhow!("cannot create the network device {name}: {error}"),
    })
}
