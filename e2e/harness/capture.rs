//! tshark as an independent judge of what crosses a link.

use std::{fs, net::Ipv4Addr, path::PathBuf, process::Command};

use anyhow::{Result, ensure};

use crate::{
    Netns,
    apiserver::ApiServer,
    eventually,
    process::{Process, inside, run},
    traffic::udp_socket,
};

const DISCARD_PORT: u16 = 9;

/// GTP-U, and fragments of it, on the transport switch.
pub struct Capture {
    file: PathBuf,
    spare: Netns,
    dumpcap: Process,
}

pub struct Packets(PathBuf);

impl Capture {
    pub fn start(apiserver: &ApiServer) -> Result<Self> {
        let file = apiserver.place.folder.join("transport.pcapng");
        let mut command = inside(&apiserver.host("switches"), "dumpcap");
        command.args([
            "-q",
            "-i",
            "transport",
            "-B",
            "64",
            "-f",
            "udp",
            "-a",
            "duration:600",
            "-w",
            "-",
        ]);
        let mut shell = Command::new("sh");
        // dumpcap drops the right to write to another user's folder, so the shell opens the file.
        shell
            .args(["-c", r#"exec "$@" >"$0""#])
            .arg(&file)
            .arg(command.get_program())
            .args(command.get_args());
        let capture = Self {
            dumpcap: Process::start(shell, &apiserver.log("dumpcap"))?,
            spare: apiserver.host("spare"),
            file,
        };
        capture.mark("the capture has begun")?;
        Ok(capture)
    }

    pub fn finish(mut self) -> Result<Packets> {
        self.mark("the capture is complete")?;
        self.dumpcap.terminate()?;
        Ok(Packets(self.file))
    }

    /// Waits until a packet of its own is in the file, and so all that came before.
    fn mark(&self, text: &str) -> Result<()> {
        let socket = udp_socket(&self.spare, (Ipv4Addr::UNSPECIFIED, DISCARD_PORT))?;
        eventually(|| {
            socket.send_to(text.as_bytes(), (crate::apiserver::CORE, DISCARD_PORT))?;
            let file = fs::read(&self.file)?;
            ensure!(
                file.windows(text.len())
                    .rev()
                    .any(|bytes| bytes == text.as_bytes()),
                "dumpcap is silent"
            );
            Ok(())
        })
    }
}

impl Packets {
    /// One line for each packet that a display filter matches.
    pub fn matching(&self, filter: &str) -> Result<Vec<String>> {
        let mut tshark = Command::new("tshark");
        // Random payloads on random ports would be taken for other protocols, and called malformed.
        tshark.args(["-d", "udp.port==32768-65535,echo"]);
        Ok(
            run(tshark.args(["-n", "-Y", filter, "-r"]).arg(&self.0), "")?
                .lines()
                .map(Into::into)
                .collect(),
        )
    }
}
