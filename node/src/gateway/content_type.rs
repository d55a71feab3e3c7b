//! The media type of a UnixFS file, which records none: from its name, or else its first bytes.

const TEXT: &str = "text/plain; charset=utf-8";
/// How much of a file is looked at.
pub const SNIFF_SIZE: u64 = 3072;

pub fn from_name(name: &str) -> Option<String> {
    let guess = mime_guess::from_path(name).first_raw()?;
    // A page or an XML file names its own encoding, which a charset here would overrule.
    let is_plain = guess.starts_with("text/") && !matches!(guess, "text/html" | "text/xml");
    Some(if is_plain { format!("{guess}; charset=utf-8") } else { guess.to_owned() })
}

pub fn from_start(start: &[u8]) -> &'static str {
    let Some(text) = as_text(start) else {
        return infer::get(start).map_or("application/octet-stream", |kind| kind.mime_type());
    };
    let text = text.trim_start_matches('\u{feff}').trim_start();
    let lower = text.to_ascii_lowercase();
    let is_json = || match serde_json::from_str::<serde::de::IgnoredAny>(text) {
        Ok(_) => true,
        Err(error) => error.is_eof() && start.len() as u64 >= SNIFF_SIZE,
    };
    if lower.starts_with("<svg") || (lower.starts_with("<?xml") && lower.contains("<svg")) {
        "image/svg+xml"
    } else if infer::text::is_html(text.as_bytes()) {
        "text/html"
    } else if lower.starts_with("<?xml") {
        "text/xml"
    } else if text.starts_with("%PDF-") {
        "application/pdf"
    } else if text.starts_with(['{', '[']) && is_json() {
        "application/json"
    } else {
        TEXT
    }
}

/// UTF-8 without control characters, but for a last character that the cut may have split.
fn as_text(start: &[u8]) -> Option<&str> {
    let text = match str::from_utf8(start) {
        Ok(text) => text,
        Err(error) if error.error_len().is_none() => {
            str::from_utf8(&start[..error.valid_up_to()]).ok()?
        }
        Err(_) => return None,
    };
    let is_binary = |byte: u8| byte < b' ' && !byte.is_ascii_whitespace() && byte != 0x1b;
    (!text.bytes().any(is_binary)).then_some(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_nameless_file_is_known_by_its_first_bytes() {
        let long_json = format!("[{}", "1,".repeat(2000));
        for (start, expected) in [
            (&b"\x89PNG\r\n\x1a\n\0\0"[..], "image/png"),
            (b"<?xml version=\"1.0\"?>\n<svg/>", "image/svg+xml"),
            (b"\xef\xbb\xbf <!DOCTYPE html>", "text/html"),
            (b"{\"name\": \"#1\"}\n", "application/json"),
            (&long_json.as_bytes()[..SNIFF_SIZE as usize], "application/json"),
            (b"[section]\nkey = 1", TEXT),
            (b"BMW and MZ are makes, caf\xc3", TEXT),
            (b"\x00\x01\x02", "application/octet-stream"),
        ] {
            assert_eq!(from_start(start), expected);
        }
    }
}
