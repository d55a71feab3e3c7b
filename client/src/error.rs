//! Why a client call failed.

/// The innermost cause. Outer layers of HTTP errors repeat the URL, which may hold a key.
pub(crate) fn root_cause(mut error: &(dyn std::error::Error + 'static)) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}
