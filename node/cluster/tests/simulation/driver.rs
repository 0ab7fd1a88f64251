//! What a node's driver and its sockets do: giving an engine its inputs, and carrying out its outputs.

use std::rc::Rc;

use bytes::Bytes;
use slotwise_cluster::wire::{Body, Message, Note};
use slotwise_cluster::{Engine, Event, Save, Stamp, Transmit};

use crate::host::{Host, Make};
use crate::network::{Delivery, End};
use crate::world::World;

const DATA_INTERVAL_MS: u64 = 25;

impl World {
    /// Runs a step of a host's engine, and does what a driver would with the output.
    pub fn act<R>(&mut self, index: usize, step: impl FnOnce(&mut Engine) -> R) -> R {
        let host = &mut self.hosts[index];
        let local = host.local_data(self.now_ms);
        let engine = host.engine.as_mut().expect("the host is up");
        engine.observe(self.now_ms, local);
        let (was_primary, known) = (engine.topology().myself.is_primary(), engine.topology().ledger.decided_stamp());
        let result = step(engine);
        self.carry_out(index, was_primary, known);
        result
    }

    fn carry_out(&mut self, index: usize, was_primary: bool, known: Stamp) {
        let is_large = self.is_large();
        let host = &mut self.hosts[index];
        let engine = host.engine.as_mut().expect("the host is up");
        let output = engine.poll_output();
        let view = engine.topology();
        if view.ledger.decided_stamp() != known {
            self.invariants.check_decision(view);
        }
        if !was_primary && view.myself.is_primary() && !host.is_taking_over {
            self.invariants.check_win(view.myself.id, view.myself.config_epoch);
        }
        if let Some(urgency) = output.save.filter(|_| !is_large) {
            self.invariants.check_view(view);
            if urgency == Save::BeforeSending || self.rng.u8(..10) > 0 {
                host.saved = Some(view.clone());
            }
        }
        if host.gate.terms() != engine.terms() {
            host.gate.set_terms(engine.terms(), true);
        }
        host.tick_ms = engine.next_tick_ms();
        output.events.iter().for_each(|event| host.apply(event, &mut self.rng));
        let mut last_sent = None;
        output.transmits.into_iter().for_each(|transmit| self.transmit(index, transmit, &mut last_sent));
        if output.events.iter().any(|event| matches!(event, Event::PauseWrites { .. })) {
            let offset = self.hosts[index].local_data(self.now_ms).offset;
            self.act(index, |engine| engine.writes_paused(offset));
        }
    }

    /// Every packet is decoded, and one that goes to many only once.
    fn transmit(&mut self, host: usize, transmit: Transmit, last_sent: &mut Option<(Bytes, Rc<Message>)>) {
        let life = self.hosts[host].life;
        let end = |link| End { host, life, link };
        match transmit {
            Transmit::Connect(link, address) => {
                if let Some(to) = self.host_at(address.ip()) {
                    self.network.post(self.now_ms + 1, Delivery::Dial { from: end(link), to });
                }
            }
            Transmit::Send(link, packet) => {
                self.hosts[host].sent_bytes += packet.len() as u64;
                last_sent.take_if(|(last, _)| last.as_ptr() != packet.as_ptr());
                let (_, message) = last_sent.get_or_insert_with(|| {
                    let message = Message::decode(&packet).expect("the engine wrote this packet");
                    self.invariants.check_message(&message, &mut self.hosts[host].announced_epoch);
                    if !matches!(message.body, Body::Heartbeat(_) | Body::Note(Note::Status(_) | Note::Hello(_))) {
                        self.trace(format_args!("{host} sends {:?}", message.body));
                    }
                    (packet, Rc::new(message))
                });
                let mut ends = self.network.peer_of(end(link)).into_iter().chain([host]);
                if ends.all(|host| understands(self.hosts[host].make, &message.body)) {
                    self.network.send(end(link), Rc::clone(message), self.now_ms, &mut self.rng);
                }
            }
            Transmit::Close(link) => self.network.close(end(link), self.now_ms),
        }
    }

    fn is_open(&self, end: End) -> bool {
        self.is_up(end.host) && self.hosts[end.host].life == end.life
    }

    fn is_frozen(&self, host: usize) -> bool {
        self.is_up(host) && self.now_ms < self.hosts[host].frozen_until_ms
    }

    fn deliver(&mut self, delivery: Delivery) {
        match delivery {
            _ if self.is_frozen(delivery.host()) => self.hosts[delivery.host()].backlog.push(delivery),
            Delivery::Dial { from, to } if !self.is_open(from) || !self.network.is_open(from.host, to) => {}
            Delivery::Dial { from, to } if !self.is_up(to) => {
                self.network.post(self.now_ms + 1, Delivery::Refused(from))
            }
            Delivery::Dial { from, to } => {
                let (remote_ip, local_ip) = (self.hosts[from.host].ip, self.hosts[to].ip);
                let link = self.act(to, |engine| engine.handle_accepted(remote_ip, local_ip));
                self.network.join(from, End { host: to, life: self.hosts[to].life, link });
                self.network.post(self.now_ms + 1, Delivery::Connected(from));
            }
            Delivery::Connected(end) if self.is_open(end) => {
                self.act(end.host, |engine| engine.handle_connected(end.link))
            }
            Delivery::Closed(end) if self.is_open(end) => self.act(end.host, |engine| engine.handle_closed(end.link)),
            Delivery::Refused(end) if self.is_open(end) => self.act(end.host, |engine| engine.handle_refused(end.link)),
            Delivery::Packet(end, message) if self.is_open(end) => {
                self.act(end.host, |engine| engine.handle_message(end.link, Rc::unwrap_or_clone(message)))
            }
            _ => {}
        }
    }

    /// Moves the clock to the next moment at which something happens.
    pub fn step(&mut self) {
        let tick_ms = |host: &Host| host.engine.as_ref().map_or(u64::MAX, |_| host.tick_ms.max(host.frozen_until_ms));
        let times = self.hosts.iter().map(tick_ms).chain(self.network.next_arrival_ms());
        self.now_ms = times.fold(self.next_data_ms, u64::min).max(self.now_ms);
        for host in 0..self.hosts.len() {
            if !self.hosts[host].backlog.is_empty() && !self.is_frozen(host) {
                std::mem::take(&mut self.hosts[host].backlog).into_iter().for_each(|delivery| self.deliver(delivery));
            }
        }
        while let Some(delivery) = self.network.take_due(self.now_ms) {
            self.deliver(delivery);
        }
        for host in 0..self.hosts.len() {
            if tick_ms(&self.hosts[host]) <= self.now_ms {
                let confirmations = self.hosts[host].gate.confirmations().clone();
                self.act(host, |engine| {
                    engine.observe_confirmations(confirmations);
                    engine.tick();
                });
            }
        }
        if self.now_ms >= self.next_data_ms {
            self.next_data_ms = self.now_ms + DATA_INTERVAL_MS;
            self.move_data();
            self.advance_migrations();
            self.advance_reshards();
        }
        assert_eq!(self.violation().filter(|_| self.flaw.is_none()), None);
    }
}

fn understands(make: Make, body: &Body) -> bool {
    match body {
        Body::Note(Note::Status(_) | Note::HandOver | Note::TakeOver) => make != Make::Redis,
        Body::Note(_) => make == Make::Current,
        _ => true,
    }
}
