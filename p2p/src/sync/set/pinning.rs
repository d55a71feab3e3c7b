//! Fetches the whole DAG of each listed document, and keeps all of them or none.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    sync::Arc,
    time::{Duration, Instant},
};

use bytes::Bytes;
use futures::{FutureExt, StreamExt, stream::FuturesUnordered};
use holdfast_content::{Cid, links};
use tokio::time::timeout;

use super::{Shared, SyncError, blocking, sources::Sources};
use crate::{
    PeerKey, Unpoisoned,
    sync::{
        Document,
        machine::{Machine, Ticket},
        store::{self, Staging},
        tree::Member,
        wire::{Listing, decode_manifest},
    },
};

const BLOCKS_AT_ONCE: usize = 64;
/// Links that have been read but not yet followed.
const MAX_OPEN_LINKS: usize = 200_000;
/// Each block has an entry in memory, so a set also has a limit on their number.
const BLOCKS_PER_DOCUMENT: usize = 2;
const LEAST_BLOCK_LIMIT: usize = 1_000_000;

impl Shared {
    /// Carries out an `Action::Pin`.
    pub(super) async fn pin(self: Arc<Self>, ticket: Ticket, author: PeerKey, listing: Listing) {
        let sources = Sources::new(&self, Some(author.into()), HashMap::new());
        let pinned = async {
            let documents = match listing {
                Listing::Inline(documents) => documents,
                Listing::Manifest { block, .. } => self.manifest(block, &sources).await?,
            };
            let insert =
                move |machine: &mut Machine, now, members| machine.pinned(now, ticket, members);
            self.keep(documents, &sources, insert).await
        };
        if let Err(error) = pinned.await {
            tracing::warn!(set = self.config.name, %author, %error, "a message was not applied");
            let may_pass = matches!(error, SyncError::Unavailable(_) | SyncError::Store(_));
            self.tell(|machine, now| machine.pin_failed(now, ticket, may_pass));
        }
    }

    /// Adds documents of our own. `given` has the bytes of some.
    pub(super) async fn add(
        self: &Arc<Self>,
        documents: Vec<Document>,
        given: HashMap<Document, Bytes>,
    ) -> Result<(), SyncError> {
        let sources = Sources::new(self, None, given);
        self.keep(documents, &sources, |machine, _, members| machine.add(members)).await
    }

    async fn manifest(
        &self,
        block: Document,
        sources: &Sources<'_>,
    ) -> Result<Vec<Document>, SyncError> {
        let manifest = timeout(self.config.pin_window, sources.block(block.cid(), block)).await;
        let manifest = manifest.map_err(|_| SyncError::Unavailable(block.cid().into()))??;
        self.machine.lock().unpoisoned().counters.manifests_fetched += 1;
        decode_manifest(&manifest).map_err(|_| SyncError::Manifest(block))
    }

    async fn keep(
        self: &Arc<Self>,
        mut documents: Vec<Document>,
        sources: &Sources<'_>,
        insert: impl FnOnce(&mut Machine, Duration, Vec<Member>) + Send + 'static,
    ) -> Result<(), SyncError> {
        let mut listed = HashSet::new();
        documents.retain(|document| listed.insert(document.digest));
        self.retain_new(&mut documents)?;
        let staging = self.gather(&documents, sources).await?;

        let (shared, task) = (self.clone(), self.tasks.token());
        blocking(move || {
            let outcome = shared.commit(documents, staging, insert);
            drop((shared, task));
            outcome
        })
        .await
    }

    fn commit(
        &self,
        mut documents: Vec<Document>,
        staging: Staging,
        insert: impl FnOnce(&mut Machine, Duration, Vec<Member>),
    ) -> Result<(), SyncError> {
        let _committing = self.committing.lock().unpoisoned();
        // Another message may have brought the same documents meanwhile.
        self.retain_new(&mut documents)?;
        let started = Instant::now();
        let members = Vec::from_iter(documents.into_iter().map(Member::from));
        let hashing = started.elapsed();
        if !members.is_empty() {
            self.check_room(&staging)?;
            self.shelf.store.commit(staging, &members)?;
        }
        let count = self.tell(|machine, now| {
            let started = Instant::now();
            machine.counters.inserted += members.len() as u64;
            insert(machine, now, members);
            machine.counters.insert_micros += (hashing + started.elapsed()).as_micros() as u64;
            machine.tree().len()
        });
        self.count.send_replace(count);
        Ok(())
    }

