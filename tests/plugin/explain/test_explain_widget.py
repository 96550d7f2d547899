import numpy as np
import pytest
from definitions import IMAGE as WORKED_IMAGE
from definitions import PROBE as WORKED_PROBE
from definitions import lift, searched_bounds
from drawings import cut
from matplotlib.colors import to_hex
from napari.utils.theme import get_theme

from napari_asplund.plugin.explain.panel import ExplainWidget
from napari_asplund.plugin.samples import PLUGIN


def explainer(bench):
    return bench.keep(ExplainWidget(bench.viewer))


@pytest.fixture
def searched(bench, tissue):
    image = tissue[250:350, 260:380].clip(0, 250)
    bench.viewer.add_image(image, scale=(2, 2))
    bench.draw((41, 57), 8, scale=(2, 2))
    bench.run()
    bench.do(bench.study.set_threshold, 0.6)
    return image


def test_the_selected_match_is_taken_apart(bench, searched):
    row = int(np.flatnonzero((np.abs(bench.points.data - (50, 60)) < (40, 50)).all(axis=1))[1])
    bench.points.selected_data = {row}
    widget = explainer(bench)
    bench.wait()
    centre = bench.points.data[row].astype(int)
    patch, probe = cut(searched, centre, 8), cut(searched, (41, 57), 8)
    mu, lam = searched_bounds(patch, probe)
    residuals = lift(patch) - lift(probe)
    line, column, channel = np.unravel_index(residuals.argmax(), residuals.shape)
    text = widget.status.text()
    assert widget.verdict.text().startswith(
        f"Counted. Its score, {bench.points.features['score'][row]:.3f}, is within"
    )
    assert f"μ = {mu:.3f}" in text
    colour, (y, x) = ("red", "green", "blue")[channel], centre + np.subtract((line, column), 8)
    assert f"λ = {lam:.3f}, set by {colour} at y {y}, x {x}" in text
    assert f"Keeping 70 %: distance {bench.points.features['distance'][row]:.3f}" in text

    _, shown, *profiles = widget.plot.figure.axes
    np.testing.assert_array_equal(shown.images[0].get_array()[..., :3], patch)
    assert 0.2 < len(shown.collections[0].get_offsets()) / 17**2 <= 0.3
    for channel, axes in enumerate(profiles):
        lines = {line.get_label(): line.get_ydata() for line in axes.lines}
        np.testing.assert_array_equal(lines["image"], patch[8, :, channel])
        assert (lines["λ, all pixels"] - 1e-6 <= lines["image"]).all()
        assert (lines["image"] <= lines["μ, all pixels"] + 1e-6).all()


def test_a_clicked_pixel_is_explained(bench, searched):
    widget = explainer(bench)
    for world, words in (((82, 114), "With all pixels: distance 0.000"), ((2, 2), "does not fit there")):
        bench.click(world)
        bench.wait()
        assert words in widget.status.text()
        assert widget.verdict.text().startswith("Counted." if world[0] > 2 else "Not counted")


@pytest.mark.binding
def test_explain_skips_the_example_and_steps_through_the_matches(window, tissue):
    window.viewer.add_image(tissue[250:350, 260:380])
    window.draw((41, 57), 8)
    window.wait()
    window.study.set(max_matches=5)
    points = window.run().astype(int)
    window.press(window.widget.check.cutting.explain)
    widget = window.viewer.window.add_plugin_dock_widget(PLUGIN, "Explain a match")[1]
    for step, row in ((None, 1), (widget.next, 2), (widget.previous, 1)):
        if step is not None:
            step.native.click()
        window.wait()
        assert widget.status.text().startswith("At y {}, x {}".format(*points[row]))


def test_plots_follow_the_theme(bench, searched):
    widget = explainer(bench)
    bench.viewer.theme = "light"
    assert to_hex(widget.plot.figure.get_facecolor()) == to_hex(
        np.divide(get_theme("light").background.as_rgb_tuple(), 255)
    )
    assert (
        bench.widget.check.cutting.histogram.colour("text").getRgb()[:3]
        == get_theme("light").text.as_rgb_tuple()
    )


def test_two_images_are_compared_over_a_region(bench):
    for name, row in (("image", WORKED_IMAGE), ("probe", WORKED_PROBE)):
        bench.viewer.add_image(
            np.pad(np.tile(row, (3, 1, 1)), [(4, 4), (4, 4), (0, 0)], constant_values=len(name) * 9),
            name=name,
            rgb=True,
        )
    bench.draw((5, 6), (1.4, 2.4), name="region")
    bench.study.set(keep=1)
    panel = explainer(bench).compare
    panel.region.value = bench.viewer.layers["region"]
    panel.compare.native.click()
    bench.wait()
    per_pixel = [0.008628, 0.009390, 0.879868, 0.008628, 0.439401]
    for words in (
        "Global distance: 0.8799",
        f"mean colour distance: {np.mean(per_pixel):.4f}",
        "largest: 0.8799",
    ):
        assert words in panel.status.text()
    layer = bench.viewer.layers["Colour distance"]
    np.testing.assert_allclose(layer.data, [per_pixel] * 3, atol=1e-6)
    assert layer.data_to_world((0, 0)) == (4, 4)
