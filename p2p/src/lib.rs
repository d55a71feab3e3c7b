//! libp2p for Holdfast: DHT, Bitswap and set sync.
