"""When the evidence conflicts: the order of copies, the identifiers of merges, and cancellations."""

import re
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from io import BytesIO
from pathlib import Path

import pytest
from pydicom import dcmread

from jpeak.decision import Decision, Physician
from jpeak.service.results import changes
from jpeak.service.results.evidence import RULES
from jpeak.service.state.tables import versions
from samples.writers import write_hl7v2, write_muse
from tests.service.charts.hospital import message, recording, with_fields

DECISION = Decision(Physician("7", "Sample"), datetime(2025, 6, 1, tzinfo=UTC), "negative")
FILED, WITHDRAWN = [("A", "P")], [("A", "P"), ("A", "W")]
MOVED = [*WITHDRAWN, ("B", "P")]
MOVED_BACK = [*MOVED, ("B", "W"), ("A", "P")]


def copy(patient_id, minute=0, number=1, **fields):
    """An ORU that its source sent at that minute."""
    dated = {"MSH_7": f"2025020110{minute:02}00", "MSH_10": f"{patient_id}{minute}"}
    return with_fields(write_hl7v2(recording(number, patient_id)), **dated | fields)


def adt(event, *segments, minute=0):
    return message(f"ADT^{event}", *segments, control_id=minute, sent=f"2025020110{minute:02}00")


def held(service):
    return [row["conflict"]["rule"] for row in service.status()["in_conflict"]]


def charts(service):
    """The patient of each result that is not withdrawn."""
    return [row[0] for row in service.state.rows("SELECT patient_id FROM results WHERE cause IS NULL ORDER BY ecg_id")]


def sign(service):
    changes.sign(service.state, service.orus[0].control_id, 1, DECISION)
    service.settle()


def run(service, *arguments):
    done = service.command(*arguments, "--reason", "why")
    assert done.exit_code == 0, done.output
    return done.output


def test_the_docs_have_the_same_rules_in_the_same_order():
    text = (Path(__file__).parents[3] / "docs" / "results.md").read_text()
    rows = re.findall(r"^\| `(\w+)` \|.*\| (Follow|Ignore|Hold) \|$", text, re.MULTILINE)
    assert rows == [(rule.name, rule.ruling.capitalize()) for rule in RULES]


