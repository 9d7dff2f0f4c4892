//! The gRPC services through which commands, scripts and other simulators reach a running lab.

mod events;
mod logs;
mod messages;
mod text;
mod typed;
mod wait;
mod wait_healthy;

use std::path::Path;

use anyhow::Result;
use hoplab_proto::contract::api::testbed_server::TestbedServer;
use hoplab_proto::contract::v1::control_server::ControlServer;
use hoplab_proto::endpoint::listen_for_grpc;
use tonic::transport::Server;

use crate::lab::live::LabHandle;
pub use logs::LogStreams;
pub use messages::{links_from, path_from_message, positions};

/// Starts serving on a Unix socket, in a background task.
pub fn listen(socket: &Path, handle: LabHandle, log_streams: LogStreams) -> Result<()> {
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(hoplab_proto::contract::api::DESCRIPTORS)
            .with_service_name(hoplab_proto::contract::api::testbed_server::SERVICE_NAME)
            .with_service_name(hoplab_proto::contract::v1::control_server::SERVICE_NAME)
    };
    let router = Server::builder()
        .add_service(TestbedServer::new(typed::Service(handle.clone(), log_streams)))
        .add_service(ControlServer::new(text::Service(handle)))
        .add_service(reflection().build_v1()?)
        .add_service(reflection().build_v1alpha()?);
    tokio::spawn(router.serve_with_incoming(listen_for_grpc(socket)?));
    Ok(())
}
