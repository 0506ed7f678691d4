//! Threads, their stacks, and the system's limits on memory and files.

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::{fs, iter, process, thread};

use chartwell::Diagnostic;

use super::Done;

/// Address space, not memory: only what a deep rule touches is ever used.
const STACK: usize = 256 << 20;
const LEAST_STACK: usize = 2 << 20;
/// A block of this many bytes has a mapping of its own.
const LARGE: usize = 4 << 20;

/// Runs `work` in a pool of threads, on one of them, so that it too has a large stack.
pub fn on_threads(threads: Option<NonZeroUsize>, work: impl FnOnce() -> Done + Send) -> Done {
    grow_heaps_at_once();
    let threads = threads.or_else(|| thread::available_parallelism().ok()).map_or(1, NonZeroUsize::get);
    // Under `ulimit -v`, stacks may take an eighth of what there is.
    let first = address_space().map_or(STACK, |limit| (limit / 8 / threads).clamp(LEAST_STACK, STACK));
    let mut stacks = iter::successors(Some(first), |stack| Some(stack / 8).filter(|&stack| stack >= LEAST_STACK));
    let pool =
        stacks.find_map(|stack| rayon::ThreadPoolBuilder::new().num_threads(threads).stack_size(stack).build().ok());
    let refused =
        || Diagnostic::error(format!("{threads} threads cannot be started")).help("give fewer with --threads");
    pool.ok_or_else(refused)?.install(work)
}

/// Left alone, a write past `ulimit -f` ends the process with a signal. This makes it an error like a full disk.
pub fn survive_file_limit() {
    // SAFETY: ignoring a signal installs no handler.
    #[cfg(unix)]
    unsafe {
        libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
    }
}

/// Left alone, glibc makes a system call for every few pages that a thread's heap gains or loses.
fn grow_heaps_at_once() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    if address_space().is_none() {
        // SAFETY: these settings may change at any time, and affect only later requests.
        unsafe {
            libc::mallopt(libc::M_TOP_PAD, 64 << 20);
            libc::mallopt(libc::M_MMAP_THRESHOLD, LARGE as i32);
        }
    }
}

fn address_space() -> Option<usize> {
    let limits = fs::read_to_string("/proc/self/limits").ok()?;
    limits.lines().find_map(|line| line.strip_prefix("Max address space"))?.split_whitespace().next()?.parse().ok()
}

/// The system's allocator, except that a refusal ends in a message and status 1, not in an abort.
struct Reporting;

#[global_allocator]
static ALLOCATOR: Reporting = Reporting;

#[inline]
fn granted(block: *mut u8) -> *mut u8 {
    if block.is_null() { out_of_memory() } else { block }
}

#[cold]
fn out_of_memory() -> ! {
    let message = "error: out of memory\n  = help: raise the system's limit (ulimit -v), or lower --threads or --memory; \
                   a smaller --max-items names the predicate that grows\n";
    drop(io::stderr().write_all(message.as_bytes()));
    process::exit(1)
}

// SAFETY: every call goes to `System` with the same arguments, and its result is returned unchanged.
unsafe impl GlobalAlloc for Reporting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        in_huge_pages(granted(unsafe { System.alloc(layout) }), layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        in_huge_pages(granted(unsafe { System.alloc_zeroed(layout) }), layout.size())
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        in_huge_pages(granted(unsafe { System.realloc(block, layout, size) }), size)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) }
    }
}

/// Asks for huge pages under a large block. A big chart is read at random, and would spend much of its
/// time on page faults and address translation.
#[inline]
fn in_huge_pages(block: *mut u8, size: usize) -> *mut u8 {
    const PAGE: usize = 4096;
    if size >= LARGE {
        // The range takes in the allocator's header, so that the block stays one mapping and can be moved.
        let start = block.map_addr(|address| address / PAGE * PAGE);
        let len = size + block.addr() % PAGE;
        // SAFETY: this advice changes no contents and no protection, and its failure is harmless.
        #[cfg(target_os = "linux")]
        unsafe {
            libc::madvise(start.cast(), len, libc::MADV_HUGEPAGE);
        }
        #[cfg(not(target_os = "linux"))]
        let _ = (start, len);
    }
    block
}
