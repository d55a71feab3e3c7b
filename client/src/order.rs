//! Paying for a new deposit.

use holdfast_content::{Cid, piece::Piece};

use crate::{
    Client, Error, Lamports, ProviderAccount, Quote, Status,
    endpoint::Endpoint,
    program::{CreateArgs, Deposit, Term},
    solana::{Instruction, Pubkey, Signer, Transaction},
    status::piece_of,
};

/// A deposit that is priced and checked, and not yet paid.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Order {
    /// The deposit's address.
    pub deposit: Pubkey,
    /// What it costs. The program will take no more than this price.
    pub quote: Quote,
    /// A key that may sign the upload in the user's place. Set it before paying.
    pub uploader: Option<Pubkey>,
    user: Pubkey,
    cid: Cid,
    piece: Piece,
    term: Term,
    /// An ended deposit at the same address, which the same transaction closes.
    replaces: Option<Deposit>,
}

impl Client {
    /// Prices a deposit, and checks the wallet and the node before any money moves.
    pub(crate) async fn order(
        &self,
        user: &Pubkey,
        (cid, piece): (Cid, Piece),
        term: Term,
        provider: &ProviderAccount,
        replaces: Option<&Status>,
    ) -> Result<Order, Error> {
        replaces.map(Status::ensure_settled).transpose()?;
        let quote = self.price(provider, piece.size, term, self.deposit_rent(&cid).await?)?;
        let returned = replaces.map_or(Lamports(0), |ended| ended.rent + ended.refundable);
        let cost = Lamports((quote.price + quote.rent).0.saturating_sub(returned.0));
        self.ensure_funds(user, cost).await?;

        let deposit = self.deposit_address(user, &cid);
        let endpoint = self.endpoint(provider);
        let free = self.check_node(&endpoint, &provider.address).await?;
        if free < piece.size && !(replaces.is_some() && endpoint.holds(&deposit).await?) {
            return Err(Error::NoSpace { free, size: piece.size });
        }
        let replaces = replaces.map(|ended| ended.account.clone());
        Ok(Order { deposit, quote, uploader: None, user: *user, cid, piece, term, replaces })
    }

    /// Checks that the node is the one that `provider` names, and returns its free space.
    async fn check_node(&self, node: &Endpoint, provider: &Pubkey) -> Result<u64, Error> {
        let info = node.info().await?;
        let (ours, endpoint) = (self.chain.genesis().await?, node.url.clone());
        if info.cluster != ours {
            return Err(Error::OtherCluster { endpoint, theirs: info.cluster, ours });
        }
        if (info.provider, info.program_id) != (*provider, self.chain.program_id()) {
            return Err(Error::OtherProvider { endpoint });
        }
        Ok(info.free_space)
    }

    /// The unsigned transaction that pays for `order`, for any wallet to sign. Send it with
    /// [`Chain::submit`](crate::Chain::submit) or the wallet, and go on with [`Self::upload`].
    pub async fn deposit_transaction(&self, order: &Order) -> Result<Transaction, Error> {
        Ok(self.chain.prepare(&self.order_instructions(order), &order.user).await?)
    }

    /// Pays for `order`, unless that has been done. The deposit is then Pending.
    pub async fn pay(&self, order: &Order, user: &(dyn Signer + Sync)) -> Result<Status, Error> {
        let old_slot = order.replaces.as_ref().map(|old| old.created_slot);
        let is_paid = |deposit: &Deposit| {
            Some(deposit.created_slot) != old_slot
                && (deposit.provider, piece_of(deposit)) == (order.quote.provider, order.piece)
        };
        let instructions = self.order_instructions(order);
        let paid =
            self.chain.change(&order.deposit, &instructions, user, |now| now.filter(is_paid));
        Ok(Status::of(order.deposit, paid.await.map_err(Error::of_payment)?))
    }

    pub(crate) fn order_instructions(&self, order: &Order) -> Vec<Instruction> {
        let build = self.chain.instructions();
        let args = CreateArgs {
            cid: order.cid.to_string(),
            piece_root: order.piece.root,
            size: order.piece.size,
            term: order.term,
            max_amount: order.quote.price.0,
            uploader: order.uploader,
        };
        let close = order.replaces.iter().map(|old| build.deposit_close(order.user, old));
        close.chain([build.deposit_create(order.user, order.quote.provider, args)]).collect()
    }
}
