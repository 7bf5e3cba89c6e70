"""Whose ECG it is: several IDs, placeholders, conflicts, merges, test messages, and the operator's commands."""

import json
from dataclasses import replace
from datetime import date, datetime

import pytest

from jpeak.model import Acquisition, Identifier, Patient
from jpeak.service.results.identity import IdRules
from jpeak.service.state.tables import versions
from samples.writers import write_hl7v2, write_muse
from tests.service.charts.hospital import message, recording, with_fields
from tests.service.charts.stepped import EHR, FHIR, PACS


def whole(oru, segment, number):
    return next(line for line in oru.data.decode().split("\r") if line.startswith(segment)).split("|")[number]


def priors(service):
    """For each result, the number of the ECG that it was compared with."""
    query = "SELECT prior.ecg_id FROM results r LEFT JOIN results prior ON prior.id = r.prior_id ORDER BY r.rowid"
    return [number for (number,) in service.state.rows(query)]


@pytest.mark.parametrize(
    ("stated", "rules", "key"),
    [
        ("1///PI 2///MRN", {}, "2/"),
        ("1///SS 2/N//", {}, "2/N"),
        ("1//1.2.3/MR", {}, "1/1.2.3"),
        ("1///", {"link_issuer": "N"}, "1/N"),
        ("1/N//MR 2/S//MR", {"link_issuer": "S"}, "2/S"),
        ("1/N//MR 2/S/1.2.3/MR", {"authority": "1.2.3"}, "2/1.2.3"),
        ("1/N//PI 2/N//MR", {"authority": "N", "type": "PI"}, "1/N"),
        ("1///", {"authority": "N", "type": "MR"}, "1/N"),
        ("1/N//MR 2/S//MR", {}, None),
        ("1/// 2///", {}, None),
        ("1///SS", {}, None),
        ("1/S//MR", {"authority": "N"}, None),
        ("1///", {"authority": "N", "link_issuer": "S"}, None),
        ("Trauma///", {"placeholders": {"trauma"}}, None),
        *((f"{text}///", {}, None) for text in ("000000", "XXXX", "UNKNOWN", "999999999", "999-99-9999", "999999")),
        *((f"{text}///", {}, f"{text}/") for text in ("99999", "000001", "X1")),
    ],
)
def test_the_key_is_chosen_or_the_ecg_is_held(stated, rules, key):
    found = [Identifier(a, b, c, "", d) for a, b, c, d in (each.split("/") for each in stated.split())]
    patient, hold = IdRules(**rules).identify(Patient(found[0].id, found[0].issuer, identifiers=tuple(found)))
    assert (None if hold else f"{patient.id}/{patient.issuer}") == key


def test_pid_3_goes_out_whole_and_the_other_routes_get_the_key(stepped, export, tmp_path):
    (tmp_path / "oru.toml").write_text('[patient]\nissuer = "SITE"\nidentifier_type = "MR"\n')
    service = stepped([EHR | {"profile": "oru.toml"}, FHIR])
    service.send(with_fields(export(1, "A"), PID_3="55501^^^^PI~777^^^N&1.2.3&ISO^MRN~123456789^^^^SS"))
    assert whole(service.orus[0], "PID", 3) == "55501^^^^PI~777^^^N&1.2.3&ISO^MRN~123456789^^^^SS"
    subject = json.loads(service.links["fhir"].kept[0].content)["entry"][0]["resource"]["subject"]
    assert (subject["identifier"]["system"], subject["identifier"]["value"]) == ("urn:oid:1.2.3", "777")


def test_each_link_has_its_issuer_and_so_its_own_patients(stepped, export):
    links = [{"name": name, "kind": "mllp", "port": port, "issuer": name} for name, port in (("N", 1), ("S", 2))]
    service = stepped([EHR], links)
    for number, link in enumerate("NSN", start=1):
        service.send(export(number, "7"), link=link)
    assert [whole(oru, "PID", 3) for oru in service.orus] == ["7^^^N", "7^^^S", "7^^^N"]
    assert priors(service) == [None, None, 1]


