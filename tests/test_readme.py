import re
from pathlib import Path

import numpy as np


def test_the_readme_example_runs_and_does_what_it_says(tmp_path, monkeypatch):
    readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.search(r"```python\n(.*?)```", readme, re.S)[1], names)

    true, start = names["earth"].true.vp, names["earth"].start.vp
    assert names["misfit"].report.error < 0.1
    assert names["image"].shape == true.shape
    assert np.vdot(names["dv"], true - start) > 0
    assert np.linalg.norm(names["result"].vp - true) < np.linalg.norm(start - true)
