//! Finds label files that were saved twice, so that one labeller does not get two votes.
//!
//! A *vote* is one parsed label for one selected row, and a *source* is a file or a sheet with votes. A source is a
//! copy of another if the other has every one of its votes, and their agreement is not chance: either their names say
//! so, or they agree on too many labels. Votes are compared after parsing, so the format and the order of the rows do
//! not matter, and an earlier save with fewer rows filled in is a copy of the later one.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use super::cells::{LabelCell, LabelCells};
use crate::io::records::table::TableLocation;
use crate::io::store::canonical;
use crate::method::estimate::values::Label;
use crate::notice::{self, Notice};

pub(super) type Vote<'a> = (&'a LabelCell, &'a Label);

/// Sources with unrelated names are copies if they share this many votes for answers other than the commonest one.
/// Two labellers who agree on nine in ten of such rows agree on all 30 of them 4% of the time. The commonest answer is
/// not counted, because agreeing on it is easy when the other classes are rare.
const MIN_TELLING_VOTES: usize = 30;
/// Sources that agree on this many votes, of which too few are telling, both count but get a notice. Labellers often
/// agree on every row of a shorter file.
const MIN_DOUBTFUL_VOTES: usize = 100;
/// Words that file managers, in several languages, and people add to the name of a copy.
const COPY_WORDS: [&str; 8] = ["copy", "kopie", "copie", "copia", "cópia", "backup", "bak", "final"];

struct VoteSource<'a> {
    location: TableLocation,
    /// The labels that the source gives to each selected row, by the row's index.
    rows: BTreeMap<usize, Vec<&'a Label>>,
    /// The raters that it names.
    raters: BTreeSet<&'a String>,
}

impl VoteSource<'_> {
    fn labels(&self) -> Vec<&Label> {
        self.rows.values().flatten().copied().collect()
    }

    /// Whether `other` has each of these votes, at least as often.
    fn is_within(&self, other: &Self) -> bool {
        let times = |labels: &[&Label], label: &Label| labels.iter().filter(|own| **own == label).count();
        let has_the_raters = other.raters.is_empty() || self.raters.is_subset(&other.raters);
        has_the_raters
            && self.rows.iter().all(|(row, own)| {
                other
                    .rows
                    .get(row)
                    .is_some_and(|theirs| own.iter().all(|label| times(own, label) <= times(theirs, label)))
            })
    }

    /// The number of votes that are not for the source's commonest answer.
    fn telling_votes(&self) -> usize {
        let mut labels = self.labels();
        labels.sort_by(|a, b| a.partial_cmp(b).expect("labels are finite"));
        labels.len() - labels.chunk_by(|a, b| a == b).map(<[_]>::len).max().unwrap_or(0)
    }
}

/// Removes the votes of each source that is a copy of another. `votes` has the votes for each selected row.
pub(super) fn remove(found: &LabelCells, votes: &mut [Vec<Vote<'_>>]) -> Vec<Notice> {
    let key = |cell: &LabelCell| (cell.table, found.tables[cell.table].location.file_index(cell.line));
    let mut sources = BTreeMap::new();
    for &(cell, label) in votes.iter().filter(|_| found.has_several_sources()).flatten() {
        let location = || found.tables[cell.table].location.of_file(key(cell).1);
        let source = sources.entry(key(cell)).or_insert_with(|| VoteSource {
            location: location(),
            rows: BTreeMap::new(),
            raters: BTreeSet::new(),
        });
        source.raters.extend(&cell.rater);
        source.rows.entry(cell.row).or_default().push(label);
    }
    // The fullest save is kept, and among equal ones that with the shortest name, which is usually the original.
    let mut sources = Vec::from_iter(sources);
    sources.sort_by_cached_key(|(_, source)| (Reverse(source.labels().len()), source.location.to_string().len()));

    let (mut kept, mut notices) = (Vec::<VoteSource<'_>>::new(), Vec::new());
    for (own_key, source) in sources {
        let fuller = Vec::from_iter(kept.iter().filter(|other| source.is_within(other)).map(|other| &other.location));
        let by_name = fuller.iter().find(|other| are_named_as_copies(&source.location, other));
        // Where all the votes for a row are the same, a second count changes only the raters' agreement.
        let is_disputed = |&row: &usize| votes[row].iter().any(|vote| vote.1 != votes[row][0].1);
        let changes_a_label = source.rows.keys().any(is_disputed);
        let by_content = fuller.first().filter(|_| source.telling_votes() >= MIN_TELLING_VOTES);
        if let Some(original) = by_name.or(by_content) {
            let is_notable = by_name.is_some() || changes_a_label;
            notices.extend(is_notable.then(|| notice::labels::label_file_copy_ignored(&source.location, original)));
            source.rows.keys().for_each(|&row| votes[row].retain(|vote| key(vote.0) != own_key));
        } else {
            let doubted = fuller.first().filter(|_| changes_a_label && source.labels().len() >= MIN_DOUBTFUL_VOTES);
            notices.extend(doubted.map(|other| notice::labels::label_file_may_be_copy(&source.location, other)));
            kept.push(source);
        }
    }
    notices
}

/// Whether two sources are in one folder, and their names differ only as those of copies do. Files of one name in two
/// folders are not, because each labeller often has a folder.
fn are_named_as_copies(a: &TableLocation, b: &TableLocation) -> bool {
    let (Some(first), Some(second)) = (a.path.as_deref().map(canonical), b.path.as_deref().map(canonical)) else {
        return false;
    };
    let stem = |path: &Path| original_name(&path.file_stem().unwrap_or_default().to_string_lossy());
    let sheets = a.sheet.as_deref().zip(b.sheet.as_deref());
    first.parent() == second.parent()
        && stem(&first) == stem(&second)
        && sheets.is_none_or(|(first, second)| original_name(first) == original_name(second))
}

/// The words of a name in lower case, without those that mark a copy, as in `a (1)`, `a - Copy 2` and `Copy of a`.
/// Other numbers stay, since `rater 1` and `rater 2` are two people.
fn original_name(name: &str) -> Vec<String> {
    let is_number = |text: &str| text.chars().all(|c| c.is_ascii_digit());
    let lower = name.to_lowercase();
    let pieces = lower.split('(').map(|piece| match piece.split_once(')') {
        Some((inside, after)) if is_number(inside) => after,
        _ => piece,
    });
    let (mut words, mut follows_mark) = (Vec::new(), false);
    for word in pieces.flat_map(|piece| piece.split(|c: char| !c.is_alphanumeric())).filter(|word| !word.is_empty()) {
        let is_mark = COPY_WORDS.contains(&word);
        let continues_mark = follows_mark && (is_number(word) || ["of", "de", "von"].contains(&word));
        words.extend((!is_mark && !continues_mark).then(|| word.to_owned()));
        follows_mark = is_mark;
    }
    words
}
