//! Notices about matching a model's predictions to the labels.

super::notices! {}
