//! A helper that drives headless Chromium through WebDriver, with a window of a laptop's size.

use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::harness::*;
use crate::http;

/// A browser with one page open. Dropping the value kills the browser and its driver.
pub struct Chromium {
    driver: Child,
    session: String,
    _profile: tempfile::TempDir,
}

impl Chromium {
    pub fn open(url: &str) -> Self {
        let port = http::free_port();
        let profile = tempfile::tempdir().unwrap();
        let mut command = Command::new("chromedriver");
        command
            .arg(format!("--port={port}"))
            .env("TMPDIR", profile.path())
            .stdout(Stdio::null())
            .process_group(0);
        let session = format!("http://127.0.0.1:{port}");
        let mut browser = Self { driver: command.spawn().unwrap(), session, _profile: profile };
        wait_until("the driver listens", || {
            http::request(&format!("{}/status", browser.session), &[], None).0 == 200
        });
        // No host name resolves, so a page that loads anything from outside logs an error.
        let args = [
            "--headless",
            "--no-sandbox",
            "--disable-dev-shm-usage",
            "--no-proxy-server",
            "--window-size=1366,768",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ];
        let options = json!({ "goog:chromeOptions": { "args": args }, "goog:loggingPrefs": { "browser": "ALL" } });
        let id = browser.call("session", json!({ "capabilities": { "alwaysMatch": options } }))["sessionId"].take();
        browser.session += &format!("/session/{}", id.as_str().unwrap());
        browser.call("url", json!({ "url": url }));
        browser
    }

    /// Sends a WebDriver command, and returns the `value` of the response.
    fn call(&self, command: &str, body: Value) -> Value {
        let (status, answer) =
            http::request(&format!("{}/{command}", self.session), &[], Some(&body.to_string()));
        assert_eq!(status, 200, "{command}: {answer}");
        answer.parse::<Value>().unwrap()["value"].take()
    }

    /// Evaluates a JavaScript expression for each element that matches `selector`. The expression
    /// refers to the element as `it`.
    pub fn each(&self, selector: &str, expression: &str) -> Vec<Value> {
        let script = format!(
            "return [...document.querySelectorAll(arguments[0])].map((it) => {expression})"
        );
        serde_json::from_value(
            self.call("execute/sync", json!({ "script": script, "args": [selector] })),
        )
        .unwrap()
    }

    /// Returns the visible text of all elements that match `selector`, joined together.
    pub fn text(&self, selector: &str) -> String {
        self.each(selector, "it.innerText").iter().filter_map(Value::as_str).collect()
    }

    /// Clicks the first element that matches `selector`, at `fraction` of the element's width.
    pub fn click_at(&self, selector: &str, fraction: f64) {
        wait_until(&format!("there is {selector}"), || !self.each(selector, "0").is_empty());
        let area = &self.each(
            selector,
            "(it.scrollIntoView({block: 'nearest'}), it.getBoundingClientRect().toJSON())",
        )[0];
        let [x, y] = [
            number(area, "x") + fraction * number(area, "width"),
            number(area, "y") + number(area, "height") / 2.0,
        ];
        let actions = json!([
            { "type": "pointerMove", "x": x.round(), "y": y.round() },
            { "type": "pointerDown", "button": 0 },
            { "type": "pointerUp", "button": 0 },
        ]);
        self.call(
            "actions",
            json!({ "actions": [{ "type": "pointer", "id": "mouse", "actions": actions }] }),
        );
    }

    pub fn click(&self, selector: &str) {
        self.click_at(selector, 0.5);
    }

    /// Asserts that the page has logged nothing to the browser's console.
    pub fn assert_quiet_console(&self) {
        assert_eq!(self.call("se/log", json!({ "type": "browser" })), json!([]));
    }
}

impl Drop for Chromium {
    fn drop(&mut self) {
        signal(-(self.driver.id() as i32), Signal::SIGKILL);
        self.driver.wait().ok();
    }
}
