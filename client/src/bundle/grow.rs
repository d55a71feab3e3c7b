//! Carries an addition out: pays for all copies at once, and gets each its bytes.

use std::time::Duration;

use futures::future::join_all;
use holdfast_content::piece::Piece;

use super::{AddPlan, Added, Growth, Request, Step, Way, plan::piece_in};
use crate::{
    ChainError, Client, Copies, DepositAccount, Error, Event, Holding, Signers, Stage, State,
    Status,
    chain::Author,
    event::Observer,
    retry::with_retries,
    solana::{Pubkey, Signer},
    status::piece_of,
    store::Transfer,
};

/// How often an addition is planned again after another writer's has come first.
const ATTEMPTS: usize = 20;
/// Up to this many bytes are quicker to send to every node than to have them pulled.
const SENT_TO_ALL: u64 = 1 << 20;
/// How long our RPC is given to show what a node says that it has accepted.
const LAG: Duration = Duration::from_secs(10);

impl Client {
    /// Carries out `plan`. It succeeds once the chain shows a copy with the changes, or as many as
    /// the options ask for. If another writer comes first, it plans again and goes on.
    pub async fn add(
        &self,
        plan: &AddPlan,
        signer: &(dyn Signer + Sync),
        observer: &(dyn Fn(Event) + Sync),
    ) -> Result<Added, Error> {
        let (most, mut plan) = (plan.worth() + plan.worth(), plan.clone());
        for _ in 0..ATTEMPTS {
            let added = match &plan.way {
                Way::Create(store) => (self.store(store, Signers::new(signer), observer).await)
                    .map(|copies| Added { copies, behind: Vec::new() }),
                Way::Grow(growth) => self.grow(growth, &plan.request, signer, observer).await,
            };
            let lost = match added {
                Err(lost @ (Error::Changed | Error::Unsettled(_))) => lost,
                outcome => return outcome,
            };
            plan = match (self.plan_request(plan.request).await, lost) {
                (Ok(plan), _) => plan,
                (Err(_), in_doubt @ Error::Unsettled(_)) => return Err(in_doubt),
                (Err(error), _) => return Err(error),
            };
            if plan.request.options.max_spend.is_none() && !plan.price().less(&most).is_zero() {
                return Err(Error::PriceRose);
            }
        }
        Err(Error::Crowded)
    }

    /// Lets `writer` add to a bundle and remove from it, in place of the key that could so far.
    pub async fn set_writer(
        &self,
        bundle: &Copies,
        writer: &Pubkey,
        user: &(dyn Signer + Sync),
    ) -> Result<(), Error> {
        let build = self.chain.instructions();
        let instructions: Vec<_> =
            bundle.iter().map(|it| build.set_writer(it.deposit_account(), *writer)).collect();
        let is_set =
            |now: &DepositAccount| now.extension.bundle.is_some_and(|it| it.writer == *writer);
        let (signers, done) = ([user], |now: Option<DepositAccount>| now.filter(is_set));
        let changed =
            self.chain.change(&bundle.lowest().deposit, &instructions, &signers, done).await;
        changed.map(drop).map_err(Error::of_payment)
    }

