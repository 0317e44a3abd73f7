"""The shipped kustomization, and a stand-in for the kubelet that runs its containers' commands."""

import re
import secrets

import yaml

from tests.support import needs

FOLDER = needs.ROOT / "deploy/kubernetes"
KUSTOMIZATION = yaml.safe_load((FOLDER / "kustomization.yaml").read_text())
RESOURCES = [
    resource
    for name in KUSTOMIZATION["resources"]
    for resource in yaml.safe_load_all((FOLDER / name).read_text())
]


def resource(kind, name):
    [found] = [
        each for each in RESOURCES if each["kind"] == kind and each["metadata"]["name"] == name
    ]
    return found


def documented_secrets():
    """Draws the values of the Secret that the docs have the operator make."""
    text = (needs.ROOT / "docs/kubernetes.md").read_text()
    [name] = re.findall(r"create secret generic (\S+)", text)
    keys = re.findall(r"--from-literal=([\w-]+)=", text)
    return {name: {key: secrets.token_hex(32) for key in keys}}


class Container:
    """Its volumes are folders. `command` names those in place of the mounts."""

    def __init__(self, spec, volumes, addresses):
        self.spec = spec
        self._replacements = addresses | {
            mount["mountPath"]: str(volumes[mount["name"]]) for mount in spec["volumeMounts"]
        }
        self.command = [self.localised(word) for word in spec.get("command") or spec["args"]]

    def localised(self, text):
        pattern = "|".join(map(re.escape, self._replacements))
        return re.sub(pattern, lambda found: self._replacements[found[0]], text)


class Pod:
    """`addresses` has what stands for each name that the cluster's DNS would resolve."""

    def __init__(self, workload, folder, all_secrets, addresses):
        self.spec = workload["spec"]["template"]["spec"]
        volumes = {volume["name"]: folder / volume["name"] for volume in self.spec["volumes"]}
        self.init_containers = [
            Container(each, volumes, addresses) for each in self.spec.get("initContainers", [])
        ]
        [self.container] = [Container(each, volumes, addresses) for each in self.spec["containers"]]
        for volume in self.spec["volumes"]:
            volumes[volume["name"]].mkdir(parents=True)
            for name, text in _files_of(volume, all_secrets).items():
                (volumes[volume["name"]] / name).write_text(self.container.localised(text))


def _files_of(volume, all_secrets):
    if "configMap" in volume:
        generators = {each["name"]: each for each in KUSTOMIZATION["configMapGenerator"]}
        paths = [FOLDER / name for name in generators[volume["configMap"]["name"]]["files"]]
        return {path.name: path.read_text() for path in paths}
    if "secret" in volume:
        values = all_secrets[volume["secret"]["secretName"]]
        return {item["path"]: values[item["key"]] for item in volume["secret"]["items"]}
    if "persistentVolumeClaim" in volume:
        assert resource("PersistentVolumeClaim", volume["persistentVolumeClaim"]["claimName"])
    return {}
