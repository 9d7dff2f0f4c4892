//! Ports for the servers that the tests start on loopback, and an HTTP client for those servers.

use serde_json::Value;

/// Sends a GET request, or a POST if there is a `body`, and returns the response's status and body.
/// If no response arrives, returns status 0 and the error's text.
pub fn request(url: &str, headers: &[(&str, &str)], body: Option<&str>) -> (u16, String) {
    let agent =
        ureq::config::Config::builder().http_status_as_error(false).proxy(None).build().new_agent();
    let method = if body.is_some() { "POST" } else { "GET" };
    let request = ureq::http::Request::builder().method(method).uri(url);
    let request =
        headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
    match agent.run(request.body(body.unwrap_or_default()).unwrap()) {
        Ok(mut response) => {
            (response.status().as_u16(), response.body_mut().read_to_string().unwrap())
        }
        Err(error) => (0, error.to_string()),
    }
}

/// Sends a GET request that must succeed, and returns the response's body.
pub fn get(url: &str) -> String {
    let (status, body) = request(url, &[], None);
    assert_eq!(status, 200, "{url}: {body}");
    body
}

/// Sends a GET request that must succeed, and parses the response's body as JSON.
pub fn json(url: &str) -> Value {
    get(url).parse().unwrap()
}

/// Returns a loopback port for a server. No other test gets it while this process runs.
pub fn free_port() -> u16 {
    reserve(0).unwrap()
}

/// Like [`free_port`], but the next port is reserved too. A lab's emulator listens on that one.
pub fn free_port_pair() -> u16 {
    loop {
        let port = free_port();
        if reserve(port + 1).is_ok() {
            return port;
        }
    }
}

/// Reserves a loopback port, or any free one if `port` is 0, and returns its number.
fn reserve(port: u16) -> std::io::Result<u16> {
    // The socket must not listen, or a test that waits for its server would connect to this one.
    let socket = tokio::net::TcpSocket::new_v4()?;
    socket.bind(([127, 0, 0, 1], port).into())?;
    // While the socket stays open, Linux picks its port for no other. A server can still ask for
    // that port, because servers set SO_REUSEADDR too.
    socket.set_reuseaddr(true)?;
    let port = socket.local_addr()?.port();
    std::mem::forget(socket);
    Ok(port)
}
