r"""
Choosing probes
===============

With a probing matrix :math:`Q` of :math:`r` columns, the correlation :math:`\ddot u^T v` over time becomes
:math:`\ddot u^T Q Q^T v`. Probes are good if :math:`Q Q^T` acts as the identity on the waves that occur.

We draw that matrix for three kinds of probes, as in figure 1 of Louboutin and Herrmann (2021), and then
measure the error that each kind leaves in a gradient.
"""

# %%
# One shot
# --------

import warnings

import matplotlib.pyplot as plt
import numpy as np

import pylops_probe as pp

earth = pp.datasets.faulted(shape=(241, 101), spacing=20.0)
nt, dt = 375, 0.008
wavelet = pp.ricker(8.0, nt, dt)
survey = pp.Survey([(1200.0, 20.0)], [(x, 20.0) for x in np.arange(0, 4801, 20)], wavelet, dt)

F = pp.Modeling(earth.start, survey, vmax=4500.0)
observed = F(earth.true.vp)

# %%
# The paper's figure 1
# --------------------
# - :math:`Z` holds random signs, divided by :math:`\sqrt r`, so :math:`Z Z^T` is the identity on average.
# - :math:`F` holds cosines and sines at :math:`r / 2` frequencies, drawn from the source's spectrum.
# - :math:`Q` is an orthonormal basis of :math:`D D^T Z`, where :math:`D` has the shot's traces as columns.
#
# The last two are orthonormal, so they give projections: they take no factor :math:`1 / r`, and are biased.

rng = np.random.default_rng(0)
D = observed.T.astype(float)
spectrum = np.abs(np.fft.rfft(wavelet))[1:]


def rademacher(rank):
    return rng.choice([-1.0, 1.0], (nt, rank)) / np.sqrt(rank)


def fourier(rank):
    bins = 1 + rng.choice(len(spectrum), rank // 2, replace=False, p=spectrum / spectrum.sum())
    phase = 2 * np.pi * np.outer(np.arange(nt), bins) / nt
    return np.hstack([np.cos(phase), np.sin(phase)]) * np.sqrt(2 / nt)


def qr(rank):
    return np.linalg.qr(D @ (D.T @ rademacher(rank)))[0]


kinds = {"Rademacher $ZZ^T$": rademacher, "Fourier $FF^T$": fourier, "QR $QQ^T$": qr}
fig, axes = plt.subplots(3, 4, figsize=(11.5, 8), sharex=True, sharey=True, layout="constrained")
for row, (name, probes) in zip(axes, kinds.items(), strict=True):
    for ax, rank in zip(row, (4, 16, 32, 64), strict=True):
        P = probes(rank)
        outer = P @ P.T
        picture = ax.imshow(
            outer / outer.diagonal().mean(), cmap="RdBu_r", vmin=-1, vmax=1, extent=(0, nt * dt, nt * dt, 0)
        )
        ax.set(title=f"{name}, $r$ = {rank}", xlabel="Time (s)", ylabel="Time (s)")
        ax.label_outer()
fig.colorbar(picture, ax=axes, shrink=0.6, label="Entry / mean of the diagonal")

# %%
# Whatever lies off the diagonal is crosstalk between different times. Random signs spread it as noise, which
# fades as :math:`1 / \sqrt r`. A few frequencies leave coherent stripes. QR probes gather near the diagonal,
# beginning with the times at which the record is strong.
#
# Error against memory
# --------------------
# Now the same probes in a gradient, and two more. :class:`~pylops_probe.HutchPPProbes` add random probes to
# QR ones, which removes the bias. :class:`~pylops_probe.AlignedProbes` go beyond the paper: each cell's basis
# starts at its first arrival, so no rank is spent on *when* the wave comes.
# :class:`~pylops_probe.PackedSnapshots` do not probe at all: they compress each snapshot, as JPEG does.

below_water = np.ones(earth.start.shape, bool)
below_water[:, : earth.water_rows] = False
warnings.simplefilter("ignore", pp.PoorGradientWarning)  # some of these gradients are meant to be poor


def gradient(storage):
    misfit = pp.Misfit(F, observed, storage=storage, mask=below_water)
    return misfit.value_and_grad(earth.start.vp)[1], misfit.report


exact, _ = gradient(pp.FullStorage())


def measure(storage):
    """Return the stored megabytes, the true error and the reported error."""
    g, report = gradient(storage)
    return (
        report.storage_bytes / 1e6,
        np.linalg.norm(g - exact) / np.linalg.norm(exact),
        report.error,
    )


ranks = (4, 8, 16, 32, 64)
classes = (pp.RademacherProbes, pp.HutchPPProbes, pp.FourierProbes, pp.QRProbes, pp.AlignedProbes)
results = {kind.__name__: np.array([measure(kind(rank)) for rank in ranks]).T for kind in classes}
tols = (0.2, 0.05, 0.01)
packed_sizes, packed_errors, packed_reported = np.transpose(
    [measure(pp.PackedSnapshots(tol=tol)) for tol in tols]
)
snapshot_size, snapshot_error, _ = measure(pp.Snapshots())
thin_size, thin_error, _ = measure(pp.AlignedProbes())

print(f"{'Error at rank':18}" + "".join(f"{rank:8}" for rank in ranks))
for name, (_, errors, _) in results.items():
    print(f"{name:18}" + "".join(f"{error:8.3f}" for error in errors))
print(f"Snapshots: error {snapshot_error:.1e} with {snapshot_size:.1f} MB")
print(f"Every step: {F.plan().full_bytes / 1e6:.0f} MB")

fig, (left, right) = plt.subplots(1, 2, figsize=(11, 4.6), width_ratios=(3, 2), layout="constrained")
for name, (sizes, errors, reported) in results.items():
    left.semilogy(sizes, errors, "o-", label=name)
    right.loglog(errors, reported, "o")
left.semilogy(packed_sizes, packed_errors, "D-", label=f"PackedSnapshots, tol {tols[0]} to {tols[-1]}")
right.loglog(packed_errors, packed_reported, "D")
left.semilogy(snapshot_size, snapshot_error, "ks", label="Snapshots")
left.semilogy(thin_size, thin_error, "k*", markersize=12, label="Thin probes, the default")
left.set(xlabel="Storage (MB)", ylabel="Relative error of the gradient", xlim=(0, None))
left.set_title(f"Ranks {ranks[0]} to {ranks[-1]}")
left.legend(loc="upper right")
right.axline((0.1, 0.1), (1, 1), color="gray", zorder=0)
right.set(xlabel="True error", ylabel="Reported error", title="Reported against true error")
for ax in (left, right):
    ax.grid(alpha=0.3)

# %%
# Aligned probes are the most accurate at each rank, and thin ones keep 32 of them in the memory of a few.
# Packed snapshots take less still, though they grow with the record's length and probes do not. If plain
# :class:`~pylops_probe.Snapshots` fit in memory, they are nearly exact. The errors here are those of one shot
# and one draw; random ones partly cancel in a sum over shots.
#
# The reported error
# ------------------
# The right panel needs no exact gradient in practice. Each probed gradient keeps the whole traces of a
# random sample of cells, and compares there: that is ``report.error``. You get a
# :class:`~pylops_probe.PoorGradientWarning` when it is large. Aligned probes can use it to choose their rank.

for tol in (0.1, 0.02):
    g, report = gradient(pp.AlignedProbes(tol=tol))
    error = np.linalg.norm(g - exact) / np.linalg.norm(exact)
    print(f"tol={tol}: rank {report.rank}, reported error {report.error:.3f}, true error {error:.3f}")
plt.show()
