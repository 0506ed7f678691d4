//! The hidden file that a model is written to, before it takes the old one's place.
//!
//! Its writer holds a lock on it, which the system lets go when the process ends in any way. So a draft without a lock
//! was left by a save that was killed, and the next save in that folder removes it.

use std::path::{Path, PathBuf};
use std::{fs, io};

use tempfile::NamedTempFile;

const PREFIX: &str = ".chartwell-draft-";

/// A new file beside `path`, and the file that it is to replace. `None` for a device or a pipe, which
/// must be written in place.
pub(super) fn draft(path: &Path) -> io::Result<Option<(NamedTempFile, PathBuf)>> {
    let existing = match fs::metadata(path) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
        found => found.ok(),
    };
    let names_a_folder = path.to_string_lossy().ends_with(std::path::is_separator) || path.file_name().is_none();
    let target = match &existing {
        _ if names_a_folder => return Err(io::ErrorKind::IsADirectory.into()),
        Some(old) if old.is_dir() => return Err(io::ErrorKind::IsADirectory.into()),
        Some(old) if !old.is_file() => return Ok(None),
        Some(old) if old.permissions().readonly() => return Err(io::ErrorKind::PermissionDenied.into()),
        // A symbolic link stays, and what it points to is replaced.
        Some(_) => fs::canonicalize(path)?,
        None => std::path::absolute(path)?,
    };
    let folder = target.parent().unwrap_or(&target);
    remove_abandoned(folder);
    let draft = create_locked(folder)?;
    if let Some(old) = existing {
        draft.as_file().set_permissions(old.permissions())?;
    }
    Ok(Some((draft, target)))
}

fn create_locked(folder: &Path) -> io::Result<NamedTempFile> {
    loop {
        // Opened as an ordinary file, so that it gets the usual permissions and errors do not name it.
        let draft = tempfile::Builder::new().prefix(PREFIX).make_in(folder, |path| fs::File::create_new(path))?;
        // Where the file system has no locks, no other process can take one and remove the draft either. Elsewhere one
        // may have done that just before this lock.
        if draft.as_file().lock().is_err() || draft.path().exists() {
            return Ok(draft);
        }
    }
}

/// A draft that cannot be removed does no harm, so failures are ignored.
fn remove_abandoned(folder: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        if entry.file_name().to_string_lossy().starts_with(PREFIX)
            && entry.file_type().is_ok_and(|kind| kind.is_file())
            && let Ok(file) = fs::File::open(entry.path())
            && file.try_lock().is_ok()
        {
            drop(fs::remove_file(entry.path()));
        }
    }
}

#[cfg(test)]
#[test]
fn a_save_removes_the_drafts_that_nobody_is_writing() {
    let folder = tempfile::tempdir().unwrap();
    let abandoned = folder.path().join(format!("{PREFIX}left"));
    fs::write(&abandoned, "chartwell model 1\n").unwrap();
    let in_progress = create_locked(folder.path()).unwrap();
    super::Model::default().save(folder.path().join("m")).unwrap();
    assert!(!abandoned.exists() && in_progress.path().exists());
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
}
