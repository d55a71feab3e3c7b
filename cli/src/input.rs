//! The flags that say what to hash or store.
