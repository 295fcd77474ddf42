"""An inspection as one screen of text: the answer first, then a few lines on each topic."""

import math
import textwrap
from collections.abc import Sequence

from ddcbc_verify.core.inspection import Inspection, Reach, Residuals, Sampling, StateFit
from ddcbc_verify.core.numbers import brief, format_number, rounded
from ddcbc_verify.core.phrases import counted
from ddcbc_verify.outputs.wording import visible

_WIDTH = 100
_INDENT = 10
_MAX_ROWS = 10
_MAX_LISTED = 5
_SPIKY = 4

Row = Sequence[str]


def render(inspection: Inspection) -> str:
    answer = "the log can be used" if inspection.usable else f"the log cannot be used: {inspection.fault}"
    topics = {
        "Log": _log(inspection),
        "Terms": _terms(inspection),
        "Noise": _rms(inspection) if _has_rms(inspection) else _noise(inspection),
        "Residuals": _residuals(inspection),
        "Outliers": _outliers(inspection),
        "Ranges": _ranges(inspection.ranges, "set", 3),
        "Certified": _ranges(inspection.certified, "certified", 0),
        "Every": _every(inspection),
        "Notices": _prose(*inspection.notices),
    }
    blocks = [
        "\n".join(f"{'' if number else title:<{_INDENT}}{line}" for number, line in enumerate(lines))
        for title, lines in topics.items()
        if lines
    ]
    return "\n\n".join([visible(f"{inspection.name}: {answer}"), *blocks]) + "\n"


def _log(inspection: Inspection) -> list[str]:
    size = f"{counted(inspection.steps, 'step')} for {counted(inspection.terms, 'term')}"
    if inspection.files[1:]:
        size += f", from {len(inspection.files)} files"
    if inspection.condition_number is not None:
        size += f"; condition number {_number(inspection.condition_number, 2)}"
    lines, spare = [f"{size}."], inspection.steps - inspection.terms
    if spare == 0:
        lines.append("With no step to spare, any numbers would fit: nothing tests the dictionary or the noise bound.")
    elif 0 < spare < inspection.terms:
        lines.append(f"With only {counted(spare, 'step')} to spare, the dictionary is hardly tested.")
    if inspection.idle:
        lines.append(f"Never moving: {_listed(inspection.idle)}.")
    return _prose(*lines)


def _terms(inspection: Inspection) -> list[str]:
    if inspection.steps < inspection.terms:
        return []
    lines = [
        f"Cannot be told apart: {_listed(group)}." if group[1:] else f"Always 0: {group[0]}."
        for group in inspection.inseparable
        if group[1:] or group[0] not in inspection.idle
    ]
    lines += [f"Can hardly be told apart: {_listed(group)}." for group in inspection.nearly_inseparable]
    if not lines:
        return ["The rest can be told apart." if inspection.inseparable else "All can be told apart."]
    return _prose(*lines[:_MAX_LISTED], *_more(len(lines) - _MAX_LISTED, "group"))


def _noise(inspection: Inspection) -> list[str]:
    states = inspection.states
    if all(state.least_noise is None for state in states):
        return []
    shown = states if len(states) <= _MAX_ROWS else sorted(states, key=_urgency, reverse=True)[:_MAX_ROWS]
    headings = ("state", "bound", "least that fits", "without outliers", "model error over the sets")
    notes = _more(len(states) - len(shown), "state")
    if inspection.estimated:
        notes.append("For a plant this large, the least bounds and model errors are estimates from above.")
    if inspection.noise_from_rounding:
        notes.append("With no 'noise' in the case, the bound covers rounding alone. A measured log needs more.")
    if any(state.contradicted for state in states):
        notes.append("A term may be missing, the noise larger, or the rows not consecutive steps.")
    notes.append("The least bound that fits is not a safe one: a later step may be worse than any logged.")
    return _table([headings, *map(_fit, shown)]) + _prose(*notes)


def _has_rms(inspection: Inspection) -> bool:
    return any(state.rms_bound is not None for state in inspection.residuals)


