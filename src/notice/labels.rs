//! Notices about reading label files and writing exports.

super::notices! {}