    /// Fails with [`Error::Changed`] if it has to be planned again.
    async fn grow(
        &self,
        growth: &Growth,
        request: &Request,
        signer: &(dyn Signer + Sync),
        observer: Observer<'_>,
    ) -> Result<Added, Error> {
        let Growth { target, steps, .. } = growth;
        self.pay_for_growth(growth, signer, observer).await?;
        let outcomes = self.send_to_all(growth, signer, observer).await;
        let (mut copies, mut behind) = (growth.copies.clone(), growth.behind.clone());
        let (mut failures, mut is_refunded, mut is_overtaken) = (Vec::new(), true, false);
        for (Step { status, .. }, outcome) in steps.iter().zip(outcomes) {
            let (now, outcome) = self.settle(status, *target, outcome).await?;
            let is_ours = |now: &Status| {
                let waiting = now.deposit_account().acceptable_addition(now.as_of);
                waiting.is_ok_and(|waiting| piece_in(&waiting) == *target)
            };
            match outcome {
                Ok(()) => {
                    observer(now.event(Stage::Stored));
                    copies.update(now.with_holding(Holding::Whole));
                }
                Err(error) if is_ours(&now) => {
                    match self.drop_addition(&now, signer).await {
                        Err(Error::Changed) => is_overtaken = true,
                        dropped => is_refunded &= dropped.is_ok(),
                    }
                    behind.push((status.copy, error.to_string()));
                    failures.push((status.provider, error));
                }
                // Its provider has dropped it, and would drop the next payment too.
                Err(error) if is_dropped(status.deposit_account(), now.deposit_account()) => {
                    is_refunded = false;
                    behind.push((status.copy, error.to_string()));
                    failures.push((status.provider, error));
                }
                Err(_) => is_overtaken = true,
            }
        }
        let level = Vec::from_iter(
            copies.kept().filter(|it| it.is_served() && piece_of(&it.account) == *target),
        );
        let wanted = request.options.copies.unwrap_or(1).into();
        if is_overtaken {
            return Err(Error::Changed);
        }
        if level.len() >= wanted {
            return Ok(Added { copies, behind });
        }
        if level.is_empty() && !failures.is_empty() {
            return Err(Error::NotAdded { cause: Box::new(failures.remove(0).1), is_refunded });
        }
        let stored = level.iter().map(|status| (status.copy, status.provider)).collect();
        Err(Error::TooFewCopies { cid: copies.lowest().cid.clone(), wanted, stored, failures })
    }

    /// One transaction names the state of every copy, and leaves no other addition waiting on any.
    /// So two writers cannot take the copies different ways.
    async fn pay_for_growth(
        &self,
        growth: &Growth,
        signer: &(dyn Signer + Sync),
        observer: Observer<'_>,
    ) -> Result<(), Error> {
        let Some(first) = growth.steps.iter().find(|step| step.due.is_some()) else {
            return Ok(());
        };
        let (build, key) = (self.chain.instructions(), signer.try_pubkey()?);
        let mut instructions = Vec::new();
        for status in growth.copies.iter().filter(|status| status.state != State::Ended) {
            instructions.extend(
                match growth.steps.iter().find(|step| step.status.copy == status.copy) {
                    Some(step) => {
                        step.due.map(|due| build.grow(key, status.deposit_account(), &due))
                    }
                    None => Some(build.drop_addition(key, status.deposit_account())),
                },
            );
        }
        let is_paid = |now: &DepositAccount| {
            piece_of(now) == growth.target
                || (now.mark() != first.status.deposit_account().mark()
                    && now.waiting().is_some_and(|it| piece_in(&it) == growth.target))
        };
        let (signers, done) = ([signer], |now: Option<DepositAccount>| now.filter(is_paid));
        let paid = self.chain.change(&first.status.deposit, &instructions, &signers, done).await;
        let author = match paid {
            // It landed. Whether a rival or a provider's drop came after it is found out as ever.
            Err(ChainError::Overtaken(_)) => Author::Us,
            paid => paid.map_err(Error::of_payment)?.1,
        };
        for Step { status, due } in &growth.steps {
            match (due, author) {
                (Some(due), Author::Us) => {
                    observer(status.event(Stage::Paid(status.deposit_account().amount(due.amount))))
                }
                (Some(_), Author::Another) => observer(status.event(Stage::PaidEarlier)),
                _ => {}
            }
        }
        Ok(())
    }

