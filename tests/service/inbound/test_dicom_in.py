import os
import shutil

from pydicom.uid import CTImageStorage, EncapsulatedPDFStorage, GeneralECGWaveformStorage

from jpeak import read
from samples.writers.dicom import dicom_dataset, encode
from tests.export.peers import run
from tests.service.harness import LOOPBACK, eventually, make_ecg
from tests.service.peers import VERIFICATION, associate, store_dicom


def store(port, padding=0, **options):
    dataset = dicom_dataset(make_ecg(1))
    dataset.EncapsulatedDocument = bytes(padding)
    return store_dicom(port, encode(dataset), **options)


def test_both_ae_titles_are_checked(rig):
    service = rig({"kind": "dicom", "ae_title": "SCREEN", "calling_ae_titles": ["CART"]}).listen()
    assert associate(service.port, "OTHER", "SCREEN").is_rejected
    assert associate(service.port, "CART", "JPEAK").is_rejected
    assert store(service.port, called="SCREEN") == 0
    assert read(*service.inputs()).patient.id == "P1"
    assert eventually(lambda: service.refused("ae_title") == 2)


def test_other_objects_of_any_size_ahead_of_the_ecg_are_discarded_logged_and_counted(rig, tmp_path, caplog):
    caplog.set_level("INFO", "jpeak")
    service = rig({"kind": "dicom", "max_size_mb": 0.2}).listen()
    for name, sop_class, size in (("pdf", EncapsulatedPDFStorage, 100), ("ct", CTImageStorage, 3_000_000)):
        other = dicom_dataset(make_ecg(2))
        other.SOPClassUID, other.EncapsulatedDocument = sop_class, bytes(size)
        (tmp_path / name).write_bytes(encode(other))
    (tmp_path / "ecg").write_bytes(encode(dicom_dataset(make_ecg(1))))
    files = [tmp_path / name for name in ("pdf", "ct", "ecg", "pdf")]
    run(shutil.which("storescu", path=os.defpath) or "dcmtk", "-aec", "JPEAK", LOOPBACK, str(service.port), *files)
    assert [read(data).patient.id for data in service.inputs()] == ["P1"]
    assert service.metrics.registry.get_sample_value("jpeak_discarded_total", {"inbound": "dicom"}) == 3
    assert eventually(lambda: "discarded 2 of Encapsulated PDF Storage" in caplog.text)
    assert not service.refused("sop_class")


def test_a_private_class_is_refused_and_logged_but_storage_commitment_is_only_refused(rig, caplog):
    service = rig({"kind": "dicom"}).listen()
    for other in ("1.2.840.10008.1.20.1", "2.999.1"):
        association = associate(service.port, classes=(other, GeneralECGWaveformStorage))
        assert [context.abstract_syntax for context in association.rejected_contexts] == [other]
        association.release()
    assert service.refused("sop_class") == 1
    assert "2.999.1" in caplog.text


def test_other_objects_can_be_refused(rig):
    service = rig({"kind": "dicom", "other_objects": "refuse"}).listen()
    association = associate(service.port, classes=(CTImageStorage, GeneralECGWaveformStorage, VERIFICATION))
    assert [context.abstract_syntax for context in association.rejected_contexts] == [CTImageStorage]
    assert association.send_c_echo().Status == 0
    association.release()
    assert service.refused("sop_class") == 1


def test_a_full_disk_gives_out_of_resources(rig):
    service = rig({"kind": "dicom"}, min_free_mb=1e12).listen()
    assert store(service.port) == 0xA700


def test_an_object_over_the_limit_gets_a_status_and_one_far_over_it_is_cut_off(rig):
    service = rig({"kind": "dicom", "max_size_mb": 0.2}).listen()
    assert [store(service.port, padding) for padding in (200_000, 3_000_000, 0)] == [0xA700, None, 0]
    assert len(service.inputs()) == 1


def test_peers_that_never_release_do_not_use_up_the_connections(rig):
    service = rig({"kind": "dicom", "max_connections": 2, "idle_timeout_s": 1.0}).listen()
    abandoned = [associate(service.port) for _ in range(2)]
    eventually(lambda: not any(association.is_established for association in abandoned))
    assert eventually(lambda: service.connections() == 0)
    assert eventually(lambda: store(service.port) == 0)
