//! `/metrics`: a running lab's figures so far, in Prometheus's text format.

use prometheus::TextEncoder;
use prometheus::proto::{
    Bucket, Counter, Gauge, Histogram, LabelPair, Metric, MetricFamily, MetricType,
};

use super::handle::View;
use crate::results::{AppMetric, AppRecord, AppTraffic, Flow, LatencyHistogram, Network, Summary};

/// The upper bounds of the latency histogram's buckets.
const BUCKETS_MS: [u64; 14] =
    [1, 2, 5, 10, 20, 50, 100, 200, 500, 1_000, 2_000, 5_000, 10_000, 30_000];

type Labels<'a> = Vec<(&'static str, &'a str)>;

#[derive(Default)]
struct Families(Vec<MetricFamily>);

impl Families {
    fn add<'a>(
        &mut self,
        name: &str,
        help: &str,
        kind: MetricType,
        metrics: impl Iterator<Item = (Labels<'a>, Metric)>,
    ) {
        let metrics = Vec::from_iter(metrics.map(|(labels, mut metric)| {
            let pairs = labels.into_iter().map(|(name, value)| {
                let mut pair = LabelPair::default();
                pair.set_name(name.into());
                pair.set_value(value.into());
                pair
            });
            metric.set_label(pairs.collect());
            metric
        }));
        if !metrics.is_empty() {
            let mut family = MetricFamily::default();
            family.set_name(format!("hoplab_{name}"));
            family.set_help(help.into());
            family.set_field_type(kind);
            family.set_metric(metrics);
            self.0.push(family);
        }
    }

    /// Adds a family of counters if `name` ends in `_total`, and a family of gauges otherwise.
    fn numbers<'a>(
        &mut self,
        name: &str,
        help: &str,
        samples: impl IntoIterator<Item = (Labels<'a>, f64)>,
    ) {
        let kind = if name.ends_with("_total") { MetricType::COUNTER } else { MetricType::GAUGE };
        let metrics = samples.into_iter().map(|(labels, value)| {
            let mut metric = Metric::default();
            let mut counter = Counter::default();
            let mut gauge = Gauge::default();
            counter.set_value(value);
            gauge.set_value(value);
            metric.set_counter(counter);
            metric.set_gauge(gauge);
            (labels, metric)
        });
        self.add(name, help, kind, metrics);
    }

    fn number(&mut self, name: &str, help: &str, value: f64) {
        self.numbers(name, help, [(vec![], value)]);
    }
}

fn histogram(latencies: &LatencyHistogram) -> Metric {
    let buckets = BUCKETS_MS.map(|millis| {
        let mut bucket = Bucket::default();
        bucket.set_upper_bound(millis as f64 / 1e3);
        bucket.set_cumulative_count(latencies.count_up_to(millis * 1_000_000));
        bucket
    });
    let mut metric = Metric::default();
    let mut histogram = Histogram::default();
    histogram.set_bucket(buckets.into());
    histogram.set_sample_count(latencies.count());
    histogram.set_sample_sum(latencies.sum_s());
    metric.set_histogram(histogram);
    metric
}

/// Adds the figures of the applications' packets, for each measure.
fn add_app_traffic(all: &mut Families, summary: &Summary, latencies: &[LatencyHistogram]) {
    type Figure = fn(&AppTraffic) -> u64;
    let counters: [(&str, &str, Figure); 8] = [
        ("packets_sent", "Packets that applications have sent.", |it| it.flow.sent),
        ("packets_expected", "Expected deliveries of applications' packets.", |it| {
            it.flow.expected
        }),
        ("packets_received", "Applications' packets that have arrived.", |it| it.flow.received),
        ("bytes_received", "The payload of applications' packets that have arrived.", |it| {
            it.bytes
        }),
        (
            "packets_unread",
            "Packets that reached a node on which no program could read them.",
            |it| it.unread,
        ),
        ("tcp_connections", "TCP connections that clients have tried to open.", |it| {
            it.tcp.connections
        }),
        ("tcp_retransmissions", "TCP segments that have been sent again.", |it| {
            it.tcp.retransmissions
        }),
        ("tcp_resets", "TCP segments that have reset a connection.", |it| it.tcp.resets),
    ];
    let measures =
        || summary.app_traffic.iter().map(|(name, traffic)| (("measure", &name[..]), traffic));
    for (name, help, figure) in counters {
        let samples = measures().map(|(label, traffic)| (vec![label], figure(traffic) as f64));
        all.numbers(&format!("app_{name}_total"), help, samples);
    }
    let lost = measures().flat_map(|(label, traffic)| {
        traffic.flow.lost.iter().map(move |(cause, &n)| (vec![label, ("cause", cause)], n as f64))
    });
    all.numbers("app_packets_lost", "Applications' losses so far, by cause.", lost);
    let histograms = measures()
        .zip(latencies)
        .map(|((label, _), latencies)| (vec![label], histogram(latencies)));
    let help = "The time from an application's sending of a packet to its arrival, in model time.";
    all.add("app_latency_seconds", help, MetricType::HISTOGRAM, histograms);
}

