//! What may be served, and where it lies. Only a stored payload with an active hold is ever found.

use std::{fmt::Write, ops::Range, time::Duration};

use holdfast_content::{Cid, PlacedBlock};
use sqlx::{AssertSqlSafe, FromRow, Row, any::AnyRow};

use super::{Index, Payload, PayloadState, payloads, unreadable, unsigned};
use crate::Error;

/// For how long after it has asked a node may take a payload to be served.
pub(crate) const LOOKUP_LIFETIME: Duration = Duration::from_millis(100);

/// The answer to a reader's question.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Lookup<T> {
    Found(T),
    /// Never seen, pending or expired: readers are not told which.
    Unknown,
    /// Taken down by the operator.
    Blocked,
}

/// Where a block's bytes are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct BlockPlace {
    pub payload: Payload,
    pub offset: u64,
    pub length: u64,
}

impl BlockPlace {
    pub fn range(&self) -> Range<u64> {
        self.offset..self.offset + self.length
    }
}

fn placed_block(row: AnyRow) -> sqlx::Result<PlacedBlock> {
    let multihash: Vec<u8> = row.try_get("multihash")?;
    Ok(PlacedBlock {
        cid: Cid::from_multihash(unsigned(&row, "codec")?, &multihash)
            .map_err(|_| unreadable("multihash"))?,
        offset: unsigned(&row, "start")?,
        length: unsigned(&row, "length")?,
        is_entry: unsigned(&row, "is_entry")? != 0,
    })
}

/// The condition that the payload `p` is paid for. `|| ''` keeps SQLite off the index on state.
macro_rules! is_live {
    () => {
        " p.state || '' = 'stored'
          AND EXISTS (SELECT 1 FROM holds h WHERE h.payload = p.id AND h.state = 'active') "
    };
}

/// The condition that the payload `p` is taken down as a whole.
macro_rules! is_blocked {
    () => {
        " EXISTS (SELECT 1 FROM takedowns t WHERE t.target IN (p.cid_hash, p.piece_root)) "
    };
}

/// The condition that any of the payload `p` is taken down. `CROSS JOIN` fixes the join's order.
macro_rules! has_blocked_content {
    () => {
        concat!(
            "(",
            is_blocked!(),
            "OR EXISTS (SELECT 1 FROM takedowns t CROSS JOIN blocks b
                        WHERE b.multihash = t.target AND b.payload = p.id))"
        )
    };
}

impl Index {
    /// Finds a block by its multihash, whatever codec `cid` names.
    pub async fn locate(&self, cid: &Cid) -> Result<Lookup<BlockPlace>, Error> {
        Ok(self.locate_many(&[*cid]).await?.pop().unwrap_or(Lookup::Unknown))
    }

