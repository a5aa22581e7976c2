"""Write `stored/` and `snapshot/`. Only the release may do that, never a later casite.

    git worktree add ../release b725f2d
    cd tests && PYTHONPATH=../../release python -m release.record

Files already in `stored/` are kept. Run it after adding to `usage.py`.
"""

import json
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import casite

from .usage import CHECKPOINTED, HERE, IMPORT, PARTS, SITES, SWEEP, observe, run


def store():
    """Files as the release's commands write them."""
    for name in SITES:
        Path(f"shown-{name}.toml").write_text(run(f"show {name}.toml"), encoding="utf-8")
        run(f"solve {name}.toml --out result-{name}.npz")
    run("solve spatial.toml --set cytosol.mode=mean-field --out result-mean-field.npz")
    run("solve fast.toml --method block --block 2 --out result-by-power.npz")
    run(f"{IMPORT} --out imported.toml")
    for name in ("p.chunks", "q.chunks", "p.mtx", "p.npz", "q.mat"):
        run(f"build fast.toml --out {name}" + " --generator" * name.startswith("q"))
    for name, line in CHECKPOINTED.items():
        run(f"{line} --tol 1e-12 --check-every 8 --max-steps 8 --checkpoint {name}", status=3)
    run(f"{SWEEP} --out sweep.csv")
    rows = Path("sweep.csv").read_bytes().splitlines(keepends=True)
    Path("sweep.csv").write_bytes(b"".join(rows[:3]))  # as if it was stopped after two points


def record():
    if Path(casite.__file__).is_relative_to(HERE.parents[1]):
        raise SystemExit("This is the checkout's casite. Put the release on PYTHONPATH.")
    for name in ("stored", "snapshot"):
        (HERE / name).mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        shutil.copytree(HERE / "inputs", folder, dirs_exist_ok=True)
        store()
        for path in Path().iterdir():
            if not any((HERE / each / path).exists() for each in ("inputs", "stored")):
                shutil.copy(path, HERE / "stored")
    for name in PARTS:
        with tempfile.TemporaryDirectory() as folder:
            seen = observe(name, folder)
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in seen.items())
        (HERE / "snapshot" / f"{name}.json").write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    record()
