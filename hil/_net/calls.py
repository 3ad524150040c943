"""Arguments, results and exceptions as messages, typed by the method's annotations."""

import inspect
import os
import sys
import traceback
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any, get_args, get_origin, get_type_hints

import msgspec
import numpy as np
from msgspec import Raw

from hil._errors import BadInput, NodeFailure, NodeLost
from hil._net.clients import owner
from hil._net.wire import Array, Call, Malformed, Packet, Raise, Return

Method = Callable[..., Any]

_WIDER = {np.complexfloating: np.complex128, np.floating: np.float64}


def debugging() -> bool:
    """Whether nodes show their own output and tracebacks."""
    return bool(os.environ.get("HIL_DEBUG"))


def request(
    number: int, role: str, method: Method, args: Sequence[Any], kwargs: Mapping[str, Any]
) -> Packet:
    """The message that calls `method` of whatever serves `role`."""
    arguments, arrays = _encode(_signature(method).bind(*args, **kwargs).arguments)
    return Packet(Call(number, role, method.__name__, arguments), arrays)


def answer(target: object, call: Call, arrays: Sequence[Array]) -> Packet:
    """Carry out a call. Whatever goes wrong is the answer."""
    try:
        target = owner(target, call.method)
        method: Any = getattr(type(target), call.method, None)
        if not getattr(method, "is_remote", False):
            raise Malformed(f"there is no method {call.method!r}")
        arguments = _decode(call.arguments, arrays, _arguments_type(method))
        value, arrays = _encode(method(target, **msgspec.structs.asdict(arguments)))
        return Packet(Return(call.id, value), arrays)
    except BaseException as error:
        return failure(call.id, call.role, error)


def result(role: str, method: Method, packet: Packet) -> Any:
    """The value in an answer, or its exception raised."""
    message = packet.message
    if isinstance(message, Raise):
        raise _exception(message)
    assert isinstance(message, Return)
    try:
        return _decode(message.value, packet.arrays, _hints(method).get("return", Any))
    except Malformed as error:
        raise NodeFailure(f"{role}: its answer to {method.__name__} is refused: {error}") from None


def failure(number: int, role: str, error: BaseException) -> Packet:
    """The answer that raises `error` at the caller, or a `NodeFailure` that names `role`."""
    text = str(error)[:10_000].encode(errors="backslashreplace").decode()
    if isinstance(error, NodeLost):
        return Packet(Raise(number, "NodeLost", text, error.role))
    if isinstance(error, NodeFailure):
        return Packet(Raise(number, "NodeFailure", text))
    if isinstance(error, BadInput):
        return Packet(Raise(number, "BadInput", text))
    if isinstance(error, Malformed):
        return Packet(Raise(number, "NodeFailure", f"{role}: message refused: {text}"))
    # A process that has not imported the solver cannot have raised its exception.
    if isinstance(error, getattr(sys.modules.get("solver"), "Infeasible", ())):
        figures: Any = tuple(None if figure is None else float(figure) for figure in error.args)
        return Packet(Raise(number, "Infeasible", text, figures=figures))
    if debugging():
        traceback.print_exception(error)
    return Packet(Raise(number, "NodeFailure", f"{role} failed: {type(error).__name__}: {text}"))


def _exception(message: Raise) -> Exception:
    if message.kind == "Infeasible" and message.figures:
        from solver import Infeasible

        error = Infeasible(*message.figures)
        if str(error) != message.text:  # It has a cause that the figures do not show.
            error._text = message.text
        return error
    if message.kind == "NodeLost":
        return NodeLost(message.text, message.role)
    return BadInput(message.text) if message.kind == "BadInput" else NodeFailure(message.text)


@cache
def _hints(method: Method) -> dict[str, Any]:
    return get_type_hints(method, include_extras=True)


@cache
def _signature(method: Method) -> inspect.Signature:
    """A method's signature, without `self`."""
    return inspect.Signature(list(inspect.signature(method).parameters.values())[1:])


@cache
def _arguments_type(method: Method) -> type[msgspec.Struct]:
    fields = [
        (name, _hints(method)[name], msgspec.NODEFAULT if p.default is p.empty else p.default)
        for name, p in _signature(method).parameters.items()
    ]
    return msgspec.defstruct(method.__name__, fields, kw_only=True, forbid_unknown_fields=True)


def _encode(value: object) -> tuple[Raw, list[Array]]:
    arrays: list[Array] = []

    def plain(item: object) -> object:
        if isinstance(item, np.ndarray):
            arrays.append(item)
            return len(arrays) - 1
        if isinstance(item, complex | np.complexfloating):
            return float(item.real), float(item.imag)
        if isinstance(item, np.generic):
            return item.item()
        raise TypeError(f"a {type(item).__name__} cannot be sent")

    return Raw(msgspec.msgpack.encode(value, enc_hook=plain)), arrays


def _decode(data: Raw, arrays: Sequence[Array], kind: Any) -> Any:
    restore = partial(_restore, dict(enumerate(arrays)))
    try:
        return msgspec.msgpack.decode(data, type=kind, dec_hook=restore)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise Malformed(str(error)[:500]) from None


def _restore(unused: dict[int, Array], kind: Any, item: Any) -> object:
    if kind is complex:
        return complex(*item) if isinstance(item, list) else complex(item)
    if get_origin(kind) is not np.ndarray:
        raise TypeError(f"a {kind} cannot be received")
    if type(item) is not int or item not in unused:
        raise ValueError("Expected an array")
    array = unused.pop(item)
    (scalar,) = get_args(get_args(kind)[1])
    scalar = get_origin(scalar) or scalar
    if scalar is Any or np.issubdtype(array.dtype, scalar):
        return array
    # As in Python's own annotations, a whole number will do for a real, and a real for a complex.
    if scalar in _WIDER and array.dtype.kind in "iuf":
        return array.astype(_WIDER[scalar])
    raise ValueError(f"Expected an array of {scalar.__name__}, got {array.dtype}")