class TestOrder:
    @pytest.mark.parametrize("days", [0, 31])
    def test_a_replay_is_ignored_and_a_real_move_back_is_followed(self, stepped, days):
        service = stepped()
        service.send(copy("A", 1), copy("B", 2))
        service.age(days)
        service.send(copy("A", 1))
        assert (service.story, held(service)) == (MOVED, [])
        service.send(copy("A", 3), copy("B", 2), copy("A", 1))
        assert (service.story, held(service)) == (MOVED_BACK, [])

    def test_the_same_file_again_is_held_once_with_both_sides_until_a_person_accepts_it(self, stepped, export):
        service = stepped()
        number = service.send(first := export(1, "A", "muse"), export(1, "B", "muse"), first)
        service.send(first)
        service.command("retry")
        (case,) = service.status()["in_conflict"]
        assert (service.story, case["ecg"], case["conflict"]["rule"]) == (MOVED, number, "seen")
        assert re.search(
            "It says: patient A.*We have: preliminary result .* of patient B", service.command("status").output
        )
        assert "Secretname" not in str(service.status())
        assert "not held in a conflict" in service.command("accept", 1, "--reason", "why").output
        run(service, "accept", number)
        assert (service.story, held(service)) == (MOVED_BACK, [])

    @pytest.mark.parametrize("how", ["dismissed", "assigned", "a newer copy"])
    def test_the_other_side_can_win(self, stepped, export, how):
        service = stepped()
        first = export(1, "A", "muse", "First")
        number = service.send(first, export(1, "B", "muse"), first)
        if how == "dismissed":
            service.command("retry", "--dismiss", "held", number)
        elif how == "assigned":
            run(service, "assign", number, "--patient-id", "B")
        else:
            service.send(export(1, "B", "dicom"))
        assert (charts(service), held(service), service.orus[-1].field("PID", 5)) == (["B"], [], "Sample")

    @pytest.mark.parametrize(
        ("sent", "rules"),
        [
            ({"MSH_7": "20250201100159"}, ["older"]),
            ({"MSH_7": "20250201100200"}, []),
            ({"MSH_7": "20250201"}, []),
            ({"MSH_7": "20250201100159", "MSH_3": "OTHER"}, []),
        ],
    )
    def test_a_new_message_that_its_source_dates_earlier_is_held(self, stepped, sent, rules):
        service = stepped()
        service.send(copy("B", 2), copy("A", **sent))
        assert (charts(service), held(service)) == (["B" if rules else "A"], rules)

    def test_offsets_count_and_a_repeated_recording_time_dates_nothing(self, stepped):
        service = stepped()
        service.send(copy("A", MSH_7="20251102014500-0400"), copy("B", MSH_7="20251102011500-0500"))
        later = recording(2, "C")
        service.send(*map(write_hl7v2, (later, replace(later, acquisition=recording(0, "C").acquisition))))
        assert (service.story, held(service)) == ([*MOVED, ("C", "P"), ("C", "P")], [])

    @pytest.mark.parametrize("form", ["dicom", "muse"])
    def test_a_file_that_was_edited_earlier_is_held(self, stepped, export, form):
        def edited(patient_id, hour):
            data = export(1, patient_id, form)
            if form == "muse":
                edit = f"<EditTime>{hour}:00:00</EditTime><EditDate>02-01-2025</EditDate></TestDemographics>"
                return data.replace(b"</TestDemographics>", edit.encode())
            dataset, written = dcmread(BytesIO(data)), BytesIO()
            dataset.InstanceCreationDate, dataset.InstanceCreationTime = "20250101", "090000"
            dataset.InstanceCoercionDateTime = f"20250201{hour}0000"
            dataset.save_as(written)
            return written.getvalue()

        service = stepped()
        service.send(edited("A", 10), edited("B", 12), edited("A", 11))
        assert (service.story, held(service)) == (MOVED, ["older"])
        service.send(edited("A", 13))
        assert (service.story, held(service)) == (MOVED_BACK, [])

    def test_a_batch_is_handled_before_a_later_file(self, stepped, export):
        service = stepped()
        service.receive(export(2, "C") + export(1, "A") + export(3, "C"))
        service.send(export(1, "B", "muse"))
        assert sorted(charts(service)) == ["B", "C", "C"]

    def test_two_copies_in_a_batch_each_have_their_turn_and_blocks_of_one_recording_stay_together(self, stepped):
        service, ecg = stepped(), recording(2, "C")
        later = replace(ecg.acquisition, time=ecg.acquisition.time + timedelta(seconds=1))
        first, second = replace(ecg, uv=ecg.uv[:, :500]), replace(ecg, uv=ecg.uv[:, 500:], acquisition=later)
        service.send(copy("A", 1) + write_hl7v2(first) + copy("B", 2) + write_hl7v2(second) + copy("A", 3))
        assert (charts(service), held(service)) == (["C", "A"], [])

    def test_a_batch_keeps_its_own_order_and_its_cancellations_and_merges(self, stepped, export):
        service = stepped()
        service.send(export(2, "B") + export(1, "A") + export(1, "B"))
        service.send(export(3, "C") + message("ORM^O01", "PID|1||C", "ORC|CA|O3"))
        service.send(export(4, "D") + adt("A40", "PID|1||E", "MRG|D"))
        assert (sorted(charts(service)), service.status()["quarantined"]) == (["B", "B", "E"], [])

    @pytest.mark.parametrize("form", ["hl7", "muse"])
    def test_only_a_person_undoes_an_assignment(self, stepped, export, form):
        service = stepped()
        service.send(first := export(1, "A", form), export(1, "C", form))
        run(service, "assign", 2, "--patient-id", "B")
        service.send(first, export(1, "C", form))
        assert (charts(service), held(service)) == (["B"], [])
        service.send(export(1, "A", form), with_fields(export(1, "C"), OBX_11="W"))
        assert (charts(service), held(service)) == (["B"], ["against_operator"] * 2)

    def test_the_source_decides_again_once_it_has_agreed_with_the_operator(self, stepped, export):
        service = stepped()
        service.send(export(1, "A"))
        run(service, "assign", 1, "--patient-id", "B")
        service.send(export(1, "B"), export(1, "C"))
        assert (charts(service), held(service)) == (["C"], [])

    def test_a_replayed_cancellation_does_not_withdraw_what_was_filed_since(self, stepped):
        service = stepped()
        own, orm = copy("A", 2, OBX_11="W"), message("ORM^O01", "PID|1||A", "ORC|CA|O1")
        service.send(orm, copy("A", 1), own, copy("A", 3), own)
        assert (charts(service), held(service)) == (["A"], [])
        service.send(orm)
        assert (charts(service), held(service)) == (["A"], ["seen"])


