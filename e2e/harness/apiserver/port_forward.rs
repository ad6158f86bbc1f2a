//! Forwards a loopback port of this machine to the API server, so that kubectl works from outside.

use std::{
    fs,
    net::{Ipv4Addr, TcpListener},
    os::unix::fs::PermissionsExt,
    path::PathBuf,
};

use anyhow::Result;
use serde_json::{Value, json};
use tokio::net::TcpStream;

use super::{
    control_plane::{API_PORT, CORE},
    server::ApiServer,
};

impl ApiServer {
    /// Forwards a free loopback port to the API server, and returns a kubeconfig for that port.
    ///
    /// The port stays open for as long as the API server runs.
    pub fn forward_api_port(&self) -> Result<PathBuf> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        listener.set_nonblocking(true)?;

        let mut kubeconfig: Value = fs::read_to_string(self.instance.kubeconfig())?.parse()?;
        let cluster = &mut kubeconfig["clusters"][0]["cluster"];
        cluster["server"] = json!(format!("https://{}", listener.local_addr()?));
        cluster["tls-server-name"] = json!(CORE);
        // The file is made private before it gets the token.
        let path = self.instance.folder.join("loopback.kubeconfig");
        fs::write(&path, "")?;
        fs::set_permissions(&path, fs::Permissions::from_mode(0o600))?;
        fs::write(&path, format!("{kubeconfig:#}\n"))?;

        // The runtime's threads are in the host `core`, so that is where its connections begin.
        self.runtime.spawn(accept_connections(listener));
        Ok(path)
    }
}

/// Forwards each connection that comes to a listener, in a task of its own.
async fn accept_connections(listener: TcpListener) -> Result<()> {
    let listener = tokio::net::TcpListener::from_std(listener)?;
    loop {
        let (client, _) = listener.accept().await?;
        tokio::spawn(forward_connection(client));
    }
}

/// Copies bytes both ways between a client and the API server.
async fn forward_connection(mut client: TcpStream) -> std::io::Result<()> {
    let mut server = TcpStream::connect((CORE, API_PORT)).await?;
    server.set_nodelay(true)?;
    client.set_nodelay(true)?;
    tokio::io::copy_bidirectional(&mut client, &mut server).await?;
    Ok(())
}
