//! Piece CIDs (CommP).
