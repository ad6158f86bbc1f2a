//! The S11 front end, driven by an MME that has none of Baton's code.

mod faults;
mod restarts;
mod sessions;
mod story;
mod wire;

use std::{
    fs::File,
    io::{BufRead, BufReader, Write},
    process::{Child, Stdio},
    sync::Mutex,
};

use baton_crds::UserEquipment;
use baton_e2e::source;
use serde_json::Value;

use super::*;

const IMSI: &str = "001010000000003";
const STRANGER: &str = "001010000000099";
const QUICK: &str = "--response-timeout=300ms";
/// Enough that a starved test still hears them.
const PERSISTENT: &str = "--retries=200";

const DELETE_SESSION: u8 = 36;
const DELETE_BEARER: u8 = 99;
const SUSPEND: u8 = 162;
const RESUME: u8 = 164;
const DELETE_FORWARDING: u8 = 168;
const RELEASE_ACCESS: u8 = 170;
const NOTIFICATION: u8 = 176;
const MODIFY_ACCESS: u8 = 211;

/// `mme.py`, in `spare`.
struct Mme(Mutex<Child>, std::path::PathBuf);

/// The campus, with the eNBs `real-east`, which reaches the office, and `real-west`; and `handset`, an engineer's.
fn with_enbs(flags: &[&str]) -> Result<Lab> {
    let lab = Lab::campus(Options {
        s11: Some(&[&[QUICK, PERSISTENT], flags].concat()),
        ..SHORT_GRACE
    })?;
    lab.apply(&std::fs::read_to_string(source("examples/mme.yaml"))?)?;
    programmed(&lab, "basestation/real-east basestation/real-west")?;
    // Which also gives the front end's watches time to show them.
    until(&lab, "detached", |ue| ue.status.is_some()).map(|_| lab)
}

fn until(
    lab: &Lab,
    what: &str,
    holds: impl Fn(&UserEquipment) -> bool + Send,
) -> Result<UserEquipment> {
    lab.until("handset", what, holds)
}

/// As it is now: the front end answers only once it is Programmed.
fn session(lab: &Lab) -> Result<SessionStatus> {
    let ue = until(lab, "there", |_| true)?;
    ensure!(ue.is_programmed(), "{:?}", ue.status);
    ue.established("internet")
        .cloned()
        .context("it has no session")
}

impl Mme {
    fn start(lab: &Lab) -> Result<Self> {
        Self::at(lab, "198.18.0.98")
    }

    fn at(lab: &Lab, address: &str) -> Result<Self> {
        let python = source("target/lab/python/bin/python");
        ensure!(
            python.exists(),
            "scapy is missing: run e2e/tools/scripting.sh"
        );
        let (mut command, log) = (
            inside(&lab.host("spare"), python),
            lab.apiserver.log(&format!("mme-{address}")),
        );
        command
            .arg(source("e2e/tests/lab/s11/mme.py"))
            .arg(address)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped());
        Ok(Self(
            command.stderr(File::create(&log)?).spawn()?.into(),
            log,
        ))
    }

    fn call(&self, method: &str, arguments: Value) -> Result<Value> {
        let (mut child, mut line) = (self.0.lock().unwrap(), String::new());
        writeln!(
            child.stdin.as_mut().context("no pipe")?,
            "{}",
            json!([method, arguments])
        )?;
        BufReader::new(child.stdout.as_mut().context("no pipe")?).read_line(&mut line)?;
        line.parse().with_context(|| {
            format!(
                "{method}: {}",
                std::fs::read_to_string(&self.1).unwrap_or_default()
            )
        })
    }

    /// A request that must be accepted.
    fn accepted(&self, method: &str, arguments: Value) -> Result<Value> {
        let answer = self.call(method, arguments)?;
        ensure!(answer["cause"] == 16, "{method}: {answer}");
        Ok(answer)
    }

    fn tell(&self, kind: u8) -> Result<Value> {
        self.accepted("tell", json!({"kind": kind}))
    }

    /// Returns the Create Session Response.
    fn attach(&self, imsi: &str, enb: &str) -> Result<Value> {
        let created = self.accepted("create", json!({"imsi": imsi, "enb": enb}))?;
        self.accepted("connect", json!({"enb": enb}))
            .map(|_| created)
    }

    /// One datagram each way. Returns the server's socket, which can send more.
    fn open_udp_flow(&self, lab: &Lab, server: IpAddr) -> Result<std::net::UdpSocket> {
        let socket = traffic::udp_socket(&lab.host_of(server), (server, 0))?;
        self.call(
            "send",
            json!({"to": server, "port": socket.local_addr()?.port(), "text": "up"}),
        )?;
        socket.connect(
            socket
                .recv_from(&mut [0; 8])
                .with_context(|| format!("nothing reached {server}"))?
                .1,
        )?;
        socket.send(b"down")?;
        ensure!(self.call("receive", json!({}))? == "down");
        Ok(socket)
    }

    fn knock(&self, server: IpAddr) -> Result<()> {
        self.call("send", json!({"to": server, "port": 9, "text": "knock"}))
            .map(drop)
    }
}

impl Drop for Mme {
    fn drop(&mut self) {
        let _ = self
            .0
            .get_mut()
            .map(|child| child.kill().and_then(|()| child.wait()));
    }
}
