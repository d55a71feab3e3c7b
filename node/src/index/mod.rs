//! The database: which payloads are held, why, and where each block lies in them.
//!
//! One set of statements runs on SQLite and PostgreSQL. Several nodes may share the latter, so
//! every change that must not race is one transaction that first writes, and so locks, the row it
//! depends on. Nothing here is the truth: all but the ledger can be rebuilt from the store and the
//! chain.

mod blocks;
mod bundles;
mod claims;
mod counts;
mod holds;
mod leases;
mod ledger;
mod payloads;
mod pins;
mod sites;
mod takedowns;
#[cfg(test)]
mod tests;
mod uploads;

use std::{
    fs::{File, TryLockError},
    path::{Path, PathBuf},
    time::Duration,
};

pub(crate) use blocks::{BlockPlace, LOOKUP_LIFETIME, Lookup};
pub(crate) use claims::Life;
pub(crate) use holds::{Hold, HoldState, Role};
pub(crate) use payloads::{Form, Payload, PayloadState};
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
pub(crate) use pins::{Pin, PinState};
use sqlx::{
    Any, AnyConnection, AnyPool, AssertSqlSafe, Connection, Row, SqlSafeStr, Transaction,
    any::{AnyPoolOptions, AnyRow},
    migrate::{MigrateError, Migration, MigrationType, Migrator},
};
pub(crate) use takedowns::target as takedown_target;
pub(crate) use uploads::{Part, Purpose, Usage};

use crate::{Config, Error};

const MIGRATIONS: &[(i64, &str, &str)] = &[
    (1, "start", include_str!("../../migrations/0001_start.sql")),
    (2, "copies", include_str!("../../migrations/0002_copies.sql")),
    (3, "bundles", include_str!("../../migrations/0003_bundles.sql")),
    (4, "books", include_str!("../../migrations/0004_books.sql")),
    (5, "sites", include_str!("../../migrations/0005_sites.sql")),
    (6, "takedown revision", include_str!("../../migrations/0006_takedown_revision.sql")),
];

/// A deposit is accepted on the strength of a commit, so commits must survive a power cut.
const SQLITE_SETTINGS: &str = "PRAGMA busy_timeout = 20000; PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON; PRAGMA cache_size = -8192;";
const POSTGRES_PATIENCE: Duration = Duration::from_secs(10);
/// SQLite needs room even to be read. This much is set aside in a file, for a start on a full disk.
const SPARE_ROOM: usize = 256 << 10;

pub(crate) struct Index {
    reader: AnyPool,
    /// On SQLite a single connection, so that writers queue here and do not spin on its lock.
    writer: AnyPool,
    sqlite_file: Option<PathBuf>,
    /// This node's name in leases.
    holder: String,
    poll_interval: Duration,
}

impl Index {
    /// Connects, creating the database's tables or bringing them up to date.
    pub async fn open(config: &Config) -> Result<Self, Error> {
        sqlx::any::install_default_drivers();
        let database = config.database.expose();
        let (url, sqlite_file) = match database.split_once("://") {
            None => {
                let file = std::path::absolute(config.path(database))?;
                file.parent().map(std::fs::create_dir_all).transpose()?;
                let path = percent_encode(file.as_os_str().as_encoded_bytes(), NON_ALPHANUMERIC);
                (format!("sqlite://{path}?mode=rwc"), Some(file))
            }
            Some((scheme, _)) if ["postgres", "postgresql"].contains(&&*scheme.to_lowercase()) => {
                (database.to_owned(), None)
            }
            Some(_) => {
                return Err(Error::Setting(
                    "database is a file's path or a postgres:// URL".into(),
                ));
            }
        };
        if let Some(file) = &sqlite_file {
            keep_spare_room(file);
        }
        // Not from a pool, which would try again and again and then report only a timeout.
        let connect = tokio::time::timeout(POSTGRES_PATIENCE, AnyConnection::connect(&url));
        let mut first = connect.await.unwrap_or(Err(sqlx::Error::PoolTimedOut))?;
        if sqlite_file.is_some() {
            sqlx::raw_sql(SQLITE_SETTINGS).execute(&mut first).await?;
        }
        let migrator = migrator(sqlite_file.is_some());
        migrator.run_direct(None, &mut first, false).await.map_err(|error| match error {
            MigrateError::VersionMissing(_) => {
                Error::Setting("the database was written by a newer holdfast; run that one".into())
            }
            error => sqlx::Error::from(error).into(),
        })?;
        let (reader, writer) = if sqlite_file.is_some() {
            (sqlite_pool(&url, 4)?, sqlite_pool(&url, 1)?)
        } else {
            let options = AnyPoolOptions::new().acquire_timeout(POSTGRES_PATIENCE);
            let pool = options.max_connections(16).connect_lazy(&url)?;
            (pool.clone(), pool)
        };
        // SQLite gives its room back when its last connection closes, and may not get it again.
        if sqlite_file.is_some() {
            writer.acquire().await?;
        }
        first.close().await?;
        let holder = format!("{:016x}", rand::random::<u64>());
        Ok(Self { reader, writer, sqlite_file, holder, poll_interval: config.poll_interval })
    }

