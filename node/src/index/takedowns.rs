//! Content that the operator refuses to serve.

use holdfast_content::{Cid, piece::PieceCid};

use super::{Index, Payload, pins};
use crate::Error;

/// A piece is matched by its root and a block by its multihash, so no other spelling gets past.
pub(crate) fn target(cid: &Cid) -> Vec<u8> {
    match PieceCid::from_cid(cid) {
        Ok(piece) => piece.root.to_vec(),
        Err(_) => cid.multihash(),
    }
}

impl Index {
    /// Takes `cid` down, or puts it back. Returns how many payloads hold it.
    pub async fn set_taken_down(&self, cid: &Cid, is_down: bool) -> Result<usize, Error> {
        let mut transaction = self.begin().await?;
        let count = sqlx::query("UPDATE totals SET takedown_revision = takedown_revision + 1");
        count.execute(&mut *transaction).await?;
        let query = match is_down {
            true => sqlx::query(
                "INSERT INTO takedowns (target, cid) VALUES ($1, $2) ON CONFLICT DO NOTHING",
            )
            .bind(target(cid))
            .bind(cid.to_string()),
            false => sqlx::query("DELETE FROM takedowns WHERE target = $1").bind(target(cid)),
        };
        query.execute(&mut *transaction).await?;
        let query = sqlx::query_scalar(
            "SELECT payload FROM blocks WHERE multihash = $1
             UNION SELECT id FROM payloads WHERE piece_root = $1",
        );
        let payloads: Vec<i64> = query.bind(target(cid)).fetch_all(&mut *transaction).await?;
        for &payload in &payloads {
            pins::review(&mut transaction, payload).await?;
        }
        transaction.commit().await?;
        Ok(payloads.len())
    }

    /// Changes whenever the takedowns do.
    pub async fn takedown_revision(&self) -> Result<i64, Error> {
        let query = sqlx::query_scalar("SELECT takedown_revision FROM totals");
        Ok(query.fetch_one(&self.reader).await?)
    }

    /// Whether a payload's root or piece is taken down.
    pub async fn refuses(&self, payload: &Payload) -> Result<bool, Error> {
        let query = sqlx::query("SELECT cid FROM takedowns WHERE target IN ($1, $2)");
        let query = query.bind(payload.cid.multihash()).bind(payload.piece.root.to_vec());
        Ok(query.fetch_optional(&self.reader).await?.is_some())
    }

    pub(super) async fn is_taken_down(&self, target: Vec<u8>) -> Result<bool, Error> {
        let query = sqlx::query("SELECT cid FROM takedowns WHERE target = $1").bind(target);
        Ok(query.fetch_optional(&self.reader).await?.is_some())
    }
}
