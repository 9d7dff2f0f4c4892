//! Turns the faults of apps and the reboots of nodes into orders for runners and agents. This is a
//! state machine without I/O.
//!
//! Faults overlap: an app can crash while its node reboots, and starts only when both are over. A
//! reboot has steps, each of which waits for the one before, because the radios may be back at any
//! moment. The agent stops listening to the kernel, the apps are killed, and the agent makes the
//! kernel forget their connections. Once the power is back too, the apps are started.

use std::collections::BTreeMap;

use hoplab_proto::NodeId;
use hoplab_proto::contract::v1::fault::Kind;
use hoplab_proto::contract::v1::order::Action;
use hoplab_proto::contract::v1::{self, Order};

use crate::runtime::child::Child;
use crate::topology::Plan;

/// The faults that are in force for one app.
#[derive(Default)]
struct AppFaults {
    /// The number of crashes in progress, plus one while the app's node reboots.
    halts: u32,
    /// The number of random pauses in progress.
    pauses: u32,
    is_paused_by_event: bool,
    is_stopped: bool,
    /// Whether an `app_start` has yet to reach a runner.
    awaits_start: bool,
    /// When the disk was lost, in nanoseconds since 1970, until a runner has emptied it.
    disk_lost_at: Option<i64>,
}

#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
enum RebootStep {
    #[default]
    MutingKernel,
    KillingApps,
    ResettingKernel,
    AwaitingPower,
}

/// A node whose apps are down because it has lost its power.
#[derive(Default)]
struct Reboot {
    step: RebootStep,
    /// The number of reboots of the node that are not over.
    count: u32,
    /// Whether the node's apps have been halted for this reboot, or for one that it overlaps.
    has_halted_apps: bool,
    /// When the node's disk was lost, until its apps have been told.
    disk_lost_at: Option<i64>,
}

/// The orders of one child that are not done yet.
#[derive(Default)]
struct Mailbox {
    unsent: Vec<Order>,
    /// How many `Orders` the child has yet to answer.
    unanswered: u32,
}

/// The faults that are in force in a lab, and the orders that follow from them.
pub struct FaultOrders<'a> {
    plan: &'a Plan,
    /// The apps that any fault has hit, by their indices in the plan.
    apps: BTreeMap<usize, AppFaults>,
    reboots: BTreeMap<NodeId, Reboot>,
    mailboxes: BTreeMap<Child, Mailbox>,
}

fn order(action: Action) -> Order {
    Order { action: action.into(), lost_at_unix_ns: None }
}