    /// [`Index::locate`] for each of `cids`, in one query for every 256 that are found.
    pub async fn locate_many(&self, cids: &[Cid]) -> Result<Vec<Lookup<BlockPlace>>, Error> {
        // A row costs the driver far more than a lookup costs the database, so each payload's blocks
        // share one. Nearly always the first payload that has a block will do, and is judged once.
        const IN_FIRST_PAYLOAD: &str = concat!(
            "SELECT p.id, p.cid, p.piece_root, p.size, p.is_bundle, p.extends, found.places FROM (
                SELECT b.payload, string_agg(w.place || ' ' || b.start || ' ' || b.length, ' ') AS places
                FROM wanted w CROSS JOIN blocks b
                WHERE NOT EXISTS (SELECT 1 FROM takedowns WHERE target = w.multihash)
                AND b.multihash = w.multihash
                AND b.payload = (SELECT payload FROM blocks WHERE multihash = w.multihash LIMIT 1)
                GROUP BY b.payload
             ) AS found CROSS JOIN payloads p WHERE p.id = found.payload AND",
            is_live!(),
            "AND NOT",
            is_blocked!(),
        );
        // The inner query stops at the first good payload, however many share the block.
        const IN_ANY_PAYLOAD: &str = concat!(
            "SELECT q.id, q.cid, q.piece_root, q.size, q.is_bundle, q.extends,
                string_agg(w.place || ' ' || found.start || ' ' || found.length, ' ') AS places
             FROM wanted w CROSS JOIN blocks found CROSS JOIN payloads q
             WHERE NOT EXISTS (SELECT 1 FROM takedowns WHERE target = w.multihash)
             AND found.multihash = w.multihash AND q.id = found.payload AND found.payload = (
                SELECT p.id FROM blocks b CROSS JOIN payloads p
                WHERE b.multihash = w.multihash AND p.id = b.payload AND",
            is_live!(),
            "AND NOT",
            is_blocked!(),
            "LIMIT 1) GROUP BY q.id",
        );
        const BLOCKED: &str = concat!(
            "SELECT w.place FROM wanted w
             WHERE EXISTS (SELECT 1 FROM takedowns WHERE target = w.multihash)
             OR EXISTS (SELECT 1 FROM blocks b CROSS JOIN payloads p
                WHERE b.multihash = w.multihash AND p.id = b.payload AND",
            is_blocked!(),
            ")",
        );
        let mut answers = vec![Lookup::Unknown; cids.len()];
        for (cids, answers) in cids.chunks(256).zip(answers.chunks_mut(256)) {
            for select in [IN_FIRST_PAYLOAD, IN_ANY_PAYLOAD] {
                for row in self.for_each_unknown(select, cids, answers).await? {
                    let (payload, places) =
                        (Payload::from_row(&row)?, row.try_get::<String, _>("places")?);
                    let numbers: Result<Vec<u64>, _> = places.split(' ').map(str::parse).collect();
                    for &[place, offset, length] in
                        numbers.map_err(|_| unreadable("places"))?.as_chunks().0
                    {
                        answers[place as usize] =
                            Lookup::Found(BlockPlace { payload, offset, length });
                    }
                }
            }
            for row in self.for_each_unknown(BLOCKED, cids, answers).await? {
                answers[unsigned(&row, "place")? as usize] = Lookup::Blocked;
            }
        }
        Ok(answers)
    }

    /// Runs `select` with a table `wanted` of the place and multihash of each of `cids` that has no
    /// answer yet.
    async fn for_each_unknown(
        &self,
        select: &str,
        cids: &[Cid],
        answers: &[Lookup<BlockPlace>],
    ) -> Result<Vec<AnyRow>, Error> {
        if !answers.contains(&Lookup::Unknown) {
            return Ok(Vec::new());
        }
        // Filled up to a power of two, so that there are few statements to prepare and cache.
        let count = cids.len().next_power_of_two();
        let mut sql = "WITH wanted (place, multihash) AS (VALUES (0, $1)".to_owned();
        for place in 1..count {
            let _ = write!(sql, ", ({place}, ${})", place + 1);
        }
        let mut query = sqlx::query(AssertSqlSafe(format!("{sql}) {select}")));
        let mut places = cids.iter().zip(answers);
        for _ in 0..count {
            let unknown = places.next().filter(|(_, answer)| **answer == Lookup::Unknown);
            query = query.bind(unknown.map(|(cid, _)| cid.multihash()).unwrap_or_default());
        }
        Ok(query.fetch_all(&self.reader).await?)
    }

    /// Finds a payload by its piece. Without a size, the one that was accepted first.
    pub async fn piece(
        &self,
        root: &[u8; 32],
        size: Option<u64>,
    ) -> Result<Lookup<Payload>, Error> {
        const SQL: &str = concat!(
            "SELECT p.*, CASE WHEN",
            has_blocked_content!(),
            "THEN 1 ELSE 0 END AS blocked FROM payloads p
             WHERE p.piece_root = $1 AND p.size = COALESCE($2, p.size) AND",
            is_live!(),
            "ORDER BY (SELECT MIN(starts_at) FROM holds
                       WHERE payload = p.id AND state <> 'pending'), blocked DESC, p.id LIMIT 1",
        );
        let query = sqlx::query(SQL).bind(root.to_vec()).bind(size.map(u64::cast_signed));
        match query.fetch_optional(&self.reader).await? {
            None if self.is_taken_down(root.to_vec()).await? => Ok(Lookup::Blocked),
            None => Ok(Lookup::Unknown),
            Some(row) if unsigned(&row, "blocked")? != 0 => Ok(Lookup::Blocked),
            Some(row) => Ok(Lookup::Found(Payload::from_row(&row)?)),
        }
    }

    /// The longest copy of the bundle `cid`. A file in it that is taken down does not hide it, or
    /// the others could never be repaired.
    pub async fn bundle(&self, cid: &Cid) -> Result<Lookup<Payload>, Error> {
        const SQL: &str = concat!(
            "SELECT p.* FROM payloads p WHERE p.cid = $1 AND p.is_bundle = 1 AND",
            is_live!(),
            "ORDER BY p.size DESC LIMIT 1",
        );
        let query = sqlx::query_as(SQL).bind(cid.to_string());
        Ok(match query.fetch_optional(&self.reader).await? {
            Some(payload) if self.refuses(&payload).await? => Lookup::Blocked,
            Some(payload) => Lookup::Found(payload),
            None => Lookup::Unknown,
        })
    }

    /// The paid-for payload whose root is `cid`, unless any of it is taken down. It may be damaged.
    pub async fn pinnable(&self, cid: &Cid) -> Result<Option<(Payload, PayloadState)>, Error> {
        const SQL: &str = concat!(
            "SELECT p.* FROM payloads p WHERE p.cid = $1 AND p.is_bundle = 0
             AND EXISTS (SELECT 1 FROM holds h WHERE h.payload = p.id AND h.state = 'active')
             AND NOT",
            has_blocked_content!(),
        );
        let row = sqlx::query(SQL).bind(cid.to_string()).fetch_optional(&self.reader).await?;
        row.as_ref().map(payloads::with_state).transpose()
    }

