//! A port on this machine's loopback that leads to a apiserver's API server, so that kubectl needs no `ip netns exec`.

use std::{
    fs,
    net::{Ipv4Addr, TcpListener},
    os::unix::fs::PermissionsExt,
    path::PathBuf,
};

use anyhow::Result;
use serde_json::{Value, json};
use tokio::net::TcpStream;

use crate::apiserver::{ApiServer, CORE};

impl ApiServer {
    /// Returns a kubeconfig that goes through it. It is open for as long as the apiserver runs.
    pub fn forward_api_port(&self) -> Result<PathBuf> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        listener.set_nonblocking(true)?;
        let mut kubeconfig: Value =
            fs::read_to_string(self.place.folder.join("kubeconfig"))?.parse()?;
        let cluster = &mut kubeconfig["clusters"][0]["cluster"];
        cluster["server"] = json!(format!("https://{}", listener.local_addr()?));
        cluster["tls-server-name"] = json!(CORE);
        let path = self.place.folder.join("loopback.kubeconfig");
        fs::write(&path, "")
            .and_then(|()| fs::set_permissions(&path, fs::Permissions::from_mode(0o600)))?;
        fs::write(&path, format!("{kubeconfig:#}\n"))?;
        // The runtime's threads are in the core namespace, so that is where its connections begin.
        self.runtime.spawn(pass_on(listener));
        Ok(path)
    }
}

async fn pass_on(listener: TcpListener) -> Result<()> {
    let listener = tokio::net::TcpListener::from_std(listener)?;
    loop {
        let (mut outside, _) = listener.accept().await?;
        tokio::spawn(async move {
            let mut inside = TcpStream::connect((CORE, 6443)).await?;
            inside.set_nodelay(true).and(outside.set_nodelay(true))?;
            tokio::io::copy_bidirectional(&mut outside, &mut inside).await
        });
    }
}
