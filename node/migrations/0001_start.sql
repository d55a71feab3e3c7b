-- Written for SQLite. For PostgreSQL, BLOB is read as BYTEA and the rowid clause is dropped.
-- A released migration is never edited: its checksum is stored in every node's database.

-- The cluster, program and provider that this database belongs to.
CREATE TABLE identity (
    name TEXT PRIMARY KEY,
    value TEXT NOT NULL
);

-- One row. Updating it is also the lock under which uploads are admitted.
CREATE TABLE totals (
    stored_bytes BIGINT NOT NULL
);
INSERT INTO totals (stored_bytes) VALUES (0);

-- One copy of a payload, from its first byte to its deletion. The id is random and is part of
-- the object's name, so a new upload never shares a name with a copy that is being dropped.
CREATE TABLE payloads (
    id BIGINT PRIMARY KEY,
    cid TEXT NOT NULL,
    cid_hash BLOB NOT NULL,
    piece_root BLOB NOT NULL,
    size BIGINT NOT NULL,
    state TEXT NOT NULL, -- receiving, indexing, stored, damaged or dropping
    touched_at BIGINT NOT NULL -- wall clock
);
CREATE UNIQUE INDEX payloads_one_copy ON payloads (piece_root, size, cid)
    WHERE state IN ('stored', 'damaged');
CREATE INDEX payloads_by_piece ON payloads (piece_root);
CREATE INDEX payloads_by_cid ON payloads (cid);
CREATE INDEX payloads_by_state ON payloads (state, id);

CREATE TABLE blocks (
    multihash BLOB NOT NULL,
    payload BIGINT NOT NULL REFERENCES payloads (id) ON DELETE CASCADE,
    start BIGINT NOT NULL,
    length BIGINT NOT NULL,
    codec BIGINT NOT NULL,
    is_entry BIGINT NOT NULL,
    PRIMARY KEY (multihash, payload)
) WITHOUT ROWID;
CREATE INDEX blocks_by_payload ON blocks (payload, start);

-- The staged parts of an upload to S3. The key lets one node, and only one, extend an upload.
CREATE TABLE parts (
    payload BIGINT NOT NULL REFERENCES payloads (id) ON DELETE CASCADE,
    start BIGINT NOT NULL,
    length BIGINT NOT NULL,
    name TEXT NOT NULL,
    PRIMARY KEY (payload, start)
);

-- Why a payload is held: one row for each life of a deposit's address. Times are the chain's.
CREATE TABLE holds (
    address TEXT NOT NULL,
    created_slot BIGINT NOT NULL,
    owner TEXT NOT NULL,
    is_mirror BIGINT NOT NULL,
    payload BIGINT REFERENCES payloads (id), -- NULL once the grace time is over
    state TEXT NOT NULL, -- pending, active or ended
    starts_at BIGINT NOT NULL,
    ends_at BIGINT NOT NULL,
    last_paid_for BIGINT NOT NULL, -- seconds
    seen_slot BIGINT NOT NULL,
    check_at BIGINT NOT NULL,
    proof_due BIGINT,
    PRIMARY KEY (address, created_slot)
);
CREATE INDEX holds_by_payload ON holds (payload, state);
CREATE INDEX holds_by_state ON holds (state);
CREATE INDEX holds_by_check ON holds (check_at);
CREATE INDEX holds_by_proof ON holds (proof_due);

-- Content that the operator took down. The target is a multihash or a piece root.
CREATE TABLE takedowns (
    target BLOB PRIMARY KEY,
    cid TEXT NOT NULL
);

CREATE TABLE leases (
    name TEXT PRIMARY KEY,
    holder TEXT NOT NULL,
    expires_at BIGINT NOT NULL -- wall clock, milliseconds
);

CREATE TABLE pin_services (
    name TEXT PRIMARY KEY
);

CREATE TABLE pins (
    cid TEXT NOT NULL,
    service TEXT NOT NULL,
    state TEXT NOT NULL,
    attempts BIGINT NOT NULL,
    error TEXT,
    next_at BIGINT, -- wall clock, milliseconds; NULL when there is nothing to do
    revision BIGINT NOT NULL,
    PRIMARY KEY (cid, service)
);
CREATE INDEX pins_by_time ON pins (service, next_at);
