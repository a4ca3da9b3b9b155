"""
From SEG-Y to an image, on Dask
===============================

We write a towed-streamer line as SEG-Y, open it without loading its traces, and migrate its shots on a local
Dask cluster. This tutorial needs the ``io`` and ``dask`` extras.

Dask starts each worker by importing the script again. So the work is in functions, and runs only under
``if __name__ == "__main__":``.
"""

# %%
# The files
# ---------
# These stand in for field data and a migration model. Each shot has its own receivers.

import tempfile
from pathlib import Path

import dask
import matplotlib.pyplot as plt
import numpy as np
from dask.distributed import Client, LocalCluster

import pylops_probe as pp

FREQUENCY = 14.0


def write_files(folder):
    earth = pp.datasets.faulted(shape=(281, 91), spacing=15.0)
    positions = np.arange(100.0, 3301.0, 200.0)
    sources = [(x, 10.0) for x in positions]
    streamers = [[(x + offset, 15.0) for offset in np.arange(50, 851, 12.5)] for x in positions]
    survey = pp.Survey(sources, streamers, pp.ricker(FREQUENCY, nt=375, dt=0.004), 0.004)

    F = pp.Modeling(earth.true, survey, vmax=4000.0)
    pp.io.write_shots(folder / "line.sgy", survey, F(earth.true.vp))
    pp.io.write_model(folder / "velocity.sgy", earth.start)


# %%
# Migration
# ---------
# :func:`~pylops_probe.io.read_shots` takes the geometry from the trace headers and leaves the traces on disk,
# to be read one shot at a time. SEG-Y holds no wavelet, so we give one.
#
# ``executor=client`` is all that Dask needs. On a cluster, pass that cluster's client; its workers must see
# the files under the same paths.


def migrate(shots, model, client):
    survey = shots.survey(pp.ricker(FREQUENCY, shots.data.shape[1], shots.dt))
    F = pp.Modeling(model, survey, vmax=4000.0, executor=client)
    print(f"Each shot: {F.plan()}")
    return pp.rtm(F, shots.data, data_operator=pp.DirectWaveMute(survey, 1500.0))


# %%
# The figure
# ----------
# For display, the image is muted in the water and multiplied by the square of depth.


def draw(shots, model, image):
    layout = [["shot", "model"], ["shot", "image"]]
    _, axes = plt.subplot_mosaic(layout, figsize=(12, 5.8), width_ratios=(1, 2.4), layout="constrained")
    pp.plot.gather(shots.data, shots, shot=8, clip=92, ax=axes["shot"])
    pp.plot.model(model, title="Migration model", ax=axes["model"])
    image = pp.DepthScaling(model, power=2.0) @ pp.WaterMute(model, 150.0, taper=60.0) @ image
    image /= np.percentile(np.abs(image), 99)
    pp.plot.image(image, model, title="Image", label="Scaled amplitude", vmax=1.0, ax=axes["image"])


# %%
# The run
# -------
# The cluster listens on this machine only, and has no dashboard. The image goes to SEG-Y too, and we draw
# what we read back.

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, dask.config.set(temporary_directory=name):
        folder = Path(name)
        write_files(folder)

        shots = pp.io.read_shots(folder / "line.sgy")
        model = pp.io.read_model(folder / "velocity.sgy")
        print(f"{len(shots.sources)} shots, with data of shape {shots.data.shape} at {1e3 * shots.dt:g} ms")

        cluster = LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",  # Dask always serves a status port; take any free one
            scheduler_kwargs={"dashboard": False},
        )
        with cluster, Client(cluster) as client:
            pp.io.write_image(folder / "image.sgy", migrate(shots, model, client), model)

        draw(shots, model, pp.io.read_image(folder / "image.sgy"))
    plt.show()
