"""Arrays whose bands are not on the last axis."""

import io

import numpy as np
import pytest

import skycodec
from skycodec import Error, cli, files
from skycodec_model.scenes import scene

CUBE = np.stack([scene(24, 32) + band for band in range(5)])


def saved(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def test_the_command_names_the_option_and_then_restores_the_order(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", CUBE)
    assert cli.main(["encode", "a.npy", "a.sky"]) == 0
    assert "--band-axis 0 if it has 5 bands" in capsys.readouterr().err
    assert (
        cli.main(["encode", "a.npy", "b.sky", "--band-axis", "0"])
        == cli.main(["decode", "b.sky", "b.npy"])
        == 0
    )
    assert "warning" not in capsys.readouterr().err
    np.testing.assert_array_equal(np.load("b.npy"), CUBE, strict=True)


def test_encode_warns_too_and_decode_restores_the_order():
    with pytest.warns(UserWarning, match="band_axis=0 if it has 5 bands"):
        skycodec.encode(CUBE)
    data = skycodec.encode(CUBE, band_axis=0)
    assert next(skycodec.decode_frames(data)).image.shape == (24, 32, 5)
    np.testing.assert_array_equal(skycodec.decode(data), CUBE, strict=True)
    np.testing.assert_array_equal(
        skycodec.decode(data, region=(2, 3, 8, 9), components=[4]), CUBE[4:, 3:12, 2:10]
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    "array, axis, shapes",
    [
        (CUBE, 0, [(24, 32, 5)]),
        (CUBE, 1, [(5, 32, 24)]),
        (CUBE, 2, [(5, 24, 32)]),
        (CUBE, "none", [(24, 32)] * 5),
        (CUBE[:1], "none", [(24, 32)]),
        (np.stack([CUBE] * 2), 0, [(24, 32, 5)] * 2),
        (np.moveaxis(CUBE, 0, -1)[None], None, [(24, 32, 5)]),
    ],
)
def test_an_array_returns_in_its_own_shape(array, axis, shapes, order):
    frames, file = (
        list(files.read_frames(saved(np.asarray(array, order=order)), band_axis=axis)),
        io.BytesIO(),
    )
    assert [frame.image.shape for frame in frames] == shapes
    with files.writer(file, format="npy") as out:
        for frame in frames:
            out.write(frame.image, frame.metadata)
    np.testing.assert_array_equal(np.load(io.BytesIO(file.getvalue())), array, strict=True)


@pytest.mark.parametrize("axis", [3, "x", [0]])
def test_an_axis_that_there_is_not(axis):
    with pytest.raises(Error, match="band_axis must be"):
        files.imread(saved(CUBE), band_axis=axis)