def _rms(inspection: Inspection) -> list[str]:
    pairs = list(zip(inspection.states, inspection.residuals, strict=True))
    if len(pairs) > _MAX_ROWS:
        pairs.sort(key=lambda pair: (pair[0].contradicted, pair[1].rms / (pair[1].rms_bound or 1)), reverse=True)
    rows = [("state", "rms", "its bound", "running rms", "its bound", "model error over the sets")]
    for state, left in pairs[:_MAX_ROWS]:
        name = state.name + " (contradicted)" * state.contradicted
        whole, running = (_number(bound or 0, 6) for bound in (left.rms_bound, left.running_bound))
        error = f"±{_number(state.model_error, 2)}" if state.model_error else ""
        rows.append((name, _least(left.rms), whole, _least(left.running_rms), running, error))
    caution = (
        "These are of the best fit, so bounds need a margin: the true plant fits worse, and later noise may be larger."
    )
    return _table(rows) + _prose(*_more(len(pairs) - _MAX_ROWS, "state"), caution)


def _residuals(inspection: Inspection) -> list[str]:
    states = [state for state in inspection.residuals if state.rms]
    if not states:
        return ["None is larger than floating point leaves."] if inspection.residuals else []
    shown = states if len(states) <= _MAX_ROWS else sorted(states, key=lambda state: state.ljung_box or 0)[:_MAX_LISTED]
    rows = [("state", "rms", "peak / rms", "held-back rms", "held-back fit", "white"), *map(_residual, shown)]
    notes = _more(len(states) - len(shown), "state")
    links = [
        (state.name, link) for state in states for link in (state.autocorrelation, state.input_correlation) if link
    ]
    links = [(name, link) for name, link in links if link.significant]
    for name, link in sorted(links, key=lambda pair: -abs(pair[1].value))[:2]:
        source = "its own value" if link.name == name else link.name
        earlier = f"{counted(link.lag, 'step')} earlier"
        notes.append(f"The residual of {name} follows {source} {earlier} (correlation {_number(link.value, 2)}).")
    if links or any(state.white is False for state in states):
        notes.append(
            "A proof does not need white noise, but a term or past value that explains it would lower the bound."
        )
    if inspection.steps >= 10 * inspection.terms and any((one.held_back_rms or 0) > 2 * one.rms for one in states):
        notes.append(
            "The last steps are predicted much worse than they are fitted: the plant may drift or lack a term."
        )
    if not _has_rms(inspection) and any(state.peak > _SPIKY * state.rms for state in states):
        notes.append("The peaks are rare, so 'rms' in place of 'noise' may leave more room in discrete time.")
    return _table(rows) + _prose(*notes)


def _residual(state: Residuals) -> Row:
    held_back = "" if state.held_back_rms is None else _number(state.held_back_rms)
    fit = "" if state.held_back_fit is None else f"{_number(100 * state.held_back_fit)} %"
    chance = "p < 0.001" if (state.ljung_box or 0) < 0.001 else f"p = {_number(state.ljung_box or 0, 2)}"
    white = "" if state.white is None else f"{'yes' if state.white else 'no'} ({chance})"
    return state.name, _number(state.rms), _number(state.peak / state.rms, 2), held_back, fit, white


def _urgency(state: StateFit) -> tuple[bool, float]:
    return state.contradicted, (state.least_noise or 0) / (state.noise or 1)


def _fit(state: StateFit) -> Row:
    error = f"±{_number(state.model_error, 2)}" if state.model_error else ""
    if state.model_error and state.noise:
        error += f" ({_number(state.model_error / state.noise, 2)} × the bound)"
    bound = _number(state.noise, 6) + (" (too small)" if state.contradicted else "")
    return state.name, bound, _least(state.least_noise), _least(state.least_without_outliers), error


def _outliers(inspection: Inspection) -> list[str]:
    outliers = inspection.outliers
    if not outliers:
        return ["None stands out."] if inspection.steps >= 2 * inspection.terms else []
    lines = [
        visible(f"{one.file}, line {one.line}: the step from here misses {one.state} by {_number(abs(one.miss))}")
        for one in outliers[:_MAX_LISTED]
    ]
    advice = "If a value was logged wrongly, empty its cell: only the steps that need it are lost."
    return lines + _prose(*_more(len(outliers) - _MAX_LISTED, "outlier"), advice)


