//! Reads accounts.

use anchor_lang::{AccountDeserialize, Discriminator};
use serde_json::{Value, json};
use solana_account_decoder_client_types::UiAccount;
use solana_rpc_client_api::{
    request::{MAX_GET_PROGRAM_ACCOUNT_FILTERS, MAX_MULTIPLE_ACCOUNTS, RpcRequest},
    response::{Response, RpcKeyedAccount},
};

use super::{Chain, ChainError};
use crate::{
    Lamports,
    program::{ACCOUNT_VERSION, Deposit, Provider, address},
    solana::{Account, Pubkey},
};

const CLOCK: Pubkey = Pubkey::from_str_const("SysvarC1ock11111111111111111111111111111111");
/// Where the Clock sysvar keeps its Unix time.
const TIME_OFFSET: usize = 32;

/// Something read from the chain, with the slot and the chain's own time at that moment.
#[derive(Clone, Debug)]
pub struct Snapshot<T> {
    /// What was read.
    pub value: T,
    /// The slot that it was read in.
    pub slot: u64,
    /// The chain's clock in that slot, in Unix seconds.
    pub now: i64,
}

impl<T> Snapshot<T> {
    fn with<U>(&self, value: U) -> Snapshot<U> {
        Snapshot { value, slot: self.slot, now: self.now }
    }
}

/// A provider and where it lives.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ProviderAccount {
    /// The account's address.
    pub address: Pubkey,
    /// Its rent and its earnings.
    pub balance: Lamports,
    /// Its content.
    pub provider: Provider,
}

/// One condition of [`Chain::find_deposits`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum DepositFilter {
    /// Deposits of this user.
    User(Pubkey),
    /// Deposits with this provider account.
    Provider(Pubkey),
    /// Deposits for this CID.
    Cid(holdfast_content::Cid),
    /// Deposits whose payload has this piece root, whatever its size.
    PieceRoot([u8; 32]),
}

impl Chain {
    /// The chain's time, in Unix seconds.
    pub async fn now(&self) -> Result<i64, ChainError> {
        Ok(self.account(&CLOCK).await?.now)
    }

    /// What an address holds; zero if it has no account.
    pub async fn balance(&self, address: &Pubkey) -> Result<Lamports, ChainError> {
        Ok(Lamports(self.account(address).await?.value.map_or(0, |account| account.lamports)))
    }

    /// What an account of `bytes` must hold to be exempt from rent.
    pub async fn rent(&self, bytes: usize) -> Result<Lamports, ChainError> {
        self.rpc.call(RpcRequest::GetMinimumBalanceForRentExemption, json!([bytes])).await
    }

    /// Any account.
    pub async fn account(&self, address: &Pubkey) -> Result<Snapshot<Option<Account>>, ChainError> {
        Ok(self.accounts(&[*address]).await?.remove(0))
    }

    /// Any number of accounts, in the order asked for. Up to 99 are of one and the same slot.
    pub async fn accounts(
        &self,
        addresses: &[Pubkey],
    ) -> Result<Vec<Snapshot<Option<Account>>>, ChainError> {
        let mut snapshots = Vec::with_capacity(addresses.len());
        for batch in addresses.chunks(MAX_MULTIPLE_ACCOUNTS - 1) {
            let (slot, mut accounts) =
                self.read_batch(&[batch, &[CLOCK]].concat(), Value::Null).await?;
            let time = |clock: Account| clock.data.get(TIME_OFFSET..)?.first_chunk().copied();
            let now = accounts.pop().flatten().and_then(time).map(i64::from_le_bytes);
            let now = now.ok_or_else(|| self.malformed())?;
            snapshots.extend(accounts.into_iter().map(|value| Snapshot { value, slot, now }));
        }
        Ok(snapshots)
    }

    /// The deposit at `address`. `None` means that the program has no account there.
    pub async fn deposit(&self, address: &Pubkey) -> Result<Snapshot<Option<Deposit>>, ChainError> {
        Ok(self.deposits(&[*address]).await?.remove(0))
    }

    /// The deposits at `addresses`, in that order.
    pub async fn deposits(
        &self,
        addresses: &[Pubkey],
    ) -> Result<Vec<Snapshot<Option<Deposit>>>, ChainError> {
        let accounts = self.accounts(addresses).await?;
        let decode = |(address, read): (_, Snapshot<Option<Account>>)| {
            Ok(read.with(self.decode(address, read.value.as_ref())?))
        };
        addresses.iter().zip(accounts).map(decode).collect()
    }

