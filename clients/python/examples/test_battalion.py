"""A page is fetched across the battalion's trunk, before and after a gateway fails."""

FETCH = "curl --silent --show-error --retry 9 --retry-all-errors --max-time 60 delta-24:8080/page"


def test_the_page_is_served_after_a_gateway_fails(start_lab, tmp_path):
    (tmp_path / "page").write_text("orders")
    lab = start_lab("battalion-96", runtime="netns", fast_forward="routed")
    lab.spawn("delta-24", ["busybox", "httpd", "-f", "-p", "8080", "-h", str(tmp_path)])
    assert lab.exec("alpha-3", FETCH).stdout == "orders"

    hops = lab.path("alpha-3", "delta-24").hops
    gateway = next(hop.sender for hop in hops if hop.network == "trunk")
    lab.node_down(gateway)
    failed_at = lab.time()
    recovered_at = lab.wait_routed("alpha-3", "delta-24")

    assert recovered_at - failed_at < 120
    assert gateway not in [hop.sender for hop in lab.path("alpha-3", "delta-24").hops]
    assert lab.exec("alpha-3", FETCH).stdout == "orders"
