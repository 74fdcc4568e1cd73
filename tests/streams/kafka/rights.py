"""The rights that docs/kafka.md lists, as ACLs."""

import re

from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
)

from streams.kafka.topic_settings import SETTINGS
from tests.support.deployment import wait_until
from tests.support.paths import ROOT

_RESOURCES = {
    "Topic": ResourceType.TOPIC,
    "Group": ResourceType.GROUP,
    "TransactionalId": ResourceType.TRANSACTIONAL_ID,
}


def _listed_rights():
    section = (ROOT / "docs/kafka.md").read_text("utf-8").partition("## Rights")[2].partition("\n## ")[0]
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in section.splitlines() if line.startswith("| ")]
    heading = None
    for first, *cells in rows:
        if first == "Role":
            heading = cells
        for role in re.findall(r"`(\w+)`", first):
            if heading[0] == "Right":
                right, resource, name = cells
                yield role, right, resource, name.strip("`").removeprefix("grosz.")
                continue
            for right, cell in zip(heading, cells, strict=True):
                for kind in SETTINGS if cell == "All" else re.findall(r"`(.+?)`", cell):
                    yield role, right, "Topic", kind


RIGHTS = list(_listed_rights())
"""Each is a role, a right, a type of resource, and its name after the prefix."""
ROLES = sorted({role for role, *_ in RIGHTS})


def grant(admin, prefix, rights):
    """To the user that has the role's name."""
    bindings = [
        AclBinding(
            _RESOURCES[resource],
            f"{prefix}.{name.removesuffix('*')}",
            ResourcePatternType.PREFIXED if name.endswith("*") else ResourcePatternType.LITERAL,
            f"User:{role}",
            "*",
            AclOperation[re.sub(r"(?<=.)(?=[A-Z])", "_", right).upper()],
            AclPermissionType.ALLOW,
        )
        for role, right, resource, name in rights
    ]
    for created in admin.create_acls(bindings).values():
        created.result(60)
    anything = AclBindingFilter(
        ResourceType.ANY, None, ResourcePatternType.ANY, None, None, AclOperation.ANY, AclPermissionType.ANY
    )
    wait_until(lambda: set(bindings) <= set(admin.describe_acls(anything).result(60)), "the rights", every=0.02)
