//! Keeps the time zone of a pool's times, which decides the day and the week that each one falls in.

use std::sync::Arc;

use arrow_array::types::TimestampMicrosecondType;
use arrow_cast::base64::{BASE64_STANDARD, Engine};
use arrow_cast::parse::Parser;
use arrow_schema::{DataType, FieldRef, Fields, Schema, SchemaRef};
use parquet::arrow::ARROW_SCHEMA_META_KEY;
use parquet::arrow::arrow_reader::ArrowReaderMetadata;

use crate::io::store::caught;

const MICROSECONDS_A_MINUTE: i64 = 60_000_000;

/// The time on the writer's clock, in microseconds since 1970, of an ISO 8601 timestamp. Its offset is ignored.
pub(super) fn local_time(cell: &str) -> Option<i64> {
    let clock = cell.get(11..).unwrap_or_default();
    let zone = clock.trim_start_matches(|c: char| c.is_ascii_digit() || c == ':' || c == '.');
    TimestampMicrosecondType::parse(&cell[..cell.len() - zone.len()])
}

/// The offsets from UTC that the times in a column of a text file were written with.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Offsets {
    #[default]
    Unknown,
    /// All have this offset, in minutes. A time without one counts as 0.
    Same(i64),
    /// They differ, as they do in summer and winter.
    Mixed,
}

impl Offsets {
    /// Adds a cell, whose time in UTC is `instant`.
    pub(super) fn note(&mut self, cell: &str, instant: i64) {
        let own = Self::Same(local_time(cell).map_or(0, |local| (local - instant) / MICROSECONDS_A_MINUTE));
        *self = if [Self::Unknown, own].contains(self) { own } else { Self::Mixed };
    }

    /// The column's zone, such as `+09:00`, if all its times share one other than UTC.
    pub(super) fn zone(self) -> Option<String> {
        let Self::Same(minutes @ (..=-1 | 1..)) = self else { return None };
        Some(format!("{}{:02}:{:02}", if minutes < 0 { '-' } else { '+' }, minutes.abs() / 60, minutes.abs() % 60))
    }
}

/// The file's schema with the zones that its writer recorded, or `None` if it has them all.
///
/// Parquet stores times in UTC, and Arrow writers put the zone in the metadata. The decoder drops that zone if the stored
/// unit differs from the writer's, as it does for seconds, which Parquet lacks.
pub(super) fn schema_with_zones(footer: &ArrowReaderMetadata) -> Option<SchemaRef> {
    let pairs = footer.metadata().file_metadata().key_value_metadata()?;
    let encoded = pairs.iter().find(|pair| pair.key == ARROW_SCHEMA_META_KEY)?.value.as_ref()?;
    let bytes = BASE64_STANDARD.decode(encoded).ok()?;
    let (written, read) = (caught(|| arrow_ipc::convert::try_schema_from_ipc_buffer(&bytes)).ok()?, footer.schema());
    let fields = with_zones(read.fields(), written.fields());
    (fields != *read.fields()).then(|| Arc::new(Schema::new_with_metadata(fields, read.metadata().clone())))
}

fn with_zones(read: &Fields, written: &Fields) -> Fields {
    let field = |own: &FieldRef| {
        let data_type = match (own.data_type(), written.find(own.name()).map(|found| found.1.data_type())) {
            (DataType::Timestamp(unit, _), Some(DataType::Timestamp(_, Some(zone)))) => {
                DataType::Timestamp(*unit, Some(zone.clone()))
            }
            (DataType::Struct(inner), Some(DataType::Struct(written))) => DataType::Struct(with_zones(inner, written)),
            (other, _) => other.clone(),
        };
        own.as_ref().clone().with_data_type(data_type)
    };
    read.iter().map(field).collect()
}