    /// What each step's node says, in the order of the steps.
    async fn send_to_all(
        &self,
        growth: &Growth,
        signer: &(dyn Signer + Sync),
        observer: Observer<'_>,
    ) -> Vec<Result<(), Error>> {
        let is_small = growth.target.size - growth.head <= SENT_TO_ALL;
        let mut outcomes: Vec<Option<Result<(), Error>>> =
            growth.steps.iter().map(|_| None).collect();
        let takes_upload = |step: &Step| step.status.size == growth.head;
        let send = |step, pulls| self.send_to(step, growth, pulls, signer, observer);
        let first: Vec<_> =
            growth.steps.iter().enumerate().filter(|(_, step)| takes_upload(step)).collect();
        for round in first.chunks(if is_small { first.len().max(1) } else { 1 }) {
            let sendings: Vec<_> = round.iter().map(|(_, step)| send(step, false)).collect();
            for ((place, _), outcome) in round.iter().zip(join_all(sendings).await) {
                outcomes[*place] = Some(outcome);
            }
            if outcomes.iter().flatten().any(Result::is_ok) {
                break;
            }
        }
        let mut rest = Vec::new();
        for (step, outcome) in growth.steps.iter().zip(outcomes) {
            rest.push(async move {
                match outcome {
                    Some(outcome) => outcome,
                    None => send(step, true).await,
                }
            });
        }
        join_all(rest).await
    }

    async fn send_to(
        &self,
        step: &Step,
        growth: &Growth,
        pulls: bool,
        signer: &(dyn Signer + Sync),
        observer: Observer<'_>,
    ) -> Result<(), Error> {
        let node = self
            .node_of(&step.status.provider)
            .await?
            .for_bundle(growth.payload.cid(), growth.target);
        let paid = &Status { size: growth.target.size, ..step.status.clone() };
        let transfer = Transfer { node, paid, signer, observer };
        if pulls {
            match transfer.pull().await {
                // The client has only the new bytes.
                Err(error) if step.status.size == growth.head => {
                    transfer.report(Stage::PullFailed(error.to_string()))
                }
                outcome => return outcome,
            }
        }
        transfer.upload(Some(&growth.payload)).await
    }

    /// The copy as it now is, and whether it has `target`. The chain has the last word on that.
    async fn settle(
        &self,
        before: &Status,
        target: Piece,
        said: Result<(), Error>,
    ) -> Result<(Status, Result<(), Error>), Error> {
        let read = || async { self.reread(before).await?.ok_or(Error::Closed(before.deposit)) };
        let not_accepted = || Error::NodeUnreachable {
            endpoint: before.provider.to_string(),
            reason: "it has not accepted the addition".into(),
        };
        let accepted = with_retries(if said.is_ok() { LAG } else { Duration::ZERO }, || async {
            let now = read().await?;
            let is_waiting =
                now.deposit_account().waiting().is_some_and(|it| piece_in(&it) == target);
            if is_waiting { Err(not_accepted()) } else { Ok(now) }
        });
        let now = match accepted.await {
            Err(Error::NodeUnreachable { .. }) => read().await,
            now => now,
        };
        let now = now.map_err(|error| match error {
            Error::Chain(cause) => Error::Unsettled(cause),
            error => error,
        })?;
        let has_it = piece_of(&now.account) == target;
        Ok((now, if has_it { Ok(()) } else { Err(said.err().unwrap_or_else(not_accepted)) }))
    }

    async fn drop_addition(&self, of: &Status, signer: &(dyn Signer + Sync)) -> Result<(), Error> {
        let (key, account) = (signer.try_pubkey()?, of.deposit_account());
        let mut instructions = vec![self.chain.instructions().drop_addition(key, account)];
        if key == of.user {
            instructions.extend(self.chain.refunding(account).await?);
        }
        let is_dropped = |now: &DepositAccount| is_dropped(of.deposit_account(), now);
        let signers = [signer];
        let dropped =
            self.chain.change(&of.deposit, &instructions, &signers, |now| now.filter(is_dropped));
        dropped.await.map(|_| ()).map_err(Error::of_payment)
    }
}

/// Whether an addition has been taken away, with no other in its place.
fn is_dropped(before: &DepositAccount, now: &DepositAccount) -> bool {
    now.size == before.size && now.waiting().is_none() && now.mark() != before.mark()
}
