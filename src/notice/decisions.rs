//! Notices about the test of a *claim*, such as "the precision is above 90%".

use crate::words::{few, grouped, names, quote};

super::notices! {
    /// The claim is about a class that no label has.
    "claimed-class-not-seen" class_not_seen(class: &str, seen: &[String]) => "No label is {}, so its share is bounded as that of \
        a class that was not seen. Check its spelling: the labels are {}.", quote(class), names(seen);
    /// The claim passes, although some of its figures have a caution about their few labels.
    "passed-with-caution" passed_with_caution(figures: Vec<String>) =>
        "The claim passes on bounds that allow for few labels, but these figures carry a caution: {}.", few(figures);
    /// A figure's bounds would pass, but it has a caution that the bounds do not allow for.
    "held-back-by-caution" held_back_by_caution(figures: Vec<String>) =>
        "These figures would pass, but stay undecided until their caution is resolved: {}.", few(figures);
    /// The claim is about every group, and some group of the pool has no selected row.
    "claim-lacks-groups" claim_lacks_groups() => "The claim stays undecided, because some groups of the pool have no selected \
        row. Select again with that column as [[groups]].";
    /// The claim passes, and the selection does not record whether the pool has other groups or periods than those tested.
    "claim-covers-selected-groups" claim_covers_selected_groups() => "The claim covers only the groups and periods that have a \
        selected row. The selection does not record whether the pool has others, so check that none you need is missing.";
    /// The claim is tested on an earlier round than the selection's last.
    "claim-on-earlier-round" claim_on_earlier_round(round: i32, last: i32) => "The verdict is for round {round}, and says \
        nothing about the rows that arrived later. The latest round is {last}.";
    /// The claim is undecided, and its bounds do not allow for another look.
    "single-look" single_look() => "The bounds are for a single look. To label more until the answer is clear, give [[up_to]] from \
        the first look, or a wrong verdict becomes more likely.";
    /// The margin needs more labels than the limit that was set for repeated looks.
    "margin-beyond-up-to" margin_beyond_up_to(most: usize) => "That [[margin]] may be out of reach, because [[up_to]] allows only \
        {} labels (or units). Accept a wider one, or start a new selection with a higher limit.", grouped(most as u64);
    /// The intervals allow for repeated looks.
    "repeated-looks" repeated_looks(most: usize) => "The intervals hold however often you look, up to {} labels (or units). They \
        are wide at first, and narrow quickly.", grouped(most as u64);
}
