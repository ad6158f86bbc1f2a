//! Captures what crosses the transport switch, and has tshark decode it independently of Baton.

use std::{fs, net::Ipv4Addr, path::PathBuf, process::Command};

use anyhow::{Result, ensure};

use crate::{
    Netns,
    apiserver::{ApiServer, CORE},
    eventually,
    process::{Process, inside, run},
    traffic::{DISCARD_PORT, udp_socket},
};

/// A running capture of the UDP on a lab's transport switch, which is GTP-U and fragments of it.
pub struct Capture {
    file: PathBuf,
    /// The host from which the capture's own marker packets are sent.
    marker_source: Netns,
    dumpcap: Process,
}

/// The file of a finished [`Capture`].
pub struct Packets(PathBuf);

impl Capture {
    /// Starts a capture of at most ten minutes, and returns when it is recording.
    pub fn start(apiserver: &ApiServer) -> Result<Self> {
        let file = apiserver.instance.folder.join("transport.pcapng");
        let mut dumpcap = inside(&apiserver.host("switches"), "dumpcap");
        dumpcap
            .args(["-q", "-i", "transport"])
            .args(["-B", "64"]) // The kernel's buffer, in MiB.
            .args(["-f", "udp"])
            .args(["-a", "duration:600"])
            .args(["-w", "-"]);
        // dumpcap drops the right to write to another user's folder, so a shell opens the file.
        let mut shell = Command::new("sh");
        shell
            .args(["-c", r#"exec "$@" >"$0""#])
            .arg(&file)
            .arg(dumpcap.get_program())
            .args(dumpcap.get_args());
        let capture = Self {
            file,
            marker_source: apiserver.host("spare"),
            dumpcap: Process::start(shell, &apiserver.log("dumpcap"))?,
        };
        capture.wait_for_marker("the capture has begun")?;
        Ok(capture)
    }

    /// Stops the capture, once everything that was sent before this call is in its file.
    pub fn finish(mut self) -> Result<Packets> {
        self.wait_for_marker("the capture is complete")?;
        self.dumpcap.terminate()?;
        Ok(Packets(self.file))
    }

    /// Sends packets with this text until one is in the file, and with it all that came before.
    fn wait_for_marker(&self, text: &str) -> Result<()> {
        let marker = text.as_bytes();
        let socket = udp_socket(&self.marker_source, (Ipv4Addr::UNSPECIFIED, DISCARD_PORT))?;
        eventually(|| {
            socket.send_to(marker, (CORE, DISCARD_PORT))?;
            let captured = fs::read(&self.file)?;
            let mut from_the_end = captured.windows(marker.len()).rev();
            ensure!(
                from_the_end.any(|bytes| bytes == marker),
                "dumpcap is silent"
            );
            Ok(())
        })
    }
}

impl Packets {
    /// Returns tshark's summary line of each packet that a display filter matches.
    pub fn matching(&self, filter: &str) -> Result<Vec<String>> {
        let mut tshark = Command::new("tshark");
        // Random payloads on random ports would be taken for other protocols, and called malformed.
        tshark.args(["-d", "udp.port==32768-65535,echo"]);
        tshark.args(["-n", "-Y", filter, "-r"]).arg(&self.0);
        let summaries = run(&mut tshark, "")?;
        Ok(summaries.lines().map(String::from).collect())
    }
}