    /// The database's file, unless it is on a server.
    pub fn file(&self) -> Option<&Path> {
        self.sqlite_file.as_deref()
    }

    /// Keeps a second node off a SQLite file for as long as the result lives.
    pub fn exclude_other_nodes(&self) -> Result<Option<File>, Error> {
        let Some(file) = &self.sqlite_file else { return Ok(None) };
        let lock = File::create(file.with_added_extension("lock"))?;
        match lock.try_lock() {
            Ok(()) => Ok(Some(lock)),
            Err(TryLockError::WouldBlock) => Err(Error::Setting(format!(
                "another node is running on {}; stop it, or give both a postgres:// database",
                file.display()
            ))),
            Err(TryLockError::Error(cause)) => Err(cause.into()),
        }
    }

    /// Records whose database this is, or refuses if it is someone else's.
    pub async fn claim(&self, name: &'static str, value: &str) -> Result<(), Error> {
        if self.check_claim(name, value).await? {
            return Ok(());
        }
        let query = sqlx::query(
            "INSERT INTO identity (name, value) VALUES ($1, $2) ON CONFLICT DO NOTHING",
        );
        query.bind(name).bind(value).execute(&self.writer).await?;
        self.check_claim(name, value).await.map(drop)
    }

    /// Refuses a database that belongs elsewhere: read against another cluster or program, every
    /// deposit would look closed. Returns whether it has been claimed at all.
    pub async fn check_claim(&self, name: &'static str, value: &str) -> Result<bool, Error> {
        let query = sqlx::query_scalar::<_, String>("SELECT value FROM identity WHERE name = $1");
        match query.bind(name).fetch_optional(&self.reader).await? {
            Some(recorded) if recorded != value => Err(Error::Setting(format!(
                "the database belongs to the {name} {recorded}, but the config leads to {value}; \
                 mend the config, or use another database and store"
            ))),
            recorded => Ok(recorded.is_some()),
        }
    }

    pub async fn close(&self) {
        self.reader.close().await;
        self.writer.close().await;
    }

    async fn begin(&self) -> Result<Transaction<'static, Any>, Error> {
        let statement = if self.sqlite_file.is_some() { "BEGIN IMMEDIATE" } else { "BEGIN" };
        Ok(self.writer.begin_with(statement).await?)
    }
}

/// Frees the spare room if the disk is full, and sets it aside again once it is not.
fn keep_spare_room(database: &Path) {
    let spare = database.with_added_extension("spare");
    let disk = database.parent().and_then(|folder| rustix::fs::statvfs(folder).ok());
    let free = disk.map_or(0, |disk| disk.f_bavail.saturating_mul(disk.f_frsize));
    // If neither works, opening the database will say what is wrong.
    if free < SPARE_ROOM as u64 {
        let _ = std::fs::remove_file(spare);
    } else if free > 4 * SPARE_ROOM as u64 && !spare.exists() {
        // Random, or a file system that compresses would set nothing aside.
        let bytes: Vec<u8> = std::iter::repeat_with(rand::random).take(SPARE_ROOM).collect();
        let _ = std::fs::write(spare, bytes);
    }
}

fn sqlite_pool(url: &str, connections: u32) -> sqlx::Result<AnyPool> {
    let options = AnyPoolOptions::new()
        .max_connections(connections)
        .test_before_acquire(false)
        .idle_timeout(None)
        .max_lifetime(None)
        .acquire_timeout(Duration::from_secs(60))
        .after_connect(|connection, _| {
            Box::pin(
                async move { sqlx::raw_sql(SQLITE_SETTINGS).execute(connection).await.map(drop) },
            )
        });
    options.connect_lazy(url)
}

fn migrator(is_sqlite: bool) -> Migrator {
    let migrations = MIGRATIONS.iter().map(|&(version, name, sql)| {
        let mut sql = sql.replace('\r', "");
        if !is_sqlite {
            sql = sql.replace("BLOB", "BYTEA").replace(" WITHOUT ROWID", "");
        }
        let sql = AssertSqlSafe(sql).into_sql_str();
        Migration::new(version, name.into(), MigrationType::Simple, sql, false)
    });
    Migrator::with_migrations(migrations.collect())
}

fn unsigned(row: &AnyRow, column: &str) -> sqlx::Result<u64> {
    row.try_get(column).map(i64::cast_unsigned)
}

fn parsed<T>(row: &AnyRow, column: &str) -> sqlx::Result<T>
where
    T: std::str::FromStr,
{
    row.try_get::<String, _>(column)?.parse().map_err(|_| unreadable(column))
}

fn unreadable(column: &str) -> sqlx::Error {
    sqlx::Error::Decode(format!("the column {column} holds a value that cannot be read").into())
}
