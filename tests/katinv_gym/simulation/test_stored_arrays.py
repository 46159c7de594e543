"""Arrays in a stored file, such as an agent's weights."""

import io
import zipfile

import numpy as np
import pytest

from katinv_gym import InputError
from katinv_gym.storage import files


def claiming(shape, dtype):
    array, archive = io.BytesIO(), io.BytesIO()
    header = {"descr": dtype, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(array, header)
    with zipfile.ZipFile(archive, "w") as zipped:
        zipped.writestr("weights.npy", array.getvalue() + bytes(64))
    return archive.getvalue()


@pytest.mark.parametrize("shape", [(10**11,), (10**6, 10**5), (-(10**6), -(10**5)), (10**11, 0)])
@pytest.mark.parametrize("dtype", ["<f4", "|V0"])
def test_a_shape_that_the_file_does_not_hold_is_refused(shape, dtype):
    with pytest.raises(InputError, match=r"weights\.npy claims the shape"):
        files.unpack(claiming(shape, dtype))


def test_arrays_come_back_as_they_were():
    arrays = {
        "matrix": np.eye(3, dtype=np.float32),
        "empty": np.zeros((0, 999)),
        "one": np.array(2),
    }
    np.testing.assert_equal(files.unpack(files.pack(arrays)), arrays)
