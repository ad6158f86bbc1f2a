//! A blocking HTTP client whose connections begin in a chosen network namespace.

use std::{
    io::{BufRead, BufReader, Write},
    net::{IpAddr, SocketAddr, TcpStream},
    time::Duration,
};

use anyhow::{Context, Result, ensure};

use super::server::PORT;
use crate::{mobility::WAIT_TIMEOUT, netns::Netns};

/// Visits the simulator's web server, and returns the address that it saw the request come from.
pub fn visit(from: &Netns, server: IpAddr, connect_timeout: Duration) -> Result<IpAddr> {
    let body = fetch(from, (server, PORT).into(), "/", connect_timeout)?;
    body.trim()
        .parse()
        .with_context(|| format!("{server} answered {body:?}"))
}

/// Fetches a page from any HTTP server. A status other than 200 is an error.
pub fn fetch(
    from: &Netns,
    server: SocketAddr,
    path: &str,
    connect_timeout: Duration,
) -> Result<String> {
    let body = get(from, server, path, connect_timeout)?;
    Ok(std::io::read_to_string(body)?)
}

/// Sends a GET request, checks the response's status, and returns a reader of its body.
pub(super) fn get(
    from: &Netns,
    server: SocketAddr,
    path: &str,
    connect_timeout: Duration,
) -> Result<BufReader<TcpStream>> {
    let mut stream = from
        .run(|| TcpStream::connect_timeout(&server, connect_timeout))
        .with_context(|| format!("connecting from {} to {server}", from.0))?;
    stream.set_read_timeout(Some(WAIT_TIMEOUT))?;
    stream.write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes())?;

    let mut response = BufReader::new(stream);
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        let length = response.read_line(&mut head)?;
        ensure!(length > 0, "{server} closed the connection");
    }
    let status = head.split(' ').nth(1);
    ensure!(status == Some("200"), "{server} answered {head:?}");
    Ok(response)
}