/// Adds what each app itself uses.
fn add_programs(all: &mut Families, summary: &Summary) {
    type Figure = fn(&AppRecord) -> Option<f64>;
    let figures: [(&str, &str, Figure); 6] = [
        ("app_healthy", "Whether an app with a health check is healthy.", |app| {
            Some(f64::from(app.health? == crate::results::Health::Healthy))
        }),
        ("app_out_of_memory_total", "How often an app was killed for its memory.", |app| {
            Some(app.out_of_memory as f64)
        }),
        ("app_cpu_seconds_total", "CPU time of an app and its children.", |app| app.cpu_s),
        ("app_peak_memory_bytes", "An app's peak resident memory.", |app| {
            Some(app.peak_memory_mib? * 1_048_576.0)
        }),
        ("app_memory_growth_ratio", "The growth of an app's memory since its warm-up.", |app| {
            app.memory_growth
        }),
        ("app_peak_descriptors", "The most file descriptors that an app has had open.", |app| {
            Some(app.descriptors? as f64)
        }),
    ];
    for (name, help, figure) in figures {
        let samples = summary.apps.iter().flat_map(|(node, apps)| {
            apps.iter().filter_map(move |(app, record)| {
                Some((vec![("node", &node[..]), ("app", app)], figure(record)?))
            })
        });
        all.numbers(name, help, samples);
    }
}

/// Adds the figures that the applications themselves report.
fn add_app_metrics(all: &mut Families, summary: &Summary) {
    type Figure = fn(&AppMetric) -> u64;
    let counters: [(&str, &str, Figure); 4] = [
        ("samples", "Samples of one of the applications' own metrics.", |it| it.count),
        ("malformed", "A metric's lines that could not be read.", |it| it.malformed),
        ("dropped", "A metric's datagrams that hoplab had no room for.", |it| it.dropped),
        ("failed_scrapes", "Failed scrapes of a metric's endpoint.", |it| it.failed_scrapes),
    ];
    let metrics = || summary.metrics.iter().map(|(name, metric)| (("metric", &name[..]), metric));
    for (name, help, figure) in counters {
        let samples = metrics().map(|(label, metric)| (vec![label], figure(metric) as f64));
        all.numbers(&format!("metric_{name}_total"), help, samples);
    }
    // A metric without samples has no values, so that its sum is not taken for a zero.
    let values = metrics().filter(|(_, metric)| metric.count > 0).flat_map(|(label, metric)| {
        let figures = AppMetric::KEYS.into_iter().zip(metric.figures());
        figures.filter_map(move |(key, value)| Some((vec![label, ("figure", key)], value?)))
    });
    all.numbers("metric_value", "A figure of a metric, over the whole run so far.", values);
}