impl<'a> FaultOrders<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        Self { plan, apps: BTreeMap::new(), reboots: BTreeMap::new(), mailboxes: BTreeMap::new() }
    }

    /// Handles a fault that the emulator has begun or ended. `unix_ns` is the wall-clock time.
    pub fn handle_fault(&mut self, fault: &v1::Fault, unix_ns: i64) {
        for number in fault.apps.iter().map(|&number| number as usize) {
            if number < self.plan.apps.len() {
                self.handle_app_fault(number, fault);
            }
        }
        if fault.kind() != Kind::Reboot {
            return;
        }
        let plan = self.plan;
        for node in fault.nodes.iter().filter_map(|&index| plan.node_at(index)) {
            if !fault.is_over {
                self.begin_reboot(node, fault.loses_disk.then_some(unix_ns));
            } else if let Some(reboot) = self.reboots.get_mut(&node) {
                reboot.count = reboot.count.saturating_sub(1);
            }
            self.advance_reboot(node);
        }
    }

    fn handle_app_fault(&mut self, number: usize, fault: &v1::Fault) {
        let app = self.apps.entry(number).or_default();
        let action = match (fault.kind(), fault.is_over) {
            (Kind::Kill, _) => Action::Kill,
            (Kind::Stop, is_over) => {
                app.is_stopped = !is_over;
                app.awaits_start = is_over;
                if is_over { Action::Start } else { Action::Stop }
            }
            (Kind::Crash, false) => return self.halt(number),
            (Kind::Crash, true) => return self.release(number),
            (Kind::Pause, is_over) => {
                match (fault.is_scripted, is_over) {
                    (true, _) => app.is_paused_by_event = !is_over,
                    (false, false) => app.pauses += 1,
                    (false, true) => app.pauses = app.pauses.saturating_sub(1),
                }
                if is_over && (app.is_paused_by_event || app.pauses > 0) {
                    return;
                }
                if is_over { Action::Resume } else { Action::Pause }
            }
            (Kind::Restart | Kind::Flap | Kind::Partition | Kind::Reboot, _) => return,
        };
        self.post(Child::App(number), action);
    }

    fn halt(&mut self, number: usize) {
        self.apps.entry(number).or_default().halts += 1;
        self.post(Child::App(number), Action::Halt);
    }

    /// Ends one halt of an app, and lets the app start if that was the last.
    fn release(&mut self, number: usize) {
        let app = self.apps.entry(number).or_default();
        app.halts = app.halts.saturating_sub(1);
        if app.halts == 0 {
            self.post(Child::App(number), Action::Boot);
        }
    }

    fn begin_reboot(&mut self, node: NodeId, disk_lost_at: Option<i64>) {
        let reboot = self.reboots.entry(node).or_default();
        reboot.step = RebootStep::MutingKernel;
        reboot.count += 1;
        reboot.disk_lost_at = disk_lost_at.or(reboot.disk_lost_at);
        self.post(Child::Agent(node), Action::Halt);
    }

    /// Kills the `apps` of a node that reboots, and has their disks emptied if those are lost.
    fn kill_apps(&mut self, apps: &[usize], reboot: &mut Reboot) {
        for &number in apps {
            if !reboot.has_halted_apps {
                self.halt(number);
            }
            if reboot.disk_lost_at.is_some() {
                self.apps.entry(number).or_default().disk_lost_at = reboot.disk_lost_at;
                self.post(Child::App(number), Action::LoseDisk);
            }
        }
        reboot.has_halted_apps = true;
        reboot.disk_lost_at = None;
    }

    /// Takes a node's reboot as far as the children's answers and the power allow.
    fn advance_reboot(&mut self, node: NodeId) {
        let Some(mut reboot) = self.reboots.remove(&node) else { return };
        let apps = Vec::from_iter(self.plan.apps_on(node).map(|(number, _)| number));
        if reboot.step == RebootStep::MutingKernel && self.is_done(Child::Agent(node)) {
            self.kill_apps(&apps, &mut reboot);
            reboot.step = RebootStep::KillingApps;
        }
        if reboot.step == RebootStep::KillingApps
            && apps.iter().all(|&number| self.is_done(Child::App(number)))
        {
            self.post(Child::Agent(node), Action::Boot);
            reboot.step = RebootStep::ResettingKernel;
        }
        if reboot.step == RebootStep::ResettingKernel && self.is_done(Child::Agent(node)) {
            reboot.step = RebootStep::AwaitingPower;
        }
        if reboot.step == RebootStep::AwaitingPower && reboot.count == 0 {
            for number in apps {
                self.release(number);
            }
        } else {
            self.reboots.insert(node, reboot);
        }
    }

    fn post(&mut self, child: Child, action: Action) {
        self.mailboxes.entry(child).or_default().unsent.push(order(action));
    }

    fn is_done(&self, child: Child) -> bool {
        !self.mailboxes.contains_key(&child)
    }

    /// The children that have orders to be sent or answered.
    pub fn children_with_orders(&self) -> Vec<Child> {
        self.mailboxes.keys().copied().collect()
    }

    /// Whether a child has orders that are not done.
    pub fn has_orders(&self, child: Child) -> bool {
        self.mailboxes.contains_key(&child)
    }

    /// The orders that have yet to be sent to a child.
    pub fn unsent(&self, child: Child) -> &[Order] {
        self.mailboxes.get(&child).map_or(&[], |mailbox| &mailbox.unsent)
    }

    /// Notes that a child has been sent all of [`Self::unsent`], in one message.
    pub fn handle_sent(&mut self, child: Child) {
        let mailbox = self.mailboxes.entry(child).or_default();
        mailbox.unsent.clear();
        mailbox.unanswered += 1;
    }

    /// Notes that a child has carried out one message of orders.
    pub fn handle_done(&mut self, child: Child) {
        let Some(mailbox) = self.mailboxes.get_mut(&child) else { return };
        mailbox.unanswered = mailbox.unanswered.saturating_sub(1);
        if mailbox.unanswered > 0 || !mailbox.unsent.is_empty() {
            return;
        }
        if let Child::App(number) = child {
            self.forget_delivered(number);
        }
        self.discard(child);
    }

    /// Gives up a child's orders, because the child cannot carry them out. A runner that joins
    /// later gets those that are still in force, from [`Self::take_standing`].
    pub fn discard(&mut self, child: Child) {
        self.mailboxes.remove(&child);
        match child {
            Child::Agent(node) => self.advance_reboot(node),
            Child::App(number) => self.advance_reboot(self.plan.apps[number].node),
            Child::Emulator => {}
        }
    }

    /// Notes that an agent has gone, so that its replacement gets the orders that it had not
    /// answered.
    pub fn handle_agent_loss(&mut self, node: NodeId) {
        let Some(mailbox) = self.mailboxes.get_mut(&Child::Agent(node)) else { return };
        let is_reset_due =
            self.reboots.get(&node).is_some_and(|it| it.step > RebootStep::KillingApps);
        let action = if is_reset_due { Action::Boot } else { Action::Halt };
        *mailbox = Mailbox { unsent: vec![order(action)], unanswered: 0 };
    }

    /// Returns the orders that are in force for an app, for a runner that is about to start.
    pub fn take_standing(&mut self, number: usize) -> Vec<Order> {
        let Some(app) = self.apps.get(&number) else { return Vec::new() };
        // A runner that has only lost its connection may have missed the end of a halt.
        let mut orders = vec![order(if app.halts > 0 { Action::Halt } else { Action::Boot })];
        if app.disk_lost_at.is_some() {
            orders.push(Order { lost_at_unix_ns: app.disk_lost_at, ..order(Action::LoseDisk) });
        }
        if app.is_stopped {
            orders.push(order(Action::Stop));
        } else if app.awaits_start {
            orders.push(order(Action::Start));
        }
        self.forget_delivered(number);
        orders
    }

    /// Forgets the orders of an app that are carried out only once.
    fn forget_delivered(&mut self, number: usize) {
        if let Some(app) = self.apps.get_mut(&number) {
            app.awaits_start = false;
            app.disk_lost_at = None;
        }
    }

    /// Whether an `app_start` has yet to reach the runner of the app with this index.
    pub fn awaits_start(&self, number: usize) -> bool {
        self.apps.get(&number).is_some_and(|app| app.awaits_start)
    }

    /// Whether an `app_stop` is in force for the app with this index, and no order to its runner is
    /// under way.
    pub fn is_held_stopped(&self, number: usize) -> bool {
        self.apps.get(&number).is_some_and(|app| app.is_stopped) && self.is_done(Child::App(number))
    }

    /// Whether a crash or a reboot holds the app with this index down.
    pub fn is_halted(&self, number: usize) -> bool {
        self.apps.get(&number).is_some_and(|app| app.halts > 0)
    }

    /// Notes that an app has ended or was not there, so that an `app_pause` holds nothing frozen.
    pub fn handle_no_process(&mut self, number: usize) {
        if let Some(app) = self.apps.get_mut(&number) {
            app.is_paused_by_event = false;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::topology::{self, yaml};

    const AGENT: Child = Child::Agent(NodeId(0));
    const RUNNER: Child = Child::App(0);

    fn plan() -> Plan {
        let text = "
networks: { net: { waveform: wb-tdma } }
nodes: { a: { networks: net, position: [0, 0], apps: [{ command: 'true' }] } }";
        topology::plan(yaml::parse("t.yaml", text).unwrap(), "t.yaml".as_ref(), None).unwrap()
    }

    fn fault(orders: &mut FaultOrders, kind: Kind, is_over: bool, is_scripted: bool) {
        let apps = if kind == Kind::Reboot { Vec::new() } else { vec![0] };
        let kind = kind.into();
        let fault =
            v1::Fault { kind, nodes: vec![0], apps, is_over, is_scripted, loses_disk: true };
        orders.handle_fault(&fault, 7);
    }

    /// Has a child carry out its orders, and returns them.
    fn deliver(orders: &mut FaultOrders, child: Child) -> Vec<Action> {
        let actions = Vec::from_iter(orders.unsent(child).iter().map(Order::action));
        if !actions.is_empty() {
            orders.handle_sent(child);
            orders.handle_done(child);
        }
        actions
    }

    #[test]
    fn however_short_a_reboot_its_apps_start_only_after_the_kernel_is_reset() {
        let plan = plan();
        let orders = &mut FaultOrders::new(&plan);
        fault(orders, Kind::Reboot, false, true);
        fault(orders, Kind::Reboot, true, true);
        assert_eq!(deliver(orders, RUNNER), []);
        assert_eq!(deliver(orders, AGENT), [Action::Halt]);
        assert_eq!(deliver(orders, RUNNER), [Action::Halt, Action::LoseDisk]);
        assert_eq!(deliver(orders, RUNNER), []);

        // The agent dies before it has answered, and its replacement is asked again.
        orders.handle_sent(AGENT);
        orders.handle_agent_loss(NodeId(0));
        assert_eq!(deliver(orders, RUNNER), []);
        assert_eq!(deliver(orders, AGENT), [Action::Boot]);
        assert_eq!(deliver(orders, RUNNER), [Action::Boot]);
    }

    #[test]
    fn an_app_stays_down_until_the_last_of_its_crashes_and_reboots_is_over() {
        let plan = plan();
        let orders = &mut FaultOrders::new(&plan);
        let kinds = [Kind::Crash, Kind::Reboot, Kind::Reboot, Kind::Crash];
        for kind in kinds {
            fault(orders, kind, false, false);
        }
        for kind in kinds {
            deliver(orders, AGENT);
            assert!(!deliver(orders, RUNNER).contains(&Action::Boot));
            deliver(orders, AGENT);
            fault(orders, kind, true, false);
        }
        assert_eq!(deliver(orders, RUNNER), [Action::Boot]);
    }

    #[test]
    fn the_end_of_a_random_pause_does_not_undo_an_app_pause() {
        let plan = plan();
        let orders = &mut FaultOrders::new(&plan);
        fault(orders, Kind::Pause, false, true);
        fault(orders, Kind::Pause, false, false);
        fault(orders, Kind::Pause, true, false);
        assert_eq!(deliver(orders, RUNNER), [Action::Pause, Action::Pause]);
        fault(orders, Kind::Pause, true, true);
        assert_eq!(deliver(orders, RUNNER), [Action::Resume]);
    }

    #[test]
    fn a_runner_that_joins_late_gets_the_faults_in_force_and_loses_its_disk_once() {
        let plan = plan();
        let orders = &mut FaultOrders::new(&plan);
        fault(orders, Kind::Kill, false, true);
        fault(orders, Kind::Stop, false, true);
        fault(orders, Kind::Reboot, false, true);
        orders.discard(AGENT);
        orders.discard(RUNNER);
        let lose_disk = Order { lost_at_unix_ns: Some(7), ..order(Action::LoseDisk) };
        assert_eq!(orders.take_standing(0), [order(Action::Halt), lose_disk, order(Action::Stop)]);
        assert_eq!(orders.take_standing(0), [order(Action::Halt), order(Action::Stop)]);
    }
}
