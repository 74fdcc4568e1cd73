"""Real Apache Kafka on loopback, from its Maven Central jars.

from tests.support.kafka import broker, topic_prefix  # noqa: F401

def test_something(broker, topic_prefix): ...   # "127.0.0.1:PORT", and a prefix that no other test has

with Cluster(folder, size=3) as cluster:         # one of your own, to kill or to time
    cluster.kill(0)
    cluster.restart(0)
"""

import base64
import os
import random
import shutil
import socket
import subprocess
import tempfile
import time
import uuid
from contextlib import ExitStack
from pathlib import Path

import pytest

KAFKA_VERSION = "4.3.1"
SASL_USERNAME, SASL_PASSWORD = "grosz", "only-for-tests"

_POM = f"""<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>grosz</groupId><artifactId>test-broker</artifactId><version>1</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId><version>{KAFKA_VERSION}</version>
    </dependency>
    <dependency><groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version></dependency>
  </dependencies>
</project>
"""
# On two cores the optimising compiler and a parallel collector cost a short-lived broker more than they save.
_JAVA = ("java", "-Xmx1g", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData")
_START_SECONDS = 180


class KafkaUnavailable(Exception):
    """This machine cannot run a broker."""


def kafka_jars():
    """The folder of Kafka's jars, fetched once into the user's cache."""
    if not shutil.which("java"):
        raise KafkaUnavailable("Apache Kafka needs Java 17 or later, and there is no `java` on the PATH")
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "grosz"
    jars = cache / f"kafka-{KAFKA_VERSION}"
    if jars.is_dir():
        return jars
    if not shutil.which("mvn"):
        raise KafkaUnavailable("Maven fetches Apache Kafka's jars, and there is no `mvn` on the PATH")
    cache.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=cache) as scratch:
        Path(scratch, "pom.xml").write_text(_POM)
        command = ["mvn", "-B", "-q", "dependency:copy-dependencies", "-DoutputDirectory=libs"]
        fetched = subprocess.run(command, cwd=scratch, capture_output=True, text=True, timeout=600)
        if fetched.returncode:
            raise KafkaUnavailable(f"Maven could not fetch Apache Kafka: {fetched.stdout[-500:]}")
        if not jars.is_dir():
            Path(scratch, "libs").rename(jars)
    return jars


_ports_given = set()


def free_port():
    """From below the range of outgoing connections, so that none takes it while its server is down."""
    while True:
        port = random.SystemRandom().randrange(20_000, 32_000)
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        if port not in _ports_given:
            _ports_given.add(port)
            return port