    /// Leaves out the members, and checks that the set has room for the rest.
    fn retain_new(&self, documents: &mut Vec<Document>) -> Result<(), SyncError> {
        let machine = self.machine.lock().unpoisoned();
        documents.retain(|document| !machine.tree().contains(document));
        let limit = self.config.max_documents.min(i32::MAX as usize);
        if !documents.is_empty() && machine.tree().len() + documents.len() > limit {
            return Err(SyncError::Full { limit: limit as u64, unit: "documents" });
        }
        Ok(())
    }

    fn check_room(&self, staging: &Staging) -> Result<(), SyncError> {
        let (blocks, bytes) = self.shelf.store.usage();
        let limit = self.config.max_bytes.min(store::MAX_BYTES);
        if bytes + staging.size > limit {
            return Err(SyncError::Full { limit, unit: "bytes" });
        }
        self.check_block_count(blocks + staging.block_count())
    }

    fn check_block_count(&self, blocks: usize) -> Result<(), SyncError> {
        let limit = self.config.max_documents.saturating_mul(BLOCKS_PER_DOCUMENT);
        match limit.max(LEAST_BLOCK_LIMIT) {
            limit if blocks > limit => Err(SyncError::Full { limit: limit as u64, unit: "blocks" }),
            _ => Ok(()),
        }
    }

    /// Whether `cid` is a member under this very codec, so that its whole DAG is stored.
    fn is_pinned(&self, cid: Cid) -> bool {
        let Ok(document) = Document::try_from(cid) else { return false };
        let machine = self.machine.lock().unpoisoned();
        let position = machine.tree().position(&document);
        position.and_then(|at| machine.tree().since(at).next()) == Some(document)
    }

    /// Walks the documents' DAGs. A block counts towards the first document that leads to it.
    async fn gather(
        &self,
        documents: &[Document],
        sources: &Sources<'_>,
    ) -> Result<Staging, SyncError> {
        let mark = |cid: &Cid| blake3::hash(&cid.to_bytes());
        let mut seen =
            HashSet::<_>::from_iter(documents.iter().map(|document| mark(&document.cid())));
        let mut roots = 0..documents.len();
        let mut open: Vec<(Cid, usize)> = Vec::new();
        let mut sizes = vec![0; documents.len()];
        let mut staging = self.shelf.store.stage();
        let (mut fetching, mut awaited, mut turn) =
            (FuturesUnordered::new(), BTreeMap::new(), 0_u64);
        loop {
            while fetching.len() < BLOCKS_AT_ONCE
                && let Some((cid, index)) =
                    open.pop().or_else(|| roots.next().map(|index| (documents[index].cid(), index)))
            {
                turn += 1;
                awaited.insert(turn, (cid, index));
                fetching.push(sources.block(cid, documents[index]).map(move |block| (turn, block)));
            }
            let Some((_, &(oldest, _))) = awaited.first_key_value() else { return Ok(staging) };
            let Ok(Some((turn, block))) = timeout(self.config.pin_window, fetching.next()).await
            else {
                return Err(SyncError::Unavailable(oldest.into()));
            };
            let (block, (cid, index)) = (block?, awaited.remove(&turn).expect("it was awaited"));

            let unseen = links(&cid, &block)?.into_iter().map(|link| link.cid);
            let unseen = unseen.filter(|link| seen.insert(mark(link)) && !self.is_pinned(*link));
            open.extend(unseen.map(|link| (link, index)));
            sizes[index] += block.len() as u64;
            let (document, limit) = (documents[index], self.config.max_document_bytes);
            if sizes[index] > limit || open.len() > MAX_OPEN_LINKS {
                return Err(SyncError::DocumentTooLarge { document, limit });
            }
            self.check_block_count(seen.len())?;
            if cid.inline_block().is_none() && !self.shelf.store.has(&cid) {
                staging.push(&cid, &block).map_err(|error| self.shelf.store.failure(error))?;
                self.check_room(&staging)?;
            }
        }
    }
}
