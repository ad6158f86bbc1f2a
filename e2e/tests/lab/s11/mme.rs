//! Runs `mme.py`, and calls its methods over a pipe.
//!
//! Each method that sends or awaits a GTPv2-C message returns a summary of it in JSON, whose keys
//! `summarise` in that file defines.

use std::{
    fs::File,
    io::{BufRead, BufReader, Write},
    net::{IpAddr, UdpSocket},
    path::PathBuf,
    process::{Child, Stdio},
    sync::Mutex,
};

use anyhow::{Context, Result, ensure};
use baton_e2e::{lab::Lab, process::inside, source, traffic};
use serde_json::{Value, json};

use super::gtpv2::cause;
use crate::support::packets::DISCARD_PORT;

/// An MME with its two eNBs, `east` and `west`, on the host `spare`. It is killed when dropped.
pub struct Mme {
    process: Mutex<Child>,
    /// The file that holds the script's standard error, and so the reason for a failed call.
    log: PathBuf,
}

impl Mme {
    /// Starts the first MME.
    pub fn start(lab: &Lab) -> Result<Self> {
        Self::start_at(lab, "198.18.0.98")
    }

    /// Starts a second MME. It can only signal, since the first has the eNBs' ports.
    pub fn start_second(lab: &Lab) -> Result<Self> {
        Self::start_at(lab, "198.18.0.99")
    }

    /// Starts the script on one of the addresses of `spare`.
    fn start_at(lab: &Lab, address: &str) -> Result<Self> {
        let python = source("target/lab/python/bin/python");
        ensure!(
            python.exists(),
            "scapy is missing: run e2e/tools/scripting.sh"
        );
        let log = lab.apiserver.log(&format!("mme-{address}"));
        let process = inside(&lab.host("spare"), python)
            .arg(source("e2e/tests/lab/s11/mme.py"))
            .arg(address)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(File::create(&log)?)
            .spawn()?;
        Ok(Self {
            process: Mutex::new(process),
            log,
        })
    }

    /// Calls a method of the script's class `Mme` with keyword arguments, and returns its result.
    pub fn call(&self, method: &str, arguments: Value) -> Result<Value> {
        let mut process = self.process.lock().unwrap();
        let input = process.stdin.as_mut().context("no pipe")?;
        writeln!(input, "{}", json!([method, arguments]))?;

        let output = process.stdout.as_mut().context("no pipe")?;
        let mut line = String::new();
        BufReader::new(output).read_line(&mut line)?;
        line.parse().with_context(|| {
            let traceback = std::fs::read_to_string(&self.log).unwrap_or_default();
            format!("{method}: {traceback}")
        })
    }

    /// Calls a method that sends a request, and fails unless the request is accepted.
    pub fn accepted(&self, method: &str, arguments: Value) -> Result<Value> {
        let response = self.call(method, arguments)?;
        ensure!(
            response["cause"] == cause::REQUEST_ACCEPTED,
            "{method}: {response}"
        );
        Ok(response)
    }

    /// Sends a request of this type with no elements, and fails unless it is accepted.
    pub fn request(&self, message_type: u8) -> Result<Value> {
        self.accepted("request", json!({"kind": message_type}))
    }

    /// Waits for a request of this type from the front end, accepts it, and returns it.
    pub fn expect(&self, message_type: u8) -> Result<Value> {
        self.call("expect", json!({"kind": message_type}))
    }

    /// Gives the phone's bearers a tunnel at an eNB, with a Modify Bearer Request.
    pub fn connect(&self, enb: &str) -> Result<Value> {
        self.accepted("connect", json!({"enb": enb}))
    }

    /// Attaches a phone at an eNB, and returns the Create Session Response.
    pub fn attach(&self, imsi: &str, enb: &str) -> Result<Value> {
        let created = self.accepted("create", json!({"imsi": imsi, "enb": enb}))?;
        self.connect(enb)?;
        Ok(created)
    }

    /// Exchanges a datagram each way with a server, and returns the server's connected socket.
    pub fn open_udp_flow(&self, lab: &Lab, server: IpAddr) -> Result<UdpSocket> {
        let socket = traffic::udp_socket(&lab.host_of(server), (server, 0))?;
        let port = socket.local_addr()?.port();
        self.call("send", json!({"to": server, "port": port, "text": "up"}))?;
        let (_, phone) = socket
            .recv_from(&mut [0; 8])
            .with_context(|| format!("nothing reached {server}"))?;
        socket.connect(phone)?;
        socket.send(b"down")?;
        ensure!(self.receive()? == "down");
        Ok(socket)
    }

    /// Sends one datagram from the phone, and expects no answer.
    pub fn send_datagram(&self, server: IpAddr) -> Result<()> {
        let datagram = json!({"to": server, "port": DISCARD_PORT, "text": "knock"});
        self.call("send", datagram)?;
        Ok(())
    }

    /// Returns the text of the next datagram that reaches the phone.
    pub fn receive(&self) -> Result<Value> {
        self.call("receive", json!({}))
    }
}

impl Drop for Mme {
    fn drop(&mut self) {
        if let Ok(process) = self.process.get_mut() {
            let _ = process.kill();
            let _ = process.wait();
        }
    }
}
