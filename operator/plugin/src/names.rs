//! Kubernetes' rules for the names of objects and namespaces, and for labels.

/// The length of the longest DNS name, and so of an object's name.
const MAX_NAME_LENGTH: usize = 253;
/// The length of the longest namespace name, label name or label value.
const MAX_SEGMENT_LENGTH: usize = 63;

/// Whether an object could have this name, which must be a DNS subdomain in lower case.
pub fn is_object_name(text: &str) -> bool {
    text.len() <= MAX_NAME_LENGTH && text.split('.').all(is_dns_label)
}

/// Whether a namespace could have this name, which must be one DNS label in lower case.
pub fn is_namespace_name(text: &str) -> bool {
    text.len() <= MAX_SEGMENT_LENGTH && is_dns_label(text)
}

/// Whether this could be a label's key: a name, optionally after a DNS subdomain and a slash.
pub fn is_label_key(key: &str) -> bool {
    match key.split_once('/') {
        Some((prefix, name)) => is_object_name(prefix) && is_label_segment(name),
        None => is_label_segment(key),
    }
}

/// Checks a label's key and value. The error states the rule.
pub fn check_label(key: &str, value: &str) -> Result<(), &'static str> {
    const RULE: &str = "a label's key and value are up to 63 letters, digits, '-', '_' and '.', \
                        with a letter or digit at each end";
    let is_value_valid = value.is_empty() || is_label_segment(value);
    if is_label_key(key) && is_value_valid {
        Ok(())
    } else {
        Err(RULE)
    }
}

/// Whether the text is lower-case letters and digits, with hyphens only between them.
fn is_dns_label(text: &str) -> bool {
    text.starts_with(is_lower_alphanumeric)
        && text.ends_with(is_lower_alphanumeric)
        && text.chars().all(|c| is_lower_alphanumeric(c) || c == '-')
}

/// Whether the text could be a label's value, or the part of its key after the prefix.
fn is_label_segment(text: &str) -> bool {
    text.len() <= MAX_SEGMENT_LENGTH
        && text.starts_with(is_alphanumeric)
        && text.ends_with(is_alphanumeric)
        && text
            .chars()
            .all(|c| is_alphanumeric(c) || "-_.".contains(c))
}

/// Whether a character is one of `a` to `z` or a digit.
fn is_lower_alphanumeric(c: char) -> bool {
    c.is_ascii_lowercase() || c.is_ascii_digit()
}

/// Whether a character is an ASCII letter or digit.
fn is_alphanumeric(c: char) -> bool {
    c.is_ascii_alphanumeric()
}
