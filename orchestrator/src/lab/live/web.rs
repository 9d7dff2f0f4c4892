//! The HTTP server of `--web`: the page, the figures that it polls, and `/metrics`.

use std::net::{IpAddr, Ipv4Addr, SocketAddr, TcpListener};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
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
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::handle::LabHandle;
use super::{figures, metrics, node, trace};
use crate::error::InputError;
use crate::view::network;

pub const DEFAULT_ADDRESS: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 8080);

/// The content security policy of every response.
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

/// The live view's server. Its port is bound before the lab starts, so that a bad address fails
/// early.
pub struct WebServer {
    listener: Listener,
    access: AccessControl,
}

enum Listener {
    Port(TcpListener),
    /// The path of a Unix socket, to which another process relays the connections to the port.
    Relayed(PathBuf),
}

/// The files in a lab's private directory through which a port's owner hands the server over.
const RELAY_SOCKET: &str = "web.sock";
const RELAY_ACCESS: &str = "web.json";

/// What the server needs in order to decide whether to allow a request.
#[derive(Clone, Serialize, Deserialize)]
struct AccessControl {
    address: SocketAddr,
    /// The secret that a request must carry in order to change the lab.
    token: String,
}

#[derive(Deserialize)]
struct Ends {
    from: String,
    to: String,
}

/// Converts the supervisor's answer to an HTTP response.
fn respond(outcome: Result<impl IntoResponse, tonic::Status>) -> Response {
    outcome
        .map_err(|status| {
            let is_bad_request = status.code() == tonic::Code::InvalidArgument;
            let code = if is_bad_request {
                StatusCode::BAD_REQUEST
            } else {
                StatusCode::SERVICE_UNAVAILABLE
            };
            (code, status.message().to_owned())
        })
        .into_response()
}

impl WebServer {
    /// Binds `address`. Without an address, binds the default address, or any free loopback port if
    /// the default is in use.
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
        let access = AccessControl {
            address: listener.local_addr()?,
            token: crate::runtime::credentials::secret::token()?,
        };
        Ok(Self { listener: Listener::Port(listener), access })
    }

    /// Relays the port's connections to an orchestrator that calls [`Self::take_over`] with the
    /// same private directory. Swarm itself can publish a port only on every address of a host.
    pub fn hand_over(self, home: &Path) -> Result<()> {
        let Listener::Port(listener) = self.listener else { return Ok(()) };
        std::fs::write(home.join(RELAY_ACCESS), serde_json::to_vec(&self.access)?)?;
        listener.set_nonblocking(true)?;
        let mut listener = tokio::net::TcpListener::from_std(listener)?;
        let socket = home.join(RELAY_SOCKET);
        tokio::spawn(async move {
            loop {
                let (mut client, _) = axum::serve::Listener::accept(&mut listener).await;
                if let Ok(mut server) = tokio::net::UnixStream::connect(&socket).await {
                    tokio::spawn(async move {
                        tokio::io::copy_bidirectional(&mut client, &mut server).await
                    });
                }
            }
        });
        Ok(())
    }

    /// The server that [`Self::hand_over`] has left in `home`.
    pub fn take_over(home: &Path) -> Result<Self> {
        let access = std::fs::read(home.join(RELAY_ACCESS))
            .context("no port has been handed over for --web")?;
        Ok(Self {
            listener: Listener::Relayed(home.join(RELAY_SOCKET)),
            access: serde_json::from_slice(&access)?,
        })
    }

    /// The live view's URL. The token is in the fragment, which a browser does not send to servers.
    pub fn url(&self) -> String {
        let AccessControl { mut address, ref token } = self.access;
        if address.ip().is_unspecified() {
            address.set_ip(DEFAULT_ADDRESS.ip());
        }
        format!("http://{address}/#token={token}")
    }

    /// Starts serving in a background task, and logs the URL.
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
            .layer(middleware::from_fn_with_state(self.access, check_access))
            .with_state(handle);
        match self.listener {
            Listener::Port(listener) => {
                listener.set_nonblocking(true)?;
                tokio::spawn(
                    axum::serve(tokio::net::TcpListener::from_std(listener)?, router).into_future(),
                )
            }
            Listener::Relayed(socket) => tokio::spawn(
                axum::serve(tokio::net::UnixListener::bind(socket)?, router).into_future(),
            ),
        };
        Ok(())
    }
}

/// Checks a request's `Host` header and token, and adds security headers to the response.
async fn check_access(
    State(access): State<AccessControl>,
    request: extract::Request,
    next: Next,
) -> Response {
    let headers = request.headers().clone();
    let header = |name| headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default();
    // Guard against DNS rebinding: any web site can point one of its names at the loopback address,
    // and the browser would then let that site's scripts call this server.
    let is_local = header(HOST).parse().is_ok_and(|host: Authority| {
        host.host() == "localhost" || host.host().trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
    });
    if access.address.ip().is_loopback() && !is_local {
        return (StatusCode::FORBIDDEN, "request this page by its IP address, or as localhost")
            .into_response();
    }
    let token = header(AUTHORIZATION).strip_prefix("Bearer ").unwrap_or_default();
    if !request.method().is_safe()
        && !hoplab_proto::internal::admission::is_same_secret(token, &access.token)
    {
        return (
            StatusCode::UNAUTHORIZED,
            "this request needs the token that hoplab printed when the lab started",
        )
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
    respond(handle.with_view(|view| Json(network::layout(view.network_view.plan))).await)
}

async fn frame(State(handle): State<LabHandle>) -> Response {
    respond(
        handle
            .with_view(|view| {
                Json(json!({ "frame": view.network_view.frame(), "mprs": view.mprs }))
            })
            .await,
    )
}

async fn figures(State(handle): State<LabHandle>) -> Response {
    respond(handle.with_view(|view| Json(figures::describe(&view))).await)
}

async fn one_node(
    State(handle): State<LabHandle>,
    extract::Path(name): extract::Path<String>,
) -> Response {
    respond(node::describe(&handle, name).await.map(Json))
}

async fn why(State(handle): State<LabHandle>, Query(Ends { from, to }): Query<Ends>) -> Response {
    respond(trace::why(&handle, from, to).await.map(Json))
}

async fn event(State(handle): State<LabHandle>, yaml: String) -> Response {
    respond(handle.inject(&yaml).await)
}

async fn prometheus(State(handle): State<LabHandle>) -> Response {
    let text = handle.with_view(|view| metrics::text(&view)).await;
    let text =
        text.and_then(|text| text.map_err(|error| tonic::Status::internal(error.to_string())));
    respond(text.map(|text| ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text)))
}
