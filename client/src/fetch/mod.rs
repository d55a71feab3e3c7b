//! Fetches content from any source and verifies it.
