import pytest

from ttopt_nb.scripts import add_legend, colour, panels
from ttopt_nb.scripts.figures import COLOURS


@pytest.mark.parametrize("methods", [1, 11, 20])
def test_the_legend_shows_every_method_inside_the_figure(methods):
    figure, [panel] = panels(["task"], 1)
    names = [f"method number {index}" for index in range(methods)]
    for name in names:
        panel.plot([0, 1], label=name)
    add_legend(figure).draw_without_rendering()
    [legend] = figure.legends
    box = legend.get_window_extent()
    assert 0 <= box.x0 < box.x1 <= figure.bbox.width
    assert [text.get_text() for text in legend.get_texts()] == names


def test_every_name_has_a_colour_of_its_own():
    names = [*COLOURS, "gaussian", "ttopt-longest", *(f"mine {number}" for number in range(12))]
    colours = [colour(name) for name in names]
    assert len(set(colours)) == len(names)
    assert [colour(name) for name in names] == colours
