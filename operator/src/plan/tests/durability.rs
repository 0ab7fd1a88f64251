//! Decisions under `Sync`, each from one observation.

use super::model::Model;
use super::situations::{at, ready};
use crate::observation::{NodeId, Observation, Place, Presence, Report};
use crate::plan::{Order, Plan, Promotion, Step, plan};
use crate::settings::DURABILITY;

/// One shard whose nodes are all in sync, with the status saying so, just after some have ended.
struct Scene {
    model: Model,
    ids: Vec<NodeId>,
    seen: Observation,
}

impl Scene {
    fn new(nodes: u16, ended: &[u16]) -> Self {
        let mut model = ready(1, nodes, true);
        model.goal.settings.insert(DURABILITY.into(), "sync".into());
        model.converge();
        let ids: Vec<NodeId> = (0..nodes).map(|ordinal| model.node(at(0, ordinal)).id.clone()).collect();
        ended.iter().for_each(|ordinal| model.kill(at(0, *ordinal)));
        let seen = Observation { vouched_for: ids[1..].iter().cloned().collect(), ..model.observe() };
        let mut scene = Self { model, ids: ids.clone(), seen };
        for ordinal in (0..nodes).filter(|ordinal| !ended.contains(ordinal)) {
            let report = scene.report(ordinal);
            report.standing.in_sync = ids.iter().cloned().collect();
            ended.iter().for_each(|it| report.peers.get_mut(&ids[usize::from(*it)]).unwrap().failing = true);
        }
        scene
    }

    fn report(&mut self, ordinal: u16) -> &mut Report {
        match &mut self.seen.members.get_mut(&at(0, ordinal)).unwrap().presence {
            Presence::Up(report) => report,
            _ => panic!("node {ordinal} has ended"),
        }
    }

    fn plan(&self) -> Plan {
        plan(&self.model.goal, &self.seen)
    }

    fn assert_blocked(&self, obstacle: &str) {
        assert_eq!((self.plan().obstacle, self.plan().steps), (Some(obstacle), Vec::new()));
    }

    /// Does what the status message says.
    fn give_up(&mut self) {
        let request = self.plan().message.rsplit_once('=').unwrap().1.to_owned();
        self.model.goal.given_up.insert(request);
    }
}

fn promotion(place: Place, promotion: Promotion) -> [Step; 1] {
    [Step::Tell(place, Order::Promote(promotion))]
}

#[test]
fn with_a_majority_the_replica_in_sync_is_put_to_the_vote() {
    let mut scene = Scene::new(3, &[0]);
    scene.report(1).standing.is_behind = true;
    assert_eq!(scene.plan().steps, promotion(at(0, 2), Promotion::Force));
}

#[test]
fn without_a_majority_a_takeover_needs_a_request() {
    let mut scene = Scene::new(3, &[0, 1]);
    scene.assert_blocked("DataAtRisk");
    scene.give_up();
    assert_eq!(scene.plan().steps, promotion(at(0, 2), Promotion::AcceptLoss));
}

#[test]
fn of_two_nodes_the_replica_is_promoted_only_while_the_status_vouches_for_it() {
    let mut scene = Scene::new(2, &[0]);
    assert_eq!(scene.plan().steps, promotion(at(0, 1), Promotion::Takeover));
    scene.seen.vouched_for.clear();
    scene.assert_blocked("DataAtRisk");
}

#[test]
fn of_two_nodes_the_replica_is_dropped_only_once_the_status_no_longer_vouches_for_it() {
    let mut scene = Scene::new(2, &[1]);
    assert_eq!((scene.plan().steps, scene.report(0).vouches_for().count()), (Vec::new(), 0));
    scene.seen.vouched_for.clear();
    assert_eq!(scene.plan().steps, [Step::Tell(at(0, 0), Order::Forget(scene.ids[1].clone()))]);
    scene.report(0).standing.is_behind = true;
    assert_eq!(scene.plan().steps, [], "the replica's volume may hold the only copy");
}

#[test]
fn a_request_to_go_on_without_lost_writes_covers_one_loss() {
    let mut scene = Scene::new(2, &[]);
    (0..2).for_each(|ordinal| scene.report(ordinal).standing.is_behind = true);
    scene.report(0).keys = 0;
    scene.assert_blocked("DataLost");
    scene.give_up();
    assert_eq!(scene.plan().steps, promotion(at(0, 1), Promotion::AcceptLoss));
    scene.report(0).epoch += 1;
    scene.assert_blocked("DataLost");
}

#[test]
fn sync_is_switched_on_only_once_every_node_can_do_it() {
    let mut model = ready(1, 2, true);
    model.goal.settings.insert(DURABILITY.into(), "sync".into());
    let mut scene = Scene { seen: model.observe(), ids: Vec::new(), model };
    let attained = |scene: &Scene| plan(&scene.model.goal.clone().attainable(&scene.seen), &scene.seen);
    assert_eq!(attained(&scene).steps, [Step::Configure(at(0, 0)), Step::Configure(at(0, 1))]);
    scene.report(1).standing.can_be_synchronous = false;
    assert_eq!((attained(&scene).obstacle, attained(&scene).steps), (Some("NotDurable"), Vec::new()));
    scene.seen.members.get_mut(&at(0, 1)).unwrap().current = false;
    assert_eq!(attained(&scene).steps, [Step::Restart(at(0, 1))]);
}
