//! An HTTP client for the servers that the tests start on loopback.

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

/// Returns a loopback port that was free a moment ago.
pub fn free_port() -> u16 {
    std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}