    /// Every deposit that meets all `filters`. The RPC must allow `getProgramAccounts`.
    pub async fn find_deposits(
        &self,
        filters: &[DepositFilter],
    ) -> Result<Vec<(Pubkey, Deposit)>, ChainError> {
        let fields = filters.iter().map(|filter| match filter {
            DepositFilter::User(user) => (Deposit::USER_OFFSET, user.to_bytes()),
            DepositFilter::Provider(provider) => (Deposit::PROVIDER_OFFSET, provider.to_bytes()),
            DepositFilter::Cid(cid) => (Deposit::CID_HASH_OFFSET, cid.seed()),
            DepositFilter::PieceRoot(root) => (Deposit::PIECE_ROOT_OFFSET, *root),
        });
        let found = self.search(fields.collect()).await?;
        Ok(found.into_iter().map(|(address, _, deposit)| (address, deposit)).collect())
    }

    /// The provider whose account, or whose authority, is `key`.
    pub async fn provider(&self, key: &Pubkey) -> Result<Option<ProviderAccount>, ChainError> {
        let addresses = [*key, address::provider(&self.program_id, key)];
        for (address, read) in addresses.into_iter().zip(self.accounts(&addresses).await?) {
            if let Some(provider) = self.decode(&address, read.value.as_ref())? {
                let balance = Lamports(read.value.map_or(0, |account| account.lamports));
                return Ok(Some(ProviderAccount { address, balance, provider }));
            }
        }
        Ok(None)
    }

    /// Every provider. The RPC must allow `getProgramAccounts`.
    pub async fn providers(&self) -> Result<Vec<ProviderAccount>, ChainError> {
        let found = self.search(Vec::new()).await?.into_iter();
        Ok(found
            .map(|(address, balance, provider)| ProviderAccount { address, balance, provider })
            .collect())
    }

    /// Reads at most 100 accounts, or only `slice` of each one's data.
    pub(super) async fn read_batch(
        &self,
        addresses: &[Pubkey],
        slice: Value,
    ) -> Result<(u64, Vec<Option<Account>>), ChainError> {
        let texts: Vec<String> = addresses.iter().map(Pubkey::to_string).collect();
        let params = json!([texts, { "encoding": "base64", "dataSlice": slice }]);
        let response: Response<Vec<Option<UiAccount>>> =
            self.rpc.read(RpcRequest::GetMultipleAccounts, params, self.commitment).await?;
        if response.value.len() != addresses.len() {
            return Err(self.malformed());
        }
        let accounts =
            response.value.iter().map(|account| account.as_ref().map(|a| self.unpack(a)));
        Ok((response.context.slot, accounts.map(Option::transpose).collect::<Result<_, _>>()?))
    }

    pub(crate) fn decode<T: AccountDeserialize + Discriminator>(
        &self,
        address: &Pubkey,
        account: Option<&Account>,
    ) -> Result<Option<T>, ChainError> {
        // Anyone can send lamports to an address. That makes a system account, not one of ours.
        let ours =
            account.filter(|account| account.owner == self.program_id && account.lamports > 0);
        let Some(account) = ours else { return Ok(None) };
        let known_version = account.data.get(T::DISCRIMINATOR.len()) == Some(&ACCOUNT_VERSION);
        match T::try_deserialize(&mut account.data.as_slice()) {
            Ok(decoded) if known_version => Ok(Some(decoded)),
            _ => Err(ChainError::Unreadable(*address)),
        }
    }

    async fn search<T: AccountDeserialize + Discriminator>(
        &self,
        fields: Vec<(usize, [u8; 32])>,
    ) -> Result<Vec<(Pubkey, Lamports, T)>, ChainError> {
        let equals = |offset: usize, bytes: &[u8]| json!({ "memcmp": { "offset": offset, "bytes": bs58::encode(bytes).into_string() } });
        let mut filters = vec![equals(0, T::DISCRIMINATOR)];
        filters.extend(fields.iter().map(|(offset, bytes)| equals(*offset, bytes)));
        // A server refuses more. Every field is checked on the answer.
        filters.truncate(MAX_GET_PROGRAM_ACCOUNT_FILTERS);
        let config = json!({ "encoding": "base64", "withContext": true, "filters": filters });
        let params = json!([self.program_id.to_string(), config]);
        let response: Response<Vec<RpcKeyedAccount>> =
            self.rpc.read(RpcRequest::GetProgramAccounts, params, self.commitment).await?;
        let mut found = Vec::with_capacity(response.value.len());
        for keyed in response.value {
            let address = keyed.pubkey.parse().map_err(|_| self.malformed())?;
            let account = self.unpack(&keyed.account)?;
            let has =
                |(at, bytes): &(usize, [u8; 32])| account.data.get(*at..at + 32) == Some(bytes);
            if fields.iter().all(has)
                && let Some(decoded) = self.decode(&address, Some(&account))?
            {
                found.push((address, Lamports(account.lamports), decoded));
            }
        }
        found.sort_unstable_by_key(|(address, ..)| *address);
        Ok(found)
    }

    fn unpack(&self, account: &UiAccount) -> Result<Account, ChainError> {
        account.to_account().ok_or_else(|| self.malformed())
    }

    fn malformed(&self) -> ChainError {
        self.rpc.unavailable("it sent a malformed list of accounts".into())
    }
}
