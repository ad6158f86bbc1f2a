//! Tests who may read counters, trace and capture.

use std::fs;

use anyhow::Result;
use baton_e2e::{eventually, lab::Lab, plugin::PluginOutput};
use baton_proto::{Capture, Encoding, Question, question};
use serde_json::Value;

use super::live_plan::check_plan_without_cluster_rights;
use crate::support::{campus, http_status, render_chart};

/// The operator's HTTP port in the lab's control network.
const OPERATOR_URL: &str = "http://127.0.0.1:9090";

/// A user with one Role, and what that should allow.
struct User {
    name: &'static str,
    role: &'static str,
    may_trace: bool,
    may_capture: bool,
}

/// The users, from the one who may do least. No capture file exists before the last is checked.
const USERS: [User; 3] = [
    User {
        name: "reader",
        role: "reader",
        may_trace: false,
        may_capture: false,
    },
    User {
        name: "tracer",
        role: "baton-trace",
        may_trace: true,
        may_capture: false,
    },
    User {
        name: "capturer",
        role: "baton-capture",
        may_trace: true,
        may_capture: true,
    },
];

#[test]
fn tracing_and_capturing_take_the_charts_roles() -> Result<()> {
    let lab = campus()?;
    create_roles_and_bindings(&lab)?;
    for user in &USERS {
        check_user(&lab, user)?;
    }
    check_tokens_serve_one_purpose(&lab)?;
    check_plan_without_cluster_rights(&lab, "reader")?;

    let direct = format!("trace phone-1 203.0.113.10 --operator-url {OPERATOR_URL}");
    lab.apiserver.baton(&direct)?.assert_prints(0, &[]);
    Ok(())
}

/// Creates the chart's Roles and one that may only read, and binds each user to theirs.
fn create_roles_and_bindings(lab: &Lab) -> Result<()> {
    let rendered = render_chart("--show-only templates/inspection.yaml")?;
    for object in serde_saphyr::from_multiple::<Value>(&rendered)? {
        if object["kind"] == "Role" {
            let role = object.to_string();
            lab.apiserver.kubectl_with("apply -f -", &role)?;
        }
    }
    apply_generated(lab, "role reader --verb=get,list --resource=*.baton.dev")?;
    for User { name, role, .. } in USERS {
        let binding = format!("rolebinding {name} --user={name} --role={role}");
        apply_generated(lab, &binding)?;
    }
    eventually(|| lab.apiserver.kubectl("auth can-i list ue --as capturer"))?;
    Ok(())
}

/// Applies the object that `kubectl create` would make from some arguments.
fn apply_generated(lab: &Lab, arguments: &str) -> Result<()> {
    let generate = format!("create {arguments} --dry-run=client -o json");
    let manifest = lab.apiserver.kubectl(&generate)?;
    lab.apiserver.kubectl_with("apply -f -", &manifest)?;
    Ok(())
}

/// Runs the plugin as a user.
fn baton_as(lab: &Lab, user: &User, arguments: &str) -> Result<PluginOutput> {
    let name = user.name;
    lab.apiserver.baton(&format!("--as {name} {arguments}"))
}

/// Checks that each verb does as much as a user's Role allows, and names the Role that is missing.
fn check_user(lab: &Lab, user: &User) -> Result<()> {
    let status = baton_as(lab, user, "status")?;
    status.assert_prints(0, &[]);
    assert_eq!(status.stderr.contains("not checked"), !user.may_trace);

    let description = baton_as(lab, user, "describe phone-1")?;
    let trace = baton_as(lab, user, "trace phone-1 203.0.113.10")?;
    if user.may_trace {
        description.assert_prints(0, &["to the UE 0 packets"]);
        trace.assert_prints(0, &[]);
    } else {
        description.assert_prints(0, &["no live counters"]);
        trace.assert_prints(2, &["Role baton-trace", "forbidden"]);
    }

    let file = lab.apiserver.scratch.path().join("ue.pcapng");
    let arguments = format!("capture phone-1 -d 1s -w {}", file.display());
    let capture = baton_as(lab, user, &arguments)?;
    if user.may_capture {
        capture.assert_prints(0, &[]);
    } else {
        capture.assert_prints(2, &["Role baton-capture", "forbidden"]);
    }
    assert_eq!(file.exists(), user.may_capture);
    Ok(())
}

/// Checks that whoever reaches the operator's port gets only what their token was made for.
fn check_tokens_serve_one_purpose(lab: &Lab) -> Result<()> {
    assert_eq!(post_capture_question(lab, None)?, "403");
    for wrong_token in [
        "baton-trace --audience baton.dev/capture/phone-1",
        "baton-capture --audience baton.dev/capture/phone-2",
        "baton-capture",
    ] {
        let status = post_capture_question(lab, Some(wrong_token))?;
        assert_eq!(status, "403", "{wrong_token}");
    }
    let right_token = "baton-capture --audience baton.dev/capture/phone-1";
    assert_eq!(post_capture_question(lab, Some(right_token))?, "200");
    Ok(())
}

/// Asks the operator directly for a capture of phone-1, and returns the response's status code.
///
/// The token, if there is one, is the one that `kubectl create token` makes from the arguments.
fn post_capture_question(lab: &Lab, token_arguments: Option<&str>) -> Result<String> {
    let capture = Capture {
        ue: "phone-1".into(),
        ..Default::default()
    };
    let question = Question {
        kind: Some(question::Kind::Capture(capture)),
        ..Default::default()
    };
    let file = lab.apiserver.scratch.path().join("question");
    fs::write(&file, question.encode_to_vec())?;

    let body = format!("@{}", file.display());
    let url = format!("{OPERATOR_URL}/questions");
    let Some(arguments) = token_arguments else {
        return http_status(lab, &["--data-binary", &body, &url]);
    };
    let token = lab
        .apiserver
        .kubectl(&format!("create token {arguments}"))?;
    let header = format!("baton-token: {}", token.trim());
    http_status(lab, &["--data-binary", &body, "-H", &header, &url])
}
