//! Finds the metadata of a selection (heatball's file of the rows chosen for labelling) in a Parquet footer, without
//! reading the rest of the file.

use std::path::Path;

use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};

use crate::error::{ErrorKind, Result};
use crate::io::store::Object;

/// The key of the metadata in the footer.
pub(crate) const KEY: &str = "heatball";

/// The metadata's JSON text, if the footer is a selection's.
pub(crate) fn metadata_text(footer: &ParquetMetaData) -> Option<&str> {
    footer.file_metadata().key_value_metadata()?.iter().find(|pair| pair.key == KEY)?.value.as_deref()
}

/// The footer of the file at `path`, if the file exists and is Parquet.
pub(crate) fn footer(path: &Path) -> Result<Option<ParquetMetaData>> {
    let Some(object) = Object::find(path)? else { return Ok(None) };
    let reader = object.reader()?;
    match object.decode(|| ParquetMetaDataReader::new().parse_and_finish(&reader)) {
        Err(error) if error.kind() == ErrorKind::System => Err(error),
        parsed => Ok(parsed.ok()),
    }
}

/// The metadata of the selection at `path`, whatever its format version. `None` if there is no selection there.
pub(crate) fn peek(path: &Path) -> Result<Option<serde_json::Value>> {
    Ok(footer(path)?.and_then(|footer| serde_json::from_str(metadata_text(&footer)?).ok()))
}
