//! The objects through which `kubectl baton` reaches a lab's operators, as it does a cluster's.
//!
//! The plugin goes through the API server's proxy for a Service. In a cluster, the chart and
//! Kubernetes make what that needs.

use anyhow::Result;
use hyper::Request;
use kube::Client;
use serde_json::{Value, json};

use crate::{
    apiserver::{ApiServer, CORE},
    metrics::DEFAULT_HTTP_PORT,
};

/// The name of the pod that stands for the operators. No container ever runs in it.
const POD: &str = "baton-operator";
/// The name of the Service that the plugin asks for.
const SERVICE: &str = "baton-inspection";

/// Makes the Service, its endpoints and the plugin's ServiceAccounts in one namespace.
///
/// `ports` are the HTTP ports of that namespace's operators.
pub(super) fn expose_operators(
    apiserver: &ApiServer,
    namespace: &str,
    ports: &[u16],
) -> Result<()> {
    let api = CoreApi {
        client: &apiserver.client,
        namespace,
    };
    apiserver.wait(async {
        for name in ["default", "baton-trace", "baton-capture", "baton-probe"] {
            let account = json!({"kind": "ServiceAccount", "metadata": {"name": name}});
            api.apply(&format!("serviceaccounts/{name}"), account)
                .await?;
        }

        // The proxy accepts only an endpoint whose address is that of a pod.
        let pod = json!({
            "kind": "Pod",
            "metadata": {"name": POD},
            "spec": {"containers": [{"name": "operator", "image": "none"}]},
        });
        api.apply(&format!("pods/{POD}"), pod).await?;
        let pod_status = json!({
            "kind": "Pod",
            "metadata": {"name": POD},
            "status": {"phase": "Running", "podIP": CORE},
        });
        api.apply(&format!("pods/{POD}/status"), pod_status).await?;

        let service = json!({
            "kind": "Service",
            "metadata": {"name": SERVICE},
            "spec": {"clusterIP": "None", "ports": [{"name": "http", "port": DEFAULT_HTTP_PORT}]},
        });
        api.apply(&format!("services/{SERVICE}"), service).await?;
        api.apply(&format!("endpoints/{SERVICE}"), endpoints(namespace, ports))
            .await
    })
}

/// The Service's Endpoints, with one subset for each operator's port.
fn endpoints(namespace: &str, ports: &[u16]) -> Value {
    let pod = json!({"kind": "Pod", "name": POD, "namespace": namespace});
    let mut subsets = Vec::new();
    for port in ports {
        subsets.push(json!({
            "addresses": [{"ip": CORE, "targetRef": pod}],
            "ports": [{"name": "http", "port": port}],
        }));
    }
    json!({"kind": "Endpoints", "metadata": {"name": SERVICE}, "subsets": subsets})
}

/// The core API group in one namespace.
struct CoreApi<'a> {
    client: &'a Client,
    namespace: &'a str,
}

impl CoreApi<'_> {
    /// Applies an object on the server's side, at a path such as `pods/baton-operator`.
    async fn apply(&self, path: &str, mut object: Value) -> Result<()> {
        object["apiVersion"] = json!("v1");
        let namespace = self.namespace;
        let url =
            format!("/api/v1/namespaces/{namespace}/{path}?fieldManager=baton-lab&force=true");
        let request = Request::patch(url)
            .header("content-type", "application/apply-patch+yaml")
            .body(object.to_string().into_bytes())?;
        self.client.request_text(request).await?;
        Ok(())
    }
}
