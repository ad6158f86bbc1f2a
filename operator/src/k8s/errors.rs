//! Recognises the API server's errors that callers branch on.

use hyper::StatusCode;

/// Whether the API server answered that the object does not exist.
pub fn is_not_found(error: &kube::Error) -> bool {
    has_status(error, StatusCode::NOT_FOUND)
}

/// Whether the API server answered that the object exists already, or has changed since it was
/// read.
pub fn is_conflict(error: &kube::Error) -> bool {
    has_status(error, StatusCode::CONFLICT)
}

fn has_status(error: &kube::Error, code: StatusCode) -> bool {
    matches!(error, kube::Error::Api(status) if status.code == code.as_u16())
}
