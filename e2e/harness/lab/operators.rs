//! Starts the lab's operators.

use anyhow::Result;

use super::{
    layout::{operator_grpc_port, operator_http_port},
    options::{Options, to_strings},
};
use crate::{apiserver::ApiServer, process::Process, program};

/// All that is needed to start any of a lab's operators, at first or after a fault.
///
/// An operator is known by its index, which decides its ports.
pub(super) struct OperatorConfig {
    /// The namespace of each operator: every control domain in order, and then the standby's.
    namespaces: Vec<String>,
    flags: Vec<String>,
}

impl OperatorConfig {
    pub fn new(domains: &[String], options: Options) -> Self {
        let mut namespaces = domains.to_vec();
        if options.standby {
            namespaces.push("default".into());
        }
        Self {
            namespaces,
            flags: to_strings(options.operator_flags),
        }
    }

    /// Starts every operator, in the order of their indices.
    pub fn start_all(&self, apiserver: &ApiServer) -> Result<Vec<Process>> {
        (0..self.namespaces.len())
            .map(|index| self.start(apiserver, index))
            .collect()
    }

    /// Starts one operator. Its standard output, which is its usage records, has a log of its own.
    pub fn start(&self, apiserver: &ApiServer, index: usize) -> Result<Process> {
        let namespace = &self.namespaces[index];
        let mut command = apiserver.command(program("baton-operator")?);
        command
            .args(["--namespace", namespace])
            .arg("--cluster-cidrs=198.18.0.0/24,fd00:18::/64")
            .args(&self.flags)
            .arg(format!(
                "--grpc-listen=0.0.0.0:{}",
                operator_grpc_port(index)
            ))
            .arg(format!(
                "--http-listen=0.0.0.0:{}",
                operator_http_port(index)
            ));
        let usage_log = apiserver.log(&format!("usage-{namespace}"));
        let log = apiserver.log(&format!("operator-{namespace}"));
        Process::start_with_separate_logs(command, &usage_log, &log)
    }

    /// The HTTP ports of one namespace's operators.
    pub fn http_ports(&self, namespace: &str) -> Vec<u16> {
        (0..self.namespaces.len())
            .filter(|index| self.namespaces[*index] == namespace)
            .map(operator_http_port)
            .collect()
    }
}
