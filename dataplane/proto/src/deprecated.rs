//! Former names of public items, kept so that code which uses them still compiles.

use crate::Question;

impl Question {
    /// The ServiceAccount whose token authorizes this question, and that token's audience.
    #[deprecated(note = "use `required_token`")]
    pub fn warrant(&self) -> (&'static str, String) {
        let token = self.required_token();
        (token.service_account, token.audience)
    }
}
