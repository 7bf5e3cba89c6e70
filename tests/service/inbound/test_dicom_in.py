from pydicom.uid import CTImageStorage, GeneralECGWaveformStorage

from jpeak import read
from samples.writers.dicom import dicom_dataset, encode
from tests.service.harness import eventually, make_ecg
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


def test_only_ecg_classes_are_accepted(rig):
    service = rig({"kind": "dicom"}).listen()
    association = associate(service.port, classes=(CTImageStorage, GeneralECGWaveformStorage, VERIFICATION))
    assert [context.abstract_syntax for context in association.rejected_contexts] == [CTImageStorage]
    assert association.send_c_echo().Status == 0
    association.release()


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