class TestIdentifiers:
    BOTH = ("PID|1||555^^^H^MR~222^^^H^PI", "MRG|111^^^H^PI")

    @pytest.mark.parametrize(
        ("key", "segments", "chart", "rules"),
        [
            ("111^^^H^MR", BOTH, "111", []),
            ("111^^^H^PI", BOTH, "222", []),
            ("111", BOTH, "111", ["unlike_ids"]),
            ("111^^^H^MR", ("PID|1||222^^^H^PI", "MRG|111^^^H^PI"), "111", []),
            ("111^^^H^MR", ("PID|1||555^^^H^MR", "MRG|111^^^H^PI"), "111", ["unlike_ids"]),
            ("111^^^H^MR", ("PID|1||555^^^S^MR", "MRG|111^^^H^MR"), "111", ["unlike_ids"]),
            ("111^^^H^MRN", ("PID|1||222^^^H^PI~777^^^S^MR~555^^^H^MR", "MRG|111^^^H^MR"), "555", []),
            ("111", ("PID|1||555^^^H^MR~222^^^H^PI", "MRG|9^^^H^PI~111^^^H^MR"), "555", []),
        ],
    )
    def test_a_merge_matches_type_and_authority(self, stepped, key, segments, chart, rules):
        service = stepped()
        service.send(copy("X", PID_3=key), adt("A40", *segments), copy("X", number=2, PID_3=key))
        assert (charts(service), held(service)) == ([chart] * 2, rules)

    @pytest.mark.parametrize(
        ("event", "segments", "retires"),
        [
            *((event, ("PID|1||B", "MRG|A"), True) for event in ("A30", "A36", "A39")),
            ("A39", ("PID|1|B", "MRG||||A"), True),
            ("A46", ("PID|1|B", "MRG||||A"), False),
        ],
    )
    def test_the_older_events_are_followed(self, stepped, event, segments, retires):
        service = stepped()
        service.send(copy("A"), adt(event, *segments), copy("A", number=2))
        assert charts(service) == ["B", "B" if retires else "A"]

    def test_a_change_of_the_external_id_leaves_the_record_number(self, stepped):
        service = stepped()
        service.send(copy("A", PID_3="A^^^^MR"), adt("A46", "PID|1|E^^^^PE|C^^^^MR", "MRG||||A^^^^PE"))
        assert (charts(service), held(service)) == (["A"], [])

    @pytest.mark.parametrize("details", [{"sex": "F"}, {"birth_date": date(1990, 1, 1)}])
    @pytest.mark.parametrize("pid", ["PID|1||B||||19710203|M", "PID|1||B"])
    def test_another_persons_ecg_under_a_retired_id_is_held(self, stepped, export, details, pid):
        service, other = stepped(), recording(3, "A")
        service.send(*[export(1, "B")] * (pid == "PID|1||B"), adt("A40", pid, "MRG|A"), export(2, "A"))
        service.send(write_muse(replace(other, patient=replace(other.patient, **details))))
        assert ({*charts(service)}, held(service)) == ({"B"}, ["other_person"])
        assert service.status()["in_conflict"][0]["conflict"]["stands"] == "patient B, sex M, born in 1971"
        run(service, "unmerge", "A")
        assert (charts(service)[-2:], held(service)) == (["A", "A"], [])

    @pytest.mark.parametrize("by_message", [False, True])
    def test_an_unmerge_moves_back_what_the_merge_moved_and_refiles_what_went_to_the_survivor(
        self, stepped, export, by_message
    ):
        service, merge = stepped(), adt("A40", "PID|1||B||Survivor", "MRG|A", minute=1)
        service.send(export(1, "A", family_name="Own"), merge, export(2, "A", family_name="Own"), export(3, "B"))
        if by_message:
            service.send(adt("A37", "PID|1||B", "PID|2||A", minute=2))
        else:
            assert re.findall(": (.*)", run(service, "unmerge", "A")) == ["moved back", "withdrawn and filed again"]
        service.send(merge, export(4, "A"))
        assert (charts(service), held(service)) == (["A", "A", "B", "A"], [])
        assert sorted(service.story[3:-1]) == [("A", "P"), ("B", "P"), ("B", "W")]  # and B's own loses its prior
        assert versions.current(service.state, service.orus[2].control_id).prior_id is None
        assert versions.current(service.state, service.orus[0].control_id).envelope.patient.family_name == "Own"
        service.send(adt("A40", "PID|1||B", "MRG|A", minute=3))
        assert held(service) == ([] if by_message else ["against_operator"])

    @pytest.mark.parametrize(("first", "then"), ["AB", "BA"])
    def test_an_unmerge_lists_an_ecg_whose_source_changed_between_the_two_ids(self, stepped, export, first, then):
        service = stepped()
        service.send(export(1, first), export(2, "A"), export(3, "B"), adt("A40", "PID|1||B", "MRG|A"), export(1, then))
        run(service, "unmerge", "A")
        (listed,) = service.status()["corrections"]
        assert f"with patient {first}, but its source last named {then}" in listed["reason"]

    def test_an_unmerge_takes_one_link_out_of_a_chain(self, stepped, export):
        service = stepped()
        service.send(export(1, "A"), export(2, "B"), export(3, "C"))
        service.send(adt("A40", "PID|1||B", "MRG|A"), adt("A40", "PID|1||C", "MRG|B"))
        assert service.command("unmerge", "C", "--reason", "why").exit_code == 1
        run(service, "unmerge", "B")
        assert charts(service) == ["B", "B", "C"]
        run(service, "unmerge", "A")
        assert (charts(service), len(service.orus)) == (["A", "B", "C"], 3)

    def test_an_unmerge_after_retention_withdraws_and_lists_and_keeps_no_name(self, stepped, export):
        service = stepped()
        service.send(adt("A40", "PID|1||B", "MRG|A"), first := export(1, "A"))
        service.age(31)
        assert "Secretname" not in service.state.value("SELECT patient FROM moves")
        run(service, "unmerge", "A")
        assert service.story == [("B", "P"), ("B", "W")]
        assert "sent again under A" in service.status()["corrections"][0]["reason"]
        run(service, "accept", service.send(first))
        assert charts(service) == ["A"]

    def test_a_merge_of_release_0_2_0_can_be_undone(self, stepped, export):
        service = stepped()
        service.send(export(1, "A"), export(2, "B"), adt("A40", "PID|1||B", "MRG|A"))
        service.state.rows("DELETE FROM moves")
        service.state.rows("UPDATE merges SET person = NULL")
        run(service, "unmerge", "A")
        assert charts(service) == ["A", "B"]

    def test_a_replayed_change_of_id_does_not_move_the_ids_real_owner(self, stepped, export):
        service, change = stepped(), adt("A47", "PID|1||B", "MRG|A")
        service.send(export(1, "A"), change, change, export(2, "A"), change)
        assert (charts(service), held(service)) == (["B", "A"], ["seen"])

    @pytest.mark.parametrize("accounts", [40, 999, 1000])
    def test_a_record_number_after_many_account_numbers(self, stepped, accounts):
        service = stepped()
        service.send(copy("X", PID_3="~".join([*(f"{n}^^^H^AN" for n in range(accounts)), "A^^^H^MR"])))
        assert charts(service) == ["A"] * (accounts < 1000)
        assert ["more than 1,000" in row["reason"] for row in service.status()["quarantined"]] == [True] * (
            accounts == 1000
        )
        assert all(b"A^^^H^MR" in oru.data for oru in service.orus)


