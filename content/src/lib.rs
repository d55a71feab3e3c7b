//! Bytes to content addresses and back: CID, UnixFS, CAR and piece.
