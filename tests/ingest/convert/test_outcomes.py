from decimal import Decimal

import numpy as np
import pytest

from streambma.ingest.convert.outcomes import passes


@pytest.mark.parametrize("mark", [0.1, 0.7, 0.9, 1, 60, -0.3])
def test_a_score_at_the_pass_mark_is_right_in_any_precision(mark):
    assert passes(float(np.float32(mark)), mark)
    assert passes(Decimal(str(mark)), mark)
    assert passes(mark + 1, mark)
    assert not passes(mark - 1e-4, mark)
