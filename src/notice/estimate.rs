//! Notices about an estimate: what could make it wrong in ways that its interval does not show.

super::notices! {}
