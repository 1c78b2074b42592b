import numpy as np
import pytest
from gnuradio.arraysync import _kernels

from support.signals import noise


def problem(users, delays, symbols, n, columns, sets=2):
    rng = np.random.default_rng(0)
    return {
        "waves": noise(rng, (sets, users, symbols, n)),
        "first_delay": -2,
        "times": rng.uniform(-3, 3, (users, symbols * n)),
        "cfo": rng.uniform(-1, 1, (2, users)),
        "samples": noise(rng, (2, symbols * (n + 3), columns)),
        "starts": 3 + (n + 3) * np.arange(symbols),
        "gain": np.array([0.5, 2]),
        "ridge": rng.uniform(0.1, 3, (2, users, delays)),
        "first_rows": n - 1,
        "last_rows": n - 2,
        "offsets": True,
    }


@pytest.mark.parametrize("sets", [1, 2])
@pytest.mark.parametrize(
    ("size", "offsets"),
    [(size, True) for size in [(1, 1, 1, 4, 1), (2, 5, 3, 9, 7), (3, 11, 2, 80, 35)]]
    # These go carrier by carrier.
    + [(size, False) for size in [(1, 4, 2, 4, 1), (1, 7, 3, 9, 3), (1, 17, 5, 64, 4)]],
)
def test_fit_equals_dense_least_squares(instruction_set, size, offsets, sets):
    (users, delays, symbols, n, columns), given = size, problem(*size, sets)
    given |= {"offsets": offsets, "first_rows": n - offsets}
    fit = _kernels.fit_with_ridge(**given)
    for f in range(2):
        copies = [np.roll(given["waves"][f % sets], tap - 2, axis=2) for tap in range(delays)]
        own = np.stack(copies, axis=3).reshape(users, -1, delays)
        own = own * np.exp(1j * given["cfo"][f, :, None] * given["times"])[..., None]
        a = np.hstack(list(own))
        bodies = given["samples"][f].reshape(symbols, n + 3, columns)[:, 3:]
        y = given["gain"][f] * bodies.reshape(-1, columns)
        inverse = np.linalg.inv(a.conj().T @ a + np.diag(given["ridge"][f].ravel()))
        taps = (inverse @ a.conj().T @ y).reshape(users, delays, columns)
        signals = own @ taps
        residual, slopes = y - signals.sum(axis=0), signals * given["times"][..., None]
        outside = slopes - a @ inverse @ a.conj().T @ slopes
        expected = {
            "inverse": inverse,
            "taps": taps,
            "tap_energy": (np.abs(taps) ** 2).sum(axis=2),
            "left_over": (np.abs(residual) ** 2).sum(axis=0),
            "residual": residual[2 - n :],
            "pull": (signals.conj() * residual)[:, : n - offsets].imag.sum(axis=(1, 2)),
            "hessian": np.einsum("krc,qrc->kq", slopes.conj(), outside).real,
            "gradient": (slopes.conj() * residual).imag.sum(axis=(1, 2)),
        }
        if not offsets:
            del expected["hessian"], expected["gradient"]
        for name, value in expected.items():
            tolerance = 2e-4 * np.abs(value).max()
            np.testing.assert_allclose(fit[name][f], value, atol=tolerance, err_msg=name)


def test_equal_users_without_a_ridge_still_fit(instruction_set):
    given = problem(2, 3, 1, 16, 4)
    given["waves"][:, 1], given["cfo"][:], given["ridge"][:] = given["waves"][:, 0], 0, 0
    fit = _kernels.fit_with_ridge(**given)
    assert (fit["ridge"] > 0).all()
    assert np.isfinite(fit["taps"]).all()


@pytest.mark.parametrize(("rows", "rank", "columns"), [(1, 1, 3), (21, 21, 50), (64, 2, 128)])
def test_compressed_columns_keep_their_mean_outer_product(instruction_set, rows, rank, columns):
    rng = np.random.default_rng(1)
    x = noise(rng, (2, rows, rank)) @ noise(rng, (2, rank, columns), 1 / rank)
    before, after = (
        y @ y.conj().swapaxes(1, 2) / y.shape[2] for y in (x, _kernels.compress_columns(x))
    )
    np.testing.assert_allclose(after, before, atol=1e-4)


@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (37, 5), (9, 43)])
def test_concentration(instruction_set, rows, columns):
    rng = np.random.default_rng(2)
    x, scale = noise(rng, (2, rows, columns)), rng.uniform(0.1, 2, (2, columns))
    powers = np.linalg.svd(x * scale[:, None], compute_uv=False) ** 2
    expected = (powers**2).sum(axis=1) / powers.sum(axis=1) ** 2
    np.testing.assert_allclose(_kernels.concentration(x, scale), expected, rtol=1e-5)


def test_nan_spoils_one_frame_and_wrong_shapes_are_refused(instruction_set):
    given = problem(2, 3, 2, 8, 3)
    given["cfo"][0] = np.nan
    taps = _kernels.fit_with_ridge(**given)["taps"]
    assert np.isnan(taps[0]).all()
    assert np.isfinite(taps[1]).all()
    for change, message in [
        ({"starts": [-1, 3]}, "inside the frames"),
        ({"starts": [3, 15]}, "inside the frames"),
        ({"last_rows": 17}, "nor rows than samples"),
        ({"ridge": np.ones((2, 2, 9))}, "no more delays"),
    ]:
        with pytest.raises(ValueError, match=message):
            _kernels.fit_with_ridge(**given | change)
