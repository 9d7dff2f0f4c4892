//! Handles the calls that reach the supervisor from the live view and from commands such as `hoplab
//! status`.

use anyhow::Result;

use super::state::Supervisor;
use crate::lab::live::{Call, Reply, Request, View};
use crate::results::Status;

impl Supervisor<'_> {
    pub(super) fn handle_call(&mut self, call: Call) -> Result<()> {
        match call {
            Call::Request(request, reply) => self.handle_request(request, reply)?,
            Call::Inspect(child, destination, reply) => {
                self.requests.inspect(&self.children, child, destination, reply)
            }
            Call::WithView(read) => {
                self.network_view.advance(self.now());
                let (host, mprs) = (self.meter.host(), self.children.mprs());
                read(View {
                    network_view: &mut self.network_view,
                    recorder: &self.recorder,
                    host,
                    mprs,
                });
            }
        }
        Ok(())
    }

    fn handle_request(&mut self, request: Request, reply: Reply) -> Result<()> {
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
            Request::Capture(node, sender) => {
                self.requests.start_capture(&self.children, &node, sender).map(|()| String::new())
            }
            Request::End => {
                // An `End` request is the normal end of a run with `duration: forever`, so such a
                // run stays `Completed` if it has started.
                if self.status == Status::Completed
                    && (self.start.is_none()
                        || (self.plan.seconds().is_some() && self.is_running()))
                {
                    self.status = Status::Interrupted;
                }
                self.begin_shutdown();
                Ok(String::new())
            }
        };
        reply.send(answer).ok();
        Ok(())
    }
}
