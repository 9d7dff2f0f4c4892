//! The HTTP server of `--web`: the page, the figures that it polls, and `/metrics`.

use std::net::{IpAddr, Ipv4Addr, SocketAddr, TcpListener};

use anyhow::Result;
use axum::extract::{self, Query, State};
use axum::http::header::{
    AUTHORIZATION, CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, HOST,
    X_CONTENT_TYPE_OPTIONS,
};
use axum::http::uri::Authority;
use axum::http::{HeaderValue, StatusCode};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use serde::Deserialize;
use serde_json::json;

use super::handle::{LabHandle, Request};
use super::{metrics, node, walk};
use crate::error::InputError;
use crate::results::{NOT_REACHED, causes};
use crate::view::network;

pub const DEFAULT_ADDRESS: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 8080);

const POLICY: &str = "default-src 'self'; img-src data:; frame-ancestors 'none'";
const SCRIPT: &str = "text/javascript; charset=utf-8";
const FILES: [(&str, &str, &str); 9] = [
    ("/", "text/html; charset=utf-8", include_str!("../../../web/live.html")),
    ("/style.css", "text/css; charset=utf-8", include_str!("../../../web/style.css")),
    ("/dom.js", SCRIPT, include_str!("../../../web/dom.js")),
    ("/links.js", SCRIPT, include_str!("../../../web/links.js")),
    ("/legend.js", SCRIPT, include_str!("../../../web/legend.js")),
    ("/map.js", SCRIPT, include_str!("../../../web/map.js")),
    ("/panel.js", SCRIPT, include_str!("../../../web/panel.js")),
    ("/plots.js", SCRIPT, include_str!("../../../web/plots.js")),
    ("/live.js", SCRIPT, include_str!("../../../web/live.js")),
];

/// A port that has been taken, before there is a lab to serve.
pub struct Web {
    listener: TcpListener,
    guard: Guard,
}

#[derive(Clone)]
struct Guard {
    address: SocketAddr,
    token: String,
}

#[derive(Deserialize)]
struct Ends {
    from: String,
    to: String,
}

fn respond(outcome: Result<impl IntoResponse, tonic::Status>) -> Response {
    outcome
        .map_err(|status| {
            let is_mistake = status.code() == tonic::Code::InvalidArgument;
            let code =
                if is_mistake { StatusCode::BAD_REQUEST } else { StatusCode::SERVICE_UNAVAILABLE };
            (code, status.message().to_owned())
        })
        .into_response()
}

impl Web {
    /// Without an address, the default one, or any port of loopback if another lab has that.
    pub fn bind(address: Option<SocketAddr>) -> Result<Self> {
        let bound = match address {
            Some(address) => TcpListener::bind(address),
            None => TcpListener::bind(DEFAULT_ADDRESS)
                .or_else(|_| TcpListener::bind((DEFAULT_ADDRESS.ip(), 0))),
        };
        let listener = bound.map_err(|error| {
            InputError::new(format!(
                "cannot serve the live view on {}: {error}",
                address.unwrap_or(DEFAULT_ADDRESS)
            ))
            .help("give --web another address")
        })?;
        let guard = Guard {
            address: listener.local_addr()?,
            token: crate::runtime::credentials::secret::token()?,
        };
        Ok(Self { listener, guard })
    }

    /// A browser keeps what follows the `#` to itself.
    pub fn url(&self) -> String {
        let Guard { mut address, ref token } = self.guard;
        if address.ip().is_unspecified() {
            address.set_ip(DEFAULT_ADDRESS.ip());
        }
        format!("http://{address}/#token={token}")
    }

    pub fn serve(self, handle: LabHandle) -> Result<()> {
        tracing::info!("live view: {}", self.url());
        let files = FILES.into_iter().fold(Router::new(), |router, (path, kind, text)| {
            router.route(path, get(move || async move { ([(CONTENT_TYPE, kind)], text) }))
        });
        let router = files
            .route("/api/layout", get(layout))
            .route("/api/frame", get(frame))
            .route("/api/figures", get(figures))
            .route("/api/node/{name}", get(one_node))
            .route("/api/why", get(why))
            .route("/api/event", post(event))
            .route("/metrics", get(prometheus))
            .layer(middleware::from_fn_with_state(self.guard, guard))
            .with_state(handle);
        self.listener.set_nonblocking(true)?;
        tokio::spawn(
            axum::serve(tokio::net::TcpListener::from_std(self.listener)?, router).into_future(),
        );
        Ok(())
    }
}

async fn guard(State(guard): State<Guard>, request: extract::Request, next: Next) -> Response {
    let headers = request.headers().clone();
    let header = |name| headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default();
    // Any web site can point a name of its own at loopback, and would then be let in as this page.
    let is_local = header(HOST).parse().is_ok_and(|host: Authority| {
        host.host() == "localhost" || host.host().trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
    });
    if guard.address.ip().is_loopback() && !is_local {
        return (StatusCode::FORBIDDEN, "ask for this page by its address, or as localhost")
            .into_response();
    }
    let token = header(AUTHORIZATION).strip_prefix("Bearer ").unwrap_or_default();
    if !request.method().is_safe() && !hoplab_proto::admission::is_same_secret(token, &guard.token)
    {
        return (StatusCode::UNAUTHORIZED, "this needs the token that hoplab printed at the start")
            .into_response();
    }
    let mut response = next.run(request).await;
    for (name, value) in [
        (CONTENT_SECURITY_POLICY, POLICY),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (CACHE_CONTROL, "no-store"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

async fn layout(State(handle): State<LabHandle>) -> Response {
    respond(handle.look(|view| Json(network::layout(view.network_view.plan))).await)
}

async fn frame(State(handle): State<LabHandle>) -> Response {
    respond(
        handle
            .look(|view| Json(json!({ "frame": view.network_view.frame(), "mprs": view.mprs })))
            .await,
    )
}

async fn figures(State(handle): State<LabHandle>) -> Response {
    let figures = handle.look(|view| {
        let (mut summary, recent) = (view.summary(), view.recorder.recent());
        // The last seconds' packets would count as lost until their receivers had reported.
        let [expected, received] = recent.map_or([0; 2], |recent| recent.pending());
        let traffic = &mut summary.traffic;
        traffic.lost[NOT_REACHED] = traffic.lost[NOT_REACHED].saturating_sub(expected.saturating_sub(received));
        let pdr = traffic.received.saturating_sub(received) as f64 / traffic.expected.saturating_sub(expected) as f64;
        let lost = summary.traffic.lost.iter().filter(|(_, count)| **count > 0);
        let losses = lost.map(|(key, count)| json!({ "key": key, "count": count, "words": causes::explain(key) }));
        Json(json!({ "pdr": pdr, "host": summary.host, "losses": Vec::from_iter(losses), "recent": recent.map(|it| it.moments()) }))
    });
    respond(figures.await)
}

async fn one_node(
    State(handle): State<LabHandle>,
    extract::Path(name): extract::Path<String>,
) -> Response {
    respond(node::describe(&handle, name).await.map(Json))
}

async fn why(State(handle): State<LabHandle>, Query(Ends { from, to }): Query<Ends>) -> Response {
    respond(walk::why(&handle, from, to).await.map(Json))
}

async fn event(State(handle): State<LabHandle>, yaml: String) -> Response {
    respond(handle.ask(Request::Inject(yaml)).await)
}

async fn prometheus(State(handle): State<LabHandle>) -> Response {
    let text = handle.look(|view| metrics::text(&view)).await;
    let text =
        text.and_then(|text| text.map_err(|error| tonic::Status::internal(error.to_string())));
    respond(text.map(|text| ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text)))
}
