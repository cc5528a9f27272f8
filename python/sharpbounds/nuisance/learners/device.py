"""Where networks train: on the CPU in numpy, or on any other device through torch."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sharpbounds.errors import InputError
from sharpbounds.numerics.arrays import Floats

Array: TypeAlias = Any  # numpy's, or a tensor of torch

_torch_in_use = threading.Lock()  # its backend for Apple's GPUs can't serve two threads at once


class Device(NamedTuple):
    library: ModuleType
    put: Callable[[Floats], Array]
    fetch: Callable[[Array], Floats]  # as a copy


@contextmanager
def on_device(name: str | None) -> Iterator[Device]:
    if name in (None, "cpu"):
        yield Device(np, np.asarray, np.array)
        return
    try:
        import torch
    except ModuleNotFoundError as error:
        raise InputError(
            f"The device {name!r} needs torch, which can't be imported ({error}). Install a build "
            "of torch for that device, or leave out `device` to train on the CPU."
        ) from None
    try:
        torch.zeros(1, device=name)
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        raise InputError(
            f'torch can\'t use the device {name!r}: {str(error).splitlines()[0]}. Use "cpu", '
            "or install a build of torch for that device."
        ) from None
    with _torch_in_use, torch.inference_mode():
        yield Device(
            torch, lambda x: torch.from_numpy(x).to(name), lambda x: x.cpu().numpy().copy()
        )