class TestCancellations:
    @pytest.mark.parametrize(
        ("obr", "story", "rules"),
        [
            ("1001^CARDIO", WITHDRAWN, []),
            ("1001", WITHDRAWN, []),
            ("1001^EKG^1.2.3^ISO", WITHDRAWN, []),
            ("|F1", WITHDRAWN, []),
            ("|||||20250101000100", WITHDRAWN, []),
            ("1001^LAB", FILED, []),
            ("1001^CARDIO^1.2.4^ISO", FILED, []),
            ("|F2", FILED, []),
            ("1001^CARDIO|F2", FILED, ["other_order"]),
            ("1001^CARDIO|F1^LAB", FILED, ["other_order"]),
            ("1001^CARDIO|F2||||20250101000100", FILED, ["other_order"]),
            ("1002|||||20250101000100", FILED, ["other_order"]),
        ],
    )
    def test_every_order_number_must_agree_whole(self, stepped, obr, story, rules):
        service = stepped()
        service.send(copy("A", OBR_2="1001^CARDIO^1.2.3^ISO", OBR_3="F1^MUSE"))
        number = service.send(message("ORM^O01", "PID|1||A", "ORC|OC", f"OBR|1|{obr}"))
        assert (service.story, held(service)) == (story, rules)
        if rules:
            assert (
                "cancellation or a merge"
                in service.command("assign", number, "--patient-id", "B", "--reason", "x").output
            )
            run(service, "accept", number)
            assert (service.story, held(service)) == (WITHDRAWN, [])

    def test_with_a_waveform_another_number_is_held_and_an_order_that_the_ecg_left_is_ignored(self, stepped):
        service = stepped()
        service.send(copy("A", 1), copy("A", 2, OBR_2="O2", OBR_3="F1"), copy("A", 3, OBR_25="X"))
        assert (charts(service), held(service)) == (["A"], [])
        service.send(copy("A", 4, OBR_2="O2", OBR_3="F2", OBR_25="X"))
        assert (charts(service), held(service)) == (["A"], ["other_order"])

    @pytest.mark.parametrize("with_waveform", [False, True])
    @pytest.mark.parametrize(
        ("code", "stands", "rules"), [("CA", True, ["request"]), ("UC", True, []), ("CR", False, [])]
    )
    def test_a_signed_result_needs_more_than_a_request(self, stepped, with_waveform, code, stands, rules):
        service, orc = stepped(), f"ORC|{code}|O1|||CA"
        service.send(copy("A"))
        sign(service)
        carried = copy("A", 1).replace(b"\rOBR", f"\r{orc}\rOBR".encode())
        service.send(carried if with_waveform else message("ORM^O01", "PID|1||A", orc))
        assert (charts(service), held(service)) == (["A"] * stands, rules)

    @pytest.mark.parametrize(("answer", "chart"), [("UC", ["A"]), ("CR", [])])
    def test_the_answer_closes_a_held_request(self, stepped, answer, chart):
        service = stepped()
        service.send(copy("A"))
        sign(service)
        service.send(message("ORM^O01", "PID|1||A", "ORC|CA|O1"), message("ORR^O02", "PID|1||A", f"ORC|{answer}|O1"))
        assert (charts(service), held(service)) == (chart, [])

    def test_a_refusal_of_a_request_that_withdrew_an_unsigned_result_is_listed(self, stepped):
        service = stepped()
        service.send(copy("A"), message("ORM^O01", "PID|1||A", "ORC|CA|O1"))
        number = service.send(message("ORR^O02", "PID|1||A", "ORC|UC|O1"))
        assert (service.story, held(service)) == (WITHDRAWN, ["refusal"])
        run(service, "accept", number)
        assert (service.story, service.orus[-1].field("OBR", 2)) == ([*WITHDRAWN, ("A", "P")], "O1")
