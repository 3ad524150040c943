"""Targets and the angle spectrum from a completed matrix."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from solver import _checks
from solver._effort import check_work, within_range
from solver._fusion import inputs
from solver._fusion.arrays import TargetResponse
from solver._fusion.detection import add_target, detect, most_targets
from solver._fusion.linalg import energy

_MOST_ANTENNAS = 1024


@dataclass(frozen=True, eq=False)
class Targets:
    """What `find_targets` returns.

    Attributes:
        angles_deg: theta_k, from broadside, in rising order.
        reflections: beta_k, in the same order.
        residual: The share of the response's energy that these targets leave unexplained: 1 when
            none is found, and 0 for a zero matrix.

    Example:
        >>> found = find_targets(np.full((4, 4), 0.5))
        >>> len(found.angles_deg), round(found.residual, 6)
        (1, 0.0)
    """

    angles_deg: NDArray[np.float64]
    reflections: NDArray[np.complex128]
    residual: float


@within_range
def find_targets(
    matrix: ArrayLike,
    *,
    waveforms: ArrayLike | None = None,
    noise_var: float | None = None,
    count: int | None = None,
) -> Targets:
    """Estimate the number of targets, their angles and their reflection coefficients.

    Both arrays are uniform and linear at half a wavelength, a(theta)_m = exp(j pi m sin(theta)),
    and the response is D = sum_k beta_k a_r(theta_k) a_t(theta_k)^T. The angles maximise the
    likelihood in white noise, and lie on no grid.

    Args:
        matrix: D, of shape (receive antennas, transmit antennas), or D S if ``waveforms`` is
            given. Divide a completed matrix by gamma rho first.
        waveforms: S, of shape (transmit antennas, symbols).
        noise_var: An upper estimate of the error variance in each entry of D. Without it the noise
            is judged from the residual alone, which costs sensitivity on small arrays.
        count: The number of targets, if known. At most half of the virtual array's length,
            receive antennas + transmit antennas - 1.

    Returns:
        The targets. There are none in a zero matrix, in noise alone, or for a 1 x 1 array.

    Raises:
        ValueError: An argument has the wrong shape or value, a side has more than 1024 antennas,
            or the targets are too many to fit.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> a = np.exp(1j * np.pi * np.arange(8) * np.sin(np.radians(31.4)))
        >>> D = (0.2 + 0.1j) * np.outer(a, a[:4]) + 1e-3 * rng.normal(size=(8, 4))
        >>> found = find_targets(D)
        >>> found.angles_deg.round(1), found.reflections.round(2)
        (array([31.4]), array([0.2+0.1j]))
    """
    return targets_in(checked_response(matrix, waveforms), noise_var, count)


def targets_in(response: TargetResponse, noise_var: float | None, count: int | None) -> Targets:
    """`find_targets`, at the response's own false-alarm probability."""
    if max(response.receivers, response.transmitters) > _MOST_ANTENNAS:
        raise ValueError(
            f"matrix must stand for at most {_MOST_ANTENNAS} antennas on each side, got "
            f"{response.receivers} receive and {response.transmitters} transmit antennas; a "
            "capture needs the shape (receive antennas, symbols), and its waveforms"
        )
    if noise_var is not None:
        noise_var = _checks.number("noise_var", noise_var) / response.scale / response.scale
    most = most_targets(response)
    if count is not None and most == 0:
        count = _checks.count("count", count, minimum=0)
    elif count is not None:
        reason = f"for {response.receivers} x {response.transmitters} antennas"
        count = inputs.whole_number("count", count, most, reason)
        work = sum(3 * response.fit_work(k) + response.search_work() for k in range(count))
        check_work(f"a count of {count} targets {reason}", work, "give a smaller count")

    total = energy(response.data)
    fit = response.fit(np.empty(0))
    if total > 0 and most > 0:
        if count is None:
            fit = detect(response, noise_var)
        for _ in range(count or 0):
            fit = add_target(response, fit)
    order = np.argsort(fit.sines)
    angles_deg = np.degrees(np.arcsin(fit.sines[order]))
    reflections = np.asarray(response.scale * fit.reflections[order], dtype=np.complex128)
    return Targets(angles_deg, reflections, fit.cost / total if total else 0.0)


@within_range
def angle_spectrum(
    matrix: ArrayLike, angles_deg: ArrayLike, *, waveforms: ArrayLike | None = None
) -> NDArray[np.float64]:
    """The power |beta(theta)|^2 of the matched beamformer, on a linear scale.

    beta(theta) is the least-squares reflection coefficient of a lone target at theta. With
    orthonormal waveforms it is a_r^H D conj(a_t) / (M_r M_t).

    Args:
        matrix: D, or D S if ``waveforms`` is given, as for `find_targets`.
        angles_deg: theta, from broadside, in any shape. The result has the same shape.
        waveforms: S, of shape (transmit antennas, symbols).

    Raises:
        ValueError: An argument has the wrong shape or value.

    Example:
        >>> a = np.exp(1j * np.pi * np.arange(4) * np.sin(np.radians(30)))
        >>> angle_spectrum(0.5 * np.outer(a, a), [0, 30]).round(6)
        array([0.  , 0.25])
    """
    response = checked_response(matrix, waveforms)
    angles = inputs.finite("angles_deg", inputs.numbers("angles_deg", angles_deg, "(angles,)"))
    if np.iscomplexobj(angles):
        raise ValueError("angles_deg must be real, in shape (angles,)")
    check_work(
        f"a spectrum of {angles.size:,} angles for {response.receivers} x "
        f"{response.transmitters} antennas",
        response.beam_work(angles.size),
        "take fewer angles",
    )
    reflections, _ = response.beamform(response.data, np.sin(np.radians(angles.ravel())))
    return np.abs(response.scale * reflections.reshape(angles.shape)) ** 2


def checked_response(
    matrix: ArrayLike, waveforms: ArrayLike | None, false_alarm: float | None = None
) -> TargetResponse:
    columns = "transmit antennas" if waveforms is None else "symbols"
    data = inputs.finite(
        "matrix", inputs.matrix("matrix", matrix, f"(receive antennas, {columns})")
    )
    S = None if waveforms is None else inputs.waveform_matrix(waveforms, data.shape[1])
    return TargetResponse(data, S, false_alarm)
