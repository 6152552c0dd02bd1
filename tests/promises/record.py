"""Records a release's interfaces and stored formats. README.md, beside this, says how."""

import json
import sys
from pathlib import Path

import marginwatch
from tests.promises import clusters, every_setting, interfaces, scenario_sets, serving

RELEASES = Path(__file__).parent / "releases"
# Each takes a release's `inputs` folder, and gives facts about the code that is running.
OBSERVERS = {
    "flags": interfaces.flags,
    "commands": interfaces.commands,
    "settings": interfaces.settings,
    "schemas": interfaces.schemas,
    "python_api": interfaces.python_api,
    "server": serving.server,
    "worker_metrics": clusters.worker_metrics,
    "scenario_sets": scenario_sets.scenario_sets,
    "clusters": clusters.clusters,
}


def record(release):
    folder = release / "inputs"
    if not folder.is_dir():
        sys.exit(f"copy the last release's inputs to {folder} first")
    if any(release.glob("*.json")):
        sys.exit(f"{release} is already recorded, and a record is never written again")
    print(f"recording the code in {Path(marginwatch.__file__).parent.parent}")
    every_setting.store(folder)
    scenario_sets.store(folder)
    # The clusters' facts come from the worker that stored them, not from one that opened them.
    for name, observe in (OBSERVERS | {"clusters": clusters.store}).items():
        facts = sorted(observe(folder).items())
        lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in facts]
        (release / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(RELEASES / sys.argv[1])