class Cluster:
    """One broker or several, each also a controller.

    `secure` adds a SASL listener, one with SASL over TLS, and one that asks for `client_certificate`.
    `users` adds only the first, where they sign in with PLAIN. `settings` override ours, and may name the classes
    of the Java files in `plugins`.
    """

    def __init__(self, folder, size=1, secure=False, users=(), settings=None, plugins=()):
        self.folder = Path(folder)
        self.size = size
        self.secure = secure
        self.certificate = self.folder / "broker.pem"
        self.client_certificate = self.folder / "client.pem"
        self.client_key = self.folder / "client.key"
        self._users = (SASL_USERNAME, *users) if secure else users
        self._own_settings = settings or {}
        self._plugins = plugins
        self._classpath = f"{kafka_jars()}/*{os.pathsep}{self.folder / 'plugins'}"
        listeners = ["PLAINTEXT", "CONTROLLER"]
        listeners += ["SASL_PLAINTEXT"] if self._users else []
        listeners += ["SASL_SSL", "SSL"] if secure else []
        self._ports = [{listener: free_port() for listener in listeners} for _ in range(size)]
        self._processes = {}

    def addresses(self, listener):
        return ",".join(f"127.0.0.1:{ports[listener]}" for ports in self._ports)

    @property
    def address(self):
        """For --broker."""
        return self.addresses("PLAINTEXT")

    @property
    def process_ids(self):
        return [process.pid for process in self._processes.values()]

    def __enter__(self):
        try:
            self._format()
            for node in range(self.size):
                self.restart(node, wait=False)
            for node in range(self.size):
                self.wait_until_started(node)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for node in list(self._processes):
            self.kill(node)

    def kill(self, node=0):
        """As kill -9 does."""
        process = self._processes.pop(node)
        process.kill()
        process.wait()

    def restart(self, node=0, wait=True):
        with self._log(node).open("wb") as log:
            command = [*_JAVA, "-cp", self._classpath, "kafka.Kafka", self._properties(node)]
            self._processes[node] = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        if wait:
            self.wait_until_started(node)

    def has_started(self, node):
        log = self._log(node).read_text(errors="replace")
        if self._processes[node].poll() is not None:
            raise RuntimeError(f"broker {node} has exited:\n{log[-3000:]}")
        return "Kafka Server started" in log

    def wait_until_started(self, node):
        deadline = time.monotonic() + _START_SECONDS
        while not self.has_started(node):
            if time.monotonic() > deadline:
                raise TimeoutError(f"broker {node} did not start: see {self._log(node)}")
            time.sleep(0.2)

    def _log(self, node):
        return self.folder / f"broker-{node}.log"

    def _properties(self, node):
        return self.folder / f"broker-{node}.properties"

    def _format(self):
        self.folder.mkdir(parents=True, exist_ok=True)
        cluster_id = base64.urlsafe_b64encode(b"\0" + os.urandom(15)).decode().rstrip("=")
        scram = ["--add-scram", f"SCRAM-SHA-512=[name={SASL_USERNAME},password={SASL_PASSWORD}]"] if self.secure else []
        if self.secure:
            self._make_certificate()
            make_client_certificate(self.client_certificate, self.client_key)
        if self._plugins:
            # A Java runtime has the compiler's module, even where it has no `javac`.
            compiler = [*_JAVA, "-m", "jdk.compiler/com.sun.tools.javac.Main", "-proc:none"]
            (interfaces,) = kafka_jars().glob("kafka-clients-*.jar")
            _run(*compiler, "-cp", interfaces, "-d", self.folder / "plugins", *self._plugins)
        for node in range(self.size):
            settings = self._settings(node) | self._sasl() | self._tls() | self._own_settings
            self._properties(node).write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
            tool = [*_JAVA, "-cp", self._classpath, "kafka.tools.StorageTool"]
            _run(*tool, "format", "-t", cluster_id, "-c", self._properties(node), *scram)

    def _settings(self, node):
        voters = (f"{number}@127.0.0.1:{ports['CONTROLLER']}" for number, ports in enumerate(self._ports))
        copies = min(self.size, 3)
        return {
            "process.roles": "broker,controller",
            "node.id": node,
            "controller.quorum.voters": ",".join(voters),
            "listeners": ",".join(f"{name}://127.0.0.1:{port}" for name, port in self._ports[node].items()),
            "listener.security.protocol.map": ",".join(
                f"{name}:{name.replace('CONTROLLER', 'PLAINTEXT')}" for name in self._ports[node]
            ),
            "controller.listener.names": "CONTROLLER",
            "log.dirs": (self.folder / f"data-{node}").absolute().as_posix(),
            "auto.create.topics.enable": "false",
            "offsets.topic.replication.factor": copies,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": copies,
            "transaction.state.log.min.isr": min(copies, 2),
            "transaction.state.log.num.partitions": 1,
            "transaction.abort.timed.out.transaction.cleanup.interval.ms": 1000,
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1000,
            # A killed broker is missed sooner, and so let in again sooner.
            "broker.heartbeat.interval.ms": 500,
            "broker.session.timeout.ms": 6000,
            "log.cleaner.dedupe.buffer.size": 16 * 1024**2,
        }

    def _sasl(self):
        if not self._users:
            return {}
        login = "org.apache.kafka.common.security"
        users = " ".join(f'user_{user}="{SASL_PASSWORD}"' for user in self._users)
        settings = {"sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512"}
        for listener in ("listener.name.sasl_plaintext", "listener.name.sasl_ssl"):
            settings[f"{listener}.plain.sasl.jaas.config"] = f"{login}.plain.PlainLoginModule required {users};"
            settings[f"{listener}.scram-sha-512.sasl.jaas.config"] = f"{login}.scram.ScramLoginModule required;"
        return settings

    def _tls(self):
        if not self.secure:
            return {}
        return {
            "ssl.keystore.location": (self.folder / "broker.p12").absolute().as_posix(),
            "ssl.keystore.type": "PKCS12",
            "ssl.keystore.password": SASL_PASSWORD,
            "listener.name.ssl.ssl.client.auth": "required",
            "listener.name.ssl.ssl.truststore.location": self.client_certificate.absolute().as_posix(),
            "listener.name.ssl.ssl.truststore.type": "PEM",
        }

    def _make_certificate(self):
        store = ["-keystore", self.folder / "broker.p12", "-storepass", SASL_PASSWORD, "-alias", "broker"]
        _run("keytool", "-genkeypair", "-keyalg", "EC", "-dname", "CN=127.0.0.1", "-ext", "SAN=ip:127.0.0.1", *store)
        _run("keytool", "-exportcert", "-rfc", "-file", self.certificate, *store)


def make_client_certificate(certificate, key):
    """A self-signed one. keytool cannot write a key as PEM."""
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    making = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=grosz"
    _run(*making.split(), "-out", certificate, "-keyout", key)


def _run(*command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=_START_SECONDS)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")


def require_kafka():
    """Skip the calling test on a machine that cannot run a broker. In CI, fail it."""
    try:
        kafka_jars()
    except KafkaUnavailable as why:
        if os.environ.get("CI", "").lower() in ("true", "1"):
            pytest.fail(f"{why}. CI may not skip the Kafka tests.", pytrace=False)
        pytest.skip(f"{why}. Install it, or name a running broker in GROSZ_TEST_BROKER.")


# Each module that imports a fixture gets a copy of its own, so the one broker is kept on pytest's configuration.
_SHARED = pytest.StashKey[Cluster]()


@pytest.fixture(scope="session")
def broker(pytestconfig):
    """HOST:PORT of the one broker of this run. Keep to your own `topic_prefix`, and do not kill it."""
    if address := os.environ.get("GROSZ_TEST_BROKER"):
        return address
    if _SHARED not in pytestconfig.stash:
        require_kafka()
        resources = ExitStack()
        pytestconfig.add_cleanup(resources.close)
        folder = resources.enter_context(tempfile.TemporaryDirectory(prefix="grosz-kafka-"))
        pytestconfig.stash[_SHARED] = resources.enter_context(Cluster(folder))
    return pytestconfig.stash[_SHARED].address


@pytest.fixture
def topic_prefix():
    return f"test-{uuid.uuid4().hex[:12]}"
