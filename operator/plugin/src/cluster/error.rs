//! Classifies the API client's errors, and words them for people.

use hyper::StatusCode;

/// Whether a write failed because someone else has edited the object since it was read.
pub fn is_conflict(error: &kube::Error) -> bool {
    has_status(error, StatusCode::CONFLICT)
}

/// Whether the API server does not have what was asked for.
pub fn is_not_found(error: &kube::Error) -> bool {
    has_status(error, StatusCode::NOT_FOUND)
}

/// Whether the user lacks the right to a request.
pub fn is_forbidden(error: &kube::Error) -> bool {
    has_status(error, StatusCode::FORBIDDEN)
}

/// Whether the API server has answered with this status code.
fn has_status(error: &kube::Error, code: StatusCode) -> bool {
    matches!(error, kube::Error::Api(status) if status.code == code.as_u16())
}

/// Puts an error and its causes on one line, without the repetition that kube's errors have.
pub fn error_message(error: &anyhow::Error) -> String {
    let mut parts: Vec<String> = Vec::new();
    for cause in error.chain() {
        match cause.downcast_ref::<kube::Error>() {
            Some(kube::Error::Api(status)) => {
                parts.push(status.message.clone());
                break;
            }
            Some(kube::Error::Service(_)) => {
                parts.push(format!("cannot reach the server: {}", error.root_cause()));
                break;
            }
            _ => {
                let message = cause.to_string();
                let is_repeated = parts.last().is_some_and(|last| last.contains(&message));
                if !is_repeated {
                    parts.push(message);
                }
            }
        }
    }
    parts.join(": ")
}
