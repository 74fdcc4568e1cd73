"""SASL and TLS against a real broker, which then dies under its worker."""

from dataclasses import replace

import pytest

from projections.storage.errors import StoreError
from streams.kafka.log import KafkaLog
from streams.kafka.settings import KafkaSettings
from tests.support.deployment import Deployment, wait_until
from tests.support.kafka import SASL_PASSWORD, SASL_USERNAME, Cluster, make_client_certificate, require_kafka
from tests.support.traffic import opened, plain_fold


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    require_kafka()
    with Cluster(tmp_path_factory.mktemp("secure"), secure=True) as cluster:
        yield cluster


@pytest.mark.parametrize(("listener", "mechanism"), [("SASL_PLAINTEXT", "PLAIN"), ("SASL_SSL", "SCRAM-SHA-512")])
def test_the_whole_path_signs_in(cluster, catalog, topic_prefix, tmp_path, listener, mechanism):
    with Deployment(cluster.addresses(listener), topic_prefix, tmp_path, partitions=2) as grosz:
        grosz.environment |= {
            "GROSZ_SASL_USERNAME": SASL_USERNAME,
            "GROSZ_SASL_PASSWORD": SASL_PASSWORD,
            "GROSZ_SASL_MECHANISM": mechanism,
            "GROSZ_TLS_CA": str(cluster.certificate) if listener == "SASL_SSL" else "",
        }
        worker = grosz.start("worker")
        grosz.ingest(opened())
        assert grosz.json("accounts") == plain_fold(catalog, opened())[1]
        assert SASL_PASSWORD not in worker.messages


@pytest.mark.parametrize(
    ("mistake", "explanation"),
    [
        ({"sasl_password": "wrong"}, "refused the user name or password"),
        ({"sasl_mechanism": "SCRAM-SHA-256"}, "--sasl-mechanism"),
        ({"sasl_username": None}, "SASL options"),
        ({"tls_ca": None}, "certificate is not trusted"),
        ({"tls": False}, "--tls"),
        ({"tls_ca": __file__}, "must be PEM files"),
    ],
)
def test_a_mistake_is_named(cluster, mistake, explanation):
    address = cluster.addresses("SASL_SSL")
    right = KafkaSettings(
        address, tls=True, tls_ca=cluster.certificate, sasl_username=SASL_USERNAME, sasl_password=SASL_PASSWORD
    )
    with KafkaLog(replace(right, **mistake)) as log, pytest.raises(StoreError, match=explanation):
        log.catalog_versions()


def test_the_whole_path_shows_a_client_certificate(cluster, catalog, topic_prefix, tmp_path):
    with Deployment(cluster.addresses("SSL"), topic_prefix, tmp_path, partitions=2) as grosz:
        grosz.environment |= {
            "GROSZ_TLS_CA": str(cluster.certificate),
            "GROSZ_TLS_CERT": str(cluster.client_certificate),
            "GROSZ_TLS_KEY": str(cluster.client_key),
        }
        grosz.start("worker")
        grosz.ingest(opened())
        assert grosz.json("accounts") == plain_fold(catalog, opened())[1]


def test_only_the_certificate_that_the_broker_trusts_gets_in(cluster, topic_prefix, tmp_path):
    def versions(**certificate):
        address = cluster.addresses("SSL")
        with KafkaLog(KafkaSettings(address, topic_prefix, tls=True, tls_ca=cluster.certificate, **certificate)) as log:
            return log.catalog_versions()

    both = tmp_path / "both.pem"
    both.write_text(cluster.client_key.read_text() + cluster.client_certificate.read_text())
    assert versions(tls_cert=both) == []

    stranger = {"tls_cert": tmp_path / "stranger.pem", "tls_key": tmp_path / "stranger.key"}
    make_client_certificate(*stranger.values())
    for certificate in ({}, stranger):
        with pytest.raises(StoreError, match=r"closed the connection.*--tls-cert"):
            versions(**certificate)
    with pytest.raises(StoreError, match="--tls-key must be PEM files"):
        versions(tls_cert=cluster.client_certificate, tls_key=stranger["tls_key"])


def test_services_give_up_on_a_broker_that_stays_away(cluster, topic_prefix, tmp_path):
    with Deployment(cluster.address, topic_prefix, tmp_path, partitions=2) as grosz:
        impatient = [grosz.start(command, "--broker-timeout", 2) for command in ("worker", "project")]
        patient = grosz.start("worker", "--broker-timeout", 600)
        for service in (*impatient, patient):
            service.ready()
        cluster.kill()
        try:
            for service in impatient:
                assert service.process.wait(120) == 1
                assert service.messages.splitlines()[-1].startswith("Error: cannot reach Kafka")
            wait_until(lambda: patient.health()["status"] == "disconnected", "health to show the broker's absence")
            assert patient.stop() == 0
            assert not [service.messages for service in grosz.services if "Traceback" in service.messages]
        finally:
            cluster.restart(wait=False)
