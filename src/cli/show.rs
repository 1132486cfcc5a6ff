//! Formats numbers, tables and paths for the terminal.

use std::path::Path;

pub(crate) use crate::words::{count, decimals, fixed, visible as plain};

/// The maximum number of names that [`list`] shows, which keeps a wide table's columns to a few lines.
const MAX_NAMES: usize = 20;
/// The maximum width to which a table's column is padded, so that one long cell does not widen every row.
const MAX_PADDED_WIDTH: usize = 60;

/// Quotes a path as one word of a shell command.
pub fn shell(path: &Path) -> String {
    let text = path.to_string_lossy();
    word(&if text.starts_with('-') { format!("./{text}") } else { text.into_owned() })
}

/// Quotes any text as one word of a shell command.
pub fn word(text: &str) -> String {
    let text = plain(text);
    let safe = text.chars().all(|c| c.is_alphanumeric() || "/._-+:,@".contains(c));
    if safe { text } else { format!("'{}'", text.replace('\'', "'\\''")) }
}

/// Lists the first names, and says how many more there are.
pub fn list(names: &[String]) -> String {
    let shown = plain(&names[..names.len().min(MAX_NAMES)].join(", "));
    if names.len() > MAX_NAMES { format!("{shown} and {} more", names.len() - MAX_NAMES) } else { shown }
}

/// Formats a header and rows as a table. The first `text` columns are aligned left, and the others, which hold numbers,
/// are aligned right.
pub fn table(header: Vec<impl AsRef<str>>, rows: impl Iterator<Item = Vec<String>>, text: usize) -> String {
    let header = header.iter().map(|title| plain(title.as_ref())).collect();
    let rows = rows.map(|row| row.iter().map(|cell| plain(cell)).collect());
    let rows: Vec<Vec<String>> = [header].into_iter().chain(rows).collect();
    let widths: Vec<usize> = (0..rows[0].len())
        .map(|at| rows.iter().map(|row| row[at].chars().count()).max().unwrap_or(0).min(MAX_PADDED_WIDTH))
        .collect();
    let cell = |(at, (cell, &width)): (usize, (&String, &usize))| {
        if at < text { format!("{cell:<width$}") } else { format!("{cell:>width$}") }
    };
    rows.iter().map(|row| row.iter().zip(&widths).enumerate().map(cell).collect::<Vec<_>>().join("  ") + "\n").collect()
}
