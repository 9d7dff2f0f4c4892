//! Headless Chromium at a laptop's size, through WebDriver.

use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::harness::*;
use crate::http;

pub struct Chromium {
    driver: Child,
    session: String,
    _profile: tempfile::TempDir,
}

impl Chromium {
    pub fn open(url: &str) -> Self {
        let (port, profile) = (http::free_port(), tempfile::tempdir().unwrap());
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
        // No name resolves, so a page that wanted anything from outside would log an error.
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

    fn call(&self, command: &str, body: Value) -> Value {
        let (status, answer) =
            http::request(&format!("{}/{command}", self.session), &[], Some(&body.to_string()));
        assert_eq!(status, 200, "{command}: {answer}");
        answer.parse::<Value>().unwrap()["value"].take()
    }

    /// An expression of `it`, for each element that a selector finds.
    pub fn each(&self, selector: &str, expression: &str) -> Vec<Value> {
        let script = format!(
            "return [...document.querySelectorAll(arguments[0])].map((it) => {expression})"
        );
        serde_json::from_value(
            self.call("execute/sync", json!({ "script": script, "args": [selector] })),
        )
        .unwrap()
    }

    pub fn text(&self, selector: &str) -> String {
        self.each(selector, "it.innerText").iter().filter_map(Value::as_str).collect()
    }

    /// Clicks with the mouse, `share` of the way along the first such element.
    pub fn click_at(&self, selector: &str, share: f64) {
        wait_until(&format!("there is {selector}"), || !self.each(selector, "0").is_empty());
        let area = &self.each(
            selector,
            "(it.scrollIntoView({block: 'nearest'}), it.getBoundingClientRect().toJSON())",
        )[0];
        let [x, y] = [
            number(area, "x") + share * number(area, "width"),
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
