//! Accepts gateways' TLS connections, and serves gRPC on them.
//!
//! TLS is done here rather than by tonic, so that each connection gets the operator's current
//! certificate.

use std::{io, net::SocketAddr, sync::Arc, time::Duration};

use anyhow::{Context, Result};
use baton_proto::{
    MAX_MESSAGE_BYTES, control_server::ControlServer, inspection_server::InspectionServer,
};
use rustls::ServerConfig;
use tokio::{
    net::{TcpListener, TcpStream},
    sync::mpsc,
    time::timeout,
};
use tokio_rustls::{TlsAcceptor, server::TlsStream};
use tokio_stream::wrappers::ReceiverStream;

use super::{inspection::MAX_CONCURRENT_CAPTURES, service::GatewayService, state::ServerState};

/// How long a client may take over its TLS handshake.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);
/// How often an HTTP/2 PING tests a connection.
const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(5);
/// How long a PING may go unanswered before its connection is closed.
const KEEPALIVE_TIMEOUT: Duration = Duration::from_secs(5);
/// The pause after `accept` has failed, as it does when file descriptors run out.
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(100);
/// How many connections may wait between their handshake and tonic.
const CONNECTION_QUEUE_CAPACITY: usize = 16;
/// The HTTP/2 flow-control window of one stream.
const STREAM_WINDOW_BYTES: u32 = 1 << 20;
/// The HTTP/2 flow-control window of one connection.
///
/// Captures that nobody reads fill their own windows, and must leave room for acknowledgements.
const CONNECTION_WINDOW_BYTES: u32 = STREAM_WINDOW_BYTES * 4 * MAX_CONCURRENT_CAPTURES as u32;

/// Hands connections that have finished their handshake to tonic.
type ConnectionSender = mpsc::Sender<io::Result<TlsStream<TcpStream>>>;

/// Serves gateways on `listener` for ever.
pub async fn serve(listener: TcpListener, state: ServerState) -> Result<()> {
    let (connection_sender, connections) = mpsc::channel(CONNECTION_QUEUE_CAPACITY);
    let service = Arc::new(GatewayService::new(state.clone()));
    let grpc = tonic::transport::Server::builder()
        .initial_stream_window_size(STREAM_WINDOW_BYTES)
        .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
        .http2_keepalive_interval(Some(KEEPALIVE_INTERVAL))
        .http2_keepalive_timeout(Some(KEEPALIVE_TIMEOUT))
        .add_service(InspectionServer::from_arc(service.clone()))
        .add_service(ControlServer::from_arc(service).max_decoding_message_size(MAX_MESSAGE_BYTES))
        .serve_with_incoming(ReceiverStream::new(connections));
    tokio::select! {
        result = grpc => result.context("serving gRPC"),
        never = accept_connections(listener, state, connection_sender) => never,
    }
}

/// Accepts TCP connections for ever, and starts a TLS handshake on each while this operator leads.
async fn accept_connections(
    listener: TcpListener,
    state: ServerState,
    connections: ConnectionSender,
) -> ! {
    loop {
        let Ok((socket, peer)) = listener.accept().await else {
            tokio::time::sleep(ACCEPT_RETRY_DELAY).await;
            continue;
        };
        // A standby closes the connection, and the gateway dials again.
        if state.leadership.is_leading()
            && let Some(issued) = state.certificates.borrow().as_ref()
        {
            let config = issued.server_config.clone();
            tokio::spawn(handshake(socket, peer, config, connections.clone()));
        }
    }
}

/// Does the TLS handshake of one connection, and passes the connection on if it succeeds.
async fn handshake(
    socket: TcpStream,
    peer: SocketAddr,
    config: Arc<ServerConfig>,
    connections: ConnectionSender,
) {
    let _ = socket.set_nodelay(true);
    match timeout(HANDSHAKE_TIMEOUT, TlsAcceptor::from(config).accept(socket)).await {
        Ok(Ok(connection)) => {
            // Sending fails only if the server has stopped.
            let _ = connections.send(Ok(connection)).await;
        }
        Ok(Err(error)) => tracing::debug!(%peer, %error, "refused a connection"),
        Err(_) => tracing::debug!(%peer, "a TLS handshake timed out"),
    }
}