    /// The same for a file that a bundle lists, with where its blocks stand.
    pub async fn pinnable_file(
        &self,
        cid: &Cid,
    ) -> Result<Option<(Payload, PayloadState, Range<u64>)>, Error> {
        const SQL: &str = concat!(
            "SELECT p.*, e.start + e.head AS first_byte, e.length FROM entries e CROSS JOIN payloads p
             WHERE e.cid = $1 AND e.is_removal = 0 AND p.id = e.payload AND e.start < p.size
             AND NOT EXISTS (SELECT 1 FROM entries later
                WHERE later.cid = e.cid AND later.payload = e.payload AND later.start > e.start)
             AND EXISTS (SELECT 1 FROM holds h WHERE h.payload = p.id AND h.state = 'active')
             AND NOT EXISTS (SELECT 1 FROM entry_blocks b CROSS JOIN takedowns t
                WHERE b.payload = p.id AND b.root = e.cid AND t.target = b.multihash)
             AND NOT",
            is_blocked!(),
        );
        let row = sqlx::query(SQL).bind(cid.to_string()).fetch_optional(&self.reader).await?;
        let Some(row) = row else { return Ok(None) };
        let ((bundle, state), start) = (payloads::with_state(&row)?, unsigned(&row, "first_byte")?);
        Ok(Some((bundle, state, start..start + unsigned(&row, "length")?)))
    }

    /// Where one payload has a block.
    pub async fn block_in(
        &self,
        payload: &Payload,
        cid: &Cid,
    ) -> Result<Option<PlacedBlock>, Error> {
        let query = sqlx::query("SELECT * FROM blocks WHERE multihash = $1 AND payload = $2");
        let query = query.bind(cid.multihash()).bind(payload.id);
        Ok(query.try_map(placed_block).fetch_optional(&self.reader).await?)
    }

    /// A page of the payloads that may be served, by id. Start with `after` 0.
    pub async fn served_payloads(&self, after: i64) -> Result<Vec<Payload>, Error> {
        const SQL: &str = concat!(
            "SELECT p.* FROM payloads p WHERE p.id > $1 AND",
            is_live!(),
            "AND NOT",
            is_blocked!(),
            "ORDER BY p.id LIMIT 500",
        );
        Ok(sqlx::query_as(SQL).bind(after).fetch_all(&self.reader).await?)
    }

    /// A page of a payload's blocks that start at `from` or later, in order, less those taken down.
    pub async fn blocks_of(&self, payload: &Payload, from: u64) -> Result<Vec<PlacedBlock>, Error> {
        let query = sqlx::query(
            "SELECT * FROM blocks b WHERE payload = $1 AND start >= $2
             AND NOT EXISTS (SELECT 1 FROM takedowns WHERE target = b.multihash)
             ORDER BY start LIMIT 1000",
        );
        let query = query.bind(payload.id).bind(from.cast_signed());
        Ok(query.try_map(placed_block).fetch_all(&self.reader).await?)
    }

    /// Records verified blocks. Recording one twice changes nothing.
    pub async fn add_blocks(&self, payload: &Payload, blocks: &[PlacedBlock]) -> Result<(), Error> {
        if blocks.is_empty() {
            return Ok(());
        }
        let mut transaction = self.begin().await?;
        let mut rest = blocks;
        while !rest.is_empty() {
            // A power of two at a time, so that there are few statements to prepare and cache.
            let (batch, later) = rest.split_at(1 << rest.len().ilog2().min(6));
            let mut query = sqlx::query(AssertSqlSafe(insert_blocks(batch.len()))).bind(payload.id);
            for block in batch {
                query = query
                    .bind(block.cid.multihash())
                    .bind(block.offset.cast_signed())
                    .bind(block.length.cast_signed())
                    .bind(block.cid.codec().cast_signed())
                    .bind(i64::from(block.is_entry));
            }
            query.execute(&mut *transaction).await.map_err(superseded_if_gone)?;
            rest = later;
        }
        Ok(transaction.commit().await?)
    }
}

/// The error of a write to a payload's rows, which may have been deleted meanwhile.
pub(super) fn superseded_if_gone(error: sqlx::Error) -> Error {
    match &error {
        sqlx::Error::Database(cause) if cause.is_foreign_key_violation() => Error::Superseded,
        _ => error.into(),
    }
}

fn insert_blocks(count: usize) -> String {
    let mut sql =
        "INSERT INTO blocks (payload, multihash, start, length, codec, is_entry) VALUES".to_owned();
    for block in 0..count {
        sql.push_str(if block == 0 { " ($1" } else { ", ($1" });
        for column in 0..5 {
            let _ = write!(sql, ", ${}", 2 + block * 5 + column);
        }
        sql.push(')');
    }
    sql + " ON CONFLICT DO NOTHING"
}
