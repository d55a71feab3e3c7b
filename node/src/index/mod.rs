//! The database: which payloads are held, why, and where each block lies in them.
//!
//! One set of statements runs on SQLite and PostgreSQL. Several nodes may share the latter, so
//! every change that must not race is one transaction that first writes, and so locks, the row it
//! depends on. Nothing here is the truth: it can all be rebuilt from the store and the chain.

mod blocks;
mod holds;
mod leases;
mod payloads;
mod pins;
mod takedowns;
#[cfg(test)]
mod tests;
mod uploads;

use std::{
    fs::{File, TryLockError},
    path::PathBuf,
    time::Duration,
};

pub(crate) use blocks::{BlockPlace, Lookup};
pub(crate) use holds::{Hold, HoldState};
pub(crate) use payloads::{Payload, PayloadState};
pub(crate) use pins::{Pin, PinState};
use sqlx::{
    Any, AnyPool, AssertSqlSafe, Row, SqlSafeStr, Transaction,
    any::{AnyPoolOptions, AnyRow},
    migrate::{Migration, MigrationType, Migrator},
};
pub(crate) use takedowns::target as takedown_target;
pub(crate) use uploads::{Part, Usage};

use crate::{Config, Error};

const MIGRATIONS: &[(i64, &str, &str)] =
    &[(1, "start", include_str!("../../migrations/0001_start.sql"))];

pub(crate) struct Index {
    reader: AnyPool,
    /// On SQLite a single connection, so that writers queue here and do not spin on its lock.
    writer: AnyPool,
    sqlite_file: Option<PathBuf>,
    /// This node's name in leases.
    holder: String,
}

impl Index {
    /// Connects, creating the database's tables or bringing them up to date.
    pub async fn open(config: &Config) -> Result<Self, Error> {
        sqlx::any::install_default_drivers();
        let database = config.database.expose();
        let (reader, writer, sqlite_file) = match database.split_once("://") {
            None => {
                let file = std::path::absolute(config.path(database))?;
                file.parent().map(std::fs::create_dir_all).transpose()?;
                let writer = sqlite_pool(&file, 1).await?;
                (sqlite_pool(&file, 4).await?, writer, Some(file))
            }
            Some((scheme, _)) if ["postgres", "postgresql"].contains(&&*scheme.to_lowercase()) => {
                let options = AnyPoolOptions::new().acquire_timeout(Duration::from_secs(10));
                let pool = options.max_connections(16).connect(database).await?;
                (pool.clone(), pool, None)
            }
            Some(_) => {
                return Err(Error::Setting(
                    "database is a file's path or a postgres:// URL".into(),
                ));
            }
        };
        migrator(sqlite_file.is_some()).run(&writer).await.map_err(sqlx::Error::from)?;
        let holder = format!("{:016x}", rand::random::<u64>());
        Ok(Self { reader, writer, sqlite_file, holder })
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

    /// Whether the database answers and has its tables.
    pub async fn ping(&self) -> Result<(), Error> {
        sqlx::query("SELECT stored_bytes FROM totals").fetch_one(&self.reader).await?;
        Ok(())
    }

    /// For queries that only one part of the node needs.
    pub fn reader(&self) -> &AnyPool {
        &self.reader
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

async fn sqlite_pool(file: &std::path::Path, connections: u32) -> Result<AnyPool, Error> {
    let path = percent_encoding::percent_encode(
        file.as_os_str().as_encoded_bytes(),
        percent_encoding::NON_ALPHANUMERIC,
    );
    // A deposit is accepted on the strength of a commit, so commits must survive a power cut.
    const SETTINGS: &str = "PRAGMA busy_timeout = 20000; PRAGMA journal_mode = WAL;
        PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON; PRAGMA cache_size = -8192;";
    let options = AnyPoolOptions::new()
        .max_connections(connections)
        .test_before_acquire(false)
        .acquire_timeout(Duration::from_secs(60))
        .after_connect(|connection, _| {
            Box::pin(async move { sqlx::raw_sql(SETTINGS).execute(connection).await.map(drop) })
        });
    Ok(options.connect(&format!("sqlite://{path}?mode=rwc")).await?)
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
