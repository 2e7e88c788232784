import pytest

from ttopt_nb.scripts import add_legend, panels


@pytest.mark.parametrize("methods", [1, 3, 11, 20])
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
