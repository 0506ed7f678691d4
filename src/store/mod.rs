//! Where items are held.

pub mod key_map;
pub mod table;
