//! Headless Chromium, driven over WebDriver, in a network namespace with no route out.

use std::{
    net::{Ipv4Addr, SocketAddrV4, TcpStream},
    path::Path,
    process::Command,
};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use crate::{
    apiserver::ApiServer,
    eventually,
    process::{Process, run},
};

/// The address of chromedriver in the host `core`.
const DRIVER: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::LOCALHOST, 9515);
/// The JSON key under which WebDriver gives an element's ID.
const ELEMENT_ID_KEY: &str = "element-6066-11e4-a52e-4f735466cecf";
/// The flags that make Chromium run without a display, and keep it from using the network itself.
const CHROMIUM_FLAGS: [&str; 9] = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--window-size=1440,960",
];

/// A browser in the host `core`, which stops when this is dropped. Selectors are CSS selectors.
pub struct Browser<'a> {
    apiserver: &'a ApiServer,
    /// The URL of the WebDriver session, below which every command has its path.
    session_url: String,
    _driver: Process,
}

impl<'a> Browser<'a> {
    /// Starts chromedriver, and opens a session with an empty page.
    pub fn start(apiserver: &'a ApiServer) -> Result<Self> {
        let scratch = apiserver.scratch.path();
        // In a PID namespace of their own, the browser's processes end with the driver.
        let mut command = apiserver.command("unshare");
        command
            .args(["--pid", "--kill-child", "--mount-proc", "chromedriver"])
            .arg(format!("--port={}", DRIVER.port()))
            .env("HOME", scratch);
        let mut browser = Self {
            apiserver,
            session_url: format!("http://{DRIVER}/session"),
            _driver: Process::start(command, &apiserver.log("chromedriver"))?,
        };
        let core = apiserver.host("core");
        eventually(|| core.run(|| TcpStream::connect(DRIVER)))?;

        let capabilities = json!({
            "goog:chromeOptions": {"args": chromium_flags(&scratch.join("chromium"))},
            "goog:loggingPrefs": {"browser": "ALL"},
        });
        let session = browser.post("", json!({"capabilities": {"alwaysMatch": capabilities}}))?;
        let id = session["sessionId"].as_str().context("no session")?;
        browser.session_url = format!("{}/{id}", browser.session_url);
        Ok(browser)
    }

    /// Loads a page.
    pub fn open(&self, url: &str) -> Result<()> {
        self.post("/url", json!({"url": url}))?;
        Ok(())
    }

    /// Evaluates a JavaScript expression in the page.
    pub fn evaluate(&self, expression: &str) -> Result<Value> {
        let script = format!("return {expression}");
        self.post("/execute/sync", json!({"script": script, "args": []}))
    }

    /// Waits until the texts of a selector's elements, joined by `|`, are `expected`.
    pub fn shows(&self, selector: &str, expected: &str) -> Result<()> {
        let expression = format!(
            "[...document.querySelectorAll({})].map(it => it.textContent).join('|')",
            json!(selector)
        );
        eventually(|| {
            let found = self.evaluate(&expression)?;
            ensure!(
                found == expected,
                "{selector} shows {found}, not {expected:?}"
            );
            Ok(())
        })
    }

    /// Waits for an element, and clicks it.
    pub fn click(&self, selector: &str) -> Result<()> {
        let element = self.find_element(selector)?;
        self.post(&format!("/element/{element}/click"), json!({}))?;
        Ok(())
    }

    /// Waits for an element, and types text into it.
    pub fn type_into(&self, selector: &str, text: &str) -> Result<()> {
        let element = self.find_element(selector)?;
        self.post(&format!("/element/{element}/value"), json!({"text": text}))?;
        Ok(())
    }

    /// Returns what the console has logged since the last call.
    pub fn console_errors(&self) -> Result<Value> {
        self.post("/se/log", json!({"type": "browser"}))
    }

    /// Saves a picture of the page as `<name>.png`, beside the lab's folder of logs.
    pub fn screenshot(&self, name: &str) -> Result<()> {
        let base64 = self.get("/screenshot")?;
        let file = self.apiserver.instance.folder.join(format!("{name}.png"));
        let mut decode = Command::new("sh");
        decode.args(["-c", r#"base64 -d >"$0""#]).arg(file);
        run(&mut decode, base64.as_str().context("no picture")?)?;
        Ok(())
    }

    /// Waits until a selector matches an element, and returns that element's ID.
    fn find_element(&self, selector: &str) -> Result<String> {
        let query = json!({"using": "css selector", "value": selector});
        let element = eventually(|| self.post("/element", query.clone()))?;
        let id = element[ELEMENT_ID_KEY].as_str().context("no element")?;
        Ok(id.to_owned())
    }

    /// Sends a WebDriver command that has no parameters, and returns its value.
    fn get(&self, path: &str) -> Result<Value> {
        parse_response(&run(&mut self.curl(path), "")?)
    }

    /// Sends a WebDriver command with these parameters, and returns its value.
    fn post(&self, path: &str, parameters: Value) -> Result<Value> {
        let mut curl = self.curl(path);
        curl.args(["--json", "@-"]);
        parse_response(&run(&mut curl, &parameters.to_string())?)
    }

    /// A curl command for a path below the session's URL.
    fn curl(&self, path: &str) -> Command {
        let mut curl = self.apiserver.command("curl");
        curl.args(["--silent", "--show-error", "--max-time", "60"])
            .arg(format!("{}{path}", self.session_url));
        curl
    }
}

/// All of Chromium's flags, for a profile in this folder.
fn chromium_flags(profile: &Path) -> Vec<String> {
    let mut flags = CHROMIUM_FLAGS.map(String::from).to_vec();
    flags.push(format!("--user-data-dir={}", profile.display()));
    // Chromium refuses to run as root with its sandbox.
    if nix::unistd::geteuid().is_root() {
        flags.push("--no-sandbox".into());
    }
    flags
}

/// Takes the value from a WebDriver response, or turns the response's error into one of ours.
fn parse_response(response: &str) -> Result<Value> {
    let value = response.parse::<Value>()?["value"].take();
    ensure!(value.get("error").is_none(), "{}", value["message"]);
    Ok(value)
}
