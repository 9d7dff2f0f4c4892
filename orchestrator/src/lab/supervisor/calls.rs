//! What other commands and the live view ask of the lab.

use anyhow::Result;

use super::state::Lab;
use crate::lab::live::{Call, Reply, Request, View};
use crate::results::Status;

impl Lab<'_> {
    pub(super) fn answer(&mut self, call: Call) -> Result<()> {
        match call {
            Call::Request(request, reply) => self.serve(request, reply)?,
            Call::Inspect(child, destination, reply) => {
                self.requests.inspect(&self.children, child, destination, reply)
            }
            Call::Look(look) => {
                self.network_view.advance(self.now());
                let (host, mprs) = (self.meter.host(), self.children.mprs());
                look(View {
                    network_view: &mut self.network_view,
                    recorder: &self.recorder,
                    host,
                    mprs,
                });
            }
        }
        Ok(())
    }

    fn serve(&mut self, request: Request, reply: Reply) -> Result<()> {
        let now = self.now();
        let answer = match request {
            Request::Status => Ok(serde_json::to_string_pretty(
                &self.recorder.summary_so_far(now, self.meter.host()),
            )?),
            Request::Routes(node) => {
                self.requests.routes(&self.children, &node, reply);
                return Ok(());
            }
            Request::Inject(yaml) => {
                self.requests.inject(&self.children, &mut self.recorder, now, &yaml).map(|event| {
                    self.network_view.add(event);
                    String::new()
                })
            }
            Request::Capture(node, watcher) => {
                self.requests.watch(&self.children, &node, watcher).map(|()| String::new())
            }
            Request::End => {
                // For a run without an end of its own, this is the way it is meant to end.
                if self.status == Status::Completed
                    && (self.start.is_none()
                        || (self.plan.seconds().is_some() && self.is_running()))
                {
                    self.status = Status::Interrupted;
                }
                self.wind_down();
                Ok(String::new())
            }
        };
        reply.send(answer).ok();
        Ok(())
    }
}
