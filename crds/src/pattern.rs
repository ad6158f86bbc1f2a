//! Patterns that say in words what they match.
//!
//! A schema's `pattern` has no message: the API server only quotes it. So each pattern carries its
//! own words, in a group that is repeated zero times and therefore changes nothing that it matches.
//! Wherever the API server's cost limit allows, `make generate` turns such a pattern into a CEL rule
//! with the words as its message.

use std::fmt;

use serde_json::{Value, json};

/// What comes between a pattern's regular expression and its words.
const WORDS_START: &str = "(that is, ";
/// What follows a pattern's words.
const WORDS_END: &str = "){0}";

/// The form that a text field must have. `Display` writes it as a schema's `pattern`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pattern<'a> {
    /// The regular expression that the text must match.
    pub expression: &'a str,
    /// The same in words that can follow "must be". They hold no brackets of any kind.
    pub words: &'a str,
}

impl<'a> Pattern<'a> {
    /// Takes a schema's `pattern` apart, if it has words.
    pub fn parse(pattern: &'a str) -> Option<Self> {
        let (expression, words) = pattern.strip_suffix(WORDS_END)?.split_once(WORDS_START)?;
        Some(Self { expression, words })
    }

    /// The message for text that does not match.
    pub fn message(&self) -> String {
        format!("must be {}", self.words)
    }

    /// The CEL rule that checks the same, as an item of `x-kubernetes-validations`.
    pub fn to_rule(&self) -> Value {
        let literal = self.expression.replace('\\', r"\\");
        json!({"rule": format!("self.matches('{literal}')"), "message": self.message()})
    }

    /// The schema's `pattern` that a rule stands for, if it has the form of [`Self::to_rule`].
    pub fn text_of_rule(rule: &Value) -> Option<String> {
        let call = rule["rule"].as_str()?;
        let literal = call.strip_prefix("self.matches('")?.strip_suffix("')")?;
        // A quote would mean that the rule has more than this one call.
        if literal.contains('\'') {
            return None;
        }
        let pattern = Pattern {
            expression: &literal.replace(r"\\", r"\"),
            words: rule["message"].as_str()?.strip_prefix("must be ")?,
        };
        Some(pattern.to_string())
    }
}

impl fmt::Display for Pattern<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { expression, words } = self;
        write!(f, "{expression}{WORDS_START}{words}{WORDS_END}")
    }
}
