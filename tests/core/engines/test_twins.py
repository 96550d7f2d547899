"""The small kernels of the search and their NumPy twins, against plain definitions."""

import itertools

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from napari_asplund.core.engines import ColourRules, ColourTable, Weights, load_engine
from napari_asplund.core.metric import Metric, spaced
from napari_asplund.core.scoring.sampled_probe import View
from napari_asplund.core.scoring.terms import Fit, WindowBins


@pytest.mark.parametrize("rows", [1, 2, 3, 7])
@pytest.mark.parametrize("shape", [(5, 6), (9, 50)])
def test_weighted_sums(rng, engine, rows, shape):
    values, mask = rng.integers(-9, 9, shape), rng.random((3, 4)) < 0.8
    weights = rng.integers(-9, 9, (rows, mask.sum()))
    expected = np.einsum("yxk,rk->ryx", sliding_window_view(values, mask.shape)[..., mask], weights)
    np.testing.assert_array_equal(Weights(mask, weights, engine).sums(values), expected)


@pytest.mark.parametrize("ndim", [1, 2, 3])
@pytest.mark.parametrize("limit", [None, 0, 7])
def test_spacing(rng, engine, ndim, limit):
    middles, sizes = rng.integers(-20, 40, (300, ndim)), rng.integers(1, 14, (300, ndim))
    boxes = [
        set(itertools.product(*map(range, m - s // 2, m - s // 2 + s)))
        for m, s in zip(middles, sizes, strict=True)
    ]
    kept = []
    for at, box in enumerate(boxes):
        kept += [at] * all(len(box & boxes[k]) <= 0.3 * min(len(box), len(boxes[k])) for k in kept)
    assert spaced(middles, sizes, 0.3, limit, engine).tolist() == kept[:limit]


@pytest.mark.parametrize("step", [1e-9, 1])
def test_ranks_among_ties_gaps_and_bad_values(rng, engine, step):
    hi = np.round(rng.normal(size=(2, 40, 70)) / step) * step
    hi[:, 3, 5], seen, ks = np.nan, rng.random((40, 70)) < 0.7, rng.integers(0, 20, 40)
    seen[3, 5], seen[4], ks[4] = True, False, 0
    found = load_engine(engine).balanced_extremes(hi, hi - 1, seen, ks)
    for group, row in np.ndindex(2, 40):
        own, k = sorted(hi[group, row, seen[row]]), ks[row]
        expected = [np.nan] * 2 if row in (3, 4) else [own[k // 2] - 1, own[-1 - (k + 1) // 2]]
        np.testing.assert_array_equal(found[:, group, row], expected)
    rough = np.where(seen, np.abs(hi[0]), np.inf).astype("f4")
    finite = [sorted(row[np.isfinite(row)]) or [0] for row in rough]
    found = load_engine(engine).quantiles(rough.ravel(), np.arange(40) * 70, np.arange(70), 0.6)
    assert found.tolist() == [row[int(0.6 * len(row))] for row in finite]


def test_lowest_points_and_tables(rng, engine):
    values, module = rng.integers(0, 6, 300).astype("f4"), load_engine(engine)
    flat, offsets = np.pad(values, 2, constant_values=np.inf), np.arange(-2, 3)
    expected = [at for at in range(2, 302) if flat[at] == flat[at - 2 : at + 3].min() < 2]
    assert module.lowest(flat, offsets, (1, 0), 2).tolist() == expected
    module.look_up(values, np.arange(300, dtype="u2")[::-1], out := np.empty(300, "f4"))
    assert out.tolist() == values[::-1].tolist()


@pytest.mark.parametrize("shape", [(1, 17), (3, 12, 14), (2, 1, 6, 5), (5, 4, 5, 6), (3, 2, 1)])
@pytest.mark.parametrize("rule", [{"keep": 0.7}, {"keep": 1}, {"keep": 0.5, "channels": "separate"}])
def test_the_fit_is_the_same_to_the_bit(rng, shape, rule):
    cells, mask = rng.normal(size=shape).astype("f4"), rng.random(shape[1:]) < 0.95
    view, own = View(cells, mask, np.zeros(mask.ndim, int)), cells.reshape(len(cells), 1, -1)
    windows = own + rng.normal(size=(len(cells), 45, mask.size)) * np.linspace(0, 2, 45)[:, None]
    for seen in (None, np.arange(mask.size) < rng.integers(mask.size // 2, mask.size + 1, (45, 1))):
        fits = [
            Fit(view, Metric(**rule), engine)(WindowBins.of(windows), seen) for engine in ("numba", "numpy")
        ]
        np.testing.assert_array_equal(*fits)
        assert seen is not None or fits[0][0] == pytest.approx(0, abs=1e-6) != fits[0][-1]


@pytest.mark.parametrize("columns", [1, 64, 70])
def test_sums_of_decay(rng, engine, columns):
    left, right = (np.float32(rng.integers(0, 99, (rows, 3)) ** 2 // 64 / 16) for rows in (columns, 9))
    weights = np.float32(rng.random(9))
    expected = np.exp(-np.sqrt(left.astype(float) @ right.T)) @ weights
    np.testing.assert_allclose(load_engine(engine).kernel_sums(left, right, weights), expected, rtol=3e-6)


@pytest.mark.parametrize("width", [8, 9, 10, 11])
def test_moments(rng, engine, width):
    values, weights = rng.integers(-9, 9, 90), rng.integers(-9, 9, width)
    windows = sliding_window_view(values, width)
    expected = (
        windows @ weights,
        windows.sum(axis=1),
        (windows**2).sum(axis=1),
        windows.std(axis=1) * width**0.5,
    )
    found = Weights(np.ones(width, bool), np.array([weights, np.ones(width)]), engine).moments(values)
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize(("channels", "pixels", "rivals"), [(2, 5, 1), (3, 77, 0), (9, 300, 2)])
def test_nearest_colours(rng, engine, channels, pixels, rivals):
    def columns(count):
        return rng.integers(-1500, 1500, (2 * channels + 3, count)).astype("i2")

    def compared(pixel, colour):
        values = [(own[:-3].reshape(2, -1) * weights) >> 15 for own in (pixel, colour)]
        ranges = np.ptp(values[0] - values[1], axis=1)
        return int(ranges.sum() + (abs(pixel - colour)[-3:-1] * 8000 >> 15).sum()), ranges.min()

    features, weights = columns(pixels), rng.integers(9000, 32767, channels)
    rules = rng.integers([1, 500, -2000, -2000, -99, 0], [9, 3000, 0, 0, 99, 900], (4, 6)).T.astype("i2")
    table = ColourTable(
        columns(4),
        weights.astype("i2"),
        8000,
        (200, 700),
        ColourRules(*rules),
        columns(rivals),
        (25000, 32767),
        11,
    )
    expected = []
    for pixel in features.T.astype(int):
        (distance, span), best = min(
            ((compared(pixel, colour), at) for at, colour in enumerate(table.colours.T.astype(int))),
            key=lambda found: found[0][0],
        )
        (label, limit, floor, edge, zero, safe), (fine, _, sharp) = rules[:, best].tolist(), pixel[-3:]
        excess = max(min(fine, table.colours[-3, best] + 700) - 200, 0)
        is_taken = distance > safe + 2 * excess and any(
            distance * 25000 >> 15 > compared(pixel, rival)[0] * 32767 >> 15
            for rival in table.rivals.T.astype(int)
        )
        label = label if span <= limit + excess and not is_taken else 0
        expected.append([label if fine >= floor and sharp - fine >= edge else 11, distance, fine - zero])
    assert load_engine(engine).nearest_colours(features, table).T.tolist() == expected
