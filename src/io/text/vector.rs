//! Parses numeric vectors, such as embeddings, that were printed as text by JSON, Python, NumPy, PyTorch, PostgreSQL or
//! pgvector.

use super::{number, trim};

/// A vector without brackets needs at least this many numbers, and as many decimal points. Anything less could be one
/// number with thousands separators, or a phone number.
const MIN_BARE_ITEMS: usize = 3;
/// Text that does not parse is reported as a damaged vector only if it has at least this many decimal numbers. NumPy
/// prints six when it abbreviates a long array.
const MIN_DAMAGED_ITEMS: usize = 6;

/// Returns the text between a vector's brackets, after removing a wrapper such as `array(…, dtype=float32)`.
fn inside(cell: &str) -> Option<&str> {
    if let Some(call) = ["array(", "tensor(", "DenseVector("].iter().find_map(|name| cell.strip_prefix(name)) {
        return inside_brackets(call.get(..=call.rfind(']')?)?);
    }
    inside_brackets(cell)
}

fn inside_brackets(cell: &str) -> Option<&str> {
    let within = |text| {
        [('[', ']'), ('{', '}'), ('(', ')')]
            .iter()
            .find_map(|&(open, close)| trim(text).strip_prefix(open)?.strip_suffix(close))
    };
    // A second pair of brackets is removed too, because models often return a batch of one vector: `[[1, 2, 3]]`.
    within(cell).map(|inner| within(inner).unwrap_or(inner))
}

fn items(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| c == ',' || c.is_whitespace()).filter(|item| !item.is_empty())
}

/// Parses one item, such as `0.5` or `np.float32(0.5)`. It returns `Some(None)` for a missing value, and `None` for
/// text that is not a number.
fn item(text: &str) -> Option<Option<f64>> {
    let text = text.strip_prefix("np.").and_then(|call| call.split_once('(')?.1.strip_suffix(')')).unwrap_or(text);
    if number::is_missing(text) { Some(None) } else { text.parse().ok().map(Some) }
}

/// Returns the numbers in a cell, with `None` for each missing one. The result is `None` if the cell is not a vector.
pub(crate) fn parse(cell: &str) -> Option<Vec<Option<f64>>> {
    let cell = trim(cell);
    match inside(cell) {
        Some(inner) => items(inner).map(item).collect(),
        None if cell.matches('.').count() >= MIN_BARE_ITEMS => {
            items(cell).map(item).collect::<Option<Vec<_>>>().filter(|found| found.len() >= MIN_BARE_ITEMS)
        }
        None => None,
    }
}

/// If a cell consists mostly of decimal numbers but does not parse as a vector, returns the reason for an error
/// message.
pub(crate) fn damage(cell: &str) -> Option<&'static str> {
    let parts: Vec<&str> =
        cell.split(|c: char| "[](){},;".contains(c) || c.is_whitespace()).filter(|part| !part.is_empty()).collect();
    let fractions = parts.iter().filter(|part| part.contains('.') && part.parse::<f64>().is_ok()).count();
    let looks_like_vector = fractions >= MIN_DAMAGED_ITEMS && 2 * fractions > parts.len();
    (looks_like_vector && parse(cell).is_none()).then(|| match parts.contains(&"...") {
        true => "the vector was printed with ... in place of most of its numbers",
        false => "the vector is cut short, nested, or printed in an unknown format",
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parses_the_output_of_each_program() {
        for cell in [
            "[1.0, -0.5, 2e1]",
            "[\n  1.0,\n  -0.5,\n  20\n]",
            "[ 1.  -0.5\n 20. ]",
            "{1,-0.5,20}",
            "(1, -0.5,\u{a0}20)",
            "[[1, -0.5, 20]]",
            "array([ 1. , -0.5, 20. ], dtype=float32)",
            "tensor([1.0, -0.5, 20.0], device='cuda:0')",
            "[np.float32(1.0), np.float32(-0.5), np.float32(20.0)]",
            "1.0 -0.5 20.0",
        ] {
            assert_eq!(parse(cell), Some(vec![Some(1.0), Some(-0.5), Some(20.0)]), "{cell}");
        }
        for cell in ["1,234,567", "192.168.0.1", "[a]", "[[1, 2], [3, 4]]", "555 123 456", "(8,[0],[1.0])"] {
            assert_eq!((parse(cell), damage(cell)), (None, None), "{cell}");
        }
        assert!(damage("[0.1 0.2 0.3 ... 0.4 0.5 0.6]").unwrap().contains("..."));
    }
}