class TestHolding:
    def test_a_placeholder_is_held_until_the_ecg_comes_again_and_corrects_nothing(self, stepped, export):
        service = stepped(placeholder_ids=["TRAUMA"])
        service.send(held := export(1, "000000", "muse"), export(2, "A"), export(2, "trauma"))
        assert [row["ecg"] for row in service.status()["held"]] == [1, 3]
        service.age(31)
        service.send(export(1, "B", "dicom"), held)
        assert service.story == [("A", "P"), ("B", "P")]
        assert [row["ecg"] for row in service.status()["held"]] == [3]

    @pytest.mark.parametrize("stated", ["UNKNOWN", ""])
    def test_an_operator_assigns_it_and_a_resend_changes_nothing(self, stepped, export, stated):
        service = stepped()
        service.send(data := export(1, stated))
        assert service.command("assign", 1, "--patient-id", "XXXX", "--reason", "why").exit_code == 2
        assert (
            service.command("assign", 1, "--patient-id", "B", "--issuer", "N", "--reason", "wristband").exit_code == 0
        )
        service.send(data, export(1, stated))
        (oru,) = service.orus
        assert (whole(oru, "PID", 3), oru.field("PID", 5), oru.field("OBR", 2)) == ("B^^^N", "Sample", "O1")
        assert service.status()["held"] == service.status()["quarantined"] == []

    def test_an_ambiguous_one_is_filed_on_retry_once_the_site_names_its_key(self, stepped, export):
        service = stepped()
        service.send(with_fields(export(1, "A"), PID_3="1^^^N^MR~2^^^S^MR"))
        assert "patient_id_authority" in service.status()["held"][0]["reason"]
        service.restart([EHR], patient_id_authority="S")
        service.command("retry")
        assert "patient 2 (S)" in service.command("find", "2").output


@pytest.mark.parametrize(
    ("details", "conflict"),
    [
        ({"sex": "F"}, "sex"),
        ({"birth_date": date(1971, 2, 4)}, "birth date"),
        ({"birth_date": None, "age_years": 57.0}, "age"),
        ({"birth_date": None, "age_years": 56.0}, None),
        ({"birth_date": None, "sex": None}, None),
    ],
)
def test_another_sex_or_birth_date_gets_its_result_without_a_comparison(stepped, details, conflict):
    service = stepped()
    later = recording(2, "A")
    service.send(write_muse(recording(1, "A")))
    service.age(31)
    service.send(write_muse(replace(later, patient=replace(later.patient, **details))))
    assert service.story == [("A", "P")] * 2
    assert priors(service) == [None, None if conflict else 1]
    assert [row["reason"].rpartition("another ")[2] for row in service.status()["conflicts"]] == [conflict] * bool(
        conflict
    )


class TestMerges:
    @pytest.mark.parametrize("event", ["A40", "A47", "A34", "A18"])
    def test_the_history_moves_and_later_messages_go_to_the_survivor(self, stepped, export, event):
        service = stepped()
        service.send(first := export(1, "A", "muse"))
        service.send(message(f"ADT^{event}", "PID|1||B^^^N^MR||Merged", "MRG|A^^^N^MR"), export(2, "B", "muse"), first)
        service.send(export(3, "A", "muse"))
        service.command("withdraw", 1, "--reason", "why")
        retired = event != "A47"
        assert service.story[:4] == [("A", "P"), ("B", "P"), ("B" if retired else "A", "P"), ("B", "W")]
        assert [each.prior_id for each in versions.of_result(service.state, service.orus[1].control_id)] == [
            service.orus[0].control_id,
            None,
        ]
        assert service.orus[3].field("PID", 5) == "Merged"

    def test_an_unsent_result_goes_to_the_survivor_and_another_issuers_patient_stays(self, stepped, export):
        service = stepped()
        service.links["ehr"].mood = "down"
        service.send(with_fields(export(1, "A"), PID_3="A^^^N"), with_fields(export(2, "A"), PID_3="A^^^S"))
        service.send(message("ADT^A40", "PID|1||B^^^N", "MRG|A^^^N"))
        service.links["ehr"].mood = "well"
        service.settle()
        assert [whole(oru, "PID", 3) for oru in service.orus] == ["B^^^N", "A^^^S"]

    def test_a_merge_can_be_repeated_chained_and_reversed(self, stepped, export):
        service = stepped()
        for old, new in ("AB", "AB", "BC", "AB", "CA"):
            service.send(message("ADT^A40", f"PID|1||{new}", f"MRG|{old}"))
        service.send(*(export(number, name) for number, name in enumerate("ABC", start=1)))
        assert service.story == [("A", "P")] * 3

    def test_other_messages_are_counted_and_a_merge_that_cannot_be_followed_is_quarantined(self, stepped):
        service = stepped()
        service.send(*(message(kind, "PID|1||A") for kind in ("ADT^A08", "ORM^O01", "SIU^S12", "ADT^A40", "ORU^R01")))
        status = service.status()
        assert (status["counts"]["noted"], [row["ecg"] for row in status["quarantined"]]) == (3, [4, 5])
        assert service.metrics.registry.get_sample_value("jpeak_ecgs_total", {"outcome": "noted"}) == 3


