//! Numbers, tables and paths as a person reads them.

use std::path::Path;

/// Users' text with control characters escaped, so that it cannot drive the terminal.
pub fn plain(text: &str) -> String {
    text.chars().flat_map(|c| if c.is_control() { c.escape_default().collect() } else { vec![c] }).collect()
}

/// A path as one word of a shell command.
pub fn shell(path: &Path) -> String {
    let text = plain(&path.to_string_lossy());
    let text = if text.starts_with('-') { format!("./{text}") } else { text };
    let safe = text.chars().all(|c| c.is_alphanumeric() || "/._-+:,@".contains(c));
    if safe { text } else { format!("'{}'", text.replace('\'', "'\\''")) }
}

/// A number with thousands separators and this many decimals.
pub fn fixed(value: f64, decimals: usize) -> String {
    if value.abs() >= 1e15 || decimals > 12 {
        return format!("{value:.4e}");
    }
    let text = format!("{:.decimals$}", value.abs());
    let (whole, fraction) = text.split_at(text.find('.').unwrap_or(text.len()));
    let groups: Vec<_> = whole.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    format!(
        "{}{}{fraction}",
        if value < 0.0 && text.contains(|c| ('1'..='9').contains(&c)) { "-" } else { "" },
        groups.join(",")
    )
}

/// The decimals that show an uncertainty to two digits.
pub fn decimals(uncertainty: f64) -> usize {
    if uncertainty > 0.0 { (1.0 - uncertainty.log10().floor()).max(0.0) as usize } else { 4 }
}

/// "1 row", "1,200 rows".
pub fn count(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", fixed(number as f64, 0), if number == 1 { "" } else { "s" })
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
