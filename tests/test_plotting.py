"""What tables and sliders show."""

import re

import numpy as np
import pytest
from matplotlib.figure import Figure

from psido_utils import InputError, plotting


def test_a_table_gives_numbers_a_minus_sign_and_leaves_text_alone():
    page = plotting.table(["a"], [["<b>U-Net", np.float32(-0.5), -1e-9, -3]], digits=1).data
    assert re.findall("<td>(.*?)</td>", page) == ["&lt;b&gt;U-Net", "−0.5", "0.0", "−3"]


def test_a_slider_opens_at_its_start():
    def slider(start):
        return plotting.slider(lambda _: Figure((1, 1)), "abc", label="{}", alt="", start=start)

    page = slider(-1).data
    assert re.findall(r"100%;display:(\w+)", page) == ["none", "none", "block"]
    assert 'value="2"' in page and "<output>c</output>" in page
    with pytest.raises(InputError, match="index 3"):
        slider(3)
