use holdfast_client::solana::Signer;

use crate::harness::{PRICE_PER_GIB_DAY, SOL, Stack};

#[tokio::test(flavor = "multi_thread")]
async fn a_provider_is_registered_updated_listed_and_closed() {
    let stack = Stack::without_node().await;
    let operator = stack.provider.operator.pubkey().to_string();
    let register =
        ["provider", "register", "--operator", &operator, "--price", "1e-3", "--yes", "--endpoint"];
    stack.fails(&[&register[..], &["javascript:alert(1)"]].concat(), "must be an http").await;
    let register = [&register[..], &["http://127.0.0.1:1"]].concat();
    let registered = stack.json(&register).await;
    assert_eq!(registered["price_per_gib_day"], 1_000_000);
    stack.fails(&register, "already has a provider").await;

    stack.fails(&["provider", "update", "--fee", "0,5"], "comma").await;
    stack.fails(&["provider", "update", "--fee", "0.5"], "add --yes").await;
    let updated = stack.json(&["provider", "update", "--max-size", "32GiB", "--yes"]).await;
    assert_eq!(updated["max_size"], 32u64 << 30);
    assert_eq!(updated["price_per_gib_day"], 1_000_000);

    let listed = stack.json(&["provider", "ls"]).await;
    assert_eq!(listed[0]["provider"], registered["provider"]);
    assert_eq!(listed[1]["price_per_gib_day"], PRICE_PER_GIB_DAY);

    stack.fails(&["provider", "withdraw", "--amount", "1", "--yes"], "earned only 0 SOL").await;
    stack.ok(&["provider", "close", "--yes"]).await;
    assert_eq!(stack.balance().await, 100 * SOL - 3 * 5000);
    stack
        .fails(&["provider", "show", registered["provider"].as_str().unwrap()], "no provider at")
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn without_a_provider_quote_lists_all_who_would_take_the_job_cheapest_first() {
    let stack = Stack::without_node().await;
    let (cheap, closed, small) =
        tokio::join!(stack.add_provider(), stack.add_provider(), stack.add_provider());
    cheap.update(&stack.chain, |settings| settings.terms.fee_per_period = 1).await;
    closed.update(&stack.chain, |settings| settings.terms.accepting = false).await;
    small.update(&stack.chain, |settings| settings.terms.max_size = 10).await;
    stack.write("file", "content");

    let cli = stack.clone().without_env("HOLDFAST_PROVIDER");
    let quoted = cli.json(&["quote", "file", "--days", "30"]).await;
    let providers: Vec<_> =
        quoted["quotes"].as_array().unwrap().iter().map(|quote| &quote["provider"]).collect();
    assert_eq!(providers, [&cheap.address.to_string(), &stack.provider.address.to_string()]);
    cli.fails(&["quote", "file", "--days", "9999"], "no provider on").await;
}
