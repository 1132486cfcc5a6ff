//! Notices about choosing rows: `select`, its reruns, `weigh`, `plan` and `backtest`.

super::notices! {}