def _ranges(ranges: Sequence[Reach], heading: str, more_digits: int) -> list[str]:
    if not ranges:
        return []
    shown = ranges if len(ranges) <= _MAX_ROWS else sorted(ranges, key=_overreach, reverse=True)[:_MAX_ROWS]
    notes = _more(len(ranges) - len(shown), "variable")
    if any(_overreach(reach) > 0.25 or None in reach.allowed for reach in ranges):
        notes.append("Beyond the logged range, a certificate rests on the dictionary or equations alone.")
    rows = [_reach(reach, more_digits) for reach in shown]
    return _table([("variable", "logged", heading, "beyond the log"), *rows]) + _prose(*notes)


def _overreach(reach: Reach) -> float:
    width = reach.logged[1] - reach.logged[0]
    return reach.beyond / width if width else math.inf if reach.beyond else 0


def _reach(reach: Reach, more: int) -> Row:
    low, high = reach.logged
    size = max(abs(low), abs(high))
    digits = 3 + (round(math.log10(size / (high - low))) if high > low else 0)  # a far origin needs more
    ends = zip(reach.allowed, ("-inf", "inf"), strict=True)
    allowed = " to ".join(word if end is None else _number(end, digits + more) for end, word in ends)
    return reach.name, f"{_number(low, digits)} to {_number(high, digits)}", allowed, _beyond(reach)


def _beyond(reach: Reach) -> str:
    share = _overreach(reach)
    if None in reach.allowed:
        return "without limit"
    if share < 0.02:
        return "hardly" if share else "no"
    return f"by {_number(reach.beyond, 2)}" + (f" ({_number(share, 2)} × the logged width)" if share < math.inf else "")


def _every(inspection: Inspection) -> list[str]:
    if not inspection.samplings:
        return []
    own, *coarser = inspection.samplings
    held = (
        f"The inputs are held for {counted(inspection.hold, 'row')}" if inspection.hold else "The inputs seldom change"
    )
    if not coarser:
        if inspection.hold != own.every:
            return _prose(f"{held}, but no coarser 'every' leaves enough steps to judge it by.")
        advice = f"{held if own.every > 1 else 'The inputs are not held'}, so no coarser 'every' fits this log."
        if own.noise_share > 2:
            advice += " Noise hides what a step does, so a log with inputs held for longer may do better."
        return _prose(advice)
    rows = [("every", "skip", "steps", "least that fits", "noise / typical move")]
    for sampling in inspection.samplings:
        every = f"{sampling.every}{' (now)' if sampling is own else ''}"
        least = _listed([_least(bound) for bound in sampling.least_noise[:3]]) + (", …" * (len(own.least_noise) > 3))
        rows.append((every, _skip(sampling), str(sampling.steps), least, _number(sampling.noise_share, 2)))
    advice = "A coarser 'every' would not help."
    for better in (sampling for sampling in coarser if sampling.every == inspection.better_every):
        skip = f" with 'skip: {_skip(better)}'" if better.skip != own.skip else ""
        advice = f"Try 'every: {better.every}'{skip}, and a noise bound for that longer step."
        advice += " It may pass over the outliers by luck." if inspection.outliers else ""
    return _prose(f"{held}. {advice}") + _table(rows)


def _skip(sampling: Sampling) -> str:
    return str(sampling.skip[0] if len(set(sampling.skip)) == 1 else list(sampling.skip))


def _least(bound: float | None) -> str:
    """Rounded up, so that the number shown does fit."""
    return "" if bound is None else format_number(rounded(bound, 4, +1))


def _number(value: float, digits: int = 3) -> str:
    return brief(value, digits) if math.isfinite(value) else "inf"


def _listed(names: Sequence[str]) -> str:
    rest = len(names) - _MAX_ROWS
    return ", ".join(names if rest <= 0 else [*names[: _MAX_ROWS - 2], f"{rest + 1} more", names[-1]])


def _more(count: int, noun: str) -> list[str]:
    return [f"And {counted(count, f'more {noun}')}, which --json lists."] if count > 0 else []


def _prose(*paragraphs: str) -> list[str]:
    wrapper = textwrap.TextWrapper(_WIDTH - _INDENT, break_long_words=False, break_on_hyphens=False)
    return [line for paragraph in paragraphs for line in wrapper.wrap(visible(paragraph))]


def _table(rows: Sequence[Row]) -> list[str]:
    """Columns with nothing under their heading are left out."""
    columns = [list(map(visible, column)) for column in zip(*rows, strict=True) if any(column[1:])]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    return ["   ".join(cells).rstrip() for cells in zip(*padded, strict=True)]