def test_a_training_message_stays_one_and_touches_no_production_result(stepped, export):
    service = stepped([EHR, PACS, FHIR])
    service.send(export(1, "A"), with_fields(export(1, "B"), MSH_11="T"), with_fields(export(2, "A"), MSH_11="D"))
    service.send(message("ADT^A40", "PID|1||C", "MRG|A", processing_id="T"), export(2, "A"))
    assert [(oru.patient_id, oru.field("MSH", 11)) for oru in service.orus] == [
        tuple(x) for x in ("AP", "BT", "AD", "AP")
    ]
    assert len({oru.control_id for oru in service.orus}) == 4
    assert priors(service) == [None, None, None, 1]
    assert (len(service.links["pacs"].kept), len(service.links["fhir"].kept)) == (4, 2)


def test_the_sites_time_zone_serves_every_output(stepped, export):
    service = stepped([EHR, PACS, FHIR], time_zone="Asia/Kolkata")
    service.send(export(1, "A"), with_fields(write_hl7v2(recording(2, "B")), MSH_7="20250101-0500"))
    assert [oru.field("OBR", 7) for oru in service.orus] == ["20250101000100+0530", "20250101103200+0530"]
    assert service.orus[0].field("MSH", 7).endswith("+0530")
    assert b"2025-01-01T00:01:00+05:30" in service.links["fhir"].kept[0].content
    assert b"20250101000100+0530" in service.links["pacs"].kept[0].content


class TestCommands:
    def test_find_withdraw_and_resend_with_their_reasons_in_the_audit_trail(self, stepped, export):
        service = stepped()
        service.send(data := with_fields(export(1, "A"), OBR_18="ACC"), export(2, "B"))
        (found,) = json.loads(service.command("find", "ACC", "--json").output)
        assert json.loads(service.command("find", "A", "--json").output) == [found]
        assert service.command("find", "nobody").exit_code == 1
        assert service.command("withdraw", found["result_id"]).exit_code == 2
        service.command("resend", found["result_id"], "--reason", "the EHR lost it")
        assert service.orus[2].data == service.orus[0].data
        service.age(31)
        assert "retention" in service.command("resend", 1, "--reason", "why").output
        service.command("withdraw", found["result_id"], "--reason", "limb leads swapped")
        assert "is withdrawn" in service.command("withdraw", 1, "--reason", "again").output
        service.send(data, export(1, "A"))
        service.command("resend", 1, "--reason", "lost again")
        assert service.story[3:] == [("A", "W")] * 2
        trail = service.command("status", "--audit").output
        assert all(words in trail for words in ("the EHR lost it", "limb leads swapped", "lost again"))
        assert "Secretname" not in trail

    def test_resend_reaches_a_named_destination_whatever_its_filter(self, stepped, export):
        service = stepped([EHR | {"verdicts": ["negative"]}])
        service.send(export(1, "A"))
        assert "Queued 0" in service.command("resend", 1, "--reason", "why").output
        service.command("resend", 1, "--destination", "ehr", "--reason", "asked for")
        service.command("withdraw", 1, "--reason", "why")
        assert service.story == [("A", "P"), ("A", "W")]

    def test_assign_moves_a_result_without_the_first_patients_details_and_can_move_it_back(self, stepped, export):
        service = stepped()
        service.send(export(1, "A"))
        assert "already" in service.command("assign", 1, "--patient-id", "A", "--reason", "why").output
        service.command("assign", 1, "--patient-id", "B", "--family-name", "Other", "--reason", "wrong wristband")
        service.send(export(1, "A"), export(1, "A", "dicom"))
        assert service.story == [("A", "P"), ("A", "W"), ("B", "P")]
        assert not any(text in service.orus[2].data for text in (b"Secretname", b"19710203", b"|O1"))
        service.command("assign", 1, "--patient-id", "A", "--reason", "it was right")
        assert service.story[3:] == [("B", "W"), ("A", "P")]
        assert service.orus[4].field("OBR", 2) == "O1"


def test_a_clock_from_before_time_zones_is_left_as_it_is(stepped, export):
    service = stepped(time_zone="Europe/Helsinki")
    service.send(write_muse(replace(recording(1, "A"), acquisition=Acquisition(datetime(1900, 1, 1)))), export(2, "A"))
    assert ([oru.field("OBR", 7) for oru in service.orus], priors(service)) == (
        ["19000101000000", "20250101000200+0200"],
        [None, 1],
    )
