//! Builds every file of `programs/` into the library, as `std:NAME`.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=programs");
    let mut programs = Vec::new();
    collect(&Path::new(&env::var("CARGO_MANIFEST_DIR")?).join("programs"), "", &mut programs)?;
    programs.sort();
    let mut table = String::from("&[\n");
    for (name, path) in programs {
        writeln!(table, "    ({name:?}, include_str!({path:?})),")?;
    }
    Ok(fs::write(Path::new(&env::var("OUT_DIR")?).join("programs.rs"), table + "]\n")?)
}

fn collect(folder: &Path, prefix: &str, programs: &mut Vec<(String, PathBuf)>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let name = format!("{prefix}{}", entry.file_name().to_string_lossy());
        if entry.path().is_dir() {
            collect(&entry.path(), &format!("{name}/"), programs)?;
        } else if let Some(name) = name.strip_suffix(".dyna") {
            programs.push((name.to_string(), entry.path()));
        }
    }
    Ok(())
}
