//! Random operations on the compiled program and on a model. After each, the two must agree on
//! whether it was allowed and on every balance. At the end everything is closed, and every lamport
//! must be in a wallet.
//!
//! `HOLDFAST_OPERATIONS` sets how many, and `HOLDFAST_SEED` which.

mod model;
mod operations;

use std::collections::BTreeMap;

use anchor_lang::prelude::Pubkey;
use rand::prelude::*;
use rand_chacha::ChaCha8Rng;

use crate::harness::*;

struct Run {
    w: World,
    rng: ChaCha8Rng,
    users: [Pubkey; 3],
    authorities: [Pubkey; 2],
    /// By authority.
    providers: BTreeMap<Pubkey, model::Prices>,
    deposits: BTreeMap<Pubkey, Held>,
    /// What every wallet and account must hold.
    lamports: BTreeMap<Pubkey, u64>,
    /// For each operation, how often it was allowed and how often refused.
    tally: BTreeMap<&'static str, [u32; 2]>,
}

struct Held {
    user: Pubkey,
    authority: Pubkey,
    order: holdfast_program::CreateArgs,
    tree: Tree,
    model: model::Deposit,
}

impl Run {
    fn new(seed: u64) -> Self {
        let mut w = World::on(Chain::new());
        let users = ["user", "second user", "third user"].map(|name| w.chain.wallet(name));
        let authorities = ["authority", "second authority"].map(|name| w.chain.wallet(name));
        let wallets = users.into_iter().chain(authorities).chain([w.operator, w.stranger]);
        Self {
            lamports: wallets.map(|wallet| (wallet, 1000 * SOL)).collect(),
            w,
            rng: ChaCha8Rng::seed_from_u64(seed),
            users,
            authorities,
            providers: BTreeMap::new(),
            deposits: BTreeMap::new(),
            tally: BTreeMap::new(),
        }
    }

    fn step(&mut self) {
        self.w.user = *self.users.choose(&mut self.rng).unwrap();
        self.w.authority = *self.authorities.choose(&mut self.rng).unwrap();
        self.w.order.cid = [CID, OTHER_CID].choose(&mut self.rng).unwrap().to_string();
        let address = self.w.deposit_address();
        let exists = self.deposits.contains_key(&address);
        if exists {
            self.turn_to(address);
        }
        match self.rng.random_range(0..100) {
            0..4 => self.set_prices(),
            4..7 => self.withdraw(),
            7..9 => self.close_provider(),
            9..12 => self.send_stray_lamports(),
            12..22 => self.move_clock(),
            22..24 => self.create(),
            _ if !exists => self.create(),
            24..80 => self.operate(),
            80..90 => self.renew(),
            90..93 => self.cancel(),
            _ => {
                let (role, closer) = self.someone();
                self.close(role, closer);
            }
        }
        self.compare();
    }

    fn turn_to(&mut self, address: Pubkey) {
        let held = &self.deposits[&address];
        (self.w.user, self.w.authority) = (held.user, held.authority);
        (self.w.order, self.w.tree) = (held.order.clone(), held.tree.clone());
    }

    /// Sends `instructions`. They must move `amount` from one account to the other if there is
    /// one, and else be refused.
    fn expect(
        &mut self,
        name: &'static str,
        instructions: &[Instruction],
        amount: Option<u64>,
        [from, to]: [Pubkey; 2],
    ) {
        let outcome = self.w.chain.send(instructions);
        self.tally.entry(name).or_default()[usize::from(amount.is_none())] += 1;
        let Some(amount) = amount else {
            let code = outcome.refusal().unwrap_or_else(|| panic!("{name} was allowed"));
            return assert_ne!(code, u32::from(BrokenInvariant), "{name}");
        };
        outcome.succeeds();
        *self.lamports.entry(from).or_default() -= amount;
        *self.lamports.entry(to).or_default() += amount;
    }

    fn balance(&self, address: Pubkey) -> u64 {
        self.lamports.get(&address).copied().unwrap_or(0)
    }

    fn compare(&self) {
        let (chain, now) = (&self.w.chain, self.w.chain.now);
        for (address, lamports) in &self.lamports {
            assert_eq!(chain.lamports(address), *lamports, "lamports of {address}");
        }
        if let Some(Held { model, .. }) = self.deposits.get(&self.w.deposit_address()) {
            let mut deposit = self.w.deposit();
            assert_eq!(deposit.ends_at(), model.end());
            assert_eq!(deposit.refundable(now), model.refundable(now));
            assert_eq!(deposit.open_period(now).map(|p| p as usize), model.open_period(now));
            deposit.settle(now);
            assert_eq!(deposit.periods_missed as usize, model.missed(now).len());
        }
    }

    fn close_everything(&mut self) {
        self.w.chain.set_time(self.w.chain.now + 1000 * DAY);
        while let Some(&address) = self.deposits.keys().next() {
            self.turn_to(address);
            self.close(model::Role::User, self.w.user);
            assert!(!self.deposits.contains_key(&address), "{address} cannot be closed");
        }
        for authority in self.authorities {
            self.w.authority = authority;
            self.close_provider();
        }
        self.compare();
    }
}

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().expect("not a whole number"))
}

#[test]
fn no_lamport_appears_vanishes_or_is_left_where_nobody_can_claim_it() {
    let mut run = Run::new(setting("HOLDFAST_SEED", 1));
    let wallets: Vec<Pubkey> = run.lamports.keys().copied().collect();
    for _ in 0..setting("HOLDFAST_OPERATIONS", 3000) {
        run.step();
    }
    run.close_everything();

    // Lamports sent to an address that holds no account wait for whoever can create it there.
    run.claim_prefunded_addresses();
    assert!(run.w.chain.svm.get_program_accounts(&run.w.chain.program_id).is_empty());
    let total: u64 = wallets.iter().map(|wallet| run.w.chain.lamports(wallet)).sum();
    assert_eq!(total, wallets.len() as u64 * 1000 * SOL);

    println!("allowed and refused: {:?}", run.tally);
    for name in ["create", "accept", "challenge", "prove", "renew", "cancel", "close", "withdraw"] {
        assert!(run.tally[name].iter().all(|&count| count > 0), "{name} went only one way");
    }
}
