//! Takes the place of the embedding models in a build without the Cargo feature `text`, and refuses to open one.

use std::path::Path;

use crate::error::{Error, Result};
use crate::io::features::texts::TextEmbedder;
use crate::notice::Notice;
use crate::progress::Progress;

pub(crate) fn open(_: Option<&Path>, _: &dyn Progress, _: &mut Vec<Notice>) -> Result<Box<dyn TextEmbedder>> {
    Err(Error::input("this build cannot embed [[text]]", "Build heatball with its Cargo feature \"text\"."))
}
