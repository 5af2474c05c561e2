"""What can be known of the image, the compose file and the manifests without running them."""

import os
import re
import shutil
import subprocess
import sys
import tomllib

import kubernetes_validate
import pytest

from streambma.cli import commands
from streambma.errors import SettingsError
from streambma.settings.loading import load_settings
from tests.broker.rig import ROOT
from tests.deploy.files import COMPOSE, DEPLOY, DOCKERFILE, MANIFESTS, PROMETHEUS, read

SERVICES = COMPOSE["services"]
IMAGE_ENVIRONMENT = dict(re.findall(r"(STREAMBMA_\w+)=(\S+)", DOCKERFILE))
POD = MANIFESTS["statefulset"]["spec"]["template"]
(CONTAINER,) = POD["spec"]["containers"]
READER_POD = MANIFESTS["reader"]["spec"]["template"]
(READER_CONTAINER,) = READER_POD["spec"]["containers"]


def parsed(arguments):
    """The command's parameters, if it takes these arguments."""
    name, *rest = arguments
    return commands.commands[name].make_context(name, rest).params


def test_the_compose_file_fits_the_compose_specification():
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    done = subprocess.run([*command, ROOT / "docker-compose.yml"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("name", MANIFESTS)
def test_each_manifest_fits_kubernetes_strict_schema(name):
    assert kubernetes_validate.validate(MANIFESTS[name], "1.31", strict=True) == "1.31"


def test_images_are_pinned_and_ports_are_on_loopback():
    images = [service["image"] for service in SERVICES.values() if "build" not in service]
    for image in (*images, *re.findall(r"^FROM (\S+)", DOCKERFILE, re.M)):
        assert re.fullmatch(r"([\w-]+/)?[\w-]+:v?\d+\.\d+\.\d+[\w-]*", image)
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert CONTAINER["image"] == READER_CONTAINER["image"] == f"streambma:{version}"
    for service in SERVICES.values():
        for port in service.get("ports", []):
            assert port.startswith("127.0.0.1:")
            assert "healthcheck" in service


def test_what_is_mounted_or_copied_exists_and_is_not_ignored():
    for service in SERVICES.values():
        for source in (volume.split(":")[0] for volume in service.get("volumes", [])):
            assert source in COMPOSE["volumes"] or (ROOT / source).is_dir()
    copies = re.findall(r"^COPY (?!--from)(?:--\S+ )?(.+) \S+$", DOCKERFILE, re.M)
    sources = set(" ".join(copies).split())
    assert sources == set(re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.M))
    assert all((ROOT / source).exists() for source in sources)


@pytest.mark.parametrize("name", ["streambma", "reader", "feed"])
def test_composes_settings_load_and_name_the_other_containers(name, caplog):
    settings = load_settings(None, IMAGE_ENVIRONMENT | SERVICES[name]["environment"])
    assert not caplog.records
    advertised = SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    assert settings.kafka.bootstrap_servers in re.findall(r"://([^,]+)", advertised)
    listener = SERVICES["registry"]["environment"]["SCHEMA_REGISTRY_LISTENERS"]
    assert settings.registry.url == listener.replace("0.0.0.0", "registry")


def test_the_commands_and_their_flags_exist():
    assert parsed(SERVICES["streambma"]["command"]) == parsed(CONTAINER["args"])
    assert parsed(SERVICES["reader"]["command"]) == parsed(READER_CONTAINER["args"])
    assert (CONTAINER["args"], READER_CONTAINER["args"]) == (["run"], ["serve"])
    assert parsed(SERVICES["feed"]["command"])["rate"] == 50


@pytest.mark.parametrize(("name", "volume"), [("streambma", "state"), ("reader", "reader")])
def test_compose_gives_each_process_its_volume_memory_and_ports(name, volume):
    service = SERVICES[name]
    settings = load_settings(None, IMAGE_ENVIRONMENT | service["environment"])
    is_reader = name == "reader"
    assert service["volumes"] == [f"{volume}:{settings.state.directory}"]
    budget = (settings.http if is_reader else settings.state).memory_mb
    assert service["mem_limit"] == f"{budget * 3 // 2}m"
    assert settings.metrics.host == "0.0.0.0"
    assert settings.http.is_on == (settings.http.host == "0.0.0.0") == is_reader
    published = {int(port.rpartition(":")[2]) for port in service["ports"]}
    assert published == {settings.metrics.port, settings.http.port} - {None}
    assert f":{settings.metrics.port}/readyz" in service["healthcheck"]["test"][-1]
    (job,) = PROMETHEUS["scrape_configs"]
    role = {"labels": {"role": "reader"}} if is_reader else {}
    assert {"targets": [f"{name}:{settings.metrics.port}"]} | role in job["static_configs"]


def test_compose_connects_grafana_to_prometheus_and_the_dashboard():
    provisioning = DEPLOY / "grafana" / "provisioning"
    (source,) = read(provisioning / "datasources" / "prometheus.yml")["datasources"]
    assert source["jsonData"]["timeInterval"] == PROMETHEUS["global"]["scrape_interval"]
    (provider,) = read(provisioning / "dashboards" / "streambma.yml")["providers"]
    mount = f"./deploy/grafana/dashboards:{provider['options']['path']}:ro"
    assert mount in SERVICES["grafana"]["volumes"]


def settings_of(container, folder, secrets):
    """As a pod loads them, from the ConfigMap and its environment."""
    fields = {"metadata.name": "streambma-0"}
    environment = IMAGE_ENVIRONMENT | {
        given["name"]: given.get("value") or fields[given["valueFrom"]["fieldRef"]["fieldPath"]]
        for given in container["env"]
    }
    name = environment["STREAMBMA_CONFIG"].removeprefix(mounts_of(container)["settings"] + "/")
    (folder / name).write_text(MANIFESTS["settings"]["data"][name])
    return load_settings(folder / name, environment | secrets)


def mounts_of(container):
    return {mount["name"]: mount["mountPath"] for mount in container["volumeMounts"]}


@pytest.mark.parametrize(
    ("name", "headless"), [("statefulset", "service"), ("reader", "reader-service")]
)
def test_a_pods_settings_load_and_fit_its_volume_ports_and_memory(tmp_path, name, headless):
    spec = MANIFESTS[name]["spec"]
    pod = spec["template"]
    (container,) = pod["spec"]["containers"]
    settings = settings_of(container, tmp_path, {"STREAMBMA_HTTP__TOKEN": "secret"})
    mounts = mounts_of(container)
    (claim,) = spec["volumeClaimTemplates"]
    assert mounts[claim["metadata"]["name"]] == str(settings.state.directory)
    ports = {port["name"]: port["containerPort"] for port in container["ports"]}
    assert (ports["metrics"], ports.get("http")) == (settings.metrics.port, settings.http.port)
    budget = (settings.http if name == "reader" else settings.state).memory_mb
    assert container["resources"]["limits"]["memory"] == f"{budget * 3 // 2}Mi"
    assert f"\nUSER {pod['spec']['securityContext']['runAsUser']}:" in DOCKERFILE
    assert f"NUMBA_CACHE_DIR={mounts['tmp']}/" in DOCKERFILE

    service = MANIFESTS[headless]
    assert service["metadata"]["name"] == spec["serviceName"]
    assert service["spec"]["selector"] == spec["selector"]["matchLabels"]
    assert service["spec"]["selector"] == pod["metadata"]["labels"]
    (port,) = service["spec"]["ports"]
    assert port["port"] == ports[port["targetPort"]] == settings.metrics.port
    (job,) = read(DEPLOY / "prometheus" / "kubernetes.yml")["scrape_configs"]
    record = f"_{port['name']}._tcp.{spec['serviceName']}.default.svc.cluster.local"
    assert record in job["dns_sd_configs"][0]["names"]
    (role,) = job["relabel_configs"]
    assert bool(re.fullmatch(role["regex"], record)) == (name == "reader")


def test_a_learners_pod_is_a_static_member_and_starts_no_reader(tmp_path):
    settings = settings_of(CONTAINER, tmp_path, {})
    assert settings.kafka.instance == "streambma-0"
    assert not settings.http.is_on


def test_callers_reach_only_readers_which_need_the_token(tmp_path):
    service = MANIFESTS["http"]["spec"]
    assert service["selector"] == READER_POD["metadata"]["labels"]
    assert not service["selector"].items() <= POD["metadata"]["labels"].items()
    assert service["ports"][0]["targetPort"] in {port["name"] for port in READER_CONTAINER["ports"]}
    assert MANIFESTS["reader-disruptions"]["spec"]["selector"]["matchLabels"] == service["selector"]
    with pytest.raises(SettingsError, match=r"http\.token"):
        settings_of(READER_CONTAINER, tmp_path, {})


def test_the_entry_point_gives_numba_a_writable_copy_of_the_kernels(tmp_path):
    for folder in ("bin", "kernels"):
        (tmp_path / folder).mkdir()
    (tmp_path / "kernels" / "built").write_text("compiled\n")
    script = shutil.copy(DEPLOY / "with-kernels", tmp_path / "bin")

    def run(cache):
        show = 'cat "$NUMBA_CACHE_DIR/built"; echo "$NUMBA_CPU_NAME"'
        environment = {"PATH": os.environ["PATH"], "NUMBA_CACHE_DIR": str(cache)}
        return subprocess.run(
            [script, "sh", "-c", show], env=environment, capture_output=True, text=True
        )

    assert re.fullmatch(r"compiled\n(generic|x86-64-v3)\n", run(tmp_path / "cache").stdout)
    (tmp_path / "cache" / "built").write_text("kept\n")
    assert run(tmp_path / "cache").stdout.startswith("kept")
    refused = run(tmp_path / "absent" / "cache")
    assert refused.returncode == 1
    assert "set NUMBA_CACHE_DIR" in refused.stderr


@pytest.mark.slow
def test_the_build_compiles_the_kernels_of_each_method_and_of_a_full_sized_course():
    script = f"""
import runpy
from streambma.inference.kernels import chain, renew, scan
runpy.run_path({str(DEPLOY / "precompile.py")!r})
kernels = scan.scan, scan.thin_tail, chain.run_chain, renew.renew_by_rows, renew.renew_by_batch
print([kernel.__name__ for kernel in kernels if not kernel.signatures])
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout == "[]\n", done.stderr
