//! Pay for, upload, renew and fetch content stored with Holdfast.
