"""Reading a frame's columns where pandas stores them must never tie a result to the frame."""

import pickle

import numpy as np
import pandas as pd
import pytest

import pysae
from pysae.inputs.table import Table


def test_a_result_does_not_follow_later_changes_to_the_data():
    milk = pysae.data("milk").assign(v=lambda frame: frame.SD**2)
    arrays = {name: column.to_numpy(copy=True) for name, column in milk.items()}
    frame = pd.DataFrame(arrays, copy=False)
    frame.attrs["source"] = "survey"
    result = pysae.mseFH("yi ~ ni + as.factor(MajorArea)", "v", data=frame)
    expected = pysae.mseFH("yi ~ ni + as.factor(MajorArea)", "v", data=milk)
    for values in arrays.values():
        values[:] = 1
    frame.columns.name, frame.attrs["source"] = "changed", "changed"
    assert (frame.yi == 1).all()
    for kept in (result, pickle.loads(pickle.dumps(result))):
        pd.testing.assert_frame_equal(kept.to_frame(), expected.to_frame())
        pd.testing.assert_frame_equal(kept._call.table(), milk)
        assert kept._call.table().attrs == {"source": "survey"}


def test_a_column_cannot_be_written_to_and_the_frame_still_can():
    frame = pd.DataFrame({"y": [1.0, 2.0]})
    with pytest.raises(ValueError, match="read-only"):
        Table(frame).value("y")[0] = 3
    frame.loc[0, "y"] = 4
    np.testing.assert_array_equal(Table(frame).value("y"), [4, 2])
