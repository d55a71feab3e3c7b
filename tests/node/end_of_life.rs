use holdfast_client::{program::RenewArgs, solana::Signer};

use super::{
    files, get_json,
    parcel::{Parcel, Upload},
    wait_for_empty_store, wait_for_poll,
};
use crate::harness::{Stack, eventually};

/// Lets `days` pass, and the node act on that.
pub async fn pass(stack: &Stack, days: i64) {
    stack.jump(days).await;
    wait_for_poll(&stack.provider.node, stack.chain.now().await.unwrap()).await;
}

async fn renew(stack: &Stack, upload: &Upload, periods: u32) {
    let deposit = upload.deposit().await.unwrap();
    let (created_slot, ends_at) = (deposit.created_slot, deposit.ends_at().unwrap());
    let args = RenewArgs { periods, max_amount: u64::MAX, created_slot, ends_at };
    let renew = stack.chain.instructions().deposit_renew(stack.user.pubkey(), &deposit, args);
    stack.chain.send(&[renew], &stack.user).await.unwrap();
}

#[tokio::test]
async fn a_shared_payload_goes_only_after_its_last_deposit_and_the_grace_time() {
    let stack = Stack::start().await;
    let (node, parcel) = (&stack.provider.node, Parcel::new(1, 300_000));
    let short = parcel.store(&stack, 5).await;
    let (user, _) = stack.add_user().await;
    let long = parcel.pay_with(&stack, &user, stack.provider.address, parcel.args(20)).await;
    long.finish().await;

    pass(&stack, 19).await;
    assert_eq!((parcel.served(node).await, files(node, "payloads").len()), (200, 1));
    pass(&stack, 7).await;
    assert_eq!((parcel.served(node).await, files(node, "payloads").len()), (404, 1));
    let report = get_json(node, &format!("/v1/deposits/{}", long.address)).await;
    assert!(report["state"] == "ended" && report["cid"] == parcel.cid.to_string(), "{report}");
    pass(&stack, 1).await;
    wait_for_empty_store(node).await;

    // Day 34, then day 35: the first deposit has been over for 30 days.
    pass(&stack, 7).await;
    let left = stack.chain.balance(&short.address).await.unwrap().0;
    let before = stack.balance().await;
    assert!(left > 0);
    pass(&stack, 1).await;
    eventually("the node closes it", async || short.deposit().await.is_none()).await;
    assert_eq!(stack.balance().await, before + left);
    assert!(long.deposit().await.is_some());
}

#[tokio::test]
async fn a_renewal_and_a_cancel_are_followed_though_nobody_tells_the_node() {
    let stack = Stack::start().await;
    let node = &stack.provider.node;
    let (kept, cancelled) = (Parcel::new(1, 100), Parcel::new(2, 100));
    let (to_renew, to_cancel) = tokio::join!(kept.store(&stack, 5), cancelled.store(&stack, 365));
    renew(&stack, &to_renew, 4).await;
    let cancel = stack.chain.instructions().deposit_cancel(&to_cancel.deposit().await.unwrap());
    stack.chain.send(&[cancel], &stack.user).await.unwrap();

    pass(&stack, 4).await;
    assert_eq!((kept.served(node).await, cancelled.served(node).await), (200, 200));
    pass(&stack, 3).await;
    assert_eq!((kept.served(node).await, cancelled.served(node).await), (200, 404));
    to_cancel.close().await;
    pass(&stack, 2).await;
    assert_eq!(files(node, "payloads").len(), 2, "five days were paid for, so five are given");
    pass(&stack, 1).await;
    eventually("one payload goes", async || files(node, "payloads").len() == 1).await;
    assert_eq!(kept.served(node).await, 200);
}

#[tokio::test]
async fn a_deposit_made_again_within_the_grace_time_needs_no_upload() {
    let stack = Stack::start().await;
    let (node, provider) = (&stack.provider.node, stack.provider.address);
    let (asked, unasked) = (Parcel::new(1, 100), Parcel::new(2, 100));
    let uploads = tokio::join!(asked.store(&stack, 5), unasked.store(&stack, 5));
    pass(&stack, 7).await;
    for upload in [&uploads.0, &uploads.1] {
        let (build, user) = (stack.chain.instructions(), stack.user.pubkey());
        let close = build.deposit_close(user, &upload.deposit().await.unwrap());
        let create = build.deposit_create(user, provider, upload.parcel.args(30));
        stack.chain.send(&[close, create], &stack.user).await.unwrap();
    }
    assert_eq!(uploads.0.send(asked.bytes.len()).await.status(), 204);
    assert_eq!(asked.served(node).await, 200);

    // The old deposits' grace time ends. The client of one never came back to the node.
    pass(&stack, 4).await;
    eventually("the node accepts it", async || unasked.served(node).await == 200).await;
    pass(&stack, 10).await;
    assert_eq!((asked.served(node).await, unasked.served(node).await), (200, 200));
}
