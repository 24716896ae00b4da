"""The compiled loops as a torch operator, so that autograd and torch.compile can call them."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd import forward_ad

from trg_torch.cell import chunks
from trg_torch.cell.lanes import WIDTH
from trg_torch.cell.loops import BLOCK, run_backward, run_forward
from trg_torch.kernels.parallel import map_in_torch_pool

# With fewer values than this, a thread saves less than it costs to start.
_VALUES_PER_THREAD = 500_000
_HUGE_PAGE = 2**21


def can_run(*tensors: Tensor | None) -> bool:
    """False off the CPU, and for transforms and exporters, which need torch's own operators."""
    if torch.compiler.is_exporting() or torch.jit.is_tracing():
        return False
    # torch.func has no public way to ask this that torch.compile can trace.
    return not torch._C._are_functorch_transforms_active() and all(
        tensor.device.type == "cpu" and forward_ad.unpack_dual(tensor).tangent is None
        for tensor in tensors
        if tensor is not None
    )


def unroll(
    inputs: Tensor,
    start: Tensor,
    dynamics: Tensor,
    weights: Tensor | None,
    lengths: Tensor | None,
    closed: bool,
) -> tuple[Tensor, Tensor]:
    """`chunks.unroll` in float64 arithmetic. The inputs and predictions may stay in float32."""
    predictions, last, _ = torch.ops.trg_torch.unroll(
        inputs.contiguous(), start, dynamics, weights, lengths, closed
    )
    return predictions, last


def _forward(
    inputs: Tensor,
    start: Tensor,
    dynamics: Tensor,
    weights: Tensor | None,
    lengths: Tensor | None,
    closed: bool,
) -> tuple[Tensor, Tensor, Tensor]:
    predictions, states = _per_value(inputs, lengths), _room(start, _states_shape(inputs, start))
    states[:, 0] = start.mT
    arrays = [*_sequences(inputs, weights, lengths), states.numpy(), predictions.numpy()]
    constants: tuple[Any, ...] = _to_lanes(dynamics), (0,) * start.shape[-1], closed
    _in_threads(arrays, lambda *parts: run_forward(*parts + constants))
    return predictions, states[:, -1].mT.clone(memory_format=torch.contiguous_format), states


def _forward_outputs(
    inputs: Tensor, start: Tensor, dynamics: Tensor, weights: Any, lengths: Any, closed: bool
) -> tuple[Tensor, Tensor, Tensor]:
    states = start.new_empty(_states_shape(inputs, start))
    return inputs.new_empty(inputs.shape), start.new_empty(start.shape), states


def _states_shape(inputs: Tensor, start: Tensor) -> tuple[int, ...]:
    batch, steps, channels = inputs.shape
    return batch, (steps + BLOCK - 1) // BLOCK + 1, start.shape[-1], channels


def _backward(
    grad_predictions: Tensor,
    grad_last: Tensor,
    inputs: Tensor,
    states: Tensor,
    dynamics: Tensor,
    weights: Tensor | None,
    lengths: Tensor | None,
    closed: bool,
    for_dynamics: bool,
    for_weights: bool,
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    grad_inputs = _per_value(inputs, lengths)
    grad_state = grad_last.mT.clone(memory_format=torch.contiguous_format)
    grad_weights = states.new_zeros(len(inputs), inputs.shape[1] if for_weights else 0)
    tensors = states, grad_predictions.contiguous(), grad_state, grad_inputs, grad_weights
    arrays = [*_sequences(inputs, weights, lengths), *(t.numpy(force=True) for t in tensors)]
    table, order = _to_lanes(dynamics), dynamics.shape[-1]

    def run(*parts: Any) -> np.ndarray:
        grad_table = _aligned_zeros(table.shape)
        wanted, history = (
            grad_table[: len(table) * for_dynamics],
            _aligned_zeros((BLOCK, order + 1, WIDTH)),
        )
        arguments: tuple[Any, ...] = *parts, wanted, history, table, (0,) * order, closed
        run_backward(*arguments)
        return grad_table

    by_channel = np.moveaxis(np.sum(_in_threads(arrays, run), 0), -1, 1).reshape(
        -1, order + 2, order
    )
    by_channel = by_channel[: inputs.shape[-1]]
    grad_dynamics = by_channel.sum(0, keepdims=True) if len(dynamics) == 1 else by_channel
    grad_dynamics = torch.from_numpy(np.ascontiguousarray(grad_dynamics))
    return grad_inputs, grad_state.mT.contiguous(), grad_dynamics, grad_weights


def _backward_outputs(
    grad_predictions: Tensor,
    grad_last: Tensor,
    inputs: Tensor,
    states: Tensor,
    dynamics: Tensor,
    *others: Any,
) -> tuple[Tensor, ...]:
    grad_weights = states.new_empty(inputs.shape[0], inputs.shape[1] if others[-1] else 0)
    return *(like.new_empty(like.shape) for like in (inputs, grad_last, dynamics)), grad_weights


def _save(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, ...]) -> None:
    *tensors, ctx.closed = inputs
    ctx.mark_non_differentiable(output[2])
    ctx.set_materialize_grads(False)  # or each pass would fill zeros as large as the states
    ctx.save_for_backward(output[2], *tensors)


