import matplotlib as mpl
import pytest

from bayesego.report.page import inline_image
from bayesego.report.style import panels, plain, styled
from tests.report.browser import figure_texts


@pytest.mark.parametrize("name", ["$x$", r"a\$b$ $\frac$", "<b>&", "_hidden", "温度", "50%"])
def test_a_name_is_drawn_as_it_was_typed(name):
    figure, (axes,) = styled(panels)()
    axes.plot([0, 1], label=plain(name))
    axes.legend()
    texts = figure_texts(inline_image(figure))
    assert name in {text.lstrip("\N{ZERO WIDTH SPACE}") for text in texts}


def test_drawing_leaves_the_users_settings_alone():
    with mpl.rc_context({"font.size": 31}):
        figure, (axes,) = styled(panels)()
        inline_image(figure)
        assert (mpl.rcParams["font.size"], axes.xaxis.label.get_size()) == (31, 9)
    assert figure.canvas.manager is None  # pyplot does not hold on to it
