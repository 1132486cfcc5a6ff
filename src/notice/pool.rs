//! Notices about a pool's files, columns and features.

super::notices! {}
