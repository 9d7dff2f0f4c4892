//! The `radio-emulator` process: drives the medium by the host's clock.

mod attachment;
mod downlink;
mod exchange;
mod server;

use std::path::Path;
use std::pin::Pin;
use std::time::Duration;

use anyhow::Result;
use hoplab_proto::pacing::Alarm;
use hoplab_proto::session::Joined;
use hoplab_proto::{Instant, v1};

use crate::config::MediumConfig;
use crate::medium::Medium;
use exchange::Exchange;

/// The emulator looks at the clock this often, and takes being this late for a stall of the host.
const HEARTBEAT: Duration = Duration::from_millis(100);
/// An agent gives an account of what it has counted within 1.1 s, and this leaves some room.
const ACCOUNTS_DUE: Duration = Duration::from_millis(1_250);
/// After the end, it waits so many heartbeats for agents that are behind.
const LAST_HEARTBEATS: u32 = 50;

/// Joins the lab whose orchestrator listens on `lab_socket`, and plays its medium to the end.
pub async fn serve(lab_socket: &Path) -> Result<()> {
    play_boxed(lab_socket).await
}

/// Boxing has it compiled here, for speed, and not with its caller.
#[inline(never)]
fn play_boxed(lab_socket: &Path) -> Pin<Box<dyn Future<Output = Result<()>> + '_>> {
    Box::pin(play(lab_socket))
}

async fn play(lab_socket: &Path) -> Result<()> {
    let (mut joined, config) =
        Joined::new::<MediumConfig>(lab_socket, v1::Hello::default()).await?;
    let (mut keys, nodes) =
        (std::mem::take(&mut joined.node_keys), config.sites.len() - config.jammers.len());
    keys.resize(nodes, String::new());
    let mut inbound = joined
        .or_report(server::listen(&joined.radio_socket, joined.listen.as_ref(), keys))
        .await?;
    let mut medium = Medium::new(&config);
    joined.or_report(medium.prepare().map_err(Into::into)).await?;
    let mut exchange = Exchange::new(medium, joined.ready().await?, nodes);
    let mut alarm = Alarm::new(exchange.session.clock)?;
    let heartbeat = exchange.session.clock.scale(HEARTBEAT);
    let (mut patience, mut next_beat) = (LAST_HEARTBEATS, Instant::ZERO);
    loop {
        let is_over = exchange.medium.now() >= exchange.session.last_moment();
        if is_over && (patience == 0 || (!exchange.any_open() && inbound.is_empty())) {
            // An agent that comes now must be turned away, or it would wait for ever.
            drop(inbound);
            return exchange.finish().await;
        }
        let wake = if is_over {
            next_beat
        } else {
            exchange.earliest_notice().min(exchange.session.deadline()).min(next_beat)
        };
        alarm.follow(exchange.session.clock);
        tokio::select! {
            biased;
            command = exchange.session.command() => obey(&mut exchange, command?).await?,
            Some(message) = inbound.recv() => exchange.take(message),
            rang = alarm.wait(wake) => rang?,
        }
        for _ in 0..inbound.len() {
            if !exchange.is_full()
                && let Ok(message) = inbound.try_recv()
            {
                exchange.take(message);
            }
        }
        let mut now = exchange.session.clock.now();
        if now > wake.max(exchange.medium.now()) + heartbeat && !is_over {
            // Telling all of the stall may itself take so long as to be one, so some way is made first.
            exchange.step(exchange.medium.now() + heartbeat / 4, Instant::ZERO);
            exchange.slip();
            (now, next_beat) = (exchange.medium.now(), Instant::ZERO);
        }
        exchange.step(now, wake);
        if now >= next_beat {
            (next_beat, patience) = (now + heartbeat, patience - u32::from(is_over));
        }
        exchange.medium.check()?;
        report(&mut exchange).await?;
    }
}

async fn obey(
    Exchange { medium, session, .. }: &mut Exchange,
    command: v1::command::Kind,
) -> Result<()> {
    match command {
        v1::command::Kind::Inject(inject) => {
            medium.handle_event(serde_json::from_str(&inject.event_json)?)
        }
        v1::command::Kind::Inspect(v1::Inspect { id, .. }) => {
            let insight = v1::Insight { id, queues: medium.queues(), ..Default::default() };
            session.send(v1::report::Kind::Insight(insight)).await?
        }
        _ => {}
    }
    Ok(())
}

async fn report(exchange: &mut Exchange) -> Result<()> {
    let is_full = exchange.is_full();
    if !is_full && !exchange.session.is_report_due() {
        return Ok(());
    }
    exchange.prepare_report();
    let Exchange { medium, session, .. } = exchange;
    let complete =
        Instant::ZERO + (medium.now() - (Instant::ZERO + session.clock.scale(ACCOUNTS_DUE)));
    match is_full {
        true => session.report(complete, medium.stats(), false).await,
        false => session.report_if_due(complete, medium.stats()).await,
    }
}
