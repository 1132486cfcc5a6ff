//! All access to storage goes through this module.
//!
//! A *store* is the local file system, an S3 bucket or memory. An *object* is a file in any store. The rest of `io`
//! reads a file through an [`Object`] and writes one through a [`Draft`], and does not need to know which store holds
//! it.
//!
//! `interface` defines what a store must do, `local`, `s3` and `memory` implement it, and `dispatch` picks the store
//! for a path.

mod digest;
mod dispatch;
mod draft;
mod interface;
pub(crate) mod local;
mod memory;
mod object;
#[cfg(feature = "s3")]
mod s3;
pub(crate) mod walk;

pub(crate) use digest::FileDigest;
pub(crate) use dispatch::{
    canonical, guards_writes, has_extension, has_folder, is_url, look, names_of_both, remembering, stat,
};
pub(crate) use draft::{Draft, snappy};
pub(crate) use interface::{Condition, Entry, Version};
pub(crate) use memory::Memory;
pub(crate) use object::{Object, caught};

#[cfg(test)]
mod tests {
    use super::interface::Store;
    use super::*;

    #[test]
    fn every_store_lists_reads_ranges_and_replaces_only_what_is_unchanged() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("object");
        for store in [&local::Local as &dyn Store, &Memory::default()] {
            let put = |bytes: &[u8], condition: Condition<'_>| {
                let mut upload = store.create(&path).unwrap();
                upload.sink().write_all(bytes).unwrap();
                upload.commit(condition).unwrap()
            };
            store.create(&path).unwrap().sink().write_all(b"never committed").unwrap();
            assert!(put(b"first", Condition::Absent) && !put(b"second", Condition::Absent));
            let Entry::Object { size: 5, version } = store.stat(&path).unwrap() else { panic!("not five bytes") };
            assert!(put(b"third", Condition::Unchanged(&version)) && !put(b"fourth", Condition::Unchanged(&version)));
            assert_eq!(store.open(&path).unwrap().read(2..9).unwrap(), "ird");
            assert_eq!(store.list(folder.path()).unwrap(), std::slice::from_ref(&path));
        }
    }
}
