use anchor_lang::Discriminator;
use holdfast_client::{
    program::{BondState, DepositV2, OfferSettings, Provider, SOL_MINT},
    solana::Signer,
};

use super::{BOND, behind_rpc, fit_valve, give_notice, operator_balance, restart_with};
use crate::{
    deposits::proxy::{self, Proxy},
    harness::{FEE_PER_PERIOD, OFFER, Stack, eventually},
    node::{
        files,
        link::Fault,
        metric,
        parcel::{MIB, Parcel},
        wait_for_empty_store, wait_for_poll,
    },
};

#[tokio::test]
async fn an_heir_takes_a_failed_copy_from_its_sibling_and_the_replaced_node_lets_go() {
    let mut stack = Stack::with_nodes(3).await;
    let parcel = Parcel::new(1, MIB);
    let failing = parcel.store_copy(&stack, &stack.provider, 0, 3).await;
    parcel.store_copy(&stack, &stack.others[0], 1, 30).await;
    stack.stop(&failing.provider).await;
    stack.jump(7).await;
    let heir = stack.others[1].address;
    eventually("it is taken over", async || failing.account().await.provider == heir).await;
    eventually("it is served", async || parcel.served(&stack.others[1].node).await == 200).await;

    stack.restart(&failing.provider).await;
    let replaced = &stack.provider.node;
    eventually("it knows", async || replaced.log().contains("replaced by")).await;
    stack.jump(1).await;
    wait_for_poll(replaced, stack.chain.now().await.unwrap()).await;
    assert_eq!(parcel.served(replaced).await, 200, "the heir has proven nothing yet");
    let earnings = stack.chain.balance(&heir).await.unwrap().0;
    stack.jump(1).await;
    eventually("the heir proves", async || failing.account().await.periods_proven == 1).await;
    let account = failing.account().await;
    assert_eq!(stack.chain.balance(&heir).await.unwrap().0, earnings + account.paid_out + BOND / 2);
    let bond = account.extension.bond;
    assert_eq!((bond.state, bond.damages), (BondState::AtRisk, BOND - BOND / 2));
    stack.jump(1).await;
    eventually("it is not served", async || parcel.served(replaced).await == 404).await;
    stack.jump(1).await;
    wait_for_empty_store(replaced).await;
    assert_eq!(metric(replaced, "bonded_lamports").await, 0);
}

#[tokio::test]
async fn a_node_takes_over_only_at_its_own_price_and_from_anyone_who_has_the_cid() {
    let mut stack = Stack::with_nodes(2).await;
    let (parcel, (stranger, _)) = (Parcel::new(1, 1000), stack.add_user().await);
    let leaving = parcel.store_copy(&stack, &stack.provider, 0, 5).await;
    let mut source = stack.add_provider().await;
    source.node.start().await;
    let upload = parcel.pay_with(&stack, &stranger, source.address, parcel.args(30)).await;
    upload.to(&source.node).finish().await;
    stack.stop(&leaving.provider).await;
    let heir = &stack.others[0];
    heir.update(&stack.chain, |settings| settings.terms.fee_per_period += 1).await;
    wait_for_poll(&heir.node, stack.chain.now().await.unwrap()).await;

    give_notice(&stack, &leaving).await;
    wait_for_poll(&heir.node, stack.chain.now().await.unwrap() + 3).await;
    assert_eq!(leaving.account().await.provider, leaving.provider);
    assert!(files(&heir.node, "payloads").is_empty());
    heir.update(&stack.chain, |settings| settings.terms.fee_per_period = FEE_PER_PERIOD).await;
    eventually("it is served", async || parcel.served(&heir.node).await == 200).await;
    assert_eq!(leaving.account().await.provider, heir.address);
}

#[tokio::test(flavor = "multi_thread")]
async fn on_a_large_cluster_an_heir_searches_in_pages() {
    let mut stack = Stack::with_nodes(2).await;
    let leaving = Parcel::new(1, 100).store_copy(&stack, &stack.provider, 0, 5).await;
    let busy = stack.add_provider().await.address;
    let mut account = stack.chain.account(&busy).await.unwrap().value.unwrap();
    let open_deposits = Provider::AUTHORITY_OFFSET + 32;
    account.data[open_deposits..][..8].copy_from_slice(&1_000_000u64.to_le_bytes());
    let cheats = stack.localnet.cheats();
    cheats.set_account(&busy, &account.owner, account.lamports, &account.data).await.unwrap();

    // This RPC will not give all deposits in one answer.
    let rpc = Proxy::new(stack.localnet.url()).await;
    let deposits = bs58::encode(DepositV2::DISCRIMINATOR).into_string();
    rpc.set(move |call| match call.params[1]["filters"].as_array().map(Vec::as_slice) {
        Some([only]) if only["memcmp"]["bytes"] == deposits => proxy::Fault::Status(413),
        _ => proxy::Fault::None,
    });
    restart_with(&mut stack.others[0].node, &format!("rpc_url = '{}'", rpc.url)).await;
    give_notice(&stack, &leaving).await;
    let heir = stack.others[0].address;
    eventually("it is taken over", async || leaving.account().await.provider == heir).await;
}