def _differentiate(ctx: Any, grad_predictions: Any, grad_last: Any, _: None) -> Any:
    states, *arguments = ctx.saved_tensors
    inputs, start, dynamics, weights, lengths = arguments
    grad_predictions = torch.zeros_like(inputs) if grad_predictions is None else grad_predictions
    grad_last = torch.zeros_like(start) if grad_last is None else grad_last
    needed = (*ctx.needs_input_grad, False, False)[:4]  # trailing arguments of None are left out
    if not torch.is_grad_enabled() and can_run(grad_predictions, grad_last):
        grads = torch.ops.trg_torch.unroll_backward(
            grad_predictions,
            grad_last,
            inputs,
            states,
            dynamics,
            weights,
            lengths,
            ctx.closed,
            *needed[2:],
        )
        return (
            *(grad if need else None for grad, need in zip(grads, needed, strict=True)),
            None,
            None,
        )

    # This gradient will be differentiated or transformed in turn, so torch has to trace it.
    keep_graph = torch.is_grad_enabled()
    with torch.enable_grad():
        # Views make the gradients partial ones, also where one argument was made from another.
        aliases: list[Any] = [
            tensor if tensor is None else tensor.view_as(tensor) for tensor in arguments[:4]
        ]
        predictions, last = chunks.unroll(
            aliases[0].double(), aliases[1], aliases[2], aliases[3], lengths, ctx.closed
        )
    leaves = [tensor for tensor, need in zip(aliases, needed, strict=True) if need]
    outputs, outer = [last], [grad_last]
    if predictions.requires_grad:  # a lone step's prediction follows from the start alone
        outputs, outer = [last, predictions], [grad_last, grad_predictions.double()]
    gradients = iter(torch.autograd.grad(outputs, leaves, outer, create_graph=keep_graph))
    return *(next(gradients) if need else None for need in needed), None, None


def _per_value(inputs: Tensor, lengths: Tensor | None) -> Tensor:
    """Room for one result per input. The loops do not write to padding."""
    room = _room(inputs, inputs.shape)
    return room if lengths is None else room.zero_()


def _room(like: Tensor, shape: Sequence[int]) -> Tensor:
    """`like.new_empty(shape)`, in huge pages where the system has them.

    Large blocks often come fresh from the system, and a fault for every 4 kB of them takes twice
    as long as the loops. numpy asks for huge pages, and torch does not.
    """
    size = math.prod(shape) * like.element_size()
    if size < 2 * _HUGE_PAGE:
        return like.new_empty(shape)
    block = np.empty(size + 2 * _HUGE_PAGE, np.uint8)
    first = -block.ctypes.data % _HUGE_PAGE
    kind = np.dtype(f"f{like.element_size()}")
    return torch.from_numpy(block[first : first + size].view(kind).reshape(shape))


def _sequences(inputs: Tensor, weights: Tensor | None, lengths: Tensor | None) -> list[np.ndarray]:
    batch, steps, _ = inputs.shape
    return [
        inputs.contiguous().numpy(force=True),
        np.empty((batch, 0)) if weights is None else weights.contiguous().numpy(force=True),
        np.full(batch, steps) if lengths is None else lengths.numpy().clip(0, steps),
    ]


def _to_lanes(dynamics: Tensor) -> np.ndarray:
    """(1 or C, n + 2, n) -> (groups, n + 2, n, WIDTH). Spare lanes repeat the first channels."""
    groups = -(-len(dynamics) // WIDTH)
    channels = np.arange(groups * WIDTH).reshape(groups, WIDTH) % len(dynamics)
    table = _aligned_zeros((groups, *dynamics.shape[1:], WIDTH))
    table[...] = dynamics.numpy(force=True)[channels].transpose(0, 2, 3, 1)
    return table


def _aligned_zeros(shape: Sequence[int]) -> np.ndarray:
    # Unlike numpy's, torch's memory starts at a cache line, so no vector straddles two.
    return torch.zeros(*shape, dtype=torch.float64, device="cpu").numpy()


def _in_threads(arrays: list[np.ndarray], run: Callable[..., Any]) -> list[Any]:
    """Call `run` on parts of the batch, in as many threads as torch may use and the work fills."""
    batch = len(arrays[0])
    count = min(torch.get_num_threads(), batch, arrays[0].size // _VALUES_PER_THREAD)
    if count <= 1:
        return [run(*arrays)]
    bounds = pairwise(batch * part // count for part in range(count + 1))
    parts = [[array[low:high] for array in arrays] for low, high in bounds]
    return map_in_torch_pool(lambda part: run(*part), parts)


def _register(name: str, run: Callable[..., Any], outputs: Callable[..., Any]) -> None:
    # torch.library.custom_op would import the compiler at the first call, which takes seconds.
    torch.library.define(name, torch.library.infer_schema(run, mutates_args=()))
    torch.library.impl(name, "cpu", run)
    torch.library.register_fake(name, outputs)


_register("trg_torch::unroll", _forward, _forward_outputs)
_register("trg_torch::unroll_backward", _backward, _backward_outputs)
torch.library.register_autograd("trg_torch::unroll", _differentiate, setup_context=_save)
