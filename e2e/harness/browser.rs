//! Headless Chromium, driven over WebDriver, in a namespace with no route out.

use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use crate::{
    apiserver::ApiServer,
    eventually,
    process::{Process, run},
};

const DRIVER: &str = "127.0.0.1:9515";
/// What WebDriver calls an element's ID.
const ELEMENT: &str = "element-6066-11e4-a52e-4f735466cecf";

pub struct Browser<'a> {
    apiserver: &'a ApiServer,
    session: String,
    _driver: Process,
}

impl<'a> Browser<'a> {
    pub fn start(apiserver: &'a ApiServer) -> Result<Self> {
        // In a PID namespace of its own, the browser's processes end with the driver.
        let mut command = apiserver.command("unshare");
        command
            .args([
                "--pid",
                "--kill-child",
                "--mount-proc",
                "chromedriver",
                "--port=9515",
            ])
            .env("HOME", apiserver.scratch.path());
        let _driver = Process::start(command, &apiserver.log("chromedriver"))?;
        let mut this = Self {
            apiserver,
            session: String::new(),
            _driver,
        };
        let mut flags = Vec::from_iter(
            "headless disable-gpu disable-quic no-first-run no-proxy-server disable-background-networking \
             disable-component-update disable-sync window-size=1440,960"
                .split(' ')
                .map(|flag| format!("--{flag}")),
        );
        flags.push(format!(
            "--user-data-dir={}",
            apiserver.scratch.path().join("chromium").display()
        ));
        flags.extend(
            nix::unistd::geteuid()
                .is_root()
                .then(|| "--no-sandbox".into()),
        );
        eventually(|| {
            apiserver
                .host("core")
                .run(|| std::net::TcpStream::connect(DRIVER))
        })?;
        let wishes =
            json!({"goog:chromeOptions": {"args": flags}, "goog:loggingPrefs": {"browser": "ALL"}});
        let opened = this.post("", json!({"capabilities": {"alwaysMatch": wishes}}))?;
        this.session = format!("/{}", opened["sessionId"].as_str().context("no session")?);
        Ok(this)
    }

    pub fn open(&self, url: &str) -> Result<()> {
        self.post("/url", json!({"url": url})).map(drop)
    }

    pub fn evaluate(&self, expression: &str) -> Result<Value> {
        self.post(
            "/execute/sync",
            json!({"script": format!("return {expression}"), "args": []}),
        )
    }

    /// Waits until the texts of what a selector matches, with `|` between them, are these.
    pub fn shows(&self, selector: &str, expected: &str) -> Result<()> {
        let texts = format!(
            "[...document.querySelectorAll({})].map(it => it.textContent).join('|')",
            json!(selector)
        );
        eventually(|| {
            let found = self.evaluate(&texts)?;
            (found == expected)
                .then_some(())
                .with_context(|| format!("{selector} shows {found}, not {expected:?}"))
        })
    }

    pub fn click(&self, selector: &str) -> Result<()> {
        self.post(
            &format!("/element/{}/click", self.find(selector)?),
            json!({}),
        )
        .map(drop)
    }

    pub fn type_into(&self, selector: &str, text: &str) -> Result<()> {
        self.post(
            &format!("/element/{}/value", self.find(selector)?),
            json!({"text": text}),
        )
        .map(drop)
    }

    /// What the console has logged since the last call.
    pub fn console_errors(&self) -> Result<Value> {
        self.post("/se/log", json!({"type": "browser"}))
    }

    /// Goes beside the apiserver's logs.
    pub fn screenshot(&self, name: &str) -> Result<()> {
        let picture = self.request(self.curl("/screenshot"), "")?;
        let mut decode = Command::new("sh");
        decode
            .args(["-c", r#"base64 -d >"$0""#])
            .arg(self.apiserver.place.folder.join(format!("{name}.png")));
        run(&mut decode, picture.as_str().context("no picture")?).map(drop)
    }

    fn find(&self, selector: &str) -> Result<String> {
        let found = eventually(|| {
            self.post(
                "/element",
                json!({"using": "css selector", "value": selector}),
            )
        })?;
        Ok(found[ELEMENT].as_str().context("no element")?.into())
    }

    fn post(&self, path: &str, body: Value) -> Result<Value> {
        let mut curl = self.curl(path);
        curl.args(["--json", "@-"]);
        self.request(curl, &body.to_string())
    }

    fn curl(&self, path: &str) -> Command {
        let mut curl = self.apiserver.command("curl");
        curl.args([
            "--silent",
            "--show-error",
            "--max-time",
            "60",
            &format!("http://{DRIVER}/session{}{path}", self.session),
        ]);
        curl
    }

    fn request(&self, mut curl: Command, body: &str) -> Result<Value> {
        let value = run(&mut curl, body)?.parse::<Value>()?["value"].take();
        ensure!(value.get("error").is_none(), "{}", value["message"]);
        Ok(value)
    }
}
