//! How large charts and recordings may grow before memory would run out.

use std::sync::LazyLock;

use crate::plan::Limits;

/// What an item may take, with its indexes and the slack of growing arrays.
const ITEM_BYTES: usize = 200;
/// Where the system does not tell.
const ASSUMED_MEMORY: u64 = 8 << 30;
/// Rows, terms and slots are numbered in 32 bits, of which terms have 30.
const MAX_ITEMS: usize = 1 << 29;
const MAX_BYTES: u64 = 12 << 30;
/// A budget can change a model's last digits, so all machines with enough memory have the same.
const MAX_REPLAY_BYTES: u64 = 4 << 30;

static MEMORY: LazyLock<u64> = LazyLock::new(|| {
    let number = |path: &str, label: &str| {
        let text = std::fs::read_to_string(path).ok()?;
        text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse::<u64>().ok()
    };
    let in_use = || number("/proc/self/status", "VmSize:").unwrap_or(0) << 10;
    let address_space =
        number("/proc/self/limits", "Max address space").map(|limit| limit.saturating_sub(in_use()) / 2);
    let installed = number("/proc/meminfo", "MemTotal:").map_or(ASSUMED_MEMORY, |kilobytes| kilobytes << 10);
    [address_space, number("/sys/fs/cgroup/memory.max", "")].into_iter().flatten().fold(installed, u64::min)
});

/// The limits for each of `charts` charts that are filled at once.
pub fn limits(max_items: Option<usize>, charts: usize) -> Limits {
    let share = *MEMORY / charts as u64;
    let items = max_items.unwrap_or((share / ITEM_BYTES as u64).try_into().unwrap_or(MAX_ITEMS)).min(MAX_ITEMS);
    let bytes = share.max(items as u64 * ITEM_BYTES as u64) / 3;
    Limits { items, is_given: max_items.is_some(), bytes: bytes.min(MAX_BYTES).try_into().unwrap_or(usize::MAX) }
}

/// The memory that training keeps recorded examples in, unless it is told otherwise.
pub fn replay_budget() -> usize {
    (*MEMORY / 4).min(MAX_REPLAY_BYTES).try_into().unwrap_or(usize::MAX)
}
