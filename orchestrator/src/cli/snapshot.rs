//! `hoplab positions` and `hoplab links`, of a topology or of a running lab.

use std::io::{BufWriter, Write};

use anyhow::Result;
use hoplab_proto::Instant;
use hoplab_proto::contract::api;

use super::print;
use crate::lab::client::{Client, answer, to_error};
use crate::lab::control;
use crate::topology::Plan;
use crate::view::network::NetworkView;

/// What to print.
#[derive(Clone, Copy)]
pub enum Table {
    Positions,
    Links,
}

/// Prints a table of a topology at the model time `at`.
pub fn of_plan(table: Table, plan: &Plan, at: Instant, out: &mut impl Write) -> Result<()> {
    let mut view = NetworkView::new(plan, plan.script());
    let mut out = BufWriter::new(out);
    view.advance(at);
    match table {
        Table::Positions => print::positions(&control::positions(&mut view), &mut out)?,
        Table::Links => {
            let mut table = print::LinkTable::default();
            for (network, node) in plan.radios() {
                let links = control::links_from(&mut view, network, node);
                view.channel.check().map_err(std::io::Error::other)?;
                table.add(&links, &mut out)?;
            }
        }
    }
    Ok(out.flush()?)
}

/// Prints a table of a running lab, as it is now.
pub async fn of_lab(table: Table, mut client: Client, out: &mut impl Write) -> Result<()> {
    let mut out = BufWriter::new(out);
    match table {
        Table::Positions => print::positions(
            &answer(client.api.get_positions(api::GetPositionsRequest {}).await)?,
            &mut out,
        )?,
        Table::Links => {
            let mut stream = answer(client.api.get_links(api::GetLinksRequest::default()).await)?;
            let mut table = print::LinkTable::default();
            while let Some(links) = stream.message().await.map_err(to_error)? {
                table.add(&links, &mut out)?;
            }
        }
    }
    Ok(out.flush()?)
}
