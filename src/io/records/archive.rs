//! Unpacks a zip archive of label files, such as the download that doccano gives.

use std::io::{Cursor, Read};
use std::path::Path;

use zip::ZipArchive;

use crate::error::{Error, Result};
use crate::io::store::walk::is_hidden;
use crate::io::store::{Draft, Memory, Object, caught};
use crate::limits;

/// An archive with a member of one of these names is a workbook or another office document.
const DOCUMENT_MEMBERS: [&str; 3] = ["[Content_Types].xml", "xl/workbook.xml", "mimetype"];

/// Returns the files in a zip archive, each named as if the archive were a folder. Returns `None` for a workbook, and for an
/// archive that is too large or cannot be opened, which the workbook reader reports.
pub(super) fn members(object: &Object) -> Result<Option<Vec<Object>>> {
    let bytes = (object.size <= limits::WORKBOOK_BYTES).then(|| object.bytes()).transpose()?;
    let archive = bytes.and_then(|bytes| caught(|| ZipArchive::new(Cursor::new(bytes))).ok());
    let Some(mut archive) =
        archive.filter(|zip| DOCUMENT_MEMBERS.iter().all(|name| zip.index_for_name(name).is_none()))
    else {
        return Ok(None);
    };
    let refuse = |problem: String| Error::input(problem, "Unzip it, and give the files.").in_file(&object.path);
    let (memory, mut bytes_left, mut found) = (Memory::default(), limits::WORKBOOK_BYTES, Vec::new());
    for index in 0..archive.len() {
        let mut content = Vec::new();
        let unpack = || {
            let member = archive.by_index(index)?;
            let name = String::from_utf8_lossy(member.name_raw()).into_owned();
            member.take(bytes_left + 1).read_to_end(&mut content).map(|_| name)
        };
        let name = caught(unpack).map_err(|cause| refuse(format!("the archive cannot be unpacked ({cause})")))?;
        let too_large = || refuse(format!("the archive unpacks to more than {} MiB", limits::WORKBOOK_BYTES >> 20));
        bytes_left = bytes_left.checked_sub(content.len() as u64).ok_or_else(too_large)?;
        if !content.is_empty() && !Path::new(&name).ancestors().any(is_hidden) {
            let mut draft = Draft::in_memory(&memory, &object.path.join(name.trim_start_matches('/')))?;
            draft.write(&content)?;
            found.push(draft.into_object()?);
        }
    }
    match found.iter().try_fold(false, |any, member| member.is_parquet().map(|is| any || is))? {
        true => Err(refuse("the archive holds Parquet".into())),
        false => Ok(Some(found)),
    }
}
