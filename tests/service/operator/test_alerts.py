"""The packaged alert rules, run by Prometheus's own tool."""

import json
import re
from importlib.resources import files

from tests.export.peers import run
from tests.service.harness import jpeak

RULES = files("jpeak_templates").joinpath("alerts.yml").read_text()
DAY_S = 86_400
# For each alert, the series that must raise it and those that must not. A value is taken each minute for 5 hours.
CASES = {
    "Down": ({'up{job="jpeak"}': "0x300"}, {'up{job="jpeak"}': "1x300"}),
    "Unhealthy": ({"jpeak_healthy": "0x300"}, {"jpeak_healthy": "1x299 0"}),
    "DeliveryStalled": (
        {"jpeak_oldest_queued_seconds": "1000x300", "jpeak_paused": "0x300"},
        {"jpeak_oldest_queued_seconds": "1000x300", "jpeak_paused": "1x300"},
    ),
    "AnalysisStalled": (
        {"jpeak_waiting": "5x300"},
        {"jpeak_waiting": "5x300", 'jpeak_ecgs_total{outcome="result"}': "0+1x300"},
    ),
    "WithdrawalRejected": ({"jpeak_rejected_withdrawals": "1x300"}, {"jpeak_rejected_withdrawals": "0x299 1"}),
    "ClockInDoubt": ({"jpeak_clock_in_doubt": "1x300"}, {"jpeak_clock_in_doubt": "0x300"}),
    "Paused": ({"jpeak_paused": "1x300"}, {"jpeak_paused": "0x100 1x200"}),
    "Parked": ({"jpeak_parked": "1x300"}, {"jpeak_parked": "0x300"}),
    "Quarantined": ({"jpeak_quarantined": "1x300"}, {"jpeak_quarantined": "0x300"}),
    "Held": ({"jpeak_held": "1x300"}, {"jpeak_held": "0x300"}),
    "FilesLeft": ({'jpeak_link_failing{side="inbound"}': "1x300"}, {'jpeak_link_failing{side="outbound"}': "1x300"}),
    "Corrections": ({"jpeak_corrections": "1x300"}, {"jpeak_corrections": "0x300"}),
    "DiskFilling": ({"jpeak_spare_bytes": "9000000000-2000000x300"}, {"jpeak_spare_bytes": "9000000000-1000x300"}),
    "UrgentUndelivered": tuple({"jpeak_urgent_undelivered_seconds": f"{age_s}x300"} for age_s in (121, 119)),
    "UrgentUnread": tuple({"jpeak_urgent_unread_seconds": f"{age_s}x300"} for age_s in (901, 899)),
    "NoEcgs": tuple(
        {
            'jpeak_received_total{inbound="his"}': "0+1x300",
            'jpeak_ecgs_received_total{inbound="adt"}': "0x300",
            'jpeak_ecgs_received_total{inbound="carts"}': "0+1x300",
            'jpeak_ecgs_received_total{inbound="his"}': ecgs,
        }
        for ecgs in ("7x300", "7x10 8x290")
    ),
    "LinkSilent": ({"jpeak_received_total": "7x300"}, {"jpeak_received_total": "7x10 8x290"}),
    "Refusals": ({"jpeak_refused_total": "0+1x300"}, {"jpeak_refused_total": "0x297 1x3"}),
    "WorkersLost": ({"jpeak_workers_lost_total": "0x290 3x10"}, {"jpeak_workers_lost_total": "0x290 1x10"}),
    "CertificateExpiring": tuple(
        {"jpeak_certificate_expiry_timestamp_seconds": f"{days * DAY_S}x300"} for days in (29, 31)
    ),
    "ReloadFailed": ({"jpeak_reload_failed": "1x300"}, {"jpeak_reload_failed": "0x300"}),
}


def test_each_alert_fires_when_it_should_and_only_then(tmp_path):
    assert {f"Jpeak{name}" for name in CASES} == set(re.findall(r"alert: (\w+)", RULES))
    jpeak("init", tmp_path)
    tests = [
        {
            "name": name,
            "interval": "1m",
            "input_series": [{"series": key, "values": values} for key, values in series.items()],
            "promql_expr_test": [
                {
                    "expr": f'count(ALERTS{{alertname="Jpeak{name}", alertstate="firing"}})',
                    "eval_time": "5h",
                    "exp_samples": [{"labels": "{}", "value": 1}] * fires,
                }
            ],
        }
        for name, pair in CASES.items()
        for series, fires in zip(pair, (True, False), strict=True)
    ]
    (tmp_path / "tests.yml").write_text(json.dumps({"rule_files": [str(tmp_path / "alerts.yml")], "tests": tests}))
    assert "SUCCESS" in run("promtool", "test", "rules", tmp_path / "tests.yml").stdout


def test_the_rules_use_only_metrics_that_the_service_has(rig):
    names = {family.name for family in rig().metrics.registry.collect()}
    assert {name.removesuffix("_total") for name in re.findall(r"jpeak_\w+", RULES)} <= names
