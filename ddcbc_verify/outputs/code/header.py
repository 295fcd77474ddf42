"""The comment at the top of a generated file."""

import textwrap
from collections.abc import Callable, Iterator, Sequence

from ddcbc_verify.core.claim import INFINITE
from ddcbc_verify.core.numbers import brief, format_number
from ddcbc_verify.core.sets import Bounds
from ddcbc_verify.core.version import VERSION
from ddcbc_verify.outputs.code.listing import Listing
from ddcbc_verify.outputs.code.syntax import WIDTH
from ddcbc_verify.outputs.code.translation import Translation

NO_FILTER = "The certificate covers no input but the law's, so safety_filter always returns that one."


def header(code: Translation, kept: Callable[[int], str], usage: Sequence[str]) -> list[str]:
    """`kept` says where the memory has a past value.

    Python looks for an encoding in the first two lines, so they hold none of the user's text.
    """
    listing = code.listing
    paragraphs = [*_timing(listing), *_filter(code), _monitor(listing)]
    horizon = listing.claim.horizon
    return [
        f"A certified controller, written by ddcbc-verify {VERSION}. Export it again instead of editing it.",
        "",
        f"Case:        {listing.name}",
        f"Certificate: {listing.digest}",
        f"Horizon:     {horizon if horizon == INFINITE or isinstance(horizon, int) else format_number(horizon)}",
        "",
        *_promise(listing),
        "",
        *textwrap.wrap(listing.coverage.sentence(listing.precision), WIDTH),
        "",
        "Variables, in the units of the log, and the initial set:",
        *_variables(code, kept),
        *(line for paragraph in paragraphs for line in ("", *textwrap.wrap(paragraph, WIDTH))),
        "",
        *(f"  {line}" for line in usage),
    ]


def _promise(listing: Listing) -> list[str]:
    claim, continuous = listing.claim, listing.problem.continuous
    if claim.horizon == INFINITE:
        span = "at all times" if continuous else "at every step"
    else:
        span = f"up to time {brief(claim.horizon)} only" if continuous else f"for steps 0 to {claim.horizon} only"
    ending = "" if claim.keeps_domain else ", until the state leaves the domain"
    reach = f"It is in the target from {'time' if continuous else 'step'} {brief(claim.reach or 0)} on."
    return [
        f"From a start in the initial set, the plant keeps its limits {span},",
        f"under the certificate's assumptions{ending}.",
        *[reach] * (claim.reach is not None),
    ]


def _variables(code: Translation, kept: Callable[[int], str]) -> Iterator[str]:
    listing, problem, controller = code.listing, code.listing.problem, code.listing.claim.controller
    region, states, inputs = problem.initial_set, len(problem.states), len(problem.inputs)
    named = region.named(problem.names)
    rows = [(code.element("x", str(i)), name, _describe(region.bounds[i])) for i, name in enumerate(problem.states)]
    for k, name in enumerate(problem.inputs):
        start = "is the law's from the start"
        if controller.first is not None:
            start = _describe(region.bounds[states + k] if name in named else (controller.first[k],) * 2)
        rows.append((code.element("u", str(k)), name, start))
    for k, value in enumerate(listing.past_start):
        name, (low, high) = problem.names[states + inputs + k], region.bounds[states + inputs + k]
        start = _describe((low, high)) if name in named else "starts at rest"
        if name in named and (low is None or low != high):
            start += f": write it there after init, unless it is {'at rest' if value is None else brief(value)}"
        rows.append((kept(k), name, start))
    for k, cell in enumerate(controller.memory, len(problem.past)):
        rows.append((kept(k), cell.name, _describe((cell.start, cell.start))))
    width = max(len(place) for place, _, _ in rows)
    yield from (f"  {place:{width}}  {name}, {start}" for place, name, start in rows)
    yield from (f"  with {face.describe(problem.names)}" for face in region.where)
    yield from ["  within the curved constraints of the certificate's initial set"] * bool(region.curved)
    if problem.further_initial_sets:
        yield "  That is the first of the initial sets. For another, write its inputs and past values after init."


def _timing(listing: Listing) -> Iterator[str]:
    claim = listing.claim
    when = f"every PERIOD = {brief(claim.period)}" if claim.period else "once per sample, at the period of the log"
    if not listing.problem.inputs:
        yield "The plant has no inputs, so only the monitor and the barrier are of use."
    else:
        yield (
            f"Call step {when}. Given x(k), it returns u(k), to be applied at once and held until the next sample."
            + " The law is delayed: step returns the input that it stored, and stores u(k+1)."
            * claim.controller.delayed
        )


def _filter(code: Translation) -> Iterator[str]:
    if code.tables.filtering:
        yield (
            "Call safety_filter instead of step to use a controller of your own. It returns the wanted input where "
            "that keeps the proof valid, and else a safe one on the way to it. The guarantee holds whatever is wanted."
        )
    elif code.tables.inputs:
        yield NO_FILTER


def _monitor(listing: Listing) -> str:
    if listing.ellipsoid:
        return (
            "The monitor is true while (x(k), u(k)) is in the certified set, B < gamma, and false for NaN and infinity."
        )
    return (
        "The monitor is false if (x, u) breaks a limit, is NaN or infinite, or is outside the certified set for all "
        "past values, memory and times. The barrier is negative inside that set, and positive outside."
    )


def _describe(bounds: Bounds) -> str:
    low, high = (None if bound is None else format_number(bound) for bound in bounds)
    return f"starts at {low}" if low and low == high else f"starts in [{low or '-inf'}, {high or 'inf'}]"
