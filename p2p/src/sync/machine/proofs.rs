//! Asking for proofs, and giving them.

use std::{collections::BTreeMap, time::Duration};

use rand::Rng;

use super::{Action, Machine, Ticket};
use crate::{
    PeerKey,
    sync::{
        Document,
        proof::{Recipient, seal},
        wire::{Fault, Payload, ProofReply, ProofRequest, Seq},
    },
};

const MAX_ANSWERS: usize = 32;

struct Question {
    document: Document,
    provers: Option<Vec<PeerKey>>,
    recipient: Recipient,
    /// The request is repeated until the caller stops, because messages get lost.
    sent: Vec<Seq>,
    send_at: Duration,
}

struct Answer {
    asked: Seq,
    request: ProofRequest,
    send_at: Duration,
}

#[derive(Default)]
pub(super) struct Proofs {
    questions: BTreeMap<Ticket, Question>,
    answers: Vec<Answer>,
}

impl Proofs {
    pub fn is_asking(&self) -> bool {
        !self.questions.is_empty()
    }

    pub fn is_answering(&self) -> bool {
        !self.answers.is_empty()
    }

    pub fn deadline(&self) -> Option<Duration> {
        let questions = self.questions.values().map(|question| question.send_at);
        questions.chain(self.answers.iter().map(|answer| answer.send_at)).min()
    }
}

impl Machine {
    /// Asks `provers`, or every prover, about a document, until [`stop_asking`](Self::stop_asking).
    pub fn ask(
        &mut self,
        now: Duration,
        document: Document,
        provers: Option<Vec<PeerKey>>,
    ) -> Ticket {
        let recipient = Recipient::new(&self.rng.random());
        // The wait lets our subscriptions reach the provers first.
        let send_at = self.after(now, |config| &config.back_off);
        let ticket = self.fresh_ticket();
        let question = Question { document, provers, recipient, sent: Vec::new(), send_at };
        self.proofs.questions.insert(ticket, question);
        self.update_subscriptions();
        ticket
    }

    pub fn stop_asking(&mut self, ticket: Ticket) {
        self.proofs.questions.remove(&ticket);
        self.update_subscriptions();
    }

    pub(super) fn on_proof_request(
        &mut self,
        now: Duration,
        asked: Seq,
        mut request: ProofRequest,
    ) {
        let is_listed = request.provers.take().is_none_or(|all| all.contains(&self.identity.key()));
        if !self.config.prover || !is_listed {
            return;
        }
        if self.proofs.answers.len() < MAX_ANSWERS {
            let send_at = self.after(now, |config| &config.reply_jitter);
            self.proofs.answers.push(Answer { asked, request, send_at });
        } else {
            self.counters.shed += 1;
        }
    }

    pub(super) fn on_proof_reply(
        &mut self,
        (prover, seq): (&PeerKey, &Seq),
        reply: &ProofReply,
    ) -> Result<(), Fault> {
        let mut questions = self.proofs.questions.iter();
        if let Some((&ticket, question)) =
            questions.find(|(_, q)| q.sent.contains(&reply.in_reply_to))
            && question.provers.as_ref().is_none_or(|provers| provers.contains(prover))
        {
            let claim = question.recipient.open((prover, seq), reply, &question.document)?;
            self.counters.proofs_verified += 1;
            self.actions.push_back(Action::Proven(ticket, claim));
        }
        Ok(())
    }

    pub(super) fn tick_proofs(&mut self, now: Duration) {
        let mut questions = std::mem::take(&mut self.proofs.questions);
        for question in questions.values_mut().filter(|question| question.send_at <= now) {
            let seq = self.fresh_seq(now);
            question.sent.push(seq);
            question.send_at = now + *self.config.reply_wait.start();
            let request = ProofRequest {
                document: question.document,
                recipient: question.recipient.public_key(),
                provers: question.provers.clone(),
            };
            self.publish(&seq, Payload::ProofRequest(request));
        }
        self.proofs.questions = questions;

        let due =
            Vec::from_iter(self.proofs.answers.extract_if(.., |answer| answer.send_at <= now));
        for Answer { asked, request, .. } in due {
            let (me, seq) = (self.identity.key(), self.fresh_seq(now));
            if let Some(reply) =
                seal(&self.tree, (&me, &seq), (&asked, &request), self.rng.random())
            {
                self.publish(&seq, Payload::ProofReply(reply));
            }
        }
    }
}
