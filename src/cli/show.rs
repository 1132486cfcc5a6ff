//! Numbers, tables and paths as a person reads them.

use std::path::Path;

pub(crate) use crate::words::{count, decimals, fixed};

/// Users' text with control characters escaped, so that it cannot drive the terminal.
pub fn plain(text: &str) -> String {
    text.chars().flat_map(|c| if c.is_control() { c.escape_default().collect() } else { vec![c] }).collect()
}

/// A path as one word of a shell command.
pub fn shell(path: &Path) -> String {
    let text = path.to_string_lossy();
    word(&if text.starts_with('-') { format!("./{text}") } else { text.into_owned() })
}

/// Any text as one word of a shell command.
pub fn word(text: &str) -> String {
    let text = plain(text);
    let safe = text.chars().all(|c| c.is_alphanumeric() || "/._-+:,@".contains(c));
    if safe { text } else { format!("'{}'", text.replace('\'', "'\\''")) }
}

/// Up to twenty names.
pub fn list(names: &[String]) -> String {
    let shown = plain(&names[..names.len().min(20)].join(", "));
    if names.len() > 20 { format!("{shown} and {} more", names.len() - 20) } else { shown }
}

/// Aligned columns, of which the first `text` hold text and the rest numbers.
pub fn table(rows: &[Vec<String>], text: usize) -> String {
    let rows: Vec<Vec<String>> = rows.iter().map(|row| row.iter().map(|cell| plain(cell)).collect()).collect();
    let widths: Vec<usize> = (0..rows[0].len())
        .map(|at| rows.iter().map(|row| row[at].chars().count()).max().unwrap_or(0).min(60))
        .collect();
    let cell = |(at, (cell, &width)): (usize, (&String, &usize))| {
        if at < text { format!("{cell:<width$}") } else { format!("{cell:>width$}") }
    };
    rows.iter().map(|row| row.iter().zip(&widths).enumerate().map(cell).collect::<Vec<_>>().join("  ") + "\n").collect()
}