#[tokio::test]
async fn a_node_takes_over_no_bond_or_term_far_beyond_its_own() {
    let stack = Stack::with_nodes(2).await;
    let (first, heir) = (&stack.provider, &stack.others[0]);
    let parcels = [1, 2, 3].map(|seed| Parcel::new(seed, 100));
    let long = parcels[0].store_copy(&stack, first, 0, 30).await;
    let plain = parcels[1].store_copy(&stack, first, 0, 5).await;
    let offer = OfferSettings { bond_base: 4 * BOND + 1, ..OFFER };
    let raise = stack.chain.instructions().offer_set(first.authority.pubkey(), SOL_MINT, offer);
    stack.chain.send(&[raise], &first.authority).await.unwrap();
    let dear = parcels[2].store_copy(&stack, first, 0, 5).await;
    heir.update(&stack.chain, |settings| settings.terms.max_term_days = 100).await;
    wait_for_poll(&heir.node, stack.chain.now().await.unwrap()).await;

    for copy in [&long, &dear, &plain] {
        give_notice(&stack, copy).await;
    }
    eventually("one is taken", async || plain.account().await.provider == heir.address).await;
    wait_for_poll(&heir.node, stack.chain.now().await.unwrap() + 3).await;
    assert_eq!(files(&heir.node, "payloads").len(), 1);
}

#[tokio::test]
async fn stuck_fetches_from_one_provider_take_one_place_and_no_quota_and_end_with_the_vacancy() {
    let mut stack = Stack::with_nodes(2).await;
    restart_with(&mut stack.others[0].node, "limits = { idle = '10m', unaccepted = 1500 }").await;
    let (heir, valve) = (&stack.others[0], fit_valve(&stack).await);
    valve.flow().limit = Some(0);
    for byte in [1, 2] {
        let copy = Parcel::bare(vec![byte; 700]).store_copy(&stack, &stack.provider, 0, 5).await;
        give_notice(&stack, &copy).await;
    }
    eventually("a fetch is stuck", async || valve.flow().connections > 0).await;
    wait_for_poll(&heir.node, stack.chain.now().await.unwrap() + 3).await;
    assert_eq!(valve.flow().connections, 1);
    Parcel::bare(vec![3; 1500]).store_copy(&stack, heir, 0, 5).await;

    heir.update(&stack.chain, |settings| settings.terms.fee_per_period += 1).await;
    eventually("it is given up", async || files(&heir.node, "uploads").is_empty()).await;
}

#[tokio::test]
async fn of_two_heirs_that_race_one_wins_and_the_other_loses_a_fee_at_most() {
    let stack = Stack::with_nodes(1).await;
    let leaving = Parcel::new(1, MIB).store_copy(&stack, &stack.provider, 0, 1).await;
    let heirs =
        tokio::join!(behind_rpc(&stack, Fault::HoldsSends), behind_rpc(&stack, Fault::HoldsSends));
    let (mut heirs, rpcs) = ([heirs.0.0, heirs.1.0], [heirs.0.1, heirs.1.1]);
    let before = operator_balance(&stack, &heirs[0]).await;
    give_notice(&stack, &leaving).await;
    eventually("both have sent", async || rpcs.iter().all(|rpc| rpc.held() > 0)).await;
    rpcs.iter().for_each(|rpc| rpc.set(Fault::None));
    eventually("one wins", async || leaving.account().await.provider != leaving.provider).await;

    let account = leaving.account().await;
    heirs.sort_by_key(|heir| heir.address != account.provider);
    let ([winner, loser], fee) = (&heirs, stack.chain.max_transaction_fee().0);
    eventually("the other knows", async || loser.node.log().contains("another heir was first"))
        .await;
    assert!(before - operator_balance(&stack, loser).await <= fee);
    assert!((BOND..=BOND + fee).contains(&(before - operator_balance(&stack, winner).await)));
    assert_eq!(account.balance.0, account.rent + account.paid_in + BOND);

    stack.jump(1).await;
    eventually("the winner proves", async || leaving.account().await.periods_proven == 1).await;
    wait_for_empty_store(&loser.node).await;
    assert_eq!(leaving.parcel.served(&winner.node).await, 200);
}
