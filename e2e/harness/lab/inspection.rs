//! What the chart and a kubelet would make, so that `kubectl baton` reaches a lab's operators as it does a cluster's.

use anyhow::Result;
use hyper::Request;
use serde_json::{Value, json};

use crate::apiserver::{ApiServer, CORE};

/// `ports` are those of the namespace's operators.
pub fn expose(
    apiserver: &ApiServer,
    namespace: &str,
    ports: impl Iterator<Item = usize>,
) -> Result<()> {
    let apply = async |path: &str, mut object: Value| {
        let (group, path) = path.split_once(' ').unwrap_or(("v1", path));
        object["apiVersion"] = json!(group);
        object["metadata"]["name"] = json!(path.split('/').nth(1));
        let root = if group == "v1" { "api" } else { "apis" };
        let url = format!(
            "/{root}/{group}/namespaces/{namespace}/{path}?fieldManager=baton-lab&force=true"
        );
        let request = Request::patch(url).header("content-type", "application/apply-patch+yaml");
        apiserver
            .client
            .request_text(request.body(object.to_string().into_bytes())?)
            .await?;
        anyhow::Ok(())
    };
    let pod = json!({"kind": "Pod", "name": "baton-operator", "namespace": namespace});
    let subset = |port| json!({"addresses": [{"ip": CORE, "targetRef": pod}], "ports": [{"name": "http", "port": port}]});
    let subsets = Vec::from_iter(ports.map(subset));
    apiserver.wait(async {
        for account in ["default", "baton-trace", "baton-capture"] {
            apply(
                &format!("serviceaccounts/{account}"),
                json!({"kind": "ServiceAccount"}),
            )
            .await?;
        }
        let spec = json!({"containers": [{"name": "operator", "image": "none"}]});
        apply("pods/baton-operator", json!({"kind": "Pod", "spec": spec})).await?;
        apply(
            "pods/baton-operator/status",
            json!({"kind": "Pod", "status": {"phase": "Running", "podIP": CORE}}),
        )
        .await?;
        let spec = json!({"clusterIP": "None", "ports": [{"name": "http", "port": 9090}]});
        apply(
            "services/baton-inspection",
            json!({"kind": "Service", "spec": spec}),
        )
        .await?;
        apply(
            "endpoints/baton-inspection",
            json!({"kind": "Endpoints", "subsets": subsets}),
        )
        .await
    })
}