/// Renders all of the lab's metrics.
pub fn text(view: &View) -> prometheus::Result<String> {
    let summary = view.summary();
    let mut all = Families::default();
    let seconds = summary.duration_s;
    let host = &summary.host;
    let about = vec![
        ("name", &summary.name[..]),
        ("runtime", &host.runtime),
        ("version", env!("CARGO_PKG_VERSION")),
    ];
    all.numbers(
        "lab_info",
        "The lab's name, runtime and hoplab version, as labels.",
        [(about, 1.0)],
    );
    all.number("model_time_seconds", "The current model time.", seconds);
    let on = view
        .network_view
        .plan
        .nodes
        .iter()
        .filter(|node| view.network_view.channel.is_on(node.id))
        .count();
    let states = [("on", on), ("off", summary.nodes - on)];
    all.numbers(
        "nodes",
        "Nodes, by whether they are switched on.",
        states.map(|(state, n)| (vec![("state", state)], n as f64)),
    );

    let flows = |figure: fn(&Flow) -> u64| {
        summary
            .flows
            .iter()
            .map(move |(name, flow)| (vec![("flow", &name[..])], figure(flow) as f64))
    };
    all.numbers(
        "packets_sent_total",
        "Packets that a flow's senders have generated.",
        flows(|flow| flow.sent),
    );
    all.numbers(
        "packets_expected_total",
        "Expected deliveries: one for each intended receiver of each packet.",
        flows(|flow| flow.expected),
    );
    all.numbers(
        "packets_received_total",
        "Packets that have arrived at their intended receivers.",
        flows(|flow| flow.received),
    );
    let lost = summary.flows.iter().flat_map(|(name, flow)| {
        flow.lost
            .iter()
            .map(move |(cause, &n)| (vec![("flow", &name[..]), ("cause", cause)], n as f64))
    });
    // Losses are a gauge because they can fall. A lost packet's resent copy may arrive, and a
    // broadcast counts as `not_reached` while it is still in flight.
    all.numbers("packets_lost", "A flow's losses so far, by cause.", lost);
    let latencies = summary.flows.keys().zip(view.recorder.latencies());
    let latencies =
        latencies.map(|(name, latencies)| (vec![("flow", &name[..])], histogram(latencies)));
    all.add(
        "latency_seconds",
        "The time from a packet's sending to its arrival, in model time.",
        MetricType::HISTOGRAM,
        latencies,
    );

    if view.network_view.plan.has_kernels() {
        add_app_traffic(&mut all, &summary, view.recorder.app_latencies());
        add_programs(&mut all, &summary);
        add_app_metrics(&mut all, &summary);
    }

    let networks =
        || summary.networks.iter().map(|(name, network): (_, &Network)| (&name[..], network));
    let control = networks().flat_map(|(name, network)| {
        network.overhead().map(|(kind, bps)| {
            (vec![("network", name), ("kind", kind)], (bps * seconds / 8.0).round())
        })
    });
    all.numbers(
        "control_bytes_total",
        "Bytes of control messages, without UDP and IP headers.",
        control,
    );
    let airtime = networks().map(|(name, network)| {
        (vec![("network", name)], (network.airtime_used * seconds * 1e6).round() / 1e6)
    });
    all.numbers(
        "airtime_seconds_total",
        "The time for which transmissions have occupied a network's channel.",
        airtime,
    );
    let dropped = networks().flat_map(|(name, network)| {
        network
            .dropped
            .iter()
            .map(move |(cause, &n)| (vec![("network", name), ("cause", cause)], n as f64))
    });
    all.numbers(
        "packets_dropped_total",
        "Packets of any kind that a network has dropped, by cause.",
        dropped,
    );

    all.number("host_cpu_seconds_total", "CPU time of all of hoplab's processes.", host.cpu_s);
    all.number(
        "host_peak_memory_bytes",
        "The peak total proportional set size of hoplab's processes.",
        host.peak_pss_mib * 1_048_576.0,
    );
    all.number(
        "host_kept_up",
        "1 if the host has kept up with real time so far, and 0 otherwise.",
        f64::from(u8::from(host.kept_up)),
    );
    all.numbers(
        "host_faults_total",
        "Deaths and freezes of hoplab's own processes, by kind.",
        host.faults.by_key().map(|(kind, count)| (vec![("kind", kind)], count as f64)),
    );
    let lateness = [("downlink", host.lateness_ms), ("uplink", host.uplink_lateness_ms)]
        .into_iter()
        .flat_map(|(direction, late)| {
            let figures = [("p50", late.p50), ("p99", late.p99), ("max", late.max)].into_iter();
            figures.filter_map(move |(figure, millis)| {
                Some((vec![("direction", direction), ("figure", figure)], millis? / 1e3))
            })
        });
    all.numbers(
        "host_lateness_seconds",
        "How long after their due time frames were handled, over the whole run.",
        lateness,
    );
    TextEncoder::new().encode_to_string(&all.0)
}
