import re
from pathlib import Path

import numpy as np

import pylops_probe as pp


def test_the_readme_examples_run_and_do_what_they_say(tmp_path, monkeypatch):
    readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    example, own_rtm = re.findall(r"```python\n(.*?)```", readme, re.S)
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(example, names)

    true, start = names["earth"].true.vp, names["earth"].start.vp
    assert names["misfit"].report.error < 0.1
    assert names["image"].shape == true.shape
    assert np.vdot(names["dv"], true - start) > 0
    assert np.linalg.norm(names["result"].vp - true) < np.linalg.norm(start - true)

    pp.io.write_shots("line.segy", names["survey"], names["d"])
    pp.io.write_model("vp.segy", names["earth"].start)
    exec(own_rtm, names)
    image, rock = pp.io.read_image("image.npy"), np.s_[:, names["earth"].water_rows :]
    assert np.corrcoef(image[rock].ravel(), (true - start)[rock].ravel())[0, 1] > 0.3
